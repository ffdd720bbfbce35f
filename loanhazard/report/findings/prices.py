"""Findings on the prices: what they are, and whether they move with LTV and FICO as they should."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from loanhazard.errors import counted
from loanhazard.features.bands import SUFFIX, bands_of
from loanhazard.report.contents import KeyFinding, StudyResults
from loanhazard.report.wording import cell_name, joined, points

# The factors whose direction theory knows: what a reader calls each, and the sign of its effect on cost.
_DIRECTIONS = {"ltv": ("LTV", 1), "cltv": ("combined LTV", 1), "fico": ("FICO", -1)}
# An assumed severity draws a warning when the data's differs by more than this share of it.
_FAR_SEVERITY = 0.25
_CLEAR_EFFECT = 1.5


def price_findings(results: StudyResults) -> Iterator[KeyFinding]:
    """The findings on the prices, in no order of gravity."""
    cells = results.pricing_matrix
    figure = next(
        (f for f in ("premium", "multiplier_cost") if cells is not None and cells[f].notna().any()), None
    )
    if cells is not None and figure is not None:
        priced = cells[cells[figure].notna()].reset_index(drop=True)
        yield _span(results, priced, figure)
        yield from _directions(results, priced, figure)
    yield from _severity(results)
    yield from _book(results)


def _span(results: StudyResults, cells: pd.DataFrame, figure: str) -> KeyFinding:
    low, high = (cells.loc[at] for at in (cells[figure].idxmin(), cells[figure].idxmax()))
    what = (
        "A new loan's breakeven premium" if figure == "premium" else "The default cost from the multipliers"
    )
    detail = (
        f"It is lowest at {cell_name(low, results.matrix_factors)}, and highest at "
        f"{cell_name(high, results.matrix_factors)}."
    )
    if thin := int(cells["thin"].eq(True).sum()) if "thin" in cells else 0:
        detail += f" Few loans or defaults stand behind {thin} of the {counted(len(cells), 'cell')}."
    return KeyFinding(
        "note", "matrix", f"{what} runs from {low[figure]:.2%} to {high[figure]:.2%} of balance.", detail
    )


def _reversals(results: StudyResults, cells: pd.DataFrame, figure: str, factor: str, sign: int) -> list[str]:
    """A sentence for each step from one band to the next that goes the wrong way anywhere."""
    bands = bands_of(getattr(results.fit, "recipe", {})).get(factor.removesuffix(SUFFIX))
    order = bands.labels if bands else [str(level) for level in cells[factor].unique()]
    others = [other for other in results.matrix_factors if other != factor]
    cells = cells.iloc[np.argsort([order.index(str(level)) for level in cells[factor]], kind="stable")]
    lines = [rows for _, rows in cells.groupby(others, sort=False, observed=True)] if others else [cells]
    steps: dict[tuple[str, str], list[tuple[float, pd.Series, pd.Series]]] = {}
    for rows in lines:
        for (_, before), (_, after) in pairwise(rows.iterrows()):
            if (step := sign * (after[figure] - before[figure])) <= 0:
                steps.setdefault((before[factor], after[factor]), []).append((step, before, after))
    sentences = []
    for (low, high), wrong in steps.items():
        step, before, after = min(wrong, key=lambda one: one[0])
        error = max(cell.get(f"{figure}_std_error", 0) for cell in (before, after))
        doubts = ["less than a cell's simulation error"] * bool(-step < error)
        doubts += ["a thin cell"] * any(cell.get("thin") in (True,) for cell in (before, after))
        where = f" at {cell_name(before, others)}" if others else ""
        if len(wrong) > 1:
            where = f" in {len(wrong)} of {len(lines)} bands, most{where}"
        sentences.append(
            f"From {factor} {low} to {high} it {'falls' if sign > 0 else 'rises'}{where}: "
            f"{before[figure]:.2%} to {after[figure]:.2%}{f' ({joined(doubts)})' if doubts else ''}."
            + (_own_multiplier(results, factor, low, high, sign) if figure == "premium" else "")
        )
    return sentences


def _own_multiplier(results: StudyResults, factor: str, low: str, high: str, sign: int) -> str:
    """Where the model's own terms for two bands run the wrong way, that is the first place to look."""
    estimates = results.fit.coefficients["estimate"]
    before, after = (estimates.get(("default", f"{factor}[{level}]"), 0.0) for level in (low, high))
    if sign * (after - before) >= 0:
        return ""
    ratio = np.exp(after - before)
    return f" All else equal, the model multiplies the default hazard by {ratio:.2f} at that step."


def _flatness(cells: pd.DataFrame, factor: str, name: str) -> Iterator[KeyFinding]:
    """A warning where the premium shows little of a factor's effect in the loans' own experience."""
    both = cells.dropna(subset=["premium", "multiplier_cost"])
    if both.empty:
        return
    means = both.groupby(factor, observed=True)[["premium", "multiplier_cost"]].mean()
    premium, cost = (
        means.loc[means["multiplier_cost"].idxmax()] / means.loc[means["multiplier_cost"].idxmin()]
    )
    if cost > _CLEAR_EFFECT and premium - 1 < (cost - 1) / 4:
        yield KeyFinding(
            "warning",
            "matrix",
            f"The premium responds far less to {name} than these loans' defaults did.",
            f"From the safest band to the riskiest it is multiplied by {premium:.2f}, and the multiplier "
            f"cost by {cost:.2f}. The simulated future may be kinder than their past, or the baseline may "
            "hold defaults that belong to a covariate.",
        )


def _directions(results: StudyResults, cells: pd.DataFrame, figure: str) -> Iterator[KeyFinding]:
    what, kept = "premium" if figure == "premium" else "multiplier cost", []
    for factor in results.matrix_factors:
        column = factor.removesuffix(SUFFIX)
        if column not in _DIRECTIONS or column == factor or cells[factor].nunique() < 2:
            continue
        name, sign = _DIRECTIONS[column]
        verb = "rise" if sign > 0 else "fall"
        if wrong := _reversals(results, cells, figure, factor, sign):
            yield KeyFinding(
                "warning", "matrix", f"The {what} does not always {verb} with {name}.", points(wrong)
            )
        else:
            kept.append(f"{verb}s with {name}")
        if figure == "premium" and "multiplier_cost" in cells:
            yield from _flatness(cells, factor, name)
    if kept:
        yield KeyFinding("pass", "matrix", f"The {what} {joined(kept)}, at every step of the matrix.")


def _severity(results: StudyResults) -> Iterator[KeyFinding]:
    assumed, fit = results.assumed_severity, results.severity
    if assumed is None or fit is None or abs(fit.mean_severity - assumed) <= _FAR_SEVERITY * assumed:
        return
    yield KeyFinding(
        "warning",
        "assumptions",
        f"Prices assume a severity of {assumed:.0%}, but these loans' defaults lost {fit.mean_severity:.0%}.",
        f"That is the mean of {counted(fit.n_resolved, 'resolved default')}. Every cost and premium is in "
        'proportion to severity. To price with the data\'s own, set severity = "fitted" in [pricing].',
    )


def _book(results: StudyResults) -> Iterator[KeyFinding]:
    sentences = []
    if results.book is not None:
        book = results.book.segments.iloc[0]
        sentences.append(
            f"The {book['loans']:,.0f} loans still active have an expected loss of {book['premium']:.3%} of "
            "balance."
        )
    if results.portfolio is not None:
        summary = results.portfolio.summary
        tail = summary[(summary["book"] == "actual") & (summary["measure"] == "value_at_risk")].iloc[-1]
        sentences.append(f"The {100 * tail['level']:g}% value at risk is {tail['value']:.3%}.")
    if results.stress is not None:
        rows = results.stress.segments
        rows = rows[(rows["segment"] == "all") & (rows["scenario"] != "weighted")]
        worst = rows.loc[rows["rate_lifetime"].idxmax()]
        sentences.append(
            f'The costliest scenario, "{worst["scenario"]}", loses {worst["rate_lifetime"]:.3%}.'
        )
    if sentences:
        section = "stress" if results.book is None and results.portfolio is None else "premiums"
        yield KeyFinding("note", section, sentences[0], " ".join(sentences[1:]))
