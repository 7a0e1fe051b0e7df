"""Estimate the outside alpha's persistent part and shocks, and forecast its next value.

The forecast extends Choi and Yuan, whose persistent outside alpha is a simple mean of residuals.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import (
    Bools,
    Floats,
    Ints,
    bartlett_sums,
    count_true,
    inverse_root,
    row_dots,
    zero_filled,
)

FEWEST_PERIODS = 24
BANDS = ("lag 1", "lags 2-12", "lags 13+", "same month")


def default_threshold(n_rows: int) -> float:
    """The shock threshold in noise standard deviations, for a sample of `n_rows` returns."""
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
    # Shocks are rare, so summing them by position is faster than another full pass.
    shocks = np.flatnonzero(is_shock)
    shock_sums = np.bincount(shocks % len(mean), deviations.ravel()[shocks], len(mean))
    return Split(counts, mean, deviations, is_shock, mean - shock_sums / np.maximum(counts, 1))


class Forecast(NamedTuple):
    values: Floats  # (N,) orthogonal to X
    t_ratios: Floats  # one per band


def forecast_outside(residuals: Floats, x: Floats, root: Floats, *, is_monthly: bool) -> Forecast:
    """`residuals` is (T, N), oldest first, NaN in the gaps. `root` is X's `inverse_root`."""
    n_periods, n_assets = residuals.shape
    if n_periods < FEWEST_PERIODS:
        raise FitError(f"the outside forecast needs {FEWEST_PERIODS} periods")
    seen = ~np.isnan(residuals)
    scores = zero_filled(residuals, seen)
    scales = np.sqrt(
        row_dots(scores, scores) / np.maximum([np.count_nonzero(row) for row in seen], 1)
    )
    scores /= np.where(scales > 0, scales, 1)[:, None]
    np.clip(scores, -3, 3, out=scores)

    order = np.arange(n_periods)
    in_band = _bands(n_periods - order, is_monthly)  # (bands, T)
    sums: Floats = scores.T @ in_band.T
    basis = x @ root
    sums -= basis @ (basis.T @ sums)

    pairs = _bands(order[:, None] - order, is_monthly)  # (bands, T, T)
    products, counts = (pairs * (scores @ scores.T / n_assets)).sum(axis=2), pairs.sum(axis=2)
    totals, sizes = counts.sum(axis=1), in_band.sum(axis=1)
    means = products.sum(axis=1) / totals
    influence = (sizes / totals)[:, None] * (products - counts * means[:, None])
    try:
        half = inverse_root(sums.T @ sums / n_assets)
    except np.linalg.LinAlgError:
        raise FitError("too few assets have a long history for the outside forecast") from None
    inverse = half @ half.T
    slopes, errors = inverse @ (sizes * means), np.linalg.norm(inverse @ influence, axis=1)
    ratios = slopes / np.where(errors > 0, errors, np.inf)
    shrunk = slopes * ratios**2 / (1 + ratios**2)
    return Forecast(scales[seen.any(axis=1)].mean() * (sums @ shrunk), ratios)


def _bands(lags: Ints, is_monthly: bool) -> Bools:
    bands = [lags == 1, (lags >= 2) & (lags <= 12), lags >= 13, (lags > 0) & (lags % 12 == 0)]
    return np.array(bands[: 4 if is_monthly else 3])
