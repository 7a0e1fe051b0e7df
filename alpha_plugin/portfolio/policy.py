"""Choose one date's weights, for the backtest and for today's orders alike.

When the limits cannot all hold, the least firm gives way, by as little as it can. From the firmest,
they are: the volume limit, long-only, the number of names, the caps on one asset, the gross
exposure, the net exposure, and group neutrality.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.model.solver import GROSS_TOLERANCE, TradeProblem, solve_trade
from alpha_plugin.portfolio.costs import AssetCosts
from alpha_plugin.portfolio.rule import Portfolio, is_optimised, needs_risk

_DUST = 1e-9
_SHARE_CLOSED = 0.4  # of the surplus names, at each solve. Closing all at once is erratic.
_NAMES, _CAP = "the number of names", "the cap"


@dataclass(frozen=True, eq=False)
class PolicyInputs:
    """All that the rule knows at a signal's close, but for the holdings. Arrays are by asset."""

    date: pd.Timestamp
    labels: "pd.Index[Any]"  # of all the panel's assets
    codes: Ints  # today's among them
    rule: Portfolio
    target: Floats  # the signal's weights, at the volatility and gross exposure asked for
    has_signal: bool
    lacks_signal: Bools  # the assets with no signal and no weight, which may only be reduced
    risk: RiskModel | str  # or why there is none
    costs: AssetCosts
    groups: Ints | None  # if they are to be neutral
    benchmark: Floats  # zero unless long-only
    periods_per_year: float
    assets_before: int  # how many the date before had
    is_frozen: Bools | None = None  # which assets cannot be traded

    @cached_property
    def assets(self) -> "pd.Index[Any]":
        return self.labels[self.codes]


def decide(inputs: PolicyInputs, held: Floats) -> tuple[Floats, str]:
    """The weights to hold, and the cause if the rule could not do all that it was asked.

    If it cannot trade at all, the weights are the very array `held`.
    """
    if needs_risk(inputs.rule) and isinstance(inputs.risk, str):
        return held, f"no trade, {inputs.risk}"
    if not is_optimised(inputs.rule):
        return _plain_rule(inputs, held), ""
    try:
        weights, gave_way = _optimise(inputs, held)
    except FitError as error:
        return held, f"no trade, {error}"
    return weights, f"gave way to firmer limits: {', '.join(gave_way)}" * bool(gave_way)


class _Limits(NamedTuple):
    """Limits that can all be met, and the names of those that had to be loosened."""

    lower: Floats
    upper: Floats
    groups: Ints
    sums: Floats  # by group
    max_gross: float
    gave_way: list[str]


def _optimise(inputs: PolicyInputs, held: Floats) -> tuple[Floats, list[str]]:
    """Solve the trade. While it has too many names, close the smallest and solve again."""
    rule, risk, costs = inputs.rule, inputs.risk, inputs.costs
    assert isinstance(risk, RiskModel)
    per_period = (rule.volatility or 0) / np.sqrt(inputs.periods_per_year)
    volatility = risk.volatility(inputs.target) or per_period
    # What a unit of cost is worth in tracking variance.
    price = rule.cost_aware * volatility * np.sqrt(inputs.periods_per_year) / rule.sharpe
    per_trade, most = price / rule.holding, rule.max_names or len(held)
    objective = (
        inputs.benchmark + inputs.target,
        held,
        per_trade * costs.spread,
        per_trade * costs.scaled_impact,
        price * costs.borrow * (not rule.long_only),
    )
    closed, weights = np.zeros(len(held), dtype=bool), None
    while True:
        limits = _limits(inputs, held, closed)
        problem = TradeProblem(risk, *objective, *limits[:4], inputs.benchmark, limits.max_gross)
        weights = solve_trade(problem, weights)
        weights[np.abs(weights) < 1e-13] = 0  # what rounding leaves of a closed position
        if np.count_nonzero(weights) <= most:
            return weights, limits.gave_way
        smallest = _next_to_close(weights, closed, np.abs(held) > _reach(inputs), most)
        if len(smallest) == 0:
            return weights, list(dict.fromkeys([_NAMES, *limits.gave_way]))
        closed |= weights == 0
        closed[smallest] = True


def _next_to_close(weights: Floats, closed: Bools, is_stuck: Bools, most: int) -> Ints:
    """The smallest positions. Of those too illiquid to sell, the largest `most` are left alone."""
    candidates = np.flatnonzero((weights != 0) & ~closed)
    candidates = candidates[np.argsort(np.abs(weights[candidates]), kind="stable")]
    candidates = np.delete(candidates, np.flatnonzero(is_stuck[candidates])[-most:])
    return candidates[: ceil(_SHARE_CLOSED * (np.count_nonzero(weights) - most))]


def _stays_invested(rule: Portfolio) -> bool:
    """A few names cannot stay near a benchmark, and that is no reason to hold cash."""
    return rule.long_only and rule.max_names is not None


def _reach(inputs: PolicyInputs) -> Floats | float:
    """The largest trade in each asset."""
    limit, volume, capital = inputs.rule.volume_limit, inputs.costs.volume, inputs.costs.capital
    reach = limit * volume / capital if limit and volume is not None and capital else np.inf
    return reach if inputs.is_frozen is None else np.where(inputs.is_frozen, 0, reach)


def _limits(inputs: PolicyInputs, held: Floats, closed: Bools) -> _Limits:
    rule = inputs.rule
    lower, upper, gave_way = _box(inputs, held, closed)
    if inputs.groups is None:
        groups, name = np.zeros(len(lower), dtype=np.int64), "the net exposure"
        wanted = np.array([1.0 if rule.long_only else inputs.target.sum()])
    else:
        groups, name = np.unique(inputs.groups, return_inverse=True)[1], "group neutrality"
        wanted = np.bincount(groups, inputs.benchmark).astype(float)
    least, most = (np.bincount(groups, bounds).astype(float) for bounds in (lower, upper))
    sums = np.clip(wanted, least, most)
    if _stays_invested(rule):
        sums = _shift_to_one(wanted, least, most)
    limits = _Limits(lower, upper, groups, sums, rule.max_gross or np.inf, gave_way)
    if rule.max_gross is not None:
        limits = _within_gross(inputs, limits)
    if (np.abs(limits.sums - wanted) > _DUST).any():
        limits.gave_way.append(name)
    return limits


def _box(inputs: PolicyInputs, held: Floats, closed: Bools) -> tuple[Floats, Floats, list[str]]:
    """Each asset's lowest and highest weight, and the limits that gave way."""
    rule, benchmark, reach = inputs.rule, inputs.benchmark, _reach(inputs)
    lower, upper, gave_way = held - reach, held + reach, []

    def narrow(name: str, low: Floats | float, high: Floats | float) -> None:
        nonlocal lower, upper
        if name and ((upper < low - _DUST).any() or (lower > high + _DUST).any()):
            gave_way.append(name)
        lower, upper = np.clip(low, lower, upper), np.clip(high, lower, upper)

    if rule.long_only:
        narrow("long-only", 0.0, np.inf)
    if closed.any():
        narrow(_NAMES, np.where(closed, 0, -np.inf), np.where(closed, 0, np.inf))
    if rule.max_position is not None:
        narrow("the largest position", -rule.max_position, rule.max_position)
    firm = unhedged = upper
    if rule.max_weight is not None:
        narrow(_CAP, benchmark - rule.max_weight, benchmark + rule.max_weight)
    if inputs.lacks_signal.any():
        low = np.where(inputs.lacks_signal, np.minimum(held, benchmark), -np.inf)
        high = np.where(inputs.lacks_signal, np.maximum(held, benchmark), np.inf)
        narrow("", low, high)
        unhedged = np.clip(high, upper, firm)
    for name, ceiling in ((_CAP, unhedged), ("buying only assets with a signal", firm)):
        if _stays_invested(rule) and upper.sum() < 1 - _DUST and (ceiling > upper).any():
            upper = _shift_to_one(upper, upper, ceiling)
            gave_way += [name] * (name not in gave_way)
    return lower, upper, gave_way


def _shift_to_one(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Add one amount to all values, within their bounds, so that they sum to 1 if they can."""
    nearest = np.clip(values, lower, upper)
    if abs(nearest.sum() - 1) < 1e-14 or len(values) == 1:
        return np.asarray(nearest if len(values) > 1 else np.clip(1.0, lower, upper))
    low, high = -2.0, 2.0
    for _ in range(60):
        middle = (low + high) / 2
        is_short = np.clip(values + middle, lower, upper).sum() < 1
        low, high = (middle, high) if is_short else (low, middle)
    return np.asarray(np.clip(values + high, lower, upper))


def _within_gross(inputs: PolicyInputs, limits: _Limits) -> _Limits:
    """Loosen the groups' sums if the gross limit leaves no room for them."""
    lower, upper, groups, sums, limit, gave_way = limits
    nearest = np.clip(inputs.benchmark, lower, upper)  # the weights with the least gross exposure
    spare = limit - np.abs(nearest - inputs.benchmark).sum()
    base = np.bincount(groups, nearest)
    moves = sums - base
    excess = np.abs(moves).sum() - spare
    if excess < -10 * GROSS_TOLERANCE * limit:
        return limits
    # Moves up and down are first cut equally, which keeps the net exposure.
    sides = np.array([moves.clip(min=0).sum(), -moves.clip(max=0).sum()])
    kept = sides - np.clip(excess / 2, 0, sides.min())
    if not _stays_invested(inputs.rule):
        kept = np.minimum(kept, max(spare, 0))
    shares = kept / np.where(sides > 0, sides, 1)
    moves = moves * np.where(moves > 0, *shares)
    # No room is left, so each asset may move only in the direction of its group.
    lower = np.where(moves[groups] >= 0, nearest, lower)
    upper = np.where(moves[groups] <= 0, nearest, upper)
    gave_way = gave_way + ["the gross exposure"] * bool(kept.sum() > spare + _DUST)
    return _Limits(lower, upper, groups, base + moves, np.inf, gave_way)


def _plain_rule(inputs: PolicyInputs, held: Floats) -> Floats:
    """The weights without an optimisation. A position with no signal is sold if it would grow."""
    kept = held
    while True:
        weights = _shape(inputs, kept)
        has_grown = inputs.lacks_signal & (np.abs(weights) > np.abs(kept))
        if not has_grown.any():
            return weights if inputs.is_frozen is None else _around_frozen(inputs, held, weights)
        kept = np.where(has_grown, 0, kept)


def _around_frozen(inputs: PolicyInputs, held: Floats, weights: Floats) -> Floats:
    """Keep the holdings that cannot be traded, and shrink the others to make room for them."""
    assert inputs.is_frozen is not None
    frozen, free = np.where(inputs.is_frozen, held, 0), np.where(inputs.is_frozen, 0, weights)
    if frozen.any() and free.any():
        room = (inputs.rule.max_gross or np.inf) - np.abs(frozen).sum()
        free = free * np.clip(room / np.abs(free).sum(), 0, 1)
        excess = frozen.sum() + free.sum() - weights.sum()
        if (is_heavy := free * excess > 0).any():
            free[is_heavy] *= max(1 - excess / free[is_heavy].sum(), 0)
    return np.asarray(frozen + free)


def _shape(inputs: PolicyInputs, drifted: Floats) -> Floats:
    """Apply smoothing, group neutrality, the cap and the gross limit, one after another."""
    rule, groups, weights = inputs.rule, inputs.groups, inputs.target
    if rule.smoothing:
        weights = (1 - rule.smoothing) * weights + rule.smoothing * drifted
        if abs(inputs.target.sum()) < 1e-9 and weights.any():
            # Drift and departures leave a net position that a hedged signal never asked for.
            weights = weights - np.abs(weights) * weights.sum() / np.abs(weights).sum()
    if groups is not None:
        weights = _neutralize(weights, groups, ~inputs.lacks_signal)
    if cap := min(filter(None, [rule.max_weight, rule.max_position]), default=None):
        uncapped, weights = weights, np.zeros(len(weights))
        for members in [slice(None)] if groups is None else groups == np.unique(groups)[:, None]:
            weights[members] = _cap(uncapped[members], cap)
    return scaled_to_gross(weights, rule.max_gross)


def scaled_to_gross(weights: Floats, limit: float | None) -> Floats:
    """Shrink all weights alike if their gross exposure is over the limit."""
    if limit is not None and (gross := np.abs(weights).sum()) > limit:
        return np.asarray(weights * limit / gross)
    return weights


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


def _cap(weights: Floats, cap: float) -> Floats:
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
