"""The Monte Carlo engine: every loan on every path, weighted by probability, a batch of loans at a time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints, Values
from loanhazard.datasets.delinquency import LATE_1
from loanhazard.errors import LoanHazardError, listed
from loanhazard.execution import map_items
from loanhazard.features.contract import numbers, stated
from loanhazard.numerics.groups import added_by_period
from loanhazard.numerics.vectors.program import Kind
from loanhazard.numerics.vectors.symbols import running_total
from loanhazard.projection.assumptions import LossModel
from loanhazard.projection.batch import LoanBatch
from loanhazard.projection.lives import DEFAULTED, EXPOSURE, Figures
from loanhazard.projection.markets import SURROUNDINGS, Markets
from loanhazard.projection.tape.lateness import STATE
from loanhazard.projection.totals import PathTotals, moments
from loanhazard.projection.tracing.ahead import periods_ahead
from loanhazard.simulation.economy.paths import BATCH_PATHS, Paths

# The loan-periods of a batch. Tracing a batch takes the same time whatever its size.
BATCH_ROWS = 1024 * 360


class Recorder(Protocol):
    """Something that a pass reports by period, beside its totals."""

    @property
    def by_loan(self) -> bool:
        """Whether a record has a row a loan. If not, batches' records are added up by period."""

    def wanted(self, batch: LoanBatch) -> Mapping[str, Values]:
        """The symbols whose means over paths it needs."""

    def record(self, batch: LoanBatch, means: Mapping[str, Floats]) -> Floats:
        """A batch's record, from means of shape (periods, loans)."""


def _refuse_undefined(loans: pd.DataFrame, totals: Floats) -> None:
    undefined = ~np.isfinite(totals).all(axis=(1, 2))
    if undefined.any():
        raise LoanHazardError(
            f"The model has no value on some paths of loans {listed(loans['loan_id'][undefined])}. One of "
            "its terms, such as a logarithm, is undefined where the paths go: use one that is defined "
            "everywhere."
        )


def _run_batch(
    loans: pd.DataFrame, model: LossModel, paths: Paths, first_path: int, recorders: Mapping[str, Recorder]
) -> PathTotals:
    batch = LoanBatch(loans, model, paths.count)
    results: dict[str, tuple[Kind, Values]] = {
        f"total {name}": ("final", running_total(value))
        for name, value in batch.period.figures._asdict().items()
    }
    wanted = {name: value for one in recorders.values() for name, value in one.wanted(batch).items()}
    program = batch.program(results | {name: ("mean", value) for name, value in wanted.items()})
    means = {name: np.zeros(batch.at.made.shape) for name in wanted}
    weights = getattr(paths, "weights", np.full(paths.count, 1 / paths.count))
    segment, weight = pd.factorize(loans["_segment"])[0], numbers(loans, "_weight")
    by_loan, by_segment = np.zeros((len(loans), 9)), []
    for first in range(first_path, paths.count, BATCH_PATHS):
        markets = Markets(paths, first, len(batch.at.steps), model.periods_per_year)
        totals = np.empty((len(loans), len(Figures._fields), markets.count))
        for chunk in batch.chunks(markets.count, small=False):
            found = batch.run(program, markets, chunk, weights[first : first + markets.count])
            totals[chunk] = np.stack([found[name] for name in results], axis=1)
            for name, sums in means.items():
                sums[: len(found[name]), chunk] += found[name]
        _refuse_undefined(loans, totals)
        totals[:, EXPOSURE] /= model.periods_per_year
        by_loan += moments(totals, paths.group_size)
        # A book's probabilities are shares of its balance, as its premium is.
        totals[:, : DEFAULTED + 1] *= numbers(loans, "balance")[:, None, None]
        totals *= weight[:, None, None]
        order = np.argsort(segment, kind="stable")
        by_segment.append(np.add.reduceat(totals[order], np.flatnonzero(np.diff(segment[order], prepend=-1))))
    records = {name: one.record(batch, means) for name, one in recorders.items()}
    return PathTotals(by_loan, np.concatenate(by_segment, axis=2), records)


def check_length(loans: pd.DataFrame, model: LossModel, paths: Paths) -> None:
    """Refuse paths that end before the loans do."""
    stride = paths.periods_per_year // model.periods_per_year
    needed = (int(periods_ahead(loans, model).max()) - 1) * stride + 1
    if paths.most_steps is not None and needed > paths.most_steps:
        raise LoanHazardError(
            f"The paths have {paths.most_steps} periods, and the loans need {needed}. "
            "Give longer paths, or price a shorter `horizon`."
        )


def batches_of(loans: pd.DataFrame, model: LossModel) -> list[Ints]:
    """The positions of each batch's loans.

    They follow from the loans alone, so that sums add up the same way every time. Loans that need more work
    on a path, such as adjustable ones, have batches of their own.
    """
    keys = loans[[*SURROUNDINGS, "remaining_term", "loan_id"]].reset_index(drop=True)
    keys.insert(0, "kind", (stated(loans, "first_reset") > 0) + 2 * (loans[STATE].to_numpy() >= LATE_1))
    most = max(BATCH_ROWS // int(periods_ahead(loans, model).max()), 32)
    size = int(np.clip(-(-len(loans) // 4), 32, most))
    kinds = keys.sort_values(list(keys.columns), kind="stable").groupby("kind", sort=False)
    return [
        kind.index.to_numpy()[first : first + size]
        for _, kind in kinds
        for first in range(0, len(kind), size)
    ]


def run(
    loans: pd.DataFrame,
    model: LossModel,
    paths: Paths,
    *,
    first_path: int = 0,
    recorders: Mapping[str, Recorder] | None = None,
) -> PathTotals:
    """Take a tape's loans along `paths`, from `first_path` on. ``_segment`` numbers their segments from 0."""
    check_length(loans, model, paths)
    places, segment, recorders = batches_of(loans, model), loans["_segment"].to_numpy(), recorders or {}
    batches = [loans.iloc[place].reset_index(drop=True) for place in places]
    by_loan = np.zeros((len(loans), 9))
    by_segment = np.zeros((segment.max() + 1, len(Figures._fields), paths.count - first_path))
    records: dict[str, Floats] = {}
    results = map_items(_run_batch, batches, model, paths, first_path, recorders, task="Pricing along paths")
    for place, part in zip(places, results, strict=True):
        by_loan[place] = part.by_loan
        by_segment[pd.unique(segment[place])] += part.by_segment
        for name, record in part.records.items():
            if recorders[name].by_loan:
                records.setdefault(name, np.zeros((len(loans), *record.shape[1:])))[place] = record
            else:
                records[name] = added_by_period(records[name], record) if name in records else record
    return PathTotals(by_loan, by_segment, records)


def first_paths(paths: Paths, most: int) -> Paths:
    """At most the first `most` of the paths, which is an even number."""
    return replace(paths, count=min(paths.count, most))
