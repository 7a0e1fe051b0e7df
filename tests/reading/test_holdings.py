"""Holdings and quotes, as brokers and spreadsheets write them."""

import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from alpha_plugin.reading.holdings import BROKERS, read_statement
from alpha_plugin.reading.options import Keys, ReadOptions
from tests.helpers import ROOT

ASSETS = pd.Index(["Total", "A", "B", "CASH"])


def read(path, of_prices=False, keys=None, **options):
    reading = ReadOptions(**options)
    statement = read_statement(path, ASSETS, None, Audit(), reading, keys, of_prices=of_prices)
    return statement.values.to_dict()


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
        ("date,ticker,shares\n2024-01-02,A,100\n2024-01-03,A,90\n", {"A": 90}),
        ("Valuation day,ticker,shares\n31.01.2024,B,100\n29.02.2024,A,90\n", {"A": 90}),
        ("ticker,shares,Holding Period\nA,5,Short\nA,1,Long\n", {"A": 6}),
        ("ticker,shares,LT/ST\nA,5,Short term\nB,1,Long term\n", {"A": 5, "B": 1}),
        ("ticker,shares,type\nA,5,short\nB,1,long\n", {"A": -5, "B": 1}),
        ("ticker,shares,Date Acquired\nA,5,\nA,2,2020-01-02\nA,3,2021-03-04\n", {"A": 5}),
        ("ticker,shares,Date Acquired\nA,4,\nA,2,2020-01-02\nA,3,2021-03-04\n", {"A": 9}),
        ("ticker,shares\nA,5\n-A240119C25,2\nA 01/19/2024 25.00 P,-1\n", {"A": 5}),
        ("ticker,qty,Asset Type\nA,5,Bond ETF\nB,1000,Fixed Income\nUSD,9,Cash\n", {"A": 5}),
        ("ticker,shares,value\nCASH,10,500\nCASH,,70\nA,1,5\n", {"CASH": 10, "A": 1}),
        ("ticker,shares,Analyst Rating\nA,5,Buy\nB,1,Sell\n", {"A": 5, "B": 1}),
        ("ticker,shares,Ex-Dividend Date\nA,5,2024-01-02\nB,1,2024-02-03\n", {"A": 5, "B": 1}),
    ],
)
def test_every_holding_is_read(tmp_path, text, expected):
    (tmp_path / "held.csv").write_text(text)
    assert read(tmp_path / "held.csv") == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,ticker,shares\n2024-01-02,A,100\n2024-01-03,B,100\n", "several dates"),
        (
            "Report Date,Account,ticker,shares\n2024-01-02,1,A,1\n2024-01-03,2,A,1\n",
            "several dates",
        ),
        (
            "ticker,shares\nAs of 1/2/2024\nA,1\nAs of 2/2/2024\nticker,shares\nA,1\n",
            "several dates",
        ),
        ("Trade Date,ticker,shares\n2024-01-02,A,100\n2024-01-03,A,-50\n", "list of trades"),
        ("ticker,Type,shares\nA,Bought,100\nB,Sold,50\n", "list of trades"),
        ("asset,side,shares\nA,buy,100\n", "list of trades"),
        ("ticker,shares,book\nA,5,short\nB,1,long\n", "says short beside a positive"),
        ("ticker,shares,side\nA,5,left\n", "long or short, not 'left'"),
        ("ticker,shares,ccy\nA,5,USD\nB,1,CAD\n", "mixes the currencies"),
        ("ticker,shares\nA,5\n\nsymbol,qty\nB,1\n", "several tables"),
        ("ticker,shares,note\nA,5,x\nB,many,x\nCASH,1,x\n", "'many' in column 'shares'"),
        ('ticker,shares\n"A,5\nB,1\n', "quote is never closed"),
        ("ticker,shares\n" + "A,1\n" * 100_001, "limited to 100,000 rows"),
    ],
    ids=lambda text: text[:40],
)
def test_a_doubtful_file_is_refused(tmp_path, text, message):
    (tmp_path / "held.csv").write_text(text)
    with pytest.raises(ap.InputError, match=message):
        read(tmp_path / "held.csv")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "held.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(ap.InputError, match="limited to 100,000 rows and 20 MB"):
        read(tmp_path / "held.csv")


def test_columns_can_be_named(tmp_path):
    (tmp_path / "held.csv").write_text("Papier,Bestand,Richtung\nA,5,S\n")
    with pytest.raises(ap.InputError, match="--keys held.csv:asset=COL,shares=COL"):
        read(tmp_path / "held.csv")
    keys = Keys(asset="Papier", shares="Bestand", side="Richtung")
    assert read(tmp_path / "held.csv", keys=keys) == {"A": -5}


def test_the_manual_lists_every_broker():
    page = (ROOT / "docs" / "vendors.md").read_text()
    assert [one.name for one in BROKERS if f"| {one.name} |" not in page] == []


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
    assert read(path, True, decimal=",") == {"70001": 40.125, "70002": 7}


def test_a_quote_from_an_earlier_day_is_named():
    quotes = pd.DataFrame({"date": ["2024-01-03", "2024-01-02"], "asset": ["a", "A"], "last": 5.0})
    statement = read_statement(quotes, ASSETS, None, Audit(), of_prices=True)
    assert "The quotes are of 2024-01-03, but those of 'A' are older." in statement.notes
