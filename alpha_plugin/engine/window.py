"""All that an estimator may know at one rebalance date."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from alpha_plugin.model.arrays import Floats, Ints, frozen
from alpha_plugin.model.period import CrossSection, Period, align, align_residuals
from alpha_plugin.model.risk import RiskModel, estimate_risk

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False, repr=False)
class Window:
    """T trailing periods, and today's N assets with their L characteristics.

    Nothing later than the close of `date` can be reached from here. Arrays are read-only.

    Attributes
    ----------
    date : Timestamp
    assets : (N,) Index
        The labels of today's universe.
    periods : (T,) tuple
        Oldest first, without those that could not be fitted. Each has `assets`, `x`, `returns`,
        `gram`, `gram_inverse`, `slopes`, `residuals` and `noise_variance`.
    period_ends : (T,) tuple of Timestamp
        The date on which each period's return ended.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> def mean_slopes(window):
    ...     return window.characteristics @ window.slopes.mean(axis=0)
    >>> ap.compute_signals(panel, mean_slopes, window=36)
    Signals(mean_slopes: 12 dates)
    """

    date: pd.Timestamp
    assets: "pd.Index[Any]"
    periods: tuple[Period, ...]
    period_ends: tuple[pd.Timestamp, ...]
    _today: CrossSection
    _group_ids: Ints | None = None
    _group_names: tuple[str, ...] = ()
    _frequency: str = "explicit"
    _length: int | None = None  # the periods asked for; None if the window expands
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def names(self) -> tuple[str, ...]:
        """(L,) the characteristics' names. The constant comes first."""
        return tuple(self._today.names)

    @property
    def characteristics(self) -> Floats:
        """(N, L) known at today's close."""
        return self._today.x

    @property
    def asset_ids(self) -> Ints:
        """(N,) the integers by which `periods` know today's assets."""
        return self._today.assets

    @cached_property
    def returns(self) -> Floats:
        """(T, N) past excess returns of today's assets, NaN when outside the universe."""
        rows = [period.returns for period in self.periods]
        return frozen(align(self.periods, rows, self.asset_ids))

    @cached_property
    def residuals(self) -> Floats:
        """(T, N) what each period's regression on the characteristics left of `returns`."""
        return frozen(align_residuals(self.periods, self.asset_ids))

    @cached_property
    def slopes(self) -> Floats:
        """(T, L) the coefficients of each period's regression."""
        return frozen(np.array([period.slopes for period in self.periods]))

    @cached_property
    def groups(self) -> "pd.Series[str] | None":
        """(N,) today's group of each asset, by label, or None if the panel has no groups."""
        if self._group_ids is None:
            return None
        return pd.Series(np.array(self._group_names, dtype=object)[self._group_ids], self.assets)

    @cached_property
    def risk(self) -> RiskModel:
        """The covariance of today's assets over the next period. It needs 12 periods.

        It has (N,) `variances` and `specific_variances`, `volatility(weights)`, and
        `efficient(forecast)`: the best weights that sum to zero, for a forecast linear in the
        characteristics.
        """
        return estimate_risk(self.periods, self.characteristics, self.residuals, self._group_ids)

    def __repr__(self) -> str:
        return (
            f"Window({self.date:%Y-%m-%d}, {len(self.periods)} periods, {len(self.assets)} assets)"
        )


def cross_section(window: Window) -> CrossSection:
    """Today's characteristics, with the factorization that estimators share."""
    return window._today


def is_monthly(window: Window) -> bool:
    return window._frequency == "monthly"


def schedule_of(window: Window) -> tuple[str, int | None]:
    """The rebalance frequency, and the window's length unless it expands."""
    return window._frequency, window._length


def shared(window: Window, key: Hashable, compute: Callable[[], _T]) -> _T:
    """Share work between estimators that differ only in ways that do not affect it."""
    if key not in window._memo:
        window._memo[key] = compute()
    return cast(_T, window._memo[key])
