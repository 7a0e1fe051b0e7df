"""Random trading problems, and their solution by cvxpy. The benchmark uses them too."""

from dataclasses import replace

import numpy as np

from alpha_plugin.model.bounded_trade import Bound
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.model.solver import TradeProblem, solve_trade


def random_problem(seed, n=40, k=4, *, linear=True, impact=False, fee=False, box=False, groups=1):
    """Sizes are those of a monthly long-short portfolio at 10 bp."""
    rng = np.random.default_rng(seed)
    exposures = rng.normal(0, 0.05 / np.sqrt(max(k, 1)), (n, k))
    exposures[:, :1] += 0.04
    risk = RiskModel(exposures, rng.uniform(0.05, 0.15, n) ** 2)
    target = rng.normal(0, 1.25 / n, n)
    target -= target.mean()
    held = (0.7 * target + rng.normal(0, 0.9 / n, n)) * (rng.random(n) < 0.9)
    price = risk.volatility(target) * np.sqrt(12) / 3 * min(1, np.sqrt(100 / n))
    reach = rng.uniform(0.3, 4, n) / n if box else np.full(n, np.inf)
    cap = 2.5 / n if box else np.inf
    lower, upper = (np.clip(edge, held - reach, held + reach) for edge in (-cap, cap))
    labels = np.arange(n) % groups
    return TradeProblem(
        risk,
        target,
        held,
        linear * price * rng.uniform(2e-4, 2e-3, n),
        impact * price * rng.uniform(0, 0.002, n) * np.sqrt(n) * (rng.random(n) < 0.9),
        fee * price * rng.uniform(0, 2e-3, n),
        lower,
        upper,
        labels,
        np.clip(0.0, np.bincount(labels, lower), np.bincount(labels, upper)),
    )


def with_restrictions(problem, seed):
    """A twentieth of the assets cannot be bought, as many cannot be sold, and a tenth shorted."""
    no_buy, no_sell, no_short = np.random.default_rng(seed).random((3, len(problem.held)))
    held, lower, upper = problem.held, problem.lower, problem.upper
    lower = np.where(no_sell < 0.05, held, lower)
    lower = np.where(no_short < 0.1, np.maximum(lower, np.minimum(held, 0)), lower)
    upper = np.maximum(np.where(no_buy < 0.05, held, upper), lower)
    ends = (np.bincount(problem.groups, one) for one in (lower, upper))
    return replace(problem, lower=lower, upper=upper, sums=np.clip(problem.sums, *ends))


def random_bounds(problem, seed, kinds="get", share=0.5, sectors=5):
    """Bounds on groups, exposures and turnover, each a share of what the free solution takes."""
    rng, n, free = np.random.default_rng(seed), len(problem.held), solve_trade(problem)
    members = 1.0 * (rng.integers(sectors, size=n)[:, None] == np.arange(sectors))
    traits = np.column_stack([rng.normal(1, 0.3, n), rng.random((n, 2)) - 0.5])
    bounds = [
        Bound("groups", members, np.full(sectors, share * np.abs(free @ members).max())),
        Bound("exposures", traits, share * np.abs(free @ traits)),
        Bound("turnover", None, share * np.abs(free - problem.held).sum(keepdims=True)),
    ]
    return [one for one in bounds if one.name[0] in kinds]


def objective(problem, weights):
    trades = np.abs(weights - problem.held)
    costs = (
        problem.linear @ trades
        + problem.impact @ trades**1.5
        - problem.fee @ np.minimum(weights, 0)
    )
    return problem.risk.volatility(weights - problem.target) ** 2 / 2 + costs


def by_cvxpy(problem, solver="CLARABEL", bounds=(), widen=None, **options):
    """The weights. With `widen`, the least amount by which that bound must be widened instead."""
    import cvxpy as cp

    # Rescale the weights and the objective to about 1, where cvxpy's solvers are accurate.
    n = len(problem.held)
    size = cp.Variable(n)
    weights, scale = size / n, n**2 / problem.risk.specific_variances.mean()
    gap, trades = weights - problem.target, cp.abs(size - n * problem.held)
    value = cp.sum_squares(cp.multiply(np.sqrt(scale * problem.risk.specific_variances), gap)) / 2
    if problem.risk.loadings.size:
        value += cp.sum_squares(np.sqrt(scale) * problem.risk.loadings.T @ gap) / 2
    value += scale / n * problem.linear @ trades
    if problem.impact.any():
        value += scale / n**1.5 * problem.impact @ cp.power(trades, 1.5)
    if problem.fee.any():
        value += scale / n * problem.fee @ cp.neg(size)
    limits = [(problem.groups == np.arange(len(problem.sums))[:, None]) @ size == n * problem.sums]
    if np.isfinite(problem.lower).any():
        limits.append(size >= n * np.maximum(problem.lower, -1e3))
    if np.isfinite(problem.upper).any():
        limits.append(size <= n * np.minimum(problem.upper, 1e3))
    if np.isfinite(problem.max_gross):
        limits.append(cp.norm1(size) <= n * problem.max_gross)
    amount = cp.Variable(nonneg=True)
    for one in bounds:
        level = cp.sum(trades) if one.columns is None else cp.abs(one.columns.T @ size)
        limits.append(level <= n * one.most + (amount if one.name == widen else 0))
    cp.Problem(cp.Minimize(amount if widen else value), limits).solve(solver, **options)
    return float(amount.value) / n if widen else weights.value
