"""Align signals to a panel and simulate their portfolios. All measures start from the result."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeAlias

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import InputError, listing
from alpha_plugin.evaluation.factor_data import FactorData
from alpha_plugin.model.ranks import RankedByDate
from alpha_plugin.portfolio.benchmark import Benchmark
from alpha_plugin.portfolio.costs import Costs, TotalCosts
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.portfolio.policy import Standing
from alpha_plugin.portfolio.risk import RollingRisk
from alpha_plugin.portfolio.rule import Portfolio, uses_risk
from alpha_plugin.portfolio.simulator import (
    Strategy,
    TraderState,
    Trades,
    trade_all,
)
from alpha_plugin.portfolio.targets import place_targets
from alpha_plugin.settings import RESTRICTIONS, Day, EvaluationOptions, OwnSignalOptions
from alpha_plugin.settings.option import is_term, require_valid
from alpha_plugin.timing.grid import span_of
from alpha_plugin.timing.sessions import to_dates

Arguments = ParamSpec("Arguments")
Measure: TypeAlias = Callable[Concatenate["TradedSignals", Arguments], pd.DataFrame]
Key = tuple[Any, ...]  # a measure, then its arguments
# Makes alternative strategies for one signal. They are simulated with it, to share risk models.
Variants = Callable[[Strategy], dict[tuple[str, float], Strategy]]


@dataclass(frozen=True)
class BacktestSpec:
    """The validated portfolio rule, costs and number of trials of a backtest."""

    portfolio: Portfolio
    costs: TotalCosts
    trials: int | None
    start: Day | None = None  # no position is held before it
    carry: int = 1

    @classmethod
    def of(
        cls,
        portfolio: Portfolio | None,
        cost_bps: float,
        trials: int | None,
        costs: Costs | None,
        start: Day | None = None,
        carry: int = 1,
    ) -> "BacktestSpec":
        if not isinstance(rule := portfolio or Portfolio(), Portfolio):
            raise InputError(f"portfolio must be an alpha_plugin.Portfolio, not {portfolio!r}.")
        require_valid(EvaluationOptions, cost_bps=cost_bps, trials=trials)
        require_valid(OwnSignalOptions, carry=carry)
        if start is not None:
            span_of(start)  # refuse a bad date before any work
        total = TotalCosts.of(costs, cost_bps)
        if terms := [key for one in (rule, total) for key in vars(one) if is_term(vars(one)[key])]:
            raise InputError(
                f"{listing(terms)} can be a Pipeline term only in a Rebalancer. Give a column here."
            )
        if rule.volume_limit is not None and (total.volume is None or total.capital is None):
            raise InputError(
                "A volume limit needs --volume and --capital (Costs(volume=, capital=) in Python)."
            )
        return cls(rule, total, trials, start, carry)

    @property
    def first_day(self) -> pd.Timestamp | None:
        return None if self.start is None else to_dates(span_of(self.start))[0]

    @property
    def look_back(self) -> int:
        """The number of earlier dates for which a block needs all columns, not only returns."""
        if uses_risk(self.portfolio) or self.costs.needs_risk:
            return self.portfolio.risk_window
        return int(self.costs.reads_columns)

    def describe(self) -> dict[str, Any]:
        model: Any = self.portfolio.risk_model
        rule = vars(self.portfolio) | {
            "risk_model": model and getattr(model, "__name__", type(model).__name__)
        }
        rule |= {option: _plain(rule[option]) for option in RESTRICTIONS}
        start = None if self.start is None else f"{self.first_day:%Y-%m-%d}"
        chosen = {"trials": self.trials, "start": start, "carry": self.carry}
        return chosen | rule | self.costs.describe()


def _plain(restriction: Any) -> Any:
    if isinstance(restriction, list | tuple | set):
        return sorted(map(str, restriction))
    if isinstance(restriction, Path):
        return restriction.name
    return restriction if isinstance(restriction, str | None) else f"<{type(restriction).__name__}>"


def describe_run(
    panel: dict[str, Any], signals: dict[str, Any], spec: BacktestSpec
) -> dict[str, Any]:
    return {"panel": panel, "signals": signals, "evaluation": spec.describe()}


class Results(Protocol):
    """A source of the tables of `measures`, computed in memory or joined from blocks of dates."""

    def measure(
        self, measure: Measure[Arguments], *arguments: Arguments.args, **none: Arguments.kwargs
    ) -> pd.DataFrame: ...

    @property
    def in_memory(self) -> "TradedSignals":
        """The asset-level data. It raises an error for a streamed run, which does not keep it."""

    @property
    def last(self) -> dict[str, Standing | None]:
        """Each signal's policy at the last close, for computing orders."""


class BlockState(NamedTuple):
    """The state that a streamed backtest carries from one block of dates to the next."""

    states: dict[str, TraderState]
    by_sign: dict[str, bool]  # whether each signal is bucketed by sign instead of by quintile
    sizes: "pd.Series[Any]"  # the last known size of each asset in the benchmark


class TradedSignals:
    """The simulated portfolios of signals on a panel in memory. Measures are cached."""

    def __init__(
        self,
        signals: SignalSet,
        outcomes: Outcomes,
        spec: BacktestSpec,
        audit: Audit,
        before: BlockState | None = None,
        variants: Variants | None = None,
    ) -> None:
        self.signals, self.outcomes = signals, outcomes
        self.dates = outcomes.panel.dates
        self._by_sign = before.by_sign if before else {}
        self.targets = place_targets(signals.histories, outcomes)
        if spec.first_day is not None:
            first = int(self.dates.searchsorted(spec.first_day))
            self.targets = {name: one.since(first) for name, one in self.targets.items()}
        strategies: dict[Any, Strategy] = {
            name: Strategy(one, spec.portfolio, spec.costs, is_watched=variants is not None)
            for name, one in self.targets.items()
        }
        if variants and len(signals) > 1:
            raise InputError(
                f"Trade one signal, not {listing(signals)}. Choose one, with --signal-columns if "
                "it is in a file, or combine them."
            )
        others = variants(*strategies.values()) if variants else {}
        states: dict[Any, TraderState] = before.states if before else {}
        rule, sizes = spec.portfolio, before.sizes if before else None
        self._benchmark = Benchmark(outcomes.panel, rule.benchmark, audit, sizes)
        with_risk = any(
            one.costs.needs_risk or uses_risk(one.rule) for one in (strategies | others).values()
        )
        rolling = RollingRisk(outcomes, rule.risk_window, rule.risk_model) if with_risk else None
        results = trade_all(
            strategies | others, outcomes, rolling, self._benchmark, audit, states, others
        )
        traded = {key: one for key, one in results.items() if isinstance(one, Trades)}
        self.trades = {name: traded[name] for name in signals}
        self.has_started = np.logical_or.reduce([one.has_started for one in self.trades.values()])
        self.variants = {key: traded[key].figures for key in others if key in traded}
        self.refusals = {key: str(one) for key, one in results.items() if key not in traded}
        self._factor_data: dict[str, FactorData] = {}
        self._results: dict[Key, pd.DataFrame] = {}

    @property
    def last(self) -> dict[str, Standing | None]:
        return {name: trades.last for name, trades in self.trades.items()}

    def measure(
        self, measure: "Measure[Arguments]", *arguments: Arguments.args, **none: Arguments.kwargs
    ) -> pd.DataFrame:
        key = (measure, *arguments)
        if key not in self._results:
            self._results[key] = measure(self, *arguments, **none)
        return self._results[key]

    @property
    def in_memory(self) -> "TradedSignals":
        return self

    def signal_data(self, name: str) -> FactorData:
        if name not in self._factor_data:
            targets = self.targets[name]
            by_sign = self._by_sign.get(name, targets.is_sparse)
            self._factor_data[name] = FactorData(
                targets.signal, self.outcomes, targets.has_signal, by_sign=by_sign
            )
        return self._factor_data[name]

    def start_alphalens(self, pool: Executor) -> None:
        for data in map(self.signal_data, self.signals):
            if data.dates:
                data.start(pool)

    def weight_data(self, name: str) -> FactorData:
        trades = self.trades[name]
        weights = self.outcomes.by_date(trades.active)
        return FactorData(weights, self.outcomes, trades.has_started, by_sign=True)

    def state(self) -> BlockState:
        started = [name for name, trades in self.trades.items() if trades.has_started[-1]]
        return BlockState(
            {name: self.trades[name].state for name in started},
            {name: self.signal_data(name).by_sign for name in started},
            self._benchmark.last_sizes(),
        )

    @cached_property
    def ranked_signals(self) -> dict[str, RankedByDate]:
        return {name: RankedByDate(targets.signal) for name, targets in self.targets.items()}


@dataclass(frozen=True, eq=False)
class DateSubset:
    """A view of `Results` that is restricted to some dates."""

    whole: Results
    dates: pd.DatetimeIndex

    def measure(
        self, measure: "Measure[Arguments]", *arguments: Arguments.args, **none: Arguments.kwargs
    ) -> pd.DataFrame:
        table = self.whole.measure(measure, *arguments, **none)
        dates = (
            table.index.get_level_values(0)
            if table.index.dtype.kind != "i"
            else table.get("date", table.index)
        )
        return table[np.asarray(dates.isin(self.dates))]

    @property
    def in_memory(self) -> TradedSignals:
        return self.whole.in_memory

    @property
    def last(self) -> dict[str, Standing | None]:
        return self.whole.last
