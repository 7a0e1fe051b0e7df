"""Align the user's own signals to a panel's rebalance dates."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.factor import require_name, to_weights, untested
from alpha_plugin.engine.signal_set import (
    SignalHistory,
    SignalHistoryBuilder,
    SignalSet,
    merge_signals,
)
from alpha_plugin.errors import InputError, listing
from alpha_plugin.evaluation.given_lists import latest_lists, require_signed
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.leaks import LeakCheck
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.portfolio.targets import place_targets
from alpha_plugin.reading.identifiers import match_labels, plain
from alpha_plugin.reading.library import ChosenColumns, LibraryReader, SignalTable
from alpha_plugin.reading.lookup import FOREVER, GridLookup, report_match
from alpha_plugin.reading.options import PathLike
from alpha_plugin.reading.tidy import asset_numbers
from alpha_plugin.settings import Frame
from alpha_plugin.settings.option import spelled
from alpha_plugin.timing.sessions import day_numbers, next_sessions

SignalInput: TypeAlias = "SignalSet | Frame | Mapping[str, Frame] | PathLike | ChosenColumns"
TAKEN_FROM = "alpha_plugin_signal"  # marks, in its attrs, a Series that came from `Signals`
_ROWS_SAMPLED = 2_000
_MOST_UNSEEN = 0.3  # of the rows in a signal's span; with fewer gaps its schedule is not checked


def gather(
    sources: Sequence[SignalInput],
    outcomes: Outcomes,
    audit: Audit,
    carry: int = 1,
    *,
    as_lists: bool = False,
) -> SignalSet:
    """Merge computed signals and the user's own into one `SignalSet`.

    With `as_lists`, each date of the user's is a complete list, which stands until the next.
    """
    runs, empty, aligner = [], [], _Aligner(outcomes, audit, carry, True, as_lists)
    for source in sources:
        if isinstance(source, SignalSet):
            runs.append(source)
            continue
        _warn_of_lost_hedges(source, audit)
        for name, values in aligner.align(source):
            if values is None:
                empty.append(name)
                continue
            runs.append(SignalSet({name: _history(values, outcomes)}, {}, {}))
            if not as_lists:
                _warn_of_equal_values(name, values, outcomes, audit)
    aligner.warn_of_timing()
    if empty and not runs:
        raise InputError(
            f"There is no signal to evaluate: every cell of {listing(empty)} is empty."
        )
    if not runs:
        raise InputError("There is no signal to evaluate.")
    if empty:
        audit.warn(f"Left out, as they have no values: {listing(empty)}.")
    return merge_signals(runs)


def library_of(
    sources: Sequence[SignalInput], outcomes: Outcomes, audit: Audit, carry: int
) -> dict[str, Floats]:
    """Each signal's values by row of the panel. One with no values is kept, and is all NaN."""
    library, aligner = dict[str, Floats](), _Aligner(outcomes, audit, carry, itemises=False)
    for source in sources:
        if isinstance(source, SignalSet):
            placed = place_targets(source.histories, outcomes).items()
            found: Any = ((name, np.concatenate(one.signal)) for name, one in placed)
        else:
            found = aligner.align(source)
        for name, values in found:
            if name in library:
                raise InputError(f"More than one signal is called {name!r}. Rename one.")
            library[name] = (
                np.broadcast_to(np.nan, len(outcomes.assets)) if values is None else values
            )
    aligner.warn_of_timing()
    if not library:
        raise InputError("The library has no signal.")
    return library


def _warn_of_lost_hedges(source: Any, audit: Audit) -> None:
    for name, data in source.items() if isinstance(source, Mapping) else [(None, source)]:
        if isinstance(data, pd.Series) and data.attrs.get(TAKEN_FROM, "") == (name or data.name):
            origin = data.attrs[TAKEN_FROM]
            audit.warn(
                f"{origin!r} was given as a Series, so it is weighted by its values and loses any "
                f"hedge. signals[[{origin!r}]] keeps its own weights."
            )


def _warn_of_equal_values(name: str, values: Floats, outcomes: Outcomes, audit: Audit) -> None:
    by_date = (one[~np.isnan(one)] for one in outcomes.by_date(values))
    if np.mean([one.min() == one.max() for one in by_date if len(one)]) > 0.9:
        remedy = spelled("--weighting given", 'Portfolio(weighting="given")')
        audit.warn(
            f"On a date, all the values of {name!r} are equal, so it prefers no asset to another "
            f"and takes no position. If it is a list of picks or of weights, use {remedy}.",
            is_serious=True,
        )


def _history(values: Floats, outcomes: Outcomes) -> SignalHistory:
    history = SignalHistoryBuilder()
    for t, signal in enumerate(outcomes.by_date(values)):
        if np.isnan(signal).all():
            history.explain(t, "no value was given")
        else:
            gated = untested(signal)
            history.add(t, gated, *to_weights(gated, hedge=True))
    return history.build(outcomes.panel)


class _Rows:
    """The rows of one table that each row of the panel may use."""

    def __init__(
        self,
        frame: pd.DataFrame,
        published: Ints | None,
        outcomes: Outcomes,
        audit: Audit,
        *names: str,
    ) -> None:
        """`names` are the columns in which repeated rows must agree."""
        panel = outcomes.panel
        self.lookup = GridLookup(frame, published, panel.assets, panel.grid, audit, names)
        self._steps, self._assets = panel.steps[outcomes.date_codes], outcomes.assets
        self._calendar = panel.grid.calendar
        self._order = np.append(self.lookup.matched.order, -1)
        self._spans: dict[int, tuple[Ints, Ints, Ints, Ints]] = {}

    @cached_property
    def in_period(self) -> Ints:
        """For a sample of the panel's rows, each asset's row at three times; or -1.

        They are the previous rebalance, just after it, and the row's own rebalance.
        """
        lookup, sample = self.lookup, slice(None, None, 1 + len(self._steps) // _ROWS_SAMPLED)
        steps, assets = self._steps[sample], self._assets[sample]
        before, close = lookup.since(steps), lookup.closes[steps]
        soon = np.maximum(
            next_sessions(self._calendar, before + 1), before + (close - before) // 10
        )
        is_long = (close - soon > 2) & (steps > steps[0])
        found = [
            lookup.matched.rows(assets, -FOREVER + 0 * day, day) for day in (before, soon, close)
        ]
        return np.array(found)[:, is_long]

    def latest(self, periods: int, is_given: Bools | None = None) -> Ints:
        """The latest row of the last `periods` rebalances, among those that are given; or -1."""
        if periods not in self._spans:
            first, stop = self.lookup.spans(self._steps, self._assets, periods)
            newest = self._order[np.where(stop > first, stop - 1, -1)]
            self._spans[periods] = first, stop, newest, np.flatnonzero(stop - first > 1)
        first, stop, newest, several = self._spans[periods]
        if is_given is None or is_given.all():
            return newest
        rows = newest.copy()
        rows[~is_given[newest]] = -1
        if len(again := several[rows[several] < 0]):
            positions = np.where(is_given[self._order], np.arange(len(self._order)), -1)
            found = np.maximum.accumulate(positions)[stop[again] - 1]
            rows[again] = self._order[np.where(found >= first[again], found, -1)]
        return rows


class _Aligner:
    """Gives each rebalance date the latest value that became known since the one before.

    With `carry`, a date that has no such value takes an older one, unless a later row is blank.
    """

    def __init__(
        self, outcomes: Outcomes, audit: Audit, carry: int, itemises: bool, as_lists: bool = False
    ) -> None:
        """A whole library is not itemised: it gets no note for each signal, and none is refused."""
        self._outcomes, self._audit, self._carry, self._itemises = outcomes, audit, carry, itemises
        self._as_lists, self._leaks = as_lists, LeakCheck(outcomes.panel)
        self._slow: dict[str, int] = {}  # the carry that each would need
        self._blanked: list[str] = []
        self._late: list[str] = []

    def align(self, source: Any) -> Iterator[tuple[str, Floats | None]]:
        """Each signal's values by row of the panel, or None if it is empty."""
        panel = self._outcomes.panel
        reader = LibraryReader(panel.identifier_kind, panel.assets, panel.grid, self._audit)
        for table in reader.tables(source):
            shared = None
            self._warn_of_misspelt_assets(table.keys)
            for name, read in table.values.items():
                values = read()
                if np.isnan(values).all():
                    yield require_name(name), None
                    continue
                # A signal's own warnings depend on its own rows, so these are not recorded.
                with warnings.catch_warnings(action="ignore"):
                    quiet = Audit(keys=self._audit.keys)
                    shared = shared or _Rows(table.keys, table.published, self._outcomes, quiet)
                aligned = self._align(name, values, table, shared)
                # In a library, a later return would distort the risks of all the other signals.
                is_optional = name in table.beside_forecasts or not self._itemises
                if not self._is_left_out_as_label(name, aligned, is_optional):
                    yield require_name(name), aligned

    def _align(self, name: str, values: Floats, table: SignalTable, shared: _Rows) -> Floats:
        is_given, keys, audit = ~np.isnan(values), table.keys, self._audit
        own, rows_of = shared, None
        if self._as_lists or not shared.lookup.serves(is_given, audit):
            # Its dates follow another schedule than the table's, or some rows are repeated.
            rows_of = np.append(np.flatnonzero(is_given), -1)
            published = None if table.published is None else table.published[is_given]
            frame = keys[is_given].assign(**{name: values[is_given]})
            whole = frame
            if table.source is not None and shared.lookup.matched.has_repeats:
                whole = table.source[is_given].assign(**{name: values[is_given]})
            own = _Rows(whole, published, self._outcomes, audit, name)

        def latest(periods: int) -> Ints:
            return (
                own.latest(periods, is_given) if rows_of is None else rows_of[own.latest(periods)]
            )

        rows = fresh = latest(1)
        self._check_lateness(name, own, values if rows_of is None else values[is_given])
        if self._as_lists:
            require_signed(name, values, keys if table.source is None else table.source)
            aligned = latest_lists(name, frame, own.lookup, self._outcomes, audit)
            if not np.isnan(aligned).all():
                return aligned
        elif self._carry > 1:
            rows, days = latest(self._carry), day_numbers(keys["date"])
            newest = shared.latest(self._carry)
            is_blanked = (
                (fresh < 0) & (newest >= 0) & ~is_given[newest] & (days[newest] > days[rows])
            )
            rows = np.where(is_blanked, -1, rows) if table.has_blanks else rows
        aligned = values.take(rows)
        aligned[rows < 0] = np.nan
        self._report(name, keys, is_given, fresh, shared)
        if rows.max(initial=-1) >= 0:
            is_blank = (shared.latest(1) >= 0) & (fresh < 0) & table.has_blanks
            self._check_schedule(name, aligned, fresh >= 0, is_blank)
        elif self._itemises:
            dates, own_dates = self._outcomes.panel.dates, keys["date"][is_given]
            raise InputError(
                f"Signal {name!r} has no value on the panel's dates, {dates[0]:%Y-%m-%d} to "
                f"{dates[-1]:%Y-%m-%d}; its dates run from {own_dates.min():%Y-%m-%d} to "
                f"{own_dates.max():%Y-%m-%d}."
            )
        return aligned

    def _report(
        self, name: str, keys: pd.DataFrame, is_given: Bools, fresh: Ints, shared: _Rows
    ) -> None:
        labels, audit, matched = self._outcomes.panel.assets, self._audit, shared.lookup.matched
        lost = np.count_nonzero(is_given) - np.count_nonzero(fresh >= 0)
        what = name if self._itemises else "all signals"
        audit.count(f"{what}: values outside the panel or superseded", lost)
        if self._itemises:
            expected = min(len(labels), len(np.unique(asset_numbers(keys)[is_given])))
            report_match(f"Signal {name!r}", labels, matched.among(is_given), expected, audit)
        elif 2 * matched.is_matched.sum() < min(len(labels), len(keys["asset"].cat.categories)):
            report_match("The library", labels, matched.is_matched, len(labels), audit)

    def _warn_of_misspelt_assets(self, keys: pd.DataFrame) -> None:
        panel = self._outcomes.panel
        theirs = keys["asset"].astype("category").cat.categories
        if len(lost := theirs[match_labels(panel.assets, theirs, panel.identifier_kind) < 0]):
            ours = {plain(label): label for label in panel.assets}
            if near := [label for label in lost if plain(label) in ours]:
                self._audit.warn(
                    f"The signals' rows for {listing(near, 3)} are left out, though the panel has "
                    f"{listing([ours[plain(one)] for one in near], 3)}. If these are the same "
                    "assets, spell them alike."
                )

    def _is_left_out_as_label(self, name: str, aligned: Floats, is_optional: bool) -> bool:
        """Look for later returns in a signal. If it is kept in spite of them, warn."""
        leak = self._leaks.find(self._outcomes.by_date(aligned[:, None])).get(0)
        if leak and leak.is_label and is_optional:
            self._audit.warn(
                f"Not taken as a signal: {name!r} has a mean rank correlation of {leak.ic:.2f} "
                f"with {leak.later_return}, so it holds later returns.",
                is_serious=True,
            )
            return True
        if leak:
            leak.warn(f"Signal {name!r}", self._audit)
        return False

    def _check_lateness(self, name: str, rows: _Rows, values: Floats) -> None:
        """Note a signal that mostly changes at the start of a period, and then stands."""
        before, soon, last = np.where(rows.in_period < 0, np.nan, values[rows.in_period])
        has_changed = ~np.isnan(before + last) & (before != last)
        if has_changed.sum() > 10 and (soon == last)[has_changed].mean() > 0.8:
            self._late.append(name)

    @cached_property
    def _by_asset(self) -> Ints:
        return np.argsort(self._outcomes.assets, kind="stable")

    def _check_schedule(self, name: str, aligned: Floats, is_fresh: Bools, is_blank: Bools) -> None:
        """Note a signal whose values mostly expire before an asset's next one comes."""
        has_value = ~np.isnan(aligned)
        span = has_value[has_value.argmax() : len(has_value) - has_value[::-1].argmax()]
        # A list of picks has one value, and is meant to leave assets out.
        if span.mean() > 1 - _MOST_UNSEEN or np.nanmin(aligned) == np.nanmax(aligned):
            return
        order = self._by_asset
        positions = np.flatnonzero(is_fresh[order])
        is_same_asset = np.diff(self._outcomes.assets[order[positions]]) == 0
        gaps = np.diff(positions)[is_same_asset]
        if len(gaps) == 0 or np.median(gaps) <= 1:
            return
        if (
            is_blank[order[positions[:-1] + 1]][is_same_asset & (np.diff(positions) > 1)].mean()
            > 0.9
        ):
            self._blanked.append(name)
        elif np.median(gaps) > self._carry:
            self._slow[name] = int(gaps[gaps <= 1.2 * np.quantile(gaps, 0.9)].max())

    def warn_of_timing(self) -> None:
        if self._late:
            self._audit.warn(
                f"The values of {listing(self._late, 3)} change just after the rebalance dates, so "
                "they are used a whole period late. If this is a Pipeline's output, pass it "
                "through alpha_plugin.zipline.table_from_pipeline. If they become known after the "
                "close, give their dates without times, and trade a session later with "
                f"{spelled('--lag 1', 'Portfolio(lag=1)')} on daily data.",
                is_serious=True,
            )
        if self._slow:
            needed, lasts = int(np.median(list(self._slow.values()))), self._carry
            self._audit.warn(
                f"Values come less often than the panel rebalances, for {listing(self._slow, 3)}. "
                f"Each stands for {'one rebalance' if lasts == 1 else f'{lasts} rebalances'}, so "
                "an asset often has none and is not held. To let a value stand until the next, "
                f"give {spelled(f'--carry {needed}', f'carry={needed}')}.",
                is_serious=True,
            )
        if self._blanked:
            self._audit.warn(
                f"Values come less often than the panel rebalances, for "
                f"{listing(self._blanked, 3)}, and a blank row ends each one. Fill them forward, "
                f"or give them in a table without blank rows, with {spelled('--carry')}.",
                is_serious=True,
            )
