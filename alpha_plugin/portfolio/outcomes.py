"""The forward return of each row of a panel, in flat arrays sorted by date and asset."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.asset_returns import Holding, Kept
from alpha_plugin.panel.panel import PanelData, Snapshot, coded_index
from alpha_plugin.reading.lookup import rows_on_grid
from alpha_plugin.timing.sessions import to_dates


class NextClose(NamedTuple):
    """What is known of one date's universe at the next signal's close."""

    day: int
    since_signal: Holding
    since_fill: Floats


class Traits(NamedTuple):
    """The characteristics and groups of assets that are outside the universe."""

    x: Floats
    groups: Ints  # -1 if unknown

    @classmethod
    def unknown(cls, count: int, width: int) -> "Traits":
        """Each has the constant, and the middle rank of all else."""
        return cls(np.tile(np.eye(1, width), (count, 1)), np.full(count, -1))

    @classmethod
    def last_in(cls, snapshots: Sequence[Snapshot], assets: Ints, width: int) -> "Traits":
        """Those that each asset had in the latest of the snapshots that holds it."""
        traits, wanted = cls.unknown(len(assets), width), np.flatnonzero(assets >= 0)
        for snapshot in reversed(snapshots):
            if len(wanted) == 0:
                break
            is_found = np.isin(assets[wanted], snapshot.assets)
            found, wanted = wanted[is_found], wanted[~is_found]
            rows = np.searchsorted(snapshot.assets, assets[found])
            traits.x[found] = snapshot.x[rows]
            if snapshot.groups is not None:
                traits.groups[found] = snapshot.groups[rows]
        return traits


class Outcomes:
    """Positions are entered `lag` sessions after each rebalance date and held until the next."""

    def __init__(self, panel: PanelData, lag: int = 0, past: Sequence[Snapshot] = ()) -> None:
        """`past` has the dates before a block's first, which its risk model needs."""
        self.panel, self.past = panel, past
        grid, snapshots = panel.grid, panel.snapshots
        if lag and grid.frequency != "daily":
            raise InputError(
                f"A lag counts sessions, so it needs daily data; this is {grid.frequency}."
            )
        sessions = np.flatnonzero(grid.is_session)
        entries = np.searchsorted(sessions, np.append(panel.steps, panel.following)) + lag
        self._entries: Ints = sessions[entries[entries < len(sessions)]]
        if (
            grid.trailing_steps
            and len(self._entries) > 1
            and self._entries[-1] == len(grid.days) - 1
        ):
            # A table of next returns that stops in mid-period has none for that period's end.
            everyone, last = np.arange(len(panel.assets)), int(self._entries[-1])
            is_long = last - self._entries[-2] > 1
            if is_long and not panel.asset_returns.hold(everyone, last - 1, last).has_data.any():
                self._entries = self._entries[:-1]
        sizes = [len(snapshot.assets) for snapshot in snapshots]
        self.offsets: Ints = np.cumsum([0, *sizes])
        self.assets: Ints = np.concatenate([snapshot.assets for snapshot in snapshots])
        self.earned: Floats = np.full(len(self.assets), np.nan)
        self.has_data: Bools = np.zeros(len(self.assets), dtype=bool)
        self.is_known: Bools = np.zeros(len(snapshots), dtype=bool)  # by date: is the result in?
        for t, period in self._periods(1):
            holding = panel.asset_returns.hold(*period)
            if holding.has_data.any():
                self.is_known[t] = True
                self.earned[self.at(t)], self.has_data[self.at(t)] = (
                    holding.earned,
                    holding.has_data,
                )

    def at(self, t: int) -> slice:
        return slice(self.offsets[t], self.offsets[t + 1])

    @property
    def date_codes(self) -> Ints:
        """The position of each row's date. Making it on demand costs less than keeping it."""
        return np.repeat(np.arange(len(self.is_known)), np.diff(self.offsets))

    def periods_per_year(self, t: int) -> float:
        """As known on date `t`, so that later dates cannot move its weights."""
        return self.panel.grid.periods_per_year_by(int(self.panel.steps[t]))

    def risk_free(self, t: int) -> float:
        """The risk-free return that was subtracted from the returns of period `t`."""
        rates = self.panel.asset_returns.risk_free
        if rates is None or not self.is_known[t]:
            return 0.0
        return float(np.expm1(rates[self._entries[t] + 1 : self._entries[t + 1] + 1].sum()))

    def fill_step(self, t: int) -> int | None:
        return int(self._entries[t]) if t < len(self._entries) else None

    def earned_by(self, t: int, assets: Ints, kept: Kept) -> Floats:
        """The returns of period `t` for any assets, of which some cannot be closed."""
        if not self.is_known[t]:
            return np.zeros(len(assets))
        start, stop = self._entries[t : t + 2]
        return np.nan_to_num(self.panel.asset_returns.hold(assets, start, stop, kept).earned)

    def last_known(self, t: int, depth: int, assets: Ints) -> Traits:
        """The traits that assets last had in the universe, within `depth` dates before `t`."""
        snapshots = [*self.past, *self.panel.snapshots[:t]][-depth:]
        return Traits.last_in(snapshots, assets, len(self.panel.characteristics))

    def until_fill(
        self, t: int, assets: Ints, kept: Kept | None = None
    ) -> tuple[int, Floats] | None:
        """The day of date `t`'s fill and the assets' returns until then, if the data reaches it."""
        if t >= len(self._entries):
            return None
        returns, fill = np.zeros(len(assets)), int(self._entries[t])
        if (is_known := assets >= 0).any():
            hold = self.panel.asset_returns.hold
            returns[is_known] = hold(assets[is_known], self.panel.steps[t], fill, kept).seen
        return int(self.panel.grid.days[fill]), returns

    def by_date(self, by_row: Floats) -> list[Floats]:
        return np.split(by_row, self.offsets[1:-1])

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        """The first day of each finished holding period."""
        return to_dates(self.panel.grid.days[self._entries[: len(self.ends)]])

    @cached_property
    def ends(self) -> pd.DatetimeIndex:
        """The last day of each finished holding period."""
        return to_dates(self.panel.grid.days[self._entries[1 : len(self.is_known) + 1]])

    def index(self, rows: Ints | Bools | slice) -> pd.MultiIndex:
        """The (date, asset) of some rows."""
        panel = self.panel
        return coded_index(panel.dates, self.date_codes[rows], panel.assets, self.assets[rows])

    def rows_of(self, what: str, frame: pd.DataFrame, published: Ints | None, audit: Audit) -> Ints:
        """For each panel row, the latest row of `frame` since the previous rebalance, or -1."""
        panel, steps = self.panel, self.panel.steps[self.date_codes]
        return rows_on_grid(
            what, frame, published, panel.assets, panel.grid, steps, self.assets, audit
        )

    def later_returns(self, horizon: int, dates: Bools) -> list[Floats]:
        """On `dates`, the return of the `horizon`-th period ahead, NaN once an asset is gone."""
        if horizon == 1:
            return self.by_date(self.earned)
        returns = self.by_date(np.broadcast_to(np.nan, self.assets.shape))
        for t, period in self._periods(horizon):
            if dates[t]:
                returns[t] = self.panel.asset_returns.earned(*period)
        return returns

    def next_close(self, t: int, assets: Ints, kept: Kept | None = None) -> NextClose | None:
        steps = np.append(self.panel.steps, self.panel.following)
        if t + 1 >= len(steps):
            return None
        hold = self.panel.asset_returns.hold
        start, stop = steps[t : t + 2]
        whole = hold(assets, start, stop, kept)
        fill = self._entries[t] if t < len(self._entries) else stop
        since_fill = whole.seen * (fill == start)
        if start < fill < stop:
            since_fill = hold(assets, fill, stop).seen
        return NextClose(int(self.panel.grid.days[stop]), whole, since_fill)

    def find(self, date_codes: Ints, asset_codes: Ints) -> Ints:
        """The row of each (date, asset), or -1."""
        width = len(self.panel.assets)
        keys, wanted = self.date_codes * width + self.assets, date_codes * width + asset_codes
        start = int(np.searchsorted(keys, wanted[:1]).sum())
        if np.array_equal(keys[start : start + len(wanted)], wanted):  # the panel's own signals
            rows = np.arange(start, start + len(wanted))
        else:
            rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where((keys[rows] == wanted) & (date_codes >= 0) & (asset_codes >= 0), rows, -1)

    def _periods(self, horizon: int) -> Iterator[tuple[int, tuple[Ints, int, int]]]:
        """Each date's assets, with the first and last steps of the `horizon`-th period ahead."""
        for t in range(min(len(self._entries) - horizon, len(self.is_known))):
            start, stop = self._entries[t + horizon - 1 : t + horizon + 1]
            yield t, (self.panel.snapshots[t].assets, start, stop)
