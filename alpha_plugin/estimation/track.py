"""One factor's results over all dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alpha_plugin.data.panel import Panel, row_index
from alpha_plugin.estimation.factor import Gated
from alpha_plugin.model.arrays import Floats

ROW_COLUMNS = ["alpha", "std_error", "degrees_of_freedom", "signal", "weight"]
GATE_COLUMNS = ["estimated", "passed", "by_chance"]


@dataclass(frozen=True, eq=False)
class Track:
    rows: pd.DataFrame  # ROW_COLUMNS by (date, asset), for the dates that were fitted
    gates: pd.DataFrame  # GATE_COLUMNS by date; by_chance is NaN without a test
    causes: dict[pd.Timestamp, str]  # why a date has no signal or no position


class TrackBuilder:
    """Collects a track date by date. Dates are positions in the panel."""

    def __init__(self) -> None:
        self._dates: list[int] = []
        self._rows: list[Floats] = []
        self._gates: list[tuple[int, int, float]] = []
        self._causes: dict[int, str] = {}

    def add(self, t: int, gated: Gated, weights: Floats, cause: str | None) -> None:
        estimate = gated.estimate
        rows = np.empty((len(ROW_COLUMNS), len(weights)))
        rows[0], rows[1] = (
            estimate.alpha,
            np.nan if estimate.std_error is None else estimate.std_error,
        )
        rows[2], rows[3], rows[4] = estimate.degrees_of_freedom, gated.signal, weights
        missing = int(np.count_nonzero(np.isnan(gated.signal)))
        passed = int(np.count_nonzero(gated.signal)) - missing
        self._dates.append(t)
        self._rows.append(rows)
        self._gates.append((len(weights) - missing, passed, gated.by_chance))
        if cause:
            self.explain(t, cause)

    def explain(self, t: int, cause: str) -> None:
        self._causes[t] = cause

    def build(self, panel: Panel) -> Track:
        dates = panel.dates[self._dates]
        index = row_index(dates, panel.assets, [panel._sections[t].assets for t in self._dates])
        values = np.concatenate([np.empty((len(ROW_COLUMNS), 0)), *self._rows], axis=1)
        self._rows.clear()
        return Track(
            pd.DataFrame(values.T, index, ROW_COLUMNS, copy=False),
            pd.DataFrame(self._gates, dates, GATE_COLUMNS, dtype=float),
            dict(zip(panel.dates[list(self._causes)], self._causes.values(), strict=True)),
        )
