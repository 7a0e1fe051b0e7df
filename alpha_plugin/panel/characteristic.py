"""Define derived characteristics, and compute them from past data alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from alpha_plugin.errors import InputError, PluginError, require_count
from alpha_plugin.model.arrays import Floats, Ints, frozen
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.grid_rows import WindowCache


@dataclass(frozen=True)
class Characteristic:
    """A characteristic computed at each rebalance date from what is known at its close.

    Parameters
    ----------
    name : str
        The characteristic's name in the panel.
    compute : function of a History
        Returns (N,) values, one per asset in that date's universe, with NaN for a missing value.
    months : int, default 0
        The longest look-back that `compute` may ask for, in calendar months.
    fields : tuple of str, default ()
        The columns of the table that `compute` reads.

    Examples
    --------
    >>> best = ap.Characteristic("best", lambda past: past.returns(6).max(axis=0), months=6)
    >>> ap.panel_from_returns(ap.simulate.market(50, 24).table, derive=[best]).characteristics
    ('const', 'best')
    """

    name: str
    compute: Callable[["History"], ArrayLike]
    months: int = 0
    fields: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_count("months", self.months, 0)


class History:
    """Past data of the N assets in the current universe, passed to `Characteristic.compute`.

    Windows are (observations, N) and never go past the rebalance date's close. Look-backs are in
    calendar months at any frequency. A window that starts before the table is one row of NaN.

    Examples
    --------
    >>> def beat_the_market(history):
    ...     return (history.returns(3) - history.market(3)[:, None]).sum(axis=0)
    >>> derive = [ap.Characteristic("beat", beat_the_market, months=3)]
    >>> ap.panel_from_returns(ap.simulate.market(50, 24).table, derive=derive).characteristics
    ('const', 'beat')
    """

    def __init__(
        self,
        characteristic: Characteristic,
        asset_returns: AssetReturns,
        fields: Mapping[str, Floats],
        step: int,
        assets: Ints,
        recent: dict[int, Floats],
        cache: WindowCache,
    ) -> None:
        self._characteristic = characteristic
        self._asset_returns = asset_returns
        self._fields = fields
        self._step = step
        self._assets = assets
        self._recent = recent
        self._cache = cache

    @property
    def frequency(self) -> str:
        """How often the table observes returns: "daily", "weekly", "monthly"..."""
        return self._asset_returns.grid.frequency

    def returns(self, months: int, skip: int = 0) -> Floats:
        """(observations, N) raw returns, oldest first. The array is read-only.

        Parameters
        ----------
        months : int
            The length of the look-back, in calendar months.
        skip : int, default 0
            The number of most recent months to leave out of the look-back.
        """
        first, last = self._span(months, skip)
        if first == 0:
            return np.full((1, len(self._assets)), np.nan)
        # Reuse a window, keyed by its first step, that was already extracted for this date.
        start = next((start for start in self._recent if start <= first), first)
        if start not in self._recent:
            self._recent[start] = frozen(self._cache.window(self._assets, start, self._step))
        return self._recent[start][first - start : last - start + 1]

    def market(self, months: int, skip: int = 0) -> Floats:
        """(observations,) the equal-weighted return of all the table's assets.

        Parameters
        ----------
        months, skip : int
            The look-back and the most recent part to leave out, in months, as in `returns`.
        """
        first, last = self._span(months, skip)
        return self._asset_returns.market[first : last + 1].copy() if first else np.full(1, np.nan)

    def field(self, name: str, months: int, skip: int = 0) -> Floats:
        """(observations, N) a column of the table, over the same observations as `returns`.

        Parameters
        ----------
        name : str
            The column's name, which must be among the characteristic's `fields`.
        months, skip : int
            The look-back and the most recent part to leave out, in months, as in `returns`.
        """
        flat, (first, last) = self._declared(name), self._span(months, skip)
        if first == 0:
            return np.full((1, len(self._assets)), np.nan)
        return self._asset_returns.spans.window(flat, self._assets, first, last)

    def latest(self, name: str) -> Floats:
        """(N,) the column `name`, one of the characteristic's `fields`, on the rebalance date."""
        return self._declared(name)[
            self._asset_returns.spans.slots(np.array(self._step), self._assets)
        ]

    def _declared(self, name: str) -> Floats:
        if name not in self._characteristic.fields:
            raise PluginError(
                f"Characteristic {self._characteristic.name!r} reads {name!r}, "
                "which is not among its `fields`. Add it to them."
            )
        return self._fields[name]

    def _span(self, months: int, skip: int) -> tuple[int, int]:
        """The first and last steps; a first step of 0 means that there is no such window."""
        if not 0 <= skip < months <= self._characteristic.months:
            raise PluginError(
                f"Characteristic {self._characteristic.name!r} asks for months={months} and "
                f"skip={skip}. They must satisfy 0 <= skip < months <= "
                f"{self._characteristic.months}, its declared look-back."
            )
        before = self._asset_returns.grid.months_before
        first = int(before(months)[self._step]) + 1
        last = int(before(skip)[self._step]) if skip else self._step
        earliest = 2 if self._asset_returns.holds_prices else 1  # the first price has no return
        return (first, last) if earliest <= first <= last else (0, 0)


@dataclass(frozen=True, eq=False)
class Deriver:
    characteristics: Sequence[Characteristic]
    asset_returns: AssetReturns
    fields: Mapping[str, Floats]

    def at(self, step: int, assets: Ints) -> list[Floats]:
        """Compute each characteristic at one date. Infinite values become missing."""
        recent: dict[int, Floats] = {}
        results = {}
        for one in sorted(self.characteristics, key=lambda one: -one.months):
            past = History(one, self.asset_returns, self.fields, step, assets, recent, self._cache)
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(one.compute(past), dtype=float)
            except (InputError, MemoryError):
                raise
            except Exception as error:
                raise PluginError(f"Characteristic {one.name!r} raised {error!r}.") from error
            if values.shape != assets.shape:
                raise PluginError(
                    f"Characteristic {one.name!r} returned shape {values.shape} for {len(assets)} "
                    "assets. It must return one value per asset."
                )
            results[one.name] = np.where(np.isfinite(values), values, np.nan)
        return [results[one.name] for one in self.characteristics]

    @cached_property
    def _cache(self) -> WindowCache:
        return WindowCache(self.asset_returns.spans, lambda: self.asset_returns.by_slot)
