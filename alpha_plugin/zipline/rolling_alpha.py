"""`RollingAlpha`: Pipeline terms that serve a factor, refitted on the Pipeline's trailing data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from zipline.pipeline import Classifier, Filter
from zipline.pipeline import Factor as ZiplineFactor
from zipline.pipeline.data import BoundColumn, EquityPricing
from zipline.pipeline.mixins import DownsampledMixin

from alpha_plugin.engine.estimator import Window
from alpha_plugin.engine.factor import Factor
from alpha_plugin.engine.rolling import Plan
from alpha_plugin.errors import InputError, listing, require_choice, require_count, warn
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.model.inference import p_values, t_ratios
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.panel.spec import CONSTANT
from alpha_plugin.settings import WindowOptions
from alpha_plugin.timing.sessions import day_numbers
from alpha_plugin.zipline.refits import SESSIONS, Choice, Chunk, Fitted, Identity, Model, Refits


class RollingAlpha:
    """A factor, refitted on trailing data at each period's end, as Pipeline terms.

    Returns come from the bundle's adjusted closes. A fit is served from the session after its
    rebalance date until the next fit. It needs no loader and no earlier step. Terms with equal
    estimators and equal inputs share one fit.

    Parameters
    ----------
    factor : str, Factor or function, default "inside_alpha"
        A registered factor's name, or anything else that `compute_signals` accepts.
    characteristics : mapping, optional
        Your own Pipeline factors, filters or numeric columns, by name. They are ranked each date.
    derive : list of str or Characteristic, optional
        Characteristics to compute from the bundle, such as "mom". With neither this nor
        `characteristics`, the seven return-based ones are used.
    window : int, default 60
        The number of past periods in each fit.
    mask : Filter, optional
        The universe, today and on each past rebalance date. By default it is all priced assets.
    groups : Classifier, optional
        Each asset's sector or other group, which the risk model of a blend uses.
    rebalance : {"monthly", "weekly", "daily"}, default "monthly"
        How often to refit. It is also the length of the periods that `window` counts.
    fields : mapping, optional
        Terms for the fields that derived characteristics read, such as ``{"market_cap": term}``.
        "price" and "volume" come from the bundle.
    plugins : list, optional
        Plugin objects or modules to use beside the installed ones.

    Attributes
    ----------
    signal, weight, alpha, std_error, p_value : zipline.pipeline.Factor
        The columns of `Signals.details`. They are NaN outside `mask` and where there is no fit.
        If assets leave between fits, `weight` is hedged again over the rest. The `alpha` and
        `signal` of a blend or of `Hedged` are its weights, and not a return per period.
    window_length : int
        The number of sessions of prices that the bundle must have before the first one computed.

    Examples
    --------
    >>> from zipline.pipeline import Pipeline
    >>> from zipline.pipeline.factors import Returns
    >>> from alpha_plugin.zipline import RollingAlpha
    >>> alpha = RollingAlpha("inside_alpha", {"mom": Returns(window_length=252)}, ["strev", "vol"])
    >>> list(Pipeline({"rank": alpha.signal.rank(), "weight": alpha.weight}).columns)
    ['rank', 'weight']
    """

    def __init__(
        self,
        factor: str | Factor | Callable[[Window], Any] = "inside_alpha",
        characteristics: Mapping[str, Any] | None = None,
        derive: Sequence[str | Characteristic] | None = None,
        window: int = WindowOptions.window,
        *,
        mask: Any = None,
        groups: Any = None,
        rebalance: Literal["monthly", "weekly", "daily"] = "monthly",
        fields: Mapping[str, Any] | None = None,
        plugins: Sequence[object] = (),
    ) -> None:
        require_choice("rebalance schedule", rebalance, SESSIONS)
        registry, own = Registry(plugins), _numeric_terms("characteristics", characteristics)
        derived = registry.derived(derive, by_default=characteristics is None)
        names = (CONSTANT, *own, *(one.name for one in derived))
        if len(names) == 1 or len(set(names)) < len(names):
            raise InputError(
                "RollingAlpha needs at least one characteristic, and a different name for each. "
                f"It has {listing(names)}."
            )
        read = _fields_of(derived, _numeric_terms("fields", fields))
        sampled = {("characteristic", name): term for name, term in own.items()}
        for role, term, kind in (("mask", mask, Filter), ("groups", groups, Classifier)):
            if term is not None:
                sampled[role, ""] = _as_term(role, term, kind, f"a Pipeline {kind.__name__}")
        plan = Plan((registry.resolve(factor),), window)
        inputs = {("field", name): term for name, term in read.items()}
        inputs |= {role: _sampled(term, rebalance) for role, term in sampled.items()}
        # The settings are in the key too, since a caller may change one object between two terms.
        given = factor if isinstance(factor, str) else Identity(factor)
        choice = Choice((given, repr(plan.describe())), plan.factors[0])
        key = tuple(map(Identity, (*derived, *plugins)))
        model = Model(tuple(inputs), names, rebalance, window, window, key, registry, derived)
        self._source = Source(choice, model, list(inputs.values()), sampled.get(("mask", "")))
        self.signal, self.weight, self.alpha, self.std_error, self.p_value = map(
            self._term, ("signal", "weight", "alpha", "std_error", "p_value")
        )
        self.window_length = model.window_length

    def contribution(self, name: str) -> Any:
        """One characteristic's part of the alpha, as a term: its value times its coefficient.

        The factor's estimate must have coefficients, as those of "inside_alpha" have. The parts of
        all characteristics and of "const" add up to that alpha.

        Parameters
        ----------
        name : str
            The name of one of the characteristics.
        """
        require_choice("characteristic", name, self._source.model.names)
        return self._term("contribution", self._source.model.names.index(name))

    def loading(self, k: int) -> Any:
        """Each asset's loading on one latent factor, as a term.

        The factor's estimate must have exposures, as those of "inside_alpha" have. At each fit, the
        sign is such that the characteristic with the most effect on the loading raises it.

        Parameters
        ----------
        k : int
            The latent factor's number, from 0 for the largest.
        """
        require_count("k", k, 0)
        return self._term("loading", int(k))

    def _term(self, column: str, number: int = 0) -> Any:
        choice, _, _, mask = self._source
        within = {} if mask is None else {"mask": mask}
        return _Served([self._source.refits()], choice=choice, column=(column, number), **within)

    def __repr__(self) -> str:
        choice, model, *_ = self._source
        return (
            f"RollingAlpha({choice.factor.name!r}, characteristics={list(model.names[1:])}, "
            f"window={model.window}, rebalance={model.schedule!r})"
        )


class Source(NamedTuple):
    """What a `RollingAlpha` fits, and to what."""

    choice: Choice
    model: Model
    terms: list[Any]  # in the order of the model's roles
    mask: Any  # today's universe, or None

    def refits(self, periods: int = 0) -> Refits:
        """The hidden term, with a look-back of at least so many periods."""
        return replace(self.model, periods=max(periods, self.model.periods)).on(self.terms)


def source_in(alpha: object) -> Source:
    if not isinstance(alpha, RollingAlpha):
        raise InputError(
            f"Expected a RollingAlpha, not {alpha!r}. Give a term of your own as signal= beside it."
        )
    return alpha._source


def _sampled(term: Any, schedule: str) -> Any:
    """Let Zipline compute a term on the rebalance dates alone, where that changes no value."""
    # Its weeks start on Monday in every market, and it loses string labels and a user's sampling.
    is_safe = schedule == "monthly" and term.dtype != object
    return (
        term.downsample("month_start")
        if is_safe and not isinstance(term, DownsampledMixin)
        else term
    )


def _as_term(role: str, given: Any, kinds: Any, expected: str) -> Any:
    term = given.latest if isinstance(given, BoundColumn) else given
    if not isinstance(term, kinds) or term.ndim != 2:
        raise InputError(f"{role} must be {expected}, not {given!r}.")
    if isinstance(term, ZiplineFactor) and (
        term.dtype.kind != "f" or isinstance(term.outputs, tuple)
    ):
        raise InputError(f"{role} must have one number per asset, which {given!r} does not.")
    return term


def numeric_term(role: str, given: Any) -> Any:
    return _as_term(role, given, (ZiplineFactor, Filter), "a Pipeline factor")


def _numeric_terms(role: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{role} maps names to Pipeline terms. For built-in names, use derive=.")
    return {
        str(name): numeric_term(f"{role}[{name!r}]", term) for name, term in (given or {}).items()
    }


def _fields_of(derived: Sequence[Characteristic], given: Mapping[str, Any]) -> dict[str, Any]:
    """The term for each field that the characteristics read."""
    known = {"price": EquityPricing.close, "volume": EquityPricing.volume, **given}
    lacking = [
        f"{one.name!r} needs {listing(absent)}"
        for one in derived
        if (absent := [name for name in one.fields if name not in known])
    ]
    if lacking:
        raise InputError(
            f"A bundle has only prices and volumes, and {'; '.join(lacking)}. Give a term for "
            "each, as fields={name: term}."
        )
    return {name: known[name] for one in derived for name in one.fields}


class _Served(ZiplineFactor):  # type: ignore[misc]
    """One column of a factor's fits. Each is repeated until the next."""

    params: Any = ("choice", "column")
    window_length, window_safe, dtype = 0, True, np.dtype(float)

    def compute_extra_rows(self, all_dates: Any, start: Any, end: Any, min_extra_rows: int) -> int:
        """Zipline asks this of each term of a Pipeline, before it computes any."""
        self.inputs[0].wanted.add(self.params["choice"])
        return min_extra_rows

    def _compute(self, inputs: Any, dates: pd.DatetimeIndex, assets: Any, mask: Bools) -> Floats:
        chunk: Chunk = inputs[0][0, 0]
        choice, (column, number) = self.params["choice"], self.params["column"]
        out, latest = np.full(mask.shape, np.nan), chunk.latest(day_numbers(dates))
        for t in np.unique(latest).tolist():
            if isinstance(fitted := chunk.fit(choice, t), str):
                continue
            rows, snapshot = np.flatnonzero(latest == t), chunk.panel.snapshots[t]
            if column == "weight":
                for row in rows:
                    out[row, snapshot.assets] = chunk.weights(choice, t, mask[row, snapshot.assets])
            else:
                values = _values(choice.factor.name, fitted, snapshot.x, column, number)
                out[np.ix_(rows, snapshot.assets)] = values
        return np.where(mask, out, np.nan)


def _values(name: str, fitted: Fitted, x: Floats, column: str, number: int) -> Floats | float:
    estimate = fitted.gated.estimate
    if column in ("signal", "alpha"):
        return np.asarray(fitted.gated.values if column == "signal" else estimate.alpha)
    if column in ("std_error", "p_value"):
        if estimate.std_error is None:
            return np.nan
        ratios = t_ratios(estimate.alpha, estimate.std_error)
        is_error = column == "std_error"
        return np.asarray(
            estimate.std_error if is_error else p_values(ratios, estimate.degrees_of_freedom)
        )
    needed = estimate.coefficients if column == "contribution" else estimate.exposures
    if needed is None or needed is x:  # the characteristics themselves are no loadings
        raise InputError(
            f"The estimate of {name!r} has no {column}s. That of 'inside_alpha' has, and on the "
            "same inputs it shares the fit of the other alphas and the blends."
        )
    if column == "contribution":
        return np.asarray(x[:, number] * needed[number, 0])
    loadings = needed[:, np.ptp(needed, axis=0) > 0]  # without the constant
    if number >= loadings.shape[1]:
        warn(
            f"RollingAlpha: {name!r} has {loadings.shape[1]} loadings, so loading({number}) is NaN."
        )
        return np.nan
    effects = np.linalg.lstsq(x, loadings[:, number])[0] * np.linalg.norm(x, axis=0)
    return np.asarray(loadings[:, number] * np.sign(effects[np.abs(effects).argmax()]))
