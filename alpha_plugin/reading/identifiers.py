"""Asset identifiers: their kinds, their one spelling, and how two lists of them match."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.model.arrays import Ints
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.vendors import VENDORS

_COLUMNS_BY_KIND = {
    "permno": ("permno", "lpermno"),
    "permco": ("permco", "lpermco"),
    "gvkey": ("gvkey",),
    "cik": ("cik",),
    "stkcd": ("stkcd",),
    "isin": ("isin",),
    "cusip": ("cusip", "ncusip", "hdrcusip"),
    "sedol": ("sedol",),
    "ticker": ("ticker", "tic", "symbol"),
}
# Serial numbers: two kinds can share a number by chance, and leading zeros mean nothing.
SERIAL_KINDS = ("permno", "permco", "gvkey", "cik")
_WHOLE_NUMBER = re.compile(r"(\d+)\.0+")
ZIPLINE_ASSET = re.compile(r"Equity\((\d+)( \[.*\])?\)")
_DATATYPE = re.compile("|".join(vendor.datatype for vendor in VENDORS if vendor.datatype))


def kind_of(column: object) -> str | None:
    """The kind that a column's name shows. `asset` and `id` show none."""
    folded = names.fold(column)
    return next((kind for kind, usual in _COLUMNS_BY_KIND.items() if folded in usual), None)


def column_of(kind: str | None, columns: Iterable[Hashable]) -> Hashable | None:
    return None if kind is None else names.usual(columns, _COLUMNS_BY_KIND[kind])


def label_text(labels: "pd.Index[Any]") -> "pd.Index[str]":
    """Labels as text, which is how they are ordered, matched and saved."""
    if pd.api.types.is_float_dtype(labels.dtype):  # whole numbers that met a missing value
        return pd.Index([str(label).removesuffix(".0") for label in labels], dtype=object)
    return pd.Index([str(label) for label in labels.tolist()], dtype=object)


def spell(label: object) -> object:
    """One identifier in its one spelling: 70001.0 is 70001."""
    text = str(label).strip()
    if "." in text and (whole := _WHOLE_NUMBER.fullmatch(text)):
        return label if isinstance(label, float) else whole[1]
    return text if isinstance(label, str) else label


def factorize(column: "pd.Series[Any]") -> "tuple[Ints, pd.Index[Any]]":
    """As pandas', in any order. A categorical column has been through it once already."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = column.array.codes.astype(np.int64), column.dtype.categories
        if np.bincount(codes + 1, minlength=len(distinct) + 1)[1:].all():
            return codes, distinct
    codes, distinct = pd.factorize(column)
    return codes, pd.Index(distinct)


def categorize(column: "pd.Series[Any]", kind: str | None = None) -> "pd.Categorical[Any]":
    """Categories in the order of their text, so that no result depends on the order of rows."""
    codes, distinct = factorize(column)
    labels = pd.Index([spell(label) for label in distinct.tolist()])
    text = _text(labels)
    if kind in (*SERIAL_KINDS, "stkcd") and text.str.lstrip("0").has_duplicates:
        longest = {label.lstrip("0"): label for label in sorted(text, key=len)}
        labels = text = pd.Index([longest[label.lstrip("0")] for label in text], dtype=object)
    ordered, first, position = np.unique(np.asarray(text), return_index=True, return_inverse=True)
    if len(ordered) and ordered[0] == "":
        first, position = first[1:], position - 1
    return pd.Categorical.from_codes(np.append(position, -1)[codes], labels[first])


def match_labels(labels: "pd.Index[Any]", others: "pd.Index[Any]", kind: str | None = None) -> Ints:
    """Where each of `others` stands in `labels`, or -1."""
    ours, theirs = _text(labels), _text(others)
    positions = _positions(ours, theirs)
    if (positions < 0).any():
        # A spreadsheet, or a column of integers, has dropped every leading zero on one side.
        unpadded = not (ours.str.match(r"0\d+$").any() and theirs.str.match(r"0\d+$").any())
        loose = [
            pd.Index(
                [_bare(label, kind, unpadded or kind in SERIAL_KINDS) for label in side],
                dtype=object,
            )
            for side in (ours, theirs)
        ]
        found = _positions(*loose)
        is_sure = ~loose[1].duplicated(keep=False) & ~np.isin(found, positions)
        positions = np.where((positions < 0) & is_sure, found, positions)
    return positions


def _text(labels: "pd.Index[Any]") -> "pd.Index[str]":
    return pd.Index([str(spell(label)) for label in label_text(labels)], dtype=object)


def _positions(labels: "pd.Index[str]", others: "pd.Index[str]") -> Ints:
    """A label that is there twice matches nothing."""
    single = np.flatnonzero(~labels.duplicated(keep=False))
    return np.asarray(np.append(single, -1)[labels[single].get_indexer(others)], dtype=np.int64)


def _bare(label: str, kind: str | None, drop_zeros: bool) -> str:
    """Without what one source adds to an identifier and another does not."""
    if asset := ZIPLINE_ASSET.fullmatch(label):
        return asset[1]
    if kind == "cusip":
        return label[:8]  # the ninth character is a check digit
    label = _DATATYPE.sub("", label)
    return label.lstrip("0") if drop_zeros and label.isdigit() else label
