"""The risk model at each of a panel's dates, from the periods that had ended by then."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from alpha_plugin.engine.estimator import Window, as_floats, by_asset
from alpha_plugin.errors import FitError, PluginError, listing
from alpha_plugin.model.cross_section import CrossSection, Period, align_residuals
from alpha_plugin.model.risk_model import RiskModel, estimate_risk
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.settings import FEWEST_RISK_PERIODS
from alpha_plugin.timing.sessions import to_dates


class RollingRisk:
    """Ask for dates in order. Each period is regressed once, and dropped when it is too old."""

    def __init__(
        self, outcomes: Outcomes, window: int, model: Callable[[Window], RiskModel] | None = None
    ) -> None:
        self._panel, self._model = outcomes.panel, model
        self._snapshots = [*outcomes.past, *outcomes.panel.snapshots]
        self._offset, self._window = len(outcomes.past), window
        self._names = outcomes.panel.characteristics
        self._periods: dict[int, Period | None] = {}

    def at(self, t: int) -> RiskModel | str:
        """The model of that date's universe, or why there is none."""
        t += self._offset
        wanted = range(max(t - self._window, 0), t)
        self._periods = {
            s: self._periods[s] if s in self._periods else self._summarise(s) for s in wanted
        }
        periods, today = [one for one in self._periods.values() if one], self._snapshots[t]
        if len(periods) < FEWEST_RISK_PERIODS:
            return f"no risk model: it needs {FEWEST_RISK_PERIODS} usable periods"
        try:
            if self._model is not None:
                return _call(self._model, self._window_at(t, periods))
            residuals = align_residuals(periods, today.assets)
            return estimate_risk(periods, today.x, residuals, today.groups)
        except (FitError, LinAlgError) as error:
            return f"no risk model: {error}"

    def _window_at(self, t: int, periods: list[Period]) -> Window:
        panel, today = self._panel, self._snapshots[t]
        first = int(np.searchsorted(panel.grid.rebalance, panel.steps[0])) - self._offset
        ends = [first + s + 1 for s, period in self._periods.items() if period]
        return Window(
            panel.dates[t - self._offset],
            panel.assets[today.assets],
            tuple(periods),
            tuple(to_dates(panel.grid.days[panel.grid.rebalance[ends]])),
            CrossSection(today.assets, today.x, self._names),
            today.groups,
            panel.groups,
            panel.frequency,
            self._window,
        )

    def _summarise(self, s: int) -> Period | None:
        snapshot = self._snapshots[s]
        try:
            return CrossSection(snapshot.assets, snapshot.x, self._names).regress(
                snapshot.next_returns
            )
        except FitError:
            return None


def _call(model: Callable[[Window], RiskModel], window: Window) -> RiskModel:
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
