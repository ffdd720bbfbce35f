"""Expected credit loss over twelve months and over life, under weighted scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel
from loanhazard.errors import LoanHazardError, listed
from loanhazard.execution import compute
from loanhazard.pricing import estimates
from loanhazard.pricing.estimates import WHOLE_BOOK, book_and_segments, segment_sums
from loanhazard.pricing.premiums import issued, printed, zero_warnings
from loanhazard.projection import engine
from loanhazard.projection.assumptions import loss_model
from loanhazard.projection.path_losses import DEFAULT, LOSS, PREPAY
from loanhazard.projection.tape.preparation import read_tape
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import Paths
from loanhazard.simulation.scenarios.stated import Scenario

WEIGHTED = "weighted"
DEEPER_FALL = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class CreditLoss:
    """Discounted expected losses under each scenario, and under the scenario ``weighted`` for their mix.

    Attributes
    ----------
    loans
        A row a ``scenario`` and ``loan_id``: the `by` column, ``balance``, and ``loss_12_month`` and
        ``loss_lifetime`` in money. The first is the whole loss on defaults of the next twelve months.
    segments
        The same by ``scenario`` and ``segment``, with ``loans``, and ``rate_12_month`` and ``rate_lifetime``
        as fractions of balance. The segment ``all`` is the whole tape.
    curves
        By ``scenario`` and ``month`` from the start: the shares of loans that ``prepay`` and ``default`` by
        then, and the ``loss`` by then as a fraction of balance.
    weights
        Each scenario's probability.
    skipped, outside_range, extrapolation, notes, warnings
        As in `Premiums`, with `outside_range` by ``scenario``.
    """

    loans: pd.DataFrame
    segments: pd.DataFrame
    curves: pd.DataFrame
    weights: dict[str, float]
    skipped: pd.DataFrame
    outside_range: pd.DataFrame
    extrapolation: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        book = self.segments[self.segments["segment"] == WHOLE_BOOK].drop(columns="segment")
        return printed("Expected credit loss", book.set_index("scenario"), self.notes, self.warnings)


def _checked_weights(scenarios: Sequence[Scenario], weights: Sequence[float] | None) -> dict[str, float]:
    if not scenarios or not all(isinstance(scenario, Scenario) for scenario in scenarios):
        raise LoanHazardError(
            "scenarios must be a list of one or more from shock_scenario, historical_scenario or "
            "read_fed_scenario."
        )
    names = [scenario.name for scenario in scenarios]
    if len({*names, WEIGHTED}) <= len(names):
        raise LoanHazardError(
            f'Give each scenario a `name` of its own, other than "{WEIGHTED}": {listed(names)}.'
        )
    try:
        values = np.full(len(names), 1 / len(names)) if weights is None else np.array(weights, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(names),) or not (values.min() >= 0 and abs(values.sum() - 1) < 1e-6):
        raise LoanHazardError(
            f"weights must be a list of {len(names)} probabilities that add to 1, one a scenario; got "
            f"{weights!r}."
        )
    return dict(zip(names, values.tolist(), strict=True))


def _by_scenario(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["scenario"]).reset_index(level=0).reset_index(drop=True)


def _segments(loans: pd.DataFrame, names: list[str], losses: Floats) -> pd.DataFrame:
    values = [loans["balance"], *losses]
    balance, first_year, lifetime = (book_and_segments(segment_sums(loans, one), names) for one in values)
    return pd.DataFrame(
        {
            "segment": [WHOLE_BOOK, *names],
            "loans": [len(loans), *np.bincount(loans["_segment"])[: len(names)]],
            "balance": balance,
            "loss_12_month": first_year,
            "loss_lifetime": lifetime,
            "rate_12_month": first_year / balance,
            "rate_lifetime": lifetime / balance,
        }
    )


def _reversals(futures: dict[str, Paths], curves: dict[str, Floats]) -> list[str]:
    """A warning wherever a scenario with a much deeper fall in house prices costs less than another."""
    troughs = {
        name: paths.batch(0, 1, 121).house_prices(None).min()
        for name, paths in futures.items()
        if "house_prices" in paths.series
    }
    ends = {name: curves[name][:, -1] for name in troughs}
    return [
        f'"{worse}" costs less over life than "{milder}", though house prices fall further in it. It has '
        f"{ends[worse][PREPAY] / ends[milder][PREPAY]:.2f} times the prepayments and "
        f"{ends[worse][DEFAULT] / ends[milder][DEFAULT]:.2f} times the defaults. Lower rates can prepay "
        "loans before they default, and put hardly responds while equity is deep: consider current_ltv in "
        "the model."
        for worse, milder in permutations(troughs, 2)
        if troughs[worse] < troughs[milder] - DEEPER_FALL and ends[worse][LOSS] < ends[milder][LOSS]
    ]


def expected_credit_loss(
    fit: Any,
    loans: Panel | pd.DataFrame,
    economy: Market | Economy,
    scenarios: Sequence[Scenario] | Scenario,
    *,
    weights: Sequence[float] | None = None,
    by: str | None = None,
    severity: Any = 0.25,
    discount_rate: float | None = None,
    mortgage_insurance: bool = False,
    unpriceable: str = "error",
    fallback_region: str | None = None,
    scheduler: Any = None,
) -> CreditLoss:
    """Twelve-month and lifetime expected loss of every active loan, under each scenario and their mix.

    Each scenario is one path, so there is no simulation error. Loss is convex in house prices: a central
    scenario alone costs less than the mean over random paths. Loans are not assigned to stages.

    Parameters
    ----------
    fit, loans, scheduler
        As in `price_loans`.
    economy
        A market, which is calibrated with the defaults, or an economy. The scenarios set out from its start.
    scenarios
        From `shock_scenario`, `historical_scenario` or `read_fed_scenario`, each with a name of its own.
    weights
        The scenarios' probabilities, in their order. By default they are equal.
    by, severity, discount_rate, mortgage_insurance, unpriceable, fallback_region
        As in `price_loans`.
    """
    scenarios = list(scenarios) if isinstance(scenarios, Sequence) else [scenarios]
    mix, kept = _checked_weights(scenarios, weights), [by] if by else []
    with compute(scheduler=scheduler):
        calibrated = estimates.economy_of(economy)
        futures = {scenario.name: scenario.paths(calibrated) for scenario in scenarios}
        first = futures[scenarios[0].name]
        model = loss_model(
            fit, first, severity=severity, discount_rate=discount_rate, mortgage_insurance=mortgage_insurance
        )
        tape = read_tape(
            loans, model, first, kept=kept, unpriceable=unpriceable, fallback_region=fallback_region
        )
        table, names = estimates.with_segments(tape.loans, by)
        runs = {name: engine.run(table, model, paths, detailed=True) for name, paths in futures.items()}

    details = {name: sums.detail for name, sums in runs.items() if sums.detail}
    losses = {
        name: np.array([details[name].first_year_loss, sums.by_loan[:, LOSS]]) for name, sums in runs.items()
    }
    curves = {name: np.cumsum(detail.by_period, axis=1) for name, detail in details.items()}
    for figures in (losses, curves):
        figures[WEIGHTED] = np.tensordot(list(mix.values()), list(figures.values()), axes=1)
    count, balance = table["_weight"].sum(), (table["_weight"] * table["balance"]).sum()
    month = np.arange(1, curves[WEIGHTED].shape[1] + 1) * 12 // model.periods_per_year
    shown = table[list(dict.fromkeys(["loan_id", *kept, "balance"]))]

    outside = {name: detail.outside_range() for name, detail in details.items()}
    widest = {"fitted_low": "min", "fitted_high": "max", "lowest": "min", "highest": "max"}
    widest |= {"share_outside": "max", "loss_share_outside": "max"}
    worst = _by_scenario(outside).groupby("column", sort=False).agg(widest).reset_index()
    range_notes, range_warnings = estimates.range_remarks(worst, "At worst, the scenarios")
    notes = [*calibrated.notes, *(note for paths in futures.values() for note in paths.notes), *model.notes()]
    notes.append(
        "The weights are " + ", ".join(f'{weight:.0%} on "{name}"' for name, weight in mix.items()) + "."
    )
    warnings = [*model.warnings(), *tape.warnings, *range_warnings, *_reversals(futures, curves)]
    return CreditLoss(
        _by_scenario(
            {name: shown.assign(loss_12_month=one[0], loss_lifetime=one[1]) for name, one in losses.items()}
        ),
        _by_scenario({name: _segments(table, names, one) for name, one in losses.items()}),
        _by_scenario(
            {
                name: pd.DataFrame(
                    {
                        "month": month,
                        "prepay": one[PREPAY] / count,
                        "default": one[DEFAULT] / count,
                        "loss": one[LOSS] / balance,
                    }
                )
                for name, one in curves.items()
            }
        ),
        mix,
        tape.skipped,
        _by_scenario(outside),
        model.extrapolation,
        (*notes, *tape.notes, *range_notes),
        issued([*warnings, *zero_warnings(table, losses[WEIGHTED][1] / table["balance"])], first),
    )
