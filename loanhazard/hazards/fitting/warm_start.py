"""Starting a fit from an earlier one, which finds the same estimates sooner."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError
from loanhazard.hazards.fitting.diagnostics import NoEstimateError
from loanhazard.hazards.fitting.newton import Maximum
from loanhazard.hazards.results.hazard_fit import HazardFit


def check_start(start: object) -> None:
    """Refuse a start that is not a fit of prepayment and default."""
    if not isinstance(start, HazardFit | None):
        raise LoanHazardError(
            "start must be an earlier fit of Cox, CompetingRisks or MultinomialLogit, not a "
            f"{type(start).__name__}."
        )


def earlier_slopes(start: HazardFit | None, cause: str, names: Sequence[str]) -> Floats:
    """The earlier fit's coefficient of each name, and 0 where it has none."""
    known = {} if start is None else dict(zip(start.hazards.labels, start.hazards.parameters, strict=True))
    return np.array([known.get((cause, name), 0.0) for name in names], dtype=np.float64)


def warm_or_cold(search: Callable[[Floats], Maximum], warm: Floats | None, cold: Floats) -> Maximum:
    """Search from `warm`, and if that fails from `cold`, so that a start never causes a failure."""
    if warm is not None:
        with suppress(NoEstimateError):
            return search(warm)
    return search(cold)
