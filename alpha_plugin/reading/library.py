"""Find the signals in whatever form a user keeps them: tables, dicts, files and folders.

A table has a column per signal, or is long, with a row per signal's name. A folder holds the parts
of one table, or a file per signal. The second reading of each applies only where the first would
give an asset two values on one date, or where the user names the signals.
"""

import os
import re
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import EmptyTableError, InputError, listing, unknown, warn
from alpha_plugin.model.arrays import Floats, Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.files import UNREAD_FORMATS, stem
from alpha_plugin.reading.folders import list_files, overlap, read_paths
from alpha_plugin.reading.identifiers import ZIPLINE_ASSET, kind_of, plain
from alpha_plugin.reading.lookup import Lookup, published_days
from alpha_plugin.reading.numbers import as_flags, looks_numeric, sample_cells
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.tidy import PIPELINE_DATES, VALUE, as_pandas, numbers_in
from alpha_plugin.reading.vendors import words
from alpha_plugin.settings.option import spelled
from alpha_plugin.timing.grid import Grid

_NAME_COLUMNS = words("signal signalname factor factorname variable feature characteristic field")
_FILES_COMPARED = 4  # to see whether a folder has a file per signal


@dataclass(frozen=True)
class ChosenColumns:
    """Sources of signals, of which only the named ones are wanted."""

    sources: Sequence[Any]
    names: Sequence[str]


@dataclass(frozen=True, eq=False)
class SignalTable:
    """Signals that share their rows. Each is read only when it is asked for, to save memory."""

    keys: pd.DataFrame  # date and asset
    published: Ints | None
    values: Mapping[str, Callable[[], Floats]]
    has_blanks: bool = True  # if not, a missing value is an empty cell of a wide table, and no row
    beside_forecasts: Collection[str] = ()  # unchosen columns, which may be a forecast's label
    source: pd.DataFrame | None = None  # with the other columns, which may explain repeated rows


class LibraryReader:
    def __init__(self, kind: str | None, labels: "pd.Index[Any]", grid: Grid, audit: Audit) -> None:
        """`kind` and `labels` are those of the panel's assets."""
        self._kind, self._labels, self._grid, self._audit = kind, labels, grid, audit
        self._wanted: Sequence[str] = ()
        self._offered: list[Hashable] = []

    def tables(self, source: Any) -> Iterator[SignalTable]:
        if isinstance(source, ChosenColumns):
            self._wanted, self._offered = source.names, []
            for one in source.sources:
                yield from self.tables(one)
            for name in self._wanted:
                if names.match(self._offered, name) is None:
                    raise unknown("signal column", name, self._offered)
            self._wanted = ()
        elif isinstance(source, str | os.PathLike):
            options = ReadOptions(calendar=self._grid.calendar, progress=None)
            for one in read_signal_path(Path(source), options):
                yield from self.tables(one)
        elif isinstance(source, Mapping):
            chosen = self._choose(list(source)) if self._wanted else list(source)
            for group in _with_equal_axes((name, as_pandas(source[name])) for name in chosen):
                yield from self._open_alike(group)
        else:
            yield from self._open(None, as_pandas(source))

    def _choose(self, offered: Sequence[Hashable]) -> list[Any]:
        self._offered += offered
        return [one for name in self._wanted if (one := names.match(offered, name)) is not None]

    def _look_up(self, data: Any) -> tuple[Lookup, Ints | None]:
        index = getattr(data, "index", None)
        is_unnamed = isinstance(index, pd.MultiIndex) and not any(index.names)
        if is_unnamed and len(data) and ZIPLINE_ASSET.fullmatch(str(data.index[0][-1])):
            self._audit.note(PIPELINE_DATES)
        # Without this, pandas 2 copies the whole library at each step.
        is_old = pd.__version__.startswith("2.")
        with pd.option_context("mode.copy_on_write", True) if is_old else nullcontext():
            lookup = Lookup.open(data, self._audit)
            lookup.key_by(self._kind, self._labels)
            published = published_days(lookup, self._grid)
        if published is None and (timed := list(filter(_holds_times, lookup.frame.items()))):
            self._audit.warn(
                f"Column {timed[0][0]!r} holds times of day, which are not used, so each value is "
                "traded at the close of its date. If it became known at that time, put the time "
                "in the column of dates.",
                is_serious=True,
            )
        return lookup, published

    def _open_alike(self, group: Mapping[Any, Any]) -> Iterator[SignalTable]:
        """The keys of Series or wide frames with equal axes are read once, from numbered cells."""
        first = next(iter(group.values()))
        if len(group) == 1:
            yield from self._open(*next(iter(group.items())))
            return
        numbers = np.arange(first.size, dtype=float).reshape(first.shape)
        is_series = isinstance(first, pd.Series)
        lookup, published = self._look_up(
            pd.Series(numbers, first.index) if is_series else pd.DataFrame(numbers, *first.axes)
        )
        frame, cells = lookup.frame, lookup.frame[VALUE].to_numpy(np.int64)

        def read(name: str) -> Floats:
            values = group[name].to_numpy(float, na_value=np.nan).ravel()[cells]
            if np.isinf(values).any():
                numbers_in(frame.assign(**{name: values}), name, self._audit)  # which says where
            return np.asarray(values)

        self._warn_of_later_returns(names.later_columns(group))
        values = {name: partial(read, name) for name in group}
        yield SignalTable(frame[["date", "asset"]], published, values, is_series)

    def _open(self, name: Any, data: Any) -> Iterator[SignalTable]:
        try:
            lookup, published = self._look_up(data)
        except EmptyTableError:
            if name is None:
                raise
            yield SignalTable(pd.DataFrame(columns=["date", "asset"]), None, {name: _nothing})
            return
        frame = lookup.frame
        if name is None and (found := self._long_columns(lookup, published)):
            yield from self._split(frame, published, *found)
            return
        columns = self._signal_columns(name, lookup)
        is_unnamed = columns == [VALUE] and VALUE not in pd.DataFrame(data).columns
        labels = [name] if name is not None else ["signal"] if is_unnamed else map(str, columns)
        read = partial(_numbers, frame, self._audit)
        values = {label: partial(read, one) for label, one in zip(labels, columns, strict=True)}
        if values:
            others = [label for label in values if not names.is_forecast(label)]
            doubtful = others if len(others) < len(values) and not self._wanted else ()
            yield SignalTable(frame[["date", "asset"]], published, values, True, doubtful, frame)

    def _signal_columns(self, name: str | None, lookup: Lookup) -> list[Hashable]:
        frame, keys = lookup.frame, list(lookup.keys.values())
        numeric: list[Hashable] = [one for one in frame.columns[2:] if looks_numeric(frame[one])]
        flags = [one for one in frame.columns[2:] if as_flags(frame[one]) is not None]
        later = [one for one in names.later_columns(frame.columns[2:], keys) if one in numeric]
        if self._wanted and name is None:
            columns = self._choose(numeric + flags)
        else:
            labels = names.vendor_labels([*frame.columns, *keys])
            columns = [
                one
                for one in numeric
                if one not in later and not kind_of(one) and names.fold(one) not in labels
            ]
            if later and columns:
                self._audit.warn(
                    f"Not taken as signals, as they hold later returns: {listing(later)}."
                )
            if flags and numeric:
                self._audit.note(
                    "Beside columns of numbers, those of true and false are not taken as signals: "
                    f"{listing(flags)}. Code them as 1 and 0, or name them with "
                    f"{spelled('--signal-columns', 'a dict of signals')}."
                )
            columns = columns or numeric or list(flags)
            if not columns or (name is not None and len(columns) > 1):
                remedy = "" if columns else " A list of picks needs a column of 1s."
                raise InputError(
                    f"A signal needs one column of numbers; {name or 'this table'!r} has "
                    f"{len(columns)}.{remedy}"
                )
        suspects = [one for one in columns if one in later]
        self._warn_of_later_returns(suspects or names.later_columns([name or ""]))
        adjusted = names.known().adjusted_prices
        if name is None and (prices := [one for one in columns if names.fold(one) in adjusted]):
            self._audit.warn(
                f"Signal {listing(prices)} is named like an adjusted price. Prices are adjusted "
                "backwards, so a low one reveals later splits, and its backtest has look-ahead "
                "bias.",
                is_serious=True,
            )
        return columns

    def _warn_of_later_returns(self, suspects: Sequence[Hashable]) -> None:
        if suspects:
            self._audit.warn(
                f"Signal {listing(suspects)} is named like a later return. If it holds realised "
                "returns rather than forecasts, its backtest has look-ahead bias.",
                is_serious=True,
            )

    def _long_columns(self, lookup: Lookup, published: Ints | None) -> tuple[Any, Any] | None:
        """The columns of names and of values, if the table has a row for each signal."""
        frame, rest = lookup.frame, lookup.frame.columns[2:]
        numeric = [one for one in rest if looks_numeric(frame[one])]
        value = numeric[0] if len(numeric) == 1 else names.usual(numeric, [VALUE])
        if not numeric:
            value = next((one for one in rest if as_flags(frame[one]) is not None), None)
        usual = [one for one in rest if names.fold(one) in _NAME_COLUMNS and one != value]
        texts = [one for one in rest if one not in (*numeric, *usual, value)]
        if value is None or not usual + texts:
            return None
        keys = frame[["date", "asset"]].assign(published=0 if published is None else published)
        is_repeated = keys.duplicated(keep=False)
        distinct = keys.assign(value=frame[value])[is_repeated].dropna().drop_duplicates()
        conflicts = distinct.duplicated(list(keys)).any()
        for column in usual + texts:
            offered = list(map(str, frame[column].dropna().unique()))
            is_named = any(names.match(offered, name) for name in self._wanted)
            # Two classes of one share also repeat a date, but only for a few assets.
            is_likely = column in usual or is_repeated.mean() > 0.5
            if is_named or (conflicts and is_likely):
                rows = keys.assign(name=frame[column], value=frame[value]).drop_duplicates()
                if is_named or column in usual or not rows.duplicated([*keys, "name"]).any():
                    return column, value
        return None

    def _split(
        self, frame: pd.DataFrame, published: Ints | None, column: Hashable, value: Hashable
    ) -> Iterator[SignalTable]:
        self._audit.note(f"Each name in column {column!r} is a signal, with values in {value!r}.")
        # Spellings that differ only in case, Unicode form or their ends are one name.
        codes, spellings = pd.factorize(frame[column])
        counts = np.bincount(codes[codes >= 0])
        commonest = {
            plain(spellings[n]): str(spellings[n]).strip() for n in counts.argsort(kind="stable")
        }
        labels = np.array([*(commonest[plain(one)] for one in spellings), ""], dtype=object)
        by_name: Any = frame.groupby(labels[codes], sort=False).indices
        unnamed = len(frame) - sum(len(rows) for name, rows in by_name.items() if name)
        self._audit.count("rows with no signal's name", unnamed)
        ordered = sorted(filter(None, by_name), key=lambda name: by_name[name][0])
        later = names.later_columns(ordered)
        chosen = self._choose(ordered) if self._wanted else [n for n in ordered if n not in later]
        if later and chosen and not self._wanted:
            self._audit.warn(f"Not taken as signals, as they hold later returns: {listing(later)}.")
        self._warn_of_later_returns([name for name in chosen if name in later])
        for name in chosen:
            part = frame.iloc[by_name[name]].reset_index(drop=True)
            known = None if published is None else published[by_name[name]]
            values = {name: partial(_numbers, part, self._audit, value)}
            yield SignalTable(part[["date", "asset"]], known, values, source=part)


def _holds_times(item: "tuple[Hashable, pd.Series[Any]]") -> bool:
    name, column = item
    if name in ("date", "asset") or column.dtype.kind in "fiub":
        return False
    times = (re.search(r"(?<![\d+-])\d\d?:\d\d(:\d\d)?", cell) for cell in sample_cells(column))
    return any(one and one[0].strip("0:") and one[0] != "23:59:59" for one in times)


def _nothing() -> Floats:
    return np.empty(0)


def _numbers(frame: pd.DataFrame, audit: Audit, column: Hashable) -> Floats:
    flags = as_flags(frame[column])
    return numbers_in(frame, column, audit) if flags is None else flags


def _with_equal_axes(items: Iterable[tuple[Any, Any]]) -> Iterator[dict[Any, Any]]:
    """Runs of plain Series, or of plain wide frames, that have the same labels."""
    group: dict[Any, Any] = {}
    for name, data in items:
        first = next(iter(group.values()), None)
        is_alike = _is_plain(data) and _is_plain(first) and data.ndim == first.ndim  # type: ignore[union-attr]
        if group and not (is_alike and all(map(pd.Index.equals, data.axes, first.axes))):  # type: ignore[union-attr]
            yield group
            group = {}
        group[name] = data
    if group:
        yield group


def _is_plain(data: Any) -> bool:
    """Whether all cells are numbers, and the labels alone say whose and of which date they are."""
    if isinstance(data, pd.Series):
        return data.index.nlevels == 2 and data.dtype.kind in "fiub" and len(data) > 0
    if not isinstance(data, pd.DataFrame) or data.empty or data.columns.nlevels > 1:
        return False
    usual = (*names.ASSETS, *names.DATES, *names.known().returns, *names.known().prices)
    is_wide = isinstance(data.index, pd.DatetimeIndex) and not names.usual(data.columns, usual)
    # A label with a space may be a vendor's description, which can end a series.
    is_coded = not any(" - " in str(label) or "/" in str(label) for label in data.columns)
    return is_wide and is_coded and all(one.kind in "fiub" for one in data.dtypes)


def read_named(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a table. If it has only unnamed values, they are named after the file."""
    table = read_paths([path], options)
    return table.rename(columns={VALUE: stem(path)}) if len(table.columns) == 3 else table


def read_signal_path(
    path: Path, options: ReadOptions, wanted: Sequence[str] = ()
) -> Iterator[pd.DataFrame | dict[str, pd.DataFrame]]:
    """A file or a folder as one table; or each file or subfolder, if they are separate signals."""
    entries = _entries(path) if path.is_dir() else []
    stems = [stem(entry) for entry in entries]
    is_named = bool(wanted) and all(names.match(stems, name) for name in wanted)
    if not is_named and not _hold_separate_signals(entries, options):
        yield read_named(path, options)
        return
    chosen = {names.match(stems, name) for name in wanted} if is_named else stems
    for entry in (entry for entry in entries if stem(entry) in chosen):
        try:
            table = read_paths([entry], options)
        except EmptyTableError:
            table = pd.DataFrame(columns=["date", "asset", VALUE])
        numeric = [one for one in table.columns[2:] if looks_numeric(table[one])]
        yield {stem(entry): table} if len(numeric) < 2 else table


def _entries(folder: Path) -> list[Path]:
    if unread := [one.name for one in folder.iterdir() if UNREAD_FORMATS.search(one.name)]:
        warn(f"Pickles and HDF5 files are never read: {listing(unread)}. Save them as Parquet.")
    tops = dict.fromkeys(one.relative_to(folder).parts[0] for one in list_files(folder))
    return [folder / name for name in tops]


def _hold_separate_signals(entries: Sequence[Path], options: ReadOptions) -> bool:
    """Whether the first files give different values to the same assets, over much of their span."""
    tables: list[pd.DataFrame] = []
    for entry in entries[:_FILES_COMPARED] if len(entries) > 1 else ():
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            table = read_paths([entry], options)
            for other in (one for one in tables if overlap(one, table)):
                both = pd.concat([other, table], join="inner").dropna().drop_duplicates()
                if both.shape[1] > 2 and both.duplicated(["date", "asset"]).any():
                    return True
            tables.append(table)
    return False
