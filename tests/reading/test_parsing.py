"""Dates and numbers, written by independent formatters and read back."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from alpha_plugin.reading.dates import parse_dates
from alpha_plugin.reading.numbers import parse_numbers, read_number

many = settings(max_examples=300)
days = st.lists(st.dates(dt.date(1971, 1, 1), dt.date(2024, 12, 31)), min_size=1, max_size=6)
SPELLINGS = [
    "%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d-%b-%y", "%B %d, %Y", "%a %d %b %Y",
    "%Y-%m-%d 00:00:00", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00+09:00",
    "%Y-%m-%dT16:00:00.000Z", "%Y年%m月%d日", " %Y-%m-%d ",
]  # fmt: skip


def dates(cells, **options):
    stamps = parse_dates(pd.Series(cells), lambda row: f"row {row + 1}", Audit(), **options)
    return stamps.astype("datetime64[D]").tolist()


def numbers(cells, **options):
    return parse_numbers(
        pd.Series(cells, name="x"), lambda row: f"row {row + 1}", Audit(), **options
    ).tolist()


@many
@given(days, st.sampled_from(SPELLINGS))
def test_unambiguous_dates_read_back(values, spelling):
    assert dates([value.strftime(spelling) for value in values]) == values


@many
@given(days, st.sampled_from("/.-"), st.sampled_from(["day-first", "month-first"]))
def test_day_and_month_are_never_guessed(values, mark, order):
    spelling = mark.join(["%d", "%m", "%Y"] if order == "day-first" else ["%m", "%d", "%Y"])
    cells = [value.strftime(spelling) for value in values]
    assert dates(cells, order=order) == values
    if any(value.day > 12 for value in values) or all(value.day == value.month for value in values):
        assert dates(cells) == values
    else:
        with pytest.raises(ap.InputError, match="--date-order"):
            dates(cells)


@given(days)
def test_numbers_periods_and_zones_as_dates(values):
    stamps = pd.DatetimeIndex(values)
    serials = (stamps - pd.Timestamp("1899-12-30")).days
    integers = stamps.strftime("%Y%m%d").astype(int)
    for form in (
        serials,
        serials.astype(float),
        integers,
        integers.astype(float),
        stamps.tz_localize("Asia/Tokyo"),
    ):
        assert dates(form) == values
    month_ends = (stamps + pd.offsets.MonthEnd(0)).date.tolist()
    for form in (
        integers // 100,
        stamps.to_period("M"),
        *map(stamps.strftime, ["%Y-%m", "%Ym%m", "%b %Y", "%m/%Y"]),
    ):
        assert dates(form) == month_ends


def test_midnights_converted_to_another_zone_keep_their_days():
    week = pd.bdate_range("2020-01-06", periods=10)
    with pytest.warns(ap.DataWarning, match="next day's midnight"):
        assert dates(week.tz_localize("Asia/Tokyo").tz_convert("UTC")) == week.date.tolist()
    sundays = (week - pd.Timedelta(hours=7)).tz_localize("Asia/Jerusalem")
    assert dates(sundays) == sundays.date.tolist()
    assert dates(week.tz_localize("America/New_York").tz_convert("UTC")) == week.date.tolist()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2020-01-31", "2020-02-30"], "'2020-02-30' in the date column, row 2, is not a date"),
        (["13/01/2020", "01/13/2020"], "row 2, is not a day-first date"),
        (["21550", "21581"], "could count days from 1900"),
        (["202013"], "is not a date"),
    ],
)
def test_broken_dates_are_refused(cells, message):
    with pytest.raises(ap.InputError, match=message):
        dates(cells)


@many
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from(
        [(".", ""), (".", ","), (",", "."), (",", " "), (",", "\u00a0"), (".", "'"), (",", "")]
    ),
    st.sampled_from(["-{}", "-${}", "$-{}", "({})", "\u2212{} €", " -{} ", "{}-"]),
)
def test_amounts_read_back_under_any_convention(cents, marks, negative):
    digits = f"{abs(cents) // 100:_}".replace("_", marks[1]) + f"{marks[0]}{abs(cents) % 100:02}"
    cell = negative.format(digits) if cents < 0 else f"${digits}"
    assert numbers([cell], default=None) == [cents / 100]


@many
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_keep_every_bit(value):
    assert numbers([repr(value)]) == [value]
    assert numbers([repr(value), "n/a"])[0] == value
    assert numbers([repr(value).replace(".", ",")], decimal=",") == [value]


@given(st.integers(-9999, 9999))
def test_a_percent_sign_gives_the_decimals_own_bits(hundredths):
    assert numbers([f"{hundredths / 100:.2f}%"]) == [float(f"{hundredths / 10_000:.4f}")]


@many
@given(st.text("0123456789.,-+e%$ ()'x", max_size=8))
def test_whatever_python_reads_we_read_alike_and_nothing_crashes(text):
    ours = read_number(text, ".")
    try:
        assert ours == float(text) or len(text.partition("e")[2]) > 4
    except ValueError:
        assert ours is None or isinstance(ours, float)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "2,500"], "'1,234' in column 'x', row 1, could have a decimal mark"),
        (["1,5", "2.5"], "'2.5' in column 'x', row 2, is not a number"),
        (["1.5%", "0.02"], "row 2, has no percent sign"),
        (["1.5", "1.2.3"], "is not a number"),
        (["1.5", "B"], "is not a number"),
    ],
)
def test_ambiguous_or_broken_numbers_are_refused(cells, message):
    with pytest.raises(ap.InputError, match=message):
        numbers(cells, default=None)


def test_missing_cells():
    assert np.isnan(
        numbers(["", "NA", "null", "#N/A", ".", "-", None, "B"], letter_codes=True)
    ).all()


@many
@given(
    st.lists(
        st.from_regex(r"-?\$?[0-9]{1,4}([.,][0-9]{1,3}){0,3}(e-?[0-9])?|N/A|", fullmatch=True),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from(".,"),
)
def test_a_column_is_read_as_its_cells_are_one_by_one(cells, mark):
    expected = [np.nan if cell in ("", "N/A") else read_number(cell, mark) for cell in cells]
    if None in expected:
        with pytest.raises(ap.InputError, match="is not a number"):
            parse_numbers(pd.Series(cells), str, Audit(), decimal=mark)
    else:
        read = parse_numbers(pd.Series(cells), str, Audit(), decimal=mark)
        np.testing.assert_array_equal(read, expected)
