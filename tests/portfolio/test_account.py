"""An account's limits: restrictions, and bounds on groups, exposures and turnover."""

import json
import time
from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from alpha_plugin.api.report import evaluation_of
from alpha_plugin.api.trading import trade_scenarios
from alpha_plugin.evaluation.traded_signals import BacktestSpec
from alpha_plugin.portfolio.limits import limits_of
from tests.helpers import cli, first_of
from tests.portfolio.test_limits import column, daily_market, random_rule

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
RESTRICTIONS = ["cannot_buy", "cannot_sell", "cannot_short"]
BOUNDS = {
    "max_group": 0.004,
    "max_exposure": {"market": 0.002, "size": 0.003},
    "max_turnover": 0.25,
}
SIX = {name: name for name in RESTRICTIONS} | BOUNDS
SPELLS = pd.DataFrame({"asset": ["SIM0001"], "start": "2006-01-01", "end": "2006-06-30"})


@pytest.fixture(scope="module")
def table():
    table, rng = ap.simulate.market(60, 30).table, np.random.default_rng(0)
    flags = {name: rng.random(len(table)) < 0.12 for name in RESTRICTIONS}
    return table.assign(mine=table["quality"] + table["size"], **flags)


def panel_of(table, **options):
    return ap.panel_from_returns(
        table, characteristics=["size", "value"], group="sector", **options
    )


@pytest.fixture(scope="module")
def panel(table):
    return panel_of(table)


def backtest(table, panel, cost_bps=10, **rule):
    rule = ap.Portfolio(**{"cost_aware": True} | rule)
    return ap.evaluate(column(table, "mine"), panel, cost_bps=cost_bps, portfolio=rule)


def wide(report):
    return report.weights["mine"].unstack().fillna(0)


def before_each_trade(weights, table):
    returns = table.pivot(index="date", columns="asset", values="ret").reindex_like(weights)
    earlier = weights.shift().fillna(0)
    grown = earlier * (1 + returns.fillna(0))
    return grown.div(1 + (grown - earlier).sum(axis=1), axis=0)


MIXES = [mix for count in (1, 6, 2, 4) for mix in combinations(SIX, count)]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", first_of(range(len(MIXES)), 9))
def test_each_mix_of_limits_gives_the_weights_of_cvxpy(table, panel, seed):
    rng, chosen = np.random.default_rng(seed), {name: SIX[name] for name in MIXES[seed]}
    long_only, cost_aware = seed % 3 == 0, seed % 4 != 1
    report = backtest(table, panel, long_only=long_only, cost_aware=cost_aware, **chosen)
    policy, close = evaluation_of(report).results.last["mine"][:2]
    today = table[table["date"] == close.date].set_index("asset").loc[close.assets]
    flags = np.array([today[name] & (name in chosen) for name in RESTRICTIONS])
    n, benchmark = len(today), close.benchmark
    held = rng.normal(0, 0.004, n)
    held = (held - held.mean() + benchmark).clip(0 if long_only else -1)
    ours = policy.step(replace(close, restricted=flags), held)

    loadings = close.risk.exposures(np.arange(n))
    covariance = loadings @ loadings.T + np.diag(close.risk.specific_variances)
    weights, market = cp.Variable(n), np.full(n, 1 / n)
    active, trades = weights - benchmark, weights - held
    price = cost_aware * np.sqrt(12 * ours.target @ covariance @ ours.target) / 3
    value = cp.quad_form(active - ours.target, covariance) / 2 + price * 1e-3 * cp.norm1(trades)
    beta = covariance @ market / (market @ covariance @ market)
    size = panel.to_frame()["size"].loc[close.date].to_numpy()
    limits = {
        "cannot_buy": [cp.multiply(flags[0], trades) <= 0],
        "cannot_sell": [cp.multiply(flags[1], trades) >= 0],
        "cannot_short": [cp.multiply(flags[2], weights - held.clip(max=0)) >= 0],
        "max_group": [cp.abs(pd.get_dummies(today["sector"]).to_numpy(float).T @ active) <= 0.004],
        "max_exposure": [cp.abs(beta @ active) <= 0.002, cp.abs(size @ active) <= 0.003],
        "max_turnover": [cp.norm1(trades) <= 0.25],
    }
    always = [cp.sum(active) == 0, *([weights >= 0] if long_only else [])]
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    constraints = always + [one for name in chosen for one in limits[name]]
    cp.Problem(cp.Minimize(1e5 * value), constraints).solve("CLARABEL", **tight)
    assert ours.cause == ""
    np.testing.assert_allclose(ours.weights, weights.value, rtol=0, atol=1e-6)
    cp.Problem(cp.Minimize(1e5 * value), always).solve("CLARABEL", **tight)
    assert np.abs(ours.weights - weights.value).max() > 1e-4


@pytest.mark.parametrize("long_only", [False, True])
def test_the_backtest_keeps_every_limit_or_names_it(table, long_only):
    is_gone = (table["asset"] < "SIM0004") & (table["date"] > table["date"].unique()[20])
    table = table[~is_gone]
    report = backtest(table, panel_of(table), long_only=long_only, **SIX)
    causes = report.trades("mine")["cause"]
    causes, weights = causes[~causes.str.contains("no trade")], wide(report)
    before = before_each_trade(weights, table)
    flags = table.pivot(index="date", columns="asset").reindex(weights.index)
    trades = weights - before
    assert trades[flags["cannot_buy"].eq(True)].max(axis=None) <= 1e-12
    assert trades[flags["cannot_sell"].eq(True)].min(axis=None) >= -1e-12
    assert (weights - before.clip(upper=0))[flags["cannot_short"].eq(True)].min(axis=None) >= -1e-12
    turnover = trades.abs().sum(axis=1)[report.turnover.index]
    np.testing.assert_allclose(report.turnover["mine"], turnover, atol=1e-12)
    exposures = report.exposures("mine").abs()
    levels = {
        "turnover": report.turnover["mine"] / 0.25,
        "groups": exposures.filter(like="group").max(axis=1) / 0.004,
        "exposures": exposures["size"] / 0.003,
    }
    for limit, level in levels.items():
        is_named = causes.str.contains(limit)
        assert level[causes.index[~is_named]].max() == pytest.approx(1, abs=1e-8)
    assert ("turnover" in causes.iloc[0]) == long_only  # the first purchase
    assert (causes.iloc[1:] == "").mean() > 0.8


def test_a_long_short_account_builds_up_over_several_dates(table, panel):
    gross = backtest(table, panel, max_turnover=0.1).trades("mine")["gross"]
    assert gross[gross > 0].iloc[:3].tolist() == pytest.approx([0.1, 0.2, 0.3], abs=0.03)


@pytest.mark.parametrize("changes", [{}, {"max_position": 0.09}, {"max_group": 0.03}])
def test_few_names_do_not_force_a_turnover_that_holding_on_would_avoid(table, changes):
    rule = {"long_only": True, "max_names": 15, "max_turnover": 0.1, "volatility": 0.05}
    noisy = table.assign(mine=np.random.default_rng(0).normal(size=len(table)))
    noisy = noisy[noisy.groupby("asset")["date"].transform("max") == noisy["date"].max()]
    report = backtest(noisy, panel_of(noisy), **rule | changes)
    trades = report.trades("mine").query("names > 0").iloc[1:]
    assert trades["names"].max() == 15
    assert trades["turnover"].max() == pytest.approx(0.1)
    assert not trades["cause"].any()


def test_groups_that_cannot_be_met_all_get_the_same_extra_room(table, panel):
    today = table[table["date"] == panel.dates[-1]].set_index("asset")
    first = today.index[today["sector"] == today["sector"].iloc[0]]
    report = backtest(table, panel, max_group=0.01, cannot_sell=list(first))
    prices = pd.Series(1.0, today.index)
    orders = report.orders("mine", {first[0]: 3e6}, prices, 1e8)
    after = orders["weight"].combine_first(pd.Series({first[0]: 0.03}))
    sums = after.groupby(today["sector"]).sum().abs()
    assert sums.max() == pytest.approx(0.03, abs=1e-6)
    assert (sums > 0.0101).sum() > 1
    assert any("firmer limits: the groups' bound" in text for text in orders.attrs["warnings"])


def suspended(table, asset, dates):
    index = pd.MultiIndex.from_product([dates, [asset]], names=["date", "asset"])
    rows = table[~((table["asset"] == asset) & table["date"].isin(dates))]
    return rows, pd.Series(True, index)


def favourite(table, panel, date):
    return wide(backtest(table, panel)).loc[date].idxmax()


def test_a_stock_with_no_rows_is_held_through_its_suspension(table, panel):
    dates = panel.dates[19:23]
    asset = favourite(table, panel, dates[0])
    rows, flags = suspended(table, asset, dates[1:3])
    sold = wide(backtest(rows, panel_of(rows), cannot_sell=[]))
    report = backtest(rows, panel_of(rows), cannot_sell=flags, max_group=0.02)
    weights = wide(report)
    assert not sold.loc[dates[1:3], asset].any()
    assert (weights.loc[dates[1:3], asset] > 0.01).all()
    before = before_each_trade(weights, rows)
    np.testing.assert_allclose(weights.loc[dates[1:3], asset], before.loc[dates[1:3], asset])
    np.testing.assert_allclose(weights.loc[dates].sum(axis=1), 0, atol=1e-12)
    returns = rows.pivot(index="date", columns="asset", values="ret").fillna(0)
    earned = (weights.shift() * returns).sum(axis=1)
    np.testing.assert_allclose(report.returns["mine"], earned[report.returns.index], atol=1e-14)
    np.testing.assert_allclose(report.attribution("mine").sum(axis=1), report.returns["mine"])
    sectors = table.groupby("asset")["sector"].last()
    by_sector = weights.loc[dates[1]].groupby(sectors).sum()
    np.testing.assert_allclose(
        report.exposures("mine").filter(like="group").loc[dates[1]], by_sector
    )
    assert by_sector.abs().max() <= 0.02 + 1e-9


def test_a_kept_stock_that_left_the_universe_earns_and_is_closed_when_it_may_be(table, panel):
    dates = panel.dates[19:23]
    asset = favourite(table, panel, dates[0])
    is_it = table["asset"] == asset
    rows = table.assign(
        member=~is_it | (table["date"] < dates[1]), halt=is_it & table["date"].isin(dates[1:3])
    )
    report = backtest(rows, panel_of(rows, universe="member"), cannot_sell="halt")
    weights = wide(report)
    assert (weights.loc[dates, asset] > 0).tolist() == [True, True, True, False]
    earned = (weights.shift() * rows.pivot(index="date", columns="asset", values="ret")).sum(axis=1)
    np.testing.assert_allclose(report.returns["mine"], earned[report.returns.index], atol=1e-14)


def test_a_delisting_ends_a_kept_position_and_a_standing_list_keeps_no_dead_stock(table, panel):
    dates = panel.dates[19:]
    asset, loser = wide(backtest(table, panel)).loc[dates[0]].agg(["idxmax", "idxmin"])
    rows, flags = suspended(table, asset, dates[1:])
    rows = suspended(rows, loser, dates[1:])[0]
    rows = pd.concat([rows, pd.DataFrame({"date": [dates[3]], "asset": asset, "dlret": -0.5})])
    weights = wide(backtest(rows, panel_of(rows), cannot_sell=flags, cannot_buy=[loser]))
    assert (weights.loc[dates[:5], asset] > 0).tolist() == [True, True, True, False, False]
    assert (weights.loc[dates[:2], loser] < 0).tolist() == [True, False]


def ledger(weights, prices, flags, lag):
    """An account in shares that orders what the rule chose, unless the fill's date forbids it."""
    held, cash, waiting, values, stopped = 0 * prices.iloc[0], 1.0, {}, {}, 0
    for session, (date, price) in enumerate(prices.iterrows()):
        for is_fill in (True, False, True):
            if is_fill and session in waiting:
                wanted = waiting.pop(session)
                no_buy, no_sell, no_short = (flags[name].loc[date] for name in RESTRICTIONS)
                made = wanted.mask(no_short, np.maximum(wanted, held.clip(upper=0)))
                made = made.mask(no_buy & (made > held), held).mask(no_sell & (made < held), held)
                stopped += int(((made - wanted).abs() * price > 1e-9).sum())
                cash, held = cash - (made - held) @ price, made
                values[date] = cash + held @ price
            elif not is_fill and date in weights.index:
                waiting[session + lag] = weights.loc[date] * (cash + held @ price) / price
    return pd.Series(values).pct_change().dropna(), stopped


def restricted_market(seed):
    rng = np.random.default_rng(seed)
    table = daily_market(rng)
    table = table[table.groupby("asset")["date"].transform("size") == table["date"].nunique()]
    index = pd.MultiIndex.from_frame(table[["date", "asset"]])
    flags = {
        name: pd.Series(rng.random(len(index)) < 0.1, index).unstack() for name in RESTRICTIONS
    }
    for asset, first in zip(table["asset"].unique()[:4], (68, 72, 79, 83), strict=True):
        days = flags["cannot_buy"].index[first : first + 13]
        flags["cannot_buy"].loc[days, asset] = flags["cannot_sell"].loc[days, asset] = True
        table = suspended(table, asset, days)[0]
    return table.fillna({"mine": 0}), flags


def daily_backtest(table, flags, lag, schedule):
    panel = ap.panel_from_prices(table, "close", characteristics=["value"], rebalance=schedule)
    rule = ap.Portfolio(lag=lag, max_turnover=0.5, **flags)
    return ap.evaluate(column(table, "mine"), panel, portfolio=rule)


@pytest.mark.parametrize(("lag", "schedule"), [(0, "weekly"), (2, "weekly"), (1, "daily")])
def test_halts_and_stopped_trades_match_an_account_kept_in_shares(lag, schedule):
    table, flags = restricted_market(lag)
    report = daily_backtest(table, flags, lag, schedule)
    prices = table.pivot(index="date", columns="asset", values="close").ffill()
    returns, stopped = ledger(wide(report), prices, flags, lag)
    assert report.returns["mine"].std() > 0.001
    np.testing.assert_allclose(report.returns["mine"], returns[report.returns.index], atol=1e-12)
    counted = report.losses.get("trades not made, as a restriction forbade them at the fill", 0)
    assert counted == stopped
    assert (stopped > 0) == (lag > 0)


def test_a_long_only_account_does_not_borrow_when_a_sale_is_stopped():
    table, flags = restricted_market(0)
    is_monday = flags["cannot_sell"].index.day_of_week == 0
    flags = (flags["cannot_sell"] | True).loc[is_monday, ::2]
    panel = ap.panel_from_prices(table, "close", characteristics=["value"], rebalance="weekly")
    rule = ap.Portfolio(lag=1, long_only=True, cannot_sell=flags)
    report = ap.evaluate(column(table, "mine"), panel, portfolio=rule)
    assert report.losses["trades not made, as a restriction forbade them at the fill"] > 10
    # Prices move between the signal and the fill, so the sum is not exact.
    assert report.exposures("mine")["const"].max() < 0.01


@pytest.mark.parametrize(("lag", "schedule"), [(2, "weekly"), (1, "daily"), (3, "daily")])
def test_later_prices_and_flags_change_no_earlier_weight(lag, schedule):
    table, flags = restricted_market(5)
    whole, last = wide(daily_backtest(table, flags, lag, schedule)), "2019-05-03"
    earlier = {name: one.loc[:last] for name, one in flags.items()}
    cut = wide(daily_backtest(table[table["date"] <= last], earlier, lag, schedule))
    assert cut.iloc[-1].any()
    np.testing.assert_allclose(whole.loc[cut.index], cut, rtol=0, atol=1e-12)


def test_every_form_of_a_dated_restriction_gives_the_same_weights(table, panel, tmp_path):
    flags = column(table, "cannot_short")
    listed = table.loc[table["cannot_short"], ["date", "asset"]]
    listed.to_csv(tmp_path / "listed.csv", index=False)
    table[["date", "asset", "cannot_short"]].to_csv(tmp_path / "flags.csv", index=False)
    by_session = listed.assign(date=listed["date"].map(pd.offsets.BDay().rollback))
    forms = [flags, flags.unstack(), flags[flags], flags.astype(float).where(flags), listed]
    right = wide(backtest(table, panel, cannot_short="cannot_short"))
    assert not right.equals(wide(backtest(table, panel)))
    for form in [*forms, by_session, tmp_path / "listed.csv", tmp_path / "flags.csv"]:
        pd.testing.assert_frame_equal(wide(backtest(table, panel, cannot_short=form)), right)


def test_a_flag_holds_on_its_own_date_alone():
    table, flags = restricted_market(0)
    mondays = flags["cannot_short"].index.day_of_week == 0
    flags = {"cannot_short": (flags["cannot_short"] | True)[mondays]}
    free = wide(daily_backtest(table, {"cannot_short": []}, 0, "weekly"))
    pd.testing.assert_frame_equal(wide(daily_backtest(table, flags, 0, "weekly")), free)


LISTS = [
    "SIM0001\nSIM0002\n",
    "\ufeffSIM0001, SIM0002\r\n",
    "# compliance\nSIM0001\n\nSIM0002",
    "Restricted list\n\nSymbol;Reason\nSIM0001;deal\nSIM0002;audit\n",
    "ticker,hard_to_borrow\nSIM0001,yes\nSIM0002,Y\nSIM0003,no\nSIM0004,\n",
]


def test_every_form_of_a_list_restricts_the_same_assets(table, panel, tmp_path):
    names = ["SIM0001", "SIM0002"]
    by_asset = pd.Series(panel.assets.isin(names), panel.assets)
    forms = [names, set(names), np.array(names), pd.Series(names), by_asset, by_asset.to_dict()]
    forms += [pd.DataFrame({"ticker": names}), by_asset.to_frame("restricted")]
    for number, text in enumerate(LISTS):
        forms.append(tmp_path / f"{number}.csv")
        forms[-1].write_text(text, "utf-8")
    for form in forms:
        weights = wide(backtest(table, panel, cannot_buy=form, cannot_short=form))
        assert weights.columns[~weights.any()].tolist() == names, form


def test_a_ticker_that_looks_like_a_header_is_a_ticker(table, tmp_path):
    table = table.replace({"asset": {"SIM0002": "TIC"}})
    (path := tmp_path / "list.txt").write_text("SIM0001\nTIC\nSIM0003\n")
    weights = wide(backtest(table, panel_of(table), cannot_buy=path, cannot_short=path))
    assert weights.columns[~weights.any()].tolist() == ["SIM0001", "SIM0003", "TIC"]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"cannot_buy": "cannot_bye"}, "no such column or file.*Did you mean 'cannot_buy'"),
        ({"cannot_buy": "SIM0001"}, r"as \['SIM0001'\] in Python"),
        ({"cannot_buy": SPELLS}, "has spells, in 'start'.*'end'"),
        ({"cannot_buy": pd.DataFrame({"asset": ["A"], "approved": False})}, "what is allowed"),
        ({"cannot_buy": pd.DataFrame({"asset": ["A"], "not_halted": True})}, "what is allowed"),
        ({"cannot_buy": "size"}, "must be true or false"),
        ({"cannot_buy": 3}, "cannot_buy takes a list"),
        ({"cannot_buy": {"SIM0001": 0.5}}, "one column of true and false"),
        ({"cannot_short": pd.DataFrame({"asset": ["A"], "shortable": True})}, "what is allowed"),
        ({"max_exposure": {"sizes": 0.1}}, "Did you mean 'size'"),
        ({"max_exposure": {"size": -1}}, "max_exposure of 'size'"),
        ({"max_exposure": 0.1}, "maps names to bounds"),
        ({"max_group": 0.1, "group_neutral": True}, "not both"),
        ({"max_turnover": 0}, "max_turnover is a share"),
        ({"max_turnover": 0.1, "smoothing": 0.5, "cost_aware": False}, "with max_turnover"),
    ],
)
def test_a_limit_that_cannot_be_used_is_refused(table, panel, rule, message):
    with pytest.raises(ap.InputError, match=message):
        backtest(table, panel, **rule)


def test_flags_that_cannot_apply_are_warned_of(table, panel, tmp_path):
    (added := tmp_path / "added.csv").write_text("ticker,date\nSIM0001,2006-01-31\n")
    (empty := tmp_path / "empty.csv").write_text("date,ticker\n")
    for cells in [("0", "#REF!"), ("0e0", "1e0")]:
        text = "ticker,halted\nSIM0001,{}\nSIM0002,{}\n".format(*cells)
        (damaged := tmp_path / "damaged.csv").write_text(text)
        with pytest.raises(ap.InputError, match="with no other value.*'halted'"):
            backtest(table, panel, cannot_buy=damaged)
    (tiers := tmp_path / "tiers.csv").write_text("ticker,tier\nSIM0001,1\nSIM0002,0\n")
    tomorrow = suspended(table, "SIM0001", [panel.dates[-1] + pd.Timedelta(days=3)])[1]
    for flags, message in [
        (["SIM0001", "SIM001"], "not in the table: 'SIM001'"),
        (empty, "lists no asset"),
        (tiers, "'tier' is taken as the flag of cannot_buy, so 1 row"),
        (added, "on its own date alone"),
        (tomorrow, "dated after the table's last date"),
        (suspended(table, "SIM0001", [pd.Timestamp("2006-01-10")])[1], "No flag of cannot_buy"),
    ]:
        with pytest.warns(ap.DataWarning, match=message):
            backtest(table, panel, cannot_buy=flags)


def test_an_undated_cannot_sell_applies_to_the_orders_alone(table, panel):
    free = backtest(table, panel)
    asset = wide(free).iloc[-1].idxmin()
    report = backtest(table, panel, cannot_sell=[asset, "GONE"])
    np.testing.assert_allclose(wide(report), wide(free), atol=1e-12)
    account = {asset: 1000, "GONE": 500}, pd.Series(10.0, [*panel.assets, "GONE"]), 1e6
    assert (free.orders("mine", *account).loc[[asset, "GONE"], "side"] == "sell").all()
    orders = report.orders("mine", *account)
    assert not orders.index.isin([asset, "GONE"]).any()
    assert orders["value"].sum() == pytest.approx(-15_000, abs=200)  # both are hedged
    assert "Kept outside the universe, as they are restricted: 'GONE'." in orders.attrs["warnings"]


@pytest.mark.parametrize("seed", first_of(range(12), 4))
def test_rounded_orders_keep_the_restrictions_and_name_what_else_they_break(table, panel, seed):
    rng = np.random.default_rng(seed)
    others = [{}, {"long_only": True}, {"max_names": 25}, {"max_gross": 0.3}][seed % 4]
    report = backtest(table, panel, **SIX | others | {"max_turnover": 0.6})
    today = table[table["date"] == panel.dates[-1]].set_index("asset")
    prices = pd.Series(rng.uniform(5, 90, len(today)), today.index)
    held = (rng.normal(800 * (seed % 4 == 1), 400, len(today)) / prices).round()
    orders = report.orders("mine", held, prices, 1e5, lot=10, min_trade=100)
    shares = orders["shares"].reindex(today.index, fill_value=0)
    assert len(orders) > 10
    assert shares[today["cannot_buy"]].max() <= 0 <= shares[today["cannot_sell"]].min()
    assert (held + shares >= held.clip(upper=0))[today["cannot_short"]].all()
    active = (held + shares) * prices / 1e5 - (seed % 4 == 1) / len(today)
    is_broken = {
        "max_group": active.groupby(today["sector"]).sum().abs().max() > 0.004,
        "max_exposure to size": abs(active @ panel.to_frame()["size"][panel.dates[-1]]) > 0.003,
        "max_turnover": orders["value"].abs().sum() > 0.6e5,
    }
    said = " ".join(orders.attrs["warnings"])
    assert {name: f"{name} is" in said for name in is_broken} == is_broken
    assert any(is_broken.values()) or "max_names" in others


def test_an_order_says_what_it_opens_and_closes(table, panel):
    report = backtest(table, panel, cost_aware=False)
    wanted = (wide(report).iloc[-1] * 1e5).round().sort_values()
    longs, shorts = wanted.index[-3:], wanted.index[:3]
    held = pd.Series([-70, 1e4, 70, -1e4], [*longs[:2], *shorts[:2]])
    orders = report.orders("mine", held, pd.Series(10.0, panel.assets), 1e6)
    actions = ["cover and buy", "sell", "buy", "sell and short", "cover", "short"]
    assert orders.loc[[*longs, *shorts], "action"].tolist() == actions
    closing = [70, 1e4 - wanted[longs[1]], 0, 70, 1e4 + wanted[shorts[1]], 0]
    assert orders.loc[[*longs, *shorts], "closing_shares"].tolist() == closing
    assert json.loads(json.dumps(orders.attrs))["capital"] == 1e6  # as Parquet stores them


def test_a_reserve_stays_in_cash(table, panel):
    report, prices = backtest(table, panel, long_only=True), pd.Series(70.0, panel.assets)
    orders = report.orders("mine", None, prices, 1e5, reserve=0.03)
    assert 96_500 < orders["value"].sum() <= 97_000
    np.testing.assert_allclose(orders["weight"], orders["value"] / 1e5)
    with pytest.raises(ap.InputError, match="reserve is a share of capital"):
        report.orders("mine", None, prices, 1e5, reserve=3)


@pytest.mark.parametrize(
    ("values", "rule"),
    [
        (lambda one: 0 * one, ap.Portfolio(long_only=True, max_names=20)),
        (lambda one: 0 * one, ap.Portfolio.trading(long_only=True, max_names=20)),
        (np.sign, ap.Portfolio(max_names=20)),
        (np.sign, ap.Portfolio(max_names=20, weighting="rank", max_turnover=0.5)),
    ],
)
def test_other_tickers_hold_the_same_stocks(table, panel, values, rule):
    mirrored = dict(zip(panel.assets, panel.assets[::-1], strict=True))
    held = []
    for rows in (table, table.assign(asset=table["asset"].map(mirrored))):
        signal = values(column(rows, "mine"))
        report = ap.evaluate(signal, panel_of(rows), cost_bps=10, portfolio=rule)
        held.append(wide(report))
    assert np.count_nonzero(held[0].iloc[-1]) == 20
    np.testing.assert_allclose(
        held[0], held[1].rename(columns=mirrored)[held[0].columns], atol=1e-9
    )
    said = " ".join(evaluation_of(report).audit.warnings)
    assert ("mine chose nothing" in said, "order of their names" in said) == (rule.long_only, False)


def risk_with(variance):
    loadings = np.random.default_rng(0).normal([0.04, 0, 0], 0.02, (60, 3))
    return lambda window: ap.RiskModel(loadings[window.asset_ids], variance + 0 * window.asset_ids)


def test_ties_that_the_data_cannot_break_are_warned_of(table, panel):
    def alike(window):
        return ap.RiskModel(np.full((len(window.assets), 1), 0.04), 0.004 + 0 * window.asset_ids)

    with pytest.warns(ap.DataWarning, match="the order of their names decided"):
        backtest(table.assign(mine=0.0), panel, long_only=True, max_names=20, risk_model=alike)


def test_tiny_specific_variances_are_solved_quickly_or_refused(table, panel):
    began = time.process_time()
    report = backtest(table, panel, risk_model=risk_with(1e-8))
    assert time.process_time() - began < 3  # the undamped search takes about 10 s
    assert (report.trades("mine")["cause"].iloc[12:] == "").all()
    with pytest.raises(ap.InputError, match="specific variances of 'SIM00"):
        backtest(table, panel, risk_model=risk_with(1e-12))


@pytest.mark.slow
def test_flags_and_toml_give_the_results_of_python(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = table[["date", "asset", "ret", "size", "value", "sector", "mine"]]
    rows = rows.assign(limit_up=table["cannot_buy"].astype(int))
    rows.drop(columns="mine").to_csv("stocks.csv", index=False)
    rows[["date", "asset", "mine"]].to_csv("mine.csv", index=False)
    (tmp_path / "borrow.txt").write_text("SIM0001\nSIM0002\n")
    pd.DataFrame({"asset": rows["asset"].unique(), "price": 9.0}).to_csv("quotes.csv", index=False)
    line = "stocks.csv --returns ret --group sector --signals mine.csv --quotes quotes.csv"
    limits = "--cannot-buy limit_up --cannot-short borrow.txt --cannot-sell SIM0003, --reserve 0.1"
    limits += " --max-exposure market=0.002 --max-exposure size=0.003 --max-turnover 0.25"
    limits += " --max-group 0.004 --capital 1e6 --derive strev --characteristics size,value"
    assert cli("trade", *line.split(), *limits.split(), "--out", "flags").exit_code == 0
    (tmp_path / "own.toml").write_text(
        'cannot_buy = "limit_up"\ncannot_short = ["SIM0001", "SIM0002"]\nreserve = 0.1\n'
        'cannot_sell = ["SIM0003"]\nmax_exposure = {market = 0.002, size = 0.003}\n'
        'max_turnover = 0.25\nmax_group = 0.004\ncapital = 1e6\nderive = "strev"\n'
        'characteristics = "size,value"'
    )
    assert cli("trade", *line.split(), "--config", "own.toml", "--out", "toml").exit_code == 0
    default = cli(
        "trade", *line.split(), "--capital", 1e6, "--cannot-buy", "limit_up", "--out", "a"
    )
    assert "Characteristics from the table: 'size', 'value'." in default.output
    twice = cli("trade", *line.split(), *limits.split(), "--cannot-buy", "borrow.txt", "--out", "a")
    assert (twice.exit_code, "takes one column or file" in twice.output) == (2, True)
    monkeypatch.chdir(tmp_path / "toml")
    assert cli("trade", "--config", "../flags/trade.toml", "--out", "../again").exit_code == 0
    lists = {"cannot_short": ["SIM0001", "SIM0002"], "cannot_sell": ["SIM0003"]}
    rule = ap.Portfolio.trading(cannot_buy="limit_up", **lists, **BOUNDS)
    report = ap.evaluate(
        column(rows, "mine"), panel_of(rows, derive=["strev"]), cost_bps=10, portfolio=rule
    )
    right = report.orders("mine", None, pd.Series(9.0, rows["asset"].unique()), 1e6, reserve=0.1)
    for folder in ("flags", "toml", "again"):
        orders = pd.read_csv(tmp_path / folder / "orders.csv", index_col="asset")
        assert orders["shares"].to_dict() == right["shares"].to_dict() != {}


@pytest.mark.parametrize("seed", first_of(range(30), 3))
@pytest.mark.slow
def test_random_rules_are_solved_and_exceed_only_the_limits_that_they_name(seed):
    rng = np.random.default_rng(seed)
    table, rule = daily_market(rng), random_rule(rng)
    table = table.assign(**{name: rng.random(len(table)) < 0.1 for name in RESTRICTIONS})
    limits = {name: name for name in RESTRICTIONS} | {
        "max_group": None if rule.group_neutral else 0.01,
        "max_exposure": {"market": 0.0, "value": 0.01},
        "max_turnover": rng.choice([0.02, 0.3]),
    }
    rule = replace(
        rule, smoothing=0, **{key: one for key, one in limits.items() if rng.random() < 0.7}
    )
    options = {"characteristics": ["value"], "group": "sector", "rebalance": "weekly"}
    panel = ap.panel_from_prices(table, "close", **options)
    costs = ap.Costs(bps=8, volume="traded", capital=5e6, impact=rng.choice([0, 0.3]))
    spec = BacktestSpec.of(rule, 0, None, costs)
    traded = trade_scenarios(
        column(table, "mine").dropna(), panel, spec
    ).evaluation.results.in_memory
    causes = [one["cause"] for one in (traded.trades["mine"].figures, *traded.variants.values())]
    assert not pd.concat(causes).str.contains("could not be").any()
    names = {one.option: one.name for one in limits_of(rule) if one.option} | {
        "net": "net exposure"
    }
    assert len(traded.trades["mine"].readings) > 5
    for date, readings in traded.trades["mine"].readings.items():
        broken = [names[one.limit.split()[0]] for one in readings if one.is_broken]
        assert [name for name in broken if name not in causes[0][date]] == []
