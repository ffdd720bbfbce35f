"""Start/stop rows, the counting-process form of Therneau and Grambsch (2000, section 3.7).

A row covers the ages ``start + 1`` to ``stop``. Its covariates hold throughout, and its outcome falls at
``stop``.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loanhazard.arrays import Floats
from loanhazard.datasets.outcomes import ACTIVE
from loanhazard.datasets.own.loan_rows import LoanRows
from loanhazard.datasets.partition import PARTITION_ROWS, offsets_from_counts
from loanhazard.datasets.rows import follows_in_loan


def spell_lengths(table: pa.Table) -> Floats:
    """The periods that each typed row covers."""
    return np.maximum(np.nan_to_num(table["age"].to_numpy() - table["start_age"].to_numpy()), 1)


def in_pieces(table: pa.Table) -> Iterator[pa.Table]:
    """Whole loans, in tables that each expand to about a partition's rows."""
    table = table.sort_by("loan_id")
    loan = pc.dictionary_encode(table["loan_id"].combine_chunks()).indices.to_numpy()
    piece = (np.cumsum(np.bincount(loan, spell_lengths(table))) // PARTITION_ROWS)[loan]
    for rows in np.split(np.arange(len(table)), np.flatnonzero(np.diff(piece)) + 1):
        yield table.slice(rows[0], len(rows))


def expand_spells(rows: LoanRows) -> None:
    """Give each age of each row a row of its own."""
    start, stop = rows.numbers("start_age"), rows.numbers("age")
    first, last = rows.header("start_age"), rows.header("age")
    rows.check(np.isnan(start + stop), f"has nothing in {first} or in {last}. Fill it in.")
    rows.check(
        stop <= start, f"has a row whose {last} is not after its {first}. A row covers a period or more."
    )
    overlaps = follows_in_loan(rows.starts) & (start < np.roll(stop, 1))
    rows.check(
        overlaps, f"has a row that starts, in {first}, before the one before it stops. Mend the overlap."
    )

    lengths = (stop - start).astype(np.int64)
    offsets = offsets_from_counts(lengths)
    spell = np.repeat(np.arange(len(lengths)), lengths)
    frame = rows.frame.drop(columns="start_age").take(spell).reset_index(drop=True)
    frame["age"] = start[spell] + 1 + np.arange(len(spell)) - offsets[spell]
    frame["outcome"] = np.where(frame["age"] == stop[spell], frame["outcome"], ACTIVE).astype(np.int8)
    rows.frame = frame
    rows.starts = offsets[rows.starts]
    rows.places = rows.places[spell]
