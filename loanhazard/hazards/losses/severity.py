"""Loss severity: the loss on a default, over the balance at default."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.frames import as_panel
from loanhazard.datasets.panel import Panel, stack
from loanhazard.datasets.partition import Partition
from loanhazard.datasets.quality import Finding, QualityReport
from loanhazard.errors import LoanHazardError, warn
from loanhazard.execution import compute
from loanhazard.hazards.fitting import loan_level
from loanhazard.hazards.fitting.estimator import weight_column
from loanhazard.hazards.fitting.loan_level import FitOptions, Regression, TooFewCasesError
from loanhazard.hazards.formula.columns import Table, as_values
from loanhazard.hazards.formula.covariates import protected_warnings, refuse_after_the_fact
from loanhazard.hazards.formula.design import formula_columns, learn_design
from loanhazard.hazards.formula.distribution import RANGE_BITS, ColumnRange, Distribution, LevelCounts
from loanhazard.hazards.results.equations import Equation, EquationsFit
from loanhazard.hazards.results.summary import SummaryParts
from loanhazard.notes import Note, caution, note

FEWEST_LOSSES_A_COEFFICIENT = 3
# Costs and interest carry real severities past 1, and gains on sale below 0, but seldom past these.
PLAUSIBLE = (-1.0, 3.0)
_MANY_UNRESOLVED = 0.2
_NOTES = {
    "gains": "Severity is below 0 for {count:#default}, and is fitted as it is.",
    "losses_over_balance": "Severity is above 1 for {count:#default}, and is fitted as it is.",
    "severity_floored": "The equation falls below 0 for {count:#default}. Such predictions are given as 0.",
}


def _defaults(partition: Partition) -> pd.DataFrame:
    """A row a defaulted loan, with its moving columns as they stood at the start of its last period."""
    loan = np.flatnonzero((partition.loans["outcome"] == "default").to_numpy())
    ends = partition.offsets[loan + 1]
    last_rows = np.where(ends > partition.offsets[loan], ends - 1, -1)
    moving = partition.periods.drop(columns="outcome").reindex(last_rows).reset_index(drop=True)
    table = partition.loans.iloc[loan].reset_index(drop=True).assign(**moving)
    if "origination" in table:
        table["period"] = (table["origination"] + table["age"].fillna(0).astype(int)).where(last_rows >= 0)
    return table


def _default_table(data: Panel | pd.DataFrame, columns: Collection[str], scheduler: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    with compute(scheduler=scheduler):
        return stack(as_panel(data, columns).map(_defaults, task="Finding losses"))


def _with_severity(table: pd.DataFrame) -> pd.DataFrame:
    if "outcome" in table:
        table = table[table["outcome"].astype(str).str.strip().str.lower().isin(["default", "true"])]
    given = ["severity"] if "severity" in table else ["loss", "balance_at_default"]
    if not all(name in table for name in given):
        raise TooFewCasesError(
            'The data has no losses, so no severity model can be fitted. It needs a column "severity", or '
            '"loss" and "balance_at_default".'
        )
    for name in given:
        values = as_values(table[name])
        if not isinstance(values, np.ndarray) and not values.isna().all():
            raise LoanHazardError(
                f'"{name}" holds text. Convert it to numbers, with blanks where unresolved.'
            )
    numbers = table[given].astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        severity = numbers[:, 0] if len(given) == 1 else numbers[:, 0] / numbers[:, 1]
    if np.isinf(severity).any():
        raise LoanHazardError(
            f"{np.isinf(severity).sum():,} defaults have an infinite severity, as a balance of 0 gives. "
            "Use the balance before the loan ended, or drop them."
        )
    return table.assign(severity=severity)


def _range_of(column: pd.Series) -> ColumnRange:
    values = as_values(column)
    numeric = isinstance(values, np.ndarray)
    summary = Distribution.of(values, None, RANGE_BITS) if numeric else LevelCounts.of(values)
    return ColumnRange.of(summary, moving=False)


def _data_warnings(severity: Floats, unresolved: int) -> Iterator[Note]:
    if np.median(severity) > PLAUSIBLE[1]:
        raise LoanHazardError(
            f"The median severity is {np.median(severity):,.4g}, which looks like a percentage or an amount. "
            "Give severity as a fraction of the balance, such as 0.35."
        )
    low, high = PLAUSIBLE
    if wild := int(np.count_nonzero((severity < low) | (severity > high))):
        sentence = (
            "{defaults:,} severities lie outside {low:g} to {high:g}, as far as {worst:,.3g}. They are kept, "
            'and pull on the fit: look for tiny balances, or set weights="balance_at_default".'
        )
        yield caution(
            "wild_severity", sentence, defaults=wild, low=low, high=high, worst=max(severity, key=abs)
        )
    if unresolved > _MANY_UNRESOLVED * (unresolved + len(severity)):
        sentence = (
            "{unresolved:,} of {defaults:,} defaults have no final loss. Slow cases tend to lose more, so a "
            "fit to the others may understate severity."
        )
        yield caution(
            "unresolved_losses", sentence, unresolved=unresolved, defaults=unresolved + len(severity)
        )


def _notes(severity: Floats, fitted: Floats) -> tuple[Note, ...]:
    found = {"gains": severity < 0, "losses_over_balance": severity > 1, "severity_floored": fitted < 0}
    return tuple(
        note(code, _NOTES[code], count=int(rows.sum())) for code, rows in found.items() if rows.any()
    )


@dataclass(frozen=True)
class Severity(FitOptions):
    """A linear model of severity, by least squares with errors that allow for uneven variance.

    ``loss / balance_at_default = a + x'b + error``, with White's (HC1) covariance. Real severities pass 0
    and 1, and are fitted as they are. Defaults with no final loss are kept apart.

    Parameters
    ----------
    formula
        The covariates. Moving ones take their value at the start of the period of default.
    weights, weight_kind
        A column of weights, and whether they are ``"sampling"`` or ``"frequency"`` weights. By default, the
        column ``weight`` if there is one.
    penalty
        A ridge on the standardised columns, added to the sum of squares.
    max_iterations
        As for `Cox`.
    """

    formula: str = "current_ltv"

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_after_the_fact(formula_columns(self.formula))

    def fit(self, data: Panel | pd.DataFrame, *, scheduler: Any = None) -> "SeverityFit":
        """Fit to a panel's defaults, or to a table with a row a default and its ``severity`` if known."""
        columns = formula_columns(self.formula)
        defaults = _with_severity(_default_table(data, columns, scheduler))
        resolved = defaults[defaults["severity"].notna()]
        unresolved = len(defaults) - len(resolved)
        self._require(len(resolved), 1)
        weighted_by = weight_column(self.weights, resolved)
        keep, findings = loan_level.usable_cases(resolved, columns, weighted_by, "defaults")
        table = resolved[keep]
        self._require(len(table), 1 + len(columns))
        recipe = dict(data.recipe) if isinstance(data, Panel) else {}
        design = learn_design(self.formula, table, reference_levels=recipe.get("reference_levels"))
        self._require(len(table), 1 + len(design.names))

        severity = table["severity"].to_numpy()
        weights = loan_level.weights_of(table, weighted_by)
        warnings = [
            *_data_warnings(severity, unresolved),
            *loan_level.thin_warnings(len(table), "losses", 1 + len(design.names), "severity"),
            *loan_level.case_warnings(data, findings, len(table), weighted_by),
            *protected_warnings(columns),
        ]
        regression = loan_level.fit_regression(
            "Gaussian", design, table, severity, options=self, model="severity"
        )
        regression, r_squared = _with_variance(regression, severity, weights, self.weight_kind)
        findings.append(Finding("unresolved", "dropped", unresolved, "defaults", "Their loss is not known."))
        equation = Equation(design, regression.estimates, regression.log_likelihood, len(table))
        for warning in warnings:
            warn(warning)
        return SeverityFit(
            estimator=self,
            equations={"severity": equation},
            covariance_matrix=regression.robust_covariance,
            n_rows=len(table),
            n_loans=loan_level.count_loans(table),
            weights=weighted_by,
            weight_kind=self.weight_kind if weighted_by else None,
            dropped=QualityReport().plus(findings),
            recipe=recipe,
            warnings=tuple(warnings),
            notes=_notes(severity, regression.fitted),
            n_unresolved=unresolved,
            mean_severity=float(np.average(severity, weights=weights)),
            r_squared=r_squared,
            ranges={name: _range_of(table[name]) for name in columns},
        )

    def _require(self, losses: int, coefficients: int) -> None:
        if losses < (needed := FEWEST_LOSSES_A_COEFFICIENT * coefficients):
            raise TooFewCasesError(
                f'The severity model "{self.formula}" needs at least {needed} defaults with a final loss '
                f"and every covariate, and the data has {losses}. Use fewer terms, or a fixed severity."
            )


def _with_variance(
    regression: Regression, severity: Floats, weights: Floats, weight_kind: str
) -> tuple[Regression, float]:
    """The fit with its normal log-likelihood and errors corrected for degrees of freedom; and R squared."""
    spread = np.average((severity - np.average(severity, weights=weights)) ** 2, weights=weights)
    variance = np.average((severity - regression.fitted) ** 2, weights=weights)
    if variance <= 1e-20:
        raise LoanHazardError(
            "The severity model fits every loss exactly, so the severities are one assumed value or a "
            "formula, not observed losses. Use that value as a fixed severity."
        )
    cases = max(weights.sum(), len(weights)) if weight_kind == "frequency" else len(weights)
    corrected = replace(
        regression,
        log_likelihood=float(-weights.sum() * (np.log(2 * np.pi * variance) + 1) / 2),
        robust_covariance=regression.robust_covariance * cases / (cases - len(regression.estimates)),
    )
    return corrected, float(1 - variance / spread)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeverityFit(EquationsFit):
    """A fitted severity model. Pass it as ``severity=`` to price with it.

    Attributes
    ----------
    estimator
        To fit the same model to other data.
    n_unresolved
        The defaults with no final loss, which were not fitted.
    mean_severity, r_squared
        Of the fitted defaults.
    ranges
        What each column held at those defaults.
    """

    kind: ClassVar[str] = "severity"

    estimator: Severity
    n_unresolved: int
    mean_severity: float
    r_squared: float
    ranges: dict[str, ColumnRange]

    @property
    def n_resolved(self) -> int:
        """The defaults that were fitted."""
        return self.n_rows

    @property
    def coefficients(self) -> pd.DataFrame:
        """By (cause, term): estimate, std_error, z, p_value. Effects add, so there is no multiplier."""
        return super().coefficients[["estimate", "std_error", "z", "p_value"]]

    def predict(self, defaults: Table) -> Floats:
        """Each row's expected loss as a fraction of its balance, were it to default then.

        It is at least 0, and may pass 1. `defaults` is a DataFrame with the model's `columns`.
        """
        loan_level.require_table(defaults, "default")
        return np.maximum(self.equations["severity"].predictor(defaults), 0.0)

    def linear_form(self, loans: Table, moving: Collection[str]) -> tuple[Floats, dict[str, Floats]] | None:
        """By loan, `fixed` and `loadings` such that severity is ``max(0, fixed + sum(loading * column))``.

        None if a column named in `moving` enters through a transform, so that only `predict` will do.

        :meta private:
        """
        equation = self.equations["severity"]
        split = equation.design.split(loans, equation.estimates[1:], moving)
        loadings = {term.column: term.loading for term in split.terms if term.column is not None}
        return (equation.estimates[0] + split.fixed, loadings) if len(loadings) == len(split.terms) else None

    def _summary_parts(self) -> SummaryParts:
        facts = {
            "Formula": self.estimator.formula,
            "Defaults": f"{self.n_resolved:,} fitted, {self.n_unresolved:,} unresolved",
            "Mean severity": f"{self.mean_severity:.4f}",
            "R squared": f"{self.r_squared:.4f}",
            "Standard errors": "robust to uneven variance (HC1)",
        }
        return "Loss severity", facts | self._facts(self.estimator), self._tables(), self._remarks()
