import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError, load
from loanhazard.datasets import read_loans
from loanhazard.datasets.delinquency import STATES, states_of
from loanhazard.hazards import MultinomialLogit, published_roll_rates, roll_rates
from loanhazard.hazards.transitions.rolls import fitted_roll_rates
from loanhazard.simulation import synthetic_book, write_agency_files


def histories(**loans):
    """A synthetic panel from each loan's months late, and the outcome of its last month."""
    rows = [
        {"loan_id": name, "age": age, "delinquency": late, "outcome": end if age == len(months) else "active"}
        for name, (months, end) in loans.items()
        for age, late in enumerate(months, start=1)
    ]
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def book():
    return synthetic_book(500, seed=1, vintages=(2005, 2007), servicing=True).panel


def test_a_tape_s_marks_give_its_states():
    tape = pd.DataFrame(
        {
            "delinquency": [0, 0, 0, 1, 2, 5, 6, np.nan, np.nan],
            "modified": [0, 1, 0, 1, 0, 0, 0, 0, 0],
            "forbearance": [False, False, True, True, False, False, False, False, False],
            "repossessed": [0, 0, 0, 0, 0, 0, 0, 1, 0],
        }
    )
    assert states_of(tape).tolist() == [0, 1, 1, 2, 3, 4, 5, 6, -1]
    assert states_of(pd.DataFrame({"rate": [6.0]})).tolist() == [0]


def test_moves_are_counted_by_hand():
    panel = histories(a=([0, 0, 1, 0, 0], "prepay"), b=([0, 1, 2, 3], "default"), c=([0, 0], "prepay"))
    rates = roll_rates(panel)
    assert rates.table.query("moves > 0")[["from_state", "to_state", "rate"]].to_numpy().tolist() == [
        ["current", "current", 0.4],
        ["current", "late_1", 0.4],
        ["current", "prepay", 0.2],
        ["reperforming", "reperforming", 0.5],
        ["reperforming", "prepay", 0.5],
        ["late_1", "reperforming", 0.5],
        ["late_1", "late_2", 0.5],
        ["late_2", "late_3_to_5", 1.0],
        ["late_3_to_5", "default", 1.0],
    ]
    from statsmodels.stats.proportion import proportion_confint

    assert rates.table.loc[0, ["lower", "upper"]].tolist() == pytest.approx(
        proportion_confint(2, 5, method="wilson")
    )


def test_an_unreported_next_state_does_not_raise_the_rate_of_exit():
    rates = roll_rates(histories(a=([0, 0], "active"), b=([0, 1], "active"), c=([0], "prepay")))
    assert rates.matrix.loc["current", ["current", "late_1", "prepay"]].tolist() == [0.375, 0.375, 0.25]


def test_groups_add_up_and_a_weight_is_so_many_loans(book):
    whole, grouped = roll_rates(book), roll_rates(book, by=["year", "forbearance"])
    moves = grouped.table.groupby(["from_state", "to_state"])["moves"].sum()
    assert moves.sort_index().equals(whole.table.set_index(["from_state", "to_state"])["moves"].sort_index())
    assert whole.table["moves"].sum() == book.n_rows
    a, b = ([0, 1, 0], "prepay"), ([0, 0, 1], "default")
    weighted = histories(a=a, b=b).assign(weight=[2, 2, 2, 1, 1, 1])
    pd.testing.assert_frame_equal(roll_rates(weighted).matrix, roll_rates(histories(a=a, b=b, c=a)).matrix)


def test_the_definition_of_default_does_not_change_them(book, tmp_path):
    files = write_agency_files(book, tmp_path, layout="freddie_2023")
    events, late = (roll_rates(read_loans(files, default_definition=d)) for d in ("credit_event", "d90"))
    pd.testing.assert_frame_equal(events.table, late.table)
    assert (
        events.table.query("to_state == 'default'")["moves"].sum()
        == (book.loans["outcome"] == "default").sum()
    )


@pytest.mark.parametrize(("header", "unit"), [("Days Past Due", 30), ("delinquency", 1)])
def test_a_table_s_own_reports_are_those_of_each_month_s_end(header, unit):
    reports = histories(a=([0, 1, 0, 0], "prepay"), b=([1, 2, 3, 4], "default"), c=([0, 0], "active"))
    reports[header] = reports.pop("delinquency") * unit
    moves = roll_rates(read_loans(reports)).table.query("moves > 0")
    assert moves[["from_state", "to_state", "moves"]].to_numpy().tolist() == [
        ["current", "current", 3],
        ["current", "late_1", 2],
        ["reperforming", "prepay", 1],
        ["late_1", "reperforming", 1],
        ["late_1", "late_2", 1],
        ["late_2", "late_3_to_5", 1],
        ["late_3_to_5", "default", 1],
    ]


def test_a_hazard_fit_keeps_them(book, tmp_path):
    MultinomialLogit("fico", baseline="constant").fit(book).save(tmp_path / "model.json")
    kept = fitted_roll_rates(load(tmp_path / "model.json"))
    pd.testing.assert_frame_equal(kept.table, roll_rates(book).table)


def test_published_rates_give_the_published_horizons(real_data):
    horizons = pd.read_csv(real_data / "published/roll_rates_horizons.csv")
    for (sample, months), rows in horizons.groupby(["sample", "months"]):
        ours = published_roll_rates(sample).after(months).loc[rows["from_state"]]
        assert ours.to_numpy() == pytest.approx(rows.filter(like="to_").to_numpy(), abs=1e-9)
    assert "understate default" in published_roll_rates().warnings[0]


def test_a_later_loan_is_likelier_to_default_before_it_cures():
    chain = published_roll_rates("prime").chain()
    square = np.eye(9)
    square[2:7] = chain.probabilities[2:]
    limit = np.linalg.matrix_power(square, 4096)[:7]
    assert chain.endings()[:, 1:] == pytest.approx(limit[:, 7:])
    assert (np.diff(chain.endings()[1:, 2]) > 0).all()


def test_thin_states_and_traps_take_the_published_rates():
    chain = roll_rates(histories(a=([0, 1, 2, 3, 4, 5, *range(6, 60)], "active"))).chain()
    assert chain.warnings[0].figures["states"] == list(STATES[2:6])
    assert chain.probabilities.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("panel", "settings", "message"),
    [
        (histories(a=([0, 30, 60, 0], "prepay")), {}, "looks like days"),
        (histories(a=([0, 1], "prepay")).drop(columns="delinquency"), {}, '"delinquency"'),
        (histories(a=([0, 1], "prepay")), {"by": "fico"}, "fico"),
    ],
)
def test_unusable_data_is_explained(panel, settings, message):
    with pytest.raises(LoanHazardError, match=message):
        roll_rates(panel, **settings)
