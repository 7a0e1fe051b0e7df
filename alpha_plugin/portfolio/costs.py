"""Trading and borrowing costs.

`Costs` is what the user states. `CostTable` looks it up on a panel, and gives one `AssetCosts` per
date. The optimiser, the backtest and the orders all charge through that object.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from numbers import Real
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.panel.roles import Product
from alpha_plugin.portfolio.liquidity import (
    MEDIANS,
    borrow_fee_bps,
    find_liquidity,
    half_spread_bps,
    product_at,
    value_traded,
)
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.reading.identifiers import values_of
from alpha_plugin.reading.lookup import Lookup, published_days
from alpha_plugin.reading.tidy import as_pandas, numbers_in
from alpha_plugin.settings import ByAsset, CostOptions, DefaultCost
from alpha_plugin.settings.option import is_term

_Value = TypeVar("_Value")
# Half-spreads and yearly fees in basis points, the dollars traded, and the date's `MEDIANS`.
_Estimates = tuple[Floats, Floats, Floats, tuple[float, ...]]
_FEWEST_BPS = 0.1  # no stock trades this cheaply
_DAILY_VOLATILITY = 0.02  # assumed until there is a risk model
_HIGH, _LOW = 0.9, 0.1  # the quantiles that stand in for a missing cost and a missing volume


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs(CostOptions):
    """The costs of trading and of shorting. A backtest charges them under any portfolio rule.

    `bps`, `volume` and `borrow_bps` can each be one number, the name of a column of the table, a
    Series by asset, or a Series or wide frame by date and asset. Date each value by when it was
    known. A missing cost is set to that date's 90th percentile, and a missing volume to the 10th.
    In a `Rebalancer` they may be Pipeline terms, and then need no `capital`.

    Parameters
    ----------
    bps : float, str, Series or DataFrame, default 0
        The cost of buying or selling, in basis points of the value traded, such as half the spread.
    impact : float, default 0
        The coefficient of market impact; 1 is usual. A trade also costs the share
        ``impact * daily volatility * sqrt(value traded / volume)`` of its value. The volatility
        comes from the risk model. Estimated costs need no `volume` for it, if `capital` is in US
        dollars.
    volume : float, str, Series or DataFrame, optional
        Each asset's daily value traded, in the currency of `capital`. If you name a daily table's
        column `volume`, it is read as shares, valued at the close and averaged over 21 sessions.
    capital : float, optional
        The portfolio's net value, which is the same on every date. `impact`, `per_order` and a
        volume limit need it.
    borrow_bps : float, str, Series or DataFrame, default 0
        The fee on short positions, in basis points a year.
    per_order : float, default 0
        A fee for each asset traded, in the currency of `capital`. It is charged in the backtest and
        the orders, but a cost-aware rule does not allow for it.
    estimate, market_cap, usd
        Set by `Costs.estimated`, which describes them.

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
        if self.impact and self.volume is None and not self.estimate:
            raise InputError(
                "Impact needs each asset's daily value traded: --volume (volume= in Python), or "
                "the estimates of --estimate-costs."
            )
        needs_capital = {
            "A volume": self.volume is not None and (self.impact or not self.estimate),
            "Impact": self.impact,
            "A fee per order": self.per_order,
        }
        # In a Zipline algorithm, the capital is the portfolio's value.
        has_capital = self.capital is not None or any(map(is_term, vars(self).values()))
        for what in filter(needs_capital.get, () if has_capital else needs_capital):
            raise InputError(f"{what} needs the portfolio's size: --capital (capital= in Python).")
        if not self.estimate and (self.market_cap is not None or self.usd is not None):
            raise InputError(
                "--market-cap and --usd go with --estimate-costs (Costs.estimated in Python)."
            )

    @classmethod
    def estimated(
        cls,
        *,
        market_cap: "ByAsset | None" = None,
        volume: "ByAsset | None" = None,
        usd: float | None = None,
        **others: Any,
    ) -> Self:
        """Costs with each asset's half-spread and borrowing fee estimated at every date.

        The estimates come from the daily value traded and the risk model's volatility, by formulas
        that were fitted to US stocks. They replace the default 10 bp of `trade`. Any cost that you
        state is added to them.

        Parameters
        ----------
        market_cap : float, str, Series or DataFrame, optional
            Each asset's market value, from which the value traded is guessed if there is no
            `volume`. With neither, the table's usual columns of volume or market value are used.
        volume : float, str, Series or DataFrame, optional
            Each asset's daily value traded, as in `Costs`.
        usd : float, optional
            The US dollars in one unit of those values: 1 for dollars, 1000 for thousands, about 0.1
            for Swedish kronor. It is required unless the data's vendor is recognised.
        **others
            Any other parameters of `Costs`.

        Examples
        --------
        >>> costs = ap.Costs.estimated(market_cap="mktcap", usd=1000, per_order=1, capital=2e5)
        >>> costs.estimate
        True
        """
        return cls(estimate=True, market_cap=market_cap, volume=volume, usd=usd, **others)


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalCosts(Costs):
    """`Costs` together with the flat `cost_bps` that the public functions take beside it."""

    flat_bps: float = 0.0
    estimates_spreads: bool = True  # if False, `estimate` applies to the borrowing fees alone
    trusts_vendor: bool = False  # estimate from the vendor's columns, whatever `volume` is

    @classmethod
    def of(cls, costs: Costs | None, flat_bps: float) -> Self:
        if not isinstance(costs, Costs | None):
            raise InputError(f"costs must be an alpha_plugin.Costs, not {costs!r}.")
        stated = {one.name: getattr(costs, one.name) for one in fields(Costs)} if costs else {}
        is_replaced = costs and costs.estimate and isinstance(flat_bps, DefaultCost)
        return cls(**stated, flat_bps=0.0 if is_replaced else flat_bps)

    @property
    def flat_total(self) -> float:
        """The basis points that every asset pays alike."""
        return self.flat_bps + (float(self.bps) if isinstance(self.bps, Real) else 0)

    @property
    def is_by_asset(self) -> bool:
        """Whether each asset has its own cost of trading, given or estimated."""
        return (self.estimate and self.estimates_spreads) or not isinstance(self.bps, Real)

    @property
    def has_borrowing_fees(self) -> bool:
        return self.estimate or not _is_zero(self.borrow_bps)

    @property
    def needs_risk(self) -> bool:
        return bool(self.impact or self.estimate)

    @property
    def reads_columns(self) -> bool:
        return any(isinstance(one, str) for one in vars(self).values())

    def at_flat(self, bps: float) -> Self:
        """A copy with one flat cost in place of all spreads. The other costs stay."""
        return replace(self, bps=0.0, flat_bps=bps, estimates_spreads=False)

    def with_vendor_estimates(self) -> Self:
        stated = 0.0 if isinstance(self.flat_bps, DefaultCost) else self.flat_bps
        return replace(self, estimate=True, trusts_vendor=True, flat_bps=stated)

    def in_words(self) -> str:
        """The costs for a sentence, such as "10 bp and borrowing fees". Empty if there are none."""
        estimates_all = self.estimate and self.estimates_spreads
        parts = {
            f"{self.flat_total:g} bp": self.flat_total,
            "each asset's spread": not isinstance(self.bps, Real),
            "each asset's estimated spread and borrowing fee": estimates_all,
            "estimated borrowing fees": self.estimate and not estimates_all,
            f"impact at a capital of {self.capital or 0:,.0f}": self.impact,
            "borrowing fees": not _is_zero(self.borrow_bps),
            f"{self.per_order:g} per order": self.per_order,
        }
        return " and ".join(part for part, is_charged in parts.items() if is_charged)

    def describe(self) -> dict[str, Any]:
        """The costs as plain data, for a saved run."""

        def plain(value: object) -> object:
            if isinstance(value, str | bool | None):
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
    per_order: float = 0.0  # in currency
    medians: tuple[float, ...] = (np.nan,) * len(MEDIANS)  # if the costs are estimated

    @property
    def scaled_impact(self) -> Floats:
        return np.asarray(self.impact * np.sqrt(self.capital or 0))

    @property
    def spreads_vary(self) -> bool:
        """False if nine assets in ten or more pay the same, which is as good as a flat cost."""
        ordered, ends = np.sort(self.spread), len(self.spread) // 20
        return len(ordered) > 0 and bool(ordered[ends] < ordered[-1 - ends])

    def of_trades(self, trades: Floats) -> Floats:
        sizes = np.abs(trades)
        if not self.capital:
            return np.asarray(sizes * self.spread)
        return np.asarray(sizes * (self.spread + self.impact * np.sqrt(sizes * self.capital)))

    def of_orders(self, count: int) -> float:
        return count * self.per_order / self.capital if self.capital else 0.0

    def of_shorts(self, weights: Floats) -> float:
        return float(-self.borrow @ np.minimum(weights, 0))

    def select(self, assets: Bools) -> "AssetCosts":
        spread, impact, borrow = self.spread[assets], self.impact[assets], self.borrow[assets]
        return AssetCosts(spread, impact, borrow, None, self.capital, self.per_order)

    def extend(self, count: int, known: "AssetCosts | None" = None) -> "AssetCosts":
        """Add assets from outside the universe, at `known` costs or else the 90th percentile."""

        def extended(name: str) -> Floats:
            ours = getattr(self, name)
            if known is not None:
                return np.append(ours, getattr(known, name))
            return np.append(
                ours, np.full(count, np.quantile(ours, _HIGH) if len(ours) else np.nan)
            )

        spread, impact, borrow = map(extended, ("spread", "impact", "borrow"))
        volume = None if self.volume is None else np.pad(self.volume, (0, count))
        return replace(self, spread=spread, impact=impact, borrow=borrow, volume=volume)


class CostTable:
    """Costs looked up on a panel. Ask for dates in order. Strategies share each lookup."""

    def __init__(self, outcomes: Outcomes, audit: Audit) -> None:
        self._outcomes, self._audit = outcomes, audit
        self._sources: dict[Hashable, Callable[[int], Floats]] = {}
        self._t = -1
        self._today: dict[Hashable, Any] = {}

    def at(self, costs: TotalCosts, t: int, risk: RiskModel | None) -> AssetCosts:
        if t != self._t:
            self._t, self._today = t, {}
        spread = self._look_up("bps", costs.bps, _HIGH) / 1e4 + costs.flat_bps / 1e4
        yearly = self._look_up("borrow_bps", costs.borrow_bps, _HIGH) / 1e4
        medians, volume, impact = AssetCosts.medians, None, np.zeros(len(spread))
        if costs.estimate and len(spread):
            half_spreads, fees, traded, medians = self._estimate(costs, risk)
            spread = spread + costs.estimates_spreads * half_spreads / 1e4
            yearly = yearly + fees / 1e4
            if costs.impact and costs.volume is None:
                volume = self._once("traded", lambda: self._filled("volume", traded, _LOW))
                self._audit.note(
                    "Impact is charged on the value traded behind the estimated spreads. That is "
                    "in US dollars, so the capital is taken as dollars too."
                )
        if costs.volume is not None and costs.capital is not None:
            volume = self._look_up("volume", costs.volume, _LOW)
        if costs.impact and volume is not None:
            self._require_some("volume", volume > 0, "zero")
            # An asset that must be traded with no volume costs as much as the least liquid other.
            thinnest = volume[volume > 0].min(initial=np.inf)
            volatility = self._daily_volatility(risk, "impact assumes")
            impact = costs.impact * volatility / np.sqrt(np.maximum(volume, thinnest))
        borrow = yearly / self._outcomes.periods_per_year(t)
        return AssetCosts(spread, impact, borrow, volume, costs.capital, costs.per_order, medians)

    def _once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Compute a value once per date, however many strategies need it."""
        if key not in self._today:
            self._today[key] = compute()
        return cast(_Value, self._today[key])

    def _estimate(self, costs: TotalCosts, risk: RiskModel | None) -> _Estimates:
        def compute() -> _Estimates:
            columns = self._outcomes.panel.columns
            volume, market_cap, usd = find_liquidity(
                None if costs.trusts_vendor else costs, columns
            )
            sizes = np.full(len(self._outcomes.panel.snapshots[self._t].assets), np.nan)
            if market_cap is not None:
                sizes = usd * self._read("market_cap", market_cap)
            traded = value_traded(sizes) if volume is None else usd * self._read("volume", volume)
            self._require_some("market_cap" if volume is None else "volume", traded > 0, "zero")
            volatility = self._daily_volatility(risk, "estimated spreads assume")
            spreads = self._filled("estimated spreads", half_spread_bps(traded, volatility), _HIGH)
            fees = self._filled("estimated borrowing fees", borrow_fee_bps(traded), _HIGH)
            medians = (_median(values) for values in (sizes, traded, spreads))
            return spreads, fees, traded, tuple(medians)

        return self._once(("estimates", costs.trusts_vendor), compute)

    def _daily_volatility(self, risk: RiskModel | None, use: str) -> Floats:
        def compute() -> Floats:
            if risk is None:
                assumed = f"on which {use} {_DAILY_VOLATILITY:.0%} a day"
                self._audit.count(f"dates with no risk model, {assumed}", 1)
                return np.array(_DAILY_VOLATILITY)
            is_daily = self._outcomes.panel.frequency == "daily"
            sessions = 1 if is_daily else 252 / self._outcomes.periods_per_year(self._t)
            return np.asarray(np.sqrt(risk.variances / sessions))

        return self._once(use, compute)

    def _look_up(self, name: str, given: "ByAsset", quantile: float) -> Floats:
        return self._once(
            (name, id(given)), lambda: self._filled(name, self._read(name, given), quantile)
        )

    def _read(self, name: str, given: "ByAsset | Product") -> Floats:
        """The date's values, NaN where they are missing."""
        key = (name, given if isinstance(given, str | tuple) else id(given))
        outcomes = self._outcomes
        if key not in self._sources:
            if isinstance(given, tuple):
                self._sources[key] = partial(product_at, outcomes.panel.columns, given)
            elif name == "volume" and isinstance(given, str):
                self._sources[key] = partial(outcomes.panel.columns.volume_at, given)
            else:
                self._sources[key] = place_values(
                    f"The costs' {name}", given, outcomes, self._audit
                )
        values = self._sources[key](self._t)
        if (wrong := (values < 0) | np.isinf(values)).any():
            self._refuse(name, wrong, "negative or infinite")
        self._require_some(name, ~np.isnan(values), "missing")
        if (
            name.endswith("bps")
            and not isinstance(given, Real)
            and _median(values[values > 0]) < _FEWEST_BPS
        ):
            self._audit.warn(
                f"The costs' {name} is mostly under {_FEWEST_BPS} basis points, which is next to "
                "free. If it is a decimal, such as 0.0012 for 12 bp, multiply it by 10,000.",
                is_serious=True,
            )
        return values

    def _require_some(self, name: str, is_usable: Bools, problem: str) -> None:
        if len(is_usable) and not is_usable.any():
            self._refuse(name, ~is_usable, problem)

    def _refuse(self, name: str, assets: Bools, problem: str) -> None:
        panel = self._outcomes.panel
        labels = panel.assets[panel.snapshots[self._t].assets][assets]
        raise InputError(
            f"The costs' {name} is {problem} on {panel.dates[self._t]:%Y-%m-%d} for "
            f"{listing(labels, 3)}. Give it for every date that is traded."
        )

    def _filled(self, name: str, values: Floats, quantile: float) -> Floats:
        """Set the missing values to a quantile of the date's other values."""
        missing = np.isnan(values)
        if not missing.any():
            return values
        self._audit.count(
            f"missing {name} set to the date's {100 * quantile:.0f}th percentile", missing.sum()
        )
        return np.where(missing, np.quantile(values[~missing], quantile), values)


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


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
        values = values_of(by_asset(what, data), panel.assets)
        return lambda t: values[panel.snapshots[t].assets]
    lookup = Lookup.open(data, audit)
    lookup.key_by(panel.identifier_kind, panel.assets)
    published, frame = published_days(lookup, panel.grid), lookup.frame
    if len(frame.columns) != 3:
        raise InputError(f"{what} needs one column of numbers, not {listing(frame.columns[2:])}.")
    rows = outcomes.rows_of(what, frame, published, audit)
    flat = np.append(numbers_in(frame, frame.columns[2], audit), np.nan)[rows]
    return lambda t: flat[outcomes.at(t)]
