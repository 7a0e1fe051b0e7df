"""Cross-sectional ranks, and correlations of them.

Many rows are ranked at once. NumPy lets go of the interpreter for arrays of that size, so a second
thread can work meanwhile.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from alpha_plugin.model.arrays import Floats, Ints, row_dots

Places = NDArray[np.integer]  # among a row's distinct values, from 1; missing is 0

_ALL_BUT_SIGN = 2**63 - 1
_CELLS_AT_ONCE = 60_000


def rank_normalize(values: Floats) -> Floats:
    """-0.5 + rank / n among the non-missing values. Ties share their mean rank; missing is 0.

    Each row of a matrix is ranked by itself.
    """
    places = _places(np.atleast_2d(values))
    ranks, counts = _doubled_ranks(places)
    table = (ranks + (counts + 1)) / (2 * np.maximum(counts, 1)) - 0.5
    table[:, 0] = 0
    return _look_up(table, places).reshape(values.shape)


def _places(values: Floats) -> Places:
    # Integers sort twice as fast as argsort works. So each value's bits become an integer of the
    # same order, whose lowest bits give way to its position.
    values = np.ascontiguousarray(values, np.float64)
    size, bits, missing = values.shape[1], values.view(np.int64), np.isnan(values)
    order, mask = bits >> 63, (1 << size.bit_length()) - 1
    order &= _ALL_BUT_SIGN
    order ^= bits
    order[missing] = _ALL_BUT_SIGN
    order &= ~mask
    order |= np.arange(size)
    order.sort()
    order &= mask
    order += size * np.arange(len(values))[:, None]
    ordered = values.take(order, mode="clip")
    # Some values may differ only in the bits that gave way.
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        mended = np.argsort(ordered[row], kind="stable")
        order[row], ordered[row] = order[row, mended], ordered[row, mended]
    steps, places = np.ones(values.shape, np.int32), np.empty(values.shape, np.int32)
    steps[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    places.reshape(-1)[order] = steps.cumsum(axis=1, out=steps)
    places *= ~missing
    return places


def _cells(places: Places, width: int) -> Ints:
    return places + width * np.arange(len(places))[:, None]


def _doubled_ranks(places: Places) -> tuple[Ints, Ints]:
    """By row and place, twice the mean rank less its mean; and each row's number of values.

    Counting ranks any subset of a row, with no second sort.
    """
    shape = (len(places), int(places.max(initial=0)) + 1)
    counts = np.bincount(_cells(places, shape[1]).ravel(), minlength=shape[0] * shape[1])
    counts = counts.reshape(shape)
    counts[:, 0] = 0
    ranks = counts.cumsum(axis=1)
    totals = ranks[:, -1:].copy()
    ranks += ranks
    ranks -= counts
    ranks -= totals
    ranks[:, 0] = 0
    return ranks, totals


def _look_up(table: Floats, places: Places) -> Floats:
    return table.take(_cells(places, table.shape[1]), mode="clip")


def _centred_ranks(places: Places) -> Floats:
    return _look_up(_doubled_ranks(places)[0].astype(float), places)


class RankedByDate:
    """Each date's values, sorted at most once, for Spearman correlations."""

    def __init__(self, dates: Sequence[Floats]) -> None:
        step = max(1, _CELLS_AT_ONCE // max([1, *map(len, dates)]))
        self._batches = [dates[first : first + step] for first in range(0, len(dates), step)]
        self._is_empty = [all(np.isnan(one).all() for one in batch) for batch in self._batches]
        self._sorted: dict[int, Places] = {}

    def correlate(self, others: Sequence["RankedByDate"]) -> Floats:
        """(dates, others) over the pairs that are complete; NaN where either side is constant."""
        with ThreadPoolExecutor(2) as pool:
            parts = pool.map(partial(self._correlate, others), range(len(self._batches)))
            return np.concatenate([np.empty((0, len(others))), *parts])

    def _correlate(self, others: Sequence["RankedByDate"], batch: int) -> Floats:
        result = np.full((len(self._batches[batch]), len(others)), np.nan)
        ranked: dict[bytes, Floats] = {}  # others often have the same gaps
        for column, other in enumerate(others):
            if self._is_empty[batch] or other._is_empty[batch]:
                continue
            ours, theirs = self._places_of(batch), other._places_of(batch)
            is_pair = np.minimum(ours, theirs) > 0
            if (gaps := is_pair.tobytes()) not in ranked:
                ranked[gaps] = _centred_ranks(ours * is_pair)
            left, right = ranked[gaps], _centred_ranks(theirs * is_pair)
            scales = np.sqrt(row_dots(left, left) * row_dots(right, right))
            np.divide(row_dots(left, right), scales, out=result[:, column], where=scales > 0)
        return result

    def _places_of(self, batch: int) -> Places:
        if batch not in self._sorted:
            dates = self._batches[batch]
            padded = np.full((len(dates), max(map(len, dates))), np.nan)
            for row, values in zip(padded, dates, strict=True):
                row[: len(values)] = values
            self._sorted[batch] = _places(padded).astype(np.min_scalar_type(padded.shape[1]))
        return self._sorted[batch]
