"""The economy's parameters: what each means, and the values that it may take."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError, suggestion


class Parameter(NamedTuple):
    low: float
    high: float
    meaning: str


PARAMETERS = {
    "house_price_drift": Parameter(-0.5, 0.5, "Mean yearly growth of the log national index"),
    "house_price_volatility": Parameter(0, 1, "Standard deviation of a year's national log growth"),
    "house_price_momentum": Parameter(0, 0.99, "Share of a quarter's unusual growth that recurs in the next"),
    "house_price_recent_growth": Parameter(-1, 1, "Log growth in the year before the start"),
    "regional_volatility": Parameter(0, 1, "Standard deviation of a typical region's yearly growth gap"),
    "regional_momentum": Parameter(0, 0.99, "Share of a quarter's regional surprise that recurs in the next"),
    "regional_reversion": Parameter(0, 1, "Share of a region's new gap to the nation that closes in a year"),
    "mortgage_rate_mean": Parameter(0.25, 100, "Long-run median mortgage rate, in percent"),
    "mortgage_rate_reversion": Parameter(
        0, 1, "Share of the log rate's gap to its mean that closes in a year"
    ),
    "mortgage_rate_volatility": Parameter(0, 1, "Standard deviation of a year's shocks to the log rate"),
    "unemployment_mean": Parameter(0.25, 100, "Long-run median national unemployment, in percent"),
    "unemployment_reversion": Parameter(0, 1, "Share of its log gap to that mean that closes in a year"),
    "unemployment_volatility": Parameter(0, 1, "Standard deviation of a year's shocks to log unemployment"),
    "unemployment_sensitivity": Parameter(-20, 20, "Change in log unemployment per unit of unusual growth"),
    "regional_unemployment_reversion": Parameter(0, 1, "As above, for a region's log ratio to the nation"),
    "regional_unemployment_volatility": Parameter(0, 1, "As above, for a region's log ratio to the nation"),
    "regional_unemployment_sensitivity": Parameter(-20, 20, "As above, per unit of the region's growth gap"),
    "short_spread_mean": Parameter(-5, 15, "Long-run mortgage rate less the short rate, in percent"),
    "short_spread_reversion": Parameter(0, 1, "Share of that spread's gap to its mean that closes in a year"),
    "short_spread_volatility": Parameter(0, 5, "Standard deviation of a year's shocks to it, in percent"),
    "house_rate_correlation": Parameter(-1, 1, "Between shocks to house prices and to the mortgage rate"),
    "house_unemployment_correlation": Parameter(-1, 1, "Between shocks to house prices and to unemployment"),
    "rate_unemployment_correlation": Parameter(-1, 1, "Between shocks to the rate and to unemployment"),
}

# Positions among the national shocks: house prices, the mortgage rate, unemployment.
CORRELATIONS = {
    "house_rate_correlation": (0, 1),
    "house_unemployment_correlation": (0, 2),
    "rate_unemployment_correlation": (1, 2),
}


def quarterly_persistence(reversion: float) -> float:
    """The share of a gap that is left after a quarter, when `reversion` of it closes in a year."""
    return float((1 - reversion) ** 0.25)


def shock_loadings(values: Mapping[str, float]) -> Floats:
    """The lower-triangular matrix that turns independent draws into the three correlated national shocks."""
    matrix = np.eye(3)
    for name, (row, column) in CORRELATIONS.items():
        matrix[row, column] = matrix[column, row] = values.get(name, 0.0)
    try:
        return np.asarray(np.linalg.cholesky(matrix + 1e-12 * np.eye(3)), dtype=float)
    except np.linalg.LinAlgError:
        raise LoanHazardError(
            f"No three shocks can have the correlations {', '.join(CORRELATIONS)} that were given. "
            "Move one of them toward zero."
        ) from None


def overridden(values: Mapping[str, float], overrides: Mapping[str, object]) -> dict[str, float]:
    """`values` with the user's `overrides`, each checked."""
    result = dict(values)
    for name, value in overrides.items():
        if name in PARAMETERS and name not in values:
            raise LoanHazardError(
                f"{name} has no effect here: the market lacks the series that it describes."
            )
        if name not in values:
            raise LoanHazardError(f'The economy has no parameter "{name}". {suggestion(name, values)}')
        low, high, meaning = PARAMETERS[name]
        if not isinstance(value, Real) or not low <= float(value) <= high:
            unit = "" if "percent" in meaning else " It is a plain number: 3% is 0.03."
            raise LoanHazardError(f"{name} must be from {low:g} to {high:g}, and is {value!r}.{unit}")
        result[name] = float(value)
    shock_loadings(result)
    return result
