"""Convert the risk-free rate to log growth over each step of the grid."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted, listing
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel import checks
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.panel.spec import PanelSpec
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.numbers import parse_numbers
from alpha_plugin.timing import asof
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers, to_dates

_REMEDY = "--risk-free-unit percent or decimal (risk_free_unit= in Python)"


def read_rates(
    placed: GridRows, column: Hashable | None, spec: PanelSpec, audit: Audit
) -> Floats | None:
    """Log growth by step, or None without a rate. The unit defaults to that of the returns."""
    grid, unit = placed.grid, spec.risk_free_unit or spec.return_unit
    scale = checks.unit_scale(column, unit, audit)
    if spec.risk_free is None:
        return None
    if isinstance(spec.risk_free, int | float):
        return _from_constant(grid, spec.risk_free * scale)
    if column is not None:
        rates = checks.read_returns(placed.frame, column, unit, audit)
        growth = _from_column(placed, rates)
    elif isinstance(spec.risk_free, pd.Series):
        rates = parse_numbers(spec.risk_free, _place, audit) * scale
        growth = _from_series(grid, spec.risk_free.index, rates, audit)
    else:
        raise InputError("risk_free must be a column name, a number or a Series indexed by date.")
    if spec.risk_free_unit is None and str(column) not in audit.percent_columns:
        _check_unit(rates / scale, scale, _annual(growth, grid), audit)
    return growth


def _check_unit(written: Floats, scale: float, annual: float, audit: Audit) -> None:
    """Flag a likely wrong unit. Rates in percent mostly have two decimals, others four."""
    distinct = np.unique(written[np.isfinite(written)])
    is_coarse = distinct.any() and np.allclose(distinct, distinct.round(2), rtol=0, atol=1e-9)
    found = f"The risk-free rate compounds to {np.expm1(annual):.2%} a year"
    is_short = abs(annual) > 3 * np.abs(distinct * scale).mean() if distinct.any() else False
    if scale == 1 and is_coarse and is_short and (len(distinct) > 1 or annual > 0.2):
        raise InputError(
            f"{found}, and has two decimals, as a rate in percent does. Say which it is with "
            f"{_REMEDY}."
        )
    if annual > 0.11 or (
        scale != 1
        and 0 < annual < 0.001
        and not np.allclose(distinct, distinct.round(3), rtol=0, atol=1e-9)
    ):
        audit.warn(
            f"{found}. It must be each period's return, not an annual rate. Confirm its unit with "
            f"{_REMEDY}.",
            topic="risk-free unit",
        )


def _place(row: int) -> str:
    return f"row {row + 1} of the risk-free series"


def _from_column(placed: GridRows, rates: Floats) -> Floats:
    """Read a column in which each row holds the risk-free return that ends on its date."""
    by_step = pd.Series(rates[placed.rows]).groupby(placed.steps).agg(["min", "max"])
    disagrees = by_step["max"] - by_step["min"] > 1e-12
    if disagrees.any():
        date = to_dates(placed.grid.days)[by_step.index[disagrees][0]]
        raise InputError(f"The risk-free column differs between assets on {date:%Y-%m-%d}.")
    growth = np.zeros(len(placed.grid.days))  # no asset has a return at an empty step
    growth[by_step.index] = np.log1p(by_step["min"].to_numpy())
    return _checked(growth, placed.grid)


def _from_constant(grid: Grid, rate: float) -> Floats:
    """Spread `rate`, the return of one rebalance period, evenly over each period's steps."""
    lengths = np.diff(grid.rebalance, prepend=0)
    period = np.minimum(
        np.searchsorted(grid.rebalance, np.arange(len(grid.days))), len(lengths) - 1
    )
    return _checked(np.log1p(rate) / lengths[period], grid)


def _from_series(grid: Grid, index: "pd.Index[Any]", rates: Floats, audit: Audit) -> Floats:
    """Read a series of returns, at any frequency, indexed by the dates on which they end."""
    if index.nlevels > 1 or index.has_duplicates:
        raise InputError("The risk-free series needs one value per date, indexed by date alone.")
    stamps = day_numbers(parse_dates(index.to_series(), _place, audit))
    order = np.flatnonzero(~np.isnan(rates))
    order = order[np.argsort(stamps[order])]
    if len(order) < 2:
        raise InputError("The risk-free series has fewer than two values.")
    dating = asof.read_stamps(stamps[order], np.zeros(len(order), dtype=np.int64), grid.calendar)
    known = asof.known_when(dating, grid.dating, grid.calendar)
    closes = asof.closes_of(grid.dating, dating, grid.calendar, audit)
    days, frequency, logs = dating.ends, dating.frequency, np.log1p(rates[order])
    gap = 365.25 / cal.PERIODS_PER_YEAR.get(frequency, 365.25 / np.diff(days).max())
    numbers = cal.period_numbers(days, frequency, grid.calendar)
    start = cal.period_ends(numbers[:1] - 1, frequency, grid.calendar)[0]
    slack = 5 if frequency == "daily" else 0
    growth = np.bincount(np.searchsorted(closes, known), logs, len(closes) + 1)[:-1]
    if gap > 1.5 * np.median(np.diff(grid.days)) and frequency != "daily":
        # A period's rate is unknown until the period ends, so the previous rate accrues meanwhile.
        ended = np.searchsorted(known, closes, "right")
        edges = np.concatenate([[start], known, [known[-1] + gap]])
        elapsed = np.clip((closes - edges[ended]) / np.maximum(np.diff(edges), 1)[ended], 0, 1)
        growth = growth + np.diff(np.append(0, logs)[ended] * elapsed, prepend=0)
    uncovered = (np.append(start, grid.cutoffs[:-1]) < start - slack) | (
        grid.days > days[-1] + slack
    )
    for position in np.flatnonzero(np.diff(days) > 1.5 * gap + 2 * slack):
        uncovered |= (grid.days > days[position]) & (grid.days < days[position + 1])
    if frequency == "daily":
        first, last = grid.days[grid.rebalance[[0, -1]]]
        sessions = cal.sessions_between(grid.calendar, first + 1, max(last, first + 1))
        absent = np.setdiff1d(sessions[sessions <= days[-1]], days)
        if len(absent) and not uncovered[grid.rebalance[0] + 1 : grid.rebalance[-1] + 1].any():
            audit.count("sessions with no risk-free return, taken as zero", len(absent))
            audit.warn(
                f"The risk-free series lacks {counted(len(absent), 'session')}, which earn "
                f"nothing: {listing(absent.astype('datetime64[D]'), 3)}.",
                topic="risk-free gaps",
            )
    return _checked(np.where(uncovered, np.nan, growth), grid)


def _checked(growth: Floats, grid: Grid) -> Floats:
    first, last = grid.rebalance[[0, -1]]
    needed = growth[first + 1 : last + 1]
    if np.isnan(needed).any():
        date = to_dates(grid.days)[first + 1 + np.isnan(needed).argmax()]
        raise InputError(
            f"The risk-free rate is missing for {date:%Y-%m-%d}. Give it for every date."
        )
    annual = _annual(growth, grid)
    if abs(annual) > 0.4:
        raise InputError(
            f"The risk-free rate compounds to {np.expm1(min(annual, 50)):.0%} a year. Give the "
            "return of each period, in the unit of the returns, not an annual rate. If it is in "
            f"percent, say so with {_REMEDY}. If it is right, subtract it from the returns "
            "yourself."
        )
    return np.nan_to_num(growth)


def _annual(growth: Floats, grid: Grid) -> float:
    """Annual log growth over the steps that have a rate. A streamed block lacks the others."""
    first, last = grid.rebalance[[0, -1]]
    needed = growth[first + 1 : last + 1]
    return float(
        needed.sum() * 365.25 / max(np.diff(grid.days[first : last + 1])[needed != 0].sum(), 1)
    )
