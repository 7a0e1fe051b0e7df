"""screen.html: which of my signals are alpha, which are risk, and which repeat each other?"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from alpha_plugin.errors import counted
from alpha_plugin.evaluation.screen_paths import HEDGED, RAW
from alpha_plugin.evaluation.screening import (
    ALPHA,
    CHEAP_BPS,
    FEWEST_PERIODS,
    MOSTLY_RISK,
    NO_EVIDENCE,
    OVERLAPS,
    RISK,
    SAME_BET,
    TOO_SHORT,
    VERDICTS,
    Screening,
)
from alpha_plugin.reading.options import PathLike
from alpha_plugin.report import plots
from alpha_plugin.report.page import (
    Bullets,
    Card,
    Curves,
    Element,
    Explorer,
    Figure,
    Format,
    Headline,
    Section,
    Table,
    data_section,
    p_value_text,
    printable,
    render,
    table,
)
from alpha_plugin.storage.results import provenance, publish_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TITLE = "Screen of a library"
MANIFEST = "screen.json"
FILES = ("screen.html", "screen.csv")
_MOST_NAMED, _MOST_LABELLED, _MOST_ON_MAP = 4, 8, 45
_POINTS = 130  # of a curve, which keeps the page small
_MEANINGS = {
    ALPHA: "It earned more than its risk explains, before costs. If it is reversed, its low values "
    "earned more than its high ones.",
    OVERLAPS: "It is significant, but is much the same bet as a stronger alpha: their own returns "
    f"have a correlation of {SAME_BET} or more in size.",
    RISK: "It mostly moves with common factors. It may still earn their premium.",
    NO_EVIDENCE: "This history cannot tell. That is not proof that it is useless.",
    TOO_SHORT: f"It has fewer than {FEWEST_PERIODS} periods, so it was not tested.",
}
_COLOURS = {ALPHA: plots.BLUE, OVERLAPS: "#7fb2e5", RISK: plots.ORANGE, NO_EVIDENCE: plots.GREY}
_COLUMNS: dict[str, tuple[str, Format]] = {
    "verdict": ("Verdict", "s"),
    "alpha": ("Alpha a\N{NO-BREAK SPACE}year", "z.1%"),
    "t": ("t", "z.1f"),
    "p_adjusted": ("Adjusted p", p_value_text),
    "risk_share": ("Risk share", ".0%"),
    "annual_return": ("Raw return", "z.1%"),
    "return_t": ("Its t", "z.1f"),
    "ic": ("IC", "z.3f"),
    "turnover": ("Turnover", ".0%"),
    "break_even_bps": ("Break-even bp", ",.0f"),
    "coverage": ("Coverage", ".0%"),
    "periods": ("Periods", ","),
    "remarks": ("Note", "s"),
}
_IN_BRIEF = ["verdict", "alpha", "t", "risk_share", "break_even_bps", "coverage", "remarks"]
_KEY = (
    "The raw portfolio holds a signal's ranks, long and short, at a gross exposure of 1. Risk "
    "share is the part of its variance that the common factors explain, and alpha is the mean "
    "return that they leave. Adjusted p allows for testing the whole library. Turnover is per "
    "rebalance. Break-even is the cost of trading that would take the whole alpha. Coverage is the "
    "share of assets that have a value."
)
_LIMITS = [
    "The screen says why a signal earned. It has not been shown to pick future winners better than "
    "a raw t-ratio does, so a verdict is no reason to discard a signal.",
    "Risk beyond the factors that were fitted passes for alpha.",
    "Near-copies of one alpha count as discoveries, so many of them let more false ones through.",
    "Rare events, and libraries on very few assets, give the tests almost no power.",
    "The best of many signals looks better than it is. Screen on early dates, and judge on later "
    "ones.",
]


def ranked(screening: Screening) -> pd.DataFrame:
    """The table by verdict, with the strongest evidence first, and one column of remarks."""
    rows = screening.table
    order = np.lexsort((-rows["t"].abs().round(8), rows["verdict"].map(VERDICTS.index)))
    repeats = [f"repeats {name}" if name else "" for name in rows["overlaps"]]
    remarks = ["; ".join(filter(None, pair)) for pair in zip(repeats, rows["note"], strict=True)]
    return rows.assign(remarks=remarks).iloc[order]


def _counts(screening: Screening) -> dict[str, int]:
    return {one: int((screening.table["verdict"] == one).sum()) for one in VERDICTS}


def _heading(screening: Screening) -> str:
    counts, size = _counts(screening), len(screening.names)
    if counts[TOO_SHORT] == size:
        return "No signal has enough history for a verdict"
    if counts[ALPHA] == 0:
        return f"No alpha is established among {counted(size, 'signal')}"
    verb = "is" if counts[ALPHA] == 1 else "are"
    return f"{counts[ALPHA]:,} of {counted(size, 'signal')} {verb} alpha"


def _alpha_names(screening: Screening) -> str:
    rows = ranked(screening).query("verdict == @ALPHA")
    names = [
        plots.label(name) + (" (reversed)" if alpha < 0 else "")
        for name, alpha in rows["alpha"].iloc[:_MOST_NAMED].items()
    ]
    names += [f"{len(rows) - _MOST_NAMED:,} more"] if len(rows) > _MOST_NAMED else []
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def answer(screening: Screening) -> str:
    """The result in a sentence."""
    counts, names = _counts(screening), _alpha_names(screening)
    others = {
        OVERLAPS: ("repeats an alpha", "repeat an alpha"),
        RISK: ("is mostly risk", "are mostly risk"),
        NO_EVIDENCE: ("gives no evidence", "give no evidence"),
        TOO_SHORT: ("is too short to test", "are too short to test"),
    }
    rest = [
        f"{counts[one]:,} {words[counts[one] > 1]}" for one, words in others.items() if counts[one]
    ]
    first = f"{_heading(screening)}, before costs" + (f" ({names})" if names else "")
    return f"{first}; {', '.join(rest)}." if rest else f"{first}."


def cautions(screening: Screening) -> list[str]:
    """What to know before using the alphas."""
    rows, found = screening.table, []
    alphas = rows[rows["verdict"] == ALPHA]
    if count := int((alphas["break_even_bps"] < CHEAP_BPS).sum()):
        found.append(f"A cost of {CHEAP_BPS} bp would take the whole of {counted(count, 'alpha')}.")
    if (holds := screening.holds_with_more_factors) is None:
        if len(alphas):
            found.append(
                f"An alpha may be a risk that the {screening.n_factors} factors miss. The library "
                "is too small to try twice as many."
            )
    elif count := int((~holds[alphas.index]).sum()):
        found.append(f"Twice the factors would explain {counted(count, 'alpha')} as risk or noise.")
    return [
        *found,
        "Signals that are not alpha may still earn, for example a premium for their risk.",
    ]


def describe_screen(screening: Screening) -> str:
    spec, dates = screening.spec, screening.dates
    neutral = ", within groups" if spec.group_neutral else ""
    return (
        f"{counted(len(dates), f'{screening.grid.schedule} date')} from {dates[0]:%Y-%m-%d} to "
        f"{dates[-1]:%Y-%m-%d}; {screening.n_factors} factors on a window of {spec.window:,}; held "
        f"for {counted(spec.horizon, 'period')}{neutral}."
    )


def signal_table(screening: Screening, *, in_full: bool) -> Table:
    shown = _COLUMNS if in_full else {key: _COLUMNS[key] for key in _IN_BRIEF}
    return table(ranked(screening), shown)


def render_screen(screening: Screening, title: str) -> str:
    rows = ranked(screening)
    explorer = Explorer(signal_table(screening, in_full=True), list(rows["verdict"]))
    meanings = [f"{verdict.capitalize()}: {text}" for verdict, text in _MEANINGS.items()]
    sections = [
        Section("Every signal, before costs", [explorer, _KEY, Bullets(meanings, "The verdicts")]),
        *_correlation_section(screening),
        Section("Each signal's returns and decay", _cards(screening, rows)),
        Section("What the screen cannot say", [Bullets(_LIMITS)], is_folded=True),
        data_section(screening.audit),
    ]
    first = _headline(screening, rows)
    return render(title, describe_screen(screening), sections, screening.audit, headline=first)


def save_screen(
    folder: PathLike,
    screening: Screening,
    settings: dict[str, Any],
    title: str,
) -> Path:
    page, manifest = render_screen(screening, title), provenance(screening.audit, settings)
    return publish_page(folder, MANIFEST, manifest, FILES, page, [screening.table])


def _headline(screening: Screening, rows: pd.DataFrame) -> Headline:
    figures = [Figure(one.capitalize(), f"{count:,}") for one, count in _counts(screening).items()]
    tested, names = rows[rows["verdict"] != TOO_SHORT], _alpha_names(screening)
    advice = "No signal earned significantly more than its risk explains."
    if names:
        advice = f"{names} earned more than common risk explains."
    if tested.empty:
        return Headline(
            _heading(screening), "The table below gives each one's reason.", "", figures
        )
    chart = plots.pictures("Every signal", [partial(_draw_signals, tested)], height=2.9)
    advice += " All figures are before costs."
    return Headline(_heading(screening), advice, "", figures, chart, cautions(screening))


def _draw_signals(rows: pd.DataFrame, axes: Axes) -> None:
    handles = {}
    for verdict, colour in _COLOURS.items():
        if len(own := rows[rows["verdict"] == verdict]):
            size = 26 if len(rows) < 100 else 12
            handles[verdict] = axes.scatter(
                own["risk_share"],
                own["t"],
                size,
                colour,
                linewidths=0,
                zorder=3 + (verdict == ALPHA),
            )
    reach = 1.15 * max(rows["t"].abs().max(), 3)
    low, high = (-reach if rows["t"].min() < -3 else -3.5), (reach if rows["t"].max() > 3 else 3.5)
    axes.set(xlim=(-0.03, 1.03), ylim=(low, high), xlabel="risk share", ylabel="t of alpha")
    axes.set_title("Alpha's t-ratio against the share of risk")
    axes.axvline(MOSTLY_RISK, color=plots.GREY, linewidth=0.8, linestyle=":")
    plots.zero_line(axes)
    plots.percent_axis(axes.xaxis)
    axes.legend(handles.values(), handles.keys())
    _name_points(_notable(rows), rows, axes)


def _notable(rows: pd.DataFrame) -> pd.DataFrame:
    """The alphas, the risks that a raw t-ratio would take for alpha, and the largest t-ratios."""
    risks = rows[(rows["verdict"] == RISK) & (rows["return_t"].abs() > 2)]
    risks = risks.sort_values("return_t", key=np.abs, ascending=False).iloc[:2]
    largest = rows.sort_values("t", key=np.abs, ascending=False).iloc[:3]
    chosen = pd.concat([rows[rows["verdict"] == ALPHA].iloc[: _MOST_LABELLED - 2], risks, largest])
    return chosen[~chosen.index.duplicated()].iloc[:_MOST_LABELLED]


def _name_points(named: pd.DataFrame, rows: pd.DataFrame, axes: Axes) -> None:
    """Put each name beside its point, where it covers no other name and the fewest points."""
    low, high = axes.get_ylim()
    points = np.column_stack([rows["risk_share"], (rows["t"] - low) / (high - low)])
    line, letter, boxes = 0.075, 0.018, list[tuple[float, float, float]]()  # as shares of the axes
    for name, (x, t) in zip(named.index, named[["risk_share", "t"]].to_numpy(), strict=True):
        text, y = plots.label(name, 22), (t - low) / (high - low)
        width, costs = letter * len(text), {}
        for rise in (0, 1, -1, 2, -2, 3, -3):
            for left in (x + 0.025, x - 0.025 - width):
                middle = y + rise * line
                is_free = all(
                    abs(middle - other) > 0.9 * line or left > end or left + width < start
                    for start, end, other in boxes
                )
                if is_free and 0 <= left <= 1.05 - width and 0.03 < middle < 0.98:
                    is_under = np.abs(points - (left + width / 2, middle)) < (width / 2, line / 1.6)
                    costs[left, middle] = 2 * is_under.all(axis=1).sum() + abs(rise)
        if costs:
            left, middle = min(costs, key=costs.__getitem__)
            boxes.append((left, left + width, middle))
            edge, level = left if left > x else left + width, low + middle * (high - low)
            axes.text(edge, level, text, ha="left" if left > x else "right", va="center", size=8)
            axes.plot([x, edge], [t, level], color=plots.GREY, linewidth=0.5)


def _correlation_section(screening: Screening) -> list[Section]:
    from scipy.cluster import hierarchy

    tested = screening.names[screening.table["verdict"] != TOO_SHORT]
    if len(tested) < 2:
        return []
    raw = screening.path(RAW)[tested].corr(min_periods=FEWEST_PERIODS)
    distances = 1 - raw.abs().fillna(0).clip(upper=1).to_numpy()[np.triu_indices(len(raw), 1)]
    order = tested[hierarchy.leaves_list(hierarchy.linkage(distances, "average"))]
    panels = [
        partial(_draw_map, frame.loc[order, order], title)
        for frame, title in ((raw, "Raw returns"), (screening.correlations, "Own returns"))
    ]
    is_named = len(order) <= _MOST_ON_MAP
    height = max(3.3, 0.6 + 0.125 * len(order)) if is_named else 4.3
    elements: list[Element] = [
        "Signals whose raw returns are alike lie side by side, in the same order along both axes. "
        "Blue is a positive correlation, and red a negative one; full colour is 1. An own return "
        "is the raw return less its common risk, so a block that fades on the second map shared "
        "only risk.",
        *plots.pictures("Correlations", panels, height, 5.4),
    ]
    if not is_named:
        numbered = ", ".join(f"{n} {printable(name)}" for n, name in enumerate(order, 1))
        elements.append(Card("The order of the maps", "", [numbered]))
    return [Section("Which signals move together?", elements)]


def _draw_map(frame: pd.DataFrame, title: str, axes: Axes) -> None:
    size = len(frame)
    box = (0.5, size + 0.5, size + 0.5, 0.5)
    axes.imshow(frame, "RdBu", vmin=-1, vmax=1, interpolation="none", aspect="auto", extent=box)
    if size <= _MOST_ON_MAP:
        names = (f"{plots.label(name, 20)} {n}" for n, name in enumerate(frame.index, 1))
        plots.fix_ticks(axes.yaxis, range(1, size + 1), names)
        shown = range(1, size + 1, 1 + size // 15)
        plots.fix_ticks(axes.xaxis, shown, map(str, shown))
    axes.spines[:].set_visible(False)
    axes.set_title(title)


def _cards(screening: Screening, rows: pd.DataFrame) -> list[Element]:
    """A folded card for each row of the table, in the same order."""
    raw, hedged = screening.path(RAW), screening.path(HEDGED)
    columns = {key: _COLUMNS[key] for key in screening.decay.columns}
    decay, size = table(screening.decay, columns), len(screening.spec.horizons)
    cards: list[Element] = []
    for number, (name, row) in enumerate(rows.to_dict("index").items()):
        elements: list[Element] = []
        if row["verdict"] == TOO_SHORT:
            elements.append(f"It was not tested: {row['note']}.")
        else:
            first = size * screening.spec.names.index(str(name))
            own = [cells[1:] for cells in decay.rows[first : first + size]]
            elements.append(_curves(pd.DataFrame({"raw": raw[name], "hedged": hedged[name]})))
            caption = "By the number of periods held"
            elements.append(Table(decay.header[1:], own, decay.is_text[1:], caption))
        gist = row["verdict"] + (f", t = {row['t']:z.1f}" if row["verdict"] != TOO_SHORT else "")
        cards.append(Card(printable(name), gist, elements, number))
    return cards


def _curves(returns: pd.DataFrame) -> Curves:
    """Cumulative returns, scaled to a box of 100 by 100. Matplotlib is too slow for so many."""
    returns = returns.loc[returns.first_valid_index() : returns.last_valid_index()]
    growth = np.maximum(1 + returns.fillna(0).to_numpy(), 0).cumprod(axis=0) - 1
    growth = np.vstack([np.zeros(growth.shape[1]), growth])
    shown = np.unique(np.linspace(0, len(growth) - 1, _POINTS).round().astype(int))
    low, high = growth.min(), max(growth.max(), growth.min() + 1e-9)
    xs, ys = 100 * shown / shown[-1], 100 * (high - growth[shown]) / (high - low)
    lines = {
        f"{name} {total:+z.0%}": " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, line, strict=True))
        for name, total, line in zip(returns.columns, growth[-1], ys.T, strict=True)
    }
    dates = [f"{date:%Y-%m}" for date in returns.index[[0, -1]]]
    return Curves(lines, 100 * high / (high - low), f"{low:z.0%}", f"{high:z.0%}", *dates)
