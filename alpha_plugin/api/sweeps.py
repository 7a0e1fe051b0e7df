"""One factor over a grid of settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from alpha_plugin.api.arguments import FactorLike, as_list, open_panel, resolve_factors
from alpha_plugin.api.signals import refit
from alpha_plugin.evaluation.evaluation import Evaluation, evaluate_in_memory
from alpha_plugin.evaluation.sweep import SweepGrid, sweep_table
from alpha_plugin.evaluation.terms import Terms
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.panel import Panel
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.progress import progress_bar
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report.signal_sections import without_free_net
from alpha_plugin.report.sweep import render_sweep, save_sweep
from alpha_plugin.scale.blocks import Job
from alpha_plugin.scale.scan import ScannedPanel
from alpha_plugin.scale.streaming import summarize_streamed
from alpha_plugin.scale.workers import Workers


class Sweep:
    """What `sweep` returns. All cells share their dates, and each counts as a signal tried.

    Attributes
    ----------
    table : DataFrame
        The columns of `Report.summary`, by (window, n_factors, gate).
    """

    def __init__(self, grid: SweepGrid, evaluation: Evaluation) -> None:
        self._grid = grid
        self._evaluation = evaluation
        self.table = sweep_table(grid, evaluation)

    def to_html(self) -> str:
        """The table and a heat map of net Sharpe ratios, as one self-contained page."""
        return render_sweep(self._grid, self._evaluation, self.table)

    def save(self, folder: PathLike) -> Path:
        """Write the page, the table and sweep.json, and return the page's path.

        Parameters
        ----------
        folder : path
        """
        return save_sweep(folder, self._grid, self._evaluation, self.table)

    def __repr__(self) -> str:
        return repr(
            without_free_net(self.table).filter(
                ["ic", "sharpe", "net_sharpe", "turnover", "p_adjusted"]
            )
        )


def cells_of(sweep: Sweep) -> Evaluation:
    return sweep._evaluation


def sweep(
    panel: Panel | ScannedPanel,
    factor: FactorLike = "inside_alpha",
    *,
    windows: Sequence[int] = (36, 60),
    n_factors: Sequence[int | None] = (None,),
    levels: Sequence[float | None] = (0.05, None),
    cost_bps: float = 0.0,
    costs: Costs | None = None,
    portfolio: Portfolio | None = None,
    trials: int | None = None,
    plugins: Sequence[object] = (),
    jobs: int = 1,
    client: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Evaluate one factor at every mix of window, K and gate level.

    The cells share the per-period work, and are judged on the dates on which all have a signal.

    Parameters
    ----------
    panel : Panel or ScannedPanel
    factor : str, Factor or function
    windows : list of int
        Numbers of past periods.
    n_factors : list of int or None
        Numbers of latent factors; None is the factor's own.
    levels : list of float or None
        Gate levels; None is no gate.
    cost_bps, costs, portfolio, trials
        As in `evaluate`.
    plugins, jobs, client, progress
        As in `compute_signals`.

    Returns
    -------
    Sweep
        With `table`, `to_html()` and `save(folder)`.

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
    job, terms = Job(tuple(grid.plans), registry), Terms.of(portfolio, cost_bps, trials, costs)
    source, workers = open_panel(panel), Workers(jobs, client)
    bar = progress_bar("Refitting", progress)
    if isinstance(source, ScannedPanel):
        return Sweep(grid, summarize_streamed(source, job, terms, workers, bar))
    return Sweep(grid, evaluate_in_memory(refit(source, job, workers, bar), source, terms))
