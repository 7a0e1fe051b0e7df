"""Compare the paper's estimator with a dense implementation and the published critical values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import alpha_plugin as ap
from alpha_plugin.factors import InsideAlpha, OutsideAlpha
from alpha_plugin.model.inference import LEVELS, by_bonferroni, wald
from tests import dense
from tests.helpers import COLUMNS, random_table, raw_panel

pytestmark = pytest.mark.filterwarnings("ignore:Noise in the slopes")
PAPER = ap.PricingErrorModel.paper


def assert_equals_dense(model, panel, omega=None):
    x, r = dense.arrays(panel)
    fit = model.fit(panel)
    expected = vars(dense.paper_fit(x[:-1], r, fit.n_factors, model.debias, omega, model.threshold))
    np.testing.assert_allclose(
        fit.characteristic_tests()["statistic"], expected.pop("wald"), rtol=1e-8
    )
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(fit, name), values, rtol=1e-8, atol=1e-12, err_msg=name)
    return fit


@settings(max_examples=15)
@given(
    st.integers(0, 2**32 - 1),
    st.integers(8, 45),
    st.integers(8, 25),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from([None, 1.5]),
)
def test_every_estimate_equals_the_dense_form(seed, n_assets, n_dates, k, debias, threshold):
    panel = raw_panel(random_table(seed, n_assets, n_dates, ragged=False))
    assert_equals_dense(PAPER(k, debias=debias, threshold=threshold), panel)


def test_a_users_omega_equals_the_dense_form():
    omega = np.random.default_rng(0).normal(size=(30, 25))
    panel = raw_panel(random_table(0, 30, 20, ragged=False))
    fit = assert_equals_dense(PAPER(2, basis=omega, threshold=2), panel, omega)
    assert fit.xi.any(axis=None)


def test_the_banded_omega_is_the_appendixs():
    rows = (
        "abababooo oabababoo ooabababo oooababab aoooababa baoooabab abaoooaba babaoooab ababaoooa"
    )
    psi = [[{"a": 1, "b": 1.01, "o": 0}[cell] for cell in row] for row in rows.split()]
    theta = np.hstack([np.kron(np.ones(3), np.eye(5)), np.zeros((5, 3))])
    omega = np.vstack([np.kron(psi, np.eye(2)), theta])
    assert_equals_dense(
        PAPER(2, basis="banded"), raw_panel(random_table(0, 23, 20, ragged=False)), omega
    )


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ("banded", "divisible by 9"),
        (np.ones((3, 3)), "must be N x"),
        (np.ones((40, 35)), "no full column rank"),
    ],
)
def test_an_omega_that_does_not_fit_is_refused(basis, message):
    with pytest.raises(ap.InputError, match=message):
        PAPER(2, basis=basis).fit(raw_panel(random_table(0, ragged=False)))


def test_a_dense_omega_has_a_size_limit():
    with pytest.raises(ap.InputError, match="limited to 2,000 assets"):
        PAPER(1, basis="banded").fit(ap.simulate.power(2_008, 5).panel)


def test_the_eigenvalue_ratio_finds_the_number_of_factors():
    for k in (1, 2, 4):
        panel = ap.simulate.calibrated(
            600, 80, 12, k, collinearity=0, factor_volatility=(0.05, 0.04)
        ).panel
        assert PAPER().fit(panel).n_factors == k


def test_rolling_uses_the_complete_assets_and_no_shocks():
    table = random_table(4, n_assets=80)
    model = PAPER(2, threshold=2.5)
    signals = ap.compute_signals(
        raw_panel(table), [InsideAlpha(model), OutsideAlpha(model)], window=20
    )
    last = table[table["date"] >= table["date"].unique()[-21]]
    complete = last.groupby("asset").filter(lambda rows: len(rows) == 21)
    x, r = dense.arrays(raw_panel(complete))
    expected = dense.paper_fit(x[:-1], r, 2, threshold=2.5)
    inside, outside = (signals.details(name).loc[table["date"].max()] for name in signals)
    assert 0 < inside["alpha"].isna().sum() < 60
    assert inside.dropna().index.tolist() == sorted(complete["asset"].unique())
    off_loadings = np.eye(len(x[-1])) - dense.projection(x[-1] @ expected.gamma)
    np.testing.assert_allclose(inside["alpha"].dropna(), off_loadings @ x[-1] @ expected.eta)
    np.testing.assert_allclose(
        outside["alpha"].dropna(), dense.outside_basis(x[-1]) @ expected.zeta
    )
    leverage = dense.projection(x[-1]).diagonal()
    np.testing.assert_allclose(
        outside["std_error"].dropna() ** 2, (expected.sigma**2).mean() / 20 * (1 - leverage)
    )


def test_an_unbalanced_panel_is_told_what_to_do_and_that_works(table):
    with pytest.raises(ap.InputError, match="needs a balanced panel.*balanced=True"):
        PAPER(2).fit(raw_panel(table))
    options = {"characteristics": COLUMNS, "start": "2002", "end": "2003-06"}
    panel = ap.panel_from_returns(table, balanced=True, **options)
    span = table[table["date"].between("2002-01-01", "2003-06-30")]
    by_hand = ap.panel_from_returns(
        span.groupby("asset").filter(lambda rows: len(rows) == 18), **options
    )
    np.testing.assert_array_equal(
        PAPER(2).fit(panel).inside_alpha, PAPER(2).fit(by_hand).inside_alpha
    )
    with pytest.warns(ap.DataWarning, match="hindsight"):
        ap.compute_signals(panel, "inside_alpha", 12)


@pytest.mark.slow
def test_the_published_critical_values():
    fit = PAPER(5).fit(ap.simulate.calibrated().panel)
    critical = fit.tests()[["critical_10", "critical_5", "critical_1"]]
    for name in ("inside_alpha", "outside_alpha"):
        np.testing.assert_allclose(critical.loc[name], [5.056, 5.186, 5.478], atol=0.0015)
    for name in ("delta_zero", "delta_constant"):
        np.testing.assert_allclose(critical.loc[name][1:], [5.18, 5.47], atol=0.015)
    np.testing.assert_allclose(
        fit.characteristic_tests().iloc[0][["critical_5", "critical_1"]], [19.8, 23.5], atol=0.15
    )
    published = [
        [10.3, 13.2, 15.6, 17.8, 19.8, 21.7, 23.6, 25.4, 27.1, 28.8],
        [13.3, 16.4, 19.0, 21.3, 23.5, 25.5, 27.5, 29.4, 31.2, 33.0],
    ]
    ours = [wald(np.zeros(1), k, np.inf, LEVELS[1:] / 37)[1] for k in range(1, 11)]
    np.testing.assert_allclose(np.transpose(ours), published, atol=0.15)


def test_a_statistic_at_its_critical_value_has_that_p_value():
    for level, value in zip(LEVELS, by_bonferroni(0, 1000).critical_values, strict=True):
        assert by_bonferroni(value, 1000).p_value == pytest.approx(level)
