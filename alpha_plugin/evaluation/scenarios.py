"""Should one signal be traded? The same signal under other costs and sizes, and its orders."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from alpha_plugin.errors import InputError
from alpha_plugin.evaluation import statistics
from alpha_plugin.evaluation.evaluation import Evaluation, concentration
from alpha_plugin.portfolio.costs import Costs, by_asset, is_zero
from alpha_plugin.portfolio.orders import make_orders
from alpha_plugin.portfolio.rule import Portfolio
from alpha_plugin.portfolio.simulator import Strategy

COSTS_BPS = (0, 10, 20, 30, 50)
CAPITAL_MULTIPLES = (0.1, 1, 10, 100, 1000)
_STALE_DAYS = 7
AS_TRADED, AS_IT_IS = "by the rule", "as it is"


def variants(costs: Costs, strategy: Strategy) -> dict[tuple[str, float], Strategy]:
    """The rule is applied afresh under each cost and capital, as its trades depend on them."""
    targets, rule, flat_bps, impact, capital, _ = strategy
    has_volume, has_spreads = costs.volume is not None, not is_zero(costs.bps)
    # A long-only result can only be set beside another.
    plain = Portfolio(
        weighting=rule.weighting,
        lag=rule.lag,
        long_only=rule.long_only,
        benchmark=rule.benchmark,
        risk_window=rule.risk_window,
    )
    others = {(AS_IT_IS, 0.0): Strategy(targets, plain, flat_bps, impact, capital)}
    others["as it is, free", 0] = Strategy(targets, plain, 0, impact, capital, stated_bps=0)
    for bps in COSTS_BPS:
        is_same = bps == flat_bps and not has_spreads
        others["cost", bps] = (
            strategy if is_same else Strategy(targets, rule, bps, impact, capital, stated_bps=0)
        )
    for multiple in CAPITAL_MULTIPLES if has_volume else ():
        size = multiple * (capital or 0)
        others["capital", size] = Strategy(targets, rule, flat_bps, impact or 1.0, size)
    return others


@dataclass(frozen=True, eq=False)
class Decision:
    """Of an evaluation of one signal with `variants`."""

    evaluation: Evaluation

    @property
    def name(self) -> str:
        return self.evaluation.signals.names[0]

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """From the rule's first position on: before it, a rule without a risk model waits."""
        figures = self.evaluation.trades(self.name).loc[self.evaluation.dates]
        return pd.DatetimeIndex(figures.index[(figures["gross"] > 0).cummax()])

    @cached_property
    def figures(self) -> dict[str, pd.DataFrame]:
        ours = self.evaluation.trades(self.name).loc[self.dates]
        return {AS_TRADED: ours, AS_IT_IS: self._variants[AS_IT_IS, 0]}

    @cached_property
    def summary(self) -> pd.DataFrame:
        rows = {
            way: self.evaluation.performance_of(one) | concentration(one)
            for way, one in self.figures.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("traded")

    @cached_property
    def by_cost(self) -> pd.DataFrame:
        """Net Sharpe ratios by basis points. Impact and borrowing fees stay as they were given."""
        free = self._variants["as it is, free", 0]
        rows = {
            bps: (
                self._net_sharpe(self._variants["cost", bps]),
                self._net_sharpe(free.assign(cost=free["cost"] + free["turnover"] * bps / 1e4)),
            )
            for bps in COSTS_BPS
        }
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=[AS_TRADED, AS_IT_IS]
        ).rename_axis("bps")

    @cached_property
    def by_capital(self) -> pd.DataFrame:
        """Empty without a volume. A large portfolio may keep its ratio by hardly investing."""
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
        """Annual, over the trailing year: the risk model's for the held weights, and what came."""
        ours, per_year = self.figures[AS_TRADED], self.evaluation.panel.periods_per_year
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
    situation = evaluation.results.last[name]
    if situation is None:
        raise InputError(f"{name!r} has no signal on any date, so it has no orders.")
    capital = evaluation.terms.costs.capital if capital is None else capital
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
    if prices is None and (situation.date - pd.Timestamp(str(quotes.name))).days > _STALE_DAYS:
        raise InputError(
            f"The table's last raw closes, of {quotes.name:%Y-%m-%d}, are older than the signal. "
            "Give today's with --quotes (prices= in Python)."
        )
    orders = make_orders(situation, holdings, quotes, capital, min_trade, lot)
    orders.attrs["prices"] = (
        "your quotes" if prices is not None else f"the table's closes of {quotes.name:%Y-%m-%d}"
    )
    orders.attrs["capital"] = capital
    return orders
