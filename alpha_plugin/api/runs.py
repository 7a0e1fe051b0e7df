"""The whole job in one call: refit, evaluate and save, or add to a saved run."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from alpha_plugin.api.arguments import (
    DEFAULT_FACTORS,
    FactorLike,
    as_list,
    open_panel,
    resolve_factors,
)
from alpha_plugin.api.evaluating import SignalsLike, only_ours, open_signals
from alpha_plugin.api.report import Report
from alpha_plugin.api.signals import refit
from alpha_plugin.engine.rolling import Plan
from alpha_plugin.engine.signals import join_signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import evaluate_in_memory
from alpha_plugin.evaluation.terms import Terms, describe_run
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import Panel
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.progress import progress_bar
from alpha_plugin.reading.limits import release_memory
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report.run import TITLE
from alpha_plugin.scale.blocks import Job
from alpha_plugin.scale.runs import refit_in_blocks
from alpha_plugin.scale.scan import ScannedPanel, header_of, with_own_audit
from alpha_plugin.scale.streaming import stream_to_folder
from alpha_plugin.scale.update import Earlier
from alpha_plugin.scale.workers import Workers
from alpha_plugin.storage import runs as saved
from alpha_plugin.storage.publishing import require_writable


def run(
    panel: Panel | ScannedPanel,
    out: PathLike,
    factors: FactorLike | Iterable[FactorLike] = DEFAULT_FACTORS,
    window: int = 60,
    *,
    expanding: bool = False,
    max_missing: float = 0.2,
    signals: "SignalsLike | Sequence[SignalsLike]" = (),
    cost_bps: float = 0.0,
    costs: Costs | None = None,
    portfolio: Portfolio | None = None,
    trials: int | None = None,
    update: bool = False,
    title: str = TITLE,
    plugins: Sequence[object] = (),
    jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> Report:
    """Compute signals, evaluate them and save the run, as ``alpha-plugin run`` does.

    Parameters
    ----------
    panel : Panel or ScannedPanel
        A scanned panel's rows are written block by block, and never all held in memory.
    out : path
        The folder to write to.
    factors, window, expanding, max_missing, plugins, jobs, client, progress
        As in `compute_signals`.
    signals : Series, DataFrame, mapping, or a list of these
        Your own signals, to set beside the factors'.
    cost_bps, costs, portfolio, trials
        As in `evaluate`.
    update : bool
        Refit only the dates after those of the run saved in `out`. The panel must hold the whole
        history; changed settings, or changed data on a saved date, are refused. A run made before
        a correction of the method is refitted whole.
    title : str
        The page's title.

    Returns
    -------
    Report

    Examples
    --------
    >>> table, traits = ap.simulate.market(60, 48).table, ["size", "value", "quality"]
    >>> earlier = ap.panel_from_returns(table, characteristics=traits, end="2008-06")
    >>> len(ap.run(earlier, "live", "inside_alpha", window=24).dates)
    17
    >>> today = ap.panel_from_returns(table, characteristics=traits)
    >>> len(ap.run(today, "live", "inside_alpha", window=24, update=True).dates)
    23
    """
    source, folder, theirs = open_panel(panel), Path(out), open_signals(signals)
    require_writable(folder, saved.MANIFEST, saved.FILES)
    registry = Registry(as_list(plugins))
    plan = Plan(resolve_factors(factors, registry), window, expanding, max_missing)
    job, terms = Job((plan,), registry), Terms.of(portfolio, cost_bps, trials, costs)
    workers, bar = Workers(jobs, client), progress_bar("Refitting", progress)
    source = with_own_audit(source)
    header = header_of(source)
    earlier = (
        Earlier(folder, describe_run(header.settings, plan.describe(), terms)) if update else None
    )
    if earlier is not None and earlier.is_outdated(source.dates, header.audit):
        earlier = None
    if earlier is not None:
        first_new, first_usable = earlier.resume_point(source.dates)
        job = replace(job, first_new=first_new, first_usable=first_usable)
        header.audit.note(f"New dates added to the saved run: {len(source.dates) - first_new:,}.")
    if isinstance(source, ScannedPanel):
        if only_ours(theirs):
            raise InputError("A streamed run saves its own factors alone. Use evaluate for others.")
        return Report(stream_to_folder(source, job, terms, earlier, workers, bar, folder, title))
    release_memory()
    if earlier is None:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(lambda: source.digests)  # kept for saving; refits leave a core idle
            (ours,) = refit(source, job, workers, bar)
    else:
        ours = join_signals([earlier.signals(source), *refit_in_blocks(source, job, workers, bar)])
    release_memory()
    report = Report(evaluate_in_memory([ours, *theirs], source, terms))
    release_memory()
    report.save(folder, title=title)
    return report
