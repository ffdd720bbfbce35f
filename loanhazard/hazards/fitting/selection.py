"""The rows of a partition that a model can use, and the count of those that it cannot."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from loanhazard.arrays import Bools, Floats, Ints
from loanhazard.datasets.outcomes import DEFAULT, PREPAY
from loanhazard.datasets.partition import Partition, offsets_from_counts
from loanhazard.datasets.quality import Finding
from loanhazard.errors import LoanHazardError
from loanhazard.hazards.formula.columns import Values, as_values, combined_codes, is_missing, moves
from loanhazard.hazards.rows.functions import whole_or_values


@dataclass(frozen=True)
class Selection:
    """The columns that a fit reads, by role. A gap in one of the `optional` covariates loses no row."""

    covariates: tuple[str, ...]
    strata: tuple[str, ...] = ()
    weights: str | None = None
    cluster: str | None = None
    optional: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """All of them, once each."""
        names = (*self.covariates, *self.strata, self.weights, self.cluster)
        return tuple(dict.fromkeys(name for name in names if name is not None))


@dataclass(frozen=True, eq=False)
class Rows:
    """A partition's complete rows, and the loans that have any, as plain arrays."""

    fixed: dict[str, Values]
    moving: dict[str, Values]
    offsets: Ints
    age: Ints
    outcome: Ints
    loans: Ints
    selection: Selection
    dropped: tuple[Finding, ...]

    @property
    def counts(self) -> Ints:
        """Each loan's number of rows."""
        return np.diff(self.offsets)

    @property
    def exits(self) -> Ints:
        """The rows that end in prepayment or default. Each is the last of its loan."""
        last = self.offsets[1:] - 1
        return last[(self.outcome[last] == PREPAY) | (self.outcome[last] == DEFAULT)]

    def loan_of(self, rows: Ints) -> Ints:
        """The loan that owns each of these rows."""
        return np.searchsorted(self.offsets, rows, side="right") - 1

    def any_moves(self, names: Iterable[str]) -> bool:
        """Whether any of these columns moves."""
        return any(name in self.moving for name in names)

    def by_row(self, name: str) -> Values:
        """A column with a value for each row."""
        return self.moving[name] if name in self.moving else self.fixed[name].repeat(self.counts)

    def table(self, names: Iterable[str]) -> dict[str, Values]:
        """These columns by row if any moves, and otherwise by loan."""
        wanted = list(names)
        by_row = self.any_moves(wanted)
        return {name: self.by_row(name) if by_row else self.fixed[name] for name in wanted}

    def row_weights(self) -> Floats | None:
        """Each row's weight, if the fit has weights."""
        return None if self.selection.weights is None else self.by_row(self.selection.weights)

    def loan_weights(self) -> Floats | None:
        """Each loan's weight, or that of its first row where weights move."""
        name = self.selection.weights
        if name is None:
            return None
        return self.fixed[name] if name in self.fixed else self.moving[name][self.offsets[:-1]]

    def strata(self) -> tuple[Ints, list[str]]:
        """Each row's stratum as a position in a list of labels, and that list."""
        codes, labels = combined_codes(list(self.table(self.selection.strata).values()))
        return (codes if self.any_moves(self.selection.strata) else codes.repeat(self.counts)), labels


def checked_weights(name: str, values: Values) -> Floats:
    """A column of weights, which must be complete and not negative."""
    if not isinstance(values, np.ndarray) or not (np.isfinite(values) & (values >= 0)).all():
        raise LoanHazardError(
            f'The weights in "{name}" must be numbers of 0 or more, with none missing. Mend the column.'
        )
    return values


def _unusable(name: str, values: Values, is_weight: bool) -> tuple[Bools, str] | None:
    if not is_weight:
        if isinstance(values, np.ndarray) and (values.dtype.kind == "i" or np.isfinite(values.sum())):
            return None
        if isinstance(values, np.ndarray) and np.isinf(values).any():
            raise LoanHazardError(f'"{name}" has infinite values. Mend them, or make them missing.')
        return is_missing(values), f'"{name}" is missing.'
    return checked_weights(name, values) == 0, f'Their weight in "{name}" is 0.'


def usable_rows(partition: Partition, selection: Selection) -> Rows:
    """Drop the rows that lack any column of the model. A row that lacks two is counted under both."""
    offsets, fixed, moving, findings = partition.offsets, {}, {}, []
    age, outcome = (partition.periods[name].to_numpy() for name in ("age", "outcome"))
    counts, keep = np.diff(offsets), None
    for name in selection.columns:
        if by_row := moves(partition, name):
            values = moving[name] = (as_values if name == selection.weights else whole_or_values)(
                partition.column(name)
            )
        else:
            values = fixed[name] = as_values(partition.loans[name])
        found = _unusable(name, values, name == selection.weights)
        if found is not None and name not in selection.optional and found[0].any():
            lost = found[0] if by_row else found[0].repeat(counts)
            findings.append(Finding(f"missing_{name}", "dropped", int(lost.sum()), "rows", found[1]))
            keep = ~lost if keep is None else keep & ~lost
    if keep is not None:
        moving = {name: values[keep] for name, values in moving.items()}
        lost_exits = int(np.isin(outcome[~keep], (PREPAY, DEFAULT)).sum())
        message = "These prepayments and defaults were on dropped rows."
        findings.append(Finding("lost_events", "dropped", lost_exits, "events", message))
        age, outcome, counts = age[keep], outcome[keep], np.diff(offsets_from_counts(keep)[offsets])
    loans = np.flatnonzero(counts)
    if len(loans) < len(counts):
        fixed = {name: values[loans] for name, values in fixed.items()}
        empty = len(counts) - len(loans)
        findings.append(Finding("loans_without_rows", "dropped", empty, "loans", "They have no usable row."))
    offsets = offsets_from_counts(counts[loans])
    return Rows(fixed, moving, offsets, age, outcome, loans, selection, tuple(findings))
