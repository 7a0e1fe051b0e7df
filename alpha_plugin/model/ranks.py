"""Cross-sectional ranks, and correlations of them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from alpha_plugin.model.arrays import Floats, Ints

_ALL_BUT_SIGN = 2**63 - 1


def rank_normalize(values: Floats) -> Floats:
    """-0.5 + rank / n among the non-missing values. Ties share their mean rank; missing is 0."""
    result = np.zeros(len(values))
    order, ordered = _sort(values)
    result[order] = _mean_ranks(ordered) / max(len(order), 1) - 0.5
    return result


def _sort(values: Floats) -> tuple[Ints, Floats]:
    """The positions of the non-missing values in ascending order, and those values."""
    # Integers sort twice as fast as argsort works. So each value's bits become an integer of the
    # same order, whose lowest bits give way to its position.
    bits, mask = np.asarray(values, np.float64).view(np.int64), (1 << len(values).bit_length()) - 1
    keys = bits >> 63
    keys &= _ALL_BUT_SIGN
    keys ^= bits
    keys &= ~mask
    keys |= np.arange(len(values))
    if (missing := np.isnan(values)).any():
        keys = keys.compress(~missing)
    keys.sort()
    order = keys & mask
    ordered = values[order]
    if (ordered[1:] < ordered[:-1]).any():  # some differ only in the bits that gave way
        order = order[np.argsort(ordered, kind="stable")]
        ordered = values[order]
    return order, ordered


def _mean_ranks(ordered: Floats) -> Floats:
    ranks = np.arange(1.0, len(ordered) + 1)
    if len(tied := np.flatnonzero(ordered[1:] == ordered[:-1])):  # each with the next
        firsts = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
        lengths = np.diff(firsts, append=len(tied))
        ranks[tied] = ranks[tied + 1] = np.repeat(tied[firsts] + 1 + lengths / 2, lengths)
    return ranks


class RankedByDate:
    """Each date's values, sorted at most once, for Spearman correlations."""

    def __init__(self, dates: Sequence[Floats]) -> None:
        self._dates = dates
        self._counts = [np.count_nonzero(one == one) for one in self._dates]
        self._places: dict[int, NDArray[np.int32]] = {}

    def correlate(self, others: Sequence["RankedByDate"]) -> Floats:
        """(dates, others) over the pairs that are complete; NaN where either side is constant."""
        result = np.full((len(self._dates), len(others)), np.nan)
        for t, count in enumerate(self._counts):
            ranked: dict[bytes, tuple[Ints, Floats]] = {}  # others often have the same gaps
            for column, other in enumerate(others):
                if min(count, other._counts[t]) < 2:
                    continue
                ours, theirs = self._places_at(t), other._places_at(t)
                is_pair = np.minimum(ours, theirs) > 0
                if (gaps := is_pair.tobytes()) not in ranked:
                    rows = np.flatnonzero(is_pair)
                    ranked[gaps] = rows, _centred_ranks(ours[rows])
                rows, left = ranked[gaps]
                right = _centred_ranks(theirs[rows])
                if scale := (left @ left) * (right @ right):
                    result[t, column] = left @ right / np.sqrt(scale)
        return result

    def _places_at(self, t: int) -> NDArray[np.int32]:
        """Each value's place among the date's distinct values, from 1. Missing is 0."""
        if t not in self._places:
            order, ordered = _sort(self._dates[t])
            self._places[t] = np.zeros(len(self._dates[t]), dtype=np.int32)
            self._places[t][order] = np.append(True, ordered[1:] != ordered[:-1]).cumsum()
        return self._places[t]


def _centred_ranks(places: NDArray[np.int32]) -> Floats:
    """Times two. Counting ranks any subset of a sorted date, with no second sort."""
    positions = places.astype(np.intp)
    counts = np.bincount(positions)
    ranks = counts.cumsum()
    ranks += ranks - counts - len(places)
    return np.asarray(ranks[positions], dtype=float)
