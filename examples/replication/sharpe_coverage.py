"""How often the 95% Sharpe interval covers the truth, and how often `p_value` rejects a true zero.

All returns are simulated. It prints the table of docs/statistics.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from alpha_plugin.evaluation.statistics import mean_test, sharpe_margin
from alpha_plugin.model.arrays import Floats

DRAWS = 20_000
WARM_UP = 100


class Case(NamedTuple):
    shocks: str
    periods: int
    autocorrelation: float = 0.0
    ratio: float = 0.5  # the true annual Sharpe ratio
    per_year: int = 12


CASES = [
    Case("normal", 12),
    Case("normal", 24),
    Case("normal", 60),
    Case("normal", 200),
    Case("normal", 60, 0.3),
    Case("normal", 12, 0.3),
    Case("normal", 60, -0.3),
    Case("normal", 60, 0.6),
    Case("normal", 60, ratio=3),
    Case("t(5)", 60),
    Case("t(5)", 60, ratio=2),
    Case("t(3)", 60),
    Case("t(3)", 200, ratio=2),
    Case("skew -2", 60, ratio=1),
    Case("skew +2", 60, ratio=1),
    Case("GARCH", 120, ratio=1),
    Case("GARCH", 1260, 0.1, ratio=1, per_year=252),
]


def shocks(kind: str, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Uncorrelated, with mean 0 and variance 1."""
    if kind.startswith("t("):
        degrees = int(kind[2:-1])
        return rng.standard_t(degrees, shape) * np.sqrt(1 - 2 / degrees)
    if kind.startswith("skew"):
        return (rng.exponential(size=shape) - 1) * (1 if "+" in kind else -1)
    values = rng.normal(size=shape)
    if kind == "GARCH":
        variance = np.ones(shape[0])
        for period in values.T:
            period *= np.sqrt(variance)
            variance = 0.05 + 0.1 * period**2 + 0.85 * variance
    return values


def noise(case: Case, draws: int, rng: np.random.Generator) -> Floats:
    """A series in each row, with mean 0 and variance 1."""
    rho, fresh = case.autocorrelation, shocks(case.shocks, (draws, WARM_UP + case.periods), rng)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], fresh)[:, WARM_UP:]


def coverage(case: Case, series: Floats) -> tuple[float, float]:
    """The share of intervals that hold the truth, and their median half-width."""
    annual = np.sqrt(case.per_year)
    returns = series + case.ratio / annual
    ratios = annual * returns.mean(axis=1) / returns.std(axis=1, ddof=1)
    margins = annual * sharpe_margin(returns)
    return np.mean(np.abs(ratios - case.ratio) < margins), np.median(margins)


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"Simulated results, from {DRAWS:,} series a row.\n")
    print("| Shocks | Periods | Autocorrelation | True ratio | Covered | ± | `p_value` < 0.05 |")
    print("|---" * 7 + "|")
    for case in CASES:
        series = noise(case, DRAWS, rng)
        covered, margin = coverage(case, series)
        rejected = np.mean([mean_test(one).p_value < 0.05 for one in series])
        unit = "months" if case.per_year == 12 else "days"
        print(
            f"| {case.shocks} | {case.periods:,} {unit} | {case.autocorrelation:g} "
            f"| {case.ratio:g} | {covered:.1%} | {margin:.2f} | {rejected:.1%} |"
        )


if __name__ == "__main__":
    main()
