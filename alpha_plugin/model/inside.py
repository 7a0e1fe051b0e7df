"""The inside alpha at one date, and its two variances."""

from collections.abc import Sequence

import numpy as np

from alpha_plugin.model.arrays import Floats, bartlett_sums, solve_positive
from alpha_plugin.model.loadings import Loadings
from alpha_plugin.model.period import Period


class InsideCoefficients:
    """The inside alpha is X @ `values`: eta, made orthogonal to the loadings X Gamma."""

    def __init__(self, loadings: Loadings, gram: Floats) -> None:
        gamma = loadings.gamma
        weighted = gram @ gamma
        self._loadings = loadings
        self._gram = gram
        self._gamma_w = solve_positive(gamma.T @ weighted, gamma.T).T
        self._annihilator = np.eye(len(gram)) - self._gamma_w @ weighted.T
        self.absorbed: Floats = self._gamma_w.T @ (gram @ loadings.eta)  # (K,) passes to factors
        self.values: Floats = loadings.eta - gamma @ self.absorbed

    def influence(self) -> Floats:
        """(T, L) each period's share of the estimation error, from its own residual."""
        scores, residuals = self._loadings.scores, self._loadings.inflated_residuals
        direct = 1 - scores @ (self.absorbed + self._loadings.factor_mean)
        through_gamma = residuals @ (self._gram @ self.values)
        terms = direct[:, None] * (residuals @ self._annihilator.T)
        terms -= through_gamma[:, None] * (scores @ self._gamma_w.T)
        return np.asarray(terms / len(terms))

    def robust_covariance(self, lags: int) -> Floats:
        """(L, L) the sandwich over periods, valid under any correlation between assets."""
        terms = bartlett_sums(self.influence(), lags)
        return np.asarray(terms.T @ terms)

    def independent_covariance(self, moments: Floats, n_assets: int) -> Floats:
        """(L, L) the paper's variance, from `noise_moments`."""
        # Period s adds sigma_s^2 J_s G_s J_s', and J_s = sum_j (1, z_s)_j * parts[j].
        direct = self._annihilator @ np.linalg.inv(self._gram)
        centre = self.absorbed + self._loadings.factor_mean
        by_score = -centre[:, None, None] * direct - self._gamma_w.T[:, :, None] * self.values
        parts = np.concatenate([direct, *by_score], axis=1) * n_assets
        return np.asarray(parts @ moments @ parts.T)


def noise_moments(periods: Sequence[Period], loadings: Loadings, variances: Floats) -> Floats:
    """Sums over periods that make the paper's variance cost the same at every date, whatever T."""
    n_periods, size = loadings.unexplained.shape
    weights = np.column_stack([np.ones(n_periods), loadings.scores]) / n_periods
    width = weights.shape[1]
    pairs = (weights[:, :, None] * weights[:, None, :]).reshape(n_periods, -1)
    grams = np.array([period.gram.ravel() / len(period.assets) ** 2 for period in periods])
    blocks = ((pairs * variances[:, None]).T @ grams).reshape(width, width, size, size)
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(width * size, width * size))
