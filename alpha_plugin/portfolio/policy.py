"""Choose one date's weights. The backtest and today's orders both take a `Policy.step`."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.engine.factor import to_weights, untested
from alpha_plugin.errors import FitError, InputError, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.model.region import Region
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.model.solver import TradeProblem, solve_trade
from alpha_plugin.portfolio.costs import AssetCosts
from alpha_plugin.portfolio.limits import Limit, limits_of, most_gross
from alpha_plugin.portfolio.rule import Portfolio, is_optimised, needs_risk

_SHARE_CLOSED = 0.4  # of the surplus names, at each solve. Closing all at once is erratic.
# The volatility target is corrected by this many recent errors, and this many imagined exact ones.
_SCORES, _PRIOR_SCORES = 24, 6


@dataclass(frozen=True, eq=False)
class Close:
    """All that a rule knows at a signal's close, but for the holdings. Arrays are by asset."""

    date: pd.Timestamp
    labels: "pd.Index[Any]"  # of all the panel's assets
    codes: Ints  # today's among them
    signal: Floats  # NaN where there is none
    weights: Floats  # the signal's own
    risk: RiskModel | str  # or why there is none
    costs: AssetCosts
    groups: Ints | None
    benchmark: Floats  # zero unless long-only
    periods_per_year: float
    has_signal: bool = True
    assets_before: int = 0  # how many the date before had
    is_frozen: Bools | None = None  # which assets cannot be traded

    @cached_property
    def assets(self) -> "pd.Index[Any]":
        return self.labels[self.codes]


class Trade(NamedTuple):
    """One date's problem, as the limits see it."""

    close: Close
    limits: list[Limit]
    held: Floats
    target: Floats
    lacks_signal: Bools  # the assets with no signal and no weight, which may only be reduced


class Decision(NamedTuple):
    weights: Floats
    cause: str  # why the rule could not do all that it was asked, or ""
    target: Floats  # the signal's weights, at the volatility and gross exposure asked for
    could_trade: bool  # if not, the weights are the holdings


@dataclass(frozen=True)
class Policy:
    """A portfolio rule, with what it has learned from its past targets.

    A step changes nothing, so it can be taken again for other holdings. When the next close shows
    what the step's target earned, `after` gives the policy for that close.
    """

    rule: Portfolio
    scores: tuple[float, ...] = ()  # recent returns of the target, over their predicted volatility

    @cached_property
    def limits(self) -> list[Limit]:
        return limits_of(self.rule)

    def step(self, close: Close, held: Floats) -> Decision:
        """The weights to hold from `close`, given the weights that are held at it."""
        target = self.target(close)
        if needs_risk(self.rule) and isinstance(close.risk, str):
            return Decision(held, f"no trade, {close.risk}", target, could_trade=False)
        lacks_signal = np.isnan(close.signal) & (target == 0)
        if self.rule.weighting == "given":
            lacks_signal = np.nan_to_num(close.signal) == 0
        trade = Trade(close, self.limits, held, target, lacks_signal)
        if not is_optimised(self.rule):
            return Decision(_plain_rule(self.rule, trade), "", target, could_trade=True)
        try:
            weights, gave_way = _optimise(self.rule, trade)
        except FitError as error:
            return Decision(held, f"no trade, {error}", target, could_trade=False)
        cause = f"gave way to firmer limits: {', '.join(gave_way)}" if gave_way else ""
        return Decision(weights, cause, target, could_trade=True)

    def after(self, close: Close, decision: Decision, returns: Floats) -> "Policy":
        """The policy at the next close. `returns` are those seen since `close`, and 0 if unseen."""
        risk, target = close.risk, decision.target
        if self.rule.volatility is None or isinstance(risk, str):
            return self
        if not (target.any() and returns.any()):
            return self
        score = float(target @ returns) / risk.volatility(target)
        return replace(self, scores=(*self.scores, score)[-_SCORES:])

    def target(self, close: Close) -> Floats:
        """The weights that the rule would hold if trading were free and it had no other limit."""
        rule, target = self.rule, close.weights
        if rule.weighting == "given":
            target = _given_target(close, rule)
        elif rule.weighting != "own":
            signal = close.signal
            if rule.weighting == "rank":
                signal = np.where(np.isnan(signal), np.nan, rank_normalize(signal))
            target = to_weights(untested(signal), hedge=True)[0]
        if rule.volatility is not None and isinstance(close.risk, RiskModel) and target.any():
            scores = np.array(self.scores)
            correction = np.sqrt((scores @ scores + _PRIOR_SCORES) / (len(scores) + _PRIOR_SCORES))
            predicted = close.risk.volatility(target) * np.sqrt(close.periods_per_year)
            target = target * rule.volatility / (predicted * correction)
        for limit in self.limits:
            target = limit.scale_target(target)
        return target


class Standing(NamedTuple):
    """A policy at its latest close, from which today's orders are a step."""

    policy: Policy
    close: Close


def _given_target(close: Close, rule: Portfolio) -> Floats:
    """The signal's values as weights. Under long-only they are the whole account's."""
    given = np.nan_to_num(close.signal)
    if not (rule.long_only and close.has_signal):
        return given
    if (given < 0).any():
        raise InputError(
            f"A long-only account cannot hold the negative weights of "
            f"{listing(close.assets[given < 0])} on {close.date:%Y-%m-%d}. Remove them, or do not "
            "ask for long-only."
        )
    return np.asarray(given / (given.sum() or 1) - close.benchmark)


def _optimise(rule: Portfolio, trade: Trade) -> tuple[Floats, list[str]]:
    """Solve the trade. While it has too many names, close the smallest and solve again."""
    close, risk, costs = trade.close, trade.close.risk, trade.close.costs
    assert isinstance(risk, RiskModel)
    per_period = (rule.volatility or 0) / np.sqrt(close.periods_per_year)
    volatility = risk.volatility(trade.target) or per_period
    # What a unit of cost is worth in tracking variance.
    price = volatility * np.sqrt(close.periods_per_year) / rule.sharpe if rule.cost_aware else 0.0
    per_trade, per_short = price / rule.holding, 0.0 if rule.long_only else price
    objective = (
        close.benchmark + trade.target,
        trade.held,
        per_trade * costs.spread,
        per_trade * costs.scaled_impact,
        per_short * costs.borrow,
    )
    closed, weights = np.zeros(len(trade.held), dtype=bool), None
    while True:
        region = Region(close.benchmark, closed)
        for limit in trade.limits:
            limit.narrow(region, trade)
        bounds = region.lower, region.upper, region.groups, region.sums
        problem = TradeProblem(risk, *objective, *bounds, region.center, region.max_gross)
        weights = solve_trade(problem, weights)
        weights[np.abs(weights) < 1e-13] = 0  # what rounding leaves of a closed position
        if np.count_nonzero(weights) <= region.most_names:
            return weights, region.gave_way
        smallest = _next_to_close(weights, region)
        if len(smallest) == 0:
            return weights, list(dict.fromkeys([region.names_limit, *region.gave_way]))
        closed |= weights == 0
        closed[smallest] = True


def _next_to_close(weights: Floats, region: Region) -> Ints:
    """The smallest positions. Of those that cannot be sold, the largest few are left alone."""
    candidates, most = np.flatnonzero((weights != 0) & ~region.closed), region.most_names
    candidates = candidates[np.argsort(np.abs(weights[candidates]), kind="stable")]
    candidates = np.delete(candidates, np.flatnonzero(region.is_stuck[candidates])[-most:])
    return candidates[: ceil(_SHARE_CLOSED * (np.count_nonzero(weights) - most))]


def _plain_rule(rule: Portfolio, trade: Trade) -> Floats:
    """The weights without an optimisation. A position with no signal is sold if it would grow."""
    kept, target = trade.held, trade.close.benchmark + trade.target
    while True:
        weights = _smooth(target, kept, rule.smoothing) if rule.smoothing else target
        for limit in reversed(trade.limits):
            weights = limit.shape(weights, trade)
        has_grown = trade.lacks_signal & (np.abs(weights) > np.abs(kept))
        if not has_grown.any():
            return _around_frozen(weights, trade, most_gross(rule) or np.inf)
        kept = np.where(has_grown, 0, kept)


def _smooth(target: Floats, drifted: Floats, smoothing: float) -> Floats:
    weights = (1 - smoothing) * target + smoothing * drifted
    if abs(target.sum()) < 1e-9 and weights.any():
        # Drift and departures leave a net position that a hedged signal never asked for.
        weights = weights - np.abs(weights) * weights.sum() / np.abs(weights).sum()
    return weights


def _around_frozen(weights: Floats, trade: Trade, gross: float) -> Floats:
    """Keep the holdings that cannot be traded, and shrink the others to make room for them."""
    if (is_frozen := trade.close.is_frozen) is None:
        return weights
    frozen, free = np.where(is_frozen, trade.held, 0), np.where(is_frozen, 0, weights)
    if frozen.any() and free.any():
        free = free * np.clip((gross - np.abs(frozen).sum()) / np.abs(free).sum(), 0, 1)
        excess = frozen.sum() + free.sum() - weights.sum()
        if (is_heavy := free * excess > 0).any():
            free[is_heavy] *= max(1 - excess / free[is_heavy].sum(), 0)
    return np.asarray(frozen + free)
