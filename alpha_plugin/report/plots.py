"""Draw charts. Figures are made without pyplot, so the user's own figures are not affected."""

from __future__ import annotations

import base64
import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from rich.cells import cell_len

from alpha_plugin.report.page import Picture, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

COLOURS = (
    "#1f66b0", "#d9661f", "#2a9060", "#a04fa8", "#c4323c",
    "#7a5a3c", "#1ea3b8", "#a89a14", "#d976a8", "#4d5766",
)  # fmt: skip
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#8a94a1"
# Sizes are in inches. A panel is legible when it fills a phone's screen, and three fit a monitor.
PANEL_WIDTH, _NOTEBOOK_WIDTH = 4.3, 11
_LETTER, _BOLD_LETTER, _LINE = 0.075, 0.09, 0.19
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,  # a fixed position saves measuring every tick to place the title
    "date.converter": "concise",
    "font.size": 9,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "alpha-plugin",
    "text.parse_math": False,  # a $ in a name must not start a formula
}


def fix_ticks(axis: Axis, places: Iterable[float], texts: Iterable[str]) -> None:
    """Like `set_ticks`, but faster, because it does not create Tick objects."""
    from matplotlib.ticker import FixedFormatter, FixedLocator

    axis.set_major_locator(FixedLocator(list(places)))
    axis.set_major_formatter(FixedFormatter(list(texts)))


def tick_labels(axis: Axis) -> dict[float, str]:
    """The labels of the visible ticks, by position."""
    places, (low, high) = axis.get_majorticklocs(), sorted(axis.get_view_interval())
    pairs = zip(places, axis.get_major_formatter().format_ticks(list(places)), strict=True)
    slack = 1e-9 * (high - low)
    return {place: text for place, text in pairs if low - slack <= place <= high + slack}


def flatten_ticks(axes: Axes, margin_inches: float) -> str:
    """Hide the x and y axes of a finished chart, and return their labels as SVG text."""
    from matplotlib import rcParams
    from matplotlib.collections import LineCollection

    # In points, from the picture's top left.
    figure = axes.figure
    west, south, width, height = (72 * pixels / figure.dpi for pixels in axes.bbox.bounds)
    south = 72 * figure.bbox.height / figure.dpi - south
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    xs = {(x - left) / (right - left): text for x, text in tick_labels(axes.xaxis).items()}
    ys = {(y - bottom) / (top - bottom): text for y, text in tick_labels(axes.yaxis).items()}
    if axes.spines["left"].get_visible():  # a heat map has no frame and no grid
        segments = [[(x, 0), (x, 1)] for x in xs] + [[(0, y), (1, y)] for y in ys]
        grid = LineCollection(segments, color=rcParams["grid.color"], linewidth=0.8, zorder=0)
        grid.set_transform(axes.transAxes)
        axes.add_collection(grid, autolim=False)
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
    labels = [
        *(_text(text, west + x * width, south + 12) for x, text in xs.items()),
        *(_text(text, west - 5, south - y * height + 3, "end") for y, text in ys.items()),
        _text(axes.get_xlabel(), west + width / 2, south + 27),
        _text(axes.get_ylabel(), west + 13 - 72 * margin_inches, south - height / 2, turn=-90),
        _text(axes.xaxis.get_major_formatter().get_offset(), west + width, south + 23, "end"),
        _text(
            axes.yaxis.get_major_formatter().get_offset(), west + width, south - height - 2, "end"
        ),
    ]
    font = f"font: {rcParams['font.size']:g}px 'DejaVu Sans', Verdana, Arial, sans-serif"
    return f'<g style="{font}">{"".join(labels)}</g>'


def _text(text: str, x: float, y: float, anchor: str = "middle", turn: int = 0) -> str:
    place = f'text-anchor="{anchor}" transform="translate({x:.1f} {y:.1f}) rotate({turn})"'
    return f"<text {place}>{escape(printable(text))}</text>" if text else ""


class Chart(NamedTuple):
    """Related panels, each of which draws on its own axes."""

    description: str
    panels: Sequence[Callable[[Axes], object]]
    height: float = 2.5  # of a panel, without its legend
    columns: int = 3  # in a notebook
    width: float = PANEL_WIDTH  # of a panel on a page


def pictures(
    description: str,
    panels: Sequence[Callable[[Axes], object]],
    height: float = 2.5,
    width: float = PANEL_WIDTH,
) -> list[Picture]:
    """A picture for each panel, so that a page can lay them out to suit the screen."""
    from matplotlib.figure import Figure

    drawn = []
    for panel in panels:
        with _styled():
            figure = _drawn(Chart(description, [panel], height), Figure, width)
            axes = figure.axes[0]
            labels = flatten_ticks(axes, axes.get_position().x0 * width)
            title = " ".join(axes.get_title("left").split())
            drawn.append(as_picture(figure, f"{description}: {title}", labels))
    return drawn


def as_picture(figure: Figure, description: str, overlay: str = "", **options: Any) -> Picture:
    """Encode a figure as SVG. `overlay` is extra SVG to draw on top."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None}, **options)
    svg = buffer.getvalue().replace(b"</svg>", f"{overlay}</svg>".encode())
    is_wide = bool(figure.get_figwidth() > 1.3 * PANEL_WIDTH)
    return Picture(base64.b64encode(svg).decode(), description, is_wide)


def notebook_figure(chart: Chart) -> Figure:
    from matplotlib.figure import Figure

    class SelfShowing(Figure):
        """A figure that a notebook displays even if pyplot has never been used."""

        def _repr_png_(self) -> bytes:
            buffer = io.BytesIO()
            self.savefig(buffer, format="png")
            return buffer.getvalue()

    with _styled():
        figure = _drawn(chart, SelfShowing, _NOTEBOOK_WIDTH)
        figure.draw_without_rendering()  # ticks take their style when first drawn
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _drawn(chart: Chart, kind: type[Figure], full_width: float) -> Figure:
    """Margins are estimated from the texts' lengths. Matplotlib's layouts double the draw time."""
    from matplotlib import dates

    columns = min(chart.columns, len(chart.panels))
    rows, width = -(-len(chart.panels) // columns), full_width / columns
    figure, margins = kind(), []
    for draw in chart.panels:
        axes = figure.add_axes((0, 0, 1, 1))
        draw(axes)
        if isinstance(locator := axes.xaxis.get_major_locator(), dates.AutoDateLocator):
            locator.minticks = 3 if width > 3 else 2
            locator.maxticks = dict.fromkeys(locator.maxticks, int(1.9 * width))
        left = _left_margin(axes, width)
        title = textwrap.wrap(axes.get_title("left"), int((width - 0.1) / _BOLD_LETTER))
        axes.set_title("\n".join(title), x=(0.05 - left) / (width - left - 0.2))
        below = 0.4 + 0.18 * bool(axes.get_xlabel())
        margins.append((left, below, _legend_height(axes, width), 0.14 + _LINE * len(title)))
    height = chart.height + max(legend + top - 0.3 for *_, legend, top in margins)
    figure.set_size_inches(full_width, height * rows)
    for position, (left, below, room, top) in enumerate(margins):
        axes, (row, column) = figure.axes[position], divmod(position, columns)
        west, south = column * width, (rows - row - 1) * height + room
        box = np.array(
            [west + left, south + below, width - left - 0.2, height - room - below - top]
        )
        axes.set_position(tuple(box / np.tile(figure.get_size_inches(), 2)))
        if (legend := axes.get_legend()) is not None:
            corner = np.array([west, south]) / figure.get_size_inches()
            legend.set_bbox_to_anchor(tuple(corner), figure.transFigure)
    return figure


def _left_margin(axes: Axes, width: float) -> float:
    from matplotlib.ticker import FixedLocator

    longest = max(map(cell_len, tick_labels(axes.yaxis).values()), default=0)
    has_names = isinstance(axes.yaxis.get_major_locator(), FixedLocator)
    room = min(_LETTER * longest, 0.5 * width) if has_names else max(0.09 * longest, 0.3)
    return 0.2 + room + 0.2 * bool(axes.get_ylabel())


def _legend_height(axes: Axes, width: float) -> float:
    """Remake any legend in as many columns as fit under the panel, and return its height."""
    if (legend := axes.get_legend()) is None:
        return 0
    texts = [text.get_text() for text in legend.get_texts()]
    columns = max(int((width + 0.1) / (0.5 + _LETTER * max(map(cell_len, texts)))), 1)
    handles: Any = legend.legend_handles
    axes.legend(
        handles, texts, loc="upper left", ncols=columns, columnspacing=1, handlelength=1.4,
        borderaxespad=0,
    )  # fmt: skip
    return 0.08 + _LINE * -(-len(texts) // columns)


def label(text: object, longest: int = 40) -> str:
    shown = printable(text)
    return shown if len(shown) <= longest else shown[: longest - 1] + "\u2026"


def percent_axis(axis: Any) -> None:
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1))


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)


def lines(axes: Axes, frame: pd.DataFrame, title: str, *, name_one: bool = False) -> None:
    handles = []
    for position, (_, values) in enumerate(frame.items()):
        cycle, colour = divmod(position, len(COLOURS))
        dashes = ("-", "--", ":")[cycle % 3]
        handles += axes.plot(
            frame.index.to_numpy(), values.to_numpy(), color=COLOURS[colour], linestyle=dashes
        )
    if len(handles) > 1 or name_one:
        # Passing the labels keeps those that start with an underscore.
        axes.legend(handles, [label(name) for name in frame.columns])
    axes.set_title(title)


def heat_map_width(frame: pd.DataFrame) -> float:
    """The width that leaves room for the rows' names and each cell's number."""
    names = _LETTER * max(map(cell_len, map(label, frame.index)), default=0)
    return max(PANEL_WIDTH, 0.7 + names + max(names, 0.42 * frame.shape[1]))


def heat_map(axes: Axes, frame: pd.DataFrame, title: str, limit: float = 0) -> None:
    """Cells coloured by sign and size, each with its number."""
    values = frame.to_numpy(dtype=float)
    limit = np.nan_to_num(limit) or np.abs(np.nan_to_num(values)).max() or 1
    axes.pcolormesh(values, cmap="RdBu", vmin=-limit, vmax=limit, edgecolors="white", linewidth=1)
    for (row, column), value in np.ndenumerate(values):
        if not np.isnan(value):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            text = f"{value:.2f}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour)
    fix_ticks(axes.xaxis, np.arange(values.shape[1]) + 0.5, map(label, frame.columns))
    fix_ticks(axes.yaxis, np.arange(values.shape[0]) + 0.5, map(label, frame.index))
    axes.invert_yaxis()
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(title=title, xlabel=frame.columns.name or "", ylabel=frame.index.name or "")
