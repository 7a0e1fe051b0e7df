"""Cut the rebalance dates into blocks, and run the rolling engine on each.

A block has some consecutive dates, and is given one window of data before them. It needs one fact
from further back: whether any earlier period could be fitted, because that starts the warm-up.
Results arrive in order, so the rare block that started without knowing this is run again.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.rolling import Observer, Plan, roll
from alpha_plugin.engine.signal_set import WARMING_UP, SignalSet, join_signals
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.progress import Progress
from alpha_plugin.scale.scan import ScannedPanel, header_of, load_block
from alpha_plugin.scale.workers import Workers

AnyPanel = PanelData | ScannedPanel
_SHORTEST_SCANNED = 24  # rebalance dates in a block of a scanned panel


@dataclass(frozen=True)
class Job:
    """What to compute on every block."""

    plans: tuple[Plan, ...]
    registry: Registry | None = None  # its plugins observe the refits
    first_new: int = 0  # earlier dates are not refitted
    first_usable: int | None = None  # the first period that can be fitted, if known
    lag: int = 0
    horizon: int = 0  # if not 0, each block also gives the returns that many periods ahead
    look_back: int = 0  # see `BacktestSpec.look_back`

    @property
    def observer(self) -> Observer | None:
        return self.registry.after_refit if self.registry else None


@dataclass(frozen=True, eq=False)
class Block:
    """The results for the dates `start` to `stop - 1`."""

    start: int
    stop: int
    signals: list[SignalSet]  # one per plan
    audit: Audit
    outcomes: Outcomes | None


@dataclass(frozen=True, eq=False)
class _Task:
    source: AnyPanel  # a panel in memory is already cut to the block
    job: Job
    first: int
    start: int
    stop: int
    has_begun: bool


def refit_in_blocks(
    source: AnyPanel, job: Job, workers: Workers, progress: Progress
) -> list[SignalSet]:
    """The signals of each of the job's plans, in memory."""
    audit = Audit.copy_of(header_of(source).audit)
    parts = [block.signals for block in run_blocks(source, job, workers, progress, audit)]
    return [join_signals(runs) for runs in zip(*parts, strict=True)]


def run_blocks(
    source: AnyPanel, job: Job, workers: Workers, progress: Progress, audit: Audit
) -> Iterator[Block]:
    """Yield the blocks' results in order, and add what their data lost to `audit`."""
    n_dates, window = len(source.dates), max((plan.window for plan in job.plans), default=0)
    expanding = any(plan.expanding for plan in job.plans)
    if isinstance(source, ScannedPanel):
        starts = list(range(0, n_dates, max(window, job.look_back, _SHORTEST_SCANNED)))
    else:
        # Dates before the first window cost nothing, so they join the first block.
        pieces = 1 if workers.is_serial else 2 * workers.count
        edges = np.linspace(
            min(max(job.first_new, window), n_dates - 1), n_dates, pieces, endpoint=False, dtype=int
        )
        starts = sorted({job.first_new, *edges[1:].tolist()}) if job.first_new < n_dates else []
    first_usable = job.first_usable

    def make_task(start: int, stop: int) -> _Task:
        first = 0 if expanding else max(0, max(start, job.first_new) - window)
        first = min(first, max(0, start - max(job.look_back, 1)))
        part = source if isinstance(source, ScannedPanel) else source.for_refits(first, stop)
        return _Task(
            part, job, first, start, stop, first_usable is not None and first_usable < first
        )

    results = workers.map(_run, map(make_task, starts, [*starts[1:], n_dates]))
    for _ in progress(range(len(starts))):
        block = next(results)
        if first_usable is None and block.signals:
            start = max(block.start, job.first_new)
            left_out = block.signals[0].left_out
            first_usable = first_usable_period(left_out, source.dates, start, block.stop)
        elif _warmed_up_too_long(block, job, source.dates, first_usable):
            (block,) = workers.map(_run, [make_task(block.start, block.stop)])
        if isinstance(source, ScannedPanel):
            absorb_block(audit, block.audit)
        yield block
    next(results, None)  # shuts the workers down


def absorb_block(audit: Audit, block: Audit) -> None:
    """Add up the losses. Blocks repeat their warnings, so show only the first on each topic."""
    audit.absorb(replace(block, notes=[], warnings=[], topics={}))
    for warning in block.warnings:
        if (topic := block.topics.get(warning, warning)) not in audit.topics.values():
            audit.warn(warning, topic)


def first_usable_period(
    left_out: Container[pd.Timestamp], dates: pd.DatetimeIndex, start: int, stop: int
) -> int | None:
    """The first period that can be fitted, of those that end on dates `start` to `stop - 1`."""
    periods = range(max(start - 1, 0), stop - 1)
    return next((t for t in periods if dates[t] not in left_out), None)


def _warmed_up_too_long(
    block: Block, job: Job, dates: pd.DatetimeIndex, first_usable: int | None
) -> bool:
    return first_usable is not None and any(
        cause == WARMING_UP and date > dates[min(first_usable + plan.window, len(dates)) - 1]
        for plan, signals in zip(job.plans, block.signals, strict=True)
        for date, cause in signals.history(plan.factors[0].name).causes.items()
    )


def _run(task: _Task) -> Block:
    panel, job, own = task.source, task.job, task.start - task.first
    if isinstance(panel, ScannedPanel):
        panel = load_block(panel, task.first, task.start, task.stop, job.horizon, job.lag)
    signals = []
    if job.plans:
        start = max(own, job.first_new - task.first)
        signals = roll(panel, job.plans, job.observer, start=start, has_begun=task.has_begun)
    outcomes = None
    if job.horizon:
        past = panel.snapshots[max(own - job.look_back, 0) : own]
        outcomes = Outcomes(panel.for_evaluation(own, whole=job.look_back > 0), job.lag, past)
    return Block(task.start, task.stop, signals, panel.audit, outcomes)
