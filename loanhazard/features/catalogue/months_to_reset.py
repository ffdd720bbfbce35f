"""Months to the next reset, before which many borrowers refinance."""

import numpy as np

from loanhazard.arrays import Values
from loanhazard.features.feature import Feature, LoanPeriods


def _months(at: LoanPeriods) -> Values:
    contract = at.contract
    due_in = np.inf if contract.resets is None else contract.resets.due_in
    return np.minimum(contract.payments_left, due_in) * (12 / at.periods_per_year)


FEATURE = Feature(
    name="months_to_reset",
    label="Months to the next reset",
    unit="months",
    meaning="the months of payments left at today's rate, which for a fixed rate is the remaining term",
    formula=_months,
    columns=("first_reset",),
)
