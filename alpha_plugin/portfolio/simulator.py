"""The backtest. All strategies step through the dates together and share each risk model.

A rule decides at the signal's close, from what is known then, and those are the weights that are
reported. Under a lag the trade is filled later. A rule that trades from its holdings then gets the
numbers of shares that it chose, and any other rule gets its exact weights.
"""

from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.engine.signal_set import SignalHistory
from alpha_plugin.errors import InputError, PluginError
from alpha_plugin.model.arrays import Bools, Floats, Ints, frozen, one_blas_thread
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.portfolio.benchmark import Benchmark
from alpha_plugin.portfolio.costs import AssetCosts, CostTable, TotalCosts
from alpha_plugin.portfolio.liquidity import MEDIANS
from alpha_plugin.portfolio.outcomes import NextClose, Outcomes
from alpha_plugin.portfolio.policy import Close, Policy, Standing
from alpha_plugin.portfolio.risk import RollingRisk
from alpha_plugin.portfolio.rule import Portfolio, needs_risk, trades_from_holdings
from alpha_plugin.reading.identifiers import match_labels

_Key = TypeVar("_Key", bound=Hashable)
FIGURES = [
    "returns",
    "total_returns",
    "turnover",
    "cost",
    "gross",
    "largest_weight",
    "effective_names",
    "predicted_volatility",
]
# These describe the whole account, where those above describe the difference from any benchmark.
ACCOUNT_FIGURES = ["names", "largest_position", "risk_free"]


@dataclass(frozen=True, eq=False)
class Targets:
    signal: list[Floats]  # by date and asset, NaN where there is none; not to be written to
    weight: list[Floats]
    has_signal: Bools  # by date
    is_sparse: bool  # gated, or mostly zero

    def since(self, first: int) -> "Targets":
        """The same targets, with no signal before the date at position `first`."""

        def blanked(dates: list[Floats], fill: float) -> list[Floats]:
            return [np.broadcast_to(fill, one.shape) for one in dates[:first]] + dates[first:]

        has_signal = self.has_signal & (np.arange(len(self.has_signal)) >= first)
        return Targets(
            blanked(self.signal, np.nan), blanked(self.weight, 0.0), has_signal, self.is_sparse
        )


def place_targets(histories: Mapping[str, SignalHistory], outcomes: Outcomes) -> dict[str, Targets]:
    targets, index, rows = {}, pd.Index([]), np.arange(0)
    for name, history in histories.items():
        if history.rows.index is not index:
            index, rows = history.rows.index, _find_rows(name, history, outcomes)
        targets[name] = _placed(history, rows, outcomes)
    return targets


def _find_rows(name: str, history: SignalHistory, outcomes: Outcomes) -> Ints:
    panel, index = outcomes.panel, history.rows.index
    dates, assets = index.levels  # type: ignore[attr-defined]
    date_codes, asset_codes = index.codes  # type: ignore[attr-defined]
    positions = panel.assets.get_indexer(assets)
    if (positions < 0).any() or assets.dtype != panel.assets.dtype:
        positions = match_labels(panel.assets, assets)
    rows = outcomes.find(panel.dates.get_indexer(dates)[date_codes], positions[asset_codes])
    if (rows < 0).any():
        date, asset = index[int((rows < 0).argmax())]
        raise InputError(
            f"Signal {name!r} has {(rows < 0).sum():,} rows that the panel lacks, the first for "
            f"asset {str(asset)!r} on {date:%Y-%m-%d}. Evaluate it on the panel it was computed on."
        )
    return rows


def _placed(history: SignalHistory, rows: Ints, outcomes: Outcomes) -> Targets:
    signal, weight = (history.rows[column].to_numpy(float) for column in ("signal", "weight"))
    mostly_zero = 2 * np.count_nonzero(signal == 0) > np.count_nonzero(~np.isnan(signal))
    return Targets(
        _by_date(signal, np.nan, rows, outcomes),
        _by_date(weight, 0.0, rows, outcomes),
        np.asarray(outcomes.panel.dates.isin(history.gates.index)),
        is_sparse=bool(mostly_zero or history.gates["by_chance"].notna().any()),
    )


def _by_date(values: Floats, fill: float, rows: Ints, outcomes: Outcomes) -> list[Floats]:
    """A date that has all of its rows, in order, shares the memory of `values`."""
    if (rows[1:] < rows[:-1]).any():
        order = np.argsort(rows)
        rows, values = rows[order], values[order]
    blank, dates = frozen(np.full(len(outcomes.panel.assets), fill)), []
    bounds = pairwise(np.searchsorted(rows, outcomes.offsets))
    for (start, stop), (first, last) in zip(pairwise(outcomes.offsets), bounds, strict=True):
        today = values[first:last] if last - first == stop - start else blank[: stop - start]
        if 0 < last - first < stop - start:
            today = today.copy()
            today[rows[first:last] - start] = values[first:last]
        dates.append(today)
    return dates


class Strategy(NamedTuple):
    """A signal, the rule that trades it, and the costs that it pays."""

    targets: Targets
    rule: Portfolio
    costs: TotalCosts


class Positions(NamedTuple):
    """What a strategy holds going into a rebalance date, on the previous date's universe."""

    assets: Ints  # positions in the panel's assets
    actual: Floats  # the weights as they have drifted by the trade
    known: Floats  # the weights as the rule can see them at the signal's close
    costs: AssetCosts  # at which an asset that leaves the universe is sold
    # For each order that is not filled yet: its day, and what prices moving until then will cost.
    delays: tuple[tuple[int, float], ...] = ()


class TraderState(NamedTuple):
    """All that a strategy carries from one block of dates to the next."""

    labels: "pd.Index[Any]"  # of `positions.assets`, since each block numbers its assets anew
    positions: Positions
    policy: Policy
    has_traded: bool


@dataclass(frozen=True, eq=False)
class Trades:
    weight: Floats  # by row, as decided at the signal's close
    active: Floats  # by row, as filled, less any benchmark. These earn `returns`.
    figures: pd.DataFrame  # by date, NaN before the first signal
    has_started: Bools  # by date
    is_live: Bools  # by date: it has a signal, and could hold what it is measured against
    state: TraderState
    last: Standing | None  # on the last date


def trade_all(
    strategies: Mapping[_Key, Strategy],
    outcomes: Outcomes,
    rolling: RollingRisk | None,
    benchmark: Benchmark,
    audit: Audit,
    states: Mapping[_Key, TraderState],
    optional: Container[_Key] = (),
) -> dict[_Key, Trades | InputError]:
    """Backtest the strategies. An `optional` one whose costs are unusable gives its error."""
    table = CostTable(outcomes, audit)
    # A strategy that stands under several keys is traded once.
    traders = {id(one): _Trader(one, outcomes, states.get(key)) for key, one in strategies.items()}
    required = {id(one) for key, one in strategies.items() if key not in optional}
    failed: dict[int, InputError] = {}
    with one_blas_thread():
        for t in range(len(outcomes.is_known)):
            benchmark.advance(t)
            day = _Day(outcomes, t, rolling, table, benchmark)
            for number, trader in traders.items():
                try:
                    if trader.has_started[t] and number not in failed:
                        trader.step(day)
                except InputError as error:
                    if number in required or isinstance(error, PluginError):
                        raise
                    failed[number] = error
    return {
        key: failed.get(id(one)) or traders[id(one)].finish() for key, one in strategies.items()
    }


@dataclass(frozen=True, eq=False)
class _Day:
    """What all strategies share on one rebalance date."""

    outcomes: Outcomes
    t: int
    rolling: RollingRisk | None
    cost_table: CostTable
    benchmark: Benchmark

    @cached_property
    def assets(self) -> Ints:
        return self.outcomes.panel.snapshots[self.t].assets

    @cached_property
    def risk(self) -> RiskModel | str:
        return "no risk model was asked for" if self.rolling is None else self.rolling.at(self.t)

    @cached_property
    def per_year(self) -> float:
        return self.outcomes.periods_per_year(self.t)

    @cached_property
    def benchmark_weights(self) -> Floats:
        return self.benchmark.weights(self.t)

    @cached_property
    def places(self) -> Ints:
        """Where each of the panel's assets stands in today's universe, or -1. The last is -1."""
        places = np.full(len(self.outcomes.panel.assets) + 1, -1)
        places[self.assets] = np.arange(len(self.assets))
        return places

    def costs(self, costs: TotalCosts) -> AssetCosts:
        return self.cost_table.at(costs, self.t, None if isinstance(self.risk, str) else self.risk)

    @cached_property
    def earned(self) -> Floats:
        return np.nan_to_num(self.outcomes.earned[self.outcomes.at(self.t)])

    @cached_property
    def until_fill(self) -> tuple[int, Floats] | None:
        return self.outcomes.until_fill(self.t, self.assets)

    @cached_property
    def next_close(self) -> NextClose | None:
        return self.outcomes.next_close(self.t)


class _Trader:
    """Steps one strategy through the dates, and records what it did."""

    def __init__(self, strategy: Strategy, outcomes: Outcomes, state: TraderState | None) -> None:
        rule = strategy.rule
        if rule.group_neutral and not outcomes.panel.groups:
            raise InputError(
                "Group neutrality needs groups: build the panel with --group (group=)."
            )
        self._strategy, self._outcomes = strategy, outcomes
        self.has_started = np.maximum.accumulate(strategy.targets.has_signal) | (state is not None)
        self._is_live = strategy.targets.has_signal.copy()
        self._weight = np.zeros(len(outcomes.assets))
        self._active = self._weight.copy() if rule.long_only or rule.lag else self._weight
        self._columns = [*FIGURES, *ACCOUNT_FIGURES, *MEDIANS]
        self._figures = np.full((len(self.has_started), len(self._columns)), np.nan)
        self._causes = [""] * len(self.has_started)
        self._lacks_risk_model, self._gave_way = np.zeros((2, len(self.has_started)), dtype=bool)
        self._last: Standing | None = None
        self._policy = Policy(rule) if state is None else state.policy
        self._needs_risk, self._trades_from_holdings = needs_risk(rule), trades_from_holdings(rule)
        self._has_traded = state is not None and state.has_traded
        none = np.empty(0)
        self._held = Positions(np.arange(0), none, none, AssetCosts(none, none, none, None, None))
        if state is not None:
            assets = outcomes.panel.assets.get_indexer(state.labels)
            self._held = Positions(assets, *state.positions[1:])

    def step(self, day: _Day) -> None:
        # Trade 2: gather what is known at the close.
        rule, held, close = self._strategy.rule, self._held, self._close(day)
        places = day.places[held.assets]
        # The extra place at the end takes the assets that have left the universe.
        both = np.zeros((2, len(day.assets) + 1))
        both[0, places], both[1, places] = held.actual, held.known
        before, known = both[:, :-1]
        # Trade 3: take the policy's step from the holdings.
        decision = self._policy.step(close, known)
        weights, self._causes[day.t] = decision.weights, decision.cause
        self._last = Standing(self._policy, close)
        self._lacks_risk_model[day.t] = self._needs_risk and isinstance(day.risk, str)
        self._gave_way[day.t] = bool(decision.cause) and decision.could_trade
        self._has_traded |= bool(weights.any())
        if rule.long_only and not self._has_traded:
            self._is_live[day.t] = False

        # Trade 4: fill the trade, charge its costs, and let the positions drift.
        has_left = (places < 0) & (held.actual != 0)
        in_shares = self._trades_from_holdings or not decision.could_trade
        filled, delays = weights, held.delays
        if in_shares and rule.lag and day.until_fill is None:
            before = known  # the fill is still to come, so the trade is valued at today's close
        elif in_shares and rule.lag:
            filled, delay = self._fill(day, weights, known, has_left)
            filled, delays = np.where(weights == known, before, filled), (*delays, delay)
        trades, sales = filled - before, held.actual[has_left]
        cost = close.costs.of_trades(trades).sum() + close.costs.of_shorts(filled)
        cost += held.costs.select(has_left).of_trades(sales).sum()
        if close.costs.per_order:
            is_ordered = np.abs(weights - known if in_shares else trades) > 1e-12
            cost += close.costs.of_orders(int(is_ordered.sum()) + len(sales))
        self._record(day, close, weights, filled, np.abs(trades).sum() + np.abs(sales).sum(), cost)

        if self._needs_risk and day.next_close is not None:
            self._policy = self._policy.after(close, decision, day.next_close.since_signal.seen)
        known, delays = self._at_next_close(day, weights, delays, in_shares=in_shares)
        self._held = Positions(day.assets, drift(filled, day.earned), known, close.costs, delays)

    def finish(self) -> Trades:
        panel = self._outcomes.panel
        figures = pd.DataFrame(self._figures, panel.dates, self._columns).assign(
            cause=self._causes, lacks_risk_model=self._lacks_risk_model, gave_way=self._gave_way
        )
        labels = panel.assets[self._held.assets]
        state = TraderState(labels, self._held, self._policy, self._has_traded)
        return Trades(
            self._weight, self._active, figures, self.has_started, self._is_live, state, self._last
        )

    def _fill(
        self, day: _Day, weights: Floats, known: Floats, has_left: Bools
    ) -> tuple[Floats, tuple[int, float]]:
        """The weights that the chosen shares have at the fill, and its entry for `delays`."""
        held, of_leavers = self._held, self._outcomes.until_fill(day.t, self._held.assets[has_left])
        assert day.until_fill is not None and of_leavers is not None  # noqa: PT018
        fill_day, moves = day.until_fill
        before_fill = known @ moves + held.known[has_left] @ of_leavers[1]
        growth = 1 + before_fill - sum(lost for _, lost in held.delays)
        filled = weights * (1 + moves) / growth if growth > 0 else 0 * weights
        return filled, (fill_day, float(weights @ moves - before_fill))

    def _at_next_close(
        self, day: _Day, weights: Floats, delays: tuple[tuple[int, float], ...], *, in_shares: bool
    ) -> tuple[Floats, tuple[tuple[int, float], ...]]:
        """The weights and the unfilled orders, as the next signal's close will show them."""
        if not (in_shares or self._needs_risk) or day.next_close is None:
            return weights, ()
        close, period, since_fill = day.next_close
        if not in_shares:
            return drift(weights, since_fill), ()
        returns = period.seen if self._needs_risk else period.marked * period.has_data.any()
        growth = 1 + weights @ returns - sum(lost for fill, lost in delays if fill <= close)
        if growth <= 0:
            return 0 * weights, ()
        waiting = tuple((fill, float(lost / growth)) for fill, lost in delays if fill > close)
        return weights * (1 + returns) / growth, waiting

    def _record(
        self,
        day: _Day,
        close: Close,
        weights: Floats,
        filled: Floats,
        turnover: float,
        cost: float,
    ) -> None:
        rows, is_known = self._outcomes.at(day.t), self._outcomes.is_known[day.t]
        active, earning = weights - close.benchmark, filled - close.benchmark
        self._weight[rows], self._active[rows] = weights, earning
        sizes = np.abs(active) * weights.any()
        risk_free = self._outcomes.risk_free(day.t) if self._strategy.rule.long_only else 0.0
        self._figures[day.t] = (
            earning @ day.earned if is_known else np.nan,
            filled @ day.earned + risk_free if is_known else np.nan,
            turnover,
            cost,
            sizes.sum(),
            sizes.max(initial=0),
            sizes.sum() ** 2 / (sizes @ sizes) if sizes.any() else np.nan,
            np.nan if isinstance(day.risk, str) else day.risk.volatility(active),
            np.count_nonzero(weights),
            np.abs(weights).max(initial=0),
            risk_free,
            *close.costs.medians,
        )

    def _close(self, day: _Day) -> Close:
        targets, panel = self._strategy.targets, self._outcomes.panel
        is_long_only = self._strategy.rule.long_only
        return Close(
            panel.dates[day.t],
            panel.assets,
            day.assets,
            targets.signal[day.t],
            targets.weight[day.t],
            day.risk,
            day.costs(self._strategy.costs),
            panel.snapshots[day.t].groups,
            day.benchmark_weights if is_long_only else np.zeros(len(day.assets)),
            day.per_year,
            bool(targets.has_signal[day.t]),
            len(self._held.assets),
        )


def drift(weights: Floats, returns: Floats) -> Floats:
    result = weights @ returns
    # A portfolio that lost all its capital has nothing left to drift.
    return np.asarray(weights * (1 + returns) / (1 + result) if result > -1 else 0 * weights)
