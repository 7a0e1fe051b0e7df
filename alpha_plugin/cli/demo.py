"""`alpha-plugin demo`: the whole job on data that needs no download."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.options import Out
from alpha_plugin.cli.run import announce
from alpha_plugin.cli.trade import announce as announce_trade
from alpha_plugin.errors import missing_extra

if TYPE_CHECKING:
    from alpha_plugin.panel.panel import Panel

_COST_BPS = 10
_SIMULATED = "Simulated data with planted alphas. It shows the method at work, not any real market."
_FRENCH = (
    "Real returns of 30 US portfolios from Kenneth French's data library, as shipped with "
    "linearmodels. Portfolios cannot be traded as cheaply as the costs here assume."
)


def demo(
    data: Annotated[
        Literal["simulated", "french"],
        typer.Option(help="A simulated market, or Ken French's 30 real portfolios."),
    ] = "simulated",
    out: Out = Path("out"),
) -> None:
    """Run the whole job on sample data."""
    from alpha_plugin import simulate
    from alpha_plugin.api.report import evaluation_of
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.report.run_page import recovery_table, render_run, truth_section
    from alpha_plugin.report.trade_page import FILES, MANIFEST
    from alpha_plugin.simulate.markets import CHARACTERISTICS
    from alpha_plugin.storage.publishing import require_writable
    from alpha_plugin.storage.results import save_run

    require_writable(out, MANIFEST, FILES)
    if data == "french":
        panel, title, banner, truth = french_panel(), "Ken French's portfolios", _FRENCH, None
    else:
        market = simulate.market()
        panel = ap.panel_from_returns(market.table, group="sector", characteristics=CHARACTERISTICS)
        title, banner, truth = "a simulated market", _SIMULATED, market.truth
    data_of(panel).audit.note(banner)
    signals = ap.compute_signals(panel)
    evaluation = evaluation_of(ap.evaluate(signals, panel, cost_bps=_COST_BPS))
    extra = [] if truth is None else [truth_section(evaluation.signals, truth)]
    page = save_run(
        out, evaluation, lambda: render_run(evaluation, f"Alpha report: {title}", [banner], extra)
    )
    announce(evaluation)
    if truth is not None:
        terminal.show(recovery_table(evaluation.signals, truth))
    terminal.say(f"Report: {page}", "")
    _trade(panel, out, f"Trading alpha_blend: {title}", banner)


def _trade(panel: "Panel", out: Path, title: str, banner: str) -> None:
    """Orders from cash. The samples have returns alone, so every price is made up."""
    import pandas as pd

    from alpha_plugin.api.trading import TRADING_RULE, decide_on
    from alpha_plugin.evaluation.traded_signals import Terms
    from alpha_plugin.report.trade_page import save_trade

    terms = Terms.of(TRADING_RULE, _COST_BPS, None, None)
    decision = decide_on(ap.compute_signals(panel, "alpha_blend"), panel, terms)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ap.DataWarning)  # the page says how old the signal is
        orders = ap.Report(decision.evaluation).orders(
            "alpha_blend", None, pd.Series(50.0, panel.assets), 1e6, min_trade=100
        )
    orders.attrs["prices"] = "a made-up price of 50"
    announce_trade(decision, orders, save_trade(out, decision, orders, title, [banner]))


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
