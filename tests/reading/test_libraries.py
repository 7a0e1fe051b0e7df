"""A library gives the same signals in every form, and `carry` lets a slow signal stand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from tests.helpers import cli, random_table

TABLE = random_table(3, n_assets=30, n_dates=36, ragged=False)
LONG = TABLE[["date", "asset"]].assign(mine=TABLE["c3"], other=TABLE["c4"])
LIBRARY = LONG.set_index(["date", "asset"])
WIDE = {name: LIBRARY[name].unstack() for name in LIBRARY}
QUARTERLY = LONG.loc[LONG["date"].dt.month % 3 == 0, ["date", "asset", "mine"]]


@pytest.fixture(scope="module")
def panel():
    return ap.panel_from_returns(TABLE, "ret", characteristics=["c1", "c2"])


@pytest.fixture
def command(tmp_path):
    TABLE[["date", "asset", "ret", "c1", "c2"]].to_csv(tmp_path / "panel.csv", index=False)
    return lambda *flags: cli(
        "trade", tmp_path / "panel.csv", "--returns", "ret", "--out", tmp_path / "out", *flags
    )


def read(library, panel, **options):
    return ap.evaluate(library, panel, **options).signals.to_frame()


def saved(frame, path, index=False):
    frame.to_csv(path, index=index)
    return path


def folder_of(frames, folder, index):
    (folder := folder / "library").mkdir()
    for name, frame in frames.items():
        saved(frame, folder / f"{name}.csv", index)
    return folder


def pipeline_csv(folder):
    equities = LONG["asset"].map(lambda name: f"Equity({int(name[1:])} [{name}])")
    frame = LONG.assign(asset=equities).set_index(["date", "asset"]).rename_axis([None, None])
    return saved(frame, folder / "pipeline.csv", index=True)


def melted(name):
    return LONG.melt(["date", "asset"], var_name=name)


FORMS = {
    "file": lambda folder: saved(LONG, folder / "library.csv"),
    "dict of wide frames": lambda folder: WIDE,
    "dict of series": lambda folder: dict(LIBRARY.items()),
    "dict of unlike frames": lambda folder: WIDE | {"other": WIDE["other"].iloc[::-1, ::-1]},
    "folder of wide files": lambda folder: folder_of(WIDE, folder, index=True),
    "folder of long files": lambda folder: folder_of(
        {name: LIBRARY[name].rename("value").reset_index() for name in LIBRARY}, folder, False
    ),
    "folder of years": lambda folder: folder_of(
        dict(list(LONG.groupby(LONG["date"].dt.year))), folder, False
    ),
    "long table": lambda folder: melted("signal"),
    "long file": lambda folder: saved(melted("name"), folder / "long.csv"),
    "long file with another heading": lambda folder: saved(melted("id2"), folder / "long.csv"),
    "saved pipeline": pipeline_csv,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_signals(form, panel, tmp_path):
    assert_frame_equal(read(FORMS[form](tmp_path), panel), read(LIBRARY, panel))


def test_a_saved_pipeline_says_how_its_dates_are_taken(panel, tmp_path):
    report = ap.evaluate(pipeline_csv(tmp_path), panel)
    assert any("table_from_pipeline" in note for note in evaluation_of(report).audit.notes)


def test_true_and_false_are_one_and_zero(panel, tmp_path):
    flags = LIBRARY[["mine"]] > 1
    expected = read(flags.astype(int), panel)
    for form in (flags, flags["mine"], saved(flags, tmp_path / "flags.csv", index=True)):
        assert_frame_equal(read(form, panel), expected)


def test_an_empty_column_is_named(panel):
    with pytest.warns(ap.DataWarning, match="no values: 'other'"):
        assert list(read(LIBRARY.assign(other=np.nan), panel)) == ["mine"]
    with pytest.raises(ap.InputError, match="every cell of 'mine' is empty"):
        read(LIBRARY[["mine"]] * np.nan, panel)


def test_an_adjusted_price_is_a_suspect_signal(panel):
    with pytest.warns(ap.DataWarning, match="'adj_price' is named like an adjusted price"):
        read(LIBRARY.rename(columns={"other": "adj_price"}), panel)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["file", "folder of wide files", "long file"])
@pytest.mark.ci
def test_a_flag_chooses_among_the_signals(form, command, tmp_path):
    path = FORMS[form](tmp_path)
    refused = command("--signals", path)
    assert refused.exit_code
    assert "--signal-columns" in refused.output
    assert "Did you mean 'other'" in command("--signals", path, "--signal-columns", "othr").output
    chosen = command("--signals", path, "--signal-columns", "other")
    assert chosen.exit_code == 0, chosen.output
    assert "other" in chosen.output
    assert "mine" not in chosen.output


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(
    ("name", "kind"), [("a.pkl", "pickle"), ("a.csv", "pickle"), ("a.h5", "HDF5")]
)
def test_pickles_and_hdf5_are_named_and_never_loaded(name, kind, panel, tmp_path):
    trap = pickle.dumps(Trap(tmp_path / "loaded"))
    (tmp_path / name).write_bytes(trap if kind == "pickle" else b"\x89HDF\r\n\x1a\n" + bytes(2040))
    with pytest.raises(ap.InputError, match=f"(?s){kind}.*to_parquet"):
        read(tmp_path / name, panel)
    assert not (tmp_path / "loaded").exists()


def test_a_slow_signal_stands_for_one_rebalance_and_names_carry(panel):
    with pytest.warns(ap.DataWarning, match="less often.*carry=3"):
        assert read(QUARTERLY, panel).index.get_level_values("date").nunique() == 12


@pytest.mark.filterwarnings("ignore:One name holds")
def test_few_stocks_on_each_date_name_carry(panel):
    staggered = LONG[(LONG["date"].dt.month + LONG["asset"].str[1:].astype(int)) % 3 == 0]
    with pytest.warns(ap.DataWarning, match="less often.*carry=3"):
        read(staggered, panel)


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("carry", [2, 3, 7])
def test_carry_fills_forward(carry, panel):
    wide = QUARTERLY.pivot(index="date", columns="asset", values="mine")
    filled = wide.reindex(panel.dates).ffill(limit=carry - 1)
    expected = read({"mine": filled}, panel)
    for form in (QUARTERLY, {"mine": wide}):
        assert_frame_equal(read(form, panel, carry=carry), expected)


def test_a_blank_row_ends_a_carried_value_and_a_missing_row_does_not(panel):
    june = QUARTERLY[QUARTERLY["date"] == "2001-06-30"].index
    table = QUARTERLY.drop(june[1]).assign(mine=lambda rows: rows["mine"].drop(june[0]))
    values = read(table, panel, carry=6)["mine"].unstack()
    assert list(values.index[values["A000"].isna()].month) == [6, 7, 8]
    assert values["A001"]["2001-08-31"] == values["A001"]["2001-03-31"]


@pytest.mark.parametrize("carry", [1, 3])
def test_blank_rows_that_would_defeat_carry_are_named(panel, carry):
    with pytest.warns(ap.DataWarning, match="'mine', and a blank row ends each"):
        read(LONG.assign(mine=QUARTERLY["mine"]), panel, carry=carry)


def test_spellings_of_a_name_in_a_long_table_are_one_signal(panel):
    table = melted("signal")
    table.loc[[0, 1, 2], "signal"] = " mine ", "MINE", "mine."
    assert_frame_equal(read(table, panel), read(LIBRARY, panel))


def test_an_asset_that_is_nearly_the_panel_s_is_named(panel):
    with pytest.warns(ap.DataWarning, match="rows for 'a003' are left out.*has 'A003'"):
        read(LONG.replace("A003", "a003"), panel)


@pytest.mark.parametrize("table", [LONG, melted("signal")], ids=["columns", "long"])
def test_conflicting_rows_name_what_tells_them_apart(panel, table):
    again = table[:1].assign(model="new", **{table.columns[-1]: 9.5})
    with pytest.raises(ap.InputError, match=r"told apart by 'model' \('new' or 'old'\)"):
        read(pd.concat([table.assign(model="old"), again]), panel)
