"""The trade of `solver.py`, under bounds on groups, exposures and turnover as well.

1. Each factor, sum and bound has a multiplier. Given those, each asset's trade has a closed form.
2. Newton's method finds all multipliers together. A step holds the binding bounds as equalities and
   lets the others go. It is damped, since few assets may be trading when it is taken.
3. If that fails, the bounds may conflict. Linear programs then find how little each must be
   widened, from the firmest, and the search is repeated.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError
from scipy import sparse

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Floats, solve_positive
from alpha_plugin.model.solver import GROSS_TOLERANCE, NOT_OPTIMAL, Response, TradeProblem

DUST = 1e-9  # a weight, or a breach of a limit, that is only rounding error
_FIRST_STEPS, _MOST_STEPS = 40, 300  # before and after the bounds are known to be attainable
_LEAST_DAMPING = 1e-12


@dataclass(frozen=True, eq=False)
class Bound:
    """abs(columns' (w - center)) <= most. With no columns, sum abs(w - held) <= most."""

    name: str
    columns: Floats | None  # (N, m)
    most: Floats  # (m,)


def solve_bounded(problem: TradeProblem, bounds: Sequence[Bound]) -> tuple[Floats, list[str]]:
    """The optimal weights, and the bounds that gave way. Give the firmest first, turnover last."""
    # Bounds are met from below, so that rounding never shows as a breach.
    inner = [replace(one, most=one.most * (1 - 1e-10)) for one in bounds]
    if (weights := _Search(problem, inner).solve(_FIRST_STEPS)) is not None:
        return weights, []
    amounts = _least_widening(problem, bounds)
    gave_way = [one.name for one, amount in zip(bounds, amounts, strict=True) if amount > DUST]
    for margin in (0, DUST / 10, 10 * DUST):  # for the linear programs' own rounding
        wider = [
            replace(one, most=one.most + amount + margin)
            for one, amount in zip(bounds, amounts, strict=True)
        ]
        if (weights := _Search(problem, wider).solve(_MOST_STEPS)) is not None:
            return weights, gave_way
    raise FitError(NOT_OPTIMAL)


class _Point(NamedTuple):
    multipliers: Floats  # of the columns, then of the short positions and of the turnover
    push: Floats  # by asset
    weights: Floats
    slopes: Floats  # how fast each weight rises with its push
    kinked: Floats  # the short positions and the turnover


class _Search(Response):
    """Maximises the dual. Each multiplier has a level, which must lie from `low` to `high`."""

    def __init__(self, problem: TradeProblem, bounds: Sequence[Bound]) -> None:
        super().__init__(problem)
        size, self.n_factors = len(problem.held), problem.risk.n_factors
        self.center = center = np.broadcast_to(problem.center, size)
        linear = [one for one in bounds if one.columns is not None]
        members = problem.groups[:, None] == np.arange(len(problem.sums))
        loadings = self.risk.exposures(np.arange(size))
        self.columns = np.hstack([loadings, members, *(np.asarray(one.columns) for one in linear)])
        middle = center @ self.columns
        middle[: self.n_factors] = self.risk.to_factors(problem.target)
        fixed = self.n_factors + len(problem.sums)
        middle[self.n_factors : fixed] = problem.sums
        reach = np.concatenate([np.zeros(fixed), *(one.most for one in linear)])
        # With the sums fixed, a bound on the gross exposure is one on the short positions.
        shorts = (problem.max_gross * (1 - GROSS_TOLERANCE / 2) - problem.sums.sum()) / 2
        turnover = next((one.most[0] for one in bounds if one.columns is None), np.inf)
        self.low = np.append(middle - reach, [-np.inf, -np.inf])
        self.high = np.append(middle + reach, [shorts + center.sum() / 2, turnover])
        self.is_equality = self.low == self.high
        self.is_factor = np.arange(len(self.low)) < self.n_factors
        # A multiplier's curvature if every asset traded freely. It sets the scale of the damping.
        squares = np.einsum("ij,ij,i->j", self.columns, self.columns, self.ease)
        self.curvature = np.append(squares, [self.ease.sum()] * 2).clip(min=1e-300)
        sizes = np.abs(problem.target) + np.abs(problem.held) + np.abs(center)
        self.risk_scale = float(np.sqrt(sizes**2 @ self.risk.variances))
        # The multipliers of conflicting bounds grow without end.
        costs = problem.linear + problem.impact + problem.fee
        self.largest_push = 1e7 * (self.risk_scale * self.risk.variances**0.5 + costs + 1e-6).max()
        lengths = np.sqrt(self.curvature / self.ease.sum())
        self.tolerance = 1e-13 * max(sizes.sum(), np.abs(problem.sums).sum(), 1e-2) * lengths
        self.tolerance[: self.n_factors] = 1e-11 * max(self.risk_scale, 1e-8)

    def solve(self, most_steps: int) -> Floats | None:
        """The weights, if they meet the optimality conditions within so many steps."""
        point, damping = self._at(np.zeros(len(self.low)), self.pull), 1e-4
        for self.steps in range(most_steps):
            multipliers = point.multipliers
            levels = np.append(point.weights @ self.columns, point.kinked)
            levels -= multipliers * self.is_factor
            sides = np.where(
                multipliers != 0,
                np.sign(multipliers),
                (levels > self.high + self.tolerance) * 1 - (levels < self.low - self.tolerance),
            )
            wanted = np.where(sides > 0, self.high, np.where(sides < 0, self.low, levels))
            misses = np.where(self.is_equality, levels - self.low, levels - wanted)
            # A large multiplier takes digits from the weights.
            noise = 1e-15 * np.abs(point.push).max() * np.sqrt(self.curvature * point.slopes.max())
            if (np.abs(misses) <= self.tolerance + np.minimum(noise, 1e3 * self.tolerance)).all():
                return self._verified(point)
            if np.abs(point.push).max() > self.largest_push:
                break
            length = 0.01  # a step that fails is taken again, with more damping
            with suppress(LinAlgError):
                step = self._newton_step(point, misses, sides, damping)
                if (rise := float(step @ misses)) > 0:
                    point, length = self._along(point, step, rise)
            damping = damping / 10 if length == 1 else damping / max(length, 1e-6)
            damping = min(max(damping, _LEAST_DAMPING), 1e6)
        return None

    def _at(self, multipliers: Floats, push: Floats) -> _Point:
        self.charge(*multipliers[-2:])
        weights, slopes = self.respond(push)
        shorts = np.maximum(self.center - weights, 0).sum()
        kinked = np.array([shorts, np.abs(weights - self.problem.held).sum()])
        return _Point(multipliers, push, weights, slopes, kinked)

    def _newton_step(self, point: _Point, misses: Floats, sides: Floats, damping: float) -> Floats:
        """A multiplier that would change its sign goes to zero instead: its bound is let go."""
        rows = np.flatnonzero(point.slopes)
        weights, roots = point.weights[rows], np.sqrt(point.slopes[rows])
        scaled = np.empty((len(rows), len(misses)))
        np.multiply(self.columns.take(rows, axis=0), roots[:, None], out=scaled[:, :-2])
        scaled[:, -2] = -roots * (weights < self.center[rows])
        scaled[:, -1] = roots * np.sign(weights - self.problem.held[rows])
        hessian = scaled.T @ scaled
        hessian.flat[:: len(misses) + 1] += np.where(self.is_factor, 1, damping * self.curvature)
        is_held = self.is_equality | (sides != 0)
        while True:
            step, held = -point.multipliers * ~is_held, np.flatnonzero(is_held)
            block = hessian[held]
            step[held] = solve_positive(block[:, held], misses[held] - block @ step)
            turns = is_held & ~self.is_equality & ((point.multipliers + step) * sides < 0)
            if not turns.any():
                return np.asarray(step)
            is_held &= ~turns

    def _along(self, start: _Point, step: Floats, rise: float) -> tuple[_Point, float]:
        """Take the whole step, or stop near where the dual ceases to rise."""
        prices, bend = self.columns @ step[:-2], step[: self.n_factors] @ step[: self.n_factors]
        length, low, high = 1.0, (0.0, rise), (1.0, 0.0)
        for attempt in range(40):
            point = self._at(start.multipliers + length * step, start.push - length * prices)
            slope = float(rise + prices @ (point.weights - start.weights) - length * bend)
            slope += float(step[-2:] @ (point.kinked - start.kinked))
            if slope >= -0.01 * rise and (length == 1 or slope <= 0.5 * rise):
                break
            low, high = ((length, slope), high) if slope > 0 else (low, (length, slope))
            share = low[1] / (low[1] - high[1]) if attempt % 2 == 0 else 0.5
            length = low[0] + share * (high[0] - low[0])
        return point, length

    def _verified(self, point: _Point) -> Floats | None:
        weights, held, multipliers = point.weights, self.problem.held, point.multipliers[:-2].copy()
        multipliers[: self.n_factors] = self.risk.to_factors(weights - self.problem.target)
        if not self.is_best(weights, self.columns @ multipliers, self.risk_scale):
            return None
        # An asset on the verge of trading must not get an order of rounding error.
        is_dust = np.abs(weights - held) < 1e-12
        return np.where(is_dust, held.clip(self.problem.lower, self.problem.upper), weights)


def _least_widening(problem: TradeProblem, bounds: Sequence[Bound]) -> Floats:
    """By bound, the least amount to add to all its limits, once the firmer ones have had theirs."""
    from scipy.optimize import linprog

    # A weight is its nearest allowed holding plus four moves: up and down, to the center and past.
    # Both the turnover and the gross exposure are linear in those.
    size = len(problem.held)
    center = np.broadcast_to(problem.center, size)
    start = np.clip(problem.held, problem.lower, problem.upper)
    pivot = np.clip(center, problem.lower, problem.upper)
    above, below = np.maximum(start, pivot), np.minimum(start, pivot)
    room = np.concatenate(
        [above - start, problem.upper - above, start - below, below - problem.lower]
    )
    moves = np.flatnonzero(room > 0)
    assets, signs = moves % size, np.where(moves < 2 * size, 1.0, -1.0)

    def rows_of(columns: Floats) -> sparse.csr_array:
        return sparse.csr_array(columns[assets].T * signs)

    members = (problem.groups[:, None] == np.arange(len(problem.sums))).astype(float)
    outward = np.where(moves // size % 2 == 1, 1.0, -1.0)
    spare = min(problem.max_gross * (1 - GROSS_TOLERANCE / 2), 1e6) - np.abs(start - center).sum()
    rows, limits, owners = [sparse.csr_array(outward[None])], [np.array([spare])], [-1]
    for number, one in enumerate(bounds):
        if one.columns is None:
            rows.append(sparse.csr_array(np.ones((1, len(moves)))))
            limits.append(one.most - np.abs(start - problem.held).sum())
        else:
            level = (start - center) @ one.columns
            rows.append(sparse.vstack([block := rows_of(one.columns), -block]))
            limits.append(np.append(one.most - level, one.most + level))
        owners += [number] * len(limits[-1])
    is_owner = np.array(owners)[:, None] == np.arange(len(bounds))
    sums = sparse.hstack([rows_of(members), sparse.csr_array((len(problem.sums), len(bounds)))])
    program: dict[str, Any] = {
        "A_ub": sparse.hstack([sparse.vstack(rows), sparse.csr_array(-1.0 * is_owner)]),
        "b_ub": size * np.concatenate(limits),  # at this scale the program's tolerance is small
        "A_eq": sums,
        "b_eq": size * (problem.sums - start @ members),
        "options": {"presolve": False, "primal_feasibility_tolerance": 1e-9},
    }
    most = np.append(size * room[moves], np.full(len(bounds), np.inf))
    for place in range(len(moves), len(most)):
        ranges: Any = np.column_stack([np.zeros(len(most)), most])
        result = linprog(1.0 * (np.arange(len(most)) == place), bounds=ranges, **program)
        if not result.success:
            raise FitError("the limits could not be reconciled")
        most[place] = max(result.x[place], 0)
    return np.asarray(most[len(moves) :] / size)
