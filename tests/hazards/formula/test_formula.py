import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from loanhazard import LoanHazardError
from loanhazard.hazards import CompetingRisks, Cox
from loanhazard.hazards.formula.design import learn_design
from tests.hazards.small_books import in_parts, simulate

FRAME = simulate(300).assign(kind=lambda frame: np.where(frame["region"] % 2, "odd", "even"))


def rank(*parts):
    return np.linalg.matrix_rank(np.column_stack(parts))


@pytest.mark.parametrize(
    "formula",
    [
        "(m + x):band",
        "m * band",
        "band:kind",
        "(x + z + band) ** 2 - x:z",
        "band * kind * m",
        "m:band + m:kind",
        "band + band:kind:x",
        "bs(m, knots=[-1, 0.5]):kind + kind",
        "poly(x, 3) + scale(m) + I(center(z) ** 2)",
        "log(w) + I(m > 0) + C(w):m",
    ],
)
def test_columns_have_full_rank_and_span_what_formulaic_builds(formula):
    from formulaic import model_matrix

    theirs = model_matrix(formula, FRAME).to_numpy(dtype=float)
    ours = np.column_stack([np.ones(len(FRAME)), learn_design(formula, FRAME).matrix(FRAME)])
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(ours, theirs)


def test_a_natural_spline_spans_the_truncated_power_basis():
    design, m = learn_design("cr(m, knots=[0])", FRAME), FRAME["m"].to_numpy()
    knots = [m.min(), 0, m.max()]
    cubic = [
        (np.maximum(m - k, 0) ** 3 - np.maximum(m - knots[2], 0) ** 3) / (knots[2] - k) for k in knots[:2]
    ]
    assert rank(np.ones(len(m)), design.matrix(FRAME), m, cubic[0] - cubic[1]) == 3


def test_each_coefficient_of_a_linear_spline_is_a_slope():
    design = learn_design("linear_spline(m, knots=[0, 1])", FRAME)
    curve = design.matrix(pd.DataFrame({"m": [-2, -1, 0, 1, 3]})) @ [1, 10, 100]
    assert np.diff(curve).tolist() == [1, 1, 10, 200]


@pytest.mark.parametrize(
    ("level", "slopes", "rises"),
    [("above", [1, 10], [1, 10, 0]), ("below", [10, 100], [0, 10, 100]), ("both", [10], [0, 10, 0])],
)
def test_a_linear_spline_can_be_level_beyond_its_knots(level, slopes, rises):
    design = learn_design(f"linear_spline(m, [0, 1], level='{level}')", FRAME)
    assert np.diff(design.matrix(pd.DataFrame({"m": [-1, 0, 1, 2]})) @ slopes).tolist() == rises


def test_a_harmonic_is_the_sine_and_cosine_of_the_month_and_positive_is_the_part_above_zero():
    table = pd.DataFrame({"season": [3, 6, 12], "m": [-1, 0, 2]})
    columns = learn_design("harmonic(season) + positive(m)", table).matrix(table)
    assert_allclose(columns, [[1, 0, 0], [0, -1, 0], [0, 1, 2]], atol=1e-15)


@pytest.mark.parametrize("formula", ["bs(m, df=5)", "cr(m, df=4)"])
def test_a_curved_spline_is_level_beyond_the_fitted_range(formula):
    edge, beyond = learn_design(formula, FRAME).matrix(pd.DataFrame({"m": [FRAME["m"].max(), 1e6]}))
    assert_allclose(beyond, edge)


def test_a_design_gives_one_row_the_columns_it_had_among_all():
    design = learn_design("bs(m, df=4) + scale(x) + band + band(z, [0]) + poly(z, 2)", FRAME)
    assert_allclose(design.matrix(FRAME.iloc[[5]]), design.matrix(FRAME)[[5]])


def test_what_is_learnt_does_not_depend_on_the_partitions():
    estimator = CompetingRisks("bs(m, df=5) + cr(x, df=3) + scale(z) + band")
    whole, parts = estimator.fit(FRAME), estimator.fit(in_parts(FRAME, "band"))
    pd.testing.assert_frame_equal(parts.coefficients, whole.coefficients, rtol=1e-9)
    assert parts.ranges["m"].edges == whole.ranges["m"].edges


def test_the_reference_level_comes_from_the_formula_or_else_the_recipe():
    assert learn_design("band", FRAME, reference_levels={"band": "b"}).names == ("band[a]", "band[c]")
    assert learn_design("C(band, reference='c')", FRAME, reference_levels={"band": "b"}).names[1] == "band[b]"


def test_bands_close_on_the_side_that_is_asked():
    frame = pd.DataFrame({"ltv": [70.0, 80.0, 90.0]})
    assert learn_design("band(ltv, [80])", frame).matrix(frame).ravel().tolist() == [0, 0, 1]
    assert learn_design("band(ltv, [80], closed='left')", frame).matrix(frame).ravel().tolist() == [0, 1, 1]


def test_text_dates_and_odd_names_can_be_used():
    dates = pd.PeriodIndex(["2005-12", "2006-01"], freq="M")
    frame = pd.DataFrame({"state": ["CA", "TX"], "origination": dates, "loan size": [1.0, 100.0]})
    formula = "I(state in ['CA', 'FL']) + C(year(origination)) + log10(`loan size`) + I(0 < `loan size` < 2)"
    assert learn_design(formula, frame).matrix(frame).tolist() == [[1, 0, 0, 1], [0, 1, 2, 0]]


@pytest.mark.parametrize(
    "formula",
    [
        "open('{mark}', 'w')",
        "I(__import__('pathlib').Path('{mark}').touch())",
        "np.save('{mark}', x)",
        "I(x.to_csv('{mark}'))",
        "bs(x, df=open('{mark}', 'w'))",
        "C(band, Treatment(open('{mark}', 'w')))",
        "I([open('{mark}', 'w') for y in x])",
        "I((lambda: x)())",
        "I(x.__class__)",
    ],
)
def test_a_formula_never_runs_code(formula, tmp_path):
    mark = tmp_path / "ran"
    with pytest.raises(LoanHazardError, match="cannot be"):
        Cox(formula.format(mark=mark.as_posix())).fit(FRAME)
    assert not mark.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + regoin", 'Did you mean "region"'),
        ("lg(w)", 'Did you mean "log"'),
        ("x +", "cannot be read"),
        ("log(x", "cannot be read"),
        ("outcome ~ x", "only the covariates"),
        ("x + x**2", "inside I"),
        ("x + m - z", "inside I"),
        ("x / z", "inside I"),
        ("where(log(x) > 0, 1, 0)", "no finite value"),
        ("x - 1", "removes the intercept"),
        ("log(x)", r"log\(x\).*no finite value where x is -"),
        ("I(log(x) > 0)", "no finite value"),
        ("log(band)", '"band" holds values such as'),
        ("bs(w, df=9)", "Lower df"),
        ("log(bs(x))", "must be outermost"),
        ("C(band, reference='d')", 'reference level "d"'),
        ("linear_spline(x, knots=[1, 0])", "rising numbers"),
        ("x + severity", '"severity".*only after the loan has ended'),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(LoanHazardError, match=message):
        Cox(formula).fit(FRAME)
