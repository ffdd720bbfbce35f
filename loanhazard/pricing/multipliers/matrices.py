"""Van Order's pricing matrix: a base cost, times a multiplier for the row and one for the column."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.errors import LoanHazardError, listed, warn
from loanhazard.notes import caution
from loanhazard.pricing.arguments import check_fraction

AVERAGE = "average"


def checked_numbers(name: str, values: Mapping[Any, float]) -> pd.Series:
    """A dict of multipliers or weights, which must be numbers of 0 or more."""
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise LoanHazardError(
            f'{name} must give a number for each level, such as {{"<=80": 1, "81-90": 3.9}}.'
        )
    numbers = pd.to_numeric(pd.Series(dict(values)), errors="coerce").astype(float)
    unusable = ~(np.isfinite(numbers) & (numbers >= 0))
    if unusable.any():
        raise LoanHazardError(f"{name} must be numbers of 0 or more. Mend {listed(numbers.index[unusable])}.")
    return numbers


def cost_matrix(
    *,
    rows: Mapping[Any, float],
    columns: Mapping[Any, float],
    base_default: float,
    severity: float,
    row_weights: Mapping[Any, float] | None = None,
) -> pd.DataFrame:
    """Expected default cost of each cell, as a fraction of balance, from two sets of multipliers.

    The cost is `base_default` times `severity` times the cell's two multipliers. It is not discounted, and
    it treats multipliers of a hazard as multipliers of a lifetime probability, which holds while that is
    small.

    Parameters
    ----------
    rows, columns
        The multiplier of each level.
    base_default
        The lifetime default probability of the cell whose multipliers are both 1.
    severity
        Loss over balance at default.
    row_weights
        Where the rows are scenarios, such as vintages, how likely each is. They are scaled to sum to 1, and
        a last row, ``average``, gives the weighted cost.

    Returns
    -------
    pandas.DataFrame
        The levels of `rows` down and those of `columns` across.

    Examples
    --------
    >>> cost_matrix(rows={"<620": 4.8}, columns={"81-90": 2.3}, base_default=0.01, severity=0.25)
           81-90
    <620  0.0276
    """
    down, across = checked_numbers("rows", rows), checked_numbers("columns", columns)
    probability = check_fraction("base_default", base_default) * np.outer(down, across)
    if (probability > 1).any():
        cells = [
            f"({down.index[row]}, {across.index[column]})" for row, column in np.argwhere(probability > 1)
        ]
        sentence = (
            "The multipliers imply a default probability above 1 for {cells:list}, so those costs are "
            "too high. Use the Monte Carlo premium, which has no such flaw."
        )
        warn(caution("probability_above_one", sentence, cells=cells))
    matrix = pd.DataFrame(probability * check_fraction("severity", severity, 2), down.index, across.index)
    if row_weights is None:
        return matrix
    weights = checked_numbers("row_weights", row_weights)
    if set(weights.index) != set(down.index) or not weights.sum() or AVERAGE in down.index:
        raise LoanHazardError(
            f"row_weights must give a weight to each row ({listed(down.index, 12)}) and to nothing else, "
            f'not all of them 0, and no row may be named "{AVERAGE}".'
        )
    matrix.loc[AVERAGE] = weights[down.index].to_numpy() @ matrix.to_numpy() / weights.sum()
    return matrix
