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
from alpha_plugin.model.region import DUST
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.costs import by_asset
from alpha_plugin.portfolio.limits import most_gross
from alpha_plugin.portfolio.policy import Close, Decision, Policy
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.reading.identifiers import match_labels, values_of
from alpha_plugin.settings import CostOptions, OrderOptions
from alpha_plugin.settings.option import require_valid

_MOST_UNPRICED = 0.05  # of the gross exposure; more is a wrong file of prices
_MOST_UNHEDGED = 0.05  # of capital
_SPARE_CASH = 0.001  # of capital; whole shares always miss it by a little
_ROUNDING_PASSES = 8
OUTSIDE = "outside the universe"


def make_orders(
    policy: Policy,
    close: Close,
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
    close = replace(close, costs=replace(close.costs, capital=capital))
    holdings, stopped = _checked_holdings(holdings), pd.Index(halted, dtype=object).unique()
    is_stuck = match_labels(stopped, holdings.index) >= 0
    is_stuck &= match_labels(close.assets, holdings.index) < 0
    close = _with_assets(close, holdings.index[is_stuck]) if is_stuck.any() else close
    labels, held = _positions(close, holdings)
    price = _prices_of(labels, held, prices)
    size, before = len(close.assets), np.nan_to_num(held * price) / capital
    usual_gross = max(1, most_gross(policy.rule) or 0, np.abs(policy.target(close)).sum())
    if np.abs(before).sum() > 10 * usual_gross:
        raise InputError(
            f"The holdings are worth {np.abs(before).sum():,.0f} times the capital. They must be "
            "numbers of shares, with prices and capital in one currency."
        )
    is_halted = match_labels(stopped, labels) >= 0
    close = replace(close, is_frozen=is_halted[:size])
    # Trade 5: take the same step from the real holdings.
    decision = policy.step(close, before[:size])
    weights, is_unpriced = decision.weights, np.isnan(price[:size])
    passed_over = close.assets[is_unpriced & (weights != 0)]
    if np.abs(weights[is_unpriced]).sum() > _MOST_UNPRICED * np.abs(weights).sum():
        _require_prices("These assets, which the rule would trade,", passed_over)
    if len(passed_over):  # such as one taken over since the signal
        close = replace(close, is_frozen=is_unpriced | is_halted[:size])
        decision = policy.step(close, before[:size])
    wanted = np.pad(decision.weights, (0, len(labels) - size))
    # Trade 6: round to lots within the limits.
    rounding = Rounding(
        policy, close, labels, held, price, wanted, is_halted, capital, lot, min_trade
    )
    shares, is_outside = rounding.shares(), np.arange(len(labels)) >= size
    values = np.nan_to_num(shares * price)
    costs = close.costs.extend(len(labels) - size)
    age = (dt.date.today() - close.date.date()).days
    columns: dict[str, Any] = {
        "side": np.where(shares > 0, "buy", "sell"),
        "shares": shares,
        "price": price,
        "value": values,
        "cost": costs.of_trades(values / capital) * capital + costs.per_order,
        "held": held,
        "weight": before + values / capital,
        "note": np.where(is_outside, OUTSIDE, ""),
        "signal_date": close.date,
        "signal_age_days": age,
    }
    orders: pd.DataFrame = pd.DataFrame(columns, labels.rename("asset"))[shares != 0]
    if (orders["shares"] % 1 == 0).all():
        orders = orders.astype({"shares": np.int64})
    doubts = list(_doubts_of_date(close, decision, age, labels[is_outside]))
    doubts += _doubts_of_weights(policy.rule, decision.target, wanted, columns["weight"])
    doubts += rounding.broken_limits(shares)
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


def _with_assets(close: Close, labels: "pd.Index[Any]") -> Close:
    """Add holdings that left the universe and cannot be sold, so that the limits count them."""
    count, risk, volume = len(labels), close.risk, close.costs.volume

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
        close,
        labels=close.assets.append(labels),
        codes=np.arange(len(close.assets) + count),
        signal=padded(close.signal, np.nan),
        weights=padded(close.weights),
        risk=risk,
        costs=replace(close.costs.extend(count), volume=padded(volume)),
        groups=None if close.groups is None else padded(close.groups, close.groups.max() + 1),
        benchmark=padded(close.benchmark),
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
class Rounding:
    """Turns weights into orders that keep to the rule's limits. Arrays are by asset."""

    policy: Policy
    close: Close
    labels: "pd.Index[Any]"  # the universe comes first, then the holdings outside it
    held: Floats  # in shares
    price: Floats
    wanted: Floats
    is_halted: Bools
    capital: float
    lot: int
    min_trade: float

    def shares(self) -> Floats:
        shares = np.round(self._lots_to(self.wanted)) * self.lot
        for limit in reversed(self.policy.limits):
            shares = limit.round_each(shares, self)
        shares = self._without_small(self._allowed(shares))
        for limit in self.policy.limits:
            shares = limit.round_together(shares, self)
        return shares

    def broken_limits(self, shares: Floats) -> Iterator[str]:
        weights = self.weights(shares)
        return filter(None, (limit.breach(weights, self) for limit in self.policy.limits))

    @cached_property
    def benchmark(self) -> Floats:
        return np.pad(self.close.benchmark, (0, len(self.held) - len(self.close.benchmark)))

    def weights(self, shares: Floats | float) -> Floats:
        """The weights after trading `shares`."""
        return np.asarray(np.nan_to_num((self.held + shares) * self.price) / self.capital)

    def _lots_to(self, weights: Floats) -> Floats:
        return np.nan_to_num((weights - self.weights(0)) * self.capital / self.price / self.lot)

    def _allowed(self, shares: Floats) -> Floats:
        """Rounding never takes a position through zero, and a closed one leaves no odd lot."""
        held, wanted = self.held, self.wanted
        has_crossed = ((held + shares) * wanted < 0) & (
            (held * wanted >= 0) | self.policy.rule.long_only & (wanted > 0)
        )
        shares = np.where((wanted == 0) | has_crossed, -held, shares)
        for limit in self.policy.limits:
            shares = limit.allow(shares, self)
        return shares

    def _without_small(self, shares: Floats) -> Floats:
        is_outside = np.arange(len(shares)) >= len(self.close.assets)
        is_required = is_outside | self.policy.rule.long_only & (self.held < 0)
        return np.where(is_required | (np.abs(shares * self.price) >= self.min_trade), shares, 0.0)

    def within_gross(self, shares: Floats, center: Floats, limit: float) -> Floats:
        """Round enough orders towards `center` to meet the limit, those that lose least first."""
        side, scale = np.sign(self.wanted - center), 1.0
        fewest = np.ceil(np.nan_to_num(self.min_trade / self.price / self.lot))
        limit = max(limit, np.abs(self.wanted - center).sum())  # the rule may have had to exceed it
        for _ in range(_ROUNDING_PASSES):
            sizes = np.abs(self.weights(shares) - center)
            if (excess := sizes.sum() - limit) <= 1e-12:
                break
            lots = np.floor(side * self._lots_to(center + scale * (self.wanted - center)) + DUST)
            lots = np.where(lots < 0, np.minimum(lots, -fewest), lots)
            smaller = self._without_small(self._allowed(side * lots * self.lot))
            saved = sizes - np.abs(self.weights(smaller) - center)
            misses = [np.abs(self.weights(one) - self.wanted) for one in (smaller, shares)]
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


def _positions(close: Close, holdings: "pd.Series[float]") -> "tuple[pd.Index[Any], Floats]":
    """The universe, then the holdings outside it; and the shares held of each."""
    rows = match_labels(close.assets, holdings.index)
    held = np.bincount(rows[rows >= 0], holdings[rows >= 0], len(close.assets))
    outside = holdings[rows < 0]
    labels = close.assets.append(outside.index) if len(outside) else close.assets
    return labels, np.append(held, outside).astype(float)


def _require_prices(which: str, unpriced: "pd.Index[Any]") -> None:
    if len(unpriced):
        raise InputError(
            f"{which} have no price: {listing(unpriced, 20)}. Give their unadjusted prices with "
            "--quotes (prices= in Python). Prices in the holdings file are not used."
        )


def _doubts_of_date(
    close: Close, decision: Decision, age: int, outside: "pd.Index[Any]"
) -> Iterator[str]:
    date = f"{close.date:%Y-%m-%d}"
    if not close.has_signal:
        yield f"There is no signal on {date}, the last date, so the rule's target is no position."
    if age > 365.25 / close.periods_per_year + 4:
        yield (
            f"The signal is from {date} and is {age:,} days old, which is more than a period. Add "
            "newer data before you trade."
        )
    if len(close.assets) < 0.8 * close.assets_before:
        yield (
            f"The universe has {len(close.assets):,} assets on {date}, and had "
            f"{close.assets_before:,} before. Check that the last date's data is complete."
        )
    if decision.cause:
        yield f"The rule on {date}: {decision.cause}."
    if len(outside):
        yield f"Sold, as they are {OUTSIDE}: {listing(outside)}."


def _doubts_of_weights(
    rule: Portfolio, target: Floats, wanted: Floats, reached: Floats
) -> Iterator[str]:
    if rule.long_only and reached.sum() > 1 + _SPARE_CASH:
        yield (
            f"After these orders you hold {reached.sum():.1%} of your capital, before costs. Leave "
            "a purchase out, or give a smaller capital."
        )
    if not rule.long_only and abs(wanted.sum() - target.sum()) > _MOST_UNHEDGED:
        yield (
            f"After these orders the net exposure is {reached.sum():.0%} of your capital, where "
            f"the signal has {target.sum():z.0%}."
        )
    if (missed := np.abs(wanted - reached).sum()) > max(0.1 * np.abs(wanted).sum(), 0.005):
        yield f"Whole lots and the smallest trade miss the weights by {missed:.0%} of capital."
