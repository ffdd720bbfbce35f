"""The ledger of a user's table, and warnings of ignored columns that look as if they change the answer."""

from collections.abc import Iterable
from dataclasses import dataclass

from loanhazard.datasets.own.contracts import contract_columns
from loanhazard.datasets.own.conversion import Conversion
from loanhazard.datasets.own.lateness import lateness_columns
from loanhazard.datasets.own.loan_rows import LoanRows
from loanhazard.datasets.own.settings import CONTRACT_TERMS, COUNT_ROLES
from loanhazard.datasets.own.synonyms import synonym_of
from loanhazard.datasets.quality import Finding
from loanhazard.datasets.tables.headers import read_header
from loanhazard.ledger import COVARIATE, Ledger, LedgerEntry, assumed

# The roles that a layout recognises and has no use for.
_UNUSED = {
    "panel": ("first_period", "last_period", "first_age", "last_age", "as_of"),
    "loan_table": ("age", "balance", "current_ltv", "remaining_term"),
    "tape": ("first_period", "first_age", "resolved"),
}


@dataclass(frozen=True)
class _Likeness:
    """A header that has a word of each of `words` and none of `unless` may give `role`.

    That matters if the table has none of the columns `given_by`, since then `otherwise` is assumed.
    """

    role: str
    given_by: str
    words: tuple[str, ...]
    unless: str
    otherwise: str

    def fits(self, name: str) -> bool:
        words = read_header(name).words
        by_words = all(words & set(some.split()) for some in self.words)
        return synonym_of(name) == self.role or (by_words and not words & set(self.unless.split()))


_NOT_THE_LOANS = "borrower applicant customer property building house birth file other total"
_AGES = "age origination remaining_term"
_BALANCE = _Likeness(
    "balance",
    "balance",
    ("balance upb outstanding principal owed exposure unpaid",),
    f"{_NOT_THE_LOANS} original origination escrow deferred revolving revol senior junior lien bank savings "
    "date band interest payment paid card residence default",
    "the balance is the scheduled one",
)
_ON_TAPES = (
    _BALANCE,
    _Likeness(
        "age", _AGES, ("age seasoning seasoned elapsed",), f"{_NOT_THE_LOANS} band group", "the loan is new"
    ),
    _Likeness(
        "origination",
        _AGES,
        ("date vintage originated funded opened booked issued disbursed settled start year",),
        f"{_NOT_THE_LOANS} application lock appraisal valuation quote expiry expiration built report",
        "the loan is new",
    ),
    _Likeness(
        "remaining_term", _AGES, ("remaining left residual", "term life maturity"), "lease", "the loan is new"
    ),
    _Likeness(
        "current_ltv",
        "current_ltv",
        ("current updated indexed estimated latest mtm refreshed", "ltv value valuation appraisal avm"),
        "date band",
        "the house's value follows the index from origination",
    ),
    _Likeness(
        "delinquency",
        "delinquency",
        ("delinquency dpd arrears late overdue past foreclosure forbearance bankruptcy npl nonaccrual",),
        "ever times history prior previous max worst fee fees charge charges 2yrs last",
        "the loan is current",
    ),
)


def warn_of_ignored(rows: LoanRows, layout: str) -> None:
    """Warn of each unused column that may state what is otherwise assumed."""
    source = rows.source
    used = {*contract_columns(source, layout).values(), *lateness_columns(source), *source.settings.columns}
    likenesses = _ON_TAPES if layout == "tape" else (_BALANCE,) if layout == "panel" else ()
    wanting = [one for one in likenesses if not set(one.given_by.split()) & set(rows.frame)]
    for name in source.covariates if "original_balance" in rows else ():
        like = next((one for one in wanting if name not in used and one.fits(name)), None)
        if like is None or (like.role in ("balance", "current_ltv") and not source.holds_numbers(name)):
            continue
        message = (
            f"No use is made of {rows.header(name)}, and {like.otherwise}. If it gives {like.role}, set "
            f'columns={{"{like.role}": "{source.names[name]}"}}. If not, say that it is a covariate: '
            f'columns={{"{name}": "{source.names[name]}"}}.'
        )
        marked = rows.says_yes(name) if like.role == "delinquency" else rows.frame[name].notna().to_numpy()
        rows.count(marked, "ignored_column", "found", "loans", message, about=name, warns=True)


def table_ledger(source: Conversion, layout: str, findings: Iterable[Finding]) -> Ledger:
    """Each column of the tables as used or ignored, and what was assumed in reading them."""
    roles = {name: name for name in source.roles}
    roles |= {name: role for role, name in contract_columns(source, layout).items()}
    roles |= {
        name: "repossessed" if role == "repossessed" else "delinquency"
        for name, role in lateness_columns(source).items()
    }
    period = {12: "months", 4: "quarters", 1: "years"}.get(source.settings.periods_per_year, "periods")
    entries = []
    for name, header in source.names.items():
        if name in roles:
            role = {"payment": "scheduled_payment", "balloon_term": "term"}.get(roles[name], roles[name])
            is_time = role in COUNT_ROLES or CONTRACT_TERMS.get(role) == "time"
            unit = source.units.get(name) or (period if is_time else "")
            is_unused = name in _UNUSED[layout]
            entries.append(
                LedgerEntry(header, "ignored" if is_unused else "used", role, unit.replace("_", " "))
            )
        elif name in source.covariates:
            entries.append(LedgerEntry(header, "ignored", COVARIATE if name == header else name))
    for name, header in source.sources[-1].headers.items():
        if header != source.names[name] and source.sources[-1].static and name != "loan_id":
            entries.append(
                LedgerEntry(header, "ignored", COVARIATE, detail="The other file's column is used.")
            )
    entries += [
        assumed(one.subject or one.check, one.message, one.loans, one.balance or None)
        for one in findings
        if one.assumes
    ]
    return Ledger().plus(entries)
