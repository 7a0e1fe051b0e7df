"""Refit factors on a Pipeline's own trailing data, one chunk of sessions at a time.

1. `Refits` is a hidden term that builds a panel from a chunk's look-back. Row D of an input
   describes the close of the session before D, so the fit for a month's last close is first served
   on the next month's first session.
2. Its value on every session is one `Chunk`. Zipline memoises terms, so all factors with equal
   inputs get the same one, and the engine then fits equal estimators once.
3. The visible terms and the `Rebalancer` ask the chunk for the latest fit before each session.

A `CustomFactor` would see only today's assets, so past regressions would lose the stocks that have
died since. These terms override Zipline's private `_compute` instead, which sees them all.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from zipline.pipeline import Factor as ZiplineFactor
from zipline.pipeline.data import EquityPricing

from alpha_plugin.audit import Audit
from alpha_plugin.engine.factor import Factor, GatedSignal, hedge_again, vary
from alpha_plugin.engine.rolling import Plan, roll
from alpha_plugin.errors import InputError, warn
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.panel.asset_returns import LONGEST_HALT, AssetReturns
from alpha_plugin.panel.characteristic import Characteristic, Deriver
from alpha_plugin.panel.grid_rows import ListingSpans
from alpha_plugin.panel.panel import PanelData, Snapshot
from alpha_plugin.panel.universe import NO_GROUP, missing_cells
from alpha_plugin.timing.grid import grid_of_sessions
from alpha_plugin.timing.sessions import day_numbers, period_numbers

# The most sessions in a period, on average, in a market that opens five days a week.
SESSIONS = {"monthly": 261 / 12, "weekly": 5, "daily": 1}
_SPARE_SESSIONS = 3  # a run of months can be this much longer than the average


class Identity:
    """Equal for the same object. It keeps the object, or Python would give its id to another."""

    def __init__(self, thing: object) -> None:
        self.thing = thing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and other.thing is self.thing

    def __hash__(self) -> int:
        return id(self.thing)


@dataclass(frozen=True)
class Choice:
    """A factor, which is equal to another if it was given as the same thing, set alike."""

    key: Hashable
    factor: Factor = field(compare=False)


@dataclass(frozen=True)
class Model:
    """The data that factors are fitted to. Equal models on equal terms share a `Chunk`."""

    roles: tuple[tuple[str, str], ...]  # the kind and the name of each of the user's terms
    names: tuple[str, ...]
    schedule: str
    window: int
    periods: int  # before the first fit. A risk model may need more than `window`.
    key: Hashable  # of the derived characteristics and the plugins
    registry: Registry = field(compare=False)
    derived: Sequence[Characteristic] = field(compare=False)

    @property
    def months(self) -> int:
        """The longest look-back of the derived characteristics."""
        return max((one.months for one in self.derived), default=0)

    @property
    def sampled_sessions(self) -> int:
        """From the oldest rebalance date of a window to the last session that its fit serves."""
        return ceil((self.periods + 1) * SESSIONS[self.schedule]) + _SPARE_SESSIONS

    @property
    def sessions(self) -> int:
        derived = ceil(self.months * SESSIONS["monthly"]) + _SPARE_SESSIONS
        return self.sampled_sessions + derived + LONGEST_HALT + 2

    @property
    def window_length(self) -> int:
        return self.sessions + _Growth.window_length

    def on(self, terms: Sequence[Any]) -> "Refits":
        """The hidden term, given the user's terms in the order of `roles`."""
        return Refits([_Days(), _Growth(), *terms], model=self)


class Fitted(NamedTuple):
    gated: GatedSignal
    weights: Floats


class Chunk:
    """The panel of a chunk's rebalance dates and of a window before them, and the fits to it."""

    def __init__(self, model: Model, panel: PanelData, wanted: set[Choice], is_short: bool) -> None:
        self.model, self.panel = model, panel
        self._wanted, self._is_short = wanted, is_short
        self._fits: dict[Choice, dict[int, Fitted | str]] = {}

    def latest(self, days: Ints) -> Ints:
        """The position of the rebalance date that serves each session."""
        return np.searchsorted(day_numbers(self.panel.dates), days) - 1

    def fit(self, choice: Choice, t: int) -> Fitted | str:
        """A factor's fit on one rebalance date, or why it has none."""
        if choice not in self._fits:
            self._roll([one for one in {choice, *self._wanted} if one not in self._fits])
        return self._fits[choice][t]

    def weights(self, choice: Choice, t: int, is_inside: Bools) -> Floats:
        """A fit's weights, hedged again if some of its assets have left the universe since."""
        fitted = self.fit(choice, t)
        assert isinstance(fitted, Fitted)
        if is_inside.all() or not choice.factor.hedge:
            return fitted.weights
        return hedge_again(*fitted, self.panel.snapshots[t].x, is_inside)

    def _roll(self, choices: Sequence[Choice]) -> None:
        by_name: dict[str, Choice] = {}
        for choice in sorted(choices, key=lambda one: one.factor.name):
            name = choice.factor.name
            while name in by_name:
                name += "'"
            by_name[name], self._fits[choice] = choice, {}

        def keep(t: int, name: str, gated: GatedSignal, weights: Floats) -> None:
            self._fits[by_name[name]][t] = Fitted(gated, weights)

        model, dates = self.model, self.panel.dates
        factors = tuple(vary(one.factor, name=name) for name, one in by_name.items())
        plans, observer = [Plan(factors, model.window)], model.registry.after_refit
        (signals,) = roll(
            self.panel, plans, observer, start=model.periods, has_begun=True, keep=keep
        )
        short = (
            f" The bundle starts less than the {model.sessions:,} sessions earlier that it needs. "
            "Start later, or shorten window= or derive=."
        )
        for name, choice in by_name.items():
            causes = signals.history(name).causes
            for date, cause in causes.items():
                self._fits[choice].setdefault(int(dates.searchsorted(date)), cause)
            for cause in dict.fromkeys(causes.values()):
                warn(
                    f"RollingAlpha: on some rebalance dates {choice.factor.name!r} gave none: "
                    f"{cause}.{short if self._is_short else ''}"
                )


class Refits(ZiplineFactor):  # type: ignore[misc]
    params: Any = ("model",)
    window_length, dtype, ndim = 0, np.dtype(float), 1

    @cached_property
    def wanted(self) -> set[Choice]:
        """The factors of the Pipeline that is about to run. Fitted together, they share work."""
        return set()

    @property
    def dependencies(self) -> dict[Any, int]:
        """The extra rows of each input. They come as each day knew them, with no adjustment."""
        model, rows = self.params["model"], {self.mask: 0}
        for (kind, _), term in zip(self._roles, self.inputs, strict=True):
            is_daily = kind in ("days", "growth", "field")
            rows[term] = max(
                rows.get(term, 0), model.sessions if is_daily else model.sampled_sessions
            )
        return rows

    @property
    def _roles(self) -> tuple[tuple[str, str], ...]:
        return ("days", ""), ("growth", ""), *self.params["model"].roles

    def _compute(self, inputs: Any, dates: pd.DatetimeIndex, assets: Any, mask: Bools) -> Any:
        model, by_role = self.params["model"], dict(zip(self._roles, inputs, strict=True))
        panel = _make_panel(model, by_role, len(dates), assets)
        is_short = bool(np.isnan(by_role["growth", ""][0]).all())
        chunk = Chunk(model, panel, self.wanted.copy(), is_short)
        self.wanted.clear()
        return np.full((len(dates), 1), chunk, dtype=object)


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


def _make_panel(
    model: Model, inputs: Mapping[tuple[str, str], Any], n_sessions: int, sids: Any
) -> PanelData:
    """The panel of the chunk's rebalance dates, and of one window before them."""
    # Step s is the session `days[s]`, whose close is in the row of the session after it.
    days = inputs["days", ""][:, 0].astype(np.int64)
    ends = np.flatnonzero(np.diff(_period_numbers(days, model.schedule)))
    first = int(np.searchsorted(ends, len(days) - n_sessions)) - 1 - model.periods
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


def _period_numbers(days: Ints, schedule: str) -> Ints:
    """A Sunday begins a week if the market was shut on the Friday before, as in Tel Aviv."""
    is_sunday = (days + 3) % 7 == 6
    begins_week = is_sunday & ~np.isin(days - 2, days) & (schedule == "weekly")
    return period_numbers(days + begins_week, schedule)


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
