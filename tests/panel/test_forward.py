"""Next-period returns give the same panel as ordinary ones, and are never used as past returns."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.reading.columns import later_columns
from tests.helpers import COLUMNS, FILES, assert_same_signals, cli, random_table, sessions

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
OPTIONS = {"characteristics": COLUMNS, "normalize": "none"}


def with_lead(table, name="lead"):
    """Put the next date's return on each row, as research panels do."""
    ahead = table.pivot(index="date", columns="asset", values="ret").shift(-1).stack().rename(name)
    return table.join(ahead, on=["date", "asset"]).drop(columns="ret")


@pytest.mark.parametrize(
    ("dates", "rebalance"),
    [
        (None, None),
        (None, "quarterly"),
        (sessions("2019-01-02", "2019-03-29"), None),
        (pd.date_range("2019-01-11", periods=40, freq="W-FRI"), None),
    ],
)
def test_forward_returns_give_the_ordinary_panel(dates, rebalance):
    table = random_table(0, dates=dates)
    ordinary = ap.panel_from_returns(table, "ret", rebalance=rebalance, **OPTIONS)
    forward = ap.panel_from_returns(
        with_lead(table, "r"), "r", forward=True, rebalance=rebalance, **OPTIONS
    )
    pd.testing.assert_frame_equal(forward.to_frame(), ordinary.to_frame())


@pytest.mark.parametrize("wide", [False, True])
def test_a_forward_return_reaches_no_signal_before_it_ends(wide):
    table = with_lead(random_table(0), "r")
    changed = table.assign(r=table["r"].mask(table["date"] >= "2004-06-30", -table["r"]))
    changed.loc[(changed["date"] == "2004-06-30") & (changed["asset"] < "A010"), "r"] = np.nan

    def signal(rows):
        data = rows.pivot(index="date", columns="asset", values="r") if wide else rows
        panel = ap.panel_from_returns(
            data,
            "r",
            forward=True,
            derive=["strev", "mom"],
            characteristics=[] if wide else COLUMNS,
        )
        return ap.compute_signals(panel, "inside_alpha_ungated", 20)["inside_alpha_ungated"]

    before, after = signal(table), signal(changed)
    pd.testing.assert_series_equal(before[:"2004-06-30"], after[:"2004-06-30"])
    assert not before["2004-07-31"].equals(after["2004-07-31"])


def test_the_last_rows_return_is_earned_and_streaming_agrees(tmp_path):
    table = with_lead(random_table(0, n_dates=71), "ret_lead").query("date < date.max()")
    table.assign(year=table["date"].dt.year).to_parquet(tmp_path, partition_cols=["year"])
    options = OPTIONS | {"delisting_return": -0.3}
    panel = ap.panel_from_returns(table, "ret_lead", **options)
    with pytest.warns(ap.DataWarning, match="next period's return"):
        scanned = ap.scan_panel(tmp_path, returns="ret_lead", **options)
    signals = ap.compute_signals(panel, "inside_alpha_ungated", 20)
    assert_same_signals(ap.compute_signals(scanned, "inside_alpha_ungated", 20), signals)
    returns = ap.evaluate(signals, panel).returns
    assert returns.index[-1] == table["date"].max() + pd.offsets.MonthEnd()
    pd.testing.assert_frame_equal(ap.evaluate(signals, scanned).returns, returns)


def test_a_name_that_says_lead_is_no_past_return_unasked():
    table = ap.read_table(FILES / "jkp_lead.csv")

    def first(**options):
        panel = ap.panel_from_returns(table, "ret_exc_lead1m", **options)
        return panel.to_frame().loc[("2018-01-31", "70001"), "next_return"]

    with pytest.warns(ap.DataWarning, match="as its name says"):
        assert first() == -0.1393
    assert (first(forward=True), first(forward=False)) == (-0.1393, 0.0168)
    assert "next date" in cli("check", FILES / "jkp_lead.csv", "--forward").output
    with pytest.raises(ap.InputError, match="not hold one period's return"):
        ap.panel_from_returns(table.rename(columns={"ret_exc_lead1m": "R12M_Usd"}), "R12M_Usd")


def test_last_months_characteristics_are_dated_back_and_joined_values_are_not(tmp_path):
    table = ap.read_table(FILES / "gkx.csv")
    months = table[["date", "asset"]].assign(seen=table["date"].dt.month.astype(float))
    options = {"forward": True, "characteristics": ["mvel1", "seen"], "normalize": "none"}
    frame = ap.panel_from_returns(ap.join_as_of(table, months), **options).to_frame()
    assert frame.loc[("2018-02-28", "70001"), ["mvel1", "seen", "next_return"]].tolist() == [
        1.27,
        2,
        0.0168,
    ]
    table.assign(year=table["date"].dt.year).to_parquet(tmp_path, partition_cols=["year"])
    options = {"returns": "RET", "forward": True, "characteristics": ["mvel1"], "derive": ["strev"]}
    panels = [ap.panel_from_returns(table, **options), ap.scan_panel(tmp_path, **options)]
    first, second = (
        ap.evaluate(ap.compute_signals(one, "fama_macbeth", 12), one).returns for one in panels
    )
    pd.testing.assert_frame_equal(first, second)
    assert first.index[-1] == pd.Timestamp("2020-06-30")


def test_alphalens_own_frame_as_a_panel_and_as_a_signal():
    table = ap.read_table(FILES / "al_factor_data.csv")
    panel = ap.panel_from_returns(table, "1D")
    assert "1D" not in panel.characteristics
    with pytest.warns(ap.DataWarning, match="Not taken as signals.*'1D'"):
        report = ap.evaluate(table, panel)
    assert report.signals.names == ["factor"]
    assert report.factor_data("factor").loc[("2020-01-02", "QAX"), "1D"] == -0.0042


@pytest.mark.parametrize(
    ("frequency", "earned"), [("ME", [0.01, 0.03, -0.01]), ("B", [np.nan, 0.01, 0.03])]
)
def test_qlibs_label_is_forward_and_in_daily_data_skips_a_session(frequency, earned):
    dates = pd.date_range("2020-01-28", periods=3, freq=frequency)
    index = pd.MultiIndex.from_product([dates, ["SH1", "SH2"]], names=["datetime", "instrument"])
    labels = [0.01, -0.02, 0.03, 0.0, -0.01, 0.02]
    frame = pd.DataFrame(
        {("feature", "F1"): range(6), ("label", "LABEL0"): labels, ("label", "y"): labels}, index
    )
    panel = ap.panel_from_returns(frame, "LABEL0")
    assert [
        name for name in panel.characteristics if name in frame.columns.levels[1] or "label" in name
    ] == ["F1"]
    np.testing.assert_array_equal(panel.to_frame()["next_return"].xs("SH1", level="asset"), earned)


def test_later_values_are_never_characteristics_or_signals_without_a_word(table):
    both = table.assign(fwd_ret=table["ret"].shift(-1), forward_pe=table["c1"] ** 2)
    with pytest.warns(ap.DataWarning, match="Not taken as characteristics.*'fwd_ret'"):
        panel = ap.panel_from_returns(both)
    assert {"fwd_ret", "forward_pe"} & set(panel.characteristics) == {"forward_pe"}
    with pytest.warns(ap.DataWarning, match="seems to hold later values: 'fwd_ret'"):
        ap.panel_from_returns(both, characteristics=["fwd_ret"])
    with pytest.warns(ap.DataWarning, match="named like a later return"):
        ap.evaluate(both[["date", "asset", "fwd_ret"]], panel)
    assert "next_return" not in ap.evaluate(panel.to_frame(), panel).signals.names
    assert list(panel.to_frame(next_return=False)) == list(panel.characteristics)


def test_names_of_later_values_and_their_look_alikes():
    later = "ret_exc_lead1m ret_lead next_ret nextReturn fwd_ret_20d forward_return"
    later += " retfwd R1M_Usd target LABEL0 future_return ret_t+1 ret_f1 bm_lead4"
    known = "fwd_pe forwardPE fwd_eps target_price leverage leader Mom_11M_Usd ret_12_1"
    known += " MaxRet pred_next_ret expected_forward_return ret_lag"
    assert later_columns(later.split() + known.split()) == later.split()


def test_live_stocks_are_not_delisted_where_next_returns_run_out():
    table = random_table(0, ragged=False, dates=sessions("2019-02-01", "2019-04-25"))
    options = OPTIONS | {"rebalance": "weekly", "delisting_return": -0.3}
    plain = ap.panel_from_returns(table, "ret", **options)
    forward = ap.panel_from_returns(with_lead(table), "lead", forward=True, **options)
    signal = table[["date", "asset", "c1"]]
    ours, expected = (ap.evaluate(signal, one).returns for one in (forward, plain))
    pd.testing.assert_frame_equal(ours, expected)


def test_characteristics_as_frames_have_the_universe_of_columns():
    table = with_lead(random_table(0, ragged=False))
    table = table[(table["asset"] != "A000") | table["date"].between("2002-01", "2002-07")]
    frames = {"c1": table.pivot(index="date", columns="asset", values="c1")}
    first, second = (
        ap.panel_from_returns(table, "lead", forward=True, characteristics=one).to_frame()
        for one in (frames, ["c1"])
    )
    pd.testing.assert_frame_equal(first, second)


def test_names_that_only_start_like_a_next_return_are_kept():
    later = ["ret_tp1", "retf1", "nextmonthret", "ret_nxt", "fret"]
    assert later_columns([*later, "f_retained", "fretail"]) == later


def test_a_horizon_may_count_calendar_days():
    table = with_lead(random_table(0), "fwd_ret_30d")
    assert len(ap.panel_from_returns(table, "fwd_ret_30d", forward=True, **OPTIONS).dates) == 50
