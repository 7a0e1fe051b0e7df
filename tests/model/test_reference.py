"""Compare results with those of an independent, dense implementation of the formulas."""

import numpy as np
import pandas as pd

import alpha_plugin as ap
from alpha_plugin.factors import AlphaBlend, FullBlend, InsideAlpha, OutsideAlpha
from tests.helpers import REFERENCE, raw_panel


def answers(name):
    return pd.read_csv(REFERENCE / name, parse_dates=["date"]).set_index(["date", "asset"])


def test_rolling_alphas_match_the_ragged_reference():
    model = ap.PricingErrorModel(n_factors=2, min_history=24)
    panel = raw_panel(ap.read_table(REFERENCE / "ragged.csv"))
    signals = ap.compute_signals(panel, [InsideAlpha(model), OutsideAlpha(model)], window=36)
    expected = answers("ragged_alphas.csv")
    for side in ("inside", "outside"):
        details = signals.details(f"{side}_alpha")
        assert list(details.index) == list(expected.index)
        np.testing.assert_allclose(details["alpha"], expected[f"{side}_alpha"], rtol=1e-8)
        np.testing.assert_allclose(details["std_error"], expected[f"{side}_se"], rtol=1e-8)


def test_the_papers_fit_matches_the_balanced_reference():
    fit = ap.PricingErrorModel.paper(2).fit(raw_panel(ap.read_table(REFERENCE / "balanced.csv")))
    for name, expected in answers("balanced_alphas.csv").items():
        pd.testing.assert_frame_equal(
            getattr(fit, name),
            expected.unstack(),
            rtol=1e-8,
            atol=0,
            check_index_type=False,
            check_column_type=False,
        )
    expected = pd.read_csv(REFERENCE / "balanced_loadings.csv", index_col=0)
    ours = pd.concat([fit.gamma, fit.eta, fit.characteristic_tests()["statistic"]], axis=1)
    assert list(ours.index) == list(expected.index)
    np.testing.assert_allclose(ours, expected, rtol=1e-8)


def test_risk_blends_and_cost_aware_trading_match_the_grouped_reference():
    panel = raw_panel(ap.read_table(REFERENCE / "grouped.csv"), group="group")
    model = ap.PricingErrorModel(n_factors=2)
    factors = [
        ap.Factor(lambda window: window.risk.specific_variances, name="specific_variance"),
        ap.Factor(lambda window: window.risk.variances, name="total_variance"),
        "outside_forecast",
        AlphaBlend(model),
        FullBlend(model),
    ]
    signals, expected = (
        ap.compute_signals(panel, factors, window=36),
        answers("grouped_trading.csv"),
    )
    for name in signals:
        assert list(signals[name].index) == list(expected.index)
        np.testing.assert_allclose(signals[name], expected[name], rtol=1e-8, err_msg=name)
    for name in ("alpha_blend", "full_blend"):
        np.testing.assert_allclose(signals.details(name)["weight"], expected[name], rtol=1e-8)
    rule = ap.Portfolio(cost_aware=True, risk_window=36)
    held = ap.evaluate(signals, panel, cost_bps=30, portfolio=rule).weights["alpha_blend"]
    np.testing.assert_allclose(held, expected["held"], rtol=1e-7, atol=1e-10)
