"""`Portfolio`: the rule by which a signal is traded."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from math import inf
from os import PathLike
from typing import Any, Self

from alpha_plugin.engine.estimator import Window
from alpha_plugin.errors import InputError, require_choice
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.close import MARKET
from alpha_plugin.portfolio.limits import limits_of
from alpha_plugin.settings import GIVEN_RULE, RESTRICTIONS, TRADING_RULE, PortfolioOptions
from alpha_plugin.settings.option import is_term


@dataclass(frozen=True, kw_only=True)
class Portfolio(PortfolioOptions):
    """The rule by which a signal is traded.

    By default the signal's own weights are held in full, from the close of the signal's date.
    `Portfolio.trading` starts from the rule that `trade` uses instead.

    In a `Rebalancer`, `benchmark` and the three restrictions may be Pipeline terms.

    Parameters
    ----------
    weighting : {"own", "demeaned", "rank", "given"}, default "own"
        "own" uses each signal's own weights. The next two weight every signal by its values, or
        by its ranks, less that date's mean, at a gross exposure of 1. "given" takes the values as
        the weights, and each of your dates as a complete list that stands until the next. Under
        `long_only` they are scaled to sum to 1.
    smoothing : float, default 0
        The share of the old position that is kept at each rebalance, from 0 to under 1.
    group_neutral : bool, default False
        Give each group, such as a sector, a net weight of zero.
    max_weight : float, optional
        The largest absolute weight in one asset, as a share of capital. The excess goes to the
        other assets on the same side. If they cannot take it, both sides shrink.
    max_position : float, optional
        The largest share of the account in one asset. It differs from `max_weight` only under
        `long_only`, where `max_weight` caps the difference from the benchmark.
    max_names : int, optional
        The largest number of positions after any trade, longs and shorts together. The positions
        that are kept take over the risk exposures of the others, so it needs a risk model.
    lag : int, default 0
        The number of sessions from the signal's close to the trade. It needs daily data.
    cost_aware : bool, default False
        Trade towards the signal's weights only as far as the expected gain covers the cost.
        `max_weight` and `group_neutral` then hold inside the optimisation.
    volatility : float, optional
        The annual volatility to which the signal's weights are scaled, such as 0.05.
    max_gross : float, optional
        The largest gross exposure (longs plus shorts, over capital), both of the signal's weights
        and of the weights held after each trade.
    long_only : bool, default False
        Hold a benchmark plus the signal's weights, with no short position. `volatility`,
        `max_weight`, `max_gross`, `group_neutral` and the summary's returns then refer to the
        difference from the benchmark.
    benchmark : str, optional
        The column, such as market value, that weights the benchmark. By default it is equal.
    volume_limit : float, optional
        The largest share of an asset's daily volume to trade. It needs `Costs` with a volume.
    sharpe : float, default 1
        The annual Sharpe ratio that you expect of the signal. Larger values increase turnover.
    holding : float, default 3
        The expected holding period, in rebalances. Larger values increase turnover.
    risk_window : int, default 60
        The largest number of past periods in the risk model. On a date with fewer than 12 there is
        no risk model, and a rule that needs one does not trade.
    cannot_buy, cannot_sell : list, str, path, Series or DataFrame, optional
        The assets whose weight may not rise, and those whose weight may not fall. Give a list or a
        file of assets, the name of a true/false column, or true and false by asset or by date and
        asset. A dated flag holds on its own date alone. With no dates, `cannot_sell` applies only
        to the orders, and the other restrictions apply to every date.
    cannot_short : list, str, path, Series or DataFrame, optional
        The assets in which a short position may be kept or covered, but not opened or increased.
    max_group : float, optional
        The largest absolute net weight in one group, less the benchmark's.
    max_exposure : mapping, optional
        The largest absolute exposure to each named characteristic, in the units of
        `Report.exposures`. The name "market" bounds the predicted beta.
    max_turnover : float, optional
        The largest sum of purchases and sales at one rebalance, as a share of capital.
    risk_model : function, optional
        Your own risk model. It is called with each date's `Window` of up to `risk_window` periods,
        and returns a `RiskModel`. It may raise `FitError` to give none on that date.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> signals = ap.compute_signals(panel, "fama_macbeth", window=24)
    >>> report = ap.evaluate(signals, panel, portfolio=ap.Portfolio(max_weight=0.03))
    >>> float(report.weights["fama_macbeth"].abs().max())
    0.03
    """

    risk_model: Callable[[Window], RiskModel] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.risk_model is not None and not callable(self.risk_model):
            raise InputError(
                "risk_model must be a function that takes a Window and returns a RiskModel."
            )
        is_column = isinstance(self.benchmark, str) or is_term(self.benchmark)
        if self.benchmark is not None and not (self.long_only and is_column):
            raise InputError("benchmark is the name of a column, and goes with long_only.")
        for option in RESTRICTIONS:
            given = getattr(self, option)
            is_table = hasattr(given, "__array__") or is_term(given)
            if not (isinstance(given, Collection | PathLike | None) or is_table):
                raise InputError(
                    f"{option} takes a list or a file of assets, a column's name, or a table of "
                    f"true and false; not {given!r}."
                )
        if self.max_group is not None and self.group_neutral:
            raise InputError("Give max_group or group_neutral, not both.")
        if self.smoothing and self.cost_aware:
            raise InputError(
                "smoothing cannot be combined with cost-aware trading, which is the default of "
                "trade. Add --no-cost-aware (cost_aware=False in Python)."
            )
        if self.smoothing and is_optimised(self):
            others = (str(limit.option) for limit in limits_of(self) if limit.needs_optimiser)
            raise InputError(f"smoothing cannot be combined with {' or '.join(others)}.")
        if self.long_only and (self.max_names or inf) * (self.max_position or 1) < 1 - 1e-12:
            raise InputError(
                f"A long-only account cannot be fully invested in {self.max_names} names of at "
                f"most {self.max_position:.1%} each. Raise max_names or max_position."
            )

    @classmethod
    def trading(cls, **changes: Any) -> Self:
        """The default rule of `trade`, with your changes.

        That rule is cost-aware, aims at a volatility of 5%, and has a `max_gross` of 2. With
        ``weighting="given"`` it keeps only the last of these, unless you ask for the others.

        Parameters
        ----------
        **changes
            Any parameters of `Portfolio`. ``volatility=None`` and ``max_gross=None`` remove those.

        Examples
        --------
        >>> rule = ap.Portfolio.trading(max_weight=0.02)
        >>> rule.cost_aware, rule.volatility, rule.max_weight
        (True, 0.05, 0.02)
        """
        given = GIVEN_RULE if changes.get("weighting") == "given" else {}
        return cls(**TRADING_RULE | given | changes)


def require_fitting(rule: Portfolio, characteristics: Sequence[str], *, has_groups: bool) -> None:
    """Refuse a limit on groups or characteristics that the panel lacks."""
    if (rule.group_neutral or rule.max_group) and not has_groups:
        limit = "max_group" if rule.max_group else "Group neutrality"
        raise InputError(
            f"{limit} needs groups: build the panel with --group (group= in Python), or give a "
            "RollingAlpha groups=."
        )
    for name in rule.max_exposure or ():
        require_choice("exposure", name, [MARKET, *characteristics])


def is_optimised(rule: Portfolio) -> bool:
    return rule.cost_aware or any(limit.needs_optimiser for limit in limits_of(rule))


def trades_from_holdings(rule: Portfolio) -> bool:
    """Whether the rule decides a trade, rather than weights that ignore what is held."""
    bounds_trades = any(limit.bounds_trades for limit in limits_of(rule))
    return bool(rule.cost_aware or rule.smoothing or bounds_trades)


def is_restricted(rule: Portfolio) -> bool:
    return any(getattr(rule, option) is not None for option in RESTRICTIONS)


def needs_risk(rule: Portfolio) -> bool:
    return is_optimised(rule) or rule.volatility is not None


def uses_risk(rule: Portfolio) -> bool:
    """Whether to fit a risk model. A user's own is fitted in any case, to predict volatility."""
    return needs_risk(rule) or rule.risk_model is not None


def describe_rule(rule: Portfolio) -> str:
    """The rule in a sentence."""
    parts = ["takes the weights as given" if rule.weighting == "given" else None]
    if rule.cost_aware:
        parts.append(
            f"is cost-aware, and expects a Sharpe ratio of {rule.sharpe:g} and a holding period "
            f"of {rule.holding:g} rebalances"
        )
    if rule.volatility:
        parts.append(f"aims at a volatility of {rule.volatility:.1%}")
    if rule.smoothing:
        parts.append(f"keeps {rule.smoothing:.0%} of its old position")
    parts += [limit.describe() for limit in limits_of(rule)]
    if rule.lag:
        parts.append(f"trades {rule.lag} sessions after the signal")
    chosen = "; ".join(filter(None, parts))
    return f"The rule {chosen}." if chosen else "The rule holds the signal's weights."
