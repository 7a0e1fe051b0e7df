"""Fit the full estimator to a sequence of periods, for both whole-sample and rolling fits.

1. Take principal components of the slopes (`Components`), whitened or not.
2. Split the residuals into zeta and shocks, by asset or in an orthonormal basis (`Split`).
3. Debias Gamma with the noise variance that remains.
4. At any date's X, give each alpha with its standard error.

Each step is computed on first use.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from alpha_plugin.errors import FitError, InputError
from alpha_plugin.model import basis as bases
from alpha_plugin.model.arrays import Floats, Ints, row_dots
from alpha_plugin.model.cross_section import Period, align_residuals, factorize
from alpha_plugin.model.inside_alpha import Components, InsideCoefficients, Loadings, noise_moments
from alpha_plugin.model.outside_alpha import Split, default_threshold, split_shocks


@dataclass(frozen=True, eq=False)
class Options:
    """See `PricingErrorModel` for the meaning of each option."""

    n_factors: int | Literal["auto"] | None
    whiten: bool
    debias: bool
    basis: Literal["assets", "identity", "banded"] | Floats
    robust: bool
    threshold: float | None
    min_history: int
    lags: int

    @property
    def by_asset(self) -> bool:
        return isinstance(self.basis, str) and self.basis == "assets"


class Alpha(NamedTuple):
    """One value per asset. NaN means no estimate."""

    value: Floats
    std_error: Floats
    degrees_of_freedom: Floats | float


class OutsideMap(NamedTuple):
    """At one date, the outside alpha of `rows` is basis.expand(zeta[coordinates])."""

    rows: Ints
    coordinates: Ints
    basis: bases.Basis


def choose_n_factors(requested: int | None, n_characteristics: int) -> int:
    if requested is not None and requested >= n_characteristics:
        raise InputError(
            f"{requested} factors are too many for {n_characteristics} characteristics (the "
            "constant included): no inside alpha would be left. Use at most "
            f"{n_characteristics - 1}."
        )
    return requested or min(3, n_characteristics // 2)


class Solution:
    """The model fitted to `periods`. With an orthonormal basis each must hold exactly `assets`."""

    def __init__(
        self, periods: Sequence[Period], assets: Ints, names: Sequence[str], options: Options
    ) -> None:
        self.periods = periods
        self.assets = assets
        self.names = names
        self.options = options

    @cached_property
    def components(self) -> Components:
        return Components(self.periods, whiten=self.options.whiten)

    @cached_property
    def n_factors(self) -> int:
        if self.options.n_factors == "auto":
            return self.components.by_eigenvalue_ratio()
        return choose_n_factors(self.options.n_factors, len(self.names))

    @cached_property
    def loadings(self) -> Loadings:
        if not self.options.debias:
            return self._plain
        if self.options.by_asset:
            return self.components.debiased(self.n_factors)
        variances = self._full_model_variances(self._plain, self._unexplained_coordinates)
        return self.components.debiased(self.n_factors, variances)

    @cached_property
    def noise_variances(self) -> Floats:
        """(T,) the variance of each period's idiosyncratic noise."""
        if self.options.by_asset:
            return np.array([period.noise_variance for period in self.periods])
        return self._full_model_variances(self.loadings, self._unexplained_coordinates)

    @cached_property
    def threshold(self) -> float:
        n_rows = sum(len(period.assets) for period in self.periods)
        return self.options.threshold or default_threshold(n_rows)

    @cached_property
    def coordinates(self) -> Floats:
        """(T, m) the residual returns: by asset, or sqrt(N) times the paper's delta-tilde."""
        if self.options.by_asset:
            return align_residuals(self.periods, self.assets)
        pairs = zip(self._bases, self.periods, strict=True)
        return np.array([basis.contract(period.residuals) for basis, period in pairs])

    @cached_property
    def split(self) -> Split:
        if self.options.by_asset:
            variances = self.noise_variances
        else:
            # The threshold needs sigma, which needs the shocks: a pilot fit assumes none.
            centred = self.coordinates - self.coordinates.mean(axis=0)
            variances = self._full_model_variances(self._plain, centred)
        return split_shocks(self.coordinates, self.threshold * np.sqrt(variances))

    @cached_property
    def zeta_variance(self) -> Floats:
        if self.options.robust:
            return self.split.robust_variance(self.options.lags)
        totals = self.noise_variances @ ~np.isnan(self.coordinates)
        return np.asarray(totals / np.maximum(self.split.counts, 1) ** 2)

    def inside_coefficients(self, gram: Floats, n_assets: int) -> tuple[Floats, Floats]:
        """(L,) the inside alpha's coefficients on the characteristics, and their covariance."""
        coefficients = InsideCoefficients(self.loadings, gram)
        if self.options.robust:
            return coefficients.values, coefficients.robust_covariance(self.options.lags)
        return coefficients.values, coefficients.independent_covariance(
            self._noise_moments, n_assets
        )

    def inside(self, x: Floats, gram: Floats) -> Alpha:
        """The inside alpha of the assets whose characteristics are `x`."""
        return self.inside_of(x, *self.inside_coefficients(gram, len(x)))

    def inside_of(self, x: Floats, coefficients: Floats, covariance: Floats) -> Alpha:
        variance = np.maximum(row_dots(x @ covariance, x), 0)
        degrees = self.loadings.degrees_of_freedom if self.options.robust else np.inf
        return Alpha(x @ coefficients, np.sqrt(variance), degrees)

    def outside_map(self, assets: Ints, x: Floats, gram: Floats, root: Floats) -> OutsideMap:
        """The map from zeta to `assets`, a subset of the fitted ones, with characteristics `x`."""
        if not self.options.by_asset:
            return self._map_of(bases.orthonormal_basis(x, gram, self._omega))
        positions = (
            np.arange(len(x)) if assets is self.assets else np.searchsorted(self.assets, assets)
        )
        rows = np.flatnonzero(self.split.counts[positions] >= self.options.min_history)
        if len(rows) <= len(self.names):
            raise FitError(f"too few assets have {self.options.min_history} periods of history")
        if len(rows) < len(x):
            x = x[rows]
            root = factorize(x, self.names)[1]
        return OutsideMap(rows, positions[rows], bases.residual_maker(x, root))

    def period_map(self, period: int) -> OutsideMap:
        """The map of the orthonormal basis already made for a fitted period."""
        return self._map_of(self._bases[period])

    def _map_of(self, basis: bases.Basis) -> OutsideMap:
        n_assets = len(self.assets)
        return OutsideMap(np.arange(n_assets), np.arange(n_assets - len(self.names)), basis)

    def outside(self, where: OutsideMap, n_assets: int, with_shocks_of: int | None = None) -> Alpha:
        """Each asset's outside alpha: the part of its mean return that characteristics leave over.

        `with_shocks_of` is a period whose large residuals are added, as in the paper's study.
        """
        delta, variance = self.split.zeta, self.zeta_variance
        if with_shocks_of is not None:
            delta = delta + self.split.xi[with_shocks_of]
            variance = variance + self.split.is_shock[with_shocks_of] * self.shock_variances(
                with_shocks_of
            )
        variance = variance[where.coordinates]
        alpha = where.basis.expand(delta[where.coordinates])
        reached = where.basis.variances(variance)
        # An asset that X fits exactly has an alpha of zero: anything else is rounding error.
        pinned = reached < 1e-12 * variance.sum() / len(variance)
        alpha[pinned] = reached[pinned] = 0.0
        reached *= self.unabsorbed_share(where)
        degrees: Floats | float = len(self.periods) - 1 if self.options.robust else np.inf
        if self.options.robust and self.options.by_asset:
            degrees = _on_rows(
                (self.split.counts[where.coordinates] - 1).astype(float), where.rows, n_assets, 1
            )
        return Alpha(
            _on_rows(alpha, where.rows, n_assets),
            _on_rows(np.sqrt(reached), where.rows, n_assets),
            degrees,
        )

    def unabsorbed_share(self, where: OutsideMap) -> float:
        """The share of zeta's noise left after projecting off X; low if X holds past returns."""
        if not (self.options.robust and self.options.by_asset):
            return 1.0
        variances = self.zeta_variance[where.coordinates]
        scores = self.split.zeta[where.coordinates] / np.sqrt(
            np.where(variances > 0, variances, np.inf)
        )
        left, size = where.basis.expand(scores), len(scores)
        total = scores @ scores * (size - len(self.names)) / size
        return min(1.0, float(left @ left / total)) if total > 0 else 1.0

    def shock_variances(self, period: int) -> Floats | float:
        """The variance of a single period's coordinates."""
        if self.options.robust:
            return self.split.own_variance
        return float(self.noise_variances[period])

    @cached_property
    def _plain(self) -> Loadings:
        return self.components.plain(self.n_factors)

    @cached_property
    def _noise_moments(self) -> Floats:
        return noise_moments(self.periods, self.loadings, self.noise_variances)

    @cached_property
    def _omega(self) -> Floats | None:
        n_assets, size, basis = len(self.assets), len(self.names), self.options.basis
        if isinstance(basis, str) and basis == "identity":
            return None
        bases.require_dense_size(n_assets, len(self.periods))
        if isinstance(basis, str):
            return bases.banded_omega(n_assets, size)
        if basis.shape != (n_assets, n_assets - size):
            raise FitError(
                f"Omega must be N x (N - L) = {n_assets} x {n_assets - size}, "
                f"not {basis.shape[0]} x {basis.shape[1]}"
            )
        return basis

    @cached_property
    def _bases(self) -> list[bases.Basis]:
        return [bases.orthonormal_basis(p.x, p.gram, self._omega) for p in self.periods]

    @cached_property
    def _unexplained_coordinates(self) -> Floats:
        return np.asarray(self.coordinates - self.split.zeta - self.split.xi)

    def _full_model_variances(self, loadings: Loadings, unexplained: Floats) -> Floats:
        # The residual has one part in the span of X and one outside it, so their squares add.
        pairs = zip(loadings.unexplained, self.periods, strict=True)
        within = np.array([slopes @ period.gram @ slopes for slopes, period in pairs])
        return np.asarray((within + row_dots(unexplained, unexplained)) / len(self.assets))


def _on_rows(values: Floats, rows: Ints, size: int, fill: float = np.nan) -> Floats:
    if len(rows) == size:
        return values
    spread = np.full(size, fill, dtype=float)
    spread[rows] = values
    return spread
