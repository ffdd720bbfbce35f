"""What the engine can record beside totals: figures by period, and where the covariates went."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.projection.assumptions import LossModel
from loanhazard.projection.path_losses import EXPOSURE, LOSS
from loanhazard.projection.path_terms import State

# A value that a loan meets with less than this share of its balance left says nothing about its price.
NEGLIGIBLE_SHARE = 1e-4

RANGE_COLUMNS = [
    "column",
    "fitted_low",
    "fitted_high",
    "lowest",
    "highest",
    "share_outside",
    "loss_share_outside",
]


def fitted_ranges(model: LossModel) -> dict[str, tuple[float, float]]:
    """The range that was fitted of age and of each numeric column."""
    ranges = {
        name: (float(one.minimum), float(one.maximum))
        for name, one in model.ranges.items()
        if one.minimum is not None and name not in ("period", "origination", "first_payment")
    }
    return ranges if model.hazards is None else ranges | {"age": (1.0, float(model.hazards.last_age))}


@dataclass(frozen=True, eq=False)
class Detail:
    """Running sums, of means over paths.

    Attributes
    ----------
    by_period
        Shape (4, periods): what each period adds to `Lives.totals`, added over weighted loans.
    first_year_loss
        One a loan.
    extremes, outside
        For each of `ranges`, the lowest and highest value met, and the exposure and loss beyond the range.
    """

    ranges: dict[str, tuple[float, float]]
    by_period: Floats
    first_year_loss: Floats
    extremes: Floats
    outside: Floats

    @classmethod
    def empty(cls, model: LossModel, loans: int, periods: int) -> "Detail":
        """Sums of nothing yet."""
        ranges = fitted_ranges(model)
        extremes = np.tile([np.inf, -np.inf], (len(ranges), 1))
        return cls(ranges, np.zeros((4, periods)), np.zeros(loans), extremes, np.zeros((len(ranges), 2)))

    def _widen(self, row: int, lowest: float, highest: float) -> None:
        self.extremes[row] = min(self.extremes[row, 0], lowest), max(self.extremes[row, 1], highest)

    def add(self, state: State, figures: Floats, step: Ints, weight: Floats) -> None:
        """Add a chunk's `figures`, of shape (4, rows, paths). `step` counts each row's periods from 0."""
        means, row_weight = figures.mean(axis=2), weight[state.loan]
        for figure, values in enumerate(means):
            self.by_period[figure] += np.bincount(step, row_weight * values, self.by_period.shape[1])
        first_year = step < state.model.periods_per_year
        self.first_year_loss[:] += np.bincount(state.loan, means[LOSS] * first_year, len(weight))

        matters = figures[EXPOSURE] > NEGLIGIBLE_SHARE * state.loans["balance"].to_numpy()[state.loan, None]
        for row, (name, (low, high)) in enumerate(self.ranges.items()):
            values = np.broadcast_to(np.asarray(state[name], dtype=float), matters.shape)
            self._widen(
                row, values.min(initial=np.inf, where=matters), values.max(initial=-np.inf, where=matters)
            )
            beyond = ((values < low) | (values > high)) * row_weight[:, None] / state.paths
            self.outside[row] += (figures[EXPOSURE] * beyond).sum(), (figures[LOSS] * beyond).sum()

    def merge(self, batch: "Detail", place: Ints) -> None:
        """Add the sums of a batch, whose loans are at `place`."""
        self.by_period[:, : batch.by_period.shape[1]] += batch.by_period
        self.first_year_loss[place] = batch.first_year_loss
        self.outside[:] += batch.outside
        for row, (lowest, highest) in enumerate(batch.extremes):
            self._widen(row, lowest, highest)

    def outside_range(self) -> pd.DataFrame:
        """A row a column: its fitted range, its extremes, and the shares of exposure and loss beyond."""
        whole = np.maximum(self.by_period[[EXPOSURE, LOSS]].sum(axis=1), np.finfo(float).tiny)
        rows = [
            (name, *limits, *extremes, *(outside / whole))
            for (name, limits), extremes, outside in zip(
                self.ranges.items(), self.extremes, self.outside, strict=True
            )
        ]
        return pd.DataFrame(rows, columns=RANGE_COLUMNS)
