"""Build panels from tables of returns or prices, or from a folder of Parquet files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from alpha_plugin.api.arguments import as_list, suggests_keywords
from alpha_plugin.errors import InputError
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
    """Build a `Panel` from a table of simple returns.

    Each row must hold only what was known at its date's close, and the return that ended then.

    Parameters
    ----------
    table : DataFrame or Series
        A long table with a row per (date, asset), or a wide table of dates by assets. Polars and
        Arrow tables also work. The table is not modified.
    returns, date, asset : str, optional
        The columns of returns, dates and asset identifiers, if their names are unusual.
    group : str, mapping or Series, optional
        Sectors or other groups: a column, a mapping from asset, or a Series by (date, asset).
    characteristics : list of str or mapping, optional
        The columns to use as characteristics, or a mapping from name to wide frame.
    derive : list of str or Characteristic, optional
        The characteristics to compute, such as ["mom", "vol"]. "paper" selects the 36 of Choi and
        Yuan. With neither this nor `characteristics`, the table's other numeric columns and the
        return-based characteristics are used.
    normalize : {"rank", "none"}, default "rank"
        How the characteristics are scaled in each date's cross-section.
    rebalance : str or list of dates, optional
        "daily", "weekly", "monthly", "quarterly", "annual", or the dates. By default, every period.
    calendar : str, default "NYSE"
        The trading calendar, from pandas-market-calendars.
    start, end : str or date, optional
        The first and last rebalance dates, such as "2000", "2019-12" or a date. Derived
        characteristics still use the rows before `start`.
    risk_free : str, float or Series, optional
        The risk-free return per period, to subtract: a column, a number, or a Series by end date.
    universe : str or DataFrame, optional
        A true/false column or frame that marks the assets that may be held on each date.
    top, by : int and str, optional
        Keep each date's `top` largest assets by the column `by`, such as market value.
    balanced : bool, default False
        Keep only the assets present on every date. This uses hindsight, so avoid it in backtests.
    delisting : str, optional
        The column of delisting returns. A column named `dlret` is used by default.
    delisting_return : float, default 0
        The return, as a decimal, of an asset that leaves for good with no delisting return.
    return_unit : {"decimal", "percent"}, optional
        The unit of the returns. It is needed only if they look like percentages.
    date_order : {"day-first", "month-first"}, optional
        How to read a date such as 01/02/2020. It is needed only if the dates are ambiguous.
    forward : bool, optional
        Whether a row holds the next period's return, which starts on the row's date. By default
        this is assumed, with a warning, if the column's name says lead, next or forward.
    risk_free_unit : {"decimal", "percent"}, optional
        The unit of `risk_free`, if it differs from that of the returns or the rate looks wrong.
    max_return : float, optional
        Leave out returns above this decimal (3 is 300%). This uses hindsight.
    plugins : list, optional
        Objects or modules that implement hooks, in addition to the installed plugins.

    Examples
    --------
    >>> table = ap.simulate.market(50, 24).table
    >>> panel = ap.panel_from_returns(table, "ret", characteristics=["size"], derive=["strev"])
    >>> panel.characteristics
    ('const', 'size', 'strev')
    """
    return _build(table, "returns", returns, locals())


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
    """Build a `Panel` from a table of prices that are adjusted for splits and dividends.

    Each row must hold its date's closing price, and only what was known at that close.

    Parameters
    ----------
    table : DataFrame or Series
        A long table with a row per (date, asset), or a wide table of dates by assets.
    prices : str, optional
        The column of adjusted prices, if its name is unusual.
    rebalance : str or list of dates, optional
        As in `panel_from_returns`, but daily and weekly prices rebalance monthly by default.
    date, asset, group, characteristics, derive, normalize, calendar, start, end, risk_free
        As in `panel_from_returns`.
    universe, top, by, balanced, delisting, delisting_return, return_unit, date_order
        As in `panel_from_returns`.
    risk_free_unit, max_return, plugins
        As in `panel_from_returns`.

    Examples
    --------
    >>> months = pd.date_range("2020-01-31", periods=3, freq="ME")
    >>> prices = pd.DataFrame({"A": [10, 11, 12], "B": [20, 19, 21]}, months)
    >>> panel = ap.panel_from_prices(prices, derive=["strev"])
    >>> panel.to_frame().loc["2020-01-31", "next_return"].round(2).tolist()
    [0.1, -0.05]
    """
    return _build(table, "prices", prices, locals())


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
    """Open a panel that is too large for memory, to be read one block of dates at a time.

    Pass it to `compute_signals`, `evaluate`, `sweep` or `run`. The results are the same as with a
    panel in memory.

    Parameters
    ----------
    folder : path
        A folder of Parquet files that are partitioned by date.
    returns, prices : str, optional
        The column of simple returns, or of adjusted prices. Give exactly one of the two.
    rebalance : str or list of dates, optional
        As in `panel_from_returns` or `panel_from_prices`.
    balanced : bool, default False
        True is not supported for a scanned panel.
    date, asset, group, characteristics, derive, normalize, calendar, start, end, risk_free
        As in `panel_from_returns`.
    universe, top, by, delisting, delisting_return, return_unit, date_order, forward
        As in `panel_from_returns`.
    risk_free_unit, max_return, plugins
        As in `panel_from_returns`.

    Examples
    --------
    >>> table = ap.simulate.market(50, 48).table
    >>> table.assign(year=table["date"].dt.year).to_parquet("stocks", partition_cols=["year"])
    >>> len(ap.scan_panel("stocks", returns="ret", characteristics=["size", "value"]).dates)
    48
    """
    if (returns is None) == (prices is None):
        raise InputError("Name the column to read with exactly one of returns= and prices=.")
    registry = Registry(as_list(plugins))
    spec = make_spec(
        "prices" if returns is None else "returns", returns or prices, locals(), registry
    )
    reading = ReadOptions(
        date=date, asset=asset, date_order=date_order, calendar=calendar, main_column=spec.column
    )
    with registry.reading():
        return scan(Path(folder), spec, reading)


def _build(
    table: Frame, kind: Literal["returns", "prices"], column: str | None, given: Mapping[str, Any]
) -> Panel:
    registry = Registry(as_list(given["plugins"]))
    with registry.reading():
        return Panel(build_panel(table, make_spec(kind, column, given, registry)))


def make_spec(
    kind: Literal["returns", "prices"],
    column: str | None,
    given: Mapping[str, Any],
    registry: Registry,
) -> PanelSpec:
    """Build a `PanelSpec` from the keywords in `given`, resolving the names in `derive`."""
    chosen = {field.name: given[field.name] for field in fields(PanelSpec) if field.name in given}
    derive, characteristics = chosen.get("derive"), chosen.get("characteristics")
    chosen["derive"] = registry.derived(derive, by_default=characteristics is None)
    if not (derive is None and characteristics is None) and not isinstance(
        characteristics, Mapping
    ):
        chosen["characteristics"] = as_list(characteristics)
    return PanelSpec(kind=kind, column=column, **chosen)
