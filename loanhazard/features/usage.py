"""Which of a file's columns a result rests on, directly or through its features and bands."""

from collections.abc import Iterable, Mapping
from typing import Any

from loanhazard.datasets.tables.places import LEVELS
from loanhazard.features.bands import SUFFIX
from loanhazard.features.contract import CONTRACT_COLUMNS
from loanhazard.ledger import Ledger

SCHEDULE = ("original_balance", "balance", "rate", "term", "remaining_term", "maturity", *CONTRACT_COLUMNS)
LATENESS = ("delinquency", "repossessed")
LOSSES = ("loss", "severity", "balance_at_default", "resolved")
_FEATURE_INPUTS = (*SCHEDULE, "ltv", *LEVELS)
# The roles that count only if something reads them. The others give a row's loan, time and outcome.
_OPTIONAL = (
    *_FEATURE_INPUTS,
    *LATENESS,
    *LOSSES,
    *("fico", "dti", "cltv", "mi_pct", "current_ltv", "market_rate", "unemployment", "weight"),
    *("borrowers", "units", "purpose", "occupancy", "property_type", "first_time_buyer", "channel", "seller"),
)


def ledger_of(
    provenance: Mapping[str, Any], recipe: Mapping[str, Any], columns: Iterable[str], also: Iterable[str] = ()
) -> Ledger:
    """A panel's ledger, for a model of these `columns`. `also` are the file's own columns that are read."""
    read = {
        name.removesuffix(SUFFIX) if name.removesuffix(SUFFIX) in recipe.get("bands", {}) else name
        for name in columns
    }
    made = set(recipe.get("market", {}).get("columns", ()))
    inputs = _FEATURE_INPUTS if read & made else ()
    by_days_late = provenance.get("default_definition", "credit_event") != "credit_event"
    own = [name.removeprefix("reported_") for name in read - made]
    return Ledger.within(provenance).read_by(
        [*own, *inputs, *also, *(LATENESS if by_days_late else ())], _OPTIONAL
    )
