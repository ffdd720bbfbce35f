"""What a model must offer to be projected along paths, and so to be priced and backtested."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from loanhazard.arrays import Floats


@runtime_checkable
class Model(Protocol):
    """Anything that gives the chances of prepayment and default in a period.

    A model that also has ``hazards``, as the package's own fits do, shows its terms, and the engine compiles
    them. Any other is called from Python on batches of loan-periods. One that has ``ranges`` gets a warning
    where pricing leaves them.
    """

    @property
    def columns(self) -> Sequence[str]:
        """The columns that the model reads."""

    @property
    def periods_per_year(self) -> int:
        """The number of its periods in a year."""

    @property
    def recipe(self) -> Mapping[str, Any]:
        """The recipe of the panel that it was fitted to, which says how its features were made."""

    def period_probabilities(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """The probabilities of prepaying and of defaulting in a period, for a loan alive at its start.

        `rows` has a row a loan-period, with ``age`` and `columns`. Each result has shape (rows,).
        """
