"""The `alpha-plugin` command.

The help needs every command's signature and none of its work. So these modules import the other
rooms inside their functions; only `inputs` does so at its top.
"""

import atexit
import gc
from typing import Annotated

import typer

from alpha_plugin.cli.backtest import backtest
from alpha_plugin.cli.check import check
from alpha_plugin.cli.command import Sectioned, as_command
from alpha_plugin.cli.demo import demo
from alpha_plugin.cli.export import export
from alpha_plugin.cli.factors import factors
from alpha_plugin.cli.fit import fit
from alpha_plugin.cli.placebo import placebo
from alpha_plugin.cli.run import run
from alpha_plugin.cli.sweep import sweep
from alpha_plugin.cli.trade import trade

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for function in (demo, check, run, trade, fit, sweep, placebo, backtest, export, factors):
    app.command(cls=Sectioned)(as_command(function))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        typer.echo(f"alpha-plugin {metadata.version('alpha-plugin')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find and trade mispricing in a panel of stocks, by the method of Choi and Yuan."""


def main() -> None:
    # Imports and charts make many objects and little garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # nor is it worth looking for on the way out
    app(prog_name="alpha-plugin")
