"""Refitting on some loans and judging on the others, beside the challenger."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from loanhazard.datasets.market.history import Market
from loanhazard.datasets.panel import Panel
from loanhazard.errors import LoanHazardWarning
from loanhazard.features.unread import only_read
from loanhazard.hazards.cox.results import CoxFit
from loanhazard.hazards.results.hazard_fit import HazardFit
from loanhazard.pricing.scoring import Scorer, weighting_for
from loanhazard.validation.findings import Evidence, Finding, Status, Thresholds, plural
from loanhazard.validation.scores import horizons
from loanhazard.validation.scores.calibration import level_finding
from loanhazard.validation.scores.groups import OVERALL, Grouping
from loanhazard.validation.scores.metrics import ScoreCounts
from loanhazard.validation.scores.tallies import Tally, tally_rows, with_intervals

RATIO_COLUMNS = ["exposure", "actual", "expected", "ratio", "ratio_lower", "ratio_upper", "p_value"]
# A challenger that ranks better by this much AUC is worth a modeller's attention.
MATERIAL_AUC_GAIN = 0.02


def quietly() -> warnings.catch_warnings:
    """Hush a refit's cautions: the user has met them once, with the fit that is under test."""
    return warnings.catch_warnings(action="ignore", category=LoanHazardWarning)


def refit(fit: HazardFit, panel: Panel, warm: bool = False) -> HazardFit:
    """The same estimator on other data, with knots, steps and levels learnt anew. It may start `warm`."""
    with quietly():
        return fit.estimator.fit(panel, start=fit if warm and len(fit.hazards.shares) == 1 else None)


def for_refits(fit: HazardFit, panel: Panel) -> Panel:
    """The panel without the features that neither a refit nor its scores for the next period read."""
    return only_read(panel, fit.estimator.columns)


def auc_is_low(metrics: Mapping, thresholds: Thresholds) -> bool:
    """Whether an AUC is under its limit by more than chance."""
    shortfall = metrics["auc"] - thresholds.min_auc
    error = max(metrics["auc_std_error"], np.sqrt(1 / 12 / max(metrics["events"], 1)))
    return bool(shortfall < 0 and thresholds.is_significant(ndtr(shortfall / error)))


def _ranking_finding(row: Mapping, thresholds: Thresholds) -> Finding:
    events, subject = plural(row["cause"]), f"{row['cause']} ranking"
    if not np.isfinite(row["auc"]):
        return Finding("holdout", "warning", f"The held-out loans have no {events} to rank.", subject)
    status: Status = (
        "fail" if auc_is_low(row, thresholds) else "warning" if row["auc"] < thresholds.min_auc else "pass"
    )
    message = (
        f"On held-out loans the model ranks the next period's {events} with an AUC of {row['auc']:.3f} "
        f"(standard error {row['auc_std_error']:.3f}), where 0.5 is chance and the limit is "
        f"{thresholds.min_auc:g}."
    )
    return Finding("holdout", status, message, subject)


def _challenge_finding(model: Mapping, rival: Mapping) -> Finding:
    gain = rival["auc"] - model["auc"]
    # The two AUCs share their loans, so one's standard error overstates that of their difference.
    material = gain > max(MATERIAL_AUC_GAIN, 2 * model["auc_std_error"])
    verdict = "The model gives up little or nothing."
    if material:
        verdict = "The model misses a curve or an interaction in its own columns: see the calibration tables."
    message = (
        f"Boosted trees rank the next period's held-out {plural(model['cause'])} with an AUC of "
        f"{rival['auc']:.3f}, against the model's {model['auc']:.3f}. {verdict}"
    )
    return Finding("challenger", "warning" if material else "pass", message, f"{model['cause']} ranking")


def holdout_evidence(
    trained: HazardFit,
    scorers: Mapping[str, Scorer],
    held_out: Panel,
    market: Market | None,
    years: Sequence[float],
    thresholds: Thresholds,
) -> Evidence:
    """The level and the ranking of each of `scorers` on loans that none was fitted to."""
    per_year, causes = held_out.periods_per_year, tuple(trained.causes)
    tables = []
    counts: dict[tuple, ScoreCounts] = {}
    for model, scorer in scorers.items():
        scored = tally_rows(
            held_out, Tally(scorer, weighting_for(trained, held_out), causes, Grouping((OVERALL,), per_year))
        )
        # The expected count is itself an estimate, good to about one over the root of the events behind it.
        behind = scored.sums["cause"].map(trained.n_events)
        table = with_intervals(
            scored.sums.assign(variance=scored.sums["variance"] + scored.sums["expected"] ** 2 / behind)
        )
        metrics = pd.DataFrame([scored.counts[cause].metrics() for cause in table["cause"]])
        tables.append(
            table[["cause", *RATIO_COLUMNS]].join(metrics[["log_loss", "auc", "auc_std_error", "events"]])
        )
        tables[-1].insert(0, "model", model)
        counts |= {(model, cause, 0, "current"): one for cause, one in scored.counts.items()}
    if len(causes) == 2:
        at_horizons, cautions = horizons.horizon_counts(trained, scorers, held_out, market, years)
        counts |= at_horizons
    else:
        cautions = ["Longer horizons need a model of both causes."]
    ranking, roc = horizons.horizon_tables(counts, per_year)

    own = tables[0].to_dict("records")
    findings = [level_finding("holdout", "Held-out loans", row, thresholds, len(own)) for row in own]
    findings += [_ranking_finding(row, thresholds) for row in own]
    for table in tables[1:]:
        findings += [
            _challenge_finding(a, b)
            for a, b in zip(own, table.to_dict("records"), strict=True)
            if a["events"]
        ]
    note = (
        f"The model was refitted to {trained.n_loans:,} loans and scored on {held_out.n_loans:,} others, a "
        "loan-period at a time. The intervals allow for the refit's own error. A lower log loss is better."
    )
    if isinstance(trained, CoxFit):
        note += " For the AUC and log loss, Cox's steps are averaged over neighbouring ages."
    if scored.unscored:
        note += f" {scored.unscored:,} held-out loan-periods could not be scored and are left out."
    pooled = 'Held-out loans only. "Next period" pools every loan-period, with its current covariates.'
    notes = {"holdout": note, "discrimination": " ".join([pooled, horizons.NOTE, *cautions])}
    holdout = pd.concat(tables, ignore_index=True).drop(columns="events")
    return Evidence({"holdout": holdout, "discrimination": ranking, "roc": roc}, tuple(findings), notes)
