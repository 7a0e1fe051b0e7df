"""Signals as one Parquet or CSV file."""

from functools import partial
from pathlib import Path

import pandas as pd

from alpha_plugin.engine.signals import SignalSet
from alpha_plugin.errors import require_choice
from alpha_plugin.reading.identifiers import label_text
from alpha_plugin.storage.publishing import write_whole
from alpha_plugin.storage.tables import to_arrow, write_csv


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
