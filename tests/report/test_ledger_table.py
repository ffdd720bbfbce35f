"""The ledger among a study's tables."""

from dataclasses import replace

from loanhazard.ledger import Ledger, LedgerEntry
from loanhazard.report import study_tables


def test_a_studys_ledger_has_what_its_models_read_and_its_prices_assume(full):
    columns = [LedgerEntry("Score", "used", "fico"), LedgerEntry("Branch", "ignored", "covariate")]
    columns.append(LedgerEntry("Combined LTV", "used", "cltv", "percent"))
    data = replace(full.data, provenance={"ledger": Ledger(tuple(columns)).to_json()})
    table = study_tables(replace(full, data=data))["ledger"].set_index("name")
    assert table["treatment"][:3].tolist() == ["used", "ignored", "ignored"]
    assert table.loc["contract", "loans"] == len(full.book.loans)
