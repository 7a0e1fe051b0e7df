"""`alpha-plugin export`: a saved run's signals as one Parquet or CSV file."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from alpha_plugin.cli import terminal
from alpha_plugin.errors import InputError


def export(
    run: Annotated[Path, typer.Argument(help="The folder of a saved run.")],
    file: Annotated[Path, typer.Argument(help="A new .parquet or .csv file.")],
    column: Annotated[
        Literal["signal", "weight", "alpha", "std_error", "p_value", "held"],
        typer.Option(help="What to write. held is after the portfolio rule; weight is before it."),
    ] = "signal",
    wide: Annotated[
        str | None,
        typer.Option(help="Write this factor alone, as dates by assets.", metavar="NAME"),
    ] = None,
    overwrite: Annotated[bool, typer.Option(help="Replace the file if it exists.")] = False,
) -> None:
    """Write a saved run's signals as one table, long or wide."""
    from alpha_plugin.api.signals import load_signals
    from alpha_plugin.storage.results import SavedRun
    from alpha_plugin.storage.table_files import export_table

    if file.exists() and not overwrite:
        raise InputError(f"{str(file)!r} exists. Choose another name, or add --overwrite.")
    if column == "held":
        export_table(SavedRun(run).held_weights(), file, wide)
    else:
        load_signals(run).export(file, column, wide=wide)
    if column == "weight":
        terminal.say(
            "These are the factors' own weights. For those held after the portfolio rule, use "
            "--column held."
        )
    terminal.say(f"Wrote {file}")
