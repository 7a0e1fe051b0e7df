"""Index members in the layouts that vendors and spreadsheets use, against one known history."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.reading.membership import could_be_spells
from tests.helpers import cli

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
NAMES = [f"S{number:02d}" for number in range(12)]
DATES = pd.date_range("2005-01-31", "2008-12-31", freq="ME")
CHANGES = ["2004-01-05", "2006-06-16", "2008-03-17"]
SPELLS = pd.DataFrame(
    [
        *((name, CHANGES[0], None) for name in NAMES[2:9]),
        *((name, CHANGES[0], CHANGES[1]) for name in NAMES[:2]),
        (NAMES[9], CHANGES[1], None),
        (NAMES[0], CHANGES[2], None),
    ],
    columns=["ticker", "start_date", "end_date"],
)


def members_on(day):
    day = str(day)[:10]
    is_in = (SPELLS["start_date"] <= day) & (SPELLS["end_date"].fillna("3000") > day)
    return sorted(SPELLS["ticker"][is_in])


LISTS = pd.DataFrame({"date": CHANGES, "tickers": map(members_on, CHANGES)})
SNAPSHOTS = LISTS.explode("tickers").rename(columns={"tickers": "ticker"})
JOINED, LEFT = (
    SPELLS[["ticker", column]].dropna().set_axis(["ticker", "date"], axis=1)
    for column in ("start_date", "end_date")
)
LOG = pd.concat([JOINED.assign(member=1), LEFT.assign(member=0)])
SECTORS = SPELLS["ticker"].str[-1].map(lambda digit: "ab"[int(digit) % 2])
LAYOUTS = {
    "a flag under any name": (SNAPSHOTS.assign(flag=1), "flag"),
    "a flag after other columns": (SNAPSHOTS.assign(index_name="X", member=1), "member"),
    "a log of changes": (LOG, "member"),
    "dates and tickers alone": (SNAPSHOTS, None),
    "lists as Python writes them": (LISTS, None),
    "lists with bars": (LISTS.assign(tickers=LISTS["tickers"].str.join("|")), None),
    "spells with sectors": (SPELLS.assign(sector=SECTORS), None),
    "spells with codes": (SPELLS.assign(indno=1000500, weight=0.1), None),
    "spells that end in 9999": (SPELLS.fillna("9999-12-31"), None),
    "valid from and to": (SPELLS.set_axis(["ticker", "valid_from", "valid_to"], axis=1), None),
    "a plain date for the start": (SPELLS.rename(columns={"start_date": "date"}), None),
    "a spell inside another": (
        pd.DataFrame(
            [*SPELLS.to_numpy(), ["S05", "2005-03-01", "2005-09-01"]], columns=SPELLS.columns
        ),
        None,
    ),
    "ends that are the last day in": (
        SPELLS.fillna("2008-12-31").set_axis(["ticker", "mbrstartdt", "mbrenddt"], axis=1),
        None,
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(other, suffix="csv", **options):
        index = pd.MultiIndex.from_product([DATES, NAMES], names=["date", "ticker"])
        values = np.random.default_rng(0).normal(0, 0.05, (len(index), 2))
        pd.DataFrame(values, index, ["ret", "size"]).to_csv(tmp_path / "panel.csv")
        getattr(other, f"to_{suffix}")(path := tmp_path / f"other.{suffix}", index=False)
        table = ap.read_table([tmp_path / "panel.csv", path])
        return ap.panel_from_returns(table, characteristics=["size"], **options).to_frame()

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_universe(read, layout):
    other, universe = LAYOUTS[layout]
    right = [(date, name) for date in DATES for name in members_on(date)]
    assert read(other, universe=universe).index.tolist() == right


def test_a_long_list_in_parquet_is_read_whole(read):
    padding = [f"X{number}" for number in range(600)]
    lists = LISTS.assign(tickers=[[*padding, *one, *padding] for one in LISTS["tickers"]])
    assert read(lists, "parquet").index.equals(read(SPELLS).index)


def test_the_commands_flag_names_the_column_of_members(read, tmp_path):
    every = pd.MultiIndex.from_product([CHANGES, NAMES], names=["date", "ticker"]).to_frame()
    outside = len(DATES) * len(NAMES) - len(read(SPELLS))
    read(every.assign(mine=[int(name in members_on(day)) for day, name in every.index]))
    files = [tmp_path / "panel.csv", tmp_path / "other.csv"]
    said = cli("check", *files, "--returns", "ret", "--universe", "mine").output
    assert f"rows outside the universe {outside}" in " ".join(said.split())


@pytest.mark.parametrize(
    ("name", "cell", "value"),
    [
        ("assets", "1,234,567", "1,234,567"),
        ("members", "12 500", 12500),
        ("components", "chips, boards", "chips, boards"),
        ("last", 2010, 2010),
        ("to", 35000, 35000),
        ("change", "add", "add"),
    ],
)
def test_accounts_are_not_taken_for_members(read, tmp_path, name, cell, value):
    index = pd.MultiIndex.from_product([DATES[::3], NAMES], names=["date", "ticker"])
    accounts = pd.DataFrame({name: cell, "debt": 0.5}, index).reset_index()
    assert len(read(accounts)) == len(DATES) * len(NAMES)
    table = ap.read_table([tmp_path / "panel.csv", tmp_path / "other.csv"])
    assert set(table[name]) == {value}


def test_additions_and_removals_are_refused(read):
    with pytest.raises(ap.InputError, match="lists additions and removals"):
        read(LOG.assign(member=LOG["member"].map({1: "added", 0: "removed"})))


@pytest.mark.parametrize(
    "labels",
    [
        pd.DataFrame({"ticker": NAMES[:8], "label": ["US", "CA"] * 4}),
        pd.DataFrame(
            [("S00", "2000-01-03", "2007-01-15", "US"), ("S00", "2007-01-15", None, "CA")],
            columns=[*SPELLS.columns, "sector"],
        ),
    ],
)
def test_labels_do_not_limit_the_universe(read, labels):
    rows = read(labels, group=labels.columns[-1])
    assert len(rows) == len(DATES) * len(NAMES)
    assert rows["group"].iloc[0] == "US"


def test_spells_below_the_first_rows_are_read(read):
    others = pd.DataFrame({"ticker": [f"X{n}" for n in range(1500)], "start_date": CHANGES[0]})
    assert read(pd.concat([others, SPELLS])).index.equals(read(SPELLS).index)


@pytest.mark.parametrize("column", ["ret", "roe"])
def test_the_first_rows_rule_out_an_ordinary_table(column):
    head = SNAPSHOTS.reset_index(drop=True)
    assert could_be_spells(head.assign(weight="0.5"))
    assert not could_be_spells(head.assign(**{column: "0.5"}))
