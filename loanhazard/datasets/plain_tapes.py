"""A DataFrame that pricing takes as it is, completed and checked as a file of it would be."""

from collections.abc import Collection

import pandas as pd

from loanhazard.datasets.own.reading import read_frames
from loanhazard.datasets.own.roles import role_of
from loanhazard.datasets.own.settings import CONTRACT_TERMS, Settings
from loanhazard.datasets.own.synonyms import synonym_of
from loanhazard.datasets.quality import Finding, QualityReport
from loanhazard.errors import LoanHazardError
from loanhazard.ledger import COVARIATE, Ledger, LedgerEntry

_STANDING = (
    *("loan_id", "origination", "first_payment", "as_of", "maturity", "age", "term", "remaining_term"),
    *("original_balance", "balance", "rate", "ltv", "current_ltv", "mi_pct", "fico", "state"),
)
# The reader may change these even where the table has them.
_DERIVED = ("term", "remaining_term", "delinquency", "repossessed", *CONTRACT_TERMS)


def _as_given(names: Collection[str]) -> Ledger:
    return Ledger(
        tuple(
            LedgerEntry(name, "used", name)
            if role_of(name) == name
            else LedgerEntry(name, "ignored", COVARIATE)
            for name in names
        )
    )


def completed_tape(
    frame: pd.DataFrame, periods_per_year: int, covariates: Collection[str]
) -> tuple[pd.DataFrame, QualityReport, Ledger]:
    """`frame` with what its other columns say of age, balance, lateness and contract, and the record of that.

    Its own columns keep their names. `covariates` are those that the model reads, which need no other use.
    """
    names = [name for name in frame.columns if isinstance(name, str) and not name.startswith("_")]
    own = [name for name in names if name in _STANDING]
    others = [
        name
        for name in names
        if name not in own
        and role_of(name) in (None, "outcome", *_STANDING)
        and (name not in covariates or synonym_of(name))
    ]
    if not others and not {"age", "balance", "remaining_term", "maturity"} & set(own):
        return frame, QualityReport(), _as_given(names)
    units = {name: "percent" for name in own if name in ("rate", "ltv", "current_ltv", "mi_pct")}
    settings = Settings({name: name for name in own}, {}, periods_per_year, units | {"fico": "points"})
    try:
        panel = read_frames([frame[[*own, *others]]], settings)
    except LoanHazardError as error:
        # Pricing has its own checks of the columns that it reads, and can skip single loans.
        message = f"The tape's other columns are ignored, since it cannot be read as a file would be: {error}"
        found = Finding("unread_columns", "found", len(others), "columns", message, tuple(others), warns=True)
        return frame, QualityReport().plus([found]), _as_given(names)
    read = panel.loans
    if len(read) < len(frame):
        frame = frame[frame["loan_id"].astype(str).str.strip().isin(read["loan_id"])]
    if panel.n_rows or len(read) != len(frame):
        return frame, QualityReport(), _as_given(names)
    new = [name for name in (*_STANDING, *_DERIVED) if name in read and name not in frame]
    new += [name for name in _DERIVED if name in read and read[name].dtype.kind in "fib"]
    quality = QualityReport().plus(one for one in panel.quality if one.check != "tape")
    unread = _as_given([name for name in names if name not in (*own, *others)])
    return frame.assign(**{name: read[name].array for name in new}), quality, panel.ledger.plus(unread)
