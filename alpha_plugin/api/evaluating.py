"""Evaluate any signals on a panel, in memory or streamed."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from alpha_plugin.api.arguments import open_panel
from alpha_plugin.api.report import Report
from alpha_plugin.api.signals import Signals, set_of
from alpha_plugin.engine.signals import SignalSet, merge_signals
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import evaluate_in_memory
from alpha_plugin.evaluation.terms import Terms
from alpha_plugin.evaluation.user_signals import SignalInput
from alpha_plugin.panel.data import PanelData
from alpha_plugin.panel.panel import Panel
from alpha_plugin.portfolio.costs import Costs
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.progress import progress_bar
from alpha_plugin.reading.tidy import Frame
from alpha_plugin.scale.scan import ScannedPanel
from alpha_plugin.scale.streaming import evaluate_streamed

SignalsLike: TypeAlias = "Signals | Frame | Mapping[str, Frame]"


def evaluate(
    signals: "SignalsLike | Sequence[SignalsLike]",
    panel: Panel | ScannedPanel,
    *,
    cost_bps: float = 0.0,
    costs: Costs | None = None,
    portfolio: Portfolio | None = None,
    trials: int | None = None,
) -> Report:
    """Backtest each signal on the next period's returns, and measure it as Alphalens does.

    A signal is traded at the close of its own date, unless the portfolio rule has a lag.

    Parameters
    ----------
    signals : Signals, Series, DataFrame, mapping, or a list of these
        Ours, or your own: a Series by (date, asset), a table with a column per signal, or a mapping
        from name to Series or wide frame. Date your values by when they became known.
    panel : Panel or ScannedPanel
    cost_bps : float
        The cost of each unit bought or sold, in basis points.
    costs : Costs, optional
        Spreads by asset, impact and borrowing fees, on top of `cost_bps`.
    portfolio : Portfolio, optional
        The rule by which each signal is traded. By default its weights are held as they are.
    trials : int, optional
        How many signals you tried in all, if more than are given here.

    Returns
    -------
    Report

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> ours = ap.compute_signals(panel, "inside_alpha", window=24)
    >>> mine = table.set_index(["date", "asset"])["growth"]
    >>> ap.evaluate([ours, mine], panel, cost_bps=10).summary.index.tolist()
    ['inside_alpha', 'growth']
    """
    terms = Terms.of(portfolio, cost_bps, trials, costs)
    source, given = open_panel(panel), open_signals(signals)
    if isinstance(source, PanelData):
        return Report(evaluate_in_memory(given, source, terms))
    ours = merge_signals(only_ours(given))
    return Report(evaluate_streamed(ours, source, terms, progress_bar("Evaluating", None)))


def open_signals(signals: "SignalsLike | Sequence[SignalsLike]") -> list[SignalInput]:
    given: list[Any] = list(signals) if isinstance(signals, list | tuple) else [signals]
    return [set_of(one) if isinstance(one, Signals) else one for one in given]


def only_ours(given: Sequence[SignalInput]) -> list[SignalSet]:
    ours = [one for one in given if isinstance(one, SignalSet)]
    if len(ours) < len(given):
        raise InputError(
            "A streamed panel cannot take outside signals. Store each as a column of the panel, "
            "and make it a factor with a function of the window; or do not stream (--no-stream)."
        )
    return ours
