"""The Monte Carlo engine: every loan on every path, weighted by probability, a batch of loans at a time."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.errors import LoanHazardError, listed
from loanhazard.execution import map_items
from loanhazard.features.contract import numbers
from loanhazard.projection.assumptions import LossModel
from loanhazard.projection.detail import Detail
from loanhazard.projection.path_features import PATH_COLUMNS, Surroundings, fill_features
from loanhazard.projection.path_losses import DEFAULT, EXPOSURE, LOSS, PREPAY, Lives, accumulate, sweep
from loanhazard.projection.path_schedule import Markets, periods_ahead, runs_of, schedule_of
from loanhazard.projection.path_terms import State, Terms
from loanhazard.projection.tape.preparation import SHARE, SURROUNDINGS
from loanhazard.simulation.economy.paths import BATCH_PATHS, Paths

# Loan-periods times paths that Python is given at once.
CHUNK_CELLS = 65_536
BATCH_LOANS = 512


def moments(figures: Floats, antithetic: bool) -> Floats:
    """Sums over independent draws, from figures of shape (n, 4, paths).

    The columns are the four figures, then loss squared, exposure squared, and loss times exposure.
    """
    draws = (figures[..., ::2] + figures[..., 1::2]) / 2 if antithetic else figures
    loss, exposure = draws[:, LOSS], draws[:, EXPOSURE]
    products = [
        (first * second).sum(axis=1)
        for first, second in [(loss, loss), (exposure, exposure), (loss, exposure)]
    ]
    return np.column_stack([draws.sum(axis=2), *products])


@dataclass(frozen=True, eq=False)
class Sums:
    """What some paths gave.

    Attributes
    ----------
    by_loan
        `moments` of each loan.
    by_segment
        Shape (segments, 4, paths): `Lives.totals`, added over each segment's weighted loans.
    """

    by_loan: Floats
    by_segment: Floats
    detail: Detail | None = None

    def plus(self, later: "Sums") -> "Sums":
        """These sums with those of later paths."""
        return Sums(self.by_loan + later.by_loan, np.concatenate([self.by_segment, later.by_segment], axis=2))


def _aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector of paths straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size].reshape(shape)


class Batch:
    """Some loans, laid out once for all blocks of paths."""

    def __init__(
        self, loans: pd.DataFrame, model: LossModel, *, detailed: bool = False, by_row: bool = False
    ) -> None:
        self.loans, self.model = loans, model
        self.schedule, self.rows = schedule_of(loans, model)
        self.terms = Terms(model, self.rows)
        self.predictors, self.runs = self.terms.predictors(), runs_of(loans, self.schedule)
        self.slots = np.array(
            [model.simulated.index(name) if name in model.simulated else -1 for name in PATH_COLUMNS]
        )
        self.longest = int(self.schedule.step.max()) + 1
        self.detail = Detail.empty(model, len(loans), self.longest) if detailed else None
        self.by_row = np.zeros((len(self.schedule.loan), 4)) if by_row else None
        self.by_period = detailed or by_row

    def _stepwise(self, lives: Lives, rows: Ints, around: Surroundings) -> None:
        """What `sweep` does, with Python between the two kernels for other terms and for detail."""
        model, schedule, paths = self.model, self.schedule, lives.scratch.shape[1]
        size = min(CHUNK_CELLS // paths, len(rows))
        buffer = _aligned(self.terms.slot_count * size * paths)
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            shape = (self.terms.slot_count, len(some), paths)
            features = buffer[: math.prod(shape)].reshape(shape)
            fill_features(
                features,
                some,
                self.slots,
                schedule,
                around,
                lives.burnout,
                lives.scratch,
                model.periods_per_year,
            )
            by_row = {name: values[some] for name, values in self.rows.by_row.items()}
            by_path = dict(zip(model.simulated, features, strict=False))
            state = State(model, self.loans, schedule.loan[some], by_row, by_path, paths)
            for place, fill in self.terms.fillers:
                fill(state, features[place])
            by_period = np.zeros((len(some) if self.by_period else 0, 4, paths))
            accumulate(lives, by_period, features, some, self.predictors, schedule)
            if self.by_row is not None:
                self.by_row[some] += by_period.sum(axis=2)
            if self.detail:
                self.detail.add(
                    state, by_period.swapaxes(0, 1), schedule.step[some], numbers(self.loans, "_weight")
                )

    def totals(self, paths: Paths, first_path: int) -> Floats:
        """The `Lives.totals` of one block of paths, with exposure in years."""
        loans, per_year = self.loans, self.model.periods_per_year
        count, groups = min(BATCH_PATHS, paths.count - first_path), len(self.predictors.multipliers)
        stride = paths.periods_per_year // per_year
        block = paths.batch(first_path, count, (self.longest - 1) * stride + 1)
        markets = Markets(block, self.model, stride, (self.longest, count))
        lives = Lives(
            _aligned(len(loans), 4, count),
            _aligned(len(loans), groups, count),
            _aligned(len(loans), count),
            _aligned(5, count),
        )
        lives.alive[:] = loans[[f"{SHARE}{group}" for group in range(groups)]].to_numpy()[:, :, None]
        lives.burnout[:] = numbers(loans, "_burnout")[:, None]
        features, no_detail = (
            _aligned(self.terms.slot_count, BATCH_PATHS // count, count),
            np.zeros((0, 4, count)),
        )
        for key, rows in self.runs:
            around = markets.around(*key)
            if self.terms.fillers or self.by_period:
                self._stepwise(lives, rows, around)
            else:
                sweep(
                    lives,
                    no_detail,
                    features,
                    rows,
                    self.slots,
                    self.predictors,
                    self.schedule,
                    around,
                    per_year,
                )
        _refuse_undefined(loans, lives.totals)
        lives.totals[:, EXPOSURE] /= per_year
        return lives.totals


def _run_batch(loans: pd.DataFrame, model: LossModel, paths: Paths, first_path: int, detailed: bool) -> Sums:
    batch, by_loan, by_segment = Batch(loans, model, detailed=detailed), np.zeros((len(loans), 7)), []
    segment, weight = pd.factorize(loans["_segment"])[0], numbers(loans, "_weight")
    for path in range(first_path, paths.count, BATCH_PATHS):
        totals = batch.totals(paths, path)
        by_loan += moments(totals, paths.antithetic)
        # A book's probabilities are shares of its balance, as its premium is.
        totals[:, PREPAY : DEFAULT + 1] *= numbers(loans, "balance")[:, None, None]
        by_segment.append(np.zeros((segment.max() + 1, *totals.shape[1:])))
        for loan, place in enumerate(segment):
            by_segment[-1][place] += weight[loan] * totals[loan]
    return Sums(by_loan, np.concatenate(by_segment, axis=2), batch.detail)


def _refuse_undefined(loans: pd.DataFrame, totals: Floats) -> None:
    undefined = ~np.isfinite(totals).all(axis=(1, 2))
    if undefined.any():
        raise LoanHazardError(
            f"The model has no value on some paths of loans {listed(loans['loan_id'][undefined])}. One of "
            "its terms, such as a logarithm, is undefined where the paths go: use one that is defined "
            "everywhere."
        )


def _check_length(loans: pd.DataFrame, model: LossModel, paths: Paths) -> None:
    stride = paths.periods_per_year // model.periods_per_year
    needed = (int(periods_ahead(loans, model).max()) - 1) * stride + 1
    if paths.most_steps is not None and needed > paths.most_steps:
        raise LoanHazardError(
            f"The paths have {paths.most_steps} periods, and the loans need {needed}. "
            "Give longer paths, or price a shorter `horizon`."
        )


def period_figures(loans: pd.DataFrame, model: LossModel, paths: Paths) -> Floats:
    """Shape (4, rows): the mean over paths of what each period adds to `Lives.totals`, for a few loans.

    The rows go loan by loan, in the order given, with `periods_ahead` of them each.
    """
    _check_length(loans, model, paths)
    order = np.lexsort([pd.factorize(loans[name])[0] for name in SURROUNDINGS[::-1]])
    batch = Batch(loans.iloc[order].reset_index(drop=True), model, by_row=True)
    for path in range(0, paths.count, BATCH_PATHS):
        batch.totals(paths, path)
    assert batch.by_row is not None
    return batch.by_row[np.argsort(order[batch.schedule.loan], kind="stable")].T / paths.count


def run(
    loans: pd.DataFrame, model: LossModel, paths: Paths, *, first_path: int = 0, detailed: bool = False
) -> Sums:
    """Take a tape's loans along `paths`, from `first_path` on. ``_segment`` numbers their segments from 0."""
    _check_length(loans, model, paths)
    # The order and the batches follow from the loans alone, so that sums add up the same way every time.
    order = (
        loans.reset_index(drop=True).sort_values([*SURROUNDINGS, "loan_id"], kind="stable").index.to_numpy()
    )
    size = int(np.clip(-(-len(loans) // 4), 32, BATCH_LOANS))
    places = [order[first : first + size] for first in range(0, len(order), size)]
    batches = [loans.iloc[place].reset_index(drop=True) for place in places]

    segment = loans["_segment"].to_numpy()
    by_loan, by_segment = (
        np.zeros((len(loans), 7)),
        np.zeros((segment.max() + 1, 4, paths.count - first_path)),
    )
    detail = Detail.empty(model, len(loans), int(periods_ahead(loans, model).max())) if detailed else None
    results = map_items(_run_batch, batches, model, paths, first_path, detailed, task="Pricing along paths")
    for place, sums in zip(places, results, strict=True):
        by_loan[place] = sums.by_loan
        by_segment[pd.unique(segment[place])] += sums.by_segment
        if detail and sums.detail:
            detail.merge(sums.detail, place)
    return Sums(by_loan, by_segment, detail)


def first_paths(paths: Paths, most: int) -> Paths:
    """At most the first `most` of the paths, which is an even number."""
    return replace(paths, count=min(paths.count, most))
