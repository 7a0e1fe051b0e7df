"""Split the portfolios of a library's signals into common risk and the rest.

The columns of Z are the signals' centred ranks. The latent factors are principal components of the
whitened slopes of returns on Z, as for the inside alpha. A small ridge lets Z have twins, gaps and
more columns than assets. docs/screen.md gives the formulas.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from alpha_plugin.model.arrays import Bools, Floats, Ints, bartlett_sums, row_dots, solve_positive
from alpha_plugin.model.ranks import doubled_ranks

FEWEST_COLUMNS = 6  # with fewer, risk cannot be told from noise
_NOISE = 1e-10  # a singular value or a residual of this relative size is rounding error


class Columns(NamedTuple):
    """One date's S columns on n assets."""

    z: Floats  # (n, S)
    varies: Bools  # (S,) whether a column of `z` is not all 0
    ranks: Floats  # (S, n) twice the centred ranks, whatever the groups
    is_given: Bools  # (S, n)


def rank_columns(values: Floats, groups: Ints | None) -> Columns:
    """`values` is (S, n), NaN where missing. With `groups`, each group's ranks average zero."""
    is_given, ranks = ~np.isnan(values), doubled_ranks(values)
    centred = ranks
    if groups is not None:
        # Sums of whole numbers are exact, so a group of equal values becomes exactly 0.
        present, codes = np.unique(groups, return_inverse=True)
        members = np.eye(len(present))[codes]
        means = (ranks @ members) / np.maximum(is_given @ members, 1)
        centred = (ranks - means[:, codes]) * is_given
    counts = np.maximum(np.count_nonzero(is_given, axis=1), 1)
    z = np.multiply(centred.T, 0.5 / counts, order="C")
    return Columns(z, np.asarray(centred.any(axis=1)), ranks, is_given)


def ridge_gram(z: Floats, varies: Bools) -> Floats:
    """Z'Z / n, plus the variance of one rank for each varying column, over n, on the diagonal."""
    gram = z.T @ z
    gram.flat[:: len(gram) + 1] += max(int(varies.sum()), 1) / 12
    return np.asarray(gram / len(z))


def ridge_slopes(z: Floats, gram: Floats, returns: Floats) -> Floats:
    return solve_positive(gram, returns @ z / len(z))


def columns_in_model(varies: Bools, times_varied: Ints, n_periods: int) -> Bools:
    """The columns that vary today and in half of the window, or none if they are too few."""
    is_in = varies & (2 * times_varied >= n_periods)
    return is_in & (np.count_nonzero(is_in) >= FEWEST_COLUMNS)


def factors_allowed(n_columns: int) -> int:
    return (n_columns + 1) // 3


def loadings(z: Floats, gram: Floats, slopes: Floats, is_in: Bools, n_factors: int) -> Floats:
    """(n, K) today's loadings, strongest first, from the window's mean `gram` and (T, S) slopes."""
    if not is_in.all():
        z, gram, slopes = z[:, is_in], gram[np.ix_(is_in, is_in)], slopes[:, is_in]
    root = linalg.cholesky(gram, lower=True, check_finite=False)
    white = (slopes - slopes.mean(axis=0)) @ root
    # Both products have the same eigenvalues, so decompose the smaller.
    is_long = len(white) >= white.shape[1]
    product = white.T @ white if is_long else white @ white.T
    size = len(product)
    count = min(n_factors, factors_allowed(z.shape[1]), size)
    values, vectors = linalg.eigh(
        product, subset_by_index=(size - count, size - 1), check_finite=False
    )
    vectors = vectors[:, values > _NOISE * max(values[-1], 0)][:, ::-1]
    if not is_long:
        vectors = white.T @ vectors
        vectors /= np.linalg.norm(vectors, axis=0)
    return np.asarray(z @ linalg.solve_triangular(root.T, vectors, check_finite=False))


def raw_weights(z: Floats, is_scored: Bools) -> Floats:
    """Each scored column at a gross exposure of 1, and 0 for the others."""
    return np.asarray(z * (is_scored / np.where(is_scored, np.abs(z).sum(axis=0), 1)))


def hedge(weights: Floats, exposures: Floats) -> Floats:
    """Project each column of `weights` off `exposures`, whose columns may be collinear."""
    basis, sizes, _ = np.linalg.svd(exposures, full_matrices=False)
    basis = basis[:, sizes > _NOISE * sizes.max(initial=0)]
    common = basis @ (basis.T @ weights)
    return np.asarray(np.subtract(weights, common, out=common))


def scaled_hedge(raw: Floats, hedged: Floats) -> Floats | None:
    """One hedged portfolio at a gross exposure of 1, or None if it is only rounding error."""
    gross = np.abs(hedged).sum()
    return hedged / gross if gross > _NOISE * np.abs(raw).sum() else None


class Intercept(NamedTuple):
    value: float
    t: float
    degrees_of_freedom: int
    slope: float
    r_squared: float


def fit_intercept(returns: Floats, regressor: Floats | None, lags: int) -> Intercept:
    """Regress on a constant and `regressor`. Newey-West terms count only if they add variance."""
    size, centred = len(returns), returns - returns.mean()
    total, slope, weights, degrees = (
        float(centred @ centred),
        0.0,
        np.full(size, 1 / size),
        size - 1,
    )
    residuals = centred
    if regressor is not None:
        moves, degrees = regressor - regressor.mean(), size - 2
        if (squares := float(moves @ moves)) > _NOISE**2 * total:
            slope = float(moves @ centred) / squares
            residuals, weights = (
                centred - slope * moves,
                weights - moves * regressor.mean() / squares,
            )
    left = float(residuals @ residuals)
    if left <= _NOISE**2 * total:  # the regressor is the whole return, or there is none
        return Intercept(0.0, 0.0, degrees, slope, 1.0 if total else 0.0)
    terms = weights * residuals
    sums = bartlett_sums(terms, lags)
    variance = max(float(row_dots(terms, terms)), float(sums @ sums)) * size / degrees
    value = float(weights @ returns)
    return Intercept(value, value / np.sqrt(variance), degrees, slope, 1 - left / total)
