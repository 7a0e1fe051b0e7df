"""With `weighting="given"` the account holds what it was given."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, cli, random_table

pytestmark = pytest.mark.filterwarnings("ignore:One name holds", "ignore:The signal is from")
TABLE = random_table(5, n_assets=30, n_dates=40, ragged=False)
RETURNS = TABLE.pivot(index="date", columns="asset", values="ret")
PICKS = TABLE.loc[TABLE.groupby("date")["c1"].rank() <= 5, ["date", "asset"]].assign(mine=1)
MONTH_START = pd.offsets.MonthBegin()
IS_PICK = PICKS.pivot(index="date", columns="asset", values="mine").reindex_like(RETURNS).notna()


@pytest.fixture(scope="module")
def panel():
    return ap.panel_from_returns(TABLE, "ret", characteristics=COLUMNS)


def held(signal, panel, **rule):
    report = ap.evaluate(signal, panel, portfolio=ap.Portfolio(weighting="given", **rule))
    return report.weights["mine"].unstack().reindex(columns=RETURNS.columns).fillna(0), report


def test_equal_values_name_the_remedy(panel):
    with pytest.warns(ap.DataWarning, match='values of .mine. are equal.*weighting="given"'):
        ap.evaluate(PICKS, panel, portfolio=ap.Portfolio(long_only=True))


@pytest.mark.parametrize("form", ["list", "wide", "flags"])
def test_a_long_only_account_holds_the_picks_from_the_first_date(panel, form):
    forms = {"list": PICKS, "wide": {"mine": 20 * IS_PICK.where(IS_PICK).astype(float)}}
    weights, report = held(forms.get(form, {"mine": IS_PICK}), panel, long_only=True)
    np.testing.assert_allclose(weights, IS_PICK / 5, atol=1e-15)
    assert (weights != 0).sum(axis=1).eq(5).all()
    earned = RETURNS.shift(-1)[IS_PICK].mean(axis=1)
    assert report.summary["total_return"].item() == pytest.approx(12 * earned.mean())


def test_a_list_stands_until_the_next_and_replaces_all_of_it(panel):
    rows = [
        ("2001-03-15", "A001", 0.3),
        ("2001-03-15", "A002", -0.1),
        ("2002-05-02", "A003", 0.9),  # it is replaced before any rebalance
        ("2002-05-20", "A002", 0.5),
        ("2003-11-05", "A002", 0.0),
    ]
    weights, report = held(pd.DataFrame(rows, columns=["date", "asset", "mine"]), panel)
    expected = 0 * RETURNS.fillna(0)["2001-03":]
    expected.loc[:"2002-04", ["A001", "A002"]] = 0.3, -0.1
    expected.loc["2002-05":"2003-10", "A002"] = 0.5
    np.testing.assert_array_equal(weights, expected)
    earned = (expected.shift(1) * RETURNS).sum(axis=1)["2001-04":]
    np.testing.assert_allclose(report.returns["mine"], earned)


def test_limits_and_costs_never_buy_what_is_not_listed(panel):
    capped = held(PICKS, panel, long_only=True, max_position=0.15)[0]["2003":]
    np.testing.assert_allclose(capped, 0.15 * IS_PICK["2003":], atol=1e-9)
    rule = ap.Portfolio.trading(weighting="given", long_only=True, cost_aware=True)
    slow = ap.evaluate(PICKS, panel, cost_bps=100, portfolio=rule).weights["mine"].unstack()
    assert not (slow.ne(0) & slow.shift(1).eq(0) & ~IS_PICK).any(axis=None)
    assert (slow.ne(0) & ~IS_PICK).any(axis=None)  # old picks are sold slowly


def test_a_side_beside_positive_weights_is_refused(panel):
    with pytest.raises(ap.InputError, match="'side' says short or sell"):
        held(PICKS.assign(side=np.where(PICKS["asset"] < "A010", "Short", "Long")), panel)


def test_a_negative_weight_is_refused_if_long_only(panel):
    with pytest.raises(ap.InputError, match="negative weights of 'A0"):
        held(PICKS.assign(mine=np.where(PICKS["date"] > "2003", -1, 1)), panel, long_only=True)


@pytest.mark.parametrize(
    ("picks", "rule", "message"),
    [
        (PICKS, {"max_gross": 2}, "sum to 5 times the capital, and they are scaled down to 2"),
        (PICKS[PICKS["date"] < "2003"], {"long_only": True}, "last list.*is of 2002-12-31"),
        (PICKS.replace(PICKS["asset"].iloc[0], "GONE"), {"long_only": True}, "20%.*'GONE'"),
        (PICKS, {"long_only": True, "max_position": 0.3}, "not traded on 12 dates"),
        (
            pd.concat([PICKS, PICKS[:5].assign(date=pd.Timestamp("2004-05-03"))]),
            {"long_only": True},
            "newest list.*2004-05-03.*orders are for the list of 2004-04-30",
        ),
        (
            PICKS[PICKS["date"].dt.month == 1].assign(date=lambda one: one["date"] - MONTH_START),
            {"long_only": True},
            "dated 2001-01-01 is held only from 2001-12-31",
        ),
    ],
)
def test_a_list_that_is_not_held_as_it_was_meant_gets_a_warning(panel, picks, rule, message):
    with pytest.warns(ap.DataWarning, match=message):
        held(picks, panel, **rule)


@pytest.mark.slow
def test_trade_orders_the_picks_and_needs_no_loan(tmp_path):
    TABLE.assign(close=70.0).to_csv(tmp_path / "panel.csv", index=False)
    PICKS.to_csv(tmp_path / "picks.csv", index=False)
    pd.Series(70.0, RETURNS.columns, name="price").to_csv(tmp_path / "quotes.csv")
    files = [
        f"--{flag}={tmp_path / name}.csv" for flag, name in (("signals", "picks"), ("quotes",) * 2)
    ]
    flags = "--returns ret --derive strev --long-only --weighting given --cash 10000 --out"
    ran = cli("trade", tmp_path / "panel.csv", *files, *flags.split(), tmp_path / "out")
    assert ran.exit_code == 0, ran.output
    orders = pd.read_csv(tmp_path / "out" / "orders.csv", index_col="asset")
    assert set(orders.index) == set(IS_PICK.columns[IS_PICK.iloc[-1]])
    assert orders["shares"].between(28, 29).all()
    assert orders["value"].sum() <= 10_000
    assert ap.Portfolio.trading(weighting="given") == ap.Portfolio(weighting="given", max_gross=2)
