"""The limits of a portfolio rule hold in the backtest and in the orders."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from tests.helpers import REFERENCE, first_of, raw_panel, sessions

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
SLACK = 1e-9


@pytest.fixture(scope="module")
def table():
    table = ap.simulate.market(80, 40).table
    rng = np.random.default_rng(0)
    return table.assign(cap=np.exp(table["size"]), noise=rng.normal(size=len(table)))


@pytest.fixture(scope="module")
def panel(table):
    return ap.panel_from_returns(table, characteristics=["size", "value"], group="sector")


def column(table, name):
    return table.set_index(["date", "asset"])[name].rename("mine")


def last_weights(report):
    return report.weights["mine"].loc[report.weights.index[-1][0]]


def test_twelve_names_match_the_reference():
    panel = raw_panel(pd.read_csv(REFERENCE / "grouped.csv"), group="group")
    blend = ap.factors.AlphaBlend(ap.PricingErrorModel(2))
    rule = ap.Portfolio(cost_aware=True, risk_window=36, max_names=12)
    report = ap.evaluate(ap.compute_signals(panel, blend, 36), panel, cost_bps=30, portfolio=rule)
    right = pd.read_csv(REFERENCE / "grouped_trading.csv", parse_dates=["date"], index_col=[0, 1])
    held = report.weights["alpha_blend"].loc[right.index]
    np.testing.assert_allclose(held, right["held_in_12"], rtol=0, atol=1e-7)
    assert report.trades("alpha_blend")["names"].max() == 12


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("long_only", [False, True])
@pytest.mark.parametrize("group_neutral", [False, True])
@pytest.mark.parametrize("impact", [0, 0.05])
def test_the_gross_limit_and_max_position_agree_with_cvxpy(
    table, panel, long_only, group_neutral, impact
):
    rule = ap.Portfolio(
        cost_aware=True,
        max_gross=0.3,
        max_position=0.02,
        long_only=long_only,
        group_neutral=group_neutral,
    )
    costs = ap.Costs(bps=150, borrow_bps=50, impact=impact, volume=1e6, capital=1e7)
    report = ap.evaluate(column(table, "noise"), panel, costs=costs, portfolio=rule)
    policy, close = evaluation_of(report).results.last["mine"][:2]
    n, risk, benchmark = len(close.assets), close.risk, close.benchmark
    held = np.random.default_rng(1).normal(0, 0.03, n)
    held = np.abs(held) / np.abs(held).sum() if long_only else held - held.mean()
    decision = policy.step(close, held)
    ours, cause, target = decision.weights, decision.cause, decision.target

    weights, price = cp.Variable(n), risk.volatility(target) * np.sqrt(12)
    gap, trades = weights - benchmark - target, cp.abs(weights - held)
    variance = cp.sum_squares(risk.exposures(np.arange(n)).T @ gap)
    variance += risk.specific_variances @ cp.square(gap)
    trading = 150e-4 * cp.sum(trades) + close.costs.scaled_impact @ cp.power(trades, 1.5)
    paid = price * (trading / 3 + 50e-4 / 12 * cp.sum(cp.neg(weights)))
    members = np.ones((1, n)) if not group_neutral else close.groups == np.arange(6)[:, None]
    limits = [members @ (weights - benchmark) == 0, cp.norm1(weights - benchmark) <= 0.3]
    limits += [weights <= 0.02, weights >= (0 if long_only else -0.02)]
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    cp.Problem(cp.Minimize(1e5 * (variance / 2 + paid)), limits).solve("CLARABEL", **tight)
    assert cause == ""
    np.testing.assert_allclose(ours, weights.value, atol=2e-6)
    assert 0.3 - SLACK <= np.abs(ours - benchmark).sum() <= 0.3
    unlimited = replace(policy, rule=replace(rule, max_gross=None)).step(close, held).weights
    assert np.abs(unlimited - benchmark).sum() > 0.301


def test_old_positions_that_are_not_worth_selling_do_not_pile_up(table, panel):
    signal = np.sign(column(table, "noise")) * (column(table, "noise").abs() > 1)
    gross = {}
    for limit in (1, 100):
        rule = ap.Portfolio(cost_aware=True, max_gross=limit)
        report = ap.evaluate(signal, panel, cost_bps=30, portfolio=rule)
        gross[limit] = report.trades("mine")["gross"]
    assert gross[1].max() <= 1 < 1.1 < gross[100].max()
    before = gross[100].le(1).cummin()
    assert before.sum() > 12
    np.testing.assert_allclose(gross[1][before], gross[100][before])


def test_a_long_only_account_stays_invested_and_says_what_gave_way(table, panel):
    rule = ap.Portfolio.trading(long_only=True, max_names=4, max_weight=0.02, group_neutral=True)
    with pytest.warns(ap.DataWarning, match="could not meet every limit"):
        report = ap.evaluate(column(table, "quality"), panel, cost_bps=10, portfolio=rule)
    weights = last_weights(report)
    assert (weights.sum(), np.count_nonzero(weights)) == (pytest.approx(1), 4)
    assert report.trades("mine")["cause"].iloc[-1].endswith("the cap, group neutrality")


def test_too_few_names_to_invest_the_account_are_refused():
    with pytest.raises(ap.InputError, match="fully invested in 10 names of at most 5.0%"):
        ap.Portfolio(long_only=True, max_names=10, max_position=0.05)
    assert ap.Portfolio(long_only=True, max_names=20, max_position=0.05).max_names == 20


def test_a_name_that_cannot_be_sold_in_a_day_stays_with_a_cause(table, panel):
    rule, costs = ap.Portfolio(max_names=5, volume_limit=0.1), ap.Costs(volume=1e5, capital=1e6)
    report = ap.evaluate(column(table, "quality"), panel, costs=costs, portfolio=rule)
    assets = last_weights(report).index
    orders = report.orders("mine", pd.Series(5000.0, assets[:8]), pd.Series(10.0, assets))
    assert orders["value"].abs().max() <= 1e4
    assert orders.index.isin(assets[:8]).all()
    assert any("the number of names" in text for text in orders.attrs["warnings"])


@pytest.mark.parametrize(
    "rule",
    [
        ap.Portfolio(group_neutral=True),
        ap.Portfolio.trading(max_weight=0.02),
        ap.Portfolio.trading(group_neutral=True),
    ],
)
def test_an_asset_with_no_signal_is_never_bought_as_a_hedge(table, panel, rule):
    covered = panel.assets[:30]
    signal = column(table[table["asset"].isin(covered)], "quality")
    weights = last_weights(ap.evaluate(signal, panel, cost_bps=10, portfolio=rule))
    assert weights[weights.index.isin(covered)].abs().sum() > 0.05
    assert not weights[~weights.index.isin(covered)].any()


def test_a_blank_size_keeps_the_last_one_and_no_size_is_named(table):
    first, last = table["date"].min(), table["date"].max()
    big = table.loc[table["date"] == last, "asset"].iloc[0]
    rows = table.assign(cap=np.where(table["asset"] == big, 6.0, 1.0))
    rule = ap.Portfolio(long_only=True, benchmark="cap", max_weight=0.01)

    def blank_from(date):
        cap = rows["cap"].mask((rows["date"] >= date) & (rows["asset"] == big))
        panel = ap.panel_from_returns(rows.assign(cap=cap), characteristics=["size"])
        return ap.evaluate(column(rows, "quality"), panel, portfolio=rule)

    whole, gapped = blank_from(last + pd.Timedelta(days=1)), blank_from(last)
    pd.testing.assert_frame_equal(gapped.weights, whole.weights)
    assert gapped.losses["missing benchmark sizes set to the last known one"] == 1
    with pytest.warns(ap.DataWarning, match=f"benchmark leaves out '{big}'"):
        assert last_weights(blank_from(first))[big] <= 0.01 + SLACK


def test_a_lot_is_not_bought_if_that_is_further_outside_the_cap(table, panel):
    rule = ap.Portfolio(long_only=True, max_weight=0.01)
    report = ap.evaluate(column(table, "quality"), panel, portfolio=rule)
    weights = last_weights(report)
    prices = pd.Series(2.0, weights.index).mask(weights.index == weights.idxmin(), 900.0)
    assert weights.idxmin() not in report.orders("mine", None, prices, 1e6, lot=100).index


@pytest.mark.parametrize("seed", first_of(range(12), 4))
@pytest.mark.slow
def test_orders_keep_the_limits_after_rounding(table, panel, seed):
    rng, long_only = np.random.default_rng(seed), bool(seed % 2)
    limits = {"max_names": 15, "max_position": 0.12, "max_gross": 2 if long_only else 0.6}
    rule = ap.Portfolio.trading(long_only=long_only, volatility=0.2, **limits)
    report = ap.evaluate(column(table, "quality"), panel, cost_bps=10, portfolio=rule)
    assets = last_weights(report).index
    prices = pd.Series(rng.uniform(5, 200, len(assets)), assets)
    values = rng.uniform(0 if long_only else -3000, 3000, len(assets))
    held = (values / prices * (rng.random(len(assets)) < 0.6)).round()
    orders = report.orders("mine", held, prices, 1e5, lot=10, min_trade=1500)
    after = held.add(orders["shares"], fill_value=0) * prices / 1e5
    assert 5 < np.count_nonzero(after) <= 15
    assert after.abs().max() <= 0.12 + SLACK
    assert after.abs().sum() <= (1 if long_only else 0.6) + SLACK
    assert not long_only or (after.min() >= 0 and after.sum() > 0.9)
    stays = orders[orders["weight"] != 0]
    assert (stays["shares"] % 10 == 0).all()
    assert (stays["value"].abs() >= 1500).all()


def daily_market(rng):
    """Prices, sizes, volumes and a signal with holes. Some assets list late or leave."""
    days, n = sessions("2019-01-02", "2019-05-31"), 24
    index = pd.MultiIndex.from_product([days, [f"S{i:02d}" for i in range(n)]])
    shape, t = (len(days), n), np.arange(len(days))[:, None]
    signal = rng.normal(size=n) + rng.normal(0, 0.2, shape).cumsum(axis=0)
    columns = {
        "close": 50 * np.exp(rng.normal(0, 0.02, shape).cumsum(axis=0)),
        "value": rng.normal(size=n) + rng.normal(0, 0.1, shape),
        "traded": np.exp(rng.normal(15, 1, shape)) * (rng.random(shape) > 0.05),
        "cap": np.exp(rng.normal(20, 0.5, n)) + 0 * t,
        "sector": np.arange(n) % 3 + 0 * t,
        "mine": np.where(rng.random(shape) < 0.1, np.nan, signal),
    }
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    is_listed = (t >= rng.integers(-400, 60, n)) & (t < rng.integers(70, 400, n))
    return frame[is_listed.ravel()].rename_axis(["date", "asset"]).reset_index()


def random_rule(rng):
    def maybe(value, chance=0.4):
        return value if rng.random() < chance else None

    rule = {
        "lag": int(rng.choice([0, 1, 3])),
        "group_neutral": maybe(True, 0.3),
        "max_weight": maybe(0.08),
        "max_position": maybe(0.15),
        "max_gross": maybe(rng.choice([0.4, 0.9]), 0.7),
        "volatility": maybe(0.08),
    }
    if rng.random() < 0.25:
        rule["smoothing"] = 0.7
    else:
        rule |= {"cost_aware": maybe(True, 0.7), "holding": 20, "max_names": maybe(8)}
        rule |= {"long_only": maybe(True), "volume_limit": maybe(0.05, 0.3)}
        rule["benchmark"] = maybe("cap") if rule["long_only"] else None
    return ap.Portfolio(**{name: value for name, value in rule.items() if value is not None})


def replay(weights, prices, lag, *, in_shares):
    """An account kept in shares: the weights before each decision, and each fill's turnover."""
    sessions = {date: prices.index.get_loc(date) for date in weights.index}
    decided = held = np.zeros(prices.shape[1])
    cash, waiting, before, turnover = 1.0, {}, {}, {}
    for session, (date, price) in enumerate(zip(prices.index, prices.to_numpy(), strict=True)):
        for is_fill in (True, False, True):
            if is_fill and session in waiting:
                signal_date, shares, _ = waiting.pop(session)
                value = cash + held @ price
                shares = (
                    shares if in_shares else weights.loc[signal_date].to_numpy() * value / price
                )
                turnover[signal_date] = np.abs(shares - held) @ price / value
                cash, held = cash - (shares - held) @ price, shares
                decided = decided if waiting and in_shares else held
            elif not is_fill and date in sessions:
                # An order that is not filled yet counts at the price at which it was decided.
                value, earlier = cash + held @ price, held
                for _, shares, decided_at in waiting.values():
                    value, earlier = value + (shares - earlier) @ (price - decided_at), shares
                before[date] = decided * price / value
                decided = weights.loc[date].to_numpy() * value / price
                waiting[session + lag] = date, decided, price
    return pd.DataFrame(before, prices.columns).T, pd.Series(turnover)


@pytest.mark.parametrize("seed", first_of(range(40), 8))
@pytest.mark.slow
def test_random_rules_keep_their_limits_trade_only_by_order_and_see_no_future(seed):
    rng = np.random.default_rng(seed)
    table, rule, schedule = daily_market(rng), random_rule(rng), rng.choice(["daily", "weekly"])
    stated = {"volume": "traded", "capital": 5e6, "impact": rng.choice([0, 0.3]), "per_order": 5}
    costs = ap.Costs.estimated(usd=1, **stated) if seed % 3 == 0 else ap.Costs(bps=8, **stated)

    def backtest(rows):
        options = {"characteristics": ["value"], "group": "sector", "rebalance": str(schedule)}
        panel = ap.panel_from_prices(rows, "close", **options)
        return ap.evaluate(column(rows, "mine").dropna(), panel, costs=costs, portfolio=rule)

    report = backtest(table)
    cut = backtest(table[table["date"] <= "2019-05-10"]).weights
    assert cut["mine"].any()
    np.testing.assert_allclose(report.weights.loc[cut.index], cut, rtol=0, atol=1e-12)

    wide = table.pivot(index="date", columns="asset")
    weights = report.weights["mine"].unstack().reindex(columns=wide["close"].columns).fillna(0)
    today, figures = wide.loc[weights.index], report.trades("mine").reindex(weights.index)
    in_shares = bool(rule.cost_aware or rule.smoothing or rule.volume_limit)
    before, turnover = replay(weights, wide["close"].ffill().bfill(), rule.lag, in_shares=in_shares)
    turnover = turnover[figures["turnover"].dropna().index.intersection(turnover.index)]
    np.testing.assert_allclose(figures["turnover"][turnover.index], turnover, rtol=0, atol=1e-10)

    is_listed = today["close"].notna()
    sizes = (today["cap"].fillna(0) if rule.benchmark else is_listed) * rule.long_only
    benchmark = sizes.div(sizes.sum(axis=1), axis=0).fillna(0)
    active, traded = weights - benchmark, (weights - before).abs().where(is_listed, 0)
    in_groups = active.T.groupby(wide["sector"].max()).sum().T
    # The signal of a weekly date is the latest of its week, so only daily ones show their holes.
    has_grown = today["mine"].isna() & (active.abs() > (before - benchmark).abs() + SLACK)
    is_broken = {
        "the volume limit": traded > (rule.volume_limit or np.nan) * today["traded"] / 5e6 + SLACK,
        "long-only": (weights < 0) & rule.long_only,
        "the number of names": (weights != 0).sum(axis=1) > (rule.max_names or np.inf),
        "the largest position": weights.abs() > (rule.max_position or np.inf) + SLACK,
        "the cap": active.abs() > (rule.max_weight or np.inf) + SLACK,
        "the gross exposure": active.abs().sum(axis=1) > (rule.max_gross or np.inf) + SLACK,
        "the net exposure": (active.sum(axis=1).abs() > 1e-8) & (not rule.group_neutral),
        "group neutrality": (in_groups.abs() > 1e-8) & rule.group_neutral,
        "with a signal": has_grown & (schedule == "daily" and (in_shares or not rule.lag)),
    }
    causes = figures["cause"].fillna("no trade")
    assert not causes.str.contains("could not be solved").any()
    is_firmer = causes.str.contains("names|position|the cap") & rule.long_only
    for limit, broken in is_broken.items():
        dates = pd.DataFrame(broken).any(axis=1) & ~causes.str.contains(f"{limit}|no trade")
        assert not (dates & ~(is_firmer & (limit == "with a signal"))).any(), limit


def test_past_weights_do_not_move_when_a_list_of_dates_grows():
    table = daily_market(np.random.default_rng(0))
    dates = table["date"].unique()[np.random.default_rng(1).random(104) < 0.5]
    weights = []
    for rows in (table, table[table["date"] <= dates[35]]):
        panel = ap.panel_from_prices(rows, "close", characteristics=["value"], rebalance=dates)
        rule, costs = ap.Portfolio.trading(), ap.Costs(bps=3, borrow_bps=100)
        weights.append(
            ap.evaluate(column(rows, "mine"), panel, costs=costs, portfolio=rule).weights
        )
    assert weights[1]["mine"].any()
    np.testing.assert_allclose(weights[0].loc[weights[1].index], weights[1], rtol=0, atol=1e-14)
