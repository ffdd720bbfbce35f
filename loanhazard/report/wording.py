"""Phrases that the findings and the sections share."""

import pandas as pd

# The parts of a study, by their names in `StudyResults`: what a reader calls each, and its section.
PARTS = {
    "comparison": ("the comparison of models", "model"),
    "spline_refit": ("the test of the standard baselines", "model"),
    "redefault": ("the re-default model", "model"),
    "severity": ("the severity model", "model"),
    "threshold": ("the default-threshold model", "model"),
    "curves": ("predicted curves", "curves"),
    "speeds": ("speeds", "curves"),
    "profiles": ("risk profiles", "curves"),
    "multipliers": ("multipliers", "multipliers"),
    "pricing_matrix": ("the pricing matrix", "matrix"),
    "premiums": ("Monte Carlo premiums", "premiums"),
    "economy": ("the simulated economy", "premiums"),
    "fan_chart": ("the fan chart", "premiums"),
    "book": ("the active book's premium", "premiums"),
    "portfolio": ("portfolio risk", "premiums"),
    "stress": ("stress tests", "stress"),
    "engine_checks": ("checks of the pricing engine", "checks"),
    "model_checks": ("checks of the model against option theory", "checks"),
    "validation": ("validation", "validation"),
}

# Checks that drop only what was never loan experience: headings, other areas' series, months before age 1.
ROUTINE = {"after_default", "before_first_period", "empty_rows", "header_lines"}
ROUTINE |= {"note_rows", "other_areas", "row_numbers", "title_rows"}

# The library's own columns, for a reader who has not met them.
COLUMN_MEANINGS = {
    "call": "what refinancing at the market rate would save, as a share of the debt's value",
    "put": "the probability that the house is worth less than the debt, from 0 to 1",
    "burnout": "the sum of call over the earlier periods in which it was positive",
    "fico": "the borrower's credit score, in points",
    "ltv": "the loan over the house's value at origination, in percent",
    "current_ltv": "the balance over the house's present value, in percent",
    "cltv": "all loans on the house over its value at origination, in percent",
    "dti": "debt payments over income, in percent",
    "rate": "the loan's interest rate, in percent",
    "market_rate": "the rate on new mortgages, in percent",
    "unemployment": "the unemployment rate, in percent",
    "mi_pct": "mortgage insurance cover, in percent of the balance",
}

VALIDATION_TITLES = {
    "holdout": "Hold-out loans",
    "challenger": "Challenger",
    "discrimination": "Discrimination",
    "calibration": "Calibration",
    "cohorts": "Cohorts",
    "backtest": "Out-of-time backtests",
    "population_stability": "Population stability",
    "coefficient_stability": "Coefficient stability",
    "proportional_hazards": "Proportional hazards",
    "sensitivity": "Sensitivity of the premium",
}


def validation_title(section: str) -> str:
    """The heading of a section of the validation."""
    return VALIDATION_TITLES.get(section, section.replace("_", " ").capitalize())


def period_name(periods_per_year: int) -> str:
    """What one period is called."""
    return {12: "month", 4: "quarter", 1: "year"}.get(periods_per_year, "period")


def spaced(names: pd.Series) -> pd.Series:
    """Names such as ``ltv_band=<=70`` as ``ltv_band <=70``."""
    return names.astype(str).str.replace(r"^(\w+_band|vintage)=", r"\1 ", regex=True)
