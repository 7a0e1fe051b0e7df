"""Gamma and eta: principal components of the per-period slopes, then the bias correction."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Floats, inverse_root, row_dots
from alpha_plugin.model.period import Period


@dataclass(frozen=True, eq=False)
class Loadings:
    """slopes[s] = eta + gamma (factor_mean + factors[s]) + unexplained[s], in the user's units."""

    gamma: Floats  # (L, K)
    eta: Floats  # (L,)
    factors: Floats  # (T, K), demeaned
    factor_mean: Floats  # (K,)
    unexplained: Floats  # (T, L)

    @cached_property
    def scores(self) -> Floats:
        """(T, K) z_s: each period's pull on a regression of the slopes on the factors."""
        covariance = self.factors.T @ self.factors / len(self.factors)
        return np.asarray(self.factors @ np.linalg.inv(covariance))

    @cached_property
    def inflated_residuals(self) -> Floats:
        """(T, L) u_s / sqrt(1 - h_s), which undoes the fit's pull towards each period."""
        slack = 1 - (1 + row_dots(self.scores, self.factors)) / len(self.factors)
        if slack.min() < 1e-10:
            raise FitError("a single period determines a factor")
        return np.asarray(self.unexplained / np.sqrt(slack)[:, None])

    @property
    def degrees_of_freedom(self) -> int:
        n_periods, n_factors = self.factors.shape
        return int(n_periods - n_factors - 1)


class Components:
    """The eigen-decomposition of the slopes' covariance, which no choice of K changes."""

    def __init__(self, periods: Sequence[Period], *, whiten: bool) -> None:
        self._periods = periods
        self._slopes = np.array([period.slopes for period in periods])
        self._mean = self._slopes.mean(axis=0)
        self._to_user = self._to_white = np.eye(len(self._mean))
        if whiten:
            gram = np.zeros_like(self._to_user)
            for period in periods:
                gram += period.gram
            gram /= sum(len(period.assets) for period in periods)
            self._to_user = inverse_root(gram)
            self._to_white = self._to_user.T @ gram
        centred = (self._slopes - self._mean) @ self._to_white.T
        values, vectors = np.linalg.eigh(centred.T @ centred)
        self.eigenvalues: Floats = np.maximum(values[::-1], 0) / len(periods)
        self._vectors = vectors[:, ::-1]

    def by_eigenvalue_ratio(self) -> int:
        """The k up to L / 2 after which the eigenvalues fall the most."""
        # With few periods the trailing eigenvalues are zero by construction.
        largest = max(1, min(len(self.eigenvalues) // 2, len(self._periods) - 2))
        values = np.maximum(self.eigenvalues[: largest + 1], 1e-300)
        return int(np.argmax(np.diff(-np.log(values)))) + 1

    def plain(self, n_factors: int) -> Loadings:
        return self._loadings(self._leading(n_factors))

    def debiased(self, n_factors: int, noise_variances: Floats) -> Loadings:
        """Remove the tilt of Gamma towards the characteristics whose slopes are noisiest."""
        leading = self._leading(n_factors)
        inverses = np.array([period.gram_inverse for period in self._periods])
        noise = (noise_variances @ inverses.reshape(len(inverses), -1)).reshape(inverses.shape[1:])
        bias = self._to_white @ (noise @ (self._to_white.T @ leading))
        return self._loadings(leading - bias / (self.eigenvalues[:n_factors] * len(inverses)))

    def _leading(self, n_factors: int) -> Floats:
        if len(self._periods) < n_factors + 2:
            raise FitError(f"{n_factors} factors need at least {n_factors + 2} periods")
        if not self.eigenvalues[n_factors - 1] > 1e-14 * self.eigenvalues[0]:
            raise FitError(f"the returns vary in fewer than {n_factors} directions")
        leading = self._vectors[:, :n_factors]
        in_user_units = self._to_user @ leading
        largest = in_user_units[np.abs(in_user_units).argmax(axis=0), np.arange(n_factors)]
        return np.asarray(leading * np.sign(largest))

    def _loadings(self, white_gamma: Floats) -> Loadings:
        extract = np.linalg.solve(white_gamma.T @ white_gamma, white_gamma.T @ self._to_white)
        gamma = self._to_user @ white_gamma
        centred = self._slopes - self._mean
        factors, factor_mean = centred @ extract.T, extract @ self._mean
        return Loadings(
            gamma=gamma,
            eta=self._mean - gamma @ factor_mean,
            factors=factors,
            factor_mean=factor_mean,
            unexplained=centred - factors @ gamma.T,
        )
