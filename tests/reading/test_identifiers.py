"""Asset identifiers are normalised, and match only identifiers of a compatible kind."""

from decimal import Decimal

import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import FILES, cli

CRSP = ap.read_table(FILES / "crsp_m.csv")
CCM = pd.read_csv(FILES / "ccm_int.csv")
FUNDA = CCM.drop(columns="LPERMNO")


def total_assets(table, date="2018-12-31", asset="70001"):
    return table.set_index(["date", "asset"]).loc[(date, asset), "at"]


@pytest.mark.parametrize("accounts", [CCM, ap.read_table(FILES / "ccm_int.csv")])
def test_accounts_meet_crsp_by_their_permno(accounts):
    assert total_assets(ap.join_accounts(CRSP, accounts)) == 1002


def test_a_permno_never_matches_a_gvkey(tmp_path):
    assert set(FUNDA["gvkey"].astype(str)) & set(CRSP["asset"])
    with pytest.raises(ap.InputError, match="permnos.*gvkeys, which never match"):
        ap.join_accounts(CRSP, FUNDA)
    with pytest.raises(ap.InputError, match="never match"):
        ap.evaluate(FUNDA, ap.panel_from_returns(CRSP))
    returns = pd.read_csv(FILES / "ret_2019.csv")
    returns.rename(columns={"permno": "gvkey"}).to_csv(tmp_path / "a.csv")
    with pytest.raises(ap.InputError, match="never match"):
        ap.read_table([FILES / "ret_2018.csv", tmp_path / "a.csv"])


def test_assets_that_the_user_has_translated_are_believed(tmp_path):
    FUNDA.to_csv(tmp_path / "a.csv")
    accounts = ap.read_table(tmp_path / "a.csv")
    accounts["asset"] = CCM["LPERMNO"].astype(str)
    assert total_assets(ap.join_accounts(CRSP, accounts)) == 1002


def test_a_link_table_holds_only_between_its_dates(tmp_path):
    links = CCM[["gvkey", "LPERMNO"]].drop_duplicates()
    links = links.assign(linktype="LC", linkprim="P", linkdt=20000101, linkenddt="E")
    links.loc[links["LPERMNO"] == 70001, "linkenddt"] = "20181231"
    unsound = links[:1].assign(
        gvkey=links["gvkey"].iloc[1], linktype="LD", linkdt=20100101, linkenddt="E"
    )
    links = pd.concat([links, unsound])
    joined = ap.join_accounts(ap.join_as_of(CRSP, links), FUNDA)
    assert total_assets(joined) == 1002
    assert pd.isna(total_assets(joined, "2019-01-31"))
    assert joined.query("asset != '70001'")["at"].equals(
        ap.join_accounts(CRSP, CCM).query("asset != '70001'")["at"].astype(float)
    )
    links.to_csv(tmp_path / "links.csv", index=False)
    FUNDA.to_csv(tmp_path / "funda.csv", index=False)
    result = cli(
        "check", FILES / "crsp_m.csv", tmp_path / "links.csv", "--accounts", tmp_path / "funda.csv"
    )
    assert "by gvkey: 8 of 8 assets matched" in result.output


@pytest.mark.parametrize(
    "spell", [int, float, "{}.0".format, "0{}".format, lambda n: Decimal(f"{n}.00"), " {} ".format]
)
def test_every_spelling_of_a_number_is_one_asset(spell):
    accounts = CCM.assign(LPERMNO=CCM["LPERMNO"].map(spell))
    assert total_assets(ap.join_accounts(CRSP, accounts)) == 1002
    rows = pd.read_csv(FILES / "crsp_m.csv")
    rows["PERMNO"] = pd.Series(
        [spell(one) if n > 90 else one for n, one in enumerate(rows["PERMNO"])], dtype=object
    )
    assert len(ap.panel_from_returns(rows).assets) == 8


def test_codes_that_differ_only_in_zeros_stay_apart_unless_they_are_serial_numbers():
    rows = pd.DataFrame({"date": "2020-01-31", "asset": ["0700", "000700"], "ret": [0.1, -0.1]})
    other = pd.DataFrame({"date": "2020-01-31", "asset": ["0700", "00700"], "x": [1.0, 2.0]})
    assert ap.join_as_of(rows, other)["x"].fillna(0).tolist() == [1, 0]


def test_a_poor_match_is_a_warning():
    few = CCM[CCM["LPERMNO"] < 70004]
    with pytest.warns(ap.DataWarning, match="3 of 8 assets matched, and not '70004'"):
        ap.join_accounts(CRSP, few)


def test_an_identifier_that_is_often_blank_gives_way_to_a_full_one():
    rows = pd.read_csv(FILES / "jkp_global.csv").drop(columns=["id", "eom"])
    assert len(ap.panel_from_returns(rows).assets) == 8
