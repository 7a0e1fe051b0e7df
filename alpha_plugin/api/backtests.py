"""Trade a signal in Zipline, beside our own calculation."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from alpha_plugin.api.signals import Signals, set_of
from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import evaluate_in_memory
from alpha_plugin.evaluation.terms import Terms
from alpha_plugin.panel.inputs import value_column
from alpha_plugin.panel.panel import Panel, data_of
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.reading.options import PathLike
from alpha_plugin.reading.tidy import Frame, tidy
from alpha_plugin.report import backtest as page
from alpha_plugin.storage.publishing import require_writable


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
) -> page.Backtest:
    require_writable(out, page.MANIFEST, page.FILES)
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
) -> page.Backtest:
    from alpha_plugin.zipline.backtest import LAG, Broker, trade_held_weights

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
    return page.Backtest(daily, evaluation, asdict(broker))


def require_tradable(n_signals: int, settings: Mapping[str, Any]) -> None:
    """`settings` are the panel's."""
    if n_signals > 1 or settings.get("kind") != "prices" or settings["risk_free"] is not None:
        raise InputError("A backtest takes one factor and daily --prices, with no --risk-free.")
