"""Signals against each other. Every function takes returns on common dates, a column per signal."""

from itertools import combinations

import numpy as np
import pandas as pd

from alpha_plugin.evaluation import statistics
from alpha_plugin.model.arrays import Floats, Ints, bartlett_sums
from alpha_plugin.model.inference import by_draws

MIN_PERIODS_TO_COMPARE = 24
_CELLS_PER_BATCH = 2_000_000
_DIFFERENCE_COLUMNS = ["difference", "difference_low", "difference_high", "p_value"]


def sharpe_differences(
    returns: pd.DataFrame, periods_per_year: float, draws: int, rng: np.random.Generator
) -> pd.DataFrame:
    """A studentized circular block bootstrap of each pair, both signals on the same dates."""
    pairs = list(combinations(returns.columns, 2))
    index = pd.MultiIndex.from_tuples(pairs, names=["first", "second"])
    table = pd.DataFrame(np.nan, index, _DIFFERENCE_COLUMNS).assign(p_adjusted=np.nan, note="")
    if len(returns) < MIN_PERIODS_TO_COMPARE:
        return table.assign(
            note=f"{len(returns)} common periods; the test needs {MIN_PERIODS_TO_COMPARE}"
        )
    block = round(len(returns) ** (1 / 3))
    starts = rng.integers(len(returns), size=(draws, len(returns) // block))
    series = {name: values.to_numpy() for name, values in returns.items()}
    samples = {
        name: _resample(values, starts, block)
        for name, values in series.items()
        if statistics.varies(values)
    }
    for first, second in pairs:
        if first not in samples or second not in samples:
            table.loc[(first, second), "note"] = "one has no returns that vary"
            continue
        ratios, influences = statistics.sharpe_influence(np.array([series[first], series[second]]))
        difference, sums = (
            ratios[0] - ratios[1],
            bartlett_sums(influences[0] - influences[1], block - 1),
        )
        error = np.sqrt(sums @ sums) / len(returns)
        if error < 1e-10:
            table.loc[(first, second), "note"] = "their returns are the same"
            continue
        (left, left_sums), (right, right_sums) = samples[first], samples[second]
        errors = np.sqrt(((left_sums - right_sums) ** 2).sum(axis=1)) / (starts.shape[1] * block)
        with np.errstate(all="ignore"):  # a draw with no variation counts as extreme
            scores = np.nan_to_num(
                np.abs(left - right - difference) / errors, nan=np.inf, posinf=np.inf
            )
        verdict = by_draws(abs(difference) / error, scores)
        margin = verdict.critical_values[1] * error
        annual = np.sqrt(periods_per_year) * np.array(
            [difference, difference - margin, difference + margin]
        )
        table.loc[(first, second), _DIFFERENCE_COLUMNS] = [*annual, verdict.p_value]
    if pairs:
        table["p_adjusted"] = statistics.holm(table["p_value"].to_numpy(), len(pairs))
    return table


def _resample(returns: Floats, starts: Ints, block: int) -> tuple[Floats, Floats]:
    """Each draw's Sharpe ratio, and the sum of its influence terms over each block."""
    wrapped, ratios, sums = np.append(returns, returns[:block]), [], []
    for batch in np.array_split(starts, 1 + starts.size * block // _CELLS_PER_BATCH):
        drawn = wrapped[batch[:, :, None] + np.arange(block)]
        with np.errstate(all="ignore"):
            ratio, influence = statistics.sharpe_influence(drawn.reshape(len(batch), -1))
        ratios.append(ratio)
        sums.append(influence.reshape(drawn.shape).sum(axis=2))
    return np.concatenate(ratios), np.concatenate(sums)


def spanning(returns: pd.DataFrame, periods_per_year: float) -> pd.DataFrame:
    """Each signal's returns regressed on the others': the intercept is what it adds."""
    from statsmodels.regression.linear_model import OLS

    columns = ["alpha", "t", "p_value", "r_squared"]
    table = pd.DataFrame(np.nan, returns.columns.rename("signal"), columns).assign(note="")
    live = [name for name in returns if statistics.varies(returns[name].to_numpy())]
    for name in returns.columns:
        others = returns[[other for other in live if other != name]].to_numpy()
        needed = MIN_PERIODS_TO_COMPARE + others.shape[1]
        if len(returns) < needed:
            table.loc[name, "note"] = (
                f"{len(returns)} common periods; the regression needs {needed}"
            )
        elif name not in live or others.size == 0:
            table.loc[name, "note"] = "it needs two signals whose returns vary"
        else:
            # An orthonormal basis, because two of the others may be the same.
            left, sizes, _ = np.linalg.svd(others, full_matrices=False)
            design = np.column_stack([np.ones(len(left)), left[:, sizes > 1e-10 * sizes[0]]])
            options = {"maxlags": statistics.newey_west_lags(len(left)), "use_correction": True}
            fit = OLS(returns[name].to_numpy(), design).fit(
                cov_type="HAC", cov_kwds=options, use_t=True
            )
            if fit.rsquared > 1 - 1e-12:
                table.loc[name, "r_squared"] = 1.0
                table.loc[name, "note"] = "the others reproduce it exactly"
            else:
                alpha = fit.params[0] * periods_per_year
                table.loc[name, columns] = [alpha, fit.tvalues[0], fit.pvalues[0], fit.rsquared]
    return table
