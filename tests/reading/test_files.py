"""Messy real-world files give the same panel as a clean file."""

import gzip
import tracemalloc
from contextlib import contextmanager

import numpy as np
import openpyxl
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import cli, random_prices

LABELS = ["000001", "BRK.B", "NA", "Nestlé", "TRUE"]
_rng = np.random.default_rng(0)
CLEAN = pd.MultiIndex.from_product(
    [pd.date_range("2020-01-31", periods=8, freq="ME", unit="ns"), LABELS], names=["date", "asset"]
).to_frame(index=False)
CLEAN["ret"] = _rng.normal(0, 0.05, 40).round(4)
CLEAN["size"] = _rng.uniform(500, 90_000, 40).round(2)
CLEAN.loc[7, "size"] = np.nan
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
WIDE = {name: CLEAN.pivot(index="date", columns="asset", values=name) for name in ("ret", "size")}
PRICES = (
    random_prices(0, "2018-01-02", "2018-06-29", n_assets=3)
    .round(2)
    .set_axis(["BRK.B", "NA", "SID"], axis=1)
)


def assert_clean(source, **options):
    table = source if isinstance(source, pd.DataFrame) else ap.read_table(source, **options)
    ours, expected = (
        ap.panel_from_returns(t, "ret", characteristics=["size"], normalize="none").to_frame()
        for t in (table, CLEAN)
    )
    assert ours.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(ours, expected)


def assert_prices(source, column=None):
    table = source if isinstance(source, pd.DataFrame) else ap.read_table(source)
    ours, expected = (
        ap.panel_from_prices(t, column, derive=["strev"]).to_frame() for t in (table, PRICES)
    )
    assert ours.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(ours, expected)


def styled(**styles):
    return CLEAN.assign(
        **{name: CLEAN[name].map(style, na_action="ignore") for name, style in styles.items()}
    )


def european(value):
    return f"{value:_.2f} €".replace(".", ",").replace("_", ".")


WRITERS = {
    "a.tsv": lambda path: CLEAN.to_csv(path, sep="\t", index=False),
    "index.csv": CLEAN.to_csv,
    **{f"a.csv.{kind}": CLEAN.to_csv for kind in ("gz", "bz2", "xz", "zip")},
    "a.parquet": CLEAN.to_parquet,
    "indexed.parquet": CLEAN.set_index(["asset", "date"]).to_parquet,
    "by_date": lambda path: CLEAN.astype({"date": str}).to_parquet(path, partition_cols=["date"]),
    "by_asset": lambda path: CLEAN.to_parquet(path, partition_cols=["asset"]),
    "a.feather": CLEAN.to_feather,
    "a.xlsx": lambda path: CLEAN.to_excel(path, startrow=2, startcol=1, index=False),
    "a.dta": lambda path: CLEAN.to_stata(path, convert_dates={"date": "tm"}, write_index=False),
    **{
        f"{encoding}.csv": lambda path, encoding=encoding: path.write_bytes(TEXT.encode(encoding))
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "european.csv": lambda path: styled(size=european, date=lambda day: f"{day:%d.%m.%Y}").to_csv(
        path, sep=";", decimal=",", index=False
    ),
    "signs.csv": lambda path: styled(size="${:,.2f}".format, ret="{:.2%}".format).to_csv(
        path, index=False
    ),
    "yyyymm.csv": lambda path: (
        styled(date=lambda day: f"{day:%Y%m}")
        .set_axis([" YYYYMM", "Ticker ", "RET", "Size"], axis=1)
        .to_csv(path, index=False)
    ),
    "mixed_stamps.csv": lambda path: CLEAN.assign(
        date=[
            [day, day.replace(day=1), pd.offsets.BMonthEnd().rollback(day)][n % 3]
            for n, day in enumerate(CLEAN["date"])
        ]
    ).to_csv(path),
    "shuffled.csv": lambda path: (
        CLEAN.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(path, index=False)
    ),
    "repeats.csv": lambda path: path.write_text(TEXT + TEXT, encoding="utf-8"),
    "dressed.csv": lambda path: path.write_text(
        "Monthly returns\nDate,2021-01-05\n\n"
        + TEXT.replace("\n2020-03", "\n\n,,,\n2020-03")
        + "Total,,0.1,5\nSource: vendor\n",
        encoding="utf-8",
    ),
    "spaced.csv": lambda path: path.write_text(
        TEXT.replace(",", ", ").replace("BRK.B", '"BRK.B"'), encoding="utf-8"
    ),
    "marked.csv": lambda path: path.write_text(TEXT.replace("000001", "'000001"), encoding="utf-8"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_ordinary_file_gives_the_clean_panel(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_clean(tmp_path / name)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("gbk", "浦发银行"), ("cp1251", "Газпром нефть"), ("cp1252", "Müller Straße")],
)
def test_a_code_page_is_found_and_said(tmp_path, encoding, label):
    (tmp_path / "a.csv").write_bytes(TEXT.replace("Nestlé", label).encode(encoding))
    assert label in set(ap.read_table(tmp_path / "a.csv")["asset"])
    assert "not UTF-8" in cli("check", tmp_path / "a.csv").output


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN.set_index(["asset", "date"]),
        CLEAN.set_index(["date", "asset"]).rename_axis([None, None]),
        CLEAN.set_index(["asset", "date"]).rename_axis(["who", "when"]),
        CLEAN.set_index("date"),
        CLEAN.convert_dtypes(),
        CLEAN.convert_dtypes(dtype_backend="pyarrow"),
        CLEAN.astype("category"),
        CLEAN.astype(object),
        CLEAN.assign(date=CLEAN["date"].dt.to_period("M")),
        CLEAN.assign(date=CLEAN["date"].dt.tz_localize("Asia/Tokyo")),
        CLEAN.assign(date=CLEAN["date"].dt.date),
    ],
)
def test_any_frame_gives_the_clean_panel_and_is_left_unchanged(frame):
    before = frame.copy(deep=True)
    assert_clean(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


@pytest.mark.parametrize("wide", [False, True])
def test_separate_files_join_whatever_their_stamps(tmp_path, wide):
    returns, sizes = WIDE["ret"], WIDE["size"].rename(index=lambda day: day.replace(day=1))
    for name, frame in (("ret", returns), ("size", sizes)):
        (frame if wide else frame.stack().rename(name).dropna()).to_csv(tmp_path / f"{name}.csv")
    assert_clean([tmp_path / "ret.csv", tmp_path / "size.csv"])
    result = cli("check", tmp_path / "size.csv", tmp_path / "ret.csv", "--returns", "ret")
    assert "40 rows" in result.output
    assert "Characteristics from the table: 'size'" in result.output


def test_files_with_the_same_columns_are_stacked(tmp_path):
    CLEAN[:20].to_csv(tmp_path / "a.csv")
    CLEAN[20:].rename(columns=str.upper).to_parquet(tmp_path / "b.parquet")
    assert_clean([tmp_path / "a.csv", tmp_path / "b.parquet"])
    PRICES[:60].to_csv(tmp_path / "early.csv")
    PRICES[60:].to_csv(tmp_path / "late.csv")
    assert_prices([tmp_path / "early.csv", tmp_path / "late.csv"])


def test_wide_prices_with_tickers_that_look_like_column_names(tmp_path):
    PRICES.rename_axis(None).to_csv(tmp_path / "a.csv")
    assert_prices(tmp_path / "a.csv")
    assert_prices(PRICES.T)
    PRICES.assign(DT=1.0, RET=2.0, **{f"X{n}": 3.0 for n in range(10)}).rename_axis(None).to_csv(
        tmp_path / "b.csv"
    )
    assert ap.read_table(tmp_path / "b.csv")["asset"].nunique() == 15


@pytest.mark.parametrize("by_ticker", [False, True])
def test_yfinance_headers(tmp_path, by_ticker):
    frame = pd.concat(
        {"Close": PRICES, "Volume": PRICES * 0 + 5}, axis=1, names=["Price", "Ticker"]
    ).rename_axis("Date")
    frame = frame.swaplevel(axis=1) if by_ticker else frame
    frame.to_csv(tmp_path / "a.csv")
    assert_prices(tmp_path / "a.csv", "Close")
    assert_prices(frame, "Close")


def test_a_folder_of_tickers_survives_a_bad_file(tmp_path):
    for ticker, prices in PRICES.items():
        prices[::-1].rename("Adj Close").to_csv(tmp_path / f"{ticker}.csv", date_format="%m/%d/%Y")
    (tmp_path / "BAD.csv").write_text("Date,Adj Close\n2018-01-02,1\n2018-01-02,2\n")
    (tmp_path / "EMPTY.csv").write_text("")
    with pytest.warns(ap.DataWarning) as caught:
        table = ap.read_table(tmp_path)
    assert [
        "BAD.csv: Conflicting" in str(caught[0].message),
        "EMPTY.csv" in str(caught[1].message),
    ] == [True, True]
    assert_prices(table, "adj_close")
    assert ap.panel_from_prices(table).losses["files that could not be read"] == 2
    (tmp_path / "NEW.csv").write_text("Date,Adj Close\n02/01/2018,5\n")
    with pytest.warns(ap.DataWarning):
        assert ap.read_table(tmp_path).query("asset == 'NEW'")["date"].item() == pd.Timestamp(
            "2018-02-01"
        )


def test_crsp_codes_midpoints_and_delisting(tmp_path):
    (tmp_path / "a.csv").write_text(
        "PERMNO,date,PRC,RET,DLRET\n"
        "10001,20100129,8,C,\n10001,20100226,-10,0.25,\n10001,20100331,9,-0.1,-0.5\n"
        "10002,20100129,4,-0.02,\n10002,20100226,5,-99,\n10002,20100331,6,0.2,S\n"
    )
    table = ap.read_table(tmp_path / "a.csv")
    assert table["asset"].tolist() == ["10001"] * 3 + ["10002"] * 3
    assert table["PRC"].tolist() == [8, 10, 9, 4, 5, 6]
    by_returns = ap.panel_from_returns(table, characteristics=["PRC"])
    np.testing.assert_allclose(
        by_returns.to_frame()["next_return"], [0.25, np.nan, -0.55, 0.2, np.nan]
    )
    by_prices = ap.panel_from_prices(table, "PRC", derive=["strev"])
    np.testing.assert_allclose(
        by_prices.to_frame()["next_return"], [0.25, 0.25, -0.55, 0.2, np.nan]
    )
    assert by_returns.losses["letter codes read as missing"] == 2


def test_a_french_style_file_asks_for_its_unit_and_keeps_one_table(tmp_path):
    (tmp_path / "a.CSV").write_text(
        "Made from a database.\nAll values, in percent\n\n,Lo,Hi\n199001,  2.50, -99.99\n199002, "
        "-66.00,  1.25\n199003, -3.10,  4.00\n\n Annual: January-December\n,Lo,Hi\n 1990,  9.00,  "
        "8.00\n\nCopyright 1991\n"
    )
    with pytest.warns(ap.DataWarning, match="second table starts at line 10"):
        table = ap.read_table(tmp_path / "a.CSV")
    with pytest.raises(ap.InputError, match="look like percent.*--return-unit"):
        ap.panel_from_returns(table)
    panel = ap.panel_from_returns(table, return_unit="percent")
    np.testing.assert_allclose(
        panel.to_frame()["next_return"], [-0.66, 0.04, -0.031, np.nan, np.nan]
    )


def test_percent_signs_are_not_divided_twice(tmp_path):
    WRITERS["signs.csv"](tmp_path / "a.csv")
    panel = ap.panel_from_returns(ap.read_table(tmp_path / "a.csv"), return_unit="percent")
    assert panel.to_frame()["next_return"].iloc[0] == CLEAN["ret"][5]


def line(number, text):
    lines = TEXT.splitlines()
    lines[number - 1] = text
    return "\n".join(lines).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (line(4, "2020-01-31,NA,0.1"), "Line 4 has 3 cells, and the header has 4"),
        (line(4, "2020-01-31,NA,0,1,5"), "Line 4 has 5 cells"),
        (line(4, '2020-01-31,NA,0.1,"5'), "Line 4 cannot be read: a quote is never closed"),
        (line(4, "2020-01-32,NA,0.1,5"), "'2020-01-32' in the date column, line 4"),
        (line(41, "2020-13-31,TRUE,0.1,5"), "'2020-13-31' in the date column, line 41"),
        (line(4, "2020-01-31,NA,oops,5"), "'oops' in column 'ret', line 4"),
        (line(4, "2020-01-31,NA,0.1,oops"), "'oops' in column 'size', line 4"),
        (
            line(4, "2020-01-31,NA,inf,5"),
            "1 infinite value, the first for asset 'NA' on 2020-01-31",
        ),
        (line(4, "2020-01-31,NA,-1.5,5"), "below -100%, the first -150.00% for asset 'NA'"),
        (line(4, "2020-01-15,BRK.B,0.1,5"), "Conflicting duplicate rows for asset 'BRK.B'"),
        (line(4, "2020-01-31,NA,0.1,5").replace(b"NA", b"N\xff", 1), "Line 4 is not utf-8"),
        (line(1, "date,company,ret,size"), "Name its column with --asset"),
        (line(1, "date,asset,ret,ret"), "More than one column is called 'ret'"),
        (CLEAN.assign(ret=CLEAN["ret"] * 100).to_csv().encode(), "look like percent"),
        (CLEAN.assign(ret=CLEAN["size"]).to_csv().encode(), "looks like prices"),
        (CLEAN.assign(ret=CLEAN["ret"] + 1).to_csv().encode(), "gross returns"),
        (styled(date=lambda day: f"01/{day:%m/%Y}").to_csv().encode(), "--date-order"),
        (b"date,asset,ret\n2020-01-02 10:00,a,0.1\n2020-01-02 11:00,a,-0.1\n", "intraday"),
        (b"date;asset;ret\n2020-01-31;a;1.234\n", "--decimal"),
        (TEXT.partition("\n")[2].encode(), "needs a header row"),
        (gzip.compress(TEXT.encode())[:-30], "cannot be read"),
        (CLEAN.to_parquet()[:-30], "cannot be read"),
        (bytes(range(256)), "zero byte"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_gets_one_message_with_its_cause(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    result = cli("run", tmp_path / "a.csv", "--returns", "ret", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.output
    assert len(result.output.splitlines()) == 1


def test_flags_settle_what_a_file_leaves_open(tmp_path):
    styled(date=lambda day: f"01/{day:%m/%Y}").rename(
        columns={"date": "when", "asset": "who"}
    ).to_csv(tmp_path / "a.csv")
    assert_clean(tmp_path / "a.csv", date="when", asset="who", date_order="day-first")
    with pytest.raises(ap.InputError, match="no file.*Did you mean 'a.csv'"):
        ap.read_table(tmp_path / "aa.csv")


def test_bad_prices_and_jumps_name_their_assets():
    prices = PRICES.copy()
    prices.loc["2018-03-05", "NA"] = 0
    prices.loc["2018-04-16":, "SID"] /= 4
    with pytest.warns(ap.DataWarning) as caught:
        panel = ap.panel_from_prices(prices)
    assert "missing, for 'NA'" in str(caught[0].message)
    assert "unadjusted split: 'SID' -7" in str(caught[1].message)
    assert panel.losses["zero or negative prices"] == 1


def test_one_assets_fields_are_not_taken_for_assets():
    with pytest.raises(ap.InputError, match="one asset's fields"):
        ap.panel_from_prices(PRICES.set_axis(["Open", "Close", "Volume"], axis=1))


@pytest.mark.slow
@pytest.mark.ci
def test_what_is_past_a_limit_or_the_memory_is_refused_early(tmp_path, monkeypatch):
    wide = pd.DataFrame(np.arange(len(CLEAN) * 1001).reshape(-1, 1001)).add_prefix("x")
    with pytest.raises(ap.InputError, match="limit of 1,000"):
        ap.panel_from_returns(pd.concat([CLEAN, wide], axis=1))
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 2**23))
    monkeypatch.setattr("alpha_plugin.reading.options.available_memory", lambda: 2**25)
    with pytest.raises(ap.InputError, match="GB of memory"):
        ap.read_table(tmp_path / "bomb.csv.gz")


def test_a_folder_of_tickers_with_unusual_names_says_how_to_read_it(tmp_path):
    for number, ticker in enumerate(["BAS", "SAP", "SIE"]):
        rows = "".join(f"{day}.01.2020;{day},5;{number + day},25\n" for day in (13, 14, 15))
        (tmp_path / f"{ticker}.csv").write_text(f"Datum;Hoch;Schluss\n{rows}")
    with pytest.warns(ap.DataWarning, match="'Hoch', 'Schluss' are taken as assets.*column="):
        ap.read_table(tmp_path)
    table = ap.read_table(tmp_path, column="Schluss")
    assert table.groupby("asset")["Schluss"].last().to_dict() == {
        "BAS": 15.25,
        "SAP": 16.25,
        "SIE": 17.25,
    }


@pytest.mark.filterwarnings("error")
def test_a_folder_of_wide_years_is_not_taken_for_tickers(tmp_path):
    for year in (2018, 2019, 2020):
        (tmp_path / f"{year}.csv").write_text(f"date,A,B\n{year}-01-31,1,2\n{year}-02-28,3,4\n")
    assert ap.read_table(tmp_path).groupby("asset")["value"].sum().to_dict() == {"A": 12, "B": 18}


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.ci
@pytest.mark.parametrize("cells", ["XFD1", "XFD20", "A1048576", "XFD1 XFD1048576"])
def test_a_stray_far_cell_in_a_workbook_costs_little(tmp_path, cells):
    prices = random_prices(0, "2018-01-02", "2018-12-31").round(2)
    prices.to_excel(path := tmp_path / "prices.xlsx")
    clean = ap.read_table(path)
    book = openpyxl.load_workbook(path)
    for cell in cells.split():
        book.active[cell] = "x"
    book.save(path)
    with little_memory():
        table = ap.read_table(path)
    pd.testing.assert_frame_equal(table.dropna().reset_index(drop=True), clean)


@pytest.mark.ci
def test_a_header_that_reaches_far_past_its_rows_costs_little(tmp_path):
    header, body = random_prices(0, n_assets=3).to_csv(lineterminator="\n").split("\n", 1)
    for name, end in (("clean", ""), ("blank", "," * 16_000), ("stray", "," * 16_000 + "x")):
        (tmp_path / f"{name}.csv").write_text(f"{header}{end}\n{body}")
    clean = ap.read_table(tmp_path / "clean.csv")
    with little_memory():
        np.testing.assert_array_equal(ap.read_table(tmp_path / "blank.csv"), clean)
        with pytest.raises(ap.InputError, match="Line 2 has 4 cells, and the header has 16004"):
            ap.read_table(tmp_path / "stray.csv")


def test_deeply_nested_json_is_refused_by_name(tmp_path):
    (path := tmp_path / "deep.json").write_text('{"a":' * 100_000 + "1" + "}" * 100_000)
    with pytest.raises(ap.InputError, match="deep.json: The file cannot be read"):
        ap.read_table(path)
