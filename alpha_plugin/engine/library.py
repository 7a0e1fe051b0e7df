"""Hedge a library of signals at every rebalance date, on a trailing window."""

from collections import deque
from typing import NamedTuple

import numpy as np

from alpha_plugin.model import screen as model
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.screen import Columns


class Hedges(NamedTuple):
    """One date's portfolios. Weights are by asset and signal, and 0 where it is not scored."""

    n_columns: int  # in the model, which is 0 if the date has none
    is_scored: Bools
    # The raw weights, the hedged ones, and those hedged against twice as many factors.
    weights: Floats


class Regression(NamedTuple):
    """One period's returns on the columns that were known at its start."""

    columns: Columns
    gram: Floats
    slopes: Floats


def regress(columns: Columns, returns: Floats) -> Regression:
    gram = model.ridge_gram(columns.z, columns.varies)
    return Regression(columns, gram, model.ridge_slopes(columns.z, gram, returns))


class _Period(NamedTuple):
    gram_or_z: Floats  # whichever is smaller, since the window keeps one for each period
    slopes: Floats
    varies: Bools


class LibraryWindow:
    """The last `length` periods' regressions. The library is the first `size` of the columns."""

    def __init__(self, size: int, length: int, n_factors: int) -> None:
        self._size, self._length, self._n_factors = size, length, n_factors
        self._periods: deque[_Period | None] = deque()
        self._gram_sum: Floats = np.zeros(())
        self._times_varied: Ints = np.zeros((), dtype=np.int64)

    def step(self, columns: Columns, following: Regression | None) -> Hedges:
        """Hedge one date's columns. Only then does the period that starts on it join the window."""
        hedges = self._hedge(columns)
        self._add(following)
        return hedges

    def _hedge(self, columns: Columns) -> Hedges:
        z, is_in = columns.z, np.zeros(len(columns.varies), dtype=bool)
        if len(self._periods) == self._length:
            is_in = model.columns_in_model(columns.varies, self._times_varied, self._length)
        n_columns, is_scored = int(np.count_nonzero(is_in)), is_in[: self._size]
        if not is_scored.any():
            return Hedges(n_columns, is_scored, np.zeros((3, len(z), self._size)))
        slopes = np.array([period.slopes for period in self._periods if period])
        gram, n_factors = self._gram_sum / len(slopes), self._n_factors
        loadings = model.loadings(z, gram, slopes, is_in, 2 * n_factors)
        raw = model.raw_weights(z[:, : self._size], is_scored)
        hedged = model.hedge(raw, loadings[:, :n_factors]), model.hedge(raw, loadings)
        return Hedges(n_columns, is_scored, np.array([raw, *hedged]))

    def _add(self, regression: Regression | None) -> None:
        period = None
        if regression is not None:
            (z, varies, *_), gram, slopes = regression
            period = _Period(z if len(z) < len(gram) else gram, slopes, varies)
            self._gram_sum, self._times_varied = self._gram_sum + gram, self._times_varied + varies
        self._periods.append(period)
        if len(self._periods) > self._length and (oldest := self._periods.popleft()):
            kept, _, varies = oldest
            self._gram_sum -= kept if len(kept) == len(varies) else model.ridge_gram(kept, varies)
            self._times_varied -= varies
