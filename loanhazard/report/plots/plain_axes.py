"""Axes for the report's pictures, drawn in a few strokes.

Matplotlib builds and measures several artists for every tick, which is most of the cost of a small plot. Here
an axis is one path of grid lines, one of ticks, and labels that the browser aligns.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

# In points, which are the SVG renderer's unit.
_PAD = 3.5


def shown_ticks(axis: Axis) -> dict[float, str]:
    """The label of each tick within an axis's limits, by its place."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    places = list(axis.get_majorticklocs())
    texts = axis.get_major_formatter().format_ticks(places)
    return {at: text for at, text in zip(places, texts, strict=True) if low - slack <= at <= high + slack}


class _PlainAxis(Artist):
    """Stands in for an axis at the bottom or the left of a panel, in the style of its first tick."""

    def __init__(self, axis: Axis, ticks: dict[float, str]) -> None:
        super().__init__()
        self.axis, self.ticks = axis, ticks
        self.set_zorder(axis.get_zorder())

    def draw(self, renderer: Any) -> None:
        panel, model = self.axis.axes, self.axis.majorTicks[0]
        across = self.axis is panel.xaxis
        place = panel.get_xaxis_transform() if across else panel.get_yaxis_transform()
        starts, ends = (
            place.transform([(at, side) if across else (side, at) for at in self.ticks]) for side in (0, 1)
        )
        outward = np.array([0, -1] if across else [-1, 0])
        length = model.tick1line.get_markersize()
        if model.gridline.get_visible():
            _stroke(renderer, starts, ends, model.gridline.get_color(), model.gridline.get_linewidth())
        if length:
            _stroke(renderer, starts, starts + length * outward, model.tick1line.get_markeredgecolor(), 0.8)
        if model.label1.get_visible():
            self._write(renderer, starts + (length + _PAD) * outward, model.label1, across)
        self.axis.label.draw(renderer)

    def _write(self, renderer: Any, anchors: Any, model: Text, across: bool) -> None:
        size, angle = float(model.get_fontsize()), model.get_rotation()
        # From the anchor to the text's baseline.
        shift = (0.35 * size, 0) if angle else (0, -0.75 * size) if across else (0, -0.35 * size)
        aligned = Text(ha="center" if across and not angle else "right", rotation_mode="anchor")
        aligned.set_transform(IdentityTransform())
        pen = renderer.new_gc()
        pen.set_foreground(model.get_color())
        height = renderer.get_canvas_width_height()[1]
        for (x, y), text in zip(anchors + shift, self.ticks.values(), strict=True):
            aligned.set_position((x, y))
            words = text.replace(r"\$", "$")
            renderer.draw_text(pen, x, height - y, words, model.get_fontproperties(), angle, mtext=aligned)


def _stroke(renderer: Any, starts: Any, ends: Any, colour: Any, width: float) -> None:
    pen = renderer.new_gc()
    pen.set_foreground(colour)
    pen.set_linewidth(width)
    points = np.stack([starts, ends], axis=1).reshape(-1, 2)
    renderer.draw_path(pen, Path(points, [Path.MOVETO, Path.LINETO] * len(starts)), IdentityTransform())


def use_plain_axes(figure: Figure) -> None:
    """Replace a figure's axes, once its margins are set. It can then be drawn only as SVG with real text."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            ticks = shown_ticks(axis)
            # A common factor such as 1e6, or a power of ten, needs Matplotlib's own typesetting.
            typeset = axis.get_major_formatter().get_offset() or any(one[:1] == "$" for one in ticks.values())
            if ticks and not typeset:
                panel.add_artist(_PlainAxis(axis, ticks))
                axis.set_visible(False)
