"""Compare the trade solver with cvxpy, and test problems whose limits leave no freedom."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from alpha_plugin.errors import FitError
from alpha_plugin.model import solver
from alpha_plugin.model.bounded_trade import solve_bounded
from alpha_plugin.model.solver import solve_trade
from tests.helpers import first_of
from tests.model.problems import (
    by_cvxpy,
    objective,
    random_bounds,
    random_problem,
    with_restrictions,
)

MIXES = [
    dict(zip(["linear", "impact", "fee", "box", "groups"], mix, strict=True))
    for mix in product(*[(False, True)] * 4, (1, 6))
]
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def assert_feasible(problem, weights):
    assert ((problem.lower <= weights) & (weights <= problem.upper)).all()
    np.testing.assert_allclose(np.bincount(problem.groups, weights), problem.sums, atol=1e-11)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Power atom")
@pytest.mark.parametrize("seed", range(2 * len(MIXES)))
def test_every_mix_of_costs_and_limits_agrees_with_cvxpy(seed):
    problem = random_problem(seed, **MIXES[seed % len(MIXES)])
    ours, theirs = solve_trade(problem), by_cvxpy(problem, **TIGHT)
    assert_feasible(problem, ours)
    np.testing.assert_allclose(ours, theirs, atol=2e-6)
    assert objective(problem, ours) <= objective(problem, theirs) * (1 + 1e-7) + 1e-16


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Power atom")
@pytest.mark.parametrize("seed", range(len(MIXES)))
def test_a_binding_gross_limit_agrees_with_cvxpy(seed):
    problem = random_problem(seed, k=seed % 5, **MIXES[seed])
    problem = replace(problem, max_gross=0.75 * np.abs(solve_trade(problem)).sum())
    ours = solve_trade(problem)
    assert_feasible(problem, ours)
    assert problem.max_gross * (1 - 1e-9) <= np.abs(ours).sum() <= problem.max_gross
    np.testing.assert_allclose(ours, by_cvxpy(problem, **TIGHT), atol=2e-6)


@pytest.mark.parametrize("seed", range(8))
def test_extreme_scales_pass_the_optimality_check(seed):
    rng = np.random.default_rng(seed)
    for mix in MIXES:
        n = int(rng.choice([6, 30, 200]))
        problem = random_problem(rng.integers(2**31), n, int(rng.choice([0, 1, 12])), **mix)
        dearer = {
            name: getattr(problem, name) * 10 ** rng.uniform(-4, 4)
            for name in ("linear", "impact", "fee")
        }
        risk = replace(
            problem.risk,
            specific_variances=problem.risk.specific_variances * 10 ** rng.uniform(-3, 1, n),
        )
        problem = replace(problem, risk=risk, **dearer)
        assert_feasible(problem, solve_trade(problem))


def test_with_no_costs_or_limits_the_target_is_held():
    problem = random_problem(0, linear=False)
    np.testing.assert_allclose(solve_trade(problem), problem.target, atol=1e-14)


@pytest.mark.parametrize("impact", [False, True])
def test_when_no_trade_pays_none_is_made(impact):
    problem = random_problem(0, impact=impact, groups=4)
    problem = replace(
        problem, linear=problem.linear + 1, sums=np.bincount(problem.groups, problem.held)
    )
    np.testing.assert_allclose(solve_trade(problem), problem.held, atol=1e-14)


def test_a_group_of_one_and_a_box_with_no_room():
    alone = random_problem(0, n=12, groups=12, impact=True)
    np.testing.assert_allclose(solve_trade(alone), 0, atol=1e-13)
    boxed = random_problem(0, box=True, groups=3)
    np.testing.assert_allclose(
        solve_trade(replace(boxed, sums=np.bincount(boxed.groups, boxed.upper))),
        boxed.upper,
        atol=1e-13,
    )
    stuck = replace(
        boxed, lower=boxed.held, upper=boxed.held, sums=np.bincount(boxed.groups, boxed.held)
    )
    np.testing.assert_array_equal(solve_trade(stuck), boxed.held)


def test_a_solve_that_stops_early_is_caught(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_STEPS", 1)
    with pytest.raises(FitError, match="optimality conditions"):
        solve_trade(random_problem(0, impact=True, box=True))


def bounded_case(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, 40, int(rng.choice([0, 1, 4])), **MIXES[seed % len(MIXES)])
    if seed % 3:
        problem = with_restrictions(problem, seed)
    elif not np.isfinite(problem.lower).any():
        problem = replace(problem, max_gross=0.8 * np.abs(solve_trade(problem)).sum())
    if seed % 5 == 1:  # so little room that groups and exposures conflict too
        start = solve_trade(problem)
        lower, upper = (
            np.clip(start + room, problem.lower, problem.upper) for room in (-2e-3, 2e-3)
        )
        problem = replace(problem, lower=lower, upper=upper)
    kinds = ["g", "e", "t", "ge", "gt", "et", "get"][seed % 7]
    return problem, random_bounds(problem, seed, kinds, share=rng.choice([0.02, 0.5, 0.9]))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Power atom")
@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize("seed", first_of(range(140), 14))
def test_bounds_alone_and_together_agree_with_cvxpy_and_give_way_from_the_last(seed):
    problem, bounds = bounded_case(seed)
    ours, gave_way = solve_bounded(problem, bounds)
    wider, conflicts = [], []
    for one in bounds:
        amount = by_cvxpy(problem, "SCIPY", [*wider, one], widen=one.name)
        wider.append(replace(one, most=one.most + amount + 1e-10))
        conflicts += [one.name] * (amount > 1e-9)
    assert gave_way == conflicts
    assert_feasible(problem, ours)
    np.testing.assert_allclose(ours, by_cvxpy(problem, bounds=wider, **TIGHT), rtol=0, atol=1e-6)


def test_the_random_bounds_bind_and_each_kind_sometimes_conflicts():
    cases = [bounded_case(seed) for seed in range(140)]
    solved = [solve_bounded(*case) for case in cases]
    assert {name for _, names in solved for name in names} == {"groups", "exposures", "turnover"}
    moved = [
        np.abs(one[0] - solve_trade(case[0])).max() for one, case in zip(solved, cases, strict=True)
    ]
    assert np.mean(np.array(moved) > 1e-4) > 0.9
