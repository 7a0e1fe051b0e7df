"""Compute p-values, multiple-testing corrections and the tests of a whole-sample fit."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from alpha_plugin.model.arrays import Bools, Floats, bartlett_sums, row_dots
from alpha_plugin.model.inside_alpha import InsideCoefficients
from alpha_plugin.model.solution import OutsideMap, Solution
from alpha_plugin.settings import Correction

LEVELS = np.array([0.10, 0.05, 0.01])


def t_ratios(estimates: Floats, std_errors: Floats) -> Floats:
    """Estimate over standard error. A standard error of zero is no evidence, so it gives NaN."""
    return np.asarray(estimates / np.where(std_errors > 0, std_errors, np.nan))


def p_values(ratios: Floats, degrees_of_freedom: Floats | float) -> Floats:
    """Two-sided p-values from Student's t, or the normal if the degrees of freedom are infinite."""
    if np.isinf(degrees_of_freedom).all():
        return np.asarray(2 * special.ndtr(-np.abs(ratios)))
    return np.asarray(2 * special.stdtr(degrees_of_freedom, -np.abs(ratios)))


@lru_cache(maxsize=4096)
def _critical_value(level: float, degrees_of_freedom: float) -> float:
    if np.isinf(degrees_of_freedom):
        return float(-special.ndtri(level / 2))
    return float(-special.stdtrit(degrees_of_freedom, level / 2))


def critical_values(level: float, degrees_of_freedom: Floats | float) -> Floats:
    """The |t| that a test at `level` must exceed, to broadcast like `degrees_of_freedom`."""
    degrees = np.asarray(degrees_of_freedom, dtype=float)
    if degrees.size and (common := float(degrees.min())) == degrees.max():
        return np.array(_critical_value(level, common))
    # Few values are distinct, and inverting the t distribution is far slower than sorting.
    distinct = np.unique(degrees)
    values = np.array([_critical_value(level, float(one)) for one in distinct])
    return np.asarray(values[np.searchsorted(distinct, degrees)])


def adjust(p: Floats, correction: Correction) -> Floats:
    """Adjust p-values for multiple testing. NaN entries do not count as tests."""
    from scipy.stats import false_discovery_control

    tested = ~np.isnan(p)
    adjusted = np.full(p.shape, np.nan)
    if correction == "bonferroni":
        adjusted[tested] = np.minimum(p[tested] * tested.sum(), 1)
    elif tested.any():
        adjusted[tested] = false_discovery_control(p[tested], method=correction)
    return adjusted


def significant(
    ratios: Floats, degrees_of_freedom: Floats | float, level: float, correction: Correction | None
) -> Bools:
    if correction is None:
        return np.abs(ratios) >= critical_values(level, degrees_of_freedom)
    return adjust(p_values(ratios, degrees_of_freedom), correction) <= level


def band_level(
    ratios: Floats, degrees_of_freedom: Floats | float, level: float, correction: Correction
) -> float:
    """The significance level per estimate at which intervals agree with the corrected tests."""
    p = p_values(ratios, degrees_of_freedom).ravel()
    count = max(int(np.count_nonzero(~np.isnan(p))), 1)
    if correction == "bonferroni":
        return level / count
    found = max(int(np.count_nonzero(adjust(p, correction) <= level)), 1)
    dependence = (1 / np.arange(1, count + 1)).sum() if correction == "by" else 1
    return float(level * found / (count * dependence))


class TestOutcome(NamedTuple):
    statistic: float
    p_value: float
    critical_values: Floats  # at LEVELS


def largest_score(ratios: Floats, degrees_of_freedom: Floats | float) -> float:
    """The largest |t|, on the normal scale so that unequal degrees of freedom compare fairly."""
    if np.isinf(degrees_of_freedom).all():
        return float(np.nanmax(np.abs(ratios)))
    return float(-special.ndtri(max(np.nanmin(p_values(ratios, degrees_of_freedom)), 1e-300) / 2))


def by_bonferroni(statistic: float, n_tests: int) -> TestOutcome:
    p = min(1.0, 2 * n_tests * float(special.ndtr(-statistic)))
    return TestOutcome(statistic, p, -special.ndtri(LEVELS / (2 * n_tests)))


def by_draws(statistic: float, draws: Floats) -> TestOutcome:
    """Test against simulated draws. The sample counts as one more draw, so p is never zero."""
    p = (1 + np.count_nonzero(draws >= statistic)) / (1 + len(draws))
    from_top = np.floor(LEVELS * (1 + len(draws)) + 1e-9).astype(int)
    return TestOutcome(statistic, float(p), np.append(np.inf, np.sort(draws)[::-1])[from_top])


def _largest(errors: Iterable[tuple[Floats, Floats]]) -> Floats:
    """For each draw, the largest |error| / standard error over blocks of (rows, draws)."""
    peaks = []
    for draws, std_errors in errors:
        np.abs(draws, out=draws)
        draws /= np.where(std_errors > 0, std_errors, np.inf)[:, None]
        peaks.append(draws.max(axis=0))
    return np.asarray(np.max(peaks, axis=0))


def draw_inside(solution: Solution, draws: int, rng: np.random.Generator) -> Floats:
    """Bootstrap the inside alpha's largest |t|, with one normal multiplier per period."""
    lags = solution.options.lags
    multipliers = rng.standard_normal((len(solution.periods) + lags, draws))

    def errors() -> Iterator[tuple[Floats, Floats]]:
        for period in solution.periods:
            influence = InsideCoefficients(solution.loadings, period.gram).influence()
            coefficients = bartlett_sums(influence, lags).T @ multipliers
            yield period.x @ coefficients, solution.inside(period.x, period.gram).std_error

    return _largest(errors())


def draw_outside(
    solution: Solution, maps: Iterable[OutsideMap], draws: int, rng: np.random.Generator
) -> Floats:
    """Bootstrap the outside alpha's largest |t|, with one normal multiplier per period."""
    split = solution.split
    terms = bartlett_sums(split.deviations, solution.options.lags)
    scale = np.sqrt(np.maximum(split.counts * (split.counts - 1), 1))
    zeta = (terms / scale).T @ rng.standard_normal((len(terms), draws))
    return _largest(
        (
            where.basis.expand(zeta[where.coordinates]) * np.sqrt(solution.unabsorbed_share(where)),
            solution.outside(where, where.rows[-1] + 1).std_error[where.rows],
        )
        for where in maps
    )


def draw_deltas(
    solution: Solution, draws: int, rng: np.random.Generator, *, centred: bool
) -> Floats:
    """Simulate a delta statistic, taking each error as sigma_t times an independent normal.

    Multiplying the residuals themselves would be wrong here: a coordinate is mostly one asset's
    residual, and a product of two normals has far fatter tails than one.
    """
    observed = ~np.isnan(solution.coordinates)
    sigma = np.sqrt(solution.noise_variances)[:, None]
    peaks = np.empty(draws)
    for draw in range(draws):
        noise = rng.standard_normal(observed.shape) * observed
        if centred:
            noise -= sigma.T @ noise / np.maximum(solution.split.counts, 1) / sigma * observed
        peaks[draw] = np.abs(noise).max()
    return peaks


def gamma_covariances(solution: Solution) -> Floats:
    """(L, K, K) the covariance of each row of Gamma."""
    loadings = solution.loadings
    if solution.options.robust:
        terms = loadings.inflated_residuals[:, :, None] * loadings.scores[:, None, :]
        terms = bartlett_sums(terms, solution.options.lags)
    else:
        diagonals = np.array([period.gram_inverse.diagonal() for period in solution.periods])
        deviations = np.sqrt(solution.noise_variances[:, None] * diagonals)
        terms = deviations[:, :, None] * loadings.scores[:, None, :]
    return np.asarray(np.einsum("tlj,tlk->ljk", terms, terms) / len(solution.periods) ** 2)


def weakest_factor_stands_out(solution: Solution) -> bool:
    """Whether the K-th factor has over twice the variance that noise alone could give it.

    The largest eigenvalue of pure noise in n directions is (1 + sqrt(n / T))^2 times their mean.
    Periods of unequal noise count as fewer.
    """
    variances, (size, n_factors) = solution.noise_variances, solution.loadings.gamma.shape
    edge = (1 + np.sqrt((size - n_factors + 1) * (variances @ variances)) / variances.sum()) ** 2
    return bool(edge * solution.components.noise_share(n_factors) < 0.5)


def strict_wald(solution: Solution, statistics: Floats, degrees_of_freedom: float) -> Floats:
    """The p-values of Gamma's rows, allowing for estimated factors. NaN if one may be noise."""
    if not weakest_factor_stands_out(solution):
        return np.full(len(statistics), np.nan)
    loadings, size = solution.loadings, solution.n_factors
    if solution.options.robust:
        # A sandwich rests mostly on the periods with large factors (Satterthwaite's approximation).
        leverages = row_dots(loadings.scores, loadings.factors) / len(loadings.factors)
        degrees_of_freedom = min(degrees_of_freedom, size * (size + 1) / 2 / (leverages**2).sum())
    # A row's own noise is part of the factors, which inflates its t-ratios by 1 / (1 - share).
    deflated = statistics * (1 - solution.components.noise_share(size)) ** 2
    return wald(deflated, size, degrees_of_freedom, LEVELS)[0]


def wald(
    statistics: Floats, size: int, degrees_of_freedom: float, levels: Floats
) -> tuple[Floats, Floats]:
    """p-values and critical values: chi-square, or Hotelling's T^2 for an estimated covariance."""
    if np.isinf(degrees_of_freedom):
        return special.chdtrc(size, statistics), special.chdtri(size, levels)
    denominator = degrees_of_freedom - size + 1
    if denominator < 1:
        return np.full(len(statistics), np.nan), np.full(len(levels), np.nan)
    scale = degrees_of_freedom * size / denominator
    p = special.fdtrc(size, denominator, statistics / scale)
    return p, scale * special.fdtri(size, denominator, 1 - levels)
