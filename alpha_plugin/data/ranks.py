"""The cross-sectional rank transform."""

import numpy as np

from alpha_plugin.model.arrays import Floats


def rank_normalize(values: Floats) -> Floats:
    """-0.5 + rank / n among the non-missing values. Ties share their mean rank; missing is 0."""
    present = np.flatnonzero(~np.isnan(values))
    count = len(present)
    order = present[np.argsort(values[present])]
    ordered = values[order]
    ranks = np.arange(1.0, count + 1)
    differs = ordered[1:] != ordered[:-1]
    if not differs.all():
        edges = np.concatenate([[0], np.flatnonzero(differs) + 1, [count]])
        ranks = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    result = np.zeros(len(values))
    result[order] = ranks / max(count, 1) - 0.5
    return result


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation over the pairs that are complete; NaN if either is constant."""
    both = ~(np.isnan(first) | np.isnan(second))
    if np.count_nonzero(both) < 3:
        return np.nan
    left, right = (rank_normalize(values[both]) for values in (first, second))
    if np.ptp(left) == 0 or np.ptp(right) == 0:
        return np.nan
    left -= left.mean()
    right -= right.mean()
    return float(left @ right / np.sqrt((left @ left) * (right @ right)))
