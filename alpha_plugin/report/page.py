"""Define the elements of an HTML page, and render them with all text escaped."""

import base64
import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from typing import Any, ClassVar, NamedTuple, TypeAlias

import pandas as pd

from alpha_plugin.audit import Audit
from alpha_plugin.errors import counted
from alpha_plugin.panel.panel import PanelData

Format = str | Callable[[Any], str]
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Escape control characters, so that text from a data file cannot control a terminal."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def p_value_text(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    is_text: list[bool]
    caption: str = ""
    kind: ClassVar[str] = "table"


@dataclass(frozen=True)
class Picture:
    svg: str  # base64
    description: str
    is_wide: bool = False  # it takes a whole row of the page
    kind: ClassVar[str] = "picture"


@dataclass(frozen=True)
class Bullets:
    texts: Sequence[str]
    caption: str = ""
    kind: ClassVar[str] = "list"


@dataclass(frozen=True)
class Banner:
    """A warning that must be seen."""

    text: str
    kind: ClassVar[str] = "banner"


@dataclass(frozen=True)
class Row:
    """Tables side by side."""

    parts: Sequence[Table]
    kind: ClassVar[str] = "row"


@dataclass(frozen=True)
class Explorer:
    """A table that the page's script sorts and filters. Each row links to its `Card`."""

    table: Table
    groups: Sequence[str]  # by row, for the filter
    kind: ClassVar[str] = "explorer"


@dataclass(frozen=True)
class Curves:
    """A small chart that the template draws. Its box is 100 by 100, from the top left."""

    lines: Mapping[str, str]  # by label, the points of an SVG polyline
    zero: float
    low: str
    high: str
    first: str
    last: str
    kind: ClassVar[str] = "curves"


@dataclass(frozen=True)
class Card:
    """A folded part of a section."""

    title: str
    gist: str
    elements: Sequence["Element"]
    number: int | None = None  # of the explorer's row that it belongs to
    kind: ClassVar[str] = "card"


Element: TypeAlias = str | Table | Picture | Bullets | Banner | Row | Explorer | Curves | Card


@dataclass(frozen=True)
class Section:
    title: str
    elements: Sequence[Element]
    is_folded: bool = False
    gist: str = ""  # shown beside the title of a folded section


class Figure(NamedTuple):
    label: str
    value: str
    note: str = ""


class Headline(NamedTuple):
    """A page's first screen."""

    verdict: str
    advice: str
    subject: str = ""  # what the figures are of
    figures: Sequence[Figure] = ()
    chart: Sequence[Element] = ()
    points: Sequence[str] = ()


def table(
    frame: pd.DataFrame, columns: Mapping[Any, tuple[str, Format]] | Format, caption: str = ""
) -> Table:
    """Format a frame and its index. `columns` is {column: (heading, format)}, or one format."""
    if not isinstance(columns, Mapping):
        columns = {column: (str(column), columns) for column in frame.columns}

    def show(value: Any, style: Format) -> str:
        if pd.isna(value):
            return "\u2013"
        return printable(style(value) if callable(style) else format(value, style))

    index = frame.index.to_frame(index=False)
    cells = [[printable(label) for label in index[level]] for level in index]
    cells += [[show(value, style) for value in frame[key]] for key, (_, style) in columns.items()]
    header = [str(name or "").replace("_", " ").capitalize() for name in frame.index.names]
    return Table(
        header + [printable(heading) for heading, _ in columns.values()],
        [list(row) for row in zip(*cells, strict=True)],
        [True] * len(header) + [style == "s" for _, style in columns.values()],
        caption,
    )


def with_interval(frame: pd.DataFrame, column: str) -> "pd.Series[Any]":
    """Format a column and its `_low` and `_high` columns as '0.52 (0.10, 0.94)'."""
    rows = frame[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    texts = [None if pd.isna(row[0]) else "{:.2f} ({:.2f}, {:.2f})".format(*row) for row in rows]
    return pd.Series(texts, frame.index, dtype=object)


def render(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    audit: Audit,
    banners: Sequence[str] = (),
    headline: Headline | None = None,
) -> str:
    """Banners and serious warnings are shown, and the other warnings are folded away."""
    import jinja2

    folder, script = resources.files("alpha_plugin.report") / "templates", ""
    if any(isinstance(one, Explorer) for section in sections for one in section.elements):
        script = (folder / "explorer.js").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        script=script,
        # The content policy allows this one script, by its hash.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        title=title,
        subtitle=subtitle,
        sections=sections,
        headline=headline,
        banners=[*banners, *(text for text in audit.warnings if text in audit.serious)],
        warnings=[text for text in audit.warnings if text not in audit.serious],
        version=metadata.version("alpha-plugin"),
    )


def describe_panel(panel: PanelData) -> str:
    return (
        f"{counted(len(panel.assets), 'asset')}, "
        f"{counted(len(panel.dates), f'{panel.frequency} date')} from {panel.dates[0]:%Y-%m-%d} to "
        f"{panel.dates[-1]:%Y-%m-%d}, {counted(len(panel.characteristics) - 1, 'characteristic')} "
        "and a constant."
    )


def loss_table(losses: dict[str, int]) -> Table:
    frame = pd.Series(losses, dtype=int).rename_axis("dropped or filled").to_frame("count")
    return table(frame, {"count": ("Count", ",")})


def data_section(audit: Audit, causes: Sequence[Table] = ()) -> Section:
    elements: list[Element] = [Bullets(audit.notes)]
    elements.append(loss_table(audit.losses) if audit.losses else "Nothing was dropped or filled.")
    return Section("The data, and what was lost", [*elements, *causes], is_folded=True)


def cause_table(causes: pd.DataFrame, caption: str) -> list[Table]:
    if causes.empty:
        return []
    keys = [column for column in causes.columns if column != "date"]
    spans = causes.groupby(keys, sort=False)["date"].agg(["count", "min", "max"])
    columns = {"count": ("Dates", ","), "min": ("First", "%Y-%m-%d"), "max": ("Last", "%Y-%m-%d")}
    return [table(spans, columns, caption)]
