"""Fit two benchmark models: IPCA (Kelly, Pruitt and Su, 2019) and one based on Zhang (2024)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Floats, inverse_root
from alpha_plugin.model.basis import orthonormal_basis
from alpha_plugin.model.cross_section import Period


@dataclass(frozen=True, eq=False)
class IpcaSolution:
    """R[s] = X[s] (eta + gamma factors[s]) + noise, with orthonormal gamma and eta' gamma = 0."""

    gamma: Floats  # (L, K)
    eta: Floats  # (L,)
    factors: Floats  # (T, K)
    iterations: int
    converged: bool

    @property
    def slopes(self) -> Floats:
        return self.eta + self.factors @ self.gamma.T


class IpcaProblem:
    def __init__(
        self, periods: Sequence[Period], n_factors: int, tolerance: float, max_iterations: int
    ) -> None:
        if len(periods) < n_factors + 2:
            raise FitError(f"{n_factors} factors need at least {n_factors + 2} periods")
        self._grams = np.array([period.gram for period in periods])
        self._counts = np.array([[len(period.assets)] for period in periods])
        self._moments = self._times_grams(np.array([period.slopes for period in periods]))
        self._n_factors = n_factors
        self._tolerance = tolerance
        self._max_iterations = max_iterations

    def solve(
        self, *, intercept: bool = True, moments: Floats | None = None, start: Floats | None = None
    ) -> IpcaSolution:
        """Iterate until no entry of Gamma or eta moves by more than the tolerance."""
        moments = self._moments if moments is None else moments
        k = self._n_factors
        if start is None:
            start = np.linalg.svd((moments / self._counts).T, full_matrices=False)[0][
                :, : k + intercept
            ]
        current, iterations, converged = start, 0, False
        while not converged and iterations < self._max_iterations:
            previous, current = current, self._step(current, moments)
            converged = bool(np.abs(current - previous).max() <= self._tolerance)
            iterations += 1
        factors = self._factors(current, moments)
        signs = np.where(factors.mean(axis=0) < 0, -1, 1)
        eta = current[:, k] if intercept else np.zeros(len(current))
        return IpcaSolution(current[:, :k] * signs, eta, factors * signs, iterations, converged)

    def draw_null_statistics(
        self, unrestricted: IpcaSolution, draws: int, rng: np.random.Generator
    ) -> Floats:
        """|eta|^2 refitted on wild-bootstrap samples without alpha; NaN if not converged."""
        restricted = self.solve(intercept=False, start=unrestricted.gamma)
        if not restricted.converged:
            return np.full(draws, np.nan)
        null = self._times_grams(restricted.slopes)
        residuals = (self._moments - self._times_grams(unrestricted.slopes)) / self._counts
        start = np.column_stack([restricted.gamma, restricted.eta])
        statistics = np.empty(draws)
        for draw in range(draws):
            dates = rng.integers(len(null), size=len(null))
            weights = rng.standard_t(5, (len(null), 1)) / np.sqrt(5 / 3)
            refit = self.solve(
                moments=null + weights * residuals[dates] * self._counts, start=start
            )
            statistics[draw] = refit.eta @ refit.eta if refit.converged else np.nan
        return statistics

    def _times_grams(self, slopes: Floats) -> Floats:
        return np.asarray((self._grams @ slopes[:, :, None])[:, :, 0])

    def _factors(self, loadings: Floats, moments: Floats) -> Floats:
        """Each period's least-squares factors. A last, extra column of `loadings` is eta."""
        k, (n_periods, size) = self._n_factors, moments.shape
        weighted = (self._grams.reshape(-1, size) @ loadings).reshape(n_periods, size, -1)
        products = loadings[:, :k].T @ weighted
        targets = moments @ loadings[:, :k] - products[:, :, k:].sum(axis=2)
        return np.asarray(np.linalg.solve(products[:, :, :k], targets[:, :, None])[:, :, 0])

    def _step(self, loadings: Floats, moments: Floats) -> Floats:
        k, (size, width) = self._n_factors, loadings.shape
        regressors = np.ones((len(moments), width))
        regressors[:, :k] = factors = self._factors(loadings, moments)
        # The normal equations are sum_s (f f') kron G. Cholesky reads one triangle, so fill one.
        rows, columns = np.triu_indices(width)
        blocks = (regressors[:, rows] * regressors[:, columns]).T @ self._grams.reshape(-1, size**2)
        system = np.zeros((width, size, width, size))
        system[rows, :, columns, :] = blocks.reshape(-1, size, size)
        _, solution, failed = lapack.dposv(
            system.reshape(width * size, -1).T,
            (regressors.T @ moments).ravel(),
            lower=True,
            overwrite_a=True,
        )
        if failed:
            raise FitError("IPCA's factors are collinear")
        updated = solution.reshape(width, size).T
        gamma, triangle = np.linalg.qr(updated[:, :k])
        rotated = factors @ triangle.T
        gamma = gamma @ np.linalg.eigh(rotated.T @ rotated)[1][:, ::-1]
        gamma *= np.where((gamma * loadings[:, :k]).sum(axis=0) < 0, -1, 1)
        eta = updated[:, k:]
        return np.column_stack([gamma, eta - gamma @ (gamma.T @ eta)])


def inside_basis(x: Floats, gram: Floats, gamma: Floats) -> Floats:
    """(L, L - K) C such that X C is the polar factor of (P_X - P_{X Gamma}) [I; 0]."""
    root = inverse_root(gram)
    loadings = np.linalg.qr(root.T @ gram @ gamma)[0]
    picked = (x[: gamma.shape[0] - gamma.shape[1]] @ root).T
    left, _, right = np.linalg.svd(picked - loadings @ (loadings.T @ picked), full_matrices=False)
    return np.asarray(root @ left @ right)


def inside_delta(periods: Sequence[Period], gamma: Floats) -> Floats:
    """The inside delta given Gamma. The basis is orthonormal, so least squares is a plain mean."""
    estimates = [(p.gram @ p.slopes) @ inside_basis(p.x, p.gram, gamma) for p in periods]
    return np.asarray(np.mean(estimates, axis=0))


def outside_coordinates(periods: Sequence[Period]) -> Floats:
    """(T, N - L) sqrt(N) times each period's own estimate of the outside delta."""
    return np.array([orthonormal_basis(p.x, p.gram, None).contract(p.residuals) for p in periods])


def draw_squared_norms(estimates: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """A multiplier bootstrap of the squared norm of the mean of (T, m) estimates."""
    multipliers = rng.standard_normal((draws, len(estimates))) / len(estimates)
    return np.asarray(((multipliers @ (estimates - estimates.mean(axis=0))) ** 2).sum(axis=1))
