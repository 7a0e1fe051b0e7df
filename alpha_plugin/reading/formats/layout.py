"""Find the table in a sheet of text cells: its header, its column names and its last row."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise, takewhile
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted, listing
from alpha_plugin.model.arrays import Bools
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.dates import is_date
from alpha_plugin.reading.identifiers import ZIPLINE_ASSET, factorize
from alpha_plugin.reading.numbers import is_missing, is_number
from alpha_plugin.reading.tidy import PIPELINE_DATES, keys_as_columns
from alpha_plugin.reading.vendor_rules import announce
from alpha_plugin.reading.vendors import Vendor, active_vendors, recognise

Rows = Sequence[Sequence[str]]
TITLE_ROWS, UNNAMED_COLUMNS = "title rows", "columns with no name"  # causes of losses
EXTRA_CELLS = "(extra cells)"  # the column of `find_tables` for cells beyond the header
HEAD_ROWS = 500  # the header must be within this many rows of the top
_MAX_DESCRIPTION_ROWS = 3  # rows of translations or units under a header
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|mean|average|count|rows|records)\b", re.IGNORECASE)
_LEVEL_NAMES = {"", "price", "ticker", "tickers", "attributes", "symbols", "symbol", "field"}


@dataclass(frozen=True)
class Header:
    levels: list[list[str]]  # one row of names, or two as yfinance writes
    body: int  # the first row after the header
    date: int  # the position of the date column
    titles: int  # rows of text above the header
    descriptions: Sequence[str] = ()  # a vendor's names for the columns, beside their codes
    vendor: Vendor | None = None  # set if the header's layout identifies a vendor
    is_transposed: bool = False  # rows are assets, and columns from `date` onwards are dates


class StoredNumber(str):
    """A cell that its file stores as a number, so that no decimal mark applies to it."""


def clean_label(cell: str) -> str:
    """Strip spaces and the marks that spreadsheets use to keep a label as text: '001 or ="001"."""
    cell = cell.strip()
    if cell.startswith("=") and (quoted := re.fullmatch(r'="(.*)"', cell)):
        return quoted[1]
    return cell.removeprefix("'")


def find_header(rows: Rows, date: str | None) -> Header | None:
    """Find the header: usually the last row that names a date column above that column's dates."""
    filled = [position for position, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if transposed := _transposed_header(rows, filled):
        return transposed
    candidates: dict[int, int] = {}  # column position -> latest row that names it as a date
    for position in filled:
        row = rows[position]
        dated = [
            column
            for column, header in candidates.items()
            if column < len(row) and is_date(row[column], names.fold(rows[header][column]))
        ]
        if dated:
            header = max(candidates[column] for column in dated)
            return _header_at(
                rows, filled, header, next(c for c in dated if candidates[c] == header)
            )
        if len(row) < 2:
            continue
        folded = [names.fold(cell) for cell in row]
        theirs = [name for vendor in recognise(row) for name in vendor.dates]
        wanted = [*([] if date is None else [names.fold(date)]), *theirs, *names.DATES]
        named = [folded.index(name) for name in wanted if name in folded]
        if named:
            # pandas leaves the name of a date index blank, and DT or DAY may be a ticker.
            unnamed_first = [0] if folded[0] == "" and "date" not in folded and date is None else []
            candidates = dict.fromkeys([*unnamed_first, *named], position)
    for previous, position in pairwise(filled):
        if (
            len(rows[position]) > 1
            and is_date(rows[position][0])
            and not is_date(rows[previous][0])
        ):
            return _vendors_header(rows, filled, previous) or _header_at(rows, filled, previous, 0)
    return None


def _vendors_header(rows: Rows, filled: list[int], last: int) -> Header | None:
    """Find a vendor's multi-row header, whose rows start with words such as Code or Name."""
    above = [row for row in filled if row <= last]
    for vendor in active_vendors():
        block = takewhile(partial(_starts_with, rows, vendor.header_rows), above[::-1])
        by_kind = {
            names.fold(rows[row][0]): [clean_label(cell) for cell in rows[row]] for row in block
        }
        levels = [by_kind[kind] for kind in vendor.header_rows[:2] if kind in by_kind]
        if levels:
            is_sure = len(by_kind) > 1 or any(re.search(vendor.datatype, one) for one in levels[0])
            levels[0][0], shown = ("date", vendor) if is_sure else (levels[0][0], None)
            return Header(levels[:1], last + 1, 0, len(above) - len(by_kind), levels[-1], shown)
    return None


def _starts_with(rows: Rows, kinds: Sequence[str], row: int) -> bool:
    return names.fold(rows[row][0]) in kinds


def _transposed_header(rows: Rows, filled: list[int]) -> Header | None:
    """Find a transposed table's header: a few names and then only dates, above rows of values."""
    wide = [
        position for position in filled if sum(bool(cell.strip()) for cell in rows[position]) > 3
    ]
    if len(wide) < 2:
        return None
    cells = [clean_label(cell) for cell in rows[wide[0]]]
    while not cells[-1]:
        cells.pop()
    first = len(cells) - len(list(takewhile(_is_plainly_date, cells[::-1])))
    below = rows[wide[1]][first:]
    if not 0 < first <= len(cells) - 3 or 2 * sum(map(_is_plainly_date, below)) > len(below):
        return None
    if names.usual(cells[:first], names.DATES) or any(map(_is_plainly_date, rows[wide[1]][:first])):
        return None  # the assets' codes only look like dates
    return Header([cells], wide[0] + 1, first, filled.index(wide[0]), is_transposed=True)


def _is_plainly_date(cell: str) -> bool:
    return is_date(cell) and not re.fullmatch(r"\s*(\d{1,5}|\d{7}|\d{9,})([.,]\d*)?\s*", cell)


def _header_at(rows: Rows, filled: list[int], position: int, date: int) -> Header:
    above = [row for row in filled if row <= position]
    used = [position]
    if not any(cell.strip() for cell in rows[position][1:]) and len(above) > 2:
        used = above[-3:-1]
    elif len(above) > 1 and all(_is_level(rows[row]) for row in above[-2:]):
        used = above[-2:]
    elif securities := _securities_row(rows, above):
        used = [*securities, position]
    levels = [[clean_label(cell) for cell in rows[row]] for row in used]
    if len(levels) == 2:  # an upper name may appear only above the first of its columns
        while (
            len(levels[1]) > 1
            and not levels[1][-1]
            and not "".join(levels[0][len(levels[1]) - 1 :])
        ):
            levels = [levels[0][: len(levels[1]) - 1], levels[1][:-1]]
        levels[0] += [""] * (len(levels[1]) - len(levels[0]))
        levels[0] = list(accumulate(levels[0], lambda last, cell: cell or last, initial=""))[1:]
    return Header(levels, position + 1, date, above.index(used[0]))


def _securities_row(rows: Rows, above: list[int]) -> list[int]:
    """Find the row of security names above a header of field codes, as Bloomberg exports it."""
    fields = rows[above[-1]]
    if not any(vendor.failed for vendor in recognise(fields)):
        return []
    if sum(names.fold(cell) in names.DATES for cell in fields) > 1:
        raise InputError(
            "Each security has its own column of dates, so a row is not one day. Export them with "
            "one shared column of dates, or as a row per security and date."
        )
    return list(takewhile(lambda row: not rows[row][0].strip(), above[-2::-1]))[-1:]


def _is_level(row: Sequence[str]) -> bool:
    return (
        len(row) > 1
        and names.fold(row[0]) in _LEVEL_NAMES
        and all(cell.strip() for cell in row[1:])
    )


def explain_no_header(rows: Rows) -> InputError:
    first = next((row for row in rows if any(cell.strip() for cell in row)), None)
    if first is None:
        return InputError("The file is empty.")
    return InputError(
        f"No header with a column of dates below it was found; the first row is "
        f"{', '.join(first)[:100]!r}. The table needs a header row and rows of data; name an "
        "unusual date column with --date (date= in Python)."
    )


def dated_rows(cells: pd.DataFrame, header: Header) -> Bools:
    codes, distinct = factorize(cells.iloc[:, header.date])
    name = names.fold(header.levels[-1][header.date])
    return np.asarray(
        np.array([is_date(cell, name) for cell in distinct.tolist()], dtype=bool)[codes]
    )


def data_rows(cells: pd.DataFrame, header: Header, audit: Audit) -> Bools:
    """Mark the data rows. A data row with a bad date is kept, so that it raises an error later."""
    audit.count(TITLE_ROWS, header.titles)
    if header.is_transposed:
        has_values = (cells.iloc[:, header.date :] != "").any(axis=1).to_numpy(bool)
        audit.count("footer and comment rows", (~has_values).sum())
        return has_values
    is_dated, date_name = dated_rows(cells, header), names.fold(header.levels[-1][header.date])
    keep, first_dated = is_dated.copy(), np.flatnonzero(is_dated).min(initial=len(cells))
    after_text, last_dated = False, np.flatnonzero(is_dated).max(initial=-1)
    date_names = {date_name, *names.DATES}
    others = np.flatnonzero(~is_dated)
    for position, row in zip(
        others.tolist(), cells.iloc[others].to_numpy(object).tolist(), strict=True
    ):
        row = [cell.strip() for cell in row]
        content = [cell for cell in row if cell.strip("-= ")]
        after_text &= position > 0 and not is_dated[position - 1]
        if not content:
            audit.count("empty rows", 1)
        elif position < first_dated <= _MAX_DESCRIPTION_ROWS and not _has_numbers(content, header):
            audit.count("rows that describe the columns", 1)
        elif (
            after_text
            and len(content) > 1
            and position < last_dated
            and not _has_numbers(content, header)
        ):
            keep[position:] = False
            audit.count("rows of a second table", is_dated[position:].sum())
            audit.warn(
                f"A second table starts at line {cells.index[position]}. Only the first is read."
            )
            break
        elif [names.fold(cell) for cell in row if cell] == [
            names.fold(cell) for cell in header.levels[-1] if cell
        ]:
            audit.count("repeated header rows", 1)
        elif (
            len(content) > 1
            and position < last_dated
            and names.fold(row[header.date]) in date_names
            and not _has_numbers(content, header)
        ):
            raise InputError(
                f"Line {cells.index[position]} starts a table with other columns. Put each table "
                "in a file of its own, and give them all."
            )
        elif _is_broken_data(row, content, header, is_last=position > last_dated):
            keep[position] = True
        else:
            audit.count("footer and comment rows", 1)
            after_text = True
    return keep


def _has_numbers(content: list[str], header: Header) -> bool:
    return any(re.match(r"[-+$.]*\d", cell) and cell not in header.levels[-1] for cell in content)


def _is_broken_data(row: list[Any], content: list[str], header: Header, *, is_last: bool) -> bool:
    if content[0].startswith("#") or len(content) == 1:
        return False
    if not is_last:
        return _has_numbers(content, header)
    is_full = len(content) >= max(len(row) - 1, 2) and not _TOTALS.match(content[0])
    return row[header.date][:1].isdigit() or (
        is_full and _has_numbers([cell for cell in content if not is_date(cell)], header)
    )


@dataclass(frozen=True, eq=False)
class Named:
    frame: pd.DataFrame  # indexed by each row's position in its file
    place: str = "row"  # what messages call that position: row, line or column
    delimiter: str | None = None
    descriptions: Mapping[str, str] | None = None  # a vendor's names, by label
    asset_name: str = ""  # the name of a transposed table's asset column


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
    """Transpose to dates by assets, labelled by an identifier column that is unique if possible."""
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
    """Drop the columns in which the vendor wrote an error instead of the requested series."""
    for vendor in (one for one in active_vendors() if one.failed and len(cells)):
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
            cells = cells.iloc[:, kept]
            header = replace(header, levels=levels, date=kept.index(header.date), descriptions=())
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
    if header.date == 0 and unnamed[1:2] == [True] and _is_saved_index(cells, labels):
        frame.columns, unnamed[1] = pd.Index(["date", "asset", *labels[2:]]), False
        if ZIPLINE_ASSET.fullmatch(str(cells.iloc[0, 1])):
            audit.note(PIPELINE_DATES)
    audit.count(UNNAMED_COLUMNS, sum(unnamed))
    named = frame.loc[:, [not flag for flag in unnamed]] if any(unnamed) else frame
    return keys_as_columns(named, keep_index=True)


def _is_saved_index(cells: pd.DataFrame, labels: list[str]) -> bool:
    """Whether the first two columns are dates and assets that pandas saved without their names."""
    if len(labels) < 3 or names.usual(labels[1:], (*names.ASSETS, *names.DATES[:1])):
        return False
    dates, assets = cells.iloc[:, 0], cells.iloc[:, 1]
    return bool(4 * dates.nunique() < 3 * len(dates) and 1 < assets.nunique() < len(assets))


def _one_row_per_ticker(cells: pd.DataFrame, header: Header) -> pd.DataFrame:
    if len(header.levels[0]) != len(header.levels[1]):
        raise InputError("The two header rows differ in length. Give both a cell for every column.")
    columns = pd.MultiIndex.from_arrays([level[1:] for level in header.levels])
    wide = cells.iloc[:, 1:].set_axis(columns, axis=1).astype(object)
    frame = keys_as_columns(wide.where(wide != ""), keep_index=True)
    return frame.assign(date=cells.iloc[:, 0][frame["date"]].to_numpy()).set_axis(
        frame["date"].to_numpy()
    )


def column_named(header: Sequence[str], usual: Sequence[str]) -> str | None:
    """Like `usual`, but "Qty (Quantity)" and "Symbol/ISIN" also match by their first part."""
    parts = {re.split("[(/]", cell)[0]: cell for cell in reversed(header)}
    found = names.usual(header, usual) or parts.get(str(names.usual(parts, usual)))
    return None if found is None else str(found)


def find_tables(
    rows: Rows, is_header: Callable[[list[str]], bool]
) -> tuple[list[pd.DataFrame], list[tuple[int, str]]]:
    """The undated tables in a sheet, with text cells by line number, and the lines outside them."""
    bodies: list[tuple[list[str], dict[int, list[str]]]] = []
    others, header, follows_gap = [], list[str](), False
    for line, cells in enumerate(rows, 1):
        row = [cell if isinstance(cell, StoredNumber) else clean_label(cell) for cell in cells]
        filled = [cell for cell in row if cell]
        is_words = not any(re.match(r"\W*\d", cell) for cell in filled)
        # A header may name a column "52 Week High". Inside a table, a number marks a row of data.
        if filled and not (header and any(map(is_number, filled))) and is_header(row):
            bodies.append((header := row, {}))
        elif is_words and len(filled) > 2 and (follows_gap or set(filled) & set(header)):
            header = []  # another kind of table starts here
        elif filled and header:
            extra = ",".join(filter(None, row[len(header) :]))
            bodies[-1][1][line] = [*(row + [""] * len(header))[: len(header)], extra]
        if filled and not header:
            others.append((line, ", ".join(filled)))
        follows_gap = not filled
    tables = []
    for header, body in bodies:
        named = [name or f"(column {number})" for number, name in enumerate(header, 1)]
        if repeated := {name for name, count in Counter(named).items() if count > 1}:
            raise InputError(f"More than one column is called {listing(sorted(repeated))}.")
        tables.append(
            pd.DataFrame(list(body.values()), list(body), [*named, EXTRA_CELLS], dtype=object)
        )
    return tables, others
