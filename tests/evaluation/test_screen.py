"""The screen's figures and verdicts, against a reference table and against `evaluate`."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import alpha_plugin as ap
from alpha_plugin.factors import Hedged
from tests.helpers import REFERENCE, reference_library, screen_of

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
TABLE = reference_library()
LIBRARY = TABLE.drop(columns="ret").set_index(["date", "asset"])
EXPECTED = pd.read_csv(REFERENCE / "library_screen.csv", index_col=["horizon", "signal"])


@pytest.fixture(scope="module")
def panel():
    return ap.panel_from_returns(TABLE, "ret", characteristics=["risk_a"])


@pytest.fixture(scope="module")
def result(panel):
    return ap.screen(LIBRARY, panel)


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_reference_table(panel, result, horizon):
    found, expected = ap.screen(LIBRARY, panel, horizon).table, EXPECTED.loc[horizon]
    numbers = expected.select_dtypes("number").columns
    np.testing.assert_allclose(found[numbers], expected[numbers], rtol=0, atol=1e-8)
    assert found["verdict"].to_dict() == expected["verdict"].to_dict()
    assert found["overlaps"].to_dict() == expected["overlaps"].fillna("").to_dict()
    decay = result.decay.xs(horizon, level="horizon")
    np.testing.assert_allclose(decay, expected[decay.columns], rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["alpha_medium", "late"])
def test_ic_and_raw_returns_are_those_of_evaluate(panel, result, name):
    report = ap.evaluate(LIBRARY[name], panel, portfolio=ap.Portfolio(weighting="rank"))
    raw = result.returns[name].dropna()
    scored = panel.dates[panel.dates.get_indexer(raw.index) - 1]
    assert len(scored) == result.table["periods"][name] > 24
    assert report.ic(name)[scored].mean() == pytest.approx(result.table["ic"][name], abs=1e-12)
    np.testing.assert_allclose(report.returns[name][raw.index], raw, atol=1e-12)


@pytest.mark.parametrize(("last", "horizon"), [("2004-08-31", 1), ("2007-02-28", 3)])
def test_later_rows_change_no_earlier_return_or_weight(last, horizon):
    whole, cut = (screen_of(one, horizon=horizon) for one in (TABLE, TABLE.query("date <= @last")))
    assert cut.returns.index[-1] == pd.Timestamp(last)
    assert_frame_equal(cut.returns, whole.returns[:last], rtol=0, atol=1e-14)
    assert_frame_equal(cut.hedged_returns, whole.hedged_returns[:last], rtol=0, atol=1e-14)
    early, late = (one.hedged("alpha_medium").wide("alpha_medium") for one in (cut, whole))
    assert early.index[-1] == pd.Timestamp(last)
    assert_frame_equal(early, late[:last].dropna(axis=1, how="all"), rtol=0, atol=1e-14)


def test_names_and_order_change_only_ties(panel, result):
    names = {name: f"s{number}" for number, name in enumerate(LIBRARY) if name != "risk_a"}
    turned = ap.screen(LIBRARY[LIBRARY.columns[::-1]].rename(columns=names), panel).table
    turned = turned.rename({new: old for old, new in names.items()}).loc[result.table.index]
    numbers = turned.select_dtypes("number").columns
    np.testing.assert_allclose(turned[numbers], result.table[numbers], atol=1e-9)
    assert turned["verdict"].equals(result.table["verdict"])
    twins = LIBRARY.assign(again=LIBRARY["alpha_fast"])
    for order, first in ((twins.columns, "alpha_fast"), (twins.columns[::-1], "again")):
        rows = ap.screen(twins[order], panel).table.loc[["alpha_fast", "again"]]
        assert rows["verdict"][first] == "alpha"
        assert rows["overlaps"].drop(first).item() == first


def test_signals_that_cannot_be_tested_say_why(panel, result):
    dates = LIBRARY.index.get_level_values("date")
    odd = LIBRARY.assign(
        empty=np.nan,
        constant=7.0,
        event=LIBRARY["noise_0"].gt(1).map({True: 1.0}),
        newest=LIBRARY["noise_0"].where(dates > "2008"),
        yearly=LIBRARY["noise_1"].where(dates.month == 6),
    )
    table = ap.screen(odd, panel).table.iloc[-5:]
    assert set(table["verdict"]) == {"too short"}
    assert table["p_adjusted"].isna().all()
    reasons = ["no values", "same value", "fill the blanks with 0", "starts on 2008-01-31", "carry"]
    for note, reason in zip(table["note"], reasons, strict=True):
        assert reason in note
    # Columns that never vary are in no model, and in no adjustment.
    same = ap.screen(odd.drop(columns=["newest", "yearly"]), panel).table
    assert_frame_equal(same.iloc[:-3], result.table, rtol=1e-9)


def test_more_signals_than_stocks():
    made = ap.simulate.library(30, 70, n_noise=72)
    table = ap.screen(made.signals, made.panel).table
    assert table["t"].notna().all()
    assert table["verdict"].filter(like="noise").isin(["alpha", "overlaps"]).sum() <= 3


def test_a_simulated_library_is_told_apart():
    made = ap.simulate.library()
    table = ap.screen(made.signals, made.panel).table
    slow = table["verdict"][["alpha_slow", "copy_of_alpha"]]
    assert sorted(slow) == ["alpha", "overlaps"]
    assert set(table["verdict"][["alpha_medium", "alpha_fast"]]) == {"alpha"}
    assert set(table["verdict"].filter(like="risk")) == {"risk"}
    assert "reversed" in table["note"]["alpha_fast"]


def test_group_neutral_returns_are_those_of_a_dense_formula():
    table = TABLE.assign(sector=TABLE["asset"].str[-1].astype(int) % 3)
    panel = ap.panel_from_returns(table, "ret", characteristics=["risk_a"], group="sector")
    found = ap.screen(LIBRARY, panel, group_neutral=True).returns["alpha_slow"]
    start, end = panel.dates[60:62]
    today = table[table["date"] == start].set_index("asset")
    ranks = today["alpha_slow"].rank()
    weights = ranks - ranks.groupby(today["sector"]).transform("mean")
    earned = table[table["date"] == end].set_index("asset")["ret"].reindex(today.index).fillna(0)
    assert found[end] == pytest.approx((weights * earned).sum() / weights.abs().sum(), abs=1e-12)


@pytest.mark.parametrize(
    ("library", "options", "message"),
    [
        (LIBRARY.iloc[:, :4], {}, "risk cannot be told from noise.*derive="),
        (LIBRARY, {"window": 200}, "needs 202 dates"),
        (LIBRARY, {"group_neutral": True}, "needs groups"),
        (LIBRARY, {"horizon": 0}, "horizon"),
        ([LIBRARY, LIBRARY["twin"]], {}, "More than one signal is called 'twin'"),
    ],
)
def test_refusals(panel, library, options, message):
    with pytest.raises(ap.InputError, match=message):
        ap.screen(library, panel, **options)


def test_the_characteristics_are_the_library_by_default(result):
    panel = ap.panel_from_returns(TABLE, "ret", characteristics=list(LIBRARY))
    assert_frame_equal(ap.screen(None, panel).table, result.table, rtol=1e-9)


def test_hedged_weights_earn_the_hedged_returns_but_for_their_scale(panel, result):
    signals = result.hedged(["alpha_fast", "late"])
    weights = signals.wide("alpha_fast", "weight")
    np.testing.assert_allclose(weights.abs().sum(axis=1), 1)
    assert weights.index[-1] == panel.dates[-1]
    ratio = result.hedged_returns["alpha_fast"] / ap.evaluate(signals, panel).returns["alpha_fast"]
    assert ratio.dropna().between(0.3, 1.2).sum() == result.table["periods"]["alpha_fast"]
    reversed_ = ap.screen(LIBRARY.assign(alpha_fast=-LIBRARY["alpha_fast"]), panel)
    assert_frame_equal(reversed_.hedged("alpha_fast").wide("alpha_fast", "weight"), -weights)
    with pytest.warns(ap.DataWarning, match="'alpha_slow' is reversed and keeps its sign"):
        ap.screen(-LIBRARY, panel).hedged("alpha_slow")


def test_a_signal_that_has_stopped_says_so(panel):
    stopped = LIBRARY.assign(noise_0=LIBRARY["noise_0"].loc[:"2007-06-30"])
    assert ap.screen(stopped, panel).table["note"]["noise_0"] == "it ends on 2007-06-30"


def test_the_library_s_size_counts_as_trials_unless_they_are_given(panel, result):
    signals = result.hedged(["alpha_fast", "alpha_slow"])
    for given in (signals[["alpha_fast"]], ap.combine(signals, panel)):
        found = ap.evaluate(given, panel).summary
        assert_frame_equal(found, ap.evaluate(given, panel, trials=11).summary)
        assert not found.equals(ap.evaluate(given, panel, trials=2).summary)


def test_a_signal_that_has_no_hedge_says_why(panel):
    result = ap.screen(LIBRARY.assign(empty=np.nan), panel)
    with pytest.raises(ap.InputError, match="'empty' has no hedged weights: it has no values"):
        result.hedged("empty")
    with pytest.raises(ap.InputError, match="alpha_fast"):
        result.hedged("alpha_fats")


def test_the_factor_is_the_screen_s_calculation():
    made = ap.simulate.library(60, 50, n_noise=1)
    values = made.signals.assign(noise_1=made.signals["noise_1"].where(lambda one: one < 1))
    table = made.table.join(values, on=["date", "asset"])
    panel = ap.panel_from_returns(table, "ret", characteristics=list(values))
    computed = ap.compute_signals(panel, Hedged("noise_1"), window=36).wide("noise_1_hedged")
    screened = ap.screen(None, panel).hedged("noise_1").wide("noise_1")
    assert len(computed) == 14
    assert_frame_equal(computed, screened, rtol=0, atol=1e-10)


@pytest.mark.ci
def test_memory_stays_within_twice_the_library():
    made = ap.simulate.library(300, 600, n_noise=52)
    tracemalloc.start()
    ap.screen(made.signals, made.panel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * made.signals.size
