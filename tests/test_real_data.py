"""Checks on licensed data that is not in the repository.

ALPHA_PLUGIN_DATA names a folder that holds `data/` and `samples/`. Values are compared with a plain
pandas reading of each file, so that none is copied here.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import cli

FOLDER = Path(os.environ.get("ALPHA_PLUGIN_DATA", "no such folder"))
DATA, SAMPLES = FOLDER / "data", FOLDER / "samples"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not DATA.is_dir(), reason="set ALPHA_PLUGIN_DATA to run"),
    pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning"),
]


def test_the_us_panel_gives_signals_up_to_its_last_date_and_one_warning():
    with pytest.warns(ap.DataWarning, match="returns above 300%") as caught:
        panel = ap.panel_from_returns(ap.read_table(DATA / "us_monthly.parquet"), "ret_excess")
    assert len(caught) == 1
    assert len(panel.assets) == 17_926
    signals = ap.compute_signals(panel, ["inside_alpha", "outside_alpha"])
    assert set(signals.skipped["cause"]) == {"waiting for a full window"}
    assert signals["outside_alpha"].index[-1][0] == panel.dates[-1]


def test_the_sp500_files_own_splits_rule_out_real_falls():
    panel = ap.panel_from_prices(ap.read_table(DATA / "sp500_daily.parquet"), derive=["strev"])
    assert "AIG" not in set(panel.flagged["asset"])
    assert {"TMUS", "TRMB", "ZBRA"} <= set(panel.flagged["asset"])


def test_swedens_absurd_returns_are_named():
    panel = ap.panel_from_returns(ap.read_table(DATA / "sweden_monthly.parquet"), derive=["strev"])
    assert len(panel.flagged) == 34


def test_no_sp500_column_is_taken_for_a_leak():
    table = ap.read_table([DATA / "sp500_daily.parquet", DATA / "sp500_fundamentals.parquet"])
    columns = list(table.select_dtypes("number").columns)
    panel = ap.panel_from_prices(table, "adj_close", characteristics=columns)
    assert len(columns) > 45
    assert not [note for note in panel.notes if "too well" in note]


@pytest.mark.parametrize(
    ("name", "asset", "options"),
    [
        ("yfinance_one_ticker.csv", "7203.T", {"skiprows": [1, 2]}),
        ("BERGEPAINT.NS.csv", "BERGEPAINT.NS", {}),
        ("aapl_us_d.csv", "aapl_us_d", {}),
        (
            "HistoricalQuotes.csv",
            "HistoricalQuotes",
            {"converters": dict.fromkeys(range(1, 6), lambda cell: float(cell.strip(" $")))},
        ),
        ("600000.csv", "600000", {"encoding": "gbk"}),
    ],
)
def test_a_file_of_one_asset_equals_a_plain_reading(name, asset, options):
    expected = pd.read_csv(SAMPLES / name, index_col=0, parse_dates=True, **options).select_dtypes(
        "number"
    )
    table = ap.read_table(SAMPLES / name)
    assert set(table["asset"]) == {asset}
    assert table["date"].tolist() == expected.index.tolist()
    np.testing.assert_allclose(table[expected.columns.str.strip()], expected, rtol=1e-13)


def test_the_french_file_equals_its_first_table():
    path = SAMPLES / "F-F_Research_Data_Factors.CSV"
    expected = pd.read_csv(path, skiprows=3, nrows=(2021 - 1926) * 12 + 6, index_col=0)
    panel = ap.panel_from_returns(ap.read_table(path), return_unit="percent")
    assert panel.dates.strftime("%Y%m").astype(int).tolist() == expected.index.tolist()
    np.testing.assert_allclose(
        panel.to_frame()["next_return"].unstack()[expected.columns][:-1], expected[1:] / 100
    )


def test_the_crsp_file_compounds_its_delisting_return():
    returns = ap.panel_from_returns(ap.read_table(SAMPLES / "crsp_style.csv")).to_frame()[
        "next_return"
    ]
    assert returns["2019-03-31", "90001"] == pytest.approx(-0.37)
    assert returns.xs("90002", level="asset")[:2].isna().all()


@pytest.mark.parametrize(
    ("name", "code", "messages"),
    [
        ("yfinance_intraday.csv", 2, ["intraday"]),
        ("BERGEPAINT.NS.csv", 0, ["negative prices", "price jumps"]),
        ("F-F_Research_Data_Factors.CSV", 2, ["--return-unit"]),
    ],
)
def test_the_faulty_files_say_what_is_wrong(name, code, messages):
    result = cli("check", SAMPLES / name)
    assert result.exit_code == code
    assert all(message in result.output for message in messages)
