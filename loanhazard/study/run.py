"""The main job: from a study file to fitted models, prices, validation and a report."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from loanhazard import progress, report, validation
from loanhazard.datasets import Market, Panel
from loanhazard.errors import check_choice, collected_warnings
from loanhazard.execution.threads import one_blas_thread
from loanhazard.files import PathLike
from loanhazard.notes import as_note
from loanhazard.report.contents import StudyResults
from loanhazard.study import evidence, forecasts, losses, prices
from loanhazard.study.assumptions import assumptions_of
from loanhazard.study.futures import scenarios_of
from loanhazard.study.inputs import input_paths, load_inputs, summarise
from loanhazard.study.models import estimators_of, fit_models
from loanhazard.study.outputs import check_output_folder, publishing, write_tables
from loanhazard.study.parts import Parts
from loanhazard.study.record import run_record
from loanhazard.study.reuse.shelf import Shelf, shelf_of
from loanhazard.study.schema import Study
from loanhazard.study.study_file import read_study
from loanhazard.study.versions import version_notes
from loanhazard.validation.findings import as_thresholds
from loanhazard.validation.suite import SECTIONS

_SAVED_MODELS = ("redefault", "severity", "threshold", "collateral", "transitions")


def _validate(study: Study, results: StudyResults, panel: Panel, market: Market | None, parts: Parts) -> None:
    if not study.validation.enabled:
        parts.skip("[validation] has enabled = false.", "validation")
        return
    fit: Any = results.fit
    options = study.validation.given(but=("enabled",))
    options |= {"exhibits": results.exhibits, "warm_starts": study.defaults.shortcuts}
    if "economy" in parts.found:
        options["pricing"] = {"economy": parts.found["economy"], "seed": study.pricing.seed, **parts.loss}
    parts.attempt("validation", "Validating", lambda: validation.validate(fit, panel, market, **options))


def _check_settings(study: Study) -> None:
    """Find the mistakes that need no data, before the data is read."""
    input_paths(study)
    estimators_of(study)
    losses.check_settings(study)
    scenarios_of(study.scenarios)
    as_thresholds(study.validation.thresholds)
    for section in study.validation.sections or ():
        check_choice('An entry of "sections" in [validation]', section, SECTIONS)


def analyse(
    study: Study, title: str, truth: pd.Series | None = None, shelf: Shelf | None = None
) -> StudyResults:
    """Everything that a study computes, or finds on the `shelf` of earlier runs."""
    parts = Parts(notes=list(version_notes(study.version)), shelf=shelf)
    with collected_warnings() as warnings, one_blas_thread():
        _check_settings(study)
        panel, market = load_inputs(study)
        prices.check_segments(study, panel)
        forecasts.check_origins(study, panel, market)
        parts.stage("economy", lambda: prices.calibrate(study, market, parts))
        models = fit_models(study, panel, parts)
        fit = models[0].fit
        losses.choose_severity(study, panel, parts)
        losses.fit_delinquency(study, panel, parts)
        parts.stage("curves", lambda: prices.tabulate_curves(study, fit, panel, market, parts))
        prices.price(study, fit, panel, parts)
        parts.stage("descriptive tables", lambda: evidence.describe(fit, panel, parts))
        # Validation refits on parts of the data. Its findings say what came of that, and not its warnings.
        results = StudyResults(
            title=study.title or title,
            data=summarise(panel),
            fit=fit,
            synthetic=study.synthetic or bool(panel.provenance.get("synthetic")),
            warnings=tuple(warnings),
            assumptions=assumptions_of(study, panel, parts.loss["severity"]),
            assumed_severity=severity if isinstance(severity := parts.loss["severity"], float) else None,
            truth=truth,
            **parts.found,
        )
        parts.stage("validation", lambda: _validate(study, results, panel, market, parts))
        if "transitions" in parts.found:
            parts.stage(
                "validation", lambda: losses.validate_transitions(study, panel, market, parts), "transitions"
            )
        parts.stage("book backtest", lambda: forecasts.backtest(study, models[0], panel, market, parts))
        parts.stage("table of rivals", lambda: forecasts.compare_rivals(study, models, panel, market, parts))
    reused = tuple(shelf.reused if shelf else ())
    return replace(results, notes=tuple(parts.notes), reused=reused, skipped=parts.skipped, **parts.found)


def write_results(results: StudyResults, folder: Path) -> None:
    """Write the models, the tables and the report."""
    progress.report("Writing the report")
    results.fit.save(folder / "model.json")
    for name in _SAVED_MODELS:
        if getattr(results, name) is not None:
            getattr(results, name).save(folder / f"{name}_model.json")
    write_tables(report.study_tables(results), folder)
    report.write_report(results, folder / "report.html")


def run_and_write(path: Path, study: Study, out: PathLike, truth: pd.Series | None = None) -> StudyResults:
    """Run the study that was read from `path`, and put its outputs in `out`."""
    check_output_folder(out, "run")
    record = run_record("run", [path, *input_paths(study)], study)
    results = analyse(study, path.stem, truth, shelf_of(study, path, record))
    record |= {"data": results.data.provenance, "skipped": results.skipped, "reused": results.reused}
    record["warnings"] = [as_note(text, "warning").to_record() for text in results.warnings]
    with publishing(out, record) as draft:
        write_results(results, draft)
    return results


def run_study(
    path: PathLike, *, out: PathLike | None = None, overrides: Mapping[str, Any] | None = None
) -> StudyResults:
    """Run a study file, as ``loanhazard run`` does.

    Parameters
    ----------
    out
        The folder for ``report.html``, ``tables/``, ``tables.xlsx``, ``model.json`` and ``run.json``. They
        replace an earlier run's only once all are written. Without it, nothing is written or reused.
    overrides
        Values that replace the file's, such as ``{"pricing.paths": 2000}``.
    """
    study = read_study(path, overrides)
    return analyse(study, Path(path).stem) if out is None else run_and_write(Path(path), study, out)
