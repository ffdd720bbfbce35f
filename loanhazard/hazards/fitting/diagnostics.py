"""Why a model cannot be fitted, in terms of its own columns."""

from collections.abc import Sequence

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError, listed

# A column is collinear when the others leave less than this share of its sum of squares.
COLLINEAR = 1e-10


class NoEstimateError(LoanHazardError):
    """The likelihood has no maximum that can be found, as opposed to a fault in the data or the machine."""


def cannot_fit(model: str, reason: str) -> LoanHazardError:
    """The error for a model that has no estimate."""
    return NoEstimateError(f"The {model} model cannot be fitted: {reason}")


def leading(names: Sequence[str], sizes: Floats, share: float = 0.2) -> list[str]:
    """The quoted names with the largest sizes, largest first. The intercept is named only when alone."""
    sizes = np.nan_to_num(np.abs(sizes))
    found = [names[place] for place in np.argsort(-sizes) if sizes[place] >= share * sizes.max()]
    return [f'"{name}"' for name in [name for name in found if not name.startswith("Intercept")] or found]


def check_rank(products: Floats, names: Sequence[str], model: str) -> None:
    """Refuse the first column that is constant, or a combination of earlier ones, given X'X."""
    size = np.sqrt(np.maximum(np.diag(products), 0.0))
    if not np.isfinite(products).all():
        name = names[int(np.isfinite(size).argmin())]
        raise cannot_fit(model, f'"{name}" has values too large to work with. Mend or rescale it.')
    scale = np.where(size > 0, size, 1.0)
    scaled = products / np.outer(scale, scale)
    factor = np.zeros_like(scaled)
    for place, name in enumerate(names):
        column = scaled[place:, place] - factor[place:, :place] @ factor[place, :place]
        if column[0] > COLLINEAR:
            factor[place:, place] = column / np.sqrt(column[0])
            continue
        weights = np.linalg.solve(scaled[:place, :place], scaled[:place, place])
        partners = leading(names, weights, 1e-4) if weights.any() else []
        if all(partner.startswith('"Intercept') for partner in partners):
            raise cannot_fit(
                model, f'"{name}" is constant in the fitted rows. Remove it, or merge its levels.'
            )
        raise cannot_fit(
            model,
            f'"{name}" is collinear with {listed(partners)}, so their effects cannot be told apart. '
            "Remove one of them, or set a penalty.",
        )
