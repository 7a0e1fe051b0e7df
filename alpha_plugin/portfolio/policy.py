"""Choose one date's weights. The backtest, today's orders and Zipline all take a `Policy.step`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil
from typing import NamedTuple

import numpy as np

from alpha_plugin.engine.factor import to_weights, untested
from alpha_plugin.errors import FitError, InputError, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.model.bounded_trade import solve_bounded
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.model.region import Region
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.model.solver import TradeProblem, solve_trade
from alpha_plugin.portfolio.close import Close
from alpha_plugin.portfolio.limits import (
    Limit,
    MaxNames,
    MaxTurnover,
    Reading,
    limits_of,
    most_gross,
)
from alpha_plugin.portfolio.outcomes import Traits
from alpha_plugin.portfolio.restrictions import Restrictions, is_stuck
from alpha_plugin.portfolio.rule import Portfolio, is_optimised, needs_risk

_SHARE_CLOSED = 0.4  # of the surplus names, at each solve. Closing all at once is erratic.
# The volatility target is corrected by this many recent errors, and this many imagined exact ones.
_SCORES, _PRIOR_SCORES = 24, 6
_STEEP_SPECIFIC, _LEAST_SPECIFIC = 1e-3, 1e-8  # shares of an asset's variance


class Trade(NamedTuple):
    """One date's problem, as the limits see it."""

    close: Close
    limits: list[Limit]
    held: Floats  # once the holdings outside the universe are sold, where they can be
    sold: float  # the size of those sales
    target: Floats
    lacks_signal: Bools  # the assets with no signal and no weight, which may only be reduced
    is_frozen: Bools | None

    def readings(self, weights: Floats) -> list[Reading]:
        return [one for limit in self.limits for one in limit.readings(weights, self)]

    def by_size(self, weights: Floats, assets: Ints) -> tuple[Ints, Ints]:
        """Some assets from the smallest position up, and a rank that only equal ones share.

        Of equal positions, the one of which less is held comes first, and then the riskier one.
        """
        risk = self.close.risk
        variances = np.zeros(len(weights)) if isinstance(risk, str) else risk.variances
        keys = (np.abs(weights), np.abs(self.held), -variances, weights, self.held)
        ranks = np.array([_rough_ranks(key[assets]) for key in keys])
        order = np.lexsort(ranks[::-1])
        return assets[order], np.cumsum(np.diff(ranks[:, order], prepend=0).any(axis=0))


class Decision(NamedTuple):
    weights: Floats
    cause: str  # why the rule could not do all that it was asked, or ""
    trade: Trade  # the problem that it answers
    could_trade: bool  # if not, the weights are the holdings
    is_tied: bool = False  # equal assets were cut to fewer names, so their order chose among them

    @property
    def target(self) -> Floats:
        """The signal's weights, at the volatility and gross exposure asked for."""
        return self.trade.target


class _Solution(NamedTuple):
    weights: Floats
    region: Region
    is_tied: bool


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
        trade = self.trade(close, held)
        if needs_risk(self.rule) and isinstance(close.risk, str):
            return Decision(trade.held, f"no trade, {close.risk}", trade, could_trade=False)
        if not is_optimised(self.rule):
            return Decision(_plain_rule(self.rule, trade), "", trade, could_trade=True)
        try:
            weights, gave_way, is_tied = _optimise(self.rule, trade)
        except FitError as error:
            return Decision(trade.held, f"no trade, {error}", trade, could_trade=False)
        cause = f"gave way to firmer limits: {', '.join(gave_way)}" if gave_way else ""
        return Decision(weights, cause, trade, could_trade=True, is_tied=is_tied)

    def trade(self, close: Close, held: Floats) -> Trade:
        """A holding outside the universe is sold, unless it is frozen or a restriction keeps it."""
        target, sold, is_frozen = self.target(close), close.sold, close.is_frozen
        lacks_signal = np.isnan(close.signal) & (target == 0)
        if self.rule.weighting == "given":
            lacks_signal = np.nan_to_num(close.signal) == 0
        if close.n_outside:
            is_frozen = np.zeros(len(held), dtype=bool) if is_frozen is None else is_frozen
            is_sold = close.is_outside & ~is_frozen
            if close.restricted is not None:
                is_sold &= ~is_stuck(close.restricted, held)
            sold, held = sold + np.abs(held[is_sold]).sum(), np.where(is_sold, 0, held)
            is_frozen = is_frozen | close.is_outside
        return Trade(close, self.limits, held, sold, target, lacks_signal, is_frozen)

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
    restrictions: Restrictions | None = None
    recall: Callable[[Ints], Traits] | None = None  # see `Outcomes.last_known`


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


def _optimise(rule: Portfolio, trade: Trade) -> tuple[Floats, list[str], bool]:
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
    is_steep, excesses = _is_steep(risk, close), partial(_excesses, trade)

    def solve(closed: Bools, start: Floats | None, is_tied: bool) -> _Solution:
        region = Region(close.benchmark, closed)
        for limit in trade.limits:
            limit.narrow(region, trade)
        bounds = region.lower, region.upper, region.groups, region.sums
        problem = TradeProblem(risk, *objective, *bounds, region.center, region.max_gross)
        if len(closed) and (region.bounds or is_steep):
            weights, widened = solve_bounded(problem, region.bounds)
            region.gave_way += widened
        else:
            weights = solve_trade(problem, start)
        weights[np.abs(weights) < 1e-13] = 0  # what rounding leaves of a closed position
        return _Solution(weights, region, is_tied)

    def with_fewer(last: _Solution, may_close: Bools | bool) -> _Solution | None:
        smallest, splits_a_tie = _next_to_close(last.weights, last.region, trade, may_close)
        closed = last.region.closed | (last.weights == 0)
        closed[smallest] = True
        return solve(closed, last.weights, last.is_tied or splits_a_tie) if len(smallest) else None

    best = solve(np.zeros(len(trade.held), dtype=bool), None, False)
    while np.count_nonzero(best.weights) > best.region.most_names:
        if (fewer := with_fewer(best, True)) is None:
            causes = dict.fromkeys([best.region.names_limit, *best.region.gave_way])
            return best.weights, list(causes), best.is_tied
        # Closing a holding is a trade, and giving up a new name is not.
        is_costly = MaxTurnover.name in fewer.region.gave_way and trade.held.any()
        if is_costly and (other := with_fewer(best, trade.held == 0)):
            fewer = min(fewer, other, key=excesses)
        best = fewer
    region = best.region
    has_lost_a_bound = region.closed.any() and any(
        one.name in region.gave_way for one in region.bounds
    )
    if has_lost_a_bound and 0 < np.count_nonzero(trade.held) <= region.most_names:
        best = min(best, solve(trade.held == 0, None, False), key=excesses)  # the same names
    return best.weights, best.region.gave_way, best.is_tied


def _excesses(trade: Trade, solution: _Solution) -> list[float]:
    """How far each limit but the number of names is exceeded, from the firmest."""
    limits = (limit for limit in trade.limits if not isinstance(limit, MaxNames))
    readings = (one for limit in limits for one in limit.readings(solution.weights, trade))
    return [round(max(one.value - one.bound, 0), 7) for one in readings]


def _is_steep(risk: RiskModel, close: Close) -> bool:
    """Whether some asset has so little risk of its own that only the damped search is quick."""
    shares = risk.specific_variances / risk.variances
    if (is_tiny := shares < _LEAST_SPECIFIC).any():
        raise InputError(
            f"The risk model's specific variances of {listing(close.assets[is_tiny], 3)} are under "
            f"{_LEAST_SPECIFIC:g} of their total variances on {close.date:%Y-%m-%d}. No trade can "
            "be solved with so little. Give them a floor, such as 1% of the total."
        )
    return bool((shares < _STEEP_SPECIFIC).any())


def _next_to_close(
    weights: Floats, region: Region, trade: Trade, may_close: Bools | bool
) -> tuple[Ints, bool]:
    """The smallest positions, and whether an equal one stays. The largest few stuck ones do."""
    candidates, most = (
        np.flatnonzero((weights != 0) & ~region.closed & may_close),
        region.most_names,
    )
    candidates, ranks = trade.by_size(weights, candidates)
    left_alone = np.flatnonzero(region.is_stuck[candidates])[-most:]
    candidates, ranks = np.delete(candidates, left_alone), np.delete(ranks, left_alone)
    count = ceil(_SHARE_CLOSED * (np.count_nonzero(weights) - most))
    return candidates[:count], bool(count < len(ranks) and ranks[count - 1] == ranks[count])


def _rough_ranks(values: Floats) -> Ints:
    """Ranks in which values that differ only by rounding error are equal."""
    order, ranks = np.argsort(values), np.empty(len(values), dtype=np.int64)
    gaps = np.diff(values[order], prepend=values[order[:1]])
    ranks[order] = np.cumsum(gaps > 1e-10 * np.abs(values).max(initial=0))
    return ranks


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
    if (is_frozen := trade.is_frozen) is None:
        return weights
    frozen, free = np.where(is_frozen, trade.held, 0), np.where(is_frozen, 0, weights)
    if frozen.any() and free.any():
        free = free * np.clip((gross - np.abs(frozen).sum()) / np.abs(free).sum(), 0, 1)
        excess = frozen.sum() + free.sum() - weights.sum()
        if (is_heavy := free * excess > 0).any():
            free[is_heavy] *= max(1 - excess / free[is_heavy].sum(), 0)
    return np.asarray(frozen + free)
