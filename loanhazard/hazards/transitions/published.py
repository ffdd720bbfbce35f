"""The monthly roll rates of Sirignano, Sadhwani and Giesecke, "Deep Learning for Mortgage Risk" (2016)."""

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.delinquency import DESTINATIONS, REPOSSESSED, STATES, TO_DEFAULT
from loanhazard.errors import check_choice
from loanhazard.notes import caution

PUBLISHED_STATES = ("current", "30", "60", "90+", "foreclosure", "reo", "paid_off")
# Tables 8 to 10, in percent, for loans of 1995-2014. The last two states are final.
_PERCENT = {
    "subprime": (
        (93, 4.7, 0, 0, 0.01, 0.002, 2),
        (30, 45, 23, 0, 0.2, 0.004, 2),
        (11, 16, 35, 32, 5, 0.01, 1.5),
        (4, 1, 2, 82, 9, 0.3, 2.2),
        (2, 0.4, 0.3, 6.5, 85, 4, 1.4),
    ),
    "prime": (
        (97.1, 1.3, 0, 0, 0.001, 0.0002, 1.57),
        (34.6, 44.4, 19, 0, 0.004, 0.003, 1.82),
        (12, 16.8, 34.5, 34, 1.6, 0.009, 1.1),
        (4.1, 1.4, 2.6, 80.2, 10, 0.3, 1.3),
        (1.9, 0.3, 0.1, 6.8, 87, 2.5, 1.3),
    ),
    "all": (
        (96.7, 1.6, 0, 0, 0.002, 0.0004, 1.61),
        (34.2, 44.5, 19.3, 0, 0.02, 0.003, 1.84),
        (12, 16.7, 34.5, 33.8, 1.9, 0.009, 1.1),
        (4.1, 1.4, 2.5, 80.4, 9.9, 0.3, 1.3),
        (1.9, 0.3, 0.1, 6.8, 86.8, 2.6, 1.3),
    ),
}
# Our name for each published state. The paper's "current" serves both of our performing states.
_OURS = ("reperforming", "late_1", "late_2", "late_3_to_5", "late_6_plus", "repossessed", "prepay")
UNDERSTATES_DEFAULT = caution(
    "published_roll_rates",
    "The published roll rates (Sirignano, Sadhwani and Giesecke, loans of 1995-2014) count short sales and "
    'third-party sales as "paid off", so they understate default. Their "90+" stands for 3 to 5 months late, '
    'and their "foreclosure" for 6 or more.',
)


def published_matrix(sample: str) -> pd.DataFrame:
    """The matrix in the paper's own states. Printed rows sum to 99.6-100.5, so each is divided by its sum."""
    check_choice("sample", sample, _PERCENT)
    rows = np.vstack([_PERCENT[sample], np.eye(len(PUBLISHED_STATES))[-2:]])
    origins, destinations = (pd.Index(PUBLISHED_STATES, name=name) for name in ("from_state", "to_state"))
    return pd.DataFrame(rows / rows.sum(axis=1, keepdims=True), origins, destinations)


def published_chain(sample: str) -> Floats:
    """The same in our states, of shape (states, destinations). A repossessed loan defaults next."""
    published = published_matrix(sample).to_numpy()
    places = [DESTINATIONS.index(name) for name in _OURS]
    chain = np.zeros((len(STATES), len(DESTINATIONS)))
    chain[np.ix_(places[:-2], places)] = published[:-2]
    chain[0, [0, *places[1:]]] = published[0]
    chain[REPOSSESSED, TO_DEFAULT] = 1
    return chain
