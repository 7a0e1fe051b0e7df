"""Compute cross-sectional ranks and rank correlations.

Many rows are ranked at once. NumPy releases the GIL for large arrays, so threads can overlap.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from alpha_plugin.model.arrays import Bools, Floats, Ints, row_dots

DenseRanks = NDArray[np.integer]  # 1, 2, ... over a row's distinct values; 0 if missing

_ALL_BUT_SIGN = 2**63 - 1
_CELLS_AT_ONCE = 60_000


def rank_normalize(values: Floats) -> Floats:
    """-0.5 + rank / n among the non-missing values. Ties share their mean rank; missing is 0.

    Each row of a matrix is ranked by itself.
    """
    dense = _dense_ranks(np.atleast_2d(values))
    ranks, counts = _doubled_ranks(dense)
    table = (ranks + (counts + 1)) / (2 * np.maximum(counts, 1)) - 0.5
    table[:, 0] = 0
    return _look_up(table, dense).reshape(values.shape)


def _dense_ranks(values: Floats) -> DenseRanks:
    # Sorting integers is twice as fast as argsort. So each float is mapped to an integer with the
    # same ordering, and the integer's lowest bits are replaced by the value's position.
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
    # Values that differ only in the replaced bits may be out of order, so sort those rows again.
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        resorted = np.argsort(ordered[row], kind="stable")
        order[row], ordered[row] = order[row, resorted], ordered[row, resorted]
    steps, dense = np.ones(values.shape, np.int32), np.empty(values.shape, np.int32)
    steps[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    dense.reshape(-1)[order] = steps.cumsum(axis=1, out=steps)
    dense *= ~missing
    return dense


def _cells(dense: DenseRanks, width: int) -> Ints:
    return dense + width * np.arange(len(dense))[:, None]


def _doubled_ranks(dense: DenseRanks) -> tuple[Ints, Ints]:
    """Twice the centred average rank, by row and dense rank; and each row's number of values.

    The ranks come from counts, so any subset of a row is ranked without sorting again.
    """
    shape = (len(dense), int(dense.max(initial=0)) + 1)
    counts = np.bincount(_cells(dense, shape[1]).ravel(), minlength=shape[0] * shape[1])
    counts = counts.reshape(shape)
    counts[:, 0] = 0
    ranks = counts.cumsum(axis=1)
    totals = ranks[:, -1:].copy()
    ranks += ranks
    ranks -= counts
    ranks -= totals
    ranks[:, 0] = 0
    return ranks, totals


def _look_up(table: Floats, dense: DenseRanks) -> Floats:
    return table.take(_cells(dense, table.shape[1]), mode="clip")


def _centred_ranks(dense: DenseRanks) -> Floats:
    return _look_up(_doubled_ranks(dense)[0].astype(float), dense)


def doubled_ranks(values: Floats) -> Floats:
    """Twice each value's average rank in its row, less the row's mean; 0 if it is missing."""
    return _centred_ranks(_dense_ranks(values))


def rank_correlations(ranks: Floats, is_given: Bools, values: Floats) -> Floats:
    """Spearman's correlation of `values` with each row of `doubled_ranks`, where that is given."""
    dense = _dense_ranks(values[None])
    whole = _centred_ranks(dense)[0]
    products, squares = ranks @ whole, np.full(len(ranks), whole @ whole)
    if len(gappy := np.flatnonzero(~is_given.all(axis=1))):
        again = _centred_ranks(dense * is_given[gappy])
        products[gappy], squares[gappy] = row_dots(ranks[gappy], again), row_dots(again, again)
    scales = np.sqrt(row_dots(ranks, ranks) * squares)
    return np.asarray(products / np.where(scales > 0, scales, np.nan))


class RankedByDate:
    """Each date's values, sorted at most once, for Spearman correlations."""

    def __init__(self, dates: Sequence[Floats]) -> None:
        step = max(1, _CELLS_AT_ONCE // max([1, *map(len, dates)]))
        self._batches = [dates[first : first + step] for first in range(0, len(dates), step)]
        self._is_empty = [all(np.isnan(one).all() for one in batch) for batch in self._batches]
        self._sorted: dict[int, DenseRanks] = {}

    def correlate(self, others: Sequence["RankedByDate"]) -> Floats:
        """(dates, others) correlations over complete pairs; NaN where either side is constant."""
        with ThreadPoolExecutor(2) as pool:
            parts = pool.map(partial(self._correlate, others), range(len(self._batches)))
            return np.concatenate([np.empty((0, len(others))), *parts])

    def _correlate(self, others: Sequence["RankedByDate"], batch: int) -> Floats:
        result = np.full((len(self._batches[batch]), len(others)), np.nan)
        ranked: dict[bytes, Floats] = {}  # keyed by the missing pairs, which often repeat
        for column, other in enumerate(others):
            if self._is_empty[batch] or other._is_empty[batch]:
                continue
            ours, theirs = self._dense_ranks_of(batch), other._dense_ranks_of(batch)
            is_pair = np.minimum(ours, theirs) > 0
            if (gaps := is_pair.tobytes()) not in ranked:
                ranked[gaps] = _centred_ranks(ours * is_pair)
            left, right = ranked[gaps], _centred_ranks(theirs * is_pair)
            scales = np.sqrt(row_dots(left, left) * row_dots(right, right))
            np.divide(row_dots(left, right), scales, out=result[:, column], where=scales > 0)
        return result

    def _dense_ranks_of(self, batch: int) -> DenseRanks:
        if batch not in self._sorted:
            dates = self._batches[batch]
            padded = np.full((len(dates), max(map(len, dates))), np.nan)
            for row, values in zip(padded, dates, strict=True):
                row[: len(values)] = values
            self._sorted[batch] = _dense_ranks(padded).astype(np.min_scalar_type(padded.shape[1]))
        return self._sorted[batch]
