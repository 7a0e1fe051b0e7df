"""One factor over a grid of windows, numbers of factors and gates."""

from collections.abc import Sequence
from itertools import product

import pandas as pd

from alpha_plugin.engine.factor import (
    Factor,
    vary,
    with_n_factors,
)
from alpha_plugin.engine.rolling import Plan
from alpha_plugin.errors import InputError
from alpha_plugin.evaluation.evaluation import Evaluation


class SweepGrid:
    """The cells of a sweep, as one plan per window. A level of None means no gate."""

    def __init__(
        self,
        factor: Factor,
        windows: Sequence[int],
        n_factors: Sequence[int | None],
        levels: Sequence[float | None],
    ) -> None:
        self.factor = factor

        if not (windows and n_factors and levels):
            raise InputError("A sweep needs at least one window, number of factors and level.")
        if any(n_factors) and with_n_factors(factor, 1) is factor:
            raise InputError(f"Factor {factor.name!r} has no number of factors to sweep.")
        self.cells: dict[str, tuple[int, str, str]] = {}
        self.plans = []
        for window in dict.fromkeys(windows):
            variants = []
            for k, level in dict.fromkeys(product(n_factors, levels)):
                cell = (
                    window,
                    "default" if k is None else str(k),
                    "none" if level is None else f"{level:g}",
                )
                name = "window={} n_factors={} gate={}".format(*cell)
                variant = factor if k is None else with_n_factors(factor, k)
                gate = {"gated": False} if level is None else {"gated": True, "level": level}
                variants.append(vary(variant, name=name, **gate))
                self.cells[name] = cell
            self.plans.append(Plan(tuple(variants), window))


def sweep_table(grid: SweepGrid, evaluation: Evaluation) -> pd.DataFrame:
    """The summary by (window, n_factors, gate)."""
    names = ["window", "n_factors", "gate"]
    index = pd.MultiIndex.from_tuples(list(grid.cells.values()), names=names)
    return evaluation.summary.set_axis(index)
