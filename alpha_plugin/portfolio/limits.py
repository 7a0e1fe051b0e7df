"""The limits of a portfolio rule. `LIMITS` lists them, from the firmest.

Each limit holds all that is known about it: how it narrows the optimiser's region, how a rule with
no optimiser meets it, how rounded orders keep to it, and its words and readings for the page. When
the limits cannot all hold, the least firm gives way.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from alpha_plugin.errors import listing
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.bounded_trade import DUST, Bound
from alpha_plugin.model.region import Region
from alpha_plugin.portfolio.restrictions import allowed_weights
from alpha_plugin.settings import RESTRICTIONS, PortfolioOptions

if TYPE_CHECKING:
    from alpha_plugin.portfolio.close import Close
    from alpha_plugin.portfolio.orders import Rounding
    from alpha_plugin.portfolio.policy import Trade


_NEAR = 1e-7  # a value this close to its bound is at it
_NEUTRAL_ENOUGH = 0.005  # of capital; whole lots always miss an exact sum by a little


class Reading(NamedTuple):
    """Where some weights stand against a limit."""

    limit: str
    value: float
    bound: float
    style: str  # the format of both
    holds_back: bool = False  # it binds, though the value does not show that
    leeway: float = 0.0  # by this much, rounded orders may miss it

    @property
    def is_broken(self) -> bool:
        return self.value > self.bound + _NEAR

    @property
    def binds(self) -> bool:
        is_reached = self.bound > 0 and self.value >= self.bound - _NEAR
        return (self.holds_back or is_reached) and not self.is_broken


@dataclass(frozen=True)
class Limit:
    """A limit overrides the methods that concern it. The others change nothing."""

    rule: PortfolioOptions
    name: ClassVar[str]  # in the cause of a date on which it gave way
    option: ClassVar[str | None] = None  # the option that sets it; with none, it always holds
    bounds_trades: ClassVar[bool] = False  # so the rule's weights depend on what is held
    style: ClassVar[str] = ".2%"  # of its reading

    @property
    def bound(self) -> Any:
        return True if self.option is None else getattr(self.rule, self.option)

    @property
    def is_set(self) -> bool:
        return bool(self.bound)

    @property
    def needs_optimiser(self) -> bool:
        return False

    def describe(self) -> str | None:
        """The words that follow "The rule" on the page."""
        return None

    def measure(self, weights: Floats, trade: Trade) -> float | None:
        """The value that the limit bounds."""
        return None

    def readings(self, weights: Floats, trade: Trade) -> list[Reading]:
        value = self.measure(weights, trade)
        return [] if value is None else [Reading(str(self.option), value, self.bound, self.style)]

    def scale_target(self, target: Floats) -> Floats:
        """The signal's weights, before the rule trades towards them."""
        return target

    def narrow(self, region: Region, trade: Trade) -> None:
        """Add the limit to the optimiser's region, which already has the firmer ones."""

    def shape(self, weights: Floats, trade: Trade) -> Floats:
        """Meet the limit without an optimiser. The firmest limit comes last."""
        return weights

    def round_each(self, shares: Floats, orders: Rounding) -> Floats:
        """Adjust single orders that were rounded to the nearest lot. The firmest comes last."""
        return shares

    def allow(self, shares: Floats, orders: Rounding) -> Floats:
        """Cut orders that cannot be placed. This follows every rounding."""
        return shares

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        """Adjust the orders to a limit on the whole portfolio. The firmest comes first."""
        return shares

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        """A warning, if the weights after the orders break the limit."""
        return None


class Frozen(Limit):
    """An asset that is halted, has no price or is outside the universe is not traded."""

    def narrow(self, region: Region, trade: Trade) -> None:
        if trade.is_frozen is not None:
            reach = np.where(trade.is_frozen, 0, np.inf)
            region.narrow(None, trade.held - reach, trade.held + reach)

    def allow(self, shares: Floats, orders: Rounding) -> Floats:
        return shares * ~orders.is_halted


class _AccountLimit(Limit):
    """A limit that only the optimiser can meet."""

    needs_optimiser = True

    @property
    def is_set(self) -> bool:
        return self.bound is not None

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        broken = [
            f"{one.limit} is {one.bound:{one.style}}, and they reach {one.value:{one.style}}"
            for one in self.readings(weights, orders.trade)
            if one.is_broken
        ]
        return f"These orders break a limit: {'; '.join(broken)}." if broken else None


class _Restriction(_AccountLimit):
    bounds_trades = True
    verb: ClassVar[str]

    def describe(self) -> str:
        return f"does not {self.verb} the assets of {self.option}"

    def allowed(self, held: Floats, trade: Trade) -> tuple[Floats, Floats]:
        restricted = trade.close.restricted
        if restricted is None:
            restricted = np.zeros((len(RESTRICTIONS), len(held)), dtype=bool)
        return allowed_weights(restricted & (np.array(RESTRICTIONS) == self.option)[:, None], held)

    def narrow(self, region: Region, trade: Trade) -> None:
        region.narrow(self.name, *self.allowed(trade.held, trade))

    def readings(self, weights: Floats, trade: Trade) -> list[Reading]:
        """The value is the number of restricted assets. No weight ever breaks a restriction."""
        least, most = self.allowed(trade.held, trade)
        wanted = trade.close.benchmark + trade.target
        reachable = wanted.clip(least, most)
        holds_back = (np.abs(reachable - wanted) > _NEAR) & (np.abs(weights - reachable) < _NEAR)
        count = int(np.count_nonzero(np.isfinite(least) | np.isfinite(most)))
        return [Reading(str(self.option), count, np.inf, ",", bool(holds_back.any()))]

    def allow(self, shares: Floats, orders: Rounding) -> Floats:
        least, most = self.allowed(orders.held, orders.trade)
        return np.asarray(shares.clip(least - orders.held, most - orders.held))


class CannotBuy(_Restriction):
    name, option, verb = "the restriction on buying", "cannot_buy", "buy"


class CannotSell(_Restriction):
    name, option, verb = "the restriction on selling", "cannot_sell", "sell"


class CannotShort(_Restriction):
    name, option, verb = "the restriction on shorting", "cannot_short", "short"


class VolumeLimit(Limit):
    name, option = "the volume limit", "volume_limit"
    needs_optimiser = bounds_trades = True

    def describe(self) -> str:
        return f"trades at most {self.bound:.0%} of a day's volume"

    def narrow(self, region: Region, trade: Trade) -> None:
        costs = trade.close.costs
        if costs.volume is not None and costs.capital:
            reach = self.bound * costs.volume / costs.capital
            region.narrow(self.name, trade.held - reach, trade.held + reach)

    def measure(self, weights: Floats, trade: Trade) -> float | None:
        costs = trade.close.costs
        if costs.volume is None or not costs.capital:
            return None
        traded = np.abs(weights - trade.held) * costs.capital
        return float((traded / np.where(costs.volume > 0, costs.volume, np.inf)).max(initial=0))

    def allow(self, shares: Floats, orders: Rounding) -> Floats:
        if (volume := orders.close.costs.volume) is None:
            return shares
        most = np.nan_to_num(self.bound * volume / orders.price)
        most[orders.close.is_outside] = np.inf
        is_over = np.abs(shares) > most + 1e-6
        shares[is_over] = (
            np.sign(shares[is_over]) * (most[is_over] // orders.options.lot) * orders.options.lot
        )
        return shares


class LongOnly(Limit):
    name, option = "long-only", "long_only"

    @property
    def needs_optimiser(self) -> bool:
        """Given weights are long already, unless something else moves them."""
        rule = self.rule
        is_moved = rule.volatility or rule.group_neutral or rule.max_weight or rule.max_position
        return rule.weighting != "given" or bool(is_moved) or (rule.max_gross or 2) < 2

    def describe(self) -> str:
        return "is long-only"

    def narrow(self, region: Region, trade: Trade) -> None:
        region.narrow(self.name, 0.0, np.inf)

    def readings(self, weights: Floats, trade: Trade) -> list[Reading]:
        """The value is the size of the short positions."""
        holds_back = (weights == 0) & (trade.close.benchmark + trade.target < -_NEAR)
        short = abs(float(weights.clip(max=0).sum()))
        return [Reading(str(self.option), short, 0, self.style, bool(holds_back.any()))]

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        if len(shorts := orders.close.assets[weights < 0]):
            return f"After these orders you are still short {listing(shorts)}."
        return None


class MaxNames(Limit):
    name, option, style = "the number of names", "max_names", ","
    needs_optimiser = True

    def describe(self) -> str:
        return f"holds at most {self.bound} names"

    def narrow(self, region: Region, trade: Trade) -> None:
        region.bound_names(self.name, self.bound)

    def measure(self, weights: Floats, trade: Trade) -> float:
        return int(np.count_nonzero(weights))

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        """Close surplus positions, even those that are worth less than the smallest trade."""
        held = orders.held
        kept = np.flatnonzero((orders.wanted == 0) & (held + shares != 0))
        surplus = np.count_nonzero(orders.wanted) + len(kept) - self.bound
        largest = orders.trade.by_size(orders.weights(0), kept)[0][::-1]
        closed = largest[: max(surplus, 0)]
        shares[closed] = -held[closed]
        return shares

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        if (count := np.count_nonzero(weights)) > self.bound:
            return f"After these orders you hold {count:,} names, which is over {self.option}."
        return None


class _Cap(Limit):
    """A bound on each asset's distance from a center."""

    def center(self, benchmark: Floats) -> Floats | float:
        return 0.0

    def narrow(self, region: Region, trade: Trade) -> None:
        center = self.center(trade.close.benchmark)
        region.narrow(self.name, center - self.bound, center + self.bound)

    def measure(self, weights: Floats, trade: Trade) -> float:
        return float(np.abs(weights - self.center(trade.close.benchmark)).max(initial=0))

    def shape(self, weights: Floats, trade: Trade) -> Floats:
        """With no benchmark the caps are alike, so only the tightest is applied."""
        if any(isinstance(one, _Cap) and one.bound < self.bound for one in trade.limits):
            return weights
        groups, capped = trade.close.groups, np.zeros(len(weights))
        if groups is None or not self.rule.group_neutral:
            return cap_sides(weights, self.bound)
        for members in groups == np.unique(groups)[:, None]:
            capped[members] = cap_sides(weights[members], self.bound)
        return capped

    def round_each(self, shares: Floats, orders: Rounding) -> Floats:
        """Take back a lot that rounding put over the cap, unless that is even further out."""
        center, most = self.center(orders.close.benchmark), self.bound + DUST
        gap = orders.weights(shares) - center
        back = shares - np.sign(gap) * orders.options.lot
        is_over = (np.abs(gap) > most) & (np.abs(orders.wanted - center) <= most)
        is_nearer = np.abs(orders.weights(back) - center) < np.abs(gap)
        return np.where(is_over & is_nearer, back, shares)

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        is_over = np.abs(weights - self.center(orders.close.benchmark)) > self.bound + DUST
        if is_over.any():
            outside = listing(orders.close.assets[is_over])
            return f"After these orders, these are outside {self.option}: {outside}."
        return None


class MaxPosition(_Cap):
    name, option = "the largest position", "max_position"

    def describe(self) -> str:
        return f"caps each position at {self.bound:.1%}"


class MaxWeight(_Cap):
    name, option = "the cap", "max_weight"

    def describe(self) -> str:
        return f"caps each {'active ' if self.rule.long_only else ''}weight at {self.bound:.1%}"

    def center(self, benchmark: Floats) -> Floats:
        return benchmark

    def narrow(self, region: Region, trade: Trade) -> None:
        region.ceilings[self.name] = region.upper
        super().narrow(region, trade)


class SignalOnly(Limit):
    """An asset with no signal may be kept or reduced. It is never bought or shorted as a hedge."""

    name = "buying only assets with a signal"

    def narrow(self, region: Region, trade: Trade) -> None:
        if not trade.lacks_signal.any():
            return
        neutral = trade.close.benchmark + trade.target
        # Only a cost is a reason to keep what has left a given list.
        is_sold = self.rule.weighting == "given" and not self.rule.cost_aware
        kept = neutral if is_sold else trade.held
        low = np.where(trade.lacks_signal, np.minimum(kept, neutral), -np.inf)
        high = np.where(trade.lacks_signal, np.maximum(kept, neutral), np.inf)
        highest = next(iter(region.ceilings.values()), region.upper)
        region.narrow(None, low, high)
        # A cap gives way for the assets with a signal, before any other asset is bought.
        region.ceilings = {
            name: np.clip(high, region.upper, ceiling) for name, ceiling in region.ceilings.items()
        } | {self.name: highest}


class FullInvestment(Limit):
    """A few long positions cannot stay near a benchmark, and that is no reason to hold cash."""

    @property
    def is_set(self) -> bool:
        rule = self.rule
        return rule.long_only and rule.max_names is not None and rule.weighting != "given"

    def narrow(self, region: Region, trade: Trade) -> None:
        region.stay_invested()


class MaxGross(Limit):
    name, option, style = "the gross exposure", "max_gross", ".2f"

    def describe(self) -> str:
        return f"keeps its gross exposure within {self.bound:g}"

    def scale_target(self, target: Floats) -> Floats:
        gross = np.abs(target).sum()
        return np.asarray(target * self.bound / gross) if gross > self.bound else target

    def narrow(self, region: Region, trade: Trade) -> None:
        region.bound_gross(self.name, self.bound)

    def measure(self, weights: Floats, trade: Trade) -> float:
        return float(np.abs(weights - trade.close.benchmark).sum())

    def shape(self, weights: Floats, trade: Trade) -> Floats:
        return self.scale_target(weights)

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        return orders.within_gross(shares, orders.close.benchmark, self.bound)

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        if (gross := self.measure(weights, orders.trade)) > self.bound + DUST:
            return (
                f"After these orders the gross exposure is {gross:.3f}, which is over "
                f"{self.option}."
            )
        return None


class NetExposure(Limit):
    """The weights sum to 1 if long-only, and otherwise to what the signal's do."""

    name = "the net exposure"

    @property
    def is_set(self) -> bool:
        return not self.rule.group_neutral  # which takes its place

    def wanted(self, trade: Trade) -> float:
        if self.rule.long_only:  # an empty list of picks asks for cash
            return float((trade.close.benchmark + trade.target).any())
        return float(trade.target.sum())

    def narrow(self, region: Region, trade: Trade) -> None:
        region.fix_sums(self.name, region.groups, np.array([self.wanted(trade)]))

    def readings(self, weights: Floats, trade: Trade) -> list[Reading]:
        """Only the optimiser holds to it."""
        if not (self.rule.cost_aware or any(one.needs_optimiser for one in trade.limits)):
            return []
        gap = abs(float(weights.sum()) - self.wanted(trade))
        return [Reading("net exposure, off target", gap, 0, self.style, True, _NEUTRAL_ENOUGH)]

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        # With few names a lot is a large step. It must not need a loan, or use the reserve.
        is_tight = self.rule.max_names or self.rule.weighting == "given" or orders.options.reserve
        if self.rule.long_only and is_tight:
            return orders.within_gross(shares, 0 * orders.close.benchmark, 1)
        return shares


class GroupNeutrality(NetExposure):
    name, option = "group neutrality", "group_neutral"

    @property
    def is_set(self) -> bool:
        return self.rule.group_neutral

    def describe(self) -> str:
        return "is neutral to groups"

    def narrow(self, region: Region, trade: Trade) -> None:
        groups = np.unique(np.asarray(trade.close.groups), return_inverse=True)[1]
        region.fix_sums(self.name, groups, np.bincount(groups, trade.close.benchmark).astype(float))

    def shape(self, weights: Floats, trade: Trade) -> Floats:
        return _neutralize(weights, np.asarray(trade.close.groups), ~trade.lacks_signal)

    def readings(self, weights: Floats, trade: Trade) -> list[Reading]:
        largest = _largest_group(weights, trade.close)
        return [Reading(str(self.option), largest, 0, self.style, True, _NEUTRAL_ENOUGH)]

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        if (largest := _largest_group(weights, orders.close)) > _NEUTRAL_ENOUGH:
            return f"After these orders a group has a net weight of {largest:.1%}, and not zero."
        return None


class MaxGroup(_AccountLimit):
    name, option, style = "the groups' bound", "max_group", ".3%"

    def describe(self) -> str:
        return f"keeps each group's net weight within {self.bound:.1%}"

    def narrow(self, region: Region, trade: Trade) -> None:
        members = trade.close.members
        region.bounds.append(Bound(self.name, members, np.full(members.shape[1], self.bound)))

    def measure(self, weights: Floats, trade: Trade) -> float:
        return _largest_group(weights, trade.close)


class MaxExposure(_AccountLimit):
    name, option, style = "the exposures' bounds", "max_exposure", ".4f"

    @property
    def is_set(self) -> bool:
        return bool(self.bound)

    def describe(self) -> str:
        bounds = " and ".join(f"to {name} within {most:g}" for name, most in self.bound.items())
        return f"keeps its exposure {bounds}"

    def narrow(self, region: Region, trade: Trade) -> None:
        columns = np.column_stack([trade.close.exposures[name] for name in self.bound])
        region.bounds.append(Bound(self.name, columns, np.array([*self.bound.values()], float)))

    def readings(self, weights: Floats, trade: Trade) -> list[Reading]:
        active, exposures = weights - trade.close.benchmark, trade.close.exposures
        levels = {
            name: abs(float(active @ exposures[name])) for name in exposures.keys() & self.bound
        }
        return [
            Reading(f"{self.option} to {name}", levels[name], most, self.style, most == 0)
            for name, most in self.bound.items()
            if name in levels  # the market's needs a risk model
        ]


class MaxTurnover(_AccountLimit):
    name, option, style = "the turnover", "max_turnover", ".3%"
    bounds_trades = True

    def describe(self) -> str:
        return f"turns over at most {self.bound:.0%} at a rebalance"

    def narrow(self, region: Region, trade: Trade) -> None:
        region.bounds.append(Bound(self.name, None, np.array([self.bound - trade.sold])))

    def measure(self, weights: Floats, trade: Trade) -> float:
        return float(np.abs(weights - trade.held).sum() + trade.sold)


LIMITS: tuple[type[Limit], ...] = (
    Frozen,
    CannotBuy,
    CannotSell,
    CannotShort,
    VolumeLimit,
    LongOnly,
    MaxNames,
    MaxPosition,
    MaxWeight,
    SignalOnly,
    FullInvestment,
    MaxGross,
    NetExposure,
    GroupNeutrality,
    MaxGroup,
    MaxExposure,
    MaxTurnover,
)


def limits_of(rule: PortfolioOptions) -> list[Limit]:
    """The limits that a rule sets, from the firmest."""
    return [limit for kind in LIMITS if (limit := kind(rule)).is_set]


def most_gross(rule: PortfolioOptions) -> float | None:
    limit: float | None = MaxGross(rule).bound
    return limit


def has_account_limits(rule: PortfolioOptions) -> bool:
    return any(isinstance(limit, _AccountLimit) for limit in limits_of(rule))


def _largest_group(weights: Floats, close: Close) -> float:
    return float(np.abs((weights - close.benchmark) @ close.members).max(initial=0))


def _neutralize(weights: Floats, groups: Ints, has_signal: Bools) -> Floats:
    """Take each group's net weight from its assets with a signal, or else from its larger side."""
    counts, net = np.bincount(groups, has_signal)[groups], np.bincount(groups, weights)[groups]
    larger = weights * (weights * net > 0)
    totals = np.bincount(groups, larger)[groups]
    shares = np.where(
        counts > 0, has_signal / np.maximum(counts, 1), larger / np.where(totals == 0, 1, totals)
    )
    neutral = weights - net * shares
    before, after = np.abs(weights).sum(), np.abs(neutral).sum()
    return np.asarray(neutral * (before / after if after > 1e-10 * before else 0.0))


def cap_sides(weights: Floats, cap: float) -> Floats:
    """Cap each side at the same fraction of its size, so that a hedged portfolio stays hedged."""
    dust = 1e-12 * np.abs(weights).max(initial=0)
    sides = [side for side in (weights > dust, weights < -dust) if side.any()]
    room = min([1.0, *(cap * side.sum() / abs(weights[side].sum()) for side in sides)])
    capped = np.zeros(len(weights))
    for side in sides:
        sizes = np.abs(weights[side])
        ordered = np.sort(sizes)[::-1]
        # With the k largest at the cap, the rest must be scaled by scales[k].
        rest = np.cumsum(ordered[::-1])[::-1]
        scales = (room * rest[0] - cap * np.arange(len(ordered))) / rest
        capped[side] = np.sign(weights[side]) * np.minimum(sizes * scales.max(), cap)
    return capped
