"""Add new dates to a saved run, after checking that its settings and data have not changed."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import InputError
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.scale.blocks import first_usable_period
from alpha_plugin.storage.results import METHOD_VERSION, SavedRun

# These change no saved signal, or only choose the dates, which are checked separately.
_MAY_CHANGE = {"panel.end", "panel.rebalance", "evaluation.trials", "evaluation.start"}
_REMEDY = "Run without --update to refit every date."


class PreviousRun:
    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._run = SavedRun(folder)
        self._digests: dict[str, str] = self._run.manifest["date_digests"]
        self._names = [factor["name"] for factor in settings["signals"]["factors"]]
        then = dict(_flatten(self._run.manifest["settings"]))
        now = dict(_flatten(json.loads(json.dumps(settings))))
        # A setting that a later release added has no earlier value to differ from.
        for key in then:
            if key not in _MAY_CHANGE and then[key] != now.get(key):
                raise InputError(
                    f"The settings changed since the saved run: {key} was {then[key]!r}, and is "
                    f"now {now.get(key)!r}. {_REMEDY}"
                )

    def is_outdated(self, dates: pd.DatetimeIndex, audit: Audit) -> bool:
        """Whether the run was made before a correction, so that every date must be refitted."""
        version = self._run.manifest.get("method_version", 1)
        if not isinstance(version, int) or version > METHOD_VERSION:
            raise InputError(
                f"The saved run has method version {version!r}, and this alpha-plugin has "
                f"{METHOD_VERSION}. Upgrade alpha-plugin."
            )
        if version == METHOD_VERSION:
            return False
        # A correction may move a date, but a shorter history must not replace a longer one.
        saved, slack = pd.DatetimeIndex(list(self._digests)), 1.2 * pd.Series(dates).diff().max()
        if not (dates[0] <= saved[0] + slack and dates[-1] >= saved[-1] - slack):
            raise InputError(
                f"The saved run goes from {saved[0]:%Y-%m-%d} to {saved[-1]:%Y-%m-%d}, and the "
                f"data does not cover that. {_REMEDY}"
            )
        audit.warn(
            f"The saved run was made with method version {version}, and results have been "
            f"corrected since (version {METHOD_VERSION}). Every date is refitted, so that old and "
            "new are not mixed."
        )
        return True

    def resume_point(self, dates: pd.DatetimeIndex) -> tuple[int, int | None]:
        """The position of the first new date, and that of the first period that could be fitted."""
        days = list(dates.strftime("%Y-%m-%d"))
        for position, day in enumerate(self._digests):
            if days[position : position + 1] != [day]:
                raise InputError(
                    f"The rebalance dates changed since the saved run, at {day}. {_REMEDY}"
                )
        count = len(self._digests)
        return count, first_usable_period(self._run.left_out(), dates, 0, count)

    def signals(self, panel: PanelData) -> SignalSet:
        """The saved signals on the panel's dates, once its data is seen to be unchanged."""
        for day, digest in zip(panel.dates.strftime("%Y-%m-%d"), panel.digests, strict=True):
            if self._digests.get(day, digest) != digest:
                raise InputError(f"The data for {day} changed since the saved run. {_REMEDY}")
        return self._run.signals(self._names, panel.dates)


def _flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield path, [item["name"] for item in value]
        value = {item["name"]: item for item in value}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{path}.{key}".lstrip("."))
    else:
        yield path, value
