"""The format of a saved run. docs/output.md describes it; a change needs a new version number."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from alpha_plugin.data.audit import Audit
from alpha_plugin.data.formats import to_arrow, write_parquet
from alpha_plugin.data.output import PathLike, digest, published, read_manifest
from alpha_plugin.errors import InputError
from alpha_plugin.estimation.signals import Signals
from alpha_plugin.estimation.track import GATE_COLUMNS, ROW_COLUMNS, Track

FORMAT_VERSION = 1
MANIFEST = "run.json"
DETAILS = "details.parquet"
_PACKAGES = (
    "alpha-plugin",
    "alphalens-reloaded",
    "numpy",
    "pandas",
    "pandas-market-calendars",
    "scipy",
)


def provenance(audit: Audit, settings: dict[str, Any]) -> dict[str, Any]:
    """The start of every manifest."""
    versions = {package: metadata.version(package) for package in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "settings": settings,
        "versions": {"python": platform.python_version(), **versions},
        "inputs": audit.digests,
        "losses": audit.losses,
        "notes": audit.notes,
        "warnings": audit.warnings,
    }


def describe_signals(signals: Signals) -> dict[str, Any]:
    """The part of the manifest that `load_signals` needs beside the details."""

    def by_day(causes: dict[pd.Timestamp, str]) -> dict[str, str]:
        return {f"{date:%Y-%m-%d}": cause for date, cause in causes.items()}

    def describe(track: Track) -> dict[str, Any]:
        gates = track.gates.astype(object).where(track.gates.notna(), None)
        dates = [f"{date:%Y-%m-%d}" for date in gates.index]
        return {"gates": {"date": dates, **gates.to_dict("list")}, "skipped": by_day(track.causes)}

    return {
        "periods_left_out": by_day(signals._left_out),
        "signals": {name: describe(track) for name, track in signals._tracks.items()},
    }


def write_details(signals: Signals, path: Path) -> None:
    """Every factor's rows, one factor after another."""
    parts = (
        to_arrow(track.rows).append_column("factor", pa.repeat(name, len(track.rows)))
        for name, track in signals._tracks.items()
    )
    write_parquet(parts, path)


def open_run(folder: Path) -> dict[str, Any]:
    manifest = read_manifest(folder, MANIFEST)
    if manifest is None:
        raise InputError(
            f"{str(folder)!r} holds no saved run: its {MANIFEST} is missing or damaged."
        )
    if manifest.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"The run in {str(folder)!r} has format version {manifest.get('format_version')!r}, "
            f"and this alpha-plugin reads version {FORMAT_VERSION}. Upgrade alpha-plugin."
        )
    return manifest


def load_signals(folder: PathLike) -> Signals:
    """The signals saved by `Report.save` or `alpha-plugin run`. Assets come back as text."""
    folder = Path(folder)
    manifest = open_run(folder)
    path = published(folder, DETAILS)
    if not path.is_file() or digest(path) != manifest["files"].get(DETAILS):
        raise InputError(f"{str(path)!r} is missing, or has changed since the run was saved.")
    details = pd.read_parquet(path)
    try:
        tracks = {
            name: _load_track(details[details["factor"] == name], described)
            for name, described in manifest["signals"].items()
        }
        return Signals(
            tracks, _by_date(manifest["periods_left_out"]), manifest["settings"]["signals"]
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{str(folder / MANIFEST)!r} is damaged: {error!r}.") from error


def _load_track(rows: pd.DataFrame, described: dict[str, Any]) -> Track:
    dates = pd.DatetimeIndex(described["gates"]["date"], name="date").as_unit("ns")
    index = pd.MultiIndex.from_arrays([pd.DatetimeIndex(rows["date"]).as_unit("ns"), rows["asset"]])
    gates = pd.DataFrame(
        {column: described["gates"][column] for column in GATE_COLUMNS}, dates, dtype=float
    )
    return Track(rows[ROW_COLUMNS].set_axis(index), gates, _by_date(described["skipped"]))


def _by_date(causes: dict[str, str]) -> dict[pd.Timestamp, str]:
    return {pd.Timestamp(date).as_unit("ns"): cause for date, cause in causes.items()}
