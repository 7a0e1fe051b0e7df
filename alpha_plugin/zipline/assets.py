"""Zipline's assets, found again from the text under which they were saved."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from alpha_plugin.engine.history import SignalHistory
from alpha_plugin.engine.signals import SignalSet
from alpha_plugin.errors import DataWarning, InputError, listing
from alpha_plugin.reading.identifiers import ZIPLINE_ASSET
from alpha_plugin.zipline.tables import load_bundle


def saved_sid(label: object) -> int | None:
    """The 8 of 'Equity(8 [AMD])'."""
    saved = ZIPLINE_ASSET.fullmatch(str(label))
    return int(saved[1]) if saved else None


def with_assets(signals: SignalSet, bundle: str) -> SignalSet:
    """Loaded signals on the bundle's own objects, if they were saved from such objects."""
    finder = load_bundle(bundle).asset_finder
    indexes: list[Any] = [history.rows.index for history in signals.histories.values()]
    sids = {label: saved_sid(label) for index in indexes for label in index.levels[1]}
    if None in sids.values():
        return signals
    assets = dict(zip(sids, finder.retrieve_all(sids.values(), default_none=True), strict=True))
    if absent := [label for label, asset in assets.items() if asset is None]:
        raise InputError(
            f"Bundle {bundle!r} lacks {listing(absent)}. Name the one that the signals came from."
        )
    if renamed := [label for label, asset in assets.items() if str(asset) != label]:
        message = (
            f"Bundle {bundle!r} has other symbols for the sids of {listing(renamed)}. Unless they "
            "were renamed, its sids have changed and the signals join to the wrong assets."
        )
        warnings.warn(message, DataWarning, stacklevel=3)

    def relabel(history: SignalHistory) -> SignalHistory:
        index: Any = history.rows.index
        level = pd.Index([assets[label] for label in index.levels[1]], dtype=object)
        return replace(history, rows=history.rows.set_axis(index.set_levels(level, level=1)))

    histories = {name: relabel(history) for name, history in signals.histories.items()}
    return SignalSet(histories, signals.left_out, signals.settings)
