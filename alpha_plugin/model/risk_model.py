"""Estimate the next period's covariance, Sigma = B B' + diag(d), from one window of past data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import (
    Bools,
    Floats,
    Ints,
    frozen,
    inverse_root,
    row_dots,
    solve_positive,
    zero_filled,
)
from alpha_plugin.model.cross_section import Period
from alpha_plugin.settings import FEWEST_RISK_PERIODS


@dataclass(frozen=True, eq=False)
class RiskModel:
    """The covariance of N assets' returns over one period, as loadings and specific variances.

    The covariance is ``loadings @ loadings.T + diag(specific_variances)``, so the factors must be
    scaled to unit variance and be uncorrelated. To use your own model, pass
    ``Portfolio(risk_model=function)``, where the function takes a `Window` and returns this.

    Parameters
    ----------
    loadings : (N, k) array or DataFrame
        Each asset's return per standard deviation of each factor, for `window.assets`.
    specific_variances : (N,) array or Series
        Each asset's remaining variance per period. All must be positive.

    Examples
    --------
    >>> risk = ap.RiskModel(np.full((2, 1), 0.04), np.full(2, 0.03**2))
    >>> round(risk.volatility([1, 0]), 4)
    0.05
    """

    loadings: Floats  # (N, k) the first columns of B
    specific_variances: Floats  # (N,) d
    # B's other columns are the groups. Each row has one non-zero entry, so no matrix is stored.
    groups: Ints | None = None  # (N,) each asset's group
    group_loadings: Floats = field(default_factory=lambda: np.empty(0))  # (g,)

    @property
    def n_factors(self) -> int:
        """The number of common factors, with one for each group."""
        return int(self.loadings.shape[1]) + len(self.group_loadings)

    def exposures(self, rows: Ints) -> Floats:
        """Some rows of B, as a new array."""
        if self.groups is None:
            return self.loadings.take(rows, axis=0)
        size, groups = self.loadings.shape[1], self.groups[rows]
        result = np.zeros((len(rows), self.n_factors))
        result[:, :size] = self.loadings.take(rows, axis=0)
        result[np.arange(len(rows)), size + groups] = self.group_loadings[groups]
        return result

    def select(self, rows: Ints) -> "RiskModel":
        """The model of some of the assets, with the same factors."""
        groups = None if self.groups is None else self.groups[rows]
        loadings = self.loadings.take(rows, axis=0)
        return RiskModel(loadings, self.specific_variances[rows], groups, self.group_loadings)

    def to_factors(self, weights: Floats) -> Floats:
        """B'w."""
        if self.groups is None:
            return np.asarray(weights @ self.loadings)
        by_group = np.bincount(self.groups, weights, len(self.group_loadings))
        return np.concatenate([weights @ self.loadings, by_group * self.group_loadings])

    def to_assets(self, exposure: Floats) -> Floats:
        """B y."""
        size = self.loadings.shape[1]
        common = self.loadings @ exposure[:size]
        if self.groups is not None:
            common += (self.group_loadings * exposure[size:]).take(self.groups)
        return np.asarray(common)

    @cached_property
    def variances(self) -> Floats:
        """(N,) each asset's total variance."""
        shared = 0 if self.groups is None else self.group_loadings[self.groups] ** 2
        return frozen(row_dots(self.loadings, self.loadings) + shared + self.specific_variances)

    def volatility(self, weights: ArrayLike) -> float:
        """The predicted standard deviation of a portfolio's return over one period."""
        weights = np.asarray(weights, dtype=float)
        common = self.to_factors(weights)
        return float(np.sqrt(common @ common + weights**2 @ self.specific_variances))

    def efficient(self, forecast: ArrayLike) -> Floats:
        """(N,) mean-variance weights that sum to zero, for a forecast that is linear in X.

        With any other forecast, the weights concentrate in risks that the model does not capture.
        """
        exposures = self.exposures(np.arange(len(self.loadings)))
        given = np.column_stack([np.asarray(forecast, dtype=float), np.ones(len(exposures))])
        solved, scaled = (one / self.specific_variances[:, None] for one in (given, exposures))
        if size := scaled.shape[1]:
            core = np.eye(size) + exposures.T @ scaled
            solved = solved - scaled @ solve_positive(core, exposures.T @ solved)
        best, least_risky = solved.T
        weights = best - least_risky * best.sum() / least_risky.sum()
        # A forecast that is equal for all assets leaves only rounding error, so return zeros.
        return np.asarray(weights * (np.abs(weights).sum() > 1e-10 * np.abs(best).sum()))


def estimate_risk(
    periods: Sequence[Period], x: Floats, residuals: Floats, groups: Ints | None
) -> RiskModel:
    """Fit a risk model to the current universe. `x` is (N, L); `residuals` (T, N), NaN in gaps."""
    if len(periods) < FEWEST_RISK_PERIODS:
        raise FitError(f"a risk model needs {FEWEST_RISK_PERIODS} usable periods")
    seen = ~np.isnan(residuals)
    filled = zero_filled(residuals, seen)
    squares = filled**2
    loadings = frozen(x @ _characteristic_risk(periods))
    specific = frozen(_specific_variances(x, squares, seen))
    if groups is None:
        return RiskModel(loadings, specific)
    return RiskModel(loadings, specific, groups, frozen(_group_risk(filled, squares, seen, groups)))


def blend(parts: Sequence[tuple[Floats, float]], risk: RiskModel) -> Floats:
    """Scale each portfolio's volatility to its share, add them, and set gross exposure to 1."""
    scaled = [share * part / risk.volatility(part) for part, share in parts if share and part.any()]
    total = sum(scaled, np.zeros(len(risk.loadings)))
    gross = np.abs(total).sum()
    # Portfolios that cancel leave only rounding error, so return zeros.
    return (
        total / gross if gross > 1e-10 * sum(np.abs(part).sum() for part in scaled) else 0 * total
    )


def _characteristic_risk(periods: Sequence[Period]) -> Floats:
    """(L, k) a square root of the slopes' covariance, net of estimation noise and shrunk."""
    slopes = np.array([period.slopes for period in periods])
    n_periods, size = slopes.shape
    noise = sum(period.noise_variance * period.gram_inverse for period in periods) / n_periods
    gram = np.sum([period.gram for period in periods], axis=0) / sum(len(p.assets) for p in periods)
    to_user = inverse_root(gram)
    to_white = to_user.T @ gram
    values, vectors = np.linalg.eigh(to_white @ (np.cov(slopes.T) - noise) @ to_white.T)
    # The largest eigenvalue is the market, which is well measured and so is not shrunk.
    values[:-1] += size / (size + n_periods) * (max(values[:-1].mean(), 0) - values[:-1])
    return np.asarray(to_user @ vectors[:, values > 0] * np.sqrt(values[values > 0]))


def _group_risk(residuals: Floats, squares: Floats, seen: Bools, groups: Ints) -> Floats:
    """(g,) the square root of the mean residual covariance within each group; 0 if negative."""
    sums, counts = (
        np.array([np.bincount(groups, row) for row in one]) for one in (residuals, seen)
    )
    products = (sums**2).sum(axis=0) - np.bincount(groups, squares.sum(axis=0))
    pairs = (counts * (counts - 1)).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(products, 0) / np.where(pairs > 0, pairs, np.inf)))


def _specific_variances(x: Floats, squares: Floats, seen: Bools) -> Floats:
    """Each asset's recent residual variance, shrunk towards that predicted by characteristics."""
    n_periods = len(squares)
    recency = 0.5 ** (np.arange(n_periods)[::-1] / (n_periods / 5))
    evidence, totals = recency @ seen, recency @ squares
    known = evidence > 0
    own = totals[known] / evidence[known]
    if not known.any() or not (typical := np.median(own)) > 0:
        raise FitError("too few of today's assets have residual returns for a risk model")
    roots = np.sqrt(evidence[known])
    logs = np.log(np.maximum(own, 0.001 * typical))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        prior = np.exp(x @ np.linalg.lstsq(x[known] * roots[:, None], logs * roots)[0])
        prior *= np.average(own / prior[known], weights=evidence[known])
    if not (np.isfinite(prior) & (prior > 0)).all():
        raise FitError("an outlying characteristic leaves an asset with no usable risk")
    return np.asarray((totals + n_periods / 10 * prior) / (evidence + n_periods / 10))
