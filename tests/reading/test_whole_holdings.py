"""Holdings count all their shares, and agree with the prices that the orders use."""

import io

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.reading.options import Keys
from tests.reading.test_holdings import read

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
CONSOLE = (
    "Symbol,Quantity Available,Quantity Discrepant,Quantity Long Term,Quantity Pledged (Margin),"
    "Quantity Pledged (Loan)\nA,140,0,100,0,0\nB,60,0,60,50,40\n"
)


def held(folder, text, shares=None):
    (folder / "held.csv").write_text(text)
    return read(folder / "held.csv", keys=Keys(shares=shares))


@pytest.mark.parametrize(
    ("text", "shares", "message"),
    [
        (
            "symbol,quantity,t1_quantity,collateral_quantity\nA,100,40,0\nB,0,0,300\n",
            None,
            "in 't1_quantity', 'collateral_quantity', which 'quantity'",
        ),
        (CONSOLE, "Quantity Available", r"in 'Quantity Pledged \(Margin\)', 'Quantity Pledged \(L"),
        ("Ticker,Shares,Unsettled\nA,100,-\nB,50,20\n", None, "in 'Unsettled'"),
        ("Ticker,Qty,Pledged,Last,Value\nA,10,30,50,500\n", None, "in 'Pledged'"),
        ("Ticker,Free Qty,Locked Qty,Last,Value\nA,10,3,50,500\n", "Free Qty", "in 'Locked Qty'"),
        ("Ticker,Free Qty,Total Qty\nA,10,13\n", "Free Qty", "in 'Total Qty'"),
        ("Instrument,Qty,Mark\nA,,\nA WIDGETS INC COM,+100,50\n", None, "account statement"),
        ("Symbol,Shares\nB,\nBolt Works Ltd,7\n", None, "'B' have no shares"),
    ],
)
def test_shares_that_may_be_missed_are_refused(tmp_path, text, shares, message):
    with pytest.raises(ap.InputError, match=message):
        held(tmp_path, text, shares)


@pytest.mark.parametrize(
    ("text", "shares"),
    [
        ("Symbol,Qty,T1 Qty,Pledged Qty,LTP,Cur. val\nA,60,10,30,50,5000\n", None),
        ("Symbol,Qty,Escrow Qty,Price,Market Value\nA,60,40,50,5000\n", None),
        ("Symbol,Qty,Shares on Loan,Price,Market Value\nA,100,40,50,5000\n", None),
        ("Symbol,Qty,Available Qty,Pledged Qty\nA,100,60,40\n", None),
        ("Symbol,totalQty,t1Qty\nA,100,40\n", "totalQty"),
        ("Symbol,Qty,T1 Qty,Pledged Qty\nA,100,0,\n", None),
        ("Symbol,Qty,Pledged %,Collateral Value,Target Shares,ret1\nA,100,4,900,150,2\n", None),
    ],
)
def test_every_share_counts_once_if_the_file_shows_how(tmp_path, text, shares):
    assert held(tmp_path, text, shares) == {"A": 100}


@pytest.fixture(scope="module")
def orders():
    """Orders from a table whose last closes are all 60."""
    rng, dates = np.random.default_rng(0), pd.date_range("2020-01-31", periods=12, freq="ME")
    index = pd.MultiIndex.from_product([dates, list("ABCDEFGHIJ")], names=["date", "asset"])
    closes = np.append(rng.uniform(55, 65, 110), np.full(10, 60))
    table = pd.DataFrame({"close": closes, "adj_close": closes, "x": rng.normal(size=120)}, index)
    panel = ap.panel_from_prices(table.reset_index(), "adj_close", characteristics=["x"])
    report = ap.evaluate(table["x"], panel)

    def orders(holdings, price=None, **columns):
        quotes = pd.DataFrame({"asset": panel.assets, "price": price, **columns}) if price else None
        return report.orders("x", pd.read_csv(io.StringIO(holdings)), quotes, 1e6)

    return orders


@pytest.mark.parametrize(
    ("text", "price", "columns", "message"),
    [
        ("Symbol,Qty,Currency\nA,9,CAD", 60, {"currency": "USD"}, "CAD and the quotes in USD"),
        ("Symbol,Qty,Market Value (EUR)\nA,9,540", "$60", {}, r"EUR and the quotes in \$"),
        ("Symbol,Qty,Last\nA,9,£60", 60, {"ccy": "usd"}, "£ and the quotes in usd"),
        ("Symbol,Qty,Last\nA,9,$60\nB,5,€60", None, {}, "mixes the currencies"),
        ("Symbol,Qty,Last\nA,9,15\nA,5,15", None, {}, "'A' is at 15, against 60"),
        ("asset,shares,price\nB,5,60\nA,9,30", None, {}, "'A' is at 30, against 60.*prices="),
        ("Symbol,Qty,Avg Price,LTP\nA,9,60,41", None, {}, "'A' is at 41, against 60"),
        ("Symbol,Qty,Market Value\nA,-9,-5400", None, {}, "'A' is at 600, against 60"),
    ],
)
def test_another_currency_or_a_split_is_refused(orders, text, price, columns, message):
    with pytest.raises(ap.InputError, match=message):
        orders(text, price, **columns)


def test_with_quotes_a_likely_split_gets_a_warning(orders):
    with pytest.warns(ap.DataWarning, match="your quotes.*'A' is at 60, against 20"):
        assert orders("Symbol,Qty,Close Price\nA,9,60", 20).loc["A", "price"] == 20


@pytest.mark.parametrize(
    ("text", "price", "columns"),
    [
        ("Symbol,Qty,Last\nA,9,$60", 60, {"currency": "CAD"}),
        ("Symbol,Qty,Last\nA,9,$60", "$60", {}),
        ("Symbol,Qty,Last\nA,9,¥60", "¥60", {}),
        ("Symbol,Qty,Base Currency,Currency\nA,9,EUR,USD", 60, {"currency": "usd"}),
        ("Symbol,Qty,Last,Currency\nA,9,0.6,GBP", 60, {"currency": "GBX"}),
        ("Symbol,Qty,Last\nA,9,46\nB,5,78\nC,5,0", None, {}),
        ("Symbol,Qty,Last\nA,9,30", 30, {}),
        ("Symbol,Qty,Average Price,Price (cost),Book Value\nA,9,30,30,270", None, {}),
        ("Symbol,Qty,Price,Date Acquired\nA,9,30,2019-01-02", None, {}),
        ("Symbol,Qty,Price,Market Value\nA,9,30,540", None, {}),
    ],
)
def test_holdings_that_agree_give_orders(orders, text, price, columns):
    assert orders(text, price, **columns).loc["A", "held"] == 9
