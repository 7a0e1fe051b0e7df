"""Exits, corporate actions, odd prices and calendars, traded in the real Zipline."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from simulated_bars import simulated_bars
from tests.helpers import cli
from tests.zipline.backtests import WEIGHTS, as_bars, assert_both_earn, flat_prices, side, traded

pytest.importorskip("zipline", reason="needs the zipline extra")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning:empyrical"),
]


@pytest.mark.parametrize(
    ("long", "short", "dated"),
    [(-1, -0.5, "2019-04-15"), (1.5, -1, "2019-04-15"), (-0.9, -1, "2019-04-23")],
)
def test_a_delisting_return_is_paid_to_longs_and_shorts(long, short, dated):
    prices = flat_prices()
    prices.loc["2019-04-15", "LONG"] = 40
    prices.loc["2019-04-16":, ["LONG", "SHORT"]] = np.nan
    final = prices * np.nan
    final.loc[dated, ["LONG", "SHORT"]] = long, short
    backtest = traded(as_bars(prices, dlret=final))
    assert_both_earn(backtest, [0, 0.4 * (0.8 * (1 + long) - 1) - 0.3 * short])


@pytest.mark.parametrize("assumed", [-0.3, -1])
def test_the_assumed_delisting_return_is_paid_for_an_exit_and_not_for_a_pause(assumed):
    prices = flat_prices()
    prices.loc["2019-04-16":, ["LONG", "SHORT"]] = np.nan
    prices.loc["2019-03-11":"2019-03-22", "STILL"] = np.nan
    backtest = traded(as_bars(prices), delisting_return=assumed)
    assert_both_earn(backtest, [0, (0.4 - 0.3) * assumed])


def test_the_move_across_a_halt_over_a_fill_day_is_earned_by_both():
    prices = flat_prices()
    prices.loc["2019-04-09":, "LONG"] /= 2
    prices.loc["2019-04-01":"2019-04-08", "LONG"] = np.nan
    total = (1 + traded(as_bars(prices)).periods).prod() - 1
    np.testing.assert_allclose(total, -0.2, atol=1e-3)


def test_an_exit_on_a_fill_day_is_paid_once():
    prices = flat_prices()
    prices.loc["2019-04-03":, "LONG"] = np.nan
    final = prices * np.nan
    final.loc["2019-04-02", "LONG"] = -0.01
    backtest = traded(as_bars(prices, dlret=final))
    assert_both_earn(backtest, [0.4 * -0.01, 0])


def test_splits_and_dividends_are_paid_once_whatever_the_closes_hold():
    prices = flat_prices()
    close, dividend, split = prices.copy(), prices * 0, prices * 0
    split.loc["2019-03-14"], dividend.loc["2019-03-14"] = 2, 0.5
    close.loc["2019-03-14":, ["LONG", "STILL"]] = 24.5  # raw
    close.loc[:, "SHORT"] = np.where(close.index < "2019-03-14", 25, 24.5)  # adjusted for splits
    backtest = traded(as_bars(prices, close=close, dividend=dividend, split=split))
    assert_both_earn(backtest, [0, 0])
    assert not [text for text in backtest.evaluation.audit.warnings if "split" in text]


@pytest.mark.parametrize("closes", ["raw", "splits", "both"])
@pytest.mark.parametrize("dividends", ["raw", "splits"])
def test_every_convention_gives_the_adjusted_returns(closes, dividends):
    from alpha_plugin.zipline.bars import read_bars

    table, audit = simulated_bars(), Audit()
    splits = table.groupby("asset")["split"]
    later = splits.transform("prod") / splits.cumprod()
    close = {"raw": table["close"], "splits": table["close"] / later, "both": table["adj_close"]}
    dividend = table["dividend"] / (later if dividends == "splits" else 1)
    bars = read_bars(table.assign(close=close[closes], dividend=dividend), "adj_close", audit)
    before = bars.groupby("asset")[["adjusted", "close"]].shift()
    np.testing.assert_allclose(
        (bars["close"] + bars["dividend"]) * bars["split"] / before["close"],
        bars["adjusted"] / before["adjusted"],
    )
    assert not audit.warnings


def test_a_contradiction_is_named_and_follows_the_adjusted_prices_in_api_and_cli(tmp_path):
    prices = flat_prices()
    close, split = prices.copy(), prices * 0
    prices.loc["2019-03-14":, "LONG"] = 65  # the closes do not move
    close.loc["2019-04-10":, "SHORT"] = 10  # a split that is not listed
    split.loc["2019-04-11", "MINOR"] = 2  # a split that the adjusted prices lack
    close.loc["2019-04-11":, "MINOR"] = prices.loc["2019-04-11":, "MINOR"] = 25
    close["STILL"] = np.nan
    bars = as_bars(prices, close=close, split=split)
    named = r"dividends: LONG \(2019-03-14\), MINOR \(2019-04-11\), SHORT \(2019-04-10\)\."
    with pytest.warns(ap.DataWarning, match=named):
        assert_both_earn(traded(bars), [0.4 * 0.3, 0.1 * -0.5])

    bars.to_parquet(tmp_path / "bars.parquet")
    flags = "--prices adj_close --characteristics side --factors fama_macbeth --window 2"
    result = cli("backtest", tmp_path / "bars.parquet", *flags.split(), "--out", tmp_path)
    assert result.exit_code == 0, result.output
    by_command = pd.read_csv(tmp_path / "backtest_periods.csv", index_col=0)
    panel = ap.panel_from_prices(bars, "adj_close", characteristics=["side"])
    signals = ap.compute_signals(panel, "fama_macbeth", 2)
    np.testing.assert_allclose(by_command, ap.backtest(signals, panel, bars, tmp_path))


def test_tiny_and_huge_prices_are_traded_unrounded():
    prices = flat_prices() * [1e-4, 1e-9, 1e7, 4e4]
    prices.loc["2019-03-14":] *= [1.07, 1.2, 0.9, 1.05]
    assert_both_earn(traded(as_bars(prices)), [0.028 + 0.02 + 0.03 - 0.01, 0])


def test_a_price_may_collapse_past_what_zipline_stores_and_be_bought_again():
    prices = flat_prices()
    prices.loc["2019-03-14":, ["LONG", "SHORT"]] *= 1.234e-6
    prices.loc["2019-04-15":, "LONG"] *= 1.1
    assert_both_earn(traded(as_bars(prices)), [-0.4 + 0.3, 0.04])


@pytest.mark.parametrize(
    ("calendar", "year"), [("24/7", 2019), ("LSE", 1995), ("JPX", 1995), ("NYSE", 1975)]
)
def test_each_day_has_its_own_signal_and_return_on_any_calendar(calendar, year):
    prices = flat_prices(f"{year}-03-01", f"{year}-03-31", calendar)
    prices = prices.drop(prices.index[8])  # a closure that the calendar lacks
    prices.iloc[10:, 0] *= 1.01
    bars = as_bars(prices)
    # Only the signal of the eighth day is long, so a day's slip either way turns the sign.
    bars["side"] *= np.where(bars["date"] == prices.index[7], 1, -1)
    backtest = traded(bars, calendar=calendar, rebalance="daily")
    assert_both_earn(backtest, 0.01 * WEIGHTS["LONG"] * (prices.index[4:] == prices.index[10]))
    assert backtest.daily.index.tolist() == prices.index[2:].tolist()


def test_bars_that_zipline_cannot_trade_are_refused(tmp_path):
    with pytest.raises(ap.InputError, match="before 1970"):
        traded(as_bars(flat_prices("1965-01-04", "1965-05-10")))
    bars = as_bars(flat_prices())
    panel = ap.panel_from_prices(bars, "adj_close", characteristics=["side"])
    signals = ap.compute_signals(panel, side, 1)
    with pytest.raises(ap.InputError, match="table that the panel was made from"):
        ap.backtest(signals, panel, bars[bars["date"] < "2019-03-15"], tmp_path)
