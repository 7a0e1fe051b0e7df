"""Parse numbers from text, with decimal marks, thousands separators, currency and percent signs."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Floats
from alpha_plugin.settings import Decimal

Place = Callable[[int], str]  # describes a row position for a message, such as "line 12"

_FLAGS = {"true": 1.0, "false": 0.0}
MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "none", ".", "-", "--", "\u2014", "\\n")
) | frozenset(("#n/a", "#na", "#n/a n/a", "#div/0!", "#value!", "#num!", "#ref!", "\u2013"))
MISSING |= {"#n/a field not applicable", "#n/a invalid field", "#n/a invalid security"}

BLANKS = ["", "NA", "null"]  # the most common entries of MISSING
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CNY|INR)"
_CELL = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?\s*{_CURRENCY}?\s*(?P<inner_sign>[-+(])?"
    rf"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE](?P<exponent>[-+]?[0-9]{{1,4}}))?"
    rf"\s*(?:(?P<percent>%)|{_CURRENCY})?(?P<close>[-)])?"
)
_TO_ASCII = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
) | {0xFF00 + n: 0x20 + n for n in range(1, 32)}  # full-width digits and signs

SEPARATORS: dict[Decimal, str] = {".": ",", ",": "."}
# The common formats that `read_number` accepts, as patterns that Arrow can test on a whole column.
_COMMON_FORM = {
    mark: re.compile(
        rf"^-?\$?([0-9]+|[1-9][0-9]{{0,2}}([{separator}][0-9]{{3}})+)([{mark}][0-9]+)?"
        r"([eE][-+]?[0-9]{1,2})?$"
    )
    for mark, separator in SEPARATORS.items()
}


def _digits(mark: str, separator: str) -> re.Pattern[str]:
    mark, separator = re.escape(mark), f"[{separator}' ]"
    grouped = (
        rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"
    )
    return re.compile(rf"(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+")


_DIGITS = {mark: _digits(mark, separator) for mark, separator in SEPARATORS.items()}


def is_missing(text: str) -> bool:
    return text.strip().casefold() in MISSING


def read_number(text: str, decimal: Decimal) -> float | None:
    """The value of one cell under a decimal mark, or None if it is not a number."""
    text = text.translate(_TO_ASCII).strip()
    if text.casefold().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    cell = _CELL.fullmatch(text)
    if cell is None or not _DIGITS[decimal].fullmatch(cell["digits"]):
        return None
    bracketed = bool(cell["open"]) or cell["inner_sign"] == "("
    minuses = [cell["sign"], cell["inner_sign"], cell["close"]].count("-") + bracketed
    if bracketed != (cell["close"] == ")") or minuses > 1:
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", cell["digits"]).replace(",", ".")
    # Shifting the exponent, rather than dividing, makes 1.23% exactly the same float as 0.0123.
    exponent = int(cell["exponent"] or 0) - 2 * bool(cell["percent"])
    return float(f"{'-' * minuses}{digits}e{exponent}")


def is_number(text: str) -> bool:
    return any(read_number(text, mark) is not None for mark in _DIGITS)


def decimal_evidence(cells: Iterable[str]) -> set[Decimal]:
    """Each decimal mark that is the only valid reading of at least one cell."""
    marks: set[Decimal] = set()
    for cell in cells:
        if any(_COMMON_FORM[mark].match(cell) for mark in marks):
            continue  # this cell fits a mark that was already found
        fitting = [mark for mark in _DIGITS if read_number(cell, mark) is not None]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def sample_cells(column: "pd.Series[Any]", size: int = 200) -> list[str]:
    """Non-missing cells from all over a column, as text."""
    present = column.dropna() if column.hasnans else column
    cells = map(str, present.iloc[:: max(1, len(present) // size)].tolist())
    return [cell for cell in cells if not is_missing(cell)]


def looks_numeric(column: "pd.Series[Any]") -> bool:
    """Whether a column is meant to hold numbers, even if some cells are damaged."""
    if column.dtype.kind in "bmM":
        return False
    if pd.api.types.is_numeric_dtype(column.dtype):
        return True
    cells = sample_cells(column)
    numbers = sum(map(is_number, cells))
    return numbers > 0 and 2 * numbers >= len(cells)


def as_flags(column: "pd.Series[Any]") -> Floats | None:
    """A column of true and false as 1 and 0, with NaN for blanks. None for any other column."""
    if column.dtype.kind == "b":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    cells = [] if column.dtype.kind in "fiumM" else sample_cells(column, 20)
    if not cells or any(cell.strip().casefold() not in _FLAGS for cell in cells):
        return None
    codes, distinct = pd.factorize(column)
    texts = [str(cell).strip().casefold() for cell in distinct]
    if not all(text in _FLAGS or is_missing(text) for text in texts):
        return None
    return np.array([*(_FLAGS.get(text, np.nan) for text in texts), np.nan])[codes]


def parse_numbers(
    column: "pd.Series[Any]",
    place: Place,
    audit: Audit,
    *,
    decimal: Decimal | None = None,
    default: Decimal | None = ".",
    letter_codes: bool = False,
) -> Floats:
    """Parse a column as floats, NaN where missing. The result may share memory with the column.

    `decimal` is the decimal mark given by the user. Without it the mark is inferred from the cells,
    or is `default` if all are ambiguous, like 1.234. `letter_codes` reads CRSP's B, C... as
    missing.
    """
    if pd.api.types.is_numeric_dtype(column.dtype):
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    # If every cell parses with the expected mark, no cell is evidence for the other mark.
    if (mark := decimal or default) and (usual := parse_usual(column, mark)) is not None:
        return usual
    codes, distinct = pd.factorize(column.astype(object))
    cells = [str(cell).strip() for cell in distinct]
    is_code = np.array([letter_codes and bool(re.fullmatch(r"\.?[A-Za-z]", c)) for c in cells])
    filled = [i for i, cell in enumerate(cells) if not (is_code[i] or is_missing(cell))]

    def refuse(position: int, problem: str) -> InputError:
        where = place(int(np.argmax(codes == position)))
        return InputError(f"{cells[position][:60]!r} in column {column.name!r}, {where}, {problem}")

    if decimal is None:
        decimal = _choose_decimal(cells, filled, default, refuse)
    values = np.full(len(cells) + 1, np.nan)  # factorize gives a missing cell the code -1
    for position in filled:
        value = read_number(cells[position], decimal)
        if value is None:
            raise refuse(position, "is not a number. Correct it, or leave the cell empty.")
        values[position] = value
    if any("%" in cells[position] for position in filled):
        for position in filled:
            if "%" not in cells[position] and values[position] != 0:
                raise refuse(position, "has no percent sign, but others do. Use one unit.")
        audit.percent_columns.append(str(column.name))
    audit.count("letter codes read as missing", np.isin(codes, np.flatnonzero(is_code)).sum())
    return np.asarray(values[codes])


def parse_usual(column: Any, mark: Decimal) -> Floats | None:
    """Fast path for a Series or Arrow column. None unless all cells are missing or common forms."""
    try:
        cells = pa.array(column, from_pandas=True) if isinstance(column, pd.Series) else column
        text = pc.utf8_trim_whitespace(cells)
    except pa.ArrowException:
        return None
    if mark == "." and (plain := _as_floats(_missing_to_null(text, text, BLANKS))) is not None:
        return plain
    text = _missing_to_null(text, pc.ascii_lower(text), MISSING)
    if not pc.all(pc.match_substring_regex(text, _COMMON_FORM[mark].pattern), min_count=0).as_py():
        return None
    for old, new in ("$", ""), (SEPARATORS[mark], ""), (",", "."):
        text = pc.replace_substring(text, old, new)
    return _as_floats(text)


def _missing_to_null(text: Any, spellings: Any, missing: Iterable[str]) -> Any:
    return pc.if_else(pc.is_in(spellings, pa.array(missing, text.type)), None, text)


def _as_floats(text: Any) -> Floats | None:
    try:
        pc.cast(text[:100], pa.float64())  # Arrow is slow to fail on a whole column
        return np.asarray(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _choose_decimal(
    cells: list[str],
    filled: list[int],
    default: Decimal | None,
    refuse: Callable[[int, str], InputError],
) -> Decimal:
    marked = [position for position in filled if re.search("[.,]", cells[position])]
    for position in marked:
        if evidence := decimal_evidence([cells[position]]):
            return evidence.pop()
    undecided = [position for position in marked if read_number(cells[position], ".") is not None]
    if default is None and undecided:
        raise refuse(
            undecided[0],
            "could have a decimal mark or a thousands separator. Say which mark is the decimal "
            "one with --decimal (decimal= in Python).",
        )
    return default or "."
