"""`alpha-plugin run`: from files to signals and a report."""

from pathlib import Path
from typing import Annotated

from alpha_plugin import api
from alpha_plugin.cli import terminal
from alpha_plugin.cli.options import (
    CostOptions,
    DataOptions,
    Out,
    PortfolioOptions,
    SignalOptions,
    option,
)
from alpha_plugin.data.output import require_writable
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.report import saved
from alpha_plugin.report.data_section import describe_panel
from alpha_plugin.report.report import FILES, Report
from alpha_plugin.report.signal_sections import summary_table, verdict


def run(
    data: DataOptions,
    out: Out,
    model: SignalOptions,
    holding: PortfolioOptions,
    costs: CostOptions,
    signals: Annotated[
        list[Path] | None,
        option("Signals", "Your own signals, to set beside ours. May be repeated.", "FILE"),
    ] = None,
) -> None:
    """Refit at every rebalance date, evaluate the signals, and write them with a report."""
    require_writable(out, saved.MANIFEST, FILES)
    plan, rule = model.plan(Registry()), holding.rule(costs.lag)
    theirs = [data.read_beside(path) for path in signals or []]
    panel = data.panel()
    ours = api.compute_signals(panel, plan.factors, plan.window, expanding=plan.expanding)
    report = api.evaluate(
        [ours, *theirs], panel, cost_bps=costs.cost_bps, portfolio=rule, trials=costs.trials
    )
    page = report.save(out, title=f"Alpha report: {data.title}")
    announce(report)
    terminal.say(f"Report: {page}")


def announce(report: Report) -> None:
    terminal.say(describe_panel(report._panel))
    terminal.show_audit(report._audit)
    terminal.say(verdict(report))
    columns = ("ic", "ic_t", "interval", "net_sharpe", "turnover", "passed", "by_chance")
    terminal.show(summary_table(report.summary, *columns))
    terminal.say(*(f"{name}: {note}." for name, note in report.summary["note"].items() if note))
