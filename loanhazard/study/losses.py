"""The steps of a study on what follows trouble: the severity behind its prices, delinquency and fees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loanhazard import hazards, validation
from loanhazard.datasets import Market, Panel
from loanhazard.datasets.delinquency import has_histories
from loanhazard.datasets.panel import load_source
from loanhazard.errors import LoanHazardError, warn
from loanhazard.execution import compute
from loanhazard.hazards.losses.defaults import default_rows
from loanhazard.notes import caution, note
from loanhazard.pricing.fees.guarantee import LOANS_PER_CELL, fees_of, project_for_fees
from loanhazard.pricing.fees.terms import FeeTerms
from loanhazard.pricing.premium_matrices import matrix_of
from loanhazard.projection.assumptions import Assumptions
from loanhazard.projection.futures import Sampling
from loanhazard.study.parts import Parts
from loanhazard.study.schema import Settings, Study

USUAL_SEVERITY = 0.25
# The built-in severity draws a warning when the loans' own losses differ from it by more than this share.
_FAR_SEVERITY = 0.25
_FEWEST_LOSSES = 30
_NO_EQUITY = 'Severity from equity needs "house_prices" in [market], and loans with an ltv.'
_NO_HISTORIES = (
    "The loans have no monthly delinquency. Agency servicing files, or months or days late, give it."
)
_FAR = (
    "The built-in severity gives these loans' defaults a loss of {assumed:.0%}, and they lost {actual:.0%}. "
    "To price with their own losses, set fit = true in [collateral]."
)


def collateral_of(settings: Settings, periods_per_year: int = 12) -> hazards.CollateralSeverity:
    """The unfitted severity that [collateral] describes."""
    given = settings.collateral.given(but=("fit",))
    variance = settings.market.given("variance") if settings.market else {}
    return hazards.CollateralSeverity(**given, **variance, periods_per_year=periods_per_year)


def fee_terms(settings: Settings) -> FeeTerms:
    """The terms that [fees] describes."""
    given = settings.fees.given(but=("enabled", "capital_table"))
    if settings.fees.capital_table:
        given["capital"] = settings.fees.capital_table
    return FeeTerms(**given)


def transitions_of(study: Study) -> hazards.Transitions | None:
    """The estimator that [transitions] describes. A state that it does not name takes [model]'s formulas."""
    if study.transitions is None or not study.transitions.enabled:
        return None
    model = study.model
    own = model.formula or model.given("prepay", "default")
    settings = model.given("baseline", "baseline_knots", "weights", "weight_kind", "penalty")
    settings |= study.transitions.given(but=("enabled", "formula"))
    formula = study.transitions.formula or {}
    return hazards.Transitions(
        formula
        if isinstance(formula, str)
        else dict.fromkeys(("current", "reperforming", "late"), own) | formula,
        **settings,
    )


def check_settings(study: Study) -> None:
    """Refuse a severity, capital table or model of transitions that makes no sense."""
    collateral_of(study)
    fee_terms(study)
    transitions_of(study)
    if study.collateral.model_fields_set and study.severity_kind != "collateral":
        raise LoanHazardError(
            '[collateral] has no effect unless [pricing] has severity = "collateral". Set it.'
        )


def loss_options(settings: Settings, severity: Any) -> dict[str, Any]:
    """The arguments that every pricing call shares. Severity from equity takes off insurance itself."""
    insured = () if isinstance(severity, hazards.CollateralSeverity) else ("mortgage_insurance",)
    return {"severity": severity, **settings.pricing.given(*insured, "discount_rate")}


def _mean_on_defaults(model: hazards.CollateralSeverity, panel: Panel) -> tuple[float, float, float]:
    """By balance: the model's severity on the panel's defaults; and on those with a loss, its and theirs."""
    rows = default_rows(panel).dropna(subset=list(model.columns))
    if rows.empty:
        return USUAL_SEVERITY, np.nan, np.nan
    predicted, dollars = model.predict(rows), (rows["balance"] * rows.get("weight", 1.0)).to_numpy()
    actual = rows["severity"].to_numpy(float) if "severity" in rows else np.full(len(rows), np.nan)
    # By days late, a loss of exactly 0 is a cure, which the model does not describe.
    known = np.isfinite(actual) & (actual != 0)
    if known.sum() < _FEWEST_LOSSES:
        return float(np.average(predicted, weights=dollars)), np.nan, np.nan
    assumed, lost = (float(np.average(each[known], weights=dollars[known])) for each in (predicted, actual))
    return float(np.average(predicted, weights=dollars)), assumed, lost


def choose_severity(study: Study, panel: Panel, parts: Parts) -> None:
    """Set the severity that prices use, and the one number that stands for it in the multipliers' costs."""
    severity: Any = study.severity_kind
    if severity == "fitted":
        if "severity" not in parts.found:
            raise LoanHazardError(
                '[pricing] has severity = "fitted", but that model was not fitted. '
                + parts.skipped["severity"]
            )
        severity = parts.found["severity"]
    elif severity == "collateral" and not {"current_ltv", "balance"} <= set(panel.columns):
        if "severity" in study.pricing.model_fields_set or study.collateral.model_fields_set:
            raise LoanHazardError(f"{_NO_EQUITY} Add them, or set a severity such as 0.25 in [pricing].")
        severity = USUAL_SEVERITY
        parts.notes.append(note("constant_severity", _NO_EQUITY + " So it is {share:.0%}.", share=severity))
    parts.mean_severity = getattr(severity, "mean_severity", severity)
    if severity == "collateral":
        severity = collateral_of(study, panel.periods_per_year)
        severity = parts.found["collateral"] = severity.fit(panel) if study.collateral.fit else severity
        parts.mean_severity, assumed, actual = _mean_on_defaults(severity, panel)
        if not study.collateral.fit and abs(actual - assumed) > _FAR_SEVERITY * assumed:
            warn(caution("built_in_severity_far", _FAR, "severity", assumed=assumed, actual=actual))
    parts.loss = loss_options(study, severity)


def price_with_fees(study: Study, fit: Any, panel: Panel, options: dict[str, Any], parts: Parts) -> None:
    """The premium matrix and the fees of its new loans, from one pass. `options` are `premium_matrix`'s."""
    matrix, sampling = parts.found["matrix_factors"], dict(options)
    factors = matrix or ("fico_band", "ltv_band")
    draws, most = sampling.pop("coefficient_draws", 0), sampling.pop("loans_per_cell", LOANS_PER_CELL)
    assumed, economy = Assumptions(**parts.loss), parts.found["economy"]
    with compute():
        try:
            projection = project_for_fees(fit, panel, economy, assumed, Sampling(**sampling), factors, most)
        except LoanHazardError as reason:
            parts.skip(str(reason), "premiums", "fees")
            return
        if matrix:
            parts.attempt("premiums", "Pricing the matrix", lambda: matrix_of(projection, draws))
        parts.attempt("fees", "Setting fees", lambda: fees_of(projection, factors, fee_terms(study)))


def fit_delinquency(study: Study, panel: Panel, parts: Parts) -> None:
    """Roll rates where the loans have histories, and the model of transitions if the study has one."""
    if not study.defaults.forecasts and study.transitions is None:
        return
    reported = has_histories(load_source(panel.sources[0]))
    if reported:
        by = "year" if panel.has_calendar else None
        parts.attempt("roll_rates", "Counting moves between states", lambda: hazards.roll_rates(panel, by))
    else:
        parts.skip(_NO_HISTORIES, "roll_rates")
    if (estimator := transitions_of(study)) is not None:
        if not reported:
            raise LoanHazardError(f"{_NO_HISTORIES} Without it, remove [transitions].")
        parts.found["transitions"] = estimator.fit(panel)


def validate_transitions(study: Study, panel: Panel, market: Market | None, parts: Parts) -> None:
    """The evidence on the model of transitions, if the study has one."""
    if "transitions" not in parts.found or not study.validation.enabled:
        return
    sections: Sequence[str] = [
        name
        for name in ("calibration", "holdout", "backtest")
        if name in (study.validation.sections or [name])
    ]
    options = study.validation.given("holdout", "origins", "thresholds", "seed")
    parts.attempt(
        "transitions_validation",
        "Validating the transitions",
        lambda: validation.validate(parts.found["transitions"], panel, market, sections=sections, **options),
    )
