"""A later return is found by its name or by its values, over one period or many."""

import warnings

import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, random_prices, random_table

TABLE = random_table(4, n_assets=60, n_dates=60, ragged=False).set_index(["date", "asset"])


def later(periods):
    return TABLE["ret"].unstack().rolling(periods).sum().shift(-periods).stack()


@pytest.fixture(scope="module")
def panel():
    return ap.panel_from_returns(TABLE, "ret", characteristics=COLUMNS)


@pytest.mark.parametrize(("name", "periods"), [("y_test", 12), ("yTrue", 1), ("outcome", 7)])
def test_a_label_beside_predictions_is_left_out(panel, name, periods):
    table = TABLE[[]].assign(y_pred=TABLE["c1"], **{name: later(periods)})
    with pytest.warns(ap.DataWarning, match=f"Not taken as.*'{name}'"):
        assert ap.evaluate(table, panel).signals.names == ["y_pred"]


def test_a_later_return_under_any_name_gets_a_warning(panel):
    with pytest.warns(ap.DataWarning, match="'mine' predicts the return over the next 12 periods"):
        assert ap.evaluate(-later(12).rename("mine"), panel).signals.names == ["mine"]


def test_a_quarter_s_return_among_daily_characteristics_gets_a_warning():
    prices = random_prices(0, end="2016-12-30")
    mine = {"mine": prices.shift(-60) / prices}
    with pytest.warns(ap.DataWarning, match="'mine' predicts the return over the next 63 periods"):
        ap.panel_from_prices(prices, characteristics=mine, rebalance="daily")


def test_a_screen_leaves_a_label_out_so_that_it_distorts_no_verdict():
    made = ap.simulate.library(80, 70, n_noise=2)
    label = made.table.set_index(["date", "asset"])["ret"].unstack().shift(-1).stack()
    with pytest.warns(ap.DataWarning, match="Not taken as a signal: 'fwd'"):
        found = ap.screen(made.signals.assign(fwd=label), made.panel)
    assert found.table.equals(ap.screen(made.signals, made.panel).table)


def test_signals_that_are_only_strong_or_look_back_get_no_warning(panel):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(too well|Not taken)")
        table = TABLE[COLUMNS].assign(score=later(12).groupby("asset").shift(12))
        assert len(ap.evaluate(table, panel).signals) == 5
