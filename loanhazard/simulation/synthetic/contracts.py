"""Interest-only, balloon and adjustable loans in a synthetic book."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from loanhazard.arrays import Bools, Floats, Ints
from loanhazard.datasets.partition import Partition
from loanhazard.errors import LoanHazardError, check_choice
from loanhazard.features.catalogue import catalogue
from loanhazard.features.contract import numbers, original_contract, stated
from loanhazard.features.market_join import MarketJoin
from loanhazard.finance.amortisation import scheduled_balance
from loanhazard.simulation.synthetic.market import synthetic_market

# Each kind, and the column in which its loans have a value.
KINDS = {
    "interest_only": "interest_only_periods",
    "balloon": "amortisation_term",
    "adjustable": "first_reset",
}
# In points below the fixed rate.
_INITIAL_DISCOUNT = 0.75


def checked_shares(contracts: Mapping[str, float] | None) -> dict[str, float]:
    """The kinds that have a share of the book, in the order of `KINDS`."""
    if not isinstance(contracts, Mapping | None):
        raise LoanHazardError('contracts gives each kind of loan its share, as in {"adjustable": 0.2}.')
    shares = dict(contracts or {})
    for kind in shares:
        check_choice("A kind of contract", kind, KINDS)
    if (
        not all(isinstance(share, Real) and share >= 0 for share in shares.values())
        or sum(shares.values()) > 1 + 1e-9
    ):
        raise LoanHazardError(
            f"contracts must be shares of the loans that add up to at most 1, and are {shares}."
        )
    return {kind: shares[kind] for kind in KINDS if shares.get(kind)}


def market_join(shares: Mapping[str, float]) -> MarketJoin:
    """The synthetic market, with the features that a book of these kinds has."""
    columns = {KINDS[kind] for kind in shares}
    wanted = [
        name for name, one in catalogue().items() if not one.columns or columns.intersection(one.columns)
    ]
    return MarketJoin(synthetic_market(), wanted=tuple(wanted))


def with_contracts(
    loans: pd.DataFrame, shares: Mapping[str, float], rng: np.random.Generator
) -> pd.DataFrame:
    """Plain 30-year loans, of which these shares are drawn to be of other kinds."""
    kinds = np.array([*shares, "plain"])[
        np.searchsorted(np.cumsum(list(shares.values())), rng.random(len(loans)))
    ]

    def drawn(kind: str, *choices: float) -> Floats:
        return np.where(kinds == kind, rng.choice(choices, len(loans)), np.nan)

    if "interest_only" in shares:
        loans = loans.assign(interest_only_periods=drawn("interest_only", 60, 120))
    if "balloon" in shares:
        term = np.fmin(drawn("balloon", 60, 84), loans["term"]).astype(np.int64)
        loans = loans.assign(amortisation_term=drawn("balloon", 360), term=term)
    if "adjustable" in shares:
        loans = loans.assign(
            rate=loans["rate"] - _INITIAL_DISCOUNT * (kinds == "adjustable"),
            first_reset=drawn("adjustable", 36, 60, 84),
            reset_every=drawn("adjustable", 12),
            margin=drawn("adjustable", 2.25, 2.75),
            initial_cap=drawn("adjustable", 2, 5),
            periodic_cap=drawn("adjustable", 2),
            lifetime_cap=drawn("adjustable", 5, 6),
        )
    return loans


def is_plain(loans: pd.DataFrame) -> Bools:
    """Whether each loan has a fixed rate and level payments to its term."""
    return np.logical_and.reduce([np.isnan(stated(loans, column)) for column in KINDS.values()])


def on_schedule(partition: Partition, loan: Ints, paid: Ints) -> tuple[Floats, Floats]:
    """What these loans owe after `paid` payments, and the rate of their next."""
    loans = partition.loans
    rate = numbers(loans, "rate")[loan]
    balance = scheduled_balance(
        numbers(loans, "original_balance")[loan], rate, numbers(loans, "term")[loan], paid
    )
    if (other := ~is_plain(loans)[loan]).any():
        index = MarketJoin(synthetic_market()).index(partition, loan[other], 0)
        contract = original_contract(partition, 12).take(loan[other]).after(paid[other], index=index)
        balance[other], rate[other] = contract.balance, contract.rate
    return balance, rate
