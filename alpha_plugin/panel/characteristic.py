"""The contract for a derived characteristic, and the view of the past that it is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from alpha_plugin.errors import InputError, PluginError, require_count
from alpha_plugin.model.arrays import Floats, Ints, frozen
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.grid_rows import Slab


@dataclass(frozen=True)
class Characteristic:
    """A characteristic computed at each rebalance date from what is known at its close.

    Parameters
    ----------
    name : str
    compute : function of a History
        Returns (N,) values, one per asset of the date's universe, NaN where there is none.
    months : int
        The furthest that it looks back.
    fields : tuple of str
        The columns of the table that it reads.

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
    """The past of today's N assets, as a `Characteristic` is given it.

    Windows are (observations, N) and end at today's close at the latest. Look-backs are in calendar
    months at any frequency. One that starts before the table does is a single row of NaN.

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
        slab: Slab,
    ) -> None:
        self._characteristic = characteristic
        self._asset_returns = asset_returns
        self._fields = fields
        self._step = step
        self._assets = assets
        self._recent = recent
        self._slab = slab

    @property
    def frequency(self) -> str:
        """How often the table observes returns: "daily", "weekly", "monthly"..."""
        return self._asset_returns.grid.frequency

    def returns(self, months: int, skip: int = 0) -> Floats:
        """(observations, N) raw returns, oldest first. Read-only.

        Parameters
        ----------
        months : int
            How far to look back.
        skip : int
            How many of the latest months to leave out.
        """
        first, last = self._span(months, skip)
        if first == 0:
            return np.full((1, len(self._assets)), np.nan)
        # Today's characteristics share the windows that are already cut, by their first step.
        start = next((start for start in self._recent if start <= first), first)
        if start not in self._recent:
            self._recent[start] = frozen(self._slab.window(self._assets, start, self._step))
        return self._recent[start][first - start : last - start + 1]

    def market(self, months: int, skip: int = 0) -> Floats:
        """(observations,) the equal-weighted return of all the table's assets.

        Parameters
        ----------
        months : int
            How far to look back.
        skip : int
            How many of the latest months to leave out.
        """
        first, last = self._span(months, skip)
        return self._asset_returns.market[first : last + 1].copy() if first else np.full(1, np.nan)

    def field(self, name: str, months: int, skip: int = 0) -> Floats:
        """(observations, N) a column of the table, over the same observations as `returns`.

        Parameters
        ----------
        name : str
            One of the characteristic's `fields`.
        months : int
            How far to look back.
        skip : int
            How many of the latest months to leave out.
        """
        flat, (first, last) = self._declared(name), self._span(months, skip)
        if first == 0:
            return np.full((1, len(self._assets)), np.nan)
        return self._asset_returns.spans.window(flat, self._assets, first, last)

    def latest(self, name: str) -> Floats:
        """(N,) today's value of a column of the table.

        Parameters
        ----------
        name : str
            One of the characteristic's `fields`.
        """
        return self._declared(name)[
            self._asset_returns.spans.slots(np.array(self._step), self._assets)
        ]

    def _declared(self, name: str) -> Floats:
        if name not in self._characteristic.fields:
            raise PluginError(
                f"Characteristic {self._characteristic.name!r} reads {name!r}, "
                "which is not among its `fields`."
            )
        return self._fields[name]

    def _span(self, months: int, skip: int) -> tuple[int, int]:
        """The first and last steps; a first step of 0 means that there is no such window."""
        if not 0 <= skip < months <= self._characteristic.months:
            raise PluginError(
                f"Characteristic {self._characteristic.name!r} asks for {months} months less "
                f"{skip}. It needs 0 <= skip < months <= {self._characteristic.months}, its "
                "declared look-back."
            )
        before = self._asset_returns.grid.months_before
        first = int(before(months)[self._step]) + 1
        last = int(before(skip)[self._step]) if skip else self._step
        earliest = 2 if self._asset_returns.holds_prices else 1  # the first price ends no return
        return (first, last) if earliest <= first <= last else (0, 0)


@dataclass(frozen=True, eq=False)
class Deriver:
    """Computes characteristics date by date."""

    characteristics: Sequence[Characteristic]
    asset_returns: AssetReturns
    fields: Mapping[str, Floats]

    def at(self, step: int, assets: Ints) -> list[Floats]:
        """One date's values of each. A ratio with a zero denominator is missing."""
        recent: dict[int, Floats] = {}
        results = {}
        for one in sorted(self.characteristics, key=lambda one: -one.months):
            past = History(one, self.asset_returns, self.fields, step, assets, recent, self._slab)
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
    def _slab(self) -> Slab:
        return Slab(self.asset_returns.spans, lambda: self.asset_returns.by_slot)
