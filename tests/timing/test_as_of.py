"""A value that becomes known just after a close changes nothing up to that close, for any input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import alpha_plugin as ap
from tests.helpers import first_of, sessions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
ASSETS = list("ABCDEF")
START, END = "2018-01-01", "2019-06-30"
EVERY_DAY = pd.date_range("2017-12-01", "2019-07-15", name="date")
CALENDARS = ["NYSE", "XTAE", "SSE"]
# How the table is stamped, and how often it is rebalanced.
SHAPES = [
    "daily",
    "daily/weekly",
    "daily/monthly",
    "weekly",
    "weekend",
    "month end",
    "last session",
    "first day",
]


def closes_and_stamps(shape, calendar):
    """The rebalance closes, computed independently of the library, and the table's dates."""
    days = sessions(START, END, calendar)
    week = "W-SAT" if calendar == "XTAE" else "W-SUN"
    period = {"daily": "D", "daily/weekly": week, "weekly": week, "weekend": week}.get(shape, "M")
    periods = days.to_period(period)
    closes = days[~periods.duplicated(keep="last")]
    if shape.startswith("daily"):
        return closes, days
    stamps = {
        "weekend": periods.unique().end_time.normalize(),
        "month end": periods.unique().end_time.normalize(),
        "first day": periods.unique().start_time,
    }
    return closes, stamps.get(shape, closes).rename("date").as_unit("ns")


def long(wide, name):
    return wide.stack().dropna().rename_axis(["date", "asset"]).rename(name).reset_index()


def noise(dates, seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(0, 0.02, (len(dates), 6)), dates, ASSETS)


def through(route, values, returns, options):
    """Pass `values` as the kind of input `route`, and return the result by rebalance date."""

    def panel(table=returns, **more):
        return ap.panel_from_returns(table, **{"characteristics": ["x"]} | options | more)

    def characteristic(made, name="v"):
        return made.to_frame()[name].unstack().reindex(made.dates)

    calendar, raw = options["calendar"], {"characteristics": ["v"], "normalize": "none"}
    if route == "signal":
        made = panel()
        return ap.evaluate({"v": values}, made).signals.wide("v").reindex(made.dates)
    if route == "characteristic":
        return characteristic(panel(characteristics={"v": values}, normalize="none"))
    if route == "joined":
        joined = ap.join_as_of(returns, long(values, "v"), calendar=calendar, stale_months=2)
        return characteristic(panel(joined, **raw))
    if route in ("accounts", "published signal"):
        accounts = long(values, "v").assign(published=lambda rows: rows["date"])
        accounts["date"] -= pd.Timedelta(days=40)
        if route == "accounts":
            joined = ap.join_accounts(returns, accounts, calendar=calendar)
            return characteristic(panel(joined, **raw))
        made = panel()
        return ap.evaluate(accounts, made).signals.wide("v").reindex(made.dates)
    if route == "universe":
        return characteristic(panel(universe=values < 1), "x").notna()
    if route == "group":
        return characteristic(panel(group=(values > 1).astype(str)), "group").astype(str)
    made = panel(risk_free=values["A"] / 1e4)
    return characteristic(made, "next_return").shift()


ROUTES = [
    "signal",
    "characteristic",
    "joined",
    "accounts",
    "published signal",
    "universe",
    "group",
    "rate",
]


@pytest.mark.parametrize("route", first_of(ROUTES, 3))
@settings(max_examples=12, phases=[Phase.generate])
@given(
    st.sampled_from(SHAPES),
    st.sampled_from(CALENDARS),
    st.booleans(),
    st.randoms(use_true_random=False),
)
def test_a_value_is_used_from_the_first_close_at_or_after_it(
    route, shape, calendar, irregular, random
):
    closes, stamps = closes_and_stamps(shape, calendar)
    returns = long(noise(stamps, 0), "ret").assign(x=lambda rows: np.sin(rows.index))
    options = {"calendar": calendar, "rebalance": shape.partition("/")[2] or None}
    # A close that a weekend or a holiday follows, often within its own month.
    days = sessions(START, END, calendar)
    shut = [t for t in range(3, len(closes) - 3) if closes[t] + pd.Timedelta(days=1) not in days]
    if shape in ("weekly", "weekend"):  # a week with no session is a gap, with no return
        shut = [t for t in shut if (closes[t + 1] - closes[t]).days < 11]
    t = random.choice(shut)
    day = closes[t] + pd.Timedelta(days=1)
    if random.random() < 0.5:
        day = max(day, days[days >= day][0] - pd.Timedelta(days=1))
    dates = EVERY_DAY
    if irregular and route != "rate":
        dates = EVERY_DAY[np.cumsum(np.resize([9, 17, 11, 20], 40))].union([day])
    values = noise(dates, 1)
    if route != "rate":
        values = values.drop(dates[(dates > day) & (dates <= closes[t + 1])])
    planted = values.copy()
    planted.loc[day, "A"] = 9.0
    before, after = (through(route, one, returns, options) for one in (values, planted))
    row = before.index.searchsorted(closes[t]) + 1
    pd.testing.assert_frame_equal(before.iloc[:row], after.iloc[:row])
    assert not before.iloc[row].equals(after.iloc[row])


@pytest.mark.parametrize(
    "route", ["signal", "characteristic", "joined", "universe", "group", "rate"]
)
@pytest.mark.parametrize("shape", ["daily", "month end", "last session"])
def test_a_monthly_value_stamped_on_a_sunday_is_that_months_close(route, shape):
    closes, stamps = closes_and_stamps(shape, "NYSE")
    returns = long(noise(stamps, 0), "ret").assign(x=lambda rows: np.sin(rows.index))
    values = noise(pd.date_range("2017-12", END, freq="ME", name="date"), 1)
    planted = values.copy()
    planted.loc["2019-03-31", "A"] = 9.0
    before, after = (
        through(route, one, returns, {"calendar": "NYSE"}) for one in (values, planted)
    )
    t = closes.get_loc("2019-03-29")
    pd.testing.assert_frame_equal(before.iloc[:t], after.iloc[:t])
    assert not before.iloc[t].equals(after.iloc[t])


def test_weekend_news_cannot_be_traded_on_friday():
    rng, days = np.random.default_rng(0), sessions("2018-01-02", "2019-12-31")
    every_day, assets = pd.date_range(days[0], days[-1]), [f"S{i}" for i in range(60)]
    news = pd.DataFrame(rng.normal(size=(len(every_day), 60)), every_day, assets)
    returns = pd.DataFrame(rng.normal(0, 0.02, (len(days), 60)), days, assets)
    eves = days - pd.Timedelta(days=1)
    shut = ~eves.isin(days) & (eves > days[0])
    returns.loc[shut] += 0.004 * news.loc[eves[shut]].to_numpy()
    panel = ap.panel_from_returns(returns, derive=["strev"])
    report = ap.evaluate({"all_days": news, "sessions_only": news.loc[days]}, panel)
    assert report.summary["sharpe"].round(2).tolist() == [0.27, 0.27]


def test_a_sunday_value_reaches_monday_and_no_later_day():
    daily = long(noise(sessions("2019-03-01", "2019-03-29"), 0), "ret")
    values = pd.DataFrame(
        {"date": pd.date_range("2019-03-06", "2019-03-10"), "asset": "A", "v": range(5)}
    )
    joined = ap.join_as_of(daily, values).query("asset == 'A'").set_index("date")["v"]
    np.testing.assert_array_equal(joined["2019-03-08":"2019-03-12"], [2, 4, np.nan])


def test_a_filing_after_the_bell_waits_for_the_next_close():
    daily = long(noise(sessions("2019-03-01", "2019-03-29"), 0), "ret")
    filed = ["2019-03-05 08:30", "2019-03-05 16:05"]
    accounts = pd.DataFrame({"date": "2018-12-31", "asset": ["A", "B"], "at": 1.0, "filed": filed})
    first = ap.join_accounts(daily, accounts).dropna(subset="at").groupby("asset")["date"].min()
    assert first[["A", "B"]].dt.day.tolist() == [5, 6]


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2018-01", periods=18, freq="MS") + pd.Timedelta(days=14),
        pd.date_range("2018-02", periods=6, freq="3ME"),
    ],
)
def test_frames_stamped_alike_meet_on_every_date_even_a_weekend(dates):
    values = noise(dates, 1)
    panel = ap.panel_from_returns(noise(dates, 0), characteristics={"v": values}, normalize="none")
    np.testing.assert_array_equal(panel.to_frame()["v"].unstack(), values)


def test_a_seven_day_table_takes_a_week_on_its_sunday():
    daily = long(noise(pd.date_range("2019-03-01", "2019-04-30"), 0), "ret")
    weekly = long(noise(pd.date_range("2019-03-03", "2019-04-28", freq="W-SUN"), 1), "v")
    assert ap.join_as_of(daily, weekly).dropna()["date"].min() == pd.Timestamp("2019-03-03")


@pytest.mark.parametrize(("calendar", "weekday"), [("XTAE", "Thursday"), ("SSE", "Friday")])
def test_weeks_and_years_are_the_calendars_own(calendar, weekday):
    days = sessions("2018-01-01", "2019-12-31", calendar)
    returns, options = noise(days, 0), {"derive": ["strev"], "calendar": calendar}
    weekly = ap.panel_from_returns(returns, rebalance="weekly", **options)
    assert pd.Series(weekly.dates.day_name()).mode()[0] == weekday
    following = days[days.searchsorted(weekly.dates, "right")]
    assert ((following - weekly.dates).days >= 3).all()
    assert ap.panel_from_returns(returns, **options).periods_per_year == round(len(days) / 2)
