"""A synthetic book, written in each agency layout, reads back as itself."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets.agency import read_agency
from loanhazard.datasets.agency.layouts import layouts
from loanhazard.datasets.panel import stack
from loanhazard.simulation.synthetic.agency_files import write_agency_files
from loanhazard.simulation.synthetic.book import synthetic_book

CONTRACT = ["loan_id", "outcome", "origination", "first_payment", "term", "original_balance", "rate"]
BORROWER = ["ltv", "cltv", "dti", "fico", "mi_pct", "state"]
MOVING = ["loan_id", "age", "outcome", "balance", "rate", "remaining_term", "delinquency", "modified"]
WITHOUT_FORBEARANCE = ("freddie_2019", "fannie_two_file")


@pytest.fixture(scope="module")
def book():
    return synthetic_book(300, seed=3, mean_fico=640, mean_ltv=88, last_year=2013, servicing=True).panel


def same_to_the_cent(read, written):
    text = dict.fromkeys({"loan_id", "state"} & set(read), object)
    pd.testing.assert_frame_equal(read.astype(text), written.astype(text), rtol=0, atol=0.00501)


def history_of(panel):
    return stack(panel.map(lambda partition: partition.history))


def test_the_book_has_all_that_a_layout_must_carry(book):
    assert {"active", "prepay", "default"} <= set(book.loans["outcome"])
    history = history_of(book)
    assert history[["modified", "forbearance", "deferred_balance"]].any().all()
    assert book.loans["loss"].count() >= 10


@pytest.mark.parametrize("layout", layouts())
def test_each_layout_reads_back_to_the_same_panel_history_and_losses(book, layout, tmp_path):
    paths = write_agency_files(book, tmp_path / "files", layout=layout)
    read = read_agency(paths, cache=tmp_path / "cache")

    assert read.provenance["layout"] == layout
    columns = [*CONTRACT, *BORROWER, "loss", "balance_at_default"]
    same_to_the_cent(read.loans[columns], book.loans[columns])
    np.testing.assert_allclose(read.loans["severity"], book.loans["severity"], rtol=1e-12)
    lost = ["forbearance"] if layout in WITHOUT_FORBEARANCE else []
    moving = MOVING if lost else [*MOVING, "forbearance"]
    same_to_the_cent(read.to_pandas(moving), book.to_pandas(moving))
    same_to_the_cent(history_of(read).drop(columns=lost), history_of(book).drop(columns=lost))
    assert read.quality.count("no_forbearance_field") == len(lost)
    assert read.quality.count("loss_differs") == read.quality.count("imputed_balances") == 0


def test_a_book_without_servicing_reads_back_with_its_losses_unknown(tmp_path):
    book = synthetic_book(60, seed=1, mean_fico=600, vintages=(2005, 2007)).panel
    read = read_agency(write_agency_files(book, tmp_path, layout="fannie_110"), cache=tmp_path / "cache")
    columns = ["loan_id", "age", "outcome", "balance"]
    same_to_the_cent(read.to_pandas(columns), book.to_pandas(columns))
    assert read.quality.count("unresolved_losses") == (book.loans["outcome"] == "default").sum() > 0


def test_an_unknown_layout_and_a_quarterly_panel_are_refused(book, tmp_path):
    with pytest.raises(LoanHazardError, match='Did you mean "fannie_108"'):
        write_agency_files(book, tmp_path, layout="fanny_108")
    with pytest.raises(LoanHazardError, match="no calendar of months"):
        write_agency_files(replace(book, periods_per_year=4), tmp_path, layout="fannie_108")
    assert not list(tmp_path.iterdir())
