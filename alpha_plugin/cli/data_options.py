"""The options that say where the data is and how to make a panel of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from alpha_plugin.cli.options import option
from alpha_plugin.timing import DEFAULT_CALENDAR


def _column(text: str, section: str = "Input") -> Any:
    return option(section, text, "COL")


@dataclass(frozen=True)
class DataOptions:
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Files or folders. Other kinds of file are joined to the returns.",
            metavar="FILE...",
        ),
    ]
    returns: Annotated[str | None, _column("The column of simple returns.")] = None
    prices: Annotated[str | None, _column("The column of adjusted prices.")] = None
    date: Annotated[str | None, _column("The date column, if its name is unusual.")] = None
    asset: Annotated[str | None, _column("The asset column, if its name is unusual.")] = None
    group: Annotated[str | None, _column("A column of sectors or other groups.")] = None
    accounts: Annotated[
        Path | None, option("Input", "Accounts by fiscal period end, joined once public.", "FILE")
    ] = None
    keys: Annotated[
        list[str] | None,
        option(
            "Input",
            "One file's own columns, as f.csv:date=A,asset=B,published=C. May be repeated.",
            "FILE:KEYS",
        ),
    ] = None
    forward: Annotated[
        bool | None,
        option("Input", "The returns are the next period's. By default, if their name says so."),
    ] = None
    return_unit: Annotated[
        Literal["decimal", "percent"] | None, option("Input", "The unit of the returns.")
    ] = None
    date_order: Annotated[
        Literal["day-first", "month-first"] | None, option("Input", "How to read 01/02/2020.")
    ] = None
    decimal: Annotated[Literal[".", ","] | None, option("Input", "The decimal mark.")] = None
    encoding: Annotated[str | None, option("Input", "The text's encoding, as cp1250.", "NAME")] = (
        None
    )
    sheet: Annotated[str | None, option("Input", "The workbook's sheet.", "NAME")] = None
    characteristics: Annotated[
        str | None, option("Panel", "Columns to use as characteristics.", "A,B")
    ] = None
    derive: Annotated[
        str | None, option("Panel", "Characteristics from the library; paper for its 36.", "A,B")
    ] = None
    normalize: Annotated[
        Literal["rank", "none"], option("Panel", "How to scale characteristics.")
    ] = "rank"
    rebalance: Annotated[
        str | None,
        option("Panel", "daily, weekly, monthly, quarterly, annual, or dates with commas.", "WHEN"),
    ] = None
    calendar: Annotated[str, option("Panel", "The market's calendar.", "NAME")] = DEFAULT_CALENDAR
    start: Annotated[str | None, option("Panel", "The first year, month or date.", "DATE")] = None
    end: Annotated[str | None, option("Panel", "The last year, month or date.", "DATE")] = None
    risk_free: Annotated[str | None, _column("Risk-free returns to subtract.", "Panel")] = None
    risk_free_unit: Annotated[
        Literal["decimal", "percent"] | None, option("Panel", "The unit of the risk-free returns.")
    ] = None
    max_return: Annotated[
        float | None, option("Panel", "Leave out larger returns (3 is 300%), with hindsight.")
    ] = None
    universe: Annotated[str | None, _column("A true/false column: who may be held.", "Panel")] = (
        None
    )
    top: Annotated[int | None, option("Panel", "Keep each date's N largest, by --by.", "N")] = None
    by: Annotated[str | None, _column("The column that --top ranks by.", "Panel")] = None
    delisting: Annotated[str | None, _column("The column of delisting returns.", "Panel")] = None
    delisting_return: Annotated[
        float, option("Panel", "What an asset earns if it leaves for good without one.")
    ] = 0.0
