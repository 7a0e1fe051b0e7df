"""Cells and their header become a frame with named columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.formats.layout import Header, clean_label
from alpha_plugin.reading.keys import keys_as_columns
from alpha_plugin.reading.numbers import is_missing
from alpha_plugin.reading.vendors import VENDORS
from alpha_plugin.reading.vendors.traps import announce


@dataclass(frozen=True, eq=False)
class Named:
    frame: pd.DataFrame  # indexed by the place of each row in its file
    place: str = "row"  # the word for such a place
    delimiter: str | None = None
    descriptions: Mapping[str, str] | None = None  # a vendor's names, by label
    asset_name: str = ""  # what a transposed table calls its assets


def with_names(
    cells: pd.DataFrame, header: Header, place: str, delimiter: str | None, audit: Audit
) -> Named:
    asset_name = ""
    if header.is_transposed:
        (cells, header, asset_name), place = _transposed(cells, header), "column"
    if header.vendor:
        announce(header.vendor, audit)
    descriptions = dict(zip(header.levels[0], header.descriptions, strict=False))
    frame = _named_frame(*_without_failures(cells, header, audit), audit)
    return Named(frame, place, delimiter, descriptions, asset_name)


def _transposed(cells: pd.DataFrame, header: Header) -> tuple[pd.DataFrame, Header, str]:
    """Dates by assets, labelled by the first identifier that tells them all apart."""
    titles, first = header.levels[0], header.date
    texts = [[clean_label(cell) for cell in cells.iloc[:, column]] for column in range(first)]
    distinct = [
        column
        for column, labels in enumerate(texts)
        if len(set(labels)) == len(labels) and not any(map(is_missing, labels))
    ]
    chosen = next(
        (one for one in distinct if names.fold(titles[one]) in names.ASSETS), [*distinct, 0][0]
    )
    values = cells.iloc[:, first : len(titles)].to_numpy(object).T
    turned = pd.DataFrame(
        np.column_stack([titles[first:], values]), range(first + 1, len(titles) + 1)
    )
    described = [" ".join(row) for row in zip(*texts, strict=True)]
    return turned, Header([["date", *texts[chosen]]], 1, 0, 0, ["", *described]), titles[chosen]


def _without_failures(
    cells: pd.DataFrame, header: Header, audit: Audit
) -> tuple[pd.DataFrame, Header]:
    """A terminal writes an error in place of a series that it could not deliver."""
    for vendor in (one for one in VENDORS if one.failed and len(cells)):
        rows = [header.levels[0], header.descriptions, cells.iloc[0].tolist()]
        failed = {
            column
            for row in rows
            for column, cell in enumerate(row)
            if re.match(vendor.failed, str(cell))
        }
        # In a long table, such a cell is one missing value among many.
        failed = {
            one
            for one in failed
            if not cells.iloc[1:, one].str.contains(r"^\s*-?[\d.,]+\s*$").any()
        }
        if failed:
            announce(vendor, audit)
            audit.count("columns that the vendor did not deliver", len(failed))
            audit.warn(
                f"Left out {counted(len(failed), 'column')} in which the vendor reports an error."
            )
            kept = [column for column in range(cells.shape[1]) if column not in failed]
            levels = [[level[column] for column in kept] for level in header.levels]
            cells, header = (
                cells.iloc[:, kept],
                replace(header, levels=levels, date=kept.index(header.date), descriptions=()),
            )
    return cells, header


def _named_frame(cells: pd.DataFrame, header: Header, audit: Audit) -> pd.DataFrame:
    if len(header.levels) == 2:
        return _one_row_per_ticker(cells, header)
    labels = list(header.levels[0])
    if header.date == 0 and not names.usual(labels[1:], names.DATES[:1]):
        labels[0] = labels[0] or "date"
    labels[header.date] = labels[header.date] or "date"
    frame = cells.copy(deep=False)
    frame.columns = pd.Index(labels)
    unnamed = [not label or bool(re.fullmatch(r"Unnamed: \d+", label)) for label in labels]
    unnamed[header.date] = False
    audit.count("columns with no name", sum(unnamed))
    named = frame.loc[:, [not flag for flag in unnamed]] if any(unnamed) else frame
    return keys_as_columns(named, keep_index=True)


def _one_row_per_ticker(cells: pd.DataFrame, header: Header) -> pd.DataFrame:
    if len(header.levels[0]) != len(header.levels[1]):
        raise InputError("Its two header rows differ in length.")
    columns = pd.MultiIndex.from_arrays([level[1:] for level in header.levels])
    wide = cells.iloc[:, 1:].set_axis(columns, axis=1).astype(object)
    frame = keys_as_columns(wide.where(wide != ""), keep_index=True)
    return frame.assign(date=cells.iloc[:, 0][frame["date"]].to_numpy()).set_axis(
        frame["date"].to_numpy()
    )
