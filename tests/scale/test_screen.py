"""A screen gives the same table in memory, streamed, in processes and on Dask."""

import pytest
from pandas.testing import assert_frame_equal

import alpha_plugin as ap
from tests.helpers import reference_library, screen_of
from tests.scale.test_trading import by_year

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
TABLE = reference_library()
OPTIONS = {"horizon": 3, "window": 24}


@pytest.fixture(scope="module")
def expected():
    return screen_of(TABLE, **OPTIONS)


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder = by_year(TABLE, tmp_path_factory.mktemp("library"))
    return ap.scan_panel(folder, returns="ret", characteristics=list(TABLE.columns[3:]))


def assert_same(found, expected):
    for part in ("table", "decay", "hedged_returns"):
        assert_frame_equal(getattr(found, part), getattr(expected, part), rtol=1e-8, atol=1e-12)


def test_streamed(scanned, expected):
    found = ap.screen(None, scanned, **OPTIONS)
    assert_same(found, expected)
    assert_frame_equal(*(one.hedged("late").wide("late") for one in (found, expected)))
    with pytest.raises(ap.InputError, match="takes no library"):
        ap.screen(TABLE, scanned)


@pytest.mark.ci
def test_in_processes(scanned, expected):
    assert_same(screen_of(TABLE, jobs=2, **OPTIONS), expected)
    assert_same(ap.screen(None, scanned, jobs=2, **OPTIONS), expected)


@pytest.mark.ci
def test_on_dask(scanned, expected, client):
    assert_same(screen_of(TABLE, client=client, **OPTIONS), expected)
    assert_same(ap.screen(None, scanned, client=client, **OPTIONS), expected)
