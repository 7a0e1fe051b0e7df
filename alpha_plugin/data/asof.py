"""Look up a second table's rows as they were known on given days."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.data.audit import Audit
from alpha_plugin.data.grid import Grid
from alpha_plugin.data.sessions import known_days
from alpha_plugin.data.table import numbers_in, repeated_rows
from alpha_plugin.data.tidy import asset_codes, asset_numbers, day_numbers
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Floats, Ints


class AsOf:
    """A tidy table, searchable by asset and by the day on which each row became known."""

    def __init__(
        self, frame: pd.DataFrame, labels: "pd.Index[Any]", audit: Audit, known: Ints | None = None
    ) -> None:
        self.frame = frame
        self._audit = audit
        codes, days = asset_codes(frame, labels), day_numbers(frame["date"])
        if (codes < 0).all():
            raise InputError(
                f"The two tables share no asset: one has {listing(labels, 3)} and the other "
                f"{listing(frame['asset'].cat.categories, 3)}. Use the same labels in both."
            )
        if known is None:
            known, _ = known_days(days, asset_numbers(frame))
        rows = np.flatnonzero(codes >= 0)
        rows = rows[np.argsort(_keys(codes, days)[rows], kind="stable")]
        values = list(frame.columns.drop(["date", "asset"]))
        same_row = _keys(codes, days)[rows] * 2**20 + (known - days)[rows]
        rows = rows[~repeated_rows(frame, rows, same_row, values, audit)]
        # The sort is stable, so of two rows known on one day the later-dated wins.
        self._rows = rows[np.argsort(_keys(codes, known)[rows], kind="stable")]
        self._keys = _keys(codes, known)[self._rows]

    def rows(self, assets: Ints, after: Ints, until: Ints) -> Ints:
        """The latest row of each asset that became known in (after, until], or -1."""
        found = np.searchsorted(self._keys, _keys(assets, until), "right") - 1
        fresh = (found >= 0) & (self._keys[found] > _keys(assets, after))
        return np.where(fresh, self._rows[found], -1)

    def rows_in_period(self, grid: Grid, steps: Ints, assets: Ints) -> Ints:
        """The latest row since the rebalance date before each step. None is carried further."""
        previous = np.append(0, grid.rebalance)[np.searchsorted(grid.rebalance, steps)]
        return self.rows(assets, grid.cutoffs[previous], grid.cutoffs[steps])

    def numbers(self, column: Hashable, rows: Ints) -> Floats:
        return np.append(numbers_in(self.frame, column, self._audit), np.nan)[rows]


def _keys(assets: Ints, days: Ints) -> Ints:
    return assets * 2**18 + np.clip(days + 2**17, 0, 2**18 - 1)
