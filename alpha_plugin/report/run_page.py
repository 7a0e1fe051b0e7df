"""Render report.html, and the short HTML summaries that notebooks display."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.attribution import by_lag
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.measures import MOST_COMPARED
from alpha_plugin.evaluation.sorts import SPREAD, sorts
from alpha_plugin.report import charts, plots
from alpha_plugin.report.headline import addition, headline
from alpha_plugin.report.page import (
    Bullets,
    Element,
    Format,
    Row,
    Section,
    Table,
    cause_table,
    data_section,
    describe_panel,
    p_value_text,
    printable,
    render,
    table,
    with_interval,
)
from alpha_plugin.report.sections import (
    HOLDING_COLUMNS,
    HOLDING_KEY,
    account_chart,
    account_table,
    accounts_of,
    cause_tables,
    comparison_table,
    holding_notes,
    over_benchmark,
    signal_section,
    summary_table,
    verdict,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLE = "Alpha report"
_COMPARED = ("max_drawdown", "turnover", "break_even_bps", "ic", "ic_t")


def render_run(
    evaluation: Evaluation, title: str, banners: Sequence[str] = (), extra: Sequence[Section] = ()
) -> str:
    signals, audit = evaluation.signals, evaluation.audit
    causes = cause_table(signals.periods_left_out, "Periods that no window uses")
    causes += cause_tables(evaluation)
    folded = [*persistence_section(evaluation), *comparison_section(evaluation)]
    first, sizes = headline(evaluation), size_section(evaluation)
    # These need Alphalens' figures, which another process may still be computing, so they are last.
    details = [signal_section(evaluation, name) for name in signals]
    sections = [*answer_sections(evaluation), *sizes, *extra, *details, *folded]
    sections += [holdings_section(evaluation), data_section(audit, causes)]
    return render(title, describe_panel(evaluation.panel), sections, audit, banners, first)


def answer_sections(evaluation: Evaluation) -> list[Section]:
    added, accounts = addition(evaluation), accounts_of(evaluation)
    elements: list[Element] = [] if added is None else [verdict(evaluation)]
    if evaluation.spec.portfolio.long_only and len(evaluation.dates):
        elements.append(account_table(evaluation, accounts))
        elements += [] if added is None else account_chart(evaluation, accounts)
    elements.append(comparison_table(evaluation, *_COMPARED))
    notes = [f"{name}: {note}." for name, note in evaluation.summary["note"].items() if note]
    elements.append(Bullets(notes))
    elements.append(
        "Returns and Sharpe ratios are annual. IC is the mean rank correlation with the next "
        "return. Turnover is purchases plus sales per rebalance. Break-even is the flat cost that "
        "would take the whole gain."
    )
    if len(evaluation.signals) > MOST_COMPARED:
        elements.append(
            f"With more than {MOST_COMPARED} signals, this page leaves out their correlations and "
            "comparisons, sorts, exposures, attribution and results by lag. Run fewer signals, or "
            "in Python call the report's signal_correlations(), return_correlations(), "
            "sharpe_differences(), spanning(), sorts(), exposures(), attribution() and by_lag()."
        )
    each = Section("Each signal on its own", elements)
    return [each] if added is None else [Section("What each adds", [added.table]), each]


def size_section(evaluation: Evaluation) -> list[Section]:
    """The spreads of the signals' sorts, by value and by size, if the table has a market value."""
    size = evaluation.panel.columns.market_value
    if size is None or not evaluation.has_rows or len(evaluation.signals) > MOST_COMPARED:
        return []
    rows = {}
    for name in evaluation.signals:
        try:
            whole = [sorts(evaluation, name), sorts(evaluation, name, weight=str(size))]
        except InputError as error:
            return [Section("Where is the gain?", [f"{size} is not a market value. {error}"], True)]
        spreads = pd.concat([*whole, sorts(evaluation, name, within=str(size)).droplevel(0)])
        rows[name] = [
            None if np.isnan(t) else f"{earned:.1%} ({t:.1f})"
            for earned, t, _ in spreads.loc[[SPREAD]].to_numpy()
        ]
    headings = [
        "Equal-weighted",
        "Value-weighted",
        "Smallest third",
        "Middle third",
        "Largest third",
    ]
    frame = pd.DataFrame.from_dict(rows, "index", columns=headings).rename_axis("signal")
    text = (
        "Each cell is the annual return of the top quintile less the bottom one (long less short, "
        "for a gated signal, and ones less zeros for a flag), before costs, with its t. Size is "
        f"{printable(size)}. A gain that is only in the smallest third may cost too much to trade. "
        "report.sorts gives every bin."
    )
    return [Section("Where is the gain?", [table(frame, ""), text])]


def holdings_section(evaluation: Evaluation) -> Section:
    shown = summary_table(evaluation.summary, *HOLDING_COLUMNS, "passed", "by_chance")
    gate = (
        "Passed is the mean number of assets that pass the significance test (the gate). By chance "
        "is the number expected to pass if no asset had any alpha. For a shock signal it assumes "
        "normal residuals, so fat tails alone make more assets pass."
    )
    elements: list[Element] = [
        over_benchmark(evaluation, shown),
        Bullets(holding_notes(evaluation)),
        HOLDING_KEY,
        gate,
    ]
    if not evaluation.has_rows:
        elements.append("A streamed run keeps no rows, so it shows no exposures or attribution.")
    return Section("What do they hold?", elements, is_folded=True)


def comparison_section(evaluation: Evaluation) -> list[Section]:
    if not (1 < len(evaluation.signals) <= MOST_COMPARED and len(evaluation.dates)):
        return []
    differences, spanning = evaluation.sharpe_differences(), evaluation.spanning(net=True)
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
    net = "net " if evaluation.spec.costs.in_words() else ""
    tables = [
        table(differences, pair_columns, f"Differences in {net}Sharpe ratio"),
        table(
            spanning, added_columns, f"{'Net alpha' if net else 'Alpha'} against all other signals"
        ),
    ]
    elements = [*charts.pictures(charts.correlations(evaluation)), Row(tables)]
    return [Section("How do they differ?", elements, is_folded=True)]


def persistence_section(evaluation: Evaluation) -> list[Section]:
    if len(evaluation.dates) == 0:
        return []
    shown = [charts.rolling_sharpe(evaluation), charts.decay(evaluation)]
    if evaluation.spec.portfolio.long_only or addition(evaluation):  # else the page opens with it
        shown.insert(0, charts.returns(evaluation))
    elements = charts.pictures(*shown)
    if (
        evaluation.has_rows
        and evaluation.panel.grid.frequency == "daily"
        and len(evaluation.signals) <= MOST_COMPARED
    ):
        ratios = by_lag(evaluation)["net_sharpe"].unstack("lag").reindex(evaluation.signals.names)
        caption = (
            f"Sharpe ratio {charts.costs_phrase(evaluation)}, by sessions from signal to trade"
        )
        elements.append(table(ratios, ".2f", caption))
    return [Section("Does it last?", elements, is_folded=True)]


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
    pictures = plots.pictures("Estimated against planted alphas", panels, height=3)
    return Section("Estimated and true alphas", [recovery_table(signals, truth), *pictures])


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
    def html(text: str, shown: Table) -> str:
        rows = pd.DataFrame(shown.rows, columns=shown.header).to_html(index=False)
        return f"<p>{escape(text)}</p>{rows}"

    added = addition(evaluation)
    first = "" if added is None else html(f"{added.heading}. {added.answer}", added.table)
    return first + html(verdict(evaluation), comparison_table(evaluation, *_COMPARED))
