"""`evaluate`, `run` and `sweep`: backtest signals on a panel, in memory or streamed."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from alpha_plugin.api.arguments import FactorLike, as_list, open_panel, resolve_factors
from alpha_plugin.api.report import Report
from alpha_plugin.api.signals import Signals, refit, set_of
from alpha_plugin.engine.rolling import Plan
from alpha_plugin.engine.signal_set import SignalSet, join_signals, merge_signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import Evaluation, evaluate_in_memory
from alpha_plugin.evaluation.factor_data import alphalens_process
from alpha_plugin.evaluation.robustness import SweepGrid, sweep_table
from alpha_plugin.evaluation.traded_signals import BacktestSpec, describe_run
from alpha_plugin.evaluation.user_signals import SignalInput
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import Panel, PanelData
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.progress import progress_bar
from alpha_plugin.reading.options import PathLike, release_memory
from alpha_plugin.report.run_page import TITLE, render_run
from alpha_plugin.report.sections import drop_redundant_net
from alpha_plugin.report.sweep_page import render_sweep, save_sweep
from alpha_plugin.report.tear_sheet import render_tear_sheets
from alpha_plugin.scale.blocks import Job, refit_in_blocks
from alpha_plugin.scale.scan import ScannedPanel, header_of, with_own_audit
from alpha_plugin.scale.streaming import (
    evaluate_streamed,
    stream_to_folder,
    summarize_streamed,
)
from alpha_plugin.scale.update import PreviousRun
from alpha_plugin.scale.workers import Workers
from alpha_plugin.settings import (
    DEFAULT_FACTORS,
    Day,
    EvaluationOptions,
    Frame,
    OwnSignalOptions,
    RunOptions,
    ScaleOptions,
    SweepOptions,
    WindowOptions,
)
from alpha_plugin.storage import results as saved
from alpha_plugin.storage.publishing import require_writable

SignalsLike: TypeAlias = "Signals | Frame | Mapping[str, Frame] | PathLike"


def evaluate(
    signals: "SignalsLike | Sequence[SignalsLike]",
    panel: Panel | ScannedPanel,
    *,
    cost_bps: float = EvaluationOptions.cost_bps,
    costs: Costs | None = None,
    portfolio: Portfolio | None = None,
    trials: int | None = None,
    start: Day | None = None,
    carry: int = OwnSignalOptions.carry,
) -> Report:
    """Backtest each signal on the next period's returns, and compute Alphalens' statistics.

    A signal is traded at the close of its own date, unless the portfolio rule has a lag.

    Parameters
    ----------
    signals : Signals, Series, DataFrame, mapping, path, or a list of these
        The result of `compute_signals`, or your own signals: a Series by (date, asset), a table
        with a column or a row per signal, a mapping from name to Series or wide frame, or a file
        or folder of these. Date each value by when it became known.
    panel : Panel or ScannedPanel
        The returns to backtest on.
    cost_bps : float, default 0
        A flat cost on all trades, in basis points of the value traded.
    costs : Costs, optional
        Spreads by asset, market impact and borrowing fees, charged on top of `cost_bps`.
    portfolio : Portfolio, optional
        The rule that turns a signal into positions. By default the signal's own weights are held.
    trials : int, optional
        The number of signals that you tried in all, for the multiple-testing correction. By
        default it is the number of signals given, or the size of the library that they were
        screened from.
    start : str or date, optional
        The first rebalance date to trade and judge, such as "2015". The backtest starts there in
        cash, and its risk model still uses the earlier history.
    carry : int, default 1
        The number of rebalances for which a value of your own stands, unless a later row blanks
        it. Give 3 for a quarterly signal on a monthly panel.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> computed = ap.compute_signals(panel, "inside_alpha", window=24)
    >>> mine = table.set_index(["date", "asset"])["growth"]
    >>> ap.evaluate([computed, mine], panel, cost_bps=10).summary.index.tolist()
    ['inside_alpha', 'growth']
    """
    spec = BacktestSpec.of(portfolio, cost_bps, trials, costs, start, carry)
    source, given = open_panel(panel), open_signals(signals)
    if isinstance(source, PanelData):
        return Report(evaluate_in_memory(given, source, spec))
    computed = merge_signals(require_computed(given))
    return Report(evaluate_streamed(computed, source, spec, progress_bar("Evaluating", None)))


def open_signals(signals: "SignalsLike | Sequence[SignalsLike]") -> list[SignalInput]:
    given: list[Any] = list(signals) if isinstance(signals, list | tuple) else [signals]
    return [set_of(one) if isinstance(one, Signals) else one for one in given]


def require_computed(given: Sequence[SignalInput]) -> list[SignalSet]:
    computed = [one for one in given if isinstance(one, SignalSet)]
    if len(computed) < len(given):
        raise InputError(
            "A streamed panel cannot take your own signals. Store each as a column of the panel, "
            "and make it a factor with a function of the window; or do not stream (--no-stream)."
        )
    return computed


def run(
    panel: Panel | ScannedPanel,
    out: PathLike,
    factors: FactorLike | Iterable[FactorLike] = DEFAULT_FACTORS,
    window: int = WindowOptions.window,
    *,
    expanding: bool = WindowOptions.expanding,
    max_missing: float = WindowOptions.max_missing,
    signals: "SignalsLike | Sequence[SignalsLike]" = (),
    cost_bps: float = EvaluationOptions.cost_bps,
    costs: Costs | None = None,
    portfolio: Portfolio | None = None,
    trials: int | None = None,
    start: Day | None = None,
    carry: int = OwnSignalOptions.carry,
    update: bool = RunOptions.update,
    tear_sheet: bool = RunOptions.tear_sheet,
    title: str = TITLE,
    plugins: Sequence[object] = (),
    jobs: int = ScaleOptions.jobs,
    client: Any = None,
    progress: bool | None = None,
) -> Report:
    """Compute signals, evaluate them and save the run, as ``alpha-plugin run`` does.

    Parameters
    ----------
    panel : Panel or ScannedPanel
        The returns and characteristics. A `ScannedPanel` is processed one block of dates at a time.
    out : path
        The folder to write to.
    factors, window, expanding, max_missing, plugins, jobs, client, progress
        As in `compute_signals`.
    signals : Series, DataFrame, mapping, or a list of these
        Your own signals, to compare with those of the factors.
    cost_bps, costs, portfolio, trials, start, carry
        As in `evaluate`.
    update : bool, default False
        Refit only the dates after those of the run saved in `out`. The panel must hold the whole
        history. It is an error if the settings, or the data of a saved date, have changed. A run
        saved by an older version of the method is refitted on every date.
    tear_sheet : bool, default False
        Also save each signal's Alphalens tear sheet, as tear_sheet_NAME.html. The panel must be in
        memory.
    title : str, default "Alpha report"
        The title of report.html.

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
    source, folder, user_signals = open_panel(panel), Path(out), open_signals(signals)
    require_writable(folder, saved.MANIFEST, saved.FILES)
    if tear_sheet and isinstance(source, ScannedPanel):
        raise InputError(
            "A tear sheet needs all rows in memory. Leave out --tear-sheet or --stream."
        )
    registry = Registry(as_list(plugins))
    plan = Plan(resolve_factors(factors, registry), window, expanding, max_missing)
    job = Job((plan,), registry)
    spec = BacktestSpec.of(portfolio, cost_bps, trials, costs, start, carry)
    workers, bar = Workers(jobs, client), progress_bar("Refitting", progress)
    source = with_own_audit(source)
    header = header_of(source)
    earlier = (
        PreviousRun(folder, describe_run(header.settings, plan.describe(), spec))
        if update
        else None
    )
    if earlier is not None and earlier.is_outdated(source.dates, header.audit):
        earlier = None
    if earlier is not None:
        first_new, first_usable = earlier.resume_point(source.dates)
        job = replace(job, first_new=first_new, first_usable=first_usable)
        header.audit.note(f"New dates added to the saved run: {len(source.dates) - first_new:,}.")
    if isinstance(source, ScannedPanel):
        if require_computed(user_signals):
            raise InputError("A streamed run cannot take signals=. Pass them to evaluate instead.")
        return Report(stream_to_folder(source, job, spec, earlier, workers, bar, folder, title))
    release_memory()
    n_rows = sum(len(one.assets) for one in source.snapshots) * len(plan.factors)
    with alphalens_process(n_rows) as helper:
        if earlier is None:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(lambda: source.digests)  # hash on an idle core; saving needs them
                (computed,) = refit(source, job, workers, bar)
        else:
            computed = join_signals(
                [earlier.signals(source), *refit_in_blocks(source, job, workers, bar)]
            )
        release_memory()
        # Run 6: backtest the signals, and measure them.
        evaluation = evaluate_in_memory([computed, *user_signals], source, spec)
        if helper is not None:
            evaluation.results.in_memory.start_alphalens(helper)
        release_memory()
        # Run 7: draw the page, and publish it with the tables.
        sheets = render_tear_sheets(evaluation) if tear_sheet else {}
        saved.save_run(folder, evaluation, lambda: render_run(evaluation, title), sheets)
    return Report(evaluation)


class Sweep:
    """The result of `sweep`: one backtest for each combination of settings.

    Attributes
    ----------
    table : DataFrame
        The columns of `Report.summary`, indexed by (window, n_factors, gate).
    """

    def __init__(self, grid: SweepGrid, evaluation: Evaluation) -> None:
        self._grid = grid
        self._evaluation = evaluation
        self.table = sweep_table(grid, evaluation)

    def to_html(self) -> str:
        """Return a self-contained HTML page with the table and a heat map of net Sharpe ratios."""
        return render_sweep(self._grid, self._evaluation, self.table)

    def save(self, folder: PathLike) -> Path:
        """Write sweep.html, sweep.csv and sweep.json to `folder`, and return the page's path."""
        return save_sweep(folder, self._grid, self._evaluation, self.table)

    def __repr__(self) -> str:
        return repr(
            drop_redundant_net(self.table).filter(
                ["ic", "sharpe", "net_sharpe", "turnover", "p_adjusted"]
            )
        )


def sweep_evaluation(sweep: Sweep) -> Evaluation:
    return sweep._evaluation


def sweep(
    panel: Panel | ScannedPanel,
    factor: FactorLike = SweepOptions.factor,
    *,
    windows: Sequence[int] = SweepOptions.windows,
    n_factors: Sequence[int | None] = SweepOptions.n_factors,
    levels: Sequence[float | None] = SweepOptions.levels,
    cost_bps: float = EvaluationOptions.cost_bps,
    costs: Costs | None = None,
    portfolio: Portfolio | None = None,
    trials: int | None = None,
    plugins: Sequence[object] = (),
    jobs: int = ScaleOptions.jobs,
    client: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Evaluate one factor over a grid of windows, numbers of latent factors and gate levels.

    All combinations are compared on the same dates. Each counts as one trial in the
    multiple-testing correction.

    Parameters
    ----------
    panel : Panel or ScannedPanel
        The returns and characteristics.
    factor : str, Factor or function, default "inside_alpha"
        The factor to evaluate, in any form that `compute_signals` accepts.
    windows : list of int, default (36, 60)
        The window lengths, in periods.
    n_factors : list of int or None, default (None,)
        The numbers of latent risk factors. None keeps the factor's own setting.
    levels : list of float or None, default (0.05, None)
        The significance levels that an alpha must pass to be traded. None keeps every alpha.
    cost_bps, costs, portfolio, trials
        As in `evaluate`.
    plugins, jobs, client, progress
        As in `compute_signals`.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ap.sweep(panel, windows=[18, 24], levels=[None]).table.index.tolist()
    [(18, 'default', 'none'), (24, 'default', 'none')]
    """
    registry = Registry(as_list(plugins))
    (chosen,) = resolve_factors([factor], registry)
    grid = SweepGrid(chosen, as_list(windows), as_list(n_factors), as_list(levels))
    job = Job(tuple(grid.plans), registry)
    spec = BacktestSpec.of(portfolio, cost_bps, trials, costs)
    source, workers = open_panel(panel), Workers(jobs, client)
    bar = progress_bar("Refitting", progress)
    if isinstance(source, ScannedPanel):
        return Sweep(grid, summarize_streamed(source, job, spec, workers, bar))
    return Sweep(grid, evaluate_in_memory(refit(source, job, workers, bar), source, spec))
