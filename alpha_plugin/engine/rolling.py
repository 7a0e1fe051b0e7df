"""Compute signals by refitting each estimator on a trailing window at every rebalance date.

At date t the engine regresses the returns R_t of the period that just ended on the characteristics
X_{t-1}. It then passes the trailing regressions and X_t to each estimator. Each regression is run
once, shared by all windows, and discarded when it leaves the longest window.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import COLUMNS_ENDED, Audit
from alpha_plugin.engine.estimator import Estimator, Window
from alpha_plugin.engine.factor import Factor, GatedSignal, describe_factor, signal_of, to_weights
from alpha_plugin.engine.signal_set import (
    WARMING_UP,
    SignalHistory,
    SignalHistoryBuilder,
    SignalSet,
)
from alpha_plugin.engine.windows import WindowBuilder
from alpha_plugin.errors import FitError, InputError, PluginError, listing, warn
from alpha_plugin.model.arrays import Floats, one_blas_thread
from alpha_plugin.model.cross_section import Period
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.progress import Progress
from alpha_plugin.settings import WindowOptions
from alpha_plugin.settings.option import require_valid, spelled

Observer = Callable[[pd.Timestamp, Estimator, Any], None]
# Takes a date's position, a factor's name, its whole estimate and its weights.
Keeper = Callable[[int, str, GatedSignal, Floats], None]

_FAILED = object()


@dataclass(frozen=True)
class Plan:
    """Which factors to compute, and over which windows."""

    factors: tuple[Factor, ...]
    window: int = WindowOptions.window
    expanding: bool = WindowOptions.expanding
    max_missing: float = WindowOptions.max_missing

    def __post_init__(self) -> None:
        require_valid(WindowOptions, window=self.window, max_missing=self.max_missing)
        names = [factor.name for factor in self.factors]
        if not names:
            raise InputError("Name at least one factor.")
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"More than one factor is called {listing(repeated)}. Pass name=.")

    def describe(self) -> dict[str, Any]:
        return {
            "window": int(self.window),
            "expanding": self.expanding,
            "max_missing": self.max_missing,
            "factors": [describe_factor(factor) for factor in self.factors],
        }


def roll(
    panel: PanelData,
    plans: Sequence[Plan],
    observer: Observer | None = None,
    progress: Progress = iter,
    *,
    start: int = 0,
    has_begun: bool = False,
    keep: Keeper | None = None,
) -> list[SignalSet]:
    """Compute one `SignalSet` per plan, for the panel's dates from position `start` onwards.

    `has_begun` means that this is a block of a longer panel in which an earlier period was usable.
    """
    longest = None if any(plan.expanding for plan in plans) else max(plan.window for plan in plans)
    windows, n_dates = WindowBuilder(panel, longest), len(panel.dates)
    left_out: dict[pd.Timestamp, str] = {}
    runs = [_Run(plan, observer, keep) for plan in plans]
    age = 0  # periods since the first that could be fitted
    # On matrices this small, BLAS threads cost more time than they save and slow other jobs.
    with one_blas_thread():
        for t in progress(range(n_dates if start < n_dates else 0)):
            if t:
                period = windows.period(t)
                if isinstance(period, str) and t >= start:
                    left_out[panel.dates[t - 1]] = period
                age += bool(age or has_begun or isinstance(period, Period))
            for run in runs if t >= start else []:
                try:
                    # Run 3: cut the window that ends today.
                    window = _full_window(windows, t, age, run.plan)
                except FitError as error:
                    run.skip(t, str(error))
                else:
                    run.refit(t, window)
    return [run.finish(panel, left_out) for run in runs]


def _full_window(windows: WindowBuilder, t: int, age: int, plan: Plan) -> Window:
    if age < plan.window:
        raise FitError(WARMING_UP)
    window = windows.window(t, None if plan.expanding else plan.window)
    if plan.window - len(window.periods) > plan.max_missing * plan.window + 1e-9:
        raise FitError(f"over {plan.max_missing:.0%} of the window's periods could not be fitted")
    if len(window.assets) == 0:
        raise FitError("the universe is empty")
    return window


class _Run:
    """Fits one plan's factors date by date and collects their signals."""

    def __init__(self, plan: Plan, observer: Observer | None, keep: Keeper | None) -> None:
        self.plan = plan
        self._observer, self._keep = observer, keep
        self._histories = {factor.name: SignalHistoryBuilder() for factor in plan.factors}
        self._sharing: list[list[Factor]] = []
        for factor in plan.factors:
            same = (
                group for group in self._sharing if _equal(group[0].estimator, factor.estimator)
            )
            if group := next(same, None):
                group.append(factor)
            else:
                self._sharing.append([factor])

    def skip(self, t: int, cause: str) -> None:
        for history in self._histories.values():
            history.explain(t, cause)

    def refit(self, t: int, window: Window) -> None:
        for group in self._sharing:
            estimator, fit = group[0].estimator, _FAILED
            with self._guard(group, t, window):
                # Run 4: fit, once for all the factors that share the estimator.
                fit = estimator.estimate(window)
            if fit is _FAILED:
                continue
            for factor in group:
                with self._guard([factor], t, window):
                    # Run 5: gate the alphas, and hedge what passes.
                    gated = signal_of(factor, fit, window)
                    weights, cause = to_weights(gated, hedge=factor.hedge)
                    self._histories[factor.name].add(t, gated, weights, cause)
                    if self._keep is not None:
                        self._keep(t, factor.name, gated, weights)
            if self._observer is not None:
                self._observer(window.date, estimator, fit)

    def finish(self, panel: PanelData, left_out: dict[pd.Timestamp, str]) -> SignalSet:
        histories: dict[str, SignalHistory] = {}
        for name, builder in self._histories.items():
            histories[name] = builder.build(panel, histories.values())
        return SignalSet(histories, left_out, self.plan.describe())

    @contextmanager
    def _guard(self, factors: list[Factor], t: int, window: Window) -> Iterator[None]:
        """Record a failed fit as a skipped date. Re-raise a plugin's bug with the factor's name."""
        try:
            yield
        except (FitError, np.linalg.LinAlgError) as error:
            for factor in factors:
                self._histories[factor.name].explain(t, str(error))
        except Exception as error:
            if isinstance(error, MemoryError) or type(error) is InputError:
                raise
            problem = error if isinstance(error, PluginError) else f"it raised {error!r}"
            raise PluginError(
                f"Factor {factors[0].name!r} failed on {window.date:%Y-%m-%d}: {problem}."
            ) from error


def _equal(first: object, second: object) -> bool:
    try:
        return first is second or bool(first == second)
    except ValueError:  # dataclasses that hold arrays
        return False


def require_some_signal(signals: SignalSet, audit: Audit) -> None:
    """Warn about each factor that has no signal on any date, or raise if no factor has one."""
    empty = {name: history for name, history in signals.histories.items() if history.gates.empty}
    for name, history in empty.items():
        causes = Counter(cause for cause in history.causes.values() if cause != WARMING_UP)
        problem = f"{name!r} could not be fitted on any date"
        if causes:
            problem += f": {causes.most_common(1)[0][0]}."
        else:
            usable = len(history.causes) - 1 - len(signals.left_out)
            problem += (
                f": the window is {signals.settings['window']:,} periods, and the data has "
                f"{usable:,} that can be fitted."
            )
            if usable > 5:
                problem += " Shorten the window, or give more history."
        if ended := audit.about(COLUMNS_ENDED):
            problem += f" {ended[0]}"
        elif signals.left_out:
            problem += (
                f" {len(signals.left_out):,} periods are unusable; in the last, "
                f"{next(reversed(signals.left_out.values()))}. A derived characteristic has no "
                "values until its look-back is filled; choose others with "
                f"{spelled('--characteristics')} and {spelled('--derive')}."
            )
        if len(empty) == len(signals):
            raise InputError(problem)
        warn(problem)
