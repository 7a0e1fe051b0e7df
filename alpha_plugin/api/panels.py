"""Tables and folders become panels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from alpha_plugin.api.arguments import as_list, suggests_keywords
from alpha_plugin.errors import InputError
from alpha_plugin.factors import PAPER_CHARACTERISTICS
from alpha_plugin.factors.characteristics import RETURN_BASED
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.panel.build import build_panel
from alpha_plugin.panel.characteristic import Characteristic
from alpha_plugin.panel.panel import Panel
from alpha_plugin.panel.spec import PanelSpec
from alpha_plugin.reading.options import PathLike, ReadOptions
from alpha_plugin.scale.scan import ScannedPanel, scan
from alpha_plugin.settings import (
    DEFAULT_CALENDAR,
    Characteristics,
    DateOrder,
    Day,
    Frame,
    Groups,
    PanelOptions,
    Rebalance,
    ReturnUnit,
    RiskFree,
)


@suggests_keywords
def panel_from_returns(
    table: Frame,
    returns: str | None = None,
    *,
    date: str | None = None,
    asset: str | None = None,
    group: Groups | None = None,
    characteristics: Characteristics | None = None,
    derive: Sequence[str | Characteristic] | None = None,
    normalize: Literal["rank", "none"] = PanelOptions.normalize,
    rebalance: Rebalance | None = None,
    calendar: str = DEFAULT_CALENDAR,
    start: Day | None = None,
    end: Day | None = None,
    risk_free: RiskFree | None = None,
    universe: str | Frame | None = None,
    top: int | None = None,
    by: str | None = None,
    balanced: bool = PanelOptions.balanced,
    delisting: str | None = None,
    delisting_return: float = PanelOptions.delisting_return,
    return_unit: ReturnUnit | None = None,
    date_order: DateOrder | None = None,
    forward: bool | None = None,
    risk_free_unit: ReturnUnit | None = None,
    max_return: float | None = None,
    plugins: Sequence[object] = (),
) -> Panel:
    """A panel from simple returns.

    A row holds what is known at its date's close, and the return that ended then.

    Parameters
    ----------
    table : DataFrame or Series
        Long, with a row per (date, asset), or wide, as dates by assets. It may be a polars or
        Arrow table, and is never changed.
    returns, date, asset : str, optional
        Column names. The usual ones are found without being named.
    group : str, mapping or Series, optional
        A column, a mapping from asset to group, or a Series by (date, asset).
    characteristics : list of str or mapping, optional
        Columns of the table, or a mapping from name to wide frame.
    derive : list of str or Characteristic, optional
        From the characteristic library; "paper" for its 36. With neither this nor
        `characteristics`, the panel takes the table's other numeric columns and the return-based
        set.
    normalize : {"rank", "none"}
        How each date's characteristics are scaled.
    rebalance : str or list of dates, optional
        "daily", "weekly", "monthly", "quarterly" or "annual". By default, every period.
    calendar : str
        A name from pandas-market-calendars.
    start, end : str or date, optional
        The first and last rebalance dates, as "2000", "2019-12" or a date. Look-backs still see
        earlier rows.
    risk_free : str, float or Series, optional
        Per-period returns to subtract: a column, one number, or a Series by the date they end on.
    universe : str or DataFrame, optional
        A true/false column or frame: who may be held.
    top, by : int and str, optional
        Keep each date's `top` largest assets by the column `by`.
    balanced : bool
        Keep only assets present throughout. That takes hindsight, so it is for whole-sample fits.
    delisting : str, optional
        A column of delisting returns. `dlret` is found without being named.
    delisting_return : float
        What a holder earns, once, when an asset leaves for good without one.
    return_unit : {"decimal", "percent"}, optional
        Needed only if the returns look like percent.
    date_order : {"day-first", "month-first"}, optional
        Needed only if the dates read both ways.
    forward : bool, optional
        True if the column holds the next period's return, which starts on the row's date. By
        default it is so only if its name says lead, next or forward, and then with a warning.
    risk_free_unit : {"decimal", "percent"}, optional
        If it differs from the returns', or to confirm a rate that looks wrong.
    max_return : float, optional
        Leave out returns above this, as 3 for 300%. That uses hindsight.
    plugins : list
        Objects or modules with hooks, beside the installed ones.

    Returns
    -------
    Panel

    Examples
    --------
    >>> table = ap.simulate.market(50, 24).table
    >>> panel = ap.panel_from_returns(table, "ret", characteristics=["size"], derive=["strev"])
    >>> panel.characteristics
    ('const', 'size', 'strev')
    """
    return Panel(build_panel(table, make_spec("returns", returns, locals())))


@suggests_keywords
def panel_from_prices(
    table: Frame,
    prices: str | None = None,
    *,
    date: str | None = None,
    asset: str | None = None,
    group: Groups | None = None,
    characteristics: Characteristics | None = None,
    derive: Sequence[str | Characteristic] | None = None,
    normalize: Literal["rank", "none"] = PanelOptions.normalize,
    rebalance: Rebalance | None = None,
    calendar: str = DEFAULT_CALENDAR,
    start: Day | None = None,
    end: Day | None = None,
    risk_free: RiskFree | None = None,
    universe: str | Frame | None = None,
    top: int | None = None,
    by: str | None = None,
    balanced: bool = PanelOptions.balanced,
    delisting: str | None = None,
    delisting_return: float = PanelOptions.delisting_return,
    return_unit: ReturnUnit | None = None,
    date_order: DateOrder | None = None,
    risk_free_unit: ReturnUnit | None = None,
    max_return: float | None = None,
    plugins: Sequence[object] = (),
) -> Panel:
    """A panel from prices adjusted for splits and dividends.

    A row holds its date's close, and what is known by then.

    Parameters
    ----------
    table : DataFrame or Series
        Long, with a row per (date, asset), or wide, as dates by assets.
    prices : str, optional
        The column of adjusted prices. The usual names are found without being given.
    rebalance : str or list of dates, optional
        As in `panel_from_returns`, but daily and weekly prices rebalance monthly by default.
    balanced : bool
        Keep only assets present throughout.
    date, asset, group, characteristics, derive, normalize, calendar, start, end, risk_free
        As in `panel_from_returns`.
    universe, top, by, delisting, delisting_return, return_unit, date_order, plugins
        As in `panel_from_returns`.
    risk_free_unit, max_return
        As in `panel_from_returns`.

    Returns
    -------
    Panel

    Examples
    --------
    >>> months = pd.date_range("2020-01-31", periods=3, freq="ME")
    >>> prices = pd.DataFrame({"A": [10, 11, 12], "B": [20, 19, 21]}, months)
    >>> panel = ap.panel_from_prices(prices, derive=["strev"])
    >>> panel.to_frame().loc["2020-01-31", "next_return"].round(2).tolist()
    [0.1, -0.05]
    """
    return Panel(build_panel(table, make_spec("prices", prices, locals())))


@suggests_keywords
def scan_panel(
    folder: PathLike,
    *,
    returns: str | None = None,
    prices: str | None = None,
    date: str | None = None,
    asset: str | None = None,
    group: Groups | None = None,
    characteristics: Characteristics | None = None,
    derive: Sequence[str | Characteristic] | None = None,
    normalize: Literal["rank", "none"] = PanelOptions.normalize,
    rebalance: Rebalance | None = None,
    calendar: str = DEFAULT_CALENDAR,
    start: Day | None = None,
    end: Day | None = None,
    risk_free: RiskFree | None = None,
    universe: str | Frame | None = None,
    top: int | None = None,
    by: str | None = None,
    balanced: bool = PanelOptions.balanced,
    delisting: str | None = None,
    delisting_return: float = PanelOptions.delisting_return,
    return_unit: ReturnUnit | None = None,
    date_order: DateOrder | None = None,
    forward: bool | None = None,
    risk_free_unit: ReturnUnit | None = None,
    max_return: float | None = None,
    plugins: Sequence[object] = (),
) -> ScannedPanel:
    """A panel that stays on disk, to be read one block of dates at a time.

    Its timing and its results are those of a panel in memory.

    Parameters
    ----------
    folder : path
        Parquet files split by date.
    returns, prices : str
        Name the column of one of them.
    rebalance : str or list of dates, optional
        As in `panel_from_returns` or `panel_from_prices`.
    balanced : bool
        Must be false.
    forward : bool, optional
        As in `panel_from_returns`.
    date, asset, group, characteristics, derive, normalize, calendar, start, end, risk_free
        As in `panel_from_returns`.
    universe, top, by, delisting, delisting_return, return_unit, date_order, plugins
        As in `panel_from_returns`.
    risk_free_unit, max_return
        As in `panel_from_returns`.

    Returns
    -------
    ScannedPanel
        It has `dates`, and serves `compute_signals`, `evaluate`, `sweep` and `run`.

    Examples
    --------
    >>> table = ap.simulate.market(50, 48).table
    >>> table.assign(year=table["date"].dt.year).to_parquet("stocks", partition_cols=["year"])
    >>> len(ap.scan_panel("stocks", returns="ret", characteristics=["size", "value"]).dates)
    48
    """
    if (returns is None) == (prices is None):
        raise InputError("Name one of returns= and prices=.")
    spec = make_spec("prices" if returns is None else "returns", returns or prices, locals())
    reading = ReadOptions(
        date=date, asset=asset, date_order=date_order, calendar=calendar, main_column=spec.column
    )
    return scan(Path(folder), spec, reading)


def make_spec(
    kind: Literal["returns", "prices"], column: str | None, given: Mapping[str, Any]
) -> PanelSpec:
    """The keywords among `given` that describe a panel, with library names made objects."""
    chosen = {field.name: given[field.name] for field in fields(PanelSpec) if field.name in given}
    derive, characteristics = chosen.get("derive"), chosen.get("characteristics")
    if derive is None and characteristics is None:
        chosen["derive"] = RETURN_BASED
    else:
        if not isinstance(characteristics, Mapping):
            chosen["characteristics"] = as_list(characteristics)
        derive = as_list(
            PAPER_CHARACTERISTICS if isinstance(derive, str) and derive == "paper" else derive
        )
        if any(not isinstance(one, Characteristic) for one in derive):
            find = Registry(as_list(given.get("plugins"))).characteristic
            derive = [one if isinstance(one, Characteristic) else find(one) for one in derive]
        chosen["derive"] = derive
    return PanelSpec(kind=kind, column=column, **chosen)
