"""The risk model at each of a panel's dates, from the periods that had ended by then."""

from numpy.linalg import LinAlgError

from alpha_plugin.errors import FitError
from alpha_plugin.model.cross_section import CrossSection, Period, align_residuals
from alpha_plugin.model.risk_model import RiskModel, estimate_risk
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.settings import FEWEST_RISK_PERIODS


class RollingRisk:
    """Ask for dates in order. Each period is regressed once, and dropped when it is too old."""

    def __init__(self, outcomes: Outcomes, window: int) -> None:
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
        residuals = align_residuals(periods, today.assets)
        try:
            return estimate_risk(periods, today.x, residuals, today.groups)
        except (FitError, LinAlgError) as error:
            return f"no risk model: {error}"

    def _summarise(self, s: int) -> Period | None:
        snapshot = self._snapshots[s]
        try:
            return CrossSection(snapshot.assets, snapshot.x, self._names).regress(
                snapshot.next_returns
            )
        except FitError:
            return None
