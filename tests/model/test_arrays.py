"""Compare the optimised array routines with simple implementations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from alpha_plugin.model.arrays import count_true, zero_filled
from alpha_plugin.model.ranks import RankedByDate, rank_normalize
from alpha_plugin.panel.grid_rows import ListingSpans, WindowCache

# Neighbouring floats differ only in the low bits, which the fast sort overwrites.
NEIGHBOURS = [sign * (1 + step * np.finfo(float).eps) for sign in (1, -1) for step in range(6)]
VALUES = st.one_of(st.floats(), st.sampled_from([*NEIGHBOURS, 0.0, -0.0, np.nan]))


@settings(derandomize=True, deadline=None)
@given(st.lists(VALUES, max_size=40))
def test_ranks_equal_scipys(values):
    values = np.array(values, dtype=float)
    known = ~np.isnan(values)
    expected = np.zeros(len(values))
    expected[known] = stats.rankdata(values[known]) / max(known.sum(), 1) - 0.5
    np.testing.assert_array_equal(rank_normalize(values), expected)


@pytest.mark.filterwarnings("ignore:An input array is constant")
@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(VALUES, VALUES), max_size=30))
def test_rank_correlations_equal_scipys(pairs):
    pairs = np.array(pairs, dtype=float).reshape(-1, 2)
    whole = stats.rankdata(pairs[~np.isnan(pairs).any(axis=1)], axis=0)
    expected = stats.spearmanr(*whole.T).statistic if len(whole) > 1 else np.nan
    ours = RankedByDate([pairs[:, 0]]).correlate([RankedByDate([pairs[:, 1]])])
    np.testing.assert_allclose(ours, [[expected]], atol=1e-12)


def test_dates_of_any_size_are_correlated_in_batches(monkeypatch):
    monkeypatch.setattr("alpha_plugin.model.ranks._CELLS_AT_ONCE", 100)
    rng = np.random.default_rng(0)
    dates = [rng.normal(size=(3, size)).round(1) for size in rng.integers(10, 30, 20)]
    for one in dates:
        one[rng.random(one.shape) < 0.1] = np.nan
    first, *others = map(RankedByDate, zip(*dates, strict=True))
    expected = [pd.DataFrame(one.T).corr("spearman").iloc[0, 1:] for one in dates]
    np.testing.assert_allclose(first.correlate(others), expected, atol=1e-12)
    np.testing.assert_array_equal(rank_normalize(dates[0]), list(map(rank_normalize, dates[0])))


@pytest.mark.parametrize("length", [255, 256, 700])
def test_counting_and_filling_survive_long_windows(length):
    values = np.random.default_rng(0).normal(size=(length, 5))
    values[::3, 1:] = np.nan
    seen = ~np.isnan(values)
    np.testing.assert_array_equal(count_true(seen), seen.sum(axis=0))
    np.testing.assert_array_equal(
        zero_filled(values[:, :-1], seen[:, :-1]), np.nan_to_num(values)[:, :-1]
    )


@pytest.mark.parametrize("length", [1, 3, 4, 13])
def test_direct_and_cached_windows_equal_a_dense_table(length):
    rng = np.random.default_rng(length)
    born, gone = np.sort(rng.integers(0, 60, (2, 40)), axis=0)
    lived = (np.arange(60)[:, None] >= born) & (np.arange(60)[:, None] <= gone)
    dense = np.where(lived, rng.normal(size=lived.shape), np.nan)
    steps, assets = np.nonzero(lived)
    spans = ListingSpans(steps, assets, 40)
    flat = spans.spread(spans.slots(steps, assets), dense[lived])
    cache = WindowCache(spans, lambda: flat)
    for last in [*range(length, 60), 20, 58, 31]:
        first, listed = last - length + 1, np.flatnonzero(lived[last])
        np.testing.assert_array_equal(
            spans.window(flat, np.arange(40), first, last), dense[first : last + 1]
        )
        np.testing.assert_array_equal(
            cache.window(listed, first, last), dense[first : last + 1, listed]
        )
