"""`alpha-plugin trade`: should I trade this signal, and what are today's orders?"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import (
    Capital,
    CostAware,
    CostBps,
    Lag,
    MaxGross,
    Out,
    PortfolioOptions,
    RateOptions,
    SignalOptions,
    Volatility,
    VolumeLimit,
    option,
)
from alpha_plugin.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from alpha_plugin.evaluation.scenarios import Decision

_ORDERS_PRINTED = 10


@dataclass(frozen=True)
class TradingOptions(PortfolioOptions):
    """The defaults of `alpha_plugin.trade`."""

    cost_aware: CostAware = True
    volatility: Volatility = 0.05
    max_gross: MaxGross = 2.0


def trade(
    data: DataOptions,
    out: Out,
    model: SignalOptions,
    portfolio: TradingOptions,
    rates: RateOptions,
    signals: Annotated[
        Path | None, option("Signals", "Your own signal, in place of a factor.", "FILE")
    ] = None,
    cost_bps: CostBps = 10.0,
    capital: Capital = None,
    volume_limit: VolumeLimit = None,
    lag: Lag = 0,
    holdings: Annotated[
        Path | None, option("Orders", "The shares held: asset and shares.", "FILE")
    ] = None,
    quotes: Annotated[
        Path | None, option("Orders", "Unadjusted prices: asset and price.", "FILE")
    ] = None,
    min_trade: Annotated[float, option("Orders", "The smallest value worth an order.")] = 0.0,
    lot: Annotated[int, option("Orders", "Orders are multiples of this many shares.")] = 1,
) -> None:
    """Backtest one signal after costs (alpha_blend by default), and write a page and the orders."""
    from alpha_plugin.api.trading import decide_on
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.evaluation.traded_signals import Terms
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.reading.holdings import QUOTES, SHARES, read_by_asset
    from alpha_plugin.reading.identifiers import kind_of, label_text
    from alpha_plugin.report import trade_page as page
    from alpha_plugin.report.page import describe_panel
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data)
    require_writable(out, page.MANIFEST, page.FILES)
    factors = model.chosen(default=("alpha_blend",))
    if len(factors) > 1 or (signals and model.factors):
        raise InputError("Trade one factor, or one file of --signals.")
    if (holdings or quotes) and capital is None:
        raise InputError("Orders need the portfolio's net value: --capital.")
    terms = Terms.of(portfolio.rule(lag, volume_limit), cost_bps, None, rates.costs(capital))
    panel = inputs.panel([signals] if signals else [])
    inner = data_of(panel)
    kind, audit = kind_of(inner.audit.keys.get("asset")), inner.audit
    assets = set(label_text(inner.assets))
    held, prices = (
        None if path is None else read_by_asset(path, usual, kind, inputs.reading, audit, assets)
        for path, usual in ((holdings, SHARES), (quotes, QUOTES))
    )
    if signals is None:
        decision = decide_on(
            ap.compute_signals(panel, factors, model.window, expanding=model.expanding),
            panel,
            terms,
        )
    else:
        decision = decide_on(inputs.read_signals([signals])[0], panel, terms)
    orders = None
    # A capital alone may only be there for the impact.
    if (
        holdings
        or quotes
        or (capital and (inner.columns.last_closes is not None or not rates.volume))
    ):
        report = ap.Report(decision.evaluation)
        orders = report.orders(decision.name, held, prices, min_trade=min_trade, lot=lot)
    path = page.save_trade(out, decision, orders, f"Trading {decision.name}: {inputs.title}")
    terminal.say(describe_panel(inner))
    terminal.show_audit(decision.evaluation.audit)
    announce(decision, orders, path)


def announce(decision: "Decision", orders: "pd.DataFrame | None", path: Path) -> None:
    from alpha_plugin.report import trade_page as page

    terminal.say(*page.verdict(decision))
    terminal.show(page.answer_table(decision))
    terminal.say(page.describe_orders(decision, orders))
    if orders is not None and len(orders):
        terminal.show(page.orders_table(orders, _ORDERS_PRINTED))
        terminal.say(f"Orders: {path.with_name('orders.csv')}")
    terminal.say(f"Report: {path}")
