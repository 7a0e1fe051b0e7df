"""Outside signals, comparisons, the sweep, the placebo and the leak warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

import alpha_plugin as ap
from alpha_plugin.evaluation import comparison, statistics
from alpha_plugin.factors import InsideAlpha
from tests.helpers import COLUMNS, cli, random_prices, raw_panel

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mine(market):
    return market.table.set_index(["date", "asset"])["growth"]


@pytest.fixture(scope="module")
def report(signals, panel, mine):
    return ap.evaluate([signals, mine], panel, cost_bps=10)


def test_an_outside_signal_may_come_in_any_form(mine, panel):
    by_first_day = mine.rename(index=lambda date: date.replace(day=1), level="date")
    forms = [mine.swaplevel(), mine.reset_index(), {"growth": mine.unstack()}, by_first_day]
    expected = ap.evaluate(mine, panel)
    np.testing.assert_array_equal(expected.signals["growth"], mine)
    for form in forms:
        pd.testing.assert_frame_equal(ap.evaluate(form, panel).returns, expected.returns)


def test_a_daily_signal_is_read_as_of_each_rebalance_and_never_later():
    prices = random_prices(0)
    panel = ap.panel_from_prices(prices, derive=["strev"])
    day = pd.Series(prices.index.day_of_year, prices.index)
    signal = (
        prices.mul(0)
        .add(day, axis=0)
        .drop(pd.Timestamp("2015-03-31"))
        .drop(prices.loc["2015-05"].index)
    )
    used = ap.evaluate({"day": signal}, panel).signals.wide("day")["S00"]
    assert (
        used[:"2015-06"].tolist()
        == day[["2015-01-30", "2015-02-27", "2015-03-30", "2015-04-30", "2015-06-30"]].tolist()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.rename(index=str.lower, level="asset"), "share no asset"),
        (
            lambda s: s.rename(index=lambda d: d + pd.DateOffset(years=40), level="date"),
            "no value on the panel's dates",
        ),
        (lambda s: [s, s], "More than one signal"),
        (lambda s: pd.concat([s, s[:1] + 1]), "Conflicting duplicate"),
    ],
)
def test_an_outside_signal_that_does_not_fit_is_refused(mine, panel, change, message):
    with pytest.raises(ap.InputError, match=message):
        ap.evaluate(change(mine), panel)


def test_the_summary_is_on_common_dates_and_corrected_for_trials(report, signals, panel, mine):
    assert report.returns["growth"].count() == 89
    assert report.dates.equals(signals.gates("inside_alpha").index[:-1])
    common = report.returns.dropna()
    np.testing.assert_allclose(report.summary["annual_return"], 12 * common.mean())
    p = report.summary["p_value"]
    np.testing.assert_allclose(report.summary["p_adjusted"], multipletests(p, method="holm")[1])
    more = ap.evaluate([signals, mine], panel, cost_bps=10, trials=50).summary
    assert more["p_adjusted"].min() == pytest.approx(min(1, 50 * p.min()))


def test_decay_and_correlations_equal_direct_calculations(report, market, mine):
    np.testing.assert_allclose(report.decay()[1], report.summary["ic"])
    later = market.table.pivot(index="date", columns="asset", values="ret").shift(-3)
    wide = mine.unstack().loc[report.dates]
    direct = wide[:-2].corrwith(later.loc[wide.index[:-2]], axis=1, method="spearman").mean()
    assert report.decay([3]).loc["growth", 3] == pytest.approx(direct)
    inside = report.signals.wide("inside_alpha").loc[report.dates]
    direct = wide.corrwith(inside[inside.fillna(0).any(axis=1)], axis=1, method="spearman").mean()
    assert report.signal_correlations().loc["growth", "inside_alpha"] == pytest.approx(direct)
    np.testing.assert_allclose(report.return_correlations(), report.returns.dropna().corr())


def test_spanning_is_a_regression_on_the_others(report):
    returns = report.returns.dropna()
    options = {"maxlags": statistics.newey_west_lags(len(returns)), "use_correction": True}
    fit = sm.OLS(returns["growth"], sm.add_constant(returns.drop(columns="growth"))).fit(
        cov_type="HAC", cov_kwds=options
    )
    row = report.spanning().loc["growth"]
    assert [row["alpha"], row["t"]] == pytest.approx(
        [12 * fit.params["const"], fit.tvalues["const"]]
    )


def test_comparisons_that_cannot_be_made_say_why(mine, panel):
    twins = ap.evaluate({"a": mine, "b": 2 * mine, "flat": 0 * mine}, panel)
    assert twins.sharpe_differences()["note"].tolist() == [
        "their returns are the same",
        *["one has no returns that vary"] * 2,
    ]
    assert twins.spanning().loc["a", "note"] == "the others reproduce it exactly"
    short = ap.evaluate({"a": mine[:"2005-12-31"], "b": -mine}, panel)
    for table in (short.sharpe_differences(), short.spanning()):
        assert table["p_value"].isna().all()
        assert table["note"].str.startswith("12 common periods").all()


@pytest.mark.parametrize("kind", ["a copy", "a near copy", "in cash"])
@pytest.mark.parametrize("periods", [1, 2, 3])
def test_a_difference_in_a_few_periods_gets_no_absurd_interval(kind, periods):
    rng = np.random.default_rng(0)
    first, noise = rng.normal(0.005, 0.02, (2, 60))
    second = {"a copy": first, "a near copy": first + 1e-5 * noise, "in cash": 0 * first}[kind]
    second = second + 0.01 * (np.arange(60) < periods)
    table = comparison.sharpe_differences(pd.DataFrame({"a": first, "b": second}), 12, 199, rng)
    assert table["note"].tolist() == ["the difference rests on too few periods"]
    assert table.drop(columns="note").isna().all(axis=None)


def equally_good_returns(rng, periods, edge=0.0):
    """Correlated, fat-tailed and autocorrelated, with equal Sharpe ratios at unequal scales."""
    shocks = rng.standard_t(5, (periods + 1, 2)) + rng.standard_t(5, (periods + 1, 1))
    return pd.DataFrame(
        (shocks[1:] + 0.2 * shocks[:-1] + [0.3 + edge, 0.3]) * [0.01, 0.03], columns=["a", "b"]
    )


@pytest.mark.ci
def test_the_sharpe_difference_test_has_its_size_and_some_power():
    rng = np.random.default_rng(0)

    def rate(trials, edge):
        tests = [
            comparison.sharpe_differences(equally_good_returns(rng, 120, edge), 12, 199, rng)
            for _ in range(trials)
        ]
        return (pd.concat(tests)["p_value"] <= 0.05).mean()

    assert 0.03 <= rate(1000, 0) <= 0.08
    assert rate(50, 0.8) > 0.8


def test_sharpe_intervals_cover_the_truth():
    rng = np.random.default_rng(0)
    truth = 0.3 / np.sqrt(2 * 5 / 3 * 1.04) * np.sqrt(12)
    bounds = np.array(
        [statistics.sharpe(equally_good_returns(rng, 180)["a"].to_numpy(), 12) for _ in range(1000)]
    )
    assert 0.92 <= ((bounds[:, 1] < truth) & (truth < bounds[:, 2])).mean() <= 0.97


def test_each_cell_of_a_sweep_equals_its_own_run_and_counts_as_a_trial(panel, tmp_path):
    sweep = ap.sweep(panel, windows=[24, 36], n_factors=[1, 3], levels=[0.2, None], cost_bps=10)
    assert len(sweep.table) == 8
    alone = ap.compute_signals(panel, InsideAlpha(ap.PricingErrorModel(3), level=0.2), 36)
    expected = ap.evaluate(alone, panel, cost_bps=10).summary.iloc[0].drop("p_adjusted")
    assert sweep.table.loc[36, "3", "0.2"].drop("p_adjusted").tolist() == pytest.approx(
        expected.tolist()
    )
    assert sweep.table["p_adjusted"].min() == pytest.approx(8 * sweep.table["p_value"].min())
    assert "allowing for 8 signals tried" in sweep.save(tmp_path).read_text()


@pytest.mark.ci
def test_the_placebo_removes_planted_alpha_and_exposes_the_papers_variance(market):
    panel = ap.panel_from_returns(
        market.table, characteristics=["size", "value", "quality", "growth", "leverage"]
    )
    rates = ap.placebo(panel, ap.PricingErrorModel(1), window=48, draws=40)["rate"]
    assert 0.02 < rates["inside_alpha", "robust"] < 0.08
    assert 0.02 < rates["outside_alpha", "robust"] < 0.08
    assert rates["inside_alpha", "paper"] > 0.15  # two factors are left out


def test_a_leak_is_named_and_honest_columns_are_not(table):
    following = table.groupby("asset")["ret"].shift(-1)
    table["tip"] = following + np.random.default_rng(0).normal(0, following.std(), len(table))
    with pytest.warns(
        ap.DataWarning, match="Characteristic 'tip' predicts the next return too well"
    ) as caught:
        ap.panel_from_returns(table, end="2004")
    assert len(caught) == 1
    with pytest.warns(ap.DataWarning, match="Signal 'tip'"):
        ap.evaluate(table[["date", "asset", "tip"]], raw_panel(table))
    with warnings.catch_warnings():
        warnings.simplefilter("error", ap.DataWarning)
        ap.panel_from_returns(table, characteristics=COLUMNS)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("wide", [None, "outside_alpha"])
def test_exports_read_back(signals, tmp_path, suffix, wide):
    signals.export(tmp_path / f"x.{suffix}", wide=wide)
    back = ap.read_table(tmp_path / f"x.{suffix}").set_index(["date", "asset"])
    np.testing.assert_array_equal(
        back["value" if wide else "outside_alpha"].dropna(), signals["outside_alpha"].dropna()
    )


@pytest.mark.ci
def test_the_commands(tmp_path, table, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_parquet("data.parquet")
    table.pivot(index="date", columns="asset", values="c1").to_csv("mine.csv")
    data = ["data.parquet", "--returns", "ret", "--characteristics", "c1,c2,c3,c4"]
    assert cli("run", *data, "--window", 20, "--signals", "mine.csv", "--out", "out").exit_code == 0
    assert pd.read_csv("out/summary.csv")["signal"].iloc[-1] == "mine"
    assert "Differences in Sharpe" in (tmp_path / "out/report.html").read_text()
    assert cli("export", "out", "w.csv", "--wide", "mine", "--column", "weight").exit_code == 0
    np.testing.assert_allclose(pd.read_csv("w.csv", index_col=0).abs().sum(axis=1), 1)
    assert cli("export", "out", "w.csv").exit_code == 2
    assert (
        cli("sweep", *data, "--windows", "20,30", "--n-factors", "1,2", "--out", "out").exit_code
        == 0
    )
    assert len(pd.read_csv("out/sweep.csv")) == 8
    assert "robust" in cli("placebo", *data, "--window", 40, "--draws", 3, "--out", "out").output
    assert pd.read_csv("out/placebo.csv")["variance"].tolist() == ["robust", "paper"] * 2
