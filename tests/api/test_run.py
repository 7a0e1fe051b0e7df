"""Python and the command line take one path."""

import json

import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, assert_same_signals, cli

pytestmark = pytest.mark.slow

FLAGS = "--returns ret --characteristics c1,c2,c3,c4 --window 20 --cost-bps 10 --smoothing 0.5"
FLAGS += " --factors outside_alpha"
OPTIONS = {
    "factors": "outside_alpha",
    "window": 20,
    "cost_bps": 10,
    "portfolio": ap.Portfolio(smoothing=0.5),
}


@pytest.fixture
def folder(table, tmp_path):
    table.assign(year=table["date"].dt.year).to_parquet(tmp_path / "in", partition_cols=["year"])
    return tmp_path / "in"


def open_panel(folder, streamed, **options):
    options |= {"returns": "ret", "characteristics": COLUMNS}
    if streamed:
        return ap.scan_panel(folder, **options)
    return ap.panel_from_returns(ap.read_table(folder), **options)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.ci
def test_an_update_in_python_writes_what_the_command_writes(folder, tmp_path, streamed):
    ours, theirs = tmp_path / "python", tmp_path / "command"
    assert cli("run", folder, *FLAGS.split(), "--out", theirs).exit_code == 0
    ap.run(open_panel(folder, streamed, end="2003-10"), ours, **OPTIONS)
    report = ap.run(open_panel(folder, streamed), ours, update=True, **OPTIONS)
    assert_same_signals(ap.load_signals(ours), ap.load_signals(theirs))
    summary = pd.read_csv(theirs / "summary.csv", index_col=0)
    assert report.summary["net_sharpe"].tolist() == pytest.approx(
        summary["net_sharpe"].tolist(), nan_ok=True
    )
    notes = json.loads((ours / "run.json").read_text())["notes"]
    assert "New dates added to the saved run: 16." in notes


def test_a_run_saved_by_the_command_is_continued_in_python(folder, tmp_path):
    assert cli("run", folder, *FLAGS.split(), "--end", "2003", "--out", tmp_path).exit_code == 0
    report = ap.run(open_panel(folder, False), tmp_path, update=True, **OPTIONS)
    assert_same_signals(
        report.signals, ap.compute_signals(open_panel(folder, False), "outside_alpha", 20)
    )


def test_a_streamed_run_says_where_its_rows_are(folder, tmp_path):
    report = ap.run(open_panel(folder, True), tmp_path / "out", **OPTIONS)
    with pytest.raises(ap.InputError, match="load_signals"):
        report.signals["outside_alpha"]
    with pytest.raises(ap.InputError, match="load_signals"):
        report.save(tmp_path / "again")


@pytest.mark.parametrize(("streamed", "stamp"), [(False, None), (True, 1)])
@pytest.mark.ci
def test_a_run_from_before_a_correction_is_refitted_whole(table, folder, tmp_path, streamed, stamp):
    out = tmp_path / "out"
    # What an older method would have made of the same data.
    older = table.assign(ret=table["ret"] * 1.1)
    ap.run(
        ap.panel_from_returns(older, "ret", characteristics=COLUMNS, end="2003-10"), out, **OPTIONS
    )
    with pytest.raises(ap.InputError, match="data for .* changed"):
        ap.run(open_panel(folder, streamed), out, update=True, **OPTIONS)
    manifest = json.loads((out / "run.json").read_text())
    current = manifest.pop("method_version")
    (out / "run.json").write_text(
        json.dumps(manifest | ({"method_version": stamp} if stamp else {}))
    )
    with pytest.raises(ap.InputError, match="does not cover"):
        ap.run(open_panel(folder, streamed, end="2003-03"), out, update=True, **OPTIONS)
    with pytest.warns(ap.DataWarning, match="method version 1.*Every date is refitted"):
        ap.run(open_panel(folder, streamed), out, update=True, **OPTIONS)
    assert_same_signals(
        ap.load_signals(out), ap.compute_signals(open_panel(folder, False), "outside_alpha", 20)
    )
    manifest = json.loads((out / "run.json").read_text())
    assert manifest["method_version"] == current
    (out / "run.json").write_text(json.dumps(manifest | {"method_version": current + 1}))
    with pytest.raises(ap.InputError, match="Upgrade"):
        ap.run(open_panel(folder, streamed), out, update=True, **OPTIONS)
