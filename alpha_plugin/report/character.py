"""What one signal is, and where it earned: as charts and tables, and in plain sentences."""

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation import attribution, breakdown
from alpha_plugin.evaluation.concentration import is_led_by_outliers, weighting_of
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.measures import MOST_COMPARED
from alpha_plugin.report import charts
from alpha_plugin.report.page import Element, Format, Lead, Row, Section, printable, table

_BEST, _FEW_YEARS = 10, 5
_PART_COLUMNS: dict[str, tuple[str, Format]] = {
    "annual_return": ("Annual return", ".2%"),
    "t": ("t", ".1f"),
    "gross": ("Gross", ".2f"),
}


def _is_studied(evaluation: Evaluation, name: str) -> bool:
    """Whether the page has room for it, and there are rows and positions to study."""
    is_few = len(evaluation.signals) <= MOST_COMPARED
    return is_few and evaluation.has_rows and bool(evaluation.of_dates(name)["gross"].any())


def character(evaluation: Evaluation, name: str) -> list[Element]:
    if not _is_studied(evaluation, name):
        return []
    elements = charts.pictures(charts.exposures(evaluation, name), charts.sources(evaluation, name))
    if bands := charts.pictures(charts.coefficient_bands(evaluation, name)):
        elements += [
            "What a unit of each characteristic adds to the alpha of one period, with its 95% "
            "band:",
            *bands,
        ]
    tables = [
        table(
            evaluation.once(breakdown.sides, name), _PART_COLUMNS, "By side, over the average asset"
        )
    ]
    if size := breakdown.size_column(evaluation):
        by_size = evaluation.once(breakdown.by_column, name, size, 3)
        tables.append(table(by_size, _PART_COLUMNS, "By size, over the average of each third"))
    return [*elements, *charts.pictures(charts.years(evaluation, name)), Row(tables)]


def brief_section(evaluation: Evaluation) -> Section:
    elements: list[Element] = [
        Lead(printable(name), " ".join(map(printable, findings(evaluation, name))))
        for name in evaluation.signals
    ]
    if not evaluation.has_rows:
        elements.append("A streamed run keeps no rows, so it shows no exposures or attribution.")
    return Section("In brief", elements)


def findings(evaluation: Evaluation, name: str) -> list[str]:
    """Only the first sentence rests on a test. The others describe what happened."""
    row = evaluation.performance.to_dict("index")[name]
    if np.isnan(row["net_sharpe"]):
        return [f"It cannot be judged: {row['note'] or 'its returns never vary'}."]
    charged, years = evaluation.terms.name_costs(), evaluation.once(breakdown.years_of, name)
    costs = f"after costs of {charged}" if charged else "before costs"
    if row["net_sharpe_low"] <= 0 <= row["net_sharpe_high"]:
        judgement = "which cannot be told from zero"
    else:
        judgement = (
            f"which is {'above' if row['net_sharpe'] > 0 else 'below'} zero at 95% confidence"
        )
    sentences = [
        f"It {'earned' if row['net_annual_return'] > 0 else 'lost'} "
        f"{abs(row['net_annual_return']):.1%} a year {costs}, a Sharpe ratio of "
        f"{row['net_sharpe']:.2f} ({row['net_sharpe_low']:.2f} to {row['net_sharpe_high']:.2f}), "
        f"{judgement}.",
        f"Its weights are {weighting_of(evaluation.trades(name), evaluation.terms.portfolio)}.",
    ]
    is_studied = _is_studied(evaluation, name)
    if is_studied:
        sentences += _what_it_is(evaluation, name)
    sentences.append(
        f"It gained in {(years['net_return'] > 0).sum()} of "
        f"{counted(len(years), 'calendar year')}; the best was {years['net_return'].idxmax()} and "
        f"the worst {years['net_return'].idxmin()}."
    )
    if is_studied:
        sentences.append(_where(evaluation, name))
    if doubts := _doubts(evaluation, name, is_studied):
        sentences.append(f"Take care: {'; '.join(doubts)}.")
    return sentences


def _what_it_is(evaluation: Evaluation, name: str) -> list[str]:
    tilts = evaluation.once(attribution.tilts, name).mean().dropna()
    largest = tilts[tilts.abs() >= 0.1].sort_values(key=np.abs, ascending=False).iloc[:3]
    leans = ", ".join(
        f"{'high' if tilt > 0 else 'low'} {one} ({tilt:+.1f})" for one, tilt in largest.items()
    )
    annual = evaluation.once(attribution.by_kind, name).mean() * evaluation.panel.periods_per_year
    parts = ", ".join(f"{kind} {part:+.1%}" for kind, part in annual.items() if abs(part) >= 5e-4)
    return [
        f"On average it leans to {leans}, in standard deviations."
        if leans
        else "On average it leans to no characteristic by a tenth of a standard deviation.",
        *([f"Its yearly return before costs splits into {parts}."] if parts else []),
    ]


def _where(evaluation: Evaluation, name: str) -> str:
    def figures(table: pd.DataFrame, label: str) -> str:
        earned, t = table["annual_return"][label], table["t"][label]
        return f"{earned:+.1%}" + (f" (t = {t:.1f})" if np.isfinite(t) else "")

    sides = evaluation.once(breakdown.sides, name)
    text = f"Longs added {figures(sides, 'long')} and shorts {figures(sides, 'short')}"
    if size := breakdown.size_column(evaluation):
        thirds = evaluation.once(breakdown.by_column, name, size, 3)
        if {"1 (lowest)", "3 (highest)"} <= set(thirds.index):
            text += (
                f"; the lowest third by {size} added {figures(thirds, '1 (lowest)')} and the "
                f"highest {figures(thirds, '3 (highest)')}"
            )
    return text + "."


def _doubts(evaluation: Evaluation, name: str, is_studied: bool) -> list[str]:
    row, terms = evaluation.performance.to_dict("index")[name], evaluation.terms
    years = row["periods"] / evaluation.panel.periods_per_year
    paid = 1e4 * evaluation.of_dates(name)["cost"].mean() / (row["turnover"] or np.nan)
    best = breakdown.best_positions(evaluation, name, _BEST)["share"].sum() if is_studied else 0
    doubts = {
        f"it is not significant once {evaluation.trials} signals tried are allowed for": (
            evaluation.trials > 1 and row["net_sharpe_low"] > 0 and row["p_adjusted"] >= 0.05
        ),
        f"costs of {row['break_even_bps']:.0f} bp would take all of its return": (
            0 < row["break_even_bps"] < max(2 * paid, 20)
        ),
        f"its {_BEST} best stock-periods gave {best:.0%} of the return before costs": 0.3
        < best
        < 1,
        f"without its {_BEST} best stock-periods it would have lost before costs": best >= 1,
        f"it held nothing on {row['cash_dates']:,} of {row['periods']:,} dates": (
            row["cash_dates"] > 0.1 * row["periods"]
        ),
        f"one name reached {row['largest_weight']:.0%} of capital": row["largest_weight"] > 0.2,
        "a few extreme values take over its portfolio": is_led_by_outliers(
            evaluation.trades(name), terms.portfolio
        ),
        f"the record is only {years:.1f} years long": years < _FEW_YEARS,
    }
    return [doubt for doubt, applies in doubts.items() if applies]
