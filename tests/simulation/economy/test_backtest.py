"""Past fans against what followed."""

from dataclasses import replace

import numpy as np
import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets.market.history import Market
from loanhazard.simulation import calibrate_economy, fan_backtest
from tests.simulation.economy.test_economy import known_market, series
from tests.simulation.economy.test_recessions import economy


def test_a_true_economy_is_left_one_time_in_ten():
    market = Market({360: known_market().mortgage_rates[360]})
    table = fan_backtest(
        calibrate_economy(market, since="1700-01", start="1850-12", recessions=False), years=1
    ).table
    assert table["origins"].item() == 135
    assert table["outside"].item() == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 135))


def test_a_fan_knows_nothing_of_what_followed():
    growth = 0.01 + 0.005 * np.random.default_rng(0).standard_normal(73)
    crash = np.where(np.arange(73) > 63, -0.1, growth)
    markets = [Market(house_prices=(series("", np.cumsum(one)),)) for one in (growth, crash)]
    calm, crashed = (fan_backtest(calibrate_economy(one), years=2).fans for one in markets)
    first = calm["origin"] == calm["origin"].min()
    np.testing.assert_allclose(calm["p05"][first], crashed["p05"][first])
    assert crashed["percentile"][first].iloc[[0, -1]].tolist() == [0.5, 0]


def test_a_short_history_is_refused():
    with pytest.raises(LoanHazardError, match="need over 16 years"):
        fan_backtest(replace(economy(), start_month=economy().first_month + 120))
