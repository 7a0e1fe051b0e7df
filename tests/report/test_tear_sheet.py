"""The real Alphalens draws the tear sheet, and its figures are the report's."""

import re

import numpy as np
import pytest
from matplotlib import pyplot

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.report.tear_sheet import daily_factor_data
from tests.helpers import random_prices

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
PRICES = random_prices(0)


def sparse(window):
    values = window.characteristics[:, 1] + window.characteristics[:, 2]
    return np.where(np.abs(values) > 0.5, values, 0)


@pytest.fixture(scope="module")
def report():
    panel = ap.panel_from_prices(PRICES, derive=["strev", "vol"])
    return ap.evaluate(ap.compute_signals(panel, sparse, 12), panel)


@pytest.mark.ci
def test_a_gated_monthly_signal_gets_its_own_turnover(report, tmp_path):
    open_before = pyplot.get_fignums()
    report.tear_sheet("sparse", save=tmp_path / "sheet.html")
    page = (tmp_path / "sheet.html").read_text()
    shown = re.search(r"Quantile 3 Mean Turnover\s*</td><td>([\d.]+)", page)[1]
    assert float(shown) == pytest.approx(report.buckets("sparse").loc["long", "turnover"], abs=1e-3)
    assert "One rebalance" in page
    assert page.count("<img") == 6
    assert pyplot.get_fignums() == open_before


def test_sessions_pair_the_latest_signal_with_the_return_after_them(report):
    data = daily_factor_data(evaluation_of(report), "sparse", PRICES)
    signal = report.signals.wide("sparse").reindex(PRICES.index).ffill()
    np.testing.assert_array_equal(data["factor"], signal.stack()[data.index])
    np.testing.assert_allclose(data["5D"], (PRICES.shift(-5) / PRICES - 1).stack()[data.index])
    with pytest.raises(ap.InputError, match="must be daily"):
        report.tear_sheet("sparse", PRICES[::5])
