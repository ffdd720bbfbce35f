"""What turns features into losses: a hazard, a severity, insurance and discounting, each checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from loanhazard.errors import LoanHazardError, listed
from loanhazard.features.bands import SUFFIX, Bands, bands_of
from loanhazard.projection.path_features import PATH_COLUMNS, SERIES_NEEDED
from loanhazard.simulation.economy.paths import Paths, check_count

if TYPE_CHECKING:
    from loanhazard.hazards.results.fitted_hazards import FittedHazards

SCHEDULE_COLUMNS = ("age", "period", "balance", "remaining_term")

# Borrower-paid insurance ends by law when the scheduled balance is this share of the original value.
INSURANCE_ENDS_AT_LTV = 78.0


@dataclass(frozen=True, eq=False)
class LossModel:
    """Everything that a price depends on but the loans and the paths.

    Attributes
    ----------
    projection, hazard
        A fit's projection, or else the user's function.
    columns
        The data columns that the fits read.
    simulated
        The columns to compute along each path.
    """

    hazards: "FittedHazards | None"
    hazard: Callable[..., Any] | None
    severity: Any
    mortgage_insurance: bool
    discount_rate: float | None
    horizon: int | None
    periods_per_year: int
    recipe: Mapping[str, Any]
    ranges: Mapping[str, Any]
    columns: tuple[str, ...]
    simulated: tuple[str, ...]
    extrapolation: str
    fitted_weights: str | None

    @property
    def bands(self) -> dict[str, Bands]:
        """The bands that the model knows, by the column that they cut."""
        return bands_of(self.recipe)

    def source(self, column: str) -> str:
        """The column that a band column cuts, and any other column itself."""
        cut = column.removesuffix(SUFFIX)
        return cut if cut in self.recipe.get("bands", {}) else column

    @property
    def sources(self) -> tuple[str, ...]:
        """`columns`, with the cut column in place of each band column."""
        return tuple(dict.fromkeys(map(self.source, self.columns)))

    @property
    def moving(self) -> tuple[str, ...]:
        """Those of `columns` that change as a loan goes along a path."""
        changing = {*PATH_COLUMNS, *SCHEDULE_COLUMNS} - {"house_value"}
        return tuple(name for name in self.columns if self.source(name) in changing)

    @property
    def series(self) -> set[str]:
        """The series of the economy that the simulated columns need."""
        return {series for name in self.simulated for series in SERIES_NEEDED[name]}

    @property
    def takes_functions(self) -> bool:
        """Whether a function of the user's may read any column."""
        return self.hazard is not None or _is_function(self.severity)

    def notes(self) -> list[str]:
        """The assumptions, in words."""
        fixed = isinstance(self.severity, Real)
        rate = "each loan's note rate" if self.discount_rate is None else f"{self.discount_rate:.2%} a year"
        notes = [
            (f"Severity is {self.severity:.1%}" if fixed else "Severity follows its model along each path")
            + f", and losses are discounted at {rate} from the end of the period of default.",
            self.extrapolation and f"Extrapolation rule. {self.extrapolation}",
        ]
        if self.mortgage_insurance:
            notes.append(
                "Insurance pays the loss up to mi_pct of the balance, until the scheduled balance is "
                f"{INSURANCE_ENDS_AT_LTV:g}% of the original value."
            )
        made = self.recipe.get("market", {}).get("columns", ())
        own = [name for name in self.simulated if name in self.ranges and name not in made]
        if own:
            notes.append(
                f"The model was fitted on your own {listed(own)}. Along paths, the package's definition and "
                "unit apply."
            )
        if self.horizon is not None:
            notes.append(f"Only the next {self.horizon} periods count.")
        return [note for note in notes if note]

    def warnings(self) -> list[str]:
        """What a user must know about pricing with this model."""
        from loanhazard.hazards.formula.covariates import protected_warnings

        warnings = list(protected_warnings(self.sources))
        if self.fitted_weights not in (None, "weight"):
            # Such a column may be a balance, by which totals in money must not be multiplied again.
            warnings.append(
                f'The model was fitted with the weights "{self.fitted_weights}", which do not weight these '
                "totals. If a loan stands for that many, name the column `weight`."
            )
        if "house_prices" not in self.series:
            warnings.append(
                "The model reads neither put nor current_ltv, so house prices act on no loan's equity, and "
                "the spread of losses is understated."
            )
        return warnings


def _is_function(severity: Any) -> bool:
    return callable(severity) and not hasattr(severity, "predict")


def _check_severity(severity: Any, mortgage_insurance: bool) -> tuple[str, ...]:
    if hasattr(severity, "linear_form"):
        if mortgage_insurance and "mi_pct" in severity.columns:
            raise LoanHazardError(
                "The severity model reads mi_pct, so it already allows for insurance. "
                "Leave mortgage_insurance off, or it would count twice."
            )
        return tuple(severity.columns)
    if not _is_function(severity) and not (isinstance(severity, Real) and 0 < float(severity) <= 2):
        raise LoanHazardError(
            "severity must be a fraction above 0, such as 0.25, a fitted Severity or a function; got "
            f"{severity!r}."
        )
    return ()


def loss_model(
    fit: Any,
    paths: Paths,
    *,
    severity: Any,
    discount_rate: float | None,
    mortgage_insurance: bool,
    horizon: int | None = None,
) -> LossModel:
    """Check that these parts can price together on `paths`."""
    hazards = getattr(fit, "hazards", None)
    if hazards is None and (not callable(fit) or hasattr(fit, "coefficients")):
        name = "Fine-Gray model" if getattr(fit, "kind", None) == "fine_gray" else type(fit).__name__
        raise LoanHazardError(
            f"A {name} cannot project loans along paths. Price with the result of fitting Cox, "
            "CompetingRisks or MultinomialLogit."
        )
    if hazards is not None:
        hazards.require_both_causes()
    if discount_rate is not None and not (isinstance(discount_rate, Real) and -0.1 < discount_rate < 1):
        raise LoanHazardError(f"discount_rate is a yearly fraction, such as 0.05; got {discount_rate!r}.")
    if horizon is not None:
        check_count("horizon", horizon)
    periods_per_year = getattr(fit, "periods_per_year", paths.periods_per_year)
    if paths.periods_per_year % periods_per_year:
        raise LoanHazardError(
            f"The model has {periods_per_year} periods a year and the paths have {paths.periods_per_year}, "
            "which is no multiple of it."
        )

    own = () if hazards is None else (*hazards.columns, *hazards.strata_columns)
    columns = tuple(dict.fromkeys([*own, *_check_severity(severity, mortgage_insurance)]))
    recipe = dict(getattr(fit, "recipe", {}))
    recipe["bands"] = {**getattr(severity, "recipe", {}).get("bands", {}), **recipe.get("bands", {})}
    sources = {
        name.removesuffix(SUFFIX) if name.removesuffix(SUFFIX) in recipe["bands"] else name
        for name in columns
    }
    possible = [name for name in PATH_COLUMNS if SERIES_NEEDED[name] <= set(paths.series)]
    # A house_value among a fit's columns is the user's own, since no feature has that name.
    read = [name for name in PATH_COLUMNS if name in sources and name != "house_value"]
    lacking = [name for name in read if name not in possible]
    if lacking:
        series = sorted(set.union(*(SERIES_NEEDED[name] for name in lacking)) - set(paths.series))
        raise LoanHazardError(
            f"The model reads {listed(lacking)}, and the economy has no {listed(series)} to compute that "
            "from. Add the series to the market or the paths."
        )
    takes_functions = hazards is None or _is_function(severity)
    model = LossModel(
        hazards,
        fit if hazards is None else None,
        severity,
        bool(mortgage_insurance),
        discount_rate,
        horizon,
        periods_per_year,
        recipe,
        dict(getattr(fit, "ranges", {})),
        columns,
        tuple(possible if takes_functions else read),
        getattr(fit, "extrapolation", ""),
        getattr(fit, "weights", None),
    )
    moving_strata = [name for name in getattr(hazards, "strata_columns", ()) if name in model.moving]
    if moving_strata:
        raise LoanHazardError(
            f"The model is stratified by {listed(moving_strata)}, which moves along a path. "
            "Put it in the formula instead, and stratify by fixed columns only."
        )
    return model


def drawn(model: LossModel, generator: np.random.Generator) -> LossModel:
    """The model with hazard parameters drawn from their sampling distribution."""
    if model.hazards is None:
        raise LoanHazardError(
            "coefficient_draws needs a fitted model: a function has no coefficients to draw."
        )
    return replace(model, hazards=model.hazards.draw(generator))
