"""The sections of the report, in order. Each is built from a study's results and its flat tables."""

from loanhazard.report.sections.curves import curves, multipliers
from loanhazard.report.sections.data import assumptions, data_quality
from loanhazard.report.sections.model import model
from loanhazard.report.sections.pricing import checks, matrix, premiums, stress
from loanhazard.report.sections.validation import validation

SECTIONS = (
    data_quality,
    model,
    curves,
    multipliers,
    matrix,
    premiums,
    stress,
    checks,
    validation,
    assumptions,
)

__all__ = ["SECTIONS"]
