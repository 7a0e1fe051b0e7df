"""Look up the rows of a second table by asset identifier, as they were known at each date."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.identifiers import (
    SERIAL_KINDS,
    categorize,
    column_of,
    kind_of,
    match_labels,
)
from alpha_plugin.reading.tidy import (
    asset_codes,
    asset_numbers,
    describe_row,
    numbers_in,
    repeated_rows,
    tidy,
)
from alpha_plugin.reading.times import TIMES, market_times, times_of, times_on
from alpha_plugin.reading.vendor_rules import FRENCH_CODES, cells_in
from alpha_plugin.reading.vendors import Vendor, recognise
from alpha_plugin.settings import Frame
from alpha_plugin.timing import asof
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers

ACCOUNTS_LAG = 6  # months
FOREVER = 2**16  # a day number later than any date in the data
_STILL_LINKED = ("E", ".E", "99999999", "99999999.0")


@dataclass(eq=False)
class Lookup:
    """A tidy table that will be joined to a main table."""

    frame: pd.DataFrame
    keys: dict[str, str]  # the original names of its date and asset columns
    vendors: list[Vendor]
    audit: Audit  # the main table's audit
    times: dict[str, str]  # its own, which must not be taken for the main table's

    @classmethod
    def open(
        cls, data: Frame, audit: Audit, date: str | None = None, asset: str | None = None
    ) -> "Lookup":
        own = Audit.of(data)
        frame = tidy(data, own, date=date, asset=asset)
        times, own.times = own.times, {}
        audit.absorb(own)
        return cls(frame, own.keys, recognise([*frame.columns, *own.keys.values()]), audit, times)

    @property
    def kind(self) -> str | None:
        return kind_of(self.keys["asset"])

    @property
    def is_fiscal(self) -> bool:
        """Whether the dates end fiscal periods. Compustat's daily prices have a `datadate` too."""
        if names.fold(self.keys["date"]) not in names.known().fiscal_dates:
            return False
        frequency = cal.detect_frequency(day_numbers(self.frame["date"]), asset_numbers(self.frame))
        return frequency not in ("daily", "weekly", "monthly") or self.frame["asset"].is_unique

    def key_by(self, kind: str | None, labels: "pd.Index[Any]", *, required: bool = True) -> None:
        """Use the table's `kind` identifiers, if any, as assets. `labels` are the main table's."""
        column = None if kind == self.kind else column_of(kind, self.frame.columns[2:])
        if self.kind is None and column is not None:
            own, spare = self.frame["asset"].cat.categories, categorize(self.frame[column], kind)
            if matches_as_well(own, spare.categories, labels):
                return
        if column is not None:
            frame = self.frame[self._valid_links()]
            assets = categorize(frame[column], kind)
            is_linked = (assets.codes >= 0) & (assets != 0) & (assets != "0")
            self.audit.count(
                f"joined rows with no valid {column}", len(self.frame) - is_linked.sum()
            )
            if not is_linked.any():
                raise InputError(f"Column {column!r} of the joined table has no valid identifier.")
            former = {self.keys["asset"]: frame["asset"].astype(object)} if self.kind else {}
            frame = frame.drop(columns=column).assign(asset=assets, **former)
            self.frame, self.keys = (
                frame[is_linked].reset_index(drop=True),
                self.keys | {"asset": str(column)},
            )
        elif (
            required
            and None not in (kind, self.kind)
            and kind != self.kind
            and {kind, self.kind} & {*SERIAL_KINDS}
        ):
            raise InputError(
                f"The assets of one table are {kind}s, and those of the other are {self.kind}s, "
                "which never match. Give one table a column of the other's kind, or join a link "
                "table first."
            )

    def series_by_date(self, *, by_size: bool = True) -> pd.DataFrame:
        """Pivot to one column per series. `by_size` converts large vendor returns from percent."""
        frame, audit = self.frame, self.audit
        values = frame[["date", "asset"]].assign(value=numbers_in(frame, frame.columns[2], audit))
        values = values.drop_duplicates()
        if values.duplicated(["date", "asset"]).any():
            raise InputError("The table by date has two different rows for one date. Keep one.")
        series = values.astype({"asset": str}).pivot(index="date", columns="asset", values="value")
        for vendor in recognise(series.columns):
            percent = [str(name) for name in series if names.fold(name) in vendor.percent]
            series[percent] = series[percent].mask(series[percent].round(2).isin(FRENCH_CODES))
            if by_size and series[percent].abs().median().max() > 0.15:
                series[percent] /= 100
                audit.percent_columns += percent
        if str(frame.columns[2]) in audit.percent_columns:
            audit.percent_columns += list(series.columns)
        return series.rename_axis(columns=None)

    def link_ends(self) -> Ints | None:
        """The last day of each row's identifier link, or None if there is no such column."""
        span = next((vendor.link_span for vendor in self.vendors if vendor.link_span), None)
        cells = span and cells_in(self.frame, span[1])
        if not isinstance(cells, pd.Series):
            return None
        stamps = self._dates_in(cells.mask(cells.isin(_STILL_LINKED), ""))
        return np.where(np.isnat(stamps), FOREVER, day_numbers(stamps))

    def publication_column(self, given: str | None) -> Hashable | None:
        if given is not None:
            return names.require(self.frame.columns[2:], given)
        theirs = [name for vendor in self.vendors for name in vendor.published]
        column = names.usual(self.frame.columns[2:], [*theirs, *names.PUBLICATION_DATES])
        if column is None or names.fold(column) not in names.DATES_OR_FLAGS:
            return column
        sizes = pd.to_numeric(self.frame[column], errors="coerce").abs().dropna()
        is_flag = len(sizes) > 0 and sizes.max() < 1800
        return None if is_flag and self.frame[column].dtype.kind != "M" else column

    def take_publication(
        self, column: Hashable | None, lag_months: int, calendar: str
    ) -> tuple[Ints, Bools]:
        """Drop `column`. Return each row's first usable day, and whether that day was stated.

        Rows with no valid publication date are lagged by `lag_months`.
        """
        frame = self.frame
        ends = day_numbers(frame["date"])
        known, is_dated = cal.add_months(ends, lag_months), np.zeros(len(frame), dtype=bool)
        if column is not None:
            stamps = self._dates_in(frame[column])
            is_dated = ~np.isnat(stamps) & ~self._restated()
            if (times := times_of(frame[column], stamps, ends_days=False)) is not None:
                moved = market_times(times, calendar)
                is_aware = isinstance(frame[column].dtype, pd.DatetimeTZDtype)
                stamps = np.where(is_aware & ~np.isnat(moved), moved, np.fmax(moved, stamps))
            known = np.where(is_dated, cal.first_close_after(calendar, stamps), known)
            if (known < ends).any():
                raise InputError(
                    f"The accounts of {describe_row(frame, int((known < ends).argmax()))} are "
                    f"published before their period ends. Check column {column!r}."
                )
            self.frame = frame.drop(columns=column)
            self.audit.note(f"Joined rows are used from their publication date, {column!r}.")
        self.audit.count(
            f"accounts with no publication date, lagged {lag_months} months", (~is_dated).sum()
        )
        return known, is_dated

    def take_times(self, table: asof.RowDates, calendar: str) -> Ints | None:
        """Drop any column of times. If some are after the close, return each row's first day.

        A time that is no later than the main table's own on that day stands for the same close.
        """
        frame, own = self.frame, self.frame.get(TIMES)
        self.frame = frame if own is None else frame.drop(columns=TIMES)
        if own is None and not self.times:
            return None
        days = day_numbers(frame["date"])
        times = times_on(days, self.times) if own is None else pd.Categorical(own.mask(own == ""))
        stamps = market_times(times, calendar)
        stamps[stamps <= market_times(times_on(days, self.audit.times), calendar)] = "NaT"
        usable = cal.first_close_after(calendar, stamps)
        is_late = ~np.isnat(stamps) & ((usable > days) | (cal.next_sessions(calendar, days) > days))
        if not is_late.any():
            return None
        self.audit.note("A row stamped with a time after the close is used from the next close.")
        as_dates = asof.read_stamps(days, asset_numbers(frame), calendar)
        as_dates_known = asof.known_when(as_dates, table, calendar)
        return np.where(is_late, np.maximum(usable, as_dates_known), as_dates_known)

    def warn_of_lag(self) -> None:
        self.audit.warn(
            f"Column {self.keys['date']!r} ends fiscal periods, and is not when their figures were "
            f"known. With no publication date, they are used {ACCOUNTS_LAG} months later. For "
            "accounts, use --accounts (join_accounts in Python)."
        )

    def _dates_in(self, column: "pd.Series[Any]") -> Any:
        return parse_dates(column, lambda row: describe_row(self.frame, row), self.audit)

    def _restated(self) -> Bools:
        restated = np.zeros(len(self.frame), dtype=bool)
        for column, codes in (pair for one in self.vendors for pair in one.restated.items()):
            if (cells := cells_in(self.frame, column)) is not None and cells.isin(codes).any():
                restated |= cells.isin(codes).to_numpy()
                self.audit.warn(
                    f"Rows whose {column} is {listing(codes)} hold later restatements, which no "
                    "lag removes. Use the figures as first reported.",
                    is_serious=True,
                )
        return restated

    def _valid_links(self) -> Bools:
        valid, days = np.ones(len(self.frame), dtype=bool), day_numbers(self.frame["date"])
        for vendor in self.vendors:
            for column, codes in vendor.valid_links.items():
                if (cells := cells_in(self.frame, column)) is not None:
                    valid &= cells.isin(codes).to_numpy()
            if (
                vendor.link_span
                and (starts := cells_in(self.frame, vendor.link_span[0])) is not None
            ):
                valid &= days >= day_numbers(self._dates_in(starts))
        ends = self.link_ends()
        return valid if ends is None else valid & (days <= ends)


class Matched:
    """An index of a tidy table's rows by asset (a position in `labels`) and by the day known."""

    def __init__(
        self,
        frame: pd.DataFrame,
        labels: "pd.Index[Any]",
        kind: str | None,
        known: Ints,
        audit: Audit,
        values: Sequence[Hashable] = (),
    ) -> None:
        """Rows of one asset and day must agree in `values`, which are by default all columns."""
        codes, days = asset_codes(frame, labels, kind), day_numbers(frame["date"])
        if (codes < 0).all():
            raise InputError(
                f"The two tables share no asset: one has {listing(labels, 3)} and the other "
                f"{listing(frame['asset'].cat.categories, 3)}. Use the same labels in both."
            )
        self._codes, self._size = codes, len(labels)
        self.is_matched = self.among(codes >= 0)
        keys = asof.by_asset_and_day(codes, days) * 2**18 + (known - days + 2**17)
        rows = np.flatnonzero(codes >= 0)
        rows = rows[np.argsort(keys[rows], kind="stable")]
        values = values or list(frame.columns.drop(["date", "asset"]))
        # Rows are sorted by date, so of two that became known on one day the later-dated wins.
        self._rows = rows[~repeated_rows(frame, rows, keys[rows], values, audit)]
        self.index = asof.AsOf(codes[self._rows], known[self._rows])
        self.has_repeats = len(self._rows) < len(rows)

    @property
    def order(self) -> Ints:
        """The rows, by asset and then by the day known."""
        return self._rows[self.index.order]

    def among(self, rows: Bools) -> Bools:
        """By label, whether one of these rows has it."""
        return np.bincount(self._codes[rows & (self._codes >= 0)], minlength=self._size) > 0

    def rows(self, assets: Ints, after: Ints, closes: Ints) -> Ints:
        """The latest row of each asset that became known in (after, close], or -1."""
        return np.append(self._rows, -1)[self.index.latest(assets, after, closes)]


def matches_as_well(own: "pd.Index[Any]", spare: "pd.Index[Any]", others: "pd.Index[Any]") -> bool:
    """Whether the `own` labels match at least one of `others`, and as many as `spare` does."""
    found = [int((match_labels(one, others) >= 0).sum()) for one in (own, spare)]
    return found[0] >= max(found[1], 1)


def report_match(
    what: str, labels: "pd.Index[Any]", is_matched: Bools, expected: int, audit: Audit
) -> None:
    """Note how many assets matched, or warn if that is fewer than half of `expected`."""
    text = f"{what}: {is_matched.sum():,} of {len(labels):,} assets matched"
    if 2 * is_matched.sum() < expected:
        audit.warn(
            f"{text}, and not {listing(labels[~is_matched], 3)}. Check that both tables use the "
            "same identifiers.",
            topic="unmatched assets",
        )
    else:
        audit.note(f"{text}.")


def published_days(lookup: Lookup, grid: Grid) -> Ints | None:
    """The day each row became known, or None if rows are known on their own dates."""
    column, usable = lookup.publication_column(None), lookup.take_times(grid.dating, grid.calendar)
    if column is None and not lookup.is_fiscal:
        return usable
    if column is None:
        lookup.warn_of_lag()
    return public_from(
        *lookup.take_publication(column, ACCOUNTS_LAG, grid.calendar), grid.dating, grid.calendar
    )


def public_from(known: Ints, is_dated: Bools, table: asof.RowDates, calendar: str) -> Ints:
    """In a monthly or coarser table, move lagged dates back to the last trading session.

    A lag ends on a calendar month end. If that is a weekend, the row would otherwise miss the
    month.
    """
    if table.names_periods and table.frequency != "weekly":
        return np.where(is_dated, known, cal.last_sessions(calendar, known))
    return known


class GridLookup:
    """A table's rows, indexed by the closes of a grid from which each may be used."""

    def __init__(
        self,
        frame: pd.DataFrame,
        published: Ints | None,
        labels: "pd.Index[Any]",
        grid: Grid,
        audit: Audit,
        values: Sequence[Hashable] = (),
    ) -> None:
        self._grid, self._published = grid, published
        self._days, self._assets = day_numbers(frame["date"]), asset_numbers(frame)
        self._dating, self.closes = self._date(slice(None), audit)
        self.known = asof.known_when(self._dating, grid.dating, grid.calendar)
        kind = kind_of(audit.keys.get("asset"))
        self.matched = Matched(frame, labels, kind, self.known, audit, values)

    def _date(self, rows: Bools | slice, audit: Audit) -> tuple[asof.RowDates, Ints]:
        """What the dates of some rows stand for, and the grid's closes as of which they count."""
        grid, days = self._grid, self._days[rows]
        if self._published is not None:
            values = asof.exact(self._published[rows])
        elif (
            grid.frequency == "daily"
            and grid.schedule == "explicit"
            and asof.are_among(days, grid.days[grid.rebalance])
        ):
            values = asof.exact(days)  # these are rebalance dates, so infer no period from them
        else:
            values = asof.read_stamps(days, self._assets[rows], grid.calendar)
        is_slower = cal.is_finer(grid.frequency, values.frequency)
        if is_slower and (values.ends - days > 3).mean() > 0.5:
            audit.note("A joined row stamped at the start of a period is read as known at its end.")
        return values, asof.closes_of(grid.dating, values, grid.calendar, audit)

    def serves(self, rows: Bools, audit: Audit) -> bool:
        """Whether a table of these rows alone would be dated and matched as this one is."""
        values, closes = self._date(slice(None) if rows.all() else rows, audit)
        ours = self._dating
        is_alike = (values.frequency, values.names_periods) == (ours.frequency, ours.names_periods)
        return is_alike and np.array_equal(closes, self.closes) and not self.matched.has_repeats

    def since(self, steps: Ints, periods: int = 1) -> Ints:
        """The close that lies `periods` rebalance dates before each step."""
        rebalance = self._grid.rebalance
        earlier = np.maximum(
            np.searchsorted(rebalance, steps) - min(periods - 1, len(rebalance)), 0
        )
        return np.asarray(self.closes[np.append(0, rebalance)[earlier]])

    def spans(self, steps: Ints, assets: Ints, periods: int) -> tuple[Ints, Ints]:
        """The slice of `matched.order` that became known in the last `periods` before each step."""
        count_to = self.matched.index.count_to
        return count_to(assets, self.since(steps, periods)), count_to(assets, self.closes[steps])


def rows_on_grid(
    what: str,
    frame: pd.DataFrame,
    published: Ints | None,
    labels: "pd.Index[Any]",
    grid: Grid,
    steps: Ints,
    assets: Ints,
    audit: Audit,
    *,
    as_snapshots: bool = False,
) -> Ints:
    """For each (step, asset), the frame's latest row since the previous rebalance date, or -1.

    With `as_snapshots`, each date of the frame is a complete list that is valid until the next
    date.
    """
    lookup = GridLookup(frame, published, labels, grid, audit)
    after, closes = lookup.since(steps), lookup.closes[steps]
    if as_snapshots:
        snapshots = np.unique(lookup.known)
        after = snapshots[np.maximum(np.searchsorted(snapshots, closes, "right") - 1, 0)] - 1
    expected = min(len(labels), frame["asset"].nunique())
    report_match(what, labels, lookup.matched.is_matched, expected, audit)
    return lookup.matched.rows(assets, after, closes)
