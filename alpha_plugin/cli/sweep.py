"""`alpha-plugin sweep`: one factor over a grid of settings."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.data_options import DataOptions
from alpha_plugin.cli.options import (
    CostOptions,
    Out,
    PortfolioOptions,
    RateOptions,
    ScaleOptions,
    option,
    split,
)
from alpha_plugin.errors import InputError

_T = TypeVar("_T")


def sweep(
    data: DataOptions,
    out: Out,
    portfolio: PortfolioOptions,
    costs: CostOptions,
    rates: RateOptions,
    scale: ScaleOptions,
    factor: Annotated[
        str, option("Grid", "The registered factor to sweep.", "NAME")
    ] = "inside_alpha",
    windows: Annotated[str, option("Grid", "Window lengths.", "A,B")] = "36,60",
    n_factors: Annotated[str | None, option("Grid", "Numbers of latent factors.", "A,B")] = None,
    levels: Annotated[str, option("Grid", "Gate levels; none for no gate.", "A,B")] = "0.05,none",
) -> None:
    """Evaluate one factor over windows, numbers of factors and gates, on common dates."""
    from alpha_plugin.api.backtests import cells_of
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.report import sweep_page as page
    from alpha_plugin.report.sections import summary_table, verdict
    from alpha_plugin.scale.workers import connect
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data)
    require_writable(out, page.MANIFEST, page.FILES)
    with connect(scale.scheduler) as client:
        result = ap.sweep(
            factor=factor,
            windows=_parse("--windows", windows, int),
            n_factors=[None] if n_factors is None else _parse("--n-factors", n_factors, int),
            levels=_parse("--levels", levels, lambda text: None if text == "none" else float(text)),
            portfolio=portfolio.rule(costs.lag, costs.volume_limit),
            cost_bps=costs.cost_bps,
            costs=rates.costs(costs.capital),
            trials=costs.trials,
            jobs=scale.jobs,
            client=client,
            panel=inputs.source(scale),
        )
    path = result.save(out)
    terminal.show_audit(cells_of(result).audit)
    terminal.say(verdict(cells_of(result)))
    terminal.show(
        summary_table(result.table, "ic", "interval", "net_sharpe", "turnover", "p_adjusted")
    )
    terminal.say(f"Report: {path}")


def _parse(flag: str, text: str, read: Callable[[str], _T]) -> list[_T]:
    try:
        return [read(item) for item in split(text) or []]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text!r}.") from None
