"""Findings on the fitted model: its curves, its baselines, its reach, and its nearness to a known truth."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy.special import chdtrc

from loanhazard.errors import counted
from loanhazard.hazards.results.hazard_fit import HazardFit
from loanhazard.pricing.estimates import range_remarks
from loanhazard.report.columns import shown
from loanhazard.report.contents import KeyFinding, StudyResults
from loanhazard.report.wording import EXITS, capitalised, joined, years

# The gap between predicted and observed cumulative shares that draws a warning, if it is more than chance.
GAP_LIMITS = {"prepay": 0.03, "default": 0.01}
# Where fewer loans than this remain, the observed curve is too rough to judge a model by.
_FEWEST_AT_RISK = 30
_FAR = 3
_LATE_PEAK = 2
_ENOUGH_DEFAULTS = 50


def model_findings(results: StudyResults) -> Iterator[KeyFinding]:
    """The findings on the model, in no order of gravity."""
    yield from _standard_baseline(results)
    yield from _late_defaults(results)
    yield from _curve_gaps(results)
    yield from _truth(results)
    yield from _extrapolation(results)


def baseline_shifts(results: StudyResults) -> pd.DataFrame | None:
    """Each term's estimate under the standard and the spline baselines, and the gap in standard errors."""
    if results.spline_refit is None:
        return None
    spline = results.spline_refit.coefficients.drop(index="Intercept", level="term", errors="ignore")
    standard = results.fit.coefficients["estimate"].reindex(spline.index)
    table = pd.DataFrame(
        {"standard": standard, "spline": spline["estimate"], "std_error": spline["std_error"]}
    )
    return table.assign(shift=(table["standard"] - table["spline"]) / table["std_error"]).reset_index()


def _standard_baseline(results: StudyResults) -> Iterator[KeyFinding]:
    shifts, fit, refit = baseline_shifts(results), results.fit, results.spline_refit
    if shifts is None or refit is None or not isinstance(fit, HazardFit):
        return
    gain, extra = refit.log_likelihood - fit.log_likelihood, max(refit.n_parameters - fit.n_parameters, 1)
    moved = shifts[shifts["shift"].abs() > _FAR].sort_values("shift", key=abs, ascending=False)
    detail = f"Spline baselines change the log-likelihood by {gain:+,.1f}, for {extra} more parameters."
    # Sampling weights inflate the likelihood, so then only the coefficients can show a misfit.
    better = fit.weights is None or fit.weight_kind == "frequency"
    better = better and refit.bic < fit.bic and chdtrc(extra, max(2 * gain, 0)) < 0.01
    if not better and moved.empty:
        yield KeyFinding(
            "pass", "model", "The standard PSA and SDA baselines fit about as well as splines.", detail
        )
        return
    changes = [
        f"{row['term']} in {EXITS[row['cause']]} is {shown(row['standard'])} against {shown(row['spline'])}"
        for row in moved.head(3).to_dict("records")
    ]
    if changes:
        detail += f" The coefficients absorb the misfit: {joined(changes)} with splines."
    headline = "The standard PSA and SDA baselines do not fit these loans."
    yield KeyFinding(
        "fail" if changes else "warning", "model", headline, f'{detail} Use baseline = "spline".'
    )


def _late_defaults(results: StudyResults) -> Iterator[KeyFinding]:
    """A default baseline that peaks long after the usual ages, among ages with enough defaults to show it."""
    baseline, speeds, per_year = (
        getattr(results.fit, "baseline", None),
        results.speeds,
        results.data.periods_per_year,
    )
    if baseline is None or speeds is None or "default" not in baseline.index.unique("cause"):
        return
    hazard = baseline.loc["default", "hazard"]
    by_year = hazard.groupby((hazard.index.get_level_values("age") - 1) // per_year + 1).mean()
    defaults = (
        (speeds["exposure"] * speeds["cdr"] / per_year)
        .groupby((speeds["last_age"] - 1) // per_year + 1)
        .sum()
    )
    usual, late = (
        by_year.loc[3:7].mean(),
        by_year[defaults.reindex(by_year.index) >= _ENOUGH_DEFAULTS].loc[9:],
    )
    if len(late) and late.max() > _LATE_PEAK * usual > 0:
        yield KeyFinding(
            "warning",
            "model",
            f"The default baseline peaks in year {late.idxmax()}, at {late.max() / usual:.1f} times its "
            "level in years 3 to 7.",
            "Default is usually highest in those early years. A late peak can be an event in calendar "
            "time, such as sales of loans counted as defaults, or a sign of a missing covariate. New loans "
            "are priced as if they will meet it too, whatever their equity is by then.",
        )


def _curve_gaps(results: StudyResults) -> Iterator[KeyFinding]:
    if results.curves is None:
        return
    table = results.curves.table
    book = table[table["segment"] == "all"]
    book = book[book["at_risk"] >= min(_FEWEST_AT_RISK, book["at_risk"].max())]
    sentences, missed = [], []
    for cause, name in EXITS.items():
        predicted, observed = book[f"predicted_{cause}"], book[f"observed_{cause}"]
        gap = (predicted - observed).abs()
        by_chance = predicted.between(book[f"observed_{cause}_lower"], book[f"observed_{cause}_upper"])
        if ((gap > GAP_LIMITS[cause]) & ~by_chance).any():
            missed.append(name)
        at = gap.idxmax()
        when = years(round(book.loc[at, "age"] / results.data.periods_per_year, 1))
        sentences.append(
            f"{100 * gap[at]:.2f} points for {name}, at {when} ({predicted[at]:.2%} "
            f"predicted, {observed[at]:.2%} observed)"
        )
    detail = f"The whole book's largest gap is {', and '.join(sentences)}."
    if missed:
        yield KeyFinding("warning", "curves", f"Predicted {joined(missed)} strays from the observed.", detail)
    else:
        yield KeyFinding("pass", "curves", "The predicted curves follow the observed ones.", detail)


def _truth(results: StudyResults) -> Iterator[KeyFinding]:
    if results.truth is None:
        return
    table = results.fit.coefficients
    misses = ((table["estimate"] - results.truth.reindex(table.index)) / table["std_error"]).abs().dropna()
    if misses.empty:
        return
    cause, term = misses.idxmax()
    detail = (
        f"{(misses <= 2).sum()} of {counted(len(misses), 'estimate')} are within 2 standard errors of the "
        f"values that made the book. The furthest, {term} in {EXITS[cause]}, is {misses.max():.1f} away."
    )
    if misses.max() > _FAR:
        yield KeyFinding("warning", "model", "The model misses a true coefficient.", detail)
    else:
        yield KeyFinding("pass", "model", "The model recovers the true coefficients.", detail)


def _priced(results: StudyResults) -> dict[str, Any]:
    parts = {"new loans": results.premiums, "the active book": results.book or results.portfolio}
    return {name: part for name, part in parts.items() if part is not None}


def worded_elsewhere(results: StudyResults) -> set[str]:
    """The library's warnings on extrapolation that `model_findings` puts in its own words."""
    priced = _priced(results).values()
    texts = {text for part in priced for text in range_remarks(part.outside_range)[1]}
    columns = {column for part in priced for column in _warned_of(part.outside_range)}
    # The portfolio and the scenarios follow the same loans as the book, and say the same of them.
    others = [*getattr(results.portfolio, "warnings", ()), *getattr(results.stress, "warnings", ())]
    said = [f" take {column} from " for column in ({"age", *columns} if priced else ())]
    return texts | {text for text in others if any(words in text for words in said)}


def _warned_of(outside_range: pd.DataFrame) -> list[str]:
    return [str(column) for column, rows in outside_range.groupby("column") if range_remarks(rows)[1]]


def _extrapolation(results: StudyResults) -> Iterator[KeyFinding]:
    priced, fit = _priced(results), results.fit
    if not priced:
        return
    shares: dict[str, dict[str, float]] = {}
    for name, part in priced.items():
        for row in part.outside_range.to_dict("records"):
            shares.setdefault(row["column"], {})[name] = row["loss_share_outside"]
    warned = {column for part in priced.values() for column in _warned_of(part.outside_range)}
    for column in dict.fromkeys(["age", *(name for name in shares if name in warned)]):
        parts = [f"{share:.1%} of the loss on {name}" for name, share in shares.get(column, {}).items()]
        detail = f"{capitalised(joined(parts))} falls there. " if parts else ""
        if column == "age":
            reach = years(round(fit.last_age / results.data.periods_per_year, 1))
            headline = f"Prices are extrapolated past age {fit.last_age} ({reach}), where the data end."
            detail += capitalised(next(iter(priced.values())).extrapolation)
        else:
            headline = f"The simulated paths take {column} beyond the range that the model was fitted on."
        yield KeyFinding("warning" if column in warned else "note", "premiums", headline, detail.strip())
