"""Prepayment and default as competing risks, with unobserved groups of borrowers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from loanhazard.datasets.panel import Panel
from loanhazard.errors import LoanHazardError
from loanhazard.execution import compute
from loanhazard.execution.threads import one_blas_thread
from loanhazard.hazards.fitting.diagnostics import NoEstimateError
from loanhazard.hazards.fitting.estimator import DiscreteEstimator, whole_number
from loanhazard.hazards.fitting.newton import maximise
from loanhazard.hazards.fitting.problem import Blocks, Problem, pose
from loanhazard.hazards.fitting.warm_start import check_start, warm_or_cold
from loanhazard.hazards.grouped import cloglog
from loanhazard.hazards.grouped.discrete import set_up, uncentred, warm_start
from loanhazard.hazards.grouped.mixture_results import Candidate, CompetingRisksFit, Start
from loanhazard.hazards.grouped.mixture_search import Groups, GroupSearch
from loanhazard.hazards.results.fitted_hazards import CauseModel
from loanhazard.hazards.results.hazard_fit import HazardFit


@dataclass(frozen=True, kw_only=True)
class CompetingRisks(DiscreteEstimator):
    """Proportional hazards of prepayment and default in discrete time, correlated through mass points.

    A period's integrated hazard is ``multiplier[group] * exp(baseline[age] + covariates)``. Where both causes
    would strike in one period, each takes half. A formula for one cause gives the complementary log-log GLM.

    Parameters
    ----------
    formula, weights, weight_kind, covariance, cluster, penalty, max_iterations
        As for `Cox`.
    baseline
        ``"spline"``, a natural cubic spline in log age; ``"flexible"``, a step for each age, pooled until
        it has 10 events; ``"standard"``, a multiple of the PSA and SDA curves; or ``"constant"``.
    baseline_knots
        The ages of the spline's inner knots, or those at which steps begin. By default, events decide.
    mass_points
        The number of groups to which a loan may belong for life; or several, such as ``(1, 2, 3)``, to keep
        the one with the lowest BIC.
    starts, seed
        How many starting points to try for each number of groups above one, and the seed that draws them.

    References
    ----------
    Deng, Quigley and Van Order, "Mortgage terminations, heterogeneity and the exercise of mortgage options".
    """

    mass_points: int | Sequence[int] = 1
    starts: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        counts: Any = self.mass_points
        if isinstance(counts, list | tuple | range) and counts:
            self._set(
                "mass_points", tuple(sorted({whole_number("mass_points", count, 1) for count in counts}))
            )
        else:
            self._set("mass_points", whole_number("mass_points", counts, 1))
        self._set("starts", whole_number("starts", self.starts, 1))
        self._set("seed", whole_number("seed", self.seed, 0))

    @property
    def _group_counts(self) -> Sequence[int]:
        return (self.mass_points,) if isinstance(self.mass_points, int) else self.mass_points

    def fit(
        self, data: Panel | pd.DataFrame, *, scheduler: Any = None, start: HazardFit | None = None
    ) -> CompetingRisksFit:
        """Fit by maximum likelihood. The arguments are those of `Cox.fit`."""
        check_start(start)
        with compute(scheduler=scheduler), one_blas_thread():
            problem = pose(self, data)
            problem.check_events()
            for name in (problem.plan.selection.weights, problem.plan.selection.cluster):
                if name in ("period", *problem.panel.moving_columns) and max(self._group_counts) > 1:
                    raise LoanHazardError(
                        f'"{name}" changes within a loan, but with mass points a loan is one observation. '
                        "Weight and cluster by columns that are fixed for each loan."
                    )
            with problem.blocks() as blocks:
                models, by_cause, fits, failures = self._fit_each(problem, blocks, start)
        candidates = []
        for count, fit in fits.items():
            bic = problem.criteria(fit.log_likelihood, len(fit.parameters))[1]
            candidates.append(Candidate(count, fit.log_likelihood, len(fit.parameters), bic))
        count = min(candidates, key=lambda candidate: candidate.bic).mass_points
        best, notes = fits[count], failures
        if count > 1:
            alone = problem.criteria(sum(by_cause.values()), sum(len(model.names) for model in models))[1]
            if alone < min(candidate.bic for candidate in candidates):
                best.warnings.append(
                    f"By BIC, {count} groups fit no better than one, so the groups may be chance and their "
                    "errors unreliable. Consider mass_points=1."
                )
            notes.append(
                "Shares are those of loans when first seen, which for seasoned loans is not origination."
            )
            if len(self._group_counts) > 1 and count == max(self._group_counts):
                notes.append(f"BIC chose the most groups that were tried, {count}. More might do better.")
        hazards = uncentred(problem, "cloglog", models, best.parameters, best.covariance, count)
        value = by_cause if count == 1 else best.log_likelihood
        shared = problem.result(hazards, value, best.iterations, best.warnings, notes)
        return CompetingRisksFit(**shared, search=best.starts, candidates=tuple(candidates))

    def _fit_each(
        self, problem: Problem, blocks: Blocks, start: HazardFit | None
    ) -> tuple[list[CauseModel], dict[str, float], dict[int, Groups], list[str]]:
        """The models; their log-likelihoods with one group; the fit for each count; and those that failed."""
        models, equations, starts = set_up(problem, self)
        ridge = problem.ridge(blocks)
        maxima = []
        for model, equation, cold in zip(models, equations, starts, strict=True):
            search = partial(
                maximise,
                partial(cloglog.evaluate, blocks, equation, len(models) > 1),
                names=model.names,
                model=model.cause,
                ridge=None if ridge is None else equation.ridge(ridge),
                max_iterations=self.max_iterations,
            )
            maxima.append(warm_or_cold(search, warm_start(problem, blocks, model, equation, start), cold))
        parameters = np.concatenate([maximum.parameters for maximum in maxima])
        by_cause = {
            model.cause: maximum.log_likelihood for model, maximum in zip(models, maxima, strict=True)
        }
        ridge = None if ridge is None else np.concatenate([equation.ridge(ridge) for equation in equations])
        fits, failures = {}, []
        for count in self._group_counts:
            if count == 1:
                inverse = block_diag(*(maximum.covariance for maximum in maxima))
                covariance, warnings = problem.covariance(
                    blocks, inverse, cloglog.loan_scores, equations, parameters
                )
                value, iterations = sum(by_cause.values()), max(maximum.iterations for maximum in maxima)
                fits[1] = Groups(
                    parameters, covariance, value, iterations, (Start(value, iterations, True),), warnings
                )
                continue
            try:
                groups = GroupSearch(problem, blocks, models, equations, parameters, count)
                fits[count] = groups.run(self.starts, self.seed, ridge)
            except NoEstimateError:
                if not fits:
                    raise
                failures.append(f"No start converged with {count} groups, so BIC chose among the others.")
        return models, by_cause, fits, failures
