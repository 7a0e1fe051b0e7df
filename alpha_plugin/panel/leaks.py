"""Find columns that foretell later returns too well to have been known at the time."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.errors import counted
from alpha_plugin.model.arrays import Floats, Ints
from alpha_plugin.model.ranks import RankedByDate
from alpha_plugin.panel.panel import PanelData

# Real predictors have a mean rank correlation (IC) with the next return of about 0.1 at most.
_MAX_CREDIBLE_IC = 0.2
# A later return has a rank correlation of about 0.9 with that of the nearest of these horizons.
_HORIZONS = (1, 2, 3, 5, 8, 12, 21, 34, 63, 100, 160, 252)
_LABEL_IC, _MOST_YEARS = 0.6, 1.1
_DATES_SAMPLED, _LABEL_DATES, _ROWS_SAMPLED = 48, 8, 500
_Array = TypeVar("_Array", Floats, Ints)


class LeakCheck:
    """Compares columns with the returns that followed them, on a sample of dates and assets."""

    def __init__(self, panel: PanelData) -> None:
        self._panel = panel
        most = min(_MOST_YEARS * panel.periods_per_year, len(panel.steps) / 2)
        self._horizons = [one for one in _HORIZONS if one <= max(most, 1)]
        self._has_next = np.array([np.isfinite(one.next_returns).any() for one in panel.snapshots])
        self._later: dict[tuple[int, ...], list[RankedByDate]] = {}

    def warn(self, names: Sequence[str], by_date: Sequence[Floats], audit: Audit) -> None:
        """Warn of look-ahead. `by_date` holds each date's values, by asset and column."""
        dates = self._dates(by_date, _DATES_SAMPLED)
        if not dates:
            return
        snapshots = self._panel.snapshots
        following = RankedByDate([_thinned(snapshots[t].next_returns) for t in dates])
        ics = following.correlate(_ranked(by_date, dates))
        for name, own, label in zip(names, ics.T, self.labels(by_date), strict=True):
            if label is None and _least_size(own) > _MAX_CREDIBLE_IC:
                label = 1, float(np.nanmean(own))
            if label is not None:
                audit.warn(
                    f"{name} predicts {describe_horizon(label[0])} too well to have been known at "
                    f"the time: its mean rank correlation is {label[1]:.2f}. Check that it is "
                    "dated when it became known.",
                    topic=f"leak in {name}",
                    is_serious=True,
                )

    def labels(self, by_date: Sequence[Floats]) -> list[tuple[int, float] | None]:
        """For each column that is little else than a later return, its horizon and correlation."""
        dates = tuple(self._dates(by_date, _LABEL_DATES))
        if not dates:
            return [None] * by_date[0].shape[1]
        if dates not in self._later:
            self._later[dates] = [
                RankedByDate([self._returns(t, horizon) for t in dates])
                for horizon in self._horizons
            ]
        columns = _ranked(by_date, dates)
        ics = np.stack([one.correlate(columns) for one in self._later[dates]], axis=2)
        found: list[tuple[int, float] | None] = []
        for own in ics.swapaxes(0, 1):
            sizes = [_least_size(one) for one in own.T]
            best = int(np.argmax(sizes))
            label = self._horizons[best], float(np.nanmean(own[:, best])) if sizes[best] else 0.0
            found.append(label if sizes[best] > _LABEL_IC else None)
        return found

    def _dates(self, by_date: Sequence[Floats], count: int) -> list[int]:
        """Evenly spread dates that have values and a next return."""
        usable = [
            t for t in np.flatnonzero(self._has_next).tolist() if np.isfinite(by_date[t]).any()
        ]
        places = np.linspace(0, len(usable) - 1, min(len(usable), count), dtype=int)
        return [usable[place] for place in places]

    def _returns(self, t: int, horizon: int) -> Floats:
        panel = self._panel
        assets = _thinned(panel.snapshots[t].assets)
        if t + horizon >= len(panel.steps):
            return np.full(len(assets), np.nan)
        holding = panel.asset_returns.hold(assets, panel.steps[t], panel.steps[t + horizon])
        return np.where(holding.has_data, holding.earned, np.nan)


def describe_horizon(horizon: int) -> str:
    periods = counted(horizon, "period")
    return "the next return" if horizon == 1 else f"the return over the next {periods}"


def _thinned(rows: _Array) -> _Array:
    return rows[:: -(-len(rows) // _ROWS_SAMPLED)]


def _ranked(by_date: Sequence[Floats], dates: Sequence[int]) -> list[RankedByDate]:
    return list(
        map(RankedByDate, zip(*(_thinned(by_date[t]).T.copy() for t in dates), strict=True))
    )


def _least_size(ics: Floats) -> float:
    """The size of the mean less three standard errors, or 0 with too few dates."""
    ics = ics[~np.isnan(ics)]
    if len(ics) <= 3:
        return 0.0
    return max(float(abs(ics.mean()) - 3 * ics.std(ddof=1) / len(ics) ** 0.5), 0.0)
