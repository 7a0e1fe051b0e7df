"""Parquet files, alone or as the parts of a partitioned folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from alpha_plugin.errors import InputError
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.limits import require_table_size
from alpha_plugin.reading.options import ReadOptions
from alpha_plugin.reading.vendors import recognise


def is_parquet(path: Path) -> bool:
    return path.suffix.casefold() in (".parquet", ".pq")


def partition_of(folder: Path, path: Path) -> dict[str, str]:
    """The key=value folders above a file. The values stay text."""
    pairs = (part.partition("=") for part in path.relative_to(folder).parts[:-1])
    return {
        unquote(key): "" if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)
        for key, equals, text in pairs
        if equals
    }


def read_parts(folder: Path, paths: Sequence[Path]) -> pd.DataFrame:
    """Files of one schema, one under another, with their partitions as columns."""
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
            usual = list(names.RETURNS if kind == "returns" else names.PRICES)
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
        return None  # reading it whole gives the proper message


def filled_columns(path: Path) -> set[str]:
    """The columns that have some value, as far as the file's statistics tell."""
    metadata, filled = pq.read_metadata(path), set()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for column in map(group.column, range(group.num_columns)):
            if column.statistics is None or column.statistics.has_min_max:
                filled.add(column.path_in_schema)
    return filled


def _without_stale_types(table: Any, partitioned: set[str]) -> Any:
    """pandas records the type of a partition's column, whose values are now text."""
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
