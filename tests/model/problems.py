"""Random trading problems, and their solution by cvxpy. The benchmark uses them too."""

import numpy as np

from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.model.solver import TradeProblem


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


def objective(problem, weights):
    trades = np.abs(weights - problem.held)
    costs = (
        problem.linear @ trades
        + problem.impact @ trades**1.5
        - problem.fee @ np.minimum(weights, 0)
    )
    return problem.risk.volatility(weights - problem.target) ** 2 / 2 + costs


def by_cvxpy(problem, solver="CLARABEL", **options):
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
    cp.Problem(cp.Minimize(value), limits).solve(solver, **options)
    return weights.value
