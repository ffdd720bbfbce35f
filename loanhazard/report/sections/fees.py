"""The section on guarantee fees."""

from loanhazard.features.labels import label_of
from loanhazard.report.blocks import Section
from loanhazard.report.contents import StudyResults, Tables
from loanhazard.report.plots.prices import FEE_PARTS, plot_fees, plot_matrix
from loanhazard.report.sections.pricing import remarks_of

_PARTS = {
    **FEE_PARTS,
    "fee_bp": "Fee",
    "upfront_pct": "As one charge (%)",
    "capital_pct": "Capital held (%)",
}


def fees(results: StudyResults, tables: Tables) -> Section | None:
    """The fee grid and its parts. None if the study does not ask for fees."""
    section = Section("fees", "Guarantee fees")
    found = results.fees
    if found is None:
        section.left_out(results.why_not("fees"))
        return section if "fees" in results.skipped else None
    section.reading(
        "A guarantee fee adds to the expected loss a return on the capital held against worse losses, and "
        "expenses and levies. It is in basis points a year of the outstanding balance: 100 are 1%. The "
        "return on capital rests on the assumptions listed below."
    )
    if found.factors:
        section.plot("The full fee of each cell.", plot_matrix, found, value="fee_bp")
    section.plot("What each fee pays for.", plot_fees, found)
    headings = {factor: label_of(factor).text for factor in found.factors} | _PARTS
    caption = "The parts of each fee, in basis points a year unless a heading says otherwise."
    section.table("guarantee_fees", tables["guarantee_fees"], caption, headings, grouped=1, folded=True)
    section.notes(remarks_of(found, results))
    return section
