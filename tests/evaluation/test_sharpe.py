"""The Sharpe ratio's interval."""

import numpy as np
import pytest
from scipy import stats
from sharpe_coverage import Case, coverage, noise

from alpha_plugin.evaluation.statistics import sharpe


@pytest.mark.parametrize(
    "case",
    [
        Case("normal", 12),
        Case("normal", 24),
        Case("normal", 60),
        Case("normal", 200),
        Case("normal", 60, 0.3),
        Case("normal", 60, -0.3),
        Case("t(5)", 60, ratio=2),
        Case("skew -2", 60, ratio=1),
        Case("GARCH", 1260, 0.1, ratio=1, per_year=252),
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_interval_covers_the_truth_at_least_95_times_in_100(case):
    draws = min(20_000, 5_000_000 // case.periods)
    covered, _ = coverage(case, noise(case, draws, np.random.default_rng(0)))
    # The wider of two intervals covers more often than either, most of all in short samples.
    assert 0.94 <= covered <= (0.998 if case.periods <= 60 else 0.98)


@pytest.mark.parametrize("seed", range(4))
def test_the_interval_equals_the_method_written_out(seed):
    returns = np.random.default_rng(seed).standard_t(4, 60) * 0.02 + 0.01
    ratio = returns.mean() / returns.std(ddof=1)
    rests = [np.delete(returns, t) for t in range(60)]
    pseudo = np.array([60 * ratio - 59 * rest.mean() / rest.std(ddof=1) for rest in rests])
    cosines = np.sqrt(2 / 60) * np.cos(np.pi * np.outer(range(1, 7), np.arange(0.5, 60)) / 60)
    margin = stats.t.ppf(0.975, 6) * np.sqrt(np.mean((cosines @ pseudo) ** 2) / 60)
    margin = max(margin, stats.t.ppf(0.975, 59) * stats.sem(pseudo))
    expected = np.sqrt(12) * np.array([ratio, ratio - margin, ratio + margin])
    np.testing.assert_allclose(sharpe(returns, 12), expected)


@pytest.mark.parametrize("period", [0, 11, 23])
def test_one_lucky_trade_is_no_evidence(period):
    returns = np.zeros(24)
    returns[period] = 0.03
    _, low, high = sharpe(returns, 12)
    assert -10 < low < 0 < high < 10
