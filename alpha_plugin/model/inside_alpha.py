"""Estimate the inside alpha: the loadings Gamma, the coefficients eta, and their variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Floats, bartlett_sums, inverse_root, row_dots, solve_positive
from alpha_plugin.model.cross_section import Period, sum_moments


@dataclass(frozen=True, eq=False)
class Loadings:
    """The cross-sectional regression slopes, split into an alpha, latent factors and noise.

    In period s, slopes = eta + gamma (factor_mean + factors[s]) + unexplained[s]. `eta` is the
    inside alpha per unit of each characteristic, and `gamma` turns characteristics into loadings.
    """

    gamma: Floats  # (L, K)
    eta: Floats  # (L,)
    factors: Floats  # (T, K), demeaned
    factor_mean: Floats  # (K,)
    unexplained: Floats  # (T, L)

    @cached_property
    def scores(self) -> Floats:
        """(T, K) z_s: each period's weight in a regression of the slopes on the factors."""
        covariance = self.factors.T @ self.factors / len(self.factors)
        return np.asarray(solve_positive(covariance, self.factors.T).T)

    @cached_property
    def inflated_residuals(self) -> Floats:
        """(T, L) u_s / sqrt(1 - h_s), the residuals corrected for each period's leverage h_s."""
        slack = 1 - (1 + row_dots(self.scores, self.factors)) / len(self.factors)
        if slack.min() < 1e-10:
            raise FitError("a single period determines a factor")
        return np.asarray(self.unexplained / np.sqrt(slack)[:, None])

    @property
    def degrees_of_freedom(self) -> int:
        n_periods, n_factors = self.factors.shape
        return int(n_periods - n_factors - 1)


class Components:
    """The eigen-decomposition of the slopes' covariance, shared by every choice of K."""

    def __init__(self, periods: Sequence[Period], *, whiten: bool) -> None:
        self._periods = periods
        slopes = np.concatenate([period.slopes for period in periods]).reshape(len(periods), -1)
        self._mean = slopes.sum(axis=0) / len(slopes)
        self._centred = slopes - self._mean
        self._gram, self._noise = sum_moments(periods)
        if whiten:
            gram = self._gram / sum([len(period.assets) for period in periods])
            self._to_user = inverse_root(gram)
            self._to_white = self._to_user.T @ gram
        else:
            self._to_user = self._to_white = np.eye(len(self._mean))
        white = self._centred @ self._to_white.T
        self._scatter = white.T @ white

    @cached_property
    def eigenvalues(self) -> Floats:
        return np.asarray(
            np.maximum(np.linalg.eigvalsh(self._scatter)[::-1], 0) / len(self._periods)
        )

    def by_eigenvalue_ratio(self) -> int:
        """The k up to L / 2 after which the eigenvalues fall the most."""
        # With few periods the trailing eigenvalues are zero by construction.
        largest = max(1, min(len(self.eigenvalues) // 2, len(self._periods) - 2))
        values = np.maximum(self.eigenvalues[: largest + 1], 1e-300)
        return int(np.argmax(np.diff(-np.log(values)))) + 1

    def plain(self, n_factors: int) -> Loadings:
        return self._loadings(self._leading(n_factors)[1])

    def debiased(self, n_factors: int, noise_variances: Floats | None = None) -> Loadings:
        """Remove the bias of Gamma towards the characteristics whose slopes are noisiest.

        `noise_variances` defaults to each period's own residual variance.
        """
        noise = self._noise
        if noise_variances is not None:
            noise = np.tensordot(
                noise_variances, [period.gram_inverse for period in self._periods], 1
            )
        values, leading = self._leading(n_factors)
        return self._loadings(
            leading - self._to_white @ (noise @ (self._to_white.T @ leading)) / values
        )

    def noise_share(self, n_factors: int) -> float:
        """The largest share of a factor's variance that is noise in the slopes."""
        values, leading = self._leading(n_factors)
        directions = leading.T @ self._to_white
        return float((row_dots(directions @ self._noise, directions) / values).max())

    def _leading(self, n_factors: int) -> tuple[Floats, Floats]:
        """The largest eigenvalues of the scatter matrix, and their vectors with signs fixed."""
        if len(self._periods) < n_factors + 2:
            raise FitError(f"{n_factors} factors need at least {n_factors + 2} periods")
        size = len(self._scatter)
        values, vectors, *_, failed = lapack.dsyevr(
            self._scatter, range="I", il=size - n_factors + 1, iu=size
        )
        values, vectors = values[n_factors - 1 :: -1], vectors[:, ::-1]
        if failed or not values[-1] > 1e-14 * values[0]:
            raise FitError(f"the returns vary in fewer than {n_factors} directions")
        in_user_units = self._to_user @ vectors
        largest = in_user_units[np.abs(in_user_units).argmax(axis=0), np.arange(n_factors)]
        return values, vectors * np.sign(largest)

    def _loadings(self, white_gamma: Floats) -> Loadings:
        extract = solve_positive(white_gamma.T @ white_gamma, white_gamma.T @ self._to_white)
        gamma = self._to_user @ white_gamma
        factors, factor_mean = self._centred @ extract.T, extract @ self._mean
        return Loadings(
            gamma=gamma,
            eta=self._mean - gamma @ factor_mean,
            factors=factors,
            factor_mean=factor_mean,
            unexplained=self._centred - factors @ gamma.T,
        )


class InsideCoefficients:
    """The inside alpha is X @ `values`: eta, made orthogonal to the loadings X Gamma."""

    def __init__(self, loadings: Loadings, gram: Floats) -> None:
        gamma = loadings.gamma
        weighted = gram @ gamma
        self._loadings = loadings
        self._gram = gram
        self._gamma_w = solve_positive(gamma.T @ weighted, gamma.T).T
        self._annihilator = np.eye(len(gram)) - self._gamma_w @ weighted.T
        self.absorbed: Floats = self._gamma_w.T @ (gram @ loadings.eta)  # (K,) moved to factors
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
        """(L, L) the sandwich covariance, valid under any correlation between assets."""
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
    """Precompute sums over periods, so that the paper's variance at a date needs no loop over T."""
    n_periods, size = loadings.unexplained.shape
    weights = np.column_stack([np.ones(n_periods), loadings.scores]) / n_periods
    width = weights.shape[1]
    pairs = (weights[:, :, None] * weights[:, None, :]).reshape(n_periods, -1)
    grams = np.array([period.gram.ravel() / len(period.assets) ** 2 for period in periods])
    blocks = ((pairs * variances[:, None]).T @ grams).reshape(width, width, size, size)
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(width * size, width * size))
