"""Margins for the report's pictures, reckoned from the lengths of their labels.

Matplotlib's own layout measures every label twice, which takes as long as the drawing. The browser sets the
text in a font of its own, so those measurements would not be exact in any case. All lengths are in inches.
"""

from math import ceil

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from loanhazard.report.plots.plain_axes import shown_ticks

_LETTER, _LINE, _GAP = 0.068, 0.2, 0.1


def _longest_tick(axis: Axis) -> float:
    return _LETTER * max(map(len, shown_ticks(axis).values()), default=0)


def _left_of(panel: Axes) -> float:
    ticks = _longest_tick(panel.yaxis) if panel.yaxis.get_tick_params().get("labelleft", True) else 0.0
    return ticks + 1.3 * _GAP + _LINE * bool(panel.get_ylabel())


def _below(panel: Axes) -> float:
    upright = panel.xaxis.majorTicks[0].label1.get_rotation() == 90
    return (
        (1.2 * _longest_tick(panel.xaxis) + 0.04 if upright else 0.14)
        + _GAP
        + _LINE * bool(panel.get_xlabel())
    )


def set_margins(figure: Figure) -> None:
    """Place a figure's grid of panels, and their axes' names, in place of its layout engine."""
    figure.set_layout_engine(None)
    width, height = figure.get_size_inches()
    panels = figure.axes
    specs = [spec for panel in panels if (spec := panel.get_subplotspec())]
    rows, columns = specs[0].get_gridspec().get_geometry()
    lefts, belows = [0.0] * columns, [0.0] * rows
    needs = [(_left_of(panel), _below(panel)) for panel in panels]
    for spec, (left, below) in zip(specs, needs, strict=True):
        lefts[spec.colspan.start] = max(lefts[spec.colspan.start], left)
        belows[spec.rowspan.start] = max(belows[spec.rowspan.start], below)
    legend = sum(_GAP + _LINE * ceil(len(one.texts) / getattr(one, "_ncols", 1)) for one in figure.legends)
    above = _GAP + _LINE * any(panel.get_title("left") for panel in panels)
    across = (width - sum(lefts)) / columns - 2 * _GAP
    down = (height - legend - sum(belows)) / rows - above
    for panel, spec, (left, below) in zip(panels, specs, needs, strict=True):
        row, column = spec.rowspan.start, spec.colspan.start
        x = sum(lefts[: column + 1]) + column * (across + 2 * _GAP)
        y = height - (row + 1) * (above + down) - sum(belows[:row])
        panel.set_position((x / width, y / height, across / width, down / height))
        panel.yaxis.set_label_coords((_LINE - 0.03 - left) / across, 0.5)
        panel.xaxis.set_label_coords(0.5, (_LINE - below) / down)
