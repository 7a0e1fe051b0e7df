"""Render and save fit.html: the in-sample tests of Choi and Yuan on one panel."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from alpha_plugin.estimators.fit import ModelFit, reliability_warning, tables_of
from alpha_plugin.estimators.in_sample import remarks
from alpha_plugin.estimators.study import Study
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report import plots
from alpha_plugin.report.page import (
    Bullets,
    Element,
    Format,
    Section,
    Table,
    cause_table,
    data_section,
    p_value_text,
    render,
    table,
)
from alpha_plugin.settings.option import spelled
from alpha_plugin.storage.results import provenance, publish_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MANIFEST = "fit.json"
FILES = ("fit.html", "tests.csv", "wald.csv", "gamma.csv")
_GROUPS_SHOWN = 12
_ALPHAS = ("inside_alpha", "outside_alpha")


def save_study(result: Study, folder: PathLike, title: str) -> Path:
    sections = [
        Section(
            "Is there mispricing?",
            [tests_table(result.formula, result.bootstrap), Bullets(remarks(result.formula))],
        ),
        _by_k_section(result),
        _loadings_section(result),
        _paths_section(result),
        *([_groups_section(result)] if result.panel.groups else []),
        data_section(
            result.panel.audit, cause_table(result.fit.periods_left_out, "Periods left out")
        ),
    ]
    variance = "robust variance" if result.model.covariance == "robust" else "the paper's variance"
    subtitle = f"{result.fit!r}; {variance}. All estimates are in sample: they are not signals."
    page = render(
        title,
        subtitle,
        sections,
        result.panel.audit,
        list(filter(None, [reliability_warning(result.fit)])),
    )
    gamma = pd.concat(
        [result.fit.gamma, result.fit.gamma_se.add_suffix("_se"), result.fit.eta], axis=1
    )
    manifest = provenance(result.panel.audit, {"panel": result.panel.settings, **result.settings})
    return publish_page(
        folder, MANIFEST, manifest, FILES, page, [result.tests_by_k, result.wald_by_k, gamma]
    )


def tests_table(formula: pd.DataFrame, bootstrap: pd.DataFrame) -> Table:
    both = formula.join(bootstrap.add_prefix("bootstrap_"))
    columns: dict[str, tuple[str, Format]] = {
        "null": ("Null hypothesis", "s"),
        "statistic": ("Largest |z|", ".2f"),
        "critical_5": ("5% critical value, formula", ".2f"),
        "p_value": ("p", p_value_text),
        "bootstrap_critical_5": ("5% critical value, bootstrap", ".2f"),
        "bootstrap_p_value": ("p", p_value_text),
    }
    return table(both, columns)


def _k_label(result: Study, k: object) -> str:
    return f"K={k}" + (" (used)" if k == result.fit.n_factors else "")


def _by_k_section(result: Study) -> Section:
    tests = result.tests_by_k
    wide = tests["statistic"].unstack()[list(result.formula.index)].dropna(axis=1, how="all")
    columns: dict[str, tuple[str, Format]] = {}
    for name in list(wide.columns):
        wide[f"{name} p"] = tests["p_value"].xs(name, level="test")
        columns |= {name: (name, ".2f"), f"{name} p": ("p", p_value_text)}
    wide["r_squared"] = tests["r_squared"].groupby("k").first()
    wide = wide.rename(index=partial(_k_label, result)).rename_axis("factors")
    return Section(
        "Tests and fit by number of factors",
        [
            table(wide, columns | {"r_squared": ("R²", ".2%")}),
            "R² is 1 minus the ratio of squared residuals to squared returns, for the full model "
            "with alphas. The p-values come from the formula, not the bootstrap.",
            *plots.pictures(
                "Eigenvalues",
                [partial(_draw_eigenvalues, result.fit), partial(_draw_ratios, result.fit)],
            ),
        ],
    )


def _loadings_section(result: Study) -> Section:
    wald = result.wald_by_k
    stars = np.select([wald["p_strict"] < 0.01, wald["p_strict"] < 0.05], ["**", "*"], "")
    cells = (
        (wald["statistic"].map(lambda value: f"{value:.1f}" if value < 1e5 else ">99999") + stars)
        .unstack("k")
        .reindex(result.fit.gamma.index)
    )
    critical = wald.groupby("k")[["critical_5", "critical_1"]].first().T.map("{:.1f}".format)
    cells = pd.concat([cells, critical.set_axis(["5% value", "1% value"])]).rename_axis(
        "characteristic"
    )
    key = (
        "Wald statistics. * and ** mark 5% and 1%, after Bonferroni's correction over all rows. "
        "The stars also allow for the noise in the factors and in a robust variance (p_strict in "
        "wald.csv), so they need more than the critical values in the last two rows."
    )
    if untested := wald.index[wald["p_strict"].isna()].unique("k").tolist():
        key += (
            f" There are no stars at K={', '.join(map(str, untested))}. There the weakest factor "
            "cannot be told from noise, so the test does not hold and a large statistic is no "
            "evidence."
        )
    gamma = result.fit.gamma.rename_axis(None)
    draw = partial(plots.heat_map, frame=gamma, title="Gamma")
    return Section(
        "Which characteristics drive the loadings?",
        [
            table(cells.rename(columns=partial(_k_label, result)), ""),
            key,
            *plots.pictures(
                "Heat map of Gamma", [draw], 1 + 0.24 * len(gamma), plots.heat_map_width(gamma)
            ),
        ],
    )


def _paths_section(result: Study) -> Section:
    panels = [
        partial(_draw_path, result.fit, asset, alpha)
        for asset in result.assets
        for alpha in _ALPHAS
    ]
    elements: list[Element] = [
        "Alpha per period, with 95% Benjamini-Yekutieli bands over each path. Choose the assets "
        f"with {spelled('--assets')}."
    ]
    elements += plots.pictures("Alpha paths with bands", panels, height=2.1)
    return Section("Alphas through time", elements)


def _groups_section(result: Study) -> Section:
    sample, panel = tables_of(result.fit).sample, result.panel
    groups = np.full((len(sample.starts), len(panel.assets)), -1)
    for row, t in zip(groups, panel.dates.get_indexer(sample.starts), strict=True):
        row[panel.snapshots[t].assets] = panel.snapshots[t].groups
    groups = groups[:, sample.asset_ids]
    sizes = np.bincount(groups[groups >= 0])
    estimates = {"inside": tables_of(result.fit).inside, "outside": tables_of(result.fit).outside}
    panels = []
    for group in np.argsort(-sizes, kind="stable")[: min(_GROUPS_SHOWN, np.count_nonzero(sizes))]:
        means = {
            name: one.values.where(groups == group).mean(axis=1) for name, one in estimates.items()
        }
        panels.append(partial(_draw_group, pd.DataFrame(means), panel.groups[group]))
    pictures = plots.pictures("Mean alphas by group", panels, height=2.1)
    return Section(
        "Group averages", [f"Mean alpha per period in the {len(panels)} largest groups.", *pictures]
    )


def _draw_eigenvalues(fit: ModelFit, axes: Axes) -> None:
    _draw_by_k(
        fit, fit.eigenvalues / fit.eigenvalues.sum(), "Eigenvalues, as shares of their sum", axes
    )
    plots.percent_axis(axes.yaxis)


def _draw_ratios(fit: ModelFit, axes: Axes) -> None:
    values = fit.eigenvalues.where(fit.eigenvalues > 1e-14 * fit.eigenvalues.max())
    ratios = (values / values.shift(-1)).iloc[: len(values) // 2]
    _draw_by_k(fit, ratios, "Ratio of each eigenvalue to the next", axes)


def _draw_by_k(fit: ModelFit, values: pd.Series[float], title: str, axes: Axes) -> None:
    values = values.iloc[:20]
    axes.bar(
        values.index,
        values,
        color=[plots.BLUE if k <= fit.n_factors else plots.GREY for k in values.index],
    )
    axes.set(title=title, xticks=list(values.index), xlabel="k")


def _draw_path(fit: ModelFit, asset: str, alpha: Any, axes: Axes) -> None:
    low, high = (
        bound.iloc[:, 0] for bound in fit.intervals(alpha, correction="by", columns=[asset])
    )
    axes.fill_between(low.index, low, high, color=plots.BLUE, alpha=0.18, linewidth=0)
    axes.plot(low.index, (low + high) / 2, color=plots.BLUE)
    plots.zero_line(axes)
    plots.percent_axis(axes.yaxis)
    axes.set_title(f"{plots.label(asset)}: {alpha}")


def _draw_group(means: pd.DataFrame, name: str, axes: Axes) -> None:
    plots.lines(axes, means, plots.label(name))
    plots.zero_line(axes)
    plots.percent_axis(axes.yaxis)
