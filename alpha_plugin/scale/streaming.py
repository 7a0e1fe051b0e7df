"""Evaluate, sweep or save a scanned panel, one block of dates at a time."""

from dataclasses import replace
from pathlib import Path

from alpha_plugin.engine.diagnosis import require_some_signal
from alpha_plugin.engine.signals import SignalSet, join_signals, merge_signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import measures
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.terms import Terms
from alpha_plugin.panel.data import PanelData
from alpha_plugin.progress import Progress
from alpha_plugin.report.run import render_run
from alpha_plugin.scale.blocks import Block, Job
from alpha_plugin.scale.runs import evaluate_in_blocks
from alpha_plugin.scale.scan import ScannedPanel
from alpha_plugin.scale.update import Earlier
from alpha_plugin.scale.workers import Workers
from alpha_plugin.storage import runs as saved
from alpha_plugin.storage.publishing import publishing


def evaluate_streamed(
    signals: SignalSet, source: ScannedPanel, terms: Terms, progress: Progress
) -> Evaluation:
    """Signals that are in memory, on a panel that is not."""
    if any(not one.gates.index.isin(source.dates).all() for one in signals.histories.values()):
        raise InputError(
            "The signals have dates that the panel lacks. Evaluate them on their own panel."
        )
    evaluation = evaluate_in_blocks(
        source,
        Job((), horizon=max(measures.HORIZONS)),
        Workers(),
        progress,
        terms,
        signals_of=lambda _, panel: signals.between(panel.dates),
        wanted=lambda names, panel: [*measures.for_page(names, panel), (measures.weights,)],
    )
    evaluation.signals = signals
    return evaluation


def summarize_streamed(
    source: ScannedPanel, job: Job, terms: Terms, workers: Workers, progress: Progress
) -> Evaluation:
    """Refit and keep only what a sweep's table needs."""
    evaluation = evaluate_in_blocks(
        source,
        replace(job, horizon=1),
        workers,
        progress,
        terms,
        signals_of=lambda block, _: merge_signals(block.signals),
        wanted=lambda names, _: measures.for_summary(names),
    )
    signals = evaluation.signals
    for plan in job.plans:
        histories = {factor.name: signals.history(factor.name) for factor in plan.factors}
        require_some_signal(SignalSet(histories, signals.left_out, plan.describe()))
    return evaluation


def stream_to_folder(
    source: ScannedPanel,
    job: Job,
    terms: Terms,
    earlier: Earlier | None,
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
            terms,
            signals_of,
            measures.for_page,
            on_block=lambda signals, traded: write(signals, measures.weights(traded)),
        )
        require_some_signal(evaluation.signals)
        manifest |= saved.write_summary(staging, evaluation, render_run(evaluation, title))
    return evaluation
