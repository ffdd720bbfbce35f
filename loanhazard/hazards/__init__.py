"""Estimators of prepayment, default, re-default and severity, and their results."""

from loanhazard.hazards.cox.estimator import Cox
from loanhazard.hazards.cox.results import CoxFit
from loanhazard.hazards.fine_gray.estimator import FineGray, FineGrayFit
from loanhazard.hazards.fitting.loan_level import TooFewCasesError
from loanhazard.hazards.grouped.competing_risks import CompetingRisks
from loanhazard.hazards.grouped.mixture_results import CompetingRisksFit
from loanhazard.hazards.grouped.multinomial_logit import MultinomialLogit
from loanhazard.hazards.losses.modifications import modification_sample
from loanhazard.hazards.losses.redefault import RedefaultFit, RedefaultLogit
from loanhazard.hazards.losses.redefault_equations import published_redefault
from loanhazard.hazards.losses.severity import Severity, SeverityFit
from loanhazard.hazards.losses.threshold.estimator import DefaultThreshold, DefaultThresholdFit
from loanhazard.hazards.results.comparison import compare_fits
from loanhazard.hazards.results.hazard_fit import HazardFit
from loanhazard.hazards.results.hypotheses import likelihood_ratio_test, wald_test
from loanhazard.hazards.results.storage import load

__all__ = [
    "CompetingRisks",
    "CompetingRisksFit",
    "Cox",
    "CoxFit",
    "DefaultThreshold",
    "DefaultThresholdFit",
    "FineGray",
    "FineGrayFit",
    "HazardFit",
    "MultinomialLogit",
    "RedefaultFit",
    "RedefaultLogit",
    "Severity",
    "SeverityFit",
    "TooFewCasesError",
    "compare_fits",
    "likelihood_ratio_test",
    "load",
    "modification_sample",
    "published_redefault",
    "wald_test",
]
