"""Give a file's columns their types: labels stay text, and numbers become floats."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.numbers import (
    Decimal,
    Place,
    decimal_evidence,
    is_missing,
    is_number,
    looks_numeric,
    parse_numbers,
    sample_cells,
)
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.vendors.codes import CRSP_CODES, without_codes, without_midpoint_signs

_RETURNS = (*names.RETURNS, *names.DELISTING, "retx", "dlretx")
_MANY_CELLS = 10**6
MARK_COLUMNS = 100  # the columns of numbers that are searched for the decimal mark


def convert_numbers(
    values: pd.DataFrame,
    place: Place,
    options: ReadOptions,
    audit: Audit,
    *,
    wide: bool,
    delimiter: str | None,
) -> pd.DataFrame:
    """`values` are the columns other than the date and asset. In a wide table all are numbers."""
    main = names.fold(options.main_column or "")
    text = [
        name for name, column in values.items() if not pd.api.types.is_numeric_dtype(column.dtype)
    ]
    vital = {name for name in text if wide or names.fold(name) in (*_RETURNS, *names.PRICES, main)}
    known = [*values.columns, *audit.keys.values()]
    labels = names.vendor_labels(known)
    numbers = names.vendor_numbers(known)
    numeric = [
        name
        for name in text
        if name in vital
        or (
            (names.fold(name) in numbers or not _is_label(name, labels))
            and looks_numeric(values[name])
        )
    ]
    default = _usual_decimal([values[name] for name in numeric[:MARK_COLUMNS]], delimiter)
    converted: dict[Hashable, Any] = dict(values.items())
    progress = options.bar("Reading numbers", len(values) * len(numeric) > _MANY_CELLS)
    for name in (numeric[position] for position in progress(range(len(numeric)))):
        codes = wide or names.fold(name) in (*_RETURNS, main)
        try:
            converted[name] = parse_numbers(
                values[name],
                place,
                audit,
                decimal=options.decimal,
                default=default,
                letter_codes=codes,
            )
        except InputError as error:
            if name in vital:
                raise
            # The column may never be used, so it does not stop the file.
            audit.damaged_columns[str(name)] = str(error)
            audit.note(f"Column {name!r} is left as text: {error}")
    for name in set(text) - set(numeric):
        is_blank = not (sample_cells(values[name].iloc[:9]) or sample_cells(values[name]))
        if is_blank and values[name].astype(str).str.strip().eq("").all():
            converted[name] = float("nan")
    if default == "," and options.decimal is None:
        audit.note("Commas are read as decimal marks.")
    return pd.DataFrame(converted, values.index, copy=False)


def decode_vendor_codes(table: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Apply CRSP's and French's conventions to the columns that bear their names."""
    for name in table.columns[2:]:
        if table[name].dtype.kind == "f" and names.fold(name) in (*_RETURNS, *names.CRSP_PRICES):
            decode = without_codes if names.fold(name) in _RETURNS else without_midpoint_signs
            table[name] = decode(table[name].to_numpy(float, na_value=float("nan")), audit)
    return table


def may_hold_codes(name: Hashable, values: Floats) -> Bools:
    """The cells that `decode_vendor_codes` may change or count."""
    if names.fold(name) in _RETURNS:
        return values <= max(CRSP_CODES)
    return values <= 0 if names.fold(name) in names.CRSP_PRICES else np.zeros(len(values), bool)


def stays_text(name: Hashable, cell: str, known: Iterable[Hashable]) -> bool:
    """Whether a column of nothing but such cells is left as it is. `known` are all the names."""
    if is_missing(cell) or not cell[0].isalnum():
        return False
    return _is_label(name, names.vendor_labels(known)) or not is_number(cell)


def _is_label(name: Hashable, theirs: set[str]) -> bool:
    """An identifier, a code or a date, which stays text even if it is written in digits."""
    folded = names.fold(name)
    is_date = folded in {*names.PUBLICATION_DATES} - {*names.DATES_OR_FLAGS} or (
        folded in theirs and folded.endswith(("dt", "date"))
    )
    return is_date or folded in (*names.LABELS, *names.ASSETS, *names.DATES)


def _usual_decimal(columns: "list[pd.Series[Any]]", delimiter: str | None) -> Decimal | None:
    """The mark for cells such as 1.234, which read either way. None: the user must say."""
    cells = [cell for column in columns for cell in sample_cells(column, 4000 // len(columns))]
    evidence = decimal_evidence(cells)
    if len(evidence) == 1:
        return evidence.pop()
    return None if evidence or delimiter == ";" or any("," in cell for cell in cells) else "."
