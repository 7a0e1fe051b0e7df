"""Run the paper's empirical study on one panel, repeating its tests for each number of factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import unknown
from alpha_plugin.estimators.fit import ModelFit, tables_of, wald_of
from alpha_plugin.estimators.pricing_model import PricingErrorModel, fit_sample
from alpha_plugin.panel.panel import Panel, PanelData, data_of
from alpha_plugin.reading.identifiers import label_text

_MOST_FACTORS, _ASSETS_SHOWN = 10, 4


@dataclass(frozen=True, eq=False)
class Study:
    panel: PanelData
    model: PricingErrorModel
    fit: ModelFit
    assets: list[Any]
    formula: pd.DataFrame
    bootstrap: pd.DataFrame
    tests_by_k: pd.DataFrame  # by (k, test), with r_squared
    wald_by_k: pd.DataFrame  # by (k, characteristic)
    settings: dict[str, Any]


def make_study(
    panel: Panel, model: PricingErrorModel, assets: Sequence[str] | None, draws: int, seed: int
) -> Study:
    fit = model.fit(panel)
    sample = tables_of(fit).sample
    chosen = _choose_assets(fit, assets)
    largest = min(_MOST_FACTORS, len(sample.names) - 1, len(sample.periods) - 2)
    tests, walds = {}, {}
    for k in sorted({*range(1, largest + 1), fit.n_factors}):
        other = fit if k == fit.n_factors else fit_sample(replace(model, n_factors=k), sample)
        tests[k] = other.tests().assign(r_squared=other.r_squared)
        walds[k] = wald_of(other)
    return Study(
        data_of(panel),
        model,
        fit,
        chosen,
        fit.tests(),
        fit.tests("bootstrap", draws=draws, seed=seed),
        pd.concat(tests, names=["k"]),
        pd.concat(walds, names=["k"]),
        {"model": repr(model), "draws": draws, "seed": seed},
    )


def _choose_assets(fit: ModelFit, wanted: Sequence[str] | None) -> list[Any]:
    labels = label_text(tables_of(fit).sample.assets)
    if wanted is None:
        counts = tables_of(fit).inside.values.count().to_numpy()
        return list(labels[np.argsort(-counts, kind="stable")[:_ASSETS_SHOWN]])
    for name in wanted:
        if name not in labels:
            raise unknown("asset", name, labels)
    return list(wanted)
