"""Define the outside-alpha forecast, and the blends that combine it with the inside alpha."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from alpha_plugin.engine.estimator import CheckedEstimate, Estimate, Window, check
from alpha_plugin.engine.factor import Factor, GatedSignal, to_weights
from alpha_plugin.errors import FitError
from alpha_plugin.estimators.pricing_model import PricingErrorModel, WindowFit
from alpha_plugin.model.arrays import Floats
from alpha_plugin.model.outside_alpha import BANDS, Forecast, forecast_outside
from alpha_plugin.model.risk_model import blend


@dataclass(frozen=True)
class BandedResiduals:
    """The estimator of `outside_forecast`."""

    def estimate(self, window: Window) -> Estimate:
        values = _forecast(window).values
        return Estimate(values, weights=values)


class OutsideForecast(Factor):
    """A forecast of the next outside alpha from each asset's past residuals.

    It is refitted on each trailing window, which needs at least 24 periods. The forecast is
    orthogonal to the characteristics and has no significance test. It extends the paper's model.

    Parameters
    ----------
    name : str, default "outside_forecast"
        The signal's name.

    Examples
    --------
    >>> from alpha_plugin.factors import OutsideForecast
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, OutsideForecast(), window=36)
    Signals(outside_forecast: 12 dates)
    """

    def __init__(self, *, name: str = "outside_forecast") -> None:
        super().__init__(BandedResiduals(), name=name)

    def unused_settings(self) -> set[str]:
        return {"hedge"}

    def signal(self, fit: Estimate, window: Window) -> GatedSignal:
        return replace(self.gate(fit, window), diagnostics=_t_ratio_columns(_forecast(window)))


class _Blend(Factor):
    """A sum of portfolios, each scaled by its predicted volatility. The signal is the weights."""

    _forecast_share: float

    def unused_settings(self) -> set[str]:
        return {"hedge"}

    def signal(self, fit: WindowFit, window: Window) -> GatedSignal:
        risk, diagnostics = window.risk, {}
        parts = [(weights, 1.0) for weights in self._parts(fit, window)]
        with suppress(FitError):  # a part with no position is left out
            parts.append((_forecast(window).values, self._forecast_share))
            diagnostics = _t_ratio_columns(_forecast(window))
        weights = blend(parts, risk)
        if not weights.any():
            raise FitError("no part of the blend has a position")
        return GatedSignal(Estimate(weights, weights=weights), weights, diagnostics=diagnostics)

    def _parts(self, fit: WindowFit, window: Window) -> list[Floats]:
        raise NotImplementedError


class AlphaBlend(_Blend):
    """The inside alpha and the outside forecast, at volatilities in the ratio 1 to 0.5.

    It holds pricing errors only. Both parts and the risk model come from the trailing window.

    Parameters
    ----------
    model : PricingErrorModel, optional
        The model of the inside alpha. The default is `PricingErrorModel()`.
    name : str, default "alpha_blend"
        The signal's name.

    Examples
    --------
    >>> from alpha_plugin.factors import AlphaBlend
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, AlphaBlend(), window=36)
    Signals(alpha_blend: 12 dates)
    """

    _forecast_share = 0.5

    def __init__(
        self, model: PricingErrorModel | None = None, *, name: str = "alpha_blend"
    ) -> None:
        super().__init__(model or PricingErrorModel(), name=name)

    def signal(self, fit: WindowFit, window: Window) -> GatedSignal:
        blended = super().signal(fit, window)
        # The outside part is orthogonal to the characteristics, so a regression gives the inside.
        with suppress(FitError):
            root = window.inverse_root
            slopes = root @ (root.T @ (blended.values @ window.characteristics))
            estimate = replace(blended.estimate, coefficients={"coefficient": slopes})
            return replace(blended, estimate=estimate)
        return blended

    def _parts(self, fit: WindowFit, window: Window) -> list[Floats]:
        return [_hedged(inside) for inside in _inside(fit, window)]


class FullBlend(_Blend):
    """The inside alpha, the mean slopes and the outside forecast, at equal risk.

    The first two are held as mean-variance efficient portfolios, so this blend also takes factor
    risk. All three parts are estimated on the trailing window.

    Parameters
    ----------
    model : PricingErrorModel, optional
        The model of the inside alpha. The default is `PricingErrorModel()`.
    name : str, default "full_blend"
        The signal's name.

    Examples
    --------
    >>> from alpha_plugin.factors import FullBlend
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, FullBlend(), window=36)
    Signals(full_blend: 12 dates)
    """

    _forecast_share = 1.0

    def __init__(self, model: PricingErrorModel | None = None, *, name: str = "full_blend") -> None:
        super().__init__(model or PricingErrorModel(), name=name)

    def _parts(self, fit: WindowFit, window: Window) -> list[Floats]:
        # An alpha that hedging removes entirely is rounding noise, which must not be scaled up.
        forecasts = [np.nan_to_num(one.alpha) for one in _inside(fit, window) if _hedged(one).any()]
        forecasts.append(window.characteristics @ window.slopes.mean(axis=0))
        return [window.risk.efficient(forecast) for forecast in forecasts]


def _inside(fit: WindowFit, window: Window) -> list[CheckedEstimate]:
    try:
        return [check(fit.inside, window)]
    except (FitError, np.linalg.LinAlgError):
        return []


def _hedged(estimate: CheckedEstimate) -> Floats:
    return to_weights(GatedSignal(estimate, estimate.alpha, np.nan), hedge=True)[0]


def _forecast(window: Window) -> Forecast:
    def compute() -> Forecast:
        x, is_monthly = window.characteristics, window.frequency == "monthly"
        return forecast_outside(window.residuals, x, window.inverse_root, is_monthly=is_monthly)

    return window.shared("outside forecast", compute)


def _t_ratio_columns(forecast: Forecast) -> dict[str, float]:
    return {f"t, {band}": ratio for band, ratio in zip(BANDS, forecast.t_ratios, strict=False)}
