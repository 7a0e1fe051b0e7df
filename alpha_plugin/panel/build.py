"""Build a panel from a table of returns or prices.

1. Tidy the table and find its columns.
2. Place its rows on a grid of dates, and store every asset's returns.
3. At each rebalance date take the universe from that date's rows alone, compute and rank the
   characteristics, and look up the next period's returns.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen
from alpha_plugin.panel import checks, risk_free
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.checks import check_prices, warn_of_padding
from alpha_plugin.panel.collinearity import find_redundant, without
from alpha_plugin.panel.exits import find_exits, last_seen
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.panel.leaks import LeakCheck
from alpha_plugin.panel.panel import Derivation, PanelData, keep_columns
from alpha_plugin.panel.parsed_rows import ParsedRows, lead_of, read_rows, realign
from alpha_plugin.panel.spec import Inputs, PanelSpec, characteristic_names
from alpha_plugin.panel.universe import (
    NO_GROUP,
    SnapshotMaker,
    aligned,
    flags_in,
    read_groups,
    read_mask,
)
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.options import require_memory
from alpha_plugin.reading.tidy import asset_numbers, numbers_in
from alpha_plugin.settings import Frame
from alpha_plugin.settings.option import spelled
from alpha_plugin.timing.grid import Grid, make_grid
from alpha_plugin.timing.sessions import Frequency, day_numbers, detect_frequency


def build_panel(data: Frame, spec: PanelSpec) -> PanelData:
    # Run 2: settle each column's role, and pair each date's characteristics with its next returns.
    rows = read_rows(data, spec)
    if np.isnan(rows.values).all():
        raise InputError(f"Column {rows.inputs.value!r} has no {spec.kind}.")
    days = day_numbers(rows.frame["date"])[rows.kept]
    frequency = detect_frequency(days, asset_numbers(rows.frame)[rows.kept])
    lead = lead_of(rows, frequency)
    grid = choose_grid(days, frequency, lead, spec, rows.audit)
    rows = prepare(drop_long_lookbacks(rows, grid), grid, lead)
    seen = last_seen(rows, grid) if needs_exits(rows) else None
    steps = grid.rebalance_between(spec.start, spec.end)
    if earlier := int(np.count_nonzero(grid.rebalance_between(None, None) < steps[0])):
        rows.audit.note(
            f"The start drops {counted(earlier, 'earlier date')}, so no model is fitted on them. "
            "A backtest can fit on them and judge only later ones, with "
            f"{spelled('--evaluate-from', 'start= in evaluate')}."
        )
    panel = assemble(rows, *place_on_grid(rows, grid, seen), steps)
    return without(panel, find_redundant(panel.snapshots, panel.characteristics, panel.audit))


def drop_long_lookbacks(rows: ParsedRows, grid: Grid) -> ParsedRows:
    """Leave out the default characteristics that look further back than the whole table."""
    inputs, last = rows.inputs, grid.rebalance_between(None, None)[-2:][0]
    earliest = int(rows.spec.kind == "prices" or inputs.lead != 0)  # no return ends on step 0
    filled = [one for one in inputs.derived if grid.months_before(one.months)[last] >= earliest]
    if rows.spec.characteristics is not None or not (filled or inputs.characteristics):
        return rows
    if unfilled := [one.name for one in inputs.derived if one not in filled]:
        rows.audit.note(
            f"Left out, as the table is shorter than their look-backs: {listing(unfilled)}."
        )
    return replace(rows, inputs=replace(inputs, derived=filled))


def prepare(rows: ParsedRows, grid: Grid, lead: int) -> ParsedRows:
    """Check the returns, and move each one to the date on which it ends."""
    spec = rows.spec
    if spec.kind == "returns":
        checks.check_returns(
            rows.frame, rows.inputs.value, rows.values, grid.frequency, spec.return_unit
        )
        values = checks.screen_extreme_returns(
            rows.frame, rows.values, grid.frequency, spec.max_return, rows.audit
        )
        rows = rows if values is rows.values else replace(rows, values=values)
    return realign(rows, grid, lead)


def needs_exits(rows: ParsedRows) -> bool:
    return rows.spec.delisting_return != 0 or rows.inputs.delisting is not None


def place_on_grid(
    rows: ParsedRows, grid: Grid, seen: pd.DataFrame | None
) -> tuple[GridRows, AssetReturns]:
    """Place `rows` on the grid. `seen` is `last_seen` of the whole table, not only of `rows`."""
    spec, audit = rows.spec, rows.audit
    placed = GridRows(rows.frame, rows.kept, grid, rows.inputs.used, audit)
    flat, holds_prices = placed.spread(rows.values), spec.kind == "prices"
    if holds_prices:
        flat = check_prices(placed, flat, rows.inputs.value, spec.max_return, audit)
    warn_of_padding(placed, flat, holds_prices, audit)
    delisted = _compound_delistings(placed, flat, rows)
    rates = risk_free.read_rates(placed, rows.inputs.risk_free, spec, audit)
    exits = None if seen is None else find_exits(seen, placed.assets, grid, spec.delisting_return)
    return placed, AssetReturns(
        grid,
        placed.spans,
        frozen(flat),
        holds_prices,
        delisted,
        rates,
        exits,
        spec.delisting_return,
    )


def assemble(
    rows: ParsedRows,
    placed: GridRows,
    asset_returns: AssetReturns,
    steps: Ints,
    following: Ints | None = None,
    counted_from: int = 0,
) -> PanelData:
    """Build the panel at `steps`. For a streamed block, `following` holds the later steps."""
    frame, spec, inputs, audit = rows.frame, rows.spec, rows.inputs, rows.audit
    following = steps[:0] if following is None else following
    is_last_block = len(following) == 0
    following = np.append(
        following, placed.grid.trailing_rebalances(np.append(steps, following)[-1])
    )
    names, columns = characteristic_names(inputs, spec), list(rows.columns)
    n_rows = int(np.bincount(placed.steps, minlength=steps[-1] + 1)[steps].sum())
    n_rows = min(n_rows, (spec.top or n_rows) * len(steps))
    task = f"A panel of {n_rows:,} rows and {len(names)} characteristics"
    require_memory(8 * n_rows * (len(names) + 3), task, "Use --top, fewer dates or --stream.")
    if isinstance(spec.characteristics, Mapping):
        for name, other in spec.characteristics.items():
            beside = frame[["date", "asset"]].assign(
                **{str(name): aligned(f"Characteristic {name!r}", placed, other, audit)}
            )
            columns.append(numbers_in(beside, str(name), audit))
    group_names, groups = read_groups(placed, inputs.group, spec.group, audit)
    maker = SnapshotMaker(
        placed=placed,
        asset_returns=asset_returns,
        spec=spec,
        inputs=inputs,
        audit=audit,
        is_listed=rows.is_listed & np.isnan(rows.delistings),
        mask=_read_universe(placed, inputs, spec, audit),
        sizes=None if inputs.by is None else numbers_in(frame, inputs.by, audit),
        columns=columns,
        fields={
            field: placed.spread(numbers_in(frame, column, audit))
            for field, column in inputs.fields.items()
        },
        groups=groups,
        ungrouped=group_names.index(NO_GROUP) if NO_GROUP in group_names else -1,
    )
    if spec.balanced:
        maker = replace(maker, survivors=maker.find_survivors(steps))
    snapshots = tuple(maker.make_all(steps, following, counted_from))
    if is_last_block:
        given = dict(zip(names[1:], columns, strict=False))  # the derived ones come after these
        checks.warn_of_ended_columns(given, maker.made_rows, placed.grid.days[steps], audit)
    panel = PanelData(
        placed.assets,
        names,
        group_names,
        snapshots,
        steps,
        following,
        asset_returns,
        audit,
        spec.describe(),
        replace(keep_columns(placed, steps, maker.made_rows, rows), flags=flags_in(placed)),
        Derivation(inputs.derived, maker.fields),
    )
    if spec.max_return is None:
        months = max((one.months for one in inputs.derived), default=0)
        checks.warn_of_large_returns(
            placed, steps, [one.assets for one in snapshots], months, audit
        )
    for column, leak in LeakCheck(panel).find([one.x[:, 1:] for one in snapshots]).items():
        leak.warn(f"Characteristic {names[1 + column]!r}", audit)
    return panel


def choose_grid(days: Ints, frequency: Frequency, lead: int, spec: PanelSpec, audit: Audit) -> Grid:
    rebalance = spec.rebalance
    if rebalance is None and spec.kind == "prices" and frequency in ("daily", "weekly"):
        rebalance = "monthly"
    schedule = rebalance if isinstance(rebalance, str | None) else _listed_days(rebalance)
    # The table has no risk-free rate for the period after its last date.
    if lead > 0 and not isinstance(spec.risk_free, int | float | None):
        lead = 0
    grid = make_grid(days, frequency, schedule, spec.calendar, audit, lead)
    if len(grid.rebalance) == 0:
        raise InputError(f"The data holds no finished {grid.schedule} period.")
    audit.note(f"The {spec.kind} are {frequency}; rebalance dates are {grid.schedule}.")
    return grid


def _listed_days(dates: Iterable[object]) -> Ints:
    stamps = parse_dates(pd.Series(list(dates)), lambda i: f"rebalance date {i + 1}", Audit())
    return np.unique(day_numbers(stamps[~np.isnat(stamps)]))


def _compound_delistings(placed: GridRows, flat: Floats, rows: ParsedRows) -> Floats | None:
    """Compound delisting returns into `flat`, in place. Return 1 in their slots, 0 elsewhere."""
    if np.isnan(rows.delistings).all():
        return None
    final = placed.spread(rows.delistings)
    slots = np.flatnonzero(~np.isnan(final))
    if rows.spec.kind == "returns":
        # A zero means that the return includes the delisting. Compounding it would add rounding.
        compounded = (1 + np.nan_to_num(flat[slots])) * (1 + final[slots]) - 1
        flat[slots] = np.where(final[slots] == 0, np.nan_to_num(flat[slots]), compounded)
    else:
        owners = placed.spans.owners()[1]
        before = np.maximum.accumulate(np.where(np.isnan(flat), 0, np.arange(len(flat))))[slots]
        last_price = np.where(owners[before] == owners[slots], flat[before], np.nan)
        flat[slots] = last_price * (1 + final[slots])
    rows.audit.count(
        "delisting returns compounded into a last return", np.count_nonzero(final[slots])
    )
    return np.where(np.isnan(final), 0.0, 1.0)


def _read_universe(placed: GridRows, inputs: Inputs, spec: PanelSpec, audit: Audit) -> Bools | None:
    if inputs.universe is not None:
        return read_mask(placed.frame[inputs.universe])
    if spec.universe is None or isinstance(spec.universe, str):
        return None
    return read_mask(aligned("The universe", placed, spec.universe, audit, as_snapshots=True))
