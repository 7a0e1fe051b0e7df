"""Write files atomically, so that a reader never sees a partial result.

A result of several files is first written to a hidden staging folder. Renaming that folder is the
one step that commits it. The earlier result's files are then removed before any new one moves into
place, so the two are never seen together. If the process dies meanwhile, readers use the committed
folder and the next writer finishes the move. A lock keeps other writers out for these steps only.
"""

import contextlib
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import psutil

from alpha_plugin.audit import digest
from alpha_plugin.errors import InputError, listing
from alpha_plugin.reading.options import PathLike
from alpha_plugin.storage import OPTIONS_HEADER

Writer = Callable[[Path], object]

PRODUCER = "alpha-plugin"
_STAGING = ".alpha-plugin-staging-"
_COMMITTED = ".alpha-plugin-committed"
_LOCK = ".alpha-plugin-lock"
_PATIENCE = 30.0  # seconds to wait for another writer, whose moves should take an instant
# Files arrive in this order and leave in the reverse, so that orders never lack their page.
_ARRIVAL = {".toml": 0, ".html": 1, ".csv": 3, ".json": 4}
# A command sets this. It is called with a result's folder and staging folder, to add its options.
ADD_OPTIONS: ContextVar[Callable[[Path, Path], None]] = ContextVar(
    "add_options", default=lambda folder, staging: None
)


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
        with _staging(folder) as staging:
            manifest: dict[str, Any] = {"producer": PRODUCER}
            yield staging, manifest
            sealed = manifest.pop("files", {})
            manifest["files"] = {name: sealed.get(name) or seal(staging / name) for name in names}
            text = json.dumps(manifest, indent=1, default=_plain)
            (staging / manifest_name).write_text(text, encoding="utf-8")
            _flush(staging / manifest_name)
            ADD_OPTIONS.get()(folder, staging)
            with _locked(folder):
                _finish_commit(folder)
                options = (folder / manifest_name).with_suffix(".toml")
                if is_saved_options(options) and not (staging / options.name).exists():
                    # They would pass for this result's, but the user may want them again.
                    options.replace(folder / f".earlier-{options.name}")
                try:
                    staging.rename(folder / _COMMITTED)
                finally:
                    _finish_commit(folder)


def is_saved_options(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(OPTIONS_HEADER.encode())


def seal(path: Path) -> str:
    """Flush a finished file to disk, and return its digest for the manifest's `files`."""
    _flush(path)
    return digest(path)


def require_writable(folder: Path, manifest_name: str, names: tuple[str, ...]) -> None:
    """Refuse a folder in which writing would replace a file that alpha-plugin did not write."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{str(existing)!r} is a file. The output needs a folder.")

    def others() -> list[str]:
        manifest = read_manifest(folder, manifest_name)
        ours = {manifest_name, *manifest["files"]} if manifest else set()
        wanted = (*names, manifest_name)
        return [name for name in wanted if name not in ours and os.path.lexists(folder / name)]

    taken = others()
    # While another writer moves its files, they and their manifest may not agree.
    if (taken or (folder / _COMMITTED).is_dir()) and os.access(folder, os.W_OK):
        with _explain_os_errors(folder), _locked(folder):
            _finish_commit(folder)
            taken = others()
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
    return _manifest_at(published(folder, name))


def _manifest_at(path: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError):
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
    """Move a committed result into place. After a kill at any step, this can be run again."""
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    pending = sorted(committed.iterdir(), key=lambda path: _ARRIVAL.get(path.suffix, 2))
    for manifest in committed.glob("*.json"):
        earlier = (_manifest_at(folder / manifest.name) or {}).get("files", {})
        kept = (_manifest_at(manifest) or {}).get("files", {})
        # An earlier result's other files, such as tear sheets, would pass for the new one's.
        for path in folder.iterdir():
            if path.name in earlier.keys() - kept and digest(path) == earlier[path.name]:
                path.unlink()
    # The first is replaced in one step, so that the options to repeat a command are always there.
    for path in reversed(pending[1:]):
        (folder / path.name).unlink(missing_ok=True)
    for path in pending:
        path.replace(folder / path.name)
    committed.rmdir()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    deadline = time.monotonic() + _PATIENCE
    with contextlib.ExitStack() as held:
        while not _try_lock(folder / _LOCK, held):
            held.close()
            if time.monotonic() > deadline:
                raise InputError(
                    f"Another run is writing to {str(folder)!r}, so this one saved nothing. Wait "
                    "for it to end, or choose another folder."
                )
            time.sleep(0.05)
        yield


def _try_lock(path: Path, held: contextlib.ExitStack) -> bool:
    """Take a lock that lasts until `held` is closed or the process dies, unless another has it."""
    try:
        if sys.platform == "win32":  # which deletes a temporary file when its process dies
            held.callback(os.close, os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
        else:
            import fcntl

            file = held.enter_context(path.open("ab"))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            except OSError:
                pass  # some network file systems have no locks, and must still be written to
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return False  # its last holder removed this file
            held.callback(path.unlink, missing_ok=True)
    except (FileExistsError, FileNotFoundError, PermissionError):
        return False  # Windows denies access to a file that it is deleting
    return True


@contextlib.contextmanager
def _explain_os_errors(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Could not write {str(target)!r}: {error.strerror or error}. "
            "No earlier result was lost."
        ) from error
