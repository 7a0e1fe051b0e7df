"""Evaluate, sweep or save a scanned panel, one block of dates at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.rolling import require_some_signal
from alpha_plugin.engine.signal_set import SignalSet, join_signals, merge_signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import measures
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.traded_signals import (
    Arguments,
    BacktestSpec,
    Key,
    Measure,
    TradedSignals,
)
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.portfolio.policy import Standing
from alpha_plugin.progress import Progress
from alpha_plugin.reading.identifiers import label_text
from alpha_plugin.report.run_page import render_run
from alpha_plugin.scale.blocks import Block, Job, run_blocks
from alpha_plugin.scale.scan import ScannedPanel, header_of
from alpha_plugin.scale.update import PreviousRun
from alpha_plugin.scale.workers import Workers
from alpha_plugin.storage import results as saved
from alpha_plugin.storage.publishing import publishing


class JoinedResults:
    """Keeps the chosen measures of each block, by date, so that the block's rows can be freed."""

    def __init__(self) -> None:
        self._parts: dict[Key, list[pd.DataFrame]] = {}
        self.last: dict[str, Standing | None] = {}

    def add(self, block: TradedSignals, keys: Sequence[Key]) -> None:
        self.last = block.last
        for key in dict.fromkeys(keys):
            parts, part = self._parts.setdefault(key, []), block.measure(*key)
            if key[0] is measures.last_positions and len(part):
                parts.clear()
            parts.append(part)

    def measure(
        self, measure: Measure[Arguments], *arguments: Arguments.args, **none: Arguments.kwargs
    ) -> pd.DataFrame:
        parts = self._parts.get((measure, *arguments))
        if parts is None:
            return self.in_memory.measure(measure, *arguments, **none)
        if len(parts) > 1:
            parts[:] = [pd.concat([part for part in parts if len(part)] or parts[:1])]
        return parts[0]

    @property
    def in_memory(self) -> TradedSignals:
        raise InputError(
            "This needs the panel's rows, and a scanned panel does not keep them. Build a panel in "
            "memory, perhaps with start, end or top."
        )


def evaluate_in_blocks(
    source: ScannedPanel,
    job: Job,
    workers: Workers,
    progress: Progress,
    spec: BacktestSpec,
    signals_of: Callable[[Block, PanelData], SignalSet],
    wanted: Callable[[Sequence[str], PanelData], Sequence[Key]],
    on_block: Callable[[SignalSet, TradedSignals], None] = lambda *_: None,
) -> Evaluation:
    """Evaluate block by block. The result has the `wanted` measures, but no rows by asset."""
    audit, results, outlines = Audit.copy_of(header_of(source).audit), JoinedResults(), []
    state = None
    job = replace(job, lag=spec.portfolio.lag, look_back=spec.look_back)
    assets, groups = set[str](), set[str]()
    for block in run_blocks(source, job, workers, progress, audit):
        assert block.outcomes is not None
        panel = block.outcomes.panel
        signals = signals_of(block, panel)
        rows = TradedSignals(signals, block.outcomes, spec, audit, state)
        results.add(rows, wanted(signals.names, panel))
        on_block(signals, rows)
        state = rows.state()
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
    return Evaluation(join_signals(outlines), outline, results, spec, audit)


def evaluate_streamed(
    signals: SignalSet, source: ScannedPanel, spec: BacktestSpec, progress: Progress
) -> Evaluation:
    """Evaluate signals that are in memory on a panel that is on disk."""
    if any(not one.gates.index.isin(source.dates).all() for one in signals.histories.values()):
        raise InputError(
            "The signals have dates that the panel lacks. Evaluate them on their own panel."
        )
    evaluation = evaluate_in_blocks(
        source,
        Job((), horizon=max(measures.HORIZONS)),
        Workers(),
        progress,
        spec,
        signals_of=lambda _, panel: signals.between(panel.dates),
        wanted=lambda names, panel: [*measures.for_page(names, panel), (measures.weights,)],
    )
    evaluation.signals = signals
    return evaluation


def summarize_streamed(
    source: ScannedPanel, job: Job, spec: BacktestSpec, workers: Workers, progress: Progress
) -> Evaluation:
    """Refit and keep only what a sweep's table needs."""
    evaluation = evaluate_in_blocks(
        source,
        replace(job, horizon=1),
        workers,
        progress,
        spec,
        signals_of=lambda block, _: merge_signals(block.signals),
        wanted=lambda names, _: measures.for_summary(names),
    )
    signals = evaluation.signals
    for plan in job.plans:
        histories = {factor.name: signals.history(factor.name) for factor in plan.factors}
        require_some_signal(
            SignalSet(histories, signals.left_out, plan.describe()), evaluation.audit
        )
    return evaluation


def stream_to_folder(
    source: ScannedPanel,
    job: Job,
    spec: BacktestSpec,
    earlier: PreviousRun | None,
    workers: Workers,
    progress: Progress,
    folder: Path,
    title: str,
) -> Evaluation:
    """Refit, evaluate and write each block's rows as it is finished."""

    def signals_of(block: Block, panel: PanelData) -> SignalSet:
        return join_signals([earlier.signals(panel), *block.signals] if earlier else block.signals)

    with (
        publishing(folder, saved.MANIFEST, saved.FILES) as (staging, manifest),
        saved.row_writer(staging) as write,
    ):
        evaluation = evaluate_in_blocks(
            source,
            replace(job, horizon=max(measures.HORIZONS)),
            workers,
            progress,
            spec,
            signals_of,
            measures.for_page,
            on_block=lambda signals, traded: write(signals, measures.weights(traded)),
        )
        require_some_signal(evaluation.signals, evaluation.audit)
        manifest |= saved.write_summary(staging, evaluation, render_run(evaluation, title))
    return evaluation
