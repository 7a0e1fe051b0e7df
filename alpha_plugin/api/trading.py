"""`combine`, `trade` and `backtest`: turn signals into one portfolio and trade it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from alpha_plugin.api.arguments import ByAssetOrFile
from alpha_plugin.api.backtests import SignalsLike, open_signals
from alpha_plugin.api.report import Report
from alpha_plugin.api.signals import Signals, set_of
from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import evaluate_in_memory
from alpha_plugin.evaluation.scenarios import Scenarios, orders_of, quotes_of, variants
from alpha_plugin.evaluation.traded_signals import BacktestSpec
from alpha_plugin.evaluation.user_signals import gather
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.panel.spec import value_column
from alpha_plugin.portfolio.combining import combine_signals
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.reading.options import PathLike
from alpha_plugin.reading.tidy import tidy
from alpha_plugin.report import backtest_page, trade_page
from alpha_plugin.settings import (
    TRADING_COST_BPS,
    BrokerOptions,
    Day,
    Frame,
    OrderOptions,
    OwnSignalOptions,
)
from alpha_plugin.settings.option import require_valid
from alpha_plugin.storage.publishing import require_writable

_TRADING_RULE = Portfolio.trading()


class _TradeReport(Report):
    """The report that `trade` returns. It also keeps the scenarios and orders for the CLI."""

    def __init__(self, scenarios: Scenarios, orders: pd.DataFrame | None) -> None:
        super().__init__(scenarios.evaluation)
        self._traded = scenarios, orders


def traded_by(report: Report) -> tuple[Scenarios, pd.DataFrame | None]:
    assert isinstance(report, _TradeReport)
    return report._traded


def combine(
    signals: "SignalsLike | Sequence[SignalsLike]",
    panel: Panel,
    *,
    shares: Mapping[str, float] | None = None,
    name: str = "combined",
    risk_window: int = Portfolio.risk_window,
    carry: int = OwnSignalOptions.carry,
) -> Signals:
    """Combine the portfolios of several signals, giving each a stated share of the predicted risk.

    Each date's risk model uses only the periods that have ended by then. A signal with no position
    on a date is left out on that date. There is a warning if the signal itself is missing there.

    Parameters
    ----------
    signals : Signals, Series, DataFrame, mapping, or a list of these
        The signals to combine, in any form that `evaluate` accepts.
    panel : Panel
        The data for the risk model.
    shares : mapping, optional
        Each signal's relative share of risk, by name. Signals that are not named are left out. By
        default all shares are equal.
    name : str, default "combined"
        The name of the combined signal.
    risk_window : int, default 60
        The largest number of past periods in the risk model.
    carry : int, default 1
        As in `evaluate`.

    Returns
    -------
    Signals
        One signal. Its values are the portfolio weights, at a gross exposure of 1.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ours = ap.compute_signals(panel, "alpha_blend", window=24)
    >>> mine = table.set_index(["date", "asset"])["growth"]
    >>> ap.combine([ours, mine], panel, shares={"alpha_blend": 2, "growth": 1}, name="mixed")
    Signals(mixed: 36 dates)
    """
    require_valid(OwnSignalOptions, carry=carry)
    data = data_of(panel)
    outcomes = Outcomes(data)
    parts = gather(open_signals(signals), outcomes, Audit.copy_of(data.audit), carry)
    chosen = dict.fromkeys(parts, 1.0) if shares is None else shares
    return Signals(combine_signals(parts, outcomes, chosen, name, risk_window), data)


def trade(
    signals: SignalsLike,
    panel: Panel,
    out: PathLike,
    *,
    cost_bps: float = TRADING_COST_BPS,
    costs: Costs | None = None,
    portfolio: Portfolio = _TRADING_RULE,
    holdings: "ByAssetOrFile | None" = None,
    prices: "ByAssetOrFile | None" = None,
    capital: float | None = None,
    min_trade: float = OrderOptions.min_trade,
    lot: int = OrderOptions.lot,
    reserve: float = OrderOptions.reserve,
    trials: int | None = None,
    start: Day | None = None,
    carry: int = OwnSignalOptions.carry,
    title: str | None = None,
) -> Report:
    """Backtest one signal, and write a report and orders, as ``alpha-plugin trade`` does.

    The orders are for the signal on the panel's last date.

    Parameters
    ----------
    signals : Signals, Series, DataFrame or mapping
        Exactly one signal, in any form that `evaluate` accepts.
    panel : Panel
        The returns to backtest on.
    out : path
        The folder for trade.html, orders.csv and the other tables.
    cost_bps : float, default 10
        A flat cost on all trades, in basis points. `Costs.estimated` replaces this default, but
        is added to any value that you pass.
    costs : Costs, optional
        Costs charged on top of `cost_bps`. Pass ``cost_bps=0`` if these are all your costs.
    portfolio : Portfolio, optional
        The portfolio rule. The default is ``Portfolio.trading()``: cost-aware, with a volatility
        target of 5% and a `max_gross` of 2. A rule that you pass replaces all of these settings, so
        ``Portfolio(max_weight=0.02)`` is not cost-aware. To change only one setting, as the
        command's flags do, pass ``Portfolio.trading(max_weight=0.02)``.
    holdings, prices, capital, min_trade, lot, reserve
        As in `Report.orders`. Orders are written only if one of the first three is given.
    trials : int, optional
        The number of signals or settings that you tried in all. The verdict allows for it.
    start, carry
        As in `evaluate`.
    title : str, optional
        The title of trade.html. By default it names the signal.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> signals = ap.compute_signals(panel, "alpha_blend", window=24)
    >>> _ = ap.trade(signals, panel, "out", prices=pd.Series(50.0, panel.assets), capital=1e6)
    >>> pd.read_csv("out/orders.csv").columns[:5].tolist()
    ['asset', 'side', 'shares', 'price', 'value']
    """
    require_writable(Path(out), trade_page.MANIFEST, trade_page.FILES)
    spec = BacktestSpec.of(portfolio, cost_bps, trials, costs, start, carry)
    options = OrderOptions(min_trade=min_trade, lot=lot, reserve=reserve)
    wants_orders = any(one is not None for one in (holdings, prices, capital))
    if wants_orders and prices is None:
        quotes_of(data_of(panel), None)  # refuse before the backtest
    scenarios = trade_scenarios(signals, panel, spec)
    name, orders = scenarios.name, None
    if wants_orders:
        orders = orders_of(scenarios.evaluation, name, holdings, prices, capital, options)
    # Trade 7: judge the backtest, and publish the page with the orders.
    trade_page.save_trade(Path(out), scenarios, orders, title or f"Trading {name}")
    return _TradeReport(scenarios, orders)


def trade_scenarios(signals: SignalsLike, panel: Panel, spec: BacktestSpec) -> Scenarios:
    data = data_of(panel)
    others = partial(variants, data.columns)
    return Scenarios(evaluate_in_memory(open_signals(signals), data, spec, others))


def backtest(
    signals: Signals,
    panel: Panel,
    bars: Frame,
    out: PathLike,
    *,
    portfolio: Portfolio | None = None,
    costs: Costs | None = None,
    capital: float = BrokerOptions.capital,
    commission_bps: float = BrokerOptions.commission_bps,
    slippage_bps: float = BrokerOptions.slippage_bps,
    volume_limit: float = BrokerOptions.volume_limit,
) -> pd.DataFrame:
    """Backtest one signal in Zipline and write a report, as ``alpha-plugin backtest`` does.

    Orders are placed at the close of the session after the signal date, and filled at the close of
    the session after that. This function needs the `zipline` extra.

    Parameters
    ----------
    signals : Signals
        The signal of exactly one factor.
    panel : Panel
        A panel of daily prices, with no risk-free rate. Zipline pays its delisting returns too.
    bars : DataFrame
        The table that the panel was built from. Any columns `close`, `volume`, `split` and
        `dividend` are used too.
    out : path
        The folder for backtest.html and its tables.
    portfolio : Portfolio, optional
        The portfolio rule. Its `lag` is always set to two sessions.
    costs : Costs, optional
        Costs on top of commission and slippage. They are subtracted from both columns of the
        result, and a cost-aware portfolio rule allows for them.
    capital : float, default 10_000_000
        The starting capital, in the currency of the prices.
    commission_bps : float, default 1
        The commission, in basis points of the value traded.
    slippage_bps : float, default 5
        The slippage, in basis points of the value traded.
    volume_limit : float, default 0.1
        The largest share of a day's volume that Zipline fills. The portfolio rule ignores this
        limit unless you also set `Portfolio.volume_limit`. The command sets both if you give
        ``--cost-aware`` and ``--volume``.

    Returns
    -------
    DataFrame
        Returns after costs from Zipline and from alpha-plugin's own backtest, by period end.

    Examples
    --------
    >>> from pandas_market_calendars import get_calendar
    >>> days = get_calendar("NYSE").valid_days("2019-01-02", "2019-12-31", tz=None)
    >>> moves = np.random.default_rng(0).normal(0, 0.01, (len(days), 10))
    >>> prices = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), days, list("ABCDEFGHIJ"))
    >>> panel = ap.panel_from_prices(prices, derive=["strev"])
    >>> signals = ap.compute_signals(panel, "fama_macbeth", window=3)
    >>> ap.backtest(signals, panel, prices, "backtest").columns.tolist()
    ['Zipline', 'alpha-plugin']
    """
    broker = BrokerOptions(
        capital=capital,
        commission_bps=commission_bps,
        slippage_bps=slippage_bps,
        volume_limit=volume_limit,
    )
    require_writable(Path(out), backtest_page.MANIFEST, backtest_page.FILES)
    result = run_backtest(signals, panel, bars, portfolio or Portfolio(), broker, costs)
    result.save(out)
    return result.evaluation.audit.attach(result.periods)


def run_backtest(
    signals: Signals,
    panel: Panel,
    table: Frame,
    rule: Portfolio,
    broker: BrokerOptions,
    costs: Costs | None = None,
) -> backtest_page.Backtest:
    from alpha_plugin.zipline.algorithm import LAG, trade_held_weights

    data = data_of(panel)
    settings = data.settings
    require_tradable(len(signals), settings)
    spec = BacktestSpec.of(
        replace(rule, lag=LAG), broker.commission_bps + broker.slippage_bps, None, costs
    )
    evaluation = evaluate_in_memory([set_of(signals)], data, spec)
    keys = {key: settings[key] for key in ("date", "asset", "date_order")}
    frame = tidy(table, Audit(), **keys)
    prices = value_column(list(frame.columns[2:]), "prices", settings["column"])
    daily = trade_held_weights(evaluation, frame, prices, broker)
    return backtest_page.Backtest(daily, evaluation, asdict(broker))


def require_tradable(n_signals: int, settings: Mapping[str, Any]) -> None:
    """Raise unless Zipline can trade this many signals on a panel with these `settings`."""
    if n_signals > 1 or settings.get("kind") != "prices" or settings["risk_free"] is not None:
        raise InputError("A backtest takes one factor and daily --prices, with no --risk-free.")
