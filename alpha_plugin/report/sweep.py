"""One factor over a grid of windows, numbers of factors and gates."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

from alpha_plugin.data.output import PathLike
from alpha_plugin.errors import InputError
from alpha_plugin.estimation.engine import Plan
from alpha_plugin.estimation.factor import Factor
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.report import plots, saved
from alpha_plugin.report.data_section import data_section, describe_panel
from alpha_plugin.report.page import Block, Section, render
from alpha_plugin.report.signal_sections import summary_table, verdict

MANIFEST = "sweep.json"
FILES = ("sweep.html", "sweep.csv")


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
        if any(n_factors) and factor._with_n_factors(1) is factor:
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
                variant = factor if k is None else factor._with_n_factors(k)
                gate = {"gated": False} if level is None else {"gated": True, "level": level}
                variants.append(variant._replace(name=name, **gate))
                self.cells[name] = cell
            self.plans.append(Plan(tuple(variants), window))


class Sweep:
    """What `sweep` returns. All cells share their dates, and each counts as a signal tried."""

    def __init__(self, grid: SweepGrid, evaluation: Evaluation) -> None:
        self._grid = grid
        self._evaluation = evaluation
        index = pd.MultiIndex.from_tuples(
            list(grid.cells.values()), names=["window", "n_factors", "gate"]
        )
        self.table = evaluation._summarize(
            lambda name: evaluation._ledger.get("rank_ics", 1)[name]
        ).set_axis(index)

    def to_html(self) -> str:
        """The table and a heat map of net Sharpe ratios, as one self-contained page."""
        evaluation, sharpes = self._evaluation, self.table["net_sharpe"]
        limit = sharpes.abs().max()
        panels = [
            partial(
                plots.heat_map,
                frame=cells.droplevel("gate").unstack(sort=False),
                title=f"Net Sharpe, gate {gate}",
                limit=limit,
            )
            for gate, cells in sharpes.groupby("gate", sort=False)
        ]
        answer: list[Block] = [
            verdict(evaluation),
            plots.picture("Heat map of net Sharpe ratios", panels),
            summary_table(self.table),
        ]
        sections = [Section("The answer", answer), data_section(evaluation._audit)]
        title = f"Sweep of {self._grid.factor.name}"
        return render(
            title, describe_panel(evaluation._panel), sections, evaluation._audit.warnings
        )

    def save(self, folder: PathLike) -> Path:
        """Write the page, the table and sweep.json. Returns the page's path."""
        evaluation = self._evaluation
        settings = {
            "panel": evaluation._panel._settings,
            "factor": self._grid.factor._describe(),
            "cells": list(self._grid.cells),
            "evaluation": evaluation._terms.describe(),
        }
        manifest = saved.provenance(evaluation._audit, settings)
        return saved.publish_page(folder, MANIFEST, manifest, FILES, self.to_html(), [self.table])

    def __repr__(self) -> str:
        return repr(self.table[["ic", "sharpe", "net_sharpe", "turnover", "p_adjusted"]])
