"""A tape's loans sorted into segments, and sums over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats, Ints

WHOLE_BOOK = "all"
NO_SEGMENT = "missing"
# The name by which loans are sorted into their house-price regions.
REGION = "_house_region"


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Each loan's segment and weight. A book that is not segmented has one segment, with no name."""

    names: list[str]
    codes: Ints
    weights: Floats

    @classmethod
    def of(cls, loans: pd.DataFrame, by: str | None) -> "Segmentation":
        """The segments that are the values of the column `by`."""
        weights = loans["_weight"].to_numpy(dtype=float)
        if by is None:
            return cls([], np.zeros(len(loans), dtype=np.int64), weights)
        column = loans[by].map(lambda key: key.partition(":")[2] or "national") if by == REGION else loans[by]
        ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        codes, labels = pd.factorize(column if ordered else column.astype(object), sort=True)
        names = [str(label) for label in labels] + [NO_SEGMENT] * int((codes < 0).any())
        # A segment of the user's own must not be taken for the whole book.
        names = [f"{by}={name}" if name == WHOLE_BOOK else name for name in names]
        return cls(names, np.where(codes < 0, len(labels), codes), weights)

    @property
    def labels(self) -> list[str]:
        """The whole book, and then each named segment."""
        return [WHOLE_BOOK, *self.names]

    @property
    def counts(self) -> Ints:
        """The number of loans under each of `labels`."""
        return self.with_book(np.bincount(self.codes))

    def sums(self, values: Any) -> Floats:
        """Weighted sums of one value a loan, by segment."""
        return np.bincount(self.codes, self.weights * np.asarray(values)).astype(float)

    def with_book(self, values: Any) -> Any:
        """Values by segment as values under each of `labels`."""
        return np.concatenate([values.sum(axis=0, keepdims=True), values[: len(self.names)]])
