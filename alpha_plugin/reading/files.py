"""Read one file, of any format, as a tidy table with typed columns."""

import io
import json
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.formats.binary import (
    R_SUFFIXES,
    SAS_SUFFIXES,
    count_rows,
    is_workbook,
    read_parts,
    read_r,
    read_sas,
    read_sheets,
    read_workbook,
)
from alpha_plugin.reading.formats.decoding import naming, read_utf8
from alpha_plugin.reading.formats.delimited import (
    DELIMITERS,
    read_delimited,
    read_typed,
    split_rows,
)
from alpha_plugin.reading.formats.layout import (
    HEAD_ROWS,
    Named,
    StoredNumber,
    clean_label,
    find_tables,
    with_names,
)
from alpha_plugin.reading.identifiers import factorize, kind_of, label_text
from alpha_plugin.reading.numbers import (
    Place,
    as_flags,
    decimal_evidence,
    is_missing,
    is_number,
    looks_numeric,
    parse_numbers,
    sample_cells,
)
from alpha_plugin.reading.options import (
    MAX_UNDATED_ROWS,
    ReadOptions,
    require_memory,
    require_small,
)
from alpha_plugin.reading.tidy import (
    VALUE,
    find_keys,
    holds_one_asset,
    keys_as_columns,
    tidy,
    without_key_names,
)
from alpha_plugin.reading.vendor_rules import (
    CRSP_CODES,
    without_codes,
    without_midpoint_signs,
    without_padding,
)
from alpha_plugin.settings import Decimal


def _return_names() -> tuple[str, ...]:
    return (*names.known().returns, *names.DELISTING, "retx", "dlretx")


_MANY_CELLS = 10**6
MARK_COLUMNS = 100  # the columns of numbers that are searched for the decimal mark

Shape = Literal["long", "wide", "one asset"]
SUFFIX = re.compile(
    r"(\.(csv|tsv|txt|dat|parquet|pq|feather|arrow|dta|rds|rda|rdata|xpt|sas7bdat|xlsx|xlsm|xls|gz|bz2|xz|zst|zip))+$",
    re.IGNORECASE,
)
UNREAD_FORMATS = re.compile(r"\.((?P<pickle>pkl|pickle)(\.\w+)?|h5|hdf5?)$", re.IGNORECASE)
LARGE_TEXT, _HEAD = 2**22, 2**17  # bytes


def convert_numbers(
    values: pd.DataFrame,
    place: Place,
    options: ReadOptions,
    audit: Audit,
    *,
    wide: bool,
    delimiter: str | None,
) -> pd.DataFrame:
    """Parse numeric text in `values`, the columns besides date and asset. If `wide`, parse all."""
    main = names.fold(options.main_column or "")
    text = [
        name for name, column in values.items() if not pd.api.types.is_numeric_dtype(column.dtype)
    ]
    needed = {
        name
        for name in text
        if wide or names.fold(name) in (*_return_names(), *names.known().prices, main)
    }
    known = [*values.columns, *audit.keys.values()]
    labels = names.vendor_labels(known)
    numbers = names.vendor_numbers(known)
    numeric = [
        name
        for name in text
        if name in needed
        or (
            (names.fold(name) in numbers or not _is_label(name, labels))
            and looks_numeric(values[name])
        )
    ]
    default = _usual_decimal([values[name] for name in numeric[:MARK_COLUMNS]], delimiter)
    if options.is_shared and options.decimal:  # the flag may be meant for another file
        cells = [cell for name in numeric[:MARK_COLUMNS] for cell in sample_cells(values[name])]
        options = (
            replace(options, decimal=None) if decimal_evidence(cells) == {default} else options
        )
    converted: dict[Hashable, Any] = dict(values.items())
    progress = options.bar("Reading numbers", len(values) * len(numeric) > _MANY_CELLS)
    for name in (numeric[position] for position in progress(range(len(numeric)))):
        codes = wide or names.fold(name) in (*_return_names(), main)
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
            if name in needed:
                raise
            # The column may never be used, so the error is raised only if it is.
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
    """Decode CRSP's and French's missing-return codes and CRSP's negative prices."""
    for name in table.columns[2:]:
        if table[name].dtype.kind == "f" and names.fold(name) in (
            *_return_names(),
            *names.CRSP_PRICES,
        ):
            decode = (
                without_codes if names.fold(name) in _return_names() else without_midpoint_signs
            )
            table[name] = decode(table[name].to_numpy(float, na_value=float("nan")), audit)
    return table


def may_hold_codes(name: Hashable, values: Floats) -> Bools:
    """The cells that `decode_vendor_codes` may change or count."""
    if names.fold(name) in _return_names():
        return values <= max(CRSP_CODES)
    return values <= 0 if names.fold(name) in names.CRSP_PRICES else np.zeros(len(values), bool)


def stays_text(name: Hashable, cell: str, known: Iterable[Hashable]) -> bool:
    """Whether a column of such cells stays text. `known` are all the table's column names."""
    if is_missing(cell) or not cell[0].isalnum():
        return False
    return _is_label(name, names.vendor_labels(known)) or not is_number(cell)


def _is_label(name: Hashable, vendor_labels: set[str]) -> bool:
    """Whether a column holds identifiers, codes or dates, which stay text even if all digits."""
    folded = names.fold(name)
    is_date = folded in {*names.PUBLICATION_DATES} - {*names.DATES_OR_FLAGS} or (
        folded in vendor_labels and folded.endswith(("dt", "date"))
    )
    return is_date or folded in (*names.LABELS, *names.ASSETS, *names.DATES)


def _usual_decimal(columns: "list[pd.Series[Any]]", delimiter: str | None) -> Decimal | None:
    """The decimal mark for ambiguous cells such as 1.234, or None if the user must choose."""
    cells = [cell for column in columns for cell in sample_cells(column, 4000 // len(columns))]
    evidence = decimal_evidence(cells)
    if len(evidence) == 1:
        return evidence.pop()
    return None if evidence or delimiter == ";" or any("," in cell for cell in cells) else "."


@dataclass(frozen=True, eq=False)
class File:
    table: pd.DataFrame
    shape: Shape
    audit: Audit


def stem(path: Path) -> str:
    """The file name without its format suffixes: BRK.B for BRK.B.csv.gz."""
    return SUFFIX.sub("", path.name)


def read_file(path: Path, options: ReadOptions, partition: Mapping[str, str] | None = None) -> File:
    """Read one file. `partition` holds extra columns from key=value folders in its path."""
    audit = Audit()
    with naming(path):
        named = _load(path, options, audit)
        absent = {key: text for key, text in (partition or {}).items() if key not in named.frame}
        return _make_tidy(
            replace(named, frame=named.frame.assign(**absent)), stem(path), options, audit
        )


def read_partitioned(folder: Path, paths: Sequence[Path], options: ReadOptions) -> File:
    """Read Parquet files that share a schema and have an asset column as one table."""
    with naming(folder):
        frame = _numbered(read_parts(folder, paths))
        if find_keys(frame, options.date, options.asset)[1] is None:
            raise InputError("The files have no asset column.")
        return _make_tidy(Named(frame), folder.name, options, Audit())


def _numbered(stored: pd.DataFrame) -> pd.DataFrame:
    frame = keys_as_columns(stored)
    frame.attrs = {}
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])
    return frame


def _open(path: Path, options: ReadOptions, audit: Audit) -> pd.DataFrame | bytes | None:
    """A typed file's table, or a text file's content, or None for a workbook."""
    with path.open("rb") as file:
        magic = file.read(11)
    suffix = path.suffix.casefold()
    _refuse_unread_format(path, magic)
    if suffix in R_SUFFIXES + SAS_SUFFIXES:
        return read_r(path) if suffix in R_SUFFIXES else read_sas(path)
    if magic.startswith((b"PAR1", b"ARROW1", b"FEA1", b"<stata_dta>")) or suffix == ".dta":
        return _load_typed(path, magic)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("The workbook is .xls or password-protected. Save it as plain .xlsx.")
    if magic.startswith(b"PK\x03\x04") and is_workbook(path):
        return None
    data = read_utf8(path, options.encoding, audit)
    return _read_json(data) if re.match(rb'\s*(\[\s*[{\]]|{\s*")', data) else data


def _refuse_unread_format(path: Path, magic: bytes) -> None:
    named = UNREAD_FORMATS.search(path.name)
    if magic.startswith(b"\x89HDF"):
        raise InputError(
            "This is an HDF5 file, which is not read. Save it as Parquet, with "
            'pandas.read_hdf(path).to_parquet("table.parquet").'
        )
    if re.match(rb"\x80[\x02-\x05]", magic) or (named and named["pickle"]):
        raise InputError(
            "This is a pickle, which is never loaded, because loading one can run any code. If you "
            "trust it, save it as Parquet, with "
            'pandas.read_pickle(path).to_parquet("table.parquet").'
        )


def _read_json(data: bytes) -> pd.DataFrame:
    content = json.loads(data)
    if isinstance(content, dict) and "facts" in content:
        raise InputError(
            "This is the SEC's JSON of one company's facts, which is not read. Make a table of it, "
            "with the columns cik, period_end and filed, and a column for each figure."
        )
    lists = (
        [one for one in content.values() if isinstance(one, list)]
        if isinstance(content, dict)
        else [content]
    )
    if len(lists) != 1 or not all(isinstance(row, dict) for row in lists[0]):
        raise InputError(
            "JSON is read only if it holds one list of records, with a record per row."
        )
    return pd.DataFrame(lists[0])


class Undated(NamedTuple):
    tables: list[pd.DataFrame]  # see `find_tables`
    others: list[tuple[int, str]]
    delimiter: str | None


def read_undated(
    source: Path | pd.DataFrame,
    options: ReadOptions,
    is_header: Callable[[list[str]], bool],
    audit: Audit,
    most_rows: int | None = None,
) -> Undated:
    """Read the small tables, such as holdings, that have a header and need no column of dates.

    With `most_rows`, only that many rows are read from the top.
    """
    if isinstance(source, Path):
        require_small(source.stat().st_size, count_rows(source))
    content = _open(source, options, audit) if isinstance(source, Path) else source
    delimiter, sheets = None, dict[str, list[list[str]]]()
    if isinstance(content, bytes):
        require_small(len(content), content.count(b"\n"))
        lines = io.StringIO(content.decode()).readlines()[:most_rows]
        delimiter, sheets[""], ends = split_rows(
            lines, lambda rows: max(map(len, filter(is_header, rows[:HEAD_ROWS])), default=0)
        )
        if ends and (ends[-1] < len(lines) or (content.count(b'"') % 2 and len(ends) < len(lines))):
            raise InputError("A quote is never closed. Check the file's quotes.")
    elif content is not None:
        require_small(0, len(content))
        is_labelled = content.index.names != [None] or content.index.dtype.kind not in "iu"
        content = (
            content.reset_index(names=[one or "asset" for one in content.index.names])
            if is_labelled
            else content
        )
        sheets[""] = [
            list(map(str, content.columns)),
            *([_as_cell(one) for one in row] for row in content.iloc[:most_rows].to_numpy(object)),
        ]
    elif isinstance(source, Path):
        chosen = None if options.is_shared else options.sheet
        sheets = dict(read_sheets(source, chosen, most_rows or MAX_UNDATED_ROWS + 1))
        require_small(0, max(map(len, sheets.values()), default=0))
    found = {name: find_tables(rows, is_header) for name, rows in sheets.items()}
    fitting = [name for name, (tables, _) in found.items() if tables]
    if len(fitting) > 1 and options.sheet not in fitting:
        raise InputError(
            f"Each of the sheets {listing(fitting)} could be meant. Choose with --sheet."
        )
    return (
        Undated(*found[str(options.sheet) if options.sheet in fitting else fitting[0]], delimiter)
        if fitting
        else Undated([], [], None)
    )


def _as_cell(value: Any) -> str:
    if isinstance(value, np.ndarray):  # whose own text leaves out the middle of a long list
        return ",".join(map(str, value))
    if isinstance(value, Real) and not isinstance(value, bool):
        return "" if np.isnan(float(value)) else StoredNumber(value)
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _load(path: Path, options: ReadOptions, audit: Audit) -> Named:
    data = _open(path, options, audit)
    if data is None:
        return with_names(*read_workbook(path, options, audit), "row", None, audit)
    if isinstance(data, pd.DataFrame):
        return Named(_numbered(data))
    progress = options.bar(f"Reading {path.name}", len(data) > LARGE_TEXT)
    kinds = _types_from_first_rows(data, options) if len(data) > LARGE_TEXT else None
    cells, header, delimiter = (
        kinds and read_typed(data, options.date, kinds, audit, progress)
    ) or read_delimited(data, options.date, audit, progress)
    audit.note(f"Cells are separated by {DELIMITERS[delimiter]}.")
    return with_names(cells, header, "line", delimiter, audit)


def _types_from_first_rows(data: bytes, options: ReadOptions) -> dict[str, Any]:
    """Infer a long table's column types from its first rows, so the rest is parsed only once."""
    head, audit = data[: data.find(b"\n", _HEAD) + 1], Audit()
    try:
        with warnings.catch_warnings(action="ignore"):
            cells, header, delimiter = read_delimited(head, options.date, audit)
            named = with_names(cells, header, "line", delimiter, audit)
            file = _make_tidy(named, "head", replace(options, progress=False), audit)
    except InputError:
        return {}
    if file.shape != "long" or options.decimal == ",":
        return {}
    kinds = dict.fromkeys(audit.keys.values(), pa.dictionary(pa.int32(), pa.string()))
    filled = file.table.dropna(axis="columns", how="all").select_dtypes(float)
    return kinds | dict.fromkeys(filled.columns, pa.float64())


def _load_typed(path: Path, magic: bytes) -> pd.DataFrame:
    from pyarrow import feather

    if magic.startswith(b"PAR1"):
        return read_parts(path.parent, [path])
    require_memory(8 * path.stat().st_size, "Reading the file", "Keep fewer columns.")
    if magic.startswith((b"ARROW1", b"FEA1")):
        return pd.DataFrame(feather.read_table(path).to_pandas(date_as_object=False))
    return pd.read_stata(path)


def _make_tidy(named: Named, name: str, options: ReadOptions, audit: Audit) -> File:
    frame = named.frame

    def place(position: int) -> str:
        return f"{named.place} {frame.index[position]}"

    if frame.empty:
        raise InputError("The file has no rows of data.")
    given = (
        None if options.several and names.match(frame, key) is None else key
        for key in (options.date, options.asset)
    )
    date, asset = find_keys(frame, *given)
    values = frame.drop(columns=[key for key in (date, asset) if key is not None])
    if values.columns.empty:
        raise InputError(f"The file has no value columns, only {listing(frame.columns)}.")
    shape: Shape = "long"
    if asset is None:
        is_named = (
            options.main_column is not None and names.match(values, options.main_column) is not None
        )
        shape = "one asset" if is_named or holds_one_asset(values.columns) else "wide"
    if shape == "wide":
        values = _without_text_columns(values, audit)
    audit.keys = {"date": str(date), "asset": str(asset or "asset")}
    values = convert_numbers(
        values, place, options, audit, wide=shape == "wide", delimiter=named.delimiter
    )
    values = without_key_names(values)
    keys: dict[Any, Any] = {"date": frame[date]}
    if shape == "wide":
        audit.note("The table is wide: each column is an asset.")
        _require_one_unit(values, audit)
    else:
        keys["asset"] = name if asset is None else _as_text(frame[asset])
        source = "the file's name" if asset is None else f"column {asset!r}"
        audit.note(f"Dates are taken from column {date!r}, and assets from {source}.")
        audit.key_columns = [str(key) for key in (date, asset) if key is not None]
    keyed = pd.DataFrame({**keys, **dict(values.items())}, frame.index, copy=False)
    table = tidy(
        keyed,
        audit,
        date="date",
        asset=None if shape == "wide" else "asset",
        date_order=options.date_order,
        place=place,
        evenings=options.evenings,
    )
    if shape == "wide" and named.descriptions:
        table = without_padding(table, named.descriptions, audit)
    if kind_of(named.asset_name):
        audit.keys["asset"] = named.asset_name
    return File(decode_vendor_codes(table, audit), shape, audit)


def _as_text(column: "pd.Series[Any]") -> "pd.Categorical[Any]":
    codes, distinct = factorize(column)
    text = pd.Categorical([clean_label(label) for label in label_text(distinct)])
    return text.take(codes, allow_fill=True)


def _require_one_unit(values: pd.DataFrame, audit: Audit) -> None:
    if audit.percent_columns:
        plain = values.drop(columns=audit.percent_columns).fillna(0).ne(0).any()
        if plain.any():
            raise InputError(
                f"Columns {listing(plain.index[plain])} have no percent signs, but others do. Use "
                "one unit."
            )
        audit.percent_columns = [VALUE]


def _without_text_columns(wide: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Drop a wide table's columns that hold text with no digits, since they are not assets.

    A table that has only true and false becomes 1 and 0.
    """
    flags = {name: as_flags(column) for name, column in wide.items()}
    others = (wide[name] for name, values in flags.items() if values is None)
    if any(one is not None for one in flags.values()) and not any(map(sample_cells, others)):
        filled = {name: np.nan if one is None else one for name, one in flags.items()}
        return pd.DataFrame(filled, wide.index)
    cells = {
        name: sample_cells(column, 10) for name, column in wide.items() if column.dtype.kind == "O"
    }
    words = [
        name for name, sample in cells.items() if sample and not re.search(r"\d", "".join(sample))
    ]
    remarks = [name for name in words if not wide[name].astype(str).str.contains(r"\d").any()]
    if remarks:
        audit.count("columns of text in a wide table", len(remarks))
        audit.warn(
            f"Columns {listing(remarks)} hold text, so they are not taken as assets.",
            topic="text columns",
        )
    return wide.drop(columns=remarks)
