"""A folder's visible files are of one run, whoever else writes and whenever a writer dies."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import alpha_plugin as ap
from alpha_plugin.storage import OPTIONS_HEADER, publishing
from tests.helpers import ROOT, cli, python, random_table

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
TRADE = (
    "trade data.parquet --returns ret --characteristics c1,c2 --signal-columns c3 "
    "--no-cost-aware --quotes quotes.csv --out out --capital"
)
NAMES = ("orders.csv", "trade.html", "trade_weights.csv")
# Each child dies at a later step than the last, in its own copy of the folder.
KILLS = """
import itertools, os, shutil, sys
from alpha_plugin.cli import app
import alpha_plugin.api.trading, alpha_plugin.report.trade_page

def die_at(step):
    steps = itertools.count()
    def watch(event, arguments):
        is_change = event in ("os.rename", "os.remove", "os.rmdir")
        if is_change and str(arguments[0]).startswith("out") and next(steps) == step:
            os.kill(os.getpid(), 9)
    sys.addaudithook(watch)

for step in itertools.count():
    shutil.copytree("start", f"step{step}")
    if os.fork() == 0:
        os.chdir(f"step{step}")
        die_at(step)
        app(sys.argv[1:])
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""
PAUSED = """
import sys
from alpha_plugin.cli import app

def watch(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("trade.toml"):
        open("paused", "w").close()
        sys.stdin.read()
sys.addaudithook(watch)
app(sys.argv[1:])
"""


@pytest.fixture
def out(tmp_path, monkeypatch):
    """The folder of a finished trade with a capital of 100,000."""
    (tmp_path / "start").mkdir()
    monkeypatch.chdir(tmp_path / "start")
    table = random_table(0, ragged=False)
    table.to_parquet("data.parquet")
    table[["asset"]].drop_duplicates().assign(price=10.0).to_csv("quotes.csv", index=False)
    result = cli(*TRADE.split(), 100_000)
    assert result.exit_code == 0, result.output
    return tmp_path / "start" / "out"


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def save(folder, text, names=NAMES):
    writers = dict.fromkeys(names, partial(Path.write_text, data=text))
    publishing.publish(folder, "trade.json", {}, writers)


@posix
@pytest.mark.ci
def test_a_kill_at_any_step_leaves_files_of_one_run(out, tmp_path):
    result = python("-c", KILLS, *TRADE.split(), 900_000, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    *killed, last = (tmp_path / f"step{n}" / "out" for n in range(len([*tmp_path.glob("step*")])))
    old, new = visible(out), visible(last)
    assert all(old[name] != new[name] for name in ("orders.csv", "trade.html", "trade.toml"))
    assert len(killed) > len(new)
    for folder in killed:
        seen = visible(folder)
        assert seen.items() <= old.items() or seen.items() <= new.items(), folder
        assert "trade.toml" in seen
        assert "trade.html" in seen or "orders.csv" not in seen
        publishing.publish(folder, "other.json", {}, {})
        (folder / "other.json").unlink()
        assert visible(folder) == (old if folder == killed[0] else new)
        assert not list(folder.glob(".*"))


@pytest.mark.ci
@pytest.mark.parametrize("first_dies", [False, True])
def test_a_second_writer_is_refused_only_while_the_first_lives(out, monkeypatch, first_dies):
    monkeypatch.setattr(publishing, "_PATIENCE", 0.2)
    arguments = [sys.executable, "-c", PAUSED, *TRADE.split(), "200000"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as first:
        while first.poll() is None and not Path("paused").exists():
            time.sleep(0.05)
        second = cli(*TRADE.split(), 900_000)
        assert second.exit_code == 2
        assert "Another run is writing to 'out'" in second.output
        if first_dies:
            first.kill()
    if first_dies:
        assert cli(*TRADE.split(), 900_000).exit_code == 0
    capital = 900_000 if first_dies else 200_000
    assert f"for a capital of {capital:,}".encode() in visible(out)["trade.html"]
    assert f"capital = {capital}".encode() in visible(out)["trade.toml"]
    assert not list(out.glob(".*"))


def test_writers_at_once_take_turns(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(partial(save, tmp_path), map(str, range(100))))
    assert {path.name for path in tmp_path.iterdir()} == {*NAMES, "trade.json"}
    assert len({(tmp_path / name).read_text() for name in NAMES}) == 1


def test_a_move_that_fails_shows_no_new_file_beside_an_earlier_one(tmp_path):
    save(tmp_path, "old", (*NAMES, "sheet.html"))
    (tmp_path / "trade_weights.csv").unlink()
    (tmp_path / "trade_weights.csv").mkdir()  # like a file that another program holds open
    with pytest.raises(ap.InputError, match="Could not write"):
        save(tmp_path, "new")
    (tmp_path / "trade_weights.csv").rmdir()
    assert set(visible(tmp_path).values()) == {b"old"}
    publishing.require_writable(tmp_path, "trade.json", NAMES)
    assert visible(tmp_path).keys() == {*NAMES, "trade.json"}
    assert {visible(tmp_path)[name] for name in NAMES} == {b"new"}


def test_python_sets_a_commands_options_aside_and_leaves_the_users_own(tmp_path, signals, panel):
    shutil.copytree(ROOT / "tests" / "released" / "a96f276" / "run", tmp_path, dirs_exist_ok=True)
    options, report = (tmp_path / "run.toml").read_text(), ap.evaluate(signals, panel)
    report.save(tmp_path)
    assert "run.toml" not in visible(tmp_path)
    mine = options.replace(OPTIONS_HEADER, "# Mine")
    (tmp_path / "run.toml").write_text(mine)
    report.save(tmp_path)
    assert (tmp_path / "run.toml").read_text() == mine
    assert (tmp_path / ".earlier-run.toml").read_text() == options
