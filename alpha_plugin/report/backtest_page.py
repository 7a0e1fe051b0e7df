"""Render backtest.html, which compares a Zipline backtest with alpha-plugin's own."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from alpha_plugin.evaluation import statistics
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report import plots
from alpha_plugin.report.page import (
    Element,
    Format,
    Section,
    Table,
    data_section,
    describe_panel,
    render,
    table,
    with_interval,
)
from alpha_plugin.report.sections import HOLDING_COLUMNS, HOLDING_KEY, over_benchmark, summary_table
from alpha_plugin.storage.results import provenance, publish_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MANIFEST = "backtest.json"
FILES = ("backtest.html", "backtest_daily.csv", "backtest_periods.csv")


class Backtest:
    """Zipline's `daily` results, and alpha-plugin's `evaluation` with the same lag and costs."""

    def __init__(
        self, daily: pd.DataFrame, evaluation: Evaluation, settings: dict[str, Any]
    ) -> None:
        self.daily, self.evaluation, self._settings = daily, evaluation, settings
        (self._name,) = evaluation.signals
        ends = evaluation.returns.index
        figures = evaluation.trades(self._name).iloc[: len(ends)].set_axis(ends)
        ours = figures["total_returns"] - figures["cost"]
        # Zipline's broker charges one rate for all assets, and no impact or borrowing fee.
        other_costs = figures["cost"] - figures["turnover"] * evaluation.spec.costs.flat_bps / 1e4
        values = daily["portfolio_value"].reindex(ours.index, method="ffill")
        growth = values / values.shift(fill_value=daily["portfolio_value"].iloc[0])
        self.periods = pd.DataFrame(
            {"Zipline": growth - 1 - other_costs.round(15), "alpha-plugin": ours}
        )

    def save(self, folder: PathLike) -> Path:
        evaluation, daily = self.evaluation, self.daily
        broker = (
            "Capital of {capital:,.0f}, commission of {commission_bps:g} bp, slippage of "
            "{slippage_bps:g} bp, and at most {volume_limit:.0%} of a day's volume."
        ).format(**self._settings)
        if replace(evaluation.spec.costs, flat_bps=0).in_words():
            broker += " Your other costs are subtracted from the period returns of both backtests."
        holding: list[Element] = [
            over_benchmark(evaluation, summary_table(evaluation.performance, *HOLDING_COLUMNS)),
            HOLDING_KEY,
        ]
        panels = [
            partial(plots.lines, frame=daily[["gross_leverage"]], title="Gross leverage"),
            partial(
                plots.lines,
                frame=(daily["traded"] / daily["portfolio_value"]).to_frame("traded"),
                title="Traded, as a share of capital",
            ),
        ]
        answer: list[Element] = [
            agreement(self.periods),
            returns_table(self.periods, evaluation.panel.periods_per_year),
            *plots.pictures("Cumulative return", [self._draw_wealth]),
        ]
        sections = [
            Section("The answer", answer),
            Section("Trading", [broker, *plots.pictures("Leverage and trading", panels), *holding]),
            data_section(evaluation.audit),
        ]
        page = render(
            f"Zipline backtest of {self._name}",
            describe_panel(evaluation.panel),
            sections,
            evaluation.audit,
        )
        manifest = provenance(evaluation.audit, {**evaluation.settings(), "broker": self._settings})
        return publish_page(folder, MANIFEST, manifest, FILES, page, [daily, self.periods])

    def _draw_wealth(self, axes: Axes) -> None:
        start = pd.DataFrame(0.0, self.daily.index[:1], self.periods.columns)
        plots.lines(
            axes,
            (1 + pd.concat([start, self.periods])).cumprod() - 1,
            "Cumulative return, after costs",
        )
        plots.zero_line(axes)
        plots.percent_axis(axes.yaxis)


def agreement(periods: pd.DataFrame) -> str:
    varies = all(statistics.varies(returns.to_numpy()) for _, returns in periods.items())
    if not varies:
        return "There are too few returns that vary to compare Zipline's with alpha-plugin's own."
    fewest = statistics.MIN_PERIODS
    too_few = f" A Sharpe ratio needs {fewest} periods." if len(periods) < fewest else ""
    return (
        f"Over {len(periods):,} periods, Zipline's returns have a correlation of "
        f"{periods.corr().to_numpy()[0, 1]:.4f} with alpha-plugin's own. Both enter two "
        f"sessions after the signal, and both are after costs.{too_few}"
    )


def returns_table(periods: pd.DataFrame, per_year: float) -> Table:
    rows = {
        name: [
            returns.mean() * per_year,
            returns.std() * np.sqrt(per_year),
            *statistics.sharpe(returns.to_numpy(), per_year),
            statistics.max_drawdown(returns.to_numpy()),
        ]
        for name, returns in periods.items()
    }
    frame = pd.DataFrame(
        rows, ["return", "volatility", "sharpe", "sharpe_low", "sharpe_high", "drawdown"]
    ).T
    columns: dict[str, tuple[str, Format]] = {
        "return": ("Annual return", ".2%"),
        "volatility": ("Volatility", ".2%"),
        "interval": ("Sharpe (95% interval)", ""),
        "drawdown": ("Drawdown", ".1%"),
    }
    return table(frame.assign(interval=with_interval(frame, "sharpe")), columns)
