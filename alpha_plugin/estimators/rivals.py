"""Define the estimators that the model is compared with: IPCA, Zhang and Fama-MacBeth."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from alpha_plugin.engine.estimator import Estimate, Window
from alpha_plugin.errors import FitError, InputError, require_count, warn
from alpha_plugin.estimators.in_sample import (
    NO_OUTCOME,
    HypothesisTest,
    Sample,
    as_input_error,
    balanced_periods,
    factor_names,
    generator,
    label_test,
    whole_sample,
)
from alpha_plugin.model import inference, rival_fits
from alpha_plugin.model.arrays import Floats, bartlett_sums
from alpha_plugin.model.basis import orthonormal_basis
from alpha_plugin.model.cross_section import Period, factorize
from alpha_plugin.model.inference import p_values
from alpha_plugin.model.rival_fits import IpcaProblem, IpcaSolution
from alpha_plugin.model.solution import choose_n_factors
from alpha_plugin.panel.panel import Panel, data_of


@dataclass(frozen=True)
class _Iterated:
    n_factors: int | None = None
    _: KW_ONLY
    tolerance: float = 1e-5
    max_iterations: int = 10_000

    def __post_init__(self) -> None:
        if self.n_factors is not None:
            require_count(f"n_factors of {type(self).__name__}", self.n_factors, 1)
        require_count("max_iterations", self.max_iterations, 1)
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must be between 0 and 1, not {self.tolerance!r}.")

    def _problem(self, periods: Sequence[Period]) -> IpcaProblem:
        n_factors = choose_n_factors(self.n_factors, len(periods[0].slopes))
        return IpcaProblem(periods, n_factors, self.tolerance, self.max_iterations)

    def _converged(self, periods: Sequence[Period]) -> IpcaSolution:
        solution = self._problem(periods).solve()
        if not solution.converged:
            raise FitError(f"not converged after {self.max_iterations:,} iterations")
        return solution


class _IteratedFit:
    def __init__(self, model: _Iterated, sample: Sample) -> None:
        self._sample = sample
        with as_input_error():
            self._problem = model._problem(sample.periods)
            self._solution = self._problem.solve()
        self.converged = self._solution.converged
        self.iterations = self._solution.iterations
        names = factor_names(self._solution.gamma.shape[1])
        self.gamma = pd.DataFrame(self._solution.gamma, sample.names, names, copy=True)
        if not self.converged:
            warn(f"{self!r}. Raise max_iterations.")

    def __repr__(self) -> str:
        state = "converged" if self.converged else "has not converged"
        return f"{type(self).__name__}: {state} after {self.iterations:,} iterations"


@dataclass(frozen=True)
class IPCA(_Iterated):
    """Kelly, Pruitt and Su's instrumented PCA, with an alpha of X eta.

    A factor refits the model on each trailing window, whereas `fit` uses the whole panel at once.

    Parameters
    ----------
    n_factors : int, optional
        The number of latent factors. The default is min(3, L // 2) for L characteristics.
    tolerance : float, default 1e-5
        Alternating least squares stops when no entry of Gamma or eta changes by more than this.
    max_iterations : int, default 10000
        A window that has not converged after this many iterations gives no signal.

    Examples
    --------
    >>> panel = ap.simulate.calibrated(80, 40, 4, 1).panel
    >>> ap.IPCA(n_factors=1).fit(panel).eta.shape
    (4,)
    """

    def estimate(self, window: Window) -> Estimate:
        """Estimate the (N,) alphas and the weights of the pure-alpha portfolio on one window."""
        eta, x = self._converged(window.periods).eta, window.characteristics
        root = window.inverse_root
        return Estimate(x @ eta, weights=x @ (root @ (root.T @ eta)))

    def fit(self, panel: Panel) -> "IpcaFit":
        """Fit the whole panel once, in sample.

        The result has `gamma`, `eta`, `factors`, `alpha`, `fitted_values` and `test()`.
        """
        return IpcaFit(self, whole_sample(data_of(panel), balanced=False))


class IpcaFit(_IteratedFit):
    @property
    def eta(self) -> "pd.Series[float]":
        return pd.Series(self._solution.eta, self._sample.names, name="eta", copy=True)

    @property
    def factors(self) -> pd.DataFrame:
        return pd.DataFrame(
            self._solution.factors, self._sample.ends, self.gamma.columns, copy=True
        )

    @property
    def alpha(self) -> pd.DataFrame:
        return self._sample.by_asset([p.x @ self._solution.eta for p in self._sample.periods])

    @property
    def fitted_values(self) -> pd.DataFrame:
        pairs = zip(self._sample.periods, self._solution.slopes, strict=True)
        return self._sample.by_asset([period.x @ slopes for period, slopes in pairs])

    def test(self, *, draws: int = 500, seed: int = 0) -> HypothesisTest:
        """Test that eta is zero, by a wild bootstrap of |eta|^2 that refits every draw."""
        null, eta = "eta is zero", self._solution.eta
        if not self.converged:
            return label_test(null, NO_OUTCOME, "The fit has not converged.")
        with as_input_error():
            drawn = self._problem.draw_null_statistics(
                self._solution, draws, generator(draws, seed)
            )
        stalled = np.isnan(drawn)
        note = (
            f"{stalled.sum()} draws did not converge and count as extreme." if stalled.any() else ""
        )
        return label_test(
            null, inference.by_draws(float(eta @ eta), np.where(stalled, np.inf, drawn)), note
        )


@dataclass(frozen=True)
class Zhang(_Iterated):
    """A model after Zhang (2024): constant deltas on an inside and an outside basis.

    Gamma is estimated by IPCA. On a window, only the assets present in every period are used.

    Parameters
    ----------
    n_factors : int, optional
        The number of latent factors. The default is min(3, L // 2) for L characteristics.
    tolerance : float, default 1e-5
        Alternating least squares stops when no entry of Gamma or eta changes by more than this.
    max_iterations : int, default 10000
        A window that has not converged after this many iterations gives no signal.

    Examples
    --------
    >>> panel = ap.simulate.calibrated(80, 40, 4, 1).panel
    >>> ap.Zhang(n_factors=1).fit(panel).outside_alpha.shape
    (40, 80)
    """

    def estimate(self, window: Window) -> Estimate:
        """Estimate each asset's inside plus outside alpha on one window."""
        periods, rows = balanced_periods(window)
        x = window.characteristics[rows]
        alpha = np.full(len(window.assets), np.nan)
        deltas = _ZhangDeltas(periods, self._converged(periods).gamma)
        gram = factorize(x, window.names)[0]
        alpha[rows] = deltas.inside(x, gram) + deltas.outside(x, gram)
        return Estimate(alpha)

    def fit(self, panel: Panel) -> "ZhangFit":
        """Fit a whole balanced panel once, in sample.

        The result has `gamma`, `inside_alpha`, `outside_alpha` and `test()`.
        """
        return ZhangFit(self, whole_sample(data_of(panel), balanced=True))


class _ZhangDeltas:
    def __init__(self, periods: Sequence[Period], gamma: Floats) -> None:
        self._gamma = gamma
        self._inside = rival_fits.inside_delta(periods, gamma)
        self.by_period = rival_fits.outside_coordinates(periods)
        self._outside = self.by_period.mean(axis=0)

    def inside(self, x: Floats, gram: Floats) -> Floats:
        return x @ (rival_fits.inside_basis(x, gram, self._gamma) @ self._inside)

    def outside(self, x: Floats, gram: Floats) -> Floats:
        return orthonormal_basis(x, gram, None).expand(self._outside)


class ZhangFit(_IteratedFit):
    @cached_property
    def _deltas(self) -> _ZhangDeltas:
        return _ZhangDeltas(self._sample.periods, self._solution.gamma)

    @property
    def inside_alpha(self) -> pd.DataFrame:
        return self._sample.by_asset(
            [self._deltas.inside(p.x, p.gram) for p in self._sample.periods]
        )

    @property
    def outside_alpha(self) -> pd.DataFrame:
        return self._sample.by_asset(
            [self._deltas.outside(p.x, p.gram) for p in self._sample.periods]
        )

    def test(self, *, draws: int = 500, seed: int = 0) -> HypothesisTest:
        """Test that the outside delta is zero, by a multiplier bootstrap of its squared norm."""
        deltas = self._deltas.by_period / np.sqrt(len(self._sample.assets))
        drawn = rival_fits.draw_squared_norms(deltas, draws, generator(draws, seed))
        verdict = inference.by_draws((deltas.mean(axis=0) ** 2).sum(), drawn)
        return label_test("the outside delta is zero", verdict)


@dataclass(frozen=True)
class FamaMacBeth:
    """Forecast each asset's next return from the mean of past cross-sectional slopes.

    Parameters
    ----------
    lags : int, default 0
        The number of Newey-West lags in the standard errors of `fit`.

    Examples
    --------
    >>> panel = ap.simulate.calibrated(80, 40, 4, 1).panel
    >>> ap.FamaMacBeth().fit(panel).slopes.columns.tolist()
    ['slope', 'std_error', 't', 'p_value']
    """

    _: KW_ONLY
    lags: int = 0

    def __post_init__(self) -> None:
        require_count("lags", self.lags, 0)

    def estimate(self, window: Window) -> Estimate:
        """Estimate the (N,) expected returns on one window."""
        return Estimate(window.characteristics @ window.slopes.mean(axis=0))

    def fit(self, panel: Panel) -> "FamaMacBethFit":
        """Fit the whole panel once, in sample. The result has `slopes` and `test()`."""
        return FamaMacBethFit(whole_sample(data_of(panel), balanced=False), self.lags)


class FamaMacBethFit:
    def __init__(self, sample: Sample, lags: int) -> None:
        slopes = np.array([period.slopes for period in sample.periods])
        if len(slopes) < 2:
            raise InputError("Fama-MacBeth standard errors need at least two periods.")
        self._degrees = len(slopes) - 1
        self._mean = slopes.mean(axis=0)
        terms = bartlett_sums(slopes - self._mean, lags)
        self._covariance = terms.T @ terms / (len(slopes) * self._degrees)
        errors = np.sqrt(self._covariance.diagonal())
        ratios = self._mean / errors
        columns = {
            "slope": self._mean,
            "std_error": errors,
            "t": ratios,
            "p_value": p_values(ratios, self._degrees),
        }
        self.slopes = pd.DataFrame(columns, sample.names)

    def test(self) -> HypothesisTest:
        """Hotelling's test that all mean slopes, other than the constant's, are zero."""
        null, mean = "no characteristic predicts returns", self._mean[1:]
        if len(mean) > self._degrees:
            return label_test(null, NO_OUTCOME, "It needs more periods than characteristics.")
        statistic = mean @ np.linalg.solve(self._covariance[1:, 1:], mean)
        p, critical = inference.wald(
            np.array([statistic]), len(mean), self._degrees, inference.LEVELS
        )
        return label_test(null, inference.TestOutcome(float(statistic), p[0], critical))

    def __repr__(self) -> str:
        return repr(self.slopes)
