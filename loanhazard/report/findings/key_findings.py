"""The findings and warnings that open the report, in plain words and worst first."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import pandas as pd
from scipy.special import gammaincinv

from loanhazard.errors import counted, listed
from loanhazard.report.columns import shown
from loanhazard.report.contents import KeyFinding, Status, StudyResults
from loanhazard.report.findings.model import model_findings, worded_elsewhere
from loanhazard.report.findings.prices import price_findings
from loanhazard.report.wording import PARTS, ROUTINE, joined, points, validation_title
from loanhazard.validation.theory.checks import Checks

_WORST_FIRST: tuple[Status, ...] = ("fail", "warning", "note", "pass")
_LOW_LTV = 75
# Below this share of the data, what was dropped is a note and not a warning.
_MUCH_DROPPED = 0.01
_ONE_VINTAGE = 0.9
# With fewer defaults, chance alone moves their level by more than a fifth.
_FEW_DEFAULTS = 100
# Most data has no use for these, so only their own sections say that they are left out.
_OPTIONAL = ("comparison", "redefault", "severity", "threshold", "economy", "fan_chart")

_VALIDATION_HEADLINES = {
    "calibration": "Actual and expected exits part ways in places.",
    "cohorts": "The model misjudges how much house prices matter.",
    "holdout": "The model does not hold up on loans that it has not seen.",
    "challenger": "A machine-learning challenger ranks loans better.",
    "backtest": "Fitted on the past alone, the model missed what came next.",
    "coefficient_stability": "Some estimates depend on which data are fitted.",
    "population_stability": "The mix of loans has shifted.",
    "proportional_hazards": "Some effects change as loans age.",
    "sensitivity": "The premium leans heavily on assumptions.",
}


def key_findings(results: StudyResults) -> tuple[KeyFinding, ...]:
    """What a reader of a study must know, worst first. For synthetic data, a label comes before all else.

    Parameters
    ----------
    results
        What `loanhazard.study.run_study` returns.

    Returns
    -------
    tuple of KeyFinding
        Each has a ``status`` ("fail", "warning", "note" or "pass"), the ``section`` of the report that holds
        its evidence, a ``headline`` and a ``detail``. ``str(finding)`` gives the last two.
    """
    found = chain(
        _few_defaults(results),
        _checks(results),
        _vintage(results),
        model_findings(results),
        price_findings(results),
        _validation(results),
        _dropped(results),
        _warnings(results),
        _left_out(results),
    )
    label = KeyFinding(
        "warning",
        "data",
        "The data are synthetic.",
        "The loans were simulated. No figure here describes real borrowers, or may price real loans.",
    )
    ordered = sorted(found, key=lambda finding: _WORST_FIRST.index(finding.status))
    return (label, *ordered) if results.synthetic else tuple(ordered)


def _few_defaults(results: StudyResults) -> Iterator[KeyFinding]:
    defaults = results.fit.n_events.get("default", 0)
    if 0 < defaults < _FEW_DEFAULTS:
        # The exact 95% interval of a Poisson count.
        low, high = gammaincinv([defaults, defaults + 1], [0.025, 0.975]) / defaults
        yield KeyFinding(
            "warning",
            "data",
            f"The model rests on only {counted(defaults, 'default')}.",
            f"By chance alone, the true level of default may be {low:.2f} to {high:.2f} times the fitted "
            "one, and so may every price. The simulation errors leave that out. Tests have little power "
            "here, so a pass says little.",
        )


def _checks(results: StudyResults) -> Iterator[KeyFinding]:
    passes = []
    for checks, subject, against in (
        (results.engine_checks, "The pricing engine", "known answers"),
        (results.model_checks, "The model", "option theory"),
    ):
        if checks is None or not (made := int(checks.table["passed"].notna().sum())):
            continue
        failed = checks.table[checks.table["passed"].eq(False)]
        if failed.empty:
            passes.append(f"{subject} passes {made} of {counted(made, 'check')} against {against}.")
        elif checks is results.engine_checks:
            headline = f"{subject} fails {len(failed)} of {counted(made, 'check')}: trust no premium here."
            lines = [
                f"{_name(row)}: {shown(row['value'])}, where theory gives {shown(row['reference'])}."
                for row in failed.to_dict("records")
            ]
            yield KeyFinding("fail", "checks", headline, points(lines))
        else:
            yield from _against_theory(checks, failed)
    if passes:
        yield KeyFinding("pass", "checks", passes[0], " ".join(passes[1:]))


def _name(check: Mapping[Any, Any]) -> str:
    return re.sub(r"^\d+\. ", "", check["check"])


def _against_theory(checks: Checks, failed: pd.DataFrame) -> Iterator[KeyFinding]:
    levels = checks.premiums
    above = levels[levels["above_ruthless"].eq(True)]
    if len(above):
        failed = failed[~failed["check"].str.startswith("4.")]
        first = above.iloc[0]
        detail = (
            f"At LTV {first['ltv']:g} it is {first['fitted']:.2%} of balance, where a borrower who defaults "
            f"whenever it pays would cost {max(first['perpetual'], first['lattice']):.2%}. "
        )
        # Trigger events explain an excess only where the option itself is worth little.
        low = above["ltv"].max() <= _LOW_LTV
        if low:
            detail += "That is usual at low LTV, where defaults come from job loss or divorce."
        else:
            detail += (
                "Job loss and divorce explain that only at low LTV: check the severity and the baseline."
            )
        where = joined(f"{ltv:g}" for ltv in above["ltv"])
        headline = f"A structural check is not met: the premium exceeds a ruthless borrower's at LTV {where}."
        yield KeyFinding("warning" if low else "fail", "checks", headline, detail)
    for row in failed.to_dict("records"):
        headline = f'The model fails the check "{_name(row)}", which option theory requires.'
        detail = row["explanation"].replace("The value is", f"The test's value, {shown(row['value'])}, is")
        yield KeyFinding("fail", "checks", headline, detail)


def _vintage(results: StudyResults) -> Iterator[KeyFinding]:
    vintages = results.data.vintages
    if vintages is None or vintages.empty:
        return
    shares = vintages.set_index("vintage")["loans"] / vintages["loans"].sum()
    # A year of first payments, or a financial year, straddles two calendar years of origination.
    pairs = shares + shares.reindex(shares.index + 1, fill_value=0).to_numpy()
    if shares.max() >= _ONE_VINTAGE:
        made = f"{shares.max():.0%} of the loans were made in {shares.idxmax()}"
    elif pairs.max() >= _ONE_VINTAGE:
        made = f"{pairs.max():.0%} of the loans were made in {pairs.idxmax()} or {pairs.idxmax() + 1}"
    else:
        return
    yield KeyFinding(
        "warning",
        "data",
        "One vintage cannot separate age from calendar time.",
        f"{made}, so they met each turn of the economy at about the same age. What the model puts down to "
        "age may belong to those years, and it carries that into the price of new loans. Add other "
        "vintages before relying on the level of any premium.",
    )


def _validation(results: StudyResults) -> Iterator[KeyFinding]:
    if results.validation is None:
        return
    findings, clean = results.validation.findings, []
    for name in dict.fromkeys(finding.section for finding in findings):
        flaws = [one for one in findings if one.section == name and one.status != "pass"]
        if flaws:
            headline = _VALIDATION_HEADLINES.get(name, f"{validation_title(name)} needs attention.")
            status: Status = min((flaw.status for flaw in flaws), key=_WORST_FIRST.index)
            yield KeyFinding(status, "validation", headline, points([flaw.message for flaw in flaws], most=2))
        else:
            clean.append(validation_title(name).lower())
    if clean:
        passed = sum(finding.status == "pass" for finding in findings)
        headline = f"{passed} of {counted(len(findings), 'validation test')} raise no concern."
        status = "pass" if passed == len(findings) else "note"
        yield KeyFinding(status, "validation", headline, f"There is no warning under {joined(clean)}.")


def _dropped(results: StudyResults) -> Iterator[KeyFinding]:
    data, fit = results.data, results.fit
    dropped = [
        one for one in (*data.quality, *fit.dropped) if one.action == "dropped" and one.check not in ROUTINE
    ]
    if not dropped:
        return
    read = data.n_loans + sum(
        one.count for one in data.quality if (one.action, one.unit) == ("dropped", "loans")
    )
    shares = [one.count / max(read if one.unit == "loans" else data.n_rows, 1) for one in dropped]
    ordered = [one for _, one in sorted(zip(shares, dropped, strict=True), key=lambda pair: -pair[0])]
    lines = [f"{counted(one.count, one.unit.removesuffix('s'))}: {one.message}" for one in ordered]
    scope = (
        f": the model is fitted to {fit.n_loans:,} of the {read:,} loans read" if fit.n_loans < read else ""
    )
    status: Status = "warning" if max(shares) >= _MUCH_DROPPED else "note"
    yield KeyFinding(status, "data", f"Some data were dropped{scope}.", points(lines))


def _warnings(results: StudyResults) -> Iterator[KeyFinding]:
    """What the library warned of, each once and under the first result that it concerns."""
    sources = dict.fromkeys(results.fit.warnings, "fit")
    for part in PARTS:
        for text in () if part == "spline_refit" else getattr(getattr(results, part), "warnings", ()):
            sources.setdefault(text, part)
    said = {*getattr(results.curves, "notes", ()), *worded_elsewhere(results)}
    for text in results.warnings:
        sources.setdefault(text, "")
    by_part: dict[str, dict[str, str]] = {}
    seen = set()
    for text, part in sources.items():
        # The matrix, the book and the scenarios give the same caution, each with figures of its own.
        kind = re.sub(r"(?<![\w\[])-?\d[\d,.]*", "", text) if part not in ("", "fit") else text
        if text not in said and kind not in seen and not _already_dropped(text, results):
            by_part.setdefault(part, {})[kind] = " ".join(text.split())
        seen.add(kind)
    for part, texts in by_part.items():
        name, section = PARTS.get(part, ("the model", "model") if part else ("", ""))
        if part and len(texts) > 1:
            yield KeyFinding("warning", section, f"Cautions on {name}.", "\n".join(texts.values()))
            continue
        for text in texts.values():
            headline, *rest = re.split(r"(?<=\.) (?=[A-Z])", text, maxsplit=1)
            yield KeyFinding("warning", section, headline, "".join(rest))


def _already_dropped(text: str, results: StudyResults) -> bool:
    """Whether a warning only repeats a count that the finding on dropped data gives."""
    dropped = (one for one in (*results.data.quality, *results.fit.dropped) if one.action == "dropped")
    return any(
        re.match(rf"(Dropped|Left out) {one.count:,} {one.unit.removesuffix('s')}", text) for one in dropped
    )


def _left_out(results: StudyResults) -> Iterator[KeyFinding]:
    by_reason: dict[str, list[str]] = {}
    for part in PARTS:
        if part in results.skipped and part not in _OPTIONAL:
            by_reason.setdefault(results.skipped[part], []).append(part)
    for reason, parts in by_reason.items():
        headline = f"Left out: {joined(PARTS[part][0] for part in parts)}."
        yield KeyFinding("note", PARTS[parts[0]][1], headline, reason)
    if results.validation is not None and results.validation.skipped:
        names = listed((validation_title(name).lower() for name in results.validation.skipped), 10)
        yield KeyFinding("note", "validation", f"The data cannot support these tests: {names}.")
