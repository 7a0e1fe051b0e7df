"""A tiny backtest whose returns can be worked out by hand."""

import numpy as np
import pandas as pd

import alpha_plugin as ap
from alpha_plugin.api.trading import run_backtest
from alpha_plugin.settings import BrokerOptions
from tests.helpers import sessions

WEIGHTS = {"LONG": 0.4, "MINOR": 0.1, "SHORT": -0.3, "STILL": -0.2}


def flat_prices(start="2019-01-02", end="2019-05-10", calendar="NYSE"):
    """By default, monthly orders fill on 4 March, 2 April and 2 May."""
    return pd.DataFrame(50.0, sessions(start, end, calendar), list(WEIGHTS))


def as_bars(prices, **others):
    frames = {"adj_close": prices, **others}
    bars = pd.DataFrame({name: frame.stack(future_stack=True) for name, frame in frames.items()})
    bars = bars.dropna(how="all").rename_axis(["date", "asset"]).reset_index()
    return bars.assign(side=bars["asset"].map(WEIGHTS))


def traded(bars, **options):
    """A backtest that holds `side` without costs. Its page would take longer than its trades."""
    panel = ap.panel_from_prices(
        bars, "adj_close", characteristics=["side"], normalize="none", **options
    )
    signals = ap.compute_signals(panel, side, window=1)
    free = BrokerOptions(commission_bps=0, slippage_bps=0)
    return run_backtest(signals, panel, bars, ap.Portfolio(), free)


def side(window):
    return window.characteristics[:, 1]


def assert_both_earn(backtest, expected):
    for name, returns in backtest.periods.items():
        np.testing.assert_allclose(returns, expected, atol=2e-4, err_msg=name)
