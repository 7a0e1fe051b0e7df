"""`PricingErrorModel`: the settings of Choi and Yuan's estimator, and its fit to one window."""

import hashlib
import warnings
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from alpha_plugin.engine.estimator import Estimate, Window, cross_section, shared
from alpha_plugin.errors import DataWarning, FitError, InputError, require_choice, require_count
from alpha_plugin.estimators.fit import ModelFit, doubt_of
from alpha_plugin.estimators.in_sample import Sample, complete_in, refusing, whole_sample
from alpha_plugin.model.arrays import Floats, Ints, frozen
from alpha_plugin.model.cross_section import factorize
from alpha_plugin.model.solution import Alpha, Options, Solution
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.settings import FitOptions
from alpha_plugin.settings.option import require_valid


@dataclass(frozen=True, eq=False, repr=False)
class PricingErrorModel:
    """Inside and outside alphas, by the method of Choi and Yuan.

    The defaults are made for trading; `PricingErrorModel.paper()` is the paper's estimator. In a
    factor it is refitted on each trailing window, and `fit` uses the whole panel at once.

    Parameters
    ----------
    n_factors : int or "auto", optional
        K. None means min(3, L // 2); "auto" is the eigenvalue-ratio rule.
    whiten : bool
        Take principal components in units that no remix of the characteristics changes.
    debias : bool
        Correct Gamma for the noise in the slopes.
    basis : {"assets", "identity", "banded"} or (N, N - L) array
        The outside alpha's coordinates. "assets" suits any panel. The others give the paper's
        Omega, and need assets that are never missing.
    covariance : {"robust", "independent"}
        "robust" allows any correlation between assets; "independent" is the paper's.
    threshold : float, optional
        The size of a shock, in noise standard deviations. None means (log NT)^0.6.
    min_history : int
        The periods that an asset needs for an outside alpha, at most the window.
    lags : int
        Newey-West lags in the robust variances.

    Examples
    --------
    >>> panel = ap.simulate.calibrated(80, 40, 4, 1).panel
    >>> ap.PricingErrorModel(n_factors=1).fit(panel).gamma.shape
    (4, 1)
    """

    n_factors: int | Literal["auto"] | None = None
    _: KW_ONLY
    whiten: bool = True
    debias: bool = FitOptions.debias
    basis: Literal["assets", "identity", "banded"] | Floats = "assets"
    covariance: Literal["robust", "independent"] = "robust"
    threshold: float | None = None
    min_history: int = 24
    lags: int = FitOptions.lags

    def __post_init__(self) -> None:
        require_valid(
            FitOptions, n_factors=self.n_factors, lags=self.lags, threshold=self.threshold
        )
        if self.n_factors not in (None, "auto"):
            object.__setattr__(self, "n_factors", int(self.n_factors))
        require_count("min_history", self.min_history, 2)
        require_choice("covariance", self.covariance, ("robust", "independent"))
        if self.lags and self.covariance != "robust":
            raise InputError("Newey-West lags need covariance='robust'.")
        if isinstance(self.basis, str):
            require_valid(FitOptions, basis=self.basis)
        else:
            omega = frozen(np.array(self.basis, dtype=float))
            if omega.ndim != 2 or not np.isfinite(omega).all():
                raise InputError("A custom basis must be a finite N x (N - L) matrix.")
            object.__setattr__(self, "basis", omega)

    @classmethod
    def paper(
        cls,
        n_factors: int | Literal["auto"] = "auto",
        *,
        debias: bool = FitOptions.debias,
        basis: Literal["identity", "banded"] | Floats = "identity",
        threshold: float | None = None,
    ) -> Self:
        """The paper's Algorithm 1 with its variances.

        Parameters
        ----------
        n_factors, basis, threshold
            As in `PricingErrorModel`.
        debias : bool
            False gives the plain estimator.
        """
        return cls(
            n_factors,
            whiten=False,
            debias=debias,
            basis=basis,
            covariance="independent",
            threshold=threshold,
        )

    def estimate(self, window: Window) -> "WindowFit":
        """Fit one trailing window. The rolling engine calls this.

        Parameters
        ----------
        window : Window
            All that is known at the date's close.

        Returns
        -------
        WindowFit
            With the `inside`, `outside` and `shock` estimates.
        """
        return WindowFit(self, window)

    def fit(self, panel: Panel) -> ModelFit:
        """Fit the whole panel once. The results are in sample: study them, do not trade them.

        Parameters
        ----------
        panel : Panel
            Balanced, unless the basis is "assets".

        Returns
        -------
        ModelFit
        """
        fit = fit_sample(self, whole_sample(data_of(panel), balanced=not self._options(0).by_asset))
        if doubt := doubt_of(fit):
            warnings.warn(doubt, DataWarning, stacklevel=2)
        return fit

    def _options(self, n_periods: int) -> Options:
        return Options(
            n_factors=self.n_factors,
            whiten=self.whiten,
            debias=self.debias,
            basis=self.basis,
            robust=self.covariance == "robust",
            threshold=self.threshold,
            min_history=max(2, min(self.min_history, n_periods)),
            lags=self.lags,
        )

    @cached_property
    def _settings(self) -> dict[str, Any]:
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        if not isinstance(self.basis, str):
            digest = hashlib.sha256(self.basis.tobytes()).hexdigest()[:16]
            settings["basis"] = f"matrix {self.basis.shape} {digest}"
        return settings

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._settings == other._settings

    def __hash__(self) -> int:
        return hash(tuple(self._settings.values()))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"{type(self).__name__}({settings})"


class WindowFit:
    """The model's `inside`, `outside` and `shock` estimates at one date, each made when asked."""

    def __init__(self, model: PricingErrorModel, window: Window) -> None:
        self._model = model
        self._window = window
        options = model._options(len(window.periods))
        if options.by_asset:
            periods, assets = list(window.periods), window.asset_ids
            self._rows: Ints | slice = slice(None)
        else:
            periods, self._rows = complete_in(window)
            assets = window.asset_ids[self._rows]
        self._solution = Solution(periods, assets, window.names, options)

    @cached_property
    def inside(self) -> Estimate:
        x = self._window.characteristics
        alpha = self._solution.inside_of(x[self._rows], *self._coefficients)
        exposures = x @ np.hstack([np.eye(x.shape[1], 1), self._solution.loadings.gamma])
        return self._on_all_assets(alpha, exposures)

    @cached_property
    def outside(self) -> Estimate:
        """The persistent part alone: today's shock needs tomorrow's return."""
        solution, x = self._solution, self._window.characteristics

        def compute() -> Estimate:
            where = solution.outside_map(solution.assets, x[self._rows], *self._gram_and_root)
            return self._on_all_assets(solution.outside(where, len(solution.assets)), x)

        if not solution.options.by_asset:
            return compute()
        model = self._model  # by asset, the outside alpha does not depend on the factors
        key = ("outside", model.covariance, model.threshold, model.min_history, model.lags)
        return shared(self._window, key, compute)

    @cached_property
    def shock(self) -> Estimate:
        """How far each residual of the period that just ended lay from the asset's mean."""
        if self._window.period_ends[-1] != self._window.date:
            raise FitError("the period that just ended could not be fitted")
        solution = self._solution
        if not solution.options.by_asset:
            options = replace(solution.options, basis="assets")
            solution = Solution(solution.periods, solution.assets, solution.names, options)
        split = solution.split
        known = ~np.isnan(solution.coordinates[-1]) & (split.counts >= solution.options.min_history)
        noise = np.where(known, np.sqrt(solution.noise_variances[-1]), np.nan)
        alpha = Alpha(np.where(known, split.deviations[-1], np.nan), noise, np.inf)
        return self._on_all_assets(alpha, self._window.characteristics)

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        return self._solution.inside_coefficients(
            self._gram_and_root[0], len(self._solution.assets)
        )

    @cached_property
    def _gram_and_root(self) -> tuple[Floats, Floats]:
        if isinstance(self._rows, slice):
            return cross_section(self._window).gram_and_root
        return factorize(self._window.characteristics[self._rows], self._window.names)

    def _on_all_assets(self, alpha: Alpha, exposures: Floats) -> Estimate:
        if isinstance(self._rows, slice):
            return Estimate(*alpha, exposures)
        values, std_errors = np.full((2, len(exposures)), np.nan)
        values[self._rows], std_errors[self._rows] = alpha.value, alpha.std_error
        return Estimate(values, std_errors, alpha.degrees_of_freedom, exposures)


def inside_coefficients(fit: WindowFit) -> tuple[Floats, Floats]:
    """(L,) what a unit of each characteristic adds to the inside alpha, and its standard error."""
    values, covariance = fit._coefficients
    return values, np.sqrt(np.maximum(covariance.diagonal(), 0))


def shock_level(fit: WindowFit) -> float:
    """The shock threshold, as the level of a normal test."""
    return float(2 * special.ndtr(-fit._solution.threshold))


def fit_sample(model: PricingErrorModel, sample: Sample) -> ModelFit:
    options = model._options(len(sample.periods))
    with refusing():
        solution = Solution(sample.periods, sample.asset_ids, list(sample.names), options)
        fit = ModelFit(sample, solution)
        # Raise here what would otherwise surface from an attribute.
        solution.inside(sample.periods[0].x, sample.periods[0].gram)
        _ = solution.split
    return fit
