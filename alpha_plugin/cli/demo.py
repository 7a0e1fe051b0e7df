"""`alpha-plugin demo`: the whole job on data that needs no download."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.commands import show_run, show_screen, show_trade
from alpha_plugin.errors import missing_extra
from alpha_plugin.settings import TRADING_COST_BPS, DemoOptions, OrderOptions

if TYPE_CHECKING:
    from alpha_plugin.panel.panel import Panel

_SIMULATED = "Simulated data with planted alphas. It shows the method at work, not any real market."
_FRENCH = (
    "Real returns of 30 US portfolios from Kenneth French's data library, as shipped with "
    "linearmodels. Portfolios cannot be traded as cheaply as the costs here assume."
)


def demo(options: DemoOptions) -> None:
    """Write sample pages from data that needs no download."""
    from alpha_plugin import simulate
    from alpha_plugin.api.report import evaluation_of
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.report.run_page import recovery_table, render_run, truth_section
    from alpha_plugin.report.trade_page import FILES, MANIFEST
    from alpha_plugin.simulate import CHARACTERISTICS
    from alpha_plugin.storage.publishing import require_writable
    from alpha_plugin.storage.results import save_run

    out = options.out
    require_writable(out, MANIFEST, FILES)
    if options.data == "french":
        panel, title, banner, truth = french_panel(), "Ken French's portfolios", _FRENCH, None
    else:
        market = simulate.market()
        panel = ap.panel_from_returns(market.table, group="sector", characteristics=CHARACTERISTICS)
        title, banner, truth = "a simulated market", _SIMULATED, market.truth
    data_of(panel).audit.note(banner)
    signals = ap.compute_signals(panel)
    evaluation = evaluation_of(ap.evaluate(signals, panel, cost_bps=TRADING_COST_BPS))
    extra = [] if truth is None else [truth_section(evaluation.signals, truth)]
    page = save_run(
        out, evaluation, lambda: render_run(evaluation, f"Alpha report: {title}", [banner], extra)
    )
    show_run(evaluation)
    if truth is not None:
        terminal.show(recovery_table(evaluation.signals, truth))
    terminal.say(f"Report: {page}", "")
    _trade(panel, out, f"Trading alpha_blend: {title}", banner)
    if options.data == "simulated":
        _screen(out)


def _screen(out: Path) -> None:
    from alpha_plugin.api.screening import screening_of

    library = ap.simulate.library()
    result = ap.screen(library.signals, library.panel)
    terminal.say("")
    show_screen(screening_of(result))
    terminal.say(f"Report: {result.save(out, title='Screen of a simulated library')}")


def _trade(panel: "Panel", out: Path, title: str, banner: str) -> None:
    """Orders from cash. The samples have returns alone, so every price is made up."""
    import pandas as pd

    from alpha_plugin.api.trading import trade_scenarios
    from alpha_plugin.evaluation.scenarios import orders_of
    from alpha_plugin.evaluation.traded_signals import BacktestSpec
    from alpha_plugin.report.trade_page import save_trade

    spec = BacktestSpec.of(ap.Portfolio.trading(), TRADING_COST_BPS, None, None)
    scenarios = trade_scenarios(ap.compute_signals(panel, "alpha_blend"), panel, spec)
    prices, options = pd.Series(50.0, panel.assets), OrderOptions(min_trade=100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ap.DataWarning)  # the page says how old the signal is
        orders = orders_of(scenarios.evaluation, "alpha_blend", None, prices, 1e6, options)
    orders.attrs["prices"] = "a made-up price of 50"
    save_trade(out, scenarios, orders, title, [banner])
    show_trade(scenarios, orders, out)


def french_panel() -> "Panel":
    try:
        from linearmodels.datasets import french
    except ImportError as error:
        raise missing_extra("demo", "Ken French's portfolios") from error
    table = french.load().set_index("dates")
    returns = table.drop(columns=["MktRF", "SMB", "HML", "Mom", "RF"])
    return ap.panel_from_returns(
        returns, risk_free=table["RF"], derive=["strev", "mom", "beta", "vol"]
    )
