"""Write tables and signals as Parquet and CSV files, keeping asset identifiers as text."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import require_choice
from alpha_plugin.reading.identifiers import label_text
from alpha_plugin.storage.publishing import write_whole

_ROWS_PER_GROUP = 2**18
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n']")


def to_arrow(rows: pd.DataFrame) -> Any:
    """Convert a frame indexed by (date, asset) to an Arrow table, with the assets as text."""
    dates, assets = rows.index.levels  # type: ignore[attr-defined]
    date_codes, asset_codes = rows.index.codes  # type: ignore[attr-defined]
    keys = {
        "date": pa.array(dates.to_numpy("datetime64[ns]")[date_codes]),
        "asset": coded_text(label_text(assets).tolist(), asset_codes),
    }
    return pa.table(keys | {str(name): values.to_numpy() for name, values in rows.items()})


def coded_text(labels: list[str], codes: Any) -> Any:
    """A dictionary-encoded text column. `parquet_writer` stores it as plain text."""
    return pa.DictionaryArray.from_arrays(codes.astype("int32"), pa.array(labels, pa.string()))


@contextmanager
def parquet_writer(path: Path) -> Iterator[Callable[[Any], None]]:
    """Yield a function that appends an Arrow table to the file. The first table sets the schema."""
    with ExitStack() as stack:
        writer = None

        def write(table: Any) -> None:
            nonlocal writer
            if writer is None:
                # Dictionary-encoding floats, which rarely repeat, would take most of the time.
                keys = [
                    field.name for field in table.schema if not pa.types.is_floating(field.type)
                ]
                writer = stack.enter_context(
                    pq.ParquetWriter(
                        path,
                        table.schema,
                        use_dictionary=keys,
                        write_statistics=keys,
                        store_schema=False,
                    )
                )
            if table.num_rows:
                writer.write_table(table, _ROWS_PER_GROUP)

        yield write


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the columns so that a spreadsheet runs none of their text as a formula."""
    safe = table.copy(deep=False)
    texts = [str(name) for name in table.columns]
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            codes, distinct = pd.factorize(table.iloc[:, position])
            texts += map(str, distinct)
            cells = pd.Series([*map(_as_text, distinct), ""], dtype=object)
            safe.isetitem(position, cells.to_numpy()[codes])
    safe.columns = pd.Index([_as_text(name) for name in table.columns])
    # Excel needs the byte-order mark to see UTF-8, and plain ASCII is better off without it.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    safe.to_csv(path, index=False, encoding=encoding, lineterminator="\r\n")


def _as_text(cell: object) -> str:
    return f"'{cell}" if _FORMULA.match(str(cell)) else str(cell)


def export_signals(signals: SignalSet, path: Path, column: str, wide: str | None) -> None:
    frame = signals.to_frame(column) if wide is None else signals.column(wide, column).to_frame()
    export_table(frame, path, wide)


def export_table(frame: pd.DataFrame, path: Path, wide: str | None) -> None:
    """`frame` is by (date, asset), with a column per signal."""
    suffix = path.suffix.casefold()
    require_choice("file type", suffix, (".parquet", ".csv"))
    if wide is None:
        table = to_arrow(frame).to_pandas().astype({"asset": str})
    else:
        require_choice("signal", wide, frame.columns)
        table = frame[wide].unstack("asset")
        table = table.set_axis(label_text(table.columns), axis=1).reset_index()
    write_whole(path, partial(write_csv, table) if suffix == ".csv" else table.to_parquet)
