"""Write files atomically, so that a reader never sees a partial result.

A result of several files is first written to a hidden staging folder. Renaming that folder is the
one step that commits it; its files then move into place, the manifest last. If the process dies
while they move, readers use the committed folder and the next writer finishes the move.
"""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from alpha_plugin.audit import digest
from alpha_plugin.errors import InputError, listing
from alpha_plugin.reading.options import PathLike

Writer = Callable[[Path], object]

PRODUCER = "alpha-plugin"
_STAGING = ".alpha-plugin-staging-"
_COMMITTED = ".alpha-plugin-committed"


def publish(
    folder: PathLike, manifest_name: str, manifest: Mapping[str, Any], files: Mapping[str, Writer]
) -> Path:
    """Write `files` one by one, and commit them together with their manifest."""
    with publishing(Path(folder), manifest_name, tuple(files)) as (staging, content):
        for name, write in files.items():
            write(staging / name)
        content |= manifest
    return Path(folder)


@contextlib.contextmanager
def publishing(
    folder: Path, manifest_name: str, names: tuple[str, ...]
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield a staging folder for `names` and a manifest to fill, and commit both on success."""
    require_writable(folder, manifest_name, names)
    with _explain_os_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _finish_commit(folder)
        earlier = (read_manifest(folder, manifest_name) or {}).get("files", {})
        with _staging(folder) as staging:
            manifest: dict[str, Any] = {"producer": PRODUCER}
            yield staging, manifest
            sealed = manifest.pop("files", {})
            manifest["files"] = {name: sealed.get(name) or seal(staging / name) for name in names}
            text = json.dumps(manifest, indent=1, default=_plain)
            (staging / manifest_name).write_text(text, encoding="utf-8")
            _flush(staging / manifest_name)
            try:
                staging.rename(folder / _COMMITTED)
            finally:
                _finish_commit(folder)
        # An earlier result's other files, such as tear sheets, would pass for the new one's.
        for path in folder.iterdir():
            if path.name in earlier.keys() - names and digest(path) == earlier[path.name]:
                path.unlink()


def seal(path: Path) -> str:
    """Flush a finished file to disk, and return its digest for the manifest's `files`."""
    _flush(path)
    return digest(path)


def require_writable(folder: Path, manifest_name: str, names: tuple[str, ...]) -> None:
    """Refuse a folder in which writing would replace a file that alpha-plugin did not write."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{str(existing)!r} is a file. The output needs a folder.")
    manifest = read_manifest(folder, manifest_name)
    ours = {manifest_name, *manifest["files"]} if manifest else set()
    taken = [
        name
        for name in (*names, manifest_name)
        if name not in ours and os.path.lexists(folder / name)
    ]
    if taken:
        raise InputError(
            f"{str(folder)!r} already holds {listing(taken)}, which alpha-plugin did not write. "
            "Choose another folder, or move them."
        )


def published(folder: Path, name: str) -> Path:
    """The path of the current version of a result's file, even after a writer was killed."""
    pending = folder / _COMMITTED / name
    return pending if pending.exists() else folder / name


def read_manifest(folder: Path, name: str) -> dict[str, Any] | None:
    """The manifest, or None if it is missing, damaged or not written by alpha-plugin."""
    try:
        manifest = json.loads(published(folder, name).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    is_ours = isinstance(manifest, dict) and manifest.get("producer") == PRODUCER
    return manifest if is_ours and isinstance(manifest.get("files"), dict) else None


def write_whole(path: Path, write: Writer) -> None:
    """Write one file, replacing any earlier version only once the new one is complete."""
    with _explain_os_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _staging(path.parent) as staging:
            write(staging / path.name)
            _flush(staging / path.name)
            (staging / path.name).replace(path)


def _plain(value: Any) -> object:
    return value.item() if hasattr(value, "item") else str(value)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    for abandoned in folder.glob(f"{_STAGING}*"):
        owner = abandoned.name.removeprefix(_STAGING).partition("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(abandoned, ignore_errors=True)
    staging = Path(tempfile.mkdtemp(prefix=f"{_STAGING}{os.getpid()}-", dir=folder))
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _finish_commit(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.is_dir():
        for path in sorted(committed.iterdir(), key=lambda path: path.suffix == ".json"):
            path.replace(folder / path.name)
        committed.rmdir()


@contextlib.contextmanager
def _explain_os_errors(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Could not write {str(target)!r}: {error.strerror or error}. "
            "No earlier result was lost."
        ) from error
