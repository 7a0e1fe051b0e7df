"""Costs, limits and targets of the portfolio rule, against arithmetic done by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.evaluation.robustness import flip_signs
from alpha_plugin.panel.panel import data_of
from tests.helpers import random_table, raw_panel

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
NAME = "alpha_blend"


@pytest.fixture(scope="module")
def rows():
    table = random_table(2, n_assets=60, n_dates=70)
    number = table["asset"].str[1:].astype(int)
    return table.assign(
        sector=number % 4, cap=1.0 + number, spread=number / 2, traded=1e6 + 1e5 * number
    )


@pytest.fixture(scope="module")
def grouped(rows):
    return raw_panel(rows, group="sector")


@pytest.fixture(scope="module")
def blend(grouped):
    return ap.compute_signals(grouped, NAME, 30)


def held(report, name=NAME):
    return report.weights[name].unstack().fillna(0)


def traded(blend, grouped, costs=None, cost_bps=10, **rule):
    return ap.evaluate(
        blend, grouped, cost_bps=cost_bps, costs=costs, portfolio=ap.Portfolio(**rule)
    )


def trades_by_hand(report, rows):
    weights = held(report)
    returns = rows.pivot(index="date", columns="asset", values="ret").shift(-1)
    returns = returns.reindex_like(weights).fillna(0)
    drifted = (weights * (1 + returns)).div(1 + (weights * returns).sum(axis=1), axis=0)
    return weights - drifted.shift().fillna(0)


def test_without_costs_the_cost_aware_rule_holds_the_signal(blend, grouped):
    free = traded(blend, grouped, cost_bps=0, cost_aware=True)
    np.testing.assert_allclose(held(free), held(traded(blend, grouped)), atol=1e-10)


def test_dearer_trading_is_done_less(blend, grouped):
    turnovers = [
        traded(blend, grouped, cost_bps=cost, cost_aware=True).turnover[NAME].mean()
        for cost in (0, 5, 20, 80)
    ]
    assert turnovers == sorted(turnovers, reverse=True)
    assert turnovers[-1] < turnovers[0] / 2


@pytest.mark.parametrize("cost_aware", [False, True])
def test_spreads_and_borrowing_are_charged_under_either_rule(blend, grouped, rows, cost_aware):
    costs = ap.Costs(bps="spread", borrow_bps=120)
    report = traded(blend, grouped, costs, cost_bps=3, cost_aware=cost_aware)
    rates = (rows.groupby("asset")["spread"].first() + 3) / 1e4
    expected = (trades_by_hand(report, rows).abs() * rates).sum(axis=1)
    expected -= held(report).clip(upper=0).sum(axis=1) * 0.012 / 12
    np.testing.assert_allclose(report.trades(NAME)["cost"], expected, rtol=1e-9)
    np.testing.assert_allclose(
        (report.returns - report.net_returns)[NAME], expected[:-1], rtol=1e-8
    )


def test_every_form_of_a_cost_is_the_same_cost(blend, grouped, rows):
    by_asset = rows.groupby("asset")["spread"].first()
    dated = rows.set_index(["date", "asset"])["spread"]
    first, *others = (
        traded(blend, grouped, ap.Costs(bps=one)).net_returns
        for one in ("spread", by_asset, by_asset.to_dict(), dated, dated.unstack())
    )
    for other in others:
        pd.testing.assert_frame_equal(first, other)


def test_impact_grows_with_the_root_of_capital(blend, grouped):
    small, large = (
        traded(blend, grouped, ap.Costs(impact=1, volume="traded", capital=capital), 0).trades(NAME)
        for capital in (1e6, 4e6)
    )
    np.testing.assert_allclose(large["cost"], 2 * small["cost"], rtol=1e-9)
    # The first trade buys everything: about 3% a month of noise is 0.7% a day.
    sizes = held(traded(blend, grouped)).iloc[0].abs()
    volumes = 1e6 + 1e5 * sizes.index.str[1:].astype(int)
    daily_volatility = small["cost"].iloc[0] / (sizes**1.5 * np.sqrt(1e6 / volumes)).sum()
    assert 0.03 / np.sqrt(21) < daily_volatility < 0.2 / np.sqrt(21)


def test_the_cap_neutrality_and_volume_limit_hold_together(blend, grouped, rows):
    costs = ap.Costs(volume="traded", capital=1e7)
    limits = {"max_weight": 0.025, "group_neutral": True, "volume_limit": 0.1}
    report = traded(blend, grouped, costs, cost_aware=True, **limits)
    weights, by_asset = held(report), rows.groupby("asset").first()
    assert weights.abs().max(axis=None) == pytest.approx(0.025)
    in_universe = report.weights[NAME].unstack().notna()
    used = (trades_by_hand(report, rows).abs() * 1e7 / by_asset["traded"])[in_universe]
    assert used.max(axis=None) == pytest.approx(0.1)
    unhindered = report.trades(NAME)["cause"] == ""
    assert unhindered.mean() > 0.5
    nets = weights[unhindered].T.groupby(by_asset["sector"]).sum()
    np.testing.assert_allclose(nets, 0, atol=1e-9)


def test_limits_that_conflict_give_way_in_order_and_say_so(blend, grouped):
    costs = ap.Costs(volume=1e5, capital=1e7)
    report = traded(blend, grouped, costs, long_only=True, volume_limit=0.1)
    assert held(report).iloc[0].max() == pytest.approx(0.001)
    assert report.trades(NAME)["cause"].iloc[0] == "gave way to firmer limits: the net exposure"


@pytest.mark.parametrize("benchmark", [None, "cap"])
def test_long_only_is_fully_invested_and_judged_against_its_benchmark(
    blend, grouped, rows, benchmark
):
    report = traded(blend, grouped, long_only=True, benchmark=benchmark, cost_aware=True)
    weights = report.weights[NAME].unstack()
    assert weights.min(axis=None) == 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    sizes = weights.notna() * (rows.groupby("asset")["cap"].first() if benchmark else 1)
    active = weights - sizes.div(sizes.sum(axis=1), axis=0)
    returns = rows.pivot(index="date", columns="asset", values="ret").shift(-1)
    expected = (active * returns.reindex_like(active)).sum(axis=1)[:-1]
    np.testing.assert_allclose(report.returns[NAME], expected, atol=1e-12)
    total = (weights * returns.reindex_like(active)).sum(axis=1)[:-1].mean() * 12
    assert report.summary.loc[NAME, "total_return"] == pytest.approx(total)


def test_a_volatility_target_is_met_and_max_gross_bounds_it():
    panel = raw_panel(random_table(4, n_assets=80, n_dates=200))
    signals = ap.compute_signals(panel, NAME, 36)
    report = traded(signals, panel, volatility=0.1)
    assert report.trades(NAME)["predicted_volatility"].iloc[0] == pytest.approx(0.1 / np.sqrt(12))
    # The correction reads whole returns, and these have a large mean.
    assert np.sqrt(12 * (report.returns[NAME] ** 2).mean()) == pytest.approx(0.1, rel=0.15)
    gross = traded(signals, panel, volatility=0.5, max_gross=1.5).trades(NAME)["gross"]
    np.testing.assert_allclose(gross, 1.5)


def test_a_rule_that_needs_a_risk_model_waits_for_one(rows, grouped):
    report = ap.evaluate(
        rows[["date", "asset", "c1"]], grouped, portfolio=ap.Portfolio(cost_aware=True)
    )
    trades = report.trades("c1")
    waits = trades["cause"].str.startswith("no trade")
    assert waits.tolist() == [True] * waits.sum() + [False] * (~waits).sum()
    assert 12 <= waits.sum() <= 13
    assert (trades["gross"] == 0).equals(waits)


def test_combined_parts_take_their_shares_of_risk(rows, grouped):
    parts = ap.compute_signals(grouped, ["inside_alpha_ungated", "outside_forecast", NAME], 30)
    shares = {"inside_alpha_ungated": 1, "outside_forecast": 0.5}
    mixed = ap.combine(parts, grouped, shares=shares, risk_window=30)["combined"]
    np.testing.assert_allclose(mixed[parts[NAME].index], parts[NAME], atol=1e-10)
    with pytest.raises(ap.InputError, match="typo"):
        ap.combine(parts, grouped, shares={"typo": 1})


def test_a_plugin_sees_the_covariance_of_returns():
    seen = []

    def least_risk(window):
        weights = window.risk.efficient(window.characteristics[:, 1])
        seen.append((weights.sum(), window.risk.volatility(weights)))
        return weights

    ap.compute_signals(raw_panel(random_table(0)), least_risk, 30)
    sums, volatilities = np.array(seen).T
    np.testing.assert_allclose(sums, 0, atol=1e-8)
    assert (volatilities > 0).all()


def test_cash_and_a_dominant_name_are_reported(rows, grouped):
    signal = rows.set_index(["date", "asset"])["c1"].clip(-1, 1)
    signal[signal.index.get_level_values("asset") == "A001"] = 200
    signal[:"2001-06-30"] = 0
    with pytest.warns(ap.DataWarning, match="One name"):
        report = ap.evaluate(signal, grouped)
    row, sizes = report.summary.loc["c1"], held(report, "c1").loc[report.dates].abs()
    assert row["largest_weight"] == pytest.approx(sizes.max(axis=None))
    assert row["cash_dates"] == (sizes.sum(axis=1) == 0).sum() > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ap.Portfolio(cost_aware=True, smoothing=0.5), "smoothing cannot"),
        (lambda: ap.Portfolio(volatility=5), "such as 0.05"),
        (lambda: ap.Portfolio(benchmark="cap"), "goes with long_only"),
        (lambda: ap.Costs(impact=1), "daily value traded"),
        (lambda: ap.Costs(volume=1e6), "portfolio's size"),
        (lambda: ap.Costs(bps=-1), "basis points"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(ap.InputError, match=message):
        make()


def test_the_fresh_placebo_keeps_the_outside_test_at_its_size():
    # Where characteristics are made from past returns, only fresh ones show the test's true size.
    table = ap.simulate.market(300, 100, seed=0).table[["date", "asset", "ret"]]
    rates = ap.placebo(ap.panel_from_returns(table), window=48, draws=6, fresh=True)["rate"]
    assert 0.035 < rates["outside_alpha", "robust"] < 0.065
    assert rates["outside_alpha", "paper"] < 0.03


def test_blocks_of_periods_flip_together(grouped):
    data = data_of(grouped)
    flipped = flip_signs(data, np.random.default_rng(0), block=5)
    pairs = zip(data.snapshots[:65], flipped.snapshots, strict=False)
    signs = np.sign([np.nansum(a.next_returns * b.next_returns) for a, b in pairs]).reshape(-1, 5)
    assert (signs == signs[:, :1]).all()
    assert set(signs.ravel()) == {-1, 1}


def test_fresh_characteristics_know_nothing_of_the_next_sign():
    class Signs:
        def __init__(self, later):
            self.later = later

        def choice(self, _, count):
            signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
            return np.where(np.arange(count) < 60, signs, self.later * signs)

    data = data_of(
        ap.panel_from_returns(ap.simulate.market(60, 70).table[["date", "asset", "ret"]])
    )
    first, second = (flip_signs(data, Signs(later), fresh=True).snapshots for later in (1, -1))
    np.testing.assert_array_equal(first[60].next_returns, -second[60].next_returns)
    np.testing.assert_array_equal(first[60].x, second[60].x)
    assert not np.array_equal(first[61].x, second[61].x)


def test_a_mix_says_on_which_dates_it_lacks_a_part(grouped):
    late = ap.compute_signals(grouped, "inside_alpha_ungated", 30)
    early = ap.compute_signals(grouped, "outside_forecast", 24)
    with pytest.warns(ap.DataWarning, match="without 'inside_alpha_ungated'.* on 6 of its"):
        ap.combine([late, early], grouped)
    with warnings.catch_warnings(action="error"):
        ap.combine([late, ap.compute_signals(grouped, "outside_forecast", 30)], grouped)


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("has_error", [True, False])
def test_the_verdict_names_a_period_that_dominates_it(has_error, tmp_path):
    table = random_table(0, ragged=False).set_index(["date", "asset"])
    if has_error:
        table.loc[("2003-06-30", table.loc["2003-05-31", "c1"].idxmin()), "ret"] = 15
    ap.trade(table["c1"], raw_panel(table), tmp_path, portfolio=ap.Portfolio())
    page = (tmp_path / "trade.html").read_text()
    assert ("One period, which ended on 2003-06-30 and returned -" in page) == has_error


def test_a_concentrated_signal_of_raw_values_is_told_of_ranks():
    table = random_table(0, ragged=False).set_index(["date", "asset"])
    mine = table["c1"].copy()
    mine.iloc[100] = 1000
    with pytest.warns(ap.DataWarning, match="One name holds.*weighting="):
        ap.evaluate(mine, raw_panel(table))
