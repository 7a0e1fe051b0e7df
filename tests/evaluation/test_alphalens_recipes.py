"""The recipes of docs/alphalens.md give the report's own numbers."""

from contextlib import chdir
from types import SimpleNamespace

import alphalens
import numpy as np
import pytest

import alpha_plugin as ap
from tests.helpers import ROOT
from tests.test_docs import steps

NAME = "inside_alpha"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:An input array is constant")]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    names = {}
    with chdir(tmp_path_factory.mktemp("recipes")):  # the page saves a tear sheet
        for _, code in steps(ROOT / "docs" / "alphalens.md"):
            exec(code, names)
    return SimpleNamespace(**names)


@pytest.fixture(scope="module", params=["monthly", "daily"])
def case(request, page):
    if request.param == "monthly":
        return page.report, page.data
    return ap.evaluate(page.daily_signals, page.daily_panel), page.daily_data


def test_stock_alphalens_keeps_every_row_and_finds_our_ic(case):
    report, data = case
    last = data.index[-1][0]
    assert last >= report.dates[-2]
    ours = report.factor_data(NAME).loc[:last]
    assert set(data["factor_quantile"]) == {1, 2, 3}
    assert list(data.index) == list(ours.index)
    np.testing.assert_allclose(data[ours.columns].astype(float), ours, atol=1e-14)
    ic = alphalens.performance.factor_information_coefficient(data).iloc[:, 0].dropna()
    expected = report.ic(NAME).loc[:last].dropna()
    assert list(ic.index) == list(expected.index)
    np.testing.assert_allclose(ic, expected, atol=1e-12)


def test_factor_returns_are_ours_at_the_gross_exposure_held(page):
    np.testing.assert_allclose(page.earned, page.report.returns[NAME], atol=1e-14)
    smooth = ap.evaluate(page.signals, page.panel, portfolio=ap.Portfolio(smoothing=0.8))
    held = smooth.factor_data(NAME, "weight")
    earned = alphalens.performance.factor_returns(held, demeaned=False)["21D"]
    gross = held["factor"].abs().groupby("date").sum()
    np.testing.assert_allclose(earned * gross, smooth.returns[NAME], atol=1e-14)


def assert_same_portfolio(report, returns, positions):
    expected, value = report.returns[NAME], (1 + returns).cumprod()
    assert expected.abs().max() > 0
    np.testing.assert_allclose(value.loc[expected.index], (1 + expected).cumprod(), rtol=1e-12)
    np.testing.assert_allclose(positions.sum(axis=1), value, rtol=1e-12)
    weights = report.weights[NAME].unstack(fill_value=0)
    shares = positions.div(value, axis=0).loc[weights.index, weights.columns]
    np.testing.assert_allclose(shares, weights, atol=1e-12)


def test_pyfolios_input_has_our_returns_and_weights_on_their_dates(page, case):
    report, _ = case
    returns, positions = page.pyfolio_input(report, NAME, page.prices)
    assert list(returns.index) == list(page.prices.loc[returns.index[0] : returns.index[-1]].index)
    assert_same_portfolio(report, returns, positions)


def test_pyfolios_input_follows_the_portfolio_rule(page):
    rule = ap.Portfolio(smoothing=0.8, max_weight=0.05)
    report = ap.evaluate(page.signals, page.panel, portfolio=rule)
    assert_same_portfolio(report, *page.pyfolio_input(report, NAME, page.prices))
