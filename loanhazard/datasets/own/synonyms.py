"""Headers that are known by their words, in any order and with any unit.

Release 1.0.0 kept these columns as covariates, and formulas may name them. So such a column keeps its own
name and values, and what it stands for is added beside it, unless the table has that already.
"""

from collections.abc import Iterable

from loanhazard.datasets.tables.headers import read_header

# A name that ends in "!" counts only with a unit of time: "months late", but not "late".
_NAMES = {
    "original_balance": "original_balance original_upb loan_amount original_amount original_loan_amount "
    "original_principal original_principal_balance original_principal_amount original_loan_balance "
    "original_balance_amount origination_balance origination_amount origination_upb funded_amount "
    "note_amount original_note_amount original_unpaid_principal_balance amount_financed disbursed_amount "
    "loan_size",
    "balance": "balance upb current_balance current_upb outstanding_balance principal_outstanding "
    "principal_balance current_principal current_principal_balance outstanding_principal_balance "
    "remaining_balance remaining_principal remaining_principal_balance loan_balance current_loan_balance "
    "current_loan_amount amount_outstanding unpaid_principal unpaid_balance unpaid_principal_balance "
    "current_unpaid_principal_balance current_actual_upb actual_upb ending_balance current_balance_amount "
    "current_outstanding_balance amount_owed",
    "origination": "origination origination_date original_date origination_month loan_origination_date "
    "date_originated funding_date fund_date funded_date date_funded disbursement_date disbursal_date "
    "drawdown_date completion_date issue_date issue_d booking_date open_date date_opened loan_date "
    "loan_start_date note_date closing_date",
    "first_payment": "first_payment_date first_payment_due_date first_due_date 1st_payment_date "
    "first_installment_date first_instalment_date",
    "maturity": "maturity_date loan_maturity_date final_maturity_date scheduled_maturity_date",
    "as_of": "cut_off_date pool_cut_off_date data_cut_off_date tape_date extract_date balance_date",
    "age": "age! loan_age current_loan_age seasoning! loan_seasoning on_book! on_books! since_origination! "
    "since_closing! since_funding! elapsed! seasoned! payments_made number_payments_made wala",
    "term": "term! loan_term original_term original_loan_term tenor loan_tenor original_term_to_maturity",
    "remaining_term": "remaining_term remaining_loan_term remaining! left! to_maturity! "
    "remaining_to_maturity! remaining_to_legal_maturity! remaining_term_to_maturity remaining_maturity "
    "residual_term residual_maturity remaining_payments payments_left remaining_tenor",
    "rate": "rate interest_rate note_rate coupon coupon_rate current_rate current_interest_rate loan_rate "
    "current_note_rate gross_rate gross_coupon original_interest_rate original_rate original_note_rate",
    "ltv": "ltv original_ltv origination_ltv original_ltv_ratio original_loan_to_value "
    "original_loan_to_value_ratio loan_to_value_ratio",
    "current_ltv": "current_ltv current_ltv_ratio current_loan_to_value current_loan_to_value_ratio eltv "
    "estimated_ltv estimated_loan_to_value mtm_ltv mtmltv hpi_ltv updated_ltv indexed_ltv "
    "current_indexed_ltv refreshed_ltv ltv_now ltv_today latest_ltv",
    "fico": "original_fico origination_fico original_credit_score origination_credit_score borrower_fico",
    "mi_pct": "mi_coverage pmi_coverage mortgage_insurance_coverage",
    "last_age": "duration time_to_event time_to_default to_default! to_event! to_exit! observed! "
    "survival_time survival! follow_up! followup! follow_up_time futime",
    "start_age": "start_age start tstart t_start start_time t0 time0 begin start_month start_period",
    "stop_age": "stop_age stop tstop t_stop stop_time t1 time1 end tend end_time end_age stop_month "
    "stop_period",
    "default_date": "default_date date_defaulted default_month default_period foreclosure_date "
    "charge_off_date chargeoff_date write_off_date credit_event_date",
    "prepay_date": "prepay_date prepayment_date prepaid_date payoff_date pay_off_date paid_off_date "
    "paid_in_full_date date_repaid date_prepaid redemption_date payoff_month prepay_month prepayment_month",
    "delinquency": "delinquency delinquency_status current_delinquency_status "
    "current_loan_delinquency_status current_delinquency delinquency_bucket late! past_due! overdue! "
    "arrears! number_arrears! behind! number_delinquency! number_past_due! current_past_due! payments_behind "
    "payments_past_due missed_payments payments_in_arrears mpd mia",
    "days_past_due": "dpd current_dpd dpd_bucket",
    "repossessed": "repossessed is_repossessed repossessed_flag reo is_reo reo_flag reo_indicator",
    "interest_only_periods": "interest_only_period interest_only! interest_only_term io! io_term io_period "
    "original_io_term original_interest_only_term",
    "amortisation_term": "amortisation_term amortisation! amortisation_period original_amortisation_term",
    "balloon_term": "balloon_term balloon! balloon_month balloon_period",
    "scheduled_payment": "scheduled_payment pi pi_payment current_pi current_pi_payment monthly_pi "
    "monthly_pi_payment scheduled_pi pi_amount pi_constant principal_and_interest "
    "principal_and_interest_payment",
    "payment": "payment monthly_payment current_payment payment_amount monthly_payment_amount installment "
    "instalment monthly_installment monthly_instalment current_monthly_payment",
    "deferred_balance": "deferred_balance deferred_principal deferred_upb deferred_amount forborne_principal "
    "deferred_principal_balance current_deferred_upb non_interest_bearing_upb non_interest_bearing_balance "
    "forborne_balance",
    "first_reset": "first_reset to_first_reset! first_reset_period first_reset_month fixed_period fixed! "
    "fixed_rate_period initial_fixed_period initial_fixed_rate_period initial_rate_period teaser_period",
    "reset_every": "reset_every reset_frequency rate_reset_frequency reset_period between_resets! "
    "adjustment_frequency rate_adjustment_frequency interest_rate_adjustment_frequency adjustment_period",
    "margin": "margin arm_margin gross_margin mortgage_margin rate_margin",
    "initial_cap": "initial_cap first_cap initial_rate_cap initial_adjustment_cap first_adjustment_cap "
    "initial_interest_rate_cap initial_interest_rate_cap_up",
    "periodic_cap": "periodic_cap periodic_rate_cap subsequent_cap periodic_adjustment_cap "
    "periodic_interest_rate_cap periodic_interest_rate_cap_up",
    "lifetime_cap": "lifetime_cap life_cap lifetime_rate_cap life_rate_cap lifetime_interest_rate_cap "
    "lifetime_interest_rate_cap_up",
    "rate_floor": "rate_floor floor interest_rate_floor life_floor lifetime_floor minimum_rate min_rate",
}
_ROLE_OF = {
    read_header(name).words: (role, name.endswith("!"))
    for role, names in _NAMES.items()
    for name in names.split()
}
LATER_ROLES = tuple(_NAMES)


def synonym_of(header: str) -> str | None:
    """The role that a header's words stand for."""
    read = read_header(header)
    role, needs_unit = _ROLE_OF.get(read.words, (None, False))
    if role == "delinquency" and read.units.get("time") == "days":
        return "days_past_due"
    return None if needs_unit and "time" not in read.units else role


def synonyms(role: str, headers: Iterable[str]) -> list[str]:
    """Those of the headers that stand for a role. One that is the role's own name stands alone."""
    found = [header for header in headers if synonym_of(header) == role]
    return [role] if role in found else found
