"""A signal is never used before its time of day, and one that is used a period late is named."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import alpha_plugin as ap
from tests.helpers import first_of, random_prices, sessions

PRICES = random_prices(0, "2017-01-03", "2018-12-31", n_assets=12)
DAYS = PRICES.index
WIDE = random_prices(1, "2017-01-03", "2018-12-31", n_assets=12).diff().iloc[1:]
LONG = WIDE.stack().rename("mine").rename_axis(["date", "asset"]).reset_index()
SHORT_DAYS = pd.to_datetime(["2017-07-03", "2017-11-24", "2018-07-03", "2018-11-23", "2018-12-24"])


@pytest.fixture(scope="module")
def daily():
    return ap.panel_from_prices(PRICES, derive=["strev"], rebalance="daily")


@pytest.fixture(scope="module")
def monthly():
    return ap.panel_from_prices(PRICES, derive=["strev"])


def used(signal, panel):
    with warnings.catch_warnings(action="ignore"):
        return ap.evaluate(signal, panel).signals.wide("mine")


def at(time, table=LONG):
    return table.assign(date=table["date"] + pd.to_timedelta(time))


def next_session(table, rows=True):
    following = sessions("2017-01-03", "2019-01-10")
    later = following[following.get_indexer(table["date"]) + 1]
    moved = table.assign(date=table["date"].mask(np.broadcast_to(rows, len(table)), later))
    return moved.drop_duplicates(["date", "asset"], keep="last")


def zoned(table, zone):
    return table.assign(date=table["date"].dt.tz_localize("America/New_York").dt.tz_convert(zone))


def saved(table, folder, **options):
    table.to_csv(folder / "mine.csv", **{"index": False} | options)
    return folder / "mine.csv"


FORMS = {
    "frame": lambda table, folder: table,
    "file": saved,
    "series of a file": lambda table, folder: ap.read_table(saved(table, folder)).set_index(
        ["date", "asset"]
    )["mine"],
    "wide file": lambda table, folder: saved(
        table.pivot(index="date", columns="asset", values="mine"), folder, index=True
    ),
    "in UTC": lambda table, folder: zoned(table, "UTC"),
    "file in UTC": lambda table, folder: saved(zoned(table, "UTC"), folder),
    "twelve hours": lambda table, folder: saved(table, folder, date_format="%m/%d/%Y %I:%M %p"),
}


@pytest.mark.parametrize("form", first_of(FORMS, 2))
def test_a_time_counts_from_the_first_close_after_it(form, daily, tmp_path):
    evening = used(FORMS[form](at("18h30min"), tmp_path), daily)
    assert_frame_equal(evening, used(next_session(LONG), daily))
    afternoon = used(FORMS[form](at("14h10min"), tmp_path), daily)
    assert_frame_equal(afternoon, used(next_session(LONG, LONG["date"].isin(SHORT_DAYS)), daily))


def test_each_row_has_its_own_time(daily, tmp_path):
    is_late = LONG["asset"] < "S05"
    table = at(np.where(is_late, "17h", "9h"))
    for form in (table, ap.read_table(saved(table, tmp_path))):
        assert_frame_equal(used(form, daily), used(next_session(LONG, is_late), daily))


def test_times_survive_when_a_table_is_read_and_saved_again(daily, tmp_path):
    table = ap.read_table(saved(at(np.where(LONG["date"] < "2018", "18h", "0h")), tmp_path))
    table.to_parquet(tmp_path / "again.parquet")
    for path in (tmp_path / "again.parquet", saved(table, tmp_path)):
        assert_frame_equal(
            used(path, daily), used(next_session(LONG, LONG["date"] < "2018"), daily)
        )


@pytest.mark.parametrize("cells", ["18:30:00", at("18h")["date"]], ids=["text", "stamps"])
def test_times_in_another_column_get_a_warning(daily, cells):
    with pytest.warns(ap.DataWarning, match="'made' holds times of day, which are not used"):
        ap.evaluate(LONG.assign(made=cells), daily)


def test_the_last_second_of_a_day_is_a_date(daily):
    assert_frame_equal(used(at("23:59:59"), daily), used(LONG, daily))


def test_a_time_that_the_panel_has_too_stands_for_its_close(daily):
    stamped = PRICES.set_axis(DAYS + pd.Timedelta("17h"))
    panel = ap.panel_from_prices(stamped, derive=["strev"], rebalance="daily")
    assert_frame_equal(used(at("17h"), panel), used(LONG, daily))
    assert_frame_equal(used(at("19h"), panel), used(next_session(LONG), daily))


def test_a_joined_column_follows_the_same_rule():
    bars = PRICES.stack().rename("adj_close").rename_axis(["date", "asset"]).reset_index()
    found, right = (ap.join_as_of(bars, one)["mine"] for one in (at("18h"), next_session(LONG)))
    np.testing.assert_array_equal(found, right)


def test_an_evening_that_costs_a_whole_month_names_lag(monthly):
    month_ends = LONG[LONG["date"].isin(monthly.dates)]
    with pytest.warns(ap.DataWarning, match=r"'mine' change just after.*lag=1"):
        report = ap.evaluate(at("18h30min", month_ends), monthly)
    np.testing.assert_array_equal(report.signals.wide("mine"), used(month_ends, monthly)[:-1])


def test_a_signal_that_changes_the_morning_after_names_the_remedy(monthly):
    stepped = WIDE.reindex(monthly.dates).reindex(DAYS).ffill()
    with pytest.warns(ap.DataWarning, match="a whole period late.*table_from_pipeline"):
        ap.evaluate({"mine": stepped.shift(1)}, monthly)
    rightly_dated = {"stepped": stepped, "daily": WIDE, "signs": np.sign(WIDE)}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*late")
        ap.evaluate([rightly_dated, at("18h30min")], monthly)


@pytest.mark.parametrize("column", ["published", "filed"])
def test_publication_dates_in_a_text_file(column, monthly, tmp_path):
    table = LONG[LONG["date"].isin(monthly.dates)]
    dates = table["date"] + pd.Timedelta(days=10)
    found = used(saved(table.assign(**{column: dates}), tmp_path), monthly)
    assert_frame_equal(found, used(table.assign(filing_date=dates), monthly))
    assert found.index[0] == monthly.dates[1]
