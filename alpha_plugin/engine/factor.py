"""Define `Factor`, which tests an estimator's alphas and turns the signal into weights."""

import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from alpha_plugin.engine.estimator import CheckedEstimate, Estimator, Window, by_asset, check
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Floats, project_off
from alpha_plugin.model.inference import significant, t_ratios
from alpha_plugin.settings import DEFAULT_LEVEL, Correction, SignalOptions
from alpha_plugin.settings.option import require_valid

UNGATED = "_ungated"
NOTHING_LEFT = "no position: hedging leaves nothing of the signal"
# A hedged signal this small, relative to the unhedged one, is rounding noise.
_NOISE = 1e-10
_BROAD = 3  # assets per exposure. With fewer, restoring them all would distort a portfolio.
_Factor = TypeVar("_Factor", bound="Factor")


@dataclass(frozen=True)
class _Function:
    """A plain function as an estimator."""

    estimate: Callable[[Window], Any]


@dataclass(frozen=True, eq=False)
class GatedSignal:
    """One date's signal, as `Factor.signal` returns it. `Factor.gate` makes one.

    Parameters
    ----------
    estimate : Estimate
        The alphas before the significance test, with what the weights are hedged against.
    values : (N,) array
        The signal: the alpha where it is significant, 0 where not, and NaN with no estimate.
    by_chance : float, optional
        The number of assets expected to pass the test if all true alphas are 0.
    diagnostics : mapping, optional
        Numbers by name, which become columns of `Signals.gates`.

    Examples
    --------
    >>> class Longs(ap.Factor):
    ...     def signal(self, fit, window):
    ...         both = super().signal(fit, window)
    ...         return ap.GatedSignal(both.estimate, both.values.clip(min=0))
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value"])
    >>> longs = Longs(lambda window: window.residuals[-1], name="longs")
    >>> float(ap.compute_signals(panel, longs, window=36)["longs"].min())
    0.0
    """

    estimate: Any  # an `Estimate`, which is a `CheckedEstimate` once the engine has it
    values: Floats
    by_chance: float = np.nan
    diagnostics: Mapping[str, float] = field(default_factory=dict)


class Factor:
    """A named signal, computed by an estimator or by a plain function of a `Window`.

    If the estimator gives standard errors, a significance test (the gate) sets each insignificant
    alpha to 0. The result is the signal. The weights are the signal, hedged and scaled to a gross
    exposure of 1. Signal and weights are dated at the close of the window's last day.

    Parameters
    ----------
    estimator : Estimator or function
        Called with a `Window` at each rebalance date.
    name : str, optional
        The signal's name. The default is the function's name.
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
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> reversal = ap.Factor(lambda window: -window.residuals[-1], name="reversal")
    >>> ap.compute_signals(panel, reversal, window=36)
    Signals(reversal: 12 dates)
    """

    def __init__(
        self,
        estimator: Estimator | Callable[[Window], Any],
        *,
        name: str | None = None,
        level: float | None = DEFAULT_LEVEL,
        correction: Correction | None = None,
        gated: bool = True,
        hedge: bool = True,
    ) -> None:
        if level is None:
            # Store level=None as gated=False, so a saved run can be updated with either.
            level, gated = DEFAULT_LEVEL, False
        _require_gate(level, correction)
        if isinstance(estimator, type) or not (
            isinstance(estimator, Estimator) or callable(estimator)
        ):
            raise InputError(
                f"An estimator is an object with an estimate(window) method, or a function of a "
                f"window, not {estimator!r}. For scikit-learn, use alpha_plugin.factors.Regressor."
            )
        self.name = require_name(name or getattr(estimator, "__name__", None))
        self.estimator: Estimator = (
            estimator if isinstance(estimator, Estimator) else _Function(estimator)
        )
        self.level = level
        self.correction = correction
        self.gated = gated
        self.hedge = hedge

    def select(self, fit: Any) -> Any:
        """Pick this factor's part of the estimator's result. Override it to share one fit."""
        return fit

    def ungated(self) -> Self:
        """The same factor without its gate, with `_ungated` added to its name."""
        return vary(self, name=self.name + UNGATED, gated=False)

    def signal(self, fit: Any, window: Window) -> GatedSignal:
        """Turn the estimator's result into one date's signal. By default it gates `select(fit)`.

        Override it to combine several estimates, change the test, or record diagnostics.
        """
        return Factor.gate(self, self.select(fit), window)

    def gate(self, estimate: Any, window: Window, level: float | None = None) -> GatedSignal:
        """Test an `Estimate` or an array, at the factor's own level unless `level` is given."""
        checked, level = check(estimate, window), self.level if level is None else level
        if not self.gated or checked.std_error is None:
            return GatedSignal(checked, checked.alpha)
        ratios = t_ratios(checked.alpha, checked.std_error)
        passed = significant(ratios, checked.degrees_of_freedom, level, self.correction)
        values = np.where(passed | np.isnan(checked.alpha), checked.alpha, 0.0)
        # With a correction, `level` bounds the chance that any asset passes.
        families = 1 if self.correction else int(np.count_nonzero(~np.isnan(ratios)))
        return GatedSignal(checked, values, level * families)

    def unused_settings(self) -> set[str]:
        """The settings, such as "hedge", that do not change this factor. Commands warn of them."""
        return set()

    def __repr__(self) -> str:
        gate = (
            f"level={self.level}, correction={self.correction!r}" if self.gated else "gated=False"
        )
        return f"{type(self).__name__}(name={self.name!r}, {gate}, hedge={self.hedge})"


def vary(factor: _Factor, **changes: object) -> _Factor:
    """Copy a factor and change some of its settings."""
    twin = copy.copy(factor)
    vars(twin).update(changes)
    _require_gate(twin.level, twin.correction)
    return twin


def with_n_factors(factor: _Factor, n_factors: int | str) -> _Factor:
    """Set the number of latent factors, if the estimator is a dataclass with `n_factors`."""
    estimator: Any = factor.estimator
    if not (is_dataclass(type(estimator)) and hasattr(estimator, "n_factors")):
        return factor
    return vary(factor, estimator=replace(estimator, n_factors=n_factors))


def source_of(factor: Factor) -> Any:
    """The estimator or function that was passed to `Factor`."""
    estimator: Any = factor.estimator
    return estimator.estimate if isinstance(estimator, _Function) else estimator


def describe_factor(factor: Factor) -> dict[str, Any]:
    """The settings as plain data that does not change from one process to the next."""
    settings = vars(factor) | {"estimator": source_of(factor), "class": type(factor).__name__}
    return {key: _stable(value) for key, value in settings.items()}


def signal_of(factor: Factor, fit: Any, window: Window) -> GatedSignal:
    """One date's validated signal, from what the factor's estimator returned."""
    result: object = type(factor).signal(factor, fit, window)
    if not isinstance(result, GatedSignal):
        return Factor.gate(factor, result, window)
    estimate, values = check(result.estimate, window), by_asset("signal", result.values, window)
    diagnostics = {str(name): float(number) for name, number in result.diagnostics.items()}
    return GatedSignal(estimate, values, float(result.by_chance), diagnostics)


def untested(signal: Floats) -> GatedSignal:
    """Plain values as a signal, with no errors, gate or exposures."""
    return GatedSignal(CheckedEstimate(signal, None, np.array(np.inf), None), signal, np.nan)


def to_weights(gated: GatedSignal, *, hedge: bool) -> tuple[Floats, str | None]:
    """Return the weights, and a cause if hedging reduces a nonzero signal to no position."""
    known = ~np.isnan(gated.values)
    weights = np.where(known, gated.values, 0.0)
    unhedged = np.abs(weights).sum()
    if unhedged == 0:
        return weights, None
    if hedge and gated.estimate.weights is not None:
        weights = np.nan_to_num(gated.estimate.weights)
        unhedged = 0
    elif hedge and gated.estimate.exposures is not None:
        weights = project_off(weights, gated.estimate.exposures, gated.estimate.exposure_root)
    elif hedge:
        weights[known] -= weights[known].mean()
    gross = np.abs(weights).sum()
    if gross <= _NOISE * unhedged:
        return np.zeros(len(weights)), NOTHING_LEFT
    return weights / gross, None


def hedge_again(gated: GatedSignal, weights: Floats, x: Floats, remains: Bools) -> Floats:
    """Drop the assets that left, and restore the exposures by the least change to the others."""
    exposures, takes_part = gated.estimate.exposures, remains
    if exposures is None or gated.estimate.weights is not None:
        takes_part = remains & (weights != 0)
        # Ready-made weights do not say what they hedge, so all characteristics keep their exposure.
        is_broad = gated.estimate.weights is not None and takes_part.sum() > _BROAD * x.shape[1]
        exposures = x if is_broad else x[:, :1]
    lost, hedged = weights[~remains] @ exposures[~remains], weights * remains
    hedged[takes_part] += np.linalg.lstsq(exposures[takes_part].T, lost)[0]
    gross = np.abs(hedged).sum()
    return np.asarray(hedged / gross if gross > _NOISE else 0 * hedged)


def require_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or name in ("date", "asset", "<lambda>"):
        raise InputError(
            f"A signal needs a name, as text other than 'date' and 'asset'; this one has {name!r}. "
            "Use Factor(..., name=...)."
        )
    return name


def _require_gate(level: float, correction: Correction | None) -> None:
    require_valid(SignalOptions, level=level, correction=correction)


def _stable(value: object) -> object:
    if isinstance(value, str | int | float | None):
        return value
    if type(value).__repr__ is object.__repr__ and hasattr(value, "__dict__"):
        text = f"{type(value).__qualname__}({vars(value)})"
    else:
        text = repr(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)
