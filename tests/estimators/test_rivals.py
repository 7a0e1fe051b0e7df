import numpy as np
import pytest
from ipca import InstrumentedPCA
from linearmodels import FamaMacBeth

import alpha_plugin as ap
from alpha_plugin.factors import IpcaAlpha
from alpha_plugin.simulate import panel_of_arrays
from tests import dense
from tests.helpers import random_table, raw_panel

pytestmark = pytest.mark.slow


def entity_first(panel):
    frame = panel.to_frame().dropna().swaplevel().sort_index()
    return frame[list(panel.characteristics)], frame["next_return"]


@pytest.mark.ci
def test_ipca_fitted_values_agree_with_the_ipca_package(table):
    panel = raw_panel(table)
    x, y = entity_first(panel)
    theirs = InstrumentedPCA(n_factors=2, intercept=True, iter_tol=1e-10).fit(x, y, quiet=True)
    fit = ap.IPCA(2, tolerance=1e-10).fit(panel)
    assert fit.converged
    np.testing.assert_allclose(fit.fitted_values.T.stack().dropna(), theirs.predict(x), atol=1e-8)
    np.testing.assert_allclose(fit.gamma.assign(eta=fit.eta), theirs.Gamma, atol=1e-7)


def test_the_ipca_signal_is_x_eta_held_as_the_pure_alpha_portfolio(table):
    panel = raw_panel(table)
    details = ap.compute_signals(panel, "ipca_alpha", window=49).details("ipca_alpha")
    eta = ap.IPCA().fit(panel).eta.to_numpy()
    x = panel.to_frame().loc[panel.dates[-1], list(panel.characteristics)].to_numpy()
    weights = x @ np.linalg.solve(x.T @ x, eta)
    np.testing.assert_allclose(details["signal"], x @ eta)
    np.testing.assert_allclose(details["weight"], weights / np.abs(weights).sum())


def test_a_fit_that_has_not_converged_says_so(table):
    model = ap.IPCA(2, max_iterations=1)
    with pytest.warns(ap.DataWarning, match="has not converged"):
        fit = model.fit(raw_panel(table))
    assert not fit.converged
    assert np.isnan(fit.test().p_value)
    with pytest.raises(ap.InputError, match="not converged after 1 iterations"):
        ap.compute_signals(raw_panel(table), IpcaAlpha(model), 45)


@pytest.mark.ci
def test_the_ipca_test_sees_an_inside_alpha_and_keeps_its_size_without_one():
    with_alpha = ap.simulate.calibrated(400, 120, 6, 2, collinearity=0).panel
    assert ap.IPCA(2).fit(with_alpha).test(draws=99).p_value <= 0.01
    p = [
        ap.IPCA(2).fit(ap.simulate.power(60, 50, 0, seed=s).panel).test(draws=39).p_value
        for s in range(30)
    ]
    assert 0.35 < np.mean(p) < 0.65


def test_fama_macbeth_agrees_with_linearmodels(table):
    panel = raw_panel(table)
    x, y = entity_first(panel)
    theirs, ours = FamaMacBeth(y, x).fit(), ap.FamaMacBeth().fit(panel)
    np.testing.assert_allclose(ours.slopes["slope"], theirs.params)
    np.testing.assert_allclose(ours.slopes["std_error"], theirs.std_errors)
    assert ours.test().statistic == pytest.approx(theirs.wald_test(np.eye(5)[1:]).stat)
    forecast = ap.compute_signals(panel, "fama_macbeth", 49)["fama_macbeth"]
    np.testing.assert_allclose(
        forecast, panel.to_frame().loc[panel.dates[-1], x.columns] @ theirs.params
    )


def test_zhangs_alphas_equal_a_dense_form():
    panel = raw_panel(random_table(0, ragged=False))
    fit, (x, r) = ap.Zhang(2).fit(panel), dense.arrays(panel)
    spans = [dense.projection(one) - dense.projection(one @ fit.gamma.to_numpy()) for one in x]
    inside = np.array([dense.polar(span[:, :3]) for span in spans])
    outside = np.array([dense.outside_basis(one) for one in x]) / np.sqrt(40)
    inside, outside = (
        basis @ np.einsum("tnq,tn->q", basis[:-1], r) / 49 for basis in (inside, outside)
    )
    np.testing.assert_allclose(fit.inside_alpha, inside[:-1], atol=1e-12)
    np.testing.assert_allclose(fit.outside_alpha, outside[:-1], atol=1e-12)
    signal = ap.compute_signals(panel, "zhang_alpha", 49)["zhang_alpha"]
    np.testing.assert_allclose(signal, inside[-1] + outside[-1], atol=1e-12)


def test_zhangs_test_sees_an_outside_alpha_and_not_noise():
    assert ap.Zhang(2).fit(ap.simulate.power(60, 80, 0.2).panel).test().p_value < 0.01
    rng = np.random.default_rng(0)
    x = np.dstack([np.ones((81, 30)), rng.normal(size=(81, 30, 2))])
    p = [
        ap.Zhang(1)
        .fit(panel_of_arrays(x, rng.normal(size=(80, 30)) + rng.normal(size=(80, 1))))
        .test()
        .p_value
        for _ in range(30)
    ]
    assert 0.35 < np.mean(p) < 0.65
