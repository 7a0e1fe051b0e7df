"""Trading and borrowing costs.

`Costs` is what the user states. `CostTable` looks it up on a panel, and gives one `AssetCosts` per
date. The optimiser, the backtest and the orders all charge through that object.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.reading.identifiers import kind_of, match_labels
from alpha_plugin.reading.lookup import Lookup, published_days
from alpha_plugin.reading.tidy import as_pandas, numbers_in
from alpha_plugin.settings import ByAsset, CostOptions

_DAILY_VOLATILITY = 0.02  # assumed until there is a risk model
_HIGH, _LOW = 0.9, 0.1  # the quantiles that stand in for a missing cost and a missing volume


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs(CostOptions):
    """The costs of trading and of shorting. A backtest charges them under any portfolio rule.

    `bps`, `volume` and `borrow_bps` can each be one number, the name of a column of the table, a
    Series by asset, or a Series or wide frame by date and asset. Date each value by when it was
    known. A missing cost is set to that date's 90th percentile, and a missing volume to the 10th.

    Parameters
    ----------
    bps : float, str, Series or DataFrame, default 0
        The cost of buying or selling, in basis points of the value traded, such as half the spread.
    impact : float, default 0
        The coefficient of market impact; 1 is usual. A trade also costs the share
        ``impact * daily volatility * sqrt(value traded / volume)`` of its value. The volatility
        comes from the risk model.
    volume : float, str, Series or DataFrame, optional
        Each asset's daily value traded, in the currency of `capital`. If you name a daily table's
        column `volume`, it is read as shares, valued at the close and averaged over 21 sessions.
    capital : float, optional
        The portfolio's net value, which is the same on every date. `volume` needs it.
    borrow_bps : float, str, Series or DataFrame, default 0
        The fee on short positions, in basis points a year.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> signals = ap.compute_signals(panel, "alpha_blend", window=24)
    >>> costs = ap.Costs(bps=5, impact=1, volume=2e7, capital=5e7, borrow_bps=50)
    >>> report = ap.evaluate(signals, panel, costs=costs, portfolio=ap.Portfolio(cost_aware=True))
    >>> bool((report.net_returns < report.returns).all(axis=None))
    True
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.impact and self.volume is None:
            raise InputError(
                "Impact needs each asset's daily value traded: --volume (volume= in Python)."
            )
        if self.volume is not None and self.capital is None:
            raise InputError("A volume needs the portfolio's size: --capital (capital= in Python).")


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalCosts(Costs):
    """`Costs` together with the flat `cost_bps` that the public functions take beside it."""

    flat_bps: float = 0.0

    @classmethod
    def of(cls, costs: Costs | None, flat_bps: float) -> Self:
        if not isinstance(costs, Costs | None):
            raise InputError(f"costs must be an alpha_plugin.Costs, not {costs!r}.")
        stated = {one.name: getattr(costs, one.name) for one in fields(Costs)} if costs else {}
        return cls(**stated, flat_bps=flat_bps)

    @property
    def has_spreads(self) -> bool:
        return not _is_zero(self.bps)

    @property
    def reads_columns(self) -> bool:
        return any(isinstance(one, str) for one in vars(self).values())

    def at_flat(self, bps: float) -> Self:
        """A copy with one flat cost in place of all spreads. Impact and borrowing fees stay."""
        return replace(self, bps=0.0, flat_bps=bps)

    def in_words(self) -> str:
        """The costs for a sentence, such as "10 bp and borrowing fees". Empty if there are none."""
        flat = self.flat_bps + (float(self.bps) if isinstance(self.bps, Real) else 0)
        parts = {
            f"{flat:g} bp": flat,
            "each asset's spread": not isinstance(self.bps, Real),
            f"impact at a capital of {self.capital or 0:,.0f}": self.impact,
            "borrowing fees": not _is_zero(self.borrow_bps),
        }
        return " and ".join(part for part, is_charged in parts.items() if is_charged)

    def describe(self) -> dict[str, Any]:
        """The costs as plain data, for a saved run."""

        def plain(value: object) -> object:
            if isinstance(value, str | None):
                return value
            return float(value) if isinstance(value, Real) else f"<{type(value).__name__}>"

        stated = {one.name: plain(getattr(self, one.name)) for one in fields(Costs)}
        return {"cost_bps": self.flat_bps, "costs": stated}


@dataclass(frozen=True, eq=False)
class AssetCosts:
    """The costs of one date's assets. Trades, positions and costs are shares of `capital`."""

    spread: Floats  # per unit traded
    impact: Floats  # per (unit traded) ** 1.5, at a capital of 1
    borrow: Floats  # per unit short, per period
    volume: Floats | None  # the daily value traded, in currency
    capital: float | None

    @property
    def scaled_impact(self) -> Floats:
        return np.asarray(self.impact * np.sqrt(self.capital or 0))

    def of_trades(self, trades: Floats) -> Floats:
        sizes = np.abs(trades)
        if not self.capital:
            return np.asarray(sizes * self.spread)
        return np.asarray(sizes * (self.spread + self.impact * np.sqrt(sizes * self.capital)))

    def of_shorts(self, weights: Floats) -> float:
        return float(-self.borrow @ np.minimum(weights, 0))

    def select(self, assets: Bools) -> "AssetCosts":
        return self._map(lambda values: values[assets])

    def extend(self, count: int) -> "AssetCosts":
        """With `count` more assets, from outside the universe, at the 90th percentile of costs."""
        return self._map(
            lambda values: np.append(
                values, np.full(count, np.quantile(values, _HIGH) if len(values) else np.nan)
            )
        )

    def _map(self, change: Callable[[Floats], Floats]) -> "AssetCosts":
        spread, impact, borrow = map(change, (self.spread, self.impact, self.borrow))
        return AssetCosts(spread, impact, borrow, None, self.capital)


class CostTable:
    """Costs looked up on a panel. Ask for dates in order. Strategies share each lookup."""

    def __init__(self, outcomes: Outcomes, audit: Audit) -> None:
        self._outcomes, self._audit = outcomes, audit
        self._sources: dict[tuple[str, int], Callable[[int], Floats]] = {}
        self._t = -1
        self._today: dict[tuple[str, int], Floats] = {}

    def at(self, costs: TotalCosts, t: int, risk: RiskModel | None) -> AssetCosts:
        if t != self._t:
            self._t, self._today = t, {}
        spread = self._look_up("bps", costs.bps, _HIGH) / 1e4 + costs.flat_bps / 1e4
        yearly = self._look_up("borrow_bps", costs.borrow_bps, _HIGH) / 1e4
        volume = None if costs.volume is None else self._look_up("volume", costs.volume, _LOW)
        impact = np.zeros(len(spread))
        if costs.impact and volume is not None:
            # An asset that must be traded with no volume costs as much as the least liquid other.
            thinnest = volume[volume > 0].min(initial=np.inf)
            per_unit = self._daily_volatility(risk) / np.sqrt(np.maximum(volume, thinnest))
            impact = costs.impact * per_unit
        borrow = yearly / self._outcomes.panel.periods_per_year
        return AssetCosts(spread, impact, borrow, volume, costs.capital)

    def _daily_volatility(self, risk: RiskModel | None) -> Floats:
        panel, key = self._outcomes.panel, ("volatility", 0)
        if key not in self._today:
            if risk is None:
                assumed = f"on which impact assumes {_DAILY_VOLATILITY:.0%} a day"
                self._audit.count(f"dates with no risk model, {assumed}", 1)
                self._today[key] = np.array(_DAILY_VOLATILITY)
            else:
                sessions = 1 if panel.frequency == "daily" else 252 / panel.periods_per_year
                self._today[key] = np.sqrt(risk.variances / sessions)
        return self._today[key]

    def _look_up(self, name: str, given: "ByAsset", quantile: float) -> Floats:
        key, outcomes = (name, id(given)), self._outcomes
        if key not in self._sources:
            self._sources[key] = (
                partial(outcomes.panel.columns.volume_at, given)
                if name == "volume" and isinstance(given, str)
                else place_values(f"The costs' {name}", given, outcomes, self._audit)
            )
        if key not in self._today:
            self._today[key] = self._filled(name, self._sources[key](self._t), quantile)
        return self._today[key]

    def _filled(self, name: str, values: Floats, quantile: float) -> Floats:
        """Set the missing values to a quantile of the date's other values."""
        panel, t, missing = self._outcomes.panel, self._t, np.isnan(values)
        wrong = (values < 0) | np.isinf(values)
        if wrong.any() or (len(values) and not (~missing).any()):
            labels = panel.assets[panel.snapshots[t].assets][wrong if wrong.any() else missing]
            raise InputError(
                f"The costs' {name} is {'negative or infinite' if wrong.any() else 'missing'} on "
                f"{panel.dates[t]:%Y-%m-%d} for {listing(labels, 3)}. Give it for every date that "
                "is traded."
            )
        if not missing.any():
            return values
        self._audit.count(
            f"missing {name} set to the date's {100 * quantile:.0f}th percentile", missing.sum()
        )
        return np.where(missing, np.quantile(values[~missing], quantile), values)


def _is_zero(cost: "ByAsset") -> bool:
    return isinstance(cost, Real) and cost == 0


def by_asset(what: str, given: Any) -> "pd.Series[float]":
    """A mapping or Series as numbers by label."""
    try:
        series = pd.Series(given if isinstance(given, pd.Series) else dict(given), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers by asset, as a Series or a mapping.") from None
    if isinstance(series.index, pd.DatetimeIndex):
        raise InputError(f"{what} must be by asset, or by date and asset; not by date alone.")
    if series.index.nlevels > 1 or series.index.has_duplicates:
        odd = series.index[series.index.duplicated() | (series.index.nlevels > 1)]
        raise InputError(f"{what} must have one number per asset: {listing(odd, 3)}.")
    return series


def place_values(
    what: str, given: "ByAsset", outcomes: Outcomes, audit: Audit
) -> Callable[[int], Floats]:
    """A number, a column's name, or values by asset or by date, as a function of the date."""
    panel, data = outcomes.panel, as_pandas(given)
    if isinstance(data, Real):
        return lambda t: np.full(len(panel.snapshots[t].assets), float(data))
    if isinstance(data, str):
        return partial(panel.columns.at, data)
    if isinstance(data, Mapping) or (isinstance(data, pd.Series) and data.index.nlevels == 1):
        by_label = by_asset(what, data)
        values = np.append(by_label, np.nan)[match_labels(by_label.index, panel.assets)]
        return lambda t: values[panel.snapshots[t].assets]
    lookup = Lookup.open(data, audit)
    lookup.key_by(kind_of(panel.audit.keys.get("asset")), panel.assets)
    published, frame = published_days(lookup, panel.grid), lookup.frame
    if len(frame.columns) != 3:
        raise InputError(f"{what} needs one column of numbers, not {listing(frame.columns[2:])}.")
    rows = outcomes.rows_of(what, frame, published, audit)
    flat = np.append(numbers_in(frame, frame.columns[2], audit), np.nan)[rows]
    return lambda t: flat[outcomes.at(t)]
