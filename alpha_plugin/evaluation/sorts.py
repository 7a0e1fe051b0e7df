"""Sort the assets into bins by a signal on each date, and average the bins' next returns."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import InputError, require_count
from alpha_plugin.evaluation.attribution import column_by_date
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.factor_data import SIGN_BUCKETS, quantile_of
from alpha_plugin.evaluation.statistics import mean_test
from alpha_plugin.model.arrays import Bools, Floats, Ints

SPREAD = "high-low"
THIRDS = [1, 2, 3]


def sorts(
    evaluation: Evaluation,
    name: str,
    bins: int = 5,
    weight: Any = None,
    within: Any = None,
    breakpoints: Any = None,
) -> pd.DataFrame:
    """See `Report.sorts`."""
    require_count("bins", bins, 2)
    dates, traded = evaluation.dates_of(name), evaluation.results.in_memory
    by_sign, outcomes = traded.signal_data(name).by_sign, traded.outcomes
    labels: list[Any] = [*SIGN_BUCKETS] if by_sign else list(range(1, bins + 1))
    weights_at, splits_at, marks_at = (
        None if column is None else column_by_date(traded, column)
        for column in (weight, within, breakpoints)
    )
    shape = (1 if within is None else len(THIRDS), len(dates), len(labels))
    returns, names = np.full((2, *shape), np.nan)
    for period, t in enumerate(traded.dates.get_indexer(dates).tolist()):
        signal, earned = traded.targets[name].signal[t], outcomes.earned[outcomes.at(t)]
        if not traded.targets[name].has_signal[t]:
            continue
        weights = _checked(weights_at, t, len(signal), "weight", "not be negative or infinite")
        marks = _checked(marks_at, t, len(signal), "breakpoints", "be 1 or 0", is_flag=True) > 0
        for part, rows in _parts(signal, splits_at(t) if splits_at else None, marks):
            if not by_sign and not marks[rows].any():
                continue
            values, held = signal[rows], weights[rows]
            codes = np.sign(values).astype(int) + 1 if by_sign else _bin(values, bins, marks[rows])
            total, gain, count = (
                np.bincount(codes, summed, len(labels))
                for summed in (held, held * earned[rows], held > 0)
            )
            returns[part, period] = gain / np.where(total > 0, total, np.nan)
            names[part, period] = np.where(total > 0, count, np.nan)
    per_year = evaluation.panel.periods_per_year
    ends = _ends_by_sign(traded.targets[name].signal) if by_sign else (0, -1)
    tables = [_summarise(*one, labels, ends, per_year) for one in zip(returns, names, strict=True)]
    if within is None:
        return tables[0]
    return pd.concat(tables, keys=THIRDS, names=[within if isinstance(within, str) else "third"])


def _ends_by_sign(signal: list[Floats]) -> tuple[int, int]:
    """The bins of the spread. The zeros stand in for a sign that the signal never has."""
    has_short, has_long = (any((sign * one > 0).any() for one in signal) for sign in (-1, 1))
    return (1, 2) if not has_short else (0, 2) if has_long else (0, 1)


def _checked(
    at: Callable[[int], Floats] | None,
    t: int,
    size: int,
    argument: str,
    rule: str,
    *,
    is_flag: bool = False,
) -> Floats:
    """A column on one date, with 0 for a blank. It is all ones if none was given."""
    if at is None:
        return np.ones(size)
    values = np.where(np.isnan(values := at(t)), 0, values)
    is_wrong = ~np.isin(values, (0, 1)) if is_flag else (values < 0) | np.isinf(values)
    if is_wrong.any():
        raise InputError(f"The values of {argument}= must {rule}; one is {values[is_wrong][0]:g}.")
    return values


def _parts(signal: Floats, splits: Floats | None, marks: Bools) -> Iterator[tuple[int, Ints]]:
    """The assets that have a signal, all together or in thirds by `splits`."""
    if splits is None:
        yield 0, np.flatnonzero(~np.isnan(signal))
        return
    rows = np.flatnonzero(~np.isnan(signal) & ~np.isnan(splits))
    if marks[rows].any():
        thirds = _bin(splits[rows], len(THIRDS), marks[rows])
        yield from ((part, rows[thirds == part]) for part in range(len(THIRDS)))


def _bin(values: Floats, count: int, marks: Bools) -> Ints:
    """Each value's bin, from 0. The quantiles of the marked values are the edges."""
    if marks.all():
        return quantile_of(values, count)
    marked = values[marks]
    try:
        edges = np.asarray(pd.qcut(marked, count, labels=False, retbins=True)[1], float)[1:-1]
    except ValueError:  # tied edges, so each bin ends at its largest marked value
        bins = quantile_of(marked, count)
        edges = np.array([marked[bins <= one].max(initial=-np.inf) for one in range(count - 1)])
    return np.searchsorted(edges, values)


def _summarise(
    returns: Floats, names: Floats, labels: list[Any], ends: tuple[int, int], per_year: float
) -> pd.DataFrame:
    """A row per bin, from its returns and numbers of names by date."""
    low, high = ends
    returns = np.column_stack([returns, returns[:, high] - returns[:, low]])
    names = np.column_stack([names, names[:, high] + names[:, low]])
    tests = [mean_test(one) for one in returns.T]
    columns = {
        "annual_return": [test.mean * per_year for test in tests],
        "t": [test.t for test in tests],
        "names": pd.DataFrame(names).mean().to_numpy(),
    }
    return pd.DataFrame(columns, pd.Index([*labels, SPREAD], name="bin"))
