"""Apply vendors' conventions: missing-value codes, row filters and notes for the user."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.reading.vendors import Vendor, active_vendors, fold
from alpha_plugin.settings import ReturnUnit

CRSP_CODES = (-44, -55, -66, -77, -88, -99)
FRENCH_CODES = (-99.99, -999)


def without_codes(values: Floats, audit: Audit, unit: ReturnUnit | None = None) -> Floats:
    """Replace CRSP's and French's missing-return codes with NaN."""
    suspects = np.flatnonzero(values <= -44)
    rounded = values[suspects].round(3)
    is_code = np.isin(rounded, FRENCH_CODES)
    # In percent, -66 can be a return. Then other values below -1 are common too.
    in_percent = unit == "percent" or (unit is None and ((values < -1) & (values > -44)).any())
    if not in_percent:
        is_code |= np.isin(rounded, CRSP_CODES)
    if is_code.any():
        audit.count("missing-return codes such as -66 and -99.99", is_code.sum())
        values = values.copy()
        values[suspects[is_code]] = np.nan
    return values


def without_midpoint_signs(values: Floats, audit: Audit) -> Floats:
    """CRSP marks a bid-ask midpoint with a minus sign, and no price with a zero."""
    audit.count("negative CRSP prices read as bid-ask midpoints", (values < 0).sum())
    audit.count("zero or negative prices", (values == 0).sum())
    return np.where(values == 0, np.nan, np.abs(values))


def announce(vendor: Vendor, audit: Audit) -> None:
    audit.note(f"Recognised {vendor.name}. {vendor.assumed}")


def apply_vendors(
    table: pd.DataFrame, vendors: Sequence[Vendor], audit: Audit, *, is_wide: bool
) -> pd.DataFrame:
    """Apply each vendor's row filters to a tidy table. Applying them again changes nothing."""
    for vendor in vendors:
        announce(vendor, audit)
        table = _with_preferred_rows(_without_repeats(table, vendor, audit), vendor, audit)
    if is_wide:
        table = without_padding(
            table, {one: str(one) for one in table["asset"].cat.categories}, audit
        )
    return table


def cells_in(table: pd.DataFrame, folded: str) -> "pd.Series[str] | None":
    """The column with this folded name as upper-case text, or None if the table lacks it."""
    name = next((name for name in table.columns if fold(name) == folded), None)
    if name is None:
        return None
    codes, distinct = pd.factorize(table[name])
    cells = np.array([str(cell).strip().upper() for cell in distinct] + [""], dtype=object)
    return pd.Series(cells[codes], table.index, dtype=object)


def without_padding(table: pd.DataFrame, names: Mapping[Any, str], audit: Audit) -> pd.DataFrame:
    """Drop values repeated after the delisting date in a series' name. `names` are by asset."""
    for vendor in (one for one in active_vendors() if one.dead):
        found = {re.search(vendor.datatype, name) for name in names.values()} - {None}
        if len(quantities := {one[0].strip(" -()") for one in found if one}) > 1:
            raise InputError(
                f"The columns hold several quantities: {listing(sorted(quantities))}. Put each "
                "in a file of its own."
            )
        delistings = {
            asset: pd.to_datetime("/".join(date.groups()), dayfirst=True, errors="coerce")
            for asset, name in names.items()
            if (date := re.search(vendor.dead, name))
        }
        if delistings or quantities:
            announce(vendor, audit)
        if delistings:
            ends = pd.Series(delistings, dtype="datetime64[ns]").reindex(table["asset"]).to_numpy()
            # The first row after the date may still hold the last real move.
            ordered = table.sort_values("date").groupby("asset", observed=True)[table.columns[2]]
            repeats = (ordered.shift() == table.iloc[:, 2].reindex(ordered.obj.index)).sort_index()
            padding = (table["date"].to_numpy() > ends) & repeats.to_numpy(bool)
            table = _drop_rows(table, padding, "repeated values after a delisting date", audit)
    return table


def _without_repeats(table: pd.DataFrame, vendor: Vendor, audit: Audit) -> pd.DataFrame:
    rest = [name for name in table.columns if fold(name) not in vendor.repeats_for]
    if len(rest) == len(table.columns):
        return table
    repeats = table.duplicated(["date", "asset"], keep=False).to_numpy(copy=True)
    repeats[repeats] = table[repeats].duplicated(rest)
    return _drop_rows(table, repeats, "rows repeated for another distribution", audit)


def _with_preferred_rows(table: pd.DataFrame, vendor: Vendor, audit: Audit) -> pd.DataFrame:
    for column, order in vendor.preferred.items():
        cells = cells_in(table, column)
        if cells is None or cells.nunique() < 2:
            continue
        ranks = cells.map({code: rank for rank, code in enumerate(order)}).fillna(len(order))
        by_asset = table["asset"].cat.codes
        has_repeats = table.duplicated(["date", "asset"]).groupby(by_asset).transform("any")
        worse = (has_repeats & (ranks > ranks.groupby(by_asset).transform("min"))).to_numpy()
        if worse.any():
            kept = listing(sorted(set(cells[has_repeats & ~worse])))
            audit.note(f"Of rows that differ in {column}, those marked {kept} are kept.")
            table = _drop_rows(table, worse, f"rows with another {column}", audit)
    return table


def _drop_rows(table: pd.DataFrame, rows: Bools, cause: str, audit: Audit) -> pd.DataFrame:
    audit.count(cause, rows.sum())
    return table[~rows].reset_index(drop=True) if rows.any() else table
