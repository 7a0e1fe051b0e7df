"""Prepare daily bars for Zipline: splits, dividends, delisting returns and tradable lot sizes."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, counted
from alpha_plugin.model.arrays import Floats
from alpha_plugin.panel.evidence import examine
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.panel.parsed_rows import without_volume_codes
from alpha_plugin.panel.roles import settle_roles
from alpha_plugin.reading import columns as names
from alpha_plugin.reading.tidy import asset_codes, describe_row, numbers_in
from alpha_plugin.timing.sessions import day_numbers

# The largest accepted mismatch between the adjusted return and the one from closes and actions.
_TOLERANCE = 0.02
# From this ratio on, a split stands out from an ordinary day's move.
_OBVIOUS_SPLIT = 1.24

_LOWEST, _HIGHEST = 0.1, 100_000
_ROUNDING = 0.0005  # the largest accepted relative error from Zipline's rounding to 3 decimals


def restate(bars: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Keep only the splits and dividends not yet in the closes, in the closes' share units."""
    split, dividend = bars["split"], bars["dividend"]
    move = (bars["close"] + dividend) / _previous(bars, "close")
    # A close that clearly moves by the split ratio is unadjusted, whatever the adjusted prices say.
    shows = (np.abs(np.log(split)) > np.log(_OBVIOUS_SPLIT)) & (
        np.abs(np.log(move * split)) < np.abs(np.log(move))
    )
    restated = _best_convention(bars, "split", [split, split.where(shows, 1.0)])
    by_asset = split.groupby(bars["asset"], observed=True)
    later_splits = by_asset.transform("prod") / by_asset.cumprod()
    conventions = [
        dividend,
        0 * dividend,  # already in the closes
        dividend / split,  # per old share
        dividend / later_splits,  # raw dividends with adjusted closes
        dividend * later_splits,  # adjusted dividends with raw closes
    ]
    restated = _best_convention(restated, "dividend", conventions)
    for action in ("split", "dividend"):
        changed = bars["asset"][~np.isclose(restated[action], bars[action], atol=0)].nunique()
        if changed:
            audit.note(
                f"For {counted(changed, 'asset')}, the closes already include the {action}s or use "
                f"different share units. The {action}s were restated to match the adjusted prices."
            )
    return restated


def contradictions(bars: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    """By asset, the first date on which its adjusted prices contradict its splits and dividends."""
    wrong = _mismatch(bars) > _TOLERANCE
    return bars[wrong].groupby("asset", observed=True)["date"].min()


def follow_adjusted(bars: pd.DataFrame) -> pd.DataFrame:
    """Where corporate actions contradict the adjusted return, use a split that reproduces it."""
    wrong = _mismatch(bars) > _TOLERANCE
    needed = _growth(bars) * _previous(bars, "close") / bars["close"]
    return bars.assign(
        split=bars["split"].mask(wrong, needed), dividend=bars["dividend"].mask(wrong, 0.0)
    )


def _best_convention(
    bars: pd.DataFrame, action: str, conventions: "list[pd.Series[float]]"
) -> pd.DataFrame:
    """For each asset, use the convention that best fits its adjusted prices (the first if tied)."""
    assets = pd.factorize(bars["asset"])[0]
    # The dividend convention is not known yet, so judge splits both with and without dividends.
    others = [bars] if action == "dividend" else [bars, bars.assign(dividend=0.0)]
    misfits = []
    for convention in conventions:
        gaps = np.min([_mismatch(one.assign(**{action: convention})) for one in others], axis=0)
        # Capped, so that one bad day does not decide the convention for all the others.
        misfits.append(np.bincount(assets, np.minimum(gaps, _TOLERANCE)))
    best = np.argmin(np.round(misfits, 9), axis=0)
    return bars.assign(**{action: np.choose(best[assets], conventions)})


def _mismatch(bars: pd.DataFrame) -> "pd.Series[float]":
    from_actions = (bars["close"] + bars["dividend"]) * bars["split"] / _previous(bars, "close")
    return (_growth(bars) / from_actions - 1).abs().fillna(0)


def _growth(bars: pd.DataFrame) -> "pd.Series[float]":
    return bars["adjusted"] / _previous(bars, "adjusted")


def _previous(bars: pd.DataFrame, column: str) -> "pd.Series[float]":
    return bars.groupby("asset", observed=True)[column].shift()


def read_bars(frame: pd.DataFrame, adjusted: Hashable, audit: Audit) -> pd.DataFrame:
    """Read the columns date, asset, adjusted, close, volume, dividend, split and exit.

    Rows are sorted by asset and date. `split` is new shares per old share and `dividend` is per new
    share; with `close` they reproduce the adjusted returns. If the table has no closes, or neither
    splits nor dividends, the adjusted prices are traded. `exit` is 0 until `with_exits` sets it.
    """
    evidence = examine(frame, adjusted, is_prices=True)
    roles = settle_roles(frame, audit.keys, {}, adjusted, evidence)
    frame = without_volume_codes(frame, roles.sure_volume, Audit())  # the panel counts them
    found = {
        "adjusted": adjusted,
        "close": roles.close,
        "volume": roles.sure_volume,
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
            bars[role] = bars[role].abs()  # in CRSP, a negative price is a bid-ask midpoint
    for action in ("dividend", "split"):
        if (bars[action] < 0).any():
            where = describe_row(frame, int((bars[action] < 0).argmax()))
            raise InputError(f"The {action} of {where} is negative.")
    bars["split"] = bars["split"].where(bars["split"] > 0, 1.0)  # yfinance writes 0 for none
    bars["volume"] = roles.lot * bars["volume"].fillna(np.inf if found["volume"] is None else 0)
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
    """Fill missing closes from the adjusted prices, so an asset can trade whenever it has one."""
    closes = bars["close"].where(bars["close"] > 0)
    audit.count("missing closes taken from the adjusted prices", closes.isna().sum())
    ratios = closes / bars["adjusted"]
    for fill in ("ffill", "bfill"):
        ratios = ratios.groupby(bars["asset"], observed=True).transform(fill)
    return bars.assign(close=closes.fillna(bars["adjusted"] * ratios.fillna(1)))


def with_exits(bars: pd.DataFrame, panel: PanelData) -> pd.DataFrame:
    """Add the panel's delisting returns to each asset's last bar. Bars must be on `panel.grid`.

    Any return on that day beyond the price move is added to `dividend`, which may become negative.
    Any later return becomes `exit`. The difference matters for a position traded on that day.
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
    """Convert the bars to lots. A lot is one share until the price is too small or too large.

    A change of lot size is a split, marked `is_new_lot`, so no bar depends on a later price.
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


def needs_lots(closes: Floats) -> bool:
    return len(_untradable(closes)) > 0


def _lots(closes: Floats) -> Floats:
    lots, start = np.ones(len(closes)), 0
    while len(untradable := _untradable(closes[start:] * lots[start:])):
        start += untradable[0]
        lots[start:] = 10 ** (1 - np.floor(np.log10(closes[start])))  # a price from 10 to 100
        start += 1
    return lots


def _untradable(prices: Floats) -> list[int]:
    is_rounded = np.abs(prices.round(3) - prices) > _ROUNDING * prices
    return list(np.flatnonzero(is_rounded | (prices < _LOWEST) | (prices > _HIGHEST)))
