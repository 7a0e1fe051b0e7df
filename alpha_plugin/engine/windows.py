"""Cut trailing windows from a panel. Factors and risk models get theirs here, and nowhere else.

The window at date t holds the periods that have ended by t, each with the characteristics that
were known at its start, and the characteristics of t. Nothing later can be reached from it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.engine.estimator import Window
from alpha_plugin.errors import FitError
from alpha_plugin.model.cross_section import CrossSection, Period
from alpha_plugin.panel.panel import PanelData, Snapshot
from alpha_plugin.timing.sessions import to_dates


class WindowBuilder:
    """Ask for dates in order. Each period is regressed once, and dropped when it is too old.

    A date is its position in the panel, and a period is the position of the date that ends it.
    """

    def __init__(
        self, panel: PanelData, longest: int | None, past: Sequence[Snapshot] = ()
    ) -> None:
        """`longest` is None if a window expands. `past` has the dates before a block's first."""
        self._panel, self._longest, self._first = panel, longest, -len(past)
        self._snapshots = dict(enumerate([*past, *panel.snapshots], self._first))
        grid = panel.grid
        earlier = grid.rebalance[grid.rebalance < panel.steps[0]][self._first :] if past else []
        steps = np.append(earlier, panel.steps).astype(np.int64)
        self._dates = dict(enumerate(to_dates(grid.days[steps]), self._first))
        self._periods: dict[int, Period | str] = {}
        self._latest: tuple[int, CrossSection, pd.Index[Any]] | None = None

    def period(self, t: int) -> Period | str:
        """The regression of the period that ends on date `t`, or why it has none."""
        if t not in self._periods:
            try:
                returns = self._snapshots[t - 1].next_returns
                self._periods[t] = self._cross_section(t - 1).regress(returns)
            except FitError as error:
                self._periods[t] = str(error)
            while self._longest and (oldest := next(iter(self._periods))) <= t - self._longest:
                del self._periods[oldest]
        return self._periods[t]

    def window(self, t: int, length: int | None) -> Window:
        """The usable periods among the last `length`, or among all if it is None."""
        first = self._first if length is None else max(t - length, self._first)
        every = ((self._dates[s], self.period(s)) for s in range(first + 1, t + 1))
        usable = {end: period for end, period in every if isinstance(period, Period)}
        panel, today = self._panel, self._cross_section(t)
        if self._latest is not None and self._latest[1].assets is today.assets:
            labels = self._latest[2]
        else:
            labels = panel.assets[today.assets]
        self._latest = t, today, labels
        return Window(
            self._dates[t],
            labels,
            tuple(usable.values()),
            tuple(usable),
            panel.frequency,
            length,
            today,
            self._snapshots[t].groups,
            panel.groups,
        )

    def _cross_section(self, t: int) -> CrossSection:
        """A date's window and the regression of its next returns share one factorization."""
        if self._latest is not None and self._latest[0] == t:
            return self._latest[1]
        snapshot = self._snapshots[t]
        return CrossSection(
            snapshot.assets, snapshot.x, self._panel.characteristics, snapshot.is_missing
        )
