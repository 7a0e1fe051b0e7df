"""Write and load saved runs, and build the manifest fields that all saved results share.

docs/commands.md describes a saved run's format. A change to it needs a new version number.
"""

import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit, digest
from alpha_plugin.engine.signal_set import (
    GATE_COLUMNS,
    ROW_COLUMNS,
    SignalHistory,
    SignalSet,
    coefficient_table,
)
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import measures
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.reading.options import PathLike, release_memory
from alpha_plugin.storage.publishing import (
    Writer,
    publish,
    published,
    publishing,
    read_manifest,
    seal,
)
from alpha_plugin.storage.table_files import coded_text, parquet_writer, to_arrow, write_csv

FORMAT_VERSION = 1
# Increase this with every correction that changes a run's results. A run without it is version 1.
METHOD_VERSION = 5

_PACKAGES = (
    "alpha-plugin",
    "alphalens-reloaded",
    "numpy",
    "pandas",
    "pandas-market-calendars",
    "scipy",
)

MANIFEST, PAGE, SUMMARY, DETAILS = "run.json", "report.html", "summary.csv", "details.parquet"
_HELD = "weights.parquet"
_ROW_FILES = ("signals.parquet", _HELD, DETAILS)
FILES = (*_ROW_FILES, SUMMARY, PAGE)
# Format 1 stores coefficients among the gate counts, with these words before each characteristic.
_VALUE, _ERROR, _UNTESTED = "coefficient: ", "std_error: ", "inside weight: "
_DEGREES = "coefficients' degrees of freedom"
_NORMAL = 1e9  # stands for infinite degrees of freedom, which JSON cannot store


def provenance(audit: Audit, settings: dict[str, Any]) -> dict[str, Any]:
    """The fields that begin every manifest: versions, settings, input digests and the audit."""
    versions = {package: metadata.version(package) for package in _PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "method_version": METHOD_VERSION,
        "settings": settings,
        "versions": {"python": platform.python_version(), **versions},
        "inputs": audit.digests,
        "losses": audit.losses,
        "notes": audit.notes,
        "warnings": audit.warnings,
    }


def publish_page(
    folder: PathLike,
    manifest_name: str,
    manifest: dict[str, Any],
    names: Sequence[str],
    page: str,
    tables: Sequence[pd.DataFrame],
) -> Path:
    """Write the page under the first of `names` and the tables as CSV under the rest."""
    writers: list[Writer] = [partial(Path.write_text, data=page, encoding="utf-8")]
    writers += [partial(write_csv, table.reset_index()) for table in tables]
    return (
        publish(folder, manifest_name, manifest, dict(zip(names, writers, strict=True))) / names[0]
    )


def save_run(
    folder: Path,
    evaluation: Evaluation,
    draw_page: Callable[[], str],
    sheets: Mapping[str, str] | None = None,
) -> Path:
    """Write a run whose rows are in memory, with any other `sheets`. Return the page's path."""
    weights = evaluation.results.measure(measures.weights)
    evaluation.decay()  # first, because this part of the report uses a second core itself
    names = (*FILES, *(sheets or ()))
    with publishing(folder, MANIFEST, names) as (staging, manifest), ThreadPoolExecutor(1) as pool:
        for name, sheet in (sheets or {}).items():
            (staging / name).write_text(sheet, encoding="utf-8")

        def write_rows() -> dict[str, str]:
            with row_writer(staging) as write:
                write(evaluation.signals, weights)
            release_memory()
            evaluation.results.measure(measures.digests)
            return {name: seal(staging / name) for name in _ROW_FILES}

        # Arrow and SHA-256 release the GIL, so the report is drawn while the rows are written.
        sealed = pool.submit(write_rows)
        page = draw_page()
        manifest["files"] = sealed.result()
        manifest |= write_summary(staging, evaluation, page)
    return folder / PAGE


def write_summary(folder: Path, evaluation: Evaluation, page: str) -> dict[str, Any]:
    """Write the summary and the report, and return the manifest."""
    write_csv(evaluation.summary.reset_index(), folder / SUMMARY)
    (folder / PAGE).write_text(page, encoding="utf-8")
    digests = evaluation.results.measure(measures.digests)["digest"]
    described = _describe_signals(evaluation.signals, digests)
    return provenance(evaluation.audit, evaluation.settings()) | described


def _describe_signals(signals: SignalSet, digests: "pd.Series[str]") -> dict[str, Any]:
    """The manifest fields needed, with details.parquet, to load or update a run."""

    def by_day(texts: Any) -> dict[str, str]:
        return {f"{date:%Y-%m-%d}": text for date, text in texts.items()}

    def describe(history: SignalHistory) -> dict[str, Any]:
        gates = _with_coefficients(history.gates, history.coefficients)
        gates = gates.astype(object).where(gates.notna(), None)
        dates = [f"{date:%Y-%m-%d}" for date in gates.index]
        return {
            "gates": {"date": dates, **gates.to_dict("list")},
            "skipped": by_day(history.causes),
        }

    return {
        "periods_left_out": by_day(signals.left_out),
        "signals": {name: describe(history) for name, history in signals.histories.items()},
        "date_digests": by_day(digests),
    }


def _with_coefficients(gates: pd.DataFrame, table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None:
        return gates
    names = table.index.unique("characteristic")
    values, errors, degrees = (table[column].unstack()[names] for column in table)
    if errors.isna().all(axis=None):
        return gates.join(values.add_prefix(_UNTESTED))
    stored = gates.join(values.add_prefix(_VALUE)).join(errors.add_prefix(_ERROR))
    return stored.assign(**{_DEGREES: degrees.iloc[:, 0].clip(upper=_NORMAL)})


def _split_coefficients(stored: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Undo `_with_coefficients`."""
    prefix = _VALUE if _DEGREES in stored else _UNTESTED
    names = [one.removeprefix(prefix) for one in stored.columns if one.startswith(prefix)]
    if not names:
        return stored, None
    columns = [[prefix + one, _ERROR + one, _DEGREES] for one in names]
    fitted = stored.dropna(subset=columns[0][0]).replace({_DEGREES: {_NORMAL: np.inf}})
    values = np.stack([fitted.reindex(columns=one).to_numpy() for one in columns], axis=1)
    table = coefficient_table(pd.DatetimeIndex(fitted.index), names, values)
    return stored.drop(columns=np.ravel(columns).tolist(), errors="ignore"), table


@contextmanager
def row_writer(folder: Path) -> Iterator[Callable[[SignalSet, pd.DataFrame], None]]:
    """Yield a function that appends signals and held weights to the three Parquet files."""
    with ExitStack() as stack:
        wide, held, details = (
            stack.enter_context(parquet_writer(folder / name)) for name in _ROW_FILES
        )

        def write(signals: SignalSet, weights: pd.DataFrame) -> None:
            wide(to_arrow(signals.to_frame(copy=False)))
            held(to_arrow(weights))
            for name, history in signals.histories.items():
                factor = coded_text([name], np.zeros(len(history.rows), dtype=np.int32))
                details(to_arrow(history.rows).append_column("factor", factor))

        yield write


class SavedRun:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        manifest = read_manifest(folder, MANIFEST)
        if manifest is None:
            raise InputError(
                f"{str(folder)!r} holds no saved run: its {MANIFEST} is missing or damaged."
            )
        if manifest.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"The run in {str(folder)!r} has format version "
                f"{manifest.get('format_version')!r}, and this alpha-plugin reads version "
                f"{FORMAT_VERSION}. Upgrade alpha-plugin."
            )
        parts = ("settings", "signals", "periods_left_out", "date_digests")
        if not all(isinstance(manifest.get(part), dict) for part in parts):
            raise InputError(f"{str(folder / MANIFEST)!r} is damaged: a part of it is missing.")
        self.manifest = manifest
        self._unchanged(DETAILS)

    def _unchanged(self, name: str) -> Path:
        path = published(self._folder, name)
        if not path.is_file() or digest(path) != self.manifest["files"].get(name):
            raise InputError(f"{str(path)!r} is missing, or has changed since the run was saved.")
        return path

    def held_weights(self) -> pd.DataFrame:
        return pd.read_parquet(self._unchanged(_HELD)).set_index(["date", "asset"])

    def left_out(self) -> dict[pd.Timestamp, str]:
        return _by_date(self.manifest["periods_left_out"])

    def signals(self, names: Sequence[str], dates: pd.DatetimeIndex | None = None) -> SignalSet:
        """Load the named signals, for all dates or from the first of `dates` to the last."""
        span = [] if dates is None else [("date", ">=", dates[0]), ("date", "<=", dates[-1])]
        path = published(self._folder, DETAILS)
        try:
            histories = {
                name: _load_history(
                    pd.read_parquet(path, filters=[("factor", "==", name), *span]),
                    self.manifest["signals"][name],
                )
                for name in names
            }
            signals = SignalSet(histories, self.left_out(), self.manifest["settings"]["signals"])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{str(self._folder / MANIFEST)!r} is damaged: {error!r}.") from error
        return signals if dates is None else signals.between(dates)


def _load_history(rows: pd.DataFrame, described: dict[str, Any]) -> SignalHistory:
    dates = pd.DatetimeIndex(described["gates"]["date"], name="date").as_unit("ns")
    index = pd.MultiIndex.from_arrays([pd.DatetimeIndex(rows["date"]).as_unit("ns"), rows["asset"]])
    stored = pd.DataFrame(
        {
            column: described["gates"][column]
            for column in dict.fromkeys([*GATE_COLUMNS, *described["gates"]])
            if column != "date"
        },
        dates,
        dtype=float,
    )
    gates, table = _split_coefficients(stored)
    causes = _by_date(described["skipped"])
    return SignalHistory(rows[ROW_COLUMNS].set_axis(index), gates, causes, table)


def _by_date(causes: dict[str, str]) -> dict[pd.Timestamp, str]:
    return {pd.Timestamp(date).as_unit("ns"): cause for date, cause in causes.items()}
