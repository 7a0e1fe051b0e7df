"""Read each file of a folder: together where they are alike, and otherwise one by one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, MissingExtraError
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import DateOrder, orders_noted
from alpha_plugin.reading.files import File, read_file
from alpha_plugin.reading.formats.damage import naming
from alpha_plugin.reading.formats.parquet import partition_of
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.tickers.alike import Parsed, Pattern
from alpha_plugin.reading.tidy import numbers_in, repeated_rows
from alpha_plugin.timing.days import day_numbers

PATTERNS_TRIED = 12  # so that a folder of unlike files is not slowed by the search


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
        notes = {note for file in self._files.values() for note in file.audit.notes}
        orders = orders_noted(notes)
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
