"""Render report.html, and the short HTML summaries that notebooks display."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.evaluation.attribution import by_lag
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.measures import MOST_COMPARED
from alpha_plugin.report import charts, plots
from alpha_plugin.report.page import (
    Format,
    Row,
    Section,
    Table,
    cause_table,
    data_section,
    describe_panel,
    p_value_text,
    render,
    table,
    with_interval,
)
from alpha_plugin.report.sections import (
    answer_section,
    brief_section,
    cause_tables,
    signal_section,
    summary_table,
    verdict,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLE = "Alpha report"


def render_run(
    evaluation: Evaluation, title: str, banners: Sequence[str] = (), extra: Sequence[Section] = ()
) -> str:
    signals, audit = evaluation.signals, evaluation.audit
    causes = cause_table(signals.periods_left_out, "Periods that no window uses")
    causes += cause_tables(evaluation)
    brief = brief_section(evaluation)
    others = [*extra, *persistence_section(evaluation), *comparison_section(evaluation)]
    # The answer needs Alphalens' figures of every signal, which another process may be computing.
    others += [signal_section(evaluation, name) for name in signals]
    sections = [brief, answer_section(evaluation), *others, data_section(audit, causes)]
    return render(title, describe_panel(evaluation.panel), sections, [*banners, *audit.warnings])


def comparison_section(evaluation: Evaluation) -> list[Section]:
    if not (1 < len(evaluation.signals) <= MOST_COMPARED and len(evaluation.dates)):
        return []
    differences, spanning = evaluation.sharpe_differences(), evaluation.spanning()
    pair_columns: dict[str, tuple[str, Format]] = {
        "interval": ("First minus second (95% interval)", ""),
        "p_adjusted": ("Adjusted p", p_value_text),
    }
    added_columns: dict[str, tuple[str, Format]] = {
        "alpha": ("Annual alpha", ".1%"),
        "t": ("t", ".1f"),
        "r_squared": ("R²", ".0%"),
    }
    for columns, frame in ((pair_columns, differences), (added_columns, spanning)):
        if (frame["note"] != "").any():
            columns["note"] = ("Why blank", "s")
    differences["interval"] = with_interval(differences, "difference")
    net = "net " * bool(evaluation.spec.costs.in_words())
    tables = [
        table(differences, pair_columns, f"Differences in {net}Sharpe ratio"),
        table(spanning, added_columns, "Alpha against all other signals, before costs"),
    ]
    return [Section("Comparison", [*charts.pictures(charts.correlations(evaluation)), Row(tables)])]


def persistence_section(evaluation: Evaluation) -> list[Section]:
    if len(evaluation.dates) == 0:
        return []
    elements = charts.pictures(charts.rolling_sharpe(evaluation)) + charts.pictures(
        charts.decay(evaluation)
    )
    if (
        evaluation.has_rows
        and evaluation.panel.grid.frequency == "daily"
        and len(evaluation.signals) <= MOST_COMPARED
    ):
        ratios = by_lag(evaluation)["net_sharpe"].unstack("lag").reindex(evaluation.signals.names)
        costs = "after" if evaluation.spec.costs.in_words() else "before"
        caption = f"Sharpe ratio {costs} costs, by sessions from signal to trade"
        elements.append(table(ratios, ".2f", caption))
    return [Section("Does it last?", elements)]


def recovery(signals: SignalSet, truth: pd.DataFrame) -> pd.DataFrame:
    """Compare the estimated alphas with the simulated true ones, a row per column of `truth`."""
    rows = {}
    for name in truth.columns:
        both = _with_true_alphas(signals, truth, name)
        passed = both[both["signal"] != 0]
        rows[name] = {
            "correlation": both["alpha"].corr(both["truth"]),
            "coverage": ((both["alpha"] - both["truth"]).abs() <= 1.96 * both["std_error"]).mean(),
            "right_sign": (np.sign(passed["signal"]) == np.sign(passed["truth"])).mean(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("signal")


def recovery_table(signals: SignalSet, truth: pd.DataFrame) -> Table:
    columns = {
        "correlation": ("Correlation with the truth", ".2f"),
        "coverage": ("Truth within 1.96 standard errors", ".1%"),
        "right_sign": ("Right sign, among significant alphas", ".1%"),
    }
    return table(recovery(signals, truth), columns)


def truth_section(signals: SignalSet, truth: pd.DataFrame) -> Section:
    panels = [
        partial(_draw, _with_true_alphas(signals, truth, name), name) for name in truth.columns
    ]
    picture = plots.picture("Estimated against planted alphas", panels, height=3.4)
    return Section("Estimated and true alphas", [recovery_table(signals, truth), picture])


def _with_true_alphas(signals: SignalSet, truth: pd.DataFrame, name: str) -> pd.DataFrame:
    return signals.history(name).rows.assign(truth=truth[name]).dropna(subset=["alpha"])


def _draw(both: pd.DataFrame, name: str, axes: Axes) -> None:
    last = both.xs(both.index[-1][0], level="date")
    for passed, colour, text in (
        (False, plots.GREY, "not significant"),
        (True, plots.BLUE, "passed"),
    ):
        points = last[(last["signal"] != 0) == passed]
        axes.scatter(points["truth"], points["alpha"], s=9, color=colour, label=text)
    axes.axline((0, 0), slope=1, color=plots.ORANGE, linewidth=1)
    axes.set(title=f"{name} on the last date", xlabel="planted", ylabel="estimated")
    axes.legend()
    plots.percent_axis(axes.xaxis)
    plots.percent_axis(axes.yaxis)


def signals_html(signals: SignalSet) -> str:
    rows = {}
    for name in signals:
        gates = signals.gates(name)
        rows[name] = {
            "dates": len(gates),
            "first": gates.index.min(),
            "last": gates.index.max(),
            "assets": gates["estimated"].mean(),
            "not zero": gates["passed"].mean(),
            "by chance": gates["by_chance"].mean(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").to_html(
        float_format="{:,.1f}".format, na_rep=""
    )


def report_html(evaluation: Evaluation) -> str:
    shown = summary_table(evaluation.summary)
    table = pd.DataFrame(shown.rows, columns=shown.header).to_html(index=False)
    return f"<p>{escape(verdict(evaluation))}</p>{table}"
