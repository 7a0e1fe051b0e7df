"""What `trade` concludes, and what its page and its saved options say."""

import html
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alpha_plugin as ap
from alpha_plugin.evaluation.statistics import Evidence, sharpe
from alpha_plugin.report.sections import describe_evidence
from tests.helpers import cli, random_prices

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
TABLE = ap.simulate.market(100, 100).table
TABLE = TABLE.assign(
    mktcap=5e6 * np.exp(TABLE["size"]), spread=5 + np.tanh(TABLE["size"]), rf=0.004
)
NEXT = TABLE.groupby("asset")["ret"].shift(-1).fillna(0)
NOISE = np.random.default_rng(0).normal(size=len(TABLE))
TABLE = TABLE.assign(good=NEXT / NEXT.std() + 15 * NOISE, useless=NOISE)


def text_of(page):
    return html.unescape(re.sub(r"\s+", " ", re.sub(r"<[^>]*>", " ", page)))


@pytest.fixture
def trade(tmp_path):
    def run(name="good", table=TABLE, risk_free=None, **terms):
        panel = ap.panel_from_returns(table, characteristics=["size", "value"], risk_free=risk_free)
        report = ap.trade(TABLE.set_index(["date", "asset"])[name], panel, tmp_path, **terms)
        return report, text_of((tmp_path / "trade.html").read_text("utf-8"))

    return run


@pytest.mark.parametrize("level", [0.05, 0.001])
def test_the_interval_is_never_narrower_than_for_independent_periods(level):
    binding = 0
    for returns in np.random.default_rng(0).normal(0.01, 0.04, (60, 48)):
        others = np.array([np.delete(returns, t) for t in range(48)])
        ratios = others.mean(axis=1) / others.std(axis=1, ddof=1)
        floor = stats.t.isf(level / 2, 47) * np.sqrt(47 * ratios.var()) * np.sqrt(12)
        ratio, low, _ = sharpe(returns, 12, level)
        assert ratio - low >= floor * (1 - 1e-12)
        binding += np.isclose(ratio - low, floor)
    assert 0 < binding < 30


def test_a_flat_cost_never_gives_supported(trade):
    report, page = trade()
    assert "Positive, if costs are really this low" in page
    assert "Supported" not in page
    assert f"nothing at {report.summary['break_even_bps']['good']:.0f} bp" in page
    assert "costs=Costs.estimated()" in page
    assert re.findall("--[a-z]+", page) == []
    thirds = report.by("good", "mktcap")
    held, gained = (thirds.iloc[0] / thirds.sum())[["gross", "annual_return"]]
    assert f"{held:.0%} of the positions by value, and {gained:.0%} of the gain" in page


def test_a_command_advises_flags_and_python_after_it_arguments(trade, tmp_path):
    short = TABLE[TABLE["date"] < "2008"]
    short.to_parquet(path := tmp_path / "stocks.parquet")
    flags = "--returns ret --characteristics size,value --window 12"
    result = cli("trade", path, *flags.split(), "--out", tmp_path / "command")
    assert "give --cash or --capital, --quotes, and any --holdings" in result.output
    page = text_of((tmp_path / "command" / "trade.html").read_text("utf-8"))
    assert "Give --volume and --capital" in page
    assert "--derive strev,mom,vol --window 24" in page
    page = trade("useless", short)[1]
    assert "give capital=, prices=, and any holdings=" in page
    assert re.findall("--[a-z]+", page) == []


@pytest.mark.ci
def test_supported_names_what_is_still_left_out(trade):
    page = trade(costs=ap.Costs(bps="spread"))[1]
    assert "Supported by the backtest" in page
    assert "left out: borrowing fees; market impact; delisting returns" in page
    assert "left out: market impact; delisting" in trade(costs=ap.Costs.estimated(usd=1000))[1]


def test_noise_and_many_trials_are_not_established(trade):
    for page in (trade("useless")[1], trade(trials=10**9)[1]):
        assert "Not established" in page
        assert "significantly above" not in page
    assert "Net Sharpe (95% interval, allowing for 1,000,000,000 trials)" in page
    assert set(re.findall(r"[\d.]+% interval", page)) == {"95% interval"}


def test_both_tests_must_agree():
    assert Evidence(1, 0.1, 1.9, 0.05, 0.04).is_positive
    for doubtful in (Evidence(1, 0.1, 1.9, 0.05, 0.06), Evidence(1, -0.1, 2.1, 0.05, 0.01)):
        assert not doubtful.is_positive
        assert "significantly" not in describe_evidence(doubtful)


@pytest.mark.parametrize("trials", [2, 30, 1000, 10**6])
@pytest.mark.ci
def test_a_report_calls_each_signal_significant_everywhere_or_nowhere(trials):
    panel = ap.panel_from_returns(TABLE, characteristics=["size", "value"])
    signals = TABLE[["date", "asset", "good", "useless"]]
    page = text_of(ap.evaluate(signals, panel, cost_bps=20, trials=trials).to_html())
    assert ("good earned a positive return" in page) == ("significantly above zero" in page)
    assert f"Net Sharpe (95% interval, allowing for {trials:,} trials)" in page
    assert set(re.findall(r"[\d.]+% interval", page)) == {"95% interval"}
    assert ("no signal earned" in page) == ("significantly above zero" not in page)


def test_a_rule_kept_in_cash_is_judged_on_every_period_and_says_why(trade):
    prices = pd.Series(10.0, TABLE["asset"].unique())
    report, page = trade(portfolio=ap.Portfolio.trading(sharpe=0.001), prices=prices, capital=1e5)
    assert not report.weights.any(axis=None)
    assert "stayed in cash in 87 of 87 periods, because no trade covered its cost" in page
    assert "holding=3" in page
    assert "first 12 dates" in page
    assert "miss the weights" not in page
    plain = trade(portfolio=ap.Portfolio())[0].between("2006-02").summary.iloc[0]
    assert plain["periods"] == 87
    assert f"unoptimised {plain['net_sharpe']:.2f} ({plain['net_sharpe_low']:.2f}," in page


@pytest.mark.ci
def test_a_vendors_units_add_a_row_that_the_verdict_rests_on(trade):
    crsp = TABLE.rename(columns={"asset": "permno"}).assign(prc=2.0, shrout=TABLE["mktcap"] / 1000)
    (plain, _), (report, page) = trade(), trade(table=crsp)
    pd.testing.assert_frame_equal(report.summary, plain.summary)
    asked = trade(table=crsp, costs=ap.Costs.estimated())[0].between("2006-02").summary.iloc[0]
    assert f"at estimated costs {asked['net_sharpe']:.2f}" in page
    assert "Not established" in page
    page = trade(table=crsp.assign(shrout=1.0))[1]
    assert "at estimated costs are left out. The median market value" in page
    assert "Positive, if costs" in page


@pytest.mark.ci
def test_a_long_only_page_shows_the_account_first(trade):
    rule = ap.Portfolio.trading(long_only=True, benchmark="mktcap", max_names=20)
    report, page = trade(portfolio=rule, risk_free="rf")
    returns = TABLE.pivot(index="date", columns="asset", values="ret").shift(-1)
    weights = report.weights["good"].unstack().loc[report.dates]
    # An asset with no next return is counted as earning the risk-free rate.
    gross = (weights * returns.loc[report.dates].fillna(0.004)).sum(axis=1)
    assert report.summary["total_return"]["good"] == pytest.approx(12 * gross.mean())
    net = gross - report.trades("good")["cost"][report.dates]
    wealth = (1 + net).cumprod()
    figures = [12 * net.mean(), net.std() * 12**0.5, (net - 0.004).mean() / net.std() * 12**0.5]
    figures.append((wealth / wealth.cummax().clip(lower=1)).min() - 1)
    row = "account {:.1%} {:.1%} {:.2f} {:.0%} 20".format(*figures)
    assert page.index("weighted by mktcap") < page.index(row) < page.index("Over the benchmark")
    assert "without max_names" in page
    assert row.replace("account", "good") in text_of(report.to_html())


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    closes = random_prices(0).stack().rename_axis(["date", "asset"])
    bars = pd.DataFrame({"adj_close": closes, "close": 2 * closes}).reset_index()
    bars.to_parquet("bars.parquet")
    (tmp_path / "held.csv").write_text("asset,shares\nS01,100\nS02,-40\n")
    return "bars.parquet --prices adj_close --derive strev,vol --window 24 --out out", 2 * closes


def command(line):
    return " ".join(cli(*line.split()).output.split())


@pytest.mark.ci
def test_a_saved_capital_is_dated_and_cash_replaces_it(files, tmp_path):
    flags, closes = files
    command(f"trade {flags} --end 2018-06 --capital 1e5 --holdings held.csv")
    prices = pd.read_csv("out/orders.csv", index_col="asset")["price"]
    np.testing.assert_allclose(prices, closes["2018-06-29"][prices.index])
    again = "trade --config out/trade.toml"
    said = command(again)
    assert "100,000 comes from trade.toml, where it was saved for the signal of 2018-06-29" in said
    assert "stale" not in said
    for _ in range(2):
        assert "2018-06-29. The signal is now from 2018-12-31" in command(f"{again} --end 2018")
    assert "Give --cash or --capital, not both" in command(f"{again} --cash 5 --capital 6")
    value = 9e4 + 100 * closes["2018-12-31", "S01"] - 40 * closes["2018-12-31", "S02"]
    assert f"for a capital of {value:,.0f}" in command(f"{again} --cash 9e4")
    saved = tomllib.loads((tmp_path / "out" / "trade.toml").read_text())["trade"]
    assert not saved.keys() & {"cash", "capital"}
    before = (tmp_path / "out" / "orders.csv").read_text()
    assert "worth -" in command(f"{again} --cash -1e6")
    assert (tmp_path / "out" / "orders.csv").read_text() == before


def test_a_capital_saved_without_a_date_takes_that_of_its_weights(files, tmp_path):
    command(f"trade {files[0]} --end 2018-06 --capital 1e5")
    saved = tmp_path / "out" / "trade.toml"
    saved.write_text(re.sub("  # for.*", "", saved.read_text()))
    assert "2018-06-29. The signal is now" in command("trade --config out/trade.toml --end 2018")


@pytest.mark.ci
def test_options_saved_for_another_command_are_named_as_ignored(files):
    command(f"run {files[0]} --factors alpha_blend --long-only --max-weight 0.05 --cost-bps 30")
    said = command("trade --config out/run.toml --window 24 --out traded")
    assert re.search(
        r"ignores these options under \[run\] .*: factors, max_weight, long_only, cost_bps\.", said
    )


@pytest.mark.ci
def test_characteristics_that_run_out_are_named_with_the_date(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE[["date", "asset", "ret"]].to_parquet("returns.parquet")
    TABLE.loc[TABLE["date"] < "2009", ["date", "asset", "size", "value"]].to_parquet(
        "books.parquet"
    )
    given, named = (
        "returns.parquet books.parquet --returns ret",
        "no values of 'size', 'value' after 2008-12-31",
    )
    assert named in command(f"check {given}")
    refusal = command(f"trade {given} --out out").partition("Error:")[2]
    assert named in refusal
    assert "look-back" not in refusal
    said = command(f"trade {given} --characteristics size,value --window 24 --out out")
    assert named in said
    assert "There is no signal on 2013-04-30" in said
    assert "The signal is from" not in said


@pytest.mark.ci
def test_a_spread_given_as_a_decimal_is_warned_of(trade):
    _, page = trade(table=TABLE.assign(spread=0.0012), cost_bps=0, costs=ap.Costs(bps="spread"))
    assert "bps is mostly under 0.1 basis points" in page
    assert "mostly under" not in trade(cost_bps=0, costs=ap.Costs(bps="spread"))[1]


def test_the_break_even_cost_says_that_it_replaces_the_fees(trade):
    assert "bp even with no other cost" in trade(costs=ap.Costs(borrow_bps=50))[1]
