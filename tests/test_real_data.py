"""Checks on licensed data that is not in the repository. ALPHA_PLUGIN_DATA names its folder."""

import os
from pathlib import Path

import pytest

import alpha_plugin as ap

FOLDER = Path(os.environ.get("ALPHA_PLUGIN_DATA", "no such folder"))
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="set ALPHA_PLUGIN_DATA to run")


def test_the_us_panel_gives_signals_up_to_its_last_date():
    panel = ap.panel_from_returns(
        ap.read_table(FOLDER / "data" / "us_monthly.parquet"), "ret_excess"
    )
    assert len(panel.assets) == 17_926
    signals = ap.compute_signals(panel, ["inside_alpha", "outside_alpha"])
    assert set(signals.skipped["cause"]) == {"waiting for a full window"}
    assert signals["outside_alpha"].index[-1][0] == panel.dates[-1]
