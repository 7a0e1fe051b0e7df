"""Spot a column that predicts the next return too well to have been known at the time."""

from collections.abc import Sequence

import numpy as np

from alpha_plugin.data.audit import Audit
from alpha_plugin.data.ranks import rank_correlation
from alpha_plugin.model.arrays import Floats

# Real predictors of returns have a mean rank correlation near 0.1 at the most.
_TOO_GOOD = 0.2
_DATES_SAMPLED, _ROWS_SAMPLED = 48, 500


def warn_of_leaks(
    names: Sequence[str], dates: Sequence[tuple[Floats, Floats]], audit: Audit
) -> None:
    """`dates` holds each date's (assets, columns) values and next returns."""
    dates = [
        (x, returns)
        for x, returns in dates
        if (np.isfinite(x).any(axis=1) & np.isfinite(returns)).any()
    ]
    correlations = np.full((_DATES_SAMPLED, len(names)), np.nan)
    chosen = np.unique(np.linspace(0, len(dates) - 1, min(len(dates), _DATES_SAMPLED), dtype=int))
    for row, position in zip(correlations, chosen, strict=False):
        x, returns = dates[position]
        stride = -(-len(returns) // _ROWS_SAMPLED)
        row[:] = [rank_correlation(column, returns[::stride]) for column in x[::stride].T]
    for name, column in zip(names, correlations.T, strict=True):
        column = column[~np.isnan(column)]
        if (
            len(column) > 3
            and abs(column.mean()) - 3 * column.std(ddof=1) / len(column) ** 0.5 > _TOO_GOOD
        ):
            audit.warn(
                f"{name} has a mean rank correlation of {column.mean():.2f} with the next return, "
                "which is too good to have been known at the time. Check that it is dated when it "
                "became known."
            )
