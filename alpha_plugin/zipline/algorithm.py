"""Trade one signal's weights in Zipline.

A signal dated T reaches the Pipeline on the next session. Orders are placed at that session's close
and filled at the following close, two sessions after T.
"""

import logging
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from zipline import api, run_algorithm
from zipline.finance import commission, slippage
from zipline.pipeline import Pipeline
from zipline.pipeline.domain import EquityCalendarDomain

from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import DataWarning, InputError
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.portfolio.rule import trades_from_holdings
from alpha_plugin.portfolio.simulator import drift
from alpha_plugin.settings import BrokerOptions
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers, sessions_between
from alpha_plugin.zipline.bars import needs_lots, read_bars, with_exits
from alpha_plugin.zipline.pipeline import PipelineSignals
from alpha_plugin.zipline.scratch_bundle import Bundle, scratch_bundle

LAG = 2


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence Zipline's warnings about cancelled orders, the missing benchmark and pandas."""
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("once", DataWarning)
            yield
    finally:
        logging.disable(previous)


def trade_held_weights(
    evaluation: Evaluation, table: pd.DataFrame, prices: Hashable, broker: BrokerOptions
) -> pd.DataFrame:
    """Trade the held weights of an evaluation's only signal, and return Zipline's daily results.

    `table` is the long table that the panel was built from; `prices` names its adjusted prices.
    """
    (name,) = evaluation.signals
    if evaluation.returns.empty:
        raise InputError("No signal is followed by a whole period to trade. Shorten the window.")
    if not evaluation.turnover[name].any():
        raise InputError(
            f"{name!r} never takes a position. Raise --level, or trade {name}_ungated."
        )
    held, history = evaluation.weights[name], evaluation.signals.history(name)
    if trades_from_holdings(evaluation.spec.portfolio):
        held = _by_next_session(held, evaluation.panel)
    history = replace(history, rows=history.rows.reindex(held.index).assign(weight=held))
    dates = pd.DatetimeIndex(evaluation.turnover.index[: len(evaluation.returns)])
    grid, audit = evaluation.panel.grid, evaluation.audit
    table = table[np.isin(day_numbers(table["date"]), grid.days[grid.is_session])]
    bars = with_exits(read_bars(table, prices, audit), evaluation.panel)
    bars = bars[bars["date"].between(dates[0], evaluation.returns.index[-1])]
    if not (bars["date"] > dates[-1]).any():
        raise InputError(
            f"The bars have no price after {dates[-1]:%Y-%m-%d}, the last signal to trade. Give "
            "the table that the panel was made from."
        )
    if needs_lots(bars["close"].to_numpy()):
        audit.note(
            "Prices too small or too large for Zipline are traded in lots, or fractions of a "
            "share, sized to have an initial price between 10 and 100."
        )
    return _trade(bars, SignalSet({name: history}, {}, {}), name, dates, grid, broker)


def _by_next_session(held: "pd.Series[float]", panel: PanelData) -> "pd.Series[float]":
    """The weights of the shares chosen at each close, when they are ordered a session later."""
    weights, dates = np.array(held, dtype=float), held.index.get_level_values(0)
    assets = panel.assets.get_indexer(held.index.get_level_values(1))
    following = panel.grid.sessions_after(panel.steps)
    for date, step, later in zip(panel.dates, panel.steps, following, strict=True):
        today = slice(dates.searchsorted(date), dates.searchsorted(date, "right"))
        if today.start < today.stop and later < len(panel.grid.days):
            moves = panel.asset_returns.hold(assets[today], step, later).seen
            weights[today] = drift(weights[today], moves)
    return pd.Series(weights, held.index)


def _trade(
    bars: pd.DataFrame,
    signals: SignalSet,
    name: str,
    rebalances: pd.DatetimeIndex,
    grid: Grid,
    broker: BrokerOptions,
) -> pd.DataFrame:
    """By session: the return, the portfolio's value, its gross leverage and the value traded."""
    closures = np.setdiff1d(sessions_between(grid.calendar, grid.days[0], grid.days[-1]), grid.days)
    with _quietly(), scratch_bundle(bars, grid.calendar, closures) as bundle:
        sessions = bundle.calendar.sessions
        order_days = set(sessions[sessions.searchsorted(rebalances, side="right")])
        domain = EquityCalendarDomain("US", bundle.calendar.name)
        terms = PipelineSignals(signals, sids=bundle.sids)
        new_lots = _new_lots(bundle)

        def initialize(_: Any) -> None:
            api.set_commission(commission.PerDollar(broker.commission_bps / 1e4))
            api.set_slippage(
                slippage.FixedBasisPointsSlippage(broker.slippage_bps, broker.volume_limit)
            )
            api.attach_pipeline(
                Pipeline({"weight": terms.term(name, "weight")}, domain=domain), "weights"
            )

        def handle_data(context: Any, data: Any) -> None:
            session = bundle.calendar.minute_to_session(api.get_datetime())
            # Zipline cashes out a fractional lot at its cost basis, so set that to market value.
            for sid, worth in new_lots.get(session, []):
                if (asset := api.sid(sid)) in context.portfolio.positions:
                    context.metrics_tracker.update_position(asset, cost_basis=worth)
            if session not in order_days:
                return
            for orders in api.get_open_orders().values():
                for order in orders:
                    api.cancel_order(order)
            weights = api.pipeline_output("weights")["weight"].fillna(0)
            targets = (
                dict.fromkeys(context.portfolio.positions, 0.0) | weights[weights != 0].to_dict()
            )
            value = context.portfolio.portfolio_value
            for asset, weight in targets.items():
                if data.can_trade(asset):
                    api.order_target_value(asset, weight * max(value, 0))

        results = run_algorithm(
            start=min(order_days),
            end=bars["date"].max(),
            initialize=initialize,
            handle_data=handle_data,
            capital_base=broker.capital,
            bundle=bundle.name,
            trading_calendar=bundle.calendar,
            environ=bundle.environ,
            default_extension=False,
        )
    traded = [
        sum(abs(fill["amount"] * fill["price"]) for fill in fills)
        for fills in results["transactions"]
    ]
    table = results[["returns", "portfolio_value", "gross_leverage"]].assign(
        traded=np.array(traded, dtype=float)
    )
    days = results.index.tz_convert(bundle.calendar.tz).tz_localize(None).normalize()
    return pd.DataFrame(table.set_axis(days.rename("date")))


def _new_lots(bundle: Bundle) -> dict[pd.Timestamp, list[tuple[int, float]]]:
    """For the session before each lot-size change, list the sids and each old lot's new value."""
    changes = bundle.bars[bundle.bars["is_new_lot"]]
    return {
        bundle.calendar.previous_session(date): list(
            zip(rows["sid"], rows["close"] * rows["split"], strict=True)
        )
        for date, rows in changes.groupby("date")
    }
