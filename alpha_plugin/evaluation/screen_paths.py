"""Follow the raw and hedged portfolios of a library through a block of dates.

The result is a few numbers for each date and signal, so blocks can be joined whatever their size.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.engine.factor import NOTHING_LEFT, untested
from alpha_plugin.engine.library import Hedges, LibraryWindow, Regression, regress
from alpha_plugin.engine.signal_set import WARMING_UP, SignalHistoryBuilder, SignalSet
from alpha_plugin.model import screen as model
from alpha_plugin.model.arrays import Bools, Floats, Ints, one_blas_thread
from alpha_plugin.model.ranks import rank_correlations
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.progress import Progress
from alpha_plugin.timing.sessions import Stamps

RAW, HEDGED, HEDGED_TWICE = range(3)  # the kinds of portfolio, as in `Hedges.weights`
_DATES_AHEAD = 3


@dataclass(frozen=True)
class ScreenSpec:
    names: tuple[str, ...]  # of the library's signals
    window: int
    n_factors: int
    group_neutral: bool
    level: float
    horizon: int  # that of the verdicts
    horizons: tuple[int, ...]  # that one and those of the decay, in order

    @property
    def look_back(self) -> int:
        """The number of earlier dates that a block needs."""
        return self.window + max(self.horizons)


class Returns(NamedTuple):
    """Each date's next returns by asset, or None if they are not in yet."""

    earned: list[Floats | None]  # what a holder received
    marked: list[Floats | None]  # what the next close showed, on which the model is fitted
    ends: list[pd.Timestamp | None]

    @classmethod
    def of(cls, outcomes: Outcomes) -> "Returns":
        found, ends = cls([], [], []), list(outcomes.ends)
        for t, is_known in enumerate(outcomes.is_known):
            close = outcomes.next_close(t, outcomes.panel.snapshots[t].assets) if is_known else None
            # A stock that resumes trading later has earned a return that no close shows yet.
            is_seen = close is not None and close.since_signal.seen.any()
            found.earned.append(outcomes.earned[outcomes.at(t)] if is_known else None)
            found.marked.append(close.since_signal.marked if close and is_seen else None)
            found.ends.append(ends[t] if is_known else None)
        return found

    def between(self, first: int, stop: int) -> "Returns":
        return Returns(self.earned[first:stop], self.marked[first:stop], self.ends[first:stop])


class _Date(NamedTuple):
    """What can be computed for one date without any other."""

    columns: model.Columns
    following: Regression | None  # of the period that starts on it
    ics: Floats | None


@dataclass(frozen=True, eq=False)
class LibraryBlock:
    """Some consecutive dates of a library. Those before `start` are only looked back on."""

    panel: PanelData
    signals: Sequence[Floats] | None  # by row; with None, the characteristics are the library
    returns: Returns
    start: int

    def dates(self, spec: ScreenSpec) -> Iterator[_Date]:
        """The columns are the library, and then the panel's other characteristics."""
        panel, size = self.panel, len(spec.names)
        others = [n for n, name in enumerate(panel.characteristics) if n and name not in spec.names]
        offsets = np.cumsum([0, *(len(one.assets) for one in panel.snapshots)])

        def prepare(t: int) -> _Date:
            snapshot, rows = panel.snapshots[t], slice(offsets[t], offsets[t + 1])
            if self.signals is None:
                values = panel.given_values(t).T
            else:
                values = np.array([*(one[rows] for one in self.signals), *snapshot.given.T[others]])
            columns = model.rank_columns(values, snapshot.groups if spec.group_neutral else None)
            earned, marked, ics = self.returns.earned[t], self.returns.marked[t], None
            if earned is not None and t >= max(self.start, spec.window):
                ics = rank_correlations(columns.ranks[:size], columns.is_given[:size], earned)
            return _Date(columns, None if marked is None else regress(columns, marked), ics)

        # The next few dates are prepared on a second thread, while this one fits the model.
        with ThreadPoolExecutor(1) as pool:
            ahead = deque[Future[_Date]]()
            for t in range(len(panel.snapshots)):
                ahead.append(pool.submit(prepare, t))
                if len(ahead) > _DATES_AHEAD:
                    yield ahead.popleft().result()
            yield from (one.result() for one in ahead)


@dataclass(frozen=True, eq=False)
class Paths:
    """What a screen records. The first axis is the signal date, and the last is the signal."""

    ends: Stamps  # of the next period, if it is known
    n_columns: Ints
    has_values: Bools
    varies: Bools
    ic: Floats  # this and the rest are NaN unless the signal is scored and has a next return
    coverage: Floats
    turnover: Floats  # by horizon too
    returns: Floats  # by horizon and kind too

    @classmethod
    def join(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(
            *(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls))
        )


class _Held(NamedTuple):
    """The mean of some dates' weights, on the last one's assets."""

    assets: Ints
    weights: Floats  # by kind, asset and signal
    is_held: Bools  # by signal: it was scored on all of those dates


def _hold(block: LibraryBlock, spec: ScreenSpec) -> Iterator[tuple[_Date, Hedges, list[_Held]]]:
    """Each date with its hedges, and what is held at each horizon."""
    panel, size = block.panel, len(spec.names)
    engine = LibraryWindow(size, spec.window, spec.n_factors)
    # Running sums over all the panel's assets, since one may leave the universe and return.
    # Only the verdicts' horizon needs the portfolios with twice the factors.
    kinds = {h: 3 if h == spec.horizon else 2 for h in spec.horizons}
    sums = {h: np.zeros((kinds[h], len(panel.assets), size)) for h in spec.horizons if h > 1}
    recent: deque[tuple[Ints | slice, Floats]] = deque(maxlen=max(spec.horizons) + 1)
    streak = np.zeros(size, dtype=np.int64)
    for snapshot, date in zip(panel.snapshots, block.dates(spec), strict=True):
        hedges = engine.step(date.columns, date.following)
        rows = slice(None) if len(snapshot.assets) == len(panel.assets) else snapshot.assets
        recent.append((rows, hedges.weights))
        streak, held = (streak + 1) * hedges.is_scored, []
        for h in spec.horizons:
            weights = hedges.weights[: kinds[h]]
            if h > 1:
                sums[h][:, rows] += weights
                if len(recent) > h:
                    sums[h][:, recent[-h - 1][0]] -= recent[-h - 1][1][: kinds[h]]
                weights = sums[h][:, rows] * (1 / h)
            held.append(_Held(snapshot.assets, weights, streak >= h))
        yield date, hedges, held


def follow(block: LibraryBlock, spec: ScreenSpec, progress: Progress = iter) -> Paths:
    n_dates, size, n_horizons = len(block.panel.dates), len(spec.names), len(spec.horizons)
    paths = Paths(
        ends=pd.DatetimeIndex(block.returns.ends).to_numpy("datetime64[ns]"),
        n_columns=np.zeros(n_dates, dtype=np.int64),
        has_values=np.zeros((n_dates, size), dtype=bool),
        varies=np.zeros((n_dates, size), dtype=bool),
        ic=np.full((n_dates, size), np.nan),
        coverage=np.full((n_dates, size), np.nan),
        turnover=np.full((n_dates, n_horizons, size), np.nan),
        returns=np.full((n_dates, n_horizons, 3, size), np.nan),
    )
    before: list[_Held] = []
    with one_blas_thread():
        for t, (date, hedges, held) in zip(
            progress(range(n_dates)), _hold(block, spec), strict=True
        ):
            is_given, earned = date.columns.is_given[:size], block.returns.earned[t]
            paths.n_columns[t], paths.varies[t] = hedges.n_columns, date.columns.varies[:size]
            paths.has_values[t] = is_given.any(axis=1)
            if earned is not None and date.ics is not None and hedges.is_scored.any():
                is_scored = hedges.is_scored
                paths.ic[t, is_scored] = date.ics[is_scored]
                paths.coverage[t, is_scored] = is_given.mean(axis=1)[is_scored]
                for n, now in enumerate(held):
                    returns = np.where(now.is_held, earned @ now.weights, np.nan)
                    paths.returns[t, n, : len(returns)] = returns
                    if before:
                        paths.turnover[t, n] = _turnover(before[n], now)
            before = [] if earned is None else held
    return Paths(*(getattr(paths, one.name)[block.start :] for one in fields(Paths)))


def _turnover(before: _Held, now: _Held) -> Floats:
    """The sum of absolute changes in each signal's hedged weights, with the assets that left."""
    old, new = before.weights[HEDGED], now.weights[HEDGED]
    if before.assets is now.assets:
        changes = new - old
    else:
        assets = np.union1d(before.assets, now.assets)
        changes = np.zeros((len(assets), new.shape[1]))
        changes[np.searchsorted(assets, now.assets)] = new
        changes[np.searchsorted(assets, before.assets)] -= old
    return np.where(before.is_held & now.is_held, np.abs(changes, out=changes).sum(axis=0), np.nan)


def hedged_signals(
    block: LibraryBlock, spec: ScreenSpec, progress: Progress = iter, *, names: Sequence[str]
) -> SignalSet:
    """The hedged weights of some signals at the screen's horizon, at a gross exposure of 1."""
    panel, histories = block.panel, {name: SignalHistoryBuilder() for name in names}
    dates = zip(progress(range(len(panel.dates))), _hold(block, spec), strict=True)
    with one_blas_thread():
        for t, (*_, held) in dates:
            now = held[spec.horizons.index(spec.horizon)]
            for name, history in histories.items() if t >= block.start else ():
                column = spec.names.index(name)
                if not now.is_held[column]:
                    history.explain(t, WARMING_UP if t < spec.window else "it is not scored")
                    continue
                weights = model.scaled_hedge(*now.weights[[RAW, HEDGED], :, column])
                cause = NOTHING_LEFT if weights is None else None
                weights = np.zeros(len(now.assets)) if weights is None else weights
                history.add(t, untested(weights), weights, cause)
    return SignalSet({name: one.build(panel) for name, one in histories.items()}, {}, {})
