"""`Rebalancer`: take the portfolio rule's step inside a Zipline algorithm, and order it.

1. `attach` adds a Pipeline with the alpha's refits, and any terms for the signal, costs and limits.
2. At a rebalance, today's row of it becomes a panel of one date. Costs and the benchmark are read
   from that panel by the code that reads them in a backtest, and all goes into a `Close`.
3. `Policy.step` takes the `Close` and the algorithm's filled positions.
4. The weights are rounded to shares as any orders are, and replace the open orders.
"""

from collections import OrderedDict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from zipline import api
from zipline.assets import Equity
from zipline.data.bar_reader import NoDataOnDate
from zipline.errors import NoFurtherDataError
from zipline.pipeline import Factor as ZiplineFactor
from zipline.pipeline import Filter, Pipeline
from zipline.pipeline.data import BoundColumn
from zipline.pipeline.domain import GENERIC, EquityCalendarDomain
from zipline.pipeline.factors import AverageDollarVolume, Latest
from zipline.utils.api_support import get_algo_instance

from alpha_plugin.audit import Audit
from alpha_plugin.engine.factor import to_weights, untested
from alpha_plugin.engine.windows import WindowBuilder
from alpha_plugin.errors import InputError, listing, warn
from alpha_plugin.model.arrays import Bools, Floats, Ints, one_blas_thread
from alpha_plugin.model.risk_model import RiskModel
from alpha_plugin.panel.panel import VOLUME_SESSIONS, PanelData, Snapshot, TableColumns
from alpha_plugin.panel.roles import Column, Roles
from alpha_plugin.portfolio.benchmark import Benchmark
from alpha_plugin.portfolio.close import Close
from alpha_plugin.portfolio.costs import Costs, CostTable, TotalCosts
from alpha_plugin.portfolio.limits import has_account_limits
from alpha_plugin.portfolio.liquidity import MEDIANS, describe_estimates
from alpha_plugin.portfolio.orders import TIES, Rounding
from alpha_plugin.portfolio.outcomes import Outcomes, Traits
from alpha_plugin.portfolio.policy import Decision, Policy
from alpha_plugin.portfolio.restrictions import flagged
from alpha_plugin.portfolio.risk import risk_of
from alpha_plugin.portfolio.rule import Portfolio, require_fitting, uses_risk
from alpha_plugin.reading.identifiers import match_labels
from alpha_plugin.settings import RESTRICTIONS, TRADING_COST_BPS, EvaluationOptions, OrderOptions
from alpha_plugin.settings.option import is_term, require_valid
from alpha_plugin.timing.sessions import day_numbers
from alpha_plugin.zipline.refits import Chunk, Identity
from alpha_plugin.zipline.rolling_alpha import RollingAlpha, numeric_term, source_in

_TRADING_RULE = Portfolio.trading()
_COSTS_BY_ASSET = ("bps", "borrow_bps", "volume", "market_cap")
_HISTORY = ["turnover", "predicted_volatility", "cause"]
_ROUNDING = 0.01  # of a bound; whole shares miss by less even in a large account


class _Memory(NamedTuple):
    """What one rebalance leaves for the next."""

    policy: Policy
    sizes: "pd.Series[Any] | None" = None  # the last known one of each asset in the benchmark
    last: tuple[Close, Decision] | None = None  # its target has not been scored yet


class _Step(NamedTuple):
    close: Close
    decision: Decision
    shares: Floats  # held
    prices: Floats
    memory: _Memory


class Rebalancer:
    """Trade a `RollingAlpha`, or a term of your own, by a portfolio rule in a Zipline algorithm.

    Call `attach` in `initialize`, and schedule `rebalance`. The rule starts from the algorithm's
    filled positions, and its capital is the portfolio's value. It manages every stock in the
    account. Zipline's commission and slippage stay yours to set.

    Parameters
    ----------
    alpha : RollingAlpha
        It gives the universe, the groups, the characteristics and the risk model. Its weights are
        the target, unless you give `signal`.
    portfolio : Portfolio, optional
        The rule, by default ``Portfolio.trading()``. Its `benchmark` is a Pipeline term here, and
        each restriction may be a Pipeline filter. It cannot have a `lag`.
    costs : Costs, optional
        The costs that the rule allows for, on top of `cost_bps`. Each cost by asset may be a
        Pipeline term. Estimated costs and a volume limit use the bundle's volume by default.
    cost_bps : float, default 10
        A flat cost that the rule allows for, in basis points. `Costs.estimated` replaces this
        default, but is added to any value that you pass.
    signal : Pipeline term, optional
        Your own factor, to trade instead. It is weighted as `evaluate` weights your own signals.

    Attributes
    ----------
    window_length : int
        The number of sessions of prices that the bundle must have before the first rebalance. It
        exceeds the alpha's if the rule's `risk_window` is longer than the alpha's `window`.

    Examples
    --------
    >>> from zipline import api
    >>> from alpha_plugin.zipline import Rebalancer, RollingAlpha
    >>> trader = Rebalancer(RollingAlpha("alpha_blend"), ap.Portfolio.trading(max_turnover=0.3))
    >>> def initialize(context):
    ...     trader.attach()
    ...     api.schedule_function(trader.rebalance, api.date_rules.month_start())
    >>> trader.history.columns.tolist()
    ['turnover', 'predicted_volatility', 'cause']
    """

    def __init__(
        self,
        alpha: RollingAlpha,
        portfolio: Portfolio = _TRADING_RULE,
        costs: Costs | None = None,
        cost_bps: float = TRADING_COST_BPS,
        signal: Any = None,
    ) -> None:
        self._source = source_in(alpha)
        if not isinstance(portfolio, Portfolio):
            raise InputError(f"portfolio must be an alpha_plugin.Portfolio, not {portfolio!r}.")
        require_valid(EvaluationOptions, cost_bps=cost_bps)
        self._rule, self._costs = portfolio, TotalCosts.of(costs, cost_bps)
        _require_sense(portfolio, self._costs)
        has_groups = ("groups", "") in self._source.model.roles
        require_fitting(portfolio, self._source.model.names, has_groups=has_groups)
        self._terms = _terms_of(portfolio, self._costs, signal)
        self._audit = Audit()
        self._lists = {
            option: flagged(option, given, None, self._audit)
            for option in RESTRICTIONS
            if (given := getattr(portfolio, option)) is not None and option not in self._terms
        }
        self._has_risk = uses_risk(portfolio) or self._costs.needs_risk
        self._refits = self._source.refits(portfolio.risk_window if self._has_risk else 0)
        self.window_length: int = self._refits.params["model"].window_length
        self._name, self._algorithm = f"alpha-plugin {id(self)}", None
        self._chunks: dict[int, Chunk] = {}  # by session
        self._memory = _Memory(Policy(portfolio))
        self._history: dict[pd.Timestamp, tuple[float, float, str]] = {}

    def attach(self) -> None:
        """Attach the rule's own Pipeline, and forget any earlier run. Call it in `initialize`."""
        self._algorithm = algorithm = get_algo_instance()
        if algorithm is None:
            raise InputError("Call attach() inside the algorithm's initialize function.")
        self._memory, self._history, self._audit = _Memory(Policy(self._rule)), {}, Audit()
        # With no screen, assets that are held keep their rows.
        columns = self._terms | {"day": _Handover([self._refits], chunks=Identity(self._chunks))}
        if self._source.mask is not None:
            columns["inside"] = self._source.mask
        is_generic = Pipeline(columns).domain(default=GENERIC) is GENERIC
        pipeline = Pipeline(columns, domain=_domain_of(algorithm) if is_generic else GENERIC)
        api.attach_pipeline(pipeline, self._name, eager=False)
        self._warn_of_strangers(algorithm.asset_finder)

    def targets(self, context: Any, data: Any) -> "pd.Series[float]":
        """Return the weights that `rebalance` would order now, by asset. Nothing is changed.

        Parameters
        ----------
        context, data
            The arguments that Zipline gives to a scheduled function.
        """
        step = self._step(context, data)
        if isinstance(step, str):
            weights = context.portfolio.current_portfolio_weights
        else:
            weights = pd.Series(step.decision.weights, step.close.assets)
            weights = weights[(weights != 0) | (step.shares != 0)]
        return pd.Series(weights, dtype=float, name="weight").rename_axis("asset")

    def rebalance(self, context: Any, data: Any) -> None:
        """Cancel the open orders for stocks, and order the trades that the rule chooses.

        Parameters
        ----------
        context, data
            The arguments that Zipline gives to a scheduled function.
        """
        step = self._step(context, data)
        date = get_algo_instance().trading_calendar.minute_to_session(api.get_datetime())
        for asset, orders in api.get_open_orders().items():
            for order in orders if isinstance(asset, Equity) else ():
                api.cancel_order(order)
        _sort_positions(get_algo_instance())
        if isinstance(step, str):
            self._history[date] = 0.0, np.nan, step
            warn(f"Rebalancer kept its holdings on {date:%Y-%m-%d}: {step}.")
            return
        close, decision, held, prices, self._memory = step
        value = context.portfolio.portfolio_value
        is_frozen, options = np.asarray(close.is_frozen), OrderOptions()
        rounding = Rounding(
            decision.trade, self._rule, held, prices, decision.weights, is_frozen, value, options
        )
        shares = rounding.shares()
        for asset, amount in zip(close.assets[shares != 0], shares[shares != 0], strict=True):
            api.order(asset, round(amount))
        rounded, risk = rounding.weights(shares), close.risk
        self._history[date] = (
            float(np.nansum(np.abs(shares * prices)) / value),
            np.nan if isinstance(risk, str) else risk.volatility(rounded - close.benchmark),
            decision.cause,
        )
        if decision.could_trade:
            self._warn_of_limits(decision, rounded)
        else:
            warn(f"Rebalancer kept its holdings on {date:%Y-%m-%d}: {decision.cause}.")

    @property
    def history(self) -> pd.DataFrame:
        """A row for each session of `rebalance`, with the columns that `Report.trades` defines.

        `turnover` is what was ordered, which Zipline may not have filled.
        """
        dates = pd.DatetimeIndex(list(self._history), name="date")
        return pd.DataFrame(list(self._history.values()), dates, _HISTORY)

    def _step(self, context: Any, data: Any) -> _Step | str:
        """The rule's decision, or why there is none."""
        if self._algorithm is None or self._algorithm is not get_algo_instance():
            raise InputError("Call the Rebalancer's attach() in initialize first.")
        try:
            output = api.pipeline_output(self._name)
        except (NoDataOnDate, NoFurtherDataError) as error:
            raise InputError(
                f"The bundle must start at least {self.window_length:,} sessions before the first "
                "rebalance, and earlier if a term of yours looks back further. Start later, or "
                "shorten the alpha's window= or derive=, or the rule's risk_window=."
            ) from error
        if output.empty or (value := context.portfolio.portfolio_value) <= 0:
            return "no trade, there is no asset or no capital"
        with one_blas_thread():
            today = _Today(self._chunks[int(output["day"].iloc[0])], output)
            if isinstance(known := self._close(today, value), str):
                return f"no trade, {known}"
            close, memory = known
            close, shares, prices = self._with_account(close, today, context, data)
            decision = memory.policy.step(close, np.nan_to_num(shares * prices) / value)
        return _Step(close, decision, shares, prices, _Memory(*memory[:2], (close, decision)))

    def _close(self, today: "_Today", capital: float) -> tuple[Close, _Memory] | str:
        chunk, t, rule, size = today.chunk, today.t, self._rule, len(today.assets)
        if "signal" in self._terms:
            signal = np.nan_to_num(today.values("signal"), nan=np.nan, posinf=np.nan, neginf=np.nan)
            weights = to_weights(untested(signal), hedge=True)[0]
        elif isinstance(fitted := chunk.fit(self._source.choice, t), str):
            return f"no fit: {fitted}"
        else:
            signal = fitted.gated.values[today.is_inside]
            weights = chunk.weights(self._source.choice, t, today.is_inside)[today.is_inside]
        if np.isnan(signal).all():
            return "no asset has a signal"
        risk: RiskModel | str = "no risk model was asked for"
        if self._has_risk:
            window = WindowBuilder(chunk.panel, rule.risk_window).window(t, rule.risk_window)
            risk = risk_of(window, rule.risk_model)
        if isinstance(risk, RiskModel):
            risk = risk.select(np.flatnonzero(today.is_inside))
        panel = today.panel(self._terms)
        named = {name: name for name in _COSTS_BY_ASSET if name in self._terms}
        stated = replace(self._costs, capital=capital, **named)  # type: ignore[arg-type]
        outcomes = Outcomes(panel)
        costs = CostTable(outcomes, self._audit).at(
            stated, 0, None if isinstance(risk, str) else risk
        )
        if stated.estimate:
            describe_estimates(pd.DataFrame([costs.medians], columns=MEDIANS))  # checks the units
        column = "benchmark" if "benchmark" in self._terms else None
        benchmark = Benchmark(panel, column, self._audit, self._memory.sizes)
        benchmark.advance(0)
        (snapshot,) = panel.snapshots
        close = Close(
            panel.dates[0],
            today.assets,
            np.arange(size),
            signal,
            weights,
            risk,
            costs,
            snapshot.groups,
            benchmark.weights(0) if rule.long_only else np.zeros(size),
            outcomes.periods_per_year(0),
            x=snapshot.x,
            names=panel.characteristics,
            group_names=panel.groups,
        )
        return close, _Memory(self._policy_at(today), benchmark.last_sizes())

    def _policy_at(self, today: "_Today") -> Policy:
        """The policy, once it has seen what its last target earned over one period."""
        policy, _, last = self._memory
        panel = today.chunk.panel
        if last is None or not panel.dates[0] <= last[0].date < panel.dates[today.t]:
            return policy
        first, codes = panel.dates.searchsorted(last[0].date), today.codes(last[0].assets)
        seen = panel.asset_returns.hold(codes, *panel.steps[first : first + 2]).seen
        return policy.after(*last, np.where(codes >= 0, seen, 0))

    def _with_account(
        self, close: Close, today: "_Today", context: Any, data: Any
    ) -> tuple[Close, Floats, Floats]:
        """The close with all holdings and what may be traded; the shares held; and the prices."""
        positions = context.portfolio.positions
        held = {asset: one for asset, one in positions.items() if isinstance(asset, Equity)}
        outside = pd.Index(sorted(held.keys() - set(close.assets)), dtype=object)
        snapshots = today.chunk.panel.snapshots[: today.t + 1]
        traits = Traits.last_in(snapshots, today.codes(outside), len(close.names))
        close = close.with_outsiders(outside, traits)
        assets = list(close.assets)
        shares = np.array([held[one].amount if one in held else 0 for one in assets], dtype=float)
        prices = np.array(
            [
                held[one].last_sale_price if one in held else data.current(one, "price")
                for one in assets
            ]
        )
        is_frozen = ~data.can_trade(assets).to_numpy() | ~(prices > 0)
        if api.get_environment("data_frequency") == "daily":  # a halted stock still has a price
            is_frozen |= ~(data.current(assets, "volume").to_numpy() > 0)
        restricted = np.array([self._restricted(one, close.assets, today) for one in RESTRICTIONS])
        return replace(close, is_frozen=is_frozen, restricted=restricted), shares, prices

    def _restricted(self, option: str, assets: "pd.Index[Any]", today: "_Today") -> Bools:
        if option in self._terms:
            return today.output[option].reindex(assets, fill_value=False).to_numpy(bool)
        if option not in self._lists:
            return np.zeros(len(assets), dtype=bool)
        labels, days = self._lists[option]
        if days is not None:  # those of the last close, as a term's are
            labels = labels[(days >= today.last_close) & (days < today.day)]
        return match_labels(pd.Index(labels.unique(), dtype=object), assets) >= 0

    def _warn_of_limits(self, decision: Decision, rounded: Floats) -> None:
        """Each of these warnings is given once in a run."""
        if decision.is_tied:
            self._audit.warn(TIES.format("at a rebalance"))
        if decision.cause and (self._rule.max_names or has_account_limits(self._rule)):
            self._audit.warn("Rebalancer could not meet every limit. Its history has the causes.")
        readings = decision.trade.readings
        for before, after in zip(readings(decision.weights), readings(rounded), strict=True):
            if after.value > max(before.value, after.bound) * (1 + _ROUNDING) + after.leeway:
                self._audit.warn(
                    f"In whole shares, Rebalancer's orders miss a limit: {after.limit}. With more "
                    "capital or fewer names, they come closer."
                )

    def _warn_of_strangers(self, finder: Any) -> None:
        if self._lists:
            known = pd.Index(finder.retrieve_all(finder.equities_sids), dtype=object)
        for option, (flags, _) in self._lists.items():
            labels = pd.Index(flags.unique(), dtype=object)
            if len(strangers := labels[match_labels(known, labels) < 0]):
                warn(
                    f"Each of these assets of {option} matches none of the bundle's, or several: "
                    f"{listing(strangers)}."
                )


class _Today:
    """One session's row of the Pipeline, and the universe: the fit's assets that are still in."""

    def __init__(self, chunk: Chunk, output: pd.DataFrame) -> None:
        self.chunk, self.output, self.day = chunk, output, int(output["day"].iloc[0])
        self.t, days = int(chunk.latest(np.array([self.day]))[0]), chunk.panel.grid.days
        self.last_close = days[np.searchsorted(days, self.day) - 1]
        sids = chunk.panel.assets[chunk.panel.snapshots[self.t].assets]
        rows = pd.Index([one.sid for one in output.index]).get_indexer(sids)
        self.is_inside: Bools = rows >= 0
        if "inside" in output:
            self.is_inside &= output["inside"].to_numpy()[rows]
        self._rows = rows[self.is_inside]
        self.assets = output.index[self._rows]

    def values(self, name: str) -> Floats:
        return np.asarray(self.output[name].to_numpy(float)[self._rows])

    def codes(self, assets: "pd.Index[Any]") -> Ints:
        """The assets' positions in the chunk's panel, or -1."""
        return self.chunk.panel.assets.get_indexer(pd.Index([one.sid for one in assets]))

    def panel(self, columns: dict[str, Any]) -> PanelData:
        """A panel of the fit's date alone, whose columns are today's values of the terms."""
        whole, t, codes = self.chunk.panel, self.t, np.arange(len(self.assets))
        x, groups = whole.snapshots[t].x, whole.snapshots[t].groups
        groups = None if groups is None else groups[self.is_inside]
        series: dict[Any, Any] = {name: pd.Series(self.values(name)) for name in columns}
        roles = Roles(dict.fromkeys(series, Column("left out", "it is a Pipeline term")))
        return replace(
            whole,
            assets=self.assets,
            snapshots=(Snapshot(codes, x[self.is_inside], np.full(len(codes), np.nan), groups),),
            steps=whole.steps[t : t + 1],
            columns=TableColumns(series, [codes], None, None, roles=roles),
        )


class _Handover(ZiplineFactor):  # type: ignore[misc]
    """Files each session's `Chunk` under its day number, which is the term's value."""

    params: Any = ("chunks",)
    window_length, dtype = 0, np.dtype(float)

    def _compute(self, inputs: Any, dates: pd.DatetimeIndex, assets: Any, mask: Bools) -> Floats:
        chunks, days = self.params["chunks"].thing, day_numbers(dates)
        chunks.clear()  # an algorithm never goes back
        chunks.update(dict.fromkeys(days.tolist(), inputs[0][0, 0]))
        return np.broadcast_to(days[:, None], mask.shape).astype(float)


def _sort_positions(algorithm: Any) -> None:
    """Zipline marks positions in the order of their opening, which is twice as slow as by sid."""
    positions = algorithm.metrics_tracker.positions
    for asset in sorted(positions) if isinstance(positions, OrderedDict) else ():
        positions.move_to_end(asset)


def _require_sense(rule: Portfolio, costs: Costs) -> None:
    if rule.lag:
        raise InputError(
            "A Rebalancer takes no lag, as Zipline sets the timing: with daily bars, an order "
            "fills two sessions after the close that the Pipeline describes."
        )
    if costs.per_order:
        raise InputError(
            "A Rebalancer takes no per_order, as the rule cannot allow for it and Zipline charges "
            "the costs. Give it to set_commission."
        )


def _terms_of(rule: Portfolio, costs: Costs, signal: Any) -> dict[str, Any]:
    """The Pipeline's columns, each under the name of its option."""
    given = {name: getattr(costs, name) for name in _COSTS_BY_ASSET}
    given |= {name: getattr(rule, name) for name in ("benchmark", *RESTRICTIONS)}
    volume = given["volume"]
    column = volume.inputs[0] if isinstance(volume, Latest) else volume
    is_shares = isinstance(column, BoundColumn) and column.name == "volume"
    # `usd` is the unit of a market value too, so the bundle's volume cannot stand beside one.
    is_needed = (rule.volume_limit or costs.estimate) and costs.market_cap is None
    if is_shares or (volume is None and is_needed):
        given["volume"] = AverageDollarVolume(window_length=VOLUME_SESSIONS)
    if rule.volume_limit and given["volume"] is None:
        raise InputError("A volume limit beside market_cap needs volume= too, in the same unit.")
    if columns := [name for name, one in given.items() if isinstance(one, str)]:
        raise InputError(
            f"A Rebalancer has no table in which to find the column of {listing(columns)}. Give a "
            "Pipeline term, or for a restriction a list of assets."
        )
    terms = {name: numeric_term(name, one) for name, one in given.items() if is_term(one)}
    for option in terms.keys() & RESTRICTIONS:
        if not isinstance(terms[option], Filter):
            raise InputError(f"{option} must be a Pipeline filter, not {terms[option]!r}.")
    return terms if signal is None else terms | {"signal": numeric_term("signal", signal)}


def _domain_of(algorithm: Any) -> Any:
    """The calendar's usual domain, unless the bundle's one country is another, as csvdir's is."""
    usual = algorithm.default_pipeline_domain(algorithm.trading_calendar)
    countries = {one.country_code for one in algorithm.asset_finder.exchange_info.values()}
    if len(countries) != 1 or (usual is not GENERIC and usual.country_code in countries):
        return usual
    return EquityCalendarDomain(countries.pop(), algorithm.trading_calendar.name)
