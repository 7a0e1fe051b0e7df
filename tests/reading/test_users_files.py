"""Files as users bring them: brokers' exports, quotes, index members and free data.

The names and values in tests/files/users are invented. Only the layouts follow real ones.
"""

import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import FILES, assert_same_signals, cli, sessions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
NAMES = [f"Z{first}{second}" for first in "AB" for second in "ABCDEFGHIJKLMNOPQRST"]
NAMES[4] = "ZAE-B"  # a share class
COLUMNS = ["size", "value", "quality"]


def monthly():
    """Forty stocks that live through four years, whose last closes are those of quotes.csv."""
    table = ap.simulate.market(90, 48, seed=1).table
    counts = table["asset"].value_counts()
    labels = dict(zip(sorted(counts.index[counts == 48]), NAMES, strict=False))
    table = table[table["asset"].isin(labels)].replace({"asset": labels})
    growth = (1 + table["ret"].fillna(0)).groupby(table["asset"]).cumprod()
    last = table["asset"].map(dict(zip(NAMES, 20.0 + 2 * np.arange(40), strict=True)))
    close = growth / growth.groupby(table["asset"]).transform("last") * last
    table = table[["date", "asset", "ret", *COLUMNS]].assign(close=close)
    return table.rename(columns={"asset": "ticker"}).round(
        dict.fromkeys(["ret", "close", *COLUMNS], 6)
    )


def daily(start="2016-01-04", calendar="NYSE"):
    days, rng = sessions(start, "2019-12-31", calendar), np.random.default_rng(2)
    closes = 50 * np.exp(rng.normal(0, 0.02, (len(days), 12)).cumsum(axis=0))
    wide = pd.DataFrame(closes.round(4), days, pd.Index(NAMES[:12], name="ticker"))
    return wide.stack().rename("close").reset_index()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Path(shutil.copytree(FILES / "users", tmp_path_factory.mktemp("users") / "files"))
    (folder / "made").mkdir()
    monthly().to_csv(folder / "made" / "panel.csv", index=False)
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder):
    with chdir(folder):
        yield


@pytest.fixture(scope="module")
def report(folder):
    panel = ap.panel_from_returns(ap.read_table(folder / "made/panel.csv"), characteristics=COLUMNS)
    signals = ap.compute_signals(panel, "alpha_blend", 24)
    return ap.evaluate(signals, panel, cost_bps=10, portfolio=ap.Portfolio.trading())


def orders(report, holdings="holdings.csv", quotes="quotes.csv"):
    return report.orders("alpha_blend", holdings, quotes, 1e5)


def command(line):
    return " ".join(cli(*line.split()).output.split())


def trade(flags):
    shutil.rmtree("out", ignore_errors=True)
    said = command(f"trade --config t.toml --out out {flags}")
    return said, pd.read_csv("out/orders.csv", index_col="asset") if Path("out").exists() else None


def test_the_plain_files_give_the_known_orders(report):
    shares = orders(report)["shares"]
    assert len(shares) == 35
    assert shares[["ZAA", "ZAC", "ZAD", "ZAH"]].tolist() == [37, -294, 229, -63]
    assert "ZAB" not in shares


@pytest.mark.parametrize(
    "file",
    [
        *sorted(path.name for path in (FILES / "users").glob("b_*")),
        "h_tax_lots.csv",
        "h_flex_summary_and_lots.csv",
        "h_two_dates.csv",
        "h_old_date_left_in.csv",
        "h_options_and_bonds.csv",
        "h_decimal_commas_semicolon.csv",
    ],
)
def test_holdings_give_the_same_orders_in_any_layout(report, file):
    pd.testing.assert_frame_equal(orders(report, file), orders(report))


@pytest.mark.parametrize(
    "file", ["q_last_and_close.csv", "q_zerodha_ltp.csv", "q_two_dates.csv", "q_class_dot.csv"]
)
def test_quotes_give_the_same_orders_in_any_layout(report, file):
    pd.testing.assert_frame_equal(orders(report, quotes=file), orders(report))


@pytest.mark.parametrize("index_col", [None, 0])
@pytest.mark.parametrize("file", ["holdings.csv", "h_flex_summary_and_lots.csv", "h_two_dates.csv"])
def test_a_frame_is_read_as_its_file_is(report, file, index_col):
    frames = (pd.read_csv(one, index_col=index_col) for one in (file, "quotes.csv"))
    pd.testing.assert_frame_equal(orders(report, *frames), orders(report))


@pytest.mark.parametrize(
    ("file", "held"),
    [
        ("h_decimal_commas.csv", {"ZAA": 12.5, "ZAB": 7.25}),
        ("h_type_short.csv", {"ZAA": 300, "ZAB": 120, "ZAC": -500}),
        *((f"h_class_{spelling}.csv", {"ZAE-B": 200}) for spelling in ("dash", "dot", "slash")),
    ],
)
@pytest.mark.parametrize("quotes", ["quotes.csv", "q_class_dot.csv"])
def test_other_holdings_are_read_rightly(report, file, held, quotes):
    pd.testing.assert_frame_equal(orders(report, file, quotes), orders(report, held))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--holdings h_transactions.csv", "list of trades, which may not be complete"),
        ("--holdings h_transactions_empty.csv", "list of trades, which may not be complete"),
        ("--quotes q_pence.csv", "mixes the currencies or units 'GBP', 'GBX'"),
        ("--quotes q_100x_unlabelled.csv", "'ZAH' are about 100 times off"),
    ],
)
def test_a_doubtful_file_gives_no_orders(flags, message):
    said, written = trade(flags)
    assert message in said
    assert written is None


@pytest.mark.parametrize(
    ("flags", "parts"),
    [
        (
            "--holdings h_options_and_bonds.csv --quotes q_last_and_close.csv",
            [
                "You hold 3 positions: 20,640 long (20.6% of the capital) and 0 short",
                "assets in column 'symbol' and shares in 'position'",
                "price in 'last'",
                "ZAD",
                "not shares",
            ],
        ),
        ("--holdings b_schwab_two_accounts.csv", ["(Charles Schwab)", "2 accounts are added up"]),
        ("--holdings h_two_dates.csv", ["the latest date, 2008-12-31", "of an earlier date"]),
    ],
)
@pytest.mark.ci
def test_what_was_read_is_said_before_the_orders(flags, parts):
    said, page = trade(flags)[0], Path("out/trade.html").read_text().replace("&#39;", "'")
    for text in (said, page):
        assert all(0 <= text.find(part) < text.index("orders, to buy") for part in parts)


@pytest.mark.parametrize("flag", ["--decimal ,", "--keys h.csv:decimal=comma"])
@pytest.mark.ci
def test_one_files_decimal_mark_does_not_bind_the_others(report, flag):
    Path("h.csv").write_text("Symbol;Quantity\nZAA;300,000\nZAB;120,000\nZAC;500,000\n")
    assert "--decimal" in trade("--holdings h.csv")[0]
    shares = trade(f"--holdings h.csv --quotes quotes.csv {flag}")[1]["shares"]
    assert shares.to_dict() == orders(report)["shares"].to_dict()


def test_a_halted_stock_gets_no_order(report):
    with pytest.warns(ap.DataWarning, match="halted or have no volume: 'ZAD'"):
        assert "ZAD" not in orders(report, quotes="q_halted.csv").index
    bars = daily("2018-01-02").assign(volume=1000)
    for volume, is_ordered in ((1000, True), (0, False)):
        bars.loc[(bars["ticker"] == "ZAH") & (bars["date"] > "2019-12-09"), "volume"] = volume
        panel = ap.panel_from_prices(bars.assign(adj_close=bars["close"]), derive=["strev"])
        placed = ap.evaluate(ap.compute_signals(panel, "fama_macbeth", 12), panel).orders(
            "fama_macbeth", capital=1e5
        )
        assert ("ZAH" in placed.index) == is_ordered
        assert any("'ZAH'" in text for text in placed.attrs["warnings"]) != is_ordered


def test_a_change_of_unit_is_flagged_beside_a_column_of_splits():
    panel = ap.panel_from_prices(
        ap.read_table("ZAA.L.csv"), "Adj Close", calendar="LSE", rebalance="weekly"
    )
    assert panel.flagged[["date", "reason"]].values.tolist() == [
        [pd.Timestamp("2019-06-13"), "likely a change of unit"]
    ]


@pytest.mark.parametrize(
    "file", ["m_snapshots.csv", "m_snapshots_rare.csv", "m_lists.csv", "m_spells.csv"]
)
def test_members_hold_until_they_leave(file):
    universe = "member" if "snapshots" in file else None
    tables = ap.read_table(["made/panel.csv", file]), ap.join_as_of(monthly(), pd.read_csv(file))
    for table in tables:
        panel = ap.panel_from_returns(table, characteristics=COLUMNS, universe=universe)
        members = panel.to_frame().reset_index().groupby("date")["asset"].agg(set)
        assert (members[:"2008-05-31"] == set(NAMES[:38])).all()
        assert (members["2008-06-30":] == set(NAMES[2:])).all()
        assert panel.losses["rows outside the universe"] == 96


def test_stocks_that_left_the_index_are_sold():
    flags = "made/panel.csv m_snapshots.csv --universe member --holdings holdings.csv"
    assert trade(flags)[1]["shares"][["ZAA", "ZAB"]].tolist() == [-300, -120]


@pytest.mark.parametrize(
    "given",
    [
        ["m_sectors.csv"],
        ["m_sectors_date_added.csv"],
        ["m_sectors_date_added.csv", "--keys", "m_sectors_date_added.csv:date=Date added"],
    ],
)
def test_undated_sectors_hold_on_every_date(given):
    said = cli(
        "check", "made/panel.csv", *given, "--returns", "ret", "--group", "GICS Sector"
    ).output
    assert "today's is used for every past date" in said
    assert "(none)" not in said
    panel = ap.panel_from_returns(ap.read_table(["made/panel.csv", given[0]]), group="GICS Sector")
    assert set(panel.to_frame().xs("ZAA", level="asset")["group"]) == {"Energy"}
    assert "CIK" not in panel.characteristics


@pytest.mark.parametrize("step", [5, 20])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_every_nth_session_loses_no_period(step, kind):
    table = daily()
    table = table[table["date"].isin(table["date"].unique()[::step])]
    closes = table.pivot(index="date", columns="ticker", values="close")
    options = {"derive": ["strev"], "rebalance": "monthly" if step == 5 else None}
    if kind == "prices":
        panel = ap.panel_from_prices(closes, **options)
    else:
        panel = ap.panel_from_returns(closes.pct_change().iloc[1:], **options)
    assert len(panel.dates) >= (47 if step == 5 else len(closes) - 1)
    right = closes.loc[panel.dates].pct_change().shift(-1)
    np.testing.assert_allclose(panel.to_frame()["next_return"].unstack(), right)
    assert panel.periods_per_year == pytest.approx(12 if step == 5 else 12.6, abs=0.05)


def test_london_midnights_in_utc_keep_their_dates_in_summer():
    local = daily("2019-01-02", "LSE")
    utc = local.assign(date=local["date"].dt.tz_localize("Europe/London").dt.tz_convert("UTC"))
    utc.to_csv("utc.csv", index=False)
    right, *panels = (
        ap.panel_from_prices(one, calendar="LSE", derive=["strev"])
        for one in (local, utc, ap.read_table("utc.csv"))
    )
    for panel in panels:
        np.testing.assert_allclose(panel.to_frame(), right.to_frame())


def test_stooqs_vol_is_a_volume(tmp_path):
    for ticker, rows in daily("2018-01-02").groupby("ticker"):
        columns = {"TICKER": f"{ticker}.US", "PER": "D", "DATE": rows["date"].dt.strftime("%Y%m%d")}
        columns |= {"TIME": "000000", "CLOSE": rows["close"], "VOL": rows.index, "OPENINT": 0}
        pd.DataFrame(columns).rename(columns="<{}>".format).to_csv(
            tmp_path / f"{ticker}.us.txt", index=False
        )
    characteristics = ap.panel_from_prices(ap.read_table(tmp_path)).characteristics
    assert "vol" in characteristics
    assert "<VOL>" not in characteristics


def test_simfin_is_joined_from_its_publication_dates():
    table = ap.join_accounts(ap.read_table("simfin_prices.csv"), ap.read_table("simfin_income.csv"))
    assert set(table.loc[table["asset"] == "ZAA", "Revenue"]) == {3100}
    assert not {"SimFinId", "Fiscal Year"} & set(ap.panel_from_prices(table).characteristics)


def test_the_secs_json_is_named_and_a_table_asked_for():
    said = command("check returns_with_cik.csv --returns ret --accounts CIK0009000001.json")
    assert "SEC's JSON of one company's facts" in said
    assert "cik, period_end and filed" in said


@pytest.mark.parametrize("characteristics", [None, ["size", "value", "size_pct"]])
def test_a_redundant_characteristic_is_dropped_once_and_for_all(tmp_path, characteristics):
    table = monthly()
    ranks = table.groupby("date")["size"].rank(pct=True)
    table["size_pct"] = ranks.where(table["date"] < "2008-07", table["quality"] ** 2)
    options = {"characteristics": characteristics, "derive": characteristics and ["strev"]}
    if characteristics is None:
        table = table[table["date"] < "2006-12"]  # so that the longest look-backs are left out
    with pytest.warns(ap.DataWarning, match="exact combination.*: 'size_pct'"):
        panel = ap.panel_from_returns(table, **options)
    assert "size_pct" not in panel.characteristics
    for year, rows in table.groupby(table["date"].dt.year):
        rows.to_parquet(tmp_path / f"{year}.parquet", index=False)
    scanned = ap.scan_panel(tmp_path, returns="ret", **options)
    assert_same_signals(*(ap.compute_signals(one, "fama_macbeth", 6) for one in (scanned, panel)))


def test_a_coincidence_on_the_first_dates_drops_nothing():
    table = monthly()
    table["other"] = table["size"].where(table["date"] < "2005-03", table["value"] ** 2)
    assert (
        "other" in ap.panel_from_returns(table, characteristics=["size", "other"]).characteristics
    )


def test_a_second_holdings_file_is_not_dropped_in_silence():
    assert "takes one file" not in trade("--min-trade 1")[0]
    assert (
        "--holdings takes one file" in trade("--holdings b_schwab.csv --holdings=b_etrade.csv")[0]
    )


def test_quotes_that_are_all_in_pence_warn_of_the_capital(report):
    with pytest.warns(ap.DataWarning, match="quotes are in GBX, so the capital must be"):
        report.orders("alpha_blend", None, pd.read_csv("quotes.csv").assign(ccy="GBX"), 1e7)


@pytest.mark.parametrize(
    ("zone", "dates"),
    [
        ("Asia/Tokyo", pd.date_range("2016-01-01", periods=24, freq="MS")),
        ("Europe/London", pd.date_range("2016-01-01", periods=24, freq="MS")),
        ("Asia/Tokyo", pd.date_range("2016-01-01", periods=24, freq="W-MON")),
        ("Europe/Berlin", pd.date_range("2016-01-01", periods=24, freq="W-FRI")),
        ("Pacific/Auckland", pd.bdate_range("2019-01-02", periods=200)),
        ("Asia/Jerusalem", pd.bdate_range("2019-01-02", periods=50, freq="C", weekmask="1111001")),
    ],
)
@pytest.mark.parametrize("as_unix_time", [False, True])
def test_local_midnights_saved_in_utc_get_their_dates_back(zone, dates, as_unix_time):
    stamps = dates.tz_localize(zone).tz_convert("UTC")
    stamps = stamps.as_unit("s").astype("int64") if as_unix_time else stamps
    pd.DataFrame({"date": stamps, "asset": "A", "ret": 0.01}).to_csv("stamps.csv", index=False)
    with pytest.warns(ap.DataWarning, match="next day's midnight"):
        assert ap.read_table("stamps.csv")["date"].tolist() == dates.tolist()


@pytest.mark.parametrize("frequency", ["B", "W-THU", "W-FRI", "BME", "ME"])
def test_closing_times_in_utc_keep_their_dates(frequency):
    dates = pd.date_range("2016-01-04", periods=60, freq=frequency)
    stamps = (dates + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC")
    pd.DataFrame({"date": stamps, "asset": "A", "ret": 0.01}).to_csv("stamps.csv", index=False)
    assert ap.read_table("stamps.csv")["date"].tolist() == dates.tolist()


@pytest.mark.parametrize("offset", [17, 18, 19, 20])
def test_every_21st_session_near_month_ends_is_a_period_each(offset):
    closes = daily().pivot(index="date", columns="ticker", values="close").iloc[offset::21]
    returns = ap.panel_from_prices(closes, derive=["strev"]).to_frame()["next_return"].unstack()
    np.testing.assert_allclose(returns.dropna(), closes.pct_change().dropna())


def test_any_huge_fall_is_flagged_beside_a_column_of_splits():
    table = daily().assign(splits=0.0)
    table.loc[(table["ticker"] == "ZAA") & (table["date"] >= "2018-06-13"), "close"] /= 1000
    flagged = ap.panel_from_prices(table, "close", derive=["strev"]).flagged
    assert flagged.iloc[:, -1].tolist() == ["likely a change of unit"]
