"""How far paths take a model's columns beyond the range that it was fitted on."""

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.execution import map_items
from loanhazard.features.contract import numbers
from loanhazard.notes import Level, Note, note
from loanhazard.numerics.vectors.symbols import Symbol
from loanhazard.projection.assumptions import LossModel
from loanhazard.projection.batch import LoanBatch
from loanhazard.projection.engine import batches_of
from loanhazard.projection.markets import Markets
from loanhazard.simulation.economy.paths import Paths

# A value that a loan meets with less than this share of its balance left says nothing about its price.
NEGLIGIBLE_SHARE = 1e-4
MUCH_EXTRAPOLATION = 0.10
# Simulated recessions are meant to be worse than any that was fitted, and much of the loss comes from them.
MUCH_LOSS_WITH_RECESSIONS = 0.25

RANGE_COLUMNS = [
    "column",
    "fitted_low",
    "fitted_high",
    "lowest",
    "highest",
    "share_outside",
    "loss_share_outside",
]
_SENTENCE = (
    "{paths} take {subject} from {lowest:.3g} to {highest:.3g}, and the model was fitted on {fitted_low:.3g} "
    "to {fitted_high:.3g}: {share_outside:.1%} of exposure and {loss_share_outside:.1%} of loss lie outside."
)


def fitted_ranges(model: LossModel, loans: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """The range that was fitted of age, and of each numeric column that the loans have."""
    ranges = {
        name: (float(one.minimum), float(one.maximum))
        for name, one in model.ranges.items()
        if one.minimum is not None and one.maximum is not None and name in loans
        if name not in ("period", "origination", "first_payment")
    }
    return ranges | ({"age": (1.0, float(model.equations[0].last_age))} if model.equations else {})


def _measure(loans: pd.DataFrame, model: LossModel, paths: Paths) -> Floats:
    """For each column and then for all: the lowest value, less the highest, and exposure and loss outside."""
    batch, ranges = LoanBatch(loans, model, paths.count), fitted_ranges(model, loans)
    columns = {
        name: batch.at.column(name) if name in batch.at.moving else numbers(loans, name) for name in ranges
    }
    cells = {" exposure": batch.period.figures.exposure, " loss": batch.period.figures.loss}
    cells |= {name: value for name, value in columns.items() if isinstance(value, Symbol)}
    program = batch.program({name: ("cells", value) for name, value in cells.items()})
    markets = Markets(paths, 0, len(batch.at.steps), model.periods_per_year)
    measures = np.tile([np.inf, np.inf, 0.0, 0.0], (len(ranges) + 1, 1))
    for chunk in batch.chunks(markets.count, small=True):
        found = batch.run(program, markets, chunk, np.ones(markets.count))
        matters = found[" exposure"] > NEGLIGIBLE_SHARE * numbers(loans, "balance")[chunk, None]
        money = np.stack([found[" exposure"], found[" loss"]]) * numbers(loans, "_weight")[chunk, None]
        by_loan = money.sum(axis=(1, 3))
        measures[-1, 2:] += by_loan.sum(axis=1)
        for row, (name, (low, high)) in zip(measures, ranges.items(), strict=False):
            values, counts, amounts = found.get(name, columns[name]), matters, money
            if values.ndim == 1:
                values, counts, amounts = values[chunk], matters[0].any(axis=1), by_loan
            elif values.ndim == 2:
                values = np.broadcast_to(values, batch.at.made.shape)[: len(matters), chunk, None]
            met = np.broadcast_to(values, counts.shape)[counts].astype(float)
            row[:2] = np.fmin(
                row[:2], [np.fmin.reduce(met, initial=np.inf), -np.fmax.reduce(met, initial=-np.inf)]
            )
            if (beyond := (values < low) | (values > high)).any():
                row[2:] += (amounts * beyond).reshape(2, -1).sum(axis=1)
    return measures


def outside_range(loans: pd.DataFrame, model: LossModel, paths: Paths) -> pd.DataFrame:
    """A row a column: its fitted range, its extremes on one batch of paths, and the shares outside."""
    ranges = fitted_ranges(model, loans)
    if not ranges:
        return pd.DataFrame(columns=RANGE_COLUMNS)
    batches = [loans.iloc[place].reset_index(drop=True) for place in batches_of(loans, model)]
    parts = np.array(list(map_items(_measure, batches, model, paths)))
    extremes, outside = parts[:, :-1, :2].min(axis=0) * [1, -1], parts[:, :, 2:].sum(axis=0)
    shares = outside[:-1] / np.maximum(outside[-1], np.finfo(float).tiny)
    table = pd.DataFrame(
        np.column_stack([list(ranges.values()), extremes, shares]), columns=RANGE_COLUMNS[1:]
    )
    return table.assign(column=list(ranges))[RANGE_COLUMNS]


def range_remarks(table: pd.DataFrame, paths: str = "The paths", *, recessions: bool = False) -> list[Note]:
    """A note for each column that leaves its range, which is a warning where much is extrapolated."""
    remarks = []
    for row in table[table["share_outside"] >= 0.001].to_dict("records"):
        much = row["share_outside"] > MUCH_EXTRAPOLATION
        much |= row["loss_share_outside"] > (MUCH_LOSS_WITH_RECESSIONS if recessions else MUCH_EXTRAPOLATION)
        figures = {name: row[name] for name in RANGE_COLUMNS[1:]}
        level: Level = "warning" if much else "note"
        remarks.append(note("outside_range", _SENTENCE, row["column"], level, paths=paths, **figures))
    return remarks
