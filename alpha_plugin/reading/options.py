"""The options that tell the reader how to interpret a file, and its limits on size and memory."""

import codecs
import contextlib
import ctypes
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil
import pyarrow as pa

from alpha_plugin.errors import InputError, require_choice
from alpha_plugin.progress import Progress, progress_bar
from alpha_plugin.settings import FileOptions

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadOptions(FileOptions):
    main_column: str | None = None  # the return or price column, if the user named one
    several: bool = False  # with several files, `date` and `asset` may apply to only some
    is_shared: bool = False  # the options also serve other files, so they may not apply to this one
    progress: bool | None = False  # None shows the progress bar only on a terminal
    universe: str | None = None  # the column that marks members, if a command names one
    evenings: bool | None = None  # see `parse_dates`; set if one file is too short to tell

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            codecs.encode("", self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252 or gbk.") from None

    def bar(self, description: str, is_long: bool) -> Progress:
        return progress_bar(description, self.progress if is_long else False)


@dataclass(frozen=True)
class Keys:
    """What `--keys` says of one file: the names of its columns, and its own reading options."""

    date: str | None = None
    asset: str | None = None
    published: str | None = None
    shares: str | None = None
    side: str | None = None
    price: str | None = None
    decimal: str | None = None  # "comma" or "point"
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        marks = {None: None, "comma": ",", "point": "."}
        require_choice("decimal mark", self.decimal, marks)
        own: dict[str, Any] = {
            name: getattr(self, name)
            for name in ("date", "asset", "date_order", "encoding", "sheet")
        }
        own = {
            name: value for name, value in (own | {"decimal": marks[self.decimal]}).items() if value
        }
        return replace(
            options, **own, is_shared=options.is_shared and not (self.decimal or self.sheet)
        )


MAX_UNDATED_BYTES, MAX_UNDATED_ROWS = 20 * 2**20, 100_000  # of holdings, quotes and lists
MAX_TEXT_BYTES = 16 * 2**30  # of one text file or workbook, once decompressed
MAX_COLUMNS = 200_000
MAX_CELLS = 20_000_000_000
MAX_CHARACTERISTICS = 1_000


def available_memory() -> int:
    """Bytes that this process can still allocate, under any container or address-space limit."""
    free = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info()
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(path).read_text()) - used.rss)
    with contextlib.suppress(ImportError):
        import resource

        for kind, size in (
            (resource.RLIMIT_AS, used.vms),
            (resource.RLIMIT_DATA, getattr(used, "data", 0)),
        ):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                free.append(limit - size)
    return max(min(free), 0)


def release_memory() -> None:
    """Return freed memory to the system. Allocators would keep it in unusable fragments."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


def require_memory(needed: float, task: str, remedy: str) -> None:
    if needed > 2**24 and needed > (free := available_memory()):
        raise InputError(
            f"{task} needs at least {needed / 2**30:,.1f} GB of memory, and {free / 2**30:,.1f} GB "
            f"is free. {remedy}"
        )


def require_table_size(n_rows: int, n_columns: int) -> None:
    remedy = "Keep fewer columns, or store it as Parquet by date and use --stream."
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"A table of {n_rows:,} rows and {n_columns:,} columns is past the limit of "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. {remedy}"
        )
    require_memory(
        16 * n_rows * n_columns, f"A table of {n_rows:,} rows and {n_columns:,} columns", remedy
    )


def require_text_size(n_bytes: int) -> None:
    remedy = "Store it as Parquet, or split it into a folder of files."
    if n_bytes > MAX_TEXT_BYTES:
        raise InputError(f"The text is over the limit of {MAX_TEXT_BYTES // 2**30} GB. {remedy}")
    require_memory(6 * n_bytes, "Reading the file", remedy)


def require_small(n_bytes: int, n_rows: int) -> None:
    if n_bytes > MAX_UNDATED_BYTES or n_rows > MAX_UNDATED_ROWS:
        raise InputError(
            f"Holdings and quotes are limited to {MAX_UNDATED_ROWS:,} rows and "
            f"{MAX_UNDATED_BYTES // 2**20} MB. Keep only today's rows."
        )
