"""Explaining an alpha, converting signals to daily values, and scikit-learn regressors."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge

import alpha_plugin as ap
from alpha_plugin.factors import Regressor
from tests.engine.test_look_ahead import assert_same_past, scramble_after
from tests.helpers import COLUMNS, assert_same_signals, random_table, raw_panel, sessions

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
NAME, TABLE = "inside_alpha", random_table(0, n_dates=60)


@pytest.fixture(scope="module")
def inside():
    return ap.compute_signals(raw_panel(TABLE), NAME, 24)


def test_an_explanation_adds_up_to_the_alpha_after_saving_too(inside, tmp_path):
    parts = inside.explain(NAME, "A004", "2004-06")
    assert parts["contribution"].sum() == pytest.approx(
        inside.details(NAME)["alpha"]["2004-06-30", "A004"]
    )
    row = TABLE.set_index(["date", "asset"]).loc[("2004-06-30", "A004"), COLUMNS]
    np.testing.assert_allclose(parts["value"][COLUMNS], row)
    ap.evaluate(inside, raw_panel(TABLE)).save(tmp_path)
    loaded = ap.load_signals(tmp_path)
    pd.testing.assert_frame_equal(
        loaded.explain(NAME, "A004", "2004-06", panel=raw_panel(TABLE)), parts
    )
    assert loaded.gates(NAME).columns.tolist() == ["estimated", "passed", "by_chance"]
    for arguments, message in (
        ({}, "Pass panel="),
        ({"panel": raw_panel(TABLE.assign(c1=TABLE["c1"] + 1))}, "not the panel"),
        ({"panel": raw_panel(TABLE), "date": "2001-06"}, "waiting for a full window"),
    ):
        with pytest.raises(ap.InputError, match=message):
            loaded.explain(NAME, "A004", **arguments)


def test_a_coefficients_error_is_that_of_an_asset_with_that_characteristic_alone():
    table = random_table(0, ragged=False)
    table.loc[table.index[-1], COLUMNS] = 0  # only the constant is left
    signals = ap.compute_signals(raw_panel(table), NAME, 40)
    asset, row = signals.details(NAME).iloc[-1], signals.coefficients(NAME).iloc[-5]
    np.testing.assert_allclose(row[["coefficient", "std_error"]], asset[["alpha", "std_error"]])
    assert (row["high"] - row["low"]) / row["std_error"] == pytest.approx(2 * 2.026, abs=0.01)


@pytest.mark.parametrize("lag", [0, 1])
def test_daily_values_start_at_their_close_and_end_with_their_period(lag):
    def month(window):
        if window.date.month == 6:
            raise ap.FitError("it is June")
        return np.arange(len(window.assets)) + 100 * window.date.month

    signals = ap.compute_signals(raw_panel(random_table(0, ragged=False)), month, 24)
    days = sessions("2003-01-02", "2005-06-30")
    closes = days.to_series().groupby(days.to_period("M")).max()[:"2005-03"]
    expected = (100.0 * closes.dt.month).mask(closes.dt.month == 6, -1).set_axis(closes)
    expected.iloc[-1] = -1  # the table ends in February
    expected = expected.reindex(days).ffill().shift(lag)
    found = signals.daily("month", lag=lag).xs("A000", level="asset")
    assert found.to_dict() == expected[expected > 0].to_dict()


def test_a_signal_made_on_a_sunday_waits_for_another_markets_monday():
    table = random_table(0, ragged=False)
    signals = ap.compute_signals(raw_panel(table, calendar="24/7"), "fama_macbeth", 24)
    daily, monthly = signals.daily("fama_macbeth", "NYSE"), signals["fama_macbeth"]
    assert daily["2004-10-29"].equals(monthly["2004-09-30"])
    assert daily["2004-11-01"].equals(monthly["2004-10-31"])


@pytest.mark.parametrize(
    ("every", "first", "last"), [(1, "2003-04", "2005-03"), (12, "2003-11", "2004-11")]
)
def test_a_regressor_is_fitted_on_the_windows_pairs(every, first, last):
    panel, model = raw_panel(TABLE), Ridge(5)
    signals = ap.compute_signals(panel, Regressor(model, refit_every=every), 24)
    rows = panel.to_frame()
    past = rows.loc[first:last].dropna()
    expected = (
        Ridge(5).fit(past[COLUMNS], past["next_return"]).predict(rows.loc["2005-04-30"][COLUMNS])
    )
    np.testing.assert_allclose(signals["ridge"]["2005-04-30"], expected)
    assert not hasattr(model, "coef_")


@pytest.mark.slow
def test_a_regressor_sees_no_future_and_repeats_in_an_update(tmp_path):
    cut = pd.Timestamp("2005-05-31")
    forest = Regressor(RandomForestRegressor(3, max_depth=2), refit_every=6)
    whole = ap.compute_signals(raw_panel(TABLE), forest, 24)
    changed = raw_panel(scramble_after(TABLE, cut, ["ret", *COLUMNS]))
    assert_same_past(whole, ap.compute_signals(changed, forest, 24), cut)
    ap.run(raw_panel(TABLE[TABLE["date"] <= cut]), tmp_path, forest, 24)
    assert_same_signals(ap.run(raw_panel(TABLE), tmp_path, forest, 24, update=True).signals, whole)


def test_a_bare_regressor_is_a_factor_and_a_classifier_is_not():
    forest = RandomForestRegressor(2, max_depth=1)
    assert ap.compute_signals(raw_panel(TABLE), forest, 58).names == ["random_forest_regressor"]
    with pytest.raises(ap.InputError, match="Expected a scikit-learn regressor"):
        ap.compute_signals(raw_panel(TABLE), LogisticRegression(), 58)


def mean_slopes(window):
    """A plugin with coefficients, in a labelled table that leaves some characteristics out."""
    slopes = pd.DataFrame(window.slopes, columns=window.names)[["c3", "c1"]]
    table = pd.DataFrame({"coefficient": slopes.mean(), "std_error": slopes.sem()})
    alpha = pd.DataFrame(window.characteristics, columns=window.names)[table.index] @ slopes.mean()
    return ap.Estimate(alpha.to_numpy(), coefficients=None if window.date.month == 6 else table)


def test_a_plugins_coefficients_are_kept_explained_saved_and_updated(tmp_path):
    panel = raw_panel(TABLE)
    ap.run(raw_panel(TABLE, end="2004-06"), tmp_path, mean_slopes, 24)
    ap.run(panel, tmp_path, mean_slopes, 24, update=True)
    signals = ap.compute_signals(panel, mean_slopes, 24)
    table = signals.coefficients("mean_slopes")
    pd.testing.assert_frame_equal(ap.load_signals(tmp_path).coefficients("mean_slopes"), table)
    rows = panel.to_frame().loc["2003-05":"2005-04"].dropna()
    slopes = [
        np.linalg.lstsq(one[["const", *COLUMNS]], one["next_return"])[0][1]
        for _, one in rows.groupby("date")
    ]
    found, error = table.loc["2005-05-31"], np.std(slopes, ddof=1) / 24**0.5
    expected = np.mean(slopes) + np.array([0, 1.959964 * error])
    np.testing.assert_allclose(found.loc["c1", ["coefficient", "high"]], expected, rtol=1e-6)
    assert found.loc["c2", "coefficient"] == 0
    parts = signals.explain("mean_slopes", "A004", "2005-05")
    assert set(parts.index[:2]) == {"c1", "c3"}
    assert parts["share"].sum() == pytest.approx(1)
    with pytest.raises(ap.InputError, match="no coefficients on 2005-06-30"):
        signals.explain("mean_slopes", "A004", "2005-06")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([1, 2, 3, 4, 5], "a table with the column 'coefficient'"),
        ({"coefficient": [1, 2]}, "a finite coefficient for each of 'const'"),
        (pd.DataFrame({"coefficient": {"size": 1}}), "not in window.names: 'size'"),
        ({"coefficient": np.ones(5), "std_error": -np.ones(5)}, "negative std_error"),
    ],
)
def test_bad_coefficients_are_refused(table, message):
    def faulty(window):
        return ap.Estimate(window.characteristics[:, 1], coefficients=table)

    with pytest.raises(ap.PluginError, match=message):
        ap.compute_signals(raw_panel(TABLE), faulty, 58)


def test_a_plugin_sees_what_the_built_in_factors_use_of_a_window():
    windows, calls = [], []

    def watcher(window):
        windows.append(window)
        return window.shared("watcher", lambda: calls.append(1) or window.characteristics[:, 1])

    twin = ap.Factor(lambda window: watcher(window), name="twin")
    ap.compute_signals(raw_panel(TABLE), [watcher, twin], 58)
    window, x = windows[-1], windows[-1].characteristics
    assert (window.frequency, window.length, len(calls), len(windows)) == ("monthly", 58, 2, 4)
    np.testing.assert_allclose(window.gram, x.T @ x)
    np.testing.assert_allclose(window.inverse_root @ window.inverse_root.T, np.linalg.inv(x.T @ x))
    ap.compute_signals(raw_panel(TABLE), watcher, 58, expanding=True)
    assert windows[-1].length is None
