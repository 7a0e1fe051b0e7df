"""Check the columns' values against each other, for what their names do not say.

Only a sample of the assets is read. Whatever can decide the characteristics is judged on a column's
first dates, so that later rows do not change earlier signals.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from alpha_plugin.model.arrays import Bools, Floats
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.vendors import words

FIRST_DATES = 12
_ASSETS_SAMPLED, _FEWEST_VALUES = 100, 20
_UNRELATED = 0.8  # a misfit that dividends, interest or an exchange rate cannot explain
_SHARE_COUNTS = words("shrout shares sharesout sharesoutstanding totalshare")
_AMOUNTS = words("amount turnover valuetraded dollarvolume 成交额")
# By the power of ten in amount / (close * volume): the shares in a lot, and the amount's unit.
_TRADING_UNITS = {2: (100, "ones"), 0: (1, "ones"), -1: (100, "thousands"), -3: (1, "thousands")}


@dataclass
class Evidence:
    """What a table's values show. Each reason completes "Column 'x' ..."."""

    vol: Literal["volume", "volatility"] | None = None  # what a column of that name holds
    adjustments: dict[Hashable, str] = field(default_factory=dict)
    false_prices: dict[Hashable, str] = field(default_factory=dict)  # they can value nothing
    rough_prices: dict[Hashable, str] = field(default_factory=dict)  # unfit only for orders
    lot: int | None = None  # the shares in one unit of the volume
    amounts: dict[Hashable, str] = field(default_factory=dict)  # a value traded, with its unit
    # The market value that is in millions while its count of shares is in ones.
    in_millions: Hashable | None = None
    conflict: str = ""  # between a market value and its parts


class _Sample:
    """The numeric columns of some assets, in order of asset and date."""

    def __init__(self, frame: pd.DataFrame) -> None:
        codes = frame["asset"].astype("category").cat.codes.to_numpy()
        dates = frame["date"].to_numpy()
        present = np.flatnonzero(np.bincount(codes))
        rows = np.flatnonzero(np.isin(codes, present[:: len(present) // _ASSETS_SAMPLED + 1]))
        self._frame, self.rows = frame, rows[np.lexsort((dates[rows], codes[rows]))]
        self._assets, self.dates = codes[self.rows], dates[self.rows]
        self.columns = [name for name in frame.columns[2:] if frame[name].dtype.kind in "fiu"]

    def __getitem__(self, name: Hashable) -> Floats:
        return np.asarray(self._frame[name].iloc[self.rows].to_numpy(float, na_value=np.nan))

    def named(self, usual: Sequence[str]) -> Hashable | None:
        return names.usual(self.columns, usual)

    def shifted(self, values: Floats, rows: int = 1) -> Floats:
        return np.where(np.roll(self._assets, rows) == self._assets, np.roll(values, rows), np.nan)

    def moves(self, levels: Floats) -> Floats:
        return np.log(np.abs(levels / self.shifted(levels)))

    def earliest(self, values: Floats, n_dates: int = FIRST_DATES) -> Bools:
        """Mark the values on the first dates that have any."""
        is_known = np.isfinite(values)
        return is_known & np.isin(self.dates, np.unique(self.dates[is_known])[:n_dates])


def _median(values: Floats) -> float:
    """NaN, which fails every comparison, if there are too few values to judge by."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) >= _FEWEST_VALUES else np.nan


def needs_evidence(frame: pd.DataFrame) -> bool:
    return names.usual(frame, (*names.known().closes, "closeunadj", "vol")) is not None


def examine(
    frame: pd.DataFrame, value: Hashable, *, is_prices: bool, is_forward: bool = False
) -> Evidence:
    """`value` is the column of the panel's returns or adjusted prices."""
    found, usual = Evidence(), names.known()
    if not needs_evidence(frame):
        return found
    sample = _Sample(frame)
    closes = [one for one in sample.columns if names.fold(one) in (*usual.closes, "closeunadj")]
    with np.errstate(all="ignore"):
        if vol := sample.named(["vol"]):
            found.vol = _kind_of_vol(sample[vol][sample.earliest(sample[vol])])
            if found.vol == "volume" and sample.named(usual.volumes):
                found.vol = None  # beside a volume, it may be a volatility in basis points
        # A column of returns may be text, with letters for the missing ones.
        returns = pd.to_numeric(frame[value].iloc[sample.rows], errors="coerce")
        given = returns.to_numpy(float, na_value=np.nan)
        readings = [sample.moves(given)] if is_prices else [np.log1p(given), np.log1p(given / 100)]
        for name in closes:
            _judge_price(sample, name, readings, (1, 2) if is_forward else (0,), found)
        if close := sample.named(usual.closes):
            _find_adjustments(sample, close, found)
        real = [one for one in closes if one not in found.false_prices]
        if close := names.usual(real, ("closeunadj", *usual.closes)):
            _compare_amount(sample, close, found)
            _compare_market_value(sample, close, found)
    return found


def _kind_of_vol(values: Floats) -> Literal["volume", "volatility"] | None:
    """Even in percent, a volatility is seldom a whole number above 100, and never in thousands."""
    values = values[values > 0]
    typical = np.median(values) if len(values) else np.nan
    if typical >= (100 if (values % 1 == 0).all() else 1000):
        return "volume"
    return "volatility" if typical < 1 else None


def _judge_price(
    sample: _Sample, name: Hashable, readings: list[Floats], leads: Sequence[int], found: Evidence
) -> None:
    """`readings` are the log returns, under each unit that their column may have.

    `leads` are the numbers of rows by which a return may come before its price.
    """
    prices = sample[name]
    moves, steps = sample.moves(prices), prices - sample.shifted(prices)
    if not _median(np.abs(moves)) > 0:
        return  # a quote that is repeated on many rows cannot follow the returns

    def misfit(changes: Floats, shifts: Sequence[int] = (-1, 0, 1, 2)) -> float:
        """0 if the changes are the returns, and about 1 or more if they are unrelated."""
        returns = [sample.shifted(one, shift) for one, shift in product(readings, shifts)]
        return float(np.fmin.reduce([_median(np.abs(changes / one - 1)) for one in returns]))

    as_price, is_first = misfit(moves), sample.earliest(prices, 1)
    # Compounded returns start at 1 on the date before the first.
    starts = [(base, base) for base in (1, 100, 1000)] + [(1, np.exp(one)) for one in readings]
    bases = [
        base
        for base, start in starts
        if np.isclose(prices, start)[is_first].sum() > max(2, 0.8 * is_first.sum())
    ]
    if as_price > 0.05 and min(misfit(steps), misfit(-steps)) < min(as_price, 1) / 2:
        found.false_prices[name] = "moves as the logarithm of a price does"
    elif bases:
        found.false_prices[name] = f"is rescaled, as the assets all start at {bases[0]}"
    elif as_price > _UNRELATED:
        found.false_prices[name] = "does not move with the returns"
    elif misfit(moves, leads) > _UNRELATED:
        found.rough_prices[name] = "moves on other dates than the returns"


def _find_adjustments(sample: _Sample, close: Hashable, found: Evidence) -> None:
    prices = sample[close]
    if factor := sample.named(["factor"]):
        # A signal may have this name too. But it changes, or lies beside prices in whole ticks.
        is_early = sample.earliest(factors := sample[factor])
        is_steady = _median(np.abs(sample.moves(factors)[is_early])) < 1e-4
        off_tick = _median(np.abs(prices - prices.round(3))[is_early] / prices[is_early])
        if is_steady and (factors[is_early] > 0).all() and off_tick > 2e-7:
            found.adjustments[factor] = f"rescales {close!r}"
            # Under this convention volumes are divided by the factor, so the value traded is right.
            found.false_prices.pop(close, None)
            found.rough_prices[close] = f"is rescaled by {factor!r}"
    if not (adjusted := sample.named(names.known().adjusted_prices)):
        return
    ratios = sample[adjusted] / prices
    rows = sample.earliest(np.where(np.abs(ratios - 1) > 0.01, ratios, np.nan))
    bars = [sample[bar] for one in ("open", "high", "low") if (bar := sample.named([one]))]
    products = [one[rows] for one in (ratios, 1 / ratios, *(bar * ratios for bar in bars))]
    for name in names.possible_characteristics(sample.columns):
        values = sample[name][rows]
        if any(_median(np.abs(values / one - 1)) < 1e-3 for one in products):
            found.adjustments[name] = f"follows the ratio of {adjusted!r} to {close!r}"


def _compare_amount(sample: _Sample, close: Hashable, found: Evidence) -> None:
    volume, amount = sample.named((*names.known().volumes, "vol")), sample.named(_AMOUNTS)
    if volume and amount:
        powers = np.log10(sample[amount] / np.abs(sample[close] * sample[volume]))
        for power, (lot, unit) in _TRADING_UNITS.items():
            if _median(np.abs(powers - power)) < 0.05:
                found.lot, found.amounts[amount] = lot, unit


def _compare_market_value(sample: _Sample, close: Hashable, found: Evidence) -> None:
    size, shares = sample.named(names.known().market_values), sample.named(_SHARE_COUNTS)
    if not (size and shares):
        return
    powers = np.log10(sample[size] / np.abs(sample[close] * sample[shares]))
    # Another unit or currency moves all ratios alike, so only their scatter is a fault.
    if _median(np.abs(powers - _median(powers))) > np.log10(1.3):
        found.conflict = f"{size!r} does not agree with {close!r} times {shares!r}"
        found.rough_prices.setdefault(close, f"does not agree with {size!r} over {shares!r}")
    # Shares in thousands beside billions give this ratio too, but then the counts are small.
    elif abs(_median(powers) + 6) < 0.1 and _median(sample[shares]) > 3e5:
        found.in_millions = size
