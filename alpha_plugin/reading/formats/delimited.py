"""Split delimited text, such as CSV, into a table of cells indexed by line number."""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.model.arrays import Ints
from alpha_plugin.progress import Progress
from alpha_plugin.reading.formats.layout import (
    HEAD_ROWS,
    TITLE_ROWS,
    Header,
    data_rows,
    dated_rows,
    explain_no_header,
    find_header,
)
from alpha_plugin.reading.numbers import BLANKS
from alpha_plugin.reading.options import require_memory, require_table_size
from alpha_plugin.settings import Decimal

# Earlier delimiters win ties. Commas come late because they also occur inside numbers.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_PIECE = 2**25  # bytes parsed per step of the progress bar


class Dialect(NamedTuple):
    delimiter: str
    header: Header
    body_line: int  # the number of lines before the data
    body_start: int  # the byte offset of the data


def read_delimited(
    data: bytes, date: str | None, audit: Audit, progress: Progress = iter
) -> tuple[pd.DataFrame, Header, str]:
    """The data rows as text, their header, and the delimiter. `data` is UTF-8."""
    delimiter, header, body_line, start = find_dialect(data, date)
    width = len(header.levels[0])
    cells = _read_regular(data, start, delimiter, [pa.large_string()] * width, progress)
    if cells is not None:
        cells.index += body_line + 1
        keep = data_rows(cells, header, audit)
        return cells if keep.all() else cells[keep], header, delimiter
    cells, widths = _read_ragged(data[start:].decode(), delimiter, width, body_line)
    keep = data_rows(cells, header, audit)
    named = (
        max(position for position, name in enumerate(header.levels[0]) if name or position == 0) + 1
    )
    wrong = keep & ((widths > width) | (widths < named))
    if wrong.any():
        first = int(wrong.argmax())
        raise InputError(
            f"Line {cells.index[first]} has {widths[first]} cells, and the header has {named}. "
            "Give every row all its cells, and put quotes round a cell that holds "
            f"{DELIMITERS[delimiter]}."
        )
    if cells.shape[1] < width:
        header = replace(header, levels=[level[: cells.shape[1]] for level in header.levels])
    return cells[keep], header, delimiter


def read_typed(
    data: bytes, date: str | None, kinds: Mapping[str, Any], audit: Audit, progress: Progress
) -> tuple[pd.DataFrame, Header, str] | None:
    """Like `read_delimited`, with the Arrow types `kinds`. None unless every line fits them."""
    delimiter, header, body_line, start = find_dialect(data, date)
    if delimiter == ";" or len(header.levels) > 1 or header.is_transposed:
        return None  # with semicolons, the dot in 1.234 may be a thousands separator
    types = [kinds.get(title, pa.large_string()) for title in header.levels[0]]
    cells = _read_regular(data, start, delimiter, types, progress)
    if cells is None or not dated_rows(cells, header).all():
        return None
    audit.count(TITLE_ROWS, header.titles)
    cells.index += body_line + 1
    return cells, header, delimiter


def find_dialect(data: bytes, date: str | None) -> Dialect:
    declared = re.match(rb'"?sep=.?"?(?=\n)', data)
    start = declared.end() if declared else 0
    stream = io.BytesIO(data)
    stream.seek(start)
    lines = list(islice(stream, HEAD_ROWS))
    delimiter, header, body_line = _sniff([line.decode() for line in lines], date)
    return Dialect(delimiter, header, body_line, start + sum(map(len, lines[:body_line])))


def _sniff(lines: list[str], date: str | None) -> tuple[str, Header, int]:
    def width(rows: list[list[str]]) -> int:
        header = find_header(rows, date)
        return len(header.levels[0]) if header else 0

    delimiter, rows, ends = split_rows(lines, width)
    if (header := find_header(rows, date)) is None:
        raise explain_no_header([[line.strip()] for line in lines])
    return delimiter, header, ends[header.body - 1]


def split_rows(
    lines: list[str], header_width: Callable[[list[list[str]]], int]
) -> tuple[str, list[list[str]], list[int]]:
    """The delimiter that gives the widest header, the rows, and the line on which each ends."""
    best: tuple[int, str, list[list[str]], list[int]] = (0, ",", [], [])
    for delimiter in DELIMITERS:
        if delimiter == " " and best[0]:
            break
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        rows, ends = [], []
        with suppress(csv.Error):  # if this is the right delimiter, the full read reports the error
            for row in reader:
                rows.append(row)
                ends.append(reader.line_num)
        if (width := header_width(rows)) > best[0]:
            best = width, delimiter, rows, ends
    return best[1:]


def split_lines(body: memoryview, delimiter: str, types: Sequence[Any], mark: Decimal = ".") -> Any:
    """An Arrow table of these types, or None unless every line is one whole row of them."""
    columns = [str(position) for position in range(len(types))]
    try:
        return pa.csv.read_csv(
            pa.BufferReader(body),
            pa.csv.ReadOptions(
                use_threads=len(body) > 2**22, block_size=2**22, column_names=columns
            ),
            pa.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pa.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict(zip(columns, types, strict=True)),
                decimal_point=mark,
                null_values=BLANKS,
            ),
        )
    except pa.ArrowInvalid:
        return None


def count_lines(text: memoryview) -> int:
    codes = np.frombuffer(text, dtype=np.uint8)[:-1]
    parts = (codes[start : start + 2**18] for start in range(0, len(codes), 2**18))  # cache-sized
    return sum(int(np.count_nonzero(part == ord("\n"))) for part in parts) + bool(len(text))


def _read_regular(
    data: bytes, start: int, delimiter: str, types: Sequence[Any], progress: Progress
) -> pd.DataFrame | None:
    """Fast path with Arrow. None unless every line is one complete row."""
    edges = [start]
    while edges[-1] < len(data):
        edges.append(data.find(b"\n", edges[-1] + _PIECE) + 1 or len(data))
    pieces = [memoryview(data)[first:last] for first, last in pairwise(edges)]
    counts = list(map(count_lines, pieces))
    require_table_size(sum(counts), len(types))
    if not pieces or not is_splittable(data, start, delimiter):
        return None
    tables = []
    for position in progress(range(len(pieces))):
        tables.append(split_lines(pieces[position], delimiter, types))
        if tables[-1] is None or tables[-1].num_rows != counts[position]:
            return None
    as_text = {pa.large_string(): pd.StringDtype("pyarrow")}
    return pd.DataFrame(
        pa.concat_tables(tables).to_pandas(types_mapper=as_text.get, split_blocks=True)
    )


def is_splittable(data: bytes, start: int, delimiter: str) -> bool:
    """Whether Arrow can split the text. It does not skip the spaces before a cell."""
    return delimiter != " " and (data.find(b'"', start) < 0 or data.find(b' "', start) < 0)


def _read_ragged(
    body: str, delimiter: str, width: int, lines_before: int
) -> tuple[pd.DataFrame, Ints]:
    require_memory(
        25 * len(body), "Reading rows of uneven length", "Remove the rows that are not data."
    )
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    rows, starts, widths, start = [], [], [], lines_before + 1
    try:
        for row in reader:
            if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in row):
                raise csv.Error("a quote is never closed")
            widths.append(
                len(row) if any(cell.strip() for cell in row[width:]) else min(len(row), width)
            )
            rows.append(row[:width])
            starts.append(start)
            start = lines_before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be read: {error}. Check its quotes.") from None
    # A header may reach far past every row. Two spare cells still show that the rows are short.
    width = min(width, max(widths, default=width) + 2)
    rows = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(rows, starts, range(width), dtype=object), np.array(widths, dtype=int)
