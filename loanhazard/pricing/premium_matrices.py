"""The fee grid: Monte Carlo premiums for new loans like those that the data has in each cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel, stack
from loanhazard.datasets.partition import Partition
from loanhazard.errors import LoanHazardError, check_choice, counted
from loanhazard.execution import compute
from loanhazard.features.contract import numbers, origination_periods
from loanhazard.features.regions import match_rates, month_of
from loanhazard.pricing import estimates
from loanhazard.pricing.estimates import segment_sums
from loanhazard.pricing.premiums import issued, printed
from loanhazard.projection.assumptions import loss_model
from loanhazard.projection.engine import moments
from loanhazard.projection.path_losses import EXPOSURE, LOSS
from loanhazard.projection.tape.checks import (
    SKIPPED_COLUMNS,
    Problems,
    describe,
    range_warnings,
    require_columns,
)
from loanhazard.projection.tape.frames import without_rows
from loanhazard.projection.tape.preparation import Preparation, held_note, preparation, prepare_partition
from loanhazard.simulation.economy.history import held_until
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import Paths, check_count

FEW_LOANS, FEW_DEFAULTS = 100, 10
_OF_THE_PAST = ["age", "as_of", "balance", "remaining_term", "current_ltv", "burnout", "period"]


@dataclass(frozen=True, eq=False, repr=False)
class PremiumMatrix:
    """Breakeven prices of new loans by cell, as fractions of balance.

    Attributes
    ----------
    table
        A row for each cell that has loans: its bands; ``premium``, ``annual_fee`` and their ``_std_error``,
        which covers both paths and the choice of loans; lifetime ``default_probability`` and
        ``prepay_probability``; ``premium_coefficient_error`` if asked for; the data's ``loans`` and
        ``defaults``; ``loans_priced`` with their mean ``ltv`` and new ``rate``; and ``thin``, which marks
        fewer than 100 loans or 10 defaults.
    factors
        The names of the band columns.
    outside_range, extrapolation, paths, economy, notes, warnings
        As in `Premiums`.
    """

    table: pd.DataFrame
    factors: tuple[str, ...]
    outside_range: pd.DataFrame
    paths: int
    extrapolation: str
    economy: Economy | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def grid(self, figure: str = "premium") -> pd.DataFrame:
        """One column of `table`, with the first band down and the second across."""
        check_choice("figure", figure, self.table.columns.difference(self.factors))
        values = self.table.set_index(list(self.factors))[figure]
        return values.unstack() if len(self.factors) > 1 else values.to_frame()

    def __repr__(self) -> str:
        return printed("Up-front premiums of new loans", self.grid(), self.notes, self.warnings)


def _as_new(
    partition: Partition, how: Preparation, rates: Any, problems: Problems
) -> tuple[Partition, list[str]]:
    """The loans as they were made, but made at the start, at their own spread over the market rate."""
    loans, has_rows = partition.loans, np.diff(partition.offsets) > 0
    first = partition.periods.reindex(np.where(has_rows, partition.offsets[:-1], -1)).reset_index(drop=True)
    loans = pd.concat([loans, first.drop(columns=loans.columns, errors="ignore")], axis=1)
    loans = loans.drop(columns=_OF_THE_PAST, errors="ignore").assign(_defaulted=loans["outcome"] == "default")
    if how.start is None or how.start_month is None:
        return without_rows(loans), []
    require_columns(["rate", "term"], loans.columns, loans, "Pricing")
    per_year, everyone = how.model.periods_per_year, np.arange(len(loans))
    if rates:
        quoted = match_rates(numbers(loans, "term") * 12 / per_year, rates)
        then = quoted.at(everyone, month_of(origination_periods(loans), per_year))
        now = quoted.at(everyone, np.full(len(loans), how.start_month))
        loans = loans.assign(rate=np.maximum(numbers(loans, "rate") - then + now, 0))
        loans = loans[
            problems.keep(loans, [(np.isnan(then), "origination", "has no mortgage rate in the market")])
        ]
    restored = [name for name in ("origination", "first_payment") if name in loans]
    loans = loans.assign(**{f"_own_{name}": loans[name] for name in restored})
    today = pd.arrays.PeriodArray(np.full(len(loans), how.start), dtype=loans["origination"].dtype)
    return without_rows(loans.assign(origination=today)), restored


def _chosen(loans: pd.DataFrame, factors: list[str], most: int) -> pd.DataFrame:
    return loans.sort_values(["_key", "loan_id"]).groupby(factors, observed=True).head(most)


def _sample_partition(
    partition: Partition, how: Preparation, rates: Any, most: int, seed: int
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, list[tuple[str, str, str]]]:
    if not len(partition.loans):
        return None, None, []
    problems, factors = Problems(), list(how.kept)
    new, restored = _as_new(partition, how, rates, problems)
    loans, rows, _ = prepare_partition(new, how, restored)
    if loans is None:
        return None, None, problems.rows + rows
    loans = loans[problems.keep(loans, [(loans[name].isna(), name, "is missing") for name in factors])]
    counts = (
        loans.groupby(factors, observed=True)["_defaulted"].agg(loans="size", defaults="sum").reset_index()
    )
    sample = _chosen(loans.assign(_key=estimates.shuffled_keys(loans, seed)), factors, most)
    return sample, counts, problems.rows + rows


def _sampling_error(loans: pd.DataFrame, cells: pd.DataFrame, loss: Floats, base: Floats) -> Floats:
    """The error in each cell's ratio of loss to `base` that comes from pricing a sample of its loans."""
    total, count = segment_sums(loans, base), cells["loans_priced"].to_numpy()
    residual = loss - (segment_sums(loans, loss) / total)[loans["_segment"]] * base
    squares = segment_sums(loans, loans["_weight"].to_numpy() * residual**2)
    return (
        np.sqrt((1 - count / cells["loans"].to_numpy()) * squares * count / np.maximum(count - 1, 1)) / total
    )


def sample_cells(
    panel: Panel, how: Preparation, paths: Paths, most: int, seed: int
) -> tuple[pd.DataFrame, ...]:
    """The sampled loans, the cells with their counts, and the loans that could not be sampled."""
    economy, factors = paths.economy, list(how.kept)
    if economy and not panel.has_calendar:
        raise LoanHazardError(
            "Monte Carlo premiums need to know each period's date, and these loans have no calendar. "
            "Give `first_payment` or `origination` as a date."
        )
    rates = held_until(economy.market, economy.start_month).mortgage_rates if economy else {}
    loans, counts, problems = None, [], []
    for sample, count, rows in panel.map(
        _sample_partition, how, rates, most, seed, task="Choosing loans for each cell"
    ):
        problems += rows
        if sample is not None and len(sample):
            # Choosing as the partitions come keeps one sample in memory, however many there are.
            loans = _chosen(sample if loans is None else stack([loans, sample]), factors, most)
            counts.append(count)
    skipped = pd.DataFrame(problems, columns=SKIPPED_COLUMNS)
    if loans is None:
        raise LoanHazardError(
            f"No loan of the panel can be priced as new: {describe(skipped) or 'it is empty'}."
        )
    cells = stack(counts).groupby(factors, observed=True).sum().reset_index()
    loans = loans.reset_index(drop=True)
    loans["_segment"] = cells.set_index(factors).index.get_indexer(loans.set_index(factors).index)
    return loans, cells.assign(loans_priced=np.bincount(loans["_segment"])), skipped


def premium_matrix(
    fit: Any,
    panel: Panel,
    economy: Market | Economy | Paths,
    *,
    rows: str = "fico_band",
    columns: str | None = "ltv_band",
    severity: Any = 0.25,
    discount_rate: float | None = None,
    mortgage_insurance: bool = False,
    loans_per_cell: int = 250,
    paths: int = 1000,
    target_std_error: float | None = None,
    seed: int = 0,
    antithetic: bool = True,
    coefficient_draws: int = 0,
    scheduler: Any = None,
) -> PremiumMatrix:
    """Price each cell of a grid as new loans like those that `panel` has in it. All cells share their paths.

    A cell's loans are made again when the economy starts, with their own region, size, term and borrower.
    Each gets that day's market rate plus the spread that it had over the market when it was made: its old
    note rate would carry a call option that no new loan has. A cell's premium is their balance-weighted mean.

    Parameters
    ----------
    fit, economy, scheduler
        As in `price_loans`.
    panel
        The loans to draw from, whatever became of them.
    rows, columns
        Band columns, or any loan columns with few values. With ``columns=None`` the table has one way.
    loans_per_cell
        A cell with more loans prices a random sample of this many, and its standard error includes that.
    severity, discount_rate, mortgage_insurance, paths, target_std_error, seed, antithetic, coefficient_draws
        As in `price_loans`.
    """
    check_count("loans_per_cell", loans_per_cell, least=2)
    factors = list(dict.fromkeys([rows] if columns is None else [rows, columns]))
    if not isinstance(panel, Panel):
        raise LoanHazardError(
            "premium_matrix takes a panel. Make one with read_loans, which takes a DataFrame too."
        )
    with compute(scheduler=scheduler):
        future = estimates.paths_of(economy, paths, seed, antithetic, target_std_error)
        model = loss_model(
            fit, future, severity=severity, discount_rate=discount_rate, mortgage_insurance=mortgage_insurance
        )
        how = preparation(panel, model, future, kept=factors, fallback_region=None)
        loans, cells, skipped = sample_cells(panel, how, future, loans_per_cell, seed)
        effect = estimates.coefficient_effect(loans, model, future, coefficient_draws, seed)
        sums, future, warnings = estimates.run_to_target(loans, model, future, target_std_error)
        outside = estimates.outside_range(loans, model, future)

    draws, sizes = estimates.independent_draws(future), numbers(loans, "balance")
    balance, loss = segment_sums(loans, sizes), sums.by_loan[:, LOSS] / draws
    table = estimates.figures(moments(sums.by_segment, future.antithetic), future, balance, per=balance)
    for name, base in [
        ("premium_std_error", sizes),
        ("annual_fee_std_error", sums.by_loan[:, EXPOSURE] / draws),
    ]:
        table[name] = np.hypot(table[name], _sampling_error(loans, cells, loss, base))
    if effect:
        table["premium_coefficient_error"] = table["premium"] * effect.relative_error(effect.by_segment)
    table = pd.concat(
        [cells[factors], table.drop(columns="expected_loss"), cells.drop(columns=factors)], axis=1
    )
    for name in [name for name in ("ltv", "rate") if name in loans and name not in factors]:
        table[name] = segment_sums(loans, sizes * numbers(loans, name)) / balance
    table["thin"] = (cells["loans"] < FEW_LOANS) | (cells["defaults"] < FEW_DEFAULTS)

    notes = [
        *estimates.path_notes(future),
        *model.notes(),
        *held_note(model, how.market.series if how.market else ()),
    ]
    repriced = ", at that day's market rate plus each loan's own spread at origination"
    notes.append(
        f"Each cell prices up to {loans_per_cell:,} of its own loans as if made at the start"
        f"{repriced if future.economy and future.economy.start_rates else ''}. Sizes, regions and any "
        "vintage effect stay as they were."
    )
    if len(skipped):
        notes.append(f"Left out of the cells: {counted(len(skipped), 'loan')}, because {describe(skipped)}.")
    if target_std_error and not warnings and table["premium_std_error"].max() > target_std_error:
        warnings.append(
            "The paths meet target_std_error, but the sample of loans does not. Raise loans_per_cell."
        )
    range_notes, far = estimates.range_remarks(outside)
    return PremiumMatrix(
        table,
        tuple(factors),
        outside,
        future.count,
        model.extrapolation,
        future.economy,
        (*notes, *range_notes),
        issued([*model.warnings(), *warnings, *range_warnings(loans, model), *far], future),
    )
