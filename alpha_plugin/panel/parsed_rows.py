"""Parse a table's columns as numbers, and move each return to the date on which it ends."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel import checks
from alpha_plugin.panel.spec import Inputs, PanelSpec, characteristic_names, find_inputs
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.columns import horizon_days
from alpha_plugin.reading.tidy import asset_numbers, describe_row, numbers_in, tidy
from alpha_plugin.reading.vendor_rules import CRSP_CODES, cells_in
from alpha_plugin.reading.vendors import active_vendors, recognise
from alpha_plugin.settings import Frame
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import PERIODS_PER_YEAR, Frequency, day_numbers, to_dates


@dataclass(frozen=True, eq=False)
class ParsedRows:
    """A tidy table whose columns are identified and parsed. Arrays are by row of `frame`."""

    frame: pd.DataFrame
    spec: PanelSpec
    inputs: Inputs
    audit: Audit
    columns: list[Floats]  # the characteristics
    values: Floats  # returns or prices
    delistings: Floats  # delisting returns still to be compounded; 0 if `values` includes them
    is_listed: Bools

    @cached_property
    def kept(self) -> Bools:
        return self.is_listed | ~np.isnan(self.values) | ~np.isnan(self.delistings)


def read_rows(data: Frame, spec: PanelSpec) -> ParsedRows:
    audit = Audit.of(data)
    frame = tidy(data, audit, date=spec.date, asset=spec.asset, date_order=spec.date_order)
    inputs = find_inputs(frame, spec, audit)
    characteristic_names(inputs, spec)  # validate the names before parsing the columns
    frame = without_volume_codes(frame, inputs.roles.sure_volume, audit)
    columns = [numbers_in(frame, column, audit) for column in inputs.characteristics]
    if spec.kind == "prices":
        values = checks.read_prices(frame, inputs.value, audit)
    else:
        values = checks.read_returns(frame, inputs.value, spec.return_unit, audit)
    delistings = read_delistings(frame, values, inputs, spec, audit)
    is_listed = ~np.isnan(values)
    if spec.kind == "returns":
        for column in columns:
            is_listed |= ~np.isnan(column)
    if spec.has_frames and inputs.lead > 0 and is_listed.any():
        # The latest rows have no next return yet, so assets listed on the date before stay listed.
        dates, latest = frame["date"], frame["date"][is_listed].max()
        is_alive = frame["asset"].isin(frame["asset"][is_listed & (dates == latest)])
        is_listed |= (is_alive & (dates == dates[dates > latest].min())).to_numpy()
    rows = ParsedRows(frame, spec, inputs, audit, columns, values, delistings, is_listed)
    audit.count(f"rows with no {spec.kind[:-1]}", (~rows.kept).sum())
    return rows


def without_volume_codes(frame: pd.DataFrame, volume: Hashable, audit: Audit) -> pd.DataFrame:
    """CRSP writes -99 for a missing volume, which must not be averaged with the others."""
    if volume is None or frame[volume].dtype.kind not in "fi" or not (frame[volume] < 0).any():
        return frame
    is_code = frame[volume].isin(CRSP_CODES)
    audit.count("missing-volume codes such as -99", is_code.sum())
    return frame.assign(**{str(volume): frame[volume].mask(is_code)})


def read_delistings(
    frame: pd.DataFrame, values: Floats, inputs: Inputs, spec: PanelSpec, audit: Audit
) -> Floats:
    """By row: the delisting return to compound, 0 if the row's return includes it, or NaN."""
    delistings: Floats = np.broadcast_to(np.nan, len(values))
    if inputs.delisting is not None:
        delistings = checks.read_returns(frame, inputs.delisting, spec.return_unit, audit)
        checks.require_limited_loss(frame, inputs.delisting, delistings)
        delistings = _without_filler_zeros(frame, delistings, inputs)
    if spec.kind == "prices":
        return delistings
    is_held = (delistings == values) & (values != 0)  # the two columns were merged already
    for vendor in active_vendors():
        # The vendor's flag column identifies the rule even if the returns column was renamed.
        flagged = (one for one in vendor.holds_delistings.values() if names.usual(frame, one[:1]))
        if rule := vendor.holds_delistings.get(names.fold(inputs.value)) or next(flagged, None):
            flags = cells_in(frame, rule[0])
            if flags is None:
                is_held = ~np.isnan(delistings + values)
            else:
                is_held = flags.isin(rule[1]).to_numpy(bool) & ~np.isnan(values)
                # Drop the same delisting if it is also reported one row earlier or later.
                delistings = np.where(_is_beside(frame, is_held), np.nan, delistings)
    if not is_held.any():
        return delistings
    audit.count(f"delisting returns that {inputs.value!r} already holds", is_held.sum())
    return np.where(is_held, 0.0, delistings)


def _without_filler_zeros(frame: pd.DataFrame, delistings: Floats, inputs: Inputs) -> Floats:
    """Make the zeros that mean "no delisting" missing. A zero among blanks is a real return."""
    days, before = day_numbers(frame["date"]), _previous_rows(frame)
    earlier = np.append(delistings, np.nan)[before]
    repeated = (delistings == earlier) & (delistings != 0) & (days != days[before])
    if repeated.any():
        raise InputError(
            f"Column {inputs.delisting!r} repeats one delisting return on consecutive dates, as "
            f"for {describe_row(frame, int(repeated.argmax()))}. Keep it on the row of the "
            "delisting alone."
        )
    is_blank = pd.Series(np.isnan(delistings)).groupby(days).transform("mean").to_numpy() >= 0.5
    return np.where((delistings == 0) & ~(is_blank & (earlier != 0)), np.nan, delistings)


def _previous_rows(frame: pd.DataFrame) -> Ints:
    """For each row, the position of the same asset's previous row, or -1."""
    assets = asset_numbers(frame)
    order = np.lexsort((day_numbers(frame["date"]), assets))
    before = np.full(len(frame), -1)
    before[order[1:]] = np.where(assets[order[1:]] == assets[order[:-1]], order[:-1], -1)
    return before


def _is_beside(frame: pd.DataFrame, marked: Bools) -> Bools:
    """The rows just before and just after an asset's marked ones."""
    before = _previous_rows(frame)
    beside = np.append(marked, False)[before]
    beside[before[marked & (before >= 0)]] = True
    return np.asarray(beside)


def lead_of(rows: ParsedRows, frequency: Frequency) -> int:
    """The steps from a row's date to the end of its return; see `make_grid`."""
    lead, column = rows.inputs.lead, rows.inputs.value
    if lead < 0 and frequency != "monthly":
        raise InputError(
            f"--forward expects this vendor's data to be monthly, but it is {frequency}. Use "
            "--no-forward."
        )
    if lead <= 0:
        return lead
    # Alphalens names a one-period return "1D" at any frequency.
    covered, period = horizon_days(column), 365.25 / PERIODS_PER_YEAR.get(frequency, np.nan)
    if covered and all(one > 1.4 * period or 2 < one < period / 1.4 for one in covered):
        raise InputError(
            f"By its name, column {column!r} does not hold one period's return, and the rows are "
            f"{frequency}. Name the column of the next period's return."
        )
    vendors = recognise([*rows.frame.columns, *rows.audit.keys.values()])
    leads = [
        one.daily_lead
        for one in vendors
        if one.forward and re.fullmatch(one.forward, names.fold(column))
    ]
    return max([1, *leads]) if frequency == "daily" else 1


def realign(rows: ParsedRows, grid: Grid, lead: int) -> ParsedRows:
    """Move each return to the date on which it ends, and each characteristic to when it is known.

    If an asset has no row on a return's end date, a row is added, outside the universe.
    """
    if lead == 0:
        return rows
    frame, width = rows.frame, len(rows.frame["asset"].cat.categories)
    # A row that is not kept may have a date that the grid lacks.
    steps = np.full(len(frame), -1)
    steps[rows.kept] = grid.steps_of(day_numbers(frame["date"])[rows.kept])
    assets, is_placed = asset_numbers(frame), steps >= 0
    starts, ends = (steps - 1, steps) if lead < 0 else (steps, grid.sessions_after(steps, lead))
    own_keys = np.where(is_placed, starts * width + assets, -1)
    moves_delistings = lead < 0 or _delistings_are_forward(rows)
    has_return = ~np.isnan(rows.values) | (moves_delistings & ~np.isnan(rows.delistings))
    sources = np.flatnonzero(is_placed & (has_return | (lead < 0)) & (ends < len(grid.days)))
    end_keys, first = np.unique((ends * width + assets)[sources], return_index=True)
    added = np.setdiff1d(end_keys, own_keys)
    # For each new row, the position of the old row whose return ends there, or -1.
    ending = np.append(sources[first], -1)[
        pd.Index(end_keys).get_indexer(pd.Index(np.append(own_keys, added)))
    ]

    def moved(values: Floats) -> Floats:
        return np.asarray(np.append(values, np.nan)[ending])

    def padded(values: Floats) -> Floats:
        return np.append(values, np.full(len(added), np.nan))

    table = _with_rows(frame, grid, added // width, added % width)
    if lead < 0:
        dates = table["date"].to_numpy(copy=True)
        dates[np.flatnonzero(is_placed)] = to_dates(grid.days[starts[is_placed]])
        table["date"] = dates
    columns = dict(zip(rows.inputs.characteristics, map(padded, rows.columns), strict=True))
    for name in _current_columns(rows) if lead < 0 else ():
        table[name] = frame[name].reindex(ending).to_numpy()
        if name in columns:
            columns[name] = moved(columns[name][: len(frame)])
    values = moved(rows.values)
    # Whether an asset is listed must not depend on its having a next return.
    is_listed = ~np.isnan(values)
    for column in columns.values():
        is_listed |= ~np.isnan(column)
    if rows.spec.has_frames:
        is_listed[: len(frame)] |= rows.is_listed
    if columns or rows.spec.has_frames:
        is_listed[len(frame) :] = False
    rows.audit.note(_describe(rows, lead))
    delistings = (moved if moves_delistings else padded)(rows.delistings)
    return replace(
        rows,
        frame=table,
        columns=list(columns.values()),
        values=values,
        delistings=delistings,
        is_listed=is_listed,
    )


def _delistings_are_forward(rows: ParsedRows) -> bool:
    """Whether most delistings share a row with a next-period return, and so belong to it."""
    events = ~np.isnan(rows.delistings)
    return bool(events.any() and np.isfinite(rows.values[events]).mean() >= 0.5)


def _with_rows(frame: pd.DataFrame, grid: Grid, steps: Ints, assets: Ints) -> pd.DataFrame:
    table = frame.reindex(pd.RangeIndex(len(frame) + len(steps)))
    table["date"] = np.append(frame["date"].to_numpy(), to_dates(grid.days[steps]).to_numpy())
    codes = np.append(asset_numbers(frame), assets)
    return table.assign(asset=pd.Categorical.from_codes(codes, frame["asset"].cat.categories))


def _current_columns(rows: ParsedRows) -> list[Hashable]:
    """The columns known on their row's own date, in a table whose characteristics lag a month."""
    columns = rows.frame.columns[2:]
    theirs = {name for vendor in recognise(columns) for name in vendor.current or ()}
    return [
        name
        for name in columns
        if names.fold(name) in theirs
        or str(name) in rows.audit.joined_columns
        or name in (rows.inputs.risk_free, rows.inputs.value)
    ]


def _describe(rows: ParsedRows, lead: int) -> str:
    if lead < 0:
        return "Each row's characteristics are dated a month earlier, at the start of its return."
    when = "the next date" if lead == 1 else f"the date {lead} sessions later"
    rate = " The risk-free column is of its own date." if rows.inputs.risk_free is not None else ""
    return f"Each row's {rows.inputs.value!r} is taken as the return that ends on {when}.{rate}"
