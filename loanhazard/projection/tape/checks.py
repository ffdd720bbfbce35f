"""What stops a loan from being priced, by loan and column, and what is doubtful about those that are."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from loanhazard.arrays import Bools
from loanhazard.datasets.outcomes import CAUSES
from loanhazard.errors import LoanHazardError, counted, listed, suggestion
from loanhazard.features.contract import numbers
from loanhazard.projection.assumptions import LossModel

SKIPPED_COLUMNS = ["loan_id", "column", "reason"]
MATURED = "has no payment left by the start"

# A value is far outside the fitted range when it is beyond it by this share of the range's width.
FAR = 0.25


class Problems:
    """The loans of one partition that cannot be priced, each with the first reason found."""

    def __init__(self) -> None:
        self.rows: list[tuple[str, str, str]] = []

    def keep(self, loans: pd.DataFrame, tests: Iterable[tuple[Any, str, Any]]) -> Bools:
        """Record each test's failures, given as (failed, column, reason or reasons), and mark the rest."""
        keep = np.ones(len(loans), dtype=bool)
        for failed, column, reason in tests:
            failed = np.asarray(failed, dtype=bool) & keep
            if failed.any():
                reasons = np.broadcast_to(np.asarray(reason, dtype=object), len(loans))[failed]
                self.rows += [
                    (loan, column, why) for loan, why in zip(loans["loan_id"][failed], reasons, strict=True)
                ]
            keep &= ~failed
        return keep


def require_columns(
    needed: Iterable[str], available: Iterable[str], loans: pd.DataFrame, reader: str
) -> None:
    """Refuse a tape that lacks a whole column."""
    have = [str(name) for name in available if not str(name).startswith("_")]
    lacking = [name for name in needed if name not in have]
    if lacking:
        raise LoanHazardError(
            f"{reader} needs the column {listed(lacking)}, which the loans "
            f"({listed(loans['loan_id'], 3)}) lack. Add it, or map yours to that name. "
            f"{suggestion(lacking[0], have)}"
        )


def contract_tests(loans: pd.DataFrame, names: Iterable[str]) -> list[tuple[Any, str, Any]]:
    """Tests that each of these columns holds a usable number."""
    tests: list[tuple[Any, str, Any]] = []
    for name in names:
        values = numbers(loans, name)
        impossible = np.isinf(values) | (values < 0 if name in ("rate", "mi_pct") else values <= 0)
        impossible |= values > {"rate": 100, "mi_pct": 100}.get(name, np.inf)
        tests += [(np.isnan(values), name, "is missing"), (impossible, name, "is impossible")]
    return tests


def require_numbers(loans: pd.DataFrame, model: LossModel) -> None:
    """Refuse text in a column that the model takes as a number, or cuts into bands."""
    numeric = {*model.bands, *(name for name, fitted in model.ranges.items() if fitted.minimum is not None)}
    for name in loans.columns.intersection(sorted(numeric)):
        if loans[name].dtype.kind in "fiubM" or isinstance(loans[name].dtype, pd.PeriodDtype):
            continue
        text = loans[name].notna() & pd.to_numeric(loans[name].astype(object), errors="coerce").isna()
        ids = loans["loan_id"][text] if text.any() else loans["loan_id"]
        raise LoanHazardError(
            f"The model takes {name} as a number, and the tape has text there, as in loans {listed(ids)}. "
            "Convert the column to numbers."
        )


def model_tests(loans: pd.DataFrame, model: LossModel) -> list[tuple[Any, str, Any]]:
    """Tests that the model can be evaluated on each loan as it stands."""
    tests: list[tuple[Any, str, Any]] = [(loans[name].isna(), name, "is missing") for name in model.sources]
    if model.hazards is None:
        return tests
    next_period = loans.assign(age=loans["age"] + 1)
    predictors = [model.hazards.linear_predictor(cause, next_period, errors="nan") for cause in CAUSES]
    undefined = ~np.isfinite(sum(predictors)) | (model.hazards.strata_of(loans, errors="nan") < 0)
    for name in model.columns:
        levels = [str(level) for level in getattr(model.ranges.get(name), "levels", ())]
        if levels:
            texts = loans[name].astype(str)
            unseen = undefined & ~texts.isin(levels)
            tests.append(
                (unseen, name, 'is "' + texts.astype(object) + '", a level that the model was not fitted on')
            )
    fixed = ", ".join(name for name in model.sources if name not in model.moving)
    return [*tests, (undefined, fixed, "has a value that the model cannot take")]


def describe(skipped: pd.DataFrame) -> str:
    """The loans that cannot be priced, by column and reason."""
    groups = skipped.groupby(["column", "reason"], sort=False)["loan_id"]
    return listed(
        (f"{column} {reason} ({len(ids):,}: {listed(ids, 3)})" for (column, reason), ids in groups), 8
    )


def range_warnings(loans: pd.DataFrame, model: LossModel) -> list[str]:
    """Warnings of loans that start far outside the fitted range, or are insured for all they can lose."""
    warnings = []
    if model.mortgage_insurance and isinstance(model.severity, Real):
        covered = int((numbers(loans, "mi_pct") / 100 >= float(model.severity)).sum())
        if covered:
            warnings.append(
                f"mi_pct is at least the severity for {counted(covered, 'loan')}, which lose nothing while "
                "insured. Make sure that the severity is before insurance."
            )
    for name, fitted in model.ranges.items():
        if (
            fitted.minimum is None
            or name == "age"
            or name not in loans
            or loans[name].dtype.kind not in "fiu"
        ):
            continue
        values, margin = numbers(loans, name), FAR * (fitted.maximum - fitted.minimum)
        far = (values < fitted.minimum - margin) | (values > fitted.maximum + margin)
        if far.any():
            examples = [
                f"{loan} ({value:g})"
                for loan, value in zip(loans["loan_id"][far][:3], values[far], strict=False)
            ]
            warnings.append(
                f"The tape has {counted(far.sum(), 'loan')} with {name} far outside the fitted range of "
                f"{fitted.minimum:g} to {fitted.maximum:g}, such as {listed(examples)}. Their prices are "
                "extrapolations: check the column's values and unit."
            )
    return warnings
