"""Small simulated tables, and ways to run the command."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pandas_market_calendars as calendars
import pytest
from typer.testing import CliRunner

import alpha_plugin as ap
from alpha_plugin.cli import app

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
FILES = ROOT / "tests" / "files"  # invented values, in the shapes that vendors use
COLUMNS = ["c1", "c2", "c3", "c4"]


def first_of(cases, count):
    """Parameters of which `make test` runs the first few, and CI the rest."""
    marked = (pytest.param(case, marks=pytest.mark.ci) for case in list(cases)[count:])
    return [*list(cases)[:count], *marked]


def random_table(seed, n_assets=40, n_dates=50, ragged=True, dates=None):
    """Returns with two factors, both kinds of alpha and a few shocks."""
    rng = np.random.default_rng(seed)
    if dates is None:
        dates = pd.date_range("2001-01-31", periods=n_dates, freq="ME", unit="ns")
    shape = (len(dates), n_assets)
    x = rng.normal(size=(*shape, 4)) + rng.normal(size=(n_assets, 4))
    gamma, eta = rng.normal(size=(5, 2)) / 2, rng.normal(size=5) * 0.004
    slopes = eta + rng.normal(0.003, 0.03, (len(dates), 2)) @ gamma.T
    returns = slopes[:, :1] + np.einsum("til,tl->ti", x, slopes[:, 1:])
    returns += rng.normal(0, 0.015, n_assets) + rng.normal(0, 0.03, shape)
    returns += 0.3 * (rng.random(shape) < 0.004)
    returns = np.vstack([np.full(n_assets, np.nan), np.maximum(returns[:-1], -0.9)])
    index = pd.MultiIndex.from_product(
        [dates, [f"A{i:03d}" for i in range(n_assets)]], names=["date", "asset"]
    )
    table = pd.DataFrame(x.reshape(-1, 4), index, COLUMNS).assign(ret=returns.ravel()).reset_index()
    if ragged:
        t = np.arange(len(dates))[:, None]
        entries = rng.integers(-3 * len(dates), len(dates), n_assets)
        exits = rng.integers(len(dates) // 2, 4 * len(dates), n_assets)
        table = table[((t >= entries) & (t < exits) & (rng.random(shape) > 0.02)).ravel()]
    return table.reset_index(drop=True)


def raw_panel(table, **options):
    return ap.panel_from_returns(table, "ret", characteristics=COLUMNS, normalize="none", **options)


@cache
def sessions(start, end, calendar="NYSE"):
    days = calendars.get_calendar(calendar).valid_days(start, end, tz=None)
    return pd.DatetimeIndex(days.to_numpy("datetime64[ns]"), name="date")


def random_prices(seed, start="2015-01-02", end="2018-12-31", n_assets=30):
    rng = np.random.default_rng(seed)
    days = sessions(start, end)
    market = rng.normal(0, 0.01, (len(days), 1)) * rng.uniform(0.5, 1.5, n_assets)
    logs = np.cumsum(market + rng.normal(0, 0.015, (len(days), n_assets)), axis=0)
    return pd.DataFrame(50 * np.exp(logs), days, [f"S{i:02d}" for i in range(n_assets)])


def assert_same_signals(first, second, atol=1e-12):
    assert first.names == second.names
    for name in first:
        left, right = first.details(name), second.details(name)
        assert len(left) > 0
        assert list(left.index) == list(right.index)
        np.testing.assert_allclose(left, right, rtol=1e-9, atol=atol, err_msg=name)


def cli(*arguments):
    """Run the command in this process. Anything but a clean exit is raised."""
    return CliRunner().invoke(app, [str(one) for one in arguments], catch_exceptions=False)


def python(*arguments, path=None, cwd=None):
    """Run a fresh interpreter, with `path` ahead of the installed packages."""
    environment = dict(os.environ) | ({"PYTHONPATH": str(path)} if path else {})
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, cwd=cwd)


@cache
def reference_library():
    """A simulated table with eleven signals: a twin, a late start and blank dates among them."""
    return pd.read_csv(REFERENCE / "library.csv.gz", parse_dates=["date"])


def screen_of(table, **options):
    panel = ap.panel_from_returns(table, "ret", characteristics=["risk_a"])
    return ap.screen(table.drop(columns="ret"), panel, **options)
