"""Axis labels and grid lines without Matplotlib's Tick objects, which are most of a page's time."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

from alpha_plugin.report.page import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def fix_ticks(axis: Axis, places: Iterable[float], texts: Iterable[str]) -> None:
    """As `set_ticks`, which would make the Tick objects that a page does without."""
    from matplotlib.ticker import FixedFormatter, FixedLocator

    axis.set_major_locator(FixedLocator(list(places)))
    axis.set_major_formatter(FixedFormatter(list(texts)))


def tick_labels(axis: Axis) -> dict[float, str]:
    """Those in view, by position."""
    places, (low, high) = axis.get_majorticklocs(), sorted(axis.get_view_interval())
    pairs = zip(places, axis.get_major_formatter().format_ticks(list(places)), strict=True)
    slack = 1e-9 * (high - low)
    return {place: text for place, text in pairs if low - slack <= place <= high + slack}


def flatten_ticks(axes: Axes, margin_inches: float) -> str:
    """Hide a finished chart's linear axes, and give their labels as SVG."""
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
