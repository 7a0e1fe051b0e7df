"""Compare signals with each other, and with the user's factor returns."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing, require_choice
from alpha_plugin.evaluation import statistics
from alpha_plugin.model.arrays import Floats, Ints, bartlett_sums
from alpha_plugin.model.inference import by_draws, p_values, t_ratios
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.lookup import Lookup
from alpha_plugin.reading.tidy import as_pandas
from alpha_plugin.timing import asof
from alpha_plugin.timing import sessions as cal
from alpha_plugin.timing.grid import Grid
from alpha_plugin.timing.sessions import day_numbers

MIN_PERIODS_TO_COMPARE = 24
DRAWS = 1999  # of the bootstrap
_CELLS_PER_BATCH = 2_000_000
_ALPHA_COLUMNS = ["alpha", "t", "p_value", "r_squared"]
_DIFFERENCE_COLUMNS = ["difference", "difference_low", "difference_high", "p_value"]


def sharpe_differences(
    returns: pd.DataFrame, periods_per_year: float, draws: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Test each pair's Sharpe difference with a paired, studentized circular block bootstrap."""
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
        difference = ratios[0] - ratios[1]
        sums = bartlett_sums(influences[0] - influences[1], block - 1)
        error = np.sqrt(sums @ sums) / len(returns)
        if error < 1e-10:
            table.loc[(first, second), "note"] = "their returns are the same"
            continue
        (left, left_sums), (right, right_sums) = samples[first], samples[second]
        errors = np.sqrt(((left_sums - right_sums) ** 2).sum(axis=1)) / (starts.shape[1] * block)
        # A draw that misses the few periods that matter has almost no error, so its score is huge.
        if np.mean(~(errors > error / 10)) > statistics.LEVEL / 2:
            table.loc[(first, second), "note"] = "the difference rests on too few periods"
            continue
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


def spanning(
    returns: pd.DataFrame, periods_per_year: float, on: Sequence[str] | None = None
) -> pd.DataFrame:
    """Regress each signal's returns on those of the signals `on`, or else on all the others."""
    tested = returns.columns.drop(list(on or ())).rename("signal")
    table = pd.DataFrame(np.nan, tested, _ALPHA_COLUMNS).assign(note="")
    live = [name for name in returns if statistics.varies(returns[name].to_numpy())]
    for name in tested:
        others = returns[
            [one for one in live if one != name and (on is None or one in on)]
        ].to_numpy()
        if note := _too_short(*others.shape):
            table.loc[name, "note"] = note
        elif name not in live or others.size == 0:
            table.loc[name, "note"] = "it needs two signals whose returns vary"
        else:
            # Use an orthonormal basis, because the other signals may be collinear.
            left, sizes, _ = np.linalg.svd(others, full_matrices=False)
            fit = _regress(returns[name].to_numpy(), left[:, sizes > 1e-10 * sizes[0]])
            if fit.r_squared > 1 - 1e-12:
                table.loc[name, "r_squared"] = 1.0
                table.loc[name, "note"] = "the others reproduce it exactly"
            else:
                table.loc[name, _ALPHA_COLUMNS] = _alpha_row(fit, periods_per_year)
    return table


def equal_risk(returns: pd.DataFrame) -> "pd.Series[float]":
    """Split the capital among the columns that vary, in inverse proportion to volatility."""
    live = returns.loc[:, [statistics.varies(one.to_numpy()) for _, one in returns.items()]]
    shares = 1 / live.std().to_numpy()
    return pd.Series(live.to_numpy() @ (shares / shares.sum()), returns.index)


def additions(
    returns: pd.DataFrame, own: Sequence[str], periods_per_year: float, trials: int
) -> pd.DataFrame:
    """Each other signal's alpha against one portfolio of `own`, and the gain from mixing them."""

    def ratio(series: "pd.Series[float]") -> float:
        return statistics.sharpe(np.asarray(series, float), periods_per_year)[0]

    yours = equal_risk(returns[list(own)])
    merged = pd.concat([returns.drop(columns=list(own)), yours.rename(own[0])], axis=1)
    table = spanning(merged, periods_per_year, own[:1])
    gains = ["gain", "gain_low", "gain_high", "p_gain"]
    table[["correlation", "by_itself", "mix", *gains]] = np.nan
    for name in table.index[table["t"].notna()]:
        mix = equal_risk(pd.concat([yours, returns[name]], axis=1))
        pair = pd.DataFrame({"mix": mix, "yours": yours})
        test = sharpe_differences(pair, periods_per_year, DRAWS, np.random.default_rng(0))
        if note := test["note"].iloc[0]:
            table.loc[name, _ALPHA_COLUMNS], table.loc[name, "note"] = np.nan, note
            continue
        table.loc[name, gains] = test[_DIFFERENCE_COLUMNS].to_numpy()[0]
        table.loc[name, "correlation"] = yours.corr(returns[name])
        table.loc[name, ["by_itself", "mix"]] = [ratio(returns[name]), ratio(mix)]
    return table.assign(
        alone=ratio(yours),
        p_alpha=statistics.holm(table["p_value"].to_numpy(), trials),
        p_gain=statistics.holm(table["p_gain"].to_numpy(), trials),
    )


def factor_alphas(
    returns: pd.DataFrame, factors: pd.DataFrame, periods_per_year: float
) -> pd.DataFrame:
    """Regress each signal's returns on the factor returns, over the periods that have both."""
    design = factors.dropna()
    betas = [f"{kind}_{name}" for kind in ("beta", "t") for name in factors.columns]
    table = pd.DataFrame(np.nan, returns.columns.rename("signal"), [*_ALPHA_COLUMNS, *betas])
    table = table.assign(periods=len(design), note=_too_short(*design.shape))
    if _too_short(*design.shape):
        return table
    if np.linalg.matrix_rank((design - design.mean()).to_numpy()) < design.shape[1]:
        raise InputError(
            f"The factors {listing(design.columns)} are constant or collinear. Drop one."
        )
    for name in returns.columns:
        values = returns.loc[design.index, name].to_numpy()
        if statistics.varies(values):
            fit = _regress(values, design.to_numpy())
            row = [*_alpha_row(fit, periods_per_year), *fit.coefficients[1:], *fit.t[1:]]
            table.loc[name, [*_ALPHA_COLUMNS, *betas]] = row
        else:
            table.loc[name, "note"] = "its returns never vary"
    return table


def _too_short(n_periods: int, n_regressors: int) -> str:
    needed = MIN_PERIODS_TO_COMPARE + n_regressors
    if n_periods >= needed:
        return ""
    return f"{n_periods} common periods; the regression needs {needed}"


class _Fit(NamedTuple):
    """A regression result. The intercept is the first coefficient."""

    coefficients: Floats
    t: Floats
    degrees_of_freedom: int
    r_squared: float


def _regress(returns: Floats, on: Floats) -> _Fit:
    """OLS with an intercept and Newey-West errors. Importing statsmodels would take two seconds."""
    design = np.column_stack([np.ones(len(on)), on])
    inverse, degrees = np.linalg.pinv(design), len(on) - design.shape[1]
    coefficients = inverse @ returns
    residuals = returns - design @ coefficients
    sums = bartlett_sums((inverse * residuals).T, statistics.newey_west_lags(len(on)))
    errors = np.sqrt((sums**2).sum(axis=0) * len(on) / degrees)
    r_squared = 1 - residuals @ residuals / (returns.var() * len(on))
    return _Fit(coefficients, t_ratios(coefficients, errors), degrees, r_squared)


def _alpha_row(fit: _Fit, periods_per_year: float) -> list[float]:
    p_value = p_values(fit.t, fit.degrees_of_freedom)[0]
    return [fit.coefficients[0] * periods_per_year, fit.t[0], p_value, fit.r_squared]


def read_factor_returns(given: Any, unit: str | None) -> pd.DataFrame:
    """Convert factor returns to a table of dates by factors, in decimals, without `RF`."""
    require_choice("unit", unit, (None, "decimal", "percent"))
    data = as_pandas(given)
    if isinstance(data, pd.Series) and data.index.nlevels == 1:
        # Rename a column such as `ret`, which the reader would treat as one asset's returns.
        is_plain = data.name is None or names.usual([data.name], names.known().returns) is not None
        data = data.to_frame("factor" if is_plain else data.name)
    lookup = Lookup.open(data, Audit())
    if len(lookup.frame.columns) != 3:
        raise InputError("Factor returns need a row per date and a column per factor.")
    series = lookup.series_by_date(by_size=unit is None) / (100 if unit == "percent" else 1)
    series = series[[name for name in series.columns if names.fold(name) != "rf"]]
    if series.empty:
        raise InputError("The factor returns hold only the risk-free rate. Add a factor column.")
    too_large = (series.abs().median() > 0.15) | (series.min() < -1)
    if too_large.any():
        raise InputError(
            f"The factors {listing(series.columns[too_large])} are too large to be returns in "
            'decimals. If they are in percent, pass unit="percent".'
        )
    return series


def over_periods(series: pd.DataFrame, periods: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Compound `series` over each holding period. It is NaN unless the rows cover it exactly."""
    days = day_numbers(series.index)
    dating = asof.read_stamps(days, np.zeros(len(days), dtype=np.int64), grid.calendar)
    known = asof.known_when(dating, grid.dating, grid.calendar)
    first = cal.period_numbers(dating.ends[:1], dating.frequency, grid.calendar)
    before = cal.last_sessions(
        grid.calendar, cal.period_ends(first - 1, dating.frequency, grid.calendar)
    )
    edges = np.append(before, known)
    gaps = np.diff(edges)
    values = np.where((gaps > 1.5 * np.median(gaps) + 5)[:, None], np.nan, series.to_numpy())
    starts, ends = (_positions(edges, periods[side], grid) for side in ("start", "end"))
    compounded = np.full((len(periods), series.shape[1]), np.nan)
    for row in np.flatnonzero((starts >= 0) & (ends > starts)):
        compounded[row] = np.prod(1 + values[starts[row] : ends[row]], axis=0) - 1
    if len(periods) and np.isnan(compounded).any(axis=1).all():
        raise InputError(
            f"The factors' {dating.frequency} returns, from {series.index[0]:%Y-%m-%d} to "
            f"{series.index[-1]:%Y-%m-%d}, cover no holding period from its start to its end. Give "
            "them for the backtest's dates; under a lag they must be daily."
        )
    return pd.DataFrame(compounded, periods.index, series.columns)


def _positions(edges: Ints, labels: "pd.Series[Any]", grid: Grid) -> Ints:
    """The index in `edges` of each date's closing session, or -1 if it is not there."""
    closes = grid.closes[np.searchsorted(grid.days, day_numbers(labels))]
    if grid.names_periods and len(closes):
        closes = cal.last_sessions(grid.calendar, closes)
    found = np.searchsorted(edges, closes, "right") - 1
    return np.where(edges[found] == closes, found, -1)
