"""Read folders and lists of files: stack those with the same columns, as-of join the others."""

import hashlib
import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

import pandas as pd
from pandas.api.types import union_categoricals

from alpha_plugin.audit import Audit, digest
from alpha_plugin.errors import InputError, listing, nearest, unknown
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.files import SUFFIX, File, read_file, read_partitioned, read_undated, stem
from alpha_plugin.reading.formats.binary import is_parquet
from alpha_plugin.reading.formats.decoding import naming
from alpha_plugin.reading.formats.layout import EXTRA_CELLS, HEAD_ROWS
from alpha_plugin.reading.identifiers import SERIAL_KINDS, categorize, kind_of
from alpha_plugin.reading.join import Join, is_link_table, join_spells
from alpha_plugin.reading.membership import Spells, as_spells, could_be_header, could_be_spells
from alpha_plugin.reading.options import Keys, ReadOptions, release_memory, require_memory
from alpha_plugin.reading.ticker_files import FolderReader
from alpha_plugin.reading.tidy import sample_keys
from alpha_plugin.reading.vendors import recognise


def read_paths(
    paths: Sequence[Path], options: ReadOptions, keys: Mapping[Path, Keys] | None = None
) -> pd.DataFrame:
    """Read the paths into one tidy table with categorical assets and its `Audit` attached."""
    # Run 1: read the files into one tidy table.
    keys, several = keys or {}, options.several or len(paths) > 1
    groups: list[list[tuple[Path, File]]] = []  # the files of a group are stacked
    lists, lists_audit = list[Spells](), Audit()
    for path in dict.fromkeys(paths):
        own = keys.get(path, Keys())
        named = replace(own.applied_to(options), several=several)
        if len(paths) > 1 and (found := _read_spells(path, named, lists_audit)):
            lists.append(found)
            continue
        file = _read_path(path, named)
        for role, name in (("date", own.date), ("asset", own.asset)):
            if name is not None and names.fold(name) != names.fold(file.audit.keys[role]):
                raise InputError(
                    f"{path}: {unknown(f'{role} column', name, file.table.columns[2:])}"
                )
        group = next((group for group in groups if _can_stack(group, file)), None)
        if group is None:
            groups.append([(path, file)])
        else:
            group.append((path, file))
    if not groups:
        raise InputError("The files list assets, but none has returns or prices by date.")
    tables = []
    for group in groups:
        file = stack({(str(path),): file for path, file in group})
        if len(groups) > 1 and file.shape == "wide":
            file = _renamed(file, stem(group[0][0]))
        tables.append((file, keys.get(group[0][0], Keys()).published))
    main = options.main_column
    usual = names.known().returns + names.known().prices if main is None else (names.fold(main),)
    # Put the table of returns first, and a link table before the tables that need it.
    tables.sort(
        key=lambda one: (
            names.usual(one[0].table, usual) is None,
            not is_link_table(one[0].table, one[0].audit.keys),
        )
    )
    if main is not None and len(tables) > 1:
        # Never guess which of several files holds the returns.
        names.require([column for file, _ in tables for column in file.table.columns[2:]], main)
    (first, published), *others = tables
    if published is not None:
        raise InputError(
            "A publication column belongs to a joined file, not to the table of returns or prices."
        )
    table = first.audit.attach(first.table)
    for file, published in others:
        other = file.audit.attach(file.table)
        table = Join(table, other, None, None, options.calendar).as_of(
            None, published, options.universe
        )
    for spells in lists:
        table = join_spells(table, spells, options.calendar, lists_audit)
    release_memory()
    return table


def _read_spells(path: Path, options: ReadOptions, audit: Audit) -> Spells | None:
    """A list of members or sectors, or None if the file is anything else."""
    try:
        with naming(path), warnings.catch_warnings(action="ignore"):
            # Reading cell by cell is slow, so the first rows rule out an ordinary table.
            heads = read_undated(path, options, could_be_header, Audit(), 2 * HEAD_ROWS).tables
            if not any(could_be_spells(head.drop(columns=EXTRA_CELLS)) for head in heads):
                return None
            tables = read_undated(path, options, could_be_header, Audit()).tables
    except InputError:
        return None  # reading it as an ordinary table will say what is wrong
    if len(tables) != 1 or tables[0].pop(EXTRA_CELLS).any():
        return None
    with naming(path):
        spells = as_spells(tables[0].astype(str), options.date_order, audit)
    audit.digests |= {path.absolute().name: digest(path)} if spells else {}
    return spells


def _read_path(path: Path, options: ReadOptions) -> File:
    if not (path.is_file() or path.is_dir()):
        siblings = sorted(os.listdir(path.parent)) if path.parent.is_dir() else []
        raise InputError(f"There is no file {str(path)!r}.{nearest(path.name, siblings)}")
    files, is_over = list_files(path) if path.is_dir() else None, Event()
    with ThreadPoolExecutor(1) as pool:  # hashing takes about as long as reading
        hashed = pool.submit(
            lambda: folder_digest(path, files, is_over) if files else digest(path, is_over)
        )
        try:
            file = read_files(path, files, options) if files else read_file(path, options)
            file.audit.digests[path.absolute().name] = hashed.result()
        finally:
            is_over.set()  # after an error, do not wait for the hash
    return file


def list_files(folder: Path) -> list[Path]:
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and SUFFIX.search(path.name)
        and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
        and stem(path).casefold() not in ("readme", "license", "licence")
    ]
    if not files:
        raise InputError(
            f"The folder {str(folder)!r} holds no CSV, Parquet, Feather, Stata, R, SAS or Excel "
            "file."
        )
    return files


def folder_digest(folder: Path, files: Sequence[Path], cancel: Event | None = None) -> str:
    listed = "".join(
        f"{digest(path, cancel)}  {path.relative_to(folder).as_posix()}\n" for path in files
    )
    return hashlib.sha256(listed.encode(errors="surrogateescape")).hexdigest()


def read_files(folder: Path, paths: Sequence[Path], options: ReadOptions) -> File:
    """Stack a folder's files. With one file per ticker, a bad file is skipped with a warning."""
    if all(map(is_parquet, paths)):
        # Much faster. If it fails, reading file by file below identifies the bad file.
        with suppress(InputError):
            return read_partitioned(folder, paths, options)
    reader = FolderReader(folder, paths, options)
    files, errors = reader.read()
    by_ticker = files and all(
        len(sources) > 1 or len(file.table["asset"].cat.categories) == 1
        for sources, file in files.items()
    )
    if errors and not by_ticker:
        raise errors[0]
    stacked = stack(files)
    _warn_if_fields_read_as_assets(list(files.values()), stacked.audit)
    stacked.audit.count("files that could not be read", len(errors))
    for error in errors:
        stacked.audit.warn(f"Left out {error}")
    return stacked


def _warn_if_fields_read_as_assets(files: Sequence[File], audit: Audit) -> None:
    """Warn if wide files repeat the same columns and dates: each is probably one ticker's file."""
    wide = [file.table for file in files if file.shape == "wide"]
    if 2 * sum(map(overlap, wide, wide[1:])) >= len(wide) > 2:
        audit.warn(
            f"The columns {listing(wide[0]['asset'].cat.categories)} are taken as assets, but the "
            "files repeat their dates. If each file is one ticker's, name its column with --prices "
            "or --returns (column= in read_table)."
        )


def stack(files: dict[tuple[str, ...], File]) -> File:
    """Concatenate the tables, matching columns regardless of case. The keys are file names."""
    first, *others = files.values()
    if not others:
        return first
    audit = Audit()
    spelling: dict[str, str] = {}
    for file in files.values():
        audit.absorb(file.audit)
        for column in file.table.columns:
            spelling.setdefault(names.fold(column), column)
    for folded, column in spelling.items():
        lacking = [
            name
            for sources, file in files.items()
            if folded not in map(names.fold, file.table.columns)
            for name in sources
        ]
        if lacking:
            audit.warn(
                f"Column {column!r} is missing from {listing(lacking)}.", topic=f"{column} missing"
            )
    cells = len(spelling) * sum(len(file.table) for file in files.values())
    require_memory(8 * cells, "Putting the files together", "Keep fewer columns, or use --stream.")
    tables = [
        file.table.rename(columns=lambda column: spelling[names.fold(column)])
        for file in files.values()
    ]
    table = pd.concat([one.drop(columns="asset") for one in tables], ignore_index=True)
    assets = pd.Series(union_categoricals([one["asset"] for one in tables], sort_categories=True))
    table.insert(1, "asset", pd.Series(categorize(assets, _common_identifier_kind(files))))
    audit.key_sample = sample_keys(table)
    return File(table, "wide" if first.shape == "wide" else "long", audit)


def _common_identifier_kind(files: dict[tuple[str, ...], File]) -> str | None:
    kinds = {kind_of(file.audit.keys["asset"]): sources[-1] for sources, file in files.items()}
    kinds.pop(None, None)
    if len(kinds) > 1 and kinds.keys() & SERIAL_KINDS:
        shown = " and ".join(f"{name!r} by {kind}" for kind, name in kinds.items())
        raise InputError(
            f"The files are keyed by different identifiers, which never match: {shown}."
        )
    return next(iter(kinds), None)


def _can_stack(group: list[tuple[Path, File]], file: File) -> bool:
    first = group[0][1]
    if first.shape == file.shape == "one asset":
        is_new = not any(
            file.table["asset"].iloc[0] == other.table["asset"].iloc[0] for _, other in group
        )
        if is_new:
            return True
    if set(map(names.fold, first.table.columns)) != set(map(names.fold, file.table.columns)):
        return False
    if file.shape != "wide":
        return True
    if recognise(file.table["asset"].cat.categories) or recognise(
        first.table["asset"].cat.categories
    ):
        return first.table["asset"].cat.categories.equals(file.table["asset"].cat.categories)
    # Wide files hold the same variable unless they cover the same assets over the same dates.
    return not any(overlap(file.table, other.table) for _, other in group)


def overlap(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two tidy tables share an asset, and half of the shorter one's span."""
    starts, ends = zip(
        *((one["date"].min(), one["date"].max()) for one in (first, second)), strict=True
    )
    shorter = min(end - start for start, end in zip(starts, ends, strict=True))
    share_assets = first["asset"].cat.categories.isin(second["asset"].cat.categories).any()
    return bool(share_assets and min(ends) - max(starts) >= shorter / 2)


def _renamed(file: File, name: str) -> File:
    """Rename the single value column of a wide file."""
    if file.audit.percent_columns:
        file.audit.percent_columns = [name]
    return replace(file, table=file.table.set_axis(["date", "asset", name], axis=1))
