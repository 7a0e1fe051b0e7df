"""One date's choice of weights, for the backtest and for today's orders alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.model.solver import TradeProblem, solve_trade
from alpha_plugin.portfolio.costs import AssetCosts
from alpha_plugin.portfolio.rule import Portfolio, is_optimised, needs_risk

_DUST = 1e-9


@dataclass(frozen=True, eq=False)
class PolicyInputs:
    """All that the rule knows at a signal's close, but for the holdings. Arrays are by asset."""

    date: pd.Timestamp
    labels: "pd.Index[Any]"  # of all the panel's assets
    codes: Ints  # today's among them
    rule: Portfolio
    target: Floats  # the signal's weights, at the volatility and gross exposure asked for
    has_signal: bool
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
    """The weights to hold, and the cause if the rule could not do all that it was asked."""
    rule, risk = inputs.rule, inputs.risk
    if needs_risk(rule) and isinstance(risk, str):
        return held, f"no trade, {risk}"
    if not is_optimised(rule):
        shaped = _plain_rule(inputs.target, held, inputs.groups, rule)
        return shaped if inputs.is_frozen is None else np.where(inputs.is_frozen, held, shaped), ""
    assert isinstance(risk, RiskModel)
    lower, upper, relaxed = _box(inputs, held)
    groups, sums, broken = _sums(inputs, lower, upper)
    per_period = (rule.volatility or 0) / np.sqrt(inputs.periods_per_year)
    volatility = risk.volatility(inputs.target) or per_period
    # What a unit of cost is worth in tracking variance.
    price = rule.cost_aware * volatility * np.sqrt(inputs.periods_per_year) / rule.sharpe
    costs, per_trade = inputs.costs, price / rule.holding
    problem = TradeProblem(
        risk,
        inputs.benchmark + inputs.target,
        held,
        per_trade * costs.spread,
        per_trade * costs.scaled_impact,
        price * costs.borrow,
        lower,
        upper,
        groups,
        sums,
    )
    try:
        weights = solve_trade(problem)
    except FitError as error:
        return held, f"no trade, {error}"
    weights[np.abs(weights) < 1e-15] = 0  # what rounding leaves of a closed position
    gave_way = ", ".join(relaxed + broken)
    return weights, gave_way and f"gave way to firmer limits: {gave_way}"


def _box(inputs: PolicyInputs, held: Floats) -> tuple[Floats, Floats, list[str]]:
    """Each asset's bounds, from the firmest limit down. A later one yields as little as it can."""
    rule, benchmark = inputs.rule, inputs.benchmark
    volume, capital = inputs.costs.volume, inputs.costs.capital
    reach: Floats | float = np.inf
    if rule.volume_limit is not None and volume is not None and capital is not None:
        reach = rule.volume_limit * volume / capital
    if inputs.is_frozen is not None:
        reach = np.where(inputs.is_frozen, 0, reach)
    lower, upper, relaxed = held - reach, held + reach, []
    limits: dict[str, tuple[Floats | float, Floats | float]] = {}
    if rule.long_only:
        limits["long-only"] = (0.0, np.inf)
    if rule.max_weight is not None:
        limits["the cap"] = (benchmark - rule.max_weight, benchmark + rule.max_weight)
    for name, (low, high) in limits.items():
        if (upper < low - _DUST).any() or (lower > high + _DUST).any():
            relaxed.append(name)
        lower, upper = np.clip(low, lower, upper), np.clip(high, lower, upper)
    return lower, upper, relaxed


def _sums(inputs: PolicyInputs, lower: Floats, upper: Floats) -> tuple[Ints, Floats, list[str]]:
    """What each group's weights, or all of them, must add up to."""
    if inputs.groups is None:
        groups, name = np.zeros(len(lower), dtype=np.int64), "the net exposure"
        wanted = np.array([1.0 if inputs.rule.long_only else inputs.target.sum()])
    else:
        groups, name = np.unique(inputs.groups, return_inverse=True)[1], "group neutrality"
        wanted = np.bincount(groups, inputs.benchmark).astype(float)
    sums = np.clip(wanted, np.bincount(groups, lower), np.bincount(groups, upper))
    return groups, sums, [name] * bool((np.abs(sums - wanted) > _DUST).any())


def _plain_rule(target: Floats, drifted: Floats, groups: Ints | None, rule: Portfolio) -> Floats:
    """Without an optimisation: smoothing, group neutrality and the cap, one after another."""
    weights = target
    if rule.smoothing:
        weights = (1 - rule.smoothing) * target + rule.smoothing * drifted
        if abs(target.sum()) < 1e-9 and weights.any():
            # Drift and departures leave a net position that a hedged signal never asked for.
            weights = weights - np.abs(weights) * weights.sum() / np.abs(weights).sum()
    if groups is not None:
        weights = _neutralize(weights, groups)
    if rule.max_weight is None:
        return weights
    if groups is None:
        return _cap(weights, rule.max_weight)
    capped = np.zeros(len(weights))
    for group in np.unique(groups):
        capped[groups == group] = _cap(weights[groups == group], rule.max_weight)
    return capped


def _neutralize(weights: Floats, groups: Ints) -> Floats:
    means = np.bincount(groups, weights) / np.maximum(np.bincount(groups), 1)
    neutral = weights - means[groups]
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
