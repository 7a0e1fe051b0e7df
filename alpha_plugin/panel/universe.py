"""Build each rebalance date's universe, groups and characteristics from data known by then."""

import unicodedata
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.characteristic import Deriver
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.panel.panel import Snapshot
from alpha_plugin.panel.spec import Inputs, PanelSpec
from alpha_plugin.reading.identifiers import kind_of, label_text, match_labels
from alpha_plugin.reading.lookup import Lookup, published_days, rows_on_grid
from alpha_plugin.reading.membership import NO, YES
from alpha_plugin.reading.tidy import as_pandas
from alpha_plugin.settings import Frame

NO_GROUP = "(none)"


def aligned(
    what: str, placed: GridRows, other: Frame, audit: Audit, *, as_snapshots: bool = False
) -> "pd.Series[Any]":
    """Align a wide frame or a (date, asset) series to the table's rows, as of each row's date."""
    lookup = Lookup.open(other, audit)
    lookup.key_by(kind_of(audit.keys.get("asset")), placed.assets)
    published = published_days(lookup, placed.grid)
    frame = lookup.frame
    if len(frame.columns) > 3:
        frame = frame.drop(columns=[name for name in frame.columns[2:] if kind_of(name)])
    if len(frame.columns) != 3:
        raise InputError(f"Expected one column of values, not {listing(frame.columns[2:])}.")
    rows = rows_on_grid(
        what,
        frame,
        published,
        placed.assets,
        placed.grid,
        placed.steps,
        placed.codes,
        audit,
        as_snapshots=as_snapshots,
    )
    by_row = np.full(len(placed.frame), -1)
    by_row[placed.rows] = rows
    return frame.iloc[:, 2].reindex(by_row).reset_index(drop=True)


def read_mask(column: "pd.Series[Any]") -> Bools:
    """Parse the usual spellings of true and false. A missing value means outside the universe."""
    if (mask := as_mask(column)) is None:
        cells = (str(cell).strip().casefold() for cell in column.dropna().unique())
        strange = [cell for cell in cells if cell not in YES | NO]
        raise InputError(f"The universe mask must be true or false, not {listing(strange, 3)}.")
    return mask


def as_mask(column: "pd.Series[Any]") -> Bools | None:
    """A column of true, false and missing values, which count as false. None for any other."""
    for part in (column.iloc[:: max(1, len(column) // 50)], column):  # a sample rules most out
        codes, distinct = pd.factorize(part)
        cells = [str(cell).strip().casefold() for cell in distinct[:100]]
        if not set(cells) <= YES | NO:
            return None
    return np.asarray(np.array([cell in YES for cell in cells] + [False])[codes])


def flags_in(placed: GridRows) -> dict[Hashable, tuple[Ints, Ints]]:
    """For each column of true and false, the step and the asset of each row in which it is true."""
    flags: dict[Hashable, Any] = {}
    for name in placed.frame.columns[2:]:
        if (mask := as_mask(placed.frame[name])) is not None:
            rows = np.flatnonzero(mask[placed.rows])
            flags[name] = placed.steps[rows].astype(np.int32), placed.codes[rows].astype(np.int32)
    return flags


def largest(sizes: Floats, count: int) -> Bools:
    """Mark the `count` largest, and any tied with the last, so that asset names break no ties."""
    known = sizes[~np.isnan(sizes)]
    return sizes >= (np.partition(known, -count)[-count] if len(known) > count else -np.inf)


def read_groups(
    placed: GridRows, column: Hashable | None, given: object, audit: Audit
) -> tuple[tuple[str, ...], Ints | None]:
    """The group names, and the group of each row of the frame."""
    if column is not None:
        values = placed.frame[column]
    elif given is None:
        return (), None
    elif (
        isinstance(given := as_pandas(given), pd.DataFrame | pd.Series)
        and given.ndim + given.index.nlevels > 2
    ):
        values = aligned("The groups", placed, given, audit)
    else:
        by_asset = pd.Series(given)
        by_asset.index = label_text(by_asset.index)
        by_asset = by_asset[~by_asset.reset_index().duplicated().to_numpy()]
        if by_asset.index.has_duplicates:
            raise InputError(
                "More than one group is given for "
                f"{listing(by_asset.index[by_asset.index.duplicated()].unique())}. For groups that "
                "change over time, use a column."
            )
        assets = placed.frame["asset"].cat
        by_code = by_asset.reset_index(drop=True).reindex(
            match_labels(by_asset.index, assets.categories)
        )
        if by_code.isna().all():
            raise InputError(f"The groups name none of the assets, such as {placed.assets[0]!r}.")
        values = by_code.iloc[assets.codes.to_numpy()]
    codes, distinct = pd.factorize(values)
    text = [label.strip() or NO_GROUP for label in label_text(pd.Index(distinct))]
    if (codes < 0).any():
        text.append(NO_GROUP)
    labels, position = np.unique(_spelled_alike(text, audit), return_inverse=True)
    return tuple(labels.tolist()), position[codes]


def _spelled_alike(labels: list[str], audit: Audit) -> list[str]:
    """Give one spelling, in mixed case if there is one, to labels that differ in case or form."""
    keys = {label: unicodedata.normalize("NFKC", label).casefold() for label in labels}
    kept: dict[str, str] = {}
    for label in sorted(keys, key=lambda one: (one.isupper(), one.islower(), len(one), one)):
        kept.setdefault(keys[label], label)
    if merged := sorted({kept[key] for label, key in keys.items() if label != kept[key]}):
        audit.note(
            f"Labels that differ only in case or Unicode form are one group: {listing(merged)}."
        )
    return [kept[keys[label]] for label in labels]


def missing_cells(raw: Floats) -> Bools | None:
    """The `is_missing` of a snapshot from its characteristics as rows, with no constant."""
    cells = np.zeros((raw.shape[1], len(raw) + 1), dtype=bool)
    np.isnan(raw.T, out=cells[:, 1:])
    return frozen(cells) if cells.any() else None


@dataclass(frozen=True)
class SnapshotMaker:
    """Builds the snapshots. Arrays are by row of the frame, except `fields`, which are by slot."""

    placed: GridRows
    asset_returns: AssetReturns
    spec: PanelSpec
    inputs: Inputs
    audit: Audit
    is_listed: Bools
    mask: Bools | None
    sizes: Floats | None
    columns: list[Floats]
    fields: dict[str, Floats]
    groups: Ints | None
    ungrouped: int
    survivors: Bools | None = None  # by asset
    made_rows: list[Ints] = field(default_factory=list)  # the rows of each snapshot made so far

    def make_all(self, steps: Ints, later: Ints, counted_from: int) -> list[Snapshot]:
        """Build a snapshot per step. Dropped and filled rows count from position `counted_from`."""
        snapshots: list[Snapshot] = []
        uncounted = replace(self, audit=Audit())
        deriver = Deriver(self.inputs.derived, self.asset_returns, self.fields)
        self.made_rows.clear()
        ends = [*steps[1:].tolist(), int(later[0]) if len(later) else None]
        # One date is ranked while the next is derived. Plugins stay on the caller's thread.
        with ThreadPoolExecutor(1) as pool:
            filling = pool.submit(lambda: None)
            for position, (step, end) in enumerate(zip(steps.tolist(), ends, strict=True)):
                maker = self if position >= counted_from else uncounted
                snapshot, raw = maker._make(
                    step, end, snapshots[-1] if snapshots else None, deriver
                )
                snapshots.append(snapshot)
                filling.result()
                filling = pool.submit(self._fill, snapshot.x, raw)
            filling.result()
        return snapshots

    def _fill(self, x: Floats, raw: Floats) -> None:
        x[:, 0], x[:, 1:] = 1, (rank_normalize(raw) if self.spec.normalize == "rank" else raw).T
        frozen(x)

    def find_survivors(self, steps: Ints) -> Bools:
        """Mark the assets with a complete return in every period in which any asset has one."""
        snapshots = self.make_all(steps, steps[:0], counted_from=len(steps))
        fitted = [snapshot.assets[~np.isnan(snapshot.next_returns)] for snapshot in snapshots]
        counts = np.bincount(np.concatenate(fitted), minlength=len(self.placed.assets))
        survivors = counts == max(1, sum(len(assets) > 0 for assets in fitted))
        if not survivors.any():
            raise InputError("No asset is present throughout. Narrow the dates with start and end.")
        self.audit.count("assets not present throughout", ((counts > 0) & ~survivors).sum())
        return np.asarray(survivors)

    def _make(
        self, step: int, following: int | None, previous: Snapshot | None, deriver: Deriver
    ) -> tuple[Snapshot, Floats]:
        """A snapshot whose `x` is still to be filled, and the raw characteristics as rows."""
        rows, assets = self._universe(step)
        columns = [column[rows] for column in self.columns] + deriver.at(step, assets)
        raw = np.array(columns, dtype=float).reshape(len(columns), len(rows))
        missing = np.isnan(raw)
        if self.spec.normalize == "rank":
            self.audit.count(
                "missing characteristic values set to the middle rank", np.count_nonzero(missing)
            )
        elif missing.any():
            complete = ~missing.any(axis=0)
            self.audit.count("rows with a missing characteristic", (~complete).sum())
            rows, assets, raw = rows[complete], assets[complete], raw[:, complete]
        self.made_rows.append(rows.astype(np.min_scalar_type(len(self.is_listed))))
        x = np.empty((len(rows), len(raw) + 1))
        if previous is not None and np.array_equal(previous.assets, assets):
            assets = previous.assets  # the model skips alignment when it sees the same array object
        next_returns = np.full(len(rows), np.nan)
        if following is not None:
            next_returns = self.asset_returns.hold(assets, step, following).returns
            self.audit.count(
                "rows left out of fits: no whole next return", np.isnan(next_returns).sum()
            )
        groups = None
        if self.groups is not None:
            groups = frozen(self.groups[rows])
            self.audit.count(f"rows put in the group {NO_GROUP}", (groups == self.ungrouped).sum())
        return Snapshot(frozen(assets), x, frozen(next_returns), groups, missing_cells(raw)), raw

    def _universe(self, step: int) -> tuple[Ints, Ints]:
        today = self.placed.at(step)
        rows = self.placed.rows[today]
        inside = self.is_listed[rows]
        n_listed = inside.sum()
        if self.mask is not None:
            inside &= self.mask[rows]
        if self.sizes is not None and self.spec.top is not None:
            inside[inside] = largest(self.sizes[rows[inside]], self.spec.top)
        if self.survivors is not None:
            inside &= self.survivors[self.placed.codes[today]]
        self.audit.count("rows outside the universe", n_listed - inside.sum())
        return rows[inside], self.placed.codes[today][inside]
