"""The backtest. All strategies step through the dates together and share each risk model.

A rule decides at the signal's close, from what is known then, and those are the weights that are
reported. Under a lag the trade is filled later. A rule that trades from its holdings then gets the
numbers of shares that it chose, and any other rule gets its exact weights.
"""

from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, PluginError
from alpha_plugin.model.arrays import Bools, Floats, Ints, one_blas_thread
from alpha_plugin.model.bounded_trade import DUST
from alpha_plugin.model.cross_section import exposures
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.panel.asset_returns import Kept
from alpha_plugin.portfolio.benchmark import Benchmark
from alpha_plugin.portfolio.close import Close
from alpha_plugin.portfolio.costs import AssetCosts, CostTable, TotalCosts
from alpha_plugin.portfolio.limits import Reading, has_account_limits
from alpha_plugin.portfolio.liquidity import MEDIANS
from alpha_plugin.portfolio.outcomes import NextClose, Outcomes, Traits
from alpha_plugin.portfolio.policy import Decision, Policy, Standing
from alpha_plugin.portfolio.restrictions import Restrictions, allowed_weights, is_stuck
from alpha_plugin.portfolio.risk import RollingRisk
from alpha_plugin.portfolio.rule import (
    Portfolio,
    is_restricted,
    needs_risk,
    require_fitting,
    trades_from_holdings,
)
from alpha_plugin.portfolio.targets import Targets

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
ACCOUNT_FIGURES = [
    "names",
    "largest_position",
    "risk_free",
    "idle",  # the share of a long-only account that its limits keep in cash
    "spreads_vary",  # 1 if the assets' costs of trading differ
]
_IDLE = 1e-6  # less cash than this is rounding error
_EVENTS = ["lacks_risk_model", "gave_way", "is_tied", "chose_nothing"]


class Strategy(NamedTuple):
    """A signal, the rule that trades it, and the costs that it pays."""

    targets: Targets
    rule: Portfolio
    costs: TotalCosts
    is_watched: bool = False  # keep each date's readings of the limits


class Positions(NamedTuple):
    """What a strategy holds going into a rebalance date, on the previous date's assets."""

    assets: Ints  # positions in the panel's assets
    actual: Floats  # the weights as they have drifted by the trade
    known: Floats  # the weights as the rule can see them at the signal's close
    costs: AssetCosts  # at which an asset that leaves the universe is sold
    # For each order that is not filled yet: its day, and what prices moving until then will cost.
    delays: tuple[tuple[int, float], ...] = ()
    # `known` without the trades that a restriction will stop, and the day on which each shows.
    unmade: tuple[Floats, Floats] | None = None


class Outside(NamedTuple):
    """The positions that a restriction keeps outside one date's universe."""

    assets: Ints
    weights: Floats  # as decided
    exposures: Floats  # as filled, to each characteristic and then each group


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
    last_step: tuple[Floats, Decision] | None  # the weights before it, and what was decided
    outside: dict[int, Outside]  # by the date's position
    readings: dict[pd.Timestamp, list[Reading]]  # if it is watched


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
    traders: dict[int, _Trader] = {}  # a strategy that stands under several keys is traded once
    panel, restrictions = outcomes.panel, None
    for key, one in strategies.items():
        require_fitting(one.rule, panel.characteristics, has_groups=bool(panel.groups))
        own = None
        if has_account_limits(one.rule):  # the rules that have any have the same
            own = restrictions = restrictions or Restrictions(one.rule, panel, Audit())
        kind = _RestrictedTrader if is_restricted(one.rule) else _Trader
        traders[id(one)] = kind(one, outcomes, states.get(key), own)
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
    def book(self) -> "_Book":
        return _Book(self.outcomes, self.t, self.outcomes.panel.snapshots[self.t].assets)

    @cached_property
    def risk(self) -> RiskModel | str:
        return "no risk model was asked for" if self.rolling is None else self.rolling.at(self.t)

    @cached_property
    def per_year(self) -> float:
        return self.outcomes.periods_per_year(self.t)

    @cached_property
    def benchmark_weights(self) -> Floats:
        return self.benchmark.weights(self.t)

    def costs(self, costs: TotalCosts) -> AssetCosts:
        return self.cost_table.at(costs, self.t, None if isinstance(self.risk, str) else self.risk)


@dataclass(frozen=True, eq=False)
class _Book:
    """The assets that can be held from one date: the universe, then any `traits` describes."""

    outcomes: Outcomes
    t: int
    assets: Ints
    traits: Traits | None = None

    @cached_property
    def places(self) -> Ints:
        """Where each of the panel's assets stands in the book, or -1. The last is -1."""
        places = np.full(len(self.outcomes.panel.assets) + 1, -1)
        places[self.assets] = np.arange(len(self.assets))
        return places

    @cached_property
    def is_outside(self) -> Bools:
        return np.arange(len(self.assets)) >= len(self.outcomes.panel.snapshots[self.t].assets)

    @property
    def _kept(self) -> Kept | None:
        return None if self.traits is None else (self.is_outside, self.is_outside)

    @cached_property
    def earned(self) -> Floats:
        return np.nan_to_num(self.outcomes.earned[self.outcomes.at(self.t)])

    @cached_property
    def until_fill(self) -> tuple[int, Floats] | None:
        return self.outcomes.until_fill(self.t, self.assets, self._kept)

    @cached_property
    def next_close(self) -> NextClose | None:
        return self.outcomes.next_close(self.t, self.assets, self._kept)

    def placed(self, assets: Ints, values: Floats) -> Floats:
        """Values for other assets, in the book's order. Those that it lacks are dropped."""
        spread = np.zeros(len(self.assets) + 1)
        spread[self.places[assets]] = values
        return spread[:-1]


class _Drift(NamedTuple):
    """How the next signal's close changes the weights, and the orders that are then unfilled."""

    gains: Floats | float
    growth: Any
    delays: tuple[tuple[int, float], ...] = ()

    def of(self, weights: Floats) -> Floats:
        # A portfolio that lost all its capital has nothing left to drift.
        return weights * self.gains / self.growth if self.growth > 0 else 0 * weights


class _Trader:
    """Steps one strategy through the dates, and records what it did."""

    def __init__(
        self,
        strategy: Strategy,
        outcomes: Outcomes,
        state: TraderState | None,
        restrictions: Restrictions | None,
    ) -> None:
        rule, self._restrictions = strategy.rule, restrictions
        self._strategy, self._outcomes = strategy, outcomes
        self.has_started = np.maximum.accumulate(strategy.targets.has_signal) | (state is not None)
        self._is_live = strategy.targets.has_signal.copy()
        self._weight = np.zeros(len(outcomes.assets))
        is_as_filled = not (rule.long_only or rule.lag or restrictions)
        self._active = self._weight if is_as_filled else self._weight.copy()
        self._columns = [*FIGURES, *ACCOUNT_FIGURES, *MEDIANS]
        self._figures = np.full((len(self.has_started), len(self._columns)), np.nan)
        self._causes = [""] * len(self.has_started)
        self._events = np.zeros((len(self.has_started), len(_EVENTS)), dtype=bool)
        self._stopped = np.zeros(len(self.has_started), dtype=np.int64)
        self._outside: dict[int, Outside] = {}
        self._readings: dict[pd.Timestamp, list[Reading]] = {}
        self._last: Standing | None = None
        self._last_step: tuple[Floats, Decision] | None = None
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
        recall = partial(self._outcomes.last_known, day.t, rule.risk_window)
        self._last = Standing(self._policy, close, self._restrictions, recall)
        book, close = self._open(day.book, close)
        is_gone = book.places[held.assets] < 0
        before, known = book.placed(held.assets, held.actual), book.placed(held.assets, held.known)
        if rule.max_turnover is not None:
            close = replace(close, sold=np.abs(held.known[is_gone]).sum())
        # Trade 3: take the policy's step from the holdings.
        decision = self._policy.step(close, known)
        weights, self._causes[day.t] = decision.weights, decision.cause
        self._last_step = known, decision
        if self._strategy.is_watched and decision.could_trade:
            self._readings[close.date] = decision.trade.readings(weights)
        self._events[day.t] = (
            self._needs_risk and isinstance(day.risk, str),
            bool(decision.cause) and decision.could_trade,
            decision.is_tied,
            decision.could_trade and not decision.target.any() and rule.weighting != "given",
        )
        self._has_traded |= bool(weights.any())
        if rule.long_only and not self._has_traded:
            self._is_live[day.t] = False

        # Trade 4: fill the trade, charge its costs, and let the positions drift.
        has_left = is_gone & (held.actual != 0)
        in_shares = self._trades_from_holdings or not decision.could_trade
        start, made, shown = self._as_made(book, known, weights)
        filled, delays = made, held.delays
        if in_shares and rule.lag and book.until_fill is None:
            before = start  # the fill is still to come, so the trade is valued at today's close
        elif in_shares and rule.lag:
            filled, delay = self._fill(book, made, start, has_left)
            filled, delays = np.where(made == start, before, filled), (*delays, delay)
        filled, earned = self._hold(book, before, filled)
        trades, sales = filled - before, held.actual[has_left]
        cost = close.costs.of_trades(trades).sum() + close.costs.of_shorts(filled)
        cost += held.costs.select(has_left).of_trades(sales).sum()
        if close.costs.per_order:
            is_ordered = np.abs(made - start if in_shares else trades) > 1e-12
            cost += close.costs.of_orders(int(is_ordered.sum()) + len(sales))
        turnover = np.abs(trades).sum() + np.abs(sales).sum()
        self._record(book, close, decision, filled, earned, turnover, cost)

        if self._needs_risk and book.next_close is not None:
            self._policy = self._policy.after(close, decision, book.next_close.since_signal.seen)
        if shown is not None and book.next_close is not None:
            weights = np.where(shown <= book.next_close.day, made, weights)
        moved = self._to_next_close(book, weights, delays, in_shares=in_shares)
        unmade = None if shown is None else (moved.of(made), shown)
        self._held = Positions(
            book.assets, drift(filled, earned), moved.of(weights), close.costs, moved.delays, unmade
        )

    def finish(self) -> Trades:
        panel = self._outcomes.panel
        figures = pd.DataFrame(self._figures, panel.dates, self._columns).assign(
            cause=self._causes,
            stopped=self._stopped,
            **dict(zip(_EVENTS, self._events.T, strict=True)),
        )
        labels = panel.assets[self._held.assets]
        return Trades(
            self._weight,
            self._active,
            figures,
            self.has_started,
            self._is_live,
            TraderState(labels, self._held, self._policy, self._has_traded),
            self._last,
            self._last_step,
            self._outside,
            self._readings,
        )

    def _open(self, book: _Book, close: Close) -> tuple[_Book, Close]:
        return book, close

    def _as_made(
        self, book: _Book, known: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats | None]:
        """The weights before and after the trade that will be made, at the signal's prices.

        If they can differ from the rule's, the last result is the day on which it learns of each.
        """
        return known, weights, None

    def _hold(self, book: _Book, before: Floats, filled: Floats) -> tuple[Floats, Floats]:
        """The weights that are held through the period, and the returns that they earn."""
        return filled, book.earned

    def _fill(
        self, book: _Book, weights: Floats, known: Floats, has_left: Bools
    ) -> tuple[Floats, tuple[int, float]]:
        """The weights that the chosen shares have at the fill, and its entry for `delays`."""
        held = self._held
        of_leavers = self._outcomes.until_fill(book.t, held.assets[has_left])
        assert book.until_fill is not None and of_leavers is not None  # noqa: PT018
        fill_day, moves = book.until_fill
        before_fill = known @ moves + held.known[has_left] @ of_leavers[1]
        growth = 1 + before_fill - sum(lost for _, lost in held.delays)
        filled = weights * (1 + moves) / growth if growth > 0 else 0 * weights
        return filled, (fill_day, float(weights @ moves - before_fill))

    def _to_next_close(
        self,
        book: _Book,
        weights: Floats,
        delays: tuple[tuple[int, float], ...],
        *,
        in_shares: bool,
    ) -> _Drift:
        if not (in_shares or self._needs_risk) or book.next_close is None:
            return _Drift(1, 1)
        close, period, since_fill = book.next_close
        if not in_shares:
            return _Drift(1 + since_fill, 1 + weights @ since_fill)
        returns = period.seen if self._needs_risk else period.marked * period.has_data.any()
        growth = 1 + weights @ returns - sum(lost for fill, lost in delays if fill <= close)
        waiting = [(fill, lost) for fill, lost in delays if fill > close and growth > 0]
        return _Drift(
            1 + returns, growth, tuple((day, float(one / growth)) for day, one in waiting)
        )

    def _record(
        self,
        book: _Book,
        close: Close,
        decision: Decision,
        filled: Floats,
        earned: Floats,
        turnover: float,
        cost: float,
    ) -> None:
        t, weights, is_long_only = book.t, decision.weights, self._strategy.rule.long_only
        rows, is_known = self._outcomes.at(t), self._outcomes.is_known[t]
        active, earning = weights - close.benchmark, filled - close.benchmark
        size = rows.stop - rows.start
        self._weight[rows], self._active[rows] = weights[:size], earning[:size]
        if book.traits and (filled[size:].any() or weights[size:].any()):
            count, (x, groups) = len(close.group_names), book.traits
            held = exposures(filled[size:], x, groups % (count + 1), count + 1)[:-1]
            self._outside[t] = Outside(book.assets[size:], weights[size:], held)
        sizes = np.abs(active) * weights.any()
        risk_free = self._outcomes.risk_free(t) if is_long_only else 0.0
        idle = (close.benchmark + decision.target).any() - weights.sum() if is_long_only else 0.0
        self._figures[t] = (
            earning @ earned if is_known else np.nan,
            filled @ earned + risk_free if is_known else np.nan,
            turnover,
            cost,
            sizes.sum(),
            sizes.max(initial=0),
            sizes.sum() ** 2 / (sizes @ sizes) if sizes.any() else np.nan,
            np.nan if isinstance(close.risk, str) else close.risk.volatility(active),
            np.count_nonzero(weights),
            np.abs(weights).max(initial=0),
            risk_free,
            idle if idle > _IDLE else 0.0,
            self._strategy.costs.is_by_asset and close.costs.spreads_vary,
            *close.costs.medians,
        )

    def _close(self, day: _Day) -> Close:
        targets, panel = self._strategy.targets, self._outcomes.panel
        snapshot, is_long_only = panel.snapshots[day.t], self._strategy.rule.long_only
        return Close(
            panel.dates[day.t],
            panel.assets,
            snapshot.assets,
            targets.signal[day.t],
            targets.weight[day.t],
            day.risk,
            day.costs(self._strategy.costs),
            snapshot.groups,
            day.benchmark_weights if is_long_only else np.zeros(len(snapshot.assets)),
            day.per_year,
            bool(targets.has_signal[day.t]),
            len(self._held.assets),
            snapshot.x if snapshot.x.shape[1] else None,  # a streamed block may not keep it
            panel.characteristics,
            panel.groups,
        )


class _RestrictedTrader(_Trader):
    """A restriction may keep a position outside the universe, or stop a trade at its fill."""

    _restrictions: Restrictions

    def _open(self, book: _Book, close: Close) -> tuple[_Book, Close]:
        held, outcomes = self._held, self._outcomes
        is_held = (held.actual != 0) | (held.known != 0)
        is_outside = is_held & (book.places[held.assets] < 0) & (held.assets >= 0)
        if len(leavers := held.assets[is_outside]):
            traits = outcomes.last_known(book.t, self._strategy.rule.risk_window, leavers)
            book = _Book(outcomes, book.t, np.append(book.assets, leavers), traits)
            labels = outcomes.panel.assets[leavers]
            close = close.with_outsiders(labels, traits, held.costs.select(is_outside))
        step = int(outcomes.panel.steps[book.t])
        restricted = self._restrictions.at(step, book.assets, book.is_outside)
        return book, replace(close, restricted=restricted)

    def _as_made(
        self, book: _Book, known: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats | None]:
        held, fill = self._held, self._outcomes.fill_step(book.t)
        if not self._strategy.rule.lag or fill is None:
            return known, weights, None
        start, shown = known, np.zeros(len(known))
        if held.unmade is not None:
            start, shown = (book.placed(held.assets, one) for one in held.unmade)
        is_ordered = (weights != known) | (book.is_outside & (weights == 0))
        restricted = self._restrictions.at(fill, book.assets, book.is_outside)
        made = np.where(is_ordered, weights.clip(*allowed_weights(restricted, start)), start)
        self._stopped[book.t] = np.count_nonzero(is_ordered & (np.abs(made - weights) > DUST))
        bought = (made - start).clip(min=0)
        if self._strategy.rule.long_only and bought.any() and made.sum() > 1 + DUST:
            # A sale that is not made brings no cash, and the account may not borrow.
            made = made - bought * min((made.sum() - 1) / bought.sum(), 1)
        return start, made, np.where(is_ordered, self._outcomes.panel.grid.days[fill], shown)

    def _hold(self, book: _Book, before: Floats, filled: Floats) -> tuple[Floats, Floats]:
        outcomes, t, at = self._outcomes, book.t, self._restrictions.at
        if (fill := outcomes.fill_step(t)) is not None:
            # A delisting return moves the weights in a way that the rule could not see.
            filled = filled.clip(*allowed_weights(at(fill, book.assets, book.is_outside), before))
        if fill is None or (following := outcomes.fill_step(t + 1)) is None:
            return filled, np.zeros(len(filled))
        kept = (
            is_stuck(at(fill, book.assets, True), before),
            is_stuck(at(following, book.assets, True), filled),
        )
        return filled, outcomes.earned_by(t, book.assets, kept)


def drift(weights: Floats, returns: Floats) -> Floats:
    return _Drift(1 + returns, 1 + weights @ returns).of(weights)
