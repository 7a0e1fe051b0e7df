import gc
import os

# The tests run in parallel processes on small matrices, where BLAS threads only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import alpha_plugin as ap
from tests.helpers import random_table

gc.set_threshold(100_000)  # as the command does: the tests make many objects and little garbage
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market():
    return ap.simulate.market(120, 90, seed=1)


@pytest.fixture(scope="session")
def panel(market):
    return ap.panel_from_returns(
        market.table,
        group="sector",
        derive=["mom"],
        characteristics=["size", "value", "quality", "growth", "leverage"],
    )


@pytest.fixture(scope="session")
def signals(panel):
    return ap.compute_signals(panel, window=36)


@pytest.fixture
def table():
    return random_table(0)
