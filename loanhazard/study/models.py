"""Fitting the models that a study names."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from inspect import signature
from typing import Any

from loanhazard import hazards, progress
from loanhazard.datasets import Panel
from loanhazard.errors import LoanHazardError, collected_warnings
from loanhazard.hazards.fitting.loan_level import TooFewCasesError
from loanhazard.hazards.recommended.model import deng_gabriel_model
from loanhazard.notes import note
from loanhazard.study.parts import Parts
from loanhazard.study.schema import Model, SideModel, Study

MAIN_MODEL = "model"
PAPERS_MODEL = "Deng and Gabriel"
_ESTIMATORS: dict[str, Any] = {
    "competing_risks": hazards.CompetingRisks,
    "cox": hazards.Cox,
    "multinomial_logit": hazards.MultinomialLogit,
    "fine_gray": hazards.FineGray,
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """The study's model or a rival, as an estimator and as fitted to all the loans."""

    name: str
    estimator: Any
    fit: Any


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


def _as_recommended(estimator: Any, panel: Panel) -> Any:
    """The recommended model if `estimator` is that, so that its cuts are stated, and redone in tests."""
    if type(estimator) is not hazards.CompetingRisks or estimator.baseline != "constant":
        return estimator
    recommended = hazards.recommended_model(panel)
    if recommended.formulas != estimator.formulas:
        return estimator
    settings: dict[str, Any] = asdict(estimator) | {"formula": recommended.formula}
    return replace(recommended, **settings)


def _fit_own(study: Study, estimator: Any, panel: Panel) -> Candidate:
    progress.report("Fitting the model")
    chosen = _as_recommended(estimator, panel) if study.defaults.forecasts else estimator
    return Candidate(MAIN_MODEL, chosen, chosen.fit(panel))


def _fit_papers(panel: Panel, parts: Parts) -> list[Candidate]:
    """Deng and Gabriel's model, unless the loans cannot support it."""
    progress.report(f"Fitting {PAPERS_MODEL}")
    try:
        with collected_warnings():
            estimator = deng_gabriel_model(panel)
            fit = estimator.fit(panel)
    except LoanHazardError as error:
        sentence = 'The rival "{subject}" cannot be fitted to these loans. {error}'
        parts.notes.append(note("rival_not_fitted", sentence, PAPERS_MODEL, error=str(error)))
        return []
    parts.notes += [one.prefixed(f"{PAPERS_MODEL}: ") for one in estimator.notes]
    return [Candidate(PAPERS_MODEL, estimator, fit)]


def _fit_rival(name: str, estimator: Any, panel: Panel) -> Candidate:
    progress.report(f"Fitting {name}")
    try:
        return Candidate(name, estimator, estimator.fit(panel))
    except LoanHazardError as error:
        raise LoanHazardError(f"In [compare.{name}]: {error}") from error


def estimators_of(study: Study) -> tuple[Any, dict[str, Any]]:
    """The study's estimator, and its rivals by name."""
    if MAIN_MODEL in study.compare:
        raise LoanHazardError('"model" names the main model in the comparison. Rename [compare.model].')
    rivals = {name: estimator_of(model, f"compare.{name}") for name, model in study.compare.items()}
    return estimator_of(study.model, "model"), rivals


def fit_models(study: Study, panel: Panel, parts: Parts) -> list[Candidate]:
    """Fit the hazard model and its rivals, and return them in that order. The loss models go to `parts`."""
    estimator, rivals = estimators_of(study)
    models = [parts.stage("model", lambda: _fit_own(study, estimator, panel))]
    fit = models[0].fit
    if study.wants("rivals") and PAPERS_MODEL not in rivals:
        models += parts.stage("rival", lambda: _fit_papers(panel, parts), PAPERS_MODEL)
    models += [
        parts.stage("rival", partial(_fit_rival, name, one, panel), name) for name, one in rivals.items()
    ]
    if len(models) > 1:
        parts.found["comparison"] = hazards.compare_fits({model.name: model.fit for model in models})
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
    return models
