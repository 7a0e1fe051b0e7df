import empyrical
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import alpha_plugin as ap
from alpha_plugin.portfolio.limits import cap_sides
from tests.helpers import random_prices, random_table, raw_panel

NAME = "inside_alpha"


def held(report, name=NAME):
    return report.weights[name].unstack().fillna(0)


def drifted(report, panel):
    weights = held(report)
    returns = panel.to_frame()["next_return"].unstack().reindex_like(weights).fillna(0)
    grown = (weights * (1 + returns)).div(1 + (weights * returns).sum(axis=1), axis=0)
    return grown.shift(fill_value=0)


def test_turnover_is_against_drifted_weights_and_costs_follow(signals, panel):
    report = ap.evaluate(signals, panel, cost_bps=25)
    turnover = (held(report) - drifted(report, panel)).abs().sum(axis=1)
    np.testing.assert_allclose(report.turnover[NAME], turnover, atol=1e-14)
    net = report.net_returns[NAME]
    np.testing.assert_allclose(net, report.returns[NAME] - 0.0025 * turnover.to_numpy()[:-1])
    row = report.summary.loc[NAME]
    assert row["net_sharpe"] == pytest.approx(empyrical.sharpe_ratio(net, period="monthly"))
    assert row["max_drawdown"] == pytest.approx(empyrical.max_drawdown(net))
    at_break_even = ap.evaluate(signals, panel, cost_bps=row["break_even_bps"])
    assert at_break_even.net_returns[NAME].mean() == pytest.approx(0, abs=1e-15)


def test_smoothing_keeps_part_of_the_position_and_cuts_turnover(signals, panel):
    plain, smooth = (
        ap.evaluate(signals, panel, portfolio=ap.Portfolio(smoothing=s)) for s in (0, 0.6)
    )
    assert smooth.turnover[NAME].mean() < 0.6 * plain.turnover[NAME].mean()
    np.testing.assert_allclose(held(smooth).sum(axis=1), 0, atol=1e-14)
    listed = smooth.weights[NAME].unstack().notna()
    blend = (0.4 * held(plain) + 0.6 * drifted(smooth, panel)) * listed
    expected = blend - blend.abs().mul(blend.sum(axis=1) / blend.abs().sum(axis=1), axis=0).fillna(
        0
    )
    np.testing.assert_allclose(held(smooth), expected, atol=1e-14)


def test_a_cap_and_group_neutrality_hold_together(signals, panel):
    rule = ap.Portfolio(max_weight=0.025, group_neutral=True, smoothing=0.3)
    weights = ap.evaluate(signals, panel, portfolio=rule).weights
    groups = panel.to_frame()["group"].reindex(weights.index)
    assert weights.abs().max().tolist() == pytest.approx([0.025] * 4)
    np.testing.assert_allclose(
        weights.groupby(["date", groups], observed=True).sum(), 0, atol=1e-14
    )


@given(st.integers(0, 10_000), st.floats(0.01, 0.5))
def test_the_cap_equals_repeated_clipping(seed, cap):
    weights = np.random.default_rng(seed).standard_t(2, 20)
    weights -= weights.mean()
    weights /= np.abs(weights).sum()
    side_size = min(0.5, cap * (weights > 0).sum(), cap * (weights < 0).sum())
    capped = cap_sides(weights, cap)
    for side in (weights > 0, weights < 0):
        sizes = np.abs(weights[side]) * side_size / 0.5
        for _ in range(20):
            full = sizes >= cap
            sizes = np.where(
                full, cap, sizes * (side_size - cap * full.sum()) / max(sizes[~full].sum(), 1e-300)
            )
        np.testing.assert_allclose(np.abs(capped[side]), sizes, atol=1e-9)


@pytest.mark.parametrize("weighting", ["demeaned", "rank"])
def test_one_rule_for_all_signals(signals, panel, weighting):
    values = signals.wide("outside_alpha")
    values = values.rank(axis=1) if weighting == "rank" else values
    centred = values.sub(values.mean(axis=1), axis=0)
    report = ap.evaluate(signals, panel, portfolio=ap.Portfolio(weighting=weighting))
    expected = centred.div(centred.abs().sum(axis=1), axis=0).fillna(0)
    np.testing.assert_allclose(held(report, "outside_alpha"), expected, atol=1e-14)


def test_a_lag_enters_and_leaves_that_many_sessions_later():
    prices = random_prices(0)
    panel = ap.panel_from_prices(prices, derive=["strev", "vol"])
    report = ap.evaluate(
        ap.compute_signals(panel, "inside_alpha_ungated", 20), panel, portfolio=ap.Portfolio(lag=2)
    )
    weights = held(report, "inside_alpha_ungated")[:-1]
    entries = prices.iloc[prices.index.get_indexer(weights.index) + 2]
    assert report.returns.index.equals(entries.index[1:])
    expected = (weights[:-1].to_numpy() * entries.pct_change()[1:]).sum(axis=1)
    np.testing.assert_allclose(report.returns.iloc[:, 0], expected)


def test_a_delisting_return_is_earned_and_ends_the_position():
    table = random_table(0, ragged=False).assign(dlret=np.nan)
    last = (table["asset"] == "A001") & (table["date"] == "2004-06-30")
    table.loc[last, ["ret", "dlret"]] = -0.1, -0.3
    panel = raw_panel(
        table[(table["asset"] != "A001") | (table["date"] <= "2004-06-30")], delisting_return=-1
    )
    earned = (
        ap.evaluate(ap.compute_signals(panel, NAME, 30), panel)
        .factor_data(NAME)
        .xs("A001", level="asset")
    )
    assert earned.index[-1] == pd.Timestamp("2004-05-31")
    assert earned["21D"].iloc[-1] == pytest.approx(-0.37)


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
def test_a_delisting_in_mid_month_completes_the_return_from_daily_prices():
    table = random_prices(0).stack().rename_axis(["date", "asset"]).rename("close").to_frame()
    start = table.loc[("2018-05-31", "S01"), "close"]
    table.loc[("2018-06-12", "S01"), ["close", "dlret"]] = 0.9 * start, -0.3
    table = table.query("asset != 'S01' or date <= '2018-06-12'")
    frame = ap.panel_from_prices(table, derive=["strev"]).to_frame()
    assert frame.loc[("2018-05-31", "S01"), "next_return"] == pytest.approx(-0.37)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"lag": 1}, "needs daily data"),
        ({"group_neutral": True}, "needs groups"),
        ({"smoothing": 1}, "under 1"),
        ({"max_weight": 5}, "share of capital"),
    ],
)
def test_a_rule_that_cannot_apply_is_refused(table, rule, message):
    panel = raw_panel(table)
    with pytest.raises(ap.InputError, match=message):
        ap.evaluate(ap.compute_signals(panel, NAME, 45), panel, portfolio=ap.Portfolio(**rule))
