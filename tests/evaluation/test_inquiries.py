"""What a signal is and where it earned, against planted effects, statsmodels and plain pandas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from tests.helpers import COLUMNS, random_prices, random_table, raw_panel, sessions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")]
NAME = "inside_alpha"
TABLE = random_table(1, n_assets=60, n_dates=90).assign(sector=lambda t: t["asset"].str[-1])
ROWS = TABLE.set_index(["date", "asset"])


@pytest.fixture(scope="module")
def grouped():
    return raw_panel(TABLE, group="sector", delisting_return=-0.3)


@pytest.fixture(scope="module")
def ours(grouped):
    return ap.compute_signals(grouped, [NAME, "inside_alpha_ungated", "outside_alpha"], 30)


@pytest.fixture(scope="module")
def report(ours, grouped):
    return ap.evaluate([ours, ROWS["c1"]], grouped, cost_bps=10)


@pytest.mark.parametrize("rule", [{}, {"smoothing": 0.5}, {"long_only": True, "cost_aware": True}])
def test_every_split_adds_up_to_the_return(ours, grouped, rule):
    report = ap.evaluate([ours[[NAME]], ROWS["c1"]], grouped, portfolio=ap.Portfolio(**rule))
    for name in (NAME, "c1"):
        total, returns = report.attribution(name).sum(axis=1), report.returns[name].dropna()
        assert total.index.equals(returns.index)
        np.testing.assert_allclose(total, returns, rtol=0, atol=1e-10)
        for parts in (report.by_side(name), report.by(name, "c2", 4), report.by(name, "sector")):
            expected = report.summary.loc[name, "annual_return"]
            assert parts["annual_return"].sum() == pytest.approx(expected, abs=1e-10)


def test_one_period_agrees_with_a_regression_on_dummies(report, grouped):
    date, end = grouped.dates[50:52]
    rows = grouped.to_frame().loc[date]
    earned, weights = report.factor_data("c1").loc[date]["21D"], report.weights["c1"][date]
    design = rows[COLUMNS].join(pd.get_dummies(rows["group"], dtype=float))
    fit, parts = sm.OLS(earned, design).fit(), report.attribution("c1").loc[end]
    np.testing.assert_allclose(
        report.exposures("c1").loc[date].iloc[1:], weights @ design, atol=1e-12
    )
    np.testing.assert_allclose(parts[COLUMNS], (weights @ design * fit.params)[COLUMNS], atol=1e-12)
    assert parts["specific"] == pytest.approx(weights @ fit.resid, abs=1e-12)


def test_a_planted_exposure_and_a_small_cap_effect_are_found():
    rng, table = np.random.default_rng(0), random_table(0, n_assets=300, n_dates=80, ragged=False)
    table[[*COLUMNS, "secret"]] = rng.normal(size=(len(table), 5))
    table["mktcap"] = rng.lognormal(size=len(table))
    is_small = table.groupby("date")["mktcap"].rank(pct=True) <= 1 / 3
    expected = 0.005 * table["c2"] + 0.015 * table["secret"] * is_small
    table["ret"] = expected.groupby(table["asset"]).shift() + rng.normal(0, 0.08, len(table))
    mine = table[["date", "asset"]].assign(
        tilted=table["c2"] + table["c3"] / 2, secret=table["secret"]
    )
    report = ap.evaluate(mine, raw_panel(table))
    assert report.exposures("tilted").mean().abs().nlargest(2).index.tolist() == ["c2", "c3"]
    parts = report.attribution("tilted").mean()
    assert parts["c2"] / parts.sum() == pytest.approx(1, abs=0.15)
    assert report.attribution("secret").mean().idxmax() == "specific"
    by_size = report.by("secret", "mktcap")["t"]
    assert by_size.iloc[0] > 8
    assert by_size.iloc[1:].abs().max() < 3
    assert "leans to high c2 (+1.1), high c3 (+0.6)" in report.to_html()


def french_file(path, days, form):
    rng = np.random.default_rng(3)
    factors = pd.DataFrame(
        rng.normal(0.2, 1.5, (len(days), 3)).round(2), days, ["Mkt-RF", "SMB", "HML"]
    )
    rows = factors.assign(RF=0.01).set_axis(days.strftime(form)).rename_axis(None).to_csv()
    path.write_text(f"This file was made for a test.\n\n{rows}\nCopyright nobody\n")
    return factors / 100


@pytest.mark.parametrize("daily", [False, True])
def test_alphas_agree_with_statsmodels(report, tmp_path, daily):
    days = (
        sessions("2003-01-02", "2007-12-31")
        if daily
        else pd.date_range("2003", "2007-12-31", freq="ME")
    )
    factors = french_file(tmp_path / "ff.csv", days, "%Y%m%d" if daily else "%Y%m")
    monthly = (1 + factors).resample("ME").prod() - 1
    both = monthly.join(report.net_returns[NAME]).dropna()
    options = {"maxlags": 3, "use_correction": True}
    fit = sm.OLS(both.pop(NAME), sm.add_constant(both)).fit(
        cov_type="HAC", cov_kwds=options, use_t=True
    )
    for given in (ap.read_table(tmp_path / "ff.csv"), factors):
        row = report.alphas(given, net=True).loc[NAME]
        found = row[["alpha", "t", "p_value", "beta_SMB", "t_Mkt-RF", "periods"]].astype(float)
        wanted = [12 * fit.params["const"], fit.tvalues["const"], fit.pvalues["const"]]
        np.testing.assert_allclose(
            found, [*wanted, fit.params["SMB"], fit.tvalues["Mkt-RF"], len(both)]
        )


def test_factor_returns_that_do_not_fit_are_refused(report):
    months = pd.date_range("2001", "2009", freq="ME")
    market = pd.Series(np.random.default_rng(0).normal(0.5, 4, len(months)), months, name="market")
    with pytest.raises(ap.InputError, match='unit="percent"'):
        report.alphas(market)
    assert report.alphas(market, unit="percent").equals(report.alphas(market / 100))
    with pytest.raises(ap.InputError, match="cover no holding period"):
        report.alphas(market[2::3] / 100)
    assert (report.alphas(market.drop(months[70]) / 100)["periods"] == len(report.dates) - 2).all()


@pytest.mark.ci
def test_years_spans_and_rolling_ratios_are_those_of_the_returns(report):
    net = report.net_returns[NAME].dropna()
    years = (1 + net).groupby(net.index.year).prod() - 1
    np.testing.assert_allclose(report.by_year().loc[NAME, "net_return"], years)
    part, inside = report.between("2005", "2007-06"), net["2005":"2007-06"]
    pd.testing.assert_series_equal(part.net_returns[NAME], inside)
    ratio = inside.mean() / inside.std() * np.sqrt(12)
    assert part.summary.loc[NAME, "net_sharpe"] == pytest.approx(ratio)
    assert report.rolling_sharpe(30).loc["2007-06-30", NAME] == pytest.approx(ratio)
    assert part.summary.loc["c1", "ic"] == pytest.approx(report.ic("c1")[part.dates].mean())
    assert part.attribution(NAME).index.equals(inside.index)
    for table in (part.weights, part.factor_data("c1")):
        assert table.index.unique("date").equals(part.dates)
    assert not part.buckets("c1").equals(report.buckets("c1"))
    assert not part.by_group("c1")["ic"].equals(report.by_group("c1")["ic"])
    assert "Over 30 periods" in part.to_html()
    with pytest.raises(ap.InputError, match="No signal has a period"):
        report.between("2020")


def test_the_best_positions_are_the_largest_products(report):
    data = report.factor_data(NAME, "weight")
    earned, best = data["21D"] * data["factor"], report.best_positions(NAME)
    assert list(best.index) == list(earned.nlargest(10).index)
    assert best["share"].sum() == pytest.approx(earned.nlargest(10).sum() / earned.sum())


def test_each_lag_is_a_backtest_at_that_lag(report):
    panel = ap.panel_from_prices(random_prices(0), derive=["strev", "vol"])
    signals = ap.compute_signals(panel, "fama_macbeth", 12)
    late = ap.evaluate(signals, panel, cost_bps=10, portfolio=ap.Portfolio(lag=2))
    lags = ap.evaluate(signals, panel, cost_bps=10).by_lag().loc["fama_macbeth", "net_sharpe"]
    assert lags.index.tolist() == [0, 1, 2, 5]
    assert lags[2] == pytest.approx(late.summary["net_sharpe"].item())
    assert lags.nunique() == 4
    with pytest.raises(ap.InputError, match="daily data"):
        report.by_lag()


def test_spanning_on_mine_leaves_the_siblings_out(report, ours, grouped):
    pair = ap.evaluate([ours[[NAME]], ROWS["c1"]], grouped).spanning().loc[NAME]
    on_mine = report.spanning(on="c1")
    assert on_mine.index.tolist() == ours.names
    assert on_mine.loc[NAME, "t"] == pytest.approx(pair["t"])
    assert report.spanning().loc[NAME, "t"] != pytest.approx(pair["t"], rel=0.1)


def test_a_selection_keeps_its_weights_and_a_series_says_that_it_does_not(report, ours, grouped):
    chosen = ap.evaluate(ours[["outside_alpha", NAME]], grouped)
    assert chosen.returns.equals(report.returns[["outside_alpha", NAME]].dropna(how="all"))
    with pytest.warns(ap.DataWarning, match=r"signals\[\['inside_alpha'\]\] keeps"):
        page = ap.evaluate(ours[NAME], grouped).to_html()
    assert "Its weights are its values less their mean" in page
    assert "Net Sharpe" not in page
    with pytest.raises(ap.InputError, match="Did you mean 'inside_alpha'"):
        ours[["insid_alpha"]]


def test_outliers_that_take_over_are_named_unless_ranked(grouped):
    skewed = np.exp(3 * ROWS["c1"]).rename("cap")
    with pytest.warns(ap.DataWarning, match="take over the portfolio of 'cap', which"):
        ap.evaluate([skewed, ROWS["c2"]], grouped)
    ranked = ap.evaluate(skewed, grouped, portfolio=ap.Portfolio(weighting="rank"))
    assert not evaluation_of(ranked).audit.warnings


def test_asking_changes_no_signal(report, ours, grouped):
    before = ours.to_frame("weight"), report.weights, grouped.to_frame()
    page = report.to_html()
    assert all(f"<summary><h2>{name}</h2>" in page for name in report.summary.index)
    assert "Net Sharpe" in page
    for first, second in zip(
        before, (ours.to_frame("weight"), report.weights, grouped.to_frame()), strict=True
    ):
        pd.testing.assert_frame_equal(first, second)


def test_every_chart_is_a_figure(report):
    lines = report.plot().axes[0].lines
    expected = (1 + report.net_returns[NAME].dropna()).prod() - 1
    assert lines[0].get_ydata()[-1] == pytest.approx(expected)
    assert report.plot("years", "c1")._repr_png_().startswith(b"\x89PNG")
    assert len(report.plot("coefficients", NAME).axes) == len(COLUMNS)
    for kind, name, message in (
        ("ic", None, "Name one of"),
        ("coefficients", "c1", "nothing to show"),
        ("retruns", None, "'returns'"),
    ):
        with pytest.raises(ap.InputError, match=message):
            report.plot(kind, name)


def test_notebooks_show_names_as_text():
    panel = ap.panel_from_returns(TABLE.rename(columns={"c1": "<b>"}), characteristics=["<b>"])
    report = ap.evaluate(ROWS["c1"].rename("<b>"), panel)
    for thing in (panel, report, report.signals):
        assert "&lt;b&gt;" in thing._repr_html_()
        assert "<b>" not in thing._repr_html_()
