"""Hedge a library of signals at every rebalance date, on a trailing window.

The model of a date is fitted before the period that starts on it joins the window, so its weights
use nothing later than its close.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alpha_plugin.model import screen as model
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.screen import Columns


@dataclass(frozen=True)
class LibraryPlan:
    size: int  # the library's signals, which are the first columns
    window: int
    n_factors: int


class Hedges(NamedTuple):
    """One date's portfolios. Weights are by asset and signal, and 0 where it is not scored."""

    columns: Columns
    n_columns: int  # in the model, which is 0 if the date has none
    is_scored: Bools
    # The raw weights, the hedged ones, and those hedged against twice as many factors.
    weights: Floats


class _Period(NamedTuple):
    gram_or_z: Floats  # whichever is smaller, since the window keeps one for each period
    slopes: Floats
    varies: Bools


class _Trail:
    """The last periods' regressions, with their running sums."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.periods: deque[_Period | None] = deque()
        self.gram_sum: Floats = np.zeros(())
        self.times_varied: Ints = np.zeros((), dtype=np.int64)

    def add(self, columns: Columns, returns: Floats | None) -> None:
        period, (z, varies, *_) = None, columns
        if returns is not None:
            gram = model.ridge_gram(z, varies)
            slopes = model.ridge_slopes(z, gram, returns)
            period = _Period(z if len(z) < len(gram) else gram, slopes, varies)
            self.gram_sum, self.times_varied = self.gram_sum + gram, self.times_varied + varies
        self.periods.append(period)
        if len(self.periods) > self.length and (oldest := self.periods.popleft()):
            kept, _, varies = oldest
            self.gram_sum -= kept if len(kept) == len(varies) else model.ridge_gram(kept, varies)
            self.times_varied -= varies


def hedge_library(
    dates: Iterable[tuple[Columns, Floats | None]], plan: LibraryPlan
) -> Iterator[Hedges]:
    """`dates` has each date's columns, and their next returns as the next close shows them."""
    trail = _Trail(plan.window)
    for columns, next_returns in dates:
        yield _hedges(columns, trail, plan)
        trail.add(columns, next_returns)


def _hedges(columns: Columns, trail: _Trail, plan: LibraryPlan) -> Hedges:
    z, is_in = columns.z, np.zeros(len(columns.varies), dtype=bool)
    if len(trail.periods) == plan.window:
        is_in = model.columns_in_model(columns.varies, trail.times_varied, plan.window)
    is_scored, weights = is_in[: plan.size], np.zeros((3, len(z), plan.size))
    if is_scored.any():
        slopes = np.array([period.slopes for period in trail.periods if period])
        loadings = model.loadings(
            z, trail.gram_sum / len(slopes), slopes, is_in, 2 * plan.n_factors
        )
        weights[0] = raw = model.raw_weights(z[:, : plan.size], is_scored)
        weights[1] = model.hedge(raw, loadings[:, : plan.n_factors])
        weights[2] = model.hedge(raw, loadings)
    return Hedges(columns, int(np.count_nonzero(is_in)), is_scored, weights)
