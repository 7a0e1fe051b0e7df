"""`alpha-plugin run`: from files to signals and a report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import (
    CostOptions,
    Out,
    PortfolioOptions,
    RateOptions,
    ScaleOptions,
    SignalOptions,
    option,
)

if TYPE_CHECKING:
    from alpha_plugin.evaluation.evaluation import Evaluation


def run(
    data: DataOptions,
    out: Out,
    model: SignalOptions,
    portfolio: PortfolioOptions,
    costs: CostOptions,
    rates: RateOptions,
    scale: ScaleOptions,
    signals: Annotated[
        list[Path] | None,
        option("Signals", "Your own signals, to set beside ours. May be repeated.", "FILE"),
    ] = None,
    update: Annotated[bool, option("Scale", "Add new dates to the run saved in --out.")] = False,
) -> None:
    """Refit at every rebalance date, evaluate the signals, and write them with a report.

    By default the factors are inside_alpha, outside_alpha, total_alpha and outside_shock.
    """
    from alpha_plugin.api.report import evaluation_of
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.scale.workers import connect
    from alpha_plugin.storage import results as saved
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data)
    require_writable(out, saved.MANIFEST, saved.FILES)
    factors, rule = model.chosen(), portfolio.rule(costs.lag, costs.volume_limit)
    theirs = inputs.read_signals(signals or [])
    with connect(scale.scheduler) as client:
        report = ap.run(
            inputs.source(scale, signals or []),
            out,
            factors,
            model.window,
            expanding=model.expanding,
            signals=theirs,
            cost_bps=costs.cost_bps,
            costs=rates.costs(costs.capital),
            portfolio=rule,
            trials=costs.trials,
            update=update,
            title=f"Alpha report: {inputs.title}",
            jobs=scale.jobs,
            client=client,
        )
    announce(evaluation_of(report))
    terminal.say(f"Report: {out / saved.PAGE}")


def announce(evaluation: "Evaluation") -> None:
    from alpha_plugin.report.page import describe_panel
    from alpha_plugin.report.sections import HOLDING_COLUMNS, summary_table, verdict

    terminal.say(describe_panel(evaluation.panel))
    terminal.show_audit(evaluation.audit)
    terminal.say(verdict(evaluation))
    columns = ("ic", "ic_t", "interval", "net_sharpe", "turnover", "passed", "by_chance")
    terminal.show(summary_table(evaluation.summary, *columns))
    terminal.say(*(f"{name}: {note}." for name, note in evaluation.summary["note"].items() if note))
    terminal.show(summary_table(evaluation.summary, *HOLDING_COLUMNS))
