"""Fitting the models that a study names."""

from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

from loanhazard import hazards, progress
from loanhazard.datasets import Panel
from loanhazard.errors import LoanHazardError
from loanhazard.hazards.fitting.loan_level import TooFewCasesError
from loanhazard.study.parts import Parts
from loanhazard.study.schema import Model, SideModel, Study

_ESTIMATORS: dict[str, Any] = {
    "competing_risks": hazards.CompetingRisks,
    "cox": hazards.Cox,
    "multinomial_logit": hazards.MultinomialLogit,
    "fine_gray": hazards.FineGray,
}


def estimator_of(model: Model, table: str) -> Any:
    """The estimator that a table such as [model] describes."""
    options = model.given(but=("kind", "formula", "prepay", "default"))
    for key, value in options.items():
        kinds = [kind for kind, estimator in _ESTIMATORS.items() if key in signature(estimator).parameters]
        if model.kind not in kinds:
            raise LoanHazardError(
                f'"{key}" in [{table}] does not apply to kind = "{model.kind}". '
                f"Remove it, or choose the kind {' or '.join(kinds)}."
            )
        options[key] = tuple(value) if isinstance(value, list) else value
    return _ESTIMATORS[model.kind](model.formula or model.given("prepay", "default"), **options)


def _fit_side_model(
    parts: Parts, name: str, estimator: Any, settings: SideModel | None, panel: Panel
) -> None:
    if settings is not None and not settings.enabled:
        parts.skip(f"[{name}] has enabled = false.", name)
        return
    options = settings.given(but=("enabled",)) if settings else {}
    if estimator is hazards.Severity and "current_ltv" not in panel.columns:
        estimator = partial(estimator, formula="ltv" if "ltv" in panel.columns else "1")
    # A mistake in a model that the user wrote stops the run; one that merely comes along may fail.
    excuse = TooFewCasesError if options else LoanHazardError
    parts.attempt(name, f"Fitting the {name} model", lambda: estimator(**options).fit(panel), excuse)


def _compare(fit: Any, rivals: dict[str, Any], panel: Panel) -> Any:
    fits = {"model": fit}
    for name, estimator in rivals.items():
        progress.report(f"Fitting {name}")
        try:
            fits[name] = estimator.fit(panel)
        except LoanHazardError as error:
            raise LoanHazardError(f"In [compare.{name}]: {error}") from error
    return hazards.compare_fits(fits)


def estimators_of(study: Study) -> tuple[Any, dict[str, Any]]:
    """The study's estimator, and its rivals by name."""
    if "model" in study.compare:
        raise LoanHazardError('"model" names the main model in the comparison. Rename [compare.model].')
    rivals = {name: estimator_of(model, f"compare.{name}") for name, model in study.compare.items()}
    return estimator_of(study.model, "model"), rivals


def fit_models(study: Study, panel: Panel, parts: Parts) -> Any:
    """Fit the hazard model and return it; its rivals and the loss models go to `parts`."""
    estimator, rivals = estimators_of(study)
    progress.report("Fitting the model")
    fit = estimator.fit(panel)
    if rivals:
        parts.found["comparison"] = _compare(fit, rivals, panel)
    else:
        parts.skip("No rival is named. Add a table such as [compare.no_options], like [model].", "comparison")
    if study.model.baseline == "standard":
        groups = {"mass_points": len(fit.mass_points)} if study.model.mass_points else {}
        refit = replace(estimator, baseline="spline", **groups)
        parts.attempt("spline_refit", "Testing the standard baseline", lambda: refit.fit(panel))

    _fit_side_model(parts, "redefault", hazards.RedefaultLogit, study.redefault, panel)
    _fit_side_model(parts, "severity", hazards.Severity, study.severity, panel)
    if study.threshold is None:
        parts.skip(
            "The default-threshold model is fitted when the study has a [threshold] table.", "threshold"
        )
    else:
        _fit_side_model(parts, "threshold", hazards.DefaultThreshold, study.threshold, panel)
    return fit
