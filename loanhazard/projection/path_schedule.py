"""Loans laid out period by period, and the paths around them, as the kernels read them."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.partition import offsets_from_counts
from loanhazard.features import options
from loanhazard.features.contract import consecutive, numbers
from loanhazard.finance import annuity_factor
from loanhazard.projection.assumptions import INSURANCE_ENDS_AT_LTV, LossModel
from loanhazard.projection.path_features import Schedule, Surroundings
from loanhazard.projection.path_terms import State
from loanhazard.projection.tape.preparation import SURROUNDINGS
from loanhazard.simulation.economy.paths import PathBatch

PERIODS_TOGETHER = 16


def discount_factors(annual_rate: Floats, periods: Ints, periods_per_year: int) -> Floats:
    """Today's value of 1 at the end of each period, at a yearly rate that compounds each period."""
    return np.exp(-periods * np.log1p(annual_rate / periods_per_year))


def periods_ahead(loans: pd.DataFrame, model: LossModel) -> Ints:
    """For how many periods each loan is followed."""
    return np.minimum(np.ceil(numbers(loans, "remaining_term")), model.horizon or np.inf).astype(np.int64)


def schedule_of(loans: pd.DataFrame, model: LossModel) -> tuple[Schedule, State]:
    """Each loan's coming periods, for the kernels and for the terms that no path moves."""
    counts, per_year = periods_ahead(loans, model), model.periods_per_year
    loan, period = np.repeat(np.arange(len(loans)), counts), consecutive(np.ones_like(counts), counts)

    def of_rows(name: str) -> Floats:
        return numbers(loans, name)[loan]

    starts, rate = offsets_from_counts(counts), of_rows("rate")
    age, left = (
        loans["age"].to_numpy(dtype=np.int64)[loan] + period,
        np.maximum(of_rows("remaining_term") - period + 1, 1),
    )
    annuity = annuity_factor(rate, left, per_year)
    balance = (numbers(loans, "balance") / annuity[starts[:-1]])[loan] * annuity
    variance = options.house_price_variance(age * (4 / per_year), of_rows("_linear"), of_rows("_quadratic"))
    discount_rate = rate / 100 if model.discount_rate is None else np.full(len(loan), model.discount_rate)
    cover = np.zeros(len(loan))
    if model.mortgage_insurance:
        insured = balance * of_rows("ltv") > INSURANCE_ENDS_AT_LTV * of_rows("original_balance")
        cover[insured] = of_rows("mi_pct")[insured] / 100
    by_row: dict[str, Any] = {"age": age, "balance": balance, "remaining_term": left}
    if "period" in loans:
        by_row["period"] = loans["period"].array.take(loan) + (period - 1)
    schedule = Schedule(
        loan,
        period - 1,
        balance,
        of_rows("_house_value"),
        left,
        annuity,
        np.sqrt(variance),
        discount_factors(discount_rate, period, per_year),
        cover,
    )
    return schedule, State(model, loans, loan, by_row, {}, 1)


class Markets:
    """A block's series in the model's periods. Loans come sorted by region, so few need keeping."""

    def __init__(self, block: PathBatch, model: LossModel, stride: int, shape: tuple[int, int]) -> None:
        self.block, self.model, self.stride, self.unused = block, model, stride, np.ones(shape)
        self.rates: dict[int, tuple[Floats, Floats]] = {}
        self.latest: dict[str, tuple[str, Floats]] = {}

    def _series(self, name: str, where: Any) -> Floats:
        if name not in self.model.series:
            return self.unused
        return np.array(getattr(self.block, name)(where or None)[:: self.stride], dtype=float, order="C")

    def _regional(self, name: str, region: str) -> Floats:
        if name not in self.latest or self.latest[name][0] != region:
            self.latest[name] = region, self._series(name, region)
        return self.latest[name][1]

    def around(self, house_region: str, unemployment_region: str, term: int) -> Surroundings:
        """The paths that loans of these regions and this quoted term live on."""
        if term not in self.rates:
            rate = self._series("mortgage_rate", int(term))
            self.rates[term] = rate, np.log1p(rate / (100 * self.model.periods_per_year))
        house_prices = self._regional("house_prices", house_region)
        return Surroundings(
            *self.rates[term], house_prices, self._regional("unemployment", unemployment_region)
        )


def runs_of(loans: pd.DataFrame, schedule: Schedule) -> list[tuple[tuple[Any, ...], Ints]]:
    """The rows of each run of loans that share their surroundings.

    All of a run's loans take a few periods before any goes on, so those periods' paths stay in the cache.
    """
    keys = list(loans[list(SURROUNDINGS)].itertuples(index=False, name=None))
    firsts = [loan for loan, key in enumerate(keys) if not loan or key != keys[loan - 1]]
    cuts = np.searchsorted(schedule.loan, [*firsts, len(keys)])
    return [
        (keys[first], start + np.argsort(schedule.step[start:stop] // PERIODS_TOGETHER, kind="stable"))
        for first, (start, stop) in zip(firsts, pairwise(cuts), strict=True)
    ]
