"""`Rebalancer`, in real Zipline algorithms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap

pytest.importorskip("zipline")
from zipline import api, run_algorithm
from zipline.finance import commission, slippage
from zipline.pipeline.data import EquityPricing
from zipline.pipeline.factors import AverageDollarVolume, Returns

from alpha_plugin.audit import Audit
from alpha_plugin.zipline import Rebalancer, RollingAlpha, table_from_bundle
from alpha_plugin.zipline.bars import read_bars
from alpha_plugin.zipline.scratch_bundle import scratch_bundle
from tests.test_real_data import DATA
from tests.zipline.test_rolling_alpha import DAYS, Sector, root, theirs  # noqa: F401

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("root"),
    pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning"),
    pytest.mark.filterwarnings("ignore::FutureWarning:zipline", "ignore::DeprecationWarning"),
]
DERIVE, START = ["strev", "vol"], "2017-09-01"
MONTHLY = api.date_rules.month_start()


def alpha_of(factor="alpha_blend", **options):
    return RollingAlpha(factor, **{"derive": DERIVE, "window": 24} | options)


def rule_of(**changes):
    return ap.Portfolio.trading(**{"risk_window": 24} | changes)


def run(trader, start=START, end=DAYS[-1], *, act=None, when=MONTHLY, fills=None, **options):
    """An algorithm that pays no costs. `act` is scheduled in place of `rebalance`."""

    def initialize(context):
        api.set_commission(commission.NoCommission())
        api.set_slippage(fills or slippage.NoSlippage())
        trader.attach()
        api.schedule_function(act or trader.rebalance, when)

    options = {"bundle": "whole", "capital_base": 1e8} | options
    results = run_algorithm(pd.Timestamp(start), pd.Timestamp(end), initialize, **options)
    return results.set_axis(results.index.tz_localize(None).normalize())


def tracking(results, trader, report):
    """The correlation of the period returns with the report's, and the ratio of the turnovers."""
    ours = report.returns.iloc[:, 0]
    zipline = results["portfolio_value"].reindex(ours.index).pct_change().dropna()
    if "total_return" in report.summary:
        figures = report._evaluation.trades(ours.name)
        ours = figures["total_returns"].dropna().set_axis(ours.index)
    traded = results["transactions"].map(
        lambda fills: sum(abs(one["amount"] * one["price"]) for one in fills)
    )
    turnover = (traded / results["portfolio_value"]).sum() / len(trader.history)
    return zipline.corr(ours), turnover / report.turnover.iloc[: len(trader.history), 0].mean()


def orders_in(results):
    rows = {
        (one["created"], one["sid"].sid): one["amount"] for day in results["orders"] for one in day
    }
    return pd.Series(rows).sort_index()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"long_only": True, "max_names": 12},
        pytest.param(
            {"max_turnover": 0.2, "max_group": 0.02, "risk_window": 26}, marks=pytest.mark.ci
        ),
        pytest.param({"cost_aware": False, "volatility": None}, marks=pytest.mark.ci),
    ],
)
def test_it_tracks_evaluate_at_a_lag_of_two(theirs, changes):  # noqa: F811
    trader = Rebalancer(alpha_of(groups=theirs.sector), rule_of(**changes))
    results = run(trader)
    panel = ap.panel_from_prices(theirs.table, "adj_close", derive=DERIVE, group="sector")
    signals, rule = ap.compute_signals(panel, "alpha_blend", 24), rule_of(lag=2, **changes)
    report = ap.evaluate(signals, panel, cost_bps=10, portfolio=rule, start="2017-08-31")
    correlation, turnover = tracking(results, trader, report)
    assert correlation >= 0.99
    assert turnover == pytest.approx(1, abs=0.1)
    predicted = report.trades("alpha_blend")["predicted_volatility"].iloc[: len(trader.history)]
    np.testing.assert_allclose(trader.history["predicted_volatility"], predicted, rtol=0.1)


def first_targets(trader, day="2019-03-01"):
    found = []
    run(trader, day, day, act=lambda context, data: found.append(trader.targets(context, data)))
    return found[0]


@pytest.mark.parametrize("long_only", [False, True])
def test_terms_for_the_signal_costs_and_limits_act_as_the_tables_columns_do(theirs, long_only):  # noqa: F811
    close, traded = EquityPricing.close.latest, AverageDollarVolume(window_length=1)
    terms = {"cannot_short": close > 70, "cannot_buy": close < 50, "benchmark": theirs.mine + 2}
    columns = {"cannot_short": "dear", "cannot_buy": "cheap", "benchmark": "spread"}
    if not long_only:
        del terms["benchmark"], columns["benchmark"]
    limits = {"long_only": long_only, "volume_limit": 0.4, "max_exposure": {"market": 0.01}}
    costs = ap.Costs.estimated(volume=traded, usd=1, impact=0.1, bps=theirs.mine + 2)
    alpha = alpha_of(mask=theirs.liquid)
    trader = Rebalancer(alpha, rule_of(**terms, **limits), costs, signal=theirs.mine)
    table = theirs.table.eval("dear = close > 70\ncheap = close < 50\nspread = mine + 2")
    table = table.assign(traded=table["close"] * table["volume"])
    panel = ap.panel_from_prices(
        table, "adj_close", derive=DERIVE, universe="liquid", end="2019-02"
    )
    costs = replace(costs, volume="traded", bps="spread", capital=1e8)
    signal, rule = table.set_index(["date", "asset"])["mine"], rule_of(**columns, **limits)
    right = ap.evaluate(signal, panel, costs=costs, portfolio=rule, start="2019-02").weights["mine"]
    right = right.droplevel("date")
    assert np.count_nonzero(right) > 5
    pd.testing.assert_series_equal(
        first_targets(trader).sort_index(),
        right[right != 0].sort_index(),
        check_names=False,
        check_index_type=False,
        rtol=0,
        atol=1e-6,  # a Pipeline's close is adjusted for the morning's dividend
    )


def test_a_list_of_tickers_restricts_and_a_stranger_is_named():
    free = first_targets(Rebalancer(alpha_of(), rule_of()))
    shorts = [asset.symbol for asset in free.index[free < 0]][:3]
    with pytest.warns(ap.DataWarning, match="of the bundle's, or several: 'NOPE'"):
        held = first_targets(Rebalancer(alpha_of(), rule_of(cannot_short=[*shorts, "NOPE"])))
    assert not {asset.symbol for asset in held.index[held < 0]} & set(shorts)
    for date, is_obeyed in (("2019-02-28", True), ("2019-03-01", False)):
        flags = pd.DataFrame({"date": date, "ticker": shorts})
        dated = first_targets(Rebalancer(alpha_of(), rule_of(cannot_short=flags)))
        pd.testing.assert_series_equal(dated, held if is_obeyed else free)


@pytest.mark.parametrize(("capital", "is_coarse"), [(5e3, True), (1e8, False)])
def test_limits_that_give_way_or_that_whole_shares_miss_are_warned_of(capital, is_coarse):
    trader = Rebalancer(alpha_of(), rule_of(long_only=True, max_turnover=0.05, cost_aware=False))
    with pytest.warns(ap.DataWarning, match="could not meet every limit") as caught:
        run(trader, "2019-01-02", "2019-06-28", capital_base=capital)
    assert (trader.history["turnover"].iloc[1:].max() > 0.0505) == is_coarse
    assert any("miss a limit: max_turnover" in str(one.message) for one in caught) == is_coarse


def test_with_open_orders_nothing_is_ordered_twice():
    trader, gaps, waiting = Rebalancer(alpha_of(), ap.Portfolio()), [], []

    def act(context, data):
        waiting.append(len(api.get_open_orders()))
        targets, recorded = trader.targets(context, data), len(trader.history)
        assert (len(api.get_open_orders()), len(trader.history)) == (waiting[-1], recorded)
        trader.rebalance(context, data)
        trader.rebalance(context, data)
        for asset, weight in targets.items():
            shares = sum(one.amount - one.filled for one in api.get_open_orders(asset))
            shares += getattr(context.portfolio.positions.get(asset), "amount", 0)
            gaps.append(
                shares * data.current(asset, "price") / context.portfolio.portfolio_value - weight
            )

    slow = slippage.VolumeShareSlippage(volume_limit=0.002, price_impact=0)
    results = run(trader, "2019-01-02", act=act, when=api.date_rules.week_start(), fills=slow)
    assert min(waiting[1:]) > 5
    assert np.abs(gaps).max() < 1e-5
    assert 0.3 < results["gross_leverage"].max() < 1.1


def test_halted_and_delisted_holdings_are_frozen():
    trader, frozen = Rebalancer(alpha_of("fama_macbeth", window=12), ap.Portfolio()), set()

    def act(context, data):
        trader.rebalance(context, data)
        for asset in context.portfolio.positions:
            if not data.can_trade(asset) or data.current(asset, "volume") == 0:
                frozen.add("halted" if data.can_trade(asset) else "delisted")
                assert not api.get_open_orders(asset)
                assert trader.targets(context, data)[asset] != 0

    for start, end in (("2016-11-01", "2016-11-25"), ("2019-02-01", "2019-04-30")):
        run(trader, start, end, act=act, when=api.date_rules.every_day(), bundle="lingering")
    assert frozen == {"halted", "delisted"}


def test_later_prices_change_no_earlier_order():
    trader = Rebalancer(alpha_of(), rule_of(max_names=15, max_turnover=0.4))
    whole, changed = (run(trader, "2018-09-04", bundle=name) for name in ("whole", "changed"))
    earlier = orders_in(whole.loc[:"2019-01-02"])
    assert len(earlier) > 40
    pd.testing.assert_series_equal(orders_in(changed.loc[:"2019-01-02"]), earlier)
    assert not orders_in(changed).equals(orders_in(whole))


def test_a_date_with_no_fit_keeps_the_holdings_and_warns():
    def not_in_march(window):
        if window.date.month == 3:
            raise ap.FitError("it is March")
        return window.characteristics[:, 1]

    trader = Rebalancer(alpha_of(not_in_march), rule_of())
    with pytest.warns(
        ap.DataWarning, match="kept its holdings on 2019-04-01: no trade, no fit: it is March"
    ):
        results = run(trader, "2019-03-01", "2019-05-10")
    assert (trader.history["turnover"] > 0).tolist() == [True, False, True]
    assert results.loc["2019-04", "gross_leverage"].min() > 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"portfolio": ap.Portfolio(lag=2)}, "no lag, as Zipline sets the timing"),
        ({"costs": ap.Costs(per_order=1, capital=1e6)}, "set_commission"),
        ({"costs": ap.Costs(bps="spread")}, "no table .* 'bps'"),
        ({"portfolio": ap.Portfolio(cannot_buy=Returns(window_length=2))}, "a Pipeline filter"),
        ({"portfolio": ap.Portfolio(max_group=0.1)}, "RollingAlpha groups="),
        ({"portfolio": ap.Portfolio(max_exposure={"size": 0.1})}, "Unknown exposure 'size'"),
        ({"signal": Sector()}, "signal must be a Pipeline factor"),
        ({"alpha": Returns(window_length=2)}, "as signal= beside it"),
    ],
)
def test_what_makes_no_sense_in_an_algorithm_is_refused(arguments, message):
    with pytest.raises(ap.InputError, match=message):
        Rebalancer(**{"alpha": alpha_of()} | arguments)


def test_a_short_bundle_a_missing_attach_and_a_term_in_a_backtest_are_explained():
    with pytest.raises(ap.InputError, match="at least 1,6.. sessions .* risk_window="):
        run(Rebalancer(alpha_of()), end="2017-09-05")
    attached, other = (Rebalancer(alpha_of(), rule_of()) for _ in "12")
    with pytest.raises(ap.InputError, match=r"attach\(\) in initialize"):
        run(attached, end="2017-09-05", act=other.rebalance)
    panel = ap.panel_from_prices(table_from_bundle("whole"), "adj_close", derive=DERIVE)
    with pytest.raises(ap.InputError, match="'bps' can be a Pipeline term only in a Rebalancer"):
        ap.evaluate([], panel, costs=ap.Costs(bps=EquityPricing.close.latest))


@pytest.mark.ci
@pytest.mark.skipif(not DATA.is_dir(), reason="set ALPHA_PLUGIN_DATA to run")
def test_it_tracks_evaluate_on_real_closes_of_stocks_that_die_and_list_late():
    table = pd.read_parquet(DATA / "sp500_daily.parquet", columns=["date", "asset", "adj_close"])
    closes = (
        table.pivot(index="date", columns="asset", values="adj_close")
        .loc["2008":"2016"]
        .iloc[:, ::4]
    )
    closes = closes.dropna(axis=1, how="all")
    rng = np.random.default_rng(0)  # the file has only survivors, so a fifth are made to die
    ends = np.where(
        rng.random(closes.shape[1]) < 0.2, rng.integers(300, len(closes), closes.shape[1]), 9999
    )
    closes = closes.where(np.arange(len(closes))[:, None] < ends)
    assert closes.iloc[0].isna().sum() > 5 < closes.iloc[-1].isna().sum()
    table = closes.stack().dropna().rename("close").rename_axis(["date", "asset"]).reset_index()
    derive = ["strev", "mom", "vol", "beta"]
    panel = ap.panel_from_prices(table, "close", derive=derive)
    signals = ap.compute_signals(panel, "alpha_blend", 24)
    with scratch_bundle(read_bars(table, "close", Audit()), "NYSE") as bundle:
        where = {
            "bundle": bundle.name,
            "environ": bundle.environ,
            "trading_calendar": bundle.calendar,
        }
        for changes in ({}, {"long_only": True, "max_names": 30}):
            trader = Rebalancer(alpha_of(derive=derive), rule_of(**changes))
            results = run(trader, "2012-01-03", "2016-12-30", **where)
            rule = rule_of(lag=2, **changes)
            report = ap.evaluate(signals, panel, cost_bps=10, portfolio=rule, start="2011-12")
            correlation, turnover = tracking(results, trader, report)
            print(changes, correlation, turnover)
            assert correlation >= 0.99
            assert turnover == pytest.approx(1, abs=0.1)
