"""trade.html is about the user's account: its size, its cash, its costs and its limits."""

import re

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import cli
from tests.report.test_verdict import text_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]


def market(n=40, months=60, edge=0.008, drift=0.008):
    """A table, and a slow signal that predicts `edge` a month for each standard deviation."""
    rng = np.random.default_rng(0)
    dates = pd.date_range(end="2020-12-31", periods=months, freq="ME")
    index = pd.MultiIndex.from_product([dates, [f"Q{i:03d}" for i in range(n)]])
    score = rng.normal(size=(months, n))
    for t in range(1, months):
        score[t] = 0.9 * score[t - 1] + 0.19**0.5 * score[t]
    returns = rng.normal(drift, 0.04, (months, 1)) + rng.normal(0, 0.06, (months, n))
    returns[1:] += edge * score[:-1]
    columns = {
        "ret": returns,
        "size": rng.normal(size=n) + rng.normal(0, 0.1, (months, n)),
        "spread": np.tile(rng.uniform(3, 20, n), (months, 1)),
        "sector": np.tile(np.array(["oil", "<b>banks</b>"])[np.arange(n) % 2], (months, 1)),
        "score": score,
    }
    table = pd.DataFrame({name: one.ravel() for name, one in columns.items()}, index)
    return table.rename_axis(["date", "asset"]).reset_index()


def panel_of(table, **options):
    return ap.panel_from_returns(table, "ret", characteristics=["size"], group="sector", **options)


@pytest.fixture
def trade(tmp_path):
    def run(table, panel=None, **terms):
        signal = table.set_index(["date", "asset"])["score"]
        report = ap.trade(signal, panel or panel_of(table), tmp_path, **terms)
        return report, text_of((tmp_path / "trade.html").read_text("utf-8"))

    return run


def test_a_net_return_stands_beside_its_own_volatility(trade, tmp_path):
    report, page = trade(market(), costs=ap.Costs(per_order=5, capital=600))
    periods = pd.read_csv(tmp_path / "trade_periods.csv")
    np.testing.assert_allclose(periods["net_returns"], periods["returns"] - periods["cost"])
    net = periods["net_returns"].iloc[12:].dropna()  # the first year has no risk model
    assert abs(net.std() / periods["returns"].iloc[12:].std() - 1) > 0.1
    assert f"{12 * net.mean():.1%} at a volatility of {net.std() * 12**0.5:.1%}" in page
    assert f"{12 * net.mean():.1%} {net.std() * 12**0.5:.1%}" in page
    whole = report.net_returns["score"].std() * 12**0.5
    assert report.summary["net_annual_volatility"]["score"] == pytest.approx(whole)
    assert "For orders, give prices=, and any holdings=" in page


@pytest.mark.ci
def test_an_account_that_cannot_hold_the_portfolio_is_not_supported(trade):
    table = market(100)
    terms = {"costs": ap.Costs(bps="spread"), "prices": pd.Series(150.0, table["asset"].unique())}
    assert "Supported by the backtest" in trade(table, capital=5e7, **terms)[1]
    page = trade(table, capital=5000, **terms)[1]
    assert "Supported" not in page
    assert re.search(r"constant\. The account is too small for this portfolio [^.]*max_names", page)


def test_cash_in_a_falling_market_is_not_skill(trade):
    table = market(60, 120, edge=0, drift=-0.02)
    report, page = trade(table, portfolio=ap.Portfolio.trading(long_only=True, max_position=0.01))
    assert report.summary["net_sharpe_low"]["score"] > 0  # as released, against the whole benchmark
    for text in (page, text_of(report.to_html())):
        assert re.search(r"(Not|No signal is) established The limits kept 40% of the account", text)
    judged = re.search(r"against a benchmark with the same cash \S+ \(.*?\) (\S+) (\S+)", page)
    assert re.search(r"Volatility (\S+) benchmark \1", page)  # the first screen's has the cash too
    assert float(judged[2].rstrip("%")) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("bps", [0.2, pytest.param(0.0, marks=pytest.mark.ci)])
def test_equal_spreads_are_a_flat_cost(trade, bps):
    report, page = trade(market().assign(spread=bps), cost_bps=0, costs=ap.Costs(bps="spread"))
    assert "Positive, if costs are really this low" in page
    assert "count as a flat cost" in page
    assert "upported" not in page + text_of(report.to_html())


@pytest.mark.ci
def test_the_rows_by_cost_say_what_they_charge(trade):
    page = trade(market(), costs=ap.Costs(bps="spread", borrow_bps=300, per_order=2, capital=1e5))[
        1
    ]
    assert "takes the place of each asset's own spread" in page
    assert "even that of 0 bp, still pays borrowing fees and 2 per order." in page
    assert "No other cost is charged." in trade(market())[1]


def test_impact_uses_the_value_traded_behind_the_estimates():
    table = market(months=20).assign(cap=2e6, traded=0.006 * 2e9)
    signal, panel = table.set_index(["date", "asset"])["score"], panel_of(table)
    costs = [
        ap.Costs.estimated(market_cap="cap", usd=1000, impact=1, capital=1e7),
        ap.Costs.estimated(volume="traded", usd=1, impact=1, capital=1e7),
        ap.Costs.estimated(market_cap="cap", usd=1000),
    ]
    paid = [ap.evaluate(signal, panel, costs=one).trades("score")["cost"] for one in costs]
    np.testing.assert_allclose(paid[0], paid[1])
    assert (paid[0] > 1.1 * paid[2]).all()


@pytest.mark.parametrize("flags", [["--capital", 1e5], ["--max-exposure", "sise=0.1"]])
def test_what_cannot_be_traded_is_refused_before_any_fit(tmp_path, monkeypatch, flags):
    market().to_parquet(tmp_path / "stocks.parquet")
    monkeypatch.setattr(ap, "compute_signals", lambda *_, **__: pytest.fail("It was fitted."))
    result = cli(
        "trade", tmp_path / "stocks.parquet", "--returns", "ret", *flags, "--out", tmp_path
    )
    assert result.exit_code == 2
    assert re.search("--quotes|Did you mean 'size'", result.output)


def test_a_large_return_is_warned_of_only_where_it_is_used():
    table = market().assign(member=lambda one: (one["asset"] != "Q039") | (one["date"] < "2018"))
    for date, is_used in (("2018-01-31", True), ("2019-06-30", False)):
        rows = table.assign(
            ret=table["ret"].mask((table["asset"] == "Q039") & (table["date"] == date), 5)
        )
        notes = " ".join(panel_of(rows, universe="member").notes)
        assert ("can decide a backtest" in notes) == is_used


def test_an_empty_last_universe_leaves_the_latest_weights_with_their_date(trade, tmp_path):
    table = market().assign(member=lambda one: one["date"] < "2020-12")
    page = trade(table, panel_of(table, universe="member"))[1]
    assert set(pd.read_csv(tmp_path / "trade_weights.csv")["date"]) == {"2020-11-30"}
    assert "The universe is empty on 2020-12-31" in page


def test_the_page_has_limits_exposures_and_years(trade, tmp_path):
    table = market()
    rule = ap.Portfolio.trading(max_turnover=0.1, max_group=0.5, cannot_short=["Q001"])
    prices, held = pd.Series(10.0, table["asset"].unique()), {"Q000": 2000, "Q001": -1500}
    report, page = trade(table, portfolio=rule, prices=prices, holdings=held, capital=1e6)
    orders = pd.read_csv(tmp_path / "orders.csv", index_col="asset")
    turnover = report.turnover["score"][report.dates[12:]]
    today, binding = orders["value"].abs().sum() / 1e6, (turnover > 0.1 - 1e-7).sum()
    assert re.search(rf"max_turnover 10.000% {today:.3%} [a-z, ]+ {binding} 0 ", page)
    assert re.search(r"max_group 50.000% \S+ has room 0 0 ", page)
    assert "today's list applies to every past date too. That is hindsight." in page
    after = orders["weight"].combine_first(pd.Series(held) / 1e5)
    assert f"oil 2.00% {after[after.index.str[-1].astype(int) % 2 == 0].sum():.2%}" in page
    sizes = panel_of(table).to_frame()["size"]["2020-12-31"]
    before = 0.02 * sizes["Q000"] - 0.015 * sizes["Q001"]
    assert f"size {before:.4f} {(after * sizes).sum():.4f}" in page
    assert "market (predicted beta)" in page
    assert "<b>banks</b>" not in (tmp_path / "trade.html").read_text("utf-8")
    year = report.by_year().loc["score", 2019]
    assert f"2019 {year['net_return']:.1%} {year['return']:.1%} {year['turnover']:.0%} 12" in page
