"""Draw Alphalens' tear sheet, corrected for signals that are gated or not daily.

Alphalens assumes one row per day. Its return and IC sheets only need the period's true length as a
label. Its turnover and cumulative plots are drawn here from statistics by rebalance date.
"""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import by_session
from alpha_plugin.errors import InputError, listing
from alpha_plugin.evaluation import measures
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.factor_data import QUANTILE_BUCKETS, SIGN_BUCKETS
from alpha_plugin.panel.asset_returns import LONGEST_WAIT
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.identifiers import match_labels
from alpha_plugin.reading.lookup import Lookup
from alpha_plugin.reading.tidy import as_pandas, numbers_in
from alpha_plugin.report import plots
from alpha_plugin.report.page import Element, Section, describe_panel, printable, render, table

_BY_REBALANCE = {
    r"^1D Period ": "One-rebalance ",
    r"1 month moving avg": "mean of 22 rebalances",
    r"^Mean Daily": "Mean",
}

HORIZONS = (1, 5, 21)
_FEWEST_DATES = 3


def show_tear_sheet(
    evaluation: Evaluation, name: str, prices: Any, collected: list[Element] | None = None
) -> None:
    """Show the tear sheet, or append its charts and tables to `collected` if that is given."""
    import alphalens

    if evaluation.ic(name).count() < _FEWEST_DATES:
        raise InputError(f"{name!r} has too few dates with a result for a tear sheet.")
    by_sign = evaluation.results.in_memory.signal_data(name).by_sign
    data = (
        evaluation.factor_data(name)
        if prices is None
        else daily_factor_data(evaluation, name, prices)
    )
    with _intercepted(collected, _BY_REBALANCE if prices is None else {}) as pyplot:
        returns = evaluation.returns[name].dropna()
        title = f"{plots.label(name)}: cumulative return of the weights held, before costs"
        alphalens.plotting.plot_cumulative_returns(returns, None, title=title)
        pyplot.show()
        if prices is not None:
            alphalens.tears.create_full_tear_sheet(data, long_short=not by_sign)
        else:
            alphalens.plotting.plot_quantile_statistics_table(data)
            alphalens.tears.create_returns_tear_sheet(data, long_short=not by_sign)
            alphalens.tears.create_information_tear_sheet(data)
            _by_rebalance(evaluation, name, data, by_sign)
            pyplot.show()


def render_tear_sheets(evaluation: Evaluation) -> dict[str, str]:
    """Each signal's sheet, by file name. A number stands in for a name that may be unsafe."""
    pages = {}
    for number, name in enumerate(evaluation.signals, 1):
        file = f"tear_sheet_{name if re.fullmatch('[a-z][a-z0-9_]{0,60}', name) else number}.html"
        if evaluation.ic(name).count() < _FEWEST_DATES:
            evaluation.audit.warn(f"{name!r} has too few dates with a result for a tear sheet.")
        else:
            pages[file] = render_tear_sheet(evaluation, name, None)
    return pages


def render_tear_sheet(evaluation: Evaluation, name: str, prices: Any) -> str:
    elements: list[Element] = [
        "The first chart is the report's own portfolio. In the rest, Alphalens weights by the "
        "signal's values, with no hedge and no portfolio rule."
    ]
    show_tear_sheet(evaluation, name, prices, elements)
    if evaluation.results.in_memory.signal_data(name).by_sign:
        elements.insert(1, "Quantiles 1, 2 and 3 are the short, flat and long names.")
    title = f"Tear sheet: {printable(name)}"
    return render(
        title,
        describe_panel(evaluation.panel),
        [Section("Alphalens", elements)],
        evaluation.audit,
    )


def _by_rebalance(evaluation: Evaluation, name: str, data: pd.DataFrame, by_sign: bool) -> None:
    import alphalens

    plotting, period = alphalens.plotting, data.columns[0]
    if period != "1D":  # Alphalens draws this chart itself for daily periods
        means = alphalens.performance.mean_return_by_quantile(
            data, by_date=True, demeaned=not by_sign
        )[0]
        by_end = evaluation.by_period_end(means[period].unstack("factor_quantile").fillna(0))
        plotting.plot_cumulative_returns_by_quantile(by_end.stack(), period)
    numbers = {
        one: number for number, one in enumerate(SIGN_BUCKETS if by_sign else QUANTILE_BUCKETS, 1)
    }
    turnover = evaluation.of_signal(measures.bucket_turnover, name).rename(columns=numbers)
    persistence = alphalens.performance.factor_rank_autocorrelation(data, 1)
    plotting.plot_turnover_table(persistence.to_frame(), {1: turnover})
    if turnover.notna().any(axis=None):
        plotting.plot_top_bottom_quantile_turnover(turnover, period=1)
    if persistence.notna().any():
        plotting.plot_factor_rank_auto_correlation(persistence, period=1)


@contextlib.contextmanager
def _intercepted(collected: list[Element] | None, wording: dict[str, str]) -> Iterator[Any]:
    """Patch `show` and `display` to capture Alphalens' output before Alphalens closes it."""
    import alphalens
    from matplotlib import pyplot
    from matplotlib.text import Text

    user_figures, show, display = set(pyplot.get_fignums()), pyplot.show, alphalens.utils.display

    def close_ours() -> None:
        for number in set(pyplot.get_fignums()) - user_figures:
            pyplot.close(number)

    def on_figures() -> None:
        for figure in map(pyplot.figure, sorted(set(pyplot.get_fignums()) - user_figures)):
            for text in figure.findobj(Text):
                for wrong, right in wording.items():
                    text.set_text(re.sub(wrong, right, text.get_text()))
            if not figure.axes:
                pyplot.close(figure)
            elif collected is not None:
                collected.append(
                    plots.as_picture(figure, figure.axes[0].get_title(), bbox_inches="tight")
                )
        if collected is None:
            show()
        close_ours()

    def on_table(frame: pd.DataFrame) -> None:
        if wording and re.search("Turnover|Autocorrelation", str(frame.index[0])):
            frame = frame.rename(columns={"1D": "One rebalance"})
        if collected is None:
            display(frame)
        else:
            collected.append(
                table(
                    frame, lambda value: f"{value:,.4g}" if abs(value) < 1000 else f"{value:,.0f}"
                )
            )

    with (
        patch.object(pyplot, "show", on_figures),
        patch.object(alphalens.utils, "display", on_table),
        pyplot.rc_context({"text.parse_math": False, "svg.fonttype": "none"}),
        contextlib.nullcontext()
        if collected is None
        else contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings(
            "ignore",
            "'freq' not set|An input array is constant|invalid value|Skipping return periods",
        )
        try:
            yield pyplot
        finally:
            close_ours()


def daily_factor_data(evaluation: Evaluation, name: str, prices: Any) -> pd.DataFrame:
    """Give each session the latest rebalance's signal and bucket, delayed by the rule's lag."""
    panel, history = evaluation.panel, evaluation.results.in_memory.signals.history(name)
    rows = evaluation.factor_data(name).iloc[:, 1:]
    data = by_session(
        rows, history, panel.grid.calendar, panel.grid.calendar, evaluation.spec.portfolio.lag
    )
    closes, index = _read_closes(prices, evaluation), data.index
    sessions, assets = index.levels  # type: ignore[attr-defined]
    at, of = closes.index.get_indexer(sessions), match_labels(closes.columns, assets)
    if (of < 0).any():
        raise InputError(f"The prices lack the assets {listing(assets[of < 0])}.")
    if (at < 0).mean() > 0.01:
        missing = listing(sessions[at < 0].strftime("%Y-%m-%d"), 3)
        raise InputError(f"The prices must be daily, and lack the sessions {missing}.")
    # A halted stock is sold when it resumes, and one that vanishes at its last close.
    values = closes.bfill(limit=LONGEST_WAIT).ffill().to_numpy()
    at, of = at[index.codes[0]], of[index.codes[1]]  # type: ignore[attr-defined]
    is_known = (at >= 0) & (at + max(HORIZONS) < len(values))
    at, of, data = at[is_known], of[is_known], data[is_known]
    returns = {f"{days}D": values[at + days, of] / values[at, of] - 1 for days in HORIZONS}
    data = pd.concat([pd.DataFrame(returns, data.index), data], axis=1).dropna(subset=list(returns))
    return data.set_axis(data.index.remove_unused_levels())  # type: ignore[attr-defined]


def _read_closes(prices: Any, evaluation: Evaluation) -> pd.DataFrame:
    audit, panel = Audit(), evaluation.panel
    lookup = Lookup.open(as_pandas(prices), audit)
    lookup.key_by(panel.identifier_kind, panel.assets)
    frame, columns = lookup.frame, lookup.frame.columns[2:]
    column = columns[0] if len(columns) == 1 else names.usual(columns, names.known().prices)
    if column is None:
        raise InputError(f"The prices need one column of adjusted closes, not {listing(columns)}.")
    closes = numbers_in(frame, column, audit)
    rows = (
        frame[["date", "asset"]]
        .assign(close=np.where(closes > 0, closes, np.nan))
        .drop_duplicates()
    )
    if rows.duplicated(["date", "asset"]).any():
        raise InputError("The prices have two different closes for one asset and date. Keep one.")
    return rows.astype({"asset": object}).pivot(index="date", columns="asset", values="close")
