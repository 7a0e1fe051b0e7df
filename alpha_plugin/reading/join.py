"""As-of join: add a second table's columns to the first, as they were known at each close."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.identifiers import (
    categorize,
    column_of,
    kind_of,
    label_text,
    match_labels,
)
from alpha_plugin.reading.lookup import (
    ACCOUNTS_LAG,
    FOREVER,
    Lookup,
    Matched,
    matches_as_well,
    public_from,
    report_match,
)
from alpha_plugin.reading.membership import MEMBER, Spells, last_days_listed, until_next
from alpha_plugin.reading.numbers import looks_numeric
from alpha_plugin.reading.tidy import asset_codes, asset_numbers, numbers_in, tidy
from alpha_plugin.reading.vendors import recognise
from alpha_plugin.settings import Frame
from alpha_plugin.timing import asof
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.sessions import day_numbers

PRIOR = "_prior"
ACCOUNTS_LIFE = 18  # months
_FEW_SERIES = 3
_LAST_DAY = "(last day)"


class Join:
    """A main table and a table to join to it, matched on one kind of identifier."""

    def __init__(
        self, table: Frame, other: Frame, date: str | None, asset: str | None, calendar: str
    ) -> None:
        self.audit, self.calendar = Audit.of(table), calendar
        self.left = tidy(table, self.audit)
        self.lookup = Lookup.open(other, self.audit, date, asset)
        self.dating = asof.read_stamps(
            day_numbers(self.left["date"]), asset_numbers(self.left), calendar
        )
        self.kind = kind_of(self.audit.keys["asset"])
        # Each row's identifier, of the kind on which the tables are matched.
        self.assets: pd.Categorical[Any] = pd.Categorical(self.left["asset"])
        self.has_events = names.usual(self.lookup.frame, names.DELISTING) is not None
        self.is_by_date = self._is_by_date()
        if self.is_by_date:
            self._key_by_date()
        elif asset is None:
            self.lookup.key_by(self.kind, self.assets.categories, required=False)
        shared_identifier = (
            None
            if self.has_events or self.lookup.kind == self.kind
            else column_of(self.lookup.kind, self.left.columns[2:])
        )
        if shared_identifier is not None:
            spare = categorize(self.left[shared_identifier], self.lookup.kind)
            theirs = self.lookup.frame["asset"].cat.categories
            if self.kind or not matches_as_well(self.assets.categories, spare.categories, theirs):
                self.kind, self.assets = self.lookup.kind, spare
        self.lookup.key_by(self.kind, self.assets.categories)
        # Each joined row's first day, if some have a time after the close.
        self._usable = self.lookup.take_times(self.dating, calendar)

    def as_of(
        self, stale_months: int | None, published: str | None, universe: str | None = None
    ) -> pd.DataFrame:
        lookup = self.lookup
        column = lookup.publication_column(published)
        if published is not None or lookup.is_fiscal:
            if column is None:
                lookup.warn_of_lag()
            return self.accounts(
                published, ACCOUNTS_LAG, stale_months or ACCOUNTS_LIFE, priors=False
            )
        if column is not None:
            raise InputError(
                f"The joined table has publication dates in {column!r}, so its rows were not known "
                "on their own dates. Join it with --accounts (join_accounts in Python)."
            )
        if self.has_events:
            return self._events()
        days = day_numbers(lookup.frame["date"])
        if is_link_table(lookup.frame, lookup.keys):
            identifiers = [name for name in lookup.frame.columns[2:] if kind_of(name)]
            ends = lookup.link_ends()
            right = lookup.frame[["date", "asset", *identifiers]]
            ends = days * 0 + FOREVER if ends is None else ends
            return self._add(right, asof.exact(days), ends, ages_by_close=True)
        values = asof.read_stamps(days, asset_numbers(lookup.frame), self.calendar)
        known = asof.known_when(values, self.dating, self.calendar)
        is_regular = cal.stands_for_period(days, values.frequency, self.calendar)
        last_days = last_days_listed(lookup.frame, known, universe, is_regular=is_regular)
        if last_days is not None and stale_months is None:
            self.audit.note(
                "Members stay members until a later date of their file says otherwise. They limit "
                "the universe if --universe (universe= in Python) names their column."
            )
            return self._add(lookup.frame, values, last_days, ages_by_close=True)
        frequency = values.frequency
        if (
            frequency != self.dating.frequency
            or frequency == "irregular"
            or stale_months is not None
        ):
            self.audit.carried_columns += map(str, lookup.frame.columns[2:])
        ends_months = (cal.month_ends(days) - days <= 6).mean() > 0.8
        if frequency in ("quarterly", "annual") and (values.names_periods or ends_months):
            self.audit.warn(
                f"The joined {frequency} values are used from the ends of their periods. If they "
                "were published later, as accounts are, that is look-ahead: use --accounts "
                "(join_accounts in Python).",
                is_serious=True,
            )
        expires, usual = self._expiry(values, stale_months), names.known()
        # A bar or a return describes its day's close, whenever it was stamped.
        if self._usable is not None and not names.usual(lookup.frame, usual.returns + usual.prices):
            values = asof.exact(self._usable)
            expires = cal.next_sessions(self.calendar, expires + self._usable - known)
        return self._add(lookup.frame, values, expires)

    def accounts(
        self, published: str | None, lag_months: int, stale_months: int, *, priors: bool
    ) -> pd.DataFrame:
        lookup = self.lookup
        column = lookup.publication_column(published)
        known = public_from(
            *lookup.take_publication(column, lag_months, self.calendar), self.dating, self.calendar
        )
        ends = day_numbers(lookup.frame["date"])
        right = _with_prior_year(lookup, ends, known) if priors else lookup.frame
        # A late restatement of an old year must not replace a newer year.
        order = np.lexsort((ends, known))
        newest = pd.Series(ends[order]).groupby(asset_numbers(right)[order]).cummax().to_numpy()
        current = np.sort(order[ends[order] == newest])
        self.audit.carried_columns += map(str, right.columns[2:])
        expires = cal.add_months(ends[current], stale_months)
        return self._add(right.iloc[current], asof.exact(known[current]), expires)

    def spells(self) -> pd.DataFrame:
        frame, days = self.lookup.frame, day_numbers(self.lookup.frame["date"])
        if _LAST_DAY in frame:
            starts, last_days = asof.exact(days), frame.pop(_LAST_DAY).to_numpy()
        else:
            starts = asof.read_stamps(days, asset_numbers(frame), self.calendar)
            last_days = until_next(asof.known_when(starts, self.dating, self.calendar))
        return self._add(frame, starts, last_days, ages_by_close=True)

    def _expiry(self, values: asof.RowDates, stale_months: int | None) -> Ints:
        """For each joined value, the last date on which it may be used."""
        ends, frequency, is_daily = values.ends, values.frequency, self.dating.frequency == "daily"
        if stale_months is not None:
            return cal.add_months(ends, stale_months)
        if frequency == "daily" and is_daily:
            # A daily value expires after the first close that can use it.
            own = np.append(np.unique(self.dating.stamps), FOREVER)
            first: Ints = own[np.searchsorted(own, ends)]
            return np.minimum(first, cal.next_sessions(self.calendar, ends))
        if frequency == "daily":
            return ends + 4
        if frequency == "weekly":
            following = ends + 7
        elif cal.stands_for_period(values.stamps, frequency, self.calendar):
            following = cal.add_months(ends, cal.MONTHS_PER_PERIOD[frequency])
        else:
            return cal.add_months(ends, 12)
        if is_daily:
            following = asof.known_when(
                asof.RowDates(following, following, frequency, values.names_periods),
                self.dating,
                self.calendar,
            )
        return following - 1

    def _add(
        self,
        right: pd.DataFrame,
        values: asof.RowDates,
        expires: Ints,
        *,
        ages_by_close: bool = False,
    ) -> pd.DataFrame:
        left, audit, right = self.left, self.audit, self._new_columns(right)
        known = asof.known_when(values, self.dating, self.calendar)
        closes = asof.closes_of(self.dating, values, self.calendar, audit)
        codes = np.asarray(self.assets.codes, dtype=np.int64)
        rows = self._match(right, known).rows(codes, np.array(-2 * FOREVER), closes)
        # If rows are joined at their own dates, staleness is measured from those dates.
        ages_from = closes if ages_by_close or closes is self.dating.stamps else self.dating.ends
        is_stale = (rows >= 0) & (ages_from > expires[rows])
        audit.count("rows with nothing yet known in a joined table", (rows < 0).sum())
        audit.count("rows whose joined values had expired", is_stale.sum())
        rows = np.where(is_stale, -1, rows)
        audit.count(
            "rows filled from an earlier date of a joined table",
            ((rows >= 0) & (closes - known[rows] > 4)).sum(),
        )
        added = right.iloc[:, 2:].reset_index(drop=True).reindex(rows).set_axis(left.index)
        return audit.attach(pd.concat([left, added], axis=1))

    def _events(self) -> pd.DataFrame:
        """Join each delisting to its own period only, adding a row if the asset has none there."""
        left = self.left
        events = self._new_columns(self.lookup.frame)
        frequency = self.dating.frequency
        days, event_days = self.dating.stamps, day_numbers(events["date"])
        if cal.detect_frequency(event_days, asset_numbers(events)) != frequency:
            others = [
                name for name in events.columns[2:] if names.fold(name) not in names.DELISTING
            ]
            self.audit.carried_columns += map(str, others)
        periods, event_periods = (
            cal.period_numbers(one, frequency, self.calendar) for one in (days, event_days)
        )
        if frequency != "daily" and not cal.stands_for_period(days, frequency, self.calendar):
            stamps = np.unique(days)  # each period runs from one table date to the next
            periods = np.searchsorted(stamps, days)
            event_periods = np.searchsorted(stamps, event_days)
        rows = self._match(events, event_periods).rows(asset_numbers(left), periods - 1, periods)
        labels = left["asset"].cat.categories
        codes = asset_codes(events, labels, self.kind)
        is_new = (codes >= 0) & (event_periods > periods.min()) & (event_periods <= periods.max())
        is_new &= ~np.isin(codes * 2**32 + event_periods, asset_numbers(left) * 2**32 + periods)
        # Date a new row as the table dates that period, if the table has it.
        stamp_of = left["date"].groupby(periods).max().reindex(event_periods[is_new])
        added = events[is_new].assign(
            asset=pd.Categorical.from_codes(codes[is_new], labels),
            date=np.where(stamp_of.isna(), events["date"][is_new], stamp_of),
        )
        joined = pd.concat([left, events.iloc[:, 2:].reindex(rows).set_axis(left.index)], axis=1)
        return self.audit.attach(pd.concat([joined, added], ignore_index=True))

    def _match(self, right: pd.DataFrame, known: Ints) -> Matched:
        labels, what = self.assets.categories, f"Joined {listing(right.columns[2:], 3)}"
        matched = Matched(right, labels, self.kind, known, self.audit)
        if self.is_by_date:
            self.audit.note(f"{what} by date alone.")
        else:
            # Few assets delist, and a file of all delistings has many that the table lacks.
            expected = 0 if self.has_events else len(labels)
            report_match(
                f"{what} by {self.kind or 'asset'}",
                labels,
                matched.is_matched,
                expected,
                self.audit,
            )
        return matched

    def _new_columns(self, right: pd.DataFrame) -> pd.DataFrame:
        """Drop identifiers and vendor flags that both tables have. Reject other shared columns."""
        shared = [
            name for name in right.columns[2:] if names.match(self.left.columns, name) is not None
        ]
        flags = names.vendor_labels([*right.columns, *self.lookup.keys.values()])
        if clashing := [
            name for name in shared if not kind_of(name) and names.fold(name) not in flags
        ]:
            raise InputError(f"Both tables have {listing(clashing)}. Rename or drop them in one.")
        self.audit.joined_columns += map(str, right.columns[2:].drop(shared))
        return right.drop(columns=shared)

    def _is_by_date(self) -> bool:
        """Whether the joined table is a few time series, such as factors, shared by all assets."""
        frame, labels = self.lookup.frame, self.left["asset"].cat.categories
        if self.lookup.keys["asset"]:
            return False
        series = frame["asset"].cat.categories
        ours, theirs = (label_text(one).str.casefold() for one in (labels, series))
        shared = match_labels(ours, theirs) >= 0
        if recognise(series) and shared.mean() <= 0.5:  # RF is a ticker too
            return True
        return not shared.any() and len(series) <= max(_FEW_SERIES, min(len(labels) // 3, 30))

    def _key_by_date(self) -> None:
        series = self.lookup.series_by_date()
        self.assets = pd.Categorical.from_codes(
            np.zeros(len(self.left), dtype=int), pd.Index(["all"])
        )
        self.lookup.frame = series.reset_index()
        self.lookup.frame.insert(
            1, "asset", pd.Series("all", self.lookup.frame.index, dtype="category")
        )


def join_spells(table: Frame, spells: Spells, calendar: str, audit: Audit) -> pd.DataFrame:
    """Join rows that each hold for a span of days. Members of an index become the universe."""
    right = spells.table.rename(columns={"asset": spells.asset})
    if spells.last_days is not None:
        right = right.assign(**{_LAST_DAY: spells.last_days})
    if spells.is_universe and Audit.of(table).universe_columns:
        raise InputError("More than one file lists the members of the universe. Keep one.")
    join = Join(table, right.reset_index(drop=True), "date", spells.asset, calendar)
    join.audit.absorb(replace(audit, universe_columns=[MEMBER] if spells.is_universe else []))
    return join.spells()


def is_link_table(frame: pd.DataFrame, keys: dict[str, str]) -> bool:
    """Whether this is a link table, whose dates are the start dates of identifier links."""
    vendors = recognise([*frame.columns, *keys.values()])
    return any(names.fold(keys["date"]) in vendor.link_span for vendor in vendors)


def _with_prior_year(lookup: Lookup, ends: Ints, known: Ints) -> pd.DataFrame:
    accounts, audit = lookup.frame, lookup.audit
    # A 52-week year may end a few days either side of the month end.
    keys = pd.DataFrame(
        {
            "asset": asset_numbers(accounts),
            "month": cal.period_numbers(ends - 15, "monthly"),
            "known": known,
        }
    )
    keys = keys.sort_values("known", kind="stable").rename_axis("row").reset_index()
    earlier = keys.assign(month=keys["month"] + 12)
    pairs = pd.merge_asof(keys, earlier, on="known", by=["asset", "month"], suffixes=("", PRIOR))
    rows = pairs.sort_values("row")["row" + PRIOR].fillna(-1).to_numpy(int)
    possible = names.possible_characteristics(accounts.columns[2:], lookup.keys.values())
    numeric = [column for column in possible if looks_numeric(accounts[column])]
    priors = {
        f"{column}{PRIOR}": np.append(numbers_in(accounts, column, audit), np.nan)[rows]
        for column in numeric
        if f"{column}{PRIOR}" not in accounts
    }
    return pd.concat([accounts, pd.DataFrame(priors, accounts.index)], axis=1)
