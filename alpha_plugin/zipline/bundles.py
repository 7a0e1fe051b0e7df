"""Read from Zipline: a bundle's bars and assets, and a Pipeline's output."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from zipline.data import bundles
from zipline.utils.run_algo import load_extensions

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import SignalHistory, SignalSet
from alpha_plugin.errors import InputError, counted, listing, warn
from alpha_plugin.model.arrays import Ints
from alpha_plugin.reading.identifiers import ZIPLINE_ASSET
from alpha_plugin.settings import DEFAULT_CALENDAR
from alpha_plugin.timing.sessions import day_numbers, last_sessions, sessions_between, to_dates


def load_bundle(name: str) -> Any:
    load_extensions(default=True, extensions=(), strict=False, environ=os.environ)
    try:
        return bundles.load(name)
    except (bundles.UnknownBundle, ValueError, OSError) as error:
        raise InputError(f"Zipline cannot open bundle {name!r}: {error}") from error


def table_from_bundle(bundle: str) -> pd.DataFrame:
    """The daily bars of every equity in a bundle, for `panel_from_prices`.

    Parameters
    ----------
    bundle : str
        The name of a bundle that you have ingested.

    Returns
    -------
    DataFrame
        A row per (session, asset), with Zipline's own objects as assets. `adj_close` is adjusted
        forwards, so no row of it depends on a later split or dividend.

    Examples
    --------
    >>> from alpha_plugin.zipline import table_from_bundle
    >>> table_from_bundle(BUNDLE).columns.tolist()
    ['date', 'asset', 'close', 'volume', 'adj_close']
    """
    data = load_bundle(bundle)
    reader, finder = data.equity_daily_bar_reader, data.asset_finder
    sids, sessions = pd.Index(sorted(finder.equities_sids)), reader.sessions
    assets = finder.retrieve_all(sids)
    first, last = min(one.start_date for one in assets), max(one.end_date for one in assets)
    sessions = sessions[(sessions >= first) & (sessions <= last)]
    close, volume = reader.load_raw_arrays(["close", "volume"], sessions[0], sessions[-1], sids)
    ratios = np.ones(close.shape)
    for kind in ("splits", "dividends", "mergers"):
        events = data.adjustment_reader.get_df_from_table(kind, convert_dates=True)
        rows = np.searchsorted(day_numbers(sessions), day_numbers(events["effective_date"]))
        columns = sids.get_indexer(events["sid"])
        known = (rows < len(sessions)) & (columns >= 0)
        np.multiply.at(ratios, (rows[known], columns[known]), events["ratio"].to_numpy()[known])
    rows, columns = np.nonzero(~np.isnan(close))
    return pd.DataFrame(
        {
            "date": sessions[rows],
            "asset": pd.Categorical.from_codes(columns, pd.Index(assets, dtype=object)),
            "close": close[rows, columns],
            "volume": volume[rows, columns],
            "adj_close": (close / ratios.cumprod(axis=0))[rows, columns],
        }
    )


def table_from_pipeline(output: pd.DataFrame, *, calendar: str = DEFAULT_CALENDAR) -> pd.DataFrame:
    """Convert a Pipeline's output to a table, dating each row by the previous session's close.

    Parameters
    ----------
    output : DataFrame
        Indexed by (session, asset). For `panel_from_returns`, include a `DailyReturns()` column,
        because a Pipeline's closes are not adjusted from one row to the next.
    calendar : str, default "NYSE"
        The exchange calendar, as named in Zipline or pandas-market-calendars. An engine's output
        knows its own. One that was joined from parts or read from a file may need this argument.

    Returns
    -------
    DataFrame
        With `date` and `asset` as columns.

    Raises
    ------
    InputError
        If `calendar` is needed and left as it is, and the sessions are not New York's.

    Warns
    -----
    DataWarning
        If assets leave the output early, by a screen or a delisting. The return of the day on
        which one leaves is not in the output; `table_from_bundle` has it. Also if the sessions
        put `calendar` in doubt.

    Examples
    --------
    >>> from alpha_plugin.zipline import table_from_pipeline
    >>> monday = pd.MultiIndex.from_tuples([(pd.Timestamp("2020-01-06"), "A")])
    >>> table_from_pipeline(pd.DataFrame({"ret": [0.01]}, monday))["date"].tolist()
    [Timestamp('2020-01-03 00:00:00')]
    """
    if output.index.nlevels != 2 or output.empty:
        raise InputError("Expected a Pipeline's output: a frame with rows by (session, asset).")
    table = output.rename_axis(["date", "asset"]).reset_index()
    days = day_numbers(pd.DatetimeIndex(table["date"]).tz_localize(None))
    audit, sessions = Audit.of(output), _own_sessions(output.index)
    if sessions is None:
        # The previous date with rows may be sessions ago, and using it would look ahead.
        sessions = np.unique(days)
        _check_calendar(calendar, sessions, table["asset"].unique(), audit)
        closes = last_sessions(calendar, days - 1, also=sessions)
    else:
        closes = sessions[np.searchsorted(sessions, days) - 1]
    _warn_of_leavers(table, audit)
    return audit.attach(table.assign(date=to_dates(closes)))


def _own_sessions(index: Any) -> Ints | None:
    """A run's sessions, with or without rows, and the one before. None if the index lost them."""
    dates = index.levels[0]
    step = getattr(dates, "freq", None)  # the engine leaves its calendar here
    if not isinstance(step, pd.offsets.CustomBusinessDay) or step.n != 1:
        return None
    return day_numbers(dates.insert(0, dates[0] - step).tz_localize(None))


def _check_calendar(calendar: str, sessions: Ints, assets: Iterable[Any], audit: Audit) -> None:
    """Ask for the market's calendar if the sessions contradict this one or leave it in doubt."""
    listed = sessions_between(calendar, sessions[0], sessions[-1])
    closed, skipped = np.setdiff1d(sessions, listed), np.setdiff1d(listed, sessions)
    is_default = calendar == DEFAULT_CALENDAR
    remedy = 'Pass the Pipeline\'s own calendar, such as calendar="XLON" or calendar="XNYS".'
    if len(closed):
        dates = listing(to_dates(closed).date, 3)
        message = f"The Pipeline's output has rows on {dates}, when {calendar} is closed. {remedy}"
        if is_default:
            raise InputError(message)
        audit.warn(message)
    elif (
        is_default
        and len(skipped)
        and any(getattr(one, "country_code", "") != "US" for one in assets)
    ):
        audit.warn(
            f"The Pipeline's output has no rows on {listing(to_dates(skipped).date, 3)}, when "
            f"{calendar} is open. If its market was closed, the next rows are misdated. {remedy}"
        )


def _warn_of_leavers(table: pd.DataFrame, audit: Audit) -> None:
    """Warn of assets that leave the output, even temporarily, because their returns are lost."""
    dates, sessions = pd.factorize(table["date"], sort=True)
    assets, labels = pd.factorize(table["asset"])
    cells = assets * len(sessions) + dates
    leaves = (dates < len(sessions) - 1) & ~np.isin(cells + 1, cells)
    leavers = labels[np.unique(assets[leaves])]
    if len(leavers):
        audit.count("assets that leave the Pipeline's output early", len(leavers))
        audit.warn(
            f"The Pipeline's output loses {counted(len(leavers), 'asset')} before its last "
            f"session: {listing(leavers)}. A screen or a delisting hides an asset's final "
            "return, which is often a loss. Take the returns from table_from_bundle, and make "
            "the screen a column for universe=."
        )


def saved_sid(label: object) -> int | None:
    """Parse the sid from a saved Zipline label: 'Equity(8 [AMD])' gives 8."""
    saved = ZIPLINE_ASSET.fullmatch(str(label))
    return int(saved[1]) if saved else None


def with_assets(signals: SignalSet, bundle: str) -> SignalSet:
    """Replace saved labels such as 'Equity(8 [AMD])' with the bundle's own asset objects."""
    finder = load_bundle(bundle).asset_finder
    indexes: list[Any] = [history.rows.index for history in signals.histories.values()]
    sids = {label: saved_sid(label) for index in indexes for label in index.levels[1]}
    if None in sids.values():
        return signals
    assets = dict(zip(sids, finder.retrieve_all(sids.values(), default_none=True), strict=True))
    if absent := [label for label, asset in assets.items() if asset is None]:
        raise InputError(
            f"Bundle {bundle!r} lacks {listing(absent)}. Use the bundle the signals came from."
        )
    if renamed := [label for label, asset in assets.items() if str(asset) != label]:
        message = (
            f"Bundle {bundle!r} has other symbols for the sids of {listing(renamed)}. Unless they "
            "were renamed, its sids have changed and the signals join to the wrong assets."
        )
        warn(message)

    def relabel(history: SignalHistory) -> SignalHistory:
        index: Any = history.rows.index
        level = pd.Index([assets[label] for label in index.levels[1]], dtype=object)
        return replace(history, rows=history.rows.set_axis(index.set_levels(level, level=1)))

    histories = {name: relabel(history) for name, history in signals.histories.items()}
    return SignalSet(histories, signals.left_out, signals.settings)
