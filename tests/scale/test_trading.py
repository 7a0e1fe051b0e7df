"""Cost-aware trading is the same in memory, streamed, in a sweep and updated."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, cli, random_table
from tests.portfolio.test_account import restricted_market
from tests.portfolio.test_limits import daily_market

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
TABLE = random_table(7, n_assets=50, n_dates=100)
TABLE = TABLE.assign(sector=TABLE["asset"].str[-1], spread=5 + TABLE["c2"].abs(), traded=5e6)
OPTIONS = {"characteristics": COLUMNS, "group": "sector"}
TERMS = {
    "cost_bps": 5,
    "costs": ap.Costs(bps="spread", impact=1, volume="traded", capital=1e7, borrow_bps=50),
    "portfolio": ap.Portfolio(cost_aware=True, volatility=0.05, max_weight=0.1, risk_window=30),
}
FLAGS = "--returns ret --characteristics c1,c2,c3,c4 --group sector --window 24 --cost-bps 5"
FLAGS += " --factors alpha_blend --cost-aware --volatility 0.05 --max-weight 0.1 --risk-window 30"
FLAGS += " --spreads spread --impact 1 --volume traded --capital 1e7 --borrow-bps 50"


def by_year(table, folder):
    folder.mkdir(exist_ok=True)
    for year, rows in table.groupby(table["date"].dt.year):
        rows.to_parquet(folder / f"{year}.parquet", index=False)
    return folder


@pytest.fixture(scope="module")
def in_memory():
    return ap.panel_from_returns(TABLE, "ret", **OPTIONS)


@pytest.fixture(scope="module")
def expected(in_memory):
    return ap.evaluate(ap.compute_signals(in_memory, "alpha_blend", 24), in_memory, **TERMS)


@pytest.mark.ci
def test_streamed(expected, tmp_path):
    scanned = ap.scan_panel(by_year(TABLE, tmp_path / "panel"), returns="ret", **OPTIONS)
    report = ap.evaluate(ap.compute_signals(scanned, "alpha_blend", 24), scanned, **TERMS)
    np.testing.assert_allclose(report.net_returns, expected.net_returns, atol=1e-10)
    np.testing.assert_allclose(report.weights, expected.weights, atol=1e-9)


@pytest.mark.parametrize("long_only", [False, True])
@pytest.mark.ci
def test_estimated_costs_few_names_and_carried_sizes_stream_and_sweep(tmp_path, long_only):
    cap = 1e5 * np.exp(TABLE["c1"])
    table = TABLE.assign(cap=cap.mask((TABLE["asset"] == "A003") & (TABLE["date"] > "2002")))
    benchmark = "cap" if long_only else None
    terms = {
        "costs": ap.Costs.estimated(market_cap="cap", usd=1000, per_order=5, capital=1e6),
        "portfolio": ap.Portfolio.trading(max_names=12, long_only=long_only, benchmark=benchmark),
    }
    whole = ap.panel_from_returns(table, "ret", **OPTIONS)
    scanned = ap.scan_panel(by_year(table, tmp_path / "panel"), returns="ret", **OPTIONS)
    right, streamed = (
        ap.evaluate(ap.compute_signals(panel, "alpha_blend", 24), panel, **terms)
        for panel in (whole, scanned)
    )
    np.testing.assert_allclose(streamed.net_returns, right.net_returns, atol=1e-9)
    assert streamed.losses == right.losses
    swept = ap.sweep(whole, "alpha_blend", windows=[24], **terms).table
    assert swept["net_sharpe"].iloc[0] == pytest.approx(right.summary["net_sharpe"].iloc[0])


@pytest.mark.parametrize("schedule", ["daily", "weekly"])
@pytest.mark.ci
def test_unfilled_orders_carry_over_between_blocks(tmp_path, schedule):
    table = daily_market(np.random.default_rng(0))
    table = table.assign(month=table["date"].dt.month)
    table.to_parquet(tmp_path / "panel", partition_cols=["month"], index=False)
    options = {"characteristics": ["value"], "rebalance": schedule}
    whole = ap.panel_from_prices(table, "close", **options)
    scanned = ap.scan_panel(tmp_path / "panel", prices="close", **options)
    signals = ap.compute_signals(whole, "fama_macbeth", 6)
    rule = ap.Portfolio(cost_aware=True, lag=3, risk_window=12, holding=20)
    right, streamed = (
        ap.evaluate(signals, one, cost_bps=5, portfolio=rule) for one in (whole, scanned)
    )
    assert right.turnover.any(axis=None)
    np.testing.assert_allclose(streamed.net_returns, right.net_returns, atol=1e-10)


@pytest.mark.ci
def test_restrictions_and_kept_positions_carry_over_between_blocks(tmp_path):
    table, flags = restricted_market(0)
    limit_up = flags.pop("cannot_buy").stack().rename("limit_up")
    table = table.join(limit_up, ["date", "asset"]).assign(month=table["date"].dt.month)
    table.to_parquet(tmp_path / "panel", partition_cols=["month"], index=False)
    options = {"characteristics": ["value"], "rebalance": "daily", "group": "sector"}
    whole = ap.panel_from_prices(table, "close", **options)
    scanned = ap.scan_panel(tmp_path / "panel", prices="close", **options)
    signals = ap.compute_signals(whole, "fama_macbeth", 6)
    rule = ap.Portfolio(lag=2, risk_window=20, cannot_buy="limit_up", max_group=0.05, **flags)
    right, streamed = (ap.evaluate(signals, one, portfolio=rule) for one in (whole, scanned))
    assert len(right.weights) > len(signals.details("fama_macbeth"))
    np.testing.assert_allclose(streamed.net_returns, right.net_returns, atol=1e-10)
    np.testing.assert_allclose(streamed.weights, right.weights, atol=1e-10)


def test_in_a_sweep(expected, in_memory):
    table = ap.sweep(in_memory, "alpha_blend", windows=[24], **TERMS).table
    assert table["net_sharpe"].iloc[0] == pytest.approx(expected.summary["net_sharpe"].iloc[0])


@pytest.mark.parametrize("mode", [[], ["--stream"]])
@pytest.mark.ci
def test_updated(expected, tmp_path, mode):
    path, out = tmp_path / "panel", tmp_path / "out"
    for rows, flags in ((TABLE[TABLE["date"] < "2008"], []), (TABLE, ["--update"])):
        by_year(rows, path)
        result = cli("run", path, *FLAGS.split(), "--out", out, *mode, *flags)
        assert result.exit_code == 0, result.output
    saved = pd.read_csv(out / "summary.csv")["net_sharpe"]
    np.testing.assert_allclose(saved, expected.summary["net_sharpe"], rtol=1e-6)
