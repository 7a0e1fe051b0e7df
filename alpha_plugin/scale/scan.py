"""A date-partitioned Parquet folder as a panel that is read one block of dates at a time.

Scanning reads only the dates, and builds the date grid of the whole history. A block is then built
by the same code as a whole panel, from the files that cover its dates and their look-backs.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import DataWarning, InputError
from alpha_plugin.model.arrays import Ints
from alpha_plugin.panel.asset_returns import LONGEST_HALT, LONGEST_WAIT
from alpha_plugin.panel.build import (
    assemble,
    choose_grid,
    drop_long_lookbacks,
    needs_exits,
    place_on_grid,
    prepare,
)
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.panel.collinearity import DATES_CHECKED, find_redundant, without
from alpha_plugin.panel.evidence import FIRST_DATES, needs_evidence
from alpha_plugin.panel.exits import combine, last_seen
from alpha_plugin.panel.panel import VOLUME_SESSIONS, PanelData, Snapshot
from alpha_plugin.panel.parsed_rows import ParsedRows, lead_of, read_rows
from alpha_plugin.panel.spec import COLUMN_TIMING, CONSTANT, PanelSpec
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.folders import folder_digest, list_files, read_files
from alpha_plugin.reading.formats.binary import filled_columns, is_parquet, read_dates
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.tidy import asset_numbers
from alpha_plugin.reading.vendors import Vendor, active_vendors, using_vendors
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers, detect_frequency, to_dates

_DATES_SAMPLED, _STEPS_PER_PASS = 12, 24
_ANY = Characteristic("(any)", np.asarray)  # a panel needs one; it is never computed


@dataclass(frozen=True, eq=False, repr=False)
class ScannedPanel:
    """A panel on disk, from `scan_panel`. Pass it to `compute_signals`, `evaluate` or `screen`."""

    _folder: Path
    _files: list[Path]
    _spans: Ints  # (files, 2) the first and last step in each
    _grid: Grid
    _steps: Ints  # the panel's rebalance steps
    _spec: PanelSpec  # with the characteristics settled, so that every block has the same
    _reading: ReadOptions
    _audit: Audit
    _settings: dict[str, object]
    _columns: list[str]  # those in use
    _lead: int  # see `make_grid`
    _seen: pd.DataFrame | None  # the `last_seen` of the whole folder, if an exit pays anything
    _vendors: tuple[Vendor, ...] = field(default_factory=active_vendors)  # for worker processes
    _dropped: Sequence[str] = ()  # redundant characteristics

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The rebalance dates."""
        return to_dates(self._grid.days[self._steps])

    def _load(self, first: int, start: int, stop: int, through: int) -> PanelData:
        """The panel of dates `first` to `stop - 1`, with the assets' returns up to step `through`.

        Its record of losses covers only the dates from `start`, so that blocks add up.
        """
        months = max([one.months for one in self._spec.derive], default=0)
        earliest = (
            self._grid.months_before(months)[self._steps[first]] if months else self._steps[first]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the caller shows each once
            earliest -= LONGEST_HALT + 1
            if self._grid.frequency == "daily":
                earliest = min(earliest, self._steps[first] - VOLUME_SESSIONS)
            rows = self._read(earliest, through + (self._lead < 0))
            placed, asset_returns = place_on_grid(rows, self._grid, self._seen)
            last = self._steps[stop - 1]
            is_final = last == self._grid.rebalance_between(None, None)[-1]
            if rows.audit.losses or is_final:
                own = self._read(
                    self._steps[start - 1] + 1 if start else earliest,
                    len(self._grid.days) if is_final else last,
                )
                place_on_grid(own, self._grid, None)
                rows.audit.losses = own.audit.losses
            return assemble(
                rows,
                placed,
                asset_returns,
                self._steps[first:stop],
                self._steps[stop:],
                start - first,
            )

    def _read(self, first: int, last: int) -> ParsedRows:
        wanted = (self._spans[:, 1] >= first) & (self._spans[:, 0] <= last)
        if not wanted.any():
            dates = to_dates(self._grid.days[np.clip([first, last], 0, len(self._grid.days) - 1)])
            raise InputError(
                f"The folder has no rows from {dates[0]:%Y-%m-%d} to {dates[1]:%Y-%m-%d}."
            )
        file = read_files(
            self._folder, [self._files[n] for n in np.flatnonzero(wanted)], self._reading
        )
        steps = _steps_of(self._grid, day_numbers(file.table["date"]))
        inside = (steps >= first) & (steps <= last)
        table = file.table if inside.all() else file.table[inside]
        # A column may have been added to the folder's files, or dropped, at some date.
        absent = [name for name in self._columns if names.match(table.columns, name) is None]
        table = table.assign(**dict.fromkeys(absent, np.nan)) if absent else table
        return prepare(read_rows(file.audit.attach(table), self._spec), self._grid, self._lead)

    def _last_seen(self) -> pd.DataFrame:
        """Each asset's last row in the folder. A block alone cannot tell a pause from an exit."""
        parts: list[pd.DataFrame] = []
        edges = np.append(np.unique(self._spans[:, 0]), len(self._grid.days) + 1)
        edges = edges[np.unique(edges // _STEPS_PER_PASS, return_index=True)[1]]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            for first, stop in zip(edges, [*edges[1:], len(self._grid.days) + 1], strict=True):
                if first <= self._spans.max():
                    # The overlap keeps a delisting beside the row that holds its return.
                    parts = [combine([*parts, last_seen(self._read(first - 1, stop), self._grid)])]
        return parts[0]

    def __repr__(self) -> str:
        return (
            f"ScannedPanel({len(self._files):,} files, {len(self.dates):,} {self._grid.schedule} "
            f"dates from {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d})"
        )


class PanelHeader(NamedTuple):
    """What is known of a scanned panel before any block is read."""

    steps: Ints
    audit: Audit
    settings: dict[str, object]
    grid: Grid
    given_names: tuple[str, ...]  # see `PanelData.given_names`
    has_groups: bool


def header_of(panel: PanelData | ScannedPanel) -> PanelHeader:
    if isinstance(panel, PanelData):
        return PanelHeader(
            panel.steps,
            panel.audit,
            panel.settings,
            panel.grid,
            panel.given_names,
            bool(panel.groups),
        )
    spec = panel._spec
    given = (*map(str, spec.characteristics or ()), *(one.name for one in spec.derive))
    has_groups = spec.group is not None
    return PanelHeader(panel._steps, panel._audit, panel._settings, panel._grid, given, has_groups)


def with_own_audit(panel: PanelData | ScannedPanel) -> PanelData | ScannedPanel:
    """A copy of the panel with its own audit, so that one run's notes do not reach the next."""
    if isinstance(panel, PanelData):
        return replace(panel, audit=Audit.copy_of(panel.audit))
    return replace(panel, _audit=Audit.copy_of(panel._audit))


def load_block(
    panel: ScannedPanel, first: int, start: int, stop: int, horizon: int, lag: int
) -> PanelData:
    """The dates `first` to `stop - 1`, with returns for `horizon` periods and `lag` sessions on."""
    last = panel._steps[min(stop - 1 + max(horizon, 1), len(panel._steps) - 1)]
    # A lag counts sessions, and other days may lie between them.
    waits = horizon > 0 and panel._spec.kind == "prices" and panel._grid.frequency == "daily"
    with using_vendors(panel._vendors):
        block = panel._load(first, start, stop, last + 3 * lag + LONGEST_WAIT * waits)
    return without(block, panel._dropped)


def scan(folder: Path, spec: PanelSpec, reading: ReadOptions) -> ScannedPanel:
    files = list_files(folder) if folder.is_dir() else []
    if not files or not all(map(is_parquet, files)):
        raise InputError(
            f"Streaming needs a folder of Parquet files, split by date; {str(folder)!r} is not one."
        )
    if spec.balanced or isinstance(spec.characteristics, Mapping):
        raise InputError("A scanned panel cannot be balanced, and its characteristics are columns.")
    folder, files = folder.absolute(), [path.absolute() for path in files]
    settings, spec = spec.describe(), replace(spec, date=None, asset=None)
    reading, dated = _listed_days(folder, files, spec, reading)
    order = sorted((n for n, days in enumerate(dated) if len(days)), key=lambda n: dated[n][0])
    if not order:
        raise InputError(f"The folder {str(folder)!r} has no rows of data.")
    stamps = np.unique(np.concatenate(dated))
    if min(np.ptp(dated[n]) for n in order) > np.ptp(stamps) / 2:
        raise InputError(
            f"Every file in {str(folder)!r} spans most of the history. To stream it, split it by "
            "date."
        )

    # The frequency and columns come from the latest files, and one that fills each column.
    recent = stamps[-_DATES_SAMPLED:][0]
    sampled = {n for n in order if dated[n][-1] >= recent}
    sampled |= set({name: n for n in order for name in filled_columns(files[n])}.values())
    sample = _read_quietly(folder, [files[n] for n in order if n in sampled], spec, reading)
    if needs_evidence(sample.frame):  # much of it lies in the first dates
        sampled |= {n for n in order if dated[n][0] <= stamps[:FIRST_DATES][-1]}
        sample = _read_quietly(folder, [files[n] for n in order if n in sampled], spec, reading)
    frequency = detect_frequency(day_numbers(sample.frame["date"]), asset_numbers(sample.frame))
    audit = Audit(notes=sample.audit.notes, digests={folder.name: folder_digest(folder, files)})
    audit.keys, lead = sample.audit.keys, lead_of(sample, frequency)
    for warning in sample.audit.warnings:
        # Blocks do not repeat these, because their columns are already chosen.
        if sample.audit.topics[warning] == COLUMN_TIMING:
            audit.warn(warning, COLUMN_TIMING, is_serious=warning in sample.audit.serious)
    grid = choose_grid(stamps, frequency, lead, spec, audit)
    settled = replace(
        spec,
        characteristics=[str(one) for one in sample.inputs.characteristics],
        derive=drop_long_lookbacks(replace(sample, audit=audit), grid).inputs.derived,
        evidence=sample.inputs.roles.evidence,
    )
    spans = _steps_of(grid, np.array([dated[n][[0, -1]] for n in order]))
    steps = grid.rebalance_between(spec.start, spec.end)
    columns = [str(name) for name in sample.inputs.used]
    scanned = ScannedPanel(
        folder,
        [files[n] for n in order],
        spans,
        grid,
        steps,
        settled,
        reading,
        audit,
        settings,
        columns,
        lead,
        None,
    )
    scanned = replace(scanned, _seen=scanned._last_seen()) if needs_exits(sample) else scanned
    kept = (CONSTANT, *header_of(scanned).given_names)
    return replace(scanned, _dropped=find_redundant(_first_snapshots(scanned), kept, audit))


def _first_snapshots(panel: ScannedPanel) -> Iterator[Snapshot]:
    """The snapshots from the first date on which every look-back is filled, read as needed."""
    months = max([one.months for one in panel._spec.derive], default=0)
    first = np.count_nonzero(panel._grid.months_before(months)[panel._steps] < 0)
    for start in range(first, len(panel._steps), DATES_CHECKED):
        stop = min(start + DATES_CHECKED, len(panel._steps))
        yield from load_block(panel, start, start, stop, 0, 0).snapshots


def _listed_days(
    folder: Path, files: list[Path], spec: PanelSpec, reading: ReadOptions
) -> tuple[ReadOptions, list[Ints]]:
    """The options that read every file's dates alike, and the dates on which each has assets."""
    stored = [read_dates(folder, path, reading, spec.kind, spec.column) for path in files]
    with suppress(InputError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # One file may be too short to show the order of day and month, or a shift of zone.
        parse_dates(
            pd.concat([one[0] for one in stored if one]), str, audit := Audit(), reading.date_order
        )
        reading = replace(
            reading,
            evenings=audit.evenings,
            date_order=[*audit.date_orders, reading.date_order][0],
        )

    def listed(path: Path, found: "tuple[pd.Series[Any], bool] | None") -> Ints:
        if found and found[1]:
            with suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                stamps = parse_dates(found[0], str, Audit(), reading.date_order, reading.evenings)
                return np.unique(day_numbers(stamps[~np.isnat(stamps)]))
        # Only a doubtful file is read whole. It may lack columns that others have.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            file = read_files(folder, [path], reading)
            rows = read_rows(file.audit.attach(file.table), _for_columns(spec, file.table.columns))
        return np.unique(day_numbers(rows.frame["date"])[rows.kept])

    return reading, list(map(listed, files, stored))


def _for_columns(spec: PanelSpec, columns: "pd.Index[Any]") -> PanelSpec:
    """The options cut down to those that decide which rows of one file are kept."""
    present = spec.characteristics and [
        name for name in spec.characteristics if names.match(columns, name)
    ]
    delisting = spec.delisting if spec.delisting and names.match(columns, spec.delisting) else None
    return replace(
        spec,
        characteristics=present,
        derive=[_ANY],
        group=None,
        universe=None,
        top=None,
        by=None,
        risk_free=None,
        delisting=delisting,
    )


def _read_quietly(
    folder: Path, paths: list[Path], spec: PanelSpec, reading: ReadOptions
) -> ParsedRows:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        file = read_files(folder, paths, reading)
        return read_rows(file.audit.attach(file.table), spec)


def _steps_of(grid: Grid, days: Ints) -> Ints:
    """The step of any day. One in an unfinished period, or later, counts as past the last step."""
    steps = np.append(grid.stamp_steps, -1)[np.searchsorted(grid.stamps, days)]
    return np.where(steps < 0, len(grid.days), steps)
