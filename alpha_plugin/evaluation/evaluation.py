"""Evaluate several signals on one panel, with one portfolio rule, over their common dates."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import SignalSet
from alpha_plugin.errors import InputError, counted, listing, require_choice, require_count
from alpha_plugin.estimators.in_sample import generator
from alpha_plugin.evaluation import comparison, measures, statistics
from alpha_plugin.evaluation.factor_data import QUANTILE_BUCKETS, SIGN_BUCKETS
from alpha_plugin.evaluation.measures import HORIZONS
from alpha_plugin.evaluation.traded_signals import (
    BacktestSpec,
    DateSubset,
    Measure,
    Results,
    TradedSignals,
    Variants,
    describe_run,
)
from alpha_plugin.evaluation.user_signals import SignalInput, gather
from alpha_plugin.panel.panel import PanelData
from alpha_plugin.portfolio.limits import has_account_limits
from alpha_plugin.portfolio.liquidity import describe_estimates
from alpha_plugin.portfolio.orders import TIES
from alpha_plugin.portfolio.outcomes import Outcomes
from alpha_plugin.portfolio.restrictions import check_restrictions
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.settings import Day
from alpha_plugin.settings.option import spelled
from alpha_plugin.timing.grid import span_of
from alpha_plugin.timing.sessions import to_dates

# Warn when one asset exceeds both this share of the gross exposure and this share of capital.
_MAX_GROSS_SHARE, _MAX_CAPITAL_SHARE = 0.2, 0.05
_MOST_NAMED, _MOST_GIVEN_GROSS = 4, 3
_LEAST_EVENNESS, _LEAST_CASH = 0.2, 0.005
_BY_VALUES = "its values less their mean"

_MOST_ITEMISED = 6


def concentration(figures: pd.DataFrame) -> dict[str, float]:
    """The summary's concentration columns, from a backtest's statistics by date."""
    return {
        "cash_dates": int((figures["gross"] == 0).sum()),
        "largest_weight": figures["largest_weight"].max(),
        "effective_names": figures["effective_names"].mean(),
        "largest_gross": figures["gross"].max(),
    }


def net_of(figures: pd.DataFrame) -> "pd.Series[Any]":
    return figures["returns"] - figures["cost"]


def has_own_costs(figures: pd.DataFrame) -> bool:
    return bool(figures["spreads_vary"].mean() > 0.5)


def idle_cash(figures: pd.DataFrame) -> float:
    """The mean share of a long-only account that its limits kept in cash, or 0 if it is slight."""
    share = figures["idle"].mean()
    return float(share) if share >= _LEAST_CASH else 0.0


def at_same_investment(figures: pd.DataFrame) -> pd.DataFrame:
    """Measure against a benchmark with the same cash, so that a falling market is no skill."""
    if not idle_cash(figures):
        return figures
    benchmark = figures["total_returns"] - figures["risk_free"] - figures["returns"]
    returns = figures["returns"] + figures["idle"] * benchmark
    # An account that is its benchmark leaves rounding error, which must get no Sharpe ratio.
    return figures.assign(returns=returns.mask(returns.abs() < 1e-12, 0))


def warn_of_concentration(
    by_signal: Mapping[str, pd.DataFrame], rule: Portfolio, audit: Audit
) -> None:
    found, can_rank = [], False
    for name, figures in by_signal.items():
        largest = figures["largest_weight"]
        # Among a handful of assets, every weight is large.
        share = (5 / figures["universe"].clip(upper=rule.max_names)).clip(lower=_MAX_GROSS_SHARE)
        dominated = largest[(largest > share * figures["gross"]) & (largest > _MAX_CAPITAL_SHARE)]
        if len(dominated):
            can_rank |= weighting_of(figures, rule) == _BY_VALUES
            found.append(
                f"{name} on {counted(len(dominated), 'date')}, with up to {dominated.max():.0%} of "
                f"capital ({dominated.idxmax():%Y-%m-%d})"
            )
    if found:
        shown = "; ".join(found[:_MOST_NAMED])
        if len(found) > _MOST_NAMED:
            shown += f"; and {len(found) - _MOST_NAMED} more"
        text = (
            f"One name holds over {_MAX_GROSS_SHARE:.0%} of the gross exposure in {shown}. "
            "Cap it with --max-weight (max_weight= in Python)."
        )
        if can_rank:
            ranks = spelled("--weighting rank", 'weighting="rank"')
            text += f" A signal that is weighted by its values is spread evenly by {ranks}."
        audit.warn(text)


def warn_of_limits(name: str, figures: pd.DataFrame, rule: Portfolio, audit: Audit) -> None:
    """Say where one signal's portfolio was not what the rule and the signal asked for."""
    causes, is_few = figures["cause"][figures["gave_way"]], rule.max_names is not None
    if len(causes) and (is_few or has_account_limits(rule)):
        audit.warn(
            f"{'With so few names, ' if is_few else ''}{name} could not meet every limit on "
            f"{counted(len(causes), 'date')}. The cause on {causes.index[-1]:%Y-%m-%d} is: "
            f"{causes.iloc[-1]}.",
            is_serious=is_few,
        )
    if ties := int(figures["is_tied"].sum()):
        audit.warn(TIES.format(f"for {name} on {counted(ties, 'date')}"))
    is_blank = figures["chose_nothing"][~figures["lacks_risk_model"]]
    if rule.long_only and is_blank.any() and (is_few or is_blank.all()):
        audit.warn(
            f"{name} chose nothing on {counted(int(is_blank.sum()), 'date')}, as it was blank or "
            "the same for all assets. The account stays invested, and only follows the benchmark.",
            is_serious=bool(is_blank.all()),
        )


def warn_of_leverage(signals: SignalSet, rule: Portfolio, audit: Audit) -> None:
    """Given weights that are this large are probably percentages, or marks on a list of picks."""
    most = rule.max_gross or _MOST_GIVEN_GROSS
    for name, history in signals.histories.items():
        gross = history.rows["signal"].abs().groupby(level=0).sum().max()
        if gross > most + 1e-6:
            outcome = f"they are scaled down to {most:g}" if rule.max_gross else "they are held so"
            audit.warn(
                f"The given weights of {name!r} sum to {gross:,.3g} times the capital, and "
                f"{outcome}. Give them as shares of capital, such as 0.05, or use "
                f"{spelled('--long-only')}, which scales them to sum to 1.",
                is_serious=True,
            )


def weighting_of(figures: pd.DataFrame, rule: Portfolio) -> str:
    """A phrase for reports that says how the signal was turned into weights."""
    if rule.weighting in ("rank", "given"):
        return "its ranks less their mean" if rule.weighting == "rank" else "its values, as given"
    return (
        _BY_VALUES
        if rule.weighting == "demeaned" or figures["is_demeaned"].min() == 1
        else "the factor's own weights, including any hedge"
    )


def is_led_by_outliers(figures: pd.DataFrame, rule: Portfolio) -> bool:
    evenness = figures["evenness"].dropna()
    is_uneven = len(evenness) > 0 and evenness.median() < _LEAST_EVENNESS
    return bool(is_uneven and weighting_of(figures, rule) == _BY_VALUES)


def warn_of_outliers(by_signal: Mapping[str, pd.DataFrame], rule: Portfolio, audit: Audit) -> None:
    if found := [name for name, figures in by_signal.items() if is_led_by_outliers(figures, rule)]:
        audit.warn(
            f"A few extreme values take over the portfolio of {listing(found)}, which is weighted "
            'by its values. Use --weighting rank (Portfolio(weighting="rank") in Python).'
        )


class Evaluation:
    """The computations behind `Report`, which documents the members that it exposes."""

    def __init__(
        self,
        signals: SignalSet,
        panel: PanelData,
        results: Results,
        spec: BacktestSpec,
        audit: Audit,
        users_signals: Sequence[str] = (),
    ) -> None:
        self.signals = signals
        self.users_signals = list(users_signals)  # those given as tables, and not computed here
        self.panel = panel
        self.results = results
        self.spec = spec
        self.audit = audit
        self.trials = signals.trials if spec.trials is None else spec.trials
        require_count("trials, which includes the signals given,", self.trials, len(signals))
        self._memo: dict[tuple[Any, ...], pd.DataFrame] = {}
        self.calendar = results.measure(measures.calendar)
        self.has_signal = has_signal = self._by_signal("has_signal")
        if spec.start is not None and not has_signal.any(axis=None):
            raise InputError(
                f"No signal has a date from {spec.first_day:%Y-%m-%d} on, and the panel ends on "
                f"{panel.dates[-1]:%Y-%m-%d}. Evaluate from an earlier date."
            )
        # Between its first date and its last, a date with no signal is a period spent in cash.
        self._span = has_signal.cummax() & has_signal[::-1].cummax()[::-1]
        self.gross = self._by_signal("returns").where(self._span)
        self._turnover = self._by_signal("turnover").where(self._span)
        self.costs = self._by_signal("cost").where(self._span)
        self.net = self.gross - self.costs
        # Ignore a signal that has no known return at all, or there would be no common dates.
        dated = self._span[self.calendar["is_known"]]
        self._common = dated.index[dated.loc[:, dated.any()].all(axis=1) & dated.any(axis=1)]
        unseen = self._by_signal("unseen").sum()
        if len(unseen) > _MOST_ITEMISED:
            unseen = pd.Series({"all signals": unseen.sum()})
        for name, count in unseen.items():
            audit.count(f"{name}: positions with no next return", count)
        by_signal = {name: self.trades(name) for name in signals}
        if spec.costs.estimate:
            audit.note(describe_estimates(pd.concat(by_signal.values())))
        check_restrictions(spec.portfolio, panel, audit)
        stopped = sum(figures["stopped"].sum() for figures in by_signal.values())
        audit.count("trades not made, as a restriction forbade them at the fill", stopped)
        for name in list(by_signal)[:_MOST_NAMED]:
            warn_of_limits(name, by_signal[name], spec.portfolio, audit)
        if spec.portfolio.weighting == "given" and not spec.portfolio.long_only:
            warn_of_leverage(signals, spec.portfolio, audit)
        elif spec.portfolio.weighting == "given" and (
            waits := int(self._by_signal("lacks_risk_model").any(axis=1).sum())
        ):
            audit.warn(
                f"The given weights are not traded on {counted(waits, 'date')}, because a "
                "long-only account with a limit needs a risk model, and those dates have none."
            )
        warn_of_concentration(by_signal, spec.portfolio, audit)
        warn_of_outliers(by_signal, spec.portfolio, audit)

    def between(self, start: Day | None, end: Day | None) -> "Evaluation":
        """The same backtest, on the periods that end from `start` to `end`."""
        ends = self.calendar["end"].dropna()
        first = ends.min() if start is None else to_dates(span_of(start))[0]
        last = ends.max() if end is None else to_dates(span_of(end))[1]
        dates = pd.DatetimeIndex(ends.index[ends.between(first, last)])
        if not self._span.loc[dates].any(axis=None):
            raise InputError(
                f"No signal has a period that ends from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )
        part = copy.copy(self)
        part._memo = {}
        for name in ("summary", "performance", "evidence"):
            vars(part).pop(name, None)
        for name in ("calendar", "_span", "gross", "_turnover", "costs", "net"):
            setattr(part, name, getattr(self, name).loc[dates])
        part.results, part.signals = DateSubset(self.results, dates), self.signals.between(dates)
        part._common = self._common.intersection(dates)
        return part

    @property
    def has_rows(self) -> bool:
        """Whether asset-level data is in memory. A streamed run keeps only statistics by date."""
        return bool(self.panel.snapshots)

    def dates_of(self, name: str, *, common: bool = True) -> pd.DatetimeIndex:
        """The signal's dates with a known return. With `common`, only those all signals share."""
        self.signals.history(name)
        dates = self.gross[name].dropna().index
        return pd.DatetimeIndex(dates.intersection(self._common) if common else dates)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._common)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.summarise(pd.DataFrame({name: self.ic(name) for name in self.signals}))

    def summarise(self, ics: pd.DataFrame) -> pd.DataFrame:
        """The summary, given each signal's IC by date."""
        ics = ics.reindex(self._common)
        tests = [statistics.mean_test(ics[name].to_numpy()) for name in self.signals]
        table = self.performance.copy()
        table.insert(0, "ic", [test.mean for test in tests])
        table.insert(1, "ic_t", [test.t for test in tests])
        no_ic = table["ic_t"].isna() & (table["note"] == "")
        table.loc[no_ic, "note"] = f"fewer than {statistics.MIN_PERIODS} dates have an IC"
        return table

    @property
    def returns(self) -> pd.DataFrame:
        return self.by_period_end(self.gross)

    @property
    def net_returns(self) -> pd.DataFrame:
        return self.by_period_end(self.net)

    @property
    def turnover(self) -> pd.DataFrame:
        return self._turnover.dropna(how="all")

    @property
    def weights(self) -> pd.DataFrame:
        return self.results.measure(measures.weights).copy()

    def trades(self, name: str) -> pd.DataFrame:
        """The backtest's statistics by date, starting at the signal's first date."""
        figures = self.of_signal(measures.trades, name)
        return figures[figures["has_signal"].cummax()]

    def of_dates(self, name: str, dates: pd.DatetimeIndex | None = None) -> pd.DataFrame:
        """The backtest's statistics on `dates`, or by default on the common dates."""
        return self.of_signal(measures.trades, name).loc[
            self.dates_of(name) if dates is None else dates
        ]

    def factor_data(self, name: str, column: str = "signal") -> pd.DataFrame:
        self.signals.history(name)
        require_choice("column", column, ("signal", "weight"))
        traded = self.results.in_memory
        data = traded.signal_data(name) if column == "signal" else traded.weight_data(name)
        frame = data.to_frame()
        if isinstance(self.results, DateSubset):
            frame = frame[frame.index.isin(self.calendar.index, level="date")]
            frame.index = frame.index.remove_unused_levels()  # type: ignore[attr-defined]
        return frame

    def ic(self, name: str) -> "pd.Series[float]":
        return self.of_signal(measures.ic, name)["ic"].rename(name)

    def buckets(self, name: str) -> pd.DataFrame:
        returns = self.of_signal(measures.buckets, name).groupby("bucket")["mean_return"]
        table = pd.DataFrame({"mean_return": returns.mean(), "std_error": returns.sem()})
        table["turnover"] = self.of_signal(measures.bucket_turnover, name).mean()
        return table.reindex(pd.Index(_in_order(table.index), name="bucket"))

    def by_group(self, name: str) -> pd.DataFrame:
        if not self.panel.groups:
            raise InputError("The panel has no groups. Build it with --group (group= in Python).")
        table = self.group_buckets(name)
        return (
            table
            if table.empty
            else table.assign(
                ic=self.results.in_memory.signal_data(name).ic_by_group(
                    pd.DatetimeIndex(self.calendar.index)
                )
            )
        )

    def decay(self, horizons: Sequence[int] = HORIZONS) -> pd.DataFrame:
        for horizon in horizons:
            require_count("A horizon", horizon, 1)
        means = {
            h: self.results.measure(measures.rank_ics, h).loc[self._common].mean() for h in horizons
        }
        return pd.DataFrame(means).rename_axis(index="signal", columns="horizon")

    def signal_correlations(self) -> pd.DataFrame:
        table = pd.DataFrame(np.eye(len(self.signals)), self.signals.names, self.signals.names)
        means = self.results.measure(measures.correlations).loc[self._common].mean()
        for (first, second), mean in zip(combinations(self.signals, 2), means, strict=True):
            table.loc[first, second] = table.loc[second, first] = mean
        return table

    def return_correlations(self) -> pd.DataFrame:
        return self.gross.loc[self._common].corr(min_periods=statistics.MIN_PERIODS)

    def sharpe_differences(self, *, draws: int = comparison.DRAWS, seed: int = 0) -> pd.DataFrame:
        returns, per_year = self.net.loc[self._common], self.panel.periods_per_year
        return comparison.sharpe_differences(returns, per_year, draws, generator(draws, seed))

    def spanning(self, on: Sequence[str] | None = None, *, net: bool = False) -> pd.DataFrame:
        for name in on or ():
            self.signals.history(name)
        if on is not None and not 0 < len(set(on)) < len(self.signals):
            raise InputError("on= must name at least one signal, and leave at least one to test.")
        returns = self.net if net else self.gross
        return comparison.spanning(returns.loc[self._common], self.panel.periods_per_year, on)

    def of_signal(self, measure: Measure[[str]], name: str) -> pd.DataFrame:
        """Check that the signal exists, and return `measure` for it."""
        self.signals.history(name)
        return self.results.measure(measure, name)

    def once(self, compute: Callable[..., pd.DataFrame], *arguments: Hashable) -> pd.DataFrame:
        """Cache `compute(self, *arguments)`. Callers share the table and must not modify it."""
        if (compute, *arguments) not in self._memo:
            self._memo[compute, *arguments] = compute(self, *arguments)
        return self._memo[compute, *arguments]

    def _by_signal(self, column: str) -> pd.DataFrame:
        return pd.DataFrame(
            {name: self.of_signal(measures.trades, name)[column] for name in self.signals}
        )

    def by_period_end(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(
            pd.DatetimeIndex(self.calendar["end"][table.index], name="date")
        ).dropna(how="all")

    def group_buckets(self, name: str) -> pd.DataFrame:
        rows = self.of_signal(measures.group_buckets, name).astype({"group": str})
        table = rows.pivot_table("mean_return", "group", "bucket")
        return table[_in_order(table.columns)]

    def performance_of(self, figures: pd.DataFrame) -> dict[str, Any]:
        """One row of the summary, from a backtest's statistics by date."""
        gross, cost, turnover = (figures[one].to_numpy() for one in ("returns", "cost", "turnover"))
        per_year = self.panel.periods_per_year
        return statistics.performance(gross, gross - cost, turnover, periods_per_year=per_year)

    @cached_property
    def performance(self) -> pd.DataFrame:
        """The summary without the ICs."""
        rows = {}
        for name in self.signals:
            dates = self._common[self._span.loc[self._common, name]]
            figures = self.of_signal(measures.trades, name).loc[dates]
            gates = self.signals.gates(name).reindex(dates).mean()
            rows[name] = self.performance_of(figures) | {
                "passed": np.nan if np.isnan(gates["by_chance"]) else gates["passed"],
                "by_chance": gates["by_chance"],
            }
            rows[name] |= concentration(figures)
            if self.spec.portfolio.long_only:
                total, per_year = figures["total_returns"], self.panel.periods_per_year
                rows[name]["total_return"] = total.mean() * per_year
                rows[name]["net_total_return"] = (total - figures["cost"]).mean() * per_year
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("signal")
        table["p_adjusted"] = statistics.holm(table["p_value"].to_numpy(), self.trials)
        # Released columns keep their places, so a later one comes last.
        return table.assign(**{one: table.pop(one) for one in ("note", "net_annual_volatility")})

    @cached_property
    def evidence(self) -> dict[str, statistics.Evidence]:
        """The evidence for each signal's net return on the common dates, allowing for `trials`."""
        dates, nets = self._common, {}
        for name in self.signals:
            figures = self.of_dates(name, dates[self._span.loc[dates, name]])
            nets[name] = net_of(at_same_investment(figures)).dropna().to_numpy()
        tests = np.array([statistics.mean_test(net).p_value for net in nets.values()])
        per_year, p_values = self.panel.periods_per_year, statistics.holm(tests, self.trials)
        return {
            name: statistics.weigh(net, per_year, self.trials, p_value)
            for (name, net), p_value in zip(nets.items(), p_values, strict=True)
        }

    @property
    def has_own_costs(self) -> bool:
        """Whether each asset paid its own cost of trading, and not one that is flat in effect."""
        return has_own_costs(pd.concat(map(self.trades, self.signals)))

    @property
    def winners(self) -> list[str]:
        """The signals whose net return is significantly positive."""
        return [name for name, one in self.evidence.items() if one.is_positive]

    def settings(self) -> dict[str, Any]:
        return describe_run(self.panel.settings, self.signals.settings, self.spec)


def evaluate_in_memory(
    given: Sequence[SignalInput],
    panel: PanelData,
    spec: BacktestSpec,
    variants: Variants | None = None,
) -> Evaluation:
    outcomes, audit = Outcomes(panel, spec.portfolio.lag), Audit.copy_of(panel.audit)
    # Trade 1: put the signals on the panel's dates.
    signals = gather(
        given, outcomes, audit, spec.carry, as_lists=spec.portfolio.weighting == "given"
    )
    traded = TradedSignals(signals, outcomes, spec, audit, variants=variants)
    computed = {name for one in given if isinstance(one, SignalSet) for name in one}
    own = [name for name in signals if name not in computed]
    return Evaluation(signals, panel, traded, spec, audit, own)


def _in_order(buckets: "pd.Index[Any]") -> list[str]:
    return [bucket for bucket in SIGN_BUCKETS + QUANTILE_BUCKETS if bucket in buckets]
