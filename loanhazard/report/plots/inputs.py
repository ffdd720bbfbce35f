"""Taking a plot's table from the result that the user passed."""

from collections.abc import Mapping

import pandas as pd

from loanhazard.errors import LoanHazardError
from loanhazard.report.columns import flat

CAUSE_NAMES = {"prepay": "Prepayment", "default": "Default"}


def table_of(result: object, name: str, columns: str, source: str) -> pd.DataFrame:
    """The table called `name` of a result, or the result itself if it is a table, with these `columns`."""
    tables, skipped = getattr(result, "tables", None), getattr(result, "skipped", None)
    if isinstance(result, pd.DataFrame):
        table: object = result
    elif isinstance(tables, Mapping):
        table = tables.get(name)
        if table is None:
            reason = skipped.get(name, "") if isinstance(skipped, Mapping) else ""
            raise LoanHazardError(f"The result has no {name} table to plot. {reason}".strip())
    else:
        table = getattr(result, name, None)
    if not isinstance(table, pd.DataFrame) or not set(columns.split()) <= set(flat(table).columns):
        raise LoanHazardError(f"This plot takes the result of {source}, not this {type(result).__name__}.")
    if table.empty:
        raise LoanHazardError(f"There is nothing to plot: the result of {source} has no rows.")
    return flat(table)


def causes_in(table: pd.DataFrame) -> list[str]:
    """The causes that a table has, prepayment first."""
    return [cause for cause in CAUSE_NAMES if (table["cause"] == cause).any()]
