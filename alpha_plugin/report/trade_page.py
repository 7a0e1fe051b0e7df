"""trade.html: should I trade this, and what are the orders?"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation.scenarios import OPTIMISED, UNOPTIMISED, Scenarios
from alpha_plugin.portfolio.rule import describe_rule
from alpha_plugin.portfolio.simulator import FIGURES
from alpha_plugin.report import plots
from alpha_plugin.report.charts import draw_wealth
from alpha_plugin.report.page import (
    Element,
    Format,
    Row,
    Section,
    Table,
    data_section,
    describe_panel,
    render,
    table,
    with_interval,
)
from alpha_plugin.report.sections import (
    HOLDING_COLUMNS,
    HOLDING_KEY,
    cause_tables,
    lag_band_chart,
    latest_positions,
    summary_table,
)
from alpha_plugin.settings import FEWEST_RISK_PERIODS
from alpha_plugin.storage.results import provenance, publish_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MANIFEST = "trade.json"
FILES = ("trade.html", "orders.csv", "trade_weights.csv", "trade_periods.csv")
_ORDERS_SHOWN = 200
_KEY = (
    "The optimised portfolio follows that rule. The unoptimised one holds the signal's own weights "
    "in full at each rebalance, under the same costs. Turnover is purchases plus sales per "
    "rebalance, over capital. Break-even is the flat cost, in place of all others, at which these "
    "same trades would earn nothing."
)
_ORDER_COLUMNS: dict[str, tuple[str, Format]] = {
    "side": ("Side", "s"),
    "shares": ("Shares", lambda shares: f"{abs(shares):,.10g}"),
    "price": ("Price", ",.2f"),
    "value": ("Value", ",.0f"),
    "cost": ("Expected cost", ",.2f"),
    "held": ("Held before", ",.10g"),
    "weight": ("Weight after", ".2%"),
    "note": ("Note", "s"),
}


def verdict(scenarios: Scenarios) -> list[str]:
    """The answer, in sentences that claim no more than the interval shows."""
    evaluation, rows = scenarios.evaluation, scenarios.summary.to_dict("index")
    ours, plain = rows[OPTIMISED], rows[UNOPTIMISED]
    if len(scenarios.dates) == 0 and len(evaluation.dates):
        return [
            f"{scenarios.name} held no position in any of its {len(evaluation.dates):,} periods."
        ]
    if np.isnan(ours["net_sharpe"]):
        return [f"There is too little history to judge {scenarios.name}: {ours['note']}."]
    charged = evaluation.spec.costs.in_words()
    costs = f"after costs of {charged}" if charged else "with no costs"
    if ours["net_sharpe_low"] > 0:
        answer = "The backtest supports it: the whole 95% interval is above zero."
    elif ours["net_sharpe"] > 0:
        answer = (
            "The backtest does not settle it: it made money, but the 95% interval includes zero."
        )
    else:
        answer = "The backtest does not support it: it lost money."
    over = " over the benchmark" * evaluation.spec.portfolio.long_only
    return [
        answer,
        f"Over {len(scenarios.dates):,} periods, with signals from {scenarios.dates[0]:%Y-%m-%d} "
        f"to {scenarios.dates[-1]:%Y-%m-%d}, {scenarios.name} earned "
        f"{ours['net_annual_return']:.1%} a year{over} {costs}, for a Sharpe ratio of "
        f"{ours['net_sharpe']:.2f} ({ours['net_sharpe_low']:.2f} to "
        f"{ours['net_sharpe_high']:.2f}). Unoptimised, the ratio was {plain['net_sharpe']:.2f}. "
        "If you tried other signals or settings first, expect less.",
        *_late_start(scenarios),
        *_dominant_period(scenarios),
    ]


def _late_start(scenarios: Scenarios) -> list[str]:
    dates = scenarios.evaluation.dates
    early = scenarios.evaluation.trades(scenarios.name).loc[dates[dates < scenarios.dates[0]]]
    waited = early[early["lacks_risk_model"]]
    if waited.empty:
        return []
    return [
        f"That leaves out the signal's first {counted(len(waited), 'date')}, from "
        f"{waited.index[0]:%Y-%m-%d}, with no risk model yet. It needs {FEWEST_RISK_PERIODS} "
        "periods after the characteristics' look-back. --derive (derive= in Python) chooses "
        "shorter ones."
    ]


def _dominant_period(scenarios: Scenarios) -> list[str]:
    """The interval allows for such a period, and is then far wider than a reader expects."""
    returns = scenarios.figures[OPTIMISED]["returns"]
    squares = (returns - returns.mean()) ** 2
    if len(returns) < 36 or squares.max() <= squares.sum() / 3:
        return []
    date = squares.idxmax()
    return [
        f"One period, which ended on {scenarios.evaluation.calendar['end'][date]:%Y-%m-%d} and "
        f"returned {returns[date]:+.1%}, is {squares.max() / squares.sum():.0%} of the variance. "
        "That widens the interval; check its data."
    ]


def answer_table(scenarios: Scenarios) -> Table:
    summary = scenarios.summary.assign(interval=with_interval(scenarios.summary, "net_sharpe"))
    columns: dict[str, tuple[str, Format]] = {
        "interval": ("Net Sharpe (95% interval)", ""),
        "sharpe": ("Before costs", ".2f"),
        "net_annual_return": ("Net return", ".1%"),
        "annual_volatility": ("Volatility", ".1%"),
        "turnover": ("Turnover", ".0%"),
        "break_even_bps": ("Break-even bp", ".0f"),
        "max_drawdown": ("Drawdown", ".0%"),
    }
    return table(summary, columns)


def describe_orders(scenarios: Scenarios, orders: pd.DataFrame | None) -> str:
    date = scenarios.evaluation.panel.dates[-1]
    age = (pd.Timestamp.today() - date).days
    signal = f"The signal is from {date:%Y-%m-%d}, and was {age:,} days old when this was made."
    if orders is None:
        return f"{signal} For orders, give --capital, and --holdings unless you start from cash."
    bought, sold = (orders["value"].clip(lower=0).sum(), -orders["value"].clip(upper=0).sum())
    return (
        f"{signal} At {orders.attrs['prices']}, for a capital of {orders.attrs['capital']:,.0f}: "
        f"{len(orders):,} orders, to buy {bought:,.0f} and sell {abs(sold):,.0f}, at an expected "
        f"cost of {orders['cost'].sum():,.0f}."
    )


def orders_table(orders: pd.DataFrame, most: int = _ORDERS_SHOWN) -> Table:
    caption = f"The {most} largest; orders.csv has all" * (len(orders) > most)
    return table(orders.iloc[:most], _ORDER_COLUMNS, caption)


def save_trade(
    folder: Path,
    scenarios: Scenarios,
    orders: pd.DataFrame | None,
    title: str,
    banners: Sequence[str] = (),
) -> Path:
    evaluation, name = scenarios.evaluation, scenarios.name
    sections = [
        _answer_section(scenarios),
        _cost_section(scenarios),
        _risk_section(scenarios),
        _orders_section(scenarios, orders),
        *(Section("The signal", bands) for bands in [lag_band_chart(evaluation, name)] if bands),
        data_section(evaluation.audit, cause_tables(evaluation)),
    ]
    doubts = [] if orders is None else orders.attrs.get("warnings", [])
    page = render(
        title,
        describe_panel(evaluation.panel),
        sections,
        [*banners, *evaluation.audit.warnings, *doubts],
    )
    if orders is None:  # an earlier run's orders must not stay beside this page
        orders = pd.DataFrame(columns=["asset", *_ORDER_COLUMNS]).set_index("asset")
    held = evaluation.weights[name].loc[evaluation.panel.dates[-1] :].to_frame("weight")
    periods = evaluation.trades(name)[[*FIGURES, "cause"]]
    manifest = provenance(evaluation.audit, evaluation.settings())
    return publish_page(folder, MANIFEST, manifest, FILES, page, [orders, held, periods])


def _answer_section(scenarios: Scenarios) -> Section:
    elements: list[Element] = [*verdict(scenarios), answer_table(scenarios)]
    if len(scenarios.dates):
        elements.append(
            plots.picture("Cumulative net return", [partial(_draw_wealth, scenarios)], height=3.2)
        )
    if scenarios.evaluation.spec.portfolio.long_only:
        elements.append(
            summary_table(scenarios.evaluation.performance, "total_return", "net_total_return")
        )
    return Section(
        "Should I trade this?",
        [*elements, describe_rule(scenarios.evaluation.spec.portfolio), _KEY],
    )


def _cost_section(scenarios: Scenarios) -> Section:
    panels, tables = (
        [partial(_draw_by_cost, scenarios.by_cost)],
        [table(scenarios.by_cost, ".2f", "Net Sharpe by cost")],
    )
    text = "The backtest is run again at each cost, because higher costs make the rule trade less."
    if scenarios.by_capital.empty:
        text += " Give --volume and --capital to see how the result falls as the portfolio grows."
    else:
        impact = scenarios.evaluation.spec.costs.impact or 1
        text += (
            f" The curve by capital charges square-root impact with a coefficient of {impact:g}."
        )
        panels.append(partial(_draw_by_capital, scenarios.by_capital))
        columns = {
            "net_sharpe": ("Net Sharpe", ".2f"),
            "net_return": ("Net return", ".1%"),
            "gross": ("Mean gross", ".2f"),
        }
        tables.append(
            table(scenarios.by_capital.rename(index="{:,.0f}".format), columns, "By capital")
        )
    return Section(
        "Costs and capacity",
        [text, plots.picture("Net Sharpe ratio by cost and capital", panels), Row(tables)],
    )


def _risk_section(scenarios: Scenarios) -> Section:
    rule, ours = scenarios.evaluation.spec.portfolio, scenarios.figures[OPTIMISED]
    elements: list[Element] = []
    panels = [
        partial(_draw_share, ours[["largest_weight"]], "Largest weight"),
        partial(_draw_count, ours[["effective_names"]], "Effective number of names"),
    ]
    if scenarios.volatility["predicted"].notna().any():
        predicted = np.sqrt(
            (ours["predicted_volatility"] ** 2).mean() * scenarios.evaluation.panel.periods_per_year
        )
        realised = scenarios.summary["annual_volatility"][OPTIMISED]
        target = "" if rule.volatility is None else f" The target was {rule.volatility:.1%}."
        elements.append(
            f"The risk model predicted a volatility of {predicted:.1%} for the held weights, and "
            f"they had {realised:.1%}.{target}"
        )
        panels.insert(0, partial(_draw_share, scenarios.volatility, "Volatility over a year"))
    if len(ours):
        elements.append(plots.picture("Volatility and concentration", panels))
    return Section(
        "Risk and concentration",
        [*elements, summary_table(scenarios.summary, *HOLDING_COLUMNS), HOLDING_KEY],
    )


def _orders_section(scenarios: Scenarios, orders: pd.DataFrame | None) -> Section:
    elements: list[Element] = [describe_orders(scenarios, orders)]
    if orders is None:
        elements += [
            "These are the largest weights that the backtest holds.",
            Row(latest_positions(scenarios.evaluation, scenarios.name)),
        ]
    elif len(orders):
        elements.append(Row([orders_table(orders)]))
    return Section("The orders", elements)


def _draw_wealth(scenarios: Scenarios, axes: Axes) -> None:
    net = {way: one["returns"] - one["cost"] for way, one in scenarios.figures.items()}
    draw_wealth(scenarios.evaluation, pd.DataFrame(net), "Cumulative return, after costs", axes)


def _draw_by_cost(ratios: pd.DataFrame, axes: Axes) -> None:
    plots.lines(axes, ratios, "Net Sharpe ratio by cost")
    plots.zero_line(axes)
    axes.set(xlabel="basis points per unit traded", xticks=list(ratios.index))


def _draw_by_capital(rows: pd.DataFrame, axes: Axes) -> None:
    plots.lines(axes, rows[["net_sharpe"]].reset_index(drop=True), "Net Sharpe ratio by capital")
    plots.zero_line(axes)
    axes.set_xticks(range(len(rows)), [f"{size / 1e6:,.6g}" for size in rows.index])
    axes.set_xlabel("capital, in millions")


def _draw_count(frame: pd.DataFrame, title: str, axes: Axes) -> None:
    plots.lines(axes, frame, title)
    axes.set_ylim(bottom=0)


def _draw_share(frame: pd.DataFrame, title: str, axes: Axes) -> None:
    _draw_count(frame, title, axes)
    plots.percent_axis(axes.yaxis)
