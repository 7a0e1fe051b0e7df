"""Wrap a scikit-learn regressor as an estimator and as a factor."""

import re
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.engine.estimator import Window
from alpha_plugin.engine.factor import Factor
from alpha_plugin.errors import FitError, InputError, require_count
from alpha_plugin.model.arrays import Floats, Ints
from alpha_plugin.model.cross_section import Period
from alpha_plugin.timing.sessions import PERIODS_PER_YEAR, day_numbers, period_numbers


def is_sklearn_estimator(thing: object) -> bool:
    methods = ("fit", "predict", "get_params")
    return not hasattr(thing, "estimate") and all(hasattr(thing, one) for one in methods)


class Refitted:
    """An estimator that refits a scikit-learn regressor every `refit_every` periods.

    Training periods depend only on the calendar, so a run that is split into blocks or updated
    later fits the same models. The last fit is cached only to save time.
    """

    def __init__(self, model: Any, refit_every: int) -> None:
        require_count("refit_every", refit_every, 1)
        if (
            isinstance(model, type)
            or not is_sklearn_estimator(model)
            or hasattr(model, "predict_proba")
        ):
            raise InputError(f"Expected a scikit-learn regressor, such as Ridge(), not {model!r}.")
        from sklearn.base import clone

        self._model, self._every = clone(model), refit_every
        unseeded = [
            name
            for name, value in self._model.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        self._model.set_params(**dict.fromkeys(unseeded, 0))
        self._last: tuple[list[Period], Any] = [], None

    def estimate(self, window: Window) -> Floats:
        from sklearn.base import clone

        if len(window.names) < 2:
            raise InputError("A regressor needs at least one characteristic.")
        periods, (trained_on, fitted) = self._training_periods(window), self._last
        if list(map(id, periods)) != list(map(id, trained_on)):
            x = np.concatenate([period.x for period in periods])
            returns = np.concatenate([period.returns for period in periods])
            fitted = clone(self._model).fit(_features(x, window), returns)
            self._last = (periods, fitted) if self._every > 1 else ([], None)
        return np.ravel(fitted.predict(_features(window.characteristics, window)))

    def _training_periods(self, window: Window) -> list[Period]:
        """The periods up to the last refit, except any that leave the window before the next."""
        if self._every == 1:
            return list(window.periods)
        frequency, length = window.frequency, window.length
        if frequency not in PERIODS_PER_YEAR or self._every > (length or self._every):
            raise InputError("refit_every needs a regular schedule, and a window at least as long.")
        numbers = _numbers(pd.DatetimeIndex([*window.period_ends, window.date]), frequency)
        last = numbers[-1] - (numbers[-1] + 1) % self._every
        first = -np.inf if length is None else last - length + self._every
        pairs = zip(window.periods, numbers[:-1], strict=True)
        periods = [period for period, number in pairs if first <= number <= last]
        if not periods:
            raise FitError("no period had ended by the last refit")
        return periods

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": ([], None)}

    def __repr__(self) -> str:
        # List every parameter: an update compares this text, and scikit-learn's repr omits some.
        settings = sorted(self._model.get_params().items())
        return f"{type(self._model).__name__}({settings}), refitted every {self._every}"


def _features(x: Floats, window: Window) -> pd.DataFrame:
    return pd.DataFrame(x[:, 1:], columns=list(window.names[1:]), copy=True)


def _numbers(dates: pd.DatetimeIndex, frequency: str) -> Ints:
    days = day_numbers(dates)
    if frequency == "daily":
        return np.asarray(np.busday_count("1970-01-01", days.astype("datetime64[D]")))
    return period_numbers(days, frequency)


class Regressor(Factor):
    """A scikit-learn regressor's forecast of the next return.

    A clone is fitted on each trailing window's characteristics and next returns. The forecasts are
    demeaned to give weights, with no significance test. A `random_state` of None is set to 0.

    Parameters
    ----------
    model : regressor or Pipeline
        Its features are a DataFrame of the characteristics, without the constant.
    name : str, optional
        The signal's name. The default is the model's class name in snake case, such as "ridge".
    refit_every : int, default 1
        The number of periods between refits, aligned to the calendar: on monthly data, 12 refits
        each December. Unless the window expands, each fit omits ``refit_every - 1`` of its periods.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from alpha_plugin.factors import Regressor
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.compute_signals(panel, [Ridge(), Regressor(Ridge(), name="slow", refit_every=6)], 36)
    Signals(ridge: 12 dates, slow: 12 dates)
    """

    def __init__(self, model: Any, *, name: str | None = None, refit_every: int = 1) -> None:
        own_name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(model).__name__).lower()
        super().__init__(Refitted(model, refit_every), name=name or own_name)
