"""`start` judges the later dates alone, from cash, and fits on all the earlier ones."""

import re

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import alpha_plugin as ap
from tests.helpers import COLUMNS, cli, random_prices, random_table, raw_panel

TABLE = random_table(2, n_dates=60, ragged=False)


@pytest.fixture(scope="module")
def panel():
    return raw_panel(TABLE)


@pytest.fixture(scope="module")
def signals(panel):
    return ap.compute_signals(panel, "inside_alpha", window=24)


def test_the_hold_out_has_the_same_returns_and_buys_its_first_portfolio(panel, signals):
    whole, later = (ap.evaluate(signals, panel, cost_bps=10, start=one) for one in (None, "2004"))
    assert later.dates[0] == pd.Timestamp("2004-01-31")
    assert later.summary["periods"].item() == 23
    assert_frame_equal(later.returns, whole.returns["2004-02":])
    cost = (later.returns - later.net_returns).iloc[0].item()
    assert cost == pytest.approx(0.001, rel=0.05)


def test_the_risk_model_keeps_the_earlier_history(panel):
    mine, rule = TABLE[["date", "asset", "c1"]], ap.Portfolio(volatility=0.05, risk_window=24)
    later = ap.evaluate(mine, panel, portfolio=rule, start="2004")
    assert later.returns["c1"].abs().min() > 0
    cut = ap.evaluate(mine[mine["date"] > "2004"], panel, portfolio=rule)
    assert_frame_equal(later.returns, cut.returns)


def test_a_start_after_the_data_is_refused(panel, signals):
    with pytest.raises(ap.InputError, match="2030"):
        ap.evaluate(signals, panel, start="2030")


@pytest.mark.slow
def test_the_flag_fits_on_earlier_dates_and_start_says_that_it_drops_them(tmp_path):
    TABLE.to_parquet(tmp_path / "panel.parquet")
    flags = f"--returns ret --characteristics {','.join(COLUMNS)} --factors fama_macbeth"
    run = "run", tmp_path / "panel.parquet", *flags.split(), "--window", 24, "--out"
    cli(*run, tmp_path / "held", "--evaluate-from", 2003)
    assert pd.read_csv(tmp_path / "held" / "summary.csv")["periods"].item() == 35
    cli(*run, tmp_path / "cut", "--start", 2003)
    assert pd.read_csv(tmp_path / "cut" / "summary.csv")["periods"].item() == 11
    assert "--evaluate-from" in (tmp_path / "cut" / "report.html").read_text()


@pytest.mark.ci
def test_the_daily_tear_sheet_covers_the_hold_out_alone(tmp_path):
    prices = random_prices(0)
    panel = ap.panel_from_prices(prices, derive=["strev", "vol"])
    mine = {"mine": prices.resample("ME").last()}
    later = {"mine": mine["mine"]["2018":]}
    for name, report in {
        "start": ap.evaluate(mine, panel, start="2018"),
        "cut": ap.evaluate(later, panel),
    }.items():
        report.tear_sheet("mine", prices, save=tmp_path / name)
    start, cut = (
        re.findall(r"<td.*?</td>", (tmp_path / name).read_text()) for name in ("start", "cut")
    )
    assert start == cut != []
