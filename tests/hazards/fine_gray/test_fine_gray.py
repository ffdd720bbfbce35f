from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError, load
from loanhazard.datasets import as_panel
from loanhazard.hazards import Cox, FineGray

pytestmark = pytest.mark.filterwarnings("ignore:The .* model has only")


@pytest.fixture(scope="module")
def rows():
    return pd.read_csv(Path(__file__).parents[1] / "r/simulated.csv")


def estimates(fit):
    return fit.coefficients[["estimate", "std_error"]].to_numpy()


def test_without_a_competing_cause_it_is_cox_with_clustered_errors(rows):
    rows = rows.replace({"outcome": {"prepay": "removed"}})
    formula = {"default": "fico + purpose"}
    cox = Cox(formula, ties="breslow", covariance="cluster").fit(rows)
    assert estimates(FineGray(formula).fit(rows)) == pytest.approx(estimates(cox), rel=1e-8)


def test_a_known_subdistribution_hazard_is_recovered_through_censoring_late_entry_and_gaps():
    rng = np.random.default_rng(0)
    count, ages = 20_000, np.arange(1, 41)
    x = rng.normal(size=count)
    incidence = 1 - (1 - 0.15 * ages / 40) ** np.exp(0.5 * x[:, None])
    default_age = 1 + (rng.random((count, 1)) > incidence).sum(axis=1)
    exit_age = np.where(default_age <= 40, default_age, rng.geometric(0.06 * np.exp(np.minimum(x, 1) / 2)))
    entry, end = rng.choice([1, 1, 8, 15], count), rng.integers(16, 41, count)
    seen = (ages >= entry[:, None]) & (ages <= np.minimum(end, exit_age)[:, None])
    loan, column = np.nonzero(seen & (rng.random(seen.shape) > 0.05))
    fate = np.where(default_age <= 40, "default", "prepay")
    outcome = np.where(ages[column] == exit_age[loan], fate[loan], "active")
    table = pd.DataFrame({"loan_id": loan, "age": ages[column], "outcome": outcome, "x": x[loan]})

    fit = FineGray({"default": "x"}).fit(table)
    estimate, std_error = estimates(fit)[0]
    assert std_error < 0.03
    assert estimate == pytest.approx(0.5, abs=2.5 * std_error)
    assert fit.predict(pd.DataFrame({"x": [0.0]}), 32)["default"].item() == pytest.approx(0.12, abs=0.012)


def test_errors_with_late_entry_and_sampling_weights_are_those_of_the_infinitesimal_jackknife(rows):
    rows = rows[rows["loan_id"] <= "S070"]
    estimator = FineGray({"default": "fico"}, weights="share")
    fit, effects = estimator.fit(rows), []
    panel = as_panel(rows)
    (partition,) = panel.sources
    for nudge in 1 + 1e-5 * np.eye(len(partition.loans)):
        nudged = replace(partition, loans=partition.loans.assign(share=partition.loans["share"] * nudge))
        moved = estimator.fit(replace(panel, sources=(nudged,)))
        effects.append(
            (moved.equations["default"].estimates[0] - fit.equations["default"].estimates[0]) / 1e-5
        )
    # The martingale form of the censoring term is not quite the exact derivative where censorings are tied.
    assert estimates(fit)[0, 1] == pytest.approx(np.linalg.norm(effects), rel=1e-3)


def test_partitions_units_and_the_scale_of_sampling_weights_do_not_matter(rows):
    estimator = FineGray("fico + purpose", weights="share", penalty=3)
    panel = as_panel(rows.assign(fico=rows["fico"] * 1000 + 5e6, share=rows["share"] * 50))
    (whole,) = panel.sources
    parts = [whole.select_loans(whole.loans.index % 2 == remainder) for remainder in (0, 2, 1)]
    z = estimator.fit(replace(panel, sources=tuple(parts))).coefficients["z"]
    assert z.to_numpy() == pytest.approx(estimator.fit(rows).coefficients["z"].to_numpy(), rel=1e-7)


@pytest.mark.parametrize("column", ["call", "age"])
def test_a_moving_covariate_is_refused_with_the_reason(rows, column):
    with pytest.raises(LoanHazardError, match=f'"{column}", which changes.*risk set'):
        FineGray(f"fico + {column}").fit(rows)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("fico + flat", '"flat" is constant'),
        ("fico + copy", '"copy" is collinear'),
        ("safe", "safe.*no default"),
    ],
)
def test_a_term_without_an_estimate_is_named(rows, formula, message):
    defaulted = rows["loan_id"].isin(rows.loc[rows["outcome"] == "default", "loan_id"])
    safe = np.where(~defaulted & (rows["fico"] > 720), "yes", "no")
    with pytest.raises(LoanHazardError, match=message):
        FineGray({"default": formula}).fit(rows.assign(flat=3.0, copy=rows["fico"], safe=safe))


def test_a_book_that_empties_before_its_late_entries_is_refused(rows):
    alone = rows.iloc[:1].assign(loan_id="alone", age=1, outcome="prepay")
    with pytest.raises(LoanHazardError, match="at risk at age 1 leaves"):
        FineGray("fico").fit(pd.concat([alone, rows[rows["late"] == 1]]))


def test_a_saved_fit_remembers_its_formula_and_does_not_extrapolate(rows, tmp_path):
    fit = FineGray({"default": "bs(fico, df=3) + purpose", "prepay": "scale(fico)"}).fit(rows)
    fit.save(tmp_path / "model.json")
    loaded, loans = load(tmp_path / "model.json"), rows.drop_duplicates("loan_id")
    pd.testing.assert_frame_equal(loaded.predict(loans.head(1), 12), fit.predict(loans, [12]).head(1))
    assert loaded.summary() == fit.summary()
    with pytest.raises(LoanHazardError, match="up to 24"):
        fit.predict(loans, [12, 360])
    with pytest.raises(LoanHazardError, match=r"purpose.*boat"):
        fit.predict(loans.assign(purpose="boat"))
