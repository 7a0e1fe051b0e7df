"""Apply the backtested rule to real holdings, and round the trades to whole lots."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.errors import InputError, counted, listing, warn
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.model.bounded_trade import DUST
from alpha_plugin.portfolio.close import Close
from alpha_plugin.portfolio.costs import by_asset
from alpha_plugin.portfolio.limits import Reading, most_gross
from alpha_plugin.portfolio.policy import Decision, Standing, Trade
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.reading.identifiers import match_labels, values_of
from alpha_plugin.settings import CostOptions, OrderOptions
from alpha_plugin.settings.option import require_valid

_MOST_UNPRICED = 0.05  # of the gross exposure; more is a wrong file of prices
_MOST_UNHEDGED = 0.05  # of capital
_SPARE_CASH = 0.001  # of capital; whole shares always miss it by a little
_ROUNDING_PASSES = 8
OUTSIDE = "outside the universe"
TIES = (
    "Some assets were equal in weight, holding and risk {}, so the order of their names decided "
    "which max_names kept."
)
# Purchases and then sales: one that only closes, one that only opens, and one that crosses zero.
_ACTIONS = ("cover", "buy", "cover and buy", "sell", "short", "sell and short")


def make_orders(
    standing: Standing,
    holdings: Any,
    prices: "pd.Series[float]",
    capital: float,
    options: OrderOptions,
    halted: Sequence[Any] = (),
) -> pd.DataFrame:
    """See `Report.orders`. The rule and its limits see only the capital that is not in reserve."""
    require_valid(CostOptions, capital=capital)
    policy, invested = standing.policy, capital * (1 - options.reserve)
    close, held = _with_holdings(standing, _checked_holdings(holdings))
    labels, price = close.assets, _prices_of(close.assets, held, prices)
    before = np.nan_to_num(held * price) / invested
    usual_gross = max(1, most_gross(policy.rule) or 0, np.abs(policy.target(close)).sum())
    if np.abs(before).sum() > 10 * usual_gross:
        raise InputError(
            f"The holdings are worth {np.abs(before).sum():,.0f} times the capital. They must be "
            "numbers of shares, with prices and capital in one currency."
        )
    is_halted = match_labels(pd.Index(halted, dtype=object).unique(), labels) >= 0
    close = replace(close, costs=replace(close.costs, capital=invested), is_frozen=is_halted)
    # Trade 5: take the same step from the real holdings.
    decision = policy.step(close, before)
    weights, is_unpriced = decision.weights, np.isnan(price)
    passed_over = labels[is_unpriced & (weights != 0)]
    if np.abs(weights[is_unpriced]).sum() > _MOST_UNPRICED * np.abs(weights).sum():
        _require_prices("These assets, which the rule would trade,", passed_over)
    if len(passed_over):  # such as one taken over since the signal
        close = replace(close, is_frozen=is_unpriced | is_halted)
        decision = policy.step(close, before)
    # Trade 6: round to lots within the limits.
    trade, wanted = decision.trade, decision.weights
    rounding = Rounding(trade, policy.rule, held, price, wanted, is_halted, invested, options)
    shares = rounding.shares()
    reached, age = rounding.weights(shares), (dt.date.today() - close.date.date()).days
    orders = _table(rounding, shares, capital, age)
    doubts = list(_doubts_of_date(close, decision, age))
    doubts += _doubts_of_holdings(standing, close, shares, is_halted)
    doubts += _doubts_of_weights(policy.rule, decision, reached)
    doubts += rounding.broken_limits(shares)
    if len(passed_over):
        doubts.append(f"Not traded, as they have no price: {listing(passed_over)}.")
    orders.attrs["read"] = [_describe_holdings(before * invested / capital, capital)]
    if options.reserve:
        orders.attrs["read"].append(
            f"A reserve of {capital - invested:,.0f} stays in cash, so the rule invests "
            f"{invested:,.0f}. Its limits are shares of that."
        )
    orders.attrs["missed"] = float(
        np.abs(wanted - reached).sum() / (np.abs(wanted).sum() or np.inf)
    )
    orders.attrs["review"] = review(trade, before, wanted, reached)
    for doubt in doubts:
        orders.attrs.setdefault("warnings", []).append(doubt)
        warn(doubt)
    return orders.iloc[np.argsort(-np.abs(orders["value"].to_numpy()), kind="stable")]


def _table(rounding: "Rounding", shares: Floats, capital: float, age: int) -> pd.DataFrame:
    close, held, price, invested = rounding.close, rounding.held, rounding.price, rounding.capital
    values = np.nan_to_num(shares * price)
    closing = np.minimum(np.abs(shares), np.abs(held)) * (shares * held < 0)
    kinds = 3 * (shares < 0) + np.where(closing == np.abs(shares), 0, 1 + (closing > 0))
    columns: dict[str, Any] = {
        "side": np.where(shares > 0, "buy", "sell"),
        "shares": shares,
        "price": price,
        "value": values,
        "cost": close.costs.of_trades(values / invested) * invested + close.costs.per_order,
        "held": held,
        "weight": np.nan_to_num(held * price) / capital + values / capital,
        "note": np.where(close.is_outside, OUTSIDE, ""),
        "signal_date": close.date,
        "signal_age_days": age,
        "action": np.array(_ACTIONS)[kinds],
        "closing_shares": closing,
    }
    orders: pd.DataFrame = pd.DataFrame(columns, close.assets.rename("asset"))[shares != 0]
    whole = [name for name in ("shares", "closing_shares") if (orders[name] % 1 == 0).all()]
    return orders.astype(dict.fromkeys(whole, np.int64))


class Review(NamedTuple):
    """What a manager checks before trading. It is plain data, as a frame's attributes must be."""

    readings: list[Reading]  # after the trade
    unrounded: list[Reading]  # the same, of the weights that the rule chose
    groups: dict[str, tuple[float, float]]  # by name, the active exposure before and after
    exposures: dict[str, tuple[float, float]]


def review(trade: Trade, before: Floats, wanted: Floats, after: Floats) -> Review:
    close = trade.close
    active = np.array([before, after]) - close.benchmark
    groups = zip(close.named_groups, (active @ close.members).T, strict=True)
    return Review(
        trade.readings(after),
        trade.readings(wanted),
        {close.group_names[group]: tuple(pair.tolist()) for group, pair in groups},
        {name: tuple((active @ column).tolist()) for name, column in close.exposures.items()},
    )


def _with_holdings(standing: Standing, holdings: "pd.Series[float]") -> tuple[Close, Floats]:
    """The close with the holdings outside the universe, and the shares held of each asset."""
    close, restrictions = standing.close, standing.restrictions
    rows = match_labels(close.assets, holdings.index)
    held = np.bincount(rows[rows >= 0], holdings[rows >= 0], len(close.assets))
    outside, traits = holdings[rows < 0], None
    if restrictions and standing.recall and len(outside):
        traits = standing.recall(match_labels(close.labels, outside.index))
    close = close.with_outsiders(outside.index, traits)
    if restrictions:
        close = replace(close, restricted=restrictions.for_orders(close.assets))
    return close, np.append(held, outside).astype(float)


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

    trade: Trade
    rule: Portfolio
    held: Floats  # in shares
    price: Floats
    wanted: Floats
    is_halted: Bools
    capital: float  # without the reserve
    options: OrderOptions

    @property
    def close(self) -> Close:
        return self.trade.close

    def shares(self) -> Floats:
        shares = np.round(self._lots_to(self.wanted)) * self.options.lot
        for limit in reversed(self.trade.limits):
            shares = limit.round_each(shares, self)
        shares = self._without_small(self._allowed(shares))
        for limit in self.trade.limits:
            shares = limit.round_together(shares, self)
        return shares

    def broken_limits(self, shares: Floats) -> Iterator[str]:
        weights = self.weights(shares)
        return filter(None, (limit.breach(weights, self) for limit in self.trade.limits))

    def weights(self, shares: Floats | float) -> Floats:
        """The weights after trading `shares`."""
        return np.asarray(np.nan_to_num((self.held + shares) * self.price) / self.capital)

    def _lots_to(self, weights: Floats) -> Floats:
        return np.nan_to_num(
            (weights - self.weights(0)) * self.capital / self.price / self.options.lot
        )

    def _allowed(self, shares: Floats) -> Floats:
        """Rounding never takes a position through zero, and a closed one leaves no odd lot."""
        held, wanted = self.held, self.wanted
        has_crossed = ((held + shares) * wanted < 0) & (
            (held * wanted >= 0) | self.rule.long_only & (wanted > 0)
        )
        shares = np.where((wanted == 0) | has_crossed, -held, shares)
        for limit in self.trade.limits:
            shares = limit.allow(shares, self)
        return shares

    def _without_small(self, shares: Floats) -> Floats:
        is_required = self.close.is_outside | self.rule.long_only & (self.held < 0)
        return np.where(
            is_required | (np.abs(shares * self.price) >= self.options.min_trade), shares, 0.0
        )

    def within_gross(self, shares: Floats, center: Floats, limit: float) -> Floats:
        """Round enough orders towards `center` to meet the limit, those that lose least first."""
        side, scale = np.sign(self.wanted - center), 1.0
        fewest = np.ceil(np.nan_to_num(self.options.min_trade / self.price / self.options.lot))
        limit = max(limit, np.abs(self.wanted - center).sum())  # the rule may have had to exceed it
        for _ in range(_ROUNDING_PASSES):
            sizes = np.abs(self.weights(shares) - center)
            if (excess := sizes.sum() - limit) <= 1e-12:
                break
            lots = np.floor(side * self._lots_to(center + scale * (self.wanted - center)) + DUST)
            lots = np.where(lots < 0, np.minimum(lots, -fewest), lots)
            smaller = self._without_small(self._allowed(side * lots * self.options.lot))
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


def _require_prices(which: str, unpriced: "pd.Index[Any]") -> None:
    if len(unpriced):
        raise InputError(
            f"{which} have no price: {listing(unpriced, 20)}. Give their unadjusted prices with "
            "--quotes (prices= in Python). Prices in the holdings file are not used."
        )


def _doubts_of_date(close: Close, decision: Decision, age: int) -> Iterator[str]:
    date, size = f"{close.date:%Y-%m-%d}", len(close.codes) - close.n_outside
    if not close.has_signal:
        yield f"There is no signal on {date}, the last date, so the rule's target is no position."
    if age > 365.25 / close.periods_per_year + 4:
        yield (
            f"The signal is from {date} and is {age:,} days old, which is more than a period. Add "
            "newer data before you trade."
        )
    if size < 0.8 * close.assets_before:
        yield (
            f"The universe has {size:,} assets on {date}, and had "
            f"{close.assets_before:,} before. Check that the last date's data is complete."
        )
    if decision.cause:
        yield f"The rule on {date}: {decision.cause}."
    if decision.is_tied:
        yield TIES.format(f"on {date}")


def _doubts_of_holdings(
    standing: Standing, close: Close, shares: Floats, is_halted: Bools
) -> Iterator[str]:
    is_sold = close.is_outside & (shares != 0)
    kinds = {
        f"Sold, as they are {OUTSIDE}": is_sold,
        f"Kept {OUTSIDE}, as they are restricted": close.is_outside & ~is_sold & ~is_halted,
        "Not traded, as they are halted or have no volume": is_halted,
    }
    yield from (
        f"{text}: {listing(close.assets[one])}." for text, one in kinds.items() if one.any()
    )
    if standing.restrictions:
        for option, labels in standing.restrictions.unmatched(close.assets).items():
            yield f"These assets of {option} are neither in the table nor held: {listing(labels)}."


def _doubts_of_weights(rule: Portfolio, decision: Decision, reached: Floats) -> Iterator[str]:
    target, wanted = decision.target, decision.weights
    is_few = rule.long_only and rule.max_names and rule.weighting != "given"
    if is_few and wanted.any() and not target.any():
        yield "The signal chose nothing, so these names only follow the benchmark."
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
