"""Reading and joining tables."""

from collections.abc import Sequence
from os import PathLike as _PathLike
from pathlib import Path

import pandas as pd

from alpha_plugin.errors import InputError, require_count
from alpha_plugin.reading.folders import read_paths
from alpha_plugin.reading.join import ACCOUNTS_LIFE, Join
from alpha_plugin.reading.lookup import ACCOUNTS_LAG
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
) -> pd.DataFrame:
    """Read files as one long table.

    Parameters
    ----------
    path : path or list of paths
        A file, a folder or several. Files with the same columns are stacked; the others are joined
        to the first, as they were known on each of its dates.
    date, asset : str, optional
        The key columns, if their names are unusual.
    date_order : {"day-first", "month-first"}, optional
        Needed only if the dates read both ways.
    decimal : {".", ","}, optional
        Needed only if the numbers read both ways.
    encoding : str, optional
        Overrides the guess at a code page.
    sheet : str, optional
        A workbook's sheet; by default the first that holds a table.
    calendar : str
        The market's calendar, by which joined files are timed.
    column : str, optional
        The column of returns or prices, if its name is unusual. It shows that a file with no asset
        column holds one asset's fields, and is not a wide table.
    progress : bool, optional
        Show a bar for a folder or a large text file. By default, only on a terminal.

    Returns
    -------
    DataFrame
        A row per (date, asset), with `date` and `asset` first. Assets are text. A wide file's cells
        go to the column `value`, or to one named after the file if it is joined.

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
    """Each row of a table, with the latest row of another that was known at its close.

    Parameters
    ----------
    table : DataFrame or Series
    other : DataFrame or Series
        Dated by when its values became known, or by the weeks or months at whose last close they
        did. A table by date alone, such as factor returns, gives every asset the same values.
    stale_months : int, optional
        How long a value holds. By default for one of `other`'s periods, or for 12 months if its
        dates are irregular.
    calendar : str
        A name from pandas-market-calendars.
    date, asset : str, optional
        The key columns of the second table, if their names are unusual.
    published : str, optional
        A column of `other` that says when each row became known.

    Returns
    -------
    DataFrame
        The rows of `table`, with `date` and `asset` first and `other`'s columns last.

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
    """Each row of a table, with the latest accounts that were public at its close.

    Parameters
    ----------
    table : DataFrame or Series
    accounts : DataFrame
        Dated by the end of each fiscal period.
    published : str, optional
        The column of publication dates. The usual names are found without being given.
    lag_months : int
        When a row with no publication date becomes public, after its period's end.
    stale_months : int
        When a row expires, after its period's end.
    calendar : str
        A name from pandas-market-calendars.
    date, asset : str, optional
        The key columns of the second table, if their names are unusual.

    Returns
    -------
    DataFrame
        The rows of `table`. Each number comes with `<name>_prior`, its value a fiscal year before.

    Examples
    --------
    >>> returns = pd.DataFrame({"date": ["2020-05-31", "2020-06-30"], "asset": "A", "ret": 0.01})
    >>> accounts = pd.DataFrame({"date": ["2018-12-31", "2019-12-31"], "asset": "A", "at": [8, 9]})
    >>> ap.join_accounts(returns, accounts)["at"].tolist()
    [8, 9]
    """
    require_count("lag_months", lag_months, 0)
    require_count("stale_months", stale_months, lag_months + 1)
    join = Join(table, accounts, date, asset, calendar)
    return join.accounts(published, lag_months, stale_months, priors=True)
