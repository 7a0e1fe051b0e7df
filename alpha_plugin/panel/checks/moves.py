"""Moves that are too large to believe, and prices that never move again."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import counted, listing
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel.grid_rows import GridRows

_SHORTEST_PADDING = 120  # days


def largest_credible(frequency: str) -> float:
    """The return of one row beyond which an error is likelier than a fact."""
    return 10 if frequency in ("quarterly", "annual", "irregular") else 3


def flag(
    dates: Sequence[pd.Timestamp],
    assets: Sequence[object],
    moves: Floats,
    reason: str,
    audit: Audit,
    implied: Floats | None = None,
) -> str:
    """Record the rows, and return the largest few as text, with any moves `implied` instead."""
    rows = [
        (f"{date:%Y-%m-%d}", str(asset), float(move), reason)
        for date, asset, move in zip(dates, assets, moves, strict=True)
    ]
    audit.flagged += rows
    largest = np.argsort(-np.abs(np.log1p(np.maximum(moves, -0.9999))), kind="stable")[:5]
    shown = "; ".join(
        "{1!r} {2:+.0%} on {0}".format(*rows[i])
        + ("" if implied is None else f", not {implied[i]:+.0%}")
        for i in largest
    )
    return shown + " (`check --flagged` and panel.flagged list all)" * (len(rows) > 5)


def report_absurd(
    dates: Sequence[pd.Timestamp],
    assets: Sequence[object],
    moves: Floats,
    limit: float,
    is_removed: bool,
    audit: Audit,
) -> None:
    if len(moves) == 0:
        return
    shown = flag(dates, assets, moves, "very large", audit)
    found = f"{counted(len(moves), 'return')} above {limit:.0%}: {shown}"
    if is_removed:
        audit.count(f"returns above {limit:.0%}, left out with hindsight", len(moves))
        audit.warn(
            f"Left out {found}. That uses hindsight: a real one would have been earned, or lost by "
            "a short seller."
        )
    else:
        audit.warn(
            f"Found {found}. They are kept, and one error of this size can decide a backtest. "
            f"Correct them, or leave them out, with hindsight, by --max-return {limit:g} "
            "(max_return= in Python)."
        )


def without_absurd(
    frame: pd.DataFrame, returns: Floats, frequency: str, most: float | None, audit: Audit
) -> Floats:
    """Name the absurd returns, and make those above `most` missing."""
    limit = largest_credible(frequency) if most is None else most
    rows = np.flatnonzero(returns > limit)
    dates, assets = (frame[key].iloc[rows].tolist() for key in ("date", "asset"))
    report_absurd(dates, assets, returns[rows], limit, most is not None, audit)
    return returns if most is None else np.where(returns > limit, np.nan, returns)


def warn_of_padding(placed: GridRows, flat: Floats, holds_prices: bool, audit: Audit) -> None:
    """Some vendors repeat a dead stock's last price to the end of the file."""
    grid, spans = placed.grid, placed.spans
    last = len(grid.days) - 1 - max(grid.overhang, 0)
    first = min(
        int(np.searchsorted(grid.days, grid.days[last] - _SHORTEST_PADDING, "right")) - 1, last - 3
    )
    assets = np.flatnonzero((spans.last >= last) & (spans.first < first))
    if first < 1 or len(assets) == 0:
        return
    recent = spans.window(flat, assets, first + (not holds_prices), last)
    recent = recent[~np.isnan(recent).all(axis=1)]
    is_still = (recent == (recent[-1:] if holds_prices else 0)).all(axis=0) & (len(recent) > 2)
    if is_still.any():
        audit.warn(
            f"Found {counted(int(is_still.sum()), 'asset')} whose price never moves again: "
            f"{listing(placed.assets[assets[is_still]], 5)}. If they are dead and padded, they "
            "look riskless and are still traded. They are kept, as only hindsight shows it: end "
            "each at its delisting date."
        )
