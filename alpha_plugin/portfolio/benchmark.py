"""The weights of the benchmark that a long-only portfolio is measured against."""

from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel.panel import PanelData


def describe_benchmark(column: str | None) -> str:
    return "the universe, " + ("equally weighted" if column is None else f"weighted by {column}")


class Benchmark:
    """The universe, weighted equally or by a column. A missing size keeps its last known value."""

    def __init__(
        self, panel: PanelData, column: str | None, audit: Audit, earlier: "pd.Series[Any] | None"
    ) -> None:
        """`earlier` is what `last_sizes` gave for the block of dates before this one."""
        self._panel, self._column, self._audit = panel, column, audit
        self._earlier = pd.Series(dtype=float) if earlier is None else earlier
        self._sizes = self._earlier.reindex(panel.assets).to_numpy(float, copy=True)
        self._today = np.empty(0)

    def advance(self, t: int) -> None:
        """Take in the sizes of date `t`. Call it for every date, in order."""
        if self._column is not None:
            self._today = self._panel.columns.at(self._column, t)
            is_given = ~np.isnan(self._today)
            self._sizes[self._panel.snapshots[t].assets[is_given]] = self._today[is_given]

    def last_sizes(self) -> "pd.Series[Any]":
        known = pd.Series(self._sizes, self._panel.assets).dropna()
        earlier = self._earlier[~self._earlier.index.isin(known.index)]
        return pd.concat([earlier, known]) if len(earlier) else known

    def weights(self, t: int) -> Floats:
        assets, date = self._panel.snapshots[t].assets, f"{self._panel.dates[t]:%Y-%m-%d}"
        if self._column is None or len(assets) == 0:
            return np.ones(len(assets)) / max(len(assets), 1)
        is_unknown = np.isnan(self._sizes[assets])
        sizes = np.nan_to_num(self._sizes[assets], posinf=-1)
        if (sizes < 0).any() or not sizes.any():
            raise InputError(
                f"The benchmark's column {self._column!r} is negative, infinite or empty on "
                f"{date}. It must hold sizes, such as market values."
            )
        carried = np.count_nonzero(np.isnan(self._today) & ~is_unknown)
        self._audit.count("missing benchmark sizes set to the last known one", carried)
        self._audit.count("rows left out of the benchmark: no size yet", is_unknown.sum())
        if is_unknown.any():
            self._warn(
                f"The benchmark leaves out {listing(self._panel.assets[assets[is_unknown]])} on "
                f"{date}, for lack of any {self._column!r} so far. The table of losses counts all "
                "such rows.",
                "no benchmark size",
            )
        if np.isnan(self._today).all():
            self._warn(
                f"The benchmark's column {self._column!r} is empty on {date}, so the last known "
                "sizes are used.",
                "no benchmark sizes on a date",
            )
        return np.asarray(sizes / sizes.sum())

    def _warn(self, text: str, topic: str) -> None:
        if not self._audit.about(topic):
            self._audit.warn(text, topic)
