"""A user's program that trades, explains and combines signals, with public names alone.

It uses what commit d5cb230 added. Its data is the simulated reference panel and random prices.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import alpha_plugin as ap

INPUTS = Path(__file__).parent / "inputs"
GROUPED = Path(__file__).parent.parent / "reference" / "grouped.csv"
RULES = {
    "cost_aware": {"cost_aware": True, "sharpe": 2, "holding": 4},
    "volatility": {"volatility": 0.08, "max_gross": 3, "risk_window": 20},
    "neutral": {"cost_aware": True, "group_neutral": True, "max_weight": 0.04},
    "long_only": {"long_only": True, "benchmark": "cap", "max_weight": 0.03},
    "volume_limit": {"cost_aware": True, "volume_limit": 0.05},
    "ranked": {"weighting": "rank", "smoothing": 0.5},
}
ORDER_FIGURES = ["shares", "price", "value", "cost", "held", "weight"]


def run(folder):
    """Its figures as frames, and the objects that it was handed, each by name."""
    table = ap.read_table(GROUPED)
    table = table.assign(
        cap=np.exp(table["c1"]), spread=5 + table["c2"].abs() * 10, traded=1e6 * np.exp(table["c3"])
    )
    panel = ap.panel_from_returns(table, group="group", characteristics=["c1", "c2", "c3", "c4"])
    names = ["alpha_blend", "full_blend", "outside_forecast", "inside_alpha"]
    signals = ap.compute_signals(panel, names, 24)
    blend, last = signals[["alpha_blend"]], panel.dates[-1]
    figures = {"blends": signals.to_frame("weight").loc[last]}

    costs = ap.Costs(bps="spread", impact=0.5, volume="traded", capital=2e6, borrow_bps=80)
    holdings, prices = (
        pd.read_csv(INPUTS / f"{name}.csv", index_col=0).iloc[:, 0]
        for name in ("holdings", "quotes")
    )
    for name, rule in RULES.items():
        report = ap.evaluate(blend, panel, cost_bps=2, costs=costs, portfolio=ap.Portfolio(**rule))
        figures[f"{name}: summary"] = report.summary.drop(columns="note")
        figures[f"{name}: trades"] = report.trades("alpha_blend").drop(columns="cause")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ap.DataWarning)  # the signal is old
            orders = report.orders("alpha_blend", holdings, prices, 1e5, min_trade=200, lot=5)
        figures[f"{name}: orders"] = orders[ORDER_FIGURES].sort_index()

    traded = ap.trade(blend, panel, Path(folder) / "trade")
    figures["trade: summary"] = traded.summary.drop(columns="note")
    figures["trade: weights"] = traded.weights.loc[last]

    mine = table.set_index(["date", "asset"])["c1"]
    mixed = ap.combine([blend, mine], panel, shares={"alpha_blend": 2, "c1": 1})
    report = ap.evaluate([signals, mixed], panel, cost_bps=10)
    figures |= {
        "combined": mixed.to_frame("weight").loc[last],
        "explain": signals.explain("inside_alpha", "A048"),
        "coefficients": signals.coefficients("inside_alpha").loc[last],
        "attribution": report.attribution("alpha_blend"),
        "exposures": report.exposures("alpha_blend"),
        "by_year": report.by_year(),
        "by_side": report.by_side("alpha_blend"),
        "by_cap": report.by("alpha_blend", "cap"),
        "best_positions": report.best_positions("alpha_blend", 5),
        "between": report.between("2003-06").net_returns,
    }

    bars = ap.read_table(INPUTS / "bars.csv")
    daily = ap.panel_from_prices(bars, derive=["strev"], rebalance="weekly")
    forecast = ap.compute_signals(daily, "fama_macbeth", window=14)
    for lag in (0, 1):
        rule = ap.Portfolio(cost_aware=True, lag=lag)
        report = ap.evaluate(forecast, daily, cost_bps=5, portfolio=rule)
        figures[f"daily, lag {lag}"] = report.net_returns
    return figures, {"trade()": traded, "combine()": mixed, "Costs()": costs}
