"""Test invariants of the model that must hold on any panel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import alpha_plugin as ap
from alpha_plugin.factors import InsideAlpha, OutsideAlpha
from alpha_plugin.model.ranks import rank_normalize
from tests.helpers import COLUMNS, random_table, raw_panel

pytestmark = pytest.mark.slow

seeds = st.integers(0, 2**32 - 1)
few = settings(max_examples=8)


def alphas(panel):
    signals = ap.compute_signals(panel, window=40)
    return signals.to_frame("alpha").join(signals.to_frame("std_error").add_suffix("_se"))


@few
@given(seeds)
def test_names_and_order_of_assets_change_no_alpha(seed):
    table, rng = random_table(seed), np.random.default_rng(seed)
    old = table["asset"].unique().tolist()
    new = dict(zip(old, [f"x{n}" for n in rng.permutation(len(old))], strict=True))
    shuffled = table.assign(asset=table["asset"].map(new)).sample(frac=1, random_state=rng)
    first, second = (
        alphas(ap.panel_from_returns(t, characteristics=COLUMNS)) for t in (table, shuffled)
    )
    expected = first.rename(index=new, level="asset").sort_index()
    np.testing.assert_allclose(second, expected, atol=1e-12)


@few
@given(seeds)
def test_a_linear_remix_of_characteristics_changes_no_alpha(seed):
    table, rng = random_table(seed), np.random.default_rng(seed)
    mix = np.linalg.qr(rng.normal(size=(4, 4)))[0] @ np.triu(rng.uniform(0.5, 1.5, (4, 4)))
    remixed = table.copy()
    remixed[COLUMNS] = (table[COLUMNS].to_numpy() @ mix + rng.normal(size=4)) * [1e9, 1, 1e-6, 5]
    np.testing.assert_allclose(alphas(raw_panel(remixed)), alphas(raw_panel(table)), atol=1e-10)


@few
@given(seeds)
def test_alphas_and_weights_are_orthogonal_to_what_they_hedge(seed):
    panel, loadings = raw_panel(random_table(seed)), {}

    class Observer:
        @ap.hookimpl
        def after_refit(self, date, fit):
            loadings[date] = fit.inside.exposures

    signals = ap.compute_signals(panel, [InsideAlpha(), OutsideAlpha()], 40, plugins=[Observer()])
    x = panel.to_frame()[["const", *COLUMNS]]
    assert len(loadings) == 10
    for date, exposures in loadings.items():
        inside, outside = (signals.details(name).loc[date].fillna(0) for name in signals)
        assert exposures.shape[1] == 3
        np.testing.assert_allclose(inside["alpha"] @ exposures[:, 1:], 0, atol=1e-12)
        np.testing.assert_allclose(inside["weight"] @ exposures, 0, atol=1e-12)
        np.testing.assert_allclose(outside[["alpha", "weight"]].T @ x.loc[date], 0, atol=1e-12)
        for side in (inside, outside):
            assert side["weight"].abs().sum() == pytest.approx(float(side["signal"].any()))


@given(st.lists(st.sampled_from([np.nan, -1.0, 0.0, 0.5, 2.0, 7.0]), max_size=20))
def test_ranks_agree_with_scipy(values):
    values = np.array(values)
    ranks = stats.rankdata(values, nan_policy="omit") / max(1, np.isfinite(values).sum()) - 0.5
    np.testing.assert_allclose(rank_normalize(values), np.nan_to_num(ranks))
