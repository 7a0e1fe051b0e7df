"""A tidy table placed on its grid: rows in (step, asset) order, one per cell."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.spans import ListingSpans
from alpha_plugin.reading.tidy import repeated_rows
from alpha_plugin.timing.days import day_numbers
from alpha_plugin.timing.grid import Grid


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
