"""Cut a library's dates into blocks, and work on each here, in other processes or on Dask."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.evaluation.screen_paths import LibraryBlock, Returns, ScreenSpec
from alpha_plugin.model.arrays import Floats
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.progress import Progress
from alpha_plugin.scale.blocks import absorb_block
from alpha_plugin.scale.scan import ScannedPanel, load_block
from alpha_plugin.scale.workers import Workers

_Result = TypeVar("_Result")
Work = Callable[[LibraryBlock, ScreenSpec, Progress], _Result]


@dataclass(frozen=True, eq=False)
class _Task(Generic[_Result]):
    work: Work[_Result]
    spec: ScreenSpec
    source: LibraryBlock | ScannedPanel  # a library in memory is already cut to the block
    first: int
    start: int
    stop: int


def map_library(
    work: Work[_Result],
    source: LibraryBlock | ScannedPanel,
    spec: ScreenSpec,
    workers: Workers,
    progress: Progress,
    audit: Audit,
) -> list[_Result]:
    """The blocks' results in order. What a scanned panel's data lost is added to `audit`."""
    if isinstance(source, LibraryBlock) and workers.is_serial:
        return [work(source, spec, progress)]
    if isinstance(source, LibraryBlock):
        n_dates = len(source.panel.dates)
        # The dates of the first window cost little, so they join the first block.
        edges = np.linspace(spec.window, n_dates, workers.count, endpoint=False, dtype=int)
        starts = sorted({0, *edges[1:].tolist()})
    else:
        n_dates = len(source.dates)
        starts = list(range(0, n_dates, spec.look_back))

    def make_task(start: int, stop: int) -> _Task[_Result]:
        first = max(start - spec.look_back, 0)
        part = _cut(source, first, start, stop) if isinstance(source, LibraryBlock) else source
        return _Task(work, spec, part, first, start, stop)

    results, found = (
        workers.map(_run, (make_task(*one) for one in pairwise([*starts, n_dates]))),
        [],
    )
    for _ in progress(range(len(starts))):
        result, block_audit = next(results)
        found.append(result)
        absorb_block(audit, block_audit)
    next(results, None)  # shuts the workers down
    return found


def _cut(whole: LibraryBlock, first: int, start: int, stop: int) -> LibraryBlock:
    offsets = np.cumsum([0, *(len(one.assets) for one in whole.panel.snapshots)])
    signals: Sequence[Floats] | None = None
    if whole.signals is not None:
        signals = [one[offsets[first] : offsets[stop]] for one in whole.signals]
    panel, returns = whole.panel.for_refits(first, stop), whole.returns.between(first, stop)
    return LibraryBlock(panel, signals, returns, start - first)


def _run(task: _Task[_Result]) -> tuple[_Result, Audit]:
    if isinstance(task.source, LibraryBlock):
        return task.work(task.source, task.spec, iter), Audit()
    panel = load_block(task.source, task.first, task.start, task.stop, horizon=1, lag=0)
    block = LibraryBlock(panel, None, Returns.of(Outcomes(panel)), task.start - task.first)
    return task.work(block, task.spec, iter), panel.audit
