"""Define `PricingErrorModel`, the estimator of Choi and Yuan, and its fit to one window."""

import hashlib
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy import special

from alpha_plugin.engine.estimator import Estimate, Window
from alpha_plugin.errors import (
    FitError,
    InputError,
    require_choice,
    require_count,
    warn,
)
from alpha_plugin.estimators.fit import ModelFit, reliability_warning
from alpha_plugin.estimators.in_sample import Sample, as_input_error, balanced_periods, whole_sample
from alpha_plugin.model.arrays import Floats, Ints, frozen
from alpha_plugin.model.cross_section import factorize
from alpha_plugin.model.solution import Alpha, Options, Solution
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.settings import FitOptions
from alpha_plugin.settings.option import require_valid


@dataclass(frozen=True, eq=False, repr=False)
class PricingErrorModel:
    """Estimate inside and outside alphas by the method of Choi and Yuan.

    The defaults are chosen for trading; `PricingErrorModel.paper()` gives the paper's estimator.
    A factor refits the model on each trailing window, whereas `fit` uses the whole panel at once.

    Parameters
    ----------
    n_factors : int or "auto", optional
        The number of latent factors K. The default is min(3, L // 2) for L characteristics,
        including the constant. "auto" uses the eigenvalue-ratio rule.
    whiten : bool, default True
        Make the principal components invariant to linear transformations of the characteristics.
    debias : bool, default True
        Correct the loadings (Gamma) for estimation noise in the cross-sectional slopes.
    basis : {"assets", "identity", "banded"} or (N, N - L) array, default "assets"
        The coordinates of the outside alpha. "assets" works on any panel. The others specify the
        paper's Omega, and need assets that are present in every period.
    covariance : {"robust", "independent"}, default "robust"
        "robust" allows any correlation between assets. The paper assumes "independent" noise.
    threshold : float, optional
        The minimum size of a shock, in noise standard deviations. The default is (log NT)^0.6.
    min_history : int, default 24
        The number of periods an asset needs for an outside alpha, capped at the window's length.
    lags : int, default 0
        The number of Newey-West lags in the robust variances.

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
        """Return the paper's estimator (Algorithm 1), with the paper's variance formulas.

        Parameters
        ----------
        n_factors, debias, basis, threshold
            As in `PricingErrorModel`, but `n_factors` defaults to "auto" and `basis` to "identity".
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
        """Fit one trailing window. The rolling engine calls this at each rebalance date.

        Returns
        -------
        WindowFit
            The `inside`, `outside` and `shock` estimates.
        """
        return WindowFit(self, window)

    def fit(self, panel: Panel) -> ModelFit:
        """Fit the whole panel once. The results are in sample: study them, do not trade them.

        Parameters
        ----------
        panel : Panel
            Every asset must be present in every period, unless the model's `basis` is "assets".

        Returns
        -------
        ModelFit
        """
        fit = fit_sample(self, whole_sample(data_of(panel), balanced=not self._options(0).by_asset))
        if doubt := reliability_warning(fit):
            warn(doubt)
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
    """The model's `inside`, `outside` and `shock` estimates at one date, computed on first use."""

    def __init__(self, model: PricingErrorModel, window: Window) -> None:
        self._model = model
        self._window = window
        options = model._options(len(window.periods))
        if options.by_asset:
            periods, assets = list(window.periods), window.asset_ids
            self._rows: Ints | slice = slice(None)
        else:
            periods, self._rows = balanced_periods(window)
            assets = window.asset_ids[self._rows]
        self._solution = Solution(periods, assets, window.names, options)

    @cached_property
    def inside(self) -> Estimate:
        solution, x = self._solution, self._window.characteristics
        values, covariance = solution.inside_coefficients(
            self._gram_and_root[0], len(solution.assets)
        )
        alpha = solution.inside_of(x[self._rows], values, covariance)
        exposures = x @ np.hstack([np.eye(x.shape[1], 1), solution.loadings.gamma])
        table = {"coefficient": values, "std_error": np.sqrt(np.maximum(covariance.diagonal(), 0))}
        return replace(self._on_all_assets(alpha, exposures), coefficients=table)

    @cached_property
    def outside(self) -> Estimate:
        """The persistent outside alpha only, because the next shock depends on the next return."""
        solution, x = self._solution, self._window.characteristics

        def compute() -> Estimate:
            where = solution.outside_map(solution.assets, x[self._rows], *self._gram_and_root)
            return self._on_all_assets(solution.outside(where, len(solution.assets)), x)

        if not solution.options.by_asset:
            return compute()
        model = self._model  # by asset, the outside alpha does not depend on the factors
        key = ("outside", model.covariance, model.threshold, model.min_history, model.lags)
        return self._window.shared(key, compute)

    @cached_property
    def shock(self) -> Estimate:
        """Each asset's residual in the period that just ended, minus its mean residual."""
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

    @property
    def shock_level(self) -> float:
        """The shock threshold, expressed as the significance level of a two-sided normal test."""
        return float(2 * special.ndtr(-self._solution.threshold))

    @cached_property
    def _gram_and_root(self) -> tuple[Floats, Floats]:
        if isinstance(self._rows, slice):
            return self._window.gram, self._window.inverse_root
        return factorize(self._window.characteristics[self._rows], self._window.names)

    def _on_all_assets(self, alpha: Alpha, exposures: Floats) -> Estimate:
        if isinstance(self._rows, slice):
            return Estimate(*alpha, exposures)
        values, std_errors = np.full((2, len(exposures)), np.nan)
        values[self._rows], std_errors[self._rows] = alpha.value, alpha.std_error
        return Estimate(values, std_errors, alpha.degrees_of_freedom, exposures)


def fit_sample(model: PricingErrorModel, sample: Sample) -> ModelFit:
    options = model._options(len(sample.periods))
    with as_input_error():
        solution = Solution(sample.periods, sample.asset_ids, list(sample.names), options)
        fit = ModelFit(sample, solution)
        # Force the lazy computations, so that errors are raised now and not on attribute access.
        solution.inside(sample.periods[0].x, sample.periods[0].gram)
        _ = solution.split
    return fit
