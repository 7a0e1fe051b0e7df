"""The table's own numbers on a panel's rows: what costs, benchmarks and orders may name."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Floats, Ints
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.reading import columns as names

VOLUME_SESSIONS = 21


@dataclass(frozen=True, eq=False)
class TableColumns:
    series: "dict[Hashable, pd.Series[Any]]"
    rows: Sequence[Ints]  # by date, the positions in `series` of the universe
    value_traded: Sequence[Floats] | None  # by date, if a daily table has closes and volumes
    last_closes: "pd.Series[float] | None"  # unadjusted, by label, named by their date

    def at(self, name: str, t: int) -> Floats:
        column = self.series[names.require(self.series, name)]
        return np.asarray(column.iloc[self.rows[t]].to_numpy(float, na_value=np.nan))

    def volume_at(self, name: str, t: int) -> Floats:
        """Daily value traded. A column named like a count of shares is never taken for it."""
        if names.fold(names.require(self.series, name)) not in (*names.VOLUMES, "vol"):
            return self.at(name, t)
        if self.value_traded is None:
            raise InputError(
                f"Column {name!r} is named like a number of shares, and the table has no daily "
                "closes to value them. Give the daily value traded, under a name such as 'traded'."
            )
        return self.value_traded[t]

    def since(self, first: int) -> "TableColumns":
        traded = None if self.value_traded is None else self.value_traded[first:]
        return TableColumns(self.series, self.rows[first:], traded, self.last_closes)


NO_COLUMNS = TableColumns({}, (), None, None)


def keep_columns(
    placed: GridRows, steps: Ints, rows: Sequence[Ints], adjusted: Hashable | None
) -> TableColumns:
    """`rows` are each step's universe in the table. `adjusted` is the column of prices, if any."""
    frame = placed.frame
    series = {
        name: one for name, one in frame.items() if one.dtype.kind in "fiu" and name != "asset"
    }
    close, volume = names.usual(series, names.CLOSES), names.usual(series, (*names.VOLUMES, "vol"))
    traded = None
    if placed.grid.frequency == "daily" and close is not None and volume is not None:
        values = (series[close].abs() * series[volume]).to_numpy(float, na_value=np.nan)
        traded = _trailing_means(placed, placed.spread(values), steps, rows)
    unadjusted = names.usual(
        [name for name in series if name != adjusted or names.fold(name) in names.CRSP_PRICES],
        ("closeunadj", *names.CLOSES),
    )
    closes = None if unadjusted is None else _last_closes(frame, series[unadjusted])
    sizes = [len(one) for one in rows]
    if 2 * sum(sizes) < len(frame):  # a copy of a few rows lets the table go
        kept = np.concatenate(rows)
        series = {name: one.iloc[kept].reset_index(drop=True) for name, one in series.items()}
        rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return TableColumns(series, rows, traded, closes)


def _trailing_means(
    placed: GridRows, flat: Floats, steps: Ints, rows: Sequence[Ints]
) -> list[Floats]:
    codes = np.full(len(placed.frame), -1)
    codes[placed.rows] = placed.codes
    means = []
    for step, today in zip(steps.tolist(), rows, strict=True):
        window = placed.spans.window(flat, codes[today], step - VOLUME_SESSIONS + 1, step)
        counts = (~np.isnan(window)).sum(axis=0)
        means.append(np.nansum(window, axis=0) / np.where(counts > 0, counts, np.nan))
    return means


def _last_closes(frame: pd.DataFrame, closes: "pd.Series[Any]") -> "pd.Series[float] | None":
    date = frame["date"][closes.notna()].max()
    if pd.isna(date):
        return None
    last = frame["date"] == date
    prices = pd.Series(
        closes[last].to_numpy(float, na_value=np.nan), frame["asset"][last].tolist(), name=date
    )
    return prices[~prices.index.duplicated()].abs()
