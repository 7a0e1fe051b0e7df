"""A forecast of the outside alpha, in which the window says how residuals carry forward.

This extends Choi and Yuan's model, whose persistent outside alpha is a flat mean of residuals.
"""

from typing import NamedTuple

import numpy as np

from alpha_plugin.errors import FitError
from alpha_plugin.model.arrays import Bools, Floats, Ints, inverse_root, row_dots, zero_filled

FEWEST_PERIODS = 24
BANDS = ("lag 1", "lags 2-12", "lags 13+", "same month")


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
