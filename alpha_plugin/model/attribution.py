"""One period's returns, split among characteristics, groups and a rest."""

import numpy as np

from alpha_plugin.model.arrays import Floats, Ints, row_dots


def exposures(weights: Floats, x: Floats, groups: Ints | None, n_groups: int) -> Floats:
    """(L + G,) to each column of `x`, and then to each group."""
    by_group = np.empty(0) if groups is None else np.bincount(groups, weights, n_groups)
    return np.append(weights @ x, by_group)


def split_returns(
    returns: Floats, x: Floats, groups: Ints | None, n_groups: int
) -> tuple[Floats, Floats]:
    """What a unit of each exposure earned, and each asset's rest, by least squares.

    The first column of `x` is the constant. The groups' returns average zero over the assets.
    """
    codes = np.zeros(len(x), dtype=np.int64) if groups is None else groups
    counts = np.bincount(codes, minlength=max(n_groups, 1))
    within = np.empty(x.shape[::-1])  # a row for each characteristic, and then the returns
    within[:-1], within[-1] = x.T[1:], returns
    # In common units, so that a column in dollars does not hide a ratio from the pseudo-inverse.
    scales = np.sqrt(row_dots(within[:-1], within[:-1]))
    scales[scales == 0] = 1
    means = np.array([np.bincount(codes, row, len(counts)) for row in within], dtype=float)
    means /= np.maximum(counts, 1)
    for row, mean in zip(within, means, strict=True):
        row -= mean[codes]
    products = within @ within.T
    values, vectors = np.linalg.eigh(products[:-1, :-1] / np.outer(scales, scales))
    inverse = (vectors / np.where(values > 1e-12, values, np.inf)) @ vectors.T
    slopes = inverse @ (products[:-1, -1] / scales) / scales
    levels = means[-1] - slopes @ means[:-1]
    constant = levels @ counts / len(x)
    by_group = np.empty(0) if groups is None else levels - constant
    return np.concatenate([[constant], slopes, by_group]), within[-1] - slopes @ within[:-1]
