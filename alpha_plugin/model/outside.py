"""The outside alpha: a persistent part zeta, and rare large shocks xi around it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alpha_plugin.model.arrays import Bools, Floats, Ints, bartlett_sums, count_true, zero_filled


def default_threshold(n_rows: int) -> float:
    """How many noise standard deviations make a shock, in a sample of `n_rows` returns."""
    return float(np.log(n_rows) ** 0.6)


@dataclass(frozen=True, eq=False)
class Split:
    """Residual returns in m coordinates (assets, or the paper's basis), split by a threshold."""

    counts: Ints  # (m,) periods observed
    mean: Floats  # (m,) zeta-tilde
    deviations: Floats  # (T, m) from the mean, 0 where unobserved
    is_shock: Bools  # (T, m)
    zeta: Floats  # (m,) the mean without the shocks

    @cached_property
    def xi(self) -> Floats:
        """(T, m) the shocks, measured from zeta."""
        return np.where(self.is_shock, self.deviations + (self.mean - self.zeta), 0.0)

    @cached_property
    def own_variance(self) -> Floats:
        """(m,) each coordinate's sample variance."""
        return np.asarray(self.robust_variance(0) * self.counts)

    def robust_variance(self, lags: int) -> Floats:
        """(m,) the variance of zeta from each coordinate's own history."""
        terms = bartlett_sums(self.deviations, lags)
        squares = np.einsum("ti,ti->i", terms, terms)
        return np.asarray(squares / np.maximum(self.counts * (self.counts - 1), 1))


def split_shocks(residuals: Floats, thresholds: Floats) -> Split:
    """Split (T, m) residuals, NaN where unobserved, at one threshold per period."""
    seen = residuals == residuals
    if not seen.all():
        deviations, counts = zero_filled(residuals, seen), count_true(seen)
        mean = deviations.sum(axis=0) / np.maximum(counts, 1)
        deviations -= mean
        deviations *= seen
    else:
        mean = residuals.sum(axis=0) / len(residuals)
        deviations, counts = residuals - mean, np.full(len(mean), len(residuals))
    is_shock = deviations >= thresholds[:, None]
    is_shock |= deviations <= -thresholds[:, None]
    # Shocks are rare, so adding them up by position beats another pass over the matrix.
    shocks = np.flatnonzero(is_shock)
    shock_sums = np.bincount(shocks % len(mean), deviations.ravel()[shocks], len(mean))
    return Split(counts, mean, deviations, is_shock, mean - shock_sums / np.maximum(counts, 1))
