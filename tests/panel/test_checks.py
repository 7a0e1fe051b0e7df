"""Faulty data is reported: splits, rates in the wrong unit, and extreme returns."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import FILES, cli, random_prices, random_table, raw_panel


def said(make, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        panel = make(*arguments, **options)
    return panel, " ".join(str(one.message) for one in caught)


@pytest.fixture(scope="module")
def bars():
    """S01 splits three for two, and S02 really loses half in a day."""
    adjusted = random_prices(0, end="2015-06-30", n_assets=4)
    adjusted.loc["2015-04-15":, "S02"] *= 0.5
    factor = adjusted * 0 + 1
    factor.loc[:"2015-03-09", "S01"] = 1.5
    close = adjusted * factor
    columns = {
        "close": close,
        "adj_close": adjusted,
        "ret": adjusted.pct_change(),
        "pct_chg": 100 * adjusted.pct_change(),
        "split": factor.shift() / factor,
        "cfacpr": factor,
        "adj_factor": 1 / factor,
        "pre_close": adjusted.shift() * factor,
    }
    return pd.DataFrame({name: one.stack() for name, one in columns.items()}).rename_axis(
        ["date", "asset"]
    )


@pytest.mark.parametrize(
    "witness", ["adj_close", "ret", "pct_chg", "split", "cfacpr", "adj_factor", "pre_close"]
)
def test_another_column_exposes_a_split_and_clears_a_real_fall(bars, witness):
    panel, text = said(ap.panel_from_prices, bars[["close", witness]], "close", derive=["strev"])
    assert f"contradicts {witness!r} in 1 move" in text
    assert re.search(r"'S01' -\d\d% on 2015-03-10, not [-+]\d%", text)
    flagged = panel.flagged.set_index("asset")
    assert flagged.loc["S01", "date"] == pd.Timestamp("2015-03-10")
    assert ("S02" in flagged.index) == (witness == "pre_close")


@pytest.mark.parametrize("closes", ["close", "adj_close"])
def test_adjusted_prices_that_agree_with_their_splits_get_no_advice(bars, closes):
    table = bars[["adj_close", "split"]].assign(close=bars[closes])
    panel, text = said(ap.panel_from_prices, table, derive=["strev"])
    assert panel.flagged.empty
    assert "split" not in text


def test_absurd_returns_are_all_listed_and_may_be_left_out(tmp_path):
    table = random_table(0, ragged=False)
    rows = table.index[100:800:100]
    table.loc[rows, "ret"] = [4, 5, 6, 7, 8, 9, 119]
    panel, text = said(raw_panel, table)
    assert "7 returns above 300%: 'A020' +11900%" in text
    assert panel.flagged["return"].tolist() == table.loc[rows, "ret"].tolist()
    capped, text = said(raw_panel, table, max_return=3)
    assert "hindsight" in text
    expected = raw_panel(table.assign(ret=table["ret"].where(table["ret"] < 3)))
    pd.testing.assert_frame_equal(capped.to_frame(), expected.to_frame())
    table.to_csv(tmp_path / "a.csv")
    assert cli("check", tmp_path / "a.csv", "--flagged").output.count("very large") == 7


def test_an_absurd_rise_in_prices_may_be_left_out():
    prices = random_prices(0, end="2015-06-30", n_assets=4)
    wrong = prices.copy()
    wrong.loc["2015-03-10":, "S01"] *= 119
    panel, text = said(ap.panel_from_prices, wrong, derive=["strev"], max_return=3)
    day = prices["S01"].pct_change()["2015-03-10"]
    month = prices.loc["2015-03-31", "S01"] / prices.loc["2015-02-27", "S01"]
    assert panel.to_frame().loc[("2015-02-27", "S01"), "next_return"] == pytest.approx(
        month / (1 + day) - 1
    )
    assert "Left out 1 return" in text


def test_a_rate_in_percent_beside_decimal_returns_asks_for_its_unit():
    table = ap.read_table(FILES / "crsp_rf_pct.csv")
    for rate in (
        "RF",
        table.groupby("date")["RF"].first(),
        table.groupby("date")["RF"].first() - 0.02,
    ):
        with pytest.raises(ap.InputError, match="--risk-free-unit"):
            ap.panel_from_returns(table, risk_free=rate)
    panel = ap.panel_from_returns(table, risk_free="RF", risk_free_unit="percent")
    assert panel.to_frame().loc[("2018-01-31", "70001"), "next_return"] == pytest.approx(-0.1395)


@pytest.mark.parametrize(("scale", "unit", "rate"), [(1, None, 0.0213), (100, "percent", 0.0021)])
def test_an_annual_rate_or_a_decimal_one_beside_percent_gets_a_warning(table, scale, unit, rate):
    table = table.assign(ret=scale * table["ret"], rf=rate)
    assert "Confirm its unit" in said(raw_panel, table, risk_free="rf", return_unit=unit)[1]
    assert (
        said(raw_panel, table, risk_free="rf", return_unit=unit, risk_free_unit="decimal")[1] == ""
    )


def test_returns_that_stay_at_zero_get_a_warning():
    table = random_table(0, ragged=False)
    table["ret"] = np.where((table["asset"] == "A003") & (table["date"] > "2004"), 0, table["ret"])
    assert "never moves again: 'A003'" in said(raw_panel, table)[1]


def test_a_column_that_all_assets_share_does_not_stop_a_run(tmp_path):
    result = cli(
        "run", FILES / "crsp_vwretd.csv", "--returns", "RET", "--window", 12, "--out", tmp_path
    )
    assert result.exit_code == 0, result.output
    assert "all assets share them: 'vwretd'" in result.output
