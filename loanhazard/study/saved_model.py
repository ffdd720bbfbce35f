"""Using a saved model on other loans: pricing a tape, and monitoring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from loanhazard import hazards, pricing, progress, validation
from loanhazard.datasets.agency import is_agency
from loanhazard.errors import LoanHazardError, collected_warnings, listed
from loanhazard.features.usage import ledger_of
from loanhazard.files import PathLike
from loanhazard.ledger import Ledger
from loanhazard.notes import as_note, note
from loanhazard.study.futures import economy_of, scenarios_of
from loanhazard.study.inputs import input_paths, load_loans, load_market
from loanhazard.study.losses import USUAL_SEVERITY, collateral_of, loss_options
from loanhazard.study.outputs import (
    check_output_folder,
    publishing,
    recover_outputs,
    study_version_of,
    write_tables,
)
from loanhazard.study.prices import late_options, simulation_options
from loanhazard.study.record import run_record
from loanhazard.study.schema import Settings
from loanhazard.study.study_file import checked, read_content
from loanhazard.study.versions import LATEST_VERSION

# These keys of [loans] choose the study's own loans. The others say how files are spelt, and carry over.
_CHOICE_OF_LOANS = ("path", "sample", "keep_defaults", "seed", "through", "as_of")
_DEFINITION_OF_DEFAULT = ("default_definition", "exclude_forbearance", "zero_balance_codes")
_NAME_THE_MARKET = "Give --study with the study file, or --mortgage-rate, --house-prices and --unemployment."
_FIRST_DEFAULTS = (
    "No study is given, so the defaults are those of release 1.0.0, such as an economy with no recessions. "
    "For today's, give --study or --set version={latest}."
)


@dataclass(frozen=True)
class Request:
    """A saved model, loan files, and the settings from a study file and the command line."""

    model: Path
    loans: Sequence[Path]
    study: Path | None
    overrides: Mapping[str, Any]
    out: PathLike | None

    def open(self, command: str, *more_inputs: Path) -> tuple[Any, Settings, dict[str, Any]]:
        """The model, the settings and the record of the run."""
        if self.out is not None:
            check_output_folder(self.out, command)
        recover_outputs(self.model.parent)
        if (inside := self.model / "model.json").is_file():
            raise LoanHazardError(f"{self.model} is a folder, and not a model. Did you mean {inside}?")
        if self.model.suffix != ".json" and any(path.suffix == ".json" for path in self.loans):
            raise LoanHazardError(f"The model comes first: loanhazard {command} MODEL.json LOANS...")
        fit = hazards.load(self.model)
        if not isinstance(fit, hazards.HazardFit | hazards.TransitionsFit):
            raise LoanHazardError(
                f"{self.model} holds a {type(fit).__name__}, which gives no period-by-period hazards. "
                "Give the model.json of a Cox, competing-risks or multinomial-logit study."
            )
        content: dict[str, Any] = (
            read_content(self.study) if self.study else {"version": study_version_of(self.model)}
        )
        spelling = {
            key: value for key, value in content.get("loans", {}).items() if key not in _CHOICE_OF_LOANS
        }
        loans = {"periods_per_year": fit.periods_per_year}
        if all(path.exists() for path in self.loans) and is_agency(list(self.loans)):
            # New loans must default in the sense that the model was fitted to.
            loans |= {key: fit.provenance[key] for key in _DEFINITION_OF_DEFAULT if fit.provenance.get(key)}
        content["loans"] = loans | spelling | {"path": [str(path.absolute()) for path in self.loans]}
        settings = checked(Settings, content, self.study, self.overrides)
        inputs = [self.model, *more_inputs, *([self.study] if self.study else []), *input_paths(settings)]
        return fit, settings, run_record(command, inputs, settings) if self.out is not None else {}


@dataclass(frozen=True, eq=False)
class PricedTape:
    """A tape's premiums, its scenario losses if scenarios were named, and what its user must know."""

    premiums: Any
    stress: Any
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def _severity(settings: Settings, fit: Any, path: Path) -> Any:
    """The severity that the study priced with. One that it fitted is read from `path`."""
    kind = settings.severity_kind
    if kind == "collateral" and not settings.collateral.fit:
        has_equity = settings.market is not None and settings.market.house_prices
        stated = "severity" in settings.pricing.model_fields_set
        return collateral_of(settings, fit.periods_per_year) if has_equity or stated else USUAL_SEVERITY
    if not isinstance(kind, str):
        return kind
    severity = hazards.load(path)
    if not isinstance(severity, hazards.SeverityFit | hazards.CollateralSeverity):
        raise LoanHazardError(f"{path} is not a severity model. A run saves one as severity_model.json.")
    return severity


def _remarks(**groups: Sequence[str]) -> pd.DataFrame:
    rows = [(kind, text) for kind, texts in groups.items() for text in dict.fromkeys(texts)]
    return pd.DataFrame(rows, columns=["kind", "text"])


def price_tape(request: Request, *, severity_model: Path | None, skip_unpriceable: bool) -> PricedTape:
    """Price every loan of a tape, and write the tables if the request has a folder for them."""
    saved = [
        severity_model or request.model.parent / f"{name}_model.json" for name in ("severity", "collateral")
    ]
    fit, settings, record = request.open("price", *dict.fromkeys(saved))
    severity = _severity(settings, fit, saved[settings.severity_kind == "collateral"])
    scenarios, weights = scenarios_of(settings.scenarios)
    with collected_warnings() as warnings:
        market = load_market(settings.market)
        if market is None or settings.market is None:
            raise LoanHazardError(f"Pricing simulates the economy from market history. {_NAME_THE_MARKET}")
        economy, tape = economy_of(settings, market), load_loans(settings.loans)
        options = loss_options(settings, severity) | settings.market.given("fallback_region")
        options |= late_options(settings)
        options |= {"by": settings.pricing.by, "unpriceable": "skip" if skip_unpriceable else "error"}
        precision = simulation_options(settings, "target_std_error", "coefficient_draws")
        premiums = pricing.price_loans(fit, tape, economy, **options, **precision)
        stress = None
        if scenarios:
            options |= settings.pricing.given("stage_days")
            stress = pricing.expected_credit_loss(fit, tape, economy, scenarios, weights=weights, **options)
    notes = [*premiums.notes, *(stress.notes if stress else ())]
    if request.study is None and settings.version < LATEST_VERSION:
        notes.append(note("older_study_version", _FIRST_DEFAULTS, latest=LATEST_VERSION))
    priced = PricedTape(
        premiums, stress, tuple(dict.fromkeys([*warnings, *premiums.warnings])), tuple(dict.fromkeys(notes))
    )
    if request.out is not None:
        tables = {"premiums": premiums.loans, "segments": premiums.segments.reset_index()}
        tables |= {"skipped_loans": premiums.skipped, "quality": tape.quality.to_frame()}
        tables["ledger"] = premiums.ledger.to_frame()
        if stress is not None:
            tables |= {"credit_loss": stress.loans, "credit_loss_segments": stress.segments}
        record["warnings"] = [as_note(text, "warning").to_record() for text in priced.warnings]
        with publishing(request.out, record) as draft:
            write_tables(tables | {"notes": _remarks(warning=priced.warnings, note=notes)}, draft)
    return priced


def monitor_model(request: Request) -> tuple[Any, Ledger]:
    """Check a saved model on new loans, and write the tables if the request has a folder for them."""
    fit, settings, record = request.open("validate")
    market, panel = load_market(settings.market), load_loans(settings.loans)
    if not panel.n_rows:
        raise LoanHazardError(
            "The loans have no history to check the model against. Give their outcomes, or their monthly "
            "file. To price a tape, use `loanhazard price`."
        )
    ledger = ledger_of(panel.provenance, fit.recipe, fit.columns)
    made = fit.recipe.get("market", {}).get("columns", [])
    lacking = [
        name for name in made if name not in panel.columns and {name, f"{name}_band"} & set(fit.columns)
    ]
    if market is None and lacking:
        raise LoanHazardError(
            f"The model uses {listed(lacking)}, made from market history. {_NAME_THE_MARKET}"
        )
    progress.report("Monitoring the model")
    monitoring = validation.monitor(fit, panel, settings.validation.thresholds, market=market)
    if request.out is not None:
        tables = {"monitoring": monitoring.checks, **monitoring.tables, "quality": panel.quality.to_frame()}
        tables["ledger"] = ledger.to_frame()
        with publishing(
            request.out, record | {"passed": monitoring.passed, "skipped": monitoring.skipped}
        ) as draft:
            write_tables(tables, draft)
    return monitoring, ledger
