"""Regroups rows that come in any order, and may not fit in memory, into tables of whole loans."""

import shutil
import tempfile
import uuid
from bisect import bisect_right
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from loanhazard.datasets.partition import PARTITION_ROWS
from loanhazard.datasets.storage.database import connect

_BATCH_ROWS = 100_000


@dataclass(frozen=True)
class _Run:
    first: str
    last: str
    in_order: bool
    path: Path
    rows: int

    def read(self) -> pa.Table:
        with pa.OSFile(str(self.path)) as file:
            return pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def rows_through(table: pa.Table, loan_id: str) -> int:
    """How many rows of a table sorted by ``loan_id`` belong to this loan or an earlier one."""
    return bisect_right(table["loan_id"], loan_id, key=lambda value: value.as_py())


def _cut(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """Cut sorted tables anew, after the loan that fills each `rows` rows, however they were cut before."""
    held = None
    for table in tables:
        held = table if held is None else pa.concat_tables([held, table])
        while len(held) > rows:
            end = rows_through(held, held["loan_id"][rows - 1].as_py())
            if end == len(held):
                break
            yield held.slice(0, end)
            held = held.slice(end)
    if held is not None:
        yield held


class LoanSorter:
    """Takes Arrow tables of one schema, with a text ``loan_id`` that is never null, and gives whole loans.

    Use it in a ``with`` block. Rows wait on disk, in a temporary folder inside `scratch`.
    """

    def __init__(self, scratch: Path | None = None) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="loanhazard-sort-", dir=scratch))
        self._runs: list[_Run] = []
        self._sorting: Generator[pa.Table, None, None] | None = None

    def add(self, table: pa.Table) -> None:
        """Keep more rows. Several threads may call this at once."""
        if not len(table):
            return
        ids = table["loan_id"]
        in_order = not pc.any(pc.greater(ids[:-1], ids[1:])).as_py()
        path = self._folder / f"{uuid.uuid4().hex}.arrow"
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema, options=options) as out:
            out.write_table(table)
        self._runs.append(_Run(ids[0].as_py(), ids[-1].as_py(), in_order, path, len(table)))

    @property
    def n_rows(self) -> int:
        """The number of rows added."""
        return sum(run.rows for run in self._runs)

    def whole_loans(self, rows: int = PARTITION_ROWS) -> Iterator[pa.Table]:
        """Yield tables of about `rows` rows, by ``loan_id``. The rows of a loan are in no set order."""
        runs = sorted(self._runs, key=lambda run: (run.first, run.last))
        # Publishers sort their files, and then there is nothing to do but read the rows back.
        if all(run.in_order for run in runs) and all(a.last <= b.first for a, b in pairwise(runs)):
            return _cut((run.read() for run in runs), rows)
        self._sorting = self._sorted(runs)
        return _cut(self._sorting, rows)

    def _sorted(self, runs: list[_Run]) -> Generator[pa.Table, None, None]:
        schema = runs[0].read().schema
        batches = (batch for run in runs for batch in run.read().to_batches(_BATCH_ROWS))
        with connect(self._folder) as database:
            # DuckDB would rename columns that differ only in letter case, so it never sees the names.
            names = [f"c{position}" for position in range(len(schema))]
            plain = pa.schema([field.with_name(name) for field, name in zip(schema, names, strict=True)])
            renamed = (batch.rename_columns(names) for batch in batches)
            database.register("waiting", pa.RecordBatchReader.from_batches(plain, renamed))
            query = f"SELECT * FROM waiting ORDER BY {names[schema.get_field_index('loan_id')]}"
            for batch in database.sql(query).to_arrow_reader(_BATCH_ROWS):
                yield pa.Table.from_batches([batch]).rename_columns(schema.names).cast(schema)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._sorting is not None:
            self._sorting.close()
        shutil.rmtree(self._folder, ignore_errors=True)
