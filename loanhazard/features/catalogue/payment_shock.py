"""Payment shock: a payment that has risen is harder to meet, and a reason to refinance."""

from loanhazard.features.feature import Feature

FEATURE = Feature(
    name="payment_shock",
    label="Payment over the first one",
    unit="ratio",
    meaning="the period's regular payment over the loan's first one",
    formula=lambda at: at.contract.payment / at.original.payment,
    columns=("first_reset", "interest_only_periods"),
)
