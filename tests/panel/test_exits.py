"""A delisting return is charged once at an exit and never at a pause, in every mode."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import sessions

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
MONTHS = pd.date_range("2020-01-31", periods=12, freq="ME")
DAYS = sessions("2020-01-02", "2020-06-30")


def make(dates, last=None):
    """S0 returns zero while it is listed, so its holder earns only its delisting return."""
    rng, assets = np.random.default_rng(0), [f"S{number}" for number in range(12)]
    table = pd.MultiIndex.from_product([dates, assets], names=["date", "asset"]).to_frame(
        index=False
    )
    table = table.assign(ret=rng.normal(0, 0.01, len(table)), x=rng.normal(size=len(table)))
    table.loc[table["asset"] == "S0", "ret"] = 0.0
    return (
        table if last is None else table[(table["asset"] != "S0") | (table["date"] <= last)].copy()
    )


def on(table, first, last=None):
    return (table["asset"] == "S0") & table["date"].between(first, last or first)


def paid(table, lag=0, prices=False, **options):
    options = {"characteristics": ["x"], "delisting_return": -0.3} | options
    if prices:
        growth = (1 + table["ret"].where(table["ret"] > -1)).groupby(table["asset"]).cumprod()
        panel = ap.panel_from_prices(table.assign(close=growth).drop(columns="ret"), **options)
    else:
        panel = ap.panel_from_returns(table, **options)
    report = ap.evaluate(table[["date", "asset", "x"]], panel, portfolio=ap.Portfolio(lag=lag))
    earned = report.factor_data("x").iloc[:, 0].xs("S0", level="asset")
    return earned[earned != 0].round(10).tolist()


@pytest.mark.parametrize("prices", [False, True])
class TestMonthly:
    @pytest.mark.parametrize(
        ("reported", "expected"), [(0.0, []), (1e-4, [1e-4]), (-55, [-0.3]), (np.nan, [-0.3])]
    )
    def test_a_reported_return_replaces_the_assumed_one(self, prices, reported, expected):
        table = make(MONTHS, MONTHS[7])
        assert (
            paid(
                table.assign(dlret=np.where(on(table, MONTHS[7]), reported, np.nan)), prices=prices
            )
            == expected
        )

    def test_a_column_filled_with_zeros_reports_nothing(self, prices):
        assert paid(make(MONTHS, MONTHS[7]).assign(dlret=0.0), prices=prices) == [-0.3]

    def test_last_rows_with_no_return_are_one_exit(self, prices):
        table = make(MONTHS, MONTHS[7])
        table.loc[on(table, MONTHS[5], MONTHS[7]), "ret"] = -99
        assert paid(table, prices=prices) == [-0.3]

    @pytest.mark.parametrize("has_rows", [False, True])
    def test_a_suspension_is_no_exit(self, prices, has_rows):
        table = make(MONTHS)
        paused = on(table, MONTHS[6], MONTHS[9])
        table.loc[paused, "ret"] = -99
        assert paid(table if has_rows else table[~paused], prices=prices) == []

    @pytest.mark.parametrize("has_rows", [False, True])
    def test_a_return_reported_after_a_suspension_is_earned_once(self, prices, has_rows):
        table = make(MONTHS, MONTHS[9])
        table.loc[on(table, MONTHS[6], MONTHS[9]), "ret"] = np.nan
        table["dlret"] = np.where(on(table, MONTHS[9]), -0.8, np.nan)
        assert paid(
            table if has_rows else table[~on(table, MONTHS[6], MONTHS[8])], prices=prices
        ) == [-0.8]


@pytest.mark.parametrize("prices", [False, True])
@pytest.mark.parametrize("rebalance", ["daily", "monthly"])
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("reported", [np.nan, -0.6])
@pytest.mark.slow
@pytest.mark.ci
def test_a_lag_changes_who_pays_and_not_how_often(prices, rebalance, lag, reported):
    table = make(DAYS, "2020-03-31")
    table["dlret"] = np.where(on(table, "2020-03-31"), reported, np.nan)
    assert paid(table, lag, prices, rebalance=rebalance) == [-0.3 if np.isnan(reported) else -0.6]


def test_a_halt_over_a_rebalance_is_not_charged():
    table = make(DAYS)
    assert paid(table[~on(table, "2020-03-27", "2020-04-03")], prices=True) == []


def test_one_delisting_return_is_not_compounded_twice():
    table = make(MONTHS, MONTHS[7])
    table["dlret"] = np.where(on(table, MONTHS[7]), -0.5, np.nan)
    assert paid(table.assign(ret=table["dlret"].fillna(table["ret"]))) == [-0.5]
    with pytest.raises(ap.InputError, match="repeats one delisting return"):
        paid(table.assign(dlret=np.where(table["asset"] == "S0", -0.5, np.nan)))


@pytest.mark.parametrize("reported", [False, True])
@pytest.mark.slow
@pytest.mark.ci
def test_streaming_tells_a_long_pause_from_an_exit_and_signals_never_do(tmp_path, reported):
    months = pd.date_range("2010-01-31", periods=110, freq="ME")
    table = make(months).assign(y=lambda rows: np.sin(rows.index), dlret=np.nan)
    gone = (table["date"] > months[30]) & table["asset"].isin(["S1", "S2", "S3"])
    resumed = (table["date"] > months[100]) & (table["asset"] == "S1")
    event = (table["date"] == months[90]) & (table["asset"] == "S2") & reported
    table.loc[event, ["ret", "dlret"]] = np.nan, -0.9
    table = table[~gone | resumed | event]
    table.assign(year=table["date"].dt.year).to_parquet(tmp_path, partition_cols=["year"])
    options = {"returns": "ret", "characteristics": ["x", "y"], "delisting_return": -0.3}
    panel, early = (
        ap.panel_from_returns(one, **options) for one in (table, table[table["date"] <= months[40]])
    )
    signals = ap.compute_signals(panel, "fama_macbeth", 12)
    report = ap.evaluate(signals, panel)
    earned = report.factor_data("fama_macbeth").loc[months[30]].iloc[:, 0]
    assert earned[["S1", "S2", "S3"]].tolist() == [0, -0.9 if reported else -0.3, -0.3]
    pd.testing.assert_frame_equal(
        ap.evaluate(signals, ap.scan_panel(tmp_path, **options)).returns, report.returns
    )
    before = ap.compute_signals(early, "fama_macbeth", 12).details("fama_macbeth")
    np.testing.assert_array_equal(before, signals.details("fama_macbeth").loc[: months[40]])


@pytest.mark.parametrize("rebalance", ["daily", "monthly"])
@pytest.mark.parametrize("lag", [0, 2])
def test_the_move_across_a_halt_is_earned_once(rebalance, lag):
    table = make(DAYS)
    table.loc[on(table, "2020-04-08"), "ret"] = -0.5
    assert paid(table[~on(table, "2020-03-27", "2020-04-07")], lag, True, rebalance=rebalance) == [
        -0.5
    ]


def test_held_weights_cannot_tell_a_pause_from_an_exit():
    table = make(DAYS)
    table["close"] = (1 + table.pop("ret")).groupby(table["asset"]).cumprod()
    table.loc[on(table, "2020-04-08", "2020-12-31"), "close"] = 0.5

    def weights(rows):
        panel = ap.panel_from_prices(rows, characteristics=["x"], delisting_return=-0.3)
        report = ap.evaluate(
            rows[["date", "asset", "x"]], panel, portfolio=ap.Portfolio(smoothing=0.5)
        )
        return report.weights.loc[:"2020-03-31"]

    paused, gone = (table[~on(table, "2020-03-27", last)] for last in ("2020-04-07", "2020-12-31"))
    pd.testing.assert_frame_equal(weights(paused), weights(gone), check_exact=True)
