"""The `alpha-plugin` command: its subcommands, with the main flags and examples of each."""

import atexit
import gc
import sys
from pathlib import Path

import typer

from alpha_plugin.cli import commands
from alpha_plugin.cli.check import check
from alpha_plugin.cli.demo import demo
from alpha_plugin.cli.flags import Command, make_app
from alpha_plugin.settings import TRADING_COST_BPS, TRADING_RULE

_INPUT = "files returns prices out"
COMMANDS = [
    Command(demo, "data out", ["", "--data french --out french"], {"out": Path("out")}),
    Command(
        check,
        "files returns prices date asset group characteristics derive accounts calendar flagged",
        ["stocks.csv", "prices/ --prices adj_close --flagged"],
    ),
    Command(
        commands.run,
        f"{_INPUT} characteristics derive group factors window signals cost_bps update",
        [
            "stocks.parquet --returns ret --out out",
            "prices/ --prices adj_close --signals mine.csv --out out",
        ],
    ),
    Command(
        commands.trade,
        f"{_INPUT} factors cost_bps estimate_costs usd long_only max_names cash holdings quotes",
        [
            "stocks.parquet --returns ret --out out",
            "--config out/trade.toml --cash 5000 --holdings held.csv",
        ],
        TRADING_RULE | {"cost_bps": TRADING_COST_BPS},
    ),
    Command(
        commands.screen,
        f"{_INPUT} signals signal_columns carry horizon group group_neutral derive",
        [
            "stocks.csv --returns ret --signals library.csv --out out",
            "bars/ --prices adj_close --signals ratios.csv --carry 3",
        ],
    ),
    Command(
        commands.fit,
        f"{_INPUT} characteristics derive n_factors paper balanced assets draws",
        [
            "stocks.parquet --returns ret --out study",
            "stocks.parquet --returns ret --paper --balanced --out study",
        ],
    ),
    Command(
        commands.sweep,
        f"{_INPUT} characteristics derive factor windows n_factors levels cost_bps jobs",
        [
            "stocks.parquet --returns ret --windows 24,36,60 --out out",
            "--config out/run.toml --n-factors 1,3,5 --out out",
        ],
    ),
    Command(
        commands.placebo,
        f"{_INPUT} characteristics derive window level draws seed fresh",
        ["stocks.parquet --returns ret", "stocks.parquet --returns ret --fresh --draws 20"],
    ),
    Command(
        commands.backtest,
        "files prices out derive factors window capital commission_bps slippage_bps volume_limit "
        "cost_aware long_only",
        [
            "bars.parquet --prices adj_close --out out",
            "--config out/backtest.toml --factors alpha_blend",
        ],
    ),
    Command(
        commands.export,
        "run file column wide overwrite",
        ["out signals.csv", "out held.csv --column held --wide inside_alpha"],
    ),
    Command(commands.factors, "", ["", "| grep blend"]),
]


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command's flags. It is built on demand, as `main` needs only one's."""
    if name != "app":
        raise AttributeError(name)
    return make_app(COMMANDS)


def main() -> None:
    # Imports and charts make many objects and little garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # nor is it worth looking for on the way out
    make_app(COMMANDS, typed=sys.argv[1:])(prog_name="alpha-plugin")
