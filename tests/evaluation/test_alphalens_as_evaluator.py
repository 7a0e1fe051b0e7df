"""Alphalens' own functions give the report's IC, bucket returns and turnover."""

import sys
import warnings

import alphalens
import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.evaluation import factor_data
from tests.helpers import cli

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]


def test_alphalens_is_what_runs(signals, panel):
    called = set()

    def note(frame, event, argument):
        if frame.f_globals.get("__name__") == "alphalens.performance":
            called.add(frame.f_code.co_name)

    report = ap.evaluate(signals[["inside_alpha"]], panel)
    sys.setprofile(note)
    try:
        report.summary, report.buckets("inside_alpha")
    finally:
        sys.setprofile(None)
    assert called >= {
        "factor_information_coefficient",
        "mean_return_by_quantile",
        "quantile_turnover",
    }


@pytest.mark.ci
def test_a_second_process_gives_the_same_figures(panel, tmp_path, monkeypatch):
    here = ap.run(panel, tmp_path / "here", window=36)
    monkeypatch.setattr(factor_data, "_ROWS_WORTH_A_PROCESS", 0)
    there = ap.run(panel, tmp_path / "there", window=36)
    pd.testing.assert_frame_equal(there.summary, here.summary)
    assert there.to_html() == here.to_html()


def test_ties_change_only_their_own_date_and_two_values_are_two_buckets(market, panel):
    clean = market.table.set_index(["date", "asset"])["growth"]
    tied = clean.mask(clean.index.get_level_values("date") == panel.dates[-2], clean.round() // 2)
    report = ap.evaluate({"tied": tied, "flag": (clean > 0) + 1.0}, panel)
    data = report.factor_data("tied").loc[: panel.dates[-3]]
    assert (alphalens.utils.quantize_factor(data, 5) == data["factor_quantile"]).all()
    quantiles = report.factor_data("flag")["factor_quantile"]
    right = {f"Q{q}": alphalens.performance.quantile_turnover(quantiles, q).mean() for q in (1, 5)}
    assert report.buckets("flag")["turnover"].to_dict() == pytest.approx(right)


def test_the_weights_of_a_long_only_report_earn_its_returns(signals, panel):
    report = ap.evaluate(signals[["inside_alpha"]], panel, portfolio=ap.Portfolio(long_only=True))
    data = report.factor_data("inside_alpha", "weight")
    earned = (data["factor"] * data["21D"]).groupby("date").sum()
    np.testing.assert_allclose(earned, report.returns["inside_alpha"], atol=1e-15)


@pytest.mark.ci
def test_run_saves_tear_sheets_and_removes_those_of_an_earlier_run(market, tmp_path):
    table, out = market.table, tmp_path / "out"
    table.to_parquet(tmp_path / "panel.parquet")
    table[["date", "asset", "size"]].rename(columns={"size": "../x"}).assign(
        y=table["value"]
    ).to_parquet(tmp_path / "mine.parquet")
    flags = [
        *[
            "--returns",
            "ret",
            "--characteristics",
            "size,value",
            "--window",
            "70",
            "--factors",
            "fama_macbeth",
        ],
        "--out",
        out,
    ]
    said = cli(
        "run",
        tmp_path / "panel.parquet",
        *flags,
        "--signals",
        tmp_path / "mine.parquet",
        "--tear-sheet",
    ).output
    sheets = {path.name for path in out.glob("tear_sheet_*")}
    assert sheets == {"tear_sheet_fama_macbeth.html", "tear_sheet_2.html", "tear_sheet_y.html"}
    assert all(name in said for name in sheets)
    assert "Tear sheet: ../x" in (out / "tear_sheet_2.html").read_text("utf-8")
    assert ap.load_signals(out).names == ["fama_macbeth", "../x", "y"]
    assert cli("run", tmp_path / "panel.parquet", *flags).exit_code == 0
    assert not list(out.glob("tear_sheet_*"))
    table.assign(year=table["date"].dt.year).to_parquet(
        tmp_path / "folder", partition_cols=["year"]
    )
    assert (
        "Leave out --tear-sheet or --stream"
        in cli("run", tmp_path / "folder", *flags, "--stream", "--tear-sheet").output
    )


def test_a_blend_is_explained_by_its_parts_after_saving_too(panel, tmp_path):
    signals = ap.compute_signals(
        panel, ["alpha_blend", "inside_alpha_ungated", "outside_forecast"], 36
    )
    weights = signals.to_frame("weight").loc[panel.dates[-1]]
    parts = weights.iloc[:, 1:] * np.linalg.lstsq(weights.iloc[:, 1:], weights["alpha_blend"])[0]
    ap.evaluate(signals, panel).save(tmp_path)
    asset = weights.index[3]
    for source in (signals, ap.load_signals(tmp_path)):
        table = source.explain("alpha_blend", asset, panel=panel)
        np.testing.assert_allclose(table.groupby("part")["contribution"].sum(), parts.loc[asset])
        assert set(table.index) == {*panel.characteristics, "outside_forecast"}
        assert table["share"].sum() == pytest.approx(1)


def test_a_warning_points_at_the_users_call(market):
    table = market.table.assign(ret=market.table["ret"].mask(market.table.index == 500, 9.0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        panel = ap.panel_from_returns(table, characteristics=["size"])
        report = ap.evaluate(table.set_index(["date", "asset"])["value"], panel)
        report.orders("value", None, pd.Series(10.0, panel.assets), 1e6)
    ours = [one for one in caught if one.category is ap.DataWarning]
    assert len(ours) >= 2
    assert {one.filename for one in ours} == {__file__}
