"""From hazards to the probabilities of one period, and from those to a loan's life."""

import numpy as np
from numpy.typing import ArrayLike

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError


def period_probabilities(prepay_hazard: ArrayLike, default_hazard: ArrayLike) -> tuple[Floats, Floats]:
    """Probabilities of prepaying and of defaulting in a period, from its two integrated hazards.

    A hazard is the rate a period, with the other cause absent. Where both would happen in the same period,
    each takes half.
    """
    prepay = -np.expm1(np.negative(prepay_hazard))
    default = -np.expm1(np.negative(default_hazard))
    return prepay * (1 - default / 2), default * (1 - prepay / 2)


def cumulative_incidence(prepay: ArrayLike, default: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Cumulative prepayment and default, and survival, at the end of each period.

    `prepay` and `default` are the probabilities, as fractions, that a loan alive at the start of a period
    ends in it. Periods run along the last axis.
    """
    prepay, default = np.broadcast_arrays(*(np.array(one, dtype=float, ndmin=1) for one in (prepay, default)))
    if (prepay + default > 1 + 1e-9).any():
        raise LoanHazardError("prepay and default add up to more than 1. Give fractions: 0.01 for 1%.")
    survival = np.cumprod(1 - prepay - default, axis=-1)
    at_start = np.concatenate([np.ones_like(survival[..., :1]), survival[..., :-1]], axis=-1)
    return np.cumsum(at_start * prepay, axis=-1), np.cumsum(at_start * default, axis=-1), survival
