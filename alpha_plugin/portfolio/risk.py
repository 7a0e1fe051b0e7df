"""The risk model at each of a panel's dates, from the periods that had ended by then."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from alpha_plugin.engine.estimator import Window, as_floats, by_asset
from alpha_plugin.engine.windows import WindowBuilder
from alpha_plugin.errors import FitError, PluginError, listing
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.settings import FEWEST_RISK_PERIODS

OwnModel = Callable[[Window], RiskModel]


class RollingRisk:
    """Ask for dates in order."""

    def __init__(self, outcomes: Outcomes, length: int, model: OwnModel | None = None) -> None:
        self._windows = WindowBuilder(outcomes.panel, length, outcomes.past)
        self._length, self._model = length, model

    def at(self, t: int) -> RiskModel | str:
        return risk_of(self._windows.window(t, self._length), self._model)


def risk_of(window: Window, model: OwnModel | None = None) -> RiskModel | str:
    """The model of a window's universe, or why there is none."""
    if len(window.periods) < FEWEST_RISK_PERIODS:
        return f"no risk model: it needs {FEWEST_RISK_PERIODS} usable periods"
    try:
        return window.risk if model is None else _call(model, window)
    except (FitError, LinAlgError) as error:
        return f"no risk model: {error}"


def _call(model: OwnModel, window: Window) -> RiskModel:
    """Call a user's risk model, and validate what it returns."""
    try:
        risk = model(window)
        if not isinstance(risk, RiskModel):
            raise PluginError(f"it returned a {type(risk).__name__}, not a RiskModel")
        loadings = as_floats("loadings", risk.loadings, window)
        if loadings.ndim != 2 or len(loadings) != len(window.assets):
            raise PluginError(
                f"its loadings have shape {loadings.shape}, not ({len(window.assets)}, k)"
            )
        variances = by_asset("specific_variances", risk.specific_variances, window)
        for problem, is_usable in (
            ("specific variance is not positive", variances > 0),
            ("loadings are missing or infinite", np.isfinite(loadings.sum(axis=1))),
        ):
            if not is_usable.all():
                raise PluginError(f"its {problem} for {listing(window.assets[~is_usable], 3)}")
    except (FitError, LinAlgError, MemoryError):
        raise
    except Exception as error:
        problem = str(error) if isinstance(error, PluginError) else f"it raised {error!r}"
        raise PluginError(f"The risk model failed on {window.date:%Y-%m-%d}: {problem}.") from error
    return replace(risk, loadings=loadings, specific_variances=variances)
