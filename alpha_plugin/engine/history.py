"""One factor's results over all dates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.engine.factor import Gated
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel.data import PanelData, coded_index, row_index
from alpha_plugin.reading.identifiers import label_text

ROW_COLUMNS = ["alpha", "std_error", "degrees_of_freedom", "signal", "weight"]
GATE_COLUMNS = ["estimated", "passed", "by_chance"]


@dataclass(frozen=True, eq=False)
class SignalHistory:
    rows: pd.DataFrame  # ROW_COLUMNS by (date, asset), for the dates that were fitted
    gates: pd.DataFrame  # GATE_COLUMNS and any readings, by date; by_chance is NaN without a test
    causes: dict[pd.Timestamp, str]  # why a date has no signal or no position

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> "SignalHistory":
        causes = {date: cause for date, cause in self.causes.items() if first <= date <= last}
        return SignalHistory(self.rows.loc[first:last], self.gates.loc[first:last], causes)

    def outline(self) -> "SignalHistory":
        """The history without its rows."""
        index = row_index(pd.DatetimeIndex([]), pd.Index([], dtype=object), [])
        return SignalHistory(
            pd.DataFrame(index=index, columns=ROW_COLUMNS, dtype=float), self.gates, self.causes
        )


def join_histories(histories: Sequence[SignalHistory]) -> SignalHistory:
    """Histories of consecutive dates, end to end."""
    causes = {date: cause for history in histories for date, cause in history.causes.items()}
    histories = [history for history in histories if len(history.gates)] or histories[:1]
    gates = pd.concat([history.gates for history in histories])
    indexes: list[Any] = [history.rows.index for history in histories]
    labels = pd.Index(np.concatenate([index.levels[1] for index in indexes])).unique()
    labels = labels[label_text(labels).argsort()]
    dates = np.concatenate(
        [gates.index.get_indexer(one.levels[0])[one.codes[0]] for one in indexes]
    )
    assets = np.concatenate([labels.get_indexer(one.levels[1])[one.codes[1]] for one in indexes])
    index = coded_index(gates.index, dates, labels, assets)
    values = np.concatenate([history.rows.to_numpy().T for history in histories], axis=1)
    return SignalHistory(pd.DataFrame(values.T, index, ROW_COLUMNS, copy=False), gates, causes)


class SignalHistoryBuilder:
    """Collects a history date by date. Dates are positions in the panel."""

    def __init__(self) -> None:
        self._dates: list[int] = []
        self._columns: dict[str, list[Floats]] = {name: [] for name in ROW_COLUMNS}
        self._gates: list[dict[str, float]] = []
        self._causes: dict[int, str] = {}

    def add(self, t: int, gated: Gated, weights: Floats, cause: str | None) -> None:
        estimate = gated.estimate
        std_error = np.nan if estimate.std_error is None else estimate.std_error
        row = (estimate.alpha, std_error, estimate.degrees_of_freedom, gated.signal, weights)
        for column, values in zip(self._columns.values(), row, strict=True):
            column.append(np.full(len(weights), values, dtype=float))
        missing = int(np.count_nonzero(np.isnan(gated.signal)))
        passed = int(np.count_nonzero(gated.signal)) - missing
        self._dates.append(t)
        counts = (len(weights) - missing, passed, gated.by_chance)
        self._gates.append({**dict(zip(GATE_COLUMNS, counts, strict=True)), **gated.readings})
        if cause:
            self.explain(t, cause)

    def explain(self, t: int, cause: str) -> None:
        self._causes[t] = cause

    def build(self, panel: PanelData, others: Iterable[SignalHistory] = ()) -> SignalHistory:
        """It shares its index with any of `others`, of the same panel, that has the same dates."""
        dates, assets = panel.dates[self._dates], [panel.snapshots[t].assets for t in self._dates]
        same = [one.rows.index for one in others if one.gates.index.equals(dates)]
        index = same[0] if same else row_index(dates, panel.assets, assets)
        # Each column's pieces are let go before the next is joined.
        columns = {
            name: np.concatenate([np.empty(0), *self._columns.pop(name)]) for name in ROW_COLUMNS
        }
        return SignalHistory(
            pd.DataFrame(columns, index, copy=False),
            pd.DataFrame(self._gates, dates, None if self._gates else GATE_COLUMNS, dtype=float),
            dict(zip(panel.dates[list(self._causes)], self._causes.values(), strict=True)),
        )
