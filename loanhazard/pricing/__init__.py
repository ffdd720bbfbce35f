"""Multipliers, termination curves, cash flows, Monte Carlo premiums and portfolio risk."""

from loanhazard.pricing.credit_loss import CreditLoss, expected_credit_loss
from loanhazard.pricing.curves.observed import observed_curves
from loanhazard.pricing.curves.predicted import CurveComparison, predicted_curves
from loanhazard.pricing.curves.profiles import risk_profiles
from loanhazard.pricing.curves.speeds import speeds
from loanhazard.pricing.fees.basel import irb_risk_weight, standardised_risk_weight
from loanhazard.pricing.fees.guarantee import guarantee_fees
from loanhazard.pricing.fees.results import GuaranteeFees
from loanhazard.pricing.flows import CashFlows, cash_flows
from loanhazard.pricing.multipliers.fitting import multiplier_tables
from loanhazard.pricing.multipliers.matrices import cost_matrix
from loanhazard.pricing.multipliers.published import van_order_multipliers
from loanhazard.pricing.multipliers.results import Multipliers
from loanhazard.pricing.multipliers.underwriting import factor_multipliers
from loanhazard.pricing.portfolio import PortfolioRisk, portfolio_risk
from loanhazard.pricing.premium_matrices import PremiumMatrix, premium_matrix
from loanhazard.pricing.premiums import Premiums, price_loans
from loanhazard.pricing.projected_flows import projected_cash_flows

__all__ = [
    "CashFlows",
    "CreditLoss",
    "CurveComparison",
    "GuaranteeFees",
    "Multipliers",
    "PortfolioRisk",
    "PremiumMatrix",
    "Premiums",
    "cash_flows",
    "cost_matrix",
    "expected_credit_loss",
    "factor_multipliers",
    "guarantee_fees",
    "irb_risk_weight",
    "multiplier_tables",
    "observed_curves",
    "portfolio_risk",
    "predicted_curves",
    "premium_matrix",
    "price_loans",
    "projected_cash_flows",
    "risk_profiles",
    "speeds",
    "standardised_risk_weight",
    "van_order_multipliers",
]
