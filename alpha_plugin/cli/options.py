"""Groups of options that several commands take."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from alpha_plugin import api
from alpha_plugin.data.build import build_panel
from alpha_plugin.data.files.many import read_paths
from alpha_plugin.data.files.options import ReadOptions
from alpha_plugin.data.files.single import stem
from alpha_plugin.data.join import join_accounts
from alpha_plugin.data.keys import VALUE
from alpha_plugin.data.panel import Panel
from alpha_plugin.data.sessions import DEFAULT_CALENDAR
from alpha_plugin.data.spec import PanelSpec
from alpha_plugin.errors import InputError
from alpha_plugin.estimation.engine import Plan
from alpha_plugin.estimation.factor import Factor
from alpha_plugin.estimation.pricing_model import PricingErrorModel
from alpha_plugin.evaluation.portfolio import Portfolio
from alpha_plugin.factors import PAPER_CHARACTERISTICS
from alpha_plugin.hooks.manager import Registry

Out = Annotated[Path, typer.Option(help="The folder to write to.", metavar="DIR")]


def option(section: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=section)


def split(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",") if name.strip()]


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
    universe: Annotated[str | None, _column("A true/false column: who may be held.", "Panel")] = (
        None
    )
    top: Annotated[int | None, option("Panel", "Keep each date's N largest, by --by.", "N")] = None
    by: Annotated[str | None, _column("The column that --top ranks by.", "Panel")] = None
    delisting: Annotated[str | None, _column("The column of delisting returns.", "Panel")] = None
    delisting_return: Annotated[
        float, option("Panel", "What an asset earns if it vanishes without one.")
    ] = 0.0

    def spec(self) -> PanelSpec:
        if (self.returns is None) == (self.prices is None):
            raise InputError("Give one of --returns COL and --prices COL.")
        is_list = self.rebalance is not None and any(letter.isdigit() for letter in self.rebalance)
        options = api.PanelOptions(
            group=self.group,
            characteristics=split(self.characteristics),
            derive=PAPER_CHARACTERISTICS if self.derive == "paper" else split(self.derive),
            normalize=self.normalize,
            rebalance=split(self.rebalance) if is_list else self.rebalance,
            calendar=self.calendar,
            start=self.start,
            end=self.end,
            risk_free=self.risk_free,
            universe=self.universe,
            top=self.top,
            by=self.by,
            delisting=self.delisting,
            delisting_return=self.delisting_return,
            return_unit=self.return_unit,
        )
        if self.prices is not None:
            return api.make_spec("prices", self.prices, options)
        return api.make_spec("returns", self.returns, options)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(
            self.date,
            self.asset,
            self.date_order,
            self.decimal,
            self.encoding,
            self.sheet,
            self.calendar,
            self.returns or self.prices,
        )

    def table(self) -> pd.DataFrame:
        table = read_paths(self.files, self.reading)
        return (
            table
            if self.accounts is None
            else join_accounts(table, self.read_beside(self.accounts))
        )

    def read_beside(self, path: Path) -> pd.DataFrame:
        """A second kind of file, with its own columns but the same spelling of values."""
        table = read_paths(
            [path], replace(self.reading, date=None, asset=None, sheet=None, main_column=None)
        )
        return table.rename(columns={VALUE: stem(path)}) if len(table.columns) == 3 else table

    @property
    def title(self) -> str:
        return self.files[0].absolute().name

    def panel(self, *, balanced: bool = False) -> Panel:
        spec = replace(self.spec(), balanced=balanced)
        return build_panel(self.table(), spec)


def parse_n_factors(text: str) -> int | Literal["auto"]:
    if text == "auto":
        return "auto"
    if not text.isdecimal():
        raise InputError(f"--n-factors is a whole number or 'auto', not {text!r}.")
    return int(text)


@dataclass(frozen=True)
class SignalOptions:
    factors: Annotated[
        str | None, option("Signals", "Registered factors; by default the model's four.", "A,B")
    ] = None
    window: Annotated[int, option("Signals", "Past periods in each fit.")] = 60
    expanding: Annotated[
        bool, option("Signals", "Use all past periods, and at least --window.")
    ] = False
    n_factors: Annotated[
        str | None, option("Signals", "Latent factors: a number or auto.", "K")
    ] = None
    paper: Annotated[bool, option("Signals", "Use the paper's setting, not the trading one.")] = (
        False
    )
    level: Annotated[float | None, option("Signals", "The gate's level; 0.05 by default.")] = None
    correction: Annotated[
        Literal["bh", "by", "bonferroni"] | None,
        option("Signals", "Correct the gate for testing every asset."),
    ] = None
    hedge: Annotated[bool, option("Signals", "Hedge the weights.")] = True

    def plan(self, registry: Registry, default: tuple[str, ...] = api.DEFAULT_FACTORS) -> Plan:
        chosen = api.resolve_factors(split(self.factors) or default, registry)
        return Plan(tuple(map(self._adjust, chosen)), self.window, self.expanding)

    def _adjust(self, factor: Factor) -> Factor:
        if self.paper and isinstance(factor.estimator, PricingErrorModel):
            factor = factor._replace(estimator=PricingErrorModel.paper())
        if self.n_factors is not None:
            factor = factor._with_n_factors(parse_n_factors(self.n_factors))
        return factor._replace(
            level=factor.level if self.level is None else self.level,
            correction=self.correction or factor.correction,
            hedge=self.hedge and factor.hedge,
        )


@dataclass(frozen=True)
class PortfolioOptions:
    weighting: Annotated[
        Literal["own", "demeaned", "rank"],
        option("Portfolio", "Each signal's own weights, or one rule for all."),
    ] = "own"
    max_weight: Annotated[float | None, option("Portfolio", "The largest position, as 0.02.")] = (
        None
    )
    group_neutral: Annotated[bool, option("Portfolio", "Hold no net weight in any group.")] = False
    smoothing: Annotated[float, option("Portfolio", "The share of the old position kept.")] = 0.0

    def rule(self, lag: int) -> Portfolio:
        return Portfolio(**asdict(self), lag=lag)


@dataclass(frozen=True)
class CostOptions:
    cost_bps: Annotated[float, option("Portfolio", "The cost of trading, in basis points.")] = 0.0
    lag: Annotated[int, option("Portfolio", "Sessions from signal to trade (daily data).")] = 0
    trials: Annotated[
        int | None, option("Portfolio", "How many signals you tried in all.", "N")
    ] = None
