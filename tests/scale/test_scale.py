"""Serial, streamed, parallel, Dask and updated runs give the same results."""

import json
import os
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import alpha_plugin as ap
from alpha_plugin.audit import Audit
from alpha_plugin.engine.rolling import Plan
from alpha_plugin.factors import InsideAlpha
from alpha_plugin.scale.blocks import Job, run_blocks
from alpha_plugin.scale.workers import Workers
from simulated_bars import simulated_bars
from tests.helpers import COLUMNS, assert_same_signals, cli, first_of, random_table, raw_panel

pytestmark = pytest.mark.slow

OPTIONS = {"characteristics": COLUMNS, "derive": ["mom"], "group": "sector", "top": 45, "by": "c1"}
FLAGS = "--returns ret --characteristics c1,c2,c3,c4 --derive mom --group sector"
FLAGS += " --top 45 --by c1 --window 20"
FLAGS += " --smoothing 0.3 --cost-bps 10 --factors inside_alpha,outside_alpha_ungated"
FACTORS = [
    "inside_alpha",
    "outside_alpha",
    "outside_shock",
    InsideAlpha(ap.PricingErrorModel.paper(2), name="paper", gated=False),
]


def partition(table, folder):
    table.assign(date=table["date"].astype(str)).to_parquet(folder, partition_cols=["date"])
    return folder


@pytest.fixture(scope="module")
def rows():
    table = random_table(7, n_assets=60, n_dates=110).assign(sector=lambda t: t["asset"].str[-1])
    dates = table["date"].unique()
    # Periods that cannot be fitted, placed where blocks and their windows start.
    table.loc[table["date"].isin(dates[[27, 28, 34, 35, 52, 53, 57, 67, 76]]), "c2"] = 0.0
    table.loc[table.index[::97], "c3"] = np.nan
    return pd.concat([table, table[::500]])


@pytest.fixture(scope="module")
def folder(rows, tmp_path_factory):
    return partition(rows, tmp_path_factory.mktemp("scale") / "panel")


@pytest.fixture(scope="module")
def in_memory(rows):
    return ap.panel_from_returns(rows, "ret", **OPTIONS)


@pytest.fixture(scope="module")
def scanned(folder):
    return ap.scan_panel(folder, returns="ret", **OPTIONS)


@pytest.fixture(scope="module")
def serial(in_memory):
    return ap.compute_signals(in_memory, FACTORS, 20)


def assert_same_run(ours, expected):
    assert_same_signals(ours, expected, atol=1e-15)
    pd.testing.assert_frame_equal(ours.skipped, expected.skipped)
    pd.testing.assert_frame_equal(ours.periods_left_out, expected.periods_left_out)


def assert_same_folder(ours, expected):
    assert_same_run(ap.load_signals(ours), ap.load_signals(expected))
    for name, read in (
        ("signals.parquet", pd.read_parquet),
        ("weights.parquet", pd.read_parquet),
        ("summary.csv", pd.read_csv),
    ):
        pd.testing.assert_frame_equal(
            read(ours / name), read(expected / name), rtol=1e-9, atol=1e-13
        )
    manifests = [json.loads((folder / "run.json").read_text()) for folder in (ours, expected)]
    for part in ("settings", "losses", "date_digests"):
        assert manifests[0][part] == manifests[1][part]


@pytest.mark.ci
def test_streamed_and_parallel_runs_equal_the_serial_one(in_memory, scanned, serial):
    assert_same_run(ap.compute_signals(scanned, FACTORS, 20), serial)
    assert_same_run(ap.compute_signals(in_memory, FACTORS, 20, jobs=2), serial)
    expanding = [
        ap.compute_signals(one, "inside_alpha", 20, expanding=True) for one in (scanned, in_memory)
    ]
    assert_same_run(*expanding)


@pytest.mark.ci
def test_a_streamed_evaluation_equals_one_in_memory(in_memory, scanned, serial):
    rule = ap.Portfolio(smoothing=0.5, max_weight=0.05)
    ours, expected = (
        ap.evaluate(serial, one, cost_bps=10, portfolio=rule) for one in (scanned, in_memory)
    )
    assert ours.losses == expected.losses
    for part in ("summary", "net_returns", "turnover"):
        pd.testing.assert_frame_equal(getattr(ours, part), getattr(expected, part))
    for part in ("decay", "signal_correlations"):
        pd.testing.assert_frame_equal(getattr(ours, part)(), getattr(expected, part)())
    np.testing.assert_allclose(ours.weights, expected.weights, atol=1e-15)
    np.testing.assert_allclose(
        ours.buckets("paper")["mean_return"], expected.buckets("paper")["mean_return"]
    )
    with pytest.raises(ap.InputError, match="does not keep them"):
        ours.factor_data("paper")


@pytest.mark.parametrize("rebalance", first_of(["monthly", "weekly"], 1))
def test_daily_prices_stream_with_their_look_backs_and_a_lag(tmp_path, rebalance):
    bars = simulated_bars(end="2020-06-17")[["date", "asset", "adj_close"]]
    bars.assign(month=bars["date"].dt.strftime("%Y%m")).to_parquet(
        tmp_path, partition_cols=["month"]
    )
    options = {"derive": ["mom", "beta", "w52h"], "rebalance": rebalance, "risk_free": 0.0002}
    panels = (
        ap.scan_panel(tmp_path, prices="adj_close", **options),
        ap.panel_from_prices(bars, **options),
    )
    runs = [ap.compute_signals(panel, "inside_alpha_ungated", 10) for panel in panels]
    assert_same_run(*runs)
    reports = [ap.evaluate(runs[0], panel, portfolio=ap.Portfolio(lag=2)) for panel in panels]
    pd.testing.assert_frame_equal(reports[0].returns, reports[1].returns)
    assert reports[0].losses == reports[1].losses


@pytest.mark.ci
def test_workers_are_other_processes_with_one_blas_thread(in_memory):
    def describe(window):
        threads = max(
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        )
        return np.resize([os.getpid(), threads], len(window.assets))

    values = ap.compute_signals(in_memory, describe, 20, jobs=2)["describe"].groupby("date")
    assert os.getpid() not in set(values.nth(0))
    assert set(values.nth(1)) == {1}


@pytest.mark.ci
def test_dask_equals_the_serial_run_with_plugins(client, in_memory, scanned, serial, tmp_path):
    class Plugin:
        @ap.hookimpl
        def register_factors(self):
            return [ap.Factor(lambda window: window.returns[-1], name="latest")]

        @ap.hookimpl
        def after_refit(self, date):
            (tmp_path / f"{date:%F} {os.getpid()}").touch()

    for source in (in_memory, scanned):
        assert_same_run(ap.compute_signals(source, FACTORS, 20, client=client), serial)
    remote = ap.compute_signals(scanned, "latest", 20, plugins=[Plugin()], client=client)
    seen = [path.name.split() for path in tmp_path.iterdir()]
    assert {date for date, _ in seen} == set(remote.gates("latest").index.strftime("%F"))
    assert {int(pid) for _, pid in seen} <= set(client.run(os.getpid).values())
    assert_same_run(remote, ap.compute_signals(in_memory, "latest", 20, plugins=[Plugin()]))


@pytest.mark.ci
def test_a_dask_sweep_equals_the_serial_one(client, in_memory, scanned):
    grid = {"windows": [15, 25], "n_factors": [1, 2], "cost_bps": 10}
    pd.testing.assert_frame_equal(
        ap.sweep(scanned, client=client, **grid).table, ap.sweep(in_memory, **grid).table
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.ci
def test_dask_survives_a_worker_killed_in_mid_run(client, scanned, serial, tmp_path):
    marker = tmp_path / "killed"

    class Killer:
        @ap.hookimpl
        def after_refit(self, date):
            if date.year == 2007 and not marker.exists():
                marker.write_text(str(os.getpid()))
                os.kill(os.getpid(), 9)

    assert_same_run(
        ap.compute_signals(scanned, FACTORS, 20, plugins=[Killer()], client=client), serial
    )
    client.wait_for_workers(2, timeout=60)
    assert int(marker.read_text()) not in client.run(os.getpid).values()


def test_a_block_opens_only_the_files_of_its_own_dates(rows, tmp_path):
    scanned = ap.scan_panel(partition(rows, tmp_path), returns="ret", characteristics=COLUMNS)
    files = sorted(tmp_path.rglob("*.parquet"))
    for path in files[:20] + files[75:]:
        path.write_text("unreadable")
    assert scanned._load(30, 50, 72, scanned._steps[73]).dates.equals(scanned.dates[30:72])


@pytest.mark.ci
def test_streaming_memory_does_not_grow_with_the_history(tmp_path):
    peaks = []
    for n_dates in (80, 80, 320):  # the first run pays for the imports
        source = tmp_path / f"{len(peaks)}"
        partition(random_table(0, 1500, n_dates, ragged=False), source)
        tracemalloc.start()
        blocks = ap.scan_panel(source, returns="ret", characteristics=COLUMNS)
        for _ in run_blocks(blocks, Job((Plan((InsideAlpha(),), 20),)), Workers(), iter, Audit()):
            pass
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.fixture(scope="module")
def saved(folder, tmp_path_factory):
    out = tmp_path_factory.mktemp("saved")
    assert cli("run", folder, *FLAGS.split(), "--out", out).exit_code == 0
    return out


@pytest.mark.parametrize("way", ["stream", "scheduler"])
@pytest.mark.ci
def test_the_command_writes_the_same_files_whichever_way(folder, saved, client, tmp_path, way):
    flags = (
        ["--stream", "--jobs", 2] if way == "stream" else ["--scheduler", client.scheduler.address]
    )
    result = cli("run", folder, *FLAGS.split(), *flags, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert_same_folder(tmp_path, saved)


@pytest.mark.parametrize(("flags", "end"), [([], "2005-05"), (["--stream"], "2009-11")])
@pytest.mark.ci
def test_an_update_refits_only_the_new_dates(folder, saved, tmp_path, monkeypatch, flags, end):
    command = ["run", folder, *FLAGS.split(), *flags, "--out", tmp_path]
    assert cli(*command, "--end", end).exit_code == 0
    refitted, estimate = [], ap.PricingErrorModel.estimate
    monkeypatch.setattr(
        ap.PricingErrorModel,
        "estimate",
        lambda model, window: refitted.append(window.date) or estimate(model, window),
    )
    for _ in range(2):  # the second has nothing to add
        result = cli(*command, "--update")
        assert result.exit_code == 0, result.output
        assert_same_folder(tmp_path, saved)
    assert refitted == pd.date_range(end, "2010-02-28", freq="ME")[1:].tolist()


@pytest.mark.parametrize("flags", [[], ["--stream"]])
@pytest.mark.parametrize(
    ("change", "extra", "message"),
    [
        (lambda t: t, ["--window", 21], "signals.window was 20, and is now 21"),
        (lambda t: t, ["--level", 0.1], "inside_alpha.level was 0.05"),
        (lambda t: t, ["--cost-bps", 5], "cost_bps was 10"),
        (
            lambda t: t.assign(ret=t["ret"] + 1e-6 * (t["date"] == "2003-03-31")),
            [],
            "data for 2003-03-31 changed",
        ),
        (
            lambda t: t.assign(c4=t["c4"].mask(t["date"] == "2008-01-31", -t["c4"])),
            [],
            "data for 2008-01-31 changed",
        ),
        (lambda t: t[t["date"] < "2010"], [], "dates changed since the saved run, at 2010-01-31"),
    ],
)
@pytest.mark.ci
def test_an_update_refuses_a_changed_past(rows, saved, tmp_path, flags, change, extra, message):
    before = {path.name: path.read_bytes() for path in saved.iterdir()}
    result = cli(
        "run",
        partition(change(rows), tmp_path),
        *FLAGS.split(),
        *flags,
        *extra,
        "--update",
        "--out",
        saved,
    )
    assert result.exit_code == 2
    assert message in result.output
    assert {path.name: path.read_bytes() for path in saved.iterdir()} == before


def test_a_folder_that_is_not_split_by_date_cannot_be_scanned(rows, tmp_path):
    rows.to_parquet(tmp_path, partition_cols=["sector"])
    with pytest.raises(ap.InputError, match="split it by date"):
        ap.scan_panel(tmp_path, returns="ret")


@pytest.mark.ci
def test_a_ragged_panel_costs_what_its_rows_cost():
    table = random_table(0, 200, 400, ragged=False)
    era = table.groupby("date").ngroup()
    era = (era + table.groupby("asset").ngroup()) // 4  # a quarter of the names change each month
    peaks = []
    for labels in (table["asset"], table["asset"] + "-" + era.astype(str)):  # 200 and 20,000 assets
        rows = table.assign(asset=labels)
        tracemalloc.start()
        panel = raw_panel(rows)
        ap.compute_signals(panel, "inside_alpha", 20)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
