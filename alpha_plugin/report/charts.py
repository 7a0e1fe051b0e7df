"""Define the charts of report.html, which `Report.plot` also offers by name.

A chart with nothing to show has an empty list of panels.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alpha_plugin.engine.signal_set import GATE_COLUMNS, coefficients
from alpha_plugin.errors import InputError, listing, require_choice
from alpha_plugin.evaluation import attribution
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.statistics import wealth
from alpha_plugin.report import plots
from alpha_plugin.report.page import Element
from alpha_plugin.report.plots import Chart, fix_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES, _MOST_COEFFICIENTS = 4, 12


def figure_of(evaluation: Evaluation, kind: str, name: str | None) -> Figure:
    require_choice("chart", kind, [*OF_ALL, *OF_ONE])
    names = evaluation.signals.names
    if kind in OF_ALL and name is not None:
        raise InputError(f"The chart {kind!r} shows every signal, and takes no name.")
    if kind in OF_ONE and name is None and len(names) > 1:
        raise InputError(f"The chart {kind!r} shows one signal. Name one of {listing(names)}.")
    chart = (
        OF_ALL[kind](evaluation) if kind in OF_ALL else OF_ONE[kind](evaluation, name or names[0])
    )
    if not chart.panels:
        raise InputError(f"There is nothing to show in the chart {kind!r}.")
    return plots.notebook_figure(chart)


def pictures(*charts: Chart) -> list[Element]:
    return [
        picture
        for chart in charts
        for picture in plots.pictures(chart.description, chart.panels, chart.height, chart.width)
    ]


def returns(evaluation: Evaluation) -> Chart:
    over = benchmark_phrase(evaluation)
    net = evaluation.net.loc[evaluation.dates]
    title = f"Cumulative return{over}, {costs_phrase(evaluation)}"
    panels = [partial(draw_wealth, evaluation, net, title)] if len(net) else []
    return Chart("Cumulative return of each signal", panels)


def rolling_sharpe(evaluation: Evaluation) -> Chart:
    ratios = attribution.rolling_sharpe(evaluation)
    title = f"Sharpe ratio over the last three years, {costs_phrase(evaluation)}"
    panels = [partial(_draw_around_zero, ratios, title)] if len(ratios) > 1 else []
    return Chart("Rolling Sharpe ratios", panels)


def decay(evaluation: Evaluation) -> Chart:
    return Chart("IC by horizon", [partial(_draw_decay, evaluation.decay().T)])


def correlations(evaluation: Evaluation) -> Chart:
    tables = {
        "signals": evaluation.signal_correlations(),
        "returns": evaluation.return_correlations(),
    }
    panels = [
        partial(_draw_correlations, one, f"Correlation of {of}") for of, one in tables.items()
    ]
    count = len(evaluation.signals)
    width = plots.heat_map_width(tables["signals"])
    return Chart("Correlations", panels, 1.2 + 0.28 * count, 2 if count <= 6 else 1, width)


def ic(evaluation: Evaluation, name: str) -> Chart:
    values, per_year = evaluation.ic(name), np.nan_to_num(evaluation.panel.periods_per_year)
    panels = [] if values.empty else [partial(_draw_ic, values, max(2, round(per_year)))]
    return Chart(f"IC of {name}", panels)


def buckets(evaluation: Evaluation, name: str) -> Chart:
    panels = [] if evaluation.ic(name).empty else [partial(_draw_buckets, evaluation.buckets(name))]
    return Chart(f"Buckets of {name}", panels)


def gate(evaluation: Evaluation, name: str) -> Chart:
    gates = evaluation.signals.gates(name)
    return Chart(f"Gate of {name}", [partial(_draw_gate, gates)] if len(gates) > 1 else [])


def bands(evaluation: Evaluation, name: str) -> Chart:
    ratios = evaluation.signals.gates(name).drop(columns=GATE_COLUMNS)
    ratios = ratios.rename(columns=lambda band: band.removeprefix("t, "))
    panels = [] if ratios.empty else [partial(_draw_bands, ratios)]
    return Chart(f"t-ratios of the outside forecast in {name}", panels)


def exposures(evaluation: Evaluation, name: str) -> Chart:
    tilts = evaluation.once(attribution.tilts, name)
    largest = tilts[(tilts**2).mean().dropna().nlargest(_MOST_LINES).index]
    title = "Largest exposures, in standard deviations"
    panels = [] if largest.empty else [partial(_draw_around_zero, largest, title)]
    return Chart(f"Exposures of {name}", panels)


def sources(evaluation: Evaluation, name: str) -> Chart:
    sums = evaluation.by_period_end(evaluation.once(attribution.by_kind, name)).cumsum()
    sums = sums.loc[:, sums.abs().max() > 1e-9]
    panels = [] if sums.empty else [partial(_draw_sources, sums)]
    return Chart(f"Attribution of {name}", panels)


def years(evaluation: Evaluation, name: str) -> Chart:
    rows = evaluation.once(attribution.years_of, name)
    title = f"Return by year, {costs_phrase(evaluation)}"
    panels = [partial(draw_years, rows["net_return"], title)] if len(rows) else []
    return Chart(f"Years of {name}", panels)


def coefficient_bands(evaluation: Evaluation, name: str) -> Chart:
    history, panels = evaluation.signals.history(name), []
    has_errors = history.coefficients is not None and history.coefficients["std_error"].any()
    if has_errors and len(history.gates) > 1:
        table = coefficients(name, history)
        ratios = (
            (table["coefficient"] / table["std_error"])
            .abs()
            .groupby("characteristic", sort=False)
            .mean()
        )
        for one in ratios.iloc[1:].nlargest(_MOST_COEFFICIENTS).index:
            panels.append(
                partial(_draw_coefficient, pd.DataFrame(table.xs(one, level="characteristic")), one)
            )
    return Chart(f"Coefficients of {name}, with 95% bands", panels, 1.7, 4)


OF_ALL: dict[str, Callable[[Evaluation], Chart]] = {
    "returns": returns,
    "rolling_sharpe": rolling_sharpe,
    "decay": decay,
    "correlations": correlations,
}
OF_ONE: dict[str, Callable[[Evaluation, str], Chart]] = {
    "ic": ic,
    "buckets": buckets,
    "gate": gate,
    "bands": bands,
    "exposures": exposures,
    "attribution": sources,
    "years": years,
    "coefficients": coefficient_bands,
}


def costs_phrase(evaluation: Evaluation, *, in_full: bool = False) -> str:
    """Say whether figures are after costs. `in_full` names the costs too."""
    charged = evaluation.spec.costs.in_words()
    if not charged:
        return "before costs"
    return f"after costs of {charged}" if in_full else "after costs"


def benchmark_phrase(evaluation: Evaluation) -> str:
    """The words that follow a long-only portfolio's return, which is not the account's own."""
    return " over the benchmark" if evaluation.spec.portfolio.long_only else ""


def _draw_around_zero(frame: pd.DataFrame, title: str, axes: Axes) -> None:
    plots.lines(axes, frame, title, name_one=True)
    plots.zero_line(axes)


def _draw_sources(sums: pd.DataFrame, axes: Axes) -> None:
    _draw_around_zero(sums, "Return by source, summed, before costs", axes)
    plots.percent_axis(axes.yaxis)


def draw_years(earned: pd.Series[float], title: str, axes: Axes) -> None:
    axes.bar(earned.index, earned, color=np.where(earned > 0, plots.BLUE, plots.ORANGE), width=0.7)
    shown = earned.index[:: 1 + len(earned) // 7]
    fix_ticks(axes.xaxis, shown, map(str, shown))
    plots.zero_line(axes)
    plots.percent_axis(axes.yaxis)
    axes.set_title(title)


def _draw_coefficient(rows: pd.DataFrame, name: str, axes: Axes) -> None:
    axes.fill_between(
        rows.index, rows["low"], rows["high"], color=plots.BLUE, alpha=0.2, linewidth=0
    )
    plots.lines(axes, rows[["coefficient"]], plots.label(name))
    plots.zero_line(axes)
    plots.percent_axis(axes.yaxis)


def _draw_bands(ratios: pd.DataFrame, axes: Axes) -> None:
    _draw_around_zero(ratios, "The outside forecast: t-ratio of each band of lags", axes)


def draw_wealth(evaluation: Evaluation, net: pd.DataFrame, title: str, axes: Axes) -> None:
    """Plot the cumulative returns of `net`, which is indexed by signal date."""
    curves = {name: np.append(0, wealth(returns.to_numpy()) - 1) for name, returns in net.items()}
    index = pd.DatetimeIndex(evaluation.calendar["end"][net.index]).insert(0, net.index[0])
    plots.lines(axes, pd.DataFrame(curves, index), title, name_one=True)
    plots.zero_line(axes)
    plots.percent_axis(axes.yaxis)


def _draw_ic(ic: pd.Series[float], per_year: int, axes: Axes) -> None:
    axes.plot(ic.index, ic, color=plots.GREY, linewidth=0.6, alpha=0.7)
    axes.plot(ic.index, ic.rolling(per_year, min_periods=per_year // 2).mean(), color=plots.BLUE)
    plots.zero_line(axes)
    axes.set_title("IC, and its one-year mean")


def _draw_buckets(buckets: pd.DataFrame, axes: Axes) -> None:
    margins = 1.96 * buckets["std_error"].fillna(0)
    axes.bar(buckets.index, buckets["mean_return"], yerr=margins, color=plots.BLUE, width=0.6)
    plots.zero_line(axes)
    plots.percent_axis(axes.yaxis)
    axes.set_title("Next return minus the average, by bucket")


def _draw_gate(gates: pd.DataFrame, axes: Axes) -> None:
    if gates["by_chance"].isna().all():
        plots.lines(axes, gates[["estimated"]], "Assets with a value (no gate)")
    else:
        counts = gates[["passed", "by_chance"]].rename(columns={"by_chance": "by chance"})
        plots.lines(axes, counts, "Assets that pass the gate")
    axes.set_ylim(bottom=0)


def _draw_decay(decay: pd.DataFrame, axes: Axes) -> None:
    plots.lines(axes, decay, "Mean IC with a single later period's return", name_one=True)
    plots.zero_line(axes)
    axes.set(xlabel="periods ahead", xticks=list(decay.index))


def _draw_correlations(frame: pd.DataFrame, title: str, axes: Axes) -> None:
    numbers = range(1, len(frame) + 1)
    rows = [f"{name}  {number}" for number, name in zip(numbers, frame.index, strict=True)]
    plots.heat_map(axes, pd.DataFrame(frame.to_numpy(), rows, list(numbers)), title)
