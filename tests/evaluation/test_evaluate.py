"""Against the real Alphalens and direct sums."""

import alphalens
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import alpha_plugin as ap
from alpha_plugin.factors import InsideAlpha
from tests.helpers import random_prices, random_table, raw_panel


@pytest.fixture(scope="module")
def report(signals, panel):
    return ap.evaluate(signals, panel, cost_bps=10)


@pytest.mark.parametrize(
    ("rebalance", "per_year", "label"),
    [("monthly", 12, "21D"), ("weekly", 52, "5D"), ("daily", 252, "1D")],
)
def test_returns_equal_alphalens_and_a_direct_sum_at_each_frequency(rebalance, per_year, label):
    prices = random_prices(0, end="2015-09-30" if rebalance == "daily" else "2018-12-31")
    panel = ap.panel_from_prices(
        prices, rebalance=rebalance, derive=["strev", "mom"][: 1 + (per_year < 252)]
    )
    signals = ap.compute_signals(panel, InsideAlpha(level=0.5), window=15)
    report = ap.evaluate(signals, panel)
    forward = prices.loc[panel.dates].pct_change().shift(-1)
    weights = signals.wide("inside_alpha", "weight").iloc[:-1]
    direct = (weights * forward.loc[weights.index]).sum(axis=1)
    assert direct.any()

    data = report.factor_data("inside_alpha", "weight")
    theirs = alphalens.performance.factor_returns(data, demeaned=False)[label]
    np.testing.assert_allclose(theirs, direct, atol=1e-14)
    np.testing.assert_allclose(report.returns["inside_alpha"], direct, atol=1e-14)
    assert report.returns.index.equals(panel.dates[-len(direct) :])
    row = report.summary.loc["inside_alpha"]
    assert row["annual_return"] == pytest.approx(direct.mean() * per_year)
    assert row["annual_volatility"] == pytest.approx(direct.std() * per_year**0.5)
    assert row["sharpe"] == pytest.approx(direct.mean() / direct.std() * per_year**0.5)


def test_a_mostly_zero_signal_loses_no_row_and_is_bucketed_by_sign(report, signals, panel):
    data = report.factor_data("outside_alpha")
    assert list(data.columns) == ["21D", "factor", "group", "factor_quantile"]
    expected = signals["outside_alpha"].loc[: panel.dates[-2]].dropna()
    assert list(data.index) == list(expected.index)
    np.testing.assert_array_equal(data["factor_quantile"], np.sign(expected) + 2)
    assert report.buckets("outside_alpha").index.tolist() == ["short", "flat", "long"]


def test_ic_is_the_rank_correlation_with_a_newey_west_t(report):
    data = (
        report.factor_data("inside_alpha").groupby("date").filter(lambda day: day["factor"].any())
    )
    direct = data.groupby("date").apply(lambda day: day["factor"].corr(day["21D"], "spearman"))
    np.testing.assert_allclose(report.ic("inside_alpha").dropna(), direct)
    options = {"maxlags": int(4 * (len(direct) / 100) ** (2 / 9)), "use_correction": True}
    fit = sm.OLS(direct.to_numpy(), np.ones(len(direct))).fit(cov_type="HAC", cov_kwds=options)
    assert report.summary.loc["inside_alpha", "ic_t"] == pytest.approx(fit.tvalues[0])


def test_buckets_and_groups_equal_alphalens_on_the_public_data(report):
    data = report.factor_data("inside_alpha")
    theirs, _ = alphalens.performance.mean_return_by_quantile(data)
    np.testing.assert_allclose(report.buckets("inside_alpha")["mean_return"], theirs["21D"])
    by_group, _ = alphalens.performance.mean_return_by_quantile(data, by_group=True)
    np.testing.assert_allclose(report.by_group("inside_alpha")["long"], by_group["21D"][3])


def test_bucket_turnover_looks_back_one_rebalance_even_past_empty_dates(report):
    is_long = report.factor_data("outside_shock")["factor"].unstack() > 0
    assert not is_long.any(axis=1).all()
    new = (is_long & ~is_long.shift(fill_value=False)).sum(axis=1) / is_long.sum(axis=1)
    assert report.buckets("outside_shock").loc["long", "turnover"] == pytest.approx(
        new.dropna()[1:].mean()
    )


@pytest.mark.parametrize("decimals", [9, 0])
def test_a_dense_signal_gets_quintiles_even_with_ties(table, decimals):
    def rounded(window):
        return (window.characteristics[:, 1] / 2).round(decimals) + 10

    panel = raw_panel(table)
    signals = ap.compute_signals(panel, rounded, 30)
    data = ap.evaluate(signals, panel).factor_data("rounded")
    assert len(data) == len(signals["rounded"].loc[: panel.dates[-2]])
    assert {1, 5} <= set(data["factor_quantile"]) <= {1, 2, 3, 4, 5}
    assert (data.groupby(["date", "factor"])["factor_quantile"].nunique() == 1).all()


@pytest.mark.parametrize("delisting_return", [0.0, -0.3])
def test_a_vanished_asset_earns_the_delisting_return_and_is_counted(delisting_return):
    table = random_table(0, ragged=False)
    table = table[(table["asset"] != "A001") | (table["date"] <= "2004-06-30")]
    panel = raw_panel(table, delisting_return=delisting_return)
    signals = ap.compute_signals(panel, "inside_alpha_ungated", 30)
    report = ap.evaluate(signals, panel)
    weights = signals.details("inside_alpha_ungated").loc["2004-06-30", "weight"]
    returns = table[table["date"] == "2004-07-31"].set_index("asset")["ret"].reindex(weights.index)
    assert report.returns.loc["2004-07-31"].item() == pytest.approx(
        weights @ returns.fillna(delisting_return)
    )
    assert report.losses["inside_alpha_ungated: positions with no next return"] == 1


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
def test_a_crash_before_prices_stop_is_earned_but_not_fitted():
    prices = random_prices(0)
    prices.loc["2018-06-12", "S03"] = 0.1 * prices.loc["2018-05-31", "S03"]
    prices.loc["2018-06-13":, "S03"] = np.nan
    panel = ap.panel_from_prices(prices, derive=["strev", "vol"])
    report = ap.evaluate(ap.compute_signals(panel, "inside_alpha", 24), panel)
    assert report.factor_data("inside_alpha").loc[("2018-05-31", "S03"), "21D"] == pytest.approx(
        -0.9
    )
    assert np.isnan(panel.to_frame().loc[("2018-05-31", "S03"), "next_return"])


@pytest.mark.parametrize(("window", "periods"), [(44, 5), (49, 0)])
@pytest.mark.slow
def test_too_little_data_gives_nan_and_a_reason(table, tmp_path, window, periods):
    panel = raw_panel(table)
    report = ap.evaluate(ap.compute_signals(panel, window=window), panel)
    assert report.summary[["sharpe", "ic_t", "p_value"]].isna().all(axis=None)
    assert (
        f"{periods} common periods; ratios and tests need 12" in report.save(tmp_path).read_text()
    )


def test_signals_from_another_panel_are_refused(signals, table):
    with pytest.raises(ap.InputError, match="rows that the panel lacks"):
        ap.evaluate(signals, raw_panel(table))


@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize(("swing", "is_doubted"), [(0.01, True), (0.0, False)])
def test_the_verdict_needs_the_interval_to_agree_with_the_test(swing, is_doubted):
    dates = pd.date_range("2015-01-31", periods=25, freq="ME")
    months = np.arange(len(dates))
    # One slow swing widens the interval far more than it weakens the test.
    spread = 0.01 + 0.005 * (-1) ** months + swing * np.cos(np.pi * months / 24)
    index = pd.MultiIndex.from_product([dates, range(10)], names=["date", "asset"])
    side = np.tile([-1.0, 1.0], 5 * len(dates))
    table = pd.DataFrame({"ret": side * spread.repeat(10), "mine": side}, index)
    panel = ap.panel_from_returns(table, "ret", characteristics=["mine"])
    report = ap.evaluate(table["mine"], panel)
    row = report.summary.loc["mine"]
    assert row["p_adjusted"] < 0.05
    assert (row["net_sharpe_low"] <= 0) == is_doubted
    assert ("no signal earned" in report.to_html()) == is_doubted
