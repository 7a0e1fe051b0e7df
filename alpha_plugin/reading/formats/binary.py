"""Read the binary formats: Parquet, Excel workbooks, and the files of R and SAS."""

import json
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing, missing_extra, unknown
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.formats.layout import (
    HEAD_ROWS,
    Header,
    StoredNumber,
    data_rows,
    explain_no_header,
    find_header,
)
from alpha_plugin.reading.options import (
    ReadOptions,
    require_memory,
    require_table_size,
    require_text_size,
)
from alpha_plugin.reading.vendors import recognise

R_SUFFIXES, SAS_SUFFIXES = (".rds", ".rda", ".rdata"), (".xpt", ".sas7bdat")


def is_parquet(path: Path) -> bool:
    return path.suffix.casefold() in (".parquet", ".pq")


def partition_of(folder: Path, path: Path) -> dict[str, str]:
    """The key=value folder names in a file's path (Hive partitions). The values stay text."""
    pairs = (part.partition("=") for part in path.relative_to(folder).parts[:-1])
    return {
        unquote(key): "" if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)
        for key, equals, text in pairs
        if equals
    }


def read_parts(folder: Path, paths: Sequence[Path]) -> pd.DataFrame:
    """Concatenate Parquet files that share a schema, adding their partitions as columns."""
    parts, n_rows, partitioned = [], 0, set(partition_of(folder, paths[0]))
    for path in paths:
        with pq.ParquetFile(path) as file:
            require_table_size(file.metadata.num_rows, file.metadata.num_columns)
            parts.append(_with_partition(file.read(), partition_of(folder, path)))
        n_rows += parts[-1].num_rows
    require_table_size(n_rows, parts[0].num_columns)
    table = pa.concat_tables(parts)
    parts.clear()  # so that each column is freed as it is converted
    table = _without_stale_types(table, partitioned)
    return pd.DataFrame(
        table.to_pandas(date_as_object=False, split_blocks=True, self_destruct=True)
    )


def read_dates(
    folder: Path, path: Path, options: ReadOptions, kind: str, column: str | None
) -> "tuple[pd.Series[Any], bool] | None":
    """A file's distinct dates as stored, and whether each has a usable return or price."""
    try:
        with pq.ParquetFile(path) as file:
            partition, stored = partition_of(folder, path), file.schema_arrow.names
            keys = [*stored, *partition]
            usual = [*(name for vendor in recognise(keys) for name in vendor.dates), *names.DATES]
            date = names.match(keys, options.date) if options.date else names.usual(keys, usual)
            usual = list(names.known().returns if kind == "returns" else names.known().prices)
            value = names.match(stored, column) if column else names.usual(stored, usual)
            if date is None or value is None:
                return None
            table = _with_partition(
                file.read([key for key in (date, value) if key in stored], use_threads=False),
                partition,
            )
        dates = pc.unique(table[date])
        is_usable = pc.greater(table[value], 0 if kind == "prices" else -44)
        return dates.to_pandas(), len(dates) == len(pc.unique(table[date].filter(is_usable)))
    except (OSError, pa.ArrowException, InputError):
        return None  # the full read will report the error


def filled_columns(path: Path) -> set[str]:
    """The columns that have some value, as far as the file's statistics tell."""
    metadata, filled = pq.read_metadata(path), set()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            if column.statistics is None or column.statistics.has_min_max:
                filled.add(column.path_in_schema)
    return filled


def _without_stale_types(table: Any, partitioned: set[str]) -> Any:
    """Drop pandas' stored types for the partition columns, whose values are now text."""
    described = table.schema.pandas_metadata
    if not described or not partitioned:
        return table
    described["columns"] = [one for one in described["columns"] if one["name"] not in partitioned]
    described["index_columns"] = [
        one for one in described["index_columns"] if isinstance(one, dict) or one not in partitioned
    ]
    return table.replace_schema_metadata({"pandas": json.dumps(described)})


def _with_partition(table: Any, partition: dict[str, str]) -> Any:
    for key, text in partition.items():
        if key not in table.column_names:
            table = table.append_column(key, pa.repeat(text, table.num_rows))
    return table


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def count_rows(path: Path) -> int:
    """The rows of a Parquet file, from its footer alone. It is 0 for any other file."""
    return int(pq.read_metadata(path).num_rows) if is_parquet(path) else 0


def read_sheets(
    path: Path, chosen: str | None, most_rows: int | None = None
) -> Iterator[tuple[str, list[list[str]]]]:
    """The name and the cells of a workbook's chosen sheet, or else of each visible one."""
    try:
        import openpyxl
    except ImportError as error:
        raise missing_extra("excel", "Excel workbooks") from error
    with zipfile.ZipFile(path) as archive:
        require_text_size(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if chosen is not None and chosen not in workbook.sheetnames:
            raise unknown("sheet", chosen, workbook.sheetnames)
        visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
        for sheet in visible if chosen is None else [workbook[chosen]]:
            sheet.reset_dimensions()  # some programs record the wrong extent
            yield sheet.title, _without_empty_columns(islice(sheet.iter_rows(), most_rows))


def _without_empty_columns(rows: Iterable[Any]) -> list[list[str]]:
    """So that a far cell costs no more than a near one. The first two may be an unnamed index."""
    sparse: list[Any] = [
        row and {len(row): ""} | {one.column: _text(one) for one in row if one.value is not None}
        for row in rows
    ]
    used = sorted({1, 2, *(column for row in sparse for column in row if row[column])})
    return [row and [row.get(one, "") for one in used[: bisect(used, max(row))]] for row in sparse]


def read_workbook(path: Path, options: ReadOptions, audit: Audit) -> tuple[pd.DataFrame, Header]:
    """The named sheet, or else the first visible one that holds a table."""
    rows: list[list[str]] = []
    for title, rows in read_sheets(path, options.sheet):
        if header := find_header(rows[:HEAD_ROWS], options.date):
            if options.sheet is None:
                audit.note(f"Sheet {title!r} is read. Choose another with --sheet.")
            break
    else:
        raise explain_no_header(rows)
    width = len(header.levels[0])
    filled = {line: row for line, row in enumerate(rows, 1) if row and line > header.body}
    require_table_size(len(filled), width)
    audit.count("empty rows", len(rows) - header.body - len(filled))
    beyond = sum(bool(cell) for row in filled.values() for cell in row[width:])
    audit.count("cells to the right of the header", beyond)
    body = [row[:width] + [""] * (width - len(row)) for row in filled.values()]
    cells = pd.DataFrame(body, list(filled), range(width), dtype=object)
    return cells[data_rows(cells, header, audit)], header


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a code shown as 000001
    return StoredNumber(value) if isinstance(value, int | float) else str(value)


def read_r(path: Path) -> pd.DataFrame:
    """Read the single data frame in an .rds or .RData file. No R code is run."""
    try:
        import rdata
    except ImportError as error:
        raise missing_extra("r", "R's .rds and .RData files") from error
    require_memory(40 * path.stat().st_size, "Reading the file", "Save it from R as Parquet.")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _r_dates,
        "IDate": _r_dates,
        "POSIXct": _r_datetimes,
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes, such as tibble, that do not matter
            content = rdata.conversion.convert(rdata.parser.parse_file(path), classes)
    except (NotImplementedError, AssertionError, IndexError, TypeError) as error:
        raise InputError(
            f"The file cannot be read as R data ({error}). Save it from R as Parquet."
        ) from None
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {name: one for name, one in objects.items() if isinstance(one, pd.DataFrame)}
    if len(frames) != 1:
        raise InputError(
            f"The file must hold one data frame, and holds {listing(frames) or 'none'}. Save one "
            "with saveRDS."
        )
    (frame,) = frames.values()
    frame = frame.rename(columns=str)
    return frame.reset_index(drop=True) if frame.index.dtype.kind in "iu" else frame


def read_sas(path: Path) -> pd.DataFrame:
    """Read with pyreadstat: pandas turns an .xpt file's zeros into 5e-79 and dates into numbers."""
    try:
        import pyreadstat
    except ImportError as error:
        raise missing_extra("sas", "SAS's .xpt and .sas7bdat files") from error
    require_memory(8 * path.stat().st_size, "Reading the file", "Keep fewer columns.")
    read = pyreadstat.read_xport if path.suffix.casefold() == ".xpt" else pyreadstat.read_sas7bdat
    try:
        return pd.DataFrame(read(str(path), dates_as_pandas_datetime=True)[0])
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise InputError(f"The file cannot be read as SAS data ({error}).") from None


def _r_dates(values: Any, _: Any) -> Any:
    return pd.to_datetime(np.floor(_floats(values)), unit="D").to_numpy()


def _r_datetimes(values: Any, attributes: Any) -> Any:
    """Convert R's POSIXct to local time in the vector's time zone, or else in UTC."""
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return (
        pd.to_datetime(_floats(values), unit="s", utc=True)
        .tz_convert(zone)
        .tz_localize(None)
        .to_numpy()
    )


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
