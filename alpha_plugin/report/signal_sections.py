"""The sections of report.html that show the signals: all together, then one by one."""

import pandas as pd

from alpha_plugin.evaluation import measures
from alpha_plugin.evaluation.evaluation import Evaluation
from alpha_plugin.report import charts
from alpha_plugin.report.character import character
from alpha_plugin.report.data_section import cause_table
from alpha_plugin.report.page import (
    Bullets,
    Element,
    Format,
    Row,
    Section,
    Table,
    p_value_text,
    printable,
    table,
    with_interval,
)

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
    "total_return": ("Return with the benchmark", ".1%"),
    "net_total_return": ("After costs", ".1%"),
    "passed": ("Passed", ",.1f"),
    "by_chance": ("By chance", ",.1f"),
}
HOLDING_COLUMNS = (
    "cash_dates",
    "largest_weight",
    "effective_names",
    "largest_gross",
    "total_return",
    "net_total_return",
)
HOLDING_KEY = (
    "Effective names is the number of equal positions that would be as concentrated, on average. "
    "The largest weight and gross exposure are over all dates, as shares of capital."
)
_POSITIONS_SHOWN = 10


def summary_table(summary: pd.DataFrame, *columns: str) -> Table:
    summary = summary.assign(interval=with_interval(summary, "sharpe"))
    chosen = columns or [column for column in SUMMARY_COLUMNS if column not in HOLDING_COLUMNS]
    shown = without_free_net(summary)
    return table(summary, {one: SUMMARY_COLUMNS[one] for one in chosen if one in shown})


def without_free_net(summary: pd.DataFrame) -> pd.DataFrame:
    """With no cost, a net column would only repeat the gross one."""
    if not summary["net_annual_return"].equals(summary["annual_return"]):
        return summary
    return summary[[column for column in summary.columns if not column.startswith("net_")]]


def holding_notes(evaluation: Evaluation) -> list[str]:
    """What a reader would not expect of how the signals were held."""
    summary = evaluation.performance
    notes = [
        f"{name} held nothing on {row.cash_dates:,} of {row.periods:,} dates."
        for name, row in summary.iterrows()
        if row.cash_dates
    ]
    if evaluation.terms.portfolio.long_only:
        notes.append("Returns and weights are those over the benchmark.")
    return notes


def cause_tables(evaluation: Evaluation) -> list[Table]:
    """The dates with no signal, and those on which the rule did not trade or a limit gave way."""
    rows = [
        (date, name, cause)
        for name in evaluation.signals
        for date, cause in evaluation.trades(name)["cause"].items()
        if cause
    ]
    of_rule = pd.DataFrame(rows, columns=["date", "signal", "cause"])
    return [
        *cause_table(evaluation.signals.skipped, "Dates with no signal or no position"),
        *cause_table(of_rule, "Dates on which the portfolio rule fell short"),
    ]


def verdict(evaluation: Evaluation) -> str:
    """Which signals made money beyond chance."""
    summary, dates = evaluation.performance, evaluation.dates
    if summary["p_adjusted"].isna().all():
        return "No signal has enough returns to be judged."
    winners = summary.index[(summary["p_adjusted"] < 0.05) & (summary["net_annual_return"] > 0)]
    charged = evaluation.terms.name_costs()
    costs = f"after costs of {charged}" if charged else "before costs"
    tried = f", allowing for {evaluation.trials} signals tried" if evaluation.trials > 1 else ""
    # The test rejects too often in a short record, and the interval does not.
    doubtful = [name for name in winners if summary["net_sharpe_low"][name] <= 0]
    doubt = (
        f" But the Sharpe ratio's interval, which is the safer test, includes zero for "
        f"{', '.join(doubtful)}."
    )
    return (
        f"Over {len(dates):,} periods, with signals from {dates[0]:%Y-%m-%d} to "
        f"{dates[-1]:%Y-%m-%d}, {', '.join(winners) or 'no signal'} earned a positive return "
        f"{costs} that is significant at 5%{tried}.{doubt if doubtful else ''}"
    )


def answer_section(evaluation: Evaluation) -> Section:
    summary = evaluation.summary
    elements: list[Element] = [verdict(evaluation), summary_table(summary)]
    if notes := [f"{name}: {note}." for name, note in summary["note"].items() if note]:
        elements.append(Bullets(notes))
    elements += charts.pictures(charts.returns(evaluation))
    elements.append(
        "Return and Sharpe are annual and before "
        "costs. Turnover is purchases plus sales per rebalance. Passed is the mean number of names "
        "through the gate; by chance is how many would pass if no name had any alpha (for "
        "a shock, if noise were normal: fat tails alone give more)."
    )
    elements += [
        summary_table(summary, *HOLDING_COLUMNS),
        Bullets(holding_notes(evaluation)),
        HOLDING_KEY,
    ]
    return Section("The answer", elements)


def signal_section(evaluation: Evaluation, name: str) -> Section:
    elements: list[Element] = []
    tables = latest_positions(evaluation, name)
    if not evaluation.ic(name).empty:
        buckets = evaluation.buckets(name)
        elements += charts.pictures(
            *(one(evaluation, name) for one in (charts.ic, charts.buckets, charts.gate))
        )
        if new := [
            f"{share:.0%} of {bucket}" for bucket, share in buckets["turnover"].dropna().items()
        ]:
            elements.append(f"Names new to their bucket at a rebalance: {', '.join(new)}.")
        if evaluation.panel.groups:
            by_group = evaluation.group_buckets(name)
            ends = by_group.columns.intersection(["short", "long", "Q1", "Q5"])
            tables.append(table(by_group[ends], ".2%", "Bucket returns by group"))
    elements += band_picture(evaluation, name) + character(evaluation, name)
    return Section(printable(name), [*elements, Row(tables) if tables else "It has no signal."])


def band_picture(evaluation: Evaluation, name: str) -> list[Element]:
    """For a signal that holds the outside forecast."""
    elements = charts.pictures(charts.bands(evaluation, name))
    key = (
        "Above zero, residual returns at those lags have carried on; below it they have reversed. "
        "Each band counts by its significance."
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
    for side, sign in (("long", 1), ("short", -1)):
        sizes = sign * held["weight"]
        largest = held.loc[sizes[sizes > 0].nlargest(_POSITIONS_SHOWN).index]
        caption = f"{(sizes > 0).sum():,} {side} on {date:%Y-%m-%d}{stale}"
        columns = {"signal": ("Signal", ".4g"), "weight": ("Weight", ".2%")}
        tables.append(table(largest, columns, caption))
    return tables
