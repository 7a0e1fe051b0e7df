"""Put the blocks' results together: as signals, or as an evaluation that keeps no rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signals import SignalSet, join_signals
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.terms import Terms
from alpha_plugin.evaluation.traded import Key, TradedSignals
from alpha_plugin.panel.data import PanelData
from alpha_plugin.progress import Progress
from alpha_plugin.reading.identifiers import label_text
from alpha_plugin.scale.blocks import AnyPanel, Block, Job, run_blocks
from alpha_plugin.scale.joined import JoinedResults
from alpha_plugin.scale.scan import ScannedPanel, header_of
from alpha_plugin.scale.workers import Workers


def refit_in_blocks(
    source: AnyPanel, job: Job, workers: Workers, progress: Progress
) -> list[SignalSet]:
    """One `SignalSet` per plan, in memory."""
    parts = [
        block.signals
        for block in _blocks(source, job, workers, progress, Audit.copy_of(header_of(source).audit))
    ]
    return [join_signals(runs) for runs in zip(*parts, strict=True)]


def evaluate_in_blocks(
    source: ScannedPanel,
    job: Job,
    workers: Workers,
    progress: Progress,
    terms: Terms,
    signals_of: Callable[[Block, PanelData], SignalSet],
    wanted: Callable[[Sequence[str], PanelData], Sequence[Key]],
    on_block: Callable[[SignalSet, TradedSignals], None] = lambda *_: None,
) -> Evaluation:
    """An evaluation of the `wanted` measures, whose signals and panel have no rows."""
    audit, results, outlines = Audit.copy_of(header_of(source).audit), JoinedResults(), []
    handover = None
    job = replace(job, lag=terms.portfolio.lag, look_back=terms.look_back)
    assets, groups = set[str](), set[str]()
    for block in _blocks(source, job, workers, progress, audit):
        assert block.outcomes is not None
        panel = block.outcomes.panel
        signals = signals_of(block, panel)
        rows = TradedSignals(signals, block.outcomes, terms, audit, handover)
        results.add(rows, wanted(signals.names, panel))
        on_block(signals, rows)
        handover = rows.hand_over()
        outlines.append(signals.outline())
        assets.update(label_text(panel.assets))
        groups.update(panel.groups)
    outline = replace(
        panel,
        assets=pd.Index(sorted(assets)),
        groups=tuple(sorted(groups)),
        snapshots=(),
        steps=header_of(source).steps,
        settings=header_of(source).settings,
    )
    return Evaluation(join_signals(outlines), outline, results, terms, audit)


def _blocks(
    source: AnyPanel, job: Job, workers: Workers, progress: Progress, audit: Audit
) -> Iterator[Block]:
    count, blocks = run_blocks(source, job, workers)
    for _ in progress(range(count)):
        block = next(blocks)
        if isinstance(source, ScannedPanel):
            _absorb(audit, block.audit)
        yield block
    next(blocks, None)  # lets the workers go


def _absorb(audit: Audit, block: Audit) -> None:
    """Add up the losses, and show the first warning of each kind: every block may repeat it."""

    def kind(warning: str) -> str:
        return re.sub(r"[\d,]+ |s\b", "", re.split(r":|, for ", warning)[0])

    audit.absorb(replace(block, notes=[], warnings=[]))
    for warning in block.warnings:
        if kind(warning) not in map(kind, audit.warnings):
            audit.warn(warning)
