"""Spreads and borrowing fees estimated from liquidity, and the fee per order."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.portfolio.liquidity import borrow_fee_bps, half_spread_bps, value_traded

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
TABLE = ap.simulate.market(60, 40).table
TABLE = TABLE.assign(mktcap=5e5 * np.exp(TABLE["size"]), traded=3e6 * np.exp(TABLE["liquidity"]))
SIGNAL = TABLE.set_index(["date", "asset"])["quality"]


def backtest(costs, table=TABLE, **terms):
    panel = ap.panel_from_returns(table, characteristics=["size", "value"])
    return ap.evaluate(SIGNAL, panel, costs=costs, **terms)


def paid(report):
    return report.trades("quality")["cost"]


@pytest.mark.parametrize(
    ("volatility", "traded", "spread", "fee"),
    [
        (0.02, 4e7, 8.21, 30),
        (0.04, value_traded(np.array(1e8)), 71.834, 409.65),
        (0.015, value_traded(np.array(5e10)), 3.4623, 30),
        (0.02, 0.0, 500, 3000),
        (0.005, 1e12, 1, 30),
    ],
)
def test_the_worked_costs(volatility, traded, spread, fee):
    assert half_spread_bps(np.array(traded), np.array(volatility)) == pytest.approx(spread, 2e-5)
    assert borrow_fee_bps(np.array(traded)) == pytest.approx(fee, 2e-5)


def test_the_estimates_are_charged_and_stated_costs_are_added():
    costs = ap.Costs.estimated(market_cap="mktcap", usd=1000, bps=2, borrow_bps=40)
    report = backtest(costs, cost_bps=3)
    inputs = evaluation_of(report).results.last["quality"].close
    value = 1000 * TABLE.set_index(["date", "asset"])["mktcap"][inputs.date][inputs.assets]
    traded = 0.006 * value * np.minimum(1, value / 1e9) ** 0.4
    sigma = np.sqrt(inputs.risk.variances / 21)
    spread = 8.21 * sigma / 0.02 * (traded * sigma / 8e5) ** (-1 / 3) + 5
    np.testing.assert_allclose(inputs.costs.spread * 1e4, spread)
    fee = (30 * (traded / 1e7) ** -0.7).clip(30, 3000) + 40
    np.testing.assert_allclose(inputs.costs.borrow * 12e4, fee)
    orders = report.orders("quality", None, pd.Series(10.0, inputs.assets), 1e6)
    np.testing.assert_allclose(orders["cost"], orders["value"].abs() * spread[orders.index] / 1e4)
    assert "the median market value is $" in report.to_html()


def test_they_replace_the_default_cost_of_trade_and_no_other(tmp_path):
    panel = ap.panel_from_returns(TABLE, characteristics=["size", "value"])
    terms = {"costs": ap.Costs.estimated(volume="traded", usd=1), "portfolio": ap.Portfolio()}
    default, ten = (
        ap.trade(SIGNAL, panel, tmp_path, **terms, **one) for one in ({}, {"cost_bps": 10.0})
    )
    np.testing.assert_allclose(paid(default), paid(ap.evaluate(SIGNAL, panel, **terms)))
    np.testing.assert_allclose(paid(ten) - paid(default), ten.turnover["quality"] * 1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"market_cap": "mktcap"}, "units of column 'mktcap'. --usd"),
        ({"market_cap": "mktcap", "usd": 1}, r"median market value comes to \$\d+,\d+,.*--usd"),
        ({"market_cap": "mktcap", "usd": 1e7}, "trillion, and only.*--usd"),
        ({"volume": "traded", "usd": 1e-6}, "median daily value traded.*--usd"),
        ({"volume": "traded", "usd": 1e6}, "median daily value traded.*--usd"),
        ({"market_cap": "size", "usd": 1}, "market_cap is negative"),
        ({"market_cap": "cap", "usd": 1}, "Unknown column 'cap'"),
    ],
)
def test_doubtful_units_are_refused(given, message):
    with pytest.raises(ap.InputError, match=message):
        backtest(ap.Costs.estimated(**given))


def test_options_that_would_do_nothing_are_refused():
    with pytest.raises(ap.InputError, match="go with --estimate-costs"):
        ap.Costs(usd=1000)
    with pytest.raises(ap.InputError, match="fee per order needs the portfolio's size"):
        ap.Costs(per_order=1)


def test_a_usual_column_is_found_and_a_vendor_gives_the_units():
    right = paid(backtest(ap.Costs.estimated(market_cap="mktcap", usd=1000)))
    np.testing.assert_allclose(paid(backtest(ap.Costs.estimated(usd=1000))), right)
    crsp = TABLE.rename(columns={"asset": "permno"}).assign(prc=-20.0, shrout=TABLE["mktcap"] / 20)
    np.testing.assert_allclose(paid(backtest(ap.Costs.estimated(), crsp)), right)
    with pytest.raises(ap.InputError, match="need --volume COL or --market-cap COL"):
        backtest(ap.Costs.estimated(usd=1), TABLE.drop(columns="mktcap"))


def test_a_missing_size_takes_the_ninetieth_percentile_of_costs():
    table = TABLE.assign(mktcap=TABLE["mktcap"].mask(TABLE.index == TABLE.index[-1]))
    report = backtest(ap.Costs.estimated(usd=1000), table)
    spread = evaluation_of(report).results.last["quality"].close.costs.spread
    assert spread[-1] == pytest.approx(np.quantile(spread[:-1], 0.9))
    assert report.losses["missing estimated spreads set to the date's 90th percentile"] == 1


def test_impact_is_not_free_on_a_date_whose_volumes_are_all_zero(tmp_path):
    table = TABLE.assign(traded=TABLE["traded"] * (TABLE["date"] > "2006"))
    with pytest.raises(ap.InputError, match="volume is zero on 2005-01-31"):
        backtest(ap.Costs(impact=1, volume="traded", capital=1e8), table)
    panel = ap.panel_from_returns(table, characteristics=["size", "value"])
    with pytest.warns(ap.DataWarning, match="results by capital are left out.*volume is zero"):
        ap.trade(SIGNAL, panel, tmp_path, costs=ap.Costs(volume="traded", capital=1e8))


def test_the_fee_is_paid_for_each_order_and_does_not_steer_the_rule():
    terms = {"cost_bps": 30, "portfolio": ap.Portfolio.trading()}
    free, charged = (backtest(ap.Costs(per_order=fee, capital=1e5), **terms) for fee in (0, 2))
    pd.testing.assert_frame_equal(charged.weights, free.weights)
    weights = free.weights["quality"].unstack().fillna(0)
    returns = TABLE.pivot(index="date", columns="asset", values="ret").fillna(0)
    grown = weights.shift() * (1 + returns)
    drifted = grown.div(1 + (weights.shift() * returns).sum(axis=1), axis=0).fillna(0)
    counts = ((weights - drifted).abs() > 1e-12).sum(axis=1)
    assert 0 < counts.iloc[-1] < np.count_nonzero(weights.iloc[-1])
    np.testing.assert_allclose(paid(charged) - paid(free), counts * 2 / 1e5, atol=1e-15)
    prices = pd.Series(10.0, weights.columns)
    costs = [report.orders("quality", None, prices)["cost"] for report in (charged, free)]
    np.testing.assert_allclose(costs[0] - costs[1], 2)
