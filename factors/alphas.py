"""Define the factors of the pricing-error model. Factors with equal models share one fit."""

from typing import ClassVar

import numpy as np

from alpha_plugin.engine.estimator import Estimate, Window
from alpha_plugin.engine.factor import Factor, GatedSignal
from alpha_plugin.errors import FitError
from alpha_plugin.estimators.pricing_model import PricingErrorModel, WindowFit
from alpha_plugin.settings import DEFAULT_LEVEL, Correction


class ModelFactor(Factor):
    _default_name: ClassVar[str]

    def __init__(
        self,
        model: PricingErrorModel | None = None,
        *,
        name: str | None = None,
        level: float | None = DEFAULT_LEVEL,
        correction: Correction | None = None,
        gated: bool = True,
        hedge: bool = True,
    ) -> None:
        super().__init__(
            PricingErrorModel() if model is None else model,
            name=name or self._default_name,
            level=level,
            correction=correction,
            gated=gated,
            hedge=hedge,
        )


class InsideAlpha(ModelFactor):
    """Mispricing that the characteristics explain, orthogonal to the factor loadings.

    Parameters
    ----------
    model : PricingErrorModel, optional
        The model to refit on each trailing window. The default is `PricingErrorModel()`.
    name : str, optional
        The signal's name. The default is "inside_alpha".
    level : float or None, default 0.05
        The significance level of each asset's two-sided test. None means ``gated=False``.
    correction : {"bh", "by", "bonferroni"}, optional
        A multiple-testing correction across assets. By default there is none.
    gated : bool, default True
        If False, keep every alpha, significant or not.
    hedge : bool, default True
        If False, do not hedge the weights, so only assets with a nonzero signal are held.

    Examples
    --------
    >>> from alpha_plugin.factors import InsideAlpha
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, InsideAlpha(ap.PricingErrorModel(1), level=0.01), window=36)
    Signals(inside_alpha: 12 dates)
    """

    _default_name = "inside_alpha"

    def select(self, fit: WindowFit) -> Estimate:
        """Pick the inside alpha from a window's fit."""
        return fit.inside


class OutsideAlpha(ModelFactor):
    """Persistent mispricing that is orthogonal to the characteristics.

    Parameters
    ----------
    model : PricingErrorModel, optional
        The model to refit on each trailing window. The default is `PricingErrorModel()`.
    name : str, optional
        The signal's name. The default is "outside_alpha".
    level : float or None, default 0.05
        The significance level of each asset's two-sided test. None means ``gated=False``.
    correction : {"bh", "by", "bonferroni"}, optional
        A multiple-testing correction across assets. By default there is none.
    gated : bool, default True
        If False, keep every alpha, significant or not.
    hedge : bool, default True
        If False, do not hedge the weights, so only assets with a nonzero signal are held.

    Examples
    --------
    >>> from alpha_plugin.factors import OutsideAlpha
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, OutsideAlpha(correction="bh"), window=36)
    Signals(outside_alpha: 12 dates)
    """

    _default_name = "outside_alpha"

    def select(self, fit: WindowFit) -> Estimate:
        """Pick the persistent outside alpha from a window's fit."""
        return fit.outside

    def unused_settings(self) -> set[str]:
        return _ignored_by_residuals(self)


class TotalAlpha(ModelFactor):
    """The sum of the inside and outside alphas, each tested for significance separately.

    Parameters
    ----------
    model : PricingErrorModel, optional
        The model to refit on each trailing window. The default is `PricingErrorModel()`.
    name : str, optional
        The signal's name. The default is "total_alpha".
    level : float or None, default 0.05
        The significance level of each asset's two-sided test. None means ``gated=False``.
    correction : {"bh", "by", "bonferroni"}, optional
        A multiple-testing correction across assets. By default there is none.
    gated : bool, default True
        If False, keep every alpha, significant or not.
    hedge : bool, default True
        If False, do not hedge the weights, so only assets with a nonzero signal are held.

    Examples
    --------
    >>> from alpha_plugin.factors import TotalAlpha
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, TotalAlpha(level=0.1), window=36)
    Signals(total_alpha: 12 dates)
    """

    _default_name = "total_alpha"

    def signal(self, fit: WindowFit, window: Window) -> GatedSignal:
        inside = self.gate(fit.inside, window)
        alpha, signal, by_chance = inside.estimate.alpha, inside.values, inside.by_chance
        try:
            outside = self.gate(fit.outside, window)
        except FitError:
            pass  # a missing outside alpha counts as 0
        else:
            alpha = alpha + np.nan_to_num(outside.estimate.alpha)
            signal = signal + np.nan_to_num(outside.values)
            by_chance += outside.by_chance * (1 - by_chance / np.isfinite(alpha).sum())
        total = Estimate(alpha, exposures=inside.estimate.exposures)
        return GatedSignal(total, signal, by_chance)


class OutsideShock(ModelFactor):
    """The last period's residual shock, if it exceeds the model's threshold.

    Parameters
    ----------
    model : PricingErrorModel, optional
        The model to refit on each trailing window. The default is `PricingErrorModel()`.
    name : str, optional
        The signal's name. The default is "outside_shock".
    gated : bool, default True
        If False, keep every asset's deviation from its mean residual, however small.
    hedge : bool, default True
        If False, do not hedge the weights, so only assets with a nonzero signal are held.

    Examples
    --------
    >>> from alpha_plugin.factors import OutsideShock
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, OutsideShock(ap.PricingErrorModel(threshold=3)), window=36)
    Signals(outside_shock: 12 dates)
    """

    _default_name = "outside_shock"

    def __init__(
        self,
        model: PricingErrorModel | None = None,
        *,
        name: str | None = None,
        gated: bool = True,
        hedge: bool = True,
    ) -> None:
        super().__init__(model, name=name, gated=gated, hedge=hedge)

    def unused_settings(self) -> set[str]:
        return {"level"} | _ignored_by_residuals(self)

    def signal(self, fit: WindowFit, window: Window) -> GatedSignal:
        return self.gate(fit.shock, window, fit.shock_level)


def _ignored_by_residuals(factor: Factor) -> set[str]:
    """With robust variances, the outside alpha does not depend on the number of latent factors."""
    return {"n_factors"} if getattr(factor.estimator, "covariance", None) == "robust" else set()
