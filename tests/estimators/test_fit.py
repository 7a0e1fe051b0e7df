"""Whole-sample inference: intervals, tests, their simulated size and power, and the page."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

import alpha_plugin as ap
import replicate_paper
from alpha_plugin.estimators.study import make_study
from alpha_plugin.report import fit_page
from alpha_plugin.simulate import panel_of_arrays
from tests import dense
from tests.helpers import cli, random_table, raw_panel

pytestmark = pytest.mark.slow


def test_the_trading_fit_agrees_with_a_rolling_window_of_the_same_periods():
    table = random_table(1, ragged=False)
    # With the last date's characteristics repeated, the signal is the fit's last row.
    dates, columns = table["date"].unique(), ["c1", "c2", "c3", "c4"]
    table.loc[table["date"] == dates[-1], columns] = table.loc[
        table["date"] == dates[-2], columns
    ].to_numpy()
    panel = raw_panel(table)
    fit, signals = ap.PricingErrorModel().fit(panel), ap.compute_signals(panel, window=49)
    for side in ("inside", "outside"):
        details = signals.details(f"{side}_alpha")
        np.testing.assert_allclose(getattr(fit, f"{side}_alpha").iloc[-1], details["alpha"])
        np.testing.assert_allclose(getattr(fit, f"{side}_se").iloc[-1], details["std_error"])


def test_a_ragged_fit_is_labelled_and_its_r_squared_is_as_defined(table):
    panel = raw_panel(table)
    fit, frame = ap.PricingErrorModel().fit(panel), panel.to_frame().dropna()
    assert fit.inside_alpha.stack().dropna().index.tolist() == frame.index.tolist()
    factors = fit.factors.set_axis(fit.inside_alpha.index).loc[frame.index.get_level_values("date")]
    risk = (
        frame[list(panel.characteristics)].to_numpy() @ fit.gamma.to_numpy() * factors.to_numpy()
    ).sum(axis=1)
    alphas = (fit.inside_alpha + fit.outside_alpha.fillna(0)).stack().dropna()
    errors = frame["next_return"] - risk - alphas.to_numpy()
    assert fit.r_squared == pytest.approx(1 - (errors**2).sum() / (frame["next_return"] ** 2).sum())


@pytest.mark.parametrize("lags", [0, 3])
def test_robust_gamma_errors_are_a_sandwich_from_statsmodels(lags):
    panel = raw_panel(random_table(0, ragged=False))
    fit = ap.PricingErrorModel(2, whiten=False, debias=False, lags=lags).fit(panel)
    x, r = dense.arrays(panel)
    slopes = np.array([np.linalg.lstsq(a, b)[0] for a, b in zip(x, r, strict=False)])
    regression = sm.OLS(slopes[:, 2], sm.add_constant(slopes @ fit.gamma.to_numpy())).fit(
        cov_type="HC2"
    )
    expected = regression.bse
    if lags:
        inflated = regression.resid / np.sqrt(1 - regression.get_influence().hat_matrix_diag)
        meat = sm.stats.sandwich_covariance.S_hac_simple(
            regression.model.exog * inflated[:, None], lags
        )
        expected = np.sqrt(
            (regression.normalized_cov_params @ meat @ regression.normalized_cov_params).diagonal()
        )
    np.testing.assert_allclose(fit.gamma_se.iloc[2], expected[1:])


def test_the_papers_inside_variance_suits_a_ragged_panel():
    """Under equal, independent noise the two variances estimate the same thing."""
    rng = np.random.default_rng(0)
    frame = ap.simulate.calibrated(400, 200, 6, 2, collinearity=0).panel.to_frame()
    frame["ret"] = frame.groupby("asset")["next_return"].shift()
    growing = rng.random(400)[None, :] < np.linspace(0.25, 1, 201)[:, None]
    options = {"characteristics": ["x1", "x2", "x3", "x4", "x5"], "normalize": "none"}
    panel = ap.panel_from_returns(
        frame[growing.ravel()].clip(lower=-50).assign(ret=lambda t: t["ret"] / 10), "ret", **options
    )
    robust, independent = (
        ap.PricingErrorModel(2, covariance=c).fit(panel) for c in ("robust", "independent")
    )
    ratios = (robust.inside_se / independent.inside_se).mean(axis=1)
    # The universe grows fourfold, so a variance that ignored its size would be far off at the ends.
    assert [ratios[:30].mean(), ratios[-30:].mean()] == pytest.approx([1, 1], abs=0.1)


def test_by_bands_exclude_zero_just_where_the_rule_rejects():
    fit = ap.PricingErrorModel.paper(2).fit(raw_panel(random_table(0, ragged=False)))
    low, high = fit.intervals("outside_alpha", correction="by")
    p = 2 * stats.norm.sf((fit.outside_alpha / fit.outside_se).abs())
    rejected = multipletests(p.ravel(), 0.05, "fdr_by")[0]
    assert 0 < rejected.sum() < (p < 0.05).sum()
    np.testing.assert_array_equal(((low > 0) | (high < 0)).to_numpy().ravel(), rejected)
    low, high = fit.intervals("gamma", 0.9)
    np.testing.assert_allclose((high - low) / fit.gamma_se, 2 * stats.norm.ppf(0.95))


def test_the_statistics_are_the_largest_ratios():
    fit = ap.PricingErrorModel.paper(2).fit(raw_panel(random_table(0, ragged=False)))
    ratios = [fit.delta / fit.delta_se, (fit.delta - fit.delta.mean()) / fit.delta_se]
    ratios += [fit.inside_alpha / fit.inside_se, fit.outside_alpha / fit.outside_se]
    for method in ("formula", "bootstrap"):
        tests = fit.tests(method, draws=99)
        np.testing.assert_allclose(tests["statistic"], [one.abs().max(axis=None) for one in ratios])
        assert (tests["p_value"] <= 0.01).all()
        assert "Fat tails" in tests.loc["delta_zero", "note"]
    # The deltas are independent, so Bonferroni's bound is nearly exact.
    drawn, bound = (
        fit.tests(method).loc["delta_zero", "critical_5"] for method in ("bootstrap", "formula")
    )
    assert drawn == pytest.approx(bound, abs=0.15)


def test_under_the_trading_default_the_delta_tests_say_they_have_no_form(table):
    summary = ap.PricingErrorModel(lags=2).fit(raw_panel(table)).summary()
    assert "delta_zero, delta_constant: There is no robust form" in str(summary)
    assert "<table" in summary._repr_html_()


@pytest.mark.ci
def test_robust_tests_keep_their_size_under_correlated_unequal_noise():
    rng, rejections = np.random.default_rng(0), []
    for _ in range(150):
        x = np.dstack(
            [np.ones((61, 40)), rng.normal(size=(40, 3)) + rng.normal(0, 0.3, (61, 40, 3))]
        )
        omitted = rng.normal(size=(60, 1)) * (0.4 * x[:-1, :, 3] + rng.normal(0, 0.5, 40))
        returns = (
            rng.normal(0.5, 3, (60, 1))
            + omitted
            + rng.normal(size=(60, 40)) * rng.uniform(0.3, 2, 40)
        )
        fit = ap.PricingErrorModel(1).fit(panel_of_arrays(x, returns))
        tests = pd.concat([fit.tests(), fit.tests("bootstrap", draws=99)])["p_value"].dropna()
        rejections.append([*(tests <= 0.05), fit.characteristic_tests()["p_value"].iloc[1] <= 0.05])
    assert (np.mean(rejections, axis=0) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)).all()
    assert np.mean(rejections) > 0.01


@pytest.mark.ci
def test_a_small_version_of_the_coverage_table():
    # A third of the assets needs factors sqrt(3) times as volatile to stand as far above the noise.
    table = replicate_paper.coverage(60, (324, 100, 8, 2), factor_volatility=(0.078, 0.026))
    everywhere = table.xs("all", level="entries")[0.95]
    assert everywhere.drop(["gamma, plain", "inside alpha, plain"]).between(0.92, 0.98).all()
    first = table.xs("one", level="entries")[0.95]
    assert first["gamma, plain"] < 0.7 < 0.88 < first["gamma, debiased"]


@pytest.mark.ci
def test_a_small_version_of_the_power_table():
    table = replicate_paper.power(
        draws=20, rival_draws=5, sizes=[(100, 100)], deltas=[0, 0.06], bootstrap=99
    )
    rates = table.loc[0.05, "(100, 100)"]
    for method in ("formula", "bootstrap"):
        assert rates.loc[method, 0] <= 0.2
        assert rates.loc[method, 0.06] >= 0.9
    assert rates.loc["IPCA", 0.06] <= 0.4


@pytest.mark.parametrize("setting", [[], ["--paper", "--balanced", "--end", "2003"]])
def test_the_fit_command_writes_the_whole_study(tmp_path, table, setting):
    table.assign(sector=table["asset"].str[-1]).to_parquet(tmp_path / "data.parquet")
    options = [
        "--returns",
        "ret",
        "--characteristics",
        "c1,c2,c3,c4",
        "--group",
        "sector",
        "--draws",
        "49",
    ]
    result = cli("fit", tmp_path / "data.parquet", *options, *setting, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    page = (tmp_path / "fit.html").read_text()
    for part in (
        "Eigenvalues",
        "Heat map of Gamma",
        "Alpha paths with bands",
        "Mean alphas by group",
        "K=4",
    ):
        assert part in page
    assert ("Fat tails" in page) == ("Fat tails" in result.output) == bool(setting)
    by_k = pd.read_csv(tmp_path / "tests.csv").groupby("k")["r_squared"].first()
    assert by_k.index.tolist() == [1, 2, 3, 4]
    assert by_k.is_monotonic_increasing


def test_a_factor_that_is_mostly_noise_is_flagged():
    weak = ap.simulate.calibrated(
        100, 60, 8, 2, collinearity=0, factor_volatility=(0.045, 0.002)
    ).panel
    with pytest.warns(ap.DataWarning, match="Noise in the slopes"):
        ap.PricingErrorModel.paper(2).fit(weak)
    assert ap.PricingErrorModel.paper(1).fit(weak)._doubt is None


def two_factor_panel(seed, second=0.03):
    """Only x1 and x2 carry a factor. The ten characteristics after them are noise."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((61, 100, 13))
    x[:, :, 0] = 1
    risk = np.einsum("tnk,tk->tn", x[:-1, :, 1:3], rng.normal(0, [0.03, second], (60, 2)))
    return panel_of_arrays(x, risk + rng.normal(0, 0.08, risk.shape))


@pytest.mark.filterwarnings("ignore:Noise in the slopes")
@pytest.mark.parametrize("n_factors", [3, 4, 6])
def test_the_wald_test_is_withheld_above_the_true_number_of_factors(n_factors):
    fit = ap.PricingErrorModel(n_factors).fit(two_factor_panel(0))
    with pytest.warns(ap.DataWarning, match=f"does not hold at K={n_factors}"):
        assert fit.characteristic_tests()["p_strict"].isna().all()
    assert "does not hold" in fit.summary().lines[-1]
    assert fit.summary().tables[1].filter(like="p_").isna().all(axis=None)


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
@pytest.mark.parametrize("second", [0.03, 0.02])
def test_the_wald_test_stars_real_loadings_and_seldom_noise(second):
    fits = (ap.PricingErrorModel(2).fit(two_factor_panel(seed, second)) for seed in range(200))
    stars = np.array([fit.characteristic_tests()["p_strict"] < 0.05 for fit in fits])
    assert stars[:, 1:3].mean() > 0.95
    assert stars[:, 3:].any(axis=1).mean() < 0.08  # 5% and two standard errors


def test_the_page_gives_no_stars_where_the_wald_test_does_not_hold():
    # The chosen K is too high, so the data and not the choice must decide.
    with pytest.warns(ap.DataWarning):
        study = make_study(two_factor_panel(0), ap.PricingErrorModel(6), None, 19, 0)
    shown, key, *_ = fit_page._loadings_section(study).elements
    stars = {(row[0], k) for row in shown.rows for k, cell in enumerate(row) if "*" in cell}
    assert {("x1", 2), ("x2", 2)} <= stars
    assert max(k for _, k in stars) == 2
    assert "no stars at K=3, 4, 5, 6, 7, 8, 9, 10." in key
