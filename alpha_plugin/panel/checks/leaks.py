"""Spot a column that predicts the next return too well to have been known at the time."""

from collections.abc import Sequence

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.model.arrays import Floats
from alpha_plugin.model.ranks import RankedByDate

# Real predictors of returns have a mean rank correlation near 0.1 at the most.
_TOO_GOOD = 0.2
_DATES_SAMPLED, _ROWS_SAMPLED = 48, 500


def warn_of_leaks(
    names: Sequence[str], dates: Sequence[tuple[Floats, Floats]], audit: Audit
) -> None:
    """`dates` holds each date's (assets, columns) values and next returns."""
    dates = [(x, returns) for x, returns in dates if np.isfinite(x[:, 0] + returns).any()]
    if not dates:
        return
    chosen = [
        dates[t] for t in np.linspace(0, len(dates) - 1, min(len(dates), _DATES_SAMPLED), dtype=int)
    ]
    samples = [
        np.column_stack([returns, x])[:: -(-len(x) // _ROWS_SAMPLED)] for x, returns in chosen
    ]
    following, *columns = map(RankedByDate, zip(*(one.T.copy() for one in samples), strict=True))
    for name, by_date in zip(names, following.correlate(columns).T, strict=True):
        ics = by_date[~np.isnan(by_date)]
        if len(ics) > 3 and abs(ics.mean()) - 3 * ics.std(ddof=1) / len(ics) ** 0.5 > _TOO_GOOD:
            audit.warn(
                f"{name} predicts the next return too well to have been known at the time: its "
                f"mean rank correlation is {ics.mean():.2f}. Check that it is dated when it became "
                "known."
            )
