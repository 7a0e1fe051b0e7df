"""Read files into tables, and join tables without look-ahead."""

from collections.abc import Sequence
from os import PathLike as _PathLike
from pathlib import Path

import pandas as pd

from alpha_plugin.api.arguments import as_list
from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, require_count
from alpha_plugin.hooks.manager import Registry
from alpha_plugin.reading.folders import read_paths
from alpha_plugin.reading.join import ACCOUNTS_LIFE, Join, join_spells
from alpha_plugin.reading.lookup import ACCOUNTS_LAG
from alpha_plugin.reading.membership import as_spells
from alpha_plugin.reading.options import PathLike, ReadOptions
from alpha_plugin.reading.tidy import asset_numbers
from alpha_plugin.settings import DEFAULT_CALENDAR, DateOrder, Decimal, Frame


def read_table(
    path: PathLike | Sequence[PathLike],
    *,
    date: str | None = None,
    asset: str | None = None,
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    calendar: str = DEFAULT_CALENDAR,
    column: str | None = None,
    progress: bool | None = None,
    plugins: Sequence[object] = (),
) -> pd.DataFrame:
    """Read one or more files into a long DataFrame, with a row per (date, asset).

    Parameters
    ----------
    path : path or list of paths
        Files or folders. Files with the same columns are stacked. Other files are joined to the
        first, using the values that were known on each of its dates.
    date, asset : str, optional
        The columns of dates and of asset identifiers, if their names are unusual.
    date_order : {"day-first", "month-first"}, optional
        How to read a date such as 01/02/2020. It is needed only if the dates are ambiguous.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only if the numbers are ambiguous.
    encoding : str, optional
        The text encoding, such as "cp1250". By default it is detected.
    sheet : str, optional
        The sheet to read from a workbook. The default is the first that holds a table.
    calendar : str, default "NYSE"
        The trading calendar, from pandas-market-calendars, that aligns the dates of joined files.
    column : str, optional
        The column of returns or prices, if its name is unusual. A file that has this column and no
        asset column is read as the data of one asset, not as a wide table.
    progress : bool, optional
        Whether to show a progress bar for a folder or large text file. By default, on a terminal.
    plugins : list, optional
        Plugin objects or modules whose vendors are recognised beside the installed ones. Give
        them to the panel function too.

    Returns
    -------
    DataFrame
        `date` and `asset` come first, and assets are strings. The cells of a wide file go to the
        column `value`, or to a column named after the file if the file is joined to another.

    Examples
    --------
    >>> _ = Path("returns.csv").write_text("Datum;Ticker;Ret\\n31.01.2020;000001;1,5%")
    >>> ap.read_table("returns.csv")[["asset", "Ret"]].to_dict("list")
    {'asset': ['000001'], 'Ret': [0.015]}
    """
    paths = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(one, str | _PathLike) for one in paths):
        raise InputError(f"read_table takes a path or a list of paths, not {type(path).__name__}.")
    options = ReadOptions(
        date=date,
        asset=asset,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        calendar=calendar,
        main_column=column,
        progress=progress,
    )
    with Registry(as_list(plugins)).reading():
        table = read_paths([Path(str(one)) for one in paths], options)
    table["asset"] = table["asset"].cat.categories.take(asset_numbers(table))
    return table


def join_as_of(
    table: Frame,
    other: Frame,
    *,
    stale_months: int | None = None,
    calendar: str = DEFAULT_CALENDAR,
    date: str | None = None,
    asset: str | None = None,
    published: str | None = None,
) -> pd.DataFrame:
    """Join to each row of `table` the latest row of `other` that was known at that date's close.

    Parameters
    ----------
    table : DataFrame or Series
        The data to add columns to, by date and asset.
    other : DataFrame or Series
        The data to add, dated by when it became known. A week or month means the last close of that
        period. A table with no assets, such as factor returns, gives all assets the same values.
    stale_months : int, optional
        The number of months for which a value stays valid. By default it is valid for one period of
        `other`, or for 12 months if the dates of `other` are irregular.
    calendar : str, default "NYSE"
        The trading calendar, from pandas-market-calendars.
    date, asset : str, optional
        The date and asset columns of `other`, if their names are unusual.
    published : str, optional
        The column of `other` that holds the date on which each row became known.

    Returns
    -------
    DataFrame
        The rows of `table`, with `date` and `asset` first and the columns of `other` last.

    Examples
    --------
    March 2019 ended on a Sunday, two days after its last close.

    >>> returns = pd.DataFrame({"date": ["2019-03-31", "2019-04-30"], "asset": "A", "ret": 0.01})
    >>> ratings = pd.DataFrame({"date": ["2019-03-31"], "asset": "A", "rating": 4.0})
    >>> ap.join_as_of(returns, ratings)["rating"].tolist()
    [nan, 4.0]
    """
    if stale_months is not None:
        require_count("stale_months", stale_months, 1)
    with Registry().reading():
        audit, is_plain = Audit(), isinstance(other, pd.DataFrame) and other.index.names == [None]
        if (
            is_plain
            and not (date or asset)
            and (spells := as_spells(pd.DataFrame(other), None, audit))
        ):
            return join_spells(table, spells, calendar, audit)
        return Join(table, other, date, asset, calendar).as_of(stale_months, published)


def join_accounts(
    table: Frame,
    accounts: Frame,
    *,
    published: str | None = None,
    lag_months: int = ACCOUNTS_LAG,
    stale_months: int = ACCOUNTS_LIFE,
    calendar: str = DEFAULT_CALENDAR,
    date: str | None = None,
    asset: str | None = None,
) -> pd.DataFrame:
    """Join to each row of `table` the latest financial statements public at that date's close.

    Parameters
    ----------
    table : DataFrame or Series
        The data to add columns to, by date and asset.
    accounts : DataFrame
        The financial statements, dated by the end of each fiscal period.
    published : str, optional
        The column of publication dates, if its name is unusual.
    lag_months : int, default 6
        The months from the fiscal period's end to publication, for rows with no publication date.
    stale_months : int, default 18
        The months from the fiscal period's end until a row is too old to use.
    calendar : str, default "NYSE"
        The trading calendar, from pandas-market-calendars.
    date, asset : str, optional
        The date and asset columns of `accounts`, if their names are unusual.

    Returns
    -------
    DataFrame
        The rows of `table`. Each numeric item also gets `<name>_prior`, its value a year earlier.

    Examples
    --------
    >>> returns = pd.DataFrame({"date": ["2020-05-31", "2020-06-30"], "asset": "A", "ret": 0.01})
    >>> accounts = pd.DataFrame({"date": ["2018-12-31", "2019-12-31"], "asset": "A", "at": [8, 9]})
    >>> ap.join_accounts(returns, accounts)["at"].tolist()
    [8, 9]
    """
    require_count("lag_months", lag_months, 0)
    require_count("stale_months", stale_months, lag_months + 1)
    with Registry().reading():
        join = Join(table, accounts, date, asset, calendar)
        return join.accounts(published, lag_months, stale_months, priors=True)
