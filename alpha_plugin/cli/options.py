"""Groups of options that several commands take."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from alpha_plugin.errors import InputError

if TYPE_CHECKING:
    from alpha_plugin.engine.factor import Factor
    from alpha_plugin.portfolio.costs import Costs
    from alpha_plugin.portfolio.rule import Portfolio

Out = Annotated[Path, typer.Option(help="The folder to write to.", metavar="DIR")]


def option(section: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=section)


def split(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",") if name.strip()]


def parse_n_factors(text: str) -> int | Literal["auto"]:
    if text == "auto":
        return "auto"
    if not text.isdecimal():
        raise InputError(f"--n-factors is a whole number or 'auto', not {text!r}.")
    return int(text)


CostAware = Annotated[bool, option("Portfolio", "Trade only as far as it pays for its costs.")]
Volatility = Annotated[float | None, option("Portfolio", "An annual target, as 0.05; 0 for none.")]
MaxGross = Annotated[float | None, option("Portfolio", "The largest gross exposure; 0 for none.")]
CostBps = Annotated[float, option("Costs", "The cost of trading, in basis points.")]
Lag = Annotated[int, option("Portfolio", "Sessions from signal to trade (daily data).")]
Capital = Annotated[float | None, option("Costs", "The portfolio's net value.")]
VolumeLimit = Annotated[
    float | None, option("Costs", "The most of a day's --volume to trade, as 0.1.")
]


@dataclass(frozen=True)
class SignalOptions:
    factors: Annotated[
        str | None, option("Signals", "Factors, as `alpha-plugin factors` lists them.", "A,B")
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

    def chosen(self, default: tuple[str, ...] = ()) -> "list[Factor]":
        from alpha_plugin.api.arguments import DEFAULT_FACTORS, resolve_factors
        from alpha_plugin.hooks.manager import Registry

        factors = resolve_factors(split(self.factors) or default or DEFAULT_FACTORS, Registry())
        return list(map(self._adjust, factors))

    def _adjust(self, factor: "Factor") -> "Factor":
        from alpha_plugin.engine.factor import vary, with_n_factors
        from alpha_plugin.estimators.pricing_model import PricingErrorModel

        if self.paper and isinstance(factor.estimator, PricingErrorModel):
            factor = vary(factor, estimator=PricingErrorModel.paper())
        if self.n_factors is not None:
            factor = with_n_factors(factor, parse_n_factors(self.n_factors))
        return vary(
            factor,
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
    cost_aware: CostAware = False
    volatility: Volatility = None
    max_gross: MaxGross = None
    long_only: Annotated[
        bool, option("Portfolio", "Hold a benchmark plus the signal, with no shorts.")
    ] = False
    benchmark: Annotated[
        str | None, option("Portfolio", "Weight the benchmark by this column.", "COL")
    ] = None
    sharpe: Annotated[float, option("Portfolio", "The Sharpe ratio that you believe in.")] = 1.0
    holding: Annotated[float, option("Portfolio", "The periods over which a trade pays back.")] = (
        3.0
    )
    risk_window: Annotated[int, option("Portfolio", "Past periods in the risk model.")] = 60

    def rule(self, lag: int = 0, volume_limit: float | None = None) -> "Portfolio":
        from alpha_plugin.portfolio.rule import Portfolio

        chosen = asdict(self)
        chosen.update(volatility=self.volatility or None, max_gross=self.max_gross or None)
        return Portfolio(**chosen, lag=lag, volume_limit=volume_limit)


@dataclass(frozen=True)
class RateOptions:
    spreads: Annotated[
        str | None, option("Costs", "Each asset's further cost, in basis points.", "COL")
    ] = None
    volume: Annotated[
        str | None, option("Costs", "Daily value traded, or a daily file's share volume.", "COL")
    ] = None
    impact: Annotated[float, option("Costs", "The coefficient of square-root impact, as 1.")] = 0.0
    borrow_bps: Annotated[float, option("Costs", "The yearly fee on shorts, in basis points.")] = (
        0.0
    )

    def costs(self, capital: float | None) -> "Costs":
        from alpha_plugin.portfolio.costs import Costs

        return Costs(
            bps=self.spreads or 0.0,
            impact=self.impact,
            volume=self.volume,
            capital=capital,
            borrow_bps=self.borrow_bps,
        )


@dataclass(frozen=True)
class CostOptions:
    cost_bps: CostBps = 0.0
    capital: Capital = None
    volume_limit: VolumeLimit = None
    lag: Lag = 0
    trials: Annotated[
        int | None, option("Portfolio", "How many signals you tried in all.", "N")
    ] = None


@dataclass(frozen=True)
class ScaleOptions:
    jobs: Annotated[int, option("Scale", "Local processes to refit on.", "N")] = 1
    scheduler: Annotated[
        str | None, option("Scale", "A Dask scheduler to refit on.", "ADDRESS")
    ] = None
    stream: Annotated[
        bool | None,
        option(
            "Scale",
            "Read a Parquet folder a block of dates at a time. By default, if it is large or "
            "there is a scheduler.",
        ),
    ] = None
