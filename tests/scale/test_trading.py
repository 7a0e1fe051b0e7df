"""Cost-aware trading is the same in memory, streamed, in a sweep and updated."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, cli, random_table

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


def test_streamed(expected, tmp_path):
    scanned = ap.scan_panel(by_year(TABLE, tmp_path / "panel"), returns="ret", **OPTIONS)
    report = ap.evaluate(ap.compute_signals(scanned, "alpha_blend", 24), scanned, **TERMS)
    np.testing.assert_allclose(report.net_returns, expected.net_returns, atol=1e-10)
    np.testing.assert_allclose(report.weights, expected.weights, atol=1e-9)


def test_in_a_sweep(expected, in_memory):
    table = ap.sweep(in_memory, "alpha_blend", windows=[24], **TERMS).table
    assert table["net_sharpe"].iloc[0] == pytest.approx(expected.summary["net_sharpe"].iloc[0])


@pytest.mark.parametrize("mode", [[], ["--stream"]])
def test_updated(expected, tmp_path, mode):
    path, out = tmp_path / "panel", tmp_path / "out"
    for rows, flags in ((TABLE[TABLE["date"] < "2008"], []), (TABLE, ["--update"])):
        by_year(rows, path)
        result = cli("run", path, *FLAGS.split(), "--out", out, *mode, *flags)
        assert result.exit_code == 0, result.output
    saved = pd.read_csv(out / "summary.csv")["net_sharpe"]
    np.testing.assert_allclose(saved, expected.summary["net_sharpe"], rtol=1e-6)
