"""Splits that prices were not adjusted for: shown by the file's other columns, or suspected."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted
from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.panel.checks.moves import flag, largest_credible, report_absurd
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.tidy import numbers_in
from alpha_plugin.reading.vendors.codes import without_codes
from alpha_plugin.timing.days import to_dates

_SPLIT_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100])
_DISAGREEMENT = 0.08  # in logs; more than rounding or an ordinary dividend explains


class _Moves:
    """Every move from one price of an asset to its next."""

    def __init__(self, placed: GridRows, prices: Floats) -> None:
        self.placed = placed
        priced = np.flatnonzero(prices > 0)
        steps, assets = (owner[priced] for owner in placed.spans.owners())
        moves = np.flatnonzero(assets[1:] == assets[:-1])
        self.before, self.after = priced[moves], priced[moves + 1]  # slots
        self.steps, self.assets = steps[moves + 1], assets[moves]
        self.logs = np.log(prices[self.after] / prices[self.before])

    @cached_property
    def is_adjacent(self) -> Bools:
        return np.asarray(self.after - self.before == 1)

    def column(
        self, usual: tuple[str, ...], besides: Hashable = None
    ) -> tuple[Hashable, Floats] | None:
        """Another column of numbers, by slot."""
        name = names.usual([one for one in self.placed.frame.columns[2:] if one != besides], usual)
        if name is None:
            return None
        try:
            return name, self.placed.spread(
                numbers_in(self.placed.frame, name, Audit(), letter_codes=True)
            )
        except InputError:
            return None  # it is not in use, so its faults stop nothing

    def change(self, levels: Floats) -> Floats:
        return np.log(np.abs(levels[self.after] / levels[self.before]))

    def describe(self, which: Bools) -> tuple[list[Any], list[Any], Floats]:
        dates = to_dates(self.placed.grid.days[self.steps[which]])
        return (
            dates.tolist(),
            self.placed.assets[self.assets[which]].tolist(),
            np.expm1(self.logs[which]),
        )


def check_prices(
    placed: GridRows, prices: Floats, column: Hashable, most: float | None, audit: Audit
) -> Floats:
    """Warn of splits and absurd rises. Returns the prices without any rise above `most`."""
    moves = _Moves(placed, prices)
    is_explained, is_named = np.zeros((2, len(moves.logs)), dtype=bool)
    with np.errstate(all="ignore"):
        for witness, true_logs in _witnesses(moves, column):
            gaps = np.abs(moves.logs - true_logs)
            wrong = np.isfinite(gaps) & (gaps > _DISAGREEMENT) & ~is_explained
            if wrong.any():
                implied = np.expm1(true_logs[wrong])
                shown = flag(*moves.describe(wrong), f"contradicts {witness}", audit, implied)
                audit.warn(
                    f"Column {column!r} contradicts {witness} in "
                    f"{counted(int(wrong.sum()), 'move')}, as an unadjusted split or a wrong "
                    f"adjustment would: {shown}. The prices are kept. Correct them, or use a "
                    "column of returns or adjusted prices."
                )
            is_explained, is_named = is_explained | np.isfinite(gaps), is_named | wrong
    suspect = _look_like_splits(moves) & ~is_explained
    if suspect.any():
        audit.warn(
            f"Found {counted(int(suspect.sum()), 'price jump')} like an unadjusted split: "
            f"{flag(*moves.describe(suspect), 'like a split', audit)}. The prices are kept. Check "
            "that they are adjusted for splits and dividends."
        )
    limit = largest_credible(placed.grid.frequency) if most is None else most
    absurd = moves.logs > np.log1p(limit)
    if most is None:
        report_absurd(*moves.describe(absurd & ~suspect & ~is_named), limit, False, audit)
        return prices
    report_absurd(*moves.describe(absurd), limit, True, audit)
    for slot, asset, log in zip(
        moves.after[absurd], moves.assets[absurd], moves.logs[absurd], strict=True
    ):
        prices[slot : placed.spans.slots(placed.spans.last[asset], asset) + 1] /= np.exp(log)
    return prices


def _witnesses(moves: _Moves, column: Hashable) -> Iterator[tuple[str, Floats]]:
    """Each move in logs as other columns tell it, or NaN. The best witnesses come first."""
    is_adjusted = names.fold(column) in names.ADJUSTED_PRICES
    if found := moves.column(names.RETURNS, column):
        returns = np.where(moves.is_adjacent, without_codes(found[1], Audit())[moves.after], np.nan)
        moved = np.flatnonzero(np.isfinite(returns) & (moves.logs != 0))
        in_percent = len(moved) and np.median(np.abs(returns[moved] / moves.logs[moved])) > 10
        yield repr(found[0]), np.log1p(returns / 100 if in_percent else returns)
    if not is_adjusted and (found := moves.column(names.ADJUSTED_PRICES)):
        yield repr(found[0]), moves.change(found[1])
    closes = moves.column(names.CLOSES, column) if is_adjusted else None
    raw = moves.logs if closes is None else moves.change(closes[1])
    for name, sign in (("cfacpr", -1), ("adjfactor", 1)):
        if (closes or not is_adjusted) and (found := moves.column((name,))):
            yield repr(found[0]), _nearer(0 * raw, raw, raw + sign * moves.change(found[1]))
    if found := moves.column(names.SPLITS):
        ratios = np.log(np.where(found[1][moves.after] > 0, found[1][moves.after], 1))
        # Some vendors' closes are adjusted for splits already: the smaller move is the true one.
        true_logs = _nearer(0 * raw, raw, raw + ratios)
        if closes and (paid := moves.column(names.DIVIDENDS)):
            true_logs += np.log1p(np.nan_to_num(paid[1] / closes[1])[moves.after])
        yield " and ".join(repr(one[0]) for one in (closes, found) if one), true_logs
    if not is_adjusted and (found := moves.column(("preclose", "prevclose", "前收盘"))):
        # Not every exchange adjusts the previous close, so its agreement shows nothing.
        rebased = moves.column(names.CLOSES)
        if rebased is not None:
            true_logs = np.log(rebased[1] / found[1])[moves.after]
            differs = moves.is_adjacent & (np.abs(true_logs - moves.logs) > _DISAGREEMENT)
            yield repr(found[0]), np.where(differs, true_logs, np.nan)


def _nearer(target: Floats, first: Floats, second: Floats) -> Floats:
    return np.where(np.abs(first - target) < np.abs(second - target), first, second)


def _look_like_splits(moves: _Moves) -> Bools:
    """Moves by the ratio of a split, or by more than markets move."""
    is_daily, sizes = moves.placed.grid.frequency == "daily", np.abs(moves.logs)
    large = np.flatnonzero((moves.logs < np.log(0.55)) | (moves.logs > np.log(1.9)))
    is_near = moves.after[large] - moves.before[large] <= 5
    # Over a month real moves of a half are common, so only an almost exact ratio is suspect.
    is_ratio = np.abs(sizes[large, None] - np.log(_SPLIT_RATIOS)).min(axis=1) < (
        0.04 if is_daily else 0.01
    )
    suspect = np.zeros(len(sizes), dtype=bool)
    suspect[large] = (is_ratio & is_near) | (
        sizes[large] > np.log(np.where(is_near & is_daily, 2.2, 10))
    )
    return suspect
