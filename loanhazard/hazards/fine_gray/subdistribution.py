"""The sums of the Fine-Gray model, for one block of loans.

A loan that leaves by the other cause at age T stays in the risk set, at age t, with weight c(t) / c(T), where
c(t) is the loans at risk over the share that survives to t: how many would be in sight had none left. Without
late entry, c is in proportion to the Kaplan-Meier curve of censoring; with it, this is Geskus's weight.

With v those weights (1 while a loan is at risk), w the loan's own, and d(t) the weight of the events at t::

    l(b) = sum over events of w x'b - sum over ages of d(t) log(sum over loans of v(t) w exp(x'b))

Arrays by age have a row for each age from 0 to one past the oldest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from loanhazard.arrays import Floats, Ints
from loanhazard.datasets.outcomes import DEFAULT, PREPAY
from loanhazard.errors import LoanHazardError


@dataclass(frozen=True, eq=False)
class Exposure:
    """When each loan was at risk, and how it left.

    `runs` has a row an age and a column a loan, with +1 at the last age of each unbroken run, and -1 at the
    age before its first. Summed from the oldest age down, it marks the ages at risk.
    """

    runs: sparse.csr_array
    last_age: Ints
    outcome: Ints
    weight: Floats

    @classmethod
    def of_rows(cls, loan: Ints, age: Ints, outcome: Ints, weight: Floats, ages: int) -> "Exposure":
        """From rows in order of loan and age, where every loan has some."""
        new_loan = np.diff(loan, prepend=-1) != 0
        first = new_loan | (np.diff(age, prepend=0) != 1)
        last, loan_end = np.roll(first, -1), np.roll(new_loan, -1)
        signs = np.repeat([1.0, -1.0], first.sum())
        cells = np.concatenate([age[last], age[first] - 1]), np.tile(loan[first], 2)
        runs = sparse.csr_array((signs, cells), shape=(ages, len(weight)))
        return cls(runs, age[loan_end], outcome[loan_end], weight)

    @property
    def exited(self) -> Floats:
        """1 for a loan that left by either cause."""
        return np.isin(self.outcome, (PREPAY, DEFAULT)).astype(float)

    def at_risk(self, by_loan: Floats) -> Floats:
        """By age, the sum over the loans at risk."""
        return np.cumsum((self.runs @ by_loan)[::-1], axis=0)[::-1]

    def at_last_age(self, by_loan: Floats) -> Floats:
        """By age, the sum over the loans whose last age it is."""
        count = len(self.last_age)
        shape = self.runs.shape
        return sparse.csc_array((np.ones(count), self.last_age, np.arange(count + 1)), shape=shape) @ by_loan

    def over_life(self, by_age: Floats) -> Floats:
        """By loan, the sum over its ages at risk."""
        return self.runs.T @ np.cumsum(by_age, axis=0)

    def counts(self) -> Floats:
        """By age: the weight at risk and leaving, then the number of loans at risk and leaving."""
        both = np.column_stack([self.weight, np.ones(len(self.weight))])
        at_risk, leaving = self.at_risk(both), self.at_last_age(both * self.exited[:, None])
        return np.array([at_risk[:, 0], leaving[:, 0], at_risk[:, 1], leaving[:, 1]])


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top` over `bottom`, and 0 at an age where nobody is at risk."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def after(by_age: Floats) -> Floats:
    """At each age, the sum over later ages."""
    return np.concatenate([np.cumsum(by_age[:0:-1], axis=0)[::-1], np.zeros_like(by_age[:1])])


def before(by_age: Floats) -> Floats:
    """At each age, the sum over earlier ages."""
    return after(by_age[::-1])[::-1]


@dataclass(frozen=True, eq=False)
class Censoring:
    """By age: the weight at risk, the part of it that survives the age, and c."""

    at_risk: Floats
    surviving: Floats
    in_sight: Floats

    @classmethod
    def of_counts(cls, counts: Floats) -> "Censoring":
        """From the total of the blocks' `Exposure.counts`."""
        weight, weight_leaving, loans, loans_leaving = counts
        # Whole counts say where nobody is left, which rounding in the weights could hide.
        at_risk, surviving = weight * (loans > 0), (weight - weight_leaving) * (loans > loans_leaving)
        emptied = np.flatnonzero((loans > 0) & (loans == loans_leaving) & (after(loans) > 0))
        if len(emptied):
            raise LoanHazardError(
                f"The Fine-Gray model cannot be fitted: every loan at risk at age {emptied[0]} leaves then, "
                "so the share that survives to meet the later entries is 0. Leave out the rows up to that "
                "age, or use Cox."
            )
        step = np.where(loans > 0, ratio(surviving, at_risk), 1.0)
        return cls(at_risk, surviving, ratio(at_risk, np.concatenate([[1.0], np.cumprod(step)[:-1]])))


@dataclass(frozen=True, eq=False)
class WeightedRiskSets:
    """By age: the baseline's step, the risk set's mean covariates, and the pull of the censoring weights."""

    step: Floats
    mean: Floats
    pull: Floats


@dataclass(frozen=True, eq=False)
class CauseBlock:
    """One cause's view of a block: the loans' exposure, and their centred covariates."""

    exposure: Exposure
    covariates: Floats
    code: int

    @property
    def event(self) -> Floats:
        """1 for a loan that left by this cause."""
        return (self.exposure.outcome == self.code).astype(float)

    def _lingering(self, censoring: Censoring) -> Floats:
        """1 / c(T) for a loan that left by the other cause."""
        return ratio(self.exposure.exited - self.event, censoring.in_sight[self.exposure.last_age])

    def sums(self, coefficients: Floats, censoring: Censoring) -> Floats:
        """By age, the sums of (1, x): over events; times risk over those at risk; and over the lingering."""
        exposure = self.exposure
        terms = exposure.weight[:, None] * np.column_stack([np.ones(len(self.covariates)), self.covariates])
        risky = terms * np.exp(self.covariates @ coefficients)[:, None]
        lingering = before(exposure.at_last_age(risky * self._lingering(censoring)[:, None]))
        return np.array(
            [exposure.at_last_age(terms * self.event[:, None]), exposure.at_risk(risky), lingering]
        )

    def _over_risk_sets(self, by_age: Floats, censoring: Censoring) -> Floats:
        """By loan, the weighted sum over every risk set that it is in."""
        later = after(by_age * censoring.in_sight[:, None])[self.exposure.last_age]
        return self.exposure.over_life(by_age) + self._lingering(censoring)[:, None] * later

    def second_moments(self, coefficients: Floats, censoring: Censoring, sets: WeightedRiskSets) -> Floats:
        """The sum of x x' times each loan's expected events."""
        expected = self._over_risk_sets(sets.step[:, None], censoring)[:, 0]
        expected *= self.exposure.weight * np.exp(self.covariates @ coefficients)
        return self.covariates.T @ (self.covariates * expected[:, None])

    def influence(self, coefficients: Floats, censoring: Censoring, sets: WeightedRiskSets) -> Floats:
        """Each loan's effect on the score, directly and through the censoring weights."""
        exposure, x = self.exposure, self.covariates
        hazard = self._over_risk_sets(sets.step[:, None], censoring)
        expected = x * hazard - self._over_risk_sets(sets.step[:, None] * sets.mean, censoring)
        direct = self.event[:, None] * (x - sets.mean[exposure.last_age])
        direct -= np.exp(x @ coefficients)[:, None] * expected

        # ln c steps by ln(at risk at the next age) - ln(survivors of this one). The martingale form of a
        # loan's effect on that step, which cmprsk uses too, scales the exact one by the share that stays.
        next_at_risk = np.append(censoring.at_risk[1:], 0.0)
        staying = np.where(next_at_risk > 0, np.minimum(ratio(next_at_risk, censoring.surviving), 1), 1)
        pull = sets.pull * staying[:, None]
        on_survivors = ratio(pull, censoring.surviving[:, None])
        on_next = np.roll(ratio(pull, next_at_risk[:, None]), 1, axis=0)
        indirect = exposure.over_life(on_survivors - on_next)
        return direct + indirect - exposure.exited[:, None] * on_survivors[exposure.last_age]


def risk_sets(
    sums: Floats, coefficients: Floats, censoring: Censoring
) -> tuple[float, Floats, WeightedRiskSets]:
    """The log pseudo-likelihood with Breslow's ties, its score, and the risk sets, from the blocks' sums."""
    events, at_risk, lingering = sums
    risk = at_risk + censoring.in_sight[:, None] * lingering
    count, has_events = events[:, 0], events[:, 0] > 0
    total = np.where(has_events, risk[:, 0], 0.0)
    step, mean = ratio(count, total), ratio(risk[:, 1:], total[:, None])
    log_likelihood = events[:, 1:].sum(axis=0) @ coefficients - count[has_events] @ np.log(total[has_events])

    gone_by = np.concatenate([lingering[1:], lingering[-1:]])
    later = after((censoring.in_sight * step)[:, None] * np.column_stack([np.ones(len(step)), mean]))
    pull = gone_by[:, 1:] * later[:, :1] - gone_by[:, :1] * later[:, 1:]
    return float(log_likelihood), events[:, 1:].sum(axis=0) - count @ mean, WeightedRiskSets(step, mean, pull)
