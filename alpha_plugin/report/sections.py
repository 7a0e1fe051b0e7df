"""Build the tables, summary sentences and per-signal sections that several pages share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation import attribution, measures
from alpha_plugin.evaluation.evaluation import (
    Evaluation,
    at_same_investment,
    idle_cash,
    is_led_by_outliers,
    net_of,
    weighting_of,
)
from alpha_plugin.evaluation.measures import MOST_COMPARED
from alpha_plugin.evaluation.statistics import Evidence, max_drawdown, sharpe
from alpha_plugin.portfolio.benchmark import describe_benchmark
from alpha_plugin.report import charts, plots
from alpha_plugin.report.page import (
    Bullets,
    Element,
    Figure,
    Format,
    Row,
    Section,
    Table,
    cause_table,
    p_value_text,
    printable,
    table,
    with_interval,
)

_BEST, FEW_YEARS = 10, 5
_PART_COLUMNS: dict[str, tuple[str, Format]] = {
    "annual_return": ("Annual return", ".2%"),
    "t": ("t", ".1f"),
    "gross": ("Gross", ".2f"),
}

SUMMARY_COLUMNS: dict[str, tuple[str, Format]] = {
    "ic": ("IC", ".3f"),
    "ic_t": ("IC t", ".1f"),
    "annual_return": ("Annual return", ".1%"),
    "interval": ("Sharpe (95% interval)", ""),
    "net_sharpe": ("Net Sharpe", ".2f"),
    "turnover": ("Turnover", ".0%"),
    "break_even_bps": ("Break-even bp", ".0f"),
    "max_drawdown": ("Drawdown", ".0%"),
    "p_adjusted": ("Adjusted p", p_value_text),
    "cash_dates": ("Dates in cash", ","),
    "largest_weight": ("Largest weight", ".1%"),
    "effective_names": ("Effective names", ",.0f"),
    "largest_gross": ("Largest gross", ".2f"),
    "net_total_return": ("The account's net return", ".1%"),
    "passed": ("Passed", ",.1f"),
    "by_chance": ("By chance", ",.1f"),
}
HOLDING_COLUMNS = (
    "cash_dates",
    "largest_weight",
    "effective_names",
    "largest_gross",
)
HOLDING_KEY = (
    "Effective names is the number of equal-sized positions with the same concentration, averaged "
    "over dates. The largest weight and gross exposure are maxima over dates, as shares of capital."
)
_POSITIONS_SHOWN = 10


def _has_attribution(evaluation: Evaluation, name: str) -> bool:
    """Attribution is shown if there are few signals, asset-level data and some positions."""
    is_few = len(evaluation.signals) <= MOST_COMPARED
    return is_few and evaluation.has_rows and bool(evaluation.of_dates(name)["gross"].any())


def attribution_elements(evaluation: Evaluation, name: str) -> list[Element]:
    if not _has_attribution(evaluation, name):
        return []
    elements = charts.pictures(charts.exposures(evaluation, name), charts.sources(evaluation, name))
    if bands := charts.pictures(charts.coefficient_bands(evaluation, name)):
        elements += [
            "The alpha per period for one unit of each characteristic, with 95% confidence bands:",
            *bands,
        ]
    tables = [
        table(
            evaluation.once(attribution.sides, name),
            _PART_COLUMNS,
            "By side, against the average asset",
        )
    ]
    if size := attribution.size_column(evaluation):
        by_size = evaluation.once(attribution.by_column, name, size, 3)
        tables.append(table(by_size, _PART_COLUMNS, "By size tercile, against its own average"))
    return [*elements, *charts.pictures(charts.years(evaluation, name)), Row(tables)]


def findings(evaluation: Evaluation, name: str) -> list[str]:
    """Describe a signal in sentences. Only the first is a test; the others are descriptive."""
    row = evaluation.performance.to_dict("index")[name]
    if np.isnan(row["net_sharpe"]):
        return [f"It cannot be judged: {row['note'] or 'its returns never vary'}."]
    years = evaluation.once(attribution.years_of, name)
    costs = charts.costs_phrase(evaluation, in_full=True)
    over, per_year = charts.benchmark_phrase(evaluation), evaluation.panel.periods_per_year
    earned = net_of(at_same_investment(evaluation.of_dates(name))).mean() * per_year
    sentences = [
        f"It {'earned' if earned > 0 else 'lost'} "
        f"{abs(earned):.1%} a year{over} {costs}, a Sharpe ratio of "
        f"{describe_evidence(evaluation.evidence[name])}.",
        *filter(None, [describe_cash(evaluation.of_dates(name)).strip()]),
        f"Its weights are {weighting_of(evaluation.trades(name), evaluation.spec.portfolio)}.",
    ]
    has_attribution = _has_attribution(evaluation, name)
    if has_attribution:
        sentences += _describe_exposures(evaluation, name)
    sentences.append(
        f"It gained in {(years['net_return'] > 0).sum()} of "
        f"{counted(len(years), 'calendar year')}; the best was {years['net_return'].idxmax()} and "
        f"the worst {years['net_return'].idxmin()}."
    )
    if has_attribution:
        sentences.append(_describe_sides(evaluation, name))
    if caveats := _caveats(evaluation, name, has_attribution):
        sentences.append(f"Take care: {'; '.join(caveats)}.")
    return sentences


def describe_evidence(evidence: Evidence) -> str:
    """A Sharpe ratio with its interval, and what that shows."""
    return f"{evidence.sharpe:.2f} ({evidence.interval}), which {_judgement(evidence)}"


def _judgement(evidence: Evidence) -> str:
    if evidence.is_positive or evidence.is_negative:
        return f"is significantly {'above' if evidence.is_positive else 'below'} zero"
    if evidence.low <= 0 <= evidence.high:
        return "cannot be told from zero"
    return f"is not significant, as the mean return has p = {evidence.p_value:.3f}"


def _describe_exposures(evaluation: Evaluation, name: str) -> list[str]:
    tilts = evaluation.once(attribution.tilts, name).mean().dropna()
    largest = tilts[tilts.abs() >= 0.1].sort_values(key=np.abs, ascending=False).iloc[:3]
    leans = ", ".join(
        f"{'high' if tilt > 0 else 'low'} {one} ({tilt:+.1f})" for one, tilt in largest.items()
    )
    annual = evaluation.once(attribution.by_kind, name).mean() * evaluation.panel.periods_per_year
    parts = ", ".join(f"{kind} {part:+.1%}" for kind, part in annual.items() if abs(part) >= 5e-4)
    return [
        f"On average it leans to {leans}, in standard deviations."
        if leans
        else "Its mean exposure to every characteristic is below 0.1 standard deviations.",
        *([f"The sources of its annual return before costs are {parts}."] if parts else []),
    ]


def _describe_sides(evaluation: Evaluation, name: str) -> str:
    def figures(table: pd.DataFrame, label: str) -> str:
        earned, t = table["annual_return"][label], table["t"][label]
        return f"{earned:+.1%}" + (f" (t = {t:.1f})" if np.isfinite(t) else "")

    sides = evaluation.once(attribution.sides, name)
    text = f"Longs added {figures(sides, 'long')} and shorts {figures(sides, 'short')}"
    if size := attribution.size_column(evaluation):
        thirds = evaluation.once(attribution.by_column, name, size, 3)
        if {"1 (lowest)", "3 (highest)"} <= set(thirds.index):
            text += (
                f"; the lowest third by {size} added {figures(thirds, '1 (lowest)')} and the "
                f"highest {figures(thirds, '3 (highest)')}"
            )
    return text + "."


def _caveats(evaluation: Evaluation, name: str, has_attribution: bool) -> list[str]:
    row, spec = evaluation.performance.to_dict("index")[name], evaluation.spec
    years = row["periods"] / evaluation.panel.periods_per_year
    paid = 1e4 * evaluation.of_dates(name)["cost"].mean() / (row["turnover"] or np.nan)
    best = (
        attribution.best_positions(evaluation, name, _BEST)["share"].sum() if has_attribution else 0
    )
    caveats = {
        f"costs of {row['break_even_bps']:.0f} bp would cancel its return": (
            0 < row["break_even_bps"] < max(2 * paid, 20)
        ),
        f"its {_BEST} best one-period positions gave {best:.0%} of the return before costs": (
            0.3 < best < 1
        ),
        f"without its {_BEST} best one-period positions it loses money before costs": best >= 1,
        f"it held nothing on {row['cash_dates']:,} of {row['periods']:,} dates": (
            row["cash_dates"] > 0.1 * row["periods"]
        ),
        f"one name reached {row['largest_weight']:.0%} of capital": row["largest_weight"] > 0.2,
        "a few extreme signal values dominate its portfolio": is_led_by_outliers(
            evaluation.trades(name), spec.portfolio
        ),
        f"the backtest is only {years:.1f} years long": years < FEW_YEARS,
    }
    return [text for text, applies in caveats.items() if applies]


def summary_table(summary: pd.DataFrame, *columns: str) -> Table:
    summary = summary.assign(interval=with_interval(summary, "sharpe"))
    chosen = columns or [column for column in SUMMARY_COLUMNS if column not in HOLDING_COLUMNS]
    shown = drop_redundant_net(summary)
    return table(summary, {one: SUMMARY_COLUMNS[one] for one in chosen if one in shown})


def drop_redundant_net(summary: pd.DataFrame) -> pd.DataFrame:
    """Drop the net columns if there are no costs, because they would repeat the gross columns."""
    if not summary["net_annual_return"].equals(summary["annual_return"]):
        return summary
    return summary[[column for column in summary.columns if not column.startswith("net_")]]


def holding_notes(evaluation: Evaluation) -> list[str]:
    """Notes on the dates spent in cash."""
    return [
        f"{name} held nothing on {row.cash_dates:,} of {row.periods:,} dates."
        for name, row in evaluation.performance.iterrows()
        if row.cash_dates
    ]


def cause_tables(evaluation: Evaluation) -> list[Table]:
    """Tabulate the dates with no signal, and those with no trade or an unmet limit."""
    rows = [
        (date, name, cause)
        for name in evaluation.signals
        for date, cause in evaluation.trades(name)["cause"].items()
        if cause
    ]
    of_rule = pd.DataFrame(rows, columns=["date", "signal", "cause"])
    return [
        *cause_table(evaluation.signals.skipped, "Dates with no signal or no position"),
        *cause_table(of_rule, "Dates on which the rule did not trade or missed a limit"),
    ]


def verdict(evaluation: Evaluation) -> str:
    """Say which signals earned a significantly positive return."""
    summary, dates = evaluation.performance, evaluation.dates
    if summary["p_adjusted"].isna().all():
        return "No signal has enough returns to be judged."
    winners = evaluation.winners
    costs = charts.costs_phrase(evaluation, in_full=True)
    tried = f", allowing for {evaluation.trials} signals tried" if evaluation.trials > 1 else ""
    over = charts.benchmark_phrase(evaluation)
    return describe_cash(*accounts_of(evaluation).values()) + (
        f"Over {len(dates):,} periods, with signals from {dates[0]:%Y-%m-%d} to "
        f"{dates[-1]:%Y-%m-%d}, {', '.join(winners) or 'no signal'} earned a positive return{over} "
        f"{costs} that is significant at 5%{tried}."
    )


def describe_cash(*accounts: pd.DataFrame) -> str:
    """A sentence and a space, if limits kept any of these long-only accounts partly in cash."""
    if not (cash := max(map(idle_cash, accounts))):
        return ""
    return (
        f"The limits kept {cash:.0%} of the account in cash, so the signal is judged against a "
        "benchmark with the same cash. "
    )


def _account_returns(accounts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The returns of long-only accounts after costs, and last their benchmark's, by signal date."""
    returns = {name: one["total_returns"] - one["cost"] for name, one in accounts.items()}
    first = next(iter(accounts.values()))
    table = pd.DataFrame(returns)
    table.insert(len(returns), "benchmark", first["total_returns"] - first["returns"], True)
    return table


def _account_figures(evaluation: Evaluation, accounts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    returns, per_year = _account_returns(accounts), evaluation.panel.periods_per_year
    cash = next(iter(accounts.values()))["risk_free"]
    universe = evaluation.trades(evaluation.signals.names[0])["universe"].reindex(cash.index)
    return pd.DataFrame(
        {
            "return": returns.mean() * per_year,
            "volatility": returns.std() * np.sqrt(per_year),
            "sharpe": [sharpe((one - cash).to_numpy(), per_year)[0] for _, one in returns.items()],
            "drawdown": [max_drawdown(one.to_numpy()) for _, one in returns.items()],
            "names": [*(one["names"].mean() for one in accounts.values()), universe.mean()],
        }
    )


def paid_phrase(*backtests: pd.DataFrame) -> str:
    """Say whether these backtests paid any costs."""
    return "after costs" if any(one["cost"].any() for one in backtests) else "before costs"


def account_table(evaluation: Evaluation, accounts: Mapping[str, pd.DataFrame]) -> Table:
    """What long-only accounts earned and held, beside their benchmark."""
    frame = _account_figures(evaluation, accounts)
    columns: dict[str, tuple[str, Format]] = {
        "return": ("Annual return", ".1%"),
        "volatility": ("Volatility", ".1%"),
        "sharpe": ("Sharpe", ".2f"),
        "drawdown": ("Drawdown", ".0%"),
        "names": ("Names", ",.0f"),
    }
    benchmark = describe_benchmark(evaluation.spec.portfolio.benchmark)
    costs = paid_phrase(*accounts.values())
    return table(frame, columns, f"The account {costs}, and its benchmark: {benchmark}")


def account_chart(evaluation: Evaluation, accounts: Mapping[str, pd.DataFrame]) -> list[Element]:
    """The curves of long-only accounts and their benchmark. Other portfolios get none."""
    returns = _account_returns(accounts)
    if not evaluation.spec.portfolio.long_only or returns.empty:
        return []
    title = f"Cumulative return of the account, {paid_phrase(*accounts.values())}"
    return [*plots.pictures(title, [partial(charts.draw_wealth, evaluation, returns, title)])]


def key_figures(
    evaluation: Evaluation, figures: pd.DataFrame, row: Any, evidence: Evidence
) -> list[Figure]:
    """The first screen's figures, from a backtest by date and its row of the summary."""
    costs, interval = paid_phrase(figures), evidence.interval
    names = Figure("Names", f"{figures['names'].mean():,.0f}", "held on average")
    if evaluation.spec.portfolio.long_only:
        account, benchmark = _account_figures(evaluation, {"account": figures}).to_dict("records")
        return [
            *(
                Figure(label, f"{account[key]:{style}}", f"benchmark {benchmark[key]:{style}}")
                for key, label, style in (
                    ("return", f"Return a year, {costs}", ".1%"),
                    ("volatility", "Volatility", ".1%"),
                    ("drawdown", "Worst drawdown", ".0%"),
                )
            ),
            names,
            Figure("Sharpe over the benchmark", f"{evidence.sharpe:.2f}", interval),
        ]
    return [
        Figure(f"Sharpe ratio, {costs}", f"{evidence.sharpe:.2f}", interval),
        Figure(
            "Return a year",
            f"{row['net_annual_return']:.1%}",
            f"at a volatility of {row['net_annual_volatility']:.1%}",
        ),
        Figure("Worst drawdown", f"{row['max_drawdown']:.0%}", "from a peak"),
        Figure("Break-even cost", f"{row['break_even_bps']:.0f} bp", "would take the whole gain")
        if row["break_even_bps"] > 0
        else Figure("Break-even cost", "none", "it loses before costs"),
        names,
    ]


def over_benchmark(evaluation: Evaluation, shown: Table) -> Table:
    """Label a table of a long-only portfolio, whose figures are not the account's own."""
    is_active = evaluation.spec.portfolio.long_only
    return replace(shown, caption="Over the benchmark") if is_active else shown


def accounts_of(evaluation: Evaluation) -> dict[str, pd.DataFrame]:
    return {name: evaluation.of_dates(name) for name in evaluation.signals}


def comparison_table(evaluation: Evaluation, *columns: str) -> Table:
    """A row per signal. The interval is the one that the verdict rests on."""
    evidence = evaluation.evidence
    answers = [
        "yes" if one.is_positive else "a loss" if one.is_negative else "no"
        for one in evidence.values()
    ]
    summary = evaluation.summary.assign(interval=evidence_intervals(evidence), answer=answers)
    has_costs, level = bool(evaluation.spec.costs.in_words()), next(iter(evidence.values()))
    shown: dict[str, tuple[str, Format]] = {
        "interval": (f"{'Net ' if has_costs else ''}Sharpe (95% interval{level.allowance})", ""),
        "answer": ("Significant?", "s"),
        **({"sharpe": ("Before costs", ".2f")} if has_costs else {}),
        "net_annual_return": ("Net return" if has_costs else "Return", ".1%"),
        **{column: SUMMARY_COLUMNS[column] for column in columns},
    }
    return over_benchmark(evaluation, table(summary, shown))


def evidence_intervals(evidence: Mapping[str, Evidence]) -> "pd.Series[Any]":
    bounds = [one[:3] for one in evidence.values()]
    return with_interval(
        pd.DataFrame(bounds, list(evidence), ["net", "net_low", "net_high"]), "net"
    )


def signal_section(evaluation: Evaluation, name: str) -> Section:
    points = [printable(text) for text in findings(evaluation, name)]
    elements: list[Element] = [Bullets(points, "In brief")]
    tables = latest_positions(evaluation, name)
    if not evaluation.ic(name).empty:
        buckets = evaluation.buckets(name)
        elements += charts.pictures(
            *(one(evaluation, name) for one in (charts.ic, charts.buckets, charts.gate))
        )
        if new := [
            f"{share:.0%} of {bucket}" for bucket, share in buckets["turnover"].dropna().items()
        ]:
            elements.append(f"Assets that are new to their bucket per rebalance: {', '.join(new)}.")
        if evaluation.panel.groups:
            by_group = evaluation.group_buckets(name)
            ends = by_group.columns.intersection(["short", "long", "Q1", "Q5"])
            tables.append(table(by_group[ends], ".2%", "Bucket returns by group"))
    elements += lag_band_chart(evaluation, name) + attribution_elements(evaluation, name)
    elements.append(Row(tables) if tables else "It has no signal.")
    gist = _judgement(evaluation.evidence[name])
    gist = "" if np.isnan(evaluation.evidence[name].sharpe) else f"Its Sharpe ratio {gist}."
    return Section(printable(name), elements, is_folded=True, gist=gist)


def lag_band_chart(evaluation: Evaluation, name: str) -> list[Element]:
    """Chart the outside forecast's t-ratio for each band of lags, if the signal has them."""
    elements = charts.pictures(charts.bands(evaluation, name))
    key = (
        "A positive t-ratio means that residual returns at those lags have persisted, and a "
        "negative one that they have reversed. Each band of lags is weighted by its significance."
    )
    return elements and [*elements, key]


def latest_positions(evaluation: Evaluation, name: str) -> list[Table]:
    rows = evaluation.of_signal(measures.last_positions, name)
    if rows.empty:
        return []
    date, held = rows.index[0][0], rows.droplevel("date")
    stale = "" if date == evaluation.panel.dates[-1] else " (no signal since)"
    if not held["weight"].any():
        return [Table([], [], [], f"No position on {date:%Y-%m-%d}{stale}")]
    tables = []
    columns: dict[str, tuple[str, Format]] = {"weight": ("Weight", ".2%")}
    # Only a tested alpha is sure to be a return. Any other signal's scale means nothing.
    if evaluation.signals.gates(name)["by_chance"].notna().any():
        columns["signal"] = ("Alpha per period", lambda alpha: f"{1e4 * alpha:,.1f} bp")
    for side, sign in (("long", 1), ("short", -1)):
        sizes = sign * held["weight"]
        largest = held.loc[sizes[sizes > 0].nlargest(_POSITIONS_SHOWN).index]
        caption = f"{(sizes > 0).sum():,} {side} on {date:%Y-%m-%d}{stale}"
        tables.append(table(largest, columns, caption))
    return tables
