"""Today's orders come from the backtested rule, in Python and from `alpha-plugin trade`."""

import numpy as np
import pandas as pd
import pytest

import alpha_plugin as ap
from tests.helpers import COLUMNS, cli, random_prices, random_table, raw_panel

pytestmark = pytest.mark.filterwarnings("ignore::alpha_plugin.DataWarning")
NAME, CAPITAL = "alpha_blend", 1e7
TABLE = random_table(2, n_assets=50, n_dates=50).assign(sector=lambda t: t["asset"].str[-1])
PRICES = pd.Series(np.linspace(5, 300, 50), [f"A{i:03d}" for i in range(50)])
AWARE = ap.Portfolio(cost_aware=True, volatility=0.05)


@pytest.fixture(scope="module")
def inputs():
    panel = raw_panel(TABLE, group="sector")
    return ap.compute_signals(panel, NAME, 30), panel


@pytest.fixture(scope="module")
def report(inputs):
    return ap.evaluate(*inputs, cost_bps=10, portfolio=AWARE)


def backtests_own_shares(report):
    before, last = report.weights[NAME].unstack().fillna(0).iloc[-2], TABLE["date"].max()
    returns = TABLE[TABLE["date"] == last].set_index("asset")["ret"].reindex(before.index).fillna(0)
    return (before * (1 + returns) / (1 + before @ returns) * CAPITAL / PRICES).round().dropna()


@pytest.mark.parametrize(
    "rule",
    [
        ap.Portfolio(),
        ap.Portfolio(smoothing=0.5, max_weight=0.04),
        AWARE,
        ap.Portfolio(cost_aware=True, long_only=True, group_neutral=True, max_weight=0.02),
    ],
)
def test_orders_from_the_backtests_holdings_give_its_last_weights(inputs, rule):
    report = ap.evaluate(*inputs, cost_bps=10, portfolio=rule)
    shares = backtests_own_shares(report)
    orders = report.orders(NAME, shares, PRICES, CAPITAL)
    reached = shares.add(orders["shares"], fill_value=0) * PRICES / CAPITAL
    expected = report.weights[NAME].unstack().fillna(0).iloc[-1]
    np.testing.assert_allclose(reached[expected.index], expected, atol=PRICES.max() / CAPITAL)
    assert orders["cost"].sum() == pytest.approx(
        report.trades(NAME)["cost"].iloc[-1] * CAPITAL, 0.01
    )


def test_lots_the_smallest_trade_and_a_holding_outside_the_universe(report):
    prices = pd.concat([PRICES, pd.Series({"GONE": 2.0})])
    with pytest.warns(ap.DataWarning, match="days old"):
        orders = report.orders(NAME, {"GONE": 7}, prices, CAPITAL, lot=100, min_trade=5e4)
    assert orders.loc["GONE", ["side", "shares", "value"]].tolist() == ["sell", -7, -14]
    assert "outside" in orders.loc["GONE", "note"]
    rest = orders.drop("GONE")
    assert len(rest) > 10
    assert (rest["shares"] % 100 == 0).all()
    assert (rest["value"].abs() >= 5e4).all()
    np.testing.assert_allclose(rest["value"], rest["shares"] * PRICES[rest.index])
    assert (orders["signal_date"] == TABLE["date"].max()).all()


def test_a_holding_with_no_price_is_named(report):
    with pytest.raises(ap.InputError, match="no price: 'LOST'"):
        report.orders(NAME, {"LOST": 5}, PRICES, CAPITAL)


def test_orders_are_priced_by_raw_closes_and_never_by_adjusted_ones():
    adjusted = random_prices(0, "2016-01-04").stack().rename_axis(["date", "asset"])
    table = pd.DataFrame({"adj_close": adjusted, "close": 2 * adjusted})

    def orders(table):
        panel = ap.panel_from_prices(table, "adj_close", derive=["strev"])
        report = ap.evaluate(ap.compute_signals(panel, "fama_macbeth", 24), panel)
        return report.orders("fama_macbeth", capital=CAPITAL)

    prices = orders(table)["price"]
    np.testing.assert_allclose(prices, table["close"].unstack().iloc[-1][prices.index])
    with pytest.raises(ap.InputError, match="unadjusted"):
        orders(table[["adj_close"]])


def trade(folder, holdings, *flags):
    TABLE.to_csv(folder / "panel.csv", index=False)
    PRICES.rename("price").rename_axis("asset").to_csv(folder / "quotes.csv")
    (folder / "held.csv").write_text(holdings)
    options = "--returns ret --characteristics c1,c2,c3,c4 --normalize none --group sector"
    options += " --window 30 --capital 1e7 --max-gross 0"
    files = ["--holdings", folder / "held.csv", "--quotes", folder / "quotes.csv"]
    return cli(
        "trade", folder / "panel.csv", *options.split(), *files, "--out", folder / "out", *flags
    )


def test_the_command_writes_the_orders_and_the_page(report, tmp_path):
    result = trade(tmp_path, 'Symbol,Quantity\nA001,"1,200"\nA002,-50\nA002,-25\n')
    assert result.exit_code == 0, result.output
    written = pd.read_csv(tmp_path / "out" / "orders.csv", index_col="asset")
    expected = report.orders(NAME, {"A001": 1200, "A002": -75}, PRICES, CAPITAL)
    assert written["shares"].to_dict() == expected["shares"].to_dict()
    page = (tmp_path / "out" / "trade.html").read_text()
    assert '<h2 class="verdict">' in page
    assert f"{report.summary.loc[NAME, 'net_sharpe']:.2f}" in page


@pytest.mark.parametrize(
    ("holdings", "message"),
    [
        ("asset,weight\nA001,0.1\n", "needs a header"),
        ("asset,shares\nA001,1,200\n", "Put quotes round"),
        ("asset,shares\nA001,\n", "'A001' are not a number"),
        ("asset,shares\nNOPE,3\n", "no price: 'NOPE'"),
    ],
)
def test_bad_holdings_are_refused_and_nothing_is_written(tmp_path, holdings, message):
    result = trade(tmp_path, holdings)
    assert result.exit_code != 0
    assert message in " ".join(result.output.split())
    assert not (tmp_path / "out").exists()


def test_a_few_unheld_assets_with_no_price_are_passed_over(report):
    smallest = report.orders(NAME, None, PRICES, CAPITAL).index[-5]
    with pytest.warns(ap.DataWarning, match=f"no price: '{smallest}'"):
        orders = report.orders(NAME, None, PRICES.drop(smallest), CAPITAL)
    assert smallest not in orders.index
    assert abs(orders["weight"].sum()) < 1e-4
    with pytest.raises(ap.InputError, match="would trade, have no price"):
        report.orders(NAME, None, PRICES[:25], CAPITAL)


def test_lots_are_rounded_within_the_volume_limit(inputs):
    costs, rule = ap.Costs(volume=1e5, capital=1e6), ap.Portfolio(volume_limit=0.03)
    orders = ap.evaluate(*inputs, costs=costs, portfolio=rule).orders(
        NAME, None, PRICES * 0 + 40, lot=50
    )
    assert orders["value"].abs().max() == 2000


def test_a_partly_loaded_last_date_and_stale_closes_do_not_pass_in_silence():
    table = TABLE.assign(close=np.where(TABLE["date"] < "2004", 40, np.nan)).iloc[:-15]
    report = ap.evaluate(table[["date", "asset", "c1"]], raw_panel(table))
    with pytest.warns(ap.DataWarning, match="last date's data is complete"):
        report.orders("c1", None, PRICES, CAPITAL)
    with pytest.raises(ap.InputError, match="of 2003-12-31, are older than the signal"):
        report.orders("c1", capital=CAPITAL)


@pytest.mark.parametrize("long_only", [False, True])
def test_rounding_takes_no_position_over_the_cap(inputs, long_only):
    rule = ap.Portfolio(cost_aware=True, volatility=0.2, max_weight=0.01, long_only=long_only)
    report = ap.evaluate(*inputs, cost_bps=1, portfolio=rule)
    wanted = report.orders(NAME, None, PRICES, 1e12)["weight"]
    benchmark = long_only / len(report.weights[NAME].loc[TABLE["date"].max()].dropna())
    nearest = (wanted * 1e5 / PRICES).round() * PRICES / 1e5
    assert (nearest - benchmark).abs().max() > 0.0105
    reached = report.orders(NAME, None, PRICES, 1e5)["weight"]
    assert (reached - benchmark).abs().max() <= 0.01 + 1e-9
    assert (reached - wanted).abs().max() <= PRICES.max() / 1e5


@pytest.mark.parametrize(("shares_each", "is_warned"), [(1.6, True), (1.4, False)])
def test_long_only_orders_say_when_they_need_more_than_the_capital(inputs, shares_each, is_warned):
    report = ap.evaluate(*inputs, portfolio=ap.Portfolio(long_only=True))
    wanted = report.orders(NAME, None, PRICES, 1e12)["weight"]
    orders = report.orders(NAME, None, wanted * 1e6 / shares_each, 1e6)
    assert orders["value"].sum() == pytest.approx(1e6 * round(shares_each) / shares_each)
    assert any("hold 125.0% of" in doubt for doubt in orders.attrs["warnings"]) == is_warned


@pytest.mark.parametrize("first", [0, 20])
def test_the_verdict_counts_the_dates_lost_to_the_wait_for_a_risk_model(inputs, first, tmp_path):
    panel = inputs[1]
    mine = TABLE.set_index(["date", "asset"])[COLUMNS[0]].sort_index().loc[panel.dates[first] :]
    ap.trade(mine.rename("mine"), panel, tmp_path)
    page = (tmp_path / "trade.html").read_text("utf-8")
    assert f"with signals from {panel.dates[max(first, 12)]:%Y-%m-%d}" in page
    assert (f"first 12 dates, from {panel.dates[0]:%Y-%m-%d}" in page) == (first == 0)
    assert ("That leaves out" in page) == (first == 0)


def weights_after(inputs, rule, held, halted=(), **options):
    """The weights after the orders, at a price of 10 and a capital of 100,000."""
    labels = [*PRICES.index, "GONE"]
    quotes = pd.DataFrame({"symbol": labels, "price": 10.0, "halted": np.isin(labels, halted)})
    orders = ap.evaluate(*inputs, cost_bps=10, portfolio=rule).orders(
        NAME, held, quotes, 1e5, **options
    )
    after = pd.Series(held).add(orders["shares"], fill_value=0) * 10 / 1e5
    return after[after != 0], " ".join(orders.attrs["warnings"])


@pytest.mark.parametrize("halted", ["GONE", "A007"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"cost_aware": False, "volatility": 0.5},
        {"long_only": True, "max_names": 10},
        {"long_only": True, "max_names": 10, "group_neutral": True},
    ],
)
def test_a_halted_holding_counts_towards_the_limits(inputs, changes, halted):
    rule = ap.Portfolio.trading(**changes)
    after, _ = weights_after(inputs, rule, {halted: 3000}, [halted])
    assert after[halted] == 0.3
    assert after.sum() == pytest.approx(float(rule.long_only), abs=0.003)
    assert after.abs().sum() <= 2 + 1e-9
    assert len(after) <= (rule.max_names or 51)


def test_a_hedge_that_cannot_be_restored_is_warned_of(inputs):
    rule = ap.Portfolio(volatility=0.005)
    after, said = weights_after(inputs, rule, {"GONE": 9000}, ["GONE"])
    assert f"the net exposure is {after.sum():.0%} of your capital" in said


def test_long_only_closes_a_short_that_is_under_the_smallest_trade(inputs):
    rule = ap.Portfolio.trading(long_only=True)
    assert (weights_after(inputs, rule, {"A007": -1}, min_trade=50_000)[0] >= 0).all()
    assert "still short 'A007'" in weights_after(inputs, rule, {"A007": -1}, ["A007"])[1]
