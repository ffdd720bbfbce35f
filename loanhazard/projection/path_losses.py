"""From features along paths to hazards, survival and discounted losses."""

from typing import NamedTuple

from loanhazard.arrays import Floats, Ints
from loanhazard.numerics.compiling import kernel
from loanhazard.numerics.vector_maths import LOOP, SMALL, exp, expm1, small_expm1
from loanhazard.projection.path_features import Schedule, Surroundings, fill_features

LINKS = ("cloglog", "logit", "probability")
CLOGLOG, LOGIT, PROBABILITY = range(len(LINKS))

# The three predictors, and the four sums that a loan has on each path.
PREPAY, DEFAULT, SEVERITY = range(3)
LOSS, EXPOSURE = 2, 3


class Predictors(NamedTuple):
    """Prepayment, default and severity, each as ``offsets[row]`` plus loadings times features.

    `offsets` has shape (3, rows), `loadings` (loans, 3, slots) and `multipliers` (groups, 2).
    """

    link: int
    offsets: Floats
    loadings: Floats
    multipliers: Floats


class Lives(NamedTuple):
    """Where loans have got to. The last axis of each array is the path.

    Attributes
    ----------
    totals
        Shape (loans, 4, paths): the probabilities of having prepaid and defaulted, the discounted loss, and
        the sum of the discounted balances that were alive at the start of each period.
    alive
        Shape (loans, groups, paths).
    scratch
        Five rows to work in.
    """

    totals: Floats
    alive: Floats
    burnout: Floats
    scratch: Floats


@kernel(**LOOP)
def _predict(out: Floats, offset: float, loadings: Floats, features: Floats, row: int) -> None:
    """`offset` plus loadings times features, four features a pass."""
    for path in range(len(out)):
        out[path] = offset
    last = len(loadings) - 1
    for slot in range(0, last + 1, 4):
        first, second, third, fourth = slot, min(slot + 1, last), min(slot + 2, last), min(slot + 3, last)
        a, b = loadings[first], loadings[second] * (second > first)
        c, d = loadings[third] * (third > second), loadings[fourth] * (fourth > third)
        if a != 0.0 or b != 0.0 or c != 0.0 or d != 0.0:
            for path in range(len(out)):
                early = a * features[first, row, path] + b * features[second, row, path]
                out[path] += early + (c * features[third, row, path] + d * features[fourth, row, path])


@kernel(**LOOP)
def _exponentiate(prepay: Floats, default: Floats) -> None:
    for path in range(len(prepay)):
        prepay[path], default[path] = exp(prepay[path]), exp(default[path])


@kernel(**LOOP)
def _alone(out: Floats, hazards: Floats, multiplier: float) -> None:
    """The probability of one exit in the period, if the other could not happen."""
    large = 0
    for path in range(len(out)):
        large += multiplier * hazards[path] > SMALL
    if large:
        for path in range(len(out)):
            out[path] = -expm1(-multiplier * hazards[path])
    else:
        for path in range(len(out)):
            out[path] = -small_expm1(-multiplier * hazards[path])


@kernel(**LOOP)
def _probabilities(out: Floats, hazards: Floats, multipliers: Floats, link: int) -> None:
    """One group's probabilities of prepaying and of defaulting in the period."""
    on_prepay, on_default = multipliers[PREPAY], multipliers[DEFAULT]
    if link == CLOGLOG:
        _alone(out[PREPAY], hazards[PREPAY], on_prepay)
        _alone(out[DEFAULT], hazards[DEFAULT], on_default)
        for path in range(out.shape[1]):
            prepay, default = out[PREPAY, path], out[DEFAULT, path]
            out[PREPAY, path], out[DEFAULT, path] = prepay * (1 - default / 2), default * (1 - prepay / 2)
    else:
        for path in range(out.shape[1]):
            prepay, default = on_prepay * hazards[PREPAY, path], on_default * hazards[DEFAULT, path]
            staying = 1.0 / (1.0 + prepay + default) if link == LOGIT else 1.0
            out[PREPAY, path], out[DEFAULT, path] = prepay * staying, default * staying


@kernel(**LOOP)
def _live(sums: Floats, alive: Floats, chances: Floats, severity: Floats, cover: float, worth: float) -> None:
    """Take one group through the period. `worth` is the discounted balance."""
    for path in range(len(alive)):
        before, uncovered = alive[path], severity[path] - cover
        prepaid, defaulted = before * chances[PREPAY, path], before * chances[DEFAULT, path]
        alive[path] = before - prepaid - defaulted
        sums[PREPAY, path] += prepaid
        sums[DEFAULT, path] += defaulted
        sums[LOSS, path] += worth * defaulted * (0.0 if uncovered < 0.0 else uncovered)
        sums[EXPOSURE, path] += worth * before


@kernel(**LOOP)
def accumulate(
    lives: Lives, detail: Floats, features: Floats, rows: Ints, predictors: Predictors, schedule: Schedule
) -> None:
    """Take loans through `rows` of the schedule, whose features are given, weighting each by its probability.

    Unless it is empty, `detail`, of shape (rows, 4, paths) and zero, gets what each row adds to the totals.
    """
    link, offsets, loadings, multipliers = predictors
    values, chances = lives.scratch[:3], lives.scratch[3:]
    for out in range(len(rows)):
        row = rows[out]
        loan, worth = schedule.loan[row], schedule.discount[row] * schedule.balance[row]
        for which in range(3):
            _predict(values[which], offsets[which, row], loadings[loan, which], features, out)
        if link != PROBABILITY:
            _exponentiate(values[PREPAY], values[DEFAULT])
        sums = detail[out] if detail.size else lives.totals[loan]
        for group in range(len(multipliers)):
            _probabilities(chances, values, multipliers[group], link)
            _live(sums, lives.alive[loan, group], chances, values[SEVERITY], schedule.cover[row], worth)
        if detail.size:
            for figure in range(4):
                for path in range(sums.shape[1]):
                    lives.totals[loan, figure, path] += sums[figure, path]


@kernel(**LOOP)
def sweep(
    lives: Lives,
    no_detail: Floats,
    features: Floats,
    rows: Ints,
    slots: Ints,
    predictors: Predictors,
    schedule: Schedule,
    around: Surroundings,
    periods_per_year: int,
) -> None:
    """`fill_features` and `accumulate` in turn, on so few rows that the features never leave the cache."""
    for first in range(0, len(rows), features.shape[1]):
        few = rows[first : first + features.shape[1]]
        fill_features(features, few, slots, schedule, around, lives.burnout, lives.scratch, periods_per_year)
        accumulate(lives, no_detail, features, few, predictors, schedule)
