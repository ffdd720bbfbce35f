"""A period's chances of prepayment and default, and its severity, for loans along paths."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Values
from loanhazard.datasets.outcomes import CAUSES
from loanhazard.errors import LoanHazardError
from loanhazard.finance.probabilities import period_probabilities
from loanhazard.hazards.protocol import Model
from loanhazard.numerics.vectors.symbols import settled
from loanhazard.projection.assumptions import is_function
from loanhazard.projection.state import State
from loanhazard.projection.terms import Predictors


def _called_chances(model: Any, state: State) -> tuple[Values, Values]:
    if isinstance(model, Model):
        rows = pd.DataFrame(state.table(("age", *model.columns)), copy=False)
        chances = [np.reshape(one, (-1, state.paths)) for one in model.period_probabilities(rows)]
    else:
        chances = model(state)
    if not isinstance(chances, tuple | list) or len(chances) != 2:
        raise LoanHazardError("A hazard function must return a pair: the prepay and default probabilities.")
    prepay, default = (np.asarray(one, dtype=float) for one in chances)
    if not (min(prepay.min(), default.min()) >= 0 and (prepay + default).max() <= 1 + 1e-12):
        raise LoanHazardError(
            "A hazard function must return probabilities of 0 or more that add to at most 1."
        )
    return prepay, default


def exit_chances(predictors: Predictors) -> list[tuple[Values, Values]]:
    """For each hidden group, the probabilities that a loan alive at a period's start prepays and defaults."""
    at = predictors.at
    if (hazards := at.model.hazards) is None:
        prepay, default = predictors.called(partial(_called_chances, at.model.opaque), 2)
        return [(prepay, default)]
    stratum, ages = hazards.strata_of(at.loans), np.arange(1, at.age.max() + 1)
    prepay, default = (
        np.exp(
            np.minimum(
                predictors.total(
                    hazards.split(cause, at.loans, predictors.moving),
                    hazards.log_baseline(cause, ages),
                    stratum,
                ),
                300.0,
            )
        )
        for cause in CAUSES
    )
    chances = []
    for on_prepay, on_default in hazards.multipliers:
        first, second = on_prepay * prepay, on_default * default
        if hazards.link == "logit":
            staying = settled(1 / (1 + first + second))
            chances.append((first * staying, second * staying))
        else:
            chances.append(period_probabilities(first, second))
    return chances


def _predicted_severity(severity: Any, state: State) -> list[Values]:
    rows = pd.DataFrame(state.table(tuple(severity.columns)), copy=False)
    return [np.reshape(severity.predict(rows), (-1, state.paths))]


def severity_of(predictors: Predictors) -> Values:
    """The loss on a default in each period, over the balance at its start and after any insurance."""
    at, severity = predictors.at, predictors.at.model.severity
    if isinstance(severity, Real):
        share: Values = float(severity)
    elif is_function(severity):
        (share,) = predictors.called(lambda state: [severity(state)])
    elif hasattr(severity, "loss_share"):
        values = predictors.numbers((*severity.columns, *severity.optional_columns))
        return severity.loss_share(values, at.periods_per_year, at.house_variance)
    elif (form := severity.linear_form(at.loans, moving=predictors.moving)) is not None:
        share = form[0] + sum(loading * at.column(name) for name, loading in form[1].items())
    else:
        (share,) = predictors.called(partial(_predicted_severity, severity))
    return np.maximum(share - at.cover, 0.0)
