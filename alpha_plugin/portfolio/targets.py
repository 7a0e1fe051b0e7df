"""Place each signal's values and weights on the rows of a panel, date by date."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from alpha_plugin.engine.signal_set import SignalHistory
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.reading.identifiers import match_labels


@dataclass(frozen=True, eq=False)
class Targets:
    signal: list[Floats]  # by date and asset, NaN where there is none; not to be written to
    weight: list[Floats]
    has_signal: Bools  # by date
    is_sparse: bool  # gated, or mostly zero

    def since(self, first: int) -> "Targets":
        """The same targets, with no signal before the date at position `first`."""

        def blanked(dates: list[Floats], fill: float) -> list[Floats]:
            return [np.broadcast_to(fill, one.shape) for one in dates[:first]] + dates[first:]

        has_signal = self.has_signal & (np.arange(len(self.has_signal)) >= first)
        return Targets(
            blanked(self.signal, np.nan), blanked(self.weight, 0.0), has_signal, self.is_sparse
        )


def place_targets(histories: Mapping[str, SignalHistory], outcomes: Outcomes) -> dict[str, Targets]:
    targets, index, rows = {}, pd.Index([]), np.arange(0)
    for name, history in histories.items():
        if history.rows.index is not index:
            index, rows = history.rows.index, _find_rows(name, history, outcomes)
        targets[name] = _placed(history, rows, outcomes)
    return targets


def _find_rows(name: str, history: SignalHistory, outcomes: Outcomes) -> Ints:
    panel, index = outcomes.panel, history.rows.index
    dates, assets = index.levels  # type: ignore[attr-defined]
    date_codes, asset_codes = index.codes  # type: ignore[attr-defined]
    positions = panel.assets.get_indexer(assets)
    if (positions < 0).any() or assets.dtype != panel.assets.dtype:
        positions = match_labels(panel.assets, assets)
    rows = outcomes.find(panel.dates.get_indexer(dates)[date_codes], positions[asset_codes])
    if (rows < 0).any():
        date, asset = index[int((rows < 0).argmax())]
        raise InputError(
            f"Signal {name!r} has {(rows < 0).sum():,} rows that the panel lacks, the first for "
            f"asset {str(asset)!r} on {date:%Y-%m-%d}. Evaluate it on the panel it was computed on."
        )
    return rows


def _placed(history: SignalHistory, rows: Ints, outcomes: Outcomes) -> Targets:
    signal, weight = (history.rows[column].to_numpy(float) for column in ("signal", "weight"))
    mostly_zero = 2 * np.count_nonzero(signal == 0) > np.count_nonzero(~np.isnan(signal))
    return Targets(
        _by_date(signal, np.nan, rows, outcomes),
        _by_date(weight, 0.0, rows, outcomes),
        np.asarray(outcomes.panel.dates.isin(history.gates.index)),
        is_sparse=bool(mostly_zero or history.gates["by_chance"].notna().any()),
    )


def _by_date(values: Floats, fill: float, rows: Ints, outcomes: Outcomes) -> list[Floats]:
    """A date that has all of its rows, in order, shares the memory of `values`."""
    if (rows[1:] < rows[:-1]).any():
        order = np.argsort(rows)
        rows, values = rows[order], values[order]
    blank, dates = frozen(np.full(len(outcomes.panel.assets), fill)), []
    bounds = pairwise(np.searchsorted(rows, outcomes.offsets))
    for (start, stop), (first, last) in zip(pairwise(outcomes.offsets), bounds, strict=True):
        today = values[first:last] if last - first == stop - start else blank[: stop - start]
        if 0 < last - first < stop - start:
            today = today.copy()
            today[rows[first:last] - start] = values[first:last]
        dates.append(today)
    return dates
