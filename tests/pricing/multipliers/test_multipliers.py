import numpy as np
import pandas as pd
import pytest

from loanhazard.errors import LoanHazardError, LoanHazardWarning
from loanhazard.hazards import Cox
from loanhazard.pricing import multiplier_tables, observed_curves
from tests.pricing.histories import histories
from tests.validation.books import book, repartitioned

REFERENCES = {"a": "low", "b": "low"}


def two_factor_loans(count, seed, layering=1.0, last_age=12):
    """Default multipliers of 2 and 3, times `layering` where both are high."""
    random = np.random.default_rng(seed)
    a, b = random.integers(2, size=(2, count))
    default = 0.008 * 2.0**a * 3.0**b * layering ** (a * b)
    time = random.geometric(default + 0.03)
    outcome = np.where(random.random(count) < default / (default + 0.03), "default", "prepay")
    loans = pd.DataFrame(
        {"time": np.minimum(time, last_age), "outcome": np.where(time > last_age, "active", outcome)}
    )
    return loans.assign(a=np.where(a, "high", "low"), b=np.where(b, "high", "low"))


def rows_of(loans):
    spells = [(1, time, outcome) for time, outcome in zip(loans["time"], loans["outcome"], strict=True)]
    return histories(
        spells, **{name: loans[name].to_numpy() for name in loans.columns.drop(["time", "outcome"])}
    )


def test_multipliers_intervals_and_the_test_match_lifelines():
    from lifelines import CoxPHFitter

    loans = two_factor_loans(1500, seed=0)
    result = multiplier_tables(rows_of(loans), ["a", "b"], references=REFERENCES)
    data = (
        pd.DataFrame({"t": loans["time"], "e": loans["outcome"] == "default"})
        .join(loans[["a", "b"]] == "high")
        .astype(float)
    )
    options = {"fit_options": {"precision": 1e-11, "r_precision": 1e-14}}
    main = CoxPHFitter().fit(data, "t", "e", **options)
    free = CoxPHFitter().fit(data.assign(ab=data["a"] * data["b"]), "t", "e", **options)
    ours = result.table.query("cause == 'default' and not reference")[["multiplier", "lower", "upper"]]
    np.testing.assert_allclose(
        ours, main.summary[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]], rtol=1e-5
    )
    test = result.interactions.set_index("cause").loc["default"]
    assert test["statistic"] == pytest.approx(2 * (free.log_likelihood_ - main.log_likelihood_), abs=1e-5)
    assert (test["degrees_of_freedom"], test["conclusion"]) == (1, "No evidence against multiplying.")


def test_layered_risk_is_found():
    result = multiplier_tables(rows_of(two_factor_loans(2000, seed=1, layering=3)), ["a", "b"])
    assert result.interactions["conclusion"].str.startswith("They do not multiply").tolist() == [False, True]


def test_with_sampling_weights_the_test_is_walds():
    loans = two_factor_loans(2000, seed=1, layering=3)
    loans = loans[(loans["outcome"] == "default") | (loans.index % 3 == 0)]
    rows = rows_of(loans.assign(weight=np.where(loans["outcome"] == "default", 1.0, 3.0)))
    test = multiplier_tables(rows, ["a", "b"]).interactions.iloc[1]
    assert test["test"] == "Wald"
    assert test["statistic"] == pytest.approx(
        Cox({"default": "a * b"}).fit(rows).coefficients["z"].iloc[-1] ** 2
    )


@pytest.mark.filterwarnings("ignore:The multipliers imply")
def test_the_base_is_the_reference_cells_lifetime_default():
    # Every history of 30 months, weighted by its probability, leaves no sampling error.
    histories_by_cell = []
    for a, b in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        default, levels = 0.008 * 2**a * 3**b, {"a": ["low", "high"][a], "b": ["low", "high"][b]}
        alive = 1000 * (0.97 - default) ** np.arange(31)
        fates = [
            (t + 1, c, alive[t] * p) for t in range(30) for c, p in [("default", default), ("prepay", 0.03)]
        ]
        fates.append((30, "active", alive[30]))
        histories_by_cell.append(pd.DataFrame(fates, columns=["time", "outcome", "weight"]).assign(**levels))
    loans = pd.concat(histories_by_cell, ignore_index=True).assign(term=120)
    scenarios = {"bust": 3, "boom": 0.5}
    result = multiplier_tables(rows_of(loans), ["a", "b"], references=REFERENCES, scenarios=scenarios)
    # Multipliers of a hazard are a little larger than those of a month's probability.
    assert result.base_default == pytest.approx(0.008 / 0.038 * (1 - 0.962**120), rel=0.02)
    assert "until age 120" in result.base_default_method
    cells = result.cost_table(rows="a", columns="b", severity=0.4).set_index(["a", "b"])
    product = result.of("a")["high"] * result.of("b")["high"]
    assert cells.loc[("high", "high"), "multiplier_cost"] == pytest.approx(
        result.base_default * 0.4 * product
    )
    assert cells["defaults"].sum() == (loans["outcome"] == "default").sum()
    scenarios = result.cost_matrix(rows="scenario", columns="a", row_weights={"bust": 0.2, "boom": 0.8})
    assert scenarios.loc["average", "low"] == pytest.approx(result.base_default * 0.25)


def test_with_one_level_the_base_is_the_observed_curve():
    rows = rows_of(two_factor_loans(300, seed=3).assign(a="low", term=12))
    assert multiplier_tables(rows, "a").base_default == pytest.approx(
        observed_curves(rows).loc[12, "default"]
    )


def test_vintages_are_a_factor_and_average_to_the_matrix():
    result = multiplier_tables(book().panel)
    vintages = result.of("vintage")
    assert vintages["2006"] > 2 * vintages["2001"]
    by_vintage = result.cost_matrix(rows="vintage")
    np.testing.assert_allclose(by_vintage.loc["average"], result.cost_matrix().loc["680-719"])
    assert list(result.of("fico_band")) == ["<680", "680-719", "720+"]
    assert np.diff(list(result.of("ltv_band").values())).min() > 0


def test_partitions_do_not_matter():
    panel = book(1500, seed=5).panel
    pd.testing.assert_frame_equal(
        multiplier_tables(panel, "fico_band").table,
        multiplier_tables(repartitioned(panel), "fico_band").table,
    )


def test_a_level_with_no_default_is_named_and_never_a_clean_estimate():
    loans = two_factor_loans(600, seed=4)
    loans.loc[loans.index[loans["outcome"] != "default"][:40], "a"] = "spotless"
    with pytest.warns(LoanHazardWarning, match='a "spotless" has no default'):
        result = multiplier_tables(rows_of(loans), ["a", "b"])
    row = result.table.query("cause == 'default' and level == 'spotless'").iloc[0]
    assert row["multiplier"] == 0
    assert np.isnan(row["upper"])
    with pytest.raises(LoanHazardError, match='reference a "spotless" has no default'):
        multiplier_tables(rows_of(loans), ["a", "b"], references={"a": "spotless"})


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (["fico_bnd"], 'Did you mean "fico_band"'),
        (["put"], "changes during"),
        (["original_balance"], "add_bands"),
        (["outcome"], "outcome"),
    ],
)
def test_unfit_factors_are_refused(factors, message):
    with pytest.raises(LoanHazardError, match=message):
        multiplier_tables(book(1500, seed=5).panel, factors)
