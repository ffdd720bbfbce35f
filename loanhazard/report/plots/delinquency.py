"""Plots of delinquency: the moves between states, and the share of a book in each."""

from typing import TYPE_CHECKING, Any

import numpy as np

from loanhazard.report.plots import style
from loanhazard.report.plots.inputs import table_of
from loanhazard.report.wording import STATE_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From blue for a loan that pays, through orange, to dark for one that is lost.
_COLOURS = dict(
    zip(
        STATE_NAMES,
        (
            "#CFE8F7",
            style.SKY,
            "#F8DF9E",
            style.ORANGE,
            style.VERMILION,
            "#8C3B00",
            style.PURPLE,
            style.BLUE,
            style.INK,
        ),
        strict=True,
    )
)


def plot_roll_rates(rolls: Any) -> "Figure":
    """Where the loans of each state of delinquency are one period later.

    Parameters
    ----------
    rolls
        The result of `loanhazard.hazards.roll_rates` or `loanhazard.hazards.published_roll_rates`.
    """
    table = table_of(rolls, "matrix", "from_state prepay default", "roll_rates").set_index("from_state")
    figure, (panel,) = style.new_figure(height=1.2 + 0.32 * len(table))
    keys, before = {}, np.zeros(len(table))
    for state in table.columns:
        rates = table[state].fillna(0).to_numpy()
        keys[STATE_NAMES[state].lower()] = panel.barh(
            range(len(table)), rates, left=before, color=_COLOURS[state], height=0.75
        )
        before = before + rates
    panel.set_yticks(range(len(table)), [STATE_NAMES[state] for state in table.index])
    panel.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    panel.grid(visible=False)
    style.as_percent(panel.xaxis)
    style.describe(panel, x="Share of the loans, by their state one period later")
    style.legend(figure, list(keys.values()), list(keys))
    return figure


def plot_states(premiums: Any) -> "Figure":
    """The share of a book in each state as time passes: all of it, and then the late loans alone.

    What is left white has matured.

    Parameters
    ----------
    premiums
        The result of `loanhazard.pricing.price_loans`, for a model of transitions or a tape with late loans.
    """
    table = table_of(premiums, "states", "month current", "price_loans with late loans")
    years = table["month"] / 12
    states = [state for state in STATE_NAMES if state in table]
    late = [state for state in states if state not in ("current", "reperforming", "prepay", "default")]
    figure, panels = style.new_figure(1, 2, height=3.2)
    keys: dict[str, Any] = {}
    for panel, title, shown in zip(panels, ("The whole book", "Late loans"), (states, late), strict=True):
        layers = panel.stackplot(
            years, table[shown].to_numpy().T, colors=[_COLOURS[state] for state in shown]
        )
        keys |= {STATE_NAMES[state].lower(): layer for state, layer in zip(shown, layers, strict=True)}
        style.describe(panel, title=title, x="Years from the start", y="Share of today's balance")
        style.as_percent(panel.yaxis)
        panel.set_xlim(0, years.max())
    panels[0].set_ylim(0, 1)
    style.legend(figure, list(keys.values()), list(keys))
    return figure
