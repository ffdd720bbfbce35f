"""One period of a loan's life on one path, with each outcome weighted by its probability."""

from collections.abc import Callable
from typing import NamedTuple

from loanhazard.arrays import Values
from loanhazard.features.contract import numbers
from loanhazard.numerics.vectors.symbols import carried, carry, settled
from loanhazard.projection.chances import exit_chances, severity_of
from loanhazard.projection.tape.frames import share_column
from loanhazard.projection.terms import Predictors


class Figures(NamedTuple):
    """What a period adds to a loan's totals.

    Attributes
    ----------
    prepay, default
        The probabilities, seen from today, of each exit in the period.
    loss
        The discounted expected loss.
    exposure
        The discounted expected balance at the period's start.
    """

    prepay: Values
    default: Values
    loss: Values
    exposure: Values


# The place of each figure along an axis of totals.
PREPAID, DEFAULTED, LOSS, EXPOSURE = range(len(Figures._fields))


class Flows(NamedTuple):
    """A period's expected amounts, undiscounted. A loan that prepays makes the period's payment first.

    Attributes
    ----------
    opening, closing
        The balance at the start, and what is left of it after defaults and scheduled principal.
    """

    opening: Values
    defaults: Values
    losses: Values
    interest: Values
    closing: Values
    prepayments: Values


class Period(NamedTuple):
    """All that the engine can report of a period. Few runs need the flows, so they are made on request."""

    figures: Figures
    flows: Callable[[], Flows]


def live(predictors: Predictors) -> Period:
    """Take loans through a period.

    With S the chance of being alive at its start, p and d its chances of prepayment and default, B the
    balance, L the severity and v the discount factor, the loss is S d B L v, and S becomes S (1 - p - d).
    A model with hidden groups has an S for each.
    """
    at = predictors.at
    alive = prepaid = defaulted = 0.0
    for group, (prepay, default) in enumerate(exit_chances(predictors)):
        before = carried(numbers(at.loans, share_column(group)))
        prepaying, defaulting = settled(before * prepay), settled(before * default)
        carry(before, before - prepaying - defaulting)
        alive, prepaid, defaulted = alive + before, prepaid + prepaying, defaulted + defaulting
    contract, lost = at.contract, defaulted * settled(severity_of(predictors))
    worth = at.discount * contract.balance
    figures = Figures(prepaid, defaulted, lost * worth, alive * worth)

    def flows() -> Flows:
        paying, closing = alive - defaulted, contract.closing_balance
        owed = (share * contract.balance for share in (alive, defaulted, lost))
        return Flows._make([*owed, paying * contract.interest, paying * closing, prepaid * closing])

    return Period(figures, flows)
