"""The linear predictors of a fitted model on every row of a partition."""

from collections.abc import Sequence

import numpy as np

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.partition import Partition
from loanhazard.hazards.formula.design import PredictorSplit
from loanhazard.hazards.formula.factors import Errors
from loanhazard.hazards.rows.functions import columns_read, row_functions, whole_or_values


def split_totals(
    partition: Partition,
    offsets: Ints,
    splits: Sequence[PredictorSplit],
    cells: Ints,
    by_cell: Sequence[Floats],
    errors: Errors,
) -> list[Floats]:
    """Each split's value on each row, plus its table of `by_cell` at the row's cell.

    `offsets` are those of the loans that the splits were made for. The splits share their functions.
    """
    atoms = dict.fromkeys((term.atoms for split in splits for term in split.terms), 0.0)
    places, present = {one: place for place, one in enumerate(atoms)}, partition.columns
    table = {name: whole_or_values(partition.column(name)) for name in columns_read(atoms) if name in present}
    table.setdefault("age", partition.periods["age"].to_numpy())
    functions, totals = row_functions(table, len(cells), atoms, True, errors), []
    for split, levels in zip(splits, by_cell, strict=True):
        slopes, loaded = np.zeros(len(atoms)), {}
        for term in split.terms:
            # A slope of 0 would not be read, and a row with no value of its function must stay unknown.
            if term.loading[0] and (term.loading == term.loading[0]).all():
                slopes[places[term.atoms]] = term.loading[0]
            else:
                loaded[places[term.atoms]] = term.loading
        totals.append(functions.total(offsets, split.fixed, cells, levels, slopes, loaded))
    return totals
