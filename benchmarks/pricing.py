"""Monte Carlo premiums beside a vectorised NumPy statement of the same sum, and by the kind of model.

Run ``python -m benchmarks.pricing [--quick]``. The loans and the market are synthetic. Every loan is priced
on every path.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import loanhazard as lh
from benchmarks.measure import machine, measure, measure_here, show, show_target
from loanhazard.simulation.economy.paths import BATCH_PATHS

MONTHS, PATHS, SEVERITY, DISCOUNT_RATE, VARIANCE_A_QUARTER = 360, 1000, 0.25, 0.05, 0.0025
FORMULA = "call + put + burnout + unemployment + fico + ltv"
MOVING = ("call", "put", "burnout", "unemployment")
COMPARED_LOANS = 100


def inputs():
    """A fitted model, and the economy of its market."""
    book = lh.simulation.synthetic_book(5000, seed=1)
    return lh.hazards.CompetingRisks(FORMULA).fit(book.panel), lh.simulation.calibrate_economy(book.market)


def new_loans(count, economy, states):
    generator = np.random.default_rng(count)
    return pd.DataFrame(
        {
            "loan_id": [f"N{number:06d}" for number in range(count)],
            "original_balance": generator.uniform(100e3, 400e3, count),
            "rate": economy.start_rates[MONTHS] + generator.normal(0.2, 0.3, count),
            "term": MONTHS,
            "ltv": generator.uniform(60, 97, count),
            "fico": generator.uniform(620, 800, count),
            "state": generator.choice(states, count),
        }
    )


def with_engine(fit, loans, economy, threads=None):
    with lh.compute(threads=threads), warnings.catch_warnings():
        warnings.simplefilter("ignore", lh.LoanHazardWarning)
        priced = lh.pricing.price_loans(
            fit, loans, economy, paths=PATHS, severity=SEVERITY, discount_rate=DISCOUNT_RATE, like_loans=False
        )
    return priced.loans[["premium", "annual_fee"]].to_numpy()


def drawn_paths(economy, states):
    """The engine's own paths as arrays of shape (months, paths)."""
    paths = economy.simulate(paths=PATHS)
    blocks = [
        paths.batch(first, min(BATCH_PATHS, PATHS - first), MONTHS) for first in range(0, PATHS, BATCH_PATHS)
    ]
    return (
        np.hstack([block.mortgage_rate(MONTHS) for block in blocks]),
        {state: np.hstack([block.house_prices(f"state:{state}") for block in blocks]) for state in states},
        {state: np.hstack([block.unemployment(f"state:{state}") for block in blocks]) for state in states},
    )


def with_numpy(fit, loans, paths):
    """A month at a time over all loans and paths of a state, which keeps the arrays in the cache.

    All loans are new, so what depends only on the month and the path is computed once. Drawing the paths is
    not timed, though it is for the engine.
    """
    rate, house_prices, unemployment = paths
    age = np.arange(1, MONTHS + 1)
    left = MONTHS + 1 - age
    market_annuity = lh.finance.annuity_factor(rate, left[:, None])
    discount, deviation = (1 + DISCOUNT_RATE / 12) ** -age, np.sqrt(VARIANCE_A_QUARTER * age / 3)
    slopes = fit.coefficients["estimate"]
    baselines = {cause: fit.hazards.log_baseline(cause, age)[0] for cause in fit.causes}
    result = np.empty((len(loans), 2))
    for state, own in loans.groupby("state"):
        annuity = lh.finance.annuity_factor(own["rate"].to_numpy()[:, None], left)
        balance = annuity / annuity[:, :1]
        log_payment_to_value = np.log(own["ltv"].to_numpy()[:, None] / 100 / annuity[:, :1])
        log_market = np.log(market_annuity / house_prices[state])
        fixed = {
            cause: (own[["fico", "ltv"]] @ slopes[cause][["fico", "ltv"]]).to_numpy()[:, None]
            for cause in fit.causes
        }
        moving = {cause: slopes[cause][list(MOVING)].to_numpy() for cause in fit.causes}
        alive, burnout = np.ones((len(own), PATHS)), np.zeros((len(own), PATHS))
        loss, exposure = np.zeros(len(own)), np.zeros(len(own))
        for month in range(MONTHS):
            call = 1 - annuity[:, month, None] / market_annuity[month]
            put = ndtr((log_payment_to_value + log_market[month]) / deviation[month])
            chances = []
            for cause, (on_call, on_put, on_burnout, on_unemployment) in moving.items():
                log_hazard = fixed[cause] + (
                    baselines[cause][month] + on_unemployment * unemployment[state][month]
                )
                log_hazard += on_call * call + on_put * put + on_burnout * burnout
                chances.append(-np.expm1(-np.exp(log_hazard)))
            prepay, default = chances
            worth = discount[month] * balance[:, month]
            loss += worth * SEVERITY * (alive * default * (1 - prepay / 2)).mean(axis=1)
            exposure += worth / 12 * alive.mean(axis=1)
            alive *= (1 - prepay) * (1 - default)
            burnout += np.maximum(call, 0)
        result[own.index] = np.column_stack([loss, loss / exposure])
    return result


def by_kind_of_model(loans, economy):
    """What splines, states of delinquency, adjustable rates and a second thread do to the time."""
    panel = lh.simulation.synthetic_book(8000, seed=1, servicing=True).panel
    lines = "call + current_ltv + burnout + unemployment + fico"
    splines = (
        "linear_spline(call, [-0.1, 0, 0.05, 0.1]) + cr(current_ltv, df=4) + burnout + unemployment + fico"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lh.LoanHazardWarning)
        two_exits, curved = (lh.hazards.CompetingRisks(formula).fit(panel) for formula in (lines, splines))
        states = lh.hazards.Transitions(lines).fit(panel)
    late, adjustable = (
        loans.assign(age=24, delinquency=2),
        loans.assign(first_reset=60, margin=2.5, periodic_cap=2),
    )

    def seconds(fit, tape, threads=1):
        with_engine(fit, tape[:40], economy)
        return measure_here(with_engine, fit, tape, economy, threads, repeats=3).seconds

    plain = seconds(two_exits, loans)
    print(f"{len(loans):,} loans under a model of lines take {plain:.2f} s on one thread")
    show_target("Splines of moving features, over lines", seconds(curved, loans) / plain, at_most=1.5)
    show_target("Transitions, over two exits", seconds(states, loans) / plain, at_most=4)
    show_target("Late loans on roll rates, over current ones", seconds(two_exits, late) / plain, at_most=4)
    print(f"  Adjustable loans, over fixed-rate ones: {seconds(two_exits, adjustable) / plain:.2f}")
    many = pd.concat([loans.assign(loan_id=loans["loan_id"] + copy) for copy in "abcd"], ignore_index=True)
    ratio = seconds(two_exits, many) / seconds(two_exits, many, 2)
    show_target(f"Speed on two threads over one, with {len(many):,} loans", ratio, at_least=1.7)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="price 1,000 loans, not 10,000")
    count = 1000 if parser.parse_args().quick else 10_000
    print(machine())
    fit, economy = inputs()
    states = list(economy.market.house_prices[0].regions)
    start = time.perf_counter()
    with_engine(fit, new_loans(1, economy, states), economy)
    print(f"First call, which compiles the model: {time.perf_counter() - start:.1f} s")

    few = new_loans(COMPARED_LOANS, economy, states)
    peer = measure(with_numpy, fit, few, drawn_paths(economy, states), repeats=2)
    difference = np.abs(with_engine(fit, few, economy) / peer.result - 1).max()
    print(f"{COMPARED_LOANS} loans x {PATHS:,} paths x {MONTHS} months")
    show_target("Largest relative difference in a premium or fee", difference, at_most=1e-6)
    if not difference <= 1e-6:
        raise SystemExit("The answers differ, so the times mean nothing.")
    show("NumPy, one thread", peer)

    some = new_loans(10 * COMPARED_LOANS, economy, states)
    single = measure(with_engine, fit, some, economy, 1, repeats=2)
    print(f"{len(some):,} loans")
    show("price_loans, one thread", single)
    own_step, peer_step = (
        1e9 * one.seconds / (len(loans) * PATHS * MONTHS) for one, loans in [(single, some), (peer, few)]
    )
    print(f"  A step takes {own_step:.2f} ns, and {peer_step:.2f} ns in NumPy")
    show_target("Times faster a step, one thread each", peer_step / own_step, at_least=5)

    by_kind_of_model(some, economy)

    whole = measure(with_engine, fit, new_loans(count, economy, states), economy)
    print(f"{count:,} loans")
    show("price_loans, all threads", whole)
    print(f"  Times faster a step than NumPy: {peer_step * count * PATHS * MONTHS / 1e9 / whole.seconds:.1f}")
    if count == 10_000:
        show_target("Seconds", whole.seconds, at_most=45)
        show_target("Peak memory in GB", whole.peak_bytes / 1e9, at_most=1)


if __name__ == "__main__":
    main()
