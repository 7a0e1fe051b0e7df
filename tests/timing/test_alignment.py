"""Data from different sources or dates is aligned without look-ahead and without lost rows."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, cli, random_prices, random_table, raw_panel

PRICES = random_prices(0)
DAY = PRICES.mul(0).add(pd.Series(PRICES.index.day_of_year, PRICES.index), axis=0)
FIRST_SESSIONS = PRICES.groupby(PRICES.index.to_period("M")).head(1).index


def long(wide, name):
    return wide.stack().dropna().rename_axis(["date", "asset"]).rename(name).reset_index()


@pytest.mark.parametrize("dates", [PRICES.index[PRICES.index.day_of_week == 0], FIRST_SESSIONS])
def test_closes_taken_early_in_a_period_never_meet_later_daily_data(dates):
    with pytest.warns(ap.DataWarning, match="joined as of those days"):
        panel = ap.panel_from_prices(
            PRICES.loc[dates],
            characteristics={"day": DAY},
            normalize="none",
            rebalance="weekly" if len(dates) > 60 else None,
        )
    assert panel.to_frame()["day"].xs("S00", level="asset").tolist() == dates.day_of_year.tolist()
    with pytest.warns(ap.DataWarning, match="joined as of those days"):
        joined = ap.join_as_of(PRICES.loc[dates], long(DAY, "day"))
    assert (joined["day"] == joined["date"].dt.day_of_year).all()


def test_months_named_by_their_first_day_meet_daily_data_at_their_end():
    joined = ap.join_as_of(PRICES.resample("MS").last(), long(DAY, "day"))
    assert joined["day"].iloc[0] == 30


def test_data_on_explicit_rebalance_dates_is_not_lagged():
    panel = ap.panel_from_prices(PRICES, derive=["strev"], rebalance=FIRST_SESSIONS)
    used = ap.evaluate({"day": DAY.loc[FIRST_SESSIONS]}, panel).signals.wide("day")
    assert used["S00"].tolist() == FIRST_SESSIONS.day_of_year.tolist()


def test_a_universe_that_lists_only_members_drops_one_that_leaves():
    members = PRICES.mul(0).add(1)
    members.loc["2015-02-05":, "S01"] = np.nan
    panel = ap.panel_from_prices(PRICES, derive=["strev"], universe=members)
    assert panel.to_frame().xs("S01", level="asset").index.tolist() == [pd.Timestamp("2015-01-30")]


def test_whether_a_halted_stock_resumes_changes_no_beta():
    prices = PRICES.copy()
    prices.loc["2017-03-29":"2017-04-04", ["S01", "S02"]] = np.nan
    whole, cut = (
        ap.panel_from_prices(one, derive=["beta"], normalize="none").to_frame()["beta"]
        for one in (prices, prices[:"2017-03-31"])
    )
    np.testing.assert_array_equal(whole[:"2017-03-31"], cut)


def test_a_delisting_return_dated_after_the_last_price_is_earned():
    table = long(PRICES, "close").query("asset != 'S01' or date <= '2018-06-12'")
    event = pd.DataFrame({"date": [pd.Timestamp("2018-06-15")], "asset": "S01", "dlret": -0.9})
    expected = 0.1 * PRICES.loc["2018-06-12", "S01"] / PRICES.loc["2018-05-31", "S01"] - 1
    for data in (pd.concat([table, event]), ap.join_as_of(table, event)):
        frame = ap.panel_from_prices(data, derive=["strev"]).to_frame()
        assert frame.loc[("2018-05-31", "S01"), "next_return"] == pytest.approx(expected)


def test_a_file_of_delistings_reaches_each_ones_own_month():
    table = random_table(0, ragged=False).query("asset > 'A001' or date <= '2003-06-30'")
    events = pd.DataFrame(
        {"date": ["2003-06-11", "2003-07-09"], "asset": ["A000", "A001"], "dlret": -0.5}
    )
    returns = raw_panel(ap.join_as_of(table, events)).to_frame()["next_return"]
    last = table.set_index(["date", "asset"]).loc[("2003-06-30", "A000"), "ret"]
    assert returns["2003-05-31", "A000"] == pytest.approx(0.5 * (1 + last) - 1)
    assert returns["2003-06-30", "A001"] == -0.5


def test_returns_joined_from_another_frequency_are_refused():
    daily, monthly = (
        long(PRICES.pct_change(), "ret"),
        long(DAY.resample("ME").last() * 1e-5, "bill"),
    )
    with pytest.raises(ap.InputError, match="'ret' was joined from a table of another frequency"):
        ap.panel_from_returns(ap.join_as_of(monthly, daily))
    with pytest.raises(ap.InputError, match="'bill' was joined"):
        ap.panel_from_returns(ap.join_as_of(daily, monthly), risk_free="bill")


def test_accounts_are_not_joined_as_if_known_at_their_period_end(table):
    quarterly = table.loc[table["date"].dt.month % 3 == 0, ["date", "asset"]].assign(sales=1.0)
    with pytest.warns(ap.DataWarning, match="--accounts"):
        ap.join_as_of(table, quarterly)
    with pytest.raises(ap.InputError, match="--accounts"):
        ap.join_as_of(table, quarterly.assign(rdq="2010-01-01"))


def test_which_wide_file_holds_the_returns_is_never_guessed(tmp_path):
    PRICES.pct_change(20).to_csv(tmp_path / "mom.csv")
    PRICES.pct_change()[-200:].to_csv(tmp_path / "returns.csv")
    files = sorted(tmp_path.iterdir())
    assert "Did you mean 'returns'" in cli("check", *files, "--returns", "ret").output
    assert "6,000 rows" in cli("check", *files, "--returns", "returns").output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,A,B\n2020-01-31,0.1,-0.2\ndate,B,C\n2020-02-29,0.3,0.4\n",
            "Line 3 starts a table with other columns",
        ),
        (
            "asset,date,ret\nA,2020-01-31,0.1\nB,Feb-20,-0.5\n",
            "'Feb-20' in the date column, line 3",
        ),
    ],
)
def test_data_is_not_mistaken_for_a_comment(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ap.InputError, match=message):
        ap.read_table(tmp_path / "a.csv")


def test_a_signal_with_gaps_pays_for_leaving_and_reentering(table):
    quarterly = table[table["date"].dt.month % 3 == 0].set_index(["date", "asset"])["c1"]
    report = ap.evaluate(quarterly, raw_panel(table), cost_bps=50)
    assert report.summary.loc["c1", "net_annual_return"] == pytest.approx(
        12 * report.net_returns["c1"].mean()
    )
    assert report.returns["c1"].iloc[1] == 0 > report.net_returns["c1"].iloc[1]


def test_scanning_keeps_a_column_that_is_empty_at_the_end_and_checks_the_rate(tmp_path):
    table = random_table(0, n_dates=90).assign(rf=0.05)
    table.loc[table["date"] > "2007", "c4"] = np.nan
    table.assign(year=table["date"].dt.year).to_parquet(tmp_path, partition_cols=["year"])
    assert ap.scan_panel(tmp_path, returns="ret")._spec.characteristics == COLUMNS
    with pytest.raises(ap.InputError, match="not an annual rate"):
        ap.compute_signals(
            ap.scan_panel(tmp_path, returns="ret", risk_free="rf", derive=["strev"]), window=12
        )


def test_groups_by_asset_may_repeat_but_not_disagree(table):
    sectors = table.set_index("asset")["c1"].mul(0).astype(str).str.lstrip("-")
    assert raw_panel(table, group=sectors).groups == ("0.0",)
    with pytest.raises(ap.InputError, match="For groups that change.*use a column"):
        raw_panel(table, group=table.set_index("asset")["c1"] > 0)


def test_a_delisting_column_does_not_let_daily_returns_into_a_monthly_table():
    daily = long(PRICES.pct_change(), "ret").assign(dlret=np.nan)
    monthly = long(DAY.resample("ME").last(), "day")
    with pytest.raises(ap.InputError, match="'ret' was joined from a table of another frequency"):
        ap.panel_from_returns(ap.join_as_of(monthly, daily))
