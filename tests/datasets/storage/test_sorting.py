"""Rows in any order become tables of whole loans."""

from itertools import pairwise

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from loanhazard import compute
from loanhazard.datasets.storage.database import connect
from loanhazard.datasets.storage.sorting import LoanSorter

IDS = st.sampled_from(["007", "7", "A", "a", "b'; --", "é", "Z"])


@given(st.lists(st.lists(IDS, max_size=8), max_size=4), st.integers(1, 6), st.booleans())
def test_every_row_comes_back_once_with_the_rest_of_its_loan(chunks, rows, presorted):
    added = []
    with LoanSorter() as sorter:
        for chunk in chunks:
            ids, numbers = sorted(chunk) if presorted else chunk, range(len(added), len(added) + len(chunk))
            added += zip(ids, numbers, strict=True)
            sorter.add(pa.table({'x"': list(numbers), 'X"': list(numbers), "loan_id": ids}))
        tables = [table.to_pydict() for table in sorter.whole_loans(rows)]
    returned = [row for table in tables for row in zip(table["loan_id"], table['X"'], strict=True)]
    assert sorted(returned) == sorted(added)
    assert [loan for loan, _ in returned] == sorted(loan for loan, _ in added)
    for table, following in pairwise(table["loan_id"] for table in tables):
        assert table[-1] < following[0]
        assert table[rows - 1] == table[-1]


def test_duckdb_keeps_to_the_settings_and_never_fetches_an_extension(tmp_path):
    names = ["threads", "memory_limit", "autoinstall_known_extensions", "autoload_known_extensions"]
    with compute(threads=1, memory_limit=2**31), connect(tmp_path) as database:
        values = [database.execute("SELECT current_setting(?)", [name]).fetchone()[0] for name in names]
    assert values == [1, "512.0 MiB", False, False]
