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
        ("asset,shares\n**A**,5\nFUND**,9\n", {"**A**": 5}),  # unknown, so it will need a price
        ("date,ticker,shares\n2024-01-02,A,100\n2024-01-03,A,90\n", {"A": 90}),
        ("Valuation day,ticker,shares\n31.01.2024,B,100\n29.02.2024,A,90\n", {"A": 90}),
        ("ticker,shares,Holding Period\nA,5,Short\nA,1,Long\n", {"A": 6}),
        ("ticker,shares,LT/ST\nA,5,Short term\nB,1,Long term\n", {"A": 5, "B": 1}),
        *(
            (f"ticker,shares,{side}\nA,5,short\nB,1,long\n", {"A": -5, "B": 1})
            for side in ("type", "book", "leg", "Long or Short")
        ),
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
        ("ticker,shares,bucket\nA,5,short\nB,1,long\n", "says short beside a positive"),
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


THREE = {"A": 300, "B": 120, "C": 500}
SAME_ACCOUNT = {
    "a summary marked by its lots": (
        "Symbol,Quantity,Level\nA,300,Position\nA,100,Lot\nA,200,Lot\nB,120,Position\n"
        "B,120,Lot\nC,500,Position\nC,500,Lot\n"
    ),
    "holding and tax lot rows": (
        "Row Type,Symbol,Quantity\nHolding,A,300\nTax Lot,A,100\nTax Lot,A,200\n"
        "Holding,B,120\nHolding,C,500\nTax Lot,C,500\n"
    ),
    "a summary with no lot number": (
        "Symbol,Lot,Quantity\nA,,300\nA,1,100\nA,2,200\nB,,120\nB,1,120\nC,,500\nC,1,500\n"
    ),
    "a summary of all lots": (
        "Symbol,Lot,Quantity\nA,All,300\nA,1,100\nA,2,200\nB,All,120\nB,1,120\nC,All,500\nC,1,500\n"
    ),
    "a sum of all accounts": (
        "Account,Symbol,Quantity\nIRA,A,100\nJoint,A,200\nIRA,B,120\nJoint,C,500\n"
        "All Accounts,A,300\nAll Accounts,B,120\nAll Accounts,C,500\n"
    ),
    "an account called total": (
        "Account,Symbol,Quantity\nIRA,A,100\nJoint,A,200\nIRA,B,120\nJoint,C,500\n"
        "Total,A,300\nTotal,B,120\nTotal,C,500\n"
    ),
    "dates as numbers": (
        "Stichtag,Symbol,Shares\n20091130,A,300\n20091130,C,500\n20091130,B,120\n"
        "20091231,A,300\n20091231,B,120\n20091231,C,500\n"
    ),
    "contracts known by description": (
        "Symbol,Description,Quantity\nA,A INC,300\nA,CALL A JAN 15 2010 25.00,-3\n"
        "B,B CORP,120\nC,C,500\nD,D CORP 4.5% 2031 NOTE,2000\n"
    ),
    "contracts known by expiry": (
        "Symbol,Quantity,Expiry,Multiplier\nA,300,,1\nA,-3,2010-01-15,100\nB,120,,1\nC,500,,1\n"
    ),
    "calls and puts": (
        "Symbol,Quantity,Type\nA,300,Stock\nA,-3,Call\nB,120,Stock\nC,500,Stock\nD,5,Put\n"
    ),
    "kinds under any name": (
        "Symbol,Quantity,Category\nA,300,Equity\nA,-3,Option\nB,120,Equity\nC,500,Equity\n"
        "D,2000,Corporate Bond\n"
    ),
    "a table for each kind": (
        "Stocks\nSymbol,Quantity\nA,300\nB,120\nC,500\n\nOptions\nSymbol,Quantity\nA,3\n\n"
        "Bonds\nSymbol,Quantity\nD,2000\n"
    ),
    "headings in one table": (
        "Symbol,Quantity,Price\nEquities,,\nA,300,20\nB,120,22\nC,500,24\nOptions,,\n"
        "A,3,1\nFixed Income,,\nD,2000,99\n"
    ),
    "a currency is cash": ("Symbol,Quantity\nA,300\nB,120\nC,500\nUSD,5000.25\n"),
    "a closed position": (
        "Symbol,Quantity,Status\nA,300,Open\nB,120,Open\nC,500,Open\nD,80,Closed\n"
    ),
    "a sold lot": (
        "Symbol,Quantity,Date Acquired,Date Sold\nA,300,2009-01-15,\nB,120,2009-02-15,\n"
        "C,500,2009-03-15,\nD,80,2009-01-15,2009-06-15\n"
    ),
    "open orders": (
        "Positions\nSymbol,Quantity\nA,300\nB,120\nC,500\n\nOpen Orders\n"
        "Symbol,Quantity,Limit\nD,50,25\n"
    ),
    "a table of dividends": (
        "Positions\nSymbol,Quantity,Price\nA,300,1\nB,120,1\nC,500,1\n\nDividends\n"
        "Symbol,Quantity,Dividend\nA,300,25\n"
    ),
    "equal lots": "Symbol,Acquired,Quantity\nA,2020-01-02,150\nA,2021-01-04,150\n"
    "B,2020-01-02,60\nB,2021-01-04,60\nC,2020-01-02,500\n",
    "equal accounts": "Account,Symbol,Quantity\nX,A,150\nY,A,150\nX,B,60\nY,B,60\nX,C,500\n",
    "a heading ends with its table": "Bonds\nSymbol,Qty\nD,9\n\nSymbol,Qty\nA,300\nB,120\nC,500\n",
    "a header with a number in it": "Symbol,Qty,52 Week High\nA,300,9\nB,120,9\nC,500,9\n",
    "the price paid": "Instrument,Qty,Trade Price\nA,+300,15\nB,+120,30\nC,+500,13\n",
    "a plan": "Symbol,Qty,Action\nA,300,hold\nB,120,sell\nC,500,buy\n",
    "a column of buttons": "Symbol,Qty,Action\nA,300,\nB,120,\nC,500,\n",
    "two strategies": "Strategy,Symbol,Qty\nX,A,150\nY,A,150\nX,B,60\nY,B,60\nX,C,500\n",
    "a portfolio called all": "Portfolio,Symbol,Qty\nAll weather,A,150\nX,A,150\n"
    "X,B,120\nX,C,500\n",
    "a value score": "Symbol,Qty,Value\nA,300,0.4\nB,120,-0.2\nC,500,1.3\n",
    "a type of business": "Symbol,Qty,Type\nA,300,Growth\nB,120,Money center bank\nC,500,Auto\n",
    "the day of purchase": "Symbol,Qty,Added\nA,100,2023-01-03\nB,120,2023-01-03\n"
    "C,500,2023-01-03\nA,200,2023-02-01\n",
    "a bank deposit": "Symbol,Description,Qty\nA,A,300\nB,B,120\nC,C,500\n--,DEPOSIT PROGRAM,9\n",
    "companies with such names": "Symbol,Name,Qty\nA,Option Care,300\nB,Buy Best,120\n"
    "C,Sale Bond Inc,500\n",
}
DOUBTFUL = {
    "short lots are the newest": (
        "Symbol,Date Acquired,Quantity,Cost Basis,Long/Short\nA,01/22/2009,200,4000,Long\n"
        "A,11/22/2009,100,2000,Short\nB,10/24/2009,120,1,Short\nC,03/24/2005,500,1,Long\n",
        "says short beside",
    ),
    "b and s": (
        "Symbol,Type,Quantity,Price\nA,B,400,20\nA,S,100,20\nB,B,120,20\n",
        "list of trades",
    ),
    "trades in a description": (
        "Date,Description,Symbol,Quantity,Price,Amount\n"
        "2009-01-15,Bought 400 A @ 20,A,400,20,-8000\n"
        "2009-01-15,Sold 100 A @ 20,A,100,20,2000\n"
        "2009-01-15,Bought 120 B @ 20,B,120,20,-2400\n",
        "list of trades",
    ),
    "trades among dividends": (
        "Time,Ticker,Event,Shares\n2009-01-15 10:00,A,Buy,400\n"
        "2009-01-15 11:00,A,Sell,100\n2009-01-15 12:00,A,Dividend,300\n"
        "2009-01-15 13:00,A,Dividend,300\n2009-01-15 13:00,A,Dividend,300\n",
        "list of trades",
    ),
    "trades with no verb": ("Date,Symbol,Qty,Trade Price\n2009-01-15,A,400,20\n", "list of trades"),
    "fills of one stock": ("Symbol,Qty,Trade Price\nA,400,20\nA,-100,21\n", "list of trades"),
    "a summary and one lot each": (
        "Zeile,Symbol,Qty\nPosten,A,300\nLos,A,300\nPosten,B,120\nLos,B,120\n",
        "listed twice",
    ),
    "trades in French": ("Ticker,Sens,Quantity\nA,Achat,400\nA,Vente,100\n", "list of trades"),
    "two lists of one day": (
        "Timestamp,Symbol,Shares\n2009-12-31 10:00,A,300\n2009-12-31 10:00,B,120\n"
        "2009-12-31 10:00,C,500\n2009-12-31 16:00,A,300\n2009-12-31 16:00,B,120\n"
        "2009-12-31 16:00,C,500\n",
        "several dates or times",
    ),
    "an old row left in": (
        "Updated,Symbol,Shares\n2009-11-30,D,80\n2009-12-31,A,300\n2009-12-31,B,120\n"
        "2009-12-31,C,500\n",
        "several dates or times",
    ),
    "pasted twice": (
        "Symbol,Shares\nA,300\nB,120\nC,500\nSymbol,Shares\nA,300\nB,120\nC,500\n",
        "listed twice",
    ),
    "common and preferred": (
        "Symbol,Quantity,Security Type\nA,300,Common Stock\nA,30,Preferred Stock\n"
        "B,120,ADR\nC,500,REIT\nD,2000,Corporate Debt\nH,5,Rights\n",
        "differ in 'Security Type'",
    ),
    "a negative value": (
        "Symbol,Quantity,Market Value\nA,300,6000\nB,120,2640\nC,500,-12000\n",
        "negative 'Market Value'",
    ),
    "a short flag": ("Symbol,Quantity,Short\nA,300,N\nB,120,N\nC,500,Y\n", "says short beside"),
    "a column of shorts": (
        "Symbol,Quantity,Short Quantity\nA,300,0\nB,120,0\nC,0,500\n",
        "says short beside",
    ),
    "l and s": ("Symbol,Quantity,Flag\nA,300,L\nB,120,L\nC,500,S\n", "says short beside"),
    "an unmarked summary": ("Symbol,Qty\nA,300\nA,100\nA,200\n", "listed twice"),
    "an unmarked option": ("Symbol,Qty,Price,Value\nA,300,20,6000\nB,3,2,600\n", "100 times off"),
    "another header": ("Symbol,Qty\nA,300\n\nSymbol,Qty,Limit\nB,5,20\n", "several tables"),
}


@pytest.mark.parametrize("case", SAME_ACCOUNT)
def test_each_layout_gives_the_same_account(tmp_path, case):
    (tmp_path / "held.csv").write_text(SAME_ACCOUNT[case])
    assert read(tmp_path / "held.csv") == THREE


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_layout_with_two_readings_is_refused(tmp_path, case):
    text, message = DOUBTFUL[case]
    (tmp_path / "held.csv").write_text(text)
    with pytest.raises(ap.InputError, match=message):
        read(tmp_path / "held.csv")


def test_a_heading_gives_the_side(tmp_path):
    text = "Long Positions\nSymbol,Qty\nA,300\n\nShort Positions\nSymbol,Qty\nB,500\n"
    (tmp_path / "held.csv").write_text(text)
    assert read(tmp_path / "held.csv") == {"A": 300, "B": -500}


def quotes(**columns):
    frame = pd.DataFrame({"symbol": ["A", "B", "C"], **columns})
    return read_statement(frame, ASSETS, None, Audit(), of_prices=True)


@pytest.mark.parametrize("name", ["Last Traded Price", "regularMarketPrice", "latestPrice", "Mark"])
def test_the_latest_price_wins_over_the_close(name):
    assert quotes(close=19.0, **{name: 20.0}).values.tolist() == [20] * 3


@pytest.mark.parametrize(
    "name", ["IPO Date", "Ex-Date", "52 Week High Date", "Report Date", "Last Split Date"]
)
def test_the_date_of_something_else_makes_no_quote_old(name):
    other = {name: ["1999-01-04", "2023-06-01", "2024-01-02"]}
    assert quotes(last=20.0, **other).values.tolist() == [20] * 3


def test_the_date_of_the_quotes_wins_over_that_of_a_purchase():
    bought = {"Trade Date": ["1999-01-04", "2023-06-01", "2024-01-02"]}
    assert len(quotes(last=20.0, **bought, date="2024-01-05").values) == 3
    days = ["2023-11-01", "2024-01-05", "2024-01-05"]
    assert list(quotes(last=20.0, **bought, date=days).values.index) == ["B", "C"]


def test_the_currency_of_the_accounts_is_not_that_of_the_quotes():
    assert quotes(last=20.0, ccy="USD", financialCurrency=["USD", "EUR", "USD"]).currency == "USD"


def test_the_latest_quote_of_a_day_is_used():
    times = ["2024-01-02 16:00", "2024-01-02 10:00", "2024-01-02 16:00"]
    assert quotes(symbol=list("AAB"), last=[2.0, 1, 3], time=times).values.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Note", ["", "Trading halted", "not halted"]),
        ("Trading Status", ["T", "H", "T"]),
        ("Status", ["Active", "Delisted", "Active"]),
        ("Day Volume", [100, 0, 100]),
    ],
)
def test_a_halt_is_recognised(name, cells):
    assert quotes(last=20.0, **{name: cells}).halted == ["B"]


@pytest.mark.parametrize("units", [["pounds", "pence", "pence"], ["USD", "KRW", "USD"]])
def test_mixed_units_are_refused_under_any_column_name(units):
    with pytest.raises(ap.InputError, match="mixes the currencies"):
        quotes(last=20.0, unit=units)
