"""The loss on a credit event: balance + principal forgiven + unpaid interest + costs - proceeds."""

from itertools import product
from typing import NamedTuple

import numpy as np

from loanhazard.arrays import Bools, Floats
from loanhazard.datasets.agency.parsing import Fields
from loanhazard.datasets.agency.values import COSTS, RECOVERIES

# The part of the note rate, in percent, that the servicer keeps, and that the agency therefore never loses.
SERVICING_FEE = 0.35
_ROUNDING = 1.0


class LossParts(NamedTuple):
    """What loans' last lines say of their losses, in money. `net_costs` is NaN until a case is settled."""

    removal_balance: Floats
    accrued_interest: Floats
    unpaid_months: Floats
    net_costs: Floats
    reported_loss: Floats
    defect: Floats


def unpaid_interest(balance: Floats, rate: Floats, months: Floats) -> Floats:
    """Interest lost from the last paid instalment to the sale: balance * (rate - 0.35) / 1200 * months."""
    return balance * (rate - SERVICING_FEE) / 1200 * months


def loss_parts(fields: Fields) -> LossParts:
    """The parts of a loss on loans' last lines."""
    format = fields.reader.format
    costs = np.array([fields.numbers(role) for role in COSTS])
    proceeds = np.array([fields.numbers(role) for role in ("sale_proceeds", *RECOVERIES)])
    balance = fields.numbers("removal_balance")
    interest = np.abs(fields.numbers("accrued_interest"))
    defect = fields.numbers("defect")
    reported = format.loss_sign * fields.numbers("reported_loss")
    if "disposition" in format.roles:
        # Fannie Mae writes costs and proceeds as positive numbers, and a credit as a negative cost.
        sold = fields.numbers("disposition")
        settled = ~np.isnan(sold) & ~np.isnan([*costs, *proceeds]).all(axis=0)
        net_costs = np.nansum(costs, axis=0) - np.nansum(proceeds, axis=0)
    else:
        sold = fields.numbers("zero_balance_date")
        # Zeros stand in for amounts that are withheld: those of an open case, or of one with a defect.
        no_total = ~(np.abs(reported) > 0)
        withheld = no_total & ((defect == 1) | ~(np.abs([*costs, *proceeds]) > 0).any(axis=0))
        settled = ~np.isnan(proceeds[0]) & ~withheld
        # Freddie Mac's signs differ by release, so magnitudes are used, unless its own total shows that
        # a sign against the rule was meant, as when refunds exceed expenses or interest was paid ahead.
        unsigned = np.nansum(np.abs(costs), axis=0) - np.nansum(np.abs(proceeds), axis=0)
        signed = format.loss_sign * np.nansum([*costs, *proceeds], axis=0)
        net_costs = unsigned
        for accrued, net in product((-interest, interest), (unsigned, signed)):
            confirmed = np.abs(balance + accrued + net - reported) < 0.015
            interest = np.where(confirmed, accrued, interest)
            net_costs = np.where(confirmed, net, net_costs)
    months = np.maximum(sold - fields.numbers("last_paid"), 0)
    return LossParts(balance, interest, months, np.where(settled, net_costs, np.nan), reported, defect)


def credit_losses(
    parts: LossParts, balance: Floats, rate: Floats, deferred: Floats, forgiven: Floats
) -> tuple[Floats, Bools]:
    """Each credit event's loss, NaN where unresolved, and whether the publisher's own total differs.

    loss = balance + forgiven + interest + costs - proceeds, as in Fannie Mae's published R code. Interest
    that is not stated is charged on `balance` less its `deferred` part, at `rate` in percent.
    """
    stated = ~np.isnan(parts.accrued_interest)
    estimate = unpaid_interest(balance - np.clip(deferred, 0, balance), rate, parts.unpaid_months)
    computed = balance + forgiven + np.where(stated, parts.accrued_interest, estimate) + parts.net_costs
    computed[np.isneginf(parts.net_costs)] = 0.0  # The proceeds are said to have covered the debt.
    # A total of zero with nothing behind it is a placeholder for a case still open.
    reported = np.where(np.isnan(computed) & (parts.reported_loss == 0), np.nan, parts.reported_loss)
    use_reported = ~np.isnan(reported) & (~stated | np.isnan(computed))
    return np.where(use_reported, reported, computed), stated & (np.abs(computed - reported) > _ROUNDING)
