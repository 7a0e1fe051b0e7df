"""Check robustness with a sweep over settings and with the sign-flip placebo."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from alpha_plugin.engine.factor import Factor, vary, with_n_factors
from alpha_plugin.engine.rolling import Plan, require_some_signal, roll
from alpha_plugin.errors import InputError
from alpha_plugin.estimators.pricing_model import PricingErrorModel
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.evaluation.measures import rank_ics
from alpha_plugin.factors import InsideAlpha, OutsideAlpha
from alpha_plugin.model.arrays import Floats
from alpha_plugin.model.ranks import rank_normalize
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.characteristic import Deriver
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.progress import Progress
from alpha_plugin.settings import PlaceboOptions
from alpha_plugin.settings.option import require_valid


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
    return evaluation.summarise(evaluation.results.measure(rank_ics, 1)).set_axis(index)


def flip_signs(
    panel: PanelData, rng: np.random.Generator, block: int = 1, *, fresh: bool = False
) -> PanelData:
    """Multiply all returns in each `block` of consecutive periods by one random sign.

    With `fresh`, the derived characteristics are recomputed from the flipped returns.
    """
    signs = _signs(len(panel.dates), block, rng)
    pairs = zip(panel.snapshots, signs, strict=True)
    snapshots = [replace(one, next_returns=sign * one.next_returns) for one, sign in pairs]
    if fresh:
        if panel.derivation is None or not panel.derivation.characteristics:
            raise InputError("fresh needs a panel with derived characteristics (--derive).")
        flipped = _flipped_returns(panel, signs, block, rng)
        deriver = Deriver(panel.derivation.characteristics, flipped, panel.derivation.fields)
        for t, (step, one) in enumerate(zip(panel.steps.tolist(), snapshots, strict=True)):
            columns = deriver.at(step, one.assets)
            scale: Callable[[Floats], Floats] = (
                rank_normalize if panel.settings["normalize"] == "rank" else np.nan_to_num
            )
            x = np.column_stack([one.x[:, : -len(columns)], *map(scale, columns)])
            snapshots[t] = replace(one, x=x)
    return replace(panel, snapshots=tuple(snapshots))


def _signs(count: int, block: int, rng: np.random.Generator) -> Floats:
    return np.repeat(rng.choice([-1.0, 1.0], -(-count // block)), block)[:count]


def _flipped_returns(
    panel: PanelData, signs: Floats, block: int, rng: np.random.Generator
) -> AssetReturns:
    """Flip each return by its period's sign. Periods before the first date draw new signs."""
    grid, original = panel.grid, panel.asset_returns
    first = int(np.searchsorted(grid.rebalance, panel.steps[0]))
    by_period = np.concatenate([_signs(first + 1, block, rng), signs])
    periods = np.searchsorted(grid.rebalance, np.arange(len(grid.days)))
    by_step = by_period[np.minimum(periods, len(by_period) - 1)]
    # A flipped gain of over 100% would be a loss of over 100%, which cannot be compounded.
    returns = np.maximum(original.by_slot * by_step[original.spans.owners()[0]], -0.99)
    return original.with_returns(returns)


def sign_flip_test(
    panel: PanelData,
    model: PricingErrorModel,
    window: int,
    draws: int,
    level: float,
    seed: int,
    progress: Progress,
    *,
    block: int,
    fresh: bool,
) -> pd.DataFrame:
    require_valid(PlaceboOptions, level=level, draws=draws, block=block, seed=seed)
    models = {
        "robust": replace(model, covariance="robust"),
        "paper": replace(model, covariance="independent", lags=0),
    }
    factors = {
        (alpha, variance): kind(chosen, name=f"{alpha} ({variance})", level=level, hedge=False)
        for alpha, kind in (("inside_alpha", InsideAlpha), ("outside_alpha", OutsideAlpha))
        for variance, chosen in models.items()
    }
    plan, rng = Plan(tuple(factors.values()), window), np.random.default_rng(seed)
    rows = []
    for draw in progress(range(draws)):
        (signals,) = roll(flip_signs(panel, rng, block, fresh=fresh), [plan])
        if draw == 0:
            require_some_signal(signals, panel.audit)
        totals = pd.DataFrame([signals.gates(name).sum() for name in signals])
        rows.append(totals["passed"] / totals["estimated"])
    rates = pd.DataFrame(rows)
    table = pd.DataFrame(
        {
            "rate": rates.mean(),
            "std_error": rates.sem(),
            "lowest": rates.min(),
            "highest": rates.max(),
        }
    )
    return table.set_axis(pd.MultiIndex.from_tuples(list(factors), names=["alpha", "variance"]))
