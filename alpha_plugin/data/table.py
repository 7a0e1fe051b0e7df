"""A tidy table placed on its grid: rows in (step, asset) order, one per cell."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.data.audit import Audit
from alpha_plugin.data.grid import Grid
from alpha_plugin.data.lives import Lives
from alpha_plugin.data.numbers import parse_numbers
from alpha_plugin.data.tidy import day_numbers, describe_row
from alpha_plugin.errors import InputError, counted
from alpha_plugin.model.arrays import Bools, Floats, Ints


class Table:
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
        rows, steps = rows[steps >= 0], steps[steps >= 0]
        codes = frame["asset"].cat.codes.to_numpy()[rows]
        is_present = np.bincount(codes, minlength=len(frame["asset"].cat.categories)) > 0
        self.assets: pd.Index[Any] = frame["asset"].cat.categories[is_present].rename("asset")
        codes = (np.cumsum(is_present) - 1)[codes]
        keys = steps * len(self.assets) + codes
        order = np.argsort(keys, kind="stable")
        order = order[~repeated_rows(frame, rows[order], keys[order], used, audit)]
        self.rows: Ints = rows[order]
        self.steps: Ints = steps[order]
        self.codes: Ints = codes[order]
        self.lives = Lives(self.steps, self.codes, len(self.assets))

    def at(self, step: int) -> slice:
        return slice(*np.searchsorted(self.steps, [step, step + 1]))

    def spread(self, values: Floats) -> Floats:
        """Values in the frame's order, laid out by slot."""
        return self.lives.spread(self.slots, values[self.rows])

    @cached_property
    def slots(self) -> Ints:
        return self.lives.slots(self.steps, self.codes)


def numbers_in(
    frame: pd.DataFrame, column: Hashable, audit: Audit, *, letter_codes: bool = False
) -> Floats:
    """A column of a tidy frame as finite floats or NaN. Do not write to the result."""
    if str(column) in audit.damaged_columns and frame[column].dtype.kind not in "fiu":
        raise InputError(audit.damaged_columns[str(column)])
    values = parse_numbers(
        frame[column], lambda row: describe_row(frame, row), audit, letter_codes=letter_codes
    )
    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(
            f"Column {column!r} has {counted(int(infinite.sum()), 'infinite value')}, the first "
            f"for {describe_row(frame, int(infinite.argmax()))}. Correct them, or make them "
            "missing."
        )
    return values


def repeated_rows(
    frame: pd.DataFrame, rows: Ints, keys: Ints, used: Sequence[Hashable], audit: Audit
) -> Bools:
    """Mark the rows that repeat the one before; refuse two that disagree. `keys` must ascend."""
    repeats = np.append(False, keys[1:] == keys[:-1])[: len(keys)]
    if repeats.any():
        later, earlier = rows[repeats], rows[np.flatnonzero(repeats) - 1]
        for column in used:
            codes = pd.factorize(frame[column].iloc[np.append(earlier, later)])[0].reshape(2, -1)
            conflicts = np.flatnonzero(codes[0] != codes[1])
            if len(conflicts):
                first, second = earlier[conflicts[0]], later[conflicts[0]]
                raise InputError(
                    f"Conflicting duplicate rows for {describe_row(frame, second)}: {column!r} is "
                    f"{frame[column].iloc[first]} in one and {frame[column].iloc[second]} in the "
                    f"other ({len(conflicts):,} such pairs). Keep one row per asset and period."
                )
        audit.count("duplicate rows", repeats.sum())
    return repeats
