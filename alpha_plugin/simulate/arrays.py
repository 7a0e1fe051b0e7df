"""A panel straight from arrays, for simulations that need no table."""

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.model.arrays import Floats, frozen
from alpha_plugin.panel.asset_returns import AssetReturns
from alpha_plugin.panel.data import CONSTANT, PanelData, Snapshot
from alpha_plugin.panel.panel import Panel
from alpha_plugin.panel.spans import ListingSpans
from alpha_plugin.timing import DEFAULT_CALENDAR
from alpha_plugin.timing.grid import make_grid
from alpha_plugin.timing.sessions import period_ends


def panel_of_arrays(x: Floats, returns: Floats) -> Panel:
    """An unchecked monthly panel from (T + 1, N, L) characteristics and (T, N) returns."""
    n_dates, n_assets, size = x.shape
    days = period_ends(360 + np.arange(n_dates), "monthly")  # from January 2000
    grid = make_grid(days, "monthly", None, DEFAULT_CALENDAR, Audit())
    assets = frozen(np.arange(n_assets))
    spans = ListingSpans(np.repeat(grid.rebalance, n_assets), np.tile(assets, n_dates), n_assets)
    blank = np.full((1, n_assets), np.nan)
    asset_returns = AssetReturns(
        grid, spans, np.vstack([blank, returns]).T.ravel(), False, None, None, None
    )
    snapshots = tuple(
        Snapshot(assets, frozen(today.copy()), frozen(following.copy()), None)
        for today, following in zip(x, np.vstack([returns, blank]), strict=True)
    )
    labels = pd.Index([f"SIM{number:06d}" for number in assets], name="asset")
    names = (CONSTANT, *(f"x{number}" for number in range(1, size)))
    audit = Audit(notes=["Simulated data."])
    return Panel(
        PanelData(
            labels,
            names,
            (),
            snapshots,
            grid.rebalance,
            grid.rebalance[:0],
            asset_returns,
            audit,
            {},
        )
    )
