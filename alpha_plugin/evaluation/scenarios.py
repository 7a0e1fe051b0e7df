"""Backtest one signal at other levels of cost and capital, and compute its orders."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, cast

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, listing, warn
from alpha_plugin.evaluation import statistics
from alpha_plugin.evaluation.evaluation import (
    Evaluation,
    at_same_investment,
    concentration,
    idle_cash,
    net_of,
)
from alpha_plugin.panel.panel import PanelData, TableColumns
from alpha_plugin.portfolio.costs import by_asset
from alpha_plugin.portfolio.liquidity import describe_estimates, vendor_liquidity
from alpha_plugin.portfolio.orders import Review, make_orders, review
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.portfolio.simulator import Strategy
from alpha_plugin.reading.holdings import Statement, read_statement
from alpha_plugin.reading.identifiers import values_of
from alpha_plugin.reading.statement_table import MINOR_UNITS, currencies_differ
from alpha_plugin.reading.tidy import as_pandas
from alpha_plugin.settings import OrderOptions
from alpha_plugin.settings.option import spelled

COSTS_BPS = (0, 10, 20, 30, 50)
CAPITAL_MULTIPLES = (0.1, 1, 10, 100, 1000)
_STALE_DAYS = 7
_SPLIT_RATIO = 1.4  # a 3-for-2 split, less an ordinary move
_RESULTS = {"capital": "by capital"}
OPTIMISED, UNOPTIMISED = "optimised", "unoptimised"
UNLIMITED, ESTIMATED = "without max_names", "at estimated costs"
SAME_CASH = "against a benchmark with the same cash"


def variants(columns: TableColumns, strategy: Strategy) -> dict[tuple[str, float], Strategy]:
    """The strategies to compare with. Each is simulated, as trades depend on cost and capital."""
    targets, rule, costs = strategy[:3]
    # The baseline keeps `long_only`, so that the two portfolios are comparable.
    plain = Portfolio(
        weighting=rule.weighting,
        lag=rule.lag,
        long_only=rule.long_only,
        benchmark=rule.benchmark,
        risk_window=rule.risk_window,
    )
    others = {
        (UNOPTIMISED, 0.0): Strategy(targets, plain, costs),
        ("unoptimised, free", 0.0): Strategy(targets, plain, costs.at_flat(0)),
    }
    if rule.max_names is not None:
        others[UNLIMITED, 0] = Strategy(targets, replace(rule, max_names=None), costs)
    if not costs.is_by_asset and vendor_liquidity(columns):
        others[ESTIMATED, 0] = Strategy(targets, rule, costs.with_vendor_estimates())
    for bps in COSTS_BPS:
        is_same = bps == costs.flat_total and not costs.is_by_asset
        others["cost", bps] = strategy if is_same else Strategy(targets, rule, costs.at_flat(bps))
    has_volume = costs.volume is not None or costs.impact
    for multiple in CAPITAL_MULTIPLES if has_volume and costs.capital else ():
        size = multiple * (costs.capital or 0)
        sized = replace(costs, impact=costs.impact or 1.0, capital=size)
        others["capital", size] = Strategy(targets, rule, sized)
    return others


class Scenarios:
    """One signal that was evaluated with `variants`: its rows to compare, costs and capacity."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.name = evaluation, evaluation.signals.names[0]
        ours, traded = evaluation.trades(self.name), evaluation.results.in_memory
        # Dates on which the rule chose cash are judged too. Only the first wait is left out.
        can_trade = (ours["has_signal"] & ~ours["lacks_risk_model"]).cummax()
        self.dates = evaluation.dates.intersection(pd.DatetimeIndex(ours.index[can_trade]))
        self._trades = traded.trades[self.name]
        self._variants = {key: one.loc[self.dates] for key, one in traded.variants.items()}
        refusals = {kind: why for (kind, _), why in traded.refusals.items()}
        if (ESTIMATED, 0) in self._variants and len(self.dates):
            try:
                evaluation.audit.note(describe_estimates(self._variants[ESTIMATED, 0]))
            except InputError as error:
                refusals[ESTIMATED] = str(error)
                del self._variants[ESTIMATED, 0]
        for kind, why in refusals.items():
            evaluation.audit.warn(f"The results {_RESULTS.get(kind, kind)} are left out. {why}")
        self.figures = {OPTIMISED: ours.loc[self.dates]} | {
            kind: self._variants[kind, 0]
            for kind in (ESTIMATED, UNLIMITED, UNOPTIMISED)
            if (kind, 0) in self._variants
        }
        # The row that the verdict rests on, and its costs.
        self.judged, self.costs = OPTIMISED, evaluation.spec.costs
        if ESTIMATED in self.figures:
            self.judged, self.costs = ESTIMATED, self.costs.with_vendor_estimates()
        self.account = self.figures[self.judged]  # as it was, with any cash
        if idle_cash(self.account):
            self.judged, self.figures[SAME_CASH] = SAME_CASH, at_same_investment(self.account)

    @cached_property
    def evidence(self) -> dict[str, statistics.Evidence]:
        per_year, trials = self.evaluation.panel.periods_per_year, self.evaluation.trials
        p_values = self.summary["p_value"]
        return {
            way: statistics.weigh(net_of(one).to_numpy(), per_year, trials, p_values[way])
            for way, one in self.figures.items()
        }

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = {
            way: self.evaluation.performance_of(one) | concentration(one)
            for way, one in self.figures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("traded")

    @cached_property
    def by_cost(self) -> pd.DataFrame:
        """Net Sharpe ratios at each flat cost. Impact and borrowing fees are unchanged."""
        free = self._variants["unoptimised, free", 0]
        rows = {
            bps: (
                self._net_sharpe(self._variants["cost", bps]),
                self._net_sharpe(free.assign(cost=free["cost"] + free["turnover"] * bps / 1e4)),
            )
            for bps in COSTS_BPS
        }
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=[OPTIMISED, UNOPTIMISED]
        ).rename_axis("bps")

    @cached_property
    def by_capital(self) -> pd.DataFrame:
        """Results by capital, given volumes. `gross` shows if a large portfolio barely invests."""
        rows = {
            size: (
                self._net_sharpe(one),
                net_of(one).mean() * self.evaluation.panel.periods_per_year,
                one["gross"].mean(),
            )
            for (kind, size), one in self._variants.items()
            if kind == "capital"
        }
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["net_sharpe", "net_return", "gross"]
        ).rename_axis("capital")

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """Predicted and realised annual volatility, over a trailing year (at least 12 periods)."""
        ours, per_year = self.figures[OPTIMISED], self.evaluation.panel.periods_per_year
        span = max(12, round(per_year))
        variances = {
            "predicted": (ours["predicted_volatility"] ** 2).rolling(span).mean(),
            "realised": ours["returns"].rolling(span).var(),
        }
        return pd.DataFrame(variances).mul(per_year).pow(0.5).dropna(how="all")

    @cached_property
    def limits(self) -> pd.DataFrame:
        """By limit, how many of the judged `dates` it was `binding` on, and `broken` on."""
        readings = self._trades.readings
        rows = [
            (one.limit, one.binds, one.is_broken)
            for date in self.dates
            for one in readings.get(date, ())
        ]
        table = pd.DataFrame(rows, columns=["limit", "binding", "broken"]).groupby("limit")
        return table.sum().assign(dates=table.size())

    def review(self, orders: pd.DataFrame | None) -> Review:
        """Of the orders, or else of the backtest's last trade."""
        if orders is not None:
            return cast(Review, orders.attrs["review"])
        if self._trades.last_step is None:
            return Review([], [], {}, {})
        before, decision = self._trades.last_step
        return review(decision.trade, before, decision.weights, decision.weights)

    def _net_sharpe(self, figures: pd.DataFrame) -> float:
        return statistics.sharpe(
            net_of(figures).to_numpy(), self.evaluation.panel.periods_per_year
        )[0]


def statement_of(panel: PanelData, given: Any, *, of_prices: bool) -> Statement:
    """Holdings or quotes, from a mapping, a Series, a frame or a file."""
    given = as_pandas(given)
    if isinstance(given, Statement):
        return given
    if isinstance(given, pd.DataFrame | str | PathLike):
        source = given if isinstance(given, pd.DataFrame) else Path(given)
        return read_statement(
            source, panel.assets, panel.identifier_kind, Audit(), of_prices=of_prices
        )
    return Statement(
        by_asset("The prices" if of_prices else "The holdings", {} if given is None else given)
    )


def quotes_of(panel: PanelData, prices: Any) -> Statement:
    """The prices to order at: those given, or else the table's last unadjusted closes."""
    if prices is not None:
        quotes = statement_of(panel, prices, of_prices=True)
        _require_same_unit(quotes.values, panel.columns.last_closes)
        return (
            quotes
            if quotes.has_volumes
            else replace(quotes, halted=[*quotes.halted, *panel.columns.idle])
        )
    if (closes := panel.columns.last_closes) is None:
        raise InputError(
            "Orders need unadjusted prices, and the table has no raw close beside its returns or "
            f"adjusted prices. {panel.columns.roles.price_faults}Give the prices with --quotes "
            "(prices= in Python)."
        )
    if (panel.dates[-1] - pd.Timestamp(str(closes.name))).days > _STALE_DAYS:
        raise InputError(
            f"The table's last raw closes, of {closes.name:%Y-%m-%d}, are older than the signal. "
            "Give today's prices with --quotes (prices= in Python)."
        )
    return Statement(closes, halted=list(panel.columns.idle))


def _require_same_unit(quotes: "pd.Series[float]", closes: "pd.Series[float] | None") -> None:
    if closes is None:
        return
    last = pd.Series(values_of(closes, quotes.index), quotes.index)
    is_off = (quotes / last).between(50, 200) | (last / quotes).between(50, 200)
    if is_off.any():
        raise InputError(
            f"The quotes of {listing(quotes.index[is_off])} are about 100 times off the table's "
            f"last closes: one is {quotes[is_off].iloc[0]:g}, against {last[is_off].iloc[0]:g}. "
            "Give them in the table's unit, such as pounds and not pence."
        )


def _likely_splits(held: Statement, quotes: Statement, source: str) -> str | None:
    """What to say if the holdings seem to be from the other side of a split than the prices."""
    own = held.own_prices
    used = pd.Series(values_of(quotes.values, own.index), own.index)
    ratios = own.div(used.where(used > 0), axis=0)
    # The nearer of price and value decides, as the other may be a cost or in another unit.
    gaps = ratios.where(ratios > 1, 1 / ratios).min(axis=1)
    is_in_pence = held.currency in MINOR_UNITS or quotes.currency in MINOR_UNITS
    if len(split := own.index[(gaps >= _SPLIT_RATIO) & ~(gaps.between(80, 125) & is_in_pence)]):
        return (
            f"The holdings' prices of {listing(split)} are far from {source}, as after a split: "
            f"{listing(split[:1])} is at {own.loc[split[0]].dropna().iloc[0]:g}, against "
            f"{used[split[0]]:g}. Give today's prices with {spelled('--quotes', 'prices=')}, and "
            "today's holdings. If their price is what you paid, call its column 'cost'."
        )
    return None


def orders_of(
    evaluation: Evaluation,
    name: str,
    holdings: Any,
    prices: Any,
    capital: float | None,
    options: OrderOptions,
) -> pd.DataFrame:
    evaluation.signals.history(name)
    last = evaluation.results.last[name]
    if last is None:
        raise InputError(f"{name!r} has no signal on any date, so it has no orders.")
    capital = evaluation.spec.costs.capital if capital is None else capital
    if capital is None:
        raise InputError("Orders need the portfolio's net value: --capital (capital= in Python).")
    held = statement_of(evaluation.panel, holdings, of_prices=False)
    quotes = quotes_of(evaluation.panel, prices)
    source = (
        "your quotes"
        if prices is not None
        else f"the table's closes of {quotes.values.name:%Y-%m-%d}"
    )
    if currencies_differ(held.currency, quotes.currency):
        raise InputError(
            f"The holdings are in {held.currency} and the quotes in {quotes.currency}. Orders need "
            "one currency, which is that of your capital."
        )
    doubts = list(filter(None, [_likely_splits(held, quotes, source)]))
    if doubts and prices is None:
        raise InputError(doubts[0])
    orders = make_orders(last, held.values, quotes.values, capital, options, quotes.halted)
    if quotes.currency in MINOR_UNITS:
        doubts.append(
            f"The quotes are in {quotes.currency}, so the capital must be in that unit too."
        )
    for doubt in doubts:
        orders.attrs.setdefault("warnings", []).append(doubt)
        warn(doubt)
    orders.attrs["read"] += [*held.notes, *quotes.notes]
    orders.attrs["left_out"] = [
        (what, *row)
        for what, one in (("holdings", held), ("quotes", quotes))
        for row in one.left_out
    ]
    orders.attrs["prices"] = source
    orders.attrs["capital"] = capital
    return orders
