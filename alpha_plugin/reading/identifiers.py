"""Recognise kinds of asset identifier (permno, CUSIP...), normalise labels and match them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.model.arrays import Floats, Ints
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
# These are serial numbers: two kinds can share a value by chance, and leading zeros mean nothing.
SERIAL_KINDS = ("permno", "permco", "gvkey", "cik")
_WHOLE_NUMBER = re.compile(r"(\d+)\.0+")
ZIPLINE_ASSET = re.compile(r"Equity\((\d+)( \[.*\])?\)")
_DATATYPE = re.compile("|".join(vendor.datatype for vendor in VENDORS if vendor.datatype))


def kind_of(column: object) -> str | None:
    """The kind of identifier that a column name implies. None for names such as `asset` or `id`."""
    folded = names.fold(column)
    return next((kind for kind, usual in _COLUMNS_BY_KIND.items() if folded in usual), None)


def column_of(kind: str | None, columns: Iterable[Hashable]) -> Hashable | None:
    return None if kind is None else names.usual(columns, _COLUMNS_BY_KIND[kind])


def label_text(labels: "pd.Index[Any]") -> "pd.Index[str]":
    """Convert labels to text, the form in which they are sorted, matched and saved."""
    if pd.api.types.is_float_dtype(labels.dtype):  # integers turned to floats by a NaN
        return pd.Index([str(label).removesuffix(".0") for label in labels], dtype=object)
    return pd.Index([str(label) for label in labels.tolist()], dtype=object)


def spell(label: object) -> object:
    """Normalise one identifier: strip spaces, and turn the text "70001.0" into "70001"."""
    text = str(label).strip()
    if "." in text and (whole := _WHOLE_NUMBER.fullmatch(text)):
        return label if isinstance(label, float) else whole[1]
    return text if isinstance(label, str) else label


def factorize(column: "pd.Series[Any]") -> "tuple[Ints, pd.Index[Any]]":
    """Like `pd.factorize`, with values in any order. A categorical column's codes are reused."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = column.array.codes.astype(np.int64), column.dtype.categories
        if np.bincount(codes + 1, minlength=len(distinct) + 1)[1:].all():
            return codes, distinct
    codes, distinct = pd.factorize(column)
    return codes, pd.Index(distinct)


def categorize(column: "pd.Series[Any]", kind: str | None = None) -> "pd.Categorical[Any]":
    """Make identifiers categorical, sorted as text so that no result depends on row order."""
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
    """The position in `labels` of each of `others`, or -1 if it has no match."""
    ours, theirs = _text(labels), _text(others)
    positions = _positions(ours, theirs)
    if (positions < 0).any():
        # A spreadsheet or an integer column may have dropped all leading zeros on one side.
        unpadded = not (ours.str.match(r"0\d+$").any() and theirs.str.match(r"0\d+$").any())
        base = partial(_base_label, kind=kind, drop_zeros=unpadded or kind in SERIAL_KINDS)
        for loosen in (base, _symbol):
            loose = [pd.Index(list(map(loosen, side)), dtype=object) for side in (ours, theirs)]
            found = _positions(*loose)
            is_sure = ~loose[1].duplicated(keep=False) & ~np.isin(found, positions)
            positions = np.where((positions < 0) & is_sure, found, positions)
    return positions


def values_of(series: "pd.Series[Any]", labels: "pd.Index[Any]") -> Floats:
    """The series' number for each of `labels`, or NaN if it has no match."""
    return np.asarray(np.append(series, np.nan)[match_labels(series.index, labels)])


def plain(label: object) -> str:
    """A label without its case, its Unicode form, and any spaces or full stops at its ends."""
    return _symbol(unicodedata.normalize("NFKC", str(label))).casefold().strip(" \t.")


def _symbol(label: str) -> str:
    """A ticker, taken out of a Zipline asset's label, with one spelling of its share class."""
    asset = ZIPLINE_ASSET.fullmatch(label)
    return re.sub(
        r"^([A-Z]+)[-/_ ]([A-Z])$", r"\1.\2", asset[2][2:-1] if asset and asset[2] else label
    )


def _text(labels: "pd.Index[Any]") -> "pd.Index[str]":
    return pd.Index([str(spell(label)) for label in label_text(labels)], dtype=object)


def _positions(labels: "pd.Index[str]", others: "pd.Index[str]") -> Ints:
    """The position in `labels` of each of `others`, or -1. A duplicated label matches nothing."""
    single = np.flatnonzero(~labels.duplicated(keep=False))
    return np.asarray(np.append(single, -1)[labels[single].get_indexer(others)], dtype=np.int64)


def _base_label(label: str, kind: str | None, drop_zeros: bool) -> str:
    """Strip what varies by source: Zipline's wrapper, check digits, suffixes, leading zeros."""
    if asset := ZIPLINE_ASSET.fullmatch(label):
        return asset[1]
    if kind == "cusip":
        return label[:8]  # the ninth character is a check digit
    label = _DATATYPE.sub("", label)
    return label.lstrip("0") if drop_zeros and label.isdigit() else label
