"""Signals use no future data, and are not delayed more than necessary."""

import gc
import types

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.factors import InsideAlpha
from alpha_plugin.hooks.manager import Registry
from tests.helpers import COLUMNS, random_prices, random_table, raw_panel

pytestmark = pytest.mark.slow

REGISTERED = [name + form for name in Registry().factors for form in ("", "_ungated")]


def assert_same_past(first, second, cut):
    for name in first:
        before, after = first.details(name).loc[:cut], second.details(name).loc[:cut]
        assert before.index[-1][0] == cut
        assert list(before.index) == list(after.index)
        np.testing.assert_array_equal(before, after, err_msg=name)


def scramble_after(table, cut, columns):
    """New values, new survivors and new listings."""
    rng = np.random.default_rng(5)
    future = table[table["date"] > cut].copy()
    for column in columns:
        future[column] = rng.permutation(future[column].to_numpy())
    assets = future["asset"].unique()
    future["asset"] = future["asset"].replace({old: f"0new{old}" for old in assets[::3]})
    future = future[~future["asset"].isin(assets[1::7])]
    return pd.concat([table[table["date"] <= cut], future])


@pytest.mark.parametrize("change", ["cut", "scramble"])
@pytest.mark.parametrize("expanding", [False, True])
def test_the_future_of_returns_changes_no_signal(change, expanding):
    table, cut = random_table(3, n_assets=90, n_dates=48), pd.Timestamp("2004-05-31")
    changed = (
        table[table["date"] <= cut]
        if change == "cut"
        else scramble_after(table, cut, ["ret", *COLUMNS])
    )

    def run(data):
        panel = ap.panel_from_returns(
            data, characteristics=COLUMNS, derive=["mom", "beta"], top=70, by="c1"
        )
        return ap.compute_signals(panel, [*REGISTERED, *PAPER], window=24, expanding=expanding)

    assert_same_past(run(table), run(changed), cut)


PAPER = [InsideAlpha(ap.PricingErrorModel.paper(2), name="paper")]


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("change", ["cut", "scramble"])
@pytest.mark.parametrize(
    ("rebalance", "cut"), [("monthly", "2018-09-28"), ("weekly", "2016-09-02")]
)
def test_the_future_of_prices_changes_no_signal(change, rebalance, cut):
    table = random_prices(1).stack().rename_axis(["date", "asset"]).rename("close").reset_index()
    cut = pd.Timestamp(cut)
    changed = (
        table[table["date"] <= cut] if change == "cut" else scramble_after(table, cut, ["close"])
    )

    def run(data):
        derive = ["strev", "mom", "imom", "beta", "vol", "w52h"]
        panel = ap.panel_from_prices(data, derive=derive, rebalance=rebalance)
        return ap.compute_signals(panel, ["inside_alpha", "outside_alpha", "outside_shock"], 24)

    assert_same_past(run(table), run(changed), cut)


@pytest.mark.parametrize(("delay", "found"), [(0, False), (1, True), (2, False)])
def test_an_effect_is_found_only_if_planted_one_period_ahead(delay, found):
    rng = np.random.default_rng(0)
    table = random_table(0, n_assets=150, n_dates=90, ragged=False)
    table[COLUMNS] = rng.normal(size=(len(table), 4))  # no persistence to blur the timing
    past = table.groupby("asset")
    factor = pd.Series(rng.normal(0, 0.04, 90), table["date"].unique())[table["date"]].to_numpy()
    table["ret"] = 0.01 * past["c1"].shift(delay) + factor + rng.normal(0, 0.05, len(table))
    panel = raw_panel(table)
    signals = ap.compute_signals(panel, InsideAlpha(ap.PricingErrorModel(1), gated=False), 36)
    ic = ap.evaluate(signals, panel).summary.loc["inside_alpha", "ic"]
    assert ic > 0.15 if found else abs(ic) < 0.04


def test_a_shock_is_signalled_on_the_date_its_return_ends():
    table = random_table(1, n_assets=80, ragged=False)
    date = pd.Timestamp("2004-06-30")
    table.loc[(table["date"] == date) & (table["asset"] == "A007"), "ret"] += 1.5
    shocks = ap.compute_signals(raw_panel(table), "outside_shock", 30)["outside_shock"]
    assert shocks[date, "A007"] > 1
    assert shocks[shocks > 1].index.tolist() == [(date, "A007")]


def test_nothing_later_is_reachable_from_a_window():
    table, marker = random_table(0, ragged=False), 0.123456789
    last = table["date"] == table["date"].max()
    table.loc[last, ["ret", "c1"]] += np.eye(last.sum(), 2)
    table.loc[table.index[-1], ["ret", "c1"]] = marker
    seen = {}

    def search(window):
        pending, visited, found = [window, window.returns], set(), False
        while pending:
            item = pending.pop()
            if id(item) in visited or isinstance(item, type | types.ModuleType) or callable(item):
                continue
            visited.add(id(item))
            if isinstance(item, np.ndarray):
                found |= item.dtype == float and bool((item == marker).any())
                pending.append(item.base)
            pending += gc.get_referents(item)
        seen[window.date] = found
        return window.returns[-1]

    ap.compute_signals(raw_panel(table), search, window=45)
    assert list(seen.values()) == [False] * 4 + [True]


def assert_same_holdings(first, second, cut):
    before, after = (report.weights.loc[:cut] for report in (first, second))
    assert before.index[-1][0] == cut
    assert before.loc[cut].abs().sum().min() > 0
    assert list(before.index) == list(after.index)
    np.testing.assert_allclose(before, after, atol=1e-12)
    for name in before:
        before, after = (
            one.trades(name).loc[:cut, "predicted_volatility"] for one in (first, second)
        )
        np.testing.assert_allclose(before, after, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("change", ["cut", "scramble"])
@pytest.mark.parametrize("long_only", [False, True])
def test_the_future_changes_no_risk_model_and_no_held_weight(change, long_only):
    table, cut = random_table(3, n_assets=60, n_dates=48), pd.Timestamp("2004-05-31")
    table = table.assign(
        sector=table["asset"].str[-1], spread=5 + table["c2"].abs(), cap=1 + table["c3"] ** 2
    )
    changed = table[table["date"] <= cut]
    if change == "scramble":
        changed = scramble_after(table, cut, ["ret", "sector", "spread", "cap", *COLUMNS])
    costs = ap.Costs(bps="spread", impact=1, volume="cap", capital=1, borrow_bps=50)
    benchmark = "cap" if long_only else None
    rule = ap.Portfolio(cost_aware=True, volatility=0.05, long_only=long_only, benchmark=benchmark)

    def run(data):
        panel = raw_panel(data, group="sector", delisting_return=-0.3)
        ours = ap.compute_signals(panel, "full_blend", 24)
        mixed = ap.combine([ours, data[["date", "asset", "c1"]]], panel)
        return ap.evaluate([ours, mixed], panel, costs=costs, portfolio=rule)

    assert_same_holdings(run(table), run(changed), cut)


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
def test_under_a_lag_the_optimiser_sees_nothing_after_the_signals_close():
    table = random_prices(1).stack().rename_axis(["date", "asset"]).rename("close").reset_index()
    cut, rule = pd.Timestamp("2018-09-28"), ap.Portfolio(cost_aware=True, volatility=0.05, lag=3)

    def run(data):
        panel = ap.panel_from_prices(data, derive=["strev", "vol"])
        signals = ap.compute_signals(panel, "fama_macbeth", 24)
        return ap.evaluate(signals, panel, cost_bps=10, portfolio=rule)

    assert_same_holdings(run(table), run(scramble_after(table, cut, ["close"])), cut)
