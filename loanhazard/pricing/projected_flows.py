"""A book's expected cash flows under a fitted model, from the engine that gives its premiums."""

from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel
from loanhazard.errors import LoanHazardError, warn
from loanhazard.execution import compute, map_items
from loanhazard.features.contract import numbers
from loanhazard.finance import scheduled_balance
from loanhazard.pricing import estimates
from loanhazard.pricing.arguments import whole_number
from loanhazard.pricing.curves.observed import share
from loanhazard.pricing.flows import CashFlows, flow_table, pool_flows
from loanhazard.pricing.segments import to_width
from loanhazard.projection import engine
from loanhazard.projection.assumptions import LossModel, loss_model
from loanhazard.projection.path_losses import DEFAULT, LOSS, PREPAY
from loanhazard.projection.tape.preparation import SURROUNDINGS, read_tape
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import Paths
from loanhazard.simulation.scenarios.stated import Scenario


def _batch_flows(loans: pd.DataFrame, model: LossModel, paths: Paths, lag: int, advanced: bool) -> Floats:
    """Flows are linear in each period's chances, so their means over paths follow from the mean chances."""
    counts, per_year = engine.periods_ahead(loans, model), model.periods_per_year
    figures = np.zeros((4, len(loans), counts.max()))
    figures[:, np.arange(counts.max()) < counts[:, None]] = engine.period_figures(loans, model, paths)
    leaving = figures[PREPAY] + figures[DEFAULT]
    alive = 1 - np.cumsum(leaving, axis=1) + leaving
    prepay, default = (share(figures[cause], np.maximum(alive, leaving)) for cause in (PREPAY, DEFAULT))
    balance, rate, left = (numbers(loans, name) for name in ("balance", "rate", "remaining_term"))
    schedule = scheduled_balance(1.0, rate[:, None], left[:, None], np.arange(counts.max() + 1), per_year)
    severity = share(figures[LOSS], figures[DEFAULT] * balance[:, None] * schedule[:, :-1])
    weighted = balance * numbers(loans, "_weight")
    return pool_flows(weighted, schedule, rate / (100 * per_year), prepay, default, severity, lag, advanced)


def projected_cash_flows(
    fit: Any,
    loans: Panel | pd.DataFrame,
    economy: Market | Economy | Paths,
    *,
    scenario: Scenario | None = None,
    severity: Any = 0.25,
    mortgage_insurance: bool = False,
    months_to_liquidation: int = 12,
    advanced: bool = True,
    paths: int = 200,
    seed: int = 0,
    unpriceable: str = "error",
    fallback_region: str | None = None,
    scheduler: Any = None,
) -> CashFlows:
    """Expected cash flows of a tape's active loans, period by period from the economy's start.

    Parameters
    ----------
    fit, loans, economy, severity, mortgage_insurance, paths, seed, unpriceable, fallback_region, scheduler
        As in `price_loans`. The flows are means over the paths.
    scenario
        Follow this one path instead of random ones.
    months_to_liquidation, advanced
        As in `cash_flows`, except that loans may default up to their last payment. With advances, such a
        loan may have too little left to lose, so total losses can fall a little short of `price_loans`'.

    Returns
    -------
    CashFlows
    """
    months = whole_number("months_to_liquidation", months_to_liquidation, 0)
    with compute(scheduler=scheduler):
        source = economy if scenario is None else scenario.paths(estimates.economy_of(economy))
        future = estimates.paths_of(source, paths, seed, antithetic=True)
        model = loss_model(
            fit, future, severity=severity, discount_rate=0.0, mortgage_insurance=mortgage_insurance
        )
        lag, rest = divmod(months * model.periods_per_year, 12)
        if rest:
            raise LoanHazardError(
                f"months_to_liquidation must be a whole number of the model's periods, of which a year has "
                f"{model.periods_per_year}."
            )
        tape = read_tape(loans, model, future, unpriceable=unpriceable, fallback_region=fallback_region)
        table = estimates.with_segments(tape.loans, None)[0].sort_values([*SURROUNDINGS, "loan_id"])
        starts = range(0, len(table), engine.BATCH_LOANS)
        batches = [table.iloc[start : start + engine.BATCH_LOANS].reset_index(drop=True) for start in starts]
        width = int(engine.periods_ahead(table, model).max()) + lag
        parts = map_items(_batch_flows, batches, model, future, lag, advanced, task="Cash flows")
        sums = sum((to_width(part, width) for part in parts), np.zeros(1))
        range_notes, far = estimates.range_remarks(estimates.outside_range(table, model, future))
    cautions = [*model.warnings(), *tape.warnings, *far]
    for caution in cautions:
        warn(caution)
    liquidation = (
        f"A defaulted loan is liquidated after {months} months, and principal and interest are "
        f"{'' if advanced else 'not '}advanced until then. Nothing is discounted."
    )
    notes = [
        liquidation,
        *estimates.path_notes(future),
        model.extrapolation,
        *tape.notes,
        *range_notes,
        *cautions,
    ]
    return CashFlows(flow_table(sums), model.periods_per_year, tuple(note for note in notes if note))
