"""The index of adjustable loans, in calibration, on paths and in scenarios."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from loanhazard.simulation import calibrate_economy, given_paths, historical_scenario, shock_scenario
from loanhazard.simulation.synthetic.market import synthetic_market
from tests.simulation.economy.test_economy import known_market
from tests.simulation.scenarios.test_scenarios import FUTURE, HISTORY, fed


def test_the_spreads_parameters_are_recovered_and_its_paths_have_them():
    rate = known_market().mortgage_rates[360]
    spread = 1 + lfilter([0.2], [1, -(0.6**0.25)], np.random.default_rng(1).standard_normal(2000))
    short = replace(rate, values=rate.values - np.repeat(spread, 3)[: rate.values.size])
    economy = calibrate_economy(replace(known_market(), short_rate=short), since="1700-01", recessions=False)
    found = [economy.values[f"short_spread_{name}"] for name in ("mean", "reversion", "volatility")]
    assert found == pytest.approx([1, 0.4, 0.4], abs=0.1)
    batch = economy.simulate(paths=512).batch(0, 512, 241)
    assert batch.short_rate()[0] == pytest.approx(short.values[0, -1])
    settled = (batch.mortgage_rate(360) - batch.short_rate())[120::3]
    assert (settled.mean(), settled.std()) == pytest.approx((spread.mean(), spread.std()), rel=0.1)


def test_a_short_rate_changes_no_other_series_even_if_it_ends_sooner():
    market = synthetic_market()
    brief = replace(market.short_rate, values=market.short_rate.values[:, -24:-3])
    brief = replace(brief, first_month=market.short_rate.last_month - 23)
    economies = [
        calibrate_economy(replace(market, short_rate=one)) for one in (None, market.short_rate, brief)
    ]
    without, *others = (economy.simulate(paths=4).batch(0, 4, 50) for economy in economies)
    assert without.short_rate() is None
    for batch in others:
        assert batch.short_rate().shape == (50, 4)
        np.testing.assert_array_equal(batch.unemployment("state:CA"), without.unemployment("state:CA"))
        np.testing.assert_array_equal(batch.mortgage_rate(360), without.mortgage_rate(360))
    assert {"short_rate_defaults", "series_held"} <= {one.code for one in economies[2].notes}
    assert economies[2].parameters["source"]["short_spread_mean"] == "default"


def test_given_paths_take_a_short_rate_of_zero():
    assert given_paths([[1, 1]], short_rate=[2, 0]).batch(0, 1, 2).short_rate().tolist() == [[2], [0]]
    assert given_paths([[1, 1]]).batch(0, 1, 2).short_rate() is None


def test_scenarios_move_the_short_rate(tmp_path):
    economy = calibrate_economy(synthetic_market(), short_spread_reversion=0)

    def moves(scenario):
        rate = scenario.paths(economy).batch(0, 1, 60).short_rate()[:, 0]
        return rate - rate[0]

    assert moves(shock_scenario(short_rate=3, months=12))[[6, 12]] == pytest.approx([1.5, 3])
    assert moves(shock_scenario(mortgage_rate=2, months=12))[12] == pytest.approx(2)
    past = synthetic_market().short_rate.to_frame()["2004-01":"2006-12"].to_numpy()[:, 0]
    assert moves(historical_scenario("2004-01"))[:36] == pytest.approx(past - past[0])

    def with_rates(table, *rates):
        cells = ("3-month Treasury rate", *rates)
        return "".join(f"{line},{cell}\n" for line, cell in zip(table.splitlines(), cells, strict=True))

    tables = with_rates(FUTURE, 3, 0), with_rates(HISTORY, 1, 1, 1)
    scenario = fed(tmp_path, *(table.replace("2024", "2018").replace("2025", "2019") for table in tables))
    assert moves(scenario)[[3, 6]] == pytest.approx([2, -1])
