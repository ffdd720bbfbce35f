"""Which column of a user's table plays which role, by its usual names."""

import difflib
import json
import re
from collections.abc import Mapping, Sequence

from loanhazard.datasets.own.synonyms import LATER_ROLES, synonym_of
from loanhazard.datasets.tables.headers import read_header
from loanhazard.datasets.tables.table import key
from loanhazard.errors import LoanHazardError, listed, suggestion

# Each role's other names. Letter case, spaces, punctuation and a unit in brackets do not matter.
_NAMES = {
    "loan_id": "id loan loan_number loan_no loan_num loan_nbr loan_identifier loan_sequence_number id_loan "
    "account account_id account_number account_no mortgage_id contract_id loan_ref loan_reference",
    "outcome": "status loan_status event event_type exit exit_type exit_reason termination termination_type "
    "termination_reason final_status",
    "default_flag": "default defaulted is_default default_indicator",
    "prepay_flag": "prepay prepaid prepayment payoff paid_off is_prepay prepay_indicator prepayment_flag",
    "period": "date month time reporting_period monthly_reporting_period report_date reporting_date "
    "reporting_month observation_date activity_period year_month quarter",
    "age": "loan_age months_on_book mob seasoning age_months",
    "first_period": "first_observed entry_date entry_period first_month first_seen",
    "last_period": "last_observed exit_date exit_period exit_month end_date end_period termination_date "
    "last_month last_date last_seen event_date zero_balance_date last_reporting_period",
    "first_age": "entry_age",
    "last_age": "duration exit_age age_at_exit months_observed time_to_event",
    "as_of": "as_of_date cutoff cutoff_date snapshot_date",
    "origination": "origination_date orig_date origination_month origination_period originated note_date "
    "closing_date orig_month",
    "first_payment": "first_payment_date first_pay_date first_pmt_date first_pay first_payment_month fpd "
    "dt_first_pi first_due_date",
    "maturity": "maturity_date",
    "term": "loan_term original_term orig_term original_loan_term orig_loan_term term_months",
    "remaining_term": "remaining_months months_remaining remaining_months_to_maturity",
    "original_balance": "orig_balance original_upb orig_upb loan_amount original_amount orig_amount orig_bal "
    "original_loan_amount original_principal origination_balance amount",
    "balance": "current_balance upb current_upb current_actual_upb outstanding_balance unpaid_balance "
    "unpaid_principal_balance",
    "rate": "interest_rate note_rate coupon int_rate orig_rate original_rate original_interest_rate "
    "orig_int_rt current_rate current_interest_rate contract_rate",
    "ltv": "oltv original_ltv orig_ltv loan_to_value original_loan_to_value ltv_ratio",
    "cltv": "ocltv combined_ltv original_cltv orig_cltv combined_loan_to_value",
    "current_ltv": "mtm_ltv updated_ltv mark_to_market_ltv indexed_ltv",
    "dti": "debt_to_income dti_ratio debt_to_income_ratio original_dti orig_dti",
    "fico": "credit_score fico_score borrower_credit_score original_fico orig_fico cscore_b",
    "mi_pct": "mi mi_percent mi_coverage mortgage_insurance_percentage mortgage_insurance_percent",
    "state": "property_state st prop_state state_code",
    "metro": "msa cbsa msa_code cbsa_code metro_code",
    "zip3": "zip_3 three_digit_zip three_digit_zip_code zip_code_short",
    "weight": "sampling_weight sample_weight",
    "market_rate": "",
    "unemployment": "unemployment_rate uer",
    "severity": "lgd loss_severity loss_given_default",
    "loss": "net_loss actual_loss loss_amount",
    "balance_at_default": "ead exposure_at_default default_balance",
    "resolved": "resolution_date resolution_period resolution_time res_time disposition_date",
}
ROLES = tuple(_NAMES)
_ROLE_OF = {key(name): role for role, names in _NAMES.items() for name in (role, *names.split())}
# These often mean something else, so they give way to a column that has the role's own name.
_VAGUE = {
    "id",
    "loan",
    "account",
    "status",
    "loanstatus",
    "event",
    "exit",
    "date",
    "month",
    "time",
    "quarter",
}
_VAGUE |= {"amount", "st", "mi", "duration", "default", "prepay", "seasoning"}
_NOT_THE_LOANS = {"borrower", "applicant", "customer", "obligor", "property", "building", "house"}
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")


class UnknownRolesError(LoanHazardError):
    """A table that cannot be read until the user says what its columns or outcome codes mean.

    Attributes
    ----------
    columns, outcomes, periods_per_year
        The best guesses for those settings of `read_loans`, empty or None where there is none.
    headers
        The table's headers.
    """

    def __init__(
        self,
        message: str,
        columns: Mapping[str, str] | None = None,
        outcomes: Mapping[str, Sequence[object]] | None = None,
        headers: Sequence[str] = (),
        periods_per_year: int | None = None,
    ) -> None:
        super().__init__(message)
        self.columns, self.outcomes = dict(columns or {}), dict(outcomes or {})
        self.headers, self.periods_per_year = tuple(headers), periods_per_year


def role_of(header: str) -> str | None:
    """The role that a header usually stands for."""
    whole, bare = _ROLE_OF.get(key(header)), _ROLE_OF.get(key(_UNIT.sub("", header)))
    if whole or not bare:
        return whole
    # Brackets may hold more than a unit: "LTV (current)" is no `ltv`, and "Age (borrower)" no `age`.
    if bare == "age" and read_header(header).words & _NOT_THE_LOANS:
        return None
    fuller = synonym_of(header)
    return fuller if fuller in ROLES else bare


def as_setting(name: str, values: Mapping[str, object]) -> str:
    """A setting as the user would type it."""
    return f"{name}={json.dumps(values, ensure_ascii=False)}"


def find_header(name: str, headers: Sequence[str]) -> str | None:
    """The header that is `name`, exactly or but for letter case, spaces and punctuation."""
    alike = [header for header in headers if key(header) == key(name)]
    return name if name in headers else alike[0] if len(alike) == 1 else None


def _stated(table: str, headers: Sequence[str], columns: Mapping[str, str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for given, wanted in columns.items():
        name = next((role for role in ROLES if key(role) == key(given)), str(given))
        header = find_header(str(wanted), headers)
        if header is None:
            swapped = wanted in ROLES and find_header(name, headers) is not None
            hint = (
                f"Write it the other way round: {as_setting('columns', {wanted: given})}." if swapped else ""
            )
            raise LoanHazardError(
                f'{table} has no column "{wanted}", which columns names for {name}. '
                + (hint or suggestion(str(wanted), headers))
            )
        near = role_of(name) or next(iter(difflib.get_close_matches(name, ROLES, n=1, cutoff=0.75)), None)
        is_role = name in ROLES or name in LATER_ROLES
        if not is_role and near is not None and not name.startswith(near) and not name.endswith(near):
            raise LoanHazardError(f'columns has no role "{name}". Did you mean "{near}"?')
        if header in names.values():
            raise LoanHazardError(f'columns gives the column "{header}" two roles. Keep one.')
        names[name] = header
    return names


def name_columns(
    table: str, headers: Sequence[str], columns: Mapping[str, str], without: Sequence[str] = ()
) -> dict[str, str]:
    """Each column's name in the panel, with its header.

    `columns` has the user's own choices, and the roles in `without` are not looked for.
    """
    names = _stated(table, headers, columns)
    free = [header for header in headers if header not in names.values()]
    for role in ROLES:
        rivals = [header for header in free if role not in (*names, *without) and role_of(header) == role]
        if any(key(header) == key(role) for header in rivals):
            rivals = [header for header in rivals if key(header) not in _VAGUE]
        if role in ("default_flag", "prepay_flag") and "outcome" in names:
            continue
        if role == "resolved" and not {"severity", "loss"} & set(names):
            continue
        if len(rivals) > 1:
            raise UnknownRolesError(
                f"{table} has several columns that could be {role}: {listed(rivals)}. "
                f"Choose one, as in {as_setting('columns', {role: rivals[0]})}.",
                {**columns, role: rivals[0]},
                headers=headers,
            )
        if rivals:
            names[role] = rivals[0]
    for header in free:
        if header not in names.values():
            name = header
            # The user gave this header's name to another column.
            while name in names or name in ROLES:
                name += "_in_file"
            names[name] = header
    return dict(sorted(names.items(), key=lambda item: headers.index(item[1])))


_AT_ORIGINATION = {"orig", "original", "origination", "initial"}
_FILLERS = {"time", "at", "t", "the", "of", "current", "curr", "cur", "code", "cd", "pct", "amt", "value"}


def guess_roles(headers: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """The `known` roles, and guesses from the stems of the other headers, such as ``FICO_orig_time``."""
    guesses: dict[str, list[tuple[int, str]]] = {}
    for header in headers:
        if header in known.values():
            continue
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
        at_start = bool(_AT_ORIGINATION & set(words))
        stem = "".join(word for word in words if word not in _AT_ORIGINATION | _FILLERS)
        role = _ROLE_OF.get(stem) or {"mat": "maturity"}.get(stem)
        if at_start and stem in ("", "date", "dt", "month", "period"):
            role = "origination"
        elif at_start and role == "balance":
            role = "original_balance"
        elif not at_start and role == "ltv" and {"time", "t", "current", "curr", "cur"} & set(words):
            role = "current_ltv"
        if role is not None and role not in known:
            # Of two rates, the fuller name is likelier the loan's own, and the moving one says more.
            guesses.setdefault(role, []).append((-len(stem) + at_start, header))
    chosen = {role: min(options)[1] for role, options in guesses.items()}
    if "outcome" in chosen or "outcome" in known:
        chosen = {role: header for role, header in chosen.items() if not role.endswith("_flag")}
    return {role: {**chosen, **known}[role] for role in ROLES if role in chosen or role in known}
