"""Define an estimator's input (`Window`) and output (`Estimate`), and validate the output."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar, cast, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from alpha_plugin.errors import FitError, PluginError, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen
from alpha_plugin.model.cross_section import CrossSection, Period, align, align_residuals
from alpha_plugin.model.risk_model import RiskModel, estimate_risk

_T = TypeVar("_T")
COEFFICIENT_COLUMNS = ["coefficient", "std_error", "degrees_of_freedom"]


@dataclass(frozen=True, eq=False, repr=False)
class Window:
    """The data known at one rebalance date: T past periods, N assets and L characteristics.

    A window holds nothing later than the close of `date` ("today"). Its arrays are read-only.

    Attributes
    ----------
    date : Timestamp
        The rebalance date.
    assets : (N,) Index
        The labels of the assets in today's universe.
    periods : (T,) tuple
        Each period's cross-sectional regression, oldest first, omitting any that failed. Each has
        `assets`, `x`, `is_missing`, `returns`, `gram`, `gram_inverse`, `slopes`, `residuals` and
        `noise_variance`.
    period_ends : (T,) tuple of Timestamp
        The date on which each period's return ended.
    frequency : str
        The rebalance schedule, such as "monthly", as in `Panel.frequency`.
    length : int or None
        The number of periods that was asked for, usable or not. It is None if the window expands.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> def mean_slopes(window):
    ...     return window.characteristics @ window.slopes.mean(axis=0)
    >>> ap.compute_signals(panel, mean_slopes, window=36)
    Signals(mean_slopes: 12 dates)
    """

    date: pd.Timestamp
    assets: "pd.Index[Any]"
    periods: tuple[Period, ...]
    period_ends: tuple[pd.Timestamp, ...]
    frequency: str
    length: int | None
    _today: CrossSection
    _group_ids: Ints | None = None
    _group_names: tuple[str, ...] = ()
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def names(self) -> tuple[str, ...]:
        """(L,) the characteristics' names. The constant comes first."""
        return tuple(self._today.names)

    @property
    def characteristics(self) -> Floats:
        """(N, L) the characteristics known at today's close."""
        return self._today.x

    @property
    def is_missing(self) -> Bools | None:
        """(N, L) where a characteristic is missing and has the middle rank, or None if none is."""
        return self._today.is_missing

    @property
    def asset_ids(self) -> Ints:
        """(N,) the integer ids of today's assets, as used in each period's `assets`."""
        return self._today.assets

    @property
    def gram(self) -> Floats:
        """(L, L) X'X of today's characteristics. It raises `FitError` if they are collinear."""
        return self._today.gram_and_root[0]

    @property
    def inverse_root(self) -> Floats:
        """(L, L) the triangular R for which R R' is the inverse of `gram`."""
        return self._today.gram_and_root[1]

    @cached_property
    def returns(self) -> Floats:
        """(T, N) past excess returns of today's assets, NaN when outside the universe."""
        rows = [period.returns for period in self.periods]
        return frozen(align(self.periods, rows, self.asset_ids))

    @cached_property
    def residuals(self) -> Floats:
        """(T, N) the residuals of each period's regression of returns on the characteristics."""
        return frozen(align_residuals(self.periods, self.asset_ids))

    @cached_property
    def slopes(self) -> Floats:
        """(T, L) the coefficients of each period's regression."""
        return frozen(np.array([period.slopes for period in self.periods]))

    @cached_property
    def groups(self) -> "pd.Series[str] | None":
        """(N,) today's group of each asset, by label, or None if the panel has no groups."""
        if self._group_ids is None:
            return None
        return pd.Series(np.array(self._group_names, dtype=object)[self._group_ids], self.assets)

    @cached_property
    def risk(self) -> RiskModel:
        """The risk model of today's assets for the next period. It needs at least 12 periods.

        It has (N,) `variances` and `specific_variances`, `volatility(weights)`, and
        `efficient(forecast)`: the mean-variance weights that sum to zero, for a forecast that is
        linear in the characteristics.
        """
        return estimate_risk(self.periods, self.characteristics, self.residuals, self._group_ids)

    def shared(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """Call `compute` once for this window and key, so that factors can share the result.

        Parameters
        ----------
        key : hashable
            Identifies the result among those of all factors, so include your plugin's name.
        compute : function
            It takes no arguments.
        """
        if key not in self._memo:
            self._memo[key] = compute()
        return cast(_T, self._memo[key])

    def __repr__(self) -> str:
        return (
            f"Window({self.date:%Y-%m-%d}, {len(self.periods)} periods, {len(self.assets)} assets)"
        )


@runtime_checkable
class Estimator(Protocol):
    """Anything with an `estimate(window)` method. The engine calls it at each rebalance date.

    Factors whose estimators are equal share one call per date, so keep no state between dates.

    Examples
    --------
    >>> class LastResidual:
    ...     def estimate(self, window):
    ...         return window.residuals[-1]
    >>> isinstance(LastResidual(), ap.Estimator)
    True
    """

    def estimate(self, window: Window, /) -> Any:
        """Return an `Estimate` or (N,) alphas. Raise `FitError` to give no signal on this date."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimator's forecast for the next period, made at one rebalance date.

    Give arrays in the order of `window.assets`, or Series indexed by asset. NaN means no estimate.

    Parameters
    ----------
    alpha : (N,) array
        Each asset's alpha, as a return per period.
    std_error : (N,) array, optional
        The standard errors of `alpha`. Without them, alphas are not tested for significance.
    degrees_of_freedom : float or (N,) array
        The degrees of freedom of the t-test. The default, infinity, gives a normal test.
    exposures : (N, k) array, optional
        The exposures that the weights are hedged against. By default the signal is demeaned.
    weights : (N,) array, optional
        Portfolio weights to use instead of the hedged signal. Not allowed with `std_error`.
    coefficients : DataFrame or mapping, optional
        The alpha per unit of each characteristic, for `Signals.coefficients` and `explain`. It has
        the column "coefficient", and may have "std_error". Label its rows by `window.names`, or
        give (L,) arrays in that order. A characteristic with no row has a coefficient of 0.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> def mean_return(window):
    ...     past = np.nan_to_num(window.returns)
    ...     return ap.Estimate(past.mean(axis=0), past.std(axis=0) / len(past) ** 0.5)
    >>> signals = ap.compute_signals(panel, mean_return, window=36)
    >>> bool((signals["mean_return"] == 0).any())  # the gate has removed some
    True
    """

    alpha: ArrayLike
    std_error: ArrayLike | None = None
    degrees_of_freedom: ArrayLike = np.inf
    exposures: ArrayLike | None = None
    weights: ArrayLike | None = None
    coefficients: pd.DataFrame | Mapping[str, ArrayLike] | None = None


class CheckedEstimate(NamedTuple):
    """An `Estimate` that has been validated and converted to arrays in the window's asset order."""

    alpha: Floats
    std_error: Floats | None
    degrees_of_freedom: Floats
    exposures: Floats | None
    weights: Floats | None = None
    exposure_root: Floats | None = None  # see `project_off`
    coefficients: Floats | None = None  # (L, 3) with the columns `COEFFICIENT_COLUMNS`


def check(result: object, window: Window) -> CheckedEstimate:
    """Validate an estimator's output: it must have one finite value or NaN per asset."""
    if isinstance(result, CheckedEstimate):
        return result
    estimate = result if isinstance(result, Estimate) else Estimate(result)  # type: ignore[arg-type]
    alpha = by_asset("alpha", estimate.alpha, window)
    unknown = np.isnan(alpha)
    if unknown.all():
        raise FitError("no asset has an estimate")
    std_error = exposures = root = None
    if estimate.std_error is not None:
        std_error = by_asset("std_error", estimate.std_error, window)
        if (std_error < 0).any():
            raise PluginError("its std_error has negative values")
    degrees = as_floats("degrees_of_freedom", estimate.degrees_of_freedom, window)
    if degrees.shape not in ((), alpha.shape) or not ((degrees > 0) | unknown).all():
        raise PluginError("its degrees_of_freedom must be positive: one number, or one per asset")
    if estimate.exposures is window.characteristics:
        exposures = window.characteristics
        with suppress(FitError):
            root = window.inverse_root
    elif estimate.exposures is not None:
        exposures = as_floats("exposures", estimate.exposures, window)
        if exposures.ndim != 2 or len(exposures) != len(alpha) or not np.isfinite(exposures).all():
            raise PluginError(
                f"its exposures must be finite and of shape ({len(alpha)}, k); "
                f"their shape is {exposures.shape}"
            )
    weights = None if estimate.weights is None else by_asset("weights", estimate.weights, window)
    if weights is not None and std_error is not None:
        raise PluginError(
            "it gives both weights and std_error, but weights cannot be gated; return only one"
        )
    table = None
    if estimate.coefficients is not None:
        fewest = np.broadcast_to(degrees, alpha.shape)[~unknown].min() if degrees.ndim else degrees
        table = _checked_coefficients(estimate.coefficients, float(fewest), window)
    return CheckedEstimate(alpha, std_error, degrees, exposures, weights, root, table)


def _checked_coefficients(given: Any, degrees: float, window: Window) -> Floats:
    columns = set(given) if isinstance(given, pd.DataFrame | Mapping) else set()
    if columns not in ({"coefficient"}, {"coefficient", "std_error"}):
        raise PluginError(
            "its coefficients must be a table with the column 'coefficient', and maybe 'std_error'"
        )
    table = np.full((len(window.names), len(COEFFICIENT_COLUMNS)), np.nan)
    table[:, -1] = degrees
    for column in columns:
        values = given[column]
        if isinstance(values, pd.Series):
            _require_labels("coefficients", values.index, window.names, "names")
            values = values.reindex(list(window.names), fill_value=0).to_numpy()
        values = as_floats("coefficients", values, window)
        if values.shape != (len(table),) or not np.isfinite(values).all():
            raise PluginError(
                f"its coefficients need a finite {column} for each of {listing(window.names)}"
            )
        table[:, COEFFICIENT_COLUMNS.index(column)] = values
    if (table[:, 1] < 0).any():
        raise PluginError("its coefficients have a negative std_error")
    return table


def _require_labels(role: str, given: "pd.Index[Any]", known: Any, attribute: str) -> None:
    if len(strangers := given[~given.isin(known) | given.duplicated()]):
        raise PluginError(
            f"its {role} has labels that are repeated or not in window.{attribute}: "
            f"{listing(strangers, 3)}"
        )


def by_asset(role: str, values: object, window: Window) -> Floats:
    array = as_floats(role, values, window)
    if array.shape != window.asset_ids.shape:
        raise PluginError(
            f"its {role} has shape {array.shape}, but the window has {len(window.assets)} assets; "
            "return one value per asset"
        )
    if np.isinf(array).any():
        raise PluginError(
            f"its {role} is infinite for {listing(window.assets[np.isinf(array)], 3)}"
        )
    return array


def as_floats(role: str, values: object, window: Window) -> Floats:
    if isinstance(values, pd.Series | pd.DataFrame):
        _require_labels(role, values.index, window.assets, "assets")
        values = values.reindex(window.assets)
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise PluginError(f"its {role} is a {type(values).__name__}, not numbers") from None
