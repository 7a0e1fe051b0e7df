"""`alpha-plugin backtest`: trade one factor's weights in Zipline."""

import importlib
from typing import Annotated

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import Out, PortfolioOptions, RateOptions, SignalOptions, option


def backtest(
    data: DataOptions,
    out: Out,
    model: SignalOptions,
    portfolio: PortfolioOptions,
    rates: RateOptions,
    capital: Annotated[float, option("Broker", "The starting capital.")] = 10_000_000,
    commission_bps: Annotated[float, option("Broker", "Commission, in basis points.")] = 1.0,
    slippage_bps: Annotated[float, option("Broker", "Slippage, in basis points.")] = 5.0,
    volume_limit: Annotated[float, option("Broker", "The most of a day's volume to trade.")] = 0.1,
) -> None:
    """Trade one factor (inside_alpha by default) in Zipline, on daily bars, and write a page."""
    from alpha_plugin.api.trading import require_tradable, save_backtest
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.panel.build import build_panel
    from alpha_plugin.report import backtest_page as page
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data)
    importlib.import_module("alpha_plugin.zipline")  # say that it is missing before any work
    require_writable(out, page.MANIFEST, page.FILES)
    factors, spec = model.chosen(default=("inside_alpha",)), inputs.spec()
    # A rule that knows the volume keeps within what the broker will fill in a day.
    rule = portfolio.rule(
        volume_limit=volume_limit if rates.volume and portfolio.cost_aware else None
    )
    require_tradable(len(factors), vars(spec))
    table = inputs.table()
    panel = ap.Panel(build_panel(table, spec))
    signals = ap.compute_signals(panel, factors, model.window, expanding=model.expanding)
    broker = (capital, commission_bps, slippage_bps, volume_limit)
    result = save_backtest(signals, panel, table, out, rule, *broker, costs=rates.costs(capital))
    terminal.show_audit(result.evaluation.audit)
    terminal.say(result.agreement())
    terminal.show(result.table())
    terminal.say(f"Report: {out / page.FILES[0]}")
