"""A synthetic book whose loans move between states by a known multinomial logit."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from loanhazard.datasets.delinquency import DESTINATIONS, STATES

# The log odds against staying: an intercept, and slopes on a loan's risk and on the month's economy.
TRUTH = {
    "current": {"late_1": (-3.3, 0.6, 0.4), "prepay": (-4.2, -0.3, -0.5)},
    "reperforming": {"late_1": (-2.2, 0.4, 0.3), "prepay": (-4.5, -0.2, -0.4)},
    "late_1": {"reperforming": (-0.2, -0.3, -0.2), "late_2": (-0.3, 0.2, 0.2), "prepay": (-3, 0, 0)},
    "late_2": {
        "reperforming": (-1, -0.3, 0),
        "late_1": (-0.7, 0, 0),
        "late_3_to_5": (0.3, 0.3, 0.2),
        "prepay": (-3, 0, 0),
    },
    "late_3_to_5": {"reperforming": (-2, -0.2, 0), "late_6_plus": (-1, 0.2, 0), "default": (-3, 0.3, 0.3)},
    "late_6_plus": {"reperforming": (-3, 0, 0), "repossessed": (-2.5, 0.2, 0), "default": (-3, 0, 0.3)},
    "repossessed": {"default": (-1.5, 0, -0.2)},
}


def chain_book(loans, months=36, seed=0):
    """A row a loan-month. `from` and `to` hold the true move, which the estimators do not read."""
    rng = np.random.default_rng(seed)
    slopes, barred = np.zeros((7, 9, 3)), np.where(np.eye(7, 9), 0, -np.inf)
    for state, moves in TRUTH.items():
        for to, values in moves.items():
            cell = STATES.index(state), DESTINATIONS.index(to)
            slopes[cell], barred[cell] = values, 0
    loan, risk, state, rows = np.arange(loans), rng.normal(size=loans), np.zeros(loans, dtype=int), []
    start = pd.Period("2010-01", "M")
    for age, economy in enumerate(rng.normal(size=months), start=1):
        terms = np.column_stack([np.ones(len(loan)), risk[loan], np.full(len(loan), economy)])
        chances = softmax(np.einsum("ldk,lk->ld", slopes[state], terms) + barred[state], axis=1)
        end = (chances.cumsum(axis=1) < rng.random((len(loan), 1))).sum(axis=1)
        month = {"loan_id": loan, "age": age, "origination": start, "period": start + age}
        month |= {"delinquency": np.take([0, 0, 1, 2, 3, 6, 6], state), "repossessed": state == 6}
        month |= {"from": np.take(STATES, state), "to": np.take(DESTINATIONS, end)}
        outcome = np.where(end < 7, "active", month["to"])
        rows.append(pd.DataFrame(month).assign(risk=risk[loan], economy=economy, outcome=outcome))
        loan, state = loan[end < 7], end[end < 7]
    return pd.concat(rows).sort_values(["loan_id", "age"], ignore_index=True)
