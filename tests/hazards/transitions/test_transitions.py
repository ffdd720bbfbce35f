import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from loanhazard import LoanHazardError, LoanHazardWarning, load
from loanhazard.datasets import as_panel, read_loans
from loanhazard.datasets.delinquency import DESTINATIONS, STATES
from loanhazard.hazards import MultinomialLogit, Transitions, published_roll_rates, roll_rates
from loanhazard.simulation import synthetic_book
from tests.hazards.transitions.chains import TRUTH, chain_book

pytestmark = pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")


@pytest.fixture(scope="module")
def book():
    return chain_book(6000)


@pytest.fixture(scope="module")
def fit(book):
    return Transitions("risk + economy", baseline="constant").fit(book)


def test_a_synthetic_book_s_truth_is_recovered(fit):
    truth = {
        (f"{state} to {to}", term): value
        for state, moves in TRUTH.items()
        for to, values in moves.items()
        for term, value in zip(["Intercept", "risk", "economy"], values, strict=True)
    }
    table = fit.coefficients
    assert set(table.index) == set(truth)
    errors = (table["estimate"] - pd.Series(truth)) / table["std_error"]
    assert errors.abs().max() < 3.5
    assert 0.7 < errors.std() < 1.3
    assert not fit.warnings


@pytest.mark.parametrize("state", ["current", "late_2", "repossessed"])
def test_each_state_s_equations_are_those_of_statsmodels(book, fit, state):
    from statsmodels.api import MNLogit

    rows = book[(book["from"] == state) & (book["period"] < book["period"].max())]
    moves = fit.states[state].hazards.causes
    ends = pd.Categorical(rows["to"], [state, *moves]).codes
    peer = MNLogit(ends, rows[["risk", "economy"]].assign(one=1.0).iloc[:, [2, 0, 1]]).fit(disp=0, tol=1e-12)
    ours = fit.coefficients.loc[[f"{state} to {to}" for to in moves]]
    assert ours["estimate"].to_numpy() == pytest.approx(peer.params.to_numpy().T.ravel(), abs=1e-7)
    assert ours["std_error"].to_numpy() == pytest.approx(peer.bse.to_numpy().T.ravel(), rel=1e-5)


@pytest.mark.parametrize("settings", [{}, {"cluster": "state", "penalty": 3.0}])
def test_with_one_live_state_it_is_the_multinomial_logit(settings):
    panel = synthetic_book(1200, seed=2, vintages=(2005, 2007)).panel
    formula = {"prepay": "call + fico", "default": "put"}
    ours, peer = (each(formula, **settings).fit(panel) for each in (Transitions, MultinomialLogit))
    assert ours.log_likelihood == pytest.approx(peer.log_likelihood, rel=1e-10)
    assert ours.coefficients.to_numpy() == pytest.approx(peer.coefficients.to_numpy(), rel=1e-5)
    path = pd.DataFrame({"call": [0.05], "put": 0.1, "fico": 700})
    exits = [each.predict(path)[["prepay", "default"]].to_numpy() for each in (ours, peer)]
    assert exits[0] == pytest.approx(exits[1], abs=1e-8)


def test_constant_moves_give_the_powers_of_the_published_matrix(real_data):
    marks = pd.DataFrame({"delinquency": [0, 0, 1, 2, 3, 6, 6], "modified": [0, 1, 0, 0, 0, 0, 0]})
    marks["repossessed"] = [0, 0, 0, 0, 0, 0, 1]
    chain, rows = published_roll_rates("all").chain().probabilities, []
    for loan, (start, end) in enumerate(np.argwhere(chain > 0)):
        move = {"loan_id": loan, "weight": 1e6 * chain[start, end], "outcome": "active"}
        leaves = {"outcome": DESTINATIONS[end]} if end >= len(STATES) else {}
        rows.append({**move, "age": 1, **marks.loc[start], **leaves})
        rows += [] if leaves else [{**move, "age": 2, **marks.loc[end]}]
    fit = Transitions("1", baseline="constant", weight_kind="frequency").fit(pd.DataFrame(rows))
    shares = fit.predict(marks.loc[[0, 2, 3, 4, 5]], last_age=60)
    shares["current"] += shares.pop("reperforming")
    shares["repossessed"] += shares.pop("default")
    horizons = pd.read_csv(real_data / "published/roll_rates_horizons.csv").query("sample == 'all'")
    for months, published in horizons.groupby("months"):
        ours = shares[shares["age"] == months].iloc[:, 2:]
        assert ours.to_numpy() == pytest.approx(published.filter(like="to_").to_numpy()[:5], abs=1e-8)


def test_a_stored_panel_gives_the_same_fit_and_a_saved_fit_the_same_chances(book, fit, tmp_path):
    as_panel(book).save(tmp_path / "panel")
    streamed = fit.estimator.fit(read_loans(tmp_path / "panel"))
    pd.testing.assert_frame_equal(streamed.coefficients, fit.coefficients)
    fit.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert (loaded.summary(), loaded.estimator) == (fit.summary(), fit.estimator)
    pd.testing.assert_frame_equal(loaded.predict(book.head(200)), fit.predict(book.head(200)))


def test_predictions_follow_the_true_chances(fit):
    first = fit.predict(pd.DataFrame({"risk": [1.0], "economy": 0.5, "delinquency": 2}), last_age=1).iloc[0]
    moves = TRUTH["late_2"]
    chances = softmax([0, *(np.dot(values, [1, 1, 0.5]) for values in moves.values())])
    assert first[["late_2", *moves]].tolist() == pytest.approx(chances, abs=0.03)


def test_formulas_go_by_state_and_a_thin_or_separated_move_is_a_constant(book):
    few = book[book["loan_id"] < 150]
    with pytest.warns(LoanHazardWarning, match="too few cases"):
        formulas = Transitions({"current": "risk", "late": "economy"}).fit(few).moves
    formulas = formulas.set_index(["from_state", "to_state"])["formula"]
    assert formulas["current", "late_1"] == "risk"
    assert formulas["late_1", "late_2"] == "economy"
    assert formulas["late_2", "prepay"] == formulas["reperforming", "late_1"] == "1"
    leak = book.assign(flag=((book["from"] == "late_1") & (book["to"] == "prepay")).astype(float))
    with pytest.warns(LoanHazardWarning, match="late_1 to prepay is a constant"):
        Transitions({"late_1": "flag"}, baseline="constant").fit(leak)


def test_real_histories_are_fitted(real_data):
    panel = read_loans([real_data / "loans/fannie_legacy_2007q3"])
    fit = Transitions("1", baseline="constant").fit(panel)
    observed = roll_rates(panel).table.query("moves > 0")
    assert fit.moves["moves"].tolist() == observed["moves"].tolist()
    defaults = (
        Transitions("ltv").fit(panel).predict(pd.DataFrame({"ltv": 80, "delinquency": [0, 1, 2, 5, 6]}))
    )
    assert (np.diff(defaults.query("age == 60")["default"]) > 0).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("risk + delinquency", "delinquency cannot be in the formula"),
        ({"late_7": "risk"}, "late_7"),
        ({"current": {"prepay": "risk"}}, "both"),
        ("risk + I(2 * risk)", "risk"),
        ("riks", 'Did you mean "risk"'),
    ],
)
def test_mistaken_formulas_are_refused(book, formula, message):
    with pytest.raises(LoanHazardError, match=message):
        Transitions(formula).fit(book[book["loan_id"] < 500])
