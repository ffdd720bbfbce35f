import numpy as np
import pytest

from loanhazard import LoanHazardError
from loanhazard.report import plot_structural
from loanhazard.structural import perpetual_mortgage, reset_mortgage, tranche


def test_the_yield_curve_passes_through_the_loan():
    loan = perpetual_mortgage(loan_size=20, lender_cost=2)
    curve = plot_structural(loan).axes[0].lines[0]
    assert np.interp(0.8, *curve.get_data()) == pytest.approx(0.0762, abs=1e-4)


def test_the_reset_boundary_shows_its_jump():
    panel = plot_structural(reset_mortgage(initial_coupon=0.75, reset_coupon=1.75)).axes[0]
    assert panel.lines[1].get_xydata().ravel() == pytest.approx([2, 0.75, 2, 0.776], abs=1e-3)


def test_every_tranche_panel_names_its_units():
    cut = tranche(
        mortgages=[perpetual_mortgage(loan_size=20, borrower_cost=k) for k in (0, 4)], senior_share=0.8
    )
    panels = [*plot_structural(cut).axes, *plot_structural(cut, house_prices=[1, 0.6, 0.5, 0.7]).axes]
    assert len(panels) == 6
    assert all(panel.get_ylabel() for panel in panels)


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(LoanHazardError, match="Cannot plot a float"):
        plot_structural(1.0)
    with pytest.raises(LoanHazardError, match="only to the result of tranche"):
        plot_structural(perpetual_mortgage(coupon=1), house_prices=[1, 2])
