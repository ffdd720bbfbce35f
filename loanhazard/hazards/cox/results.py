"""A fitted Cox model, with its residuals and the test of proportional hazards."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from loanhazard.datasets.panel import Panel
from loanhazard.hazards.cox import residuals as cox_residuals
from loanhazard.hazards.results.hazard_fit import HazardFit


@dataclass(frozen=True, eq=False, repr=False)
class CoxFit(HazardFit):
    """A `HazardFit` from `Cox`. It holds no loans, so residuals and tests take the fitted data again."""

    kind: ClassVar[str] = "cox"
    _title: ClassVar[str] = "Cox proportional hazards"

    def schoenfeld_residuals(self, data: Panel | pd.DataFrame) -> pd.DataFrame:
        """Each event's covariates, less their mean in its risk set.

        Returns
        -------
        DataFrame
            By (cause, loan_id, age), in order of age, with a column for each coefficient. A column that is
            not in a cause's formula is NaN for that cause. Residuals are neither scaled nor weighted.
        """
        return cox_residuals.schoenfeld(self, data)

    def martingale_residuals(self, data: Panel | pd.DataFrame) -> pd.DataFrame:
        """Each loan's observed events less its expected ones: by loan_id, a column a cause, unweighted."""
        return cox_residuals.martingale(self, data)

    def proportional_hazards_test(self, data: Panel | pd.DataFrame, *, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's effect changes with age, by the score test of R's ``cox.zph``.

        With sampling weights the score's variance is clustered by loan, which R does not do.

        Parameters
        ----------
        data
            The fitted data.
        transform
            The scale of age on which the effect would be linear: ``"km"`` (one minus the Kaplan-Meier
            curve), ``"identity"``, ``"log"`` or ``"rank"``.

        Returns
        -------
        DataFrame
            By (cause, term), with ``"GLOBAL"`` for all terms at once: statistic (chi-squared),
            degrees_of_freedom, p_value, and for a term of one column the slope of its coefficient.

        References
        ----------
        Grambsch and Therneau, "Proportional hazards tests and diagnostics based on weighted residuals".
        """
        return cox_residuals.proportional_hazards(self, data, transform)

    def _model_facts(self) -> dict[str, str]:
        facts = {"Ties": self.settings["ties"].title()}
        if self.hazards.strata_columns:
            facts["Strata"] = f"{len(self.hazards.strata):,}, by {', '.join(self.hazards.strata_columns)}"
        return facts
