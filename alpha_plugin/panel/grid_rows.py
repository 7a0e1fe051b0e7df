"""Place a table's rows on the grid of dates, and store their values asset by asset.

A step is a position on the grid. A slot is the position of an (asset, step) in a flat array.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from alpha_plugin.audit import Audit
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.reading.options import require_memory
from alpha_plugin.reading.tidy import repeated_rows
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers

_MIN_LONG_WINDOW = 4  # steps
_MAX_CACHED_CELLS = 4_000_000


class ListingSpans:
    """Each asset gets one slot per step from its first row to its last, in one flat array."""

    def __init__(self, steps: Ints, assets: Ints, n_assets: int) -> None:
        """`steps` must ascend."""
        self.first = np.zeros(n_assets, dtype=np.int64)
        self.last = np.full(n_assets, -1)
        self.first[assets[::-1]] = steps[::-1]
        self.last[assets] = steps
        lengths = self.last - self.first + 1
        self.size = int(lengths.sum())
        task = f"Storing {n_assets:,} assets from their first dates to their last"
        require_memory(32 * self.size, task, "Look for stray dates, or use --stream.")
        self._slot_of_step_zero = np.cumsum(lengths) - lengths - self.first

    def slots(self, steps: Ints, assets: Ints) -> Ints:
        return np.asarray(self._slot_of_step_zero[assets] + steps)

    def owners(self) -> tuple[Ints, Ints]:
        """The step and the asset of every slot."""
        assets = np.repeat(np.arange(len(self.first)), self.last - self.first + 1)
        return np.arange(self.size) - self._slot_of_step_zero[assets], assets

    def spread(self, slots: Ints, values: Floats) -> Floats:
        flat = np.full(self.size, np.nan)
        flat[slots] = values
        return flat

    def window(self, flat: Floats, assets: Ints, first: int, last: int) -> Floats:
        """A new (last - first + 1, len(assets)) array, NaN where an asset is not listed."""
        length, starts = last - first + 1, self._slot_of_step_zero[assets] + first
        born, gone = self.first[assets] - first, self.last[assets] - first
        is_whole = (born <= 0) & (gone >= length - 1)
        if length < _MIN_LONG_WINDOW or not is_whole.any():
            return _gather(flat, starts, born, gone, np.arange(length)[:, None])
        # Copying an asset's consecutive slots in one piece is faster than indexing each slot.
        runs = sliding_window_view(flat, length)[np.where(is_whole, starts, 0)]
        rest = np.flatnonzero(~is_whole)[:, None]
        runs[rest[:, 0]] = _gather(flat, starts[rest], born[rest], gone[rest], np.arange(length))
        return runs.T.copy()


class WindowCache:
    """Cut the windows of successive dates, which mostly overlap, from one cached dense block."""

    def __init__(self, spans: ListingSpans, flat: Callable[[], Floats]) -> None:
        """`flat` returns the values by slot. It is not called until a window is requested."""
        self._spans, self._flat = spans, flat
        self._first, self._ends = 0, range(0)
        self._values, self._columns = np.empty((0, 0)), np.arange(0)

    def window(self, assets: Ints, first: int, last: int) -> Floats:
        """As `ListingSpans.window`, for assets that are listed at `last`."""
        if first < self._first or last not in self._ends:
            ends = range(last, 2 * last - first + 1)
            is_listed = (self._spans.first <= ends[-1]) & (self._spans.last >= last)
            if len(ends) < _MIN_LONG_WINDOW or 2 * len(ends) * is_listed.sum() > _MAX_CACHED_CELLS:
                return self._spans.window(self._flat(), assets, first, last)
            self._first, self._ends, self._columns = first, ends, np.cumsum(is_listed) - 1
            self._values = self._spans.window(
                self._flat(), np.flatnonzero(is_listed), first, ends[-1]
            )
        rows = self._values[first - self._first : last - self._first + 1]
        return rows.take(self._columns[assets], axis=1)


def _gather(flat: Floats, starts: Ints, born: Ints, gone: Ints, offsets: Ints) -> Floats:
    values = flat.take(starts + offsets, mode="clip")
    np.copyto(values, np.nan, where=(offsets < born) | (offsets > gone))
    return values


class GridRows:
    """`rows` are positions in `frame`; `steps` and `codes` are those rows' dates and assets."""

    def __init__(
        self, frame: pd.DataFrame, kept: Bools, grid: Grid, used: Sequence[Hashable], audit: Audit
    ) -> None:
        self.frame = frame
        self.grid = grid
        rows = np.flatnonzero(kept)
        steps = grid.steps_of(day_numbers(frame["date"])[rows])
        last = grid.rebalance[-1]
        if grid.schedule != "explicit":
            audit.count("rows in an unfinished last period", ((steps < 0) | (steps > last)).sum())
        if (steps < 0).any():
            rows, steps = rows[steps >= 0], steps[steps >= 0]
        codes = frame["asset"].cat.codes.to_numpy()[rows]
        is_present = np.bincount(codes, minlength=len(frame["asset"].cat.categories)) > 0
        self.assets: pd.Index[Any] = frame["asset"].cat.categories[is_present].rename("asset")
        codes = (np.cumsum(is_present) - 1)[codes]
        keys = steps * len(self.assets) + codes
        order = np.argsort(keys, kind="stable")
        rows, keys = rows[order], keys[order]
        if (repeats := repeated_rows(frame, rows, keys, used, audit)).any():
            rows, order = rows[~repeats], order[~repeats]
        self.rows: Ints = rows
        self.steps: Ints = steps[order]
        self.codes: Ints = codes[order]
        self.spans = ListingSpans(self.steps, self.codes, len(self.assets))

    def at(self, step: int) -> slice:
        return slice(*np.searchsorted(self.steps, [step, step + 1]))

    def spread(self, values: Floats) -> Floats:
        """Values in the frame's order, laid out by slot."""
        return self.spans.spread(self.slots, values[self.rows])

    @cached_property
    def slots(self) -> Ints:
        return self.spans.slots(self.steps, self.codes)
