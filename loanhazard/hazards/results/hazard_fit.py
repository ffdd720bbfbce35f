"""A fitted hazard model: labelled tables, a record of the fit, and no loans."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from loanhazard.arrays import Floats
from loanhazard.datasets.outcomes import CAUSES
from loanhazard.datasets.panel import Panel
from loanhazard.datasets.quality import QualityReport
from loanhazard.features.usage import ledger_of
from loanhazard.hazards.formula.columns import check_columns
from loanhazard.hazards.formula.distribution import ColumnRange
from loanhazard.hazards.results.baselines import StepHazards
from loanhazard.hazards.results.fitted_hazards import FittedHazards
from loanhazard.hazards.results.prediction import check_period_length, predict_paths
from loanhazard.hazards.results.storage import Array, Stored
from loanhazard.hazards.results.summary import Summarised, SummaryParts, coefficient_table
from loanhazard.ledger import Ledger

# The estimator that makes each kind of fit. Estimators import their fits, so each enters itself here.
ESTIMATORS: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Convergence:
    """The Newton `iterations` taken. `converged` is always true: a fit that fails is an error."""

    converged: bool
    iterations: int


@dataclass(frozen=True, eq=False, repr=False)
class HazardFit(Stored, Summarised):
    """A fitted model of prepayment and default. Print it for a summary.

    Attributes
    ----------
    log_likelihood, log_likelihoods
        The total, without any penalty, and each cause's part where the causes separate.
    aic, bic
        Information criteria. BIC takes the number of loans as the sample size.
    convergence
        How the search ended.
    n_rows, n_loans, n_events
        What was fitted; events by cause.
    dropped
        The rows that were left out, by column.
    ranges
        What each column held in the fitted data.
    recipe, provenance, periods_per_year
        Those of the panel, so that the same features can be built for new loans.
    weights, covariance_kind
        The column of weights, if any; and ``"model"`` or ``"cluster"``.
    warnings, notes
        Limits that a user must know, and facts that help to read the result.
    """

    kind: ClassVar[str] = "multinomial_logit"
    _title: ClassVar[str] = "Multinomial logit"

    settings: dict[str, Any]  # The estimator's keywords.
    hazards: FittedHazards  # Hazards and probabilities for any loans, as pricing and validation use them.
    log_likelihood: float
    log_likelihoods: dict[str, float]
    aic: float
    bic: float
    convergence: Convergence
    n_rows: int
    n_loans: int
    n_events: dict[str, int]
    dropped: QualityReport
    ranges: dict[str, ColumnRange]
    recipe: dict[str, Any]
    provenance: dict[str, Any]
    periods_per_year: int
    weights: str | None
    covariance_kind: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    # `tally_moves`, if the panel had histories.
    roll_counts: Array | None = field(default=None, kw_only=True)

    @property
    def estimator(self) -> Any:
        """The estimator that made this fit, to fit the same model to other data."""
        return ESTIMATORS[self.kind](**self.settings)

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes that were fitted."""
        return self.hazards.causes

    @property
    def formulas(self) -> dict[str, str]:
        """Each cause's formula."""
        return {model.cause: model.design.formula for model in self.hazards.models}

    @property
    def terms(self) -> dict[str, dict[str, tuple[str, ...]]]:
        """For each cause, the coefficients that each term of its formula makes."""
        return {model.cause: model.design.terms for model in self.hazards.models}

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that a prediction reads."""
        return self.hazards.columns

    @property
    def ledger(self) -> Ledger:
        """Each column of the fitted data as used or ignored, and each value assumed in reading it."""
        return ledger_of(self.provenance, self.recipe, [*self.columns, self.weights or ""])

    @property
    def last_age(self) -> int:
        """The greatest age in the fitted data."""
        return self.hazards.last_age

    @property
    def extrapolation(self) -> str:
        """The rule for ages past `last_age`: its name, a colon, and what it does."""
        return self.hazards.extrapolation

    @property
    def weight_kind(self) -> str | None:
        """``"sampling"`` or ``"frequency"``, or None without weights."""
        return self.settings["weight_kind"] if self.weights else None

    @property
    def n_parameters(self) -> int:
        """The number of parameters, with those of the baselines and groups, but not Cox's steps."""
        return len(self.hazards.parameters)

    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.hazards.labels, names=["cause", "term"])

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of all parameters, by (cause, term)."""
        return pd.DataFrame(self.hazards.covariance.copy(), index=self._index(), columns=self._index())

    @property
    def coefficients(self) -> pd.DataFrame:
        """By (cause, term): estimate, std_error, z, p_value, multiplier, and its 95% lower and upper."""
        hazards = self.hazards
        shown = {(model.cause, name) for model in hazards.models for name in model.coefficient_names}
        keep = np.array([label in shown for label in hazards.labels], dtype=bool)
        index = pd.MultiIndex.from_tuples(
            [at for at in hazards.labels if at in shown], names=["cause", "term"]
        )
        return coefficient_table(index, hazards.parameters[keep], hazards.covariance[np.ix_(keep, keep)])

    @property
    def baseline(self) -> pd.DataFrame:
        """By (cause, stratum, age): hazard, cumulative_hazard and log_hazard, with every covariate at 0.

        The stratum is ``"all"`` in a model without strata. In the multinomial logit the hazard is odds.
        """
        tables = {}
        for model in self.hazards.models:
            logs = self.hazards.log_baseline(model.cause, np.arange(self.last_age + 1))
            for place, stratum in enumerate(self.hazards.strata):
                ages = np.arange(1, self.last_age + 1)
                if isinstance(model.baseline, StepHazards):
                    first, last = model.baseline.spans[place]
                    ages = np.setdiff1d(np.arange(first, last + 1), np.array(model.baseline.gaps[place], int))
                with np.errstate(over="ignore"):
                    hazard = np.exp(logs[place, ages])
                columns = {
                    "hazard": hazard,
                    "cumulative_hazard": hazard.cumsum(),
                    "log_hazard": logs[place, ages],
                }
                tables[model.cause, stratum] = pd.DataFrame(columns, index=ages)
        return pd.concat(tables, names=["cause", "stratum", "age"]).sort_index()

    def predict(
        self, data: Panel | pd.DataFrame, *, start_age: int = 0, last_age: int | None = None
    ) -> pd.DataFrame:
        """Probabilities of prepayment and default along covariate paths.

        Parameters
        ----------
        data
            A panel; or a frame with a row for each ``age``, and ``loan_id`` if it holds several paths; or a
            frame without ``age``, with a row for each loan, whose covariates then stay as they are.
        start_age
            The loan is known to be alive at this age. Earlier rows only update its mass-point shares. A
            path that begins later starts from its own first row.
        last_age
            The last age to predict. By default the end of each path, or else the last fitted age.

        Returns
        -------
        DataFrame
            A row for each loan_id and age. prepay_probability and default_probability are those of the
            period, given that the loan is alive at its start. prepay and default are cumulative, and add
            up to 1 with survival. extrapolated marks the ages that follow the rule in `extrapolation`.
        """
        check_period_length(data, self.periods_per_year)
        return predict_paths(self.hazards, data, start_age, last_age)

    def period_probabilities(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """The probabilities of prepaying and of defaulting in a period, for a loan alive at its start.

        `rows` has a row a loan-period, with ``age`` and the model's columns. Each result has shape (rows,).
        Rows stand alone, so hidden groups have their shares at entry; `predict` follows a loan's path.
        """
        hazards = self.hazards
        check_columns(["age"], rows.columns)
        age, stratum = rows["age"].to_numpy(dtype=np.int64), hazards.strata_of(rows)
        ages = np.arange(age.max(initial=0) + 1)
        prepay, default = hazards.group_probabilities(
            *(
                hazards.log_baseline(cause, ages)[stratum, age] + hazards.linear_predictor(cause, rows)
                for cause in CAUSES
            )
        )
        return prepay @ hazards.shares, default @ hazards.shares

    def _model_facts(self) -> dict[str, str]:
        return {"Baseline": self.settings["baseline"]}

    def _summary_parts(self) -> SummaryParts:
        events = ", ".join(f"{count:,} {cause}" for cause, count in self.n_events.items())
        cluster = self.settings["cluster"] or "loan"
        facts = {
            "Data": f"{self.n_loans:,} loans, {self.n_rows:,} rows to age {self.last_age}; {events}",
            **self._model_facts(),
            "Weights": f"{self.weights} ({self.weight_kind})" if self.weights else "none",
            "Errors": "model-based" if self.covariance_kind == "model" else f"clustered by {cluster}",
            "Log-likelihood": f"{self.log_likelihood:,.3f} with {self.n_parameters} parameters; "
            f"AIC {self.aic:,.1f}, BIC {self.bic:,.1f}",
            "Converged": f"in {self.convergence.iterations} iterations",
            "Extrapolation": self.extrapolation,
        }
        table = self.coefficients
        causes = table.index.get_level_values("cause")
        tables = {
            f"{cause}: {text}": table[causes == cause].droplevel(0) for cause, text in self.formulas.items()
        }
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        remarks += [f"Dropped {found.count:,} {found.unit}. {found.message}" for found in self.dropped]
        return self._title, facts, tables, [*remarks, *self.notes]
