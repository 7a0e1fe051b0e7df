"""Compute performance statistics of one return series. They are NaN if there is too little data."""

from typing import Any, NamedTuple

import numpy as np

from alpha_plugin.model.arrays import Floats, bartlett_sums
from alpha_plugin.model.inference import critical_values, p_values

MIN_PERIODS = 12
LEVEL = 0.05


class MeanTest(NamedTuple):
    mean: float
    t: float
    p_value: float


def newey_west_lags(n_periods: int) -> int:
    return int(4 * (n_periods / 100) ** (2 / 9))


def varies(values: Floats) -> bool:
    return len(values) > 1 and bool(np.ptp(values) > 1e-14 * np.abs(values).max())


def _standard_error(influence: Floats) -> float:
    """The Newey-West standard error of the mean of a centred series."""
    sums = bartlett_sums(influence, newey_west_lags(len(influence)))
    return float(np.sqrt(sums @ sums / (len(influence) * (len(influence) - 1))))


def mean_test(values: Floats) -> MeanTest:
    values = values[~np.isnan(values)]
    mean = float(values.mean()) if len(values) else np.nan
    if len(values) < MIN_PERIODS or not varies(values):
        return MeanTest(mean, np.nan, np.nan)
    t = mean / _standard_error(values - mean)
    return MeanTest(mean, t, float(p_values(np.array(t), len(values) - 1)))


def sharpe_influence(returns: Floats) -> tuple[Floats, Floats]:
    """The per-period Sharpe ratio along the last axis, and its influence function by period."""
    mean = returns.mean(axis=-1, keepdims=True)
    deviation = returns.std(axis=-1, ddof=1, keepdims=True)
    scores, ratio = (returns - mean) / deviation, mean / deviation
    squares = scores**2
    return ratio[..., 0], scores - ratio / 2 * (squares - squares.mean(axis=-1, keepdims=True))


def _sharpe_jackknife(returns: Floats) -> Floats:
    """Each period's pseudo-value of the per-period Sharpe ratio, up to a common constant.

    Unlike `sharpe_influence`, it is not fooled by an outlier that inflates the standard deviation.
    """
    others = returns.shape[-1] - 1
    mean = returns.mean(axis=-1, keepdims=True)
    centred = returns - mean
    total = (centred**2).sum(axis=-1, keepdims=True)
    means, squares = mean - centred / others, total - centred**2 * (others + 1) / others
    # Leaving out the only non-zero return leaves no variance. That Sharpe ratio counts as 0.
    squares = np.where(squares > 1e-12 * total, squares, np.inf)
    return np.asarray(-others * means / np.sqrt(squares / (others - 1)))


def sharpe_margin(returns: Floats, level: float = LEVEL) -> Floats:
    """Half the width of the per-period Sharpe ratio's interval, along the last axis.

    This is the equal-weighted cosine method, with its usual number of terms. The lowest-frequency
    cosine components are nearly independent and each has the long-run variance, so Student's t
    allows for the noise in the estimate of that variance. A few components can be small by chance,
    so the margin is never less than the one for independent periods.
    """
    from scipy.fft import dct

    n_periods, values = returns.shape[-1], _sharpe_jackknife(returns)
    terms = int(0.4 * n_periods ** (2 / 3))
    slowest = dct(values, norm="ortho")[..., 1 : terms + 1]
    robust = critical_values(level, terms) * np.sqrt(np.mean(slowest**2, axis=-1))
    independent = critical_values(level, n_periods - 1) * values.std(axis=-1, ddof=1)
    return np.asarray(np.maximum(robust, independent) / np.sqrt(n_periods))


def sharpe(
    returns: Floats, periods_per_year: float, level: float = LEVEL
) -> tuple[float, float, float]:
    """The annual Sharpe ratio and an interval robust to skew, fat tails and autocorrelation."""
    if len(returns) < MIN_PERIODS or not varies(returns):
        return np.nan, np.nan, np.nan
    ratio = returns.mean() / returns.std(ddof=1)
    margin = sharpe_margin(returns, level)
    middle, low, high = np.sqrt(periods_per_year) * np.array(
        [ratio, ratio - margin, ratio + margin]
    )
    return middle, low, high


class Evidence(NamedTuple):
    """What a series of returns shows. Every statement of significance on a page comes from this."""

    sharpe: float
    low: float
    high: float
    level: float  # of the interval, which is 5% divided by the number of trials
    p_value: float

    @property
    def is_positive(self) -> bool:
        return bool(self.low > 0 and self.p_value <= LEVEL)

    @property
    def is_negative(self) -> bool:
        return bool(self.high < 0 and self.p_value <= LEVEL)

    @property
    def allowance(self) -> str:
        """The words that follow "95% interval" if it was widened."""
        trials = round(LEVEL / self.level)
        return f", allowing for {trials:,} trials" if trials > 1 else ""

    @property
    def interval(self) -> str:
        return f"95% interval {self.low:.2f} to {self.high:.2f}{self.allowance}"


def weigh(returns: Floats, periods_per_year: float, trials: int, p_value: float) -> Evidence:
    return Evidence(*sharpe(returns, periods_per_year, LEVEL / trials), LEVEL / trials, p_value)


def wealth(returns: Floats) -> Floats:
    """The compounded value of 1 unit of capital. It stays at 0 after a total loss."""
    return np.cumprod(np.maximum(1 + returns, 0), dtype=float)


def max_drawdown(returns: Floats) -> float:
    """The deepest fall from a peak, as a negative share."""
    path = np.append(1, wealth(returns))
    return float((path / np.maximum.accumulate(path)).min() - 1) if len(returns) else np.nan


def holm(p: Floats, trials: int) -> Floats:
    """Holm-adjust p-values for `trials` tests. Tests missing from `p` count as not significant."""
    order = np.argsort(p)  # NaN sorts last
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * (trials - np.arange(len(p))))
    return np.minimum(adjusted, 1)


def volatility(returns: Floats, periods_per_year: float) -> float:
    return float(returns.std(ddof=1) * periods_per_year**0.5) if len(returns) > 1 else np.nan


def performance(
    gross: Floats, net: Floats, turnover: Floats, *, periods_per_year: float
) -> dict[str, Any]:
    """One portfolio's row of the summary."""
    mean, traded, net_test = mean_test(gross).mean, mean_test(turnover).mean, mean_test(net)
    note = ""
    if len(gross) < MIN_PERIODS:
        note = f"{len(gross)} common periods; ratios and tests need {MIN_PERIODS}"
    elif not varies(gross):
        note = "its returns never vary" if gross.any() else "it never holds a position"
    names = [f"{kind}sharpe{bound}" for kind in ("", "net_") for bound in ("", "_low", "_high")]
    ratios = sharpe(gross, periods_per_year) + sharpe(net, periods_per_year)
    return {
        "annual_return": mean * periods_per_year,
        "annual_volatility": volatility(gross, periods_per_year),
        "net_annual_return": net_test.mean * periods_per_year,
        **dict(zip(names, ratios, strict=True)),
        "turnover": traded,
        "break_even_bps": 1e4 * mean / traded if traded > 0 else np.nan,
        "max_drawdown": max_drawdown(net),
        "periods": len(gross),
        "p_value": net_test.p_value,
        "note": note,
        "net_annual_volatility": volatility(net, periods_per_year),
    }
