"""The features of loans along paths of the economy, by the formulas that estimation uses."""

from typing import NamedTuple

from loanhazard.arrays import Floats, Ints
from loanhazard.numerics.compiling import kernel
from loanhazard.numerics.vector_maths import LOOP, expm1, log, normal_cdf

# What differs from path to path, in the order of `slots`.
PATH_COLUMNS = ("call", "put", "current_ltv", "burnout", "market_rate", "unemployment", "house_value")
CALL, PUT, CURRENT_LTV, BURNOUT, MARKET_RATE, UNEMPLOYMENT, HOUSE_VALUE = range(len(PATH_COLUMNS))

SERIES_NEEDED = {
    "call": {"mortgage_rate"},
    "put": {"mortgage_rate", "house_prices"},
    "current_ltv": {"house_prices"},
    "burnout": {"mortgage_rate"},
    "market_rate": {"mortgage_rate"},
    "unemployment": {"unemployment"},
    "house_value": {"house_prices"},
}


class Schedule(NamedTuple):
    """What is the same on every path, with a row for each period of each loan.

    `step` counts a loan's periods from 0. `house_value` is today's. `deviation` is that of a house's log
    value around its index.
    """

    loan: Ints
    step: Ints
    balance: Floats
    house_value: Floats
    payments_left: Floats
    annuity: Floats
    deviation: Floats
    discount: Floats
    cover: Floats


class Surroundings(NamedTuple):
    """One region's paths, each of shape (periods, paths). `log_interest` is log(1 + a period's interest)."""

    market_rate: Floats
    log_interest: Floats
    house_prices: Floats
    unemployment: Floats


@kernel(**LOOP)
def _market_annuities(out: Floats, rate: Floats, log_interest: Floats, left: float, per_year: int) -> None:
    for path in range(len(out)):
        out[path] = -expm1(-left * log_interest[path]) * (100.0 * per_year) / rate[path]


@kernel(**LOOP)
def _calls(out: Floats, market_annuity: Floats, annuity: float) -> None:
    for path in range(len(out)):
        out[path] = 1.0 - annuity / market_annuity[path]


@kernel(**LOOP)
def _burnouts(out: Floats, so_far: Floats, call: Floats) -> None:
    for path in range(len(out)):
        out[path] = so_far[path]
        so_far[path] += max(call[path], 0.0)


@kernel(**LOOP)
def _puts(
    out: Floats, market_annuity: Floats, prices: Floats, annuity: float, ltv: float, deviation: float
) -> None:
    debt_per_annuity, inverse = ltv / annuity, 1.0 / deviation
    for path in range(len(out)):
        out[path] = log(debt_per_annuity * market_annuity[path] / prices[path]) * inverse
    for path in range(len(out)):
        out[path] = normal_cdf(out[path])


@kernel(**LOOP)
def _current_ltvs(out: Floats, prices: Floats, balance: float, house_value: float) -> None:
    for path in range(len(out)):
        out[path] = 100.0 * balance / (house_value * prices[path])


@kernel(**LOOP)
def _scaled(out: Floats, source: Floats, scale: float) -> None:
    for path in range(len(out)):
        out[path] = scale * source[path]


@kernel(**LOOP)
def fill_features(
    features: Floats,
    rows: Ints,
    slots: Ints,
    schedule: Schedule,
    around: Surroundings,
    burnout: Floats,
    scratch: Floats,
    periods_per_year: int,
) -> None:
    """Write the features of `rows` of the schedule into `features`, of shape (slots, rows, paths).

    `slots` has the place of each of `PATH_COLUMNS`, or -1 for one that nothing reads. `burnout`, of shape
    (loans, paths), is carried forward, so each loan's rows must come in order.
    """
    market_annuity, spare = scratch[0], scratch[1]
    for out in range(len(rows)):
        row = rows[out]
        step, annuity = schedule.step[row], schedule.annuity[row]
        balance, house = schedule.balance[row], schedule.house_value[row]
        rate, prices = around.market_rate[step], around.house_prices[step]
        if max(slots[CALL], slots[PUT], slots[BURNOUT]) >= 0:
            left = schedule.payments_left[row]
            _market_annuities(market_annuity, rate, around.log_interest[step], left, periods_per_year)
            call = features[slots[CALL], out] if slots[CALL] >= 0 else spare
            _calls(call, market_annuity, annuity)
            if slots[BURNOUT] >= 0:
                _burnouts(features[slots[BURNOUT], out], burnout[schedule.loan[row]], call)
        if slots[PUT] >= 0:
            deviation = schedule.deviation[row]
            _puts(features[slots[PUT], out], market_annuity, prices, annuity, balance / house, deviation)
        if slots[CURRENT_LTV] >= 0:
            _current_ltvs(features[slots[CURRENT_LTV], out], prices, balance, house)
        if slots[MARKET_RATE] >= 0:
            _scaled(features[slots[MARKET_RATE], out], rate, 1.0)
        if slots[UNEMPLOYMENT] >= 0:
            _scaled(features[slots[UNEMPLOYMENT], out], around.unemployment[step], 1.0)
        if slots[HOUSE_VALUE] >= 0:
            _scaled(features[slots[HOUSE_VALUE], out], prices, house)
