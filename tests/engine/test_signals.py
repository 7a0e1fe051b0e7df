"""The rolling engine, the gates and the weights."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import alpha_plugin as ap
from alpha_plugin.engine.factor import describe_factor
from alpha_plugin.factors import InsideAlpha, OutsideAlpha, TotalAlpha
from tests.helpers import COLUMNS, assert_same_signals, random_table, raw_panel


def causes(signals, name):
    return signals.skipped.query("factor == @name").set_index("date")["cause"]


@pytest.mark.parametrize(("expanding", "lengths"), [(False, [46] * 4), (True, [46, 47, 48, 49])])
def test_windows_hold_pairs_up_to_today_and_the_last_date_has_a_signal(table, expanding, lengths):
    panel, seen = raw_panel(table), []

    def last_return(window):
        seen.append(len(window.periods))
        return window.returns[-1]

    signal = ap.compute_signals(panel, last_return, 46, expanding=expanding)["last_return"].dropna()
    assert seen == lengths
    assert signal.index[-1][0] == panel.dates[-1]
    np.testing.assert_array_equal(signal, table.set_index(["date", "asset"])["ret"][signal.index])


def test_unusable_periods_are_left_out_and_too_many_give_no_signal():
    table = random_table(0, ragged=False, n_dates=70)
    dates = table["date"].unique()
    table.loc[table["date"].isin(dates[30:36]), "c2"] = 1.0
    signals = ap.compute_signals(raw_panel(table), window=20)
    assert signals.periods_left_out["date"].tolist() == list(dates[30:36])
    assert set(signals.periods_left_out["cause"]) == {
        "characteristic 'c2' is constant or has no values"
    }
    why = causes(signals, "inside_alpha")
    assert why[why.str.contains("over 20%")].index.tolist() == list(dates[35:52])
    assert why[why.str.contains("waiting")].index.tolist() == list(dates[:20])
    assert sorted([*why.index, *signals.wide("inside_alpha").index]) == list(dates)
    assert "just ended" in causes(signals, "outside_shock")[dates[31]]


def test_the_first_window_starts_once_the_characteristics_exist(table):
    signals = ap.compute_signals(ap.panel_from_returns(table, derive=["mom", "strev"]), window=24)
    assert signals["inside_alpha"].index[0][0] == pd.Timestamp("2004-01-31")  # 12 + 24 months


def test_the_gate_is_a_t_test(signals):
    details = signals.details("inside_alpha")
    p = 2 * stats.t.sf((details["alpha"] / details["std_error"]).abs(), 36 - 3 - 1)
    np.testing.assert_allclose(details["p_value"], p)
    np.testing.assert_array_equal(details["signal"], details["alpha"].where(p < 0.05, 0))
    gates = signals.gates("inside_alpha")
    np.testing.assert_array_equal(gates["passed"], (details["signal"] != 0).groupby("date").sum())
    np.testing.assert_allclose(gates["by_chance"], 0.05 * details.groupby("date").size())


@pytest.mark.parametrize(
    ("ours", "theirs"), [("bh", "fdr_bh"), ("by", "fdr_by"), ("bonferroni", "bonferroni")]
)
def test_corrections_agree_with_statsmodels(panel, ours, theirs):
    factor = InsideAlpha(correction=ours, level=0.3)
    details = ap.compute_signals(panel, factor, 36).details("inside_alpha")
    expected = details.groupby("date")["p_value"].transform(
        lambda p: multipletests(p, 0.3, theirs)[0]
    )
    assert 0 < expected.sum() < (details["p_value"] < 0.3).sum()
    np.testing.assert_array_equal(details["signal"] != 0, expected)


def test_an_asset_with_a_short_history_has_no_outside_alpha(signals):
    details = signals.details("outside_alpha")
    assert details["alpha"].isna().any()
    assert details["signal"].isna().equals(details["alpha"].isna())


def test_total_adds_the_two_gated_parts(signals):
    expected = signals["inside_alpha"] + signals["outside_alpha"].fillna(0)
    np.testing.assert_array_equal(signals["total_alpha"], expected)
    assert signals.details("total_alpha")["p_value"].isna().all()


def test_the_shock_gate_is_the_threshold():
    signals = ap.compute_signals(raw_panel(random_table(2, 200, ragged=False)), "outside_shock", 30)
    details = signals.details("outside_shock")
    is_large = (details["alpha"] / details["std_error"]).abs() >= np.log(200 * 30) ** 0.6
    assert is_large.any()
    np.testing.assert_array_equal(details["signal"], details["alpha"].where(is_large, 0))


def test_ungated_and_unhedged_forms(panel, signals):
    other = ap.compute_signals(panel, ["inside_alpha_ungated", InsideAlpha(hedge=False)], 36)
    np.testing.assert_array_equal(
        other["inside_alpha_ungated"], signals.details("inside_alpha")["alpha"]
    )
    signal = signals["inside_alpha"]
    expected = (signal / signal.abs().groupby("date").transform("sum")).fillna(0)
    np.testing.assert_allclose(other.details("inside_alpha")["weight"], expected)


def test_rounding_noise_is_never_scaled_up(table):
    factor = InsideAlpha(ap.PricingErrorModel(n_factors=4), gated=False)
    signals = ap.compute_signals(raw_panel(table), factor, 40)
    assert signals["inside_alpha"].abs().max() > 1e-4
    assert not signals.details("inside_alpha")["weight"].any()
    assert causes(signals, "inside_alpha").str.contains("hedging leaves nothing").sum() == 10


def test_equal_estimators_share_one_fit(table):
    calls = []

    @dataclass(frozen=True)
    class Mean:
        periods: int
        log: list = field(default_factory=lambda: calls, compare=False)

        def estimate(self, window):
            self.log.append(self.periods)
            return window.returns[-self.periods :].mean(axis=0)

    factors = [ap.Factor(Mean(n), name=name) for name, n in zip("abc", (2, 2, 3), strict=True)]
    ap.compute_signals(raw_panel(table), factors, window=49)
    assert calls == [2, 3]


def test_factors_computed_together_equal_those_computed_alone(panel):
    models = [
        ap.PricingErrorModel(2),
        ap.PricingErrorModel(3, min_history=12),
        ap.PricingErrorModel(lags=2),
    ]
    factors = [OutsideAlpha(model, name=str(n)) for n, model in enumerate(models)]
    together = ap.compute_signals(panel, factors, 36)
    for factor in factors:
        alone = ap.compute_signals(panel, factor, 36)
        pd.testing.assert_frame_equal(alone.details(factor.name), together.details(factor.name))


def test_a_series_is_aligned_by_label(table):
    def in_order(window):
        return window.characteristics[:, 1]

    def reversed_(window):
        return pd.Series(in_order(window), window.assets)[::-1]

    runs = [
        ap.compute_signals(raw_panel(table), ap.Factor(f, name="x"), 40)
        for f in (in_order, reversed_)
    ]
    assert_same_signals(*runs)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda w: np.ones(3), r"shape \(3,\)"),
        (lambda w: np.ones((len(w.assets), 1)), "one value per asset"),
        (lambda w: 1.0, "one value per asset"),
        (lambda w: None, "one value per asset"),
        (lambda w: "text", "not numbers"),
        (lambda w: pd.Series(np.ones(len(w.assets))), "not in window.assets"),
        (lambda w: np.full(len(w.assets), np.inf), "infinite"),
        (lambda w: ap.Estimate(w.asset_ids, -np.ones(len(w.assets))), "negative"),
        (lambda w: ap.Estimate(w.asset_ids, exposures=np.ones((2, 2))), "exposures"),
        (lambda w: w.characteristics.__imul__(2), "read-only"),
        (lambda w: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_bad_output_is_refused_naming_the_factor_and_date(table, result, message):
    with pytest.raises(ap.PluginError, match=f"'mine' failed on 2004-05-31.*{message}"):
        ap.compute_signals(raw_panel(table), ap.Factor(result, name="mine"), 40)


def test_a_factor_that_never_fits_is_named_and_spares_the_others(table):
    def never(window):
        raise ap.FitError("not today")

    with pytest.warns(ap.DataWarning, match="'never' could not be fitted on any date: not today"):
        signals = ap.compute_signals(raw_panel(table), [never, "inside_alpha"], 40)
    assert signals["never"].empty
    assert len(signals.to_frame()) == len(signals["inside_alpha"]) > 0


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"window": 60}, "window is 60 periods, and the data has 49"),
        ({}, {"window": 0}, "window must be a whole number"),
        ({}, {"factors": "insde_alpha"}, "Did you mean 'inside_alpha'"),
        ({}, {"factors": ["inside_alpha", InsideAlpha()]}, "More than one factor"),
        ({}, {"factors": InsideAlpha(ap.PricingErrorModel(5))}, "Use at most 4"),
        ({"c3": 2.0}, {}, "'c3' is constant"),
    ],
)
def test_impossible_runs_name_the_cause(table, change, arguments, message):
    with pytest.raises(ap.InputError, match=message):
        ap.compute_signals(raw_panel(table.assign(**change)), **({"window": 30} | arguments))


def test_a_combination_of_raw_characteristics_changes_no_signal(table):
    with pytest.warns(ap.DataWarning, match="exact combination .* 'c4'"):
        panel = raw_panel(table.assign(c4=table["c1"] - 3 * table["c2"]))
    without = raw_panel(table.assign(c4=table["c1"] + table["c3"]))
    assert "c4" not in panel.characteristics
    assert (
        ap.compute_signals(panel, window=30)
        .to_frame()
        .equals(ap.compute_signals(without, window=30).to_frame())
    )


def test_fewer_assets_than_characteristics_is_named():
    with pytest.raises(ap.InputError, match="too few assets for 5 characteristics"):
        ap.compute_signals(
            ap.panel_from_returns(random_table(0, 5), characteristics=COLUMNS), window=9
        )


def test_the_progress_bar_appears_only_on_a_terminal(panel, capsys, monkeypatch):
    ap.compute_signals(panel, "inside_alpha", 70)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    ap.compute_signals(panel, "inside_alpha", 70)
    assert "Refitting" in capsys.readouterr().err


def test_planted_alphas_are_recovered_with_honest_errors():
    market = ap.simulate.market(seed=3)
    panel = ap.panel_from_returns(market.table, characteristics=list(market.table.columns[4:]))
    signals = ap.compute_signals(panel, ["inside_alpha", "outside_alpha"])
    for name, correlation in (("inside_alpha", 0.85), ("outside_alpha", 0.4)):
        both = signals.details(name).join(market.truth[name]).dropna()
        assert both["alpha"].corr(both[name]) > correlation
        assert ((both["alpha"] - both[name]).abs() < 2 * both["std_error"]).mean() > 0.88


@pytest.mark.parametrize(
    "make",
    [
        InsideAlpha,
        OutsideAlpha,
        TotalAlpha,
        lambda **gate: ap.Factor(
            lambda window: ap.Estimate(window.returns.mean(axis=0), window.returns.std(axis=0)),
            name="mean",
            **gate,
        ),
    ],
)
def test_a_level_of_none_is_no_gate(table, make):
    panel = raw_panel(table)
    signals = ap.compute_signals(panel, make(level=None), 40)
    ungated = ap.compute_signals(panel, make(gated=False), 40)
    assert_same_signals(signals, ungated)
    assert describe_factor(make(level=None)) == describe_factor(make(gated=False))
    assert (signals.to_frame() != 0).all(axis=None)


def test_a_sweep_gates_a_factor_that_has_no_level(table):
    ours, usual = (
        ap.sweep(raw_panel(table), factor, windows=[36], levels=[0.2, None]).table
        for factor in (InsideAlpha(level=None), InsideAlpha())
    )
    pd.testing.assert_frame_equal(ours, usual)
    assert ours["annual_return"].nunique() == 2
