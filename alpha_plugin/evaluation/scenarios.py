"""Backtest one signal at other levels of cost and capital, and compute its orders."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import statistics
from alpha_plugin.evaluation.evaluation import Evaluation, concentration
from alpha_plugin.portfolio.costs import by_asset
from alpha_plugin.portfolio.orders import make_orders
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.portfolio.simulator import Strategy

COSTS_BPS = (0, 10, 20, 30, 50)
CAPITAL_MULTIPLES = (0.1, 1, 10, 100, 1000)
_STALE_DAYS = 7
OPTIMISED, UNOPTIMISED = "optimised", "unoptimised"


def variants(strategy: Strategy) -> dict[tuple[str, float], Strategy]:
    """The strategies to compare with. Each is simulated, as trades depend on cost and capital."""
    targets, rule, costs = strategy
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
    for bps in COSTS_BPS:
        is_same = bps == costs.flat_bps and not costs.has_spreads
        others["cost", bps] = strategy if is_same else Strategy(targets, rule, costs.at_flat(bps))
    for multiple in CAPITAL_MULTIPLES if costs.volume is not None else ():
        size = multiple * (costs.capital or 0)
        sized = replace(costs, impact=costs.impact or 1.0, capital=size)
        others["capital", size] = Strategy(targets, rule, sized)
    return others


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Cost and capacity tables for one signal that was evaluated with `variants`."""

    evaluation: Evaluation

    @property
    def name(self) -> str:
        return self.evaluation.signals.names[0]

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The dates from the first position on. Before it, the rule may wait for a risk model."""
        figures = self.evaluation.trades(self.name).loc[self.evaluation.dates]
        return pd.DatetimeIndex(figures.index[(figures["gross"] > 0).cummax()])

    @cached_property
    def figures(self) -> dict[str, pd.DataFrame]:
        ours = self.evaluation.trades(self.name).loc[self.dates]
        return {OPTIMISED: ours, UNOPTIMISED: self._variants[UNOPTIMISED, 0]}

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
                (one["returns"] - one["cost"]).mean() * self.evaluation.panel.periods_per_year,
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
    def _variants(self) -> dict[tuple[str, float], pd.DataFrame]:
        return {
            key: one.loc[self.dates]
            for key, one in self.evaluation.results.in_memory.variants.items()
        }

    def _net_sharpe(self, figures: pd.DataFrame) -> float:
        net = (figures["returns"] - figures["cost"]).to_numpy()
        return statistics.sharpe(net, self.evaluation.panel.periods_per_year)[0]


def orders_of(
    evaluation: Evaluation,
    name: str,
    holdings: Any,
    prices: Any,
    capital: float | None,
    min_trade: float,
    lot: int,
) -> pd.DataFrame:
    evaluation.signals.history(name)
    inputs = evaluation.results.last[name]
    if inputs is None:
        raise InputError(f"{name!r} has no signal on any date, so it has no orders.")
    capital = evaluation.spec.costs.capital if capital is None else capital
    if capital is None:
        raise InputError("Orders need the portfolio's net value: --capital (capital= in Python).")
    quotes = (
        evaluation.panel.columns.last_closes if prices is None else by_asset("The prices", prices)
    )
    if quotes is None:
        raise InputError(
            "Orders need unadjusted prices, and the table has no raw close beside its returns or "
            "adjusted prices. Give them with --quotes (prices= in Python)."
        )
    if prices is None and (inputs.date - pd.Timestamp(str(quotes.name))).days > _STALE_DAYS:
        raise InputError(
            f"The table's last raw closes, of {quotes.name:%Y-%m-%d}, are older than the signal. "
            "Give today's prices with --quotes (prices= in Python)."
        )
    orders = make_orders(inputs, holdings, quotes, capital, min_trade, lot)
    orders.attrs["prices"] = (
        "your quotes" if prices is not None else f"the table's closes of {quotes.name:%Y-%m-%d}"
    )
    orders.attrs["capital"] = capital
    return orders
