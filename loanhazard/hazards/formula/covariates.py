"""Columns that must not be covariates, and columns that the law may not allow in a price."""

import re
from collections.abc import Iterable

from loanhazard.errors import LoanHazardError
from loanhazard.notes import Note, caution

AFTER_THE_FACT = frozenset(
    ["outcome", "last_period", "loss", "balance_at_default", "severity", "resolved", "redefault", "recovery"]
)
_PROTECTED = re.compile(
    r"(?<![a-z])(race|racial|ethnic|ethnicity|minority|black|white|hispanic|latino|asian|african|native|sex"
    r"|gender|female|male|woman|women|religion|marital|married|disability|disabled|nationality"
    r"|national.?origin|(borrower|applicant).?age)(?![a-z])"
)


def refuse_after_the_fact(columns: Iterable[str]) -> None:
    """Refuse a column that is known only once the loan has ended."""
    for name in columns:
        if name.lower() in AFTER_THE_FACT:
            raise LoanHazardError(
                f'"{name}" cannot be in the model: it is known only after the loan has ended, so it gives '
                "the outcome away. Remove it."
            )


def protected_warnings(columns: Iterable[str]) -> tuple[Note, ...]:
    """A warning for each column whose name suggests race, sex or another protected trait."""
    sentence = (
        '"{subject}" looks like a protected trait, such as race or sex. Fair-lending law may forbid a model '
        "that uses it to set prices or decide on credit. Remove it unless this is research."
    )
    spaced = {name: re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower() for name in columns}
    return tuple(
        caution("protected_trait", sentence, name) for name in spaced if _PROTECTED.search(spaced[name])
    )
