"""Repossession, workouts that are reported out of step, and losses that are not what they seem."""

import numpy as np
import pytest

from loanhazard.hazards import modification_sample
from tests.datasets.agency.lines import acquisition, fannie, month, monthly, origination, performance, read

pytestmark = pytest.mark.filterwarnings("error::loanhazard.LoanHazardWarning")


def one_loan(folder, reports, **options):
    """A loan from age 1, each of whose reports is months late and some changed fields."""
    lines = [monthly(age, fields, late=late) for age, (late, fields) in enumerate(reports, 1)]
    return read(folder, [origination()], lines, **options)


@pytest.mark.parametrize("statuses", [["RA", "RA", "RA"], ["R", "XX", "R"]])
def test_a_repossessed_loan_has_a_known_state_up_to_its_sale(tmp_path, statuses):
    reports = [(late, {}) for late in (1, 2, 3, *statuses)]
    rows = one_loan(tmp_path, [*reports, ("RA", {9: "09"})]).to_pandas()
    assert rows["delinquency"].tolist() == [0, 1, 2, 3, 4, 5, 6]
    assert rows["repossessed"].tolist() == [False] * 4 + [True] * 3
    assert rows["outcome"].iloc[-1] == "default"


FORBORNE = [(late, {30: "F"}) for late in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("after", "default_age"),
    [
        ([(5, {}), (0, {25: "Y", 12: 7_000})], None),
        ([(5, {}), (6, {25: "C", 12: 7_000}), (0, {25: "P", 12: 7_000})], None),
        ([(5, {30: "T"}), (6, {30: "T"}), (7, {30: "T"}), (0, {8: "Y", 11: 4})], None),
        ([(5, {}), (6, {8: "Y"}), (7, {8: "P"}), (8, {8: "P"}), (0, {8: "P", 11: 4})], None),
        ([(5, {}), (6, {}), (7, {})], 5),
        ([(5, {}), (6, {}), (7, {}), (8, {}), (0, {25: "Y", 12: 9_000})], 5),
        ([(0, {25: "Y", 12: 7_000}), *((late, {25: "P", 12: 7_000}) for late in (1, 2, 3))], 8),
    ],
    ids=["deferral", "slow cure", "trial", "steps", "stays late", "too long after", "late again"],
)
def test_the_wait_between_forbearance_and_its_workout_is_no_default(tmp_path, after, default_age):
    rows = one_loan(
        tmp_path, FORBORNE + after, default_definition="d90", exclude_forbearance=True
    ).to_pandas()
    assert rows["age"][rows["outcome"] == "default"].tolist() == ([default_age] if default_age else [])


@pytest.mark.parametrize("mark", [{106: "C"}, {106: "D"}, {106: 7, 108: 7_000}])
def test_fannie_maes_deferral_also_settles_forbearance(tmp_path, mark):
    lines = [fannie(age, {40: age, 102: "F" if age < 5 else 7, 106: 7}) for age in range(1, 6)]
    panel = read(tmp_path, [*lines, fannie(6, mark)], default_definition="d90", exclude_forbearance=True)
    assert panel.loans["outcome"][0] == "active"
    assert panel.quality.count("awaited_workout") == 1


def new_terms(age, flag, balance=154_000):
    return {3: balance, 6: 485 - age, 8: flag, 11: 4}


@pytest.mark.parametrize(("path", "mark"), [((0, 1, 2), "Y"), ((0, 1, 2), ""), ((0, 0, 0), "Y")])
def test_a_deferral_is_no_step_of_an_earlier_modification(tmp_path, path, mark):
    reports = [(0, {}), (1, {}), (2, {})]
    reports += [(late, new_terms(age, "Y" if age == 4 else "P")) for age, late in enumerate(path, 4)]
    reports += [(0, new_terms(age, "P", 156_000) | {12: 2_500, 25: mark}) for age in range(7, 12)]
    panel = one_loan(tmp_path, reports)
    assert panel.history["age"][panel.history["modified"]].tolist() == [4]
    assert modification_sample(panel, months_late=2).table["redefault"].tolist() == [2 in path]


@pytest.mark.parametrize("flagged_at", [5, 6, 8])
def test_terms_that_change_before_the_flag_belong_to_its_modification(tmp_path, flagged_at):
    reports = [(late, {}) for late in range(4)]
    flags = {age: "" if age < flagged_at else "Y" if age == flagged_at else "P" for age in range(5, 16)}
    table = modification_sample(
        one_loan(tmp_path, reports + [(0, new_terms(*f)) for f in flags.items()])
    ).table
    names = ["rate_cut", "term_cut", "months_late_before", "principal_cut"]
    assert table[names].to_numpy().tolist() == [[2, -125, 3, -4_000]]


ZEROS = dict.fromkeys((14, 15, 16, 17, 22, 28), "0.00")
SALE = {15: 150_000, 17: -10_000, 28: 5_000}


@pytest.mark.parametrize(
    ("fields", "loss", "made_whole"),
    [
        (ZEROS | {7: month(9)}, np.nan, 1),
        ({7: month(9)}, np.nan, 1),
        (SALE | {7: "Y", 22: 0}, np.nan, 1),
        (ZEROS, np.nan, 0),
        (SALE | {7: "N"}, 65_000, 0),
        (SALE | {7: month(9), 22: -65_000}, 65_000, 0),
        (ZEROS | {22: -200_000}, 200_000, 0),
        (SALE | {28: -500, 22: -59_500}, 59_500, 0),
        (SALE | {28: -500, 22: -60_500}, 60_500, 0),
        (SALE | {28: -500, 17: 300, 22: -49_200}, 49_200, 0),
    ],
)
def test_freddie_macs_zeros_and_signs_are_read_by_its_own_total(tmp_path, fields, loss, made_whole):
    panel = one_loan(tmp_path, [(1, {}), (2, {9: "03", 27: 200_000} | fields)])
    np.testing.assert_equal(panel.loans["loss"][0], loss)
    assert (panel.quality.count("made_whole"), panel.quality.count("loss_differs")) == (made_whole, 0)


def test_forgiven_principal_is_lost_and_deferred_principal_bears_no_interest(tmp_path):
    loss = 190_000 + 10_000 + 140_000 * 0.0565 + 5_000 - 120_000
    sale = {12: 0, 44: "09", 46: 190_000, 51: month(1, "%m%Y"), 53: month(13, "%m%Y"), 54: 5_000, 59: 120_000}
    for before, last in [({63: 50_000}, {64: 10_000}), ({63: 30_000, 108: 20_000, 64: 10_000}, {})]:
        panel = read(tmp_path, [fannie(1, before | {12: 190_000}), fannie(2, sale | last)])
        assert panel.loans["loss"][0] == pytest.approx(loss) == 92_910
    sale = {5: 190_000, 13: "09", 15: month(1, "%m/01/%Y"), 17: month(13, "%m/01/%Y"), 18: 5_000, 23: 120_000}
    lines = [performance(1, {5: 190_000, 27: 50_000}), performance(2, sale | {28: 10_000})]
    assert read(tmp_path, [acquisition()], lines).loans["loss"][0] == 92_910


@pytest.mark.parametrize(
    ("scores", "fico"),
    [((780, 640, 640), 640), (("", 660, ""), 660), (("", "", 640), 640), ((650, 790, ""), 650)],
)
def test_the_score_is_the_lower_of_two_borrowers(tmp_path, scores, fico):
    line = fannie(1, dict(zip((24, 25, 111), scores, strict=True)), width=113)
    assert read(tmp_path, [line]).loans["fico"][0] == fico
