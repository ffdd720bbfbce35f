from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from loanhazard.datasets.frames import as_panel
from loanhazard.errors import LoanHazardError, LoanHazardWarning
from loanhazard.pricing import observed_curves
from tests.pricing.histories import histories, random_spells

TEN_LOANS = [(1, 1, "default"), *[(1, 1, "prepay")] * 2, (1, 2, "default"), (1, 2, "prepay")]
TEN_LOANS += [(1, 2, "active")] * 5


def test_tied_exits_are_exact_on_any_grid_and_in_any_order():
    finer = [(1, 3 * last, outcome) for _, last, outcome in TEN_LOANS]
    coarse = observed_curves(histories(TEN_LOANS).sample(frac=1, random_state=0))
    for curves in (coarse, observed_curves(histories(finer)).loc[[3, 6]]):
        assert curves["default"].tolist() == pytest.approx([0.1, 0.2])
        assert curves["prepay"].tolist() == pytest.approx([0.2, 0.3])
        assert curves["total"].tolist() == pytest.approx([0.3, 0.5])


def test_prepaid_loans_stay_in_the_one_year_default_rate():
    spells = [
        (1, 5, "default"),
        (1, 2, "prepay"),
        (1, 3, "prepay"),
        (1, 9, "prepay"),
        *[(1, 12, "active")] * 6,
    ]
    year = observed_curves(histories(spells)).loc[12]
    assert year["default"] == pytest.approx(0.1)
    assert year["default_std_error"] == pytest.approx(np.sqrt(0.1 * 0.9 / 10))


def test_late_entry_is_left_out_of_earlier_risk_sets():
    curves = observed_curves(
        histories([(1, 2, "default"), (1, 5, "active"), (4, 5, "default"), (4, 5, "active")])
    )
    assert curves["at_risk"].tolist() == [2, 2, 1, 3, 3]
    assert curves.loc[[2, 5], "default"].tolist() == pytest.approx([1 / 2, 1 / 2 + 1 / 2 * 1 / 3])


def plain_curves(spells, weights):
    first, last, outcome = (np.array(column) for column in zip(*spells, strict=True))
    alive, totals, rows = 1.0, np.zeros(2), []
    for age in range(1, last.max() + 1):
        at_risk = weights[(first <= age) & (age <= last)].sum()
        rates = (
            np.array([weights[(last == age) & (outcome == c)].sum() for c in ("prepay", "default")]) / at_risk
        )
        totals, alive = totals + alive * rates, alive * (1 - rates.sum())
        rows.append([*totals, totals.sum()])
    return np.array(rows)


@pytest.mark.parametrize("kind", ["sampling", "frequency"])
def test_errors_equal_a_numerical_jackknife_with_weights_and_late_entry(kind):
    spells = random_spells(60, seed=1)
    weights = np.array([1.0 if outcome == "default" else 4.0 for *_, outcome in spells])
    curves = observed_curves(histories(spells, w=weights), weights="w", weight_kind=kind)
    nudges = 1e-5 * np.eye(len(spells))
    slopes = (
        np.array([plain_curves(spells, weights + n) - plain_curves(spells, weights - n) for n in nudges])
        / 2e-5
    )
    variance = np.tensordot(weights ** (2 if kind == "sampling" else 1), slopes**2, axes=1)
    names = ["prepay", "default", "total"]
    np.testing.assert_allclose(curves[names], plain_curves(spells, weights), atol=1e-12)
    np.testing.assert_allclose(curves[[f"{name}_std_error" for name in names]], np.sqrt(variance), atol=1e-7)


def test_total_termination_and_its_band_match_kaplan_meier():
    from lifelines import KaplanMeierFitter

    spells = [*random_spells(200, seed=2, latest_entry=1), (1, 80, "active")]
    _, last, outcome = zip(*spells, strict=True)
    peer = KaplanMeierFitter().fit(last, np.isin(outcome, ["prepay", "default"]))
    curves = observed_curves(histories(spells)).loc[sorted(set(last))]
    np.testing.assert_allclose(1 - curves["total"], peer.survival_function_.iloc[1:, 0])
    lower, upper = peer.confidence_interval_.iloc[1:].to_numpy().T
    survival_error = (np.log(-np.log(lower)) - np.log(-np.log(upper))) / 2 / 1.959964
    survival = 1 - curves["total"]
    np.testing.assert_allclose(
        curves["total_std_error"], -survival_error * survival * np.log(survival), rtol=1e-5
    )
    assert (curves["total_lower"] < curves["total"]).all()
    assert (curves["total_upper"] > curves["total"]).all()


def test_no_event_is_not_certainty():
    curves = observed_curves(histories([(1, 1, "active")] * 30))
    assert curves.loc[1, "default_upper"] == pytest.approx(1 - 0.025 ** (1 / 30))


def test_segments_are_their_own_curves_whatever_the_partitions():
    spells = random_spells(300, seed=3, latest_entry=1)
    frame = histories(spells, state=["TX"] * 100 + ["CA", None] * 100)
    parts = [as_panel(part) for _, part in frame.groupby(frame["loan_id"] < "L00130")]
    curves = observed_curves(replace(parts[0], sources=parts[0].sources + parts[1].sources), by="state")
    assert curves.index.unique("segment").tolist() == ["CA", "TX", "missing"]
    pd.testing.assert_frame_equal(curves.loc["CA"], observed_curves(frame[frame["state"] == "CA"]), atol=1e-7)


def test_a_sampled_panel_uses_its_weights_unasked():
    panel = as_panel(histories([(1, 1, "default"), (1, 1, "active")], weight=[1.0, 9.0]))
    sampled = replace(panel, provenance={"sampling": {"fraction": 1 / 9}})
    assert observed_curves(sampled).loc[1, "default"] == pytest.approx(0.1)
    assert observed_curves(sampled, weights=None).loc[1, "default"] == pytest.approx(0.5)


def test_a_tiny_early_risk_set_is_flagged_and_can_be_left_out():
    frame = histories([(1, 1, "prepay"), (2, 3, "default"), *[(2, 3, "active")] * 9])
    with pytest.warns(LoanHazardWarning, match="start_age"):
        observed_curves(frame)
    assert observed_curves(frame, start_age=1).loc[3, "default"] == pytest.approx(0.1)


def test_ages_that_nobody_is_seen_at_are_flagged():
    with pytest.warns(LoanHazardWarning, match="age 3"):
        observed_curves(histories([(1, 2, "active"), (5, 6, "active")]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "stat"}, 'Did you mean "state"'),
        ({"by": "age"}, "changes during"),
        ({"weights": "w"}, "L00001"),
        ({"confidence": 95}, "0.95"),
        ({"start_age": 9}, "No loan is at risk"),
    ],
)
def test_bad_requests_name_the_cause(options, message):
    frame = histories([(1, 2, "default"), (1, 2, "active")], state=["TX", "CA"], w=[1, -1])
    with pytest.raises(LoanHazardError, match=message):
        observed_curves(frame, **options)


def test_freddie_mac_2006(freddie_loans):
    curves = observed_curves(freddie_loans).loc[[12, 36, 60, 120]]
    assert curves["prepay"].tolist() == pytest.approx([0.074949, 0.342050, 0.555272, 0.801504], abs=5e-7)
    assert curves["default"].tolist() == pytest.approx([0.000316, 0.008324, 0.037288, 0.086804], abs=5e-7)
