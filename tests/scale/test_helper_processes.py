"""No helper process outlives the program that started it, however that program ends."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from tests.helpers import random_table

pytestmark = [
    pytest.mark.ci,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

START = """
import os, pathlib, signal, subprocess, sys, time
import alpha_plugin as ap
from alpha_plugin.evaluation import factor_data

panel = ap.panel_from_returns(ap.read_table("data.parquet"), "ret", characteristics=["c1", "c2"])

def stall(window):
    pathlib.Path("busy").touch()
    time.sleep(600)

def delegate(window):
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    stall(window)
"""
PROGRAMS = {
    "workers": "ap.compute_signals(panel, stall, window=24, jobs=2)",
    "a factor's own": "ap.compute_signals(panel, delegate, window=24, jobs=2)",
    "alphalens": "factor_data._ROWS_WORTH_A_PROCESS = 0\nap.run(panel, 'out', stall, window=24)",
}


def living(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def comes_true(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def assert_helpers_end(arguments, folder, is_ready, number):
    random_table(0).to_parquet(folder / "data.parquet")
    parent = psutil.Popen([sys.executable, *arguments], cwd=folder, stderr=subprocess.DEVNULL)
    helpers = []
    try:
        assert comes_true(lambda: is_ready(parent), 90)
        parent.suspend()  # so that it starts no helper after they are listed
        helpers = parent.children(recursive=True)
        assert len(helpers) >= 2
        parent.send_signal(number)
        parent.resume()
        # The parent is not yet waited for, as when a caller is still reading its output.
        assert comes_true(lambda: not living(helpers), 20)
        assert parent.wait(5) == -number
    finally:
        for process in living([parent, *helpers]):
            process.kill()


@pytest.mark.parametrize("program", PROGRAMS)
def test_helpers_end_when_a_program_is_killed(tmp_path, program):
    if program == "alphalens" and psutil.cpu_count() < 2:
        pytest.skip("needs a second core")
    arguments = ["-c", START + PROGRAMS[program]]
    assert_helpers_end(arguments, tmp_path, lambda _: (tmp_path / "busy").exists(), signal.SIGKILL)


def test_workers_that_are_still_starting_end_with_a_terminated_command(tmp_path):
    line = "-m alpha_plugin run data.parquet --returns ret --window 24 --jobs 2 --out out"
    assert_helpers_end(
        line.split(), tmp_path, lambda parent: len(parent.children()) >= 4, signal.SIGTERM
    )
