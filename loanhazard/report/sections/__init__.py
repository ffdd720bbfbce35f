"""The sections of the report, in order. Each is built from a study's results and its flat tables.

A section that the study did not ask for may be None.
"""

from loanhazard.report.sections.curves import curves, multipliers
from loanhazard.report.sections.data import assumptions, data_quality
from loanhazard.report.sections.fees import fees
from loanhazard.report.sections.forecasts import forecasts
from loanhazard.report.sections.model import model
from loanhazard.report.sections.pricing import checks, matrix, premiums, stress
from loanhazard.report.sections.validation import validation

SECTIONS = (
    data_quality,
    model,
    curves,
    forecasts,
    multipliers,
    matrix,
    fees,
    premiums,
    stress,
    checks,
    validation,
    assumptions,
)

__all__ = ["SECTIONS"]
