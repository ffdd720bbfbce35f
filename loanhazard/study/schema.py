"""The keys of a study file. Most are arguments of the library, and a key left out keeps that default."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from loanhazard.simulation.economy.batch import MOST_PATHS
from loanhazard.study.versions import DEFAULTS, LATEST_VERSION, Defaults


def _resolve(text: str, info: ValidationInfo) -> str:
    # Backslashes are read as separators everywhere, so that a study written on Windows runs elsewhere.
    path = (info.context or {}).get("folder", Path()) / Path(text.replace("\\", "/")).expanduser()
    return str(path.resolve() if ".." in path.parts else path)


File = Annotated[str, AfterValidator(_resolve)]
Files = File | list[File]
# A formula may run over several lines of the file.
Formula = Annotated[str, AfterValidator(lambda text: re.sub(r"\s*\n\s*", " ", text).strip())]
Names = str | list[str]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
NotNegative = Annotated[float, Field(ge=0)]
Years = list[Annotated[float, Field(gt=0)]]


class Section(BaseModel):
    """A table of the study file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def given(self, *only: str, but: tuple[str, ...] = ()) -> dict[str, Any]:
        """The keys that the user wrote, with their values: those named, or all `but` some."""
        written = self.model_dump(exclude_unset=True)
        return {key: value for key, value in written.items() if key in (only or written) and key not in but}


def section_in(annotation: Any) -> type[Section] | None:
    """The kind of table that a key holds, if it holds one or several."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


class _Spelling(Section):
    units: dict[str, Literal["fraction", "percent", "basis_points"]] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class Loans(_Spelling):
    path: Files
    units: dict[str, Any] | None = None  # The reader knows each column's choices.
    columns: dict[str, str] | None = None
    outcomes: dict[str, list[str | int] | str | int] | None = None
    periods_per_year: Count | None = None
    sheet: str | None = None
    as_of: str | int | None = None
    balance_timing: Literal["start", "end"] | None = None
    entry_timing: Literal["start", "end"] | None = None
    outcome_timing: Literal["period", "final"] | None = None
    default_definition: Literal["credit_event", "d60", "d90", "d180"] | None = None
    exclude_forbearance: bool | None = None
    zero_balance_codes: dict[str, str] | None = None
    sample: Fraction | None = None
    keep_defaults: bool | None = None
    seed: Seed | None = None
    cache: File | None = None
    through: str | int | None = None


class MarketFiles(_Spelling):
    mortgage_rate: Files | None = None
    mortgage_rate_15: Files | None = None
    house_prices: Files | None = None
    unemployment: Files | None = None
    short_rate: Files | None = None
    series: dict[str, Files] | None = None
    variance: list[float] | dict[str, list[float]] | None = None
    fallback_region: str | None = None


class Bands(Section):
    edges: list[float]
    closed: Literal["left", "right"]
    reference: float | None = None


class Model(Section):
    kind: Literal["competing_risks", "cox", "multinomial_logit", "fine_gray"] = "competing_risks"
    formula: Formula | None = None
    prepay: Formula | None = None
    default: Formula | None = None
    baseline: Literal["spline", "flexible", "standard", "constant"] | None = None
    baseline_knots: list[Count] | None = None
    mass_points: Count | list[Count] | None = None
    starts: Count | None = None
    seed: Seed | None = None
    ties: Literal["efron", "breslow"] | None = None
    strata: Names | None = None
    weights: str | None = None
    weight_kind: Literal["sampling", "frequency"] | None = None
    covariance: Literal["model", "cluster"] | None = None
    cluster: str | None = None
    penalty: NotNegative | None = None
    max_iterations: Count | None = None

    @model_validator(mode="after")
    def _one_way_to_state_formulas(self) -> Self:
        if (self.formula is None) == (self.prepay is None and self.default is None):
            raise ValueError("give either `formula` for both causes, or `prepay` and `default`")
        return self


class SideModel(Section):
    enabled: bool = True
    formula: str | None = None
    weights: str | None = None
    penalty: NotNegative | None = None


class Redefault(SideModel):
    strata: str | None = None
    payment_edges: list[float] | None = None
    months_late: Count | None = None
    window: Count | None = None


class Threshold(SideModel):
    equity_edges: list[float] | None = None


class Curves(Section):
    by: Names | None = None
    last_age: Count | None = None
    years: Years | None = None
    profiles: dict[str, dict[str, str | float]] | None = None


class Pricing(Section):
    matrix: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    severity: Fraction | Literal["collateral", "fitted"] = 0.25
    mortgage_insurance: bool = False
    discount_rate: Fraction | None = None
    paths: Annotated[int, Field(ge=4, le=MOST_PATHS // 2)] = 500
    seed: Seed = 0
    target_std_error: Annotated[float, Field(gt=0)] | None = None
    coefficient_draws: Annotated[int, Field(ge=0)] | None = None
    loans_per_cell: Count | None = None
    like_loans: bool | None = None
    roll_rates: Literal["fitted", "prime", "subprime", "all"] = "fitted"
    stage_days: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] | None = None
    book: bool = True
    by: str | None = None


class Collateral(Section):
    carrying_cost: float | None = None
    fixed_cost: float | None = None
    sale_discount: float | None = None
    fit: bool | None = None


class Fees(Section):
    enabled: bool | None = None
    capital: Literal["irb", "standardised", "unexpected_loss"] | None = None
    capital_table: File | None = None
    capital_ratio: float | None = None
    return_on_capital: float | None = None
    expenses: float | None = None
    levies: float | None = None
    level: float | None = None

    @model_validator(mode="after")
    def _one_source_of_capital(self) -> Self:
        if self.capital and self.capital_table:
            raise ValueError("give only one of `capital` and `capital_table`")
        return self


class Transitions(Section):
    enabled: bool = True
    formula: Formula | dict[str, Formula] | None = None
    baseline: Literal["spline", "flexible", "standard", "constant"] | None = None
    penalty: NotNegative | None = None


class Scenario(Section):
    name: str | None = None
    weight: NotNegative | None = None
    federal_reserve: File | None = None
    history: File | None = None
    bridge: bool | None = None
    replay: str | None = None
    house_prices: float | None = None
    mortgage_rate: float | None = None
    unemployment: float | None = None
    short_rate: float | None = None
    months: Count | None = None
    hold: Annotated[int, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        shocks = self.given("house_prices", "mortgage_rate", "unemployment", "short_rate", "months", "hold")
        if sum(map(bool, (self.federal_reserve or self.history, self.replay, shocks))) > 1:
            raise ValueError("give only one of `federal_reserve`, `replay`, or shocks such as `house_prices`")
        if (self.federal_reserve is None) != (self.history is None):
            raise ValueError("`federal_reserve` and `history`, the same year's historical table, go together")
        if self.bridge is not None and self.federal_reserve is None:
            raise ValueError("`bridge` is for a `federal_reserve` scenario")
        return self


class Validation(Section):
    enabled: bool = True
    years: Years | None = None
    holdout: Fraction | None = None
    origins: Count | list[str] | list[int] | None = None
    by: Names | None = None
    sections: list[str] | None = None
    thresholds: dict[str, float] | None = None
    seed: Seed | None = None


class Forecasts(Section):
    backtest: bool | None = None
    origins: Count | list[str] = 4
    years: Annotated[float, Field(gt=0)] = 5
    rivals: bool | None = None
    cash_flows: bool | None = None


class Settings(Section):
    """A study whose model may be left out, as it is when a saved one is used."""

    version: Annotated[int, Field(ge=1, le=LATEST_VERSION)] = 1
    title: str | None = None
    synthetic: bool = False
    reuse: bool | None = None
    loans: Loans
    market: MarketFiles | None = None
    bands: dict[str, Bands] = {}
    model: Model | None = None
    compare: dict[str, Model] = {}
    redefault: Redefault | None = None
    severity: SideModel | None = None
    threshold: Threshold | None = None
    curves: Curves = Curves()
    transitions: Transitions | None = None
    pricing: Pricing = Pricing()
    collateral: Collateral = Collateral()
    fees: Fees = Fees()
    economy: dict[str, bool | float | str] = {}
    scenarios: list[Scenario] = []
    validation: Validation = Validation()
    forecasts: Forecasts = Forecasts()

    @property
    def defaults(self) -> Defaults:
        """What this version of study does where it does not say."""
        return DEFAULTS[self.version]

    @property
    def severity_kind(self) -> float | str:
        """The severity of [pricing]. One that is not stated is that from equity, if the study has that."""
        from_equity = self.defaults.collateral_severity or "collateral" in self.model_fields_set
        stated = "severity" in self.pricing.model_fields_set
        return "collateral" if from_equity and not stated else self.pricing.severity

    @property
    def wants_fees(self) -> bool:
        """Whether the run gives guarantee fees. A study of version 1 asks for them with a [fees] table."""
        return self.fees.enabled is not False and (self.defaults.fees or "fees" in self.model_fields_set)

    def wants(self, part: Literal["backtest", "rivals", "cash_flows"]) -> bool:
        """Whether a part of [forecasts] is on. A study without validation has no backtest unless it asks."""
        stated = getattr(self.forecasts, part)
        usual = self.defaults.forecasts and (self.validation.enabled or part != "backtest")
        return usual if stated is None else stated


class Study(Settings):
    """A whole study file."""

    model: Model
