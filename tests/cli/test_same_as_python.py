"""Each command writes exactly what its public function writes."""

import json
from importlib.util import find_spec

import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.factors import AlphaBlend, InsideAlpha
from tests.helpers import COLUMNS, cli, random_prices, random_table

pytestmark = pytest.mark.slow

PANEL = ["--returns", "ret", "--characteristics", ",".join(COLUMNS), "--group", "sector"]
COSTS = "--spreads spread --impact 0.5 --volume traded --capital 1e6 --borrow-bps 40"


@pytest.fixture
def file(tmp_path):
    table = random_table(0, n_dates=42)
    table.assign(
        sector=table["asset"].str[-1], spread=5 + table["c1"].abs(), traded=1e6 + table["c2"] ** 2
    ).to_parquet(tmp_path / "panel.parquet")
    return tmp_path / "panel.parquet"


@pytest.fixture
def panel(file):
    return ap.panel_from_returns(ap.read_table(file), characteristics=COLUMNS, group="sector")


@pytest.fixture
def costs():
    return ap.Costs(bps="spread", impact=0.5, volume="traded", capital=1e6, borrow_bps=40)


def assert_same_files(folder, command, *arguments):
    """The function has written to `folder`/python."""
    result = cli(command, *arguments, "--out", folder / "command")
    assert result.exit_code == 0, result.output
    tables = [path for path in (folder / "python").iterdir() if path.suffix in (".csv", ".parquet")]
    assert tables
    for path in tables:
        read = pd.read_csv if path.suffix == ".csv" else pd.read_parquet
        assert len(read(path))
        pd.testing.assert_frame_equal(read(folder / "command" / path.name), read(path))
    settings = [
        json.loads((folder / way / f"{command}.json").read_text())["settings"]
        for way in ("python", "command")
    ]
    assert settings[0].get("evaluation") == settings[1].get("evaluation")


def test_run(file, panel, costs, tmp_path):
    factor, rule = InsideAlpha(ap.PricingErrorModel(1), level=0.3), ap.Portfolio(smoothing=0.5)
    ap.run(panel, tmp_path / "python", factor, 24, costs=costs, portfolio=rule, trials=7)
    flags = f"{COSTS} --factors inside_alpha --n-factors 1 --level 0.3 --window 24 --trials 7"
    assert_same_files(tmp_path, "run", file, *PANEL, *flags.split(), "--smoothing", 0.5)


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", {}),
        ("--max-weight 0.04 --volatility 0", {"max_weight": 0.04, "volatility": None}),
        ("--long-only --volume-limit 0.05", {"long_only": True, "volume_limit": 0.05}),
    ],
)
@pytest.mark.ci
def test_trade(file, panel, costs, tmp_path, flags, changes):
    prices, holdings = pd.Series(20.0, panel.assets), pd.Series(900, panel.assets[:3])
    prices.to_frame("price").to_csv(tmp_path / "quotes.csv", index_label="asset")
    holdings.to_frame("shares").to_csv(tmp_path / "held.csv", index_label="asset")
    ap.trade(
        ap.compute_signals(panel, AlphaBlend(), 24),
        panel,
        tmp_path / "python",
        costs=costs,
        **({"portfolio": ap.Portfolio.trading(**changes)} if changes else {}),
        holdings=holdings,
        prices=prices,
        lot=10,
    )
    orders = ["--holdings", tmp_path / "held.csv", "--quotes", tmp_path / "quotes.csv", "--lot", 10]
    flags = f"{COSTS} --window 24 {flags}".split()
    assert_same_files(tmp_path, "trade", file, *PANEL, *flags, *orders)


def test_sweep(file, panel, costs, tmp_path):
    ap.sweep(panel, windows=[18, 24], n_factors=[1, 2], costs=costs).save(tmp_path / "python")
    flags = f"{COSTS} --windows 18,24 --n-factors 1,2"
    assert_same_files(tmp_path, "sweep", file, *PANEL, *flags.split())


def test_fit(file, panel, tmp_path):
    ap.study(panel, tmp_path / "python", ap.PricingErrorModel(1, lags=2), draws=19)
    assert_same_files(tmp_path, "fit", file, *PANEL, "--n-factors", 1, "--lags", 2, "--draws", 19)


def test_placebo(file, panel, tmp_path):
    cli("placebo", file, *PANEL, "--window", 30, "--draws", 3, "--block", 2, "--out", tmp_path)
    expected = ap.placebo(panel, window=30, draws=3, block=2).reset_index()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "placebo.csv"), expected)


def test_export(panel, tmp_path):
    ap.run(panel, tmp_path, "inside_alpha", 36).signals.export(tmp_path / "python.csv", "alpha")
    cli("export", tmp_path, tmp_path / "command.csv", "--column", "alpha")
    assert (tmp_path / "command.csv").read_bytes() == (tmp_path / "python.csv").read_bytes()


def test_check(file, panel):
    printed = cli("check", file, *PANEL).output
    assert f"{len(panel.assets)} assets, {len(panel.dates)} monthly dates" in printed
    assert all(text in printed for text in [*panel.notes, *panel.losses])


@pytest.mark.skipif(not find_spec("zipline"), reason="needs the zipline extra")
@pytest.mark.parametrize("knows_volume", [False, True])
def test_backtest(tmp_path, knows_volume):
    closes = random_prices(0, "2018-01-02", "2018-08-31", 12).stack()
    bars = closes.rename_axis(["date", "asset"]).reset_index(name="close").assign(volume=2e4)
    bars.to_parquet(tmp_path / "bars.parquet")
    panel = ap.panel_from_prices(bars, "close", derive=["strev"], rebalance="weekly")
    signals = ap.compute_signals(panel, "fama_macbeth", 14)
    # Only the command gives the broker's volume limit to the rule, as docs/zipline.md says.
    rule = ap.Portfolio(cost_aware=True, volume_limit=0.2 if knows_volume else None)
    costs = ap.Costs(volume="volume" if knows_volume else None, capital=10_000_000)
    out = tmp_path / "python"
    ap.backtest(signals, panel, bars, out, portfolio=rule, costs=costs, volume_limit=0.2)
    flags = "--prices close --derive strev --rebalance weekly --factors fama_macbeth --window 14"
    flags += " --cost-aware --volume-limit 0.2" + " --volume volume" * knows_volume
    assert_same_files(tmp_path, "backtest", tmp_path / "bars.parquet", *flags.split())
