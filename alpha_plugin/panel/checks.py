"""Check the data for faults that would give a plausible but wrong answer."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import COLUMNS_ENDED, Audit
from alpha_plugin.errors import InputError, counted, listing
from alpha_plugin.model.arrays import Bools, Floats, Ints
from alpha_plugin.panel.grid_rows import GridRows
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.identifiers import label_text, spell
from alpha_plugin.reading.tidy import describe_row, numbers_in
from alpha_plugin.reading.vendor_rules import without_codes, without_midpoint_signs
from alpha_plugin.reading.vendors import active_vendors
from alpha_plugin.settings import ReturnUnit
from alpha_plugin.settings.option import spelled
from alpha_plugin.timing.sessions import day_numbers, to_dates

# A median absolute return above these levels is implausible in decimals, but usual in percent.
_PERCENT_LIKE = {"daily": 0.1, "weekly": 0.2, "monthly": 0.35}
_UNIT_REMEDY = "--return-unit percent or decimal (return_unit= in Python)"

_VERY_LARGE = "very large"
_SHORTEST_PADDING = 120  # days

_SPLIT_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100])
_DISAGREEMENT = 0.08  # in logs; more than rounding or an ordinary dividend explains


def unit_scale(column: Hashable, unit: ReturnUnit | None, audit: Audit) -> float:
    """The multiplier that converts a column to decimals. Cells like "5%" are already converted."""
    return 0.01 if unit == "percent" and str(column) not in audit.percent_columns else 1.0


def read_returns(
    frame: pd.DataFrame, column: Hashable, unit: ReturnUnit | None, audit: Audit
) -> Floats:
    values = without_codes(numbers_in(frame, column, audit, letter_codes=True), audit, unit)
    may_be_percent = {
        name for one in active_vendors() for name in one.percent if name in one.returns
    }
    if unit is None and names.fold(column) in may_be_percent and _median_size(values) > 0.2:
        audit.note(f"Column {column!r} is read as percent.")
        unit = "percent"
    scale = unit_scale(column, unit, audit)
    return values if scale == 1 else values / 100


def _median_size(values: Floats) -> float:
    moves = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(moves)) if len(moves) else 0.0


def check_returns(
    frame: pd.DataFrame, column: Hashable, values: Floats, frequency: str, unit: ReturnUnit | None
) -> None:
    """Refuse a column that holds prices, gross returns or percentages."""
    sample = values[np.isfinite(values) & (values != 0)]
    sample = sample[:: max(1, len(sample) // 100_000)]
    if len(sample) == 0:
        return
    typical = float(np.median(np.abs(sample)))
    if sample.min() > 0 and typical > (0.5 if len(sample) < 30 else 0.05):
        raise InputError(
            f"Column {column!r} is never negative and is typically {typical:.4g}: it looks like "
            "prices or gross returns (1 + r), not returns. For prices use --prices "
            "(panel_from_prices in Python); from gross returns subtract 1."
        )
    many_impossible = (sample < -1).sum() > max(2, 0.02 * len(sample))
    if unit is None and (typical > _PERCENT_LIKE.get(frequency, 0.9) or many_impossible):
        largest = int(np.nanargmax(np.abs(values)))
        raise InputError(
            f"The returns in column {column!r} look like percent: their typical size is "
            f"{typical:.3g}, and {describe_row(frame, largest)} has {values[largest]:g}. "
            f"State their unit with {_UNIT_REMEDY}."
        )
    require_limited_loss(frame, column, values)


def require_limited_loss(frame: pd.DataFrame, column: Hashable, values: Floats) -> None:
    impossible = values < -1
    if impossible.any():
        first = int(impossible.argmax())
        raise InputError(
            f"Column {column!r} has {counted(int(impossible.sum()), 'return')} below -100%, the "
            f"first {values[first]:.2%} for {describe_row(frame, first)}. Correct them or make "
            f"them missing; convert log returns with expm1; or check {_UNIT_REMEDY}."
        )


def read_prices(frame: pd.DataFrame, column: Hashable, audit: Audit) -> Floats:
    values = numbers_in(frame, column, audit)
    if names.fold(column) in names.CRSP_PRICES:
        return without_midpoint_signs(values, audit)
    invalid = values <= 0
    if not invalid.any():
        return values
    if invalid.sum() > 0.3 * np.isfinite(values).sum() and np.nanmedian(np.abs(values)) < 1:
        raise InputError(
            f"Column {column!r} is small and often negative: it looks like returns, not prices. "
            "Use --returns (panel_from_returns in Python)."
        )
    audit.count("zero or negative prices", invalid.sum())
    audit.warn(
        f"{invalid.sum():,} zero or negative prices in column {column!r} are treated as missing, "
        f"for {listing(frame['asset'][invalid].unique())}.",
        topic="prices not positive",
    )
    return np.where(invalid, np.nan, values)


def largest_credible(frequency: str) -> float:
    """The one-row return above which a data error is more likely than a real move."""
    return 10 if frequency in ("quarterly", "annual", "irregular") else 3


def flag(
    dates: Sequence[pd.Timestamp],
    assets: Sequence[object],
    moves: Floats,
    reason: str,
    audit: Audit,
    implied: Floats | None = None,
) -> str:
    """Flag the rows, and describe the five largest moves, each with its `implied` move if given."""
    rows = [
        (f"{date:%Y-%m-%d}", str(asset), float(move), reason)
        for date, asset, move in zip(dates, assets, moves, strict=True)
    ]
    audit.flagged += rows
    return _largest(rows, implied)


def _largest(rows: Sequence[tuple[str, str, float, str]], implied: Floats | None = None) -> str:
    moves = np.array([row[2] for row in rows])
    largest = np.argsort(-np.abs(np.log1p(np.maximum(moves, -0.9999))), kind="stable")[:5]
    shown = "; ".join(
        "{1!r} {2:+.0%} on {0}".format(*rows[i])
        + ("" if implied is None else f", not {implied[i]:+.0%}")
        for i in largest
    )
    return f"{shown} (`check --flagged` and panel.flagged list all)" if len(rows) > 5 else shown


def _report_extreme(
    dates: Sequence[pd.Timestamp],
    assets: Sequence[object],
    moves: Floats,
    limit: float,
    is_removed: bool,
    audit: Audit,
) -> None:
    """Returns that are kept are only flagged here, and warned of once the universe is known."""
    shown = flag(dates, assets, moves, _VERY_LARGE, audit)
    if is_removed and len(moves):
        audit.count(f"returns above {limit:.0%}, left out with hindsight", len(moves))
        audit.warn(
            f"Left out {counted(len(moves), 'return')} above {limit:.0%}: {shown}. That uses "
            "hindsight: if such a return was real, a holder would have earned it and a short "
            "seller would have lost it.",
            topic="large returns",
            is_serious=True,
        )


def warn_of_large_returns(
    placed: GridRows, steps: Ints, universes: Sequence[Ints], months: int, audit: Audit
) -> None:
    """Warn of those that a position may earn, or that a look-back of `months` may reach."""
    if not (rows := [row for row in audit.flagged if row[3] == _VERY_LARGE]):
        return
    limit, rebalances = largest_credible(placed.grid.frequency), placed.grid.days[steps]
    days = day_numbers(pd.DatetimeIndex([row[0] for row in rows]))
    firsts = rebalances.searchsorted(days) - 2  # a lag may pass one rebalance
    stops = rebalances.searchsorted(days + 31 * months, "right") + 1
    codes = label_text(placed.assets).get_indexer(pd.Index([spell(row[1]) for row in rows]))
    is_used = codes < 0
    for t, universe in enumerate(universes):
        if len(near := np.flatnonzero((firsts <= t) & (t < stops) & ~is_used)):
            is_used[near] = np.isin(codes[near], universe)
    if unused := np.count_nonzero(~is_used):
        audit.note(f"Very large returns outside the universe, where none is used: {unused:,}.")
    if rows := [row for row, used in zip(rows, is_used, strict=True) if used]:
        audit.warn(
            f"Found {counted(len(rows), 'return')} above {limit:.0%}: {_largest(rows)}. They are "
            "kept, and one error of this size can decide a backtest. Correct them, or leave them "
            f"out, with hindsight, by --max-return {limit:g} (max_return= in Python).",
            topic="large returns",
            is_serious=True,
        )


def screen_extreme_returns(
    frame: pd.DataFrame, returns: Floats, frequency: str, most: float | None, audit: Audit
) -> Floats:
    """Warn of extreme returns. If `most` is given, make the returns above it missing."""
    limit = largest_credible(frequency) if most is None else most
    rows = np.flatnonzero(returns > limit)
    dates, assets = (frame[key].iloc[rows].tolist() for key in ("date", "asset"))
    _report_extreme(dates, assets, returns[rows], limit, most is not None, audit)
    return returns if most is None else np.where(returns > limit, np.nan, returns)


def warn_of_padding(placed: GridRows, flat: Floats, holds_prices: bool, audit: Audit) -> None:
    """Warn of frozen prices: some vendors repeat a delisted stock's last price to the end."""
    grid, spans = placed.grid, placed.spans
    last = len(grid.days) - 1 - max(grid.trailing_steps, 0)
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
            f"{listing(placed.assets[assets[is_still]], 5)}. If they were delisted and their last "
            "price is repeated, they look riskless and are still traded. They are kept, because "
            "removing them would use hindsight. End each one's rows at its delisting date.",
            topic="padding",
        )


class _PriceMoves:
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
        """The name and the values by slot of a numeric column with one of the `usual` names."""
        name = names.usual([one for one in self.placed.frame.columns[2:] if one != besides], usual)
        if name is None:
            return None
        try:
            return name, self.placed.spread(
                numbers_in(self.placed.frame, name, Audit(), letter_codes=True)
            )
        except InputError:
            return None  # the column is only a cross-check, so its faults are not errors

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
    """Warn of splits and extreme rises. Return the prices with any rise above `most` removed."""
    moves = _PriceMoves(placed, prices)
    is_explained, is_named = np.zeros((2, len(moves.logs)), dtype=bool)
    with np.errstate(all="ignore"):
        for source, true_logs in _implied_moves(moves, column):
            gaps = np.abs(moves.logs - true_logs)
            wrong = np.isfinite(gaps) & (gaps > _DISAGREEMENT) & ~is_explained
            if wrong.any():
                implied = np.expm1(true_logs[wrong])
                shown = flag(*moves.describe(wrong), f"contradicts {source}", audit, implied)
                audit.warn(
                    f"Column {column!r} contradicts {source} in "
                    f"{counted(int(wrong.sum()), 'move')}, as an unadjusted split or a wrong "
                    f"adjustment would: {shown}. The prices are kept. Correct them, or use a "
                    "column of returns or adjusted prices.",
                    topic=f"contradicts {source}",
                    is_serious=True,
                )
            is_explained, is_named = is_explained | np.isfinite(gaps), is_named | wrong
    # The other columns change their unit too, so their agreement does not explain such a fall.
    is_new_unit = np.abs(np.abs(moves.logs) - np.log(100)) < 0.25
    is_new_unit = (is_new_unit | is_explained & (moves.logs < -np.log(50))) & ~is_named
    if is_new_unit.any():
        audit.warn(
            f"Found {counted(int(is_new_unit.sum()), 'price jump')} of 50 times or more, a likely "
            "change of unit, as from pence to pounds: "
            f"{flag(*moves.describe(is_new_unit), 'likely a change of unit', audit)}. The prices "
            "are kept. Put them in one unit.",
            topic="units",
            is_serious=True,
        )
    is_named |= is_new_unit
    suspect = _look_like_splits(moves) & ~is_explained & ~is_new_unit
    if suspect.any():
        audit.warn(
            f"Found {counted(int(suspect.sum()), 'price jump')} like an unadjusted split: "
            f"{flag(*moves.describe(suspect), 'like a split', audit)}. The prices are kept. Check "
            "that they are adjusted for splits and dividends.",
            topic="splits",
            is_serious=True,
        )
    limit = largest_credible(placed.grid.frequency) if most is None else most
    extreme = moves.logs > np.log1p(limit)
    if most is None:
        _report_extreme(*moves.describe(extreme & ~suspect & ~is_named), limit, False, audit)
        return prices
    _report_extreme(*moves.describe(extreme), limit, True, audit)
    for slot, asset, log in zip(
        moves.after[extreme], moves.assets[extreme], moves.logs[extreme], strict=True
    ):
        prices[slot : placed.spans.slots(placed.spans.last[asset], asset) + 1] /= np.exp(log)
    return prices


def _implied_moves(moves: _PriceMoves, column: Hashable) -> Iterator[tuple[str, Floats]]:
    """Yield the log price moves (or NaN) implied by other columns, the most reliable first."""
    is_adjusted = names.fold(column) in names.known().adjusted_prices
    if found := moves.column(names.known().returns, column):
        returns = np.where(moves.is_adjacent, without_codes(found[1], Audit())[moves.after], np.nan)
        moved = np.flatnonzero(np.isfinite(returns) & (moves.logs != 0))
        in_percent = len(moved) and np.median(np.abs(returns[moved] / moves.logs[moved])) > 10
        yield repr(found[0]), np.log1p(returns / 100 if in_percent else returns)
    if not is_adjusted and (found := moves.column(names.known().adjusted_prices)):
        yield repr(found[0]), moves.change(found[1])
    closes = moves.column(names.known().closes, column) if is_adjusted else None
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
        # Not every exchange adjusts the previous close, so agreement with it proves nothing.
        rebased = moves.column(names.known().closes)
        if rebased is not None:
            true_logs = np.log(rebased[1] / found[1])[moves.after]
            differs = moves.is_adjacent & (np.abs(true_logs - moves.logs) > _DISAGREEMENT)
            yield repr(found[0]), np.where(differs, true_logs, np.nan)


def _nearer(target: Floats, first: Floats, second: Floats) -> Floats:
    return np.where(np.abs(first - target) < np.abs(second - target), first, second)


def _look_like_splits(moves: _PriceMoves) -> Bools:
    """Mark the moves that match a common split ratio, or that are implausibly large."""
    is_daily, sizes = moves.placed.grid.frequency == "daily", np.abs(moves.logs)
    large = np.flatnonzero((moves.logs < np.log(0.55)) | (moves.logs > np.log(1.9)))
    is_near = moves.after[large] - moves.before[large] <= 5
    # Prices often do halve over a month, so outside daily data the ratio must be almost exact.
    is_ratio = np.abs(sizes[large, None] - np.log(_SPLIT_RATIOS)).min(axis=1) < (
        0.04 if is_daily else 0.01
    )
    suspect = np.zeros(len(sizes), dtype=bool)
    suspect[large] = (is_ratio & is_near) | (
        sizes[large] > np.log(np.where(is_near & is_daily, 2.2, 10))
    )
    return suspect


def warn_of_ended_columns(
    columns: Mapping[str, Floats], rows: Sequence[Ints], days: Ints, audit: Audit
) -> None:
    """Warn of characteristics whose values stop before the last date. `rows` are by date."""
    ended: dict[int, list[str]] = {}
    for name, values in columns.items():
        filled = (t for t in reversed(range(len(rows))) if not np.isnan(values[rows[t]]).all())
        if (last := next(filled, len(rows) - 1)) < len(rows) - 1:
            ended.setdefault(last, []).append(name)
    if ended:
        spans = "; ".join(
            f"{listing(ended[t])} after {days[t].astype('datetime64[D]')}" for t in sorted(ended)
        )
        audit.warn(
            f"Some characteristics run out before the table ends. There are no values of {spans}. "
            "No signal can be computed from them later. Add newer data, leave them out with "
            f"{spelled('--characteristics')}, or stop earlier with {spelled('--end')}.",
            COLUMNS_ENDED,
            is_serious=True,
        )
