"""`combine`, `trade` and `backtest`: turn signals into one portfolio and trade it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from alpha_plugin.api.backtests import SignalsLike, open_signals
from alpha_plugin.api.report import Report
from alpha_plugin.api.signals import Signals, set_of
from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import evaluate_in_memory
from alpha_plugin.evaluation.scenarios import Decision, variants
from alpha_plugin.evaluation.traded_signals import Terms
from alpha_plugin.evaluation.user_signals import gather
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.panel.spec import value_column
from alpha_plugin.portfolio.combining import combine_signals
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.reading.options import PathLike
from alpha_plugin.reading.tidy import Frame, tidy
from alpha_plugin.report import backtest_page, trade_page
from alpha_plugin.storage.publishing import require_writable

TRADING_RULE = Portfolio(cost_aware=True, volatility=0.05, max_gross=2.0)


def combine(
    signals: "SignalsLike | Sequence[SignalsLike]",
    panel: Panel,
    *,
    shares: Mapping[str, float] | None = None,
    name: str = "combined",
    risk_window: int = 60,
) -> Signals:
    """Blend signals' portfolios at stated shares of predicted risk.

    Each date's risk model uses only the periods that have ended by then. A part with no position
    on a date is left out of it, with a warning if it has no signal there.

    Parameters
    ----------
    signals : Signals, Series, DataFrame, mapping, or a list of these
        Ours or your own, as in `evaluate`.
    panel : Panel
    shares : mapping, optional
        From a signal's name to its share of risk. Signals that it does not name are left out. By
        default all are equal.
    name : str
    risk_window : int
        The most past periods in the risk model.

    Returns
    -------
    Signals
        One signal, which is its own weight, at a gross exposure of 1.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ours = ap.compute_signals(panel, "alpha_blend", window=24)
    >>> mine = table.set_index(["date", "asset"])["growth"]
    >>> ap.combine([ours, mine], panel, shares={"alpha_blend": 2, "growth": 1}, name="mixed")
    Signals(mixed: 36 dates)
    """
    data = data_of(panel)
    outcomes = Outcomes(data)
    parts = gather(open_signals(signals), outcomes, Audit.copy_of(data.audit))
    chosen = dict.fromkeys(parts, 1.0) if shares is None else shares
    return Signals(combine_signals(parts, outcomes, chosen, name, risk_window), data)


def trade(
    signals: SignalsLike,
    panel: Panel,
    out: PathLike,
    *,
    cost_bps: float = 10.0,
    costs: Costs | None = None,
    portfolio: Portfolio = TRADING_RULE,
    holdings: "Mapping[Any, float] | pd.Series[Any] | None" = None,
    prices: "Mapping[Any, float] | pd.Series[Any] | None" = None,
    capital: float | None = None,
    min_trade: float = 0.0,
    lot: int = 1,
) -> Report:
    """Backtest one signal, and write its page and orders, as ``alpha-plugin trade`` does.

    The orders are for the signal of the panel's last date.

    Parameters
    ----------
    signals : Signals, Series, DataFrame or mapping
        One signal, ours or your own.
    panel : Panel
    out : path
        The folder for trade.html, orders.csv and their tables.
    cost_bps : float
        A flat cost, in basis points. Unlike in `evaluate`, it is 10 by default.
    costs : Costs, optional
        Charged on top of `cost_bps`. Pass ``cost_bps=0`` if they are all your costs.
    portfolio : Portfolio
        By default cost-aware, at a volatility of 5% and a gross exposure of at most 2.
    holdings, prices, capital, min_trade, lot
        As in `Report.orders`. With none of the first three, there are no orders.

    Returns
    -------
    Report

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
    decision = decide_on(signals, panel, Terms.of(portfolio, cost_bps, None, costs))
    report, orders = Report(decision.evaluation), None
    if any(one is not None for one in (holdings, prices, capital)):
        orders = report.orders(
            decision.name, holdings, prices, capital, min_trade=min_trade, lot=lot
        )
    trade_page.save_trade(Path(out), decision, orders, f"Trading {decision.name}")
    return report


def decide_on(signals: SignalsLike, panel: Panel, terms: Terms) -> Decision:
    others = partial(variants, terms.costs)
    return Decision(evaluate_in_memory(open_signals(signals), data_of(panel), terms, others))


def backtest(
    signals: Signals,
    panel: Panel,
    bars: Frame,
    out: PathLike,
    *,
    portfolio: Portfolio | None = None,
    costs: Costs | None = None,
    capital: float = 10_000_000,
    commission_bps: float = 1.0,
    slippage_bps: float = 5.0,
    volume_limit: float = 0.1,
) -> pd.DataFrame:
    """Trade one signal in Zipline and write a page, as ``alpha-plugin backtest`` does.

    A signal dated T is ordered at the next session's close and filled at the one after. It needs
    the `zipline` extra.

    Parameters
    ----------
    signals : Signals
        Of one factor.
    panel : Panel
        From daily prices, with no risk-free rate. Its delisting returns are paid in Zipline too.
    bars : DataFrame
        The table that the panel was made from, with any `close`, `volume`, `split` and `dividend`.
    out : path
        The folder for backtest.html and its tables.
    portfolio : Portfolio, optional
        Its lag is always two sessions.
    costs : Costs, optional
        On top of the commission and slippage. The rule weighs them, and they are taken off both
        sides' returns.
    capital : float
        The starting capital.
    commission_bps, slippage_bps : float
        The costs of each unit traded, in basis points.
    volume_limit : float
        The largest share of a day's volume to trade.

    Returns
    -------
    DataFrame
        Zipline's returns and our own, after costs, by the date on which each period ends.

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
    broker = (capital, commission_bps, slippage_bps, volume_limit)
    return save_backtest(
        signals, panel, bars, Path(out), portfolio or Portfolio(), *broker, costs=costs
    ).periods


def save_backtest(
    signals: Signals,
    panel: Panel,
    table: Frame,
    out: Path,
    rule: Portfolio,
    *fees: float,
    costs: Costs | None = None,
) -> backtest_page.Backtest:
    require_writable(out, backtest_page.MANIFEST, backtest_page.FILES)
    result = run_backtest(signals, panel, table, rule, *fees, costs=costs)
    result.save(out)
    return result


def run_backtest(
    signals: Signals,
    panel: Panel,
    table: Frame,
    rule: Portfolio,
    *fees: float,
    costs: Costs | None = None,
) -> backtest_page.Backtest:
    from alpha_plugin.zipline.algorithm import LAG, Broker, trade_held_weights

    broker, data = Broker(*fees), data_of(panel)
    settings = data.settings
    require_tradable(len(signals), settings)
    terms = Terms.of(
        replace(rule, lag=LAG), broker.commission_bps + broker.slippage_bps, None, costs
    )
    evaluation = evaluate_in_memory([set_of(signals)], data, terms)
    keys = {key: settings[key] for key in ("date", "asset", "date_order")}
    frame = tidy(table, Audit(), **keys)
    prices = value_column(list(frame.columns[2:]), "prices", settings["column"])
    daily = trade_held_weights(evaluation, frame, prices, broker)
    return backtest_page.Backtest(daily, evaluation, asdict(broker))


def require_tradable(n_signals: int, settings: Mapping[str, Any]) -> None:
    """`settings` are the panel's."""
    if n_signals > 1 or settings.get("kind") != "prices" or settings["risk_free"] is not None:
        raise InputError("A backtest takes one factor and daily --prices, with no --risk-free.")
