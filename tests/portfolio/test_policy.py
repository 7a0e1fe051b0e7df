"""A policy's step needs no backtest and no later row, and a new limit needs no other change."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.portfolio import limits
from alpha_plugin.portfolio.close import Close
from alpha_plugin.portfolio.costs import AssetCosts
from alpha_plugin.portfolio.policy import Policy
from alpha_plugin.portfolio.rule import describe_rule
from tests.helpers import random_table, raw_panel

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
TABLE, NAME, BPS = random_table(3, n_dates=30, ragged=False), "fama_macbeth", 20
RETURNS = TABLE.pivot(index="date", columns="asset", values="ret")


def close_on(date):
    """What is known on a date, from a table that ends on it."""
    windows = []

    def watcher(window):
        windows.append(window)
        return window.slopes[0, 0] + window.characteristics[:, 1]

    signals = ap.compute_signals(raw_panel(TABLE[TABLE["date"] <= date]), [NAME, watcher], 24)
    today, window = signals.details(NAME).loc[date], windows[-1]
    none = np.zeros(len(today))
    costs = AssetCosts(none + BPS / 1e4, none, none, None, None)
    signal, weights = today["signal"].to_numpy(), today["weight"].to_numpy()
    codes = np.arange(len(today))
    return Close(date, window.assets, codes, signal, weights, window.risk, costs, None, none, 12)


def backtest(rule):
    panel = raw_panel(TABLE)
    signals = ap.compute_signals(panel, NAME, 24)
    return ap.evaluate(signals, panel, cost_bps=BPS, portfolio=rule)


def drifted(weights, date):
    returns = RETURNS.loc[date].to_numpy()
    return np.asarray(weights * (1 + returns) / (1 + weights @ returns))


@pytest.mark.parametrize(
    "options",
    [
        {"cost_aware": True, "max_gross": 0.8, "max_names": 15},
        {"weighting": "rank", "smoothing": 0.5, "max_weight": 0.03},
    ],
)
def test_one_step_gives_the_backtests_weights(options):
    rule = ap.Portfolio(risk_window=24, **options)
    weights = backtest(rule).weights[NAME].unstack()
    before, date = weights.index[2:4]
    held = drifted(weights.loc[before], date)
    decision = Policy(rule).step(close_on(date), held)
    assert np.abs(decision.weights - held).sum() > 0.01
    np.testing.assert_allclose(decision.weights, weights.loc[date], atol=1e-12)
    assert decision.cause == ""


def test_the_policy_carries_its_volatility_correction_from_step_to_step():
    policy = Policy(ap.Portfolio.trading(risk_window=24))
    weights = backtest(policy.rule).weights[NAME].unstack()
    held = np.zeros(weights.shape[1])
    for date, following in zip(weights.index[:4], weights.index[1:], strict=False):
        close, latest = close_on(date), policy
        decision = policy.step(close, held)
        np.testing.assert_array_equal(policy.step(close, held).weights, decision.weights)
        np.testing.assert_allclose(decision.weights, weights.loc[date], atol=1e-12)
        policy = policy.after(close, decision, RETURNS.loc[following].to_numpy())
        held = drifted(decision.weights, following)
    assert not np.allclose(Policy(policy.rule).target(close), latest.target(close), rtol=1e-3)


def test_a_limit_in_the_list_reaches_the_solver_the_orders_and_the_page(monkeypatch):
    class SmallShorts(limits.Limit):
        name, needs_optimiser = "small shorts", True

        def describe(self):
            return "keeps its shorts small"

        def narrow(self, region, trade):
            region.narrow(self.name, -0.01, np.inf)

        def breach(self, weights, orders):
            return "A short is too large." if weights.min() < -0.01 else None

    assert backtest(ap.Portfolio()).weights[NAME].min() < -0.02
    monkeypatch.setattr(limits, "LIMITS", (SmallShorts, *limits.LIMITS))
    report = backtest(ap.Portfolio())
    assert report.weights[NAME].min() == -0.01
    assert describe_rule(ap.Portfolio()) == "The rule keeps its shorts small."
    orders = report.orders(NAME, prices=pd.Series(60.0, RETURNS.columns), capital=1e4)
    assert "A short is too large." in orders.attrs["warnings"]
