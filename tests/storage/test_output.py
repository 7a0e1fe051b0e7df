"""A failed write loses no earlier result, and names in the data are never run as code."""

import base64
import json
import re
import shutil
import signal
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import ROOT, assert_same_signals, cli, python, random_table

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
RUN = (
    "run data.parquet --returns ret --characteristics c1,c2,c3,c4 --factors inside_alpha --out out"
)


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """A folder with a finished run and a file of the user's."""
    monkeypatch.chdir(tmp_path)
    random_table(0).to_parquet("data.parquet")
    assert cli(*RUN.split(), "--window", 40).exit_code == 0
    (tmp_path / "out" / "notes.txt").write_text("mine")
    return contents(tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def run_after(preamble):
    arguments = [*RUN.split(), "--window", "45"]
    return python("-c", f"{preamble}\nfrom alpha_plugin.cli import app\napp({arguments})")


def killed_at(event, suffix):
    return (
        "import os, sys\n"
        f"hit = lambda e, a: e == {event!r} and '.alpha-plugin-' in str(a[0]) and "
        f"str(a[0]).endswith({suffix!r})\nsys.addaudithook(lambda e, a: hit(e, a) and "
        "os.kill(os.getpid(), 9))"
    )


@posix
@pytest.mark.ci
def test_a_kill_while_writing_leaves_the_earlier_run(earlier, tmp_path):
    assert run_after(killed_at("open", "report.html")).returncode == -signal.SIGKILL
    assert contents(tmp_path / "out") == earlier
    assert len(ap.load_signals("out").gates("inside_alpha")) == 10
    assert cli(*RUN.split(), "--window", 45).exit_code == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(earlier)


@posix
@pytest.mark.ci
def test_a_kill_while_files_move_into_place_leaves_the_new_run(earlier, tmp_path):
    assert run_after(killed_at("os.rename", "summary.csv")).returncode == -signal.SIGKILL
    assert len(ap.load_signals("out").gates("inside_alpha")) == 5
    assert cli(*RUN.split(), "--window", 40).exit_code == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == set(earlier)


@posix
@pytest.mark.ci
def test_a_disk_that_fills_leaves_the_earlier_run(earlier, tmp_path):
    result = run_after(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    )
    assert result.returncode == 2
    assert "Could not write 'out'" in result.stderr
    assert contents(tmp_path / "out") == earlier
    assert len(list((tmp_path / "out").iterdir())) == len(earlier)


def test_a_failing_plugin_leaves_the_earlier_run(earlier, tmp_path):
    (tmp_path / "boom.py").write_text(
        "import alpha_plugin as ap\n@ap.hookimpl\ndef after_refit(date):\n    raise "
        "OSError('boom')\n"
    )
    (tmp_path / "boom-1.dist-info").mkdir()
    (tmp_path / "boom-1.dist-info" / "METADATA").write_text("Name: boom\nVersion: 1\n")
    (tmp_path / "boom-1.dist-info" / "entry_points.txt").write_text("[alpha_plugin]\nboom = boom\n")
    result = run_after("")
    assert result.returncode == 2
    assert "after_refit of boom raised" in result.stderr
    assert contents(tmp_path / "out") == earlier


@pytest.mark.parametrize("name", ["summary.csv", "run.json"])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, signals, panel, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ap.InputError, match=f"'{name}', which alpha-plugin did not write"):
        ap.evaluate(signals, panel).save(tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_a_saved_run_loads_whole(tmp_path, signals, panel):
    report = ap.evaluate(signals, panel)
    report.save(tmp_path)
    loaded = ap.load_signals(tmp_path)
    assert_same_signals(loaded, signals, atol=0)
    pd.testing.assert_frame_equal(loaded.skipped, signals.skipped)
    pd.testing.assert_frame_equal(loaded.periods_left_out, signals.periods_left_out)
    pd.testing.assert_frame_equal(ap.evaluate(loaded, panel).summary, report.summary)


def test_a_version_1_run_still_loads_and_updates(tmp_path, monkeypatch):
    """The fixture is `run` on the reference panel, with these options and --end 2004-02."""
    shutil.copytree(ROOT / "tests" / "saved_v1", tmp_path / "out")
    expected = pd.read_csv(ROOT / "tests" / "reference" / "ragged_alphas.csv")
    loaded = ap.load_signals(tmp_path / "out").details("outside_alpha")
    np.testing.assert_allclose(
        loaded["alpha"], expected.query("date < '2004-03'")["outside_alpha"], rtol=1e-8
    )
    options = "--returns ret --characteristics c1,c2,c3,c4 --normalize none"
    options += " --window 36 --n-factors 2 --factors outside_alpha"
    result = cli(
        "run",
        ROOT / "tests" / "reference" / "ragged.csv",
        *options.split(),
        "--out",
        tmp_path / "out",
        "--update",
    )
    assert result.exit_code == 0, result.output
    updated = ap.load_signals(tmp_path / "out").details("outside_alpha")
    np.testing.assert_allclose(updated["std_error"], expected["outside_se"], rtol=1e-8)


def test_a_newer_or_altered_run_is_refused(earlier, tmp_path):
    manifest = json.loads(earlier["run.json"])
    (tmp_path / "out" / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(ap.InputError, match="format version 99.*Upgrade"):
        ap.load_signals("out")
    (tmp_path / "out" / "run.json").write_bytes(earlier["run.json"])
    (tmp_path / "out" / "details.parquet").write_bytes(earlier["signals.parquet"])
    with pytest.raises(ap.InputError, match="has changed"):
        ap.load_signals("out")


def test_a_deeply_nested_manifest_is_damaged(tmp_path):
    (tmp_path / "run.json").write_text("[" * 100_000 + "]" * 100_000)
    with pytest.raises(ap.InputError, match="run.json is missing or damaged"):
        ap.load_signals(tmp_path)


HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "$x^{$",
    "[/red]",
    "\x1b[2Jclear",
    "../../up",
    "_hidden",
    "@A1",
    "{0}",
]


def test_names_stay_text_everywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = random_table(0, n_assets=len(HOSTILE), ragged=False)
    table["asset"] = table["asset"].map(dict(zip(table["asset"].unique(), HOSTILE, strict=True)))
    table = table.assign(sector=table["asset"]).set_axis(
        ["date", "asset", *HOSTILE[:4], "ret", "sector"], axis=1
    )
    table.to_parquet("data.parquet")
    table[["date", "asset"]].assign(**dict.fromkeys(HOSTILE[:7], table[HOSTILE[0]])).to_parquet(
        "mine.parquet"
    )
    data = [
        "data.parquet",
        "--returns",
        "ret",
        "--group",
        "sector",
        "--characteristics",
        ",".join(HOSTILE[:4]),
    ]
    results = [
        cli("check", *data),
        cli(
            "run",
            *data,
            "--window",
            20,
            "--factors",
            "inside_alpha",
            "--signals",
            "mine.parquet",
            "--out",
            "out",
        ),
        cli("fit", *data, "--draws", 19, "--out", "out"),
        cli("export", "out", "out/long.csv"),
    ]
    assert [result.exit_code for result in results] == [0] * 4
    output = "".join(result.output for result in results)
    assert "[/red]" in output
    assert "\x1b[2J" not in output
    assert {path.name for path in tmp_path.iterdir()} == {"data.parquet", "mine.parquet", "out"}
    for name in ("report.html", "fit.html"):
        page = (tmp_path / "out" / name).read_text(encoding="utf-8")
        assert "<script" not in page
        assert "&lt;script&gt;" in page
        pictures = [
            ElementTree.fromstring(base64.b64decode(svg))
            for svg in re.findall(r'base64,([^"]*)', page)
        ]
        assert {"$x^{$", "_hidden"} <= {text for picture in pictures for text in picture.itertext()}
    for path in (tmp_path / "out").glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=+@]").any(), path
    assert set(ap.read_table("out/long.csv")["asset"]) == set(HOSTILE)
