"""trade.html: should I trade this, and what are the orders?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from alpha_plugin.evaluation.evaluation import at_same_investment, net_of
from alpha_plugin.evaluation.scenarios import OPTIMISED, SAME_CASH, UNOPTIMISED, Scenarios
from alpha_plugin.portfolio.costs import TotalCosts
from alpha_plugin.portfolio.rule import describe_rule
from alpha_plugin.portfolio.simulator import FIGURES
from alpha_plugin.report import plots
from alpha_plugin.report.account_sections import exposure_section, limit_section, year_section
from alpha_plugin.report.charts import benchmark_phrase, draw_wealth
from alpha_plugin.report.page import (
    Banner,
    Bullets,
    Element,
    Format,
    Headline,
    Row,
    Section,
    Table,
    data_section,
    describe_panel,
    printable,
    render,
    table,
)
from alpha_plugin.report.sections import (
    HOLDING_COLUMNS,
    HOLDING_KEY,
    account_chart,
    account_table,
    cause_tables,
    evidence_intervals,
    key_figures,
    lag_band_chart,
    latest_positions,
    over_benchmark,
    paid_phrase,
    summary_table,
)
from alpha_plugin.report.verdict import Verdict, advise, judge
from alpha_plugin.settings.option import spelled
from alpha_plugin.storage.results import provenance, publish_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MANIFEST = "trade.json"
FILES = ("trade.html", "orders.csv", "trade_weights.csv", "trade_periods.csv")
_NO_ORDERS = "side shares price value cost held weight note action closing_shares".split()  # noqa: SIM905
_ORDERS_SHOWN, _ORDERS_UNBOXED = 200, 15  # a longer list scrolls in a box
_KEY = (
    "Turnover is purchases plus sales per rebalance, over capital. Break-even is the flat cost, in "
    "place of all others, at which these same trades would earn nothing."
)


def _as_quoted(price: float) -> str:
    """All of a price's decimals, and at least two, without the noise of its binary form."""
    shortest = np.float32(price) if float(np.float32(price)) == price else float(f"{price:.12g}")
    whole, decimals = np.format_float_positional(shortest).split(".")
    return f"{int(whole):,}.{decimals:0<2}"


_ORDER_COLUMNS: dict[str, tuple[str, Format]] = {
    "action": ("Action", "s"),
    "shares": ("Shares", lambda shares: f"{abs(shares):,.10g}"),
    "price": ("Price", _as_quoted),
    "value": ("Value", ",.0f"),
    "cost": ("Expected cost", ",.2f"),
    "held": ("Held before", ",.10g"),
    "weight": ("Weight after", ".2%"),
    "note": ("Note", "s"),
}


def answer_table(scenarios: Scenarios) -> Table:
    evidence = scenarios.evidence
    summary = scenarios.summary.assign(interval=evidence_intervals(evidence))
    columns: dict[str, tuple[str, Format]] = {
        "interval": (f"Net Sharpe (95% interval{evidence[OPTIMISED].allowance})", ""),
        "sharpe": ("Before costs", ".2f"),
        "net_annual_return": ("Net return", ".1%"),
        "net_annual_volatility": ("Net volatility", ".1%"),
        "turnover": ("Turnover", ".0%"),
        "break_even_bps": ("Break-even bp", ".0f"),
        "max_drawdown": ("Drawdown", ".0%"),
    }
    if scenarios.evaluation.spec.portfolio.long_only:
        columns["net_annual_volatility"] = ("Tracking error", ".1%")
    elif scenarios.evaluation.spec.portfolio.max_names is not None:
        columns["names"] = ("Names", ",.0f")
    names = {way: one["names"].mean() for way, one in scenarios.figures.items()}
    return over_benchmark(
        scenarios.evaluation, table(summary.assign(names=pd.Series(names)), columns)
    )


def accounts(scenarios: Scenarios) -> dict[str, pd.DataFrame]:
    """The rows of `account_table`."""
    left_out = (OPTIMISED, UNOPTIMISED, SAME_CASH)
    others = {way: one for way, one in scenarios.figures.items() if way not in left_out}
    return {"account": scenarios.figures[OPTIMISED], **others}


def describe_orders(scenarios: Scenarios, orders: pd.DataFrame | None) -> str:
    evaluation = scenarios.evaluation
    date, dated = evaluation.panel.dates[-1], evaluation.signals.gates(scenarios.name).index
    age = (pd.Timestamp.today() - date).days
    signal = f"The signal is from {date:%Y-%m-%d}, and was {age:,} days old when this was made."
    if date not in dated:
        last = f" The latest was on {dated[-1]:%Y-%m-%d}." if len(dated) else ""
        signal = f"There is no signal on {date:%Y-%m-%d}, the last date.{last}"
    if orders is None:
        is_priced = evaluation.panel.columns.last_closes is not None
        needs = {
            spelled("--cash or --capital", "capital="): evaluation.spec.costs.capital is None,
            spelled("--quotes", "prices="): not is_priced,
        }
        lacking = ", ".join(filter(needs.get, needs)) or spelled("--capital")
        return f"{signal} For orders, give {lacking}, and any {spelled('--holdings')}."
    bought, sold = (orders["value"].clip(lower=0).sum(), -orders["value"].clip(upper=0).sum())
    return (
        f"{signal} At {orders.attrs['prices']}, for a capital of {orders.attrs['capital']:,.0f}: "
        f"{len(orders):,} orders, to buy {bought:,.0f} and sell {abs(sold):,.0f}, at an expected "
        f"cost of {orders['cost'].sum():,.0f}."
    )


def what_was_read(orders: pd.DataFrame | None, most: int | None = None) -> list[str | Table]:
    """The holdings and quotes as they were understood, and the rows that were left out."""
    if orders is None:
        return []
    rows = pd.DataFrame(orders.attrs["left_out"], columns=["file", "line", "content", "reason"])
    columns: dict[str, tuple[str, Format]] = {
        "line": ("Line", ","),
        "content": ("Content", "s"),
        "reason": ("Reason", "s"),
    }
    shown = (
        rows.iloc[:most]
        .assign(content=rows["content"].map(lambda text: text[:60]))
        .set_index("file")
    )
    caption = "Rows left out"
    if len(shown) < len(rows):
        caption += f" (the first {most}; the page has all {len(rows):,})"
    return [*orders.attrs["read"], *([table(shown, columns, caption)] if len(rows) else [])]


def orders_table(orders: pd.DataFrame, most: int = _ORDERS_SHOWN) -> Table:
    caption = f"The {most} largest; orders.csv has all" if len(orders) > most else ""
    shown = orders.iloc[:most]
    # An order that crosses zero is shown as its two parts, as in "sell 100 and short 50".
    actions = [
        f"{action.replace(' and', f' {closing:,.10g} and')} {abs(shares) - closing:,.10g}"
        if " and " in action
        else action
        for action, shares, closing in shown[["action", "shares", "closing_shares"]].to_numpy()
    ]
    return table(shown.assign(action=actions), _ORDER_COLUMNS, caption)


def save_trade(
    folder: Path,
    scenarios: Scenarios,
    orders: pd.DataFrame | None,
    title: str,
    banners: Sequence[str] = (),
) -> Path:
    evaluation, name = scenarios.evaluation, scenarios.name
    verdict, bands = judge(scenarios, orders), lag_band_chart(evaluation, name)
    held, review = _latest_weights(scenarios), scenarios.review(orders)
    trade = "the backtest's last trade" if orders is None else "the orders"
    sections = [
        _answer_section(scenarios, verdict),
        _orders_section(scenarios, orders),
        *limit_section(scenarios, review, trade),
        *exposure_section(scenarios, review, trade),
        *year_section(scenarios),
        _cost_section(scenarios),
        _risk_section(scenarios),
        Section("The rule", [describe_rule(evaluation.spec.portfolio), _KEY], is_folded=True),
        *([Section("The signal", bands, is_folded=True)] if bands else []),
        data_section(evaluation.audit, cause_tables(evaluation)),
    ]
    first = _headline(scenarios, verdict, orders)
    page = render(
        title, describe_panel(evaluation.panel), sections, evaluation.audit, banners, first
    )
    if orders is None:  # an earlier run's orders must not stay beside this page
        orders = pd.DataFrame(columns=["asset", *_NO_ORDERS]).set_index("asset")
    periods = evaluation.trades(name)
    periods = periods[[*FIGURES, "cause", "names"]].assign(net_returns=net_of(periods))
    manifest = provenance(evaluation.audit, evaluation.settings())
    return publish_page(folder, MANIFEST, manifest, FILES, page, [orders, held, periods])


def _latest_weights(scenarios: Scenarios) -> pd.DataFrame:
    evaluation = scenarios.evaluation
    weights, last = evaluation.weights[scenarios.name], evaluation.panel.dates[-1]
    if len(weights) and (latest := weights.index[-1][0]) < last:
        evaluation.audit.warn(
            f"The universe is empty on {last:%Y-%m-%d}, the last date, so the rule holds nothing "
            f"then. trade_weights.csv has the weights of {latest:%Y-%m-%d}.",
            is_serious=True,
        )
        last = latest
    return weights.loc[last:].to_frame("weight")


def _headline(scenarios: Scenarios, verdict: Verdict, orders: pd.DataFrame | None) -> Headline:
    evaluation, way = scenarios.evaluation, scenarios.judged
    advice = verdict.opening + advise(verdict.heading, evaluation)
    if orders is not None and (doubts := orders.attrs.get("warnings")):
        noun = "warnings" if len(doubts) > 1 else "warning"
        advice += f" If you use the orders below, read their {noun} first."
    if len(scenarios.dates) == 0 or np.isnan(scenarios.evidence[way].sharpe):
        return Headline(verdict.heading, advice, points=verdict.reasons)
    figures, row = scenarios.figures[way], scenarios.summary.loc[way]
    shown = {name: at_same_investment(one) for name, one in accounts(scenarios).items()}
    chart = account_chart(evaluation, shown) or plots.pictures(
        "Cumulative net return", [partial(_draw_wealth, scenarios)]
    )
    return Headline(
        verdict.heading,
        advice,
        f"{printable(scenarios.name)}, {'under the trading rule' if way == OPTIMISED else way}",
        key_figures(evaluation, figures, row, scenarios.evidence[way]),
        chart,
        verdict.reasons,
    )


def _answer_section(scenarios: Scenarios, verdict: Verdict) -> Section:
    elements: list[Element] = [answer_table(scenarios), Bullets(verdict.remarks)]
    if scenarios.evaluation.spec.portfolio.long_only and len(scenarios.dates):
        elements.insert(0, account_table(scenarios.evaluation, accounts(scenarios)))
    key = (
        "The optimised portfolio follows your trading rule. The unoptimised one holds the signal's "
        "own weights in full, under the same costs."
    )
    return Section("The backtest", [*elements, key])


def _cost_section(scenarios: Scenarios) -> Section:
    panels = [partial(_draw_by_cost, scenarios.by_cost)]
    tables = [table(scenarios.by_cost, ".2f", "Net Sharpe by cost")]
    text = "The backtest is run again at each cost, because higher costs make the rule trade less."
    text += _costs_in_every_row(scenarios.evaluation.spec.costs)
    if scenarios.evaluation.spec.portfolio.long_only:
        text += " These ratios are of the return over the benchmark."
    if scenarios.by_capital.empty:
        sizes = spelled("--volume and --capital", "costs=Costs(volume=..., capital=...)")
        text += f" Give {sizes} to see how the result falls as the portfolio grows."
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
        [text, *plots.pictures("Costs and capacity", panels), Row(tables)],
        is_folded=True,
    )


def _costs_in_every_row(costs: TotalCosts) -> str:
    replaced = "each asset's own spread" if costs.is_by_asset else "yours"
    text = f" Each row's flat cost takes the place of {replaced}."
    if staying := costs.at_flat(0).in_words():
        return f"{text} Every row, even that of 0 bp, still pays {staying}."
    return f"{text} No other cost is charged."


def _risk_section(scenarios: Scenarios) -> Section:
    rule, ours = scenarios.evaluation.spec.portfolio, scenarios.figures[OPTIMISED]
    elements: list[Element] = []
    panels = [
        partial(_draw_share, ours[["largest_position"]], "Largest position"),
        partial(_draw_count, ours[["names"]], "Number of names"),
    ]
    risk = "tracking error" if rule.long_only else "volatility"
    if scenarios.volatility["predicted"].notna().any():
        predicted = np.sqrt(
            (ours["predicted_volatility"] ** 2).mean() * scenarios.evaluation.panel.periods_per_year
        )
        realised = scenarios.summary["annual_volatility"][OPTIMISED]
        target = "" if rule.volatility is None else f" The target was {rule.volatility:.1%}."
        elements.append(
            f"The risk model predicted a {risk} of {predicted:.1%} for the held weights, and "
            f"they had {realised:.1%} before costs.{target}"
        )
        panels.insert(
            0, partial(_draw_share, scenarios.volatility, f"{risk.capitalize()} over a year")
        )
    if len(ours):
        elements += plots.pictures("Volatility and concentration", panels)
    if len(ours) and rule.long_only:  # the first screen has the account's own curve
        elements += plots.pictures("Active return", [partial(_draw_wealth, scenarios)])
    return Section(
        "Risk and concentration",
        [
            *elements,
            over_benchmark(
                scenarios.evaluation, summary_table(scenarios.summary, *HOLDING_COLUMNS)
            ),
            HOLDING_KEY,
        ],
        is_folded=True,
    )


def _orders_section(scenarios: Scenarios, orders: pd.DataFrame | None) -> Section:
    doubts = [] if orders is None else orders.attrs.get("warnings", [])
    elements: list[Element] = [
        *map(Banner, doubts),
        *what_was_read(orders),
        describe_orders(scenarios, orders),
    ]
    if orders is None:
        elements += [
            "These are the largest weights that the backtest holds.",
            Row(latest_positions(scenarios.evaluation, scenarios.name)),
        ]
    elif len(orders):
        shown = orders_table(orders)
        boxed = Row(
            [replace(shown, caption=shown.caption or f"All {len(orders)}; scroll for more")]
        )
        elements.append(shown if len(orders) <= _ORDERS_UNBOXED else boxed)
    return Section("The orders", elements)


def _draw_wealth(scenarios: Scenarios, axes: Axes) -> None:
    net = {way: net_of(one) for way, one in scenarios.figures.items()}
    over = benchmark_phrase(scenarios.evaluation)
    title = f"Cumulative return{over}, {paid_phrase(*scenarios.figures.values())}"
    draw_wealth(scenarios.evaluation, pd.DataFrame(net), title, axes)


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
