"""Daily bars as Zipline needs them: with splits, dividends and exits, in lots that it can trade."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.tidy import asset_codes, describe_row, numbers_in
from alpha_plugin.timing.sessions import day_numbers

# The gap between a day's two returns beyond which prices and actions contradict each other.
_TOLERANCE = 0.02
# From this ratio on, a split stands out from an ordinary day's move.
_PLAIN_SPLIT = 1.24

_LOWEST, _HIGHEST = 0.1, 100_000
_ROUNDING = 0.0005  # the most that three decimals take from a price of 1


def restate(bars: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """The bars with only the actions that their closes still show, per share as quoted."""
    split, dividend = bars["split"], bars["dividend"]
    move = (bars["close"] + dividend) / _before(bars, "close")
    # Closes that plainly fall by the split do not hold it, whatever the adjusted prices do.
    shows = (np.abs(np.log(split)) > np.log(_PLAIN_SPLIT)) & (
        np.abs(np.log(move * split)) < np.abs(np.log(move))
    )
    restated = _best_reading(bars, "split", [split, split.where(shows, 1.0)])
    by_asset = split.groupby(bars["asset"], observed=True)
    later_splits = by_asset.transform("prod") / by_asset.cumprod()
    readings = [
        dividend,
        0 * dividend,  # already in the closes
        dividend / split,  # per old share
        dividend / later_splits,  # raw, beside adjusted closes
        dividend * later_splits,  # adjusted, beside raw closes
    ]
    restated = _best_reading(restated, "dividend", readings)
    for action in ("split", "dividend"):
        changed = bars["asset"][~np.isclose(restated[action], bars[action], atol=0)].nunique()
        if changed:
            audit.note(
                f"For {counted(changed, 'asset')}, the closes already hold the {action}s or are in "
                "other shares. Zipline gets only what the adjusted prices add to the closes."
            )
    return restated


def contradictions(bars: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    """By asset, the first date on which its adjusted prices contradict its splits and dividends."""
    wrong = _gaps(bars) > _TOLERANCE
    return bars[wrong].groupby("asset", observed=True)["date"].min()


def follow_adjusted(bars: pd.DataFrame) -> pd.DataFrame:
    """Replace the actions of each contradictory day by the split that gives its adjusted return."""
    wrong = _gaps(bars) > _TOLERANCE
    needed = _growth(bars) * _before(bars, "close") / bars["close"]
    return bars.assign(
        split=bars["split"].mask(wrong, needed), dividend=bars["dividend"].mask(wrong, 0.0)
    )


def _best_reading(
    bars: pd.DataFrame, action: str, readings: "list[pd.Series[float]]"
) -> pd.DataFrame:
    """Each asset takes the first of the readings that fit its adjusted prices best."""
    assets = pd.factorize(bars["asset"])[0]
    # A dividend that is yet to be read must not decide how a split is read.
    others = [bars] if action == "dividend" else [bars, bars.assign(dividend=0.0)]
    misfits = []
    for reading in readings:
        gaps = np.min([_gaps(one.assign(**{action: reading})) for one in others], axis=0)
        # Capped, so that one bad day does not decide how all the others are read.
        misfits.append(np.bincount(assets, np.minimum(gaps, _TOLERANCE)))
    best = np.argmin(np.round(misfits, 9), axis=0)
    return bars.assign(**{action: np.choose(best[assets], readings)})


def _gaps(bars: pd.DataFrame) -> "pd.Series[float]":
    from_actions = (bars["close"] + bars["dividend"]) * bars["split"] / _before(bars, "close")
    return (_growth(bars) / from_actions - 1).abs().fillna(0)


def _growth(bars: pd.DataFrame) -> "pd.Series[float]":
    return bars["adjusted"] / _before(bars, "adjusted")


def _before(bars: pd.DataFrame, column: str) -> "pd.Series[float]":
    return bars.groupby("asset", observed=True)[column].shift()


def read_bars(frame: pd.DataFrame, adjusted: Hashable, audit: Audit) -> pd.DataFrame:
    """date, asset, adjusted, close, volume, dividend, split and exit, by asset and then date.

    `split` is new shares per old one, and `dividend` is per new share. With `close` they give the
    adjusted returns. Without closes and at least one kind of action, the adjusted prices are traded
    instead. `exit` is the return that follows an asset's last bar, which only a panel knows.
    """
    found = {
        "adjusted": adjusted,
        "close": names.usual(frame, names.CLOSES),
        "volume": names.usual(frame, names.VOLUMES),
        "dividend": names.usual(frame, names.DIVIDENDS),
        "split": names.usual(frame, names.SPLITS),
    }
    if found["close"] in (None, adjusted) or not (found["dividend"] or found["split"]):
        found |= {"close": adjusted, "dividend": None, "split": None}
        audit.note("With no raw closes, splits and dividends, the adjusted prices are traded.")
    if found["volume"] is None:
        audit.note("With no volume, every order is filled at once.")
    bars = frame[["date", "asset"]].assign(
        **{
            role: np.nan if column is None else numbers_in(frame, column, audit)
            for role, column in found.items()
        }
    )
    for role in ("adjusted", "close"):
        if names.fold(found[role]) in names.CRSP_PRICES:
            bars[role] = bars[role].abs()  # the sign marks a midpoint
    for action in ("dividend", "split"):
        if (bars[action] < 0).any():
            where = describe_row(frame, int((bars[action] < 0).argmax()))
            raise InputError(f"The {action} of {where} is negative.")
    bars["split"] = bars["split"].where(bars["split"] > 0, 1.0)  # yfinance writes 0 for none
    bars["volume"] = bars["volume"].fillna(np.inf if found["volume"] is None else 0)
    bars = bars[bars["adjusted"] > 0].fillna({"dividend": 0}).assign(exit=0.0)
    if bars.empty:
        raise InputError(f"Column {adjusted!r} has no price on a session of the panel.")
    bars = bars.drop_duplicates(["asset", "date"]).sort_values(["asset", "date"], ignore_index=True)
    bars = restate(_fill_closes(bars, audit), audit)
    wrong = contradictions(bars)
    if len(wrong):
        audit.count(
            "assets whose adjusted prices contradict their splits and dividends", len(wrong)
        )
        named = ", ".join(f"{asset} ({date:%Y-%m-%d})" for asset, date in wrong.items())
        audit.warn(
            "Zipline follows the adjusted prices on the days when they contradict the closes, "
            f"splits and dividends: {named}. Check that --prices names adjusted prices."
        )
    return follow_adjusted(bars)


def _fill_closes(bars: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """An asset trades on every day for which the panel has its price."""
    closes = bars["close"].where(bars["close"] > 0)
    audit.count("missing closes taken from the adjusted prices", closes.isna().sum())
    ratios = closes / bars["adjusted"]
    for fill in ("ffill", "bfill"):
        ratios = ratios.groupby(bars["asset"], observed=True).transform(fill)
    return bars.assign(close=closes.fillna(bars["adjusted"] * ratios.fillna(1)))


def with_exits(bars: pd.DataFrame, panel: PanelData) -> pd.DataFrame:
    """Complete each asset's last bar. The bars must all be on the panel's steps.

    What the panel pays beyond the price on that day joins the `dividend`, which may turn negative.
    What it pays afterwards is the `exit`. They differ for a position that is traded on that day.
    """
    owners = pd.factorize(bars["asset"])[0]
    last = np.flatnonzero(np.diff(owners, append=-1))
    assets = asset_codes(bars.iloc[last], panel.assets)
    last, assets = last[assets >= 0], assets[assets >= 0]
    before = np.maximum(last - 1, np.searchsorted(owners, owners[last]))
    steps = np.searchsorted(panel.grid.days, day_numbers(bars["date"]))
    hold, end = panel.asset_returns.hold, len(panel.grid.days) - 1
    to_last, to_end = np.ones((2, len(last)))
    for start, stop in set(zip(steps[before], steps[last], strict=True)):
        alike = (steps[before] == start) & (steps[last] == stop)
        for growth, until in ((to_last, stop), (to_end, end)):
            if until > start:
                growth[alike] += hold(assets[alike], start, until).earned
    adjusted, close = bars["adjusted"].to_numpy(), bars["close"].to_numpy()
    on_the_day = (to_last * adjusted[before] / adjusted[last] - 1).round(12)
    dividends, exits = bars["dividend"].to_numpy(copy=True), np.zeros(len(bars))
    dividends[last] += on_the_day * (close[last] + dividends[last])
    exits[last] = np.divide(to_end, to_last, out=np.ones(len(last)), where=to_last > 0) - 1
    return bars.assign(dividend=dividends, exit=exits)


def in_lots(bars: pd.DataFrame) -> pd.DataFrame:
    """The bars per lot, which is one share until the price is too small or too large.

    A change of lot is a split, marked `is_new_lot`, so no bar depends on a later price.
    """
    lots = bars.groupby("asset", observed=True)["close"].transform(
        lambda one: _lots(one.to_numpy())
    )
    change = (lots / lots.groupby(bars["asset"], observed=True).shift()).fillna(1)
    return bars.assign(
        close=bars["close"] * lots,
        dividend=bars["dividend"] * lots,
        volume=bars["volume"] / lots,
        split=bars["split"] / change,
        is_new_lot=change != 1,
    )


def any_unfit(closes: Floats) -> bool:
    return len(_unfit(closes)) > 0


def _lots(closes: Floats) -> Floats:
    lots, start = np.ones(len(closes)), 0
    while len(unfit := _unfit(closes[start:] * lots[start:])):
        start += unfit[0]
        lots[start:] = 10 ** (1 - np.floor(np.log10(closes[start])))  # a price from 10 to 100
        start += 1
    return lots


def _unfit(prices: Floats) -> list[int]:
    is_rounded = np.abs(prices.round(3) - prices) > _ROUNDING * prices
    return list(np.flatnonzero(is_rounded | (prices < _LOWEST) | (prices > _HIGHEST)))
