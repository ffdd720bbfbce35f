"""Shocks, replays, and supervisory tables. The tables written here are synthetic."""

import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError, LoanHazardWarning
from loanhazard.pricing import price_loans
from loanhazard.simulation import calibrate_economy, historical_scenario, read_fed_scenario, shock_scenario
from tests.pricing import books
from tests.simulation.economy.test_economy import known_market

HEADER = "Scenario Name,Date,Unemployment rate,Mortgage rate,House Price Index (Level)\n"
HISTORY = HEADER + "Actual,2024 Q2,4.0,7.0,\nActual,2024 Q3,4.0,6.5,200\nActual,2024 Q4,4.5,6.0,220\n"
FUTURE = HEADER + "Storm,2025 Q1,6.0,5.0,198\nStorm,2025 Q2,8.0,4.5,176\n"


def along(scenario, start="2024-08", steps=400):
    stated = {"house_price_drift": 0.03, "mortgage_rate_mean": 9, "mortgage_rate_reversion": 0.3}
    block = scenario.paths(calibrate_economy(known_market(), start=start, **stated)).batch(0, 1, steps)
    paths = block.house_prices("state:A"), block.mortgage_rate(360), block.unemployment("state:A")
    return [path[:, 0] for path in paths]


def fed(tmp_path, future=FUTURE, history=HISTORY, **options):
    (tmp_path / "future.csv").write_text(future, encoding="utf-8")
    (tmp_path / "history.csv").write_text(history, encoding="utf-8")
    return read_fed_scenario(tmp_path / "future.csv", history=tmp_path / "history.csv", **options)


def test_a_shock_is_reached_held_and_left():
    prices, rate, jobs = along(shock_scenario(house_prices=-0.19, unemployment=8, months=24, hold=6))
    assert prices[[0, 12, 24, 30, 42]] == pytest.approx([1, 0.9, 0.81, 0.81, 0.81 * np.exp(0.03)])
    assert jobs[[12, 30]] - jobs[0] == pytest.approx([4, 8])
    assert jobs[31] < jobs[30]
    assert rate[-1] == pytest.approx(9, rel=0.01)
    with pytest.raises(LoanHazardError, match="a fraction"):
        shock_scenario(house_prices=-30)


def test_a_replay_repeats_a_regions_own_growth_and_changes():
    prices, _, jobs = along(historical_scenario("2006-02", years=5))
    chains = known_market().house_prices, known_market().unemployment
    index, past = (chain[0].to_frame()["A"]["2006-02":"2011-02"] for chain in chains)
    assert prices[:61] == pytest.approx(index / index.iloc[0])
    assert np.diff(jobs[:61]) == pytest.approx(np.diff(past))
    with pytest.raises(LoanHazardError, match="has no value in 1690-01"):
        along(historical_scenario("1690-01"))


def test_the_history_table_bridges_the_gap_and_gives_the_first_quarters_growth(tmp_path):
    scenario = fed(tmp_path)
    prices, rate, jobs = along(scenario)
    assert scenario.name == "Storm"
    assert prices[[3, 6, 9, 21]] == pytest.approx([1.1, 0.99, 0.88, 0.88 * np.exp(0.03)])
    assert (rate[9] - rate[0], jobs[9] - jobs[0]) == pytest.approx((-2, 4))


def test_a_scenario_that_has_begun_is_moved_to_the_start(tmp_path):
    assert along(fed(tmp_path), start="2026-01")[0][[0, 3, 6]] == pytest.approx([1, 0.9, 0.8])
    with pytest.raises(LoanHazardError, match="begins after the economy starts"):
        along(fed(tmp_path), start="2024-05")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"future": FUTURE.replace("Mortgage", "Prime")}, 'one column "mortgage rate"'),
        ({"future": FUTURE.replace("176", "")}, 'positive number for "house price index" in 2025 Q2'),
        ({"future": FUTURE.replace("Q2", "Q3")}, "skips a quarter"),
        ({"future": FUTURE.replace("2025 Q2", "June")}, "dates unlike"),
        ({"future": HISTORY.replace("7.0,", "7.0,190")}, "future.csv is actual history"),
        (
            {"future": FUTURE.replace("6.0,", "0.06,").replace("8.0,", "0.08,")},
            '"unemployment rate" as fractions',
        ),
        ({"history": HISTORY.replace("220", "100")}, "100 in .*history.csv.* not levels on one base"),
        ({"future": ""}, "future.csv"),
        ({"history": FUTURE}, "lacks the quarter of 2024-11"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, change, message):
    with pytest.raises(LoanHazardError, match=message):
        fed(tmp_path, **change)


def test_the_real_severely_adverse_trough(real_data, real_market):
    folder = real_data / "scenarios"
    scenario = read_fed_scenario(next(folder.glob("*_3A_*")), history=next(folder.glob("*_1A_*")))
    block = scenario.paths(calibrate_economy(real_market)).batch(0, 1, 60)
    assert block.house_prices("state:TX").min() == pytest.approx(214.4 / 320.6)
    assert np.ptp(block.unemployment("state:TX")[3:]) == pytest.approx(10.0 - 4.1)


def test_a_long_gap_does_not_hide_the_stress_unless_the_user_is_warned(tmp_path):
    early = "".join(
        f"Actual,{quarter},4,6,220\n" for quarter in pd.period_range("2023Q1", "2024Q4", freq="Q")
    )
    at_once, delayed = (fed(tmp_path, history=HEADER + early, bridge=bridge) for bridge in (None, True))
    assert along(at_once, start="2023-09")[0][[3, 6]] == pytest.approx([0.9, 0.8])
    assert along(delayed, start="2023-09")[0][[12, 17]] == pytest.approx([1, 0.9])
    assert along(fed(tmp_path, bridge=False))[0][3] == pytest.approx(0.9)
    for scenario, start, share in [(delayed, "2023-09", "none"), (at_once, "2024-06", "only 7 months")]:
        economy = calibrate_economy(known_market(), start=start)
        assert [one.figures["share"] for one in scenario.paths(economy).notes if one.level == "warning"] == [
            share
        ]


@pytest.mark.parametrize(
    "dates",
    [("2025-03-31", "2025-06-30"), ("1/1/2025", "4/1/2025"), ("Q1 2025", "2Q25"), ("202503", "202506")],
)
def test_a_quarter_may_be_written_as_any_date_in_it(tmp_path, dates):
    future = FUTURE.replace("2025 Q1", dates[0]).replace("2025 Q2", dates[1])
    np.testing.assert_array_equal(along(fed(tmp_path, future)), along(fed(tmp_path)))


def test_one_table_may_hold_history_and_the_scenario(tmp_path):
    both = HISTORY.replace("7.0,", "7.0,190") + FUTURE.removeprefix(HEADER)
    scenario = fed(tmp_path, both, both)
    assert (scenario.name, scenario.doubts) == ("Storm", ())
    np.testing.assert_array_equal(along(scenario), along(fed(tmp_path)))


@pytest.mark.parametrize("history", [HISTORY + "Actual,2025 Q1,4,6,222\n", HISTORY.replace("220", "185")])
def test_history_of_another_release_is_named_when_read_and_when_priced(tmp_path, history):
    with pytest.warns(LoanHazardWarning, match="history.csv .* another base"):
        scenario = fed(tmp_path, history=history)
    with pytest.warns(LoanHazardWarning, match="history.csv .* another base"):
        priced = price_loans(books.fit(), books.new_loans(1), scenario.paths(books.economy()), horizon=12)
    assert "history_release" in [one.code for one in priced.warnings]


def test_a_shock_that_cannot_act_in_full_is_named():
    notes = shock_scenario(short_rate=1, mortgage_rate=-25).paths(calibrate_economy(known_market())).notes
    assert [one.code for one in notes if one.level == "warning"] == ["shock_lost", "shock_floored"]
