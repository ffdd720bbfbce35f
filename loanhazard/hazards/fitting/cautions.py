"""The warnings about a fit's data that every estimator words alike."""

from collections.abc import Iterable

from loanhazard.datasets.panel import Panel
from loanhazard.datasets.quality import Finding
from loanhazard.notes import Note, caution

MANY_DROPPED = 0.05
# With fewer cases than this for each coefficient, estimates are biased and their errors too small.
CASES_A_COEFFICIENT = 10


def case_warnings(source: object, findings: Iterable[Finding], kept: int, weights: str | None) -> list[Note]:
    """Warnings that the fitted cases may not stand for all of them."""
    warnings = []
    if weights is None and isinstance(source, Panel) and source.provenance.get("sampling"):
        sentence = "The loans are a sample, and their weights were not used. Levels may be biased."
        warnings.append(caution("weights_unused", sentence))
    for each in findings:
        lacks_covariate = each.check.startswith("missing_") and each.check != f"missing_{weights}"
        if lacks_covariate and each.count > MANY_DROPPED * (kept + each.count):
            sentence = "{dropped:,} {unit} were dropped, and {kept:,} kept. {reason}"
            figures = {"dropped": each.count, "unit": each.unit, "kept": kept, "reason": each.message}
            column = each.check.removeprefix("missing_")
            warnings.append(caution("many_dropped", sentence, column, check=each.check, **figures))
    return warnings


def thin_warnings(cases: int, what: str, coefficients: int, model: str) -> list[Note]:
    """A warning if a model has many coefficients for its cases."""
    if cases >= CASES_A_COEFFICIENT * coefficients:
        return []
    sentence = (
        "The {subject} model has only {cases:,} {what} for {coefficients} coefficients. With fewer than "
        "{least} for each, estimates are rough and their errors understated."
    )
    figures = {"cases": cases, "what": what, "coefficients": coefficients, "least": CASES_A_COEFFICIENT}
    return [caution("few_cases", sentence, model, **figures)]
