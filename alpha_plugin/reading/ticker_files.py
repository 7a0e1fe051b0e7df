"""Read a folder with one file per ticker: in bulk where the layouts agree, otherwise one by one.

Finding a file's header, types and faults takes far longer than parsing it. So one file is read in
full, as the pattern. Another with the same header is only parsed, with the pattern's types, and is
then checked on arrays. A file that is in any way unusual is left to the full reader.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, MissingExtraError
from alpha_plugin.model.arrays import Bools, Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.files import (
    MARK_COLUMNS,
    File,
    may_hold_codes,
    read_file,
    stays_text,
    stem,
)
from alpha_plugin.reading.formats.binary import partition_of
from alpha_plugin.reading.formats.decoding import naming, read_utf8
from alpha_plugin.reading.formats.delimited import (
    count_lines,
    find_dialect,
    is_splittable,
    split_lines,
)
from alpha_plugin.reading.formats.layout import TITLE_ROWS, UNNAMED_COLUMNS, clean_label
from alpha_plugin.reading.identifiers import categorize, kind_of
from alpha_plugin.reading.limits import require_table_size
from alpha_plugin.reading.numbers import SEPARATORS, decimal_evidence, parse_usual
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.tidy import numbers_in, repeated_rows, sample_keys
from alpha_plugin.settings import DateOrder, Decimal
from alpha_plugin.timing.sessions import Stamps, day_numbers

# What a header costs every file that has it.
_HEADER_LOSSES = {TITLE_ROWS, UNNAMED_COLUMNS}
# yfinance names the ticker above every column.
_TICKER_ROW = re.compile(rb"(.*\nTicker)(,[\w.^=-]+)\2*\n")

PATTERNS_TRIED = 12  # so that a folder of unlike files is not slowed by the search


class Splitter:
    """For files that write numbers as `data` does. `numbers` are those columns' positions."""

    def __init__(
        self,
        data: bytes,
        start: int,
        delimiter: str,
        width: int,
        numbers: Sequence[int],
        decimal: Decimal | None,
    ) -> None:
        self._delimiter, self._width, self._numbers = delimiter, width, numbers
        self._is_told = decimal is not None
        first = self._first_row(data, start)
        has_commas = decimal_evidence(first.values()) == {","}
        self._mark: Decimal = decimal or ("," if has_commas else ".")
        self._grouped = [at for at, cell in first.items() if SEPARATORS[self._mark] in cell]

    def split(self, data: bytes, start: int) -> Any:
        """An Arrow table, or None unless every line from `start` on is one whole row."""
        if not is_splittable(data, start, self._delimiter):
            return None
        body = memoryview(data)[start:]
        if list(self._numbers) == list(range(1, self._width)) and data.find(b"$", start) >= 0:
            body = _without_dollars(body, self._delimiter)
        for as_text in (self._grouped, self._numbers):
            # Where 1.234 or 1,234 may read either way, no file takes its neighbour's word for it.
            is_in_doubt = as_text or self._mark == "," or self._delimiter == ";"
            if is_in_doubt and not self._shows_mark(data, start):
                return None
            if (cells := self._typed(body, as_text)) is not None:
                return cells if len(cells) == count_lines(body) else None
        return None

    def _typed(self, body: memoryview, as_text: Sequence[int]) -> Any:
        """Arrow cannot read 1,234.5 or N/A, so the columns `as_text` become numbers afterwards."""
        direct = set(self._numbers) - set(as_text)
        types = [pa.float64() if at in direct else pa.large_string() for at in range(self._width)]
        if (cells := split_lines(body, self._delimiter, types, self._mark)) is None:
            return None
        for at in as_text:
            values = parse_usual(cells[at], self._mark)
            if values is None or np.isnan(values[:1]).all():  # a sparse column may pass for text
                return None
            cells = cells.set_column(at, str(at), pa.array(values))
        return cells

    def _shows_mark(self, data: bytes, start: int) -> bool:
        if self._is_told:
            return True
        return decimal_evidence(self._first_row(data, start).values()) == {self._mark}

    def _first_row(self, data: bytes, start: int) -> dict[int, str]:
        """Cells that the full reader always weighs when it looks for the decimal mark."""
        line = data[start : data.find(b"\n", start) + 1].decode()
        try:
            row = next(csv.reader([line], delimiter=self._delimiter))
        except csv.Error:
            return {}
        return {at: row[at] for at in self._numbers[:MARK_COLUMNS] if at < len(row)}


def _without_dollars(body: memoryview, delimiter: str) -> memoryview:
    """As it is, unless every $ stands at the start of a number."""
    codes = np.frombuffer(body, dtype=np.uint8)
    at = np.flatnonzero(codes == ord("$"))
    before, after = codes.take(at - 1, mode="clip"), codes.take(at + 1, mode="clip")
    leads = (before == ord(delimiter)) | (before == ord(" "))
    is_price = leads & (after >= ord("0")) & (after <= ord("9"))
    return memoryview(bytes(body).translate(None, b"$")) if is_price.all() else body


class Parsed(NamedTuple):
    path: Path
    label: str  # from the file's header or name
    cells: Any  # an Arrow table


class Pattern:
    """How one file was understood."""

    def __init__(self, path: Path, file: File, options: ReadOptions) -> None:
        self._file, self._options = file, options
        data = read_utf8(path, options.encoding, Audit())
        delimiter, header, _, start = find_dialect(data, options.date)
        self._head = _without_ticker(data[:start])[0]
        self._date, self._has_ticker_row = header.date, len(header.levels) == 2
        titles, kinds = header.levels[0], file.table.dtypes
        self._asset = titles.index(key) if (key := file.audit.keys["asset"]) in titles else None
        self._positions = {name: titles.index(name) for name in file.table.columns[2:]}
        numbers = sorted(at for name, at in self._positions.items() if kinds[name].kind == "f")
        self._splitter = Splitter(data, start, delimiter, len(titles), numbers, options.decimal)

    @classmethod
    def of(cls, path: Path, file: File, options: ReadOptions) -> "Pattern | None":
        """None unless `file` is one ticker's, is plain, and comes out the same by the short way."""
        audit, table = file.audit, file.table
        is_plain = not (
            audit.warnings or audit.damaged_columns or audit.losses.keys() - _HEADER_LOSSES
        )
        # Which column names the assets must not rest on cells.
        has_spare_key = names.usual(table.columns[2:], names.ASSETS) is not None
        if (
            not is_plain
            or len(table["asset"].cat.categories) != 1
            or (has_spare_key and file.shape != "long")
            or table.isna().all().any()
        ):
            return None
        try:
            pattern = cls(path, file, options)
        except (InputError, ValueError):  # not text, or its columns were rearranged
            return None
        parsed = pattern.parse(path)
        again = [one.table for _, one in pattern.together([parsed])] if parsed else []
        return pattern if again and again[0].equals(table) else None

    def parse(self, path: Path) -> Parsed | None:
        audit = Audit()
        try:
            with naming(path):
                data, label = _without_ticker(read_utf8(path, self._options.encoding, audit))
        except InputError:
            return None
        if audit.notes or not data.startswith(self._head):
            return None
        cells = self._splitter.split(data, len(self._head))
        return None if cells is None else Parsed(path, label or stem(path), cells)

    def together(self, files: Sequence[Parsed]) -> Iterator[tuple[tuple[Path, ...], File]]:
        """Each run of plain files, as one. The others are left out."""
        cells = pa.concat_tables([one.cells for one in files])
        require_table_size(cells.num_rows, cells.num_columns)
        sizes = np.array([len(one.cells) for one in files])
        starts, audit = np.cumsum(sizes) - sizes, Audit.copy_of(self._file.audit)
        try:
            stamps = parse_dates(
                _text(cells, self._date), str, audit, self._options.date_order, evenings=False
            )
        except InputError:
            # Halving finds the file at fault without slowing the others.
            for half in (files[: len(files) // 2], files[len(files) // 2 :]):
                yield from self.together(half) if len(files) > 1 else ()
            return
        labels = self._labels(files, cells, starts)
        columns = {name: self._column(cells, name) for name in self._positions}
        is_odd = np.logical_or.reduceat(self._odd_rows(cells, columns, starts), starts)
        is_odd |= ~_are_days_in_order(stamps, starts) | (labels.codes < 0)
        keys = {
            "date": (stamps.view(np.int64) * 10**9).view("datetime64[ns]"),
            "asset": labels.repeat(sizes),
        }
        table = pd.DataFrame(keys | columns, copy=False)
        for odd, run in groupby(range(len(files)), is_odd.__getitem__):
            if not odd:
                members = list(run)
                rows = table.iloc[starts[members[0]] : starts[members[-1]] + sizes[members[-1]]]
                yield (
                    tuple(files[i].path for i in members),
                    self._as_file(rows, audit, len(members)),
                )

    def _as_file(self, rows: pd.DataFrame, audit: Audit, n_files: int) -> File:
        if n_files < len(rows["asset"].cat.categories):
            rows = rows.assign(asset=rows["asset"].cat.remove_unused_categories())
        losses = {cause: count * n_files for cause, count in audit.losses.items()}
        audit = replace(Audit.copy_of(audit), losses=losses, key_sample=sample_keys(rows))
        return File(
            rows.reset_index(drop=True), self._file.shape if n_files == 1 else "long", audit
        )

    def _labels(self, files: Sequence[Parsed], cells: Any, starts: Ints) -> "pd.Categorical[Any]":
        labels = [one.label for one in files]
        if self._asset is not None:
            labels = [clean_label(cell) for cell in cells[self._asset].take(starts).to_pylist()]
        return categorize(pd.Series(labels), kind_of(self._file.audit.keys["asset"]))

    def _column(self, cells: Any, name: str) -> Any:
        position, kind = self._positions[name], self._file.table[name].dtype
        return (
            cells[position].to_numpy() if kind.kind == "f" else _text(cells, position).astype(kind)
        )

    def _odd_rows(self, cells: Any, columns: dict[str, Any], starts: Ints) -> Bools:
        """Those that the full reader might refuse, count, or take as a sign of another type."""
        odd, known = np.zeros(len(cells), dtype=bool), [*columns, *self._file.audit.keys.values()]
        is_empty = np.full(len(cells), self._has_ticker_row)  # yfinance's are dropped
        for name, values in columns.items():
            if values.dtype.kind == "f":
                odd |= np.isinf(values) | may_hold_codes(name, values)
                is_empty &= np.isnan(values)
            else:
                codes, distinct = pd.factorize(values)
                odd |= np.array([not stays_text(name, cell, known) for cell in distinct])[codes]
        if self._asset is not None:
            codes = pd.factorize(_text(cells, self._asset))[0]
            odd |= codes != np.repeat(codes[starts], np.diff([*starts, len(codes)]))
        return np.asarray(odd | is_empty)


def _text(cells: Any, position: int) -> "pd.Series[str]":
    return pd.Series(cells[position].to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")))


def _without_ticker(data: bytes) -> tuple[bytes, str]:
    row = _TICKER_ROW.match(data)
    return (data, "") if row is None else (row[1] + data[row.end() - 1 :], row[2][1:].decode())


def _are_days_in_order(stamps: Stamps, starts: Ints) -> Bools:
    """By file: whether its dates are midnights that only rise or only fall, and so never repeat."""
    seconds = stamps.view(np.int64)  # NaT is no midnight
    steps = np.sign(np.diff(seconds, prepend=0))
    steps[starts] = 0
    is_steady = np.abs(np.add.reduceat(steps, starts)) == np.diff([*starts, len(steps)]) - 1
    return np.asarray(
        is_steady & np.logical_and.reduceat(seconds // 86_400 * 86_400 == seconds, starts)
    )


class FolderReader:
    def __init__(self, folder: Path, paths: Sequence[Path], options: ReadOptions) -> None:
        self._folder, self._paths = folder, paths
        self._progress = options.bar(f"Reading {len(paths):,} files", len(paths) > 1)
        self._options = replace(options, progress=False)
        self._positions = {path: position for position, path in enumerate(paths)}
        self._files: dict[tuple[Path, ...], File] = {}
        self._failures: dict[Path, InputError] = {}

    def read(self) -> tuple[dict[tuple[str, ...], File], list[InputError]]:
        """The tables in order, by the names of the files in each, and the other files' faults."""
        for pattern, members in self._sort_out().items():
            # Only neighbours are read as one, so that the rows keep the files' order.
            gaps = [self._positions[one.path] - i for i, one in enumerate(members)]
            for _, run in groupby(range(len(members)), gaps.__getitem__):
                self._files.update(pattern.together([members[i] for i in run]))
        self._read_the_rest()
        if self._options.date_order is None:
            self._settle_date_order()
        files = {
            tuple(path.relative_to(self._folder).as_posix() for path in run): self._files[run]
            for run in sorted(self._files, key=lambda run: self._positions[run[0]])
        }
        return files, [self._failures[path] for path in self._paths if path in self._failures]

    def _sort_out(self) -> dict[Pattern, list[Parsed]]:
        """Parse the files that fit a pattern. Read the others in full, as possible patterns."""
        alike: dict[Pattern, list[Parsed]] = {}
        chances = PATTERNS_TRIED * (len(self._paths) > 2)
        for position in self._progress(range(len(self._paths))):
            path = self._paths[position]
            is_whole = "=" not in str(path.parent) or not partition_of(self._folder, path)
            for pattern, members in alike.items():
                if is_whole and (parsed := pattern.parse(path)):
                    members.append(parsed)
                    break
            else:
                if (file := self._read_in_full(path)) and is_whole and chances:
                    chances -= 1
                    found = Pattern.of(path, file, self._options)
                    if found and (parsed := found.parse(path)):
                        alike[found] = [parsed]
                        del self._files[(path,)]
        return alike

    def _read_the_rest(self) -> None:
        done = {path for run in self._files for path in run} | self._failures.keys()
        for path in self._paths:
            if path not in done:
                self._read_in_full(path)

    def _settle_date_order(self) -> None:
        """A file too short to show the order of day and month follows the others, if they agree."""
        orders = list({order for file in self._files.values() for order in file.audit.date_orders})
        if len(orders) == 1:
            for path in list(self._failures):
                self._read_in_full(path, orders[0])
        elif orders:  # such a file must not follow its neighbours, then
            self._files = {run: file for run, file in self._files.items() if len(run) == 1}
            self._read_the_rest()

    def _read_in_full(self, path: Path, date_order: DateOrder | None = None) -> File | None:
        options = replace(self._options, date_order=date_order or self._options.date_order)
        try:
            file = read_file(path, options, partition_of(self._folder, path))
            if len(file.table["asset"].cat.categories) == 1:
                _check_ticker(path, file.table)
        except MissingExtraError:
            raise
        except InputError as error:
            self._failures[path] = error
            return None
        self._files[(path,)] = file
        self._failures.pop(path, None)
        return file


def _check_ticker(path: Path, table: pd.DataFrame) -> None:
    """Find now the faults that would later stop the whole panel."""
    columns = list(table.columns[2:])
    with naming(path):
        days = day_numbers(table["date"])
        order = np.argsort(days, kind="stable")
        repeated_rows(table, order, days[order], columns, Audit())
        for column in columns:
            if names.fold(column) in names.RETURNS + names.PRICES:
                numbers_in(table, column, Audit())
