"""Choosing a first model that the loans can support."""

from collections.abc import Iterator
from typing import Any

from loanhazard.datasets import Panel, sample_loans
from loanhazard.datasets.outcomes import CAUSES
from loanhazard.errors import LoanHazardError, collected_warnings
from loanhazard.hazards import CompetingRisks
from loanhazard.study.inputs import summarise

# Fewer events than this for each coefficient make estimates unstable.
EVENTS_A_COEFFICIENT = 10
_MOST_TRIAL_LOANS = 100_000
_BASELINE_COEFFICIENTS = {"spline": 6, "constant": 1}


def _terms(cause: str, panel: Panel) -> list[str]:
    """The usual drivers that the panel has, the weightiest for this cause first."""
    equity = "put" if "put" in panel.columns else "current_ltv"
    incentive = "call" if "call" in panel.columns else "rate"
    order = [incentive, equity, "fico"] if cause == "prepay" else [equity, "fico", incentive]
    return [name for name in [*order, "ltv", "unemployment"] if name in panel.columns]


def _candidates(panel: Panel) -> Iterator[dict[str, Any]]:
    outcomes = summarise(panel).outcomes
    room = {cause: outcomes[cause] // EVENTS_A_COEFFICIENT for cause in CAUSES if outcomes[cause]}
    if not room:
        raise LoanHazardError(
            "No loan prepays or defaults, so there is nothing to fit. Give loans with their outcomes; "
            "a tape of live loans is for `loanhazard price`."
        )
    baselines = (
        ["spline", "constant"] if min(room.values()) >= 2 * _BASELINE_COEFFICIENTS["spline"] else ["constant"]
    )
    for most in (5, 3, 1, 0):
        for baseline in baselines:
            counts = {
                cause: min(most, max(size - _BASELINE_COEFFICIENTS[baseline], 0))
                for cause, size in room.items()
            }
            formulas = {
                cause: " + ".join(_terms(cause, panel)[:count]) or "1" for cause, count in counts.items()
            }
            yield {"baseline": baseline, **formulas}


def first_model(panel: Panel) -> dict[str, Any]:
    """The keys of [model] for the fullest usual model that has events enough, and that fits when tried."""
    trial = panel
    if panel.n_loans > _MOST_TRIAL_LOANS:
        trial = sample_loans(panel, fraction=_MOST_TRIAL_LOANS / panel.n_loans)
    failure = None
    for model in _candidates(panel):
        formulas = {cause: model[cause] for cause in CAUSES if cause in model}
        try:
            with collected_warnings():
                CompetingRisks(formulas, baseline=model["baseline"]).fit(trial)
        except LoanHazardError as error:
            failure = error
        else:
            return {"kind": "competing_risks", **model}
    raise LoanHazardError(f"Not even a constant hazard can be fitted to these loans. {failure}")
