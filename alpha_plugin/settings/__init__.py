"""Every option, declared once with its default, its check, its help text and its flag.

The flags, the keys of TOML files and docs/options.md are made from these groups. `Portfolio`,
`Costs` and the panel's settings inherit from them, and the public functions take their defaults
from them. Nothing here imports pandas, so that `--help` is quick.
"""

import datetime as dt
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from alpha_plugin.errors import InputError, require_count, require_level
from alpha_plugin.settings.option import REQUIRED, Options, at_least, between, option, split_commas

if TYPE_CHECKING:
    import pandas as pd

Correction = Literal["bh", "by", "bonferroni"]
DateOrder = Literal["day-first", "month-first"]
Decimal = Literal[".", ","]
ReturnUnit = Literal["decimal", "percent"]
Frame: TypeAlias = "pd.DataFrame | pd.Series[Any]"
ByAsset: TypeAlias = "float | str | Mapping[Any, float] | Frame"
Characteristics: TypeAlias = "Sequence[str] | Mapping[str, Frame]"
Day = str | dt.date
Groups: TypeAlias = "str | Mapping[Any, Any] | pd.Series[Any]"
Rebalance = str | Iterable[object]
Restriction: TypeAlias = "str | Path | Collection[Any] | Frame"
RiskFree: TypeAlias = "str | float | pd.Series[Any]"

DEFAULT_CALENDAR = "NYSE"
DEFAULT_FACTORS = ("inside_alpha", "outside_alpha", "total_alpha", "outside_shock")
DEFAULT_LEVEL = 0.05
FEWEST_RISK_PERIODS = 12
RESTRICTIONS = ("cannot_buy", "cannot_sell", "cannot_short")
# Where `trade` differs from `run` and `evaluate`.
TRADING_RULE: dict[str, Any] = {"cost_aware": True, "volatility": 0.05, "max_gross": 2.0}
# With given weights, `trade` holds what it was given unless it is asked for more.
GIVEN_RULE: dict[str, Any] = {"cost_aware": False, "volatility": None}


class DefaultCost(float):
    """Marks a flat cost that the user did not state, so that estimated costs can replace it."""


TRADING_COST_BPS = DefaultCost(10.0)

_ROLLING = ("run", "trade", "backtest")
_BASIS_POINTS = between(0, 10_000, "in basis points, such as 10", "left")
_BASIS_POINTS_BY_ASSET = between(0, 10_000, "in basis points, such as 10", "left", or_by_asset=True)
_CAPITAL = between(0, inf, "an amount of money, such as 100000")


def _column(text: str) -> Any:
    return option(None, text, metavar="COL", flag_type=str)


def _names(text: str, parse: Callable[[str], Any] = split_commas) -> Any:
    return option(None, text, metavar="A,B", flag_type=str, parse=parse)


def _numbers(default: Any, text: str, flag: str, read: Callable[[str], Any]) -> Any:
    def parse(items: str) -> list[Any]:
        try:
            return list(map(read, split_commas(items)))
        except ValueError:
            raise InputError(f"{flag} takes numbers with commas between, not {items!r}.") from None

    return option(default, text, metavar="A,B", flag_type=str, parse=parse)


def _restriction(text: str) -> Any:
    def parse(value: str) -> Any:
        if os.path.isfile(value):
            return Path(value)
        return split_commas(value) if "," in value else value

    text += " Give a true/false column, or a file of tickers."
    return option(None, text, metavar="ASSETS", flag_type=str, parse=parse, may_name_file=True)


def _parse_exposures(texts: list[str]) -> dict[str, float]:
    pairs = [one.rpartition("=") for text in texts for one in split_commas(text)]
    try:
        bounds = {name.strip(): float(bound) for name, _, bound in pairs}
    except ValueError:
        bounds = {}
    if len(bounds) < len(pairs) or "" in bounds:
        raise InputError(
            "--max-exposure takes each name once, with its bound, as in market=0.05,size=0.02; "
            f"not {','.join(texts)!r}."
        )
    return bounds


def _check_exposures(name: str, bounds: Any) -> None:
    if not (isinstance(bounds, Mapping) and all(isinstance(key, str) for key in bounds)):
        raise InputError(f'{name} maps names to bounds, as in {{"market": 0.05}}; not {bounds!r}.')
    for key, bound in bounds.items():
        between(0, inf, "a bound, such as 0.05", "left")(f"{name} of {key!r}", bound)


def _check_n_factors(name: str, value: Any) -> None:
    if value != "auto":
        require_count(f'{name}, unless it is "auto",', value, 1)


def _check_level(name: str, value: Any) -> None:
    require_level(value, name)


def _zero_is_none(value: float) -> float | None:
    return value or None


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceOptions(Options):
    _section = "Input"
    files: list[Path] = option(
        REQUIRED,
        "Files or folders of returns or prices. Further files are joined by date and asset.",
        metavar="FILE...",
        is_argument=True,
    )
    returns: str | None = _column("The column of simple returns. Give this or --prices.")
    prices: str | None = _column("The column of prices, adjusted for splits and dividends.")
    accounts: Path | None = option(
        None,
        "A file of accounts, dated by fiscal period end. Each row is used once it was public.",
        metavar="FILE",
    )
    keys: list[str] | None = option(
        None,
        "The columns and options of one file, as in f.csv:date=A,asset=B. The other keys are "
        "published, shares, side, price, sheet, encoding, date_order, and decimal (comma or "
        "point). May be repeated.",
        metavar="FILE:KEYS",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class KeyOptions(Options):
    _section = "Input"
    date: str | None = _column("The column of dates, if its name is unusual.")
    asset: str | None = _column("The column of asset identifiers, if its name is unusual.")
    date_order: DateOrder | None = option(None, "How to read a date such as 01/02/2020.")
    calendar: str = option(
        DEFAULT_CALENDAR, "The trading calendar, from pandas-market-calendars.", metavar="NAME"
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FileOptions(KeyOptions):
    decimal: Decimal | None = option(None, "The decimal mark, if numbers can be read both ways.")
    encoding: str | None = option(None, "The text encoding, such as cp1250.", metavar="NAME")
    sheet: str | None = option(None, "The sheet to read from a workbook.", metavar="NAME")


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelOptions(KeyOptions):
    _section = "Panel"
    group: "Groups | None" = _column("The column of sectors or other groups.")
    characteristics: "Characteristics | None" = _names(
        "The columns to use as characteristics. With neither this nor --derive, all numeric "
        "columns and the return-based characteristics are used."
    )
    derive: Any = _names(
        "The characteristics to compute, such as mom,vol. paper selects the 36 of Choi and Yuan.",
        lambda text: text if text == "paper" else split_commas(text),
    )
    normalize: Literal["rank", "none"] = option("rank", "How characteristics are scaled each date.")
    rebalance: Rebalance | None = option(
        None,
        "daily, weekly, monthly, quarterly, annual, or dates separated by commas. By default "
        "returns rebalance every period, and daily or weekly prices monthly.",
        metavar="WHEN",
        flag_type=str,
        parse=lambda text: split_commas(text) if any(map(str.isdigit, text)) else text,
    )
    start: Day | None = option(
        None,
        "The first rebalance date, as a year, month or day. Earlier history is not fitted on.",
        metavar="DATE",
        flag_type=str,
    )
    end: Day | None = option(
        None, "The last rebalance date, as a year, month or day.", metavar="DATE", flag_type=str
    )
    forward: bool | None = option(
        None,
        "Whether a row holds the next period's return. By default it does if its name says "
        "so, as in ret_lead.",
    )
    return_unit: ReturnUnit | None = option(None, "The unit of the returns, if it is in doubt.")
    max_return: float | None = option(
        None,
        "Leave out returns above this decimal (3 is 300%). This uses hindsight.",
        between(0, inf, "a decimal, such as 3 for 300%", "right"),
    )
    risk_free: "RiskFree | None" = _column(
        "The column of risk-free returns per period to subtract."
    )
    risk_free_unit: ReturnUnit | None = option(
        None, "The unit of the risk-free returns, if it differs from that of the returns."
    )
    universe: "str | Frame | None" = _column("A true/false column of the assets that may be held.")
    top: int | None = option(None, "Keep each date's N largest assets by --by.", at_least(1))
    by: str | None = _column("The column by which --top ranks assets, such as market value.")
    balanced: bool = option(
        False, "Keep only the assets that are present on every date.", commands=("fit",)
    )
    delisting: str | None = _column("The column of delisting returns.")
    delisting_return: float = option(
        0.0,
        "The return, as a decimal, of an asset that leaves for good with no delisting return.",
        between(-1, 1, "a decimal, such as -0.3", "both"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class InputOptions(FileOptions, PanelOptions, SourceOptions):
    """The options of every command that reads a panel."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputOptions(Options):
    _section = "Output"
    out: Path = option(REQUIRED, "The folder to write to.", metavar="DIR")


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowOptions(Options):
    _section = "Signals"
    window: int = option(60, "The number of past periods in each fit.", at_least(1))
    expanding: bool = option(
        False, "Fit on all past periods, once there are --window of them.", commands=_ROLLING
    )
    max_missing: float = option(
        0.2,
        "The share of a window's periods that may be unusable.",
        between(0, 1, "a share, such as 0.2", "left"),
        commands=(),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelOptions(Options):
    _section = "Signals"
    n_factors: "int | Literal['auto'] | None" = option(
        None,
        "The number of latent risk factors, or auto. By default at most 3, or auto with --paper.",
        _check_n_factors,
        metavar="K",
        flag_type=str,
        parse=lambda text: int(text) if text.isdecimal() else text,
    )
    paper: bool = option(
        False,
        "Use the paper's estimator exactly, instead of the one adapted for trading.",
        commands=(*_ROLLING, "fit"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalOptions(ModelOptions, WindowOptions):
    factors: Sequence[str] | None = _names(
        "The signals to compute, by name. `alpha-plugin factors` lists all."
    )
    level: float | None = option(
        None,
        f"The significance level that an alpha must pass to be traded. Default: {DEFAULT_LEVEL}.",
        _check_level,
    )
    correction: Correction | None = option(
        None, "Correct the significance test for testing every asset at once."
    )
    hedge: bool = option(True, "Hedge the weights against the market and the latent factors.")


@dataclass(frozen=True, kw_only=True)
class PortfolioOptions(Options):
    _section = "Portfolio"
    weighting: Literal["own", "demeaned", "rank", "given"] = option(
        "own",
        "Hold the weights that come with the signal, its demeaned values or ranks, or its values "
        "as given, such as a list of picks.",
    )
    smoothing: float = option(
        0.0,
        "The share of the old position that is kept at each rebalance.",
        between(0, 1, "a share, such as 0.5", "left"),
    )
    group_neutral: bool = option(False, "Give each group a net weight of zero.")
    max_weight: float | None = option(
        None,
        "The largest weight in one asset, such as 0.02. If long-only, it caps the active weight.",
        between(0, 1, "a share of capital, such as 0.02", "right"),
    )
    max_position: float | None = option(
        None,
        "The largest share of the account to hold in one asset, such as 0.05.",
        between(0, 1, "a share of capital, such as 0.05", "right"),
    )
    max_names: int | None = option(
        None, "The largest number of positions, longs and shorts together.", at_least(2)
    )
    lag: int = option(
        0,
        "The number of sessions from the signal to the trade. It needs daily data.",
        at_least(0),
        commands=("run", "trade", "sweep"),
    )
    cost_aware: bool = option(False, "Trade only as far as the expected gain covers the cost.")
    volatility: float | None = option(
        None,
        "The annual volatility to aim at, such as 0.05. 0 means no target.",
        between(0, 1, "an annual decimal, such as 0.05", "right"),
        parse=_zero_is_none,
    )
    max_gross: float | None = option(
        None,
        "The largest sum of long and short positions, as a multiple of capital. 0 means no limit.",
        between(0, 100, "a multiple of capital, such as 2", "right"),
        parse=_zero_is_none,
    )
    long_only: bool = option(False, "Hold a benchmark tilted by the signal, with no shorts.")
    benchmark: str | None = _column(
        "The column that weights the benchmark. By default it is equal."
    )
    volume_limit: float | None = option(
        None,
        "The largest share of an asset's daily --volume to trade, such as 0.1.",
        between(0, 100, "a share of daily volume, such as 0.1", "right"),
    )
    sharpe: float = option(
        1.0,
        "The annual Sharpe ratio that you expect of the signal. Larger values increase turnover.",
        between(0, 100, "an annual ratio, such as 1", "right"),
    )
    holding: float = option(
        3.0,
        "The number of rebalances that a trade has to earn back its cost. Larger values increase "
        "turnover.",
        between(0, 10_000, "a number of rebalances, such as 3", "right"),
    )
    risk_window: int = option(
        60, "The number of past periods in the risk model.", at_least(FEWEST_RISK_PERIODS)
    )
    cannot_buy: "Restriction | None" = _restriction("The assets that may not be bought.")
    cannot_sell: "Restriction | None" = _restriction("The assets that may not be sold.")
    cannot_short: "Restriction | None" = _restriction("The assets that may not be sold short.")
    max_group: float | None = option(
        None,
        "The largest net weight in one --group, such as 0.03. If long-only, it is the active one.",
        between(0, 100, "a share of capital, such as 0.03", "right"),
    )
    max_exposure: "Mapping[str, float] | None" = option(
        None,
        "The largest exposure to the market's beta or to a characteristic, as in "
        "market=0.05,size=0.02. May be repeated.",
        _check_exposures,
        metavar="NAME=X",
        flag_type=list[str],
        parse=_parse_exposures,
    )
    max_turnover: float | None = option(
        None,
        "The largest sum of purchases and sales at one rebalance, as a share of capital.",
        between(0, 100, "a share of capital, such as 0.2", "right"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CostOptions(Options):
    _section = "Costs"
    bps: "ByAsset" = option(
        0.0,
        "The column of each asset's cost of trading, such as half its spread, in basis points.",
        _BASIS_POINTS_BY_ASSET,
        metavar="COL",
        flag="spreads",
        flag_type=str,
        parse=lambda column: column or 0.0,
    )
    impact: float = option(
        0.0,
        "The coefficient of square-root market impact. 1 is usual. It needs --volume or "
        "--estimate-costs.",
        between(0, inf, "a number, such as 1", "left"),
    )
    volume: "ByAsset | None" = _column(
        "The column of daily value traded, or of daily share volume."
    )
    capital: float | None = option(
        None, "The portfolio's net value, cash included.", _CAPITAL, metavar="AMOUNT"
    )
    borrow_bps: "ByAsset" = option(
        0.0,
        "The yearly fee on short positions, in basis points.",
        _BASIS_POINTS_BY_ASSET,
        flag_type=float,
    )
    per_order: float = option(
        0.0,
        "The fee for each order, in the currency of --capital.",
        between(0, inf, "an amount of money, such as 1", "left"),
        metavar="AMOUNT",
    )
    estimate: bool = option(
        False,
        "Estimate each asset's spread and borrowing fee from --volume or --market-cap.",
        flag="estimate_costs",
    )
    market_cap: "ByAsset | None" = _column("The column of market values, for --estimate-costs.")
    usd: float | None = option(
        None,
        "The US dollars in one unit of --volume or --market-cap, such as 1000 for thousands.",
        between(0, inf, "the US dollars in one unit of the data, such as 1000"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class EvaluationOptions(Options):
    _section = "Costs"
    cost_bps: float = option(0.0, "A flat cost on all trades, in basis points.", _BASIS_POINTS)
    trials: int | None = option(
        None,
        "The number of signals or settings that you tried in all. p-values are corrected for it.",
        at_least(1),
    )
    start: Day | None = option(
        None,
        "Trade and judge only from this date, starting in cash. Models still use earlier dates.",
        metavar="DATE",
        flag="evaluate_from",
        flag_type=str,
        commands=("run", "trade"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnSignalOptions(Options):
    _section = "Signals"
    signal_columns: Sequence[str] | None = _names(
        "The signals to take from --signals, or else from the main file. By default, all of them."
    )
    carry: int = option(
        1,
        "The number of rebalances for which a value of your own signal stands, unless a later row "
        "blanks it.",
        at_least(1),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScreenOptions(Options):
    _section = "Screen"
    signals: list[Path] | None = option(
        None,
        "A file or folder of your signals. May be repeated. By default the panel's characteristics "
        "are screened.",
        metavar="FILE",
    )
    horizon: int = option(1, "The number of rebalances for which a portfolio is held.", at_least(1))
    window: int | None = option(
        None,
        "The number of past periods in each fit. By default 36 months, 104 weeks or 252 days.",
        at_least(FEWEST_RISK_PERIODS),
    )
    n_factors: int = option(5, "The largest number of latent risk factors.", at_least(1))
    group_neutral: bool = option(False, "Compare each asset only with its own --group.")
    level: float = option(DEFAULT_LEVEL, "The false discovery rate over the library.", _check_level)
    out: Path | None = option(None, "A folder for screen.html and screen.csv.", metavar="DIR")


@dataclass(frozen=True, eq=False, kw_only=True)
class OrderOptions(Options):
    _section = "Orders"
    holdings: Path | None = option(
        None, "A file of the shares that you hold, by asset. By default, cash.", metavar="FILE"
    )
    quotes: Path | None = option(
        None,
        "Today's prices of all assets. Needed unless the table has a raw and an adjusted close.",
        metavar="FILE",
    )
    cash: float | None = option(
        None,
        "Your cash balance. The capital is then this plus the value of --holdings.",
        between(-inf, inf, "an amount of money, such as 5000"),
        metavar="AMOUNT",
        is_saved=False,
    )
    min_trade: float = option(
        0.0,
        "The smallest value of an order.",
        between(0, inf, "an amount of money, such as 100", "left"),
        metavar="AMOUNT",
    )
    lot: int = option(1, "Orders are multiples of this number of shares.", at_least(1))
    reserve: float = option(
        0.0,
        "The share of the capital to keep in cash, such as 0.01.",
        between(0, 1, "a share of capital, such as 0.01", "left"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaleOptions(Options):
    _section = "Large panels"
    jobs: int = option(1, "The number of local processes to refit on.", at_least(1))
    scheduler: str | None = option(None, "A Dask scheduler to refit on.", metavar="ADDRESS")
    stream: bool | None = option(
        None,
        "Read a Parquet folder one block of dates at a time. By default this is done if the "
        "folder is large or there is a scheduler.",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions(Options):
    _section = "Signals"
    signals: list[Path] | None = option(
        None, "A file of your own signals, to compare with ours. May be repeated.", metavar="FILE"
    )
    tear_sheet: bool = option(False, "Also save each signal's Alphalens tear sheet.")
    update: bool = option(False, "Add the new dates to the run saved in --out.", is_saved=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class TradeOptions(OrderOptions):
    _section = "Signals"
    signals: Path | None = option(
        None, "A file of your own signal, to trade instead of a factor.", metavar="FILE"
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class BrokerOptions(Options):
    _section = "Zipline's broker"
    capital: float = option(10_000_000, "The starting capital.", _CAPITAL, metavar="AMOUNT")
    commission_bps: float = option(1.0, "The commission, in basis points.", _BASIS_POINTS)
    slippage_bps: float = option(5.0, "The slippage, in basis points.", _BASIS_POINTS)
    volume_limit: float = option(
        0.1,
        "The largest share of a day's volume that is filled. With --cost-aware and --volume, the "
        "portfolio rule keeps within it too.",
        between(0, 1, "a share of daily volume, such as 0.1", "right"),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepOptions(Options):
    _section = "Grid"
    factor: str = option("inside_alpha", "The factor to evaluate.", metavar="NAME")
    windows: Sequence[int] = _numbers((36, 60), "The window lengths, in periods.", "--windows", int)
    n_factors: Sequence[int | None] = _numbers(
        (None,), "The numbers of latent risk factors.", "--n-factors", int
    )
    levels: Sequence[float | None] = _numbers(
        (DEFAULT_LEVEL, None),
        "The significance levels. none keeps every alpha.",
        "--levels",
        lambda text: None if text == "none" else float(text),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions(ModelOptions):
    _section = "Fit"
    basis: Literal["assets", "identity", "banded"] | None = option(
        None,
        "The basis in which outside alphas are tested for shocks: each asset's residual, or one "
        "of the paper's two. By default assets, or identity with --paper.",
    )
    debias: bool = option(
        True, "Correct the factor loadings for noise in the cross-sectional regressions."
    )
    threshold: float | None = option(
        None,
        "A residual above this many standard deviations counts as a shock. Default: (log NT)^0.6.",
        between(0, inf, "in standard deviations, such as 3", "right"),
    )
    lags: int = option(0, "The number of Newey-West lags in the robust variances.", at_least(0))
    assets: Sequence[str] | None = _names("The assets whose alphas are drawn in fit.html.")
    draws: int = option(500, "The number of bootstrap draws.")
    seed: int = option(0, "The seed of the bootstrap.", at_least(0))


@dataclass(frozen=True, eq=False, kw_only=True)
class PlaceboOptions(ModelOptions, WindowOptions):
    _section = "Placebo"
    level: float = option(DEFAULT_LEVEL, "The significance level of the tests.", _check_level)
    draws: int = option(
        50, "The number of placebo samples, each with random signs on the returns.", at_least(2)
    )
    seed: int = option(0, "The seed of the random signs.", at_least(0))
    fresh: bool = option(False, "Compute the derived characteristics from the flipped returns.")
    block: int = option(
        1, "The number of consecutive periods whose returns flip together.", at_least(1)
    )
    out: Path | None = option(None, "A folder to save the table in.", metavar="DIR")


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckOptions(Options):
    _section = "Output"
    flagged: bool = option(False, "List every row that a warning refers to.")


@dataclass(frozen=True, eq=False, kw_only=True)
class DemoOptions(OutputOptions):
    _section = "Input"
    data: Literal["simulated", "french"] = option(
        "simulated", "A simulated market, or 30 real portfolios from Kenneth French's library."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ExportOptions(Options):
    _section = "Export"
    run: Path = option(REQUIRED, "The folder of a saved run.", metavar="RUN", is_argument=True)
    file: Path = option(REQUIRED, "A new .parquet or .csv file.", metavar="FILE", is_argument=True)
    column: Literal["signal", "weight", "alpha", "std_error", "p_value", "held"] = option(
        "signal", "What to write. weight is before the portfolio rule, and held is after it."
    )
    wide: str | None = option(None, "Write only this factor, as dates by assets.", metavar="NAME")
    overwrite: bool = option(False, "Replace the file if it exists.")
