"""Read a CSV or Parquet file as a tidy table."""

import hashlib
from os import PathLike
from pathlib import Path

import pandas as pd

from alpha_plugin.data.audit import Audit
from alpha_plugin.data.tidy import tidy
from alpha_plugin.errors import InputError


def read_table(
    path: str | PathLike[str], *, date: str | None = None, asset: str | None = None
) -> pd.DataFrame:
    """One row per (date, asset), with the columns `date` and `asset` first."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    audit = Audit(digests={path.name: hashlib.sha256(path.read_bytes()).hexdigest()})
    if path.suffix == ".parquet":
        frame = pd.read_parquet(path)
    else:
        frame = pd.read_csv(path, dtype=str, keep_default_na=False)
    return audit.attach(tidy(frame, audit, date=date, asset=asset))
