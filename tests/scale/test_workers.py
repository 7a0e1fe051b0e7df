"""A Dask cluster that fails gives an error, never a hang."""

import logging
import os
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster

import alpha_plugin as ap
from alpha_plugin.scale.workers import Workers
from tests.helpers import raw_panel

pytestmark = pytest.mark.ci

PATIENCE = "distributed.scheduler.no-workers-timeout"


@contextmanager
def local(n_workers, threads=1, *, processes=False):
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=threads,
            processes=processes,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        ) as cluster,
        Client(cluster, set_as_default=False, timeout=5) as client,
    ):
        yield cluster, client


def start(call):
    """In a thread, so that a hang fails the test instead of stopping the suite."""
    outcome = Future()

    def run():
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def start_blocks(client, function=abs):
    return start(lambda: list(Workers(client=client).map(function, [-1, -2])))


def wait_for_tasks(cluster):
    deadline = time.monotonic() + 60
    while not cluster.scheduler.tasks:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(("n_workers", "threads"), [(1, 2), (2, 1)])
def test_a_block_that_always_kills_its_worker(table, n_workers, threads):
    def fatal(window):
        if window.date.year == 2004:
            os._exit(1)
        return window.returns[-1]

    with local(n_workers, threads, processes=True) as (_, client):
        running = start(lambda: ap.compute_signals(raw_panel(table), fatal, 12, client=client))
        with pytest.raises(ap.InputError, match="worker died each time"):
            running.result(60)


def test_a_cluster_left_with_no_workers():
    with local(1) as (cluster, client), dask.config.set({PATIENCE: "1s"}):
        running = start_blocks(client, lambda task: time.sleep(2))
        wait_for_tasks(cluster)
        cluster.scale(0)
        with pytest.raises(ap.InputError, match="has no workers"):
            running.result(60)


def test_a_scheduler_that_gives_up_on_workers_itself():
    with (
        dask.config.set({PATIENCE: "0.1s"}),
        local(0) as (_, client),
        dask.config.set({PATIENCE: "1h"}),  # ours alone: the scheduler has read its own
        pytest.raises(ap.InputError, match="no workers"),
    ):
        start_blocks(client).result(60)


def test_a_late_worker_is_waited_for():
    with local(0) as (cluster, client):
        running = start_blocks(client)
        time.sleep(1.5)
        cluster.scale(1)
        assert running.result(60) == [1, 2]


def test_a_slow_block_is_not_cut_short():
    with local(1, 2) as (_, client), dask.config.set({PATIENCE: "0.1s"}):
        assert start_blocks(client, lambda task: time.sleep(1.5) or task).result(60) == [-1, -2]


def test_a_scheduler_lost_during_a_run_or_before_it():
    # Closing the cluster tries to reach its scheduler for this long.
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        local(0) as (cluster, client),
    ):
        running = start_blocks(client)
        wait_for_tasks(cluster)
        cluster.sync(cluster.scheduler.close)
        for outcome in (running, start_blocks(client)):
            with pytest.raises(ap.InputError, match="scheduler no longer answers"):
                outcome.result(60)


def test_a_blocks_own_error_is_not_blamed_on_the_cluster(tmp_path):
    with local(1) as (_, client), pytest.raises(FileNotFoundError):
        start_blocks(client, lambda task: (tmp_path / "absent").read_text()).result(60)
