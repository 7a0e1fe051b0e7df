"""The trade that best balances tracking a target against its costs.

Minimise (w - w*)' Sigma (w - w*) / 2 plus the costs of trading from w0, within a box, and with each
group's weights at a given sum. Sigma = B B' + diag(d).

1. Given the factor exposure y = B'(w - w*) and a price for each group, the assets are independent,
   and each one's trade has a closed form.
2. Given y, a bracketed Newton search finds the prices at which the groups' sums hold.
3. Newton's method with backtracking finds y. Its objective, the dual, is strongly concave.
4. If the gross exposure is then over its limit, Newton's method finds the limit's multiplier. With
   the sums fixed, a charge on gross exposure is the same as an extra fee on short positions.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Bools, Floats, Ints, solve_positive
from alpha_plugin.model.risk_model import RiskModel

_MOST_STEPS = 200
NOT_OPTIMAL = "the trade could not be solved to its optimality conditions"
GROSS_TOLERANCE = 1e-9  # a binding limit is met from below, to within this share of it


@dataclass(frozen=True, eq=False)
class TradeProblem:
    """Arrays are by asset, except `sums`. The sums must be attainable within the limits."""

    risk: RiskModel
    target: Floats
    held: Floats
    linear: Floats  # times |trade|
    impact: Floats  # times |trade| ** 1.5
    fee: Floats  # times the size of a short position
    lower: Floats
    upper: Floats
    groups: Ints  # numbered from 0, with none empty
    sums: Floats  # by group
    center: Floats | float = 0.0  # short positions and gross exposure are measured from here
    max_gross: float = np.inf


class _Point(NamedTuple):
    exposure: Floats  # y
    weights: Floats
    slopes: Floats  # how fast each weight falls as its price rises
    prices: Floats  # by group
    gradient: Floats  # of the dual, in y
    value: float


def solve_trade(problem: TradeProblem, guess: Floats | None = None) -> Floats:
    """The optimal weights. They are checked against the optimality conditions, or `FitError`.

    `guess` is the solution of a similar problem, which shortens the search.
    """
    risk, is_free = problem.risk, problem.lower < problem.upper
    exposure = (
        np.zeros(risk.n_factors) if guess is None else risk.to_factors(guess - problem.target)
    )
    if is_free.all():
        return _Solver(problem, np.zeros(risk.n_factors)).solve(exposure)
    # The assets that cannot move are left out. They only add a constant factor exposure.
    weights, free = np.where(is_free, 0, problem.lower), np.flatnonzero(is_free)
    if len(free):
        fixed_exposure = risk.to_factors((weights - problem.target) * ~is_free)
        weights[free] = _Solver(_restrict(problem, free, weights), fixed_exposure).solve(exposure)
    return weights


def _restrict(problem: TradeProblem, free: Ints, fixed: Floats) -> TradeProblem:
    """The problem of the `free` assets. `fixed` has the others' weights, and 0 for these."""
    by_asset = ("target", "held", "linear", "impact", "fee", "lower", "upper")
    center, groups = np.broadcast_to(problem.center, fixed.shape), problem.groups[free]
    is_used = np.bincount(groups, minlength=len(problem.sums)) > 0
    return replace(
        problem,
        risk=problem.risk.select(free),
        **{name: getattr(problem, name)[free] for name in by_asset},
        groups=(np.cumsum(is_used) - 1)[groups],
        sums=(problem.sums - np.bincount(problem.groups, fixed))[is_used],
        center=center[free],
        max_gross=problem.max_gross - np.delete(np.abs(fixed - center), free).sum(),
    )


class Response:
    """How each asset trades by itself, once the factors and the limits have their prices."""

    def __init__(self, problem: TradeProblem) -> None:
        self.problem = problem
        self.risk, self.specific = problem.risk, problem.risk.specific_variances
        self.ease = 1 / self.specific
        self.pull = self.specific * (problem.target - problem.held)
        self.has_impact = bool(problem.impact.any())
        self.has_box = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        self.fee, self.linear, self.has_fee = problem.fee, problem.linear, bool(problem.fee.any())

    def charge(self, on_shorts: float, on_trades: float) -> None:
        """Add the multipliers of the gross limit and of the turnover to the problem's own costs."""
        self.fee, self.linear = self.problem.fee + on_shorts, self.problem.linear + on_trades
        self.has_fee = bool(self.fee.any())

    @cached_property
    def _impact_terms(self) -> tuple[Floats, Floats, Bools]:
        half = 0.75 * self.problem.impact
        return half, half**2, half > 0

    def _trade(self, push: Floats) -> tuple[Floats, Floats]:
        """Each asset's best weight, before fee and box, under a push to buy; and its slope."""
        problem = self.problem
        excess = np.abs(push) - self.linear
        moves, excess = excess >= 0, np.maximum(excess, 0)
        if not self.has_impact:
            return problem.held + np.copysign(excess, push) * self.ease, moves * self.ease
        # A quadratic in the root of the trade's size, in the form that loses no digits.
        half, square, is_curved = self._impact_terms
        spread = np.maximum(np.sqrt(square + self.specific * excess), 1e-300)
        root = excess / (half + spread)
        slopes = np.where(is_curved, root / spread, moves * self.ease)
        return problem.held + np.copysign(root**2, push), slopes

    def respond(self, push: Floats) -> tuple[Floats, Floats]:
        """Each asset's best weight under a push to buy, and how fast it rises with the push."""
        problem = self.problem
        weights, slopes = self._trade(push)
        if self.has_fee:
            short, short_slopes = self._trade(push + self.fee)
            is_short = weights < problem.center
            slopes = np.where(is_short, short_slopes * (short < problem.center), slopes)
            weights = np.where(is_short, np.minimum(short, problem.center), weights)
        if self.has_box:
            slopes = slopes * ((weights > problem.lower) & (weights < problem.upper))
            weights = np.minimum(np.maximum(weights, problem.lower), problem.upper)
        return weights, slopes

    def _marginal_costs(self, weights: Floats) -> tuple[Floats, Floats]:
        """The costs' derivatives from the left and from the right."""
        problem, trade = self.problem, weights - self.problem.held
        least = np.copysign(self.linear, (trade > 0) - 0.5)
        most = np.copysign(self.linear, (trade >= 0) - 0.5)
        if self.has_impact or self.has_fee:
            impact = 1.5 * problem.impact * np.copysign(np.sqrt(np.abs(trade)), trade)
            least += impact - self.fee * (weights <= problem.center)
            most += impact - self.fee * (weights < problem.center)
        return least, most

    def is_best(self, weights: Floats, prices: Floats, risk_scale: float) -> bool:
        """Whether no asset that may move gains by it, at the prices of the factors and limits."""
        problem = self.problem
        gradient = prices + self.specific * (weights - problem.target)
        least, most = self._marginal_costs(weights)
        gain = np.maximum(
            (gradient + least) * (weights > problem.lower),
            -(gradient + most) * (weights < problem.upper),
        )
        # Impact's derivative is a root, so the last bit of a weight shows in it.
        scale = risk_scale * np.sqrt(self.risk.variances) + self.linear + problem.impact + self.fee
        return bool((gain <= 1e-7 * scale + 1e-14 * np.abs(prices).max()).all())


class _Solver(Response):
    def __init__(self, problem: TradeProblem, fixed_exposure: Floats) -> None:
        super().__init__(problem)
        self.fixed_exposure = fixed_exposure
        sizes = np.abs(problem.target) + np.abs(problem.held) + np.abs(self.feasible)
        self.tolerance = 1e-14 * max(float(sizes.sum()), 1e-8)  # of a group's sum
        variance = sizes**2 @ problem.risk.variances + fixed_exposure @ fixed_exposure
        self.risk_scale = float(np.sqrt(variance))
        self._slopes: Floats = np.zeros(len(sizes))  # those of `_gram` and `_cross`
        self._gram = self._cross = np.zeros(1)
        self._charge_shorts(0.0)

    def solve(self, exposure: Floats) -> Floats:
        point = self._maximise(exposure, np.zeros(len(self.problem.sums)))
        if self._gross(point) > self.problem.max_gross:
            point = self._limit_gross(point)
        self._verify(point)
        return point.weights

    def _charge_shorts(self, multiplier: float) -> None:
        if multiplier:
            self.charge(multiplier, 0.0)
        own = self.specific * (self.feasible - self.problem.target)
        self._feasible_margins = [own + cost for cost in self._marginal_costs(self.feasible)]

    def _maximise(self, exposure: Floats, prices: Floats) -> _Point:
        point = self._evaluate(exposure, prices)
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(point.gradient) <= 1e-11 * self.risk_scale:
                break
            step, price_step = self._newton_step(point.slopes, point.gradient)
            rise, length = point.gradient @ step, 1.0
            for _ in range(50):
                trial = self._evaluate(
                    point.exposure + length * step, point.prices + length * price_step
                )
                slope = trial.gradient @ step
                rounding = 1e-14 * (abs(point.value) + self.risk_scale**2)
                if slope >= 0 or trial.value >= point.value + 1e-4 * length * rise - rounding:
                    break
                length *= float(np.clip(rise / (rise - slope), 0.1, 0.5))
            point = trial
        return point

    def _gross(self, point: _Point) -> float:
        return float(np.abs(point.weights - self.problem.center).sum())

    def _limit_gross(self, point: _Point) -> _Point:
        """Search for the multiplier at which the gross exposure is just within its limit."""
        limit, multiplier, low, high = self.problem.max_gross, 0.0, 0.0, np.inf
        typical = float(self.problem.linear.mean()) + self.risk_scale**2 / limit
        for _ in range(_MOST_STEPS):
            excess = self._gross(point) - limit * (1 - GROSS_TOLERANCE / 2)
            if abs(excess) <= limit * GROSS_TOLERANCE / 2:
                return point
            low, high = (multiplier, high) if excess > 0 else (low, multiplier)
            fall, step, price_step = self._response_to_fee(point)
            move = excess / max(fall, 1e-200)
            if not low < multiplier + move < min(high, 10 * max(multiplier, typical)):
                middle = (low + high) / 2 if high < np.inf else max(2 * multiplier, typical)
                move, step, price_step = middle - multiplier, 0 * step, 0 * price_step
            multiplier += move
            self._charge_shorts(multiplier)
            point = self._maximise(point.exposure + move * step, point.prices + move * price_step)
        raise FitError("the trade could not be solved within the gross exposure")

    def _response_to_fee(self, point: _Point) -> tuple[float, Floats, Floats]:
        """Per unit of fee: the fall in gross exposure, and the changes in y and in the prices."""
        groups, slopes = self.problem.groups, point.slopes
        is_short = point.weights < self.problem.center
        prices = self._by_group(slopes * is_short) / np.maximum(self._by_group(slopes), 1e-200)
        bought = slopes * (is_short - prices[groups])
        direct = self.risk.to_factors(bought)
        step, price_step = self._newton_step(slopes, direct)
        return 2 * float(bought @ is_short - direct @ step), step, prices + price_step

    @cached_property
    def feasible(self) -> Floats:
        """Some weights that meet every limit. They bracket the groups' prices."""
        problem = self.problem
        start = np.clip(problem.held, problem.lower, problem.upper)
        lacking = (problem.sums - self._by_group(start))[problem.groups]
        room = np.where(lacking > 0, problem.upper - start, start - problem.lower)
        room = np.minimum(room, np.abs(lacking))
        totals = self._by_group(room)[problem.groups]
        return np.asarray(start + lacking * room / np.where(totals > 0, totals, 1))

    def _by_group(self, values: Floats) -> Floats:
        if len(self.problem.sums) == 1:
            return np.asarray(values.sum(keepdims=True))
        return np.asarray(np.bincount(self.problem.groups, values), dtype=float)

    def _evaluate(self, exposure: Floats, prices: Floats) -> _Point:
        problem, common = self.problem, self.risk.to_assets(exposure)
        least, most = self._feasible_margins
        low, high = (
            np.full(len(prices), edge) for edge in (-(most + common).max(), -(least + common).min())
        )
        prices, push, last_move = np.clip(prices, low, high), self.pull - common, high - low
        for _ in range(_MOST_STEPS):
            weights, slopes = self.respond(
                push - (prices[problem.groups] if len(prices) > 1 else prices[0])
            )
            excess = self._by_group(weights) - problem.sums
            unsettled = (np.abs(excess) > self.tolerance) & (
                high - low > 4 * np.spacing(np.abs(prices))
            )
            if not unsettled.any():
                break
            low, high = np.where(excess > 0, prices, low), np.where(excess > 0, high, prices)
            move = excess / np.maximum(self._by_group(slopes), 1e-200)
            # Bisect where no asset responds, or where Newton's steps stop shrinking.
            is_sound = (
                (prices + move >= low) & (prices + move <= high) & (np.abs(move) < 0.7 * last_move)
            )
            move = np.where(is_sound, move, (low + high) / 2 - prices) * unsettled
            prices, last_move = prices + move, np.where(is_sound, np.abs(move), high - low)
        gap, size = weights - problem.target, np.abs(weights - problem.held)
        actual = self.risk.to_factors(gap) + self.fixed_exposure
        value: Any = gap**2 @ self.specific / 2 + problem.linear @ size + prices @ excess
        if self.has_impact:
            value += problem.impact @ (size * np.sqrt(size))
        if self.has_fee:
            value -= self.fee @ np.minimum(weights - problem.center, 0)
        value += exposure @ (actual - exposure / 2)
        return _Point(exposure, weights, slopes, prices, actual - exposure, value)

    def _newton_step(self, slopes: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """The step in y, and the change in the prices that keeps the groups' sums."""
        if len(gradient) == 0:  # the risk model has no common factor
            return gradient, np.zeros(len(self.problem.sums))
        before = self._slopes
        free, changed = np.flatnonzero(slopes), np.flatnonzero(slopes != before)
        # Under linear costs, only the few assets that start or stop trading change the curvature.
        if 2 * len(changed) < len(free):
            gram, cross = self._moments(changed, slopes[changed] - before[changed])
            gram, cross = gram + self._gram, cross + self._cross
        else:
            gram, cross = self._moments(free, slopes[free])
        totals = self._by_group(slopes)[:, None]
        cross = cross * (totals > 0)  # what rounding leaves of a group that has stopped
        self._slopes, self._gram, self._cross = slopes, gram, cross
        means = cross / np.maximum(totals, 1e-200)
        step = solve_positive(np.eye(len(gram)) + gram - cross.T @ means, gradient)
        return step, -means @ step

    def _moments(self, rows: Ints, slopes: Floats) -> tuple[Floats, Floats]:
        """B' diag(slopes) B over some assets, and each group's sum of diag(slopes) B."""
        roots, signs = np.sqrt(np.abs(slopes)), np.sign(slopes)
        scaled = self.risk.exposures(rows)
        scaled *= roots[:, None]
        gram = (scaled * signs[:, None] if (signs < 0).any() else scaled).T @ scaled
        if len(self.problem.sums) == 1:
            return gram, (signs * roots @ scaled)[None]
        members = (signs * roots, self.problem.groups[rows], np.arange(len(rows) + 1))
        return gram, sparse.csc_array(members, (len(self.problem.sums), len(rows))) @ scaled

    def _verify(self, point: _Point) -> None:
        problem, weights = self.problem, point.weights
        exposure = self.risk.to_factors(weights - problem.target) + self.fixed_exposure
        prices = self.risk.to_assets(exposure) + point.prices[problem.groups]
        sums_hold = np.abs(self._by_group(weights) - problem.sums).max() <= 1e5 * self.tolerance
        if not (sums_hold and self.is_best(weights, prices, self.risk_scale)):
            raise FitError(NOT_OPTIMAL)
