"""`RollingAlpha`: a Pipeline term that refits a factor on the Pipeline's own trailing data.

Zipline computes a term for one chunk of sessions at a time. For each chunk we build a panel from
its look-back, fit the chunk's rebalance dates, and repeat each fit until the next. Row D of an
input describes the close of the session before D, so the fit for a month's last close is first
served on the next month's first session.

A `CustomFactor` would see only today's assets, so past regressions would lose the stocks that have
died since. These terms override Zipline's private `_compute` instead, which sees them all.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any, Literal

import numpy as np
import pandas as pd
from zipline.pipeline import Classifier, Filter
from zipline.pipeline import Factor as ZiplineFactor
from zipline.pipeline.data import BoundColumn, EquityPricing
from zipline.pipeline.factors.factor import RecarrayField

from alpha_plugin.audit import Audit
from alpha_plugin.engine.estimator import Window
from alpha_plugin.engine.factor import Factor
from alpha_plugin.engine.rolling import Plan, roll
from alpha_plugin.engine.signal_set import DETAILS
from alpha_plugin.errors import InputError, listing, require_choice, warn
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.panel.asset_returns import LONGEST_HALT, AssetReturns
from alpha_plugin.panel.characteristic import Characteristic, Deriver
from alpha_plugin.panel.grid_rows import ListingSpans
from alpha_plugin.panel.panel import PanelData, Snapshot
from alpha_plugin.panel.spec import CONSTANT
from alpha_plugin.panel.universe import NO_GROUP, missing_cells
from alpha_plugin.settings import WindowOptions
from alpha_plugin.timing.grid import grid_of_sessions
from alpha_plugin.timing.sessions import day_numbers, period_numbers

# The most sessions in a period, on average, in a market that opens five days a week.
_SESSIONS = {"monthly": 261 / 12, "weekly": 5}
_FIRST_SESSIONS = {"monthly": "month_start", "weekly": "week_start"}
_SPARE_SESSIONS = 3  # a run of months can be this much longer than the average


class RollingAlpha:
    """A factor, refitted on trailing data at each month's end, as Pipeline terms.

    Returns come from the bundle's adjusted closes. A fit is served from the session after its
    rebalance date until the next fit. It needs no loader and no earlier step.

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
    rebalance : {"monthly", "weekly"}, default "monthly"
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
        rebalance: Literal["monthly", "weekly"] = "monthly",
        fields: Mapping[str, Any] | None = None,
        plugins: Sequence[object] = (),
    ) -> None:
        require_choice("rebalance schedule", rebalance, _SESSIONS)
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
        months = max((one.months for one in derived), default=0)
        inputs = {("days", ""): _Days(), ("growth", ""): _Growth()}
        inputs |= {("field", name): term for name, term in read.items()}
        # Zipline then computes the user's terms on the rebalance dates alone.
        inputs |= {key: one.downsample(_FIRST_SESSIONS[rebalance]) for key, one in sampled.items()}
        chosen = factor if isinstance(factor, str) else _Identity(factor)
        # The settings are in the key too, since a caller may change one object between two terms.
        settings = repr(plan.describe())
        key = (chosen, settings, rebalance, names, *map(_Identity, (*derived, *plugins)))
        model = _Model(tuple(inputs), key, plan, registry, names, derived, months, rebalance)
        fit = _Fit(
            list(inputs.values()),
            model=model,
            **({} if mask is None else {"mask": sampled["mask", ""]}),
        )
        self.signal, self.weight, self.alpha, self.std_error, self.p_value = (
            RecarrayField(fit, name)
            for name in ("signal", "weight", "alpha", "std_error", "p_value")
        )
        self.window_length = model.sessions + _Growth.window_length


def _as_term(role: str, given: Any, kinds: Any, expected: str) -> Any:
    term = given.latest if isinstance(given, BoundColumn) else given
    if not isinstance(term, kinds) or term.ndim != 2:
        raise InputError(f"{role} must be {expected}, not {given!r}.")
    if isinstance(term, ZiplineFactor) and (
        term.dtype.kind != "f" or isinstance(term.outputs, tuple)
    ):
        raise InputError(f"{role} must have one number per asset, which {given!r} does not.")
    return term


def _numeric_terms(role: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{role} maps names to Pipeline terms. For built-in names, use derive=.")
    return {
        str(name): _as_term(f"{role}[{name!r}]", term, (ZiplineFactor, Filter), "a Pipeline factor")
        for name, term in (given or {}).items()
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


class _Identity:
    """Equal for the same object. It keeps the object, or Python would give its id to another."""

    def __init__(self, thing: object) -> None:
        self.thing = thing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.thing is self.thing

    def __hash__(self) -> int:
        return id(self.thing)


@dataclass(frozen=True)
class _Model:
    """What to fit. Zipline shares the work of terms whose arguments are equal."""

    roles: tuple[tuple[str, str], ...]  # the kind and the name of each input
    key: Hashable
    plan: Plan = field(compare=False)
    registry: Registry = field(compare=False)
    names: tuple[str, ...] = field(compare=False)
    derived: Sequence[Characteristic] = field(compare=False)
    months: int = field(compare=False)  # the longest look-back of the derived characteristics
    schedule: str = field(compare=False)

    @property
    def sampled_sessions(self) -> int:
        """From the oldest rebalance date of a window to the last session that its fit serves."""
        return ceil((self.plan.window + 1) * _SESSIONS[self.schedule]) + _SPARE_SESSIONS

    @property
    def sessions(self) -> int:
        derived = ceil(self.months * _SESSIONS["monthly"]) + _SPARE_SESSIONS
        return self.sampled_sessions + derived + LONGEST_HALT + 2


class _Days(ZiplineFactor):  # type: ignore[misc]
    """Each row's session as a day number. A term is told only the dates that it must compute."""

    inputs, window_length, dtype, ndim = (), 0, np.dtype(float), 1

    def _compute(self, inputs: Any, dates: pd.DatetimeIndex, assets: Any, mask: Bools) -> Floats:
        return day_numbers(dates).astype(float)[:, None]


class _Growth(ZiplineFactor):  # type: ignore[misc]
    """Each close over the one before it, adjusted for the splits and dividends between them."""

    # No period's return spans a longer gap in prices, so after one the growth is taken as 1.
    inputs, window_length, dtype = (EquityPricing.close,), 25, np.dtype(float)

    def _compute(self, inputs: Any, dates: Any, assets: Any, mask: Bools) -> Floats:
        growth = np.empty(mask.shape)
        for row in growth:
            closes = next(inputs[0])
            np.divide(closes[-1], closes[-2], out=row)
            if len(resumed := np.flatnonzero(np.isnan(row) & ~np.isnan(closes[-1]))):
                earlier = closes[-2::-1, resumed]
                last = earlier[np.isnan(earlier).argmin(axis=0), np.arange(len(resumed))]
                row[resumed] = np.nan_to_num(closes[-1, resumed] / last, nan=1)
        return growth


class _Fit(ZiplineFactor):  # type: ignore[misc]
    params: Any = ("model",)
    outputs, window_length, window_safe, dtype = DETAILS, 0, True, np.dtype(float)

    @property
    def dependencies(self) -> dict[Any, int]:
        """The extra rows of each input. They come as each day knew them, with no adjustment."""
        model, rows = self.params["model"], {self.mask: 0}
        for (kind, _), term in zip(model.roles, self.inputs, strict=True):
            is_daily = kind in ("days", "growth", "field")
            rows[term] = max(
                rows.get(term, 0), model.sessions if is_daily else model.sampled_sessions
            )
        return rows

    def _compute(self, inputs: Any, dates: pd.DatetimeIndex, assets: Any, mask: Bools) -> Any:
        model: _Model = self.params["model"]
        by_role = dict(zip(model.roles, inputs, strict=True))
        panel = _make_panel(model, by_role, len(dates), assets)
        observer, window = model.registry.after_refit, model.plan.window
        (signals,) = roll(panel, [model.plan], observer, start=window, has_begun=True)
        (name,) = signals
        short = ""
        if np.isnan(by_role["growth", ""][0]).all():
            short = (
                f" The bundle starts less than the {model.sessions:,} sessions earlier that it "
                "needs. Start later, or shorten window= or derive=."
            )
        for cause in dict.fromkeys(signals.history(name).causes.values()):
            warn(f"RollingAlpha: on some rebalance dates {name!r} gave none: {cause}.{short}")
        details, fitted = signals.details(name), panel.dates[window:]
        rows = fitted.get_indexer(details.index.get_level_values("date"))
        columns = panel.assets.get_indexer(details.index.get_level_values("asset"))
        served = np.searchsorted(day_numbers(fitted), day_numbers(dates)) - 1
        out = np.recarray(mask.shape, [(column, float) for column in DETAILS])
        for column in DETAILS:
            by_date = np.full((len(fitted), len(assets)), np.nan)
            by_date[rows, columns] = details[column]
            out[column] = np.where(mask, by_date[served], np.nan)
        return out


def _make_panel(
    model: _Model, inputs: Mapping[tuple[str, str], Any], n_sessions: int, sids: Any
) -> PanelData:
    """The panel of the chunk's rebalance dates, and of one window before them."""
    # Step s is the session `days[s]`, whose close is in the row of the session after it.
    days = inputs["days", ""][:, 0].astype(np.int64)
    ends = np.flatnonzero(np.diff(period_numbers(days, model.schedule)))
    first = int(np.searchsorted(ends, len(days) - n_sessions)) - 1 - model.plan.window
    steps = ends[max(first, 0) :]
    grid = grid_of_sessions(days[:-1], int(days[-1]), steps, model.schedule)
    is_derivable = first >= 0 and grid.months_before(model.months)[steps[0]] > LONGEST_HALT
    if not is_derivable or len(days) - 1 - steps[0] >= n_sessions + model.sampled_sessions:
        raise InputError("RollingAlpha needs a calendar with at most five sessions a week.")

    growth = inputs["growth", ""][1:]
    is_priced = ~np.isnan(growth)
    listed = np.nonzero(is_priced)
    spans = ListingSpans(listed[0], listed[1], len(sids))
    slots = spans.slots(*listed)
    prices = spans.spread(slots, np.nancumprod(growth, axis=0)[listed])
    returns = AssetReturns(grid, spans, frozen(prices), True, None, None, None)
    # Rounding error depends on where a chunk starts, and must not break ties between ranks.
    returns = returns.with_returns(returns.by_slot.round(12))
    fields = {
        name: spans.spread(slots, values[1:][listed])
        for (kind, name), values in inputs.items()
        if kind == "field"
    }
    deriver, snapshots = Deriver(model.derived, returns, fields), []
    group_names, groups = _group_codes(inputs.get(("groups", "")), steps + 1 - len(days))
    for t, step in enumerate(steps.tolist()):
        row = step + 1 - len(days)  # counted from the end, since the inputs differ in length
        is_inside = inputs["mask", ""][row] if ("mask", "") in inputs else True
        assets = frozen(np.flatnonzero(is_priced[step] & is_inside))
        own = [one[row, assets] for (kind, _), one in inputs.items() if kind == "characteristic"]
        raw = np.array([*own, *deriver.at(step, assets)], dtype=float)
        raw[np.isinf(raw)] = np.nan
        x = frozen(np.ascontiguousarray(np.vstack([np.ones(len(assets)), rank_normalize(raw)]).T))
        following = np.full(len(assets), np.nan)
        if t + 1 < len(steps):
            following = returns.hold(assets, step, steps[t + 1]).returns
        codes = None if groups is None else frozen(groups[t, assets])
        snapshots.append(Snapshot(assets, x, frozen(following), codes, missing_cells(raw)))
    labels = pd.Index(sids, name="asset")
    return PanelData(
        labels, model.names, group_names, tuple(snapshots), steps, steps[:0], returns, Audit(), {}
    )


def _group_codes(classified: Any, rows: Ints) -> tuple[tuple[str, ...], Ints | None]:
    """The names of a classifier's groups, and each asset's position among them on some rows."""
    if classified is None:
        return (), None
    values = classified[rows]
    labels = values.as_string_array() if hasattr(values, "as_string_array") else values
    codes, distinct = pd.factorize(labels.ravel(), sort=True)
    # A missing label is None or, for an integer classifier, usually -1.
    names = [NO_GROUP if label == -1 else str(label) for label in distinct]
    if (codes < 0).any():
        names.append(NO_GROUP)
    return tuple(names), (codes % len(names)).reshape(labels.shape)
