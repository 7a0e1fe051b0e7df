import hashlib
import json
import re

import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin import simulate
from tests.helpers import assert_same_signals, cli, python, random_prices

pytestmark = pytest.mark.slow

OPTIONS = ["--returns", "ret", "--characteristics", "c1,c2,c3,c4", "--window", "24"]


def test_run_writes_what_the_library_computes(tmp_path, table):
    source, out = tmp_path / "data.parquet", tmp_path / "out"
    table.assign(sector=table["asset"].str[-1]).to_parquet(source)
    result = cli("run", source, *OPTIONS, "--group", "sector", "--cost-bps", "10", "--out", out)
    assert result.exit_code == 0, result.output
    panel = ap.panel_from_returns(table, characteristics=["c1", "c2", "c3", "c4"])
    signals = ap.compute_signals(panel, window=24)
    assert_same_signals(ap.load_signals(out), signals, atol=0)
    for name, column in (("signals", "signal"), ("weights", "weight")):
        saved = pd.read_parquet(out / f"{name}.parquet").set_index(["date", "asset"])
        pd.testing.assert_frame_equal(saved, signals.to_frame(column), check_index_type=False)
    summary = pd.read_csv(out / "summary.csv", index_col="signal")
    assert summary["net_sharpe"].tolist() == pytest.approx(
        ap.evaluate(signals, panel, cost_bps=10).summary["net_sharpe"].tolist()
    )
    manifest = json.loads((out / "run.json").read_text())
    assert manifest["format_version"] == 1
    assert manifest["settings"]["signals"]["window"] == 24
    assert manifest["versions"]["pandas"] == pd.__version__
    assert manifest["inputs"] == {"data.parquet": hashlib.sha256(source.read_bytes()).hexdigest()}
    page = (out / "report.html").read_text()
    assert (
        page.index("Each signal on its own")
        < page.index("Bucket returns by group")
        < page.rindex("what was lost")
    )
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    for cause in panel.losses:
        assert cause in page
        assert cause in result.output
        assert cause in manifest["losses"]


def test_run_takes_wide_prices(tmp_path):
    random_prices(0).to_csv(tmp_path / "prices.csv")
    options = ["--derive", "strev,vol", "--rebalance", "weekly", "--factors", "inside_alpha"]
    result = cli("run", tmp_path / "prices.csv", "--prices", "close", *options, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert ap.load_signals(tmp_path)["inside_alpha"].index[-1][0] == pd.Timestamp("2018-12-28")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give one of --returns COL and --prices COL"),
        (["--returns", "rett"], "Did you mean 'ret'?"),
        ([*OPTIONS, "--factors", "insidealpha"], "Did you mean 'inside_alpha'?"),
        ([*OPTIONS, "--calendar", "NYSEE"], "Did you mean 'NYSE'?"),
        ([*OPTIONS, "--derive", "momm"], "Did you mean 'mom'?"),
        ([*OPTIONS, "--window", "99"], "window is 99"),
        ([*OPTIONS, "--n-factors", "9"], "Use at most 4"),
        ([*OPTIONS, "--level", "5"], "between 0 and 1"),
        ([*OPTIONS, "--top", "5"], "top and by go together"),
        ([*OPTIONS, "--rebalance", "weekly"], "cannot be rebalanced weekly"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(tmp_path, table, options, message):
    table.to_csv(tmp_path / "data.csv", index=False)
    result = cli("run", tmp_path / "data.csv", *options, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.output
    assert len(result.output.splitlines()) == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.ci
def test_the_demo_is_labelled_as_simulated_and_shows_the_truth(tmp_path):
    result = cli("demo", "--out", tmp_path)
    assert "Simulated data" in result.output
    assert "Correlation with the truth" in result.output
    assert "Simulated data" in (tmp_path / "report.html").read_text()


def imported_by(*arguments):
    result = python("-X", "importtime", "-m", "alpha_plugin", *arguments)
    assert result.returncode == 0
    return {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def test_listing_factors_imports_neither_alphalens_nor_zipline():
    imported = imported_by("factors")
    assert "pluggy" in imported
    assert not imported & {"alphalens", "zipline", "matplotlib", "statsmodels", "dask"}


@pytest.mark.parametrize("arguments", [["--help"], ["trade", "--help"], ["--version"]])
def test_help_imports_no_numerical_library(arguments):
    imported = imported_by(*arguments)
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "alphalens", "zipline", "matplotlib", "dask"}


@pytest.mark.ci
def test_run_evaluates_with_alphalens_and_trade_does_not_wait_for_it(tmp_path):
    simulate.market(60, 110).table.to_parquet(tmp_path / "market.parquet")
    given = [tmp_path / "market.parquet", "--returns=ret", "--out", tmp_path]
    assert "alphalens" in imported_by("run", *given)
    imported = imported_by("trade", *given)
    assert "matplotlib" in imported
    assert not imported & {"alphalens", "statsmodels", "scipy.stats", "matplotlib.pyplot"}


def test_check_gives_the_flag_for_the_column_that_it_guessed(tmp_path):
    simulate.market(30, 20).table.to_parquet(tmp_path / "market.parquet")
    assert "must be told: --returns ret" in cli("check", tmp_path / "market.parquet").output
    assert "guess" not in cli("check", tmp_path / "market.parquet", "--returns=ret").output
