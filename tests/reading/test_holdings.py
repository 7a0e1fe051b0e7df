"""Holdings and quotes, as brokers and spreadsheets write them."""

import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from alpha_plugin.reading.holdings import QUOTES, SHARES, read_by_asset
from alpha_plugin.reading.options import ReadOptions


def read(path, usual=SHARES, **options):
    return read_by_asset(path, usual, None, ReadOptions(**options), Audit(), {"Total"}).to_dict()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("asset,shares\nSUM,5000\nA,1\nTOTAL,5001\nPrinted on Monday,\n", {"SUM": 5000, "A": 1}),
        ("asset,shares\nTotal,7\n", {"Total": 7}),  # it is one of the panel's assets
        ("account,ticker,shares\nTotal,A,100\nTotal,,100\n", {"A": 100}),
        ("ticker,quantity,position\nA,100,Long\nB,100,Short\n", {"A": 100, "B": -100}),
        ("bought,ticker,shares\n2024-01-02,A,100\n2024-01-03,A,50\n", {"A": 150}),
        ("asset;shares\nA;1.200,5\n", {"A": 1200.5}),
        ("asset,shares\nBRK B,\n", {"BRK B": float("nan")}),
        ("asset,shares\n", {}),
    ],
)
def test_every_holding_is_read(tmp_path, text, expected):
    (tmp_path / "held.csv").write_text(text)
    assert read(tmp_path / "held.csv") == pytest.approx(expected, nan_ok=True)


def test_holdings_of_several_dates_are_not_added(tmp_path):
    (tmp_path / "held.csv").write_text("date,ticker,shares\n2024-01-02,A,100\n2024-01-03,A,100\n")
    with pytest.raises(ap.InputError, match="several dates"):
        read(tmp_path / "held.csv")


def test_a_workbooks_sheet_is_chosen_and_its_text_is_not_guessed(tmp_path):
    sheets = {"Old": [111], "Today": [999], "Text": ["1.200"], "Broken": ["#N/A"]}
    with pd.ExcelWriter(path := tmp_path / "held.xlsx") as book:
        for name, shares in sheets.items():
            pd.DataFrame({"asset": "A", "shares": shares}).to_excel(
                book, sheet_name=name, index=False
            )
    assert read(path, sheet="Today") == {"A": 999}
    assert read(path, sheet="Text", decimal=",") == {"A": 1200}
    assert pd.isna(read(path, sheet="Broken")["A"])
    for sheet, message in ((None, "Choose with --sheet"), ("Text", "1.200")):
        with pytest.raises(ap.InputError, match=message):
            read(path, sheet=sheet)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_decimal_mark_leaves_stored_numbers_alone(tmp_path, suffix):
    quotes, path = (
        pd.DataFrame({"asset": [70001, 70002], "price": [40.125, 7.0]}),
        tmp_path / f"q.{suffix}",
    )
    (quotes.to_excel if suffix == "xlsx" else quotes.to_parquet)(path, index=False)
    assert read(path, QUOTES, decimal=",") == {"70001": 40.125, "70002": 7}
