"""Axis labels and grid lines without Matplotlib's Tick objects, which are most of a page's time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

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


def flatten_ticks(axes: Axes, left_margin: float) -> None:
    """Replace a finished chart's linear axes by plain lines and text. The margin is in inches."""
    from matplotlib import rcParams
    from matplotlib.collections import LineCollection
    from matplotlib.text import Text

    # A point, as a share of the axes.
    across, up = (axes.figure.dpi / 72 / pixels for pixels in axes.bbox.size)

    def write(text: str, x: float, y: float, ha: str, va: str, **style: Any) -> None:
        if text:
            style |= {"ha": ha, "va": va, "transform": axes.transAxes, "clip_on": False}
            axes.add_artist(Text(x, y, text, **style))

    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    xs = {(x - left) / (right - left): text for x, text in tick_labels(axes.xaxis).items()}
    ys = {(y - bottom) / (top - bottom): text for y, text in tick_labels(axes.yaxis).items()}
    for x, text in xs.items():
        write(text, x, -5 * up, "center", "top")
    for y, text in ys.items():
        write(text, -5 * across, y, "right", "center_baseline")
    write(axes.get_xlabel(), 0.5, -20 * up, "center", "top")
    write(axes.get_ylabel(), (10 - 72 * left_margin) * across, 0.5, "center", "center", rotation=90)
    write(axes.xaxis.get_major_formatter().get_offset(), 1, -16 * up, "right", "top")
    write(axes.yaxis.get_major_formatter().get_offset(), 1, 1, "right", "bottom")
    if axes.spines["left"].get_visible():  # a heat map has no frame and no grid
        segments = [[(x, 0), (x, 1)] for x in xs] + [[(0, y), (1, y)] for y in ys]
        grid = LineCollection(segments, color=rcParams["grid.color"], linewidth=0.8, zorder=0)
        grid.set_transform(axes.transAxes)
        axes.add_collection(grid, autolim=False)
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
