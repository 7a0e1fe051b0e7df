"""A user's small program, written against the release with public names alone.

Its data is the simulated reference panel and seeded random prices.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pandas_market_calendars as calendars

import alpha_plugin as ap
from alpha_plugin.factors import InsideAlpha

RAGGED = Path(__file__).parent.parent / "reference" / "ragged.csv"
TRAITS = ["c1", "c2", "c3", "c4"]
RUN = "--returns ret --characteristics c1,c2,c3,c4 --window 30 --cost-bps 10 --smoothing 0.3"
RUN_END = "2004-02"


class Plugin:
    def __init__(self):
        self.fit = None

    @ap.hookimpl
    def register_factors(self):
        return [ap.Factor(self.recent, name="recent", level=0.2)]

    @ap.hookimpl
    def register_characteristics(self):
        return [ap.Characteristic("best", self.best, months=3)]

    @ap.hookimpl
    def after_refit(self, date, estimator, fit):
        if isinstance(estimator, ap.PricingErrorModel):
            self.fit = fit

    def recent(self, window):
        self.window, last = window, np.nan_to_num(window.residuals[-6:])
        return ap.Estimate(last.mean(axis=0), last.std(axis=0) / 2, 5, window.characteristics)

    def best(self, history):
        self.history = history
        return history.returns(3).max(axis=0)


def run(folder):
    """Its figures as frames, and the objects that it was handed, each by name."""
    figures, objects = {}, {}
    table, plugin = ap.read_table(RAGGED), Plugin()
    table["sector"] = [f"G{int(label[-1]) % 3}" for label in table["asset"]]
    options = {"characteristics": TRAITS, "derive": ["best"], "plugins": [plugin]}
    panel = ap.panel_from_returns(table, "ret", group="sector", risk_free=0.001, **options)
    strict = InsideAlpha(ap.PricingErrorModel(2, lags=1), level=0.2, correction="bh", name="strict")
    names = ["inside_alpha", "outside_shock", "ipca_alpha", "fama_macbeth", "recent", strict]
    signals = ap.compute_signals(panel, names, 14, plugins=[plugin])
    outside = ap.compute_signals(panel, ["outside_alpha", "total_alpha"], 14)
    figures["panel"] = panel.to_frame().drop(columns="group").loc[panel.dates[-2]]
    for source in (signals, outside):
        for name in source:
            figures[name] = source.details(name).loc[panel.dates[-1]]

    mine = table.set_index(["date", "asset"])["c1"]
    rule = ap.Portfolio(smoothing=0.3, group_neutral=True, max_weight=0.1)
    report = ap.evaluate([signals, mine], panel, cost_bps=10, portfolio=rule, trials=10)
    figures |= {
        "summary": report.summary.drop(columns="note"),
        "net_returns": report.net_returns,
        "weights": report.weights.loc[panel.dates[-1]],
        "decay": report.decay(),
        "buckets": report.buckets("c1"),
        "by_group": report.by_group("c1"),
        "signal_correlations": report.signal_correlations(),
        "sharpe_differences": report.sharpe_differences(draws=99).drop(columns="note"),
        "spanning": report.spanning().drop(columns="note"),
    }
    sweep = ap.sweep(panel, windows=[12, 18], levels=[0.1, None], cost_bps=5)
    figures["sweep"] = sweep.table[["ic", "sharpe", "net_sharpe", "turnover"]]
    figures["placebo"] = ap.placebo(panel, window=24, draws=2).loc["inside_alpha"]

    balanced = ap.panel_from_returns(table, characteristics=TRAITS[:2], balanced=True, end="2002")
    fit = ap.PricingErrorModel.paper(1).fit(balanced)
    figures["gamma"] = pd.concat([fit.gamma, fit.gamma_se.add_suffix("_se"), fit.eta], axis=1)
    figures["tests"] = fit.tests()[["statistic", "p_value"]]
    figures["prices"] = _from_prices()

    table.assign(year=table["date"].dt.year).to_parquet(folder, partition_cols=["year"])
    scanned = ap.scan_panel(folder, returns="ret", characteristics=TRAITS)
    streamed = ap.compute_signals(scanned, "inside_alpha", 20, expanding=True)
    figures["streamed"] = ap.evaluate(streamed, scanned).returns

    objects |= {
        "evaluate()": report,
        "sweep()": sweep,
        "scan_panel()": scanned,
        "panel_from_returns()": panel,
        "Factor()": strict,
        "a window": plugin.window,
        "a window's period": plugin.window.periods[0],
        "a history": plugin.history,
        "after_refit's fit": plugin.fit,
        "ModelFit.summary()": fit.summary(),
    }
    for model in (ap.IPCA(1), ap.Zhang(1), ap.FamaMacBeth()):
        objects[f"{type(model).__name__}.fit()"] = rival = model.fit(balanced)
    objects["test()"] = rival.test()
    return figures, objects


def _from_prices():
    days = calendars.get_calendar("NYSE").valid_days("2019-01-02", "2019-12-31", tz=None)
    logs = np.random.RandomState(0).normal(0, 0.01, (len(days), 20)).cumsum(axis=0)
    prices = pd.DataFrame(50 * np.exp(logs), days, [f"S{number:02}" for number in range(20)])
    panel = ap.panel_from_prices(prices, derive=["strev"], rebalance="weekly", start="2019-03")
    signals = ap.compute_signals(panel, "fama_macbeth", window=20)
    return ap.evaluate(signals, panel, cost_bps=5, portfolio=ap.Portfolio(lag=1)).net_returns


def plain(frame):
    """Numbers, with text for labels, as JSON can hold them."""
    labels = [
        " ".join(
            f"{part:%Y-%m-%d}" if isinstance(part, pd.Timestamp) else str(part) for part in row
        )
        for row in frame.index.to_frame().itertuples(index=False)
    ]
    return pd.DataFrame(frame.to_numpy(float), labels, list(map(str, frame.columns)))
