"""Render and save sweep.html, the results of a sweep over settings."""

from functools import partial
from pathlib import Path

import pandas as pd

from alpha_plugin.engine.factor import describe_factor
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.robustness import SweepGrid
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report import plots
from alpha_plugin.report.page import Element, Section, data_section, describe_panel, render
from alpha_plugin.report.sections import (
    HOLDING_COLUMNS,
    HOLDING_KEY,
    over_benchmark,
    summary_table,
    verdict,
)
from alpha_plugin.storage.results import provenance, publish_page

MANIFEST = "sweep.json"
FILES = ("sweep.html", "sweep.csv")


def render_sweep(grid: SweepGrid, evaluation: Evaluation, table: pd.DataFrame) -> str:
    sharpes = table["net_sharpe"]
    what = "Net Sharpe" if evaluation.spec.costs.in_words() else "Sharpe"
    limit = sharpes.abs().max()
    panels = [
        partial(
            plots.heat_map,
            frame=cells.droplevel("gate").unstack(sort=False),
            title=f"{what}, gate {gate}",
            limit=limit,
        )
        for gate, cells in sharpes.groupby("gate", sort=False)
    ]
    answer: list[Element] = [
        verdict(evaluation),
        *plots.pictures("Heat map of Sharpe ratios", panels),
        over_benchmark(evaluation, summary_table(table)),
        over_benchmark(evaluation, summary_table(table, *HOLDING_COLUMNS)),
        HOLDING_KEY,
    ]
    sections = [Section("The answer", answer), data_section(evaluation.audit)]
    title = f"Sweep of {grid.factor.name}"
    return render(title, describe_panel(evaluation.panel), sections, evaluation.audit)


def save_sweep(
    folder: PathLike, grid: SweepGrid, evaluation: Evaluation, table: pd.DataFrame
) -> Path:
    settings = {
        "panel": evaluation.panel.settings,
        "factor": describe_factor(grid.factor),
        "cells": list(grid.cells),
        "evaluation": evaluation.spec.describe(),
    }
    manifest, page = provenance(evaluation.audit, settings), render_sweep(grid, evaluation, table)
    return publish_page(folder, MANIFEST, manifest, FILES, page, [table])
