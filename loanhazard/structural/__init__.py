"""Option-theoretic mortgage models: the theory against which a fitted model is challenged."""

from loanhazard.structural.balloon import balloon_mortgage
from loanhazard.structural.implied_cost import implied_borrower_cost
from loanhazard.structural.lattice.valuation import lattice_mortgage
from loanhazard.structural.modification.optimum import best_modification
from loanhazard.structural.modification.tape import best_modifications
from loanhazard.structural.perpetual import perpetual_mortgage
from loanhazard.structural.reset import reset_mortgage
from loanhazard.structural.tranches import tranche
from loanhazard.structural.trees import ruthless_tree, trigger_tree

__all__ = [
    "balloon_mortgage",
    "best_modification",
    "best_modifications",
    "implied_borrower_cost",
    "lattice_mortgage",
    "perpetual_mortgage",
    "reset_mortgage",
    "ruthless_tree",
    "tranche",
    "trigger_tree",
]
