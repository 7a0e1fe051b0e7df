"""Store every asset's returns, in the universe or not, and compound them over holding periods."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.grid_rows import ListingSpans
from alpha_plugin.timing.grid import Grid

# In look-back windows, a daily price is forward-filled through at most this many sessions.
LONGEST_HALT = 5
# A holder waits up to this many sessions for a daily price to resume. A longer gap may not be a
# halt, because some tables list an asset only while it is in an index.
LONGEST_WAIT = 63
Kept = tuple[Bools, Bools]  # the positions that cannot be closed at a period's start, and its end


class Holding(NamedTuple):
    """The excess returns of holding some assets from one step to a later one."""

    returns: Floats  # NaN unless the whole period was observed; used to fit the model
    earned: Floats  # what a holder received, with no asset dropped; used in backtests
    marked: Floats  # `earned` as known on the last day, when a pause still looks like an exit
    seen: Floats  # the return observed by the last day, with missing parts counted as 0
    has_data: Bools  # whether any of the period was observed


class Exits(NamedTuple):
    """By asset, the step and the return of an exit payment not in `values` then; see `exits.py`."""

    steps: Ints
    returns: Floats
    reported: Ints  # the later step on which the table itself has that return


@dataclass(frozen=True, eq=False)
class AssetReturns:
    grid: Grid
    spans: ListingSpans
    values: Floats  # by slot: prices or returns, delisting returns included
    holds_prices: bool
    delisted: Floats | None  # by slot: 1 where a delisting return closes the asset's life
    risk_free: Floats | None  # by step: log growth
    exits: Exits | None  # None without a delisting column or a default delisting return
    delisting_return: float = 0.0

    @cached_property
    def by_slot(self) -> Floats:
        """By slot: the raw return that ends at each step."""
        if self.holds_prices:
            return self._price_changes()
        if self.grid.is_session.all():
            return self.values
        closed = ~self.grid.is_session[self.spans.owners()[0]]
        return np.where(closed & np.isnan(self.values), 0.0, self.values)

    @cached_property
    def market(self) -> Floats:
        """By step: the equal-weighted return of all the table's assets."""
        # Filled returns would look ahead: a halt is filled only if the asset trades again later.
        observed = ~np.isnan(self.by_slot + self.values)
        steps, size = self.spans.owners()[0][observed], len(self.grid.days)
        totals = np.bincount(steps, self.by_slot[observed], size)
        return np.asarray(totals / np.maximum(np.bincount(steps, minlength=size), 1))

    def with_returns(self, by_slot: Floats) -> "AssetReturns":
        """A copy whose look-back windows read `by_slot`, which must have the same missing steps."""
        copy = replace(self)
        vars(copy)["by_slot"] = by_slot
        return copy

    def earned(self, assets: Ints, start: int, stop: int) -> Floats:
        """The `earned` returns of `hold`, but NaN for an asset with no data in the period."""
        is_plain = not self.holds_prices and self.exits is None and self.risk_free is None
        if is_plain and stop == start + 1:
            return np.asarray(self.spans.window(self.values, assets, stop, stop)[0])
        holding = self.hold(assets, start, stop)
        return np.where(holding.has_data, holding.earned, np.nan)

    def hold(self, assets: Ints, start: int, stop: int, kept: Kept | None = None) -> Holding:
        """A `kept` position that has no price stands at its last one, and is not sold."""
        window = self.spans.window(self.values, assets, start + (not self.holds_prices), stop)
        if (
            kept
            and self.holds_prices
            and len(gaps := np.flatnonzero(kept[0] & np.isnan(window[0])))
        ):
            earlier = self.spans.window(self.values, assets[gaps], 0, start)[::-1]
            window[0, gaps] = earlier[np.isnan(earlier).argmin(axis=0), np.arange(len(gaps))]
        seen = ~np.isnan(window)
        expected = self.grid.is_session[stop - len(window) + 1 : stop + 1, None]
        if self.delisted is not None:
            events = self.spans.window(self.delisted, assets, stop - len(window) + 1, stop) == 1
            expected = expected & (np.cumsum(events, axis=0) - events == 0)
        vanished = expected[-1] & ~seen[-1]
        if self.holds_prices:
            earliest, latest = seen.argmax(axis=0), len(window) - 1 - seen[::-1].argmax(axis=0)
            has_data = seen.any(axis=0) & (latest > earliest)
            columns = np.arange(len(assets))
            total = window[latest, columns] / window[earliest, columns] - 1
            complete = has_data & seen[0] & ~vanished
        else:
            has_data = seen.any(axis=0)
            total = window[0] if len(window) == 1 else np.nanprod(1 + window, axis=0) - 1
            complete = has_data & ~(expected & ~seen).any(axis=0)
        cash = 0.0
        if self.risk_free is not None:
            cash = np.expm1(self.risk_free[start + 1 : stop + 1].sum())
        returns, last_payment = np.where(complete, total - cash, np.nan), np.zeros(len(assets))
        marked = total + vanished * (1 + total) * self.delisting_return - cash
        marked = np.where(has_data, marked, self.delisting_return)
        so_far = np.where(has_data, total - cash, 0.0)
        is_paused = vanished & seen.any(axis=0) & (True if kept is None else ~kept[1])
        if self.exits is not None:
            steps, paid, reported = (by_asset[assets] for by_asset in self.exits)
            last_payment = np.where((start < steps) & (steps <= stop) & (stop < reported), paid, 0)
            has_data = has_data & (start < steps)  # an earlier exit was paid in its own period
            is_paused &= stop < steps
        if self.holds_prices and self.grid.frequency == "daily" and is_paused.any():
            # A halted asset is sold at its next price, where the next holding period starts.
            paused = np.flatnonzero(is_paused)
            later = self.spans.window(self.values, assets[paused], stop + 1, stop + LONGEST_WAIT)
            resumed = later[(~np.isnan(later)).argmax(axis=0), np.arange(len(paused))]
            paused, resumed = paused[~np.isnan(resumed)], resumed[~np.isnan(resumed)]
            total[paused] = resumed / window[earliest[paused], paused] - 1
            has_data[paused] = True
        earned = total + (1 + total) * last_payment - cash
        return Holding(returns, np.where(has_data, earned, last_payment), marked, so_far, has_data)

    def _price_changes(self) -> Floats:
        steps, assets = self.spans.owners()
        slots = np.arange(len(self.values))
        source = np.maximum.accumulate(np.where(np.isnan(self.values), 0, slots))
        limit = LONGEST_HALT if self.grid.frequency == "daily" else 0
        carried = (slots - source <= limit) & (assets[source] == assets)
        prices = np.where(carried, self.values[source], np.nan)
        changes = prices / np.roll(prices, 1) - 1
        return np.where(steps == self.spans.first[assets], np.nan, changes)
