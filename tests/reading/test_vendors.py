"""Each vendor's file, with invented values, gives the right number or says why it cannot."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import alpha_plugin as ap
from alpha_plugin.reading.vendors import VENDORS
from tests.helpers import FILES, ROOT, cli, python

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
CRSP = pd.read_csv(FILES / "crsp_m.csv")
WIDE = pd.read_csv(FILES / "ds_transposed.csv", index_col=[0, 1]).T


def read(*names, **options):
    return ap.read_table([FILES / name for name in names], **options)


def check(line):
    words = [FILES / word if (FILES / word).exists() else word for word in line.split()]
    result = cli("check", *words)
    return result.exit_code, " ".join(result.output.split())


def next_returns(table, column=None, **options):
    panel = ap.panel_from_returns(table, column, derive=["strev"], **options)
    return panel.to_frame()["next_return"]


def value(table, date, asset, column):
    return table.set_index(["date", "asset"]).loc[(date, asset), column]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("crsp_m.csv", "Recognised CRSP. RET is"),
        ("crsp_m.csv funda_mixed_fye.csv", "'datadate' ends fiscal periods"),
        ("crsp_m.csv --accounts ccm.csv", "Recognised Compustat.*by permno: 8 of 8 assets matched"),
        ("crsp_m.csv --accounts funda_indl_then_fs.csv", "those marked 'INDL' are kept"),
        ("crsp_m.csv ff3.csv --risk-free RF", "Recognised Kenneth French.*by date alone"),
        ("crsp_vwretd.csv", "as all assets share them: 'vwretd'"),
        (
            "crsp_split.csv --prices PRC",
            "'PRC' contradicts 'RET' in 1 move.*'70002' -52% on 2018-10-31",
        ),
        ("ciz_dups.csv", "^192 rows.*Recognised CRSP \\(CIZ\\)"),
        ("ciz.csv --derive lme", "1 characteristic and a constant"),
        ("ciz_delisted.csv ciz_del.csv --date DelistingDt", "that 'MthRet' already holds 1"),
        (
            "sep.csv --accounts sf1.csv",
            "Sharadar's fundamentals.*'datekey'.*table: 'assets', 'assets_prior'",
        ),
        ("sep.csv --accounts sf1.csv --date calendardate", "publication date, 'datekey'"),
        ("jkp_global.csv", "^192 rows, 8 assets.*assets from column 'id'"),
        ("jkp_lead.csv --returns ret_exc_lead1m", "taken as the next period's return"),
        ("gkx.csv", "looks like Gu, Kelly and Xiu's data.*--forward"),
        ("al_factor_data.csv", "Recognised Alphalens.*from the table: 'factor'\\."),
        ("ret_2018.csv ret_2019.csv", "^192 rows, 8 assets"),
        ("ds_error.csv", "did not deliver 1 .*8 assets, 30 monthly dates"),
        ("ds_code.csv", "Recognised Datastream.*8 assets, 30 monthly dates"),
        ("ds_dead.csv", "repeated values after a delisting date 18"),
        ("bbg.csv", "Recognised Bloomberg.*8 assets, 30 monthly dates"),
        ("csmar3.csv --date Trdmnt --asset Stkcd --returns Mretwd", "^192 rows.*Recognised CSMAR"),
    ],
)
@pytest.mark.slow
@pytest.mark.ci
def test_check_says_what_it_recognised_and_assumed(line, said):
    code, output = check(line)
    assert code == 0, output
    assert re.search(said, output), output


@pytest.mark.parametrize(
    "names",
    [
        "csmar.csv",
        "csmar3.csv",
        "year_month.csv",
        "stata_mdate.csv",
        "excel_monyy.csv",
        "msf.rds",
        "msf.xpt",
        "ciz.csv",
        "ciz_dups.csv",
        "ret_2018.csv,ret_2019.csv",
    ],
)
def test_one_panel_in_many_shapes(names):
    returns = next_returns(read(*names.split(","))).unstack()
    assert returns.index.equals(pd.date_range("2018-01-31", periods=24, freq="ME"))
    np.testing.assert_allclose(
        returns[:-1], CRSP.pivot(index="date", columns="PERMNO", values="RET")[1:]
    )


@pytest.mark.parametrize("name", ["ds_error.csv", "ds_code.csv", "ds_transposed.csv", "bbg.csv"])
@pytest.mark.parametrize("as_workbook", [False, True])
def test_one_sheet_of_prices_in_many_shapes(name, as_workbook, tmp_path):
    path = FILES / name
    if as_workbook:
        cells = pd.read_csv(path, header=None, names=range(40), dtype=str, keep_default_na=False)
        cells.replace("", None).to_excel(path := tmp_path / "a.xlsx", header=False, index=False)
    returns = ap.panel_from_prices(ap.read_table(path), derive=["strev"]).to_frame()["next_return"]
    np.testing.assert_allclose(returns.unstack()[3:-1], WIDE.pct_change()[4:])


@pytest.mark.parametrize(
    "make", [pl.from_pandas, lambda t: pl.from_pandas(t).lazy(), pa.Table.from_pandas]
)
def test_polars_and_arrow_tables_are_taken_everywhere(make):
    panel = ap.panel_from_returns(make(CRSP), derive=["strev"])
    pd.testing.assert_series_equal(panel.to_frame()["next_return"], next_returns(CRSP))
    mine = CRSP[["date", "PERMNO", "PRC"]]
    assert ap.evaluate(make(mine), panel).returns.equals(ap.evaluate(mine, panel).returns)
    assert ap.join_as_of(make(CRSP.drop(columns="PRC")), make(mine))["PRC"].equals(CRSP["PRC"])


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("msf.rds", "rdata", "r"), ("msf.xpt", "pyreadstat", "sas")]
)
@pytest.mark.slow
@pytest.mark.ci
def test_r_and_sas_files_name_their_extra_or_their_damage(name, module, extra, tmp_path):
    (tmp_path / name).write_bytes((FILES / name).read_bytes()[:300])
    with pytest.raises(ap.InputError, match="can be read|cannot be read"):
        ap.read_table(tmp_path / name)
    (tmp_path / f"{module}.py").write_text("raise ImportError")
    result = python("-m", "alpha_plugin", "check", FILES / name, path=tmp_path)
    assert f'pip install ".[{extra}]"' in result.stderr


@pytest.mark.parametrize(
    "names", [["ciz_delret.csv"], ["ciz_delisted.csv", "ciz_del.csv"], ["ciz_delisted.csv"]]
)
def test_ciz_returns_hold_their_delisting_return(names):
    table = read(*names)
    panel = ap.panel_from_returns(table, characteristics=["MthCap"], delisting_return=-0.5)
    earned = ap.evaluate(table[["date", "asset", "MthCap"]], panel).factor_data("MthCap").iloc[:, 0]
    assert earned.xs("70003", level="asset")["2019-05":].tolist() == [-0.37]


@pytest.mark.parametrize(
    ("flag", "expected"),
    [("A", -0.37), ("P", -0.37), ("V", -0.37), ("G", -0.559), ("M", -0.559), (None, -0.37)],
)
def test_ciz_compounds_only_what_its_flag_says_is_left_out(flag, expected):
    table = pd.read_csv(FILES / "ciz_delret.csv")
    table = table.replace({"MthDelFlg": {"A": flag}}) if flag else table.drop(columns="MthDelFlg")
    assert next_returns(table)["2019-05-31", 70003] == pytest.approx(expected)


def test_ciz_daily_has_its_delisting_return_on_an_extra_row():
    days = pd.bdate_range("2019-06-03", "2019-06-14")
    table = pd.MultiIndex.from_product([days, [1, 2]], names=["DlyCalDt", "PERMNO"]).to_frame(
        index=False
    )
    table = table.assign(DlyRet=np.resize([0.01, -0.01], 20), DlyDelFlg="N").drop(18)
    table.loc[16, ["DlyRet", "DlyDelFlg"]] = -0.3, "Y"
    events = pd.DataFrame({"PERMNO": [1], "DelistingDt": days[7], "DelRet": -0.3})
    returns = next_returns(ap.join_as_of(table, events)).xs(1, level="asset")
    assert returns.tail(2).tolist() == [0.01, -0.3]


@pytest.mark.parametrize("name", ["funda_mixed_fye.csv", "ccm_int.csv"])
def test_a_fiscal_date_is_never_a_publication_date(name):
    with pytest.warns(ap.DataWarning, match="ends fiscal periods"):
        table = read("crsp_m.csv", name)
    assert [value(table, date, "70001", "at") for date in ("2018-12-31", "2019-06-28")] == [
        1002,
        1003,
    ]
    with pytest.warns(ap.DataWarning, match="ends fiscal periods"):
        report = ap.evaluate(read(name), ap.panel_from_returns(CRSP, derive=["strev"]))
    assert report.signals["at"].dropna().xs(70001, level="asset").to_dict() == {
        pd.Timestamp("2018-06-30"): 1002,
        pd.Timestamp("2019-06-30"): 1003,
    }


def test_fiscal_dates_under_a_plain_name_get_a_warning_and_replaced_ones_are_believed():
    funda = read("funda_mixed_fye.csv")
    with pytest.warns(ap.DataWarning, match="that is look-ahead"):
        ap.join_as_of(
            CRSP, pd.read_csv(FILES / "funda_mixed_fye.csv").rename(columns={"datadate": "date"})
        )
    funda["date"] += pd.Timedelta(days=45)
    assert value(ap.join_as_of(CRSP, funda), "2019-02-28", 70001, "at") == 1003


def test_sharadar_is_used_from_its_filing_date_and_restated_rows_are_lagged():
    sep, sf1 = read("sep.csv"), pd.read_csv(FILES / "sf1.csv")
    restated = sf1.assign(dimension="MRY", datekey=sf1["reportperiod"], assets=sf1["assets"] + 1)

    def assets(accounts):
        joined = ap.join_accounts(sep, accounts)
        return [value(joined, date, "QAX", "assets") for date in ("2019-01-31", "2019-02-28")]

    for accounts in (sf1, pd.concat([restated, sf1]), sf1.rename(columns={"datekey": "date"})):
        assert assets(accounts) == [120, 130]
    with pytest.warns(ap.DataWarning, match="later restatements"):
        assert assets(restated) == [121, 121]


def test_a_joined_file_names_its_own_columns(tmp_path):
    odd = pd.read_csv(FILES / "sf1.csv")[["assets", "ticker", "datekey", "reportperiod"]]
    odd = odd.set_axis(["size", "who", "out", "upto"], axis=1)
    joined = ap.join_as_of(read("sep.csv"), odd, date="upto", asset="who", published="out")
    assert [value(joined, date, "QAX", "size") for date in ("2019-01-31", "2019-02-28")] == [
        120,
        130,
    ]
    odd.to_csv(path := tmp_path / "odd.csv", index=False)
    for way in (path, f"--accounts {path}"):
        code, output = check(f"sep.csv {way} --keys odd.csv:date=upto,asset=who,published=out")
        assert (code, "publication date, 'out'" in output) == (0, True), output
    for keys, said in (
        ("odd.csv:when=upto", "Unknown key"),
        ("other.csv:date=upto", "one of the files"),
        ("odd.csv:date=upt", "odd.csv"),
    ):
        code, output = check(f"sep.csv {path} --keys {keys}")
        assert (code, said in output) == (2, True), output
    assert check("sep.csv --accounts sf1.csv --date nowhere")[0] == 2


def test_french_factors_join_by_date_in_decimals():
    table = read("crsp_m.csv", "ff3.csv")
    assert value(table, "2018-02-28", "70003", "Mkt-RF") == pytest.approx(0.0582)
    assert next_returns(table, risk_free="RF")["2018-01-31", "70001"] == pytest.approx(
        -0.1393 - 0.0015
    )
    in_decimals = pd.read_csv(FILES / "ff3.csv", index_col=0) / 100
    assert ap.join_as_of(CRSP, in_decimals)["RF"].unique().tolist() == [0.0015]
    with pytest.raises(ap.InputError, match="share no asset"):
        ap.join_as_of(CRSP, WIDE.droplevel(0, axis=1))


@pytest.mark.parametrize("scale", [1, 100])
def test_tushare_returns_are_percent_or_decimal_by_their_size(scale):
    table = CRSP.assign(ts_code=CRSP["PERMNO"].astype(str) + ".SZ", pct_chg=CRSP["RET"] * scale)
    table = table.rename(columns={"date": "trade_date"})[["ts_code", "trade_date", "pct_chg"]]
    np.testing.assert_allclose(next_returns(table), next_returns(CRSP))
    income = pd.DataFrame(
        {"ts_code": "70001.SZ", "ann_date": [20190420], "end_date": 20181231, "revenue": 5.0}
    )
    assert ap.join_as_of(table, income).dropna()["date"].min() == pd.Timestamp("2019-04-30")


def test_bloomberg_fields_stand_under_their_security(tmp_path):
    head = ",A US Equity,,B US Equity,\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n"
    (tmp_path / "a.csv").write_text(head + "01/31/2018,10,5,20,6\n02/28/2018,11,7,19,8\n")
    table = ap.read_table(tmp_path / "a.csv")
    assert value(table, "2018-02-28", "B US Equity", "PX_VOLUME") == 8
    (tmp_path / "a.csv").write_text(
        "A US Equity,,B US Equity,\nDate,PX_LAST,Date,PX_LAST\n01/31/2018,10,02/28/2018,20\n"
    )
    with pytest.raises(ap.InputError, match="its own column of dates"):
        ap.read_table(tmp_path / "a.csv")


def test_a_dead_stock_ends_at_its_date_and_keeps_its_last_real_move():
    wide = pd.read_csv(FILES / "ds_dead.csv", index_col=0)
    dead = wide.columns[2]

    def dates(frame):
        with warnings.catch_warnings():
            warnings.simplefilter("error", ap.DataWarning)
            return (
                ap.panel_from_prices(frame, derive=["strev"])
                .to_frame()
                .xs(dead, level="asset")
                .index
            )

    assert dates(wide)[-1] == pd.Timestamp("2018-12-31")
    wide.iloc[12:, 2] = 30.0
    assert dates(wide)[-1] == pd.Timestamp("2019-01-31")
    with pytest.warns(
        ap.DataWarning, match="1 asset whose price never moves again: 'QCX'.*hindsight"
    ):
        undated = ap.panel_from_prices(wide.rename(columns={dead: "QCX"}), derive=["strev"])
    assert len(undated.to_frame()) == 240
    with pytest.raises(ap.InputError, match="several quantities"):
        ap.panel_from_prices(wide.assign(**{"QAX CORP - MARKET VALUE": 1.0}))


def test_days_with_no_year_are_not_taken_for_months(tmp_path):
    days = pd.bdate_range("2019-01-02", "2019-02-20").strftime("%b-%d")
    pd.DataFrame({"date": days, "asset": "A", "ret": 0.01}).to_csv(tmp_path / "a.csv")
    with pytest.raises(ap.InputError, match="could be a month or a day"):
        ap.read_table(tmp_path / "a.csv")


def test_the_manual_lists_every_vendor():
    table = (ROOT / "docs" / "vendors.md").read_text(encoding="utf-8").casefold()
    assert [one.name for one in VENDORS if f"| {one.name.casefold()} |" not in table] == []


def test_ciz_flag_counts_after_the_returns_are_renamed():
    table = pd.read_csv(FILES / "ciz_delret.csv").rename(columns={"MthRet": "ret"})
    panel = ap.panel_from_returns(table, characteristics=["MthCap"])
    assert panel.to_frame()["next_return"].min() == -0.37
