"""The limits of a portfolio rule. `LIMITS` lists them, from the firmest.

Each limit holds all that is known about it: how it narrows the optimiser's region, how a rule with
no optimiser meets it, how rounded orders keep to it, and its words for the page. When the limits
cannot all hold, the least firm gives way.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from alpha_plugin.errors import listing
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.region import DUST, Region
from alpha_plugin.settings import PortfolioOptions

if TYPE_CHECKING:
    from alpha_plugin.portfolio.orders import Rounding
    from alpha_plugin.portfolio.policy import Trade


@dataclass(frozen=True)
class Limit:
    """A limit overrides the methods that concern it. The others change nothing."""

    rule: PortfolioOptions
    name: ClassVar[str]  # in the cause of a date on which it gave way
    option: ClassVar[str | None] = None  # the option that sets it; with none, it always holds
    bounds_trades: ClassVar[bool] = False  # so the rule's weights depend on what is held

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
    """An asset that is halted, or has no price, is not traded."""

    def narrow(self, region: Region, trade: Trade) -> None:
        if (is_frozen := trade.close.is_frozen) is not None:
            reach = np.where(is_frozen, 0, np.inf)
            region.narrow(None, trade.held - reach, trade.held + reach)

    def allow(self, shares: Floats, orders: Rounding) -> Floats:
        return shares * ~orders.is_halted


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

    def allow(self, shares: Floats, orders: Rounding) -> Floats:
        if (volume := orders.close.costs.volume) is None:
            return shares
        most = np.full(len(shares), np.inf)
        most[: len(volume)] = np.nan_to_num(self.bound * volume / orders.price[: len(volume)])
        is_over = np.abs(shares) > most + 1e-6
        shares[is_over] = np.sign(shares[is_over]) * (most[is_over] // orders.lot) * orders.lot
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

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        if (weights < 0).any():
            return f"After these orders you are still short {listing(orders.labels[weights < 0])}."
        return None


class MaxNames(Limit):
    name, option = "the number of names", "max_names"
    needs_optimiser = True

    def describe(self) -> str:
        return f"holds at most {self.bound} names"

    def narrow(self, region: Region, trade: Trade) -> None:
        region.bound_names(self.name, self.bound)

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        """Close surplus positions, even those that are worth less than the smallest trade."""
        held = orders.held
        kept = np.flatnonzero((orders.wanted == 0) & (held + shares != 0))
        surplus = np.count_nonzero(orders.wanted) + len(kept) - self.bound
        closed = kept[np.argsort(-np.abs(held * orders.price)[kept])][: max(surplus, 0)]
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
        center, most = self.center(orders.benchmark), self.bound + DUST
        gap = orders.weights(shares) - center
        back = shares - np.sign(gap) * orders.lot
        is_over = (np.abs(gap) > most) & (np.abs(orders.wanted - center) <= most)
        is_nearer = np.abs(orders.weights(back) - center) < np.abs(gap)
        return np.where(is_over & is_nearer, back, shares)

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        is_over = np.abs(weights - self.center(orders.benchmark)) > self.bound + DUST
        if is_over.any():
            outside = listing(orders.labels[is_over])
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
    name, option = "the gross exposure", "max_gross"

    def describe(self) -> str:
        return f"keeps its gross exposure within {self.bound:g}"

    def scale_target(self, target: Floats) -> Floats:
        gross = np.abs(target).sum()
        return np.asarray(target * self.bound / gross) if gross > self.bound else target

    def narrow(self, region: Region, trade: Trade) -> None:
        region.bound_gross(self.name, self.bound)

    def shape(self, weights: Floats, trade: Trade) -> Floats:
        return self.scale_target(weights)

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        return orders.within_gross(shares, orders.benchmark, self.bound)

    def breach(self, weights: Floats, orders: Rounding) -> str | None:
        if (gross := np.abs(weights - orders.benchmark).sum()) > self.bound + DUST:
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

    def narrow(self, region: Region, trade: Trade) -> None:
        wanted = trade.target.sum()
        if self.rule.long_only:  # an empty list of picks asks for cash
            wanted = float((trade.close.benchmark + trade.target).any())
        region.fix_sums(self.name, region.groups, np.array([wanted]))

    def round_together(self, shares: Floats, orders: Rounding) -> Floats:
        if self.rule.long_only and (self.rule.max_names or self.rule.weighting == "given"):
            # With so few names a lot is a large step, and it must not need a loan.
            return orders.within_gross(shares, 0 * orders.benchmark, 1)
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


LIMITS: tuple[type[Limit], ...] = (
    Frozen,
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
)


def limits_of(rule: PortfolioOptions) -> list[Limit]:
    """The limits that a rule sets, from the firmest."""
    return [limit for kind in LIMITS if (limit := kind(rule)).is_set]


def most_gross(rule: PortfolioOptions) -> float | None:
    limit: float | None = MaxGross(rule).bound
    return limit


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
