"""The sections of trade.html that a manager checks before trading: limits, exposures and years."""

from functools import partial

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation.evaluation import net_of
from alpha_plugin.evaluation.scenarios import OPTIMISED, Scenarios
from alpha_plugin.portfolio.close import MARKET
from alpha_plugin.portfolio.limits import Reading
from alpha_plugin.portfolio.orders import Review
from alpha_plugin.report import charts, plots
from alpha_plugin.report.page import Bullets, Element, Format, Row, Section, Table, table
from alpha_plugin.settings import RESTRICTIONS

_ROWS_IN_SIGHT = 12
_LIMITS_KEY = (
    "A limit binds on a date when it holds the portfolio back. It gives way when it conflicts with "
    "a firmer one, and the limits are listed from the firmest."
)


def limit_section(scenarios: Scenarios, review: Review, trade: str) -> list[Section]:
    """`trade` names what was reviewed. A rule with no limit gets no section."""
    if not review.readings:
        return []
    pairs = zip(review.readings, review.unrounded, strict=True)
    today = {one.limit: _today(one, unrounded) for one, unrounded in pairs}
    rows = pd.DataFrame.from_dict(today, orient="index", columns=["bound", "today", "state"])
    columns: dict[str, tuple[str, Format]] = {
        "bound": ("Bound", ""),
        "today": ("Today", ""),
        "state": ("State", "s"),
        "binding": ("Dates it bound", ",.0f"),
        "broken": ("Dates it gave way", ",.0f"),
    }
    caption = f"After {trade}, and over the backtest's {counted(len(scenarios.dates), 'date')}"
    shown = table(rows.join(scenarios.limits).rename_axis("limit"), columns, caption)
    last = scenarios.evaluation.results.last[scenarios.name]
    notes = last.restrictions.hindsight() if last and last.restrictions else []
    broken = [one.limit for one in review.readings if _is_exceeded(one)]
    gist = f"Exceeded today: {'; '.join(broken)}." if broken else "All hold today."
    return [Section("Limits", [shown, Bullets(notes), _LIMITS_KEY], is_folded=True, gist=gist)]


def _is_exceeded(reading: Reading) -> bool:
    return reading.is_broken and reading.value > reading.bound + reading.leeway


def _today(reading: Reading, unrounded: Reading) -> tuple[str | None, str, str]:
    state = "binds" if unrounded.binds else "has room"
    if _is_exceeded(reading):
        state = "gives way" if unrounded.is_broken else "over, by rounding"
    if reading.limit in RESTRICTIONS:
        return None, counted(int(reading.value), "asset"), state
    return format(reading.bound, reading.style), format(reading.value, reading.style), state


def exposure_section(scenarios: Scenarios, review: Review, trade: str) -> list[Section]:
    if not review.exposures:
        return []
    constant, *others = review.exposures
    named = {"net exposure": review.exposures[constant]}
    if MARKET in others:
        named["market (predicted beta)"] = review.exposures[MARKET]
    named |= {name: review.exposures[name] for name in others if name != MARKET}
    tables = [_before_and_after(named, "exposure", "z.4f", "The market and the characteristics")]
    if review.groups:
        largest = dict(sorted(review.groups.items(), key=lambda item: -abs(item[1][1])))
        tables.append(_before_and_after(largest, "group", "z.2%", "Groups, the largest first"))
    is_active = scenarios.evaluation.spec.portfolio.long_only
    text = (
        f"These are the exposures before and after {trade}"
        f"{', less those of the benchmark' if is_active else ''}. The exposure to a characteristic "
        "is the sum of weight times value, where a ranked value runs from -0.5 to 0.5."
    )
    return [Section("Exposures", [text, Row(tables)], is_folded=True)]


def _before_and_after(
    pairs: dict[str, tuple[float, float]], kind: str, style: str, caption: str
) -> Table:
    rows = pd.DataFrame.from_dict(pairs, orient="index", columns=["Before", "After"])
    more = f"; scroll for all {len(rows)}" if len(rows) > _ROWS_IN_SIGHT else ""
    return table(rows.rename_axis(kind), style, caption + more)


def year_section(scenarios: Scenarios) -> list[Section]:
    evaluation, figures = scenarios.evaluation, scenarios.figures[OPTIMISED]
    if figures.empty:
        return []
    returns = {"Net return": net_of(figures), "Before costs": figures["returns"]}
    if evaluation.spec.portfolio.long_only:
        total = figures["total_returns"]
        returns = {"Net return": total - figures["cost"], "Benchmark": total - figures["returns"]}
    years = pd.DatetimeIndex(evaluation.calendar["end"][figures.index]).year.rename("year")
    by_year = (1 + pd.DataFrame(returns)).clip(lower=0).groupby(years).prod() - 1
    turnover = figures["turnover"].groupby(years)
    columns: dict[str, tuple[str, Format]] = {name: (name, "z.1%") for name in returns}
    columns |= {"turnover": ("Turnover", ".0%"), "periods": ("Periods", ",")}
    net, title = by_year["Net return"], "Net return by year"
    elements: list[Element] = [
        *plots.pictures(title, [partial(charts.draw_years, net, title)]),
        table(by_year.assign(turnover=turnover.mean(), periods=turnover.size()), columns),
    ]
    gist = f"It gained in {np.count_nonzero(net > 0)} of {len(net)}."
    return [Section("Returns by year", elements, is_folded=True, gist=gist)]
