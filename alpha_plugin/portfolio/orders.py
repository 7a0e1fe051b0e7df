"""Apply the backtested rule to real holdings, and round the trades to whole lots."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import InputError, counted, listing, warn
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.costs import by_asset
from alpha_plugin.portfolio.policy import PolicyInputs, decide
from alpha_plugin.reading.identifiers import match_labels, values_of
from alpha_plugin.settings import CostOptions, OrderOptions
from alpha_plugin.settings.option import require_valid

_MOST_UNPRICED = 0.05  # of the gross exposure; more is a wrong file of prices
_MOST_UNHEDGED = 0.05  # of capital
_SPARE_CASH = 0.001  # of capital; whole shares always miss it by a little
_DUST, _ROUNDING_PASSES = 1e-9, 8
OUTSIDE = "outside the universe"


def make_orders(
    inputs: PolicyInputs,
    holdings: Any,
    prices: "pd.Series[float]",
    capital: float,
    min_trade: float,
    lot: int,
    halted: Sequence[Any] = (),
) -> pd.DataFrame:
    """See `Report.orders`."""
    require_valid(OrderOptions, lot=lot, min_trade=min_trade)
    require_valid(CostOptions, capital=capital)
    inputs = replace(inputs, costs=replace(inputs.costs, capital=capital))
    holdings, stopped = _checked_holdings(holdings), pd.Index(halted, dtype=object).unique()
    is_stuck = match_labels(stopped, holdings.index) >= 0
    is_stuck &= match_labels(inputs.assets, holdings.index) < 0
    inputs = _with_assets(inputs, holdings.index[is_stuck]) if is_stuck.any() else inputs
    labels, held = _positions(inputs, holdings)
    price = _prices_of(labels, held, prices)
    size, before = len(inputs.assets), np.nan_to_num(held * price) / capital
    if np.abs(before).sum() > 10 * max(1, inputs.rule.max_gross or 0, np.abs(inputs.target).sum()):
        raise InputError(
            f"The holdings are worth {np.abs(before).sum():,.0f} times the capital. They must be "
            "numbers of shares, with prices and capital in one currency."
        )
    is_halted = match_labels(stopped, labels) >= 0
    inputs = replace(inputs, is_frozen=is_halted[:size])
    weights, cause = decide(inputs, before[:size])
    is_unpriced = np.isnan(price[:size])
    passed_over = inputs.assets[is_unpriced & (weights != 0)]
    if np.abs(weights[is_unpriced]).sum() > _MOST_UNPRICED * np.abs(weights).sum():
        _require_prices("These assets, which the rule would trade,", passed_over)
    if len(passed_over):  # such as one taken over since the signal
        weights, cause = decide(
            replace(inputs, is_frozen=is_unpriced | is_halted[:size]), before[:size]
        )
    wanted = np.pad(weights, (0, len(labels) - size))
    rounding = _Rounding(inputs, held, price, wanted, is_halted, capital, lot, min_trade)
    shares, is_outside = rounding.shares(), np.arange(len(labels)) >= size
    values = np.nan_to_num(shares * price)
    costs = inputs.costs.extend(len(labels) - size)
    age = (dt.date.today() - inputs.date.date()).days
    columns: dict[str, Any] = {
        "side": np.where(shares > 0, "buy", "sell"),
        "shares": shares,
        "price": price,
        "value": values,
        "cost": costs.of_trades(values / capital) * capital + costs.per_order,
        "held": held,
        "weight": before + values / capital,
        "note": np.where(is_outside, OUTSIDE, ""),
        "signal_date": inputs.date,
        "signal_age_days": age,
    }
    orders: pd.DataFrame = pd.DataFrame(columns, labels.rename("asset"))[shares != 0]
    if (orders["shares"] % 1 == 0).all():
        orders = orders.astype({"shares": np.int64})
    doubts = list(
        _doubts(inputs, cause, age, labels[is_outside], wanted, before + values / capital)
    )
    doubts += rounding.broken_limits(shares, labels)
    if is_halted.any():
        doubts.append(
            f"Not traded, as they are halted or have no volume: {listing(labels[is_halted])}."
        )
    orders.attrs["read"] = [_describe_holdings(before, capital)]
    if len(passed_over):
        doubts.append(f"Not traded, as they have no price: {listing(passed_over)}.")
    for doubt in doubts:
        orders.attrs.setdefault("warnings", []).append(doubt)
        warn(doubt)
    return orders.iloc[np.argsort(-np.abs(orders["value"].to_numpy()), kind="stable")]


def _with_assets(inputs: PolicyInputs, labels: "pd.Index[Any]") -> PolicyInputs:
    """Add holdings that left the universe and cannot be sold, so that the limits count them."""
    count, risk, volume = len(labels), inputs.risk, inputs.costs.volume

    def padded(values: Any, fill: float = 0) -> Any:
        return None if values is None else np.pad(values, (0, count), constant_values=fill)

    if isinstance(risk, RiskModel):  # each is taken as a typical asset, in a group of its own
        risk = RiskModel(
            np.vstack([risk.loadings, np.tile(risk.loadings.mean(axis=0), (count, 1))]),
            padded(risk.specific_variances, np.median(risk.specific_variances)),
            padded(risk.groups, len(risk.group_loadings)),
            risk.group_loadings if risk.groups is None else np.append(risk.group_loadings, 0),
        )
    return replace(
        inputs,
        labels=inputs.assets.append(labels),
        codes=np.arange(len(inputs.assets) + count),
        target=padded(inputs.target),
        lacks_signal=padded(inputs.lacks_signal, True),
        risk=risk,
        costs=replace(inputs.costs.extend(count), volume=padded(volume)),
        groups=None if inputs.groups is None else padded(inputs.groups, inputs.groups.max() + 1),
        benchmark=padded(inputs.benchmark),
    )


def _describe_holdings(weights: Floats, capital: float) -> str:
    if not weights.any():
        return "You hold only cash."
    long, short = weights.clip(min=0).sum(), abs(weights.clip(max=0).sum())
    return (
        f"You hold {counted(int(np.count_nonzero(weights)), 'position')}: {long * capital:,.0f} "
        f"long ({long:.1%} of the capital) and {short * capital:,.0f} short ({short:.1%})."
    )


def net_value(holdings: Any, prices: "pd.Series[float]", cash: float) -> float:
    """The cash plus the value of the holdings, in which short positions count as negative."""
    held = _checked_holdings(holdings)
    shares = np.asarray(held, dtype=float)
    value = cash + float(shares @ _prices_of(held.index, shares, prices))
    if value <= 0:
        raise InputError(
            f"The cash and the holdings are worth {value:,.0f} together. The cash must include "
            "the proceeds of short sales."
        )
    return value


@dataclass(frozen=True, eq=False)
class _Rounding:
    """Turns weights into orders that keep to the rule's limits. Arrays are by asset."""

    inputs: PolicyInputs
    held: Floats  # in shares. The universe comes first, then the holdings outside it.
    price: Floats
    wanted: Floats
    is_halted: Bools
    capital: float
    lot: int
    min_trade: float

    def shares(self) -> Floats:
        rule = self.inputs.rule
        shares = np.round(self._lots_to(self.wanted)) * self.lot
        for center, cap in self._caps.values():
            shares = self._within_cap(shares, center, cap)
        shares = self._without_small(self._allowed(shares))
        if rule.max_names is not None:
            # The number of names comes before the smallest trade.
            kept = np.flatnonzero((self.wanted == 0) & (self.held + shares != 0))
            surplus = np.count_nonzero(self.wanted) + len(kept) - rule.max_names
            closed = kept[np.argsort(-np.abs(self.held * self.price)[kept])][: max(surplus, 0)]
            shares[closed] = -self.held[closed]
        if rule.max_gross is not None:
            shares = self._within_gross(shares, self._benchmark, rule.max_gross)
        if rule.long_only and rule.max_names is not None:
            # With so few names a lot is a large step, and it must not need a loan.
            shares = self._within_gross(shares, 0 * self._benchmark, 1)
        return shares

    def broken_limits(self, shares: Floats, labels: "pd.Index[Any]") -> Iterator[str]:
        rule, weights = self.inputs.rule, self._weights(shares)
        if (gross := np.abs(weights - self._benchmark).sum()) > (rule.max_gross or np.inf) + _DUST:
            yield f"After these orders the gross exposure is {gross:.3f}, which is over max_gross."
        if rule.long_only and (weights < 0).any():
            yield f"After these orders you are still short {listing(labels[weights < 0])}."
        if (count := np.count_nonzero(weights)) > (rule.max_names or np.inf):
            yield f"After these orders you hold {count:,} names, which is over max_names."
        for name, (center, cap) in self._caps.items():
            if (is_over := np.abs(weights - center) > cap + _DUST).any():
                yield f"After these orders, these are outside {name}: {listing(labels[is_over])}."

    @cached_property
    def _benchmark(self) -> Floats:
        return np.pad(self.inputs.benchmark, (0, len(self.held) - len(self.inputs.benchmark)))

    @property
    def _caps(self) -> dict[str, tuple[Floats | float, float]]:
        """What each cap is measured from, and its size. The firmer one comes last."""
        rule, caps = self.inputs.rule, dict[str, tuple[Floats | float, float]]()
        if rule.max_weight is not None:
            caps["max_weight"] = self._benchmark, rule.max_weight
        if rule.max_position is not None:
            caps["max_position"] = 0.0, rule.max_position
        return caps

    def _weights(self, shares: Floats | float) -> Floats:
        return np.asarray(np.nan_to_num((self.held + shares) * self.price) / self.capital)

    def _lots_to(self, weights: Floats) -> Floats:
        return np.nan_to_num((weights - self._weights(0)) * self.capital / self.price / self.lot)

    def _within_cap(self, shares: Floats, center: Floats | float, cap: float) -> Floats:
        """Take back a lot that rounding put over the cap, unless that is even further out."""
        gap = self._weights(shares) - center
        back = shares - np.sign(gap) * self.lot
        is_over = (np.abs(gap) > cap + _DUST) & (np.abs(self.wanted - center) <= cap + _DUST)
        return np.where(
            is_over & (np.abs(self._weights(back) - center) < np.abs(gap)), back, shares
        )

    def _allowed(self, shares: Floats) -> Floats:
        """Rounding never takes a position through zero, and a closed one leaves no odd lot."""
        rule = self.inputs.rule
        held = self.held
        wanted = self.wanted
        volume = self.inputs.costs.volume
        has_crossed = ((held + shares) * wanted < 0) & (
            (held * wanted >= 0) | rule.long_only & (wanted > 0)
        )
        shares = np.where((wanted == 0) | has_crossed, -held, shares) * ~self.is_halted
        if rule.volume_limit is not None and volume is not None:
            most = np.full(len(held), np.inf)
            most[: len(volume)] = np.nan_to_num(
                rule.volume_limit * volume / self.price[: len(volume)]
            )
            is_over = np.abs(shares) > most + 1e-6
            shares[is_over] = np.sign(shares[is_over]) * (most[is_over] // self.lot) * self.lot
        return shares

    def _without_small(self, shares: Floats) -> Floats:
        is_outside = np.arange(len(shares)) >= len(self.inputs.assets)
        is_required = is_outside | self.inputs.rule.long_only & (self.held < 0)
        return np.where(is_required | (np.abs(shares * self.price) >= self.min_trade), shares, 0.0)

    def _within_gross(self, shares: Floats, center: Floats, limit: float) -> Floats:
        """Round enough orders towards `center` to meet the limit, those that lose least first."""
        side, scale = np.sign(self.wanted - center), 1.0
        fewest = np.ceil(np.nan_to_num(self.min_trade / self.price / self.lot))
        limit = max(limit, np.abs(self.wanted - center).sum())  # the rule may have had to exceed it
        for _ in range(_ROUNDING_PASSES):
            sizes = np.abs(self._weights(shares) - center)
            if (excess := sizes.sum() - limit) <= 1e-12:
                break
            lots = np.floor(side * self._lots_to(center + scale * (self.wanted - center)) + _DUST)
            lots = np.where(lots < 0, np.minimum(lots, -fewest), lots)
            smaller = self._without_small(self._allowed(side * lots * self.lot))
            saved = sizes - np.abs(self._weights(smaller) - center)
            misses = [np.abs(self._weights(one) - self.wanted) for one in (smaller, shares)]
            chosen = np.flatnonzero(saved > 0)
            chosen = chosen[np.argsort((misses[0] - misses[1])[chosen] / saved[chosen])]
            chosen = chosen[: np.searchsorted(np.cumsum(saved[chosen]), excess) + 1]
            shares[chosen] = smaller[chosen]
            scale -= max(excess - saved[chosen].sum(), 0) / limit
        return shares


def _checked_holdings(given: Any) -> "pd.Series[float]":
    holdings = by_asset("The holdings", {} if given is None else given)
    if not np.isfinite(holdings).all():
        raise InputError(
            f"The holdings of {listing(holdings.index[~np.isfinite(holdings)])} are not a number."
        )
    return holdings[holdings != 0]


def _prices_of(labels: "pd.Index[Any]", held: Floats, prices: "pd.Series[float]") -> Floats:
    """Each asset's price, or NaN. Every holding must have one."""
    usable = prices.where(prices.between(0, np.inf, "neither"))
    price = values_of(usable, labels)
    _require_prices("These holdings", labels[(held != 0) & np.isnan(price)])
    return price


def _positions(
    inputs: PolicyInputs, holdings: "pd.Series[float]"
) -> "tuple[pd.Index[Any], Floats]":
    """The universe, then the holdings outside it; and the shares held of each."""
    rows = match_labels(inputs.assets, holdings.index)
    held = np.bincount(rows[rows >= 0], holdings[rows >= 0], len(inputs.assets))
    outside = holdings[rows < 0]
    labels = inputs.assets.append(outside.index) if len(outside) else inputs.assets
    return labels, np.append(held, outside).astype(float)


def _require_prices(which: str, unpriced: "pd.Index[Any]") -> None:
    if len(unpriced):
        raise InputError(
            f"{which} have no price: {listing(unpriced, 20)}. Give their unadjusted prices with "
            "--quotes (prices= in Python). Prices in the holdings file are not used."
        )


def _doubts(
    inputs: PolicyInputs,
    cause: str,
    age: int,
    outside: "pd.Index[Any]",
    wanted: Floats,
    reached: Floats,
) -> Iterator[str]:
    date = f"{inputs.date:%Y-%m-%d}"
    if not inputs.has_signal:
        yield f"There is no signal on {date}, the last date, so the rule's target is no position."
    if age > 365.25 / inputs.periods_per_year + 4:
        yield (
            f"The signal is from {date} and is {age:,} days old, which is more than a period. Add "
            "newer data before you trade."
        )
    if len(inputs.assets) < 0.8 * inputs.assets_before:
        yield (
            f"The universe has {len(inputs.assets):,} assets on {date}, and had "
            f"{inputs.assets_before:,} before. Check that the last date's data is complete."
        )
    if cause:
        yield f"The rule on {date}: {cause}."
    if len(outside):
        yield f"Sold, as they are {OUTSIDE}: {listing(outside)}."
    if inputs.rule.long_only and reached.sum() > 1 + _SPARE_CASH:
        yield (
            f"After these orders you hold {reached.sum():.1%} of your capital, before costs. Leave "
            "a purchase out, or give a smaller capital."
        )
    if not inputs.rule.long_only and abs(wanted.sum() - inputs.target.sum()) > _MOST_UNHEDGED:
        yield (
            f"After these orders the net exposure is {reached.sum():.0%} of your capital, where "
            f"the signal has {inputs.target.sum():z.0%}."
        )
    if (missed := np.abs(wanted - reached).sum()) > max(0.1 * np.abs(wanted).sum(), 0.005):
        yield f"Whole lots and the smallest trade miss the weights by {missed:.0%} of capital."
