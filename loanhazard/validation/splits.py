"""Splitting a panel by loan, the same way whatever its order or partitions."""

import hashlib

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.frames import as_panel
from loanhazard.datasets.panel import Panel
from loanhazard.datasets.partition import Partition
from loanhazard.errors import LoanHazardError


def _loan_hashes(partition: Partition, purpose: str, seed: int) -> np.ndarray:
    # Keying by purpose keeps the split independent of any other sample drawn with the same seed.
    key = hashlib.sha256(f"{purpose} {seed}".encode()).hexdigest()[:16]
    return pd.util.hash_array(partition.loans["loan_id"].to_numpy(object), hash_key=key, categorize=False)


def row_draws(partition: Partition, purpose: str, seed: int) -> Floats:
    """A uniform number for each row, which depends only on its loan's id and its age."""
    loans = _loan_hashes(partition, purpose, seed)[partition.loan_of_row()]
    return pd.util.hash_array(loans + partition.periods["age"].to_numpy(np.uint64)) / 2.0**64


# Above this many rows, the loans to fit are chosen again at each use, so that they are not held twice.
MANY_ROWS = 3_000_000


def loans_between(partition: Partition, low: float, high: float, purpose: str, seed: int) -> Partition:
    """The loans whose own uniform number is from `low` up to `high`."""
    draws = (_loan_hashes(partition, purpose, seed) >> np.uint64(11)) / 2.0**53
    return partition.select_loans((low <= draws) & (draws < high))


def check_holdout(holdout: float) -> None:
    """Refuse a share that leaves no loans on one side."""
    if not 0 < holdout < 1:
        raise LoanHazardError(f"holdout cannot be {holdout}. Give a fraction between 0 and 1, such as 0.25.")


def split_loans(data: Panel | pd.DataFrame, *, holdout: float = 0.25, seed: int = 0) -> tuple[Panel, Panel]:
    """Split a panel into loans to fit on and loans to test on. No loan is on both sides.

    A loan's side follows from its id and the seed alone, so it stays there when the data grow.

    Parameters
    ----------
    holdout
        Each loan's chance of being held out.

    Returns
    -------
    tuple of Panel
        The training loans, and the held-out loans.
    """
    check_holdout(holdout)
    panel = as_panel(data)
    return (
        panel.transform(loans_between, holdout, 1.0, "holdout", seed, lazy=panel.n_rows > MANY_ROWS),
        panel.transform(loans_between, 0.0, holdout, "holdout", seed),
    )
