"""Find columns that foretell later returns too well to have been known at the time."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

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


class Leak(NamedTuple):
    horizon: int
    ic: float
    is_label: bool  # the column is little else than the return over that horizon

    @property
    def later_return(self) -> str:
        periods = counted(self.horizon, "period")
        return "the next return" if self.horizon == 1 else f"the return over the next {periods}"

    def warn(self, name: str, audit: Audit) -> None:
        audit.warn(
            f"{name} predicts {self.later_return} too well to have been known at the time: its "
            f"mean rank correlation is {self.ic:.2f}. Check that it is dated when it became known.",
            topic=f"leak in {name}",
            is_serious=True,
        )


class LeakCheck:
    """Compares columns with the returns that followed them, on a sample of dates and assets."""

    def __init__(self, panel: PanelData) -> None:
        self._panel = panel
        most = min(_MOST_YEARS * panel.periods_per_year, len(panel.steps) / 2)
        self._horizons = [one for one in _HORIZONS if one <= max(most, 1)]
        self._with_next = [
            t for t, one in enumerate(panel.snapshots) if np.isfinite(one.next_returns).any()
        ]
        self._later: dict[tuple[int, ...], list[RankedByDate]] = {}

    def find(self, by_date: Sequence[Floats]) -> dict[int, Leak]:
        """The leaks by column, in order. `by_date` holds each date's values by asset and column."""
        usable = [t for t in self._with_next if np.isfinite(by_date[t]).any()]
        if not usable:
            return {}
        dates, snapshots = _spread(usable, _DATES_SAMPLED), self._panel.snapshots
        following = RankedByDate([_thinned(snapshots[t].next_returns) for t in dates])
        found = {
            column: Leak(1, float(np.nanmean(ics)), is_label=False)
            for column, ics in enumerate(following.correlate(_ranked(by_date, dates)).T)
            if _least_size(ics) > _MAX_CREDIBLE_IC
        }
        return dict(sorted((found | self._labels(by_date, _spread(usable, _LABEL_DATES))).items()))

    def _labels(self, by_date: Sequence[Floats], dates: tuple[int, ...]) -> dict[int, Leak]:
        if dates not in self._later:
            self._later[dates] = [
                RankedByDate([self._returns(t, horizon) for t in dates])
                for horizon in self._horizons
            ]
        columns, found = _ranked(by_date, dates), {}
        ics = np.stack([one.correlate(columns) for one in self._later[dates]], axis=2)
        for column, own in enumerate(ics.swapaxes(0, 1)):
            sizes = [_least_size(one) for one in own.T]
            if sizes[best := int(np.argmax(sizes))] > _LABEL_IC:
                ic = float(np.nanmean(own[:, best]))
                found[column] = Leak(self._horizons[best], ic, is_label=True)
        return found

    def _returns(self, t: int, horizon: int) -> Floats:
        panel = self._panel
        assets = _thinned(panel.snapshots[t].assets)
        if t + horizon >= len(panel.steps):
            return np.full(len(assets), np.nan)
        return panel.asset_returns.earned(assets, panel.steps[t], panel.steps[t + horizon])


def _spread(dates: Sequence[int], count: int) -> tuple[int, ...]:
    places = np.linspace(0, len(dates) - 1, min(len(dates), count), dtype=int)
    return tuple(dates[place] for place in places)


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
