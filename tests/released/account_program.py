"""A user's program that sizes an account, extends the plugin and brings its own signals.

It uses what commit a96f276 added, with public names alone. Its data is the simulated reference
panel.
"""

import warnings
from pathlib import Path

import numpy as np

import alpha_plugin as ap

INPUTS = Path(__file__).parent / "inputs"
GROUPED = Path(__file__).parent.parent / "reference" / "grouped.csv"
# Each of these is one signal: years of it, or it beside a company's name or a true-or-false column.
ONE_SIGNAL = ["by_year", "with_company.csv", "with_flag.csv"]
ORDER_FIGURES = ["shares", "price", "value", "cost", "held", "weight"]


def one_factor(window):
    ones = np.ones(len(window.assets))
    specific = np.mean([period.noise_variance for period in window.periods])
    return ap.RiskModel(window.slopes[:, 0].std() * ones[:, None], specific * ones)


RULES = {
    "few names": {"max_names": 10, "max_position": 0.08},
    "few long names": {"long_only": True, "max_names": 8, "max_position": 0.2, "max_weight": 0.1},
    "tight gross": {"max_gross": 0.4, "group_neutral": True},
    "plain caps": {"cost_aware": False, "max_position": 0.03, "max_gross": 0.5},
    "own risk model": {"risk_model": one_factor},
}


class BothAgree(ap.Factor):
    def signal(self, fit, window):
        inside = self.gate(fit.inside, window, level=0.3)
        agrees = inside.values * fit.outside.alpha > 0
        values = np.where(agrees, inside.values, 0)
        return ap.GatedSignal(inside.estimate, values, diagnostics={"agree": agrees.sum()})


class Desk:
    @ap.hookimpl
    def register_vendors(self):
        keys = {"dates": "As Of", "assets": "Sec Code", "returns": "TR", "market_values": "MV"}
        return [ap.Vendor("Desk", signatures=[["As Of"]], usd_market_values={"MV": 1e6}, **keys)]


def run(folder):
    """Its figures as frames, and the objects that it was handed, each by name."""
    table = ap.read_table(GROUPED)
    table = table.assign(MV=500 * np.exp(table["c1"]))
    table = table.rename(columns={"date": "As Of", "asset": "Sec Code", "ret": "TR"})
    options = {"group": "group", "characteristics": ["c1", "c2", "c3", "c4"], "plugins": [Desk()]}
    panel = ap.panel_from_returns(table, **options)
    both = BothAgree(ap.PricingErrorModel(2), name="both")
    signals, last = ap.compute_signals(panel, ["alpha_blend", both], 24), panel.dates[-1]
    figures = {
        "both": signals.details("both").loc[last],
        "both: gates": signals.gates("both"),
        "alpha_blend: gates": signals.gates("alpha_blend"),
        "alpha_blend: explain": signals.explain("alpha_blend", "A048").drop(columns="part"),
    }

    costs = ap.Costs.estimated(per_order=1, capital=1e5)
    for name, rule in RULES.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ap.DataWarning)  # the signal is old
            report = ap.evaluate(
                signals[["alpha_blend"]], panel, costs=costs, portfolio=ap.Portfolio.trading(**rule)
            )
            files = INPUTS / "holdings.csv", INPUTS / "quotes.csv"
            orders = report.orders("alpha_blend", *files, min_trade=200, lot=5)
        trades = report.trades("alpha_blend")
        figures[f"{name}: summary"] = report.summary.drop(columns="note")
        figures[f"{name}: trades"] = trades.assign(cause=trades["cause"].str.len())
        figures[f"{name}: orders"] = orders[ORDER_FIGURES].sort_index()

    for name in ONE_SIGNAL:
        mine = ap.evaluate(ap.read_table(INPUTS / name), panel)
        figures[f"one signal: {name}"] = mine.summary.drop(columns="note")

    mine = table.set_index(["As Of", "Sec Code"])["c2"].rename_axis(["date", "asset"])
    report = ap.evaluate([signals, mine], panel, cost_bps=10)
    figures["sorts"] = report.sorts("c2", 4, weight="MV")
    on_net = report.spanning(on="c2", net=True)
    figures["spanning, net"] = on_net.drop(columns="note")
    return figures, {"Costs.estimated()": costs, "Portfolio.trading()": ap.Portfolio.trading()}
