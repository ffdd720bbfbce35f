"""What a table's headers say it is: a panel, a loan table or a tape."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from loanhazard.datasets.own.codes import guess_outcomes
from loanhazard.datasets.own.roles import (
    ROLES,
    UnknownRolesError,
    as_setting,
    find_header,
    guess_roles,
    name_columns,
    role_of,
)
from loanhazard.datasets.own.settings import OUTCOME_ROLES, Settings
from loanhazard.datasets.tables.cells import distinct
from loanhazard.datasets.tables.opening import data_batches, named_headers
from loanhazard.datasets.tables.table import Table
from loanhazard.errors import LoanHazardError, listed

_TIMES = ("period", "age")


def _lacking(names: Mapping[str, str], layout: str) -> str | None:
    has_start = "origination" in names or "first_payment" in names
    has_outcome = any(role in names for role in OUTCOME_ROLES)
    if "loan_id" not in names:
        return "loan_id"
    if layout == "loan_table" and not has_outcome:
        return "outcome"
    if layout == "loan_table" and "last_age" not in names and not has_start:
        return "first_payment or origination"
    if layout == "panel" and "age" not in names and not has_start:
        return "age, first_payment or origination"
    if layout == "tape" and not has_outcome and not {"original_balance", "balance"} & set(names):
        return "outcome" if "period" in names or "age" in names else "outcome or original_balance"
    return None


def _has_row_a_loan(table: Table, names: Mapping[str, str]) -> bool:
    """Whether no loan has two periods among the first rows."""
    for batch in islice(data_batches(table, []), 1):
        keys = pd.DataFrame(
            {name: distinct(batch.columns[names[name]])[1] for name in _TIMES if name in names}
        )
        loans = distinct(batch.columns[names["loan_id"]])[1]
        return len(keys.assign(loan=loans).drop_duplicates()) == len(np.unique(loans))
    return True


def _is_loan_table(table: Table, settings: Settings) -> bool:
    """A panel may repeat each loan's last period, and a loan table may have a column such as `month`."""
    headers = named_headers(table)
    names = name_columns(table.name, headers, settings.columns, without=("period",))
    if "last_period" not in names and "last_age" not in names:
        return False
    times = {"period": periods[0]} if (periods := [h for h in headers if role_of(h) == "period"]) else {}
    times |= names
    if "loan_id" not in names or not set(_TIMES) & set(times):
        return True
    return "period" not in settings.columns and _has_row_a_loan(table, times)


def _layout(names: Mapping[str, str]) -> str:
    has_outcome = any(role in names for role in OUTCOME_ROLES)
    return "panel" if has_outcome and ("period" in names or "age" in names) else "tape"


def unknown_roles(
    table: Table, names: Mapping[str, str], settings: Settings, cause: str
) -> UnknownRolesError:
    """The refusal of a table whose columns are not all known, with the best guesses."""
    headers = named_headers(table)
    known = {role: header for role, header in names.items() if role in ROLES}
    guesses = guess_roles(headers, known)
    outcomes = {}
    if "outcome" in guesses:
        for batch in islice(data_batches(table, []), 1):
            labels = distinct(batch.columns[guesses["outcome"]])[0]
            outcomes = guess_outcomes(labels[:50].to_pylist(), settings.outcomes)
    new = {role: header for role, header in guesses.items() if role not in known}
    way_out = f"Its columns are {listed(headers, most=30)}. Say which is which, as in "
    way_out += as_setting("columns", new or {"loan_id": "the header", "outcome": "the header"})
    return UnknownRolesError(
        f"{cause} {way_out}{' (a guess from their names)' if new else ''}.", guesses, outcomes, headers
    )


def recognise(tables: Sequence[Table], settings: Settings) -> tuple[str, list[dict[str, str]]]:
    """The layout, and for each table the header of each of the panel's columns."""
    first = tables[0]
    if not first.headers:
        raise LoanHazardError(f"{first.name} is empty. Check the step that made it.")
    without = ("period",) if _is_loan_table(first, settings) else ()
    names = name_columns(first.name, named_headers(first), settings.columns, without)
    layout = "loan_table" if without else _layout(names)
    lacking = _lacking(names, layout)
    if lacking is not None:
        raise unknown_roles(first, names, settings, f"{first.name} has no column that is known as {lacking}.")

    all_names = [names]
    for table in tables[1:]:
        own = name_columns(table.name, named_headers(table), settings.columns, without)
        matched = {name: own[found] for name in names if (found := find_header(name, list(own)))}
        odd = [names[name] for name in names if name not in matched]
        odd += [header for header in own.values() if header not in matched.values()]
        if odd:
            raise LoanHazardError(
                f"{first.name} and {table.name} have different columns: only one has {listed(odd)}. Files "
                "that are read together are put end to end, so give them the same columns or name only one."
            )
        all_names.append(matched)
    return layout, all_names
