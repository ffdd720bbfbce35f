"""Paths of the economy as the pricing engine reads them: a block of paths and a region at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from loanhazard.arrays import Floats
from loanhazard.errors import LoanHazardError

if TYPE_CHECKING:
    from loanhazard.simulation.economy.model import Economy

# Random numbers are drawn in blocks of this many paths, so a seed means the same however work is shared out.
BATCH_PATHS = 512


class PathBatch(ABC):
    """Up to `BATCH_PATHS` paths. Each method returns shape (steps, paths), and row 0 is the start.

    A region is named as ``state:CA``, and None is the nation.
    """

    @abstractmethod
    def house_prices(self, region: str | None) -> Floats:
        """House values as multiples of today's."""

    @abstractmethod
    def mortgage_rate(self, term: int) -> Floats:
        """The rate in percent that is quoted for loans of `term` months."""

    @abstractmethod
    def unemployment(self, region: str | None) -> Floats:
        """The unemployment rate in percent."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Paths(ABC):
    """Equally likely futures. Make them with `Economy.simulate`, `Scenario.paths` or `given_paths`.

    Attributes
    ----------
    count
        The number of paths.
    antithetic
        Whether paths 0 and 1, 2 and 3 and so on mirror each other, so that only pairs are independent.
    economy
        The economy that they start from, or None for given paths.
    notes
        The rules by which they were made.
    """

    count: int
    antithetic: bool = False
    periods_per_year: int = 12
    economy: "Economy | None" = None
    notes: tuple[str, ...] = ()
    # A stated scenario is not a draw, and has no simulation error.
    certain: bool = False

    @property
    def series(self) -> tuple[str, ...]:
        """Which of ``house_prices``, ``mortgage_rate`` and ``unemployment`` the paths have.

        :meta private:
        """
        return self.economy.series if self.economy else ()

    @property
    def most_steps(self) -> int | None:
        """How long the paths are, or None if they go on for as long as needed.

        :meta private:
        """
        return None

    @abstractmethod
    def batch(self, first: int, count: int, steps: int) -> PathBatch:
        """`count` paths from path `first`, which is a multiple of `BATCH_PATHS`.

        :meta private:
        """


@dataclass(frozen=True, eq=False)
class _GivenBatch(PathBatch):
    values: dict[str, Floats]

    def house_prices(self, region: str | None) -> Floats:
        return self.values["house_prices"]

    def mortgage_rate(self, term: int) -> Floats:
        return self.values["mortgage_rate"]

    def unemployment(self, region: str | None) -> Floats:
        return self.values["unemployment"]


@dataclass(frozen=True, eq=False, kw_only=True)
class _GivenPaths(Paths):
    values: dict[str, Floats]

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def most_steps(self) -> int:
        return self.values["house_prices"].shape[1]

    def batch(self, first: int, count: int, steps: int) -> PathBatch:
        return _GivenBatch({name: one[first : first + count, :steps].T for name, one in self.values.items()})


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a setting that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise LoanHazardError(f"{name} must be a whole number of at least {least}, and is {value!r}.")


def check_pairs(count: int, antithetic: bool) -> None:
    """Refuse a number of paths that cannot be paired."""
    if antithetic and count % 2:
        raise LoanHazardError(
            f"Antithetic paths come in pairs, and {count} is odd. Use an even number, or antithetic=False."
        )


def given_paths(
    house_prices: ArrayLike,
    *,
    mortgage_rate: ArrayLike | None = None,
    unemployment: ArrayLike | None = None,
    periods_per_year: int = 12,
    antithetic: bool = False,
) -> Paths:
    """Paths from a generator of your own, shared by all regions.

    Parameters
    ----------
    house_prices
        Shape (paths, periods): house values as multiples of today's. Column j is what is known at the start
        of period j + 1, so column 0 is usually 1.
    mortgage_rate, unemployment
        In percent: arrays of the same shape, one path for all, or constants.
    periods_per_year
        How many columns make a year: the model's number, or a multiple of it.
    antithetic
        Whether rows 0 and 1, 2 and 3 and so on mirror each other. Standard errors then go by pairs.
    """
    check_count("periods_per_year", periods_per_year)
    given = {"house_prices": house_prices, "mortgage_rate": mortgage_rate, "unemployment": unemployment}
    values: dict[str, Floats] = {}
    for name, series in given.items():
        if series is None:
            continue
        try:
            array = np.atleast_2d(np.asarray(series, dtype=float))
            shape = values.get("house_prices", array).shape
            values[name] = np.broadcast_to(array, shape)
        except (TypeError, ValueError):
            raise LoanHazardError(
                f"{name} must hold numbers, with a row a path and a column a period as house_prices has."
            ) from None
        if array.ndim != 2 or not array.size:
            raise LoanHazardError(
                f"{name} needs a row a path and a column a period; got shape {array.shape}."
            )
        if not (np.isfinite(array) & (array > 0)).all():
            raise LoanHazardError(f"{name} has values that are missing, infinite or not above zero.")
    first = values["house_prices"][:, 0]
    if np.abs(np.log(first)).max() > np.log(5):
        raise LoanHazardError(
            f"house_prices are multiples of today's value, but start at {first.max():g}. "
            "Divide the index by its value today."
        )
    check_pairs(len(first), antithetic)
    return _GivenPaths(
        count=len(first),
        antithetic=antithetic,
        periods_per_year=periods_per_year,
        values=values,
        notes=("The paths were given, and all regions share them.",),
    )
