import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from loanhazard import LoanHazardError, LoanHazardWarning, load
from loanhazard.datasets import read_loans
from loanhazard.datasets.quality import QualityReport
from loanhazard.hazards import RedefaultLogit, TooFewCasesError, modification_sample, published_redefault
from loanhazard.hazards.losses.modifications import ModificationSample
from loanhazard.simulation import synthetic_book

EDGES = [450, 620, 820, 1120]


def modifications(count, seed=0):
    """Synthetic modifications that re-default as Das's equations for 2008 say."""
    rng = np.random.default_rng(seed)
    spans = {
        "rate_cut": (0, 4),
        "term_cut": (-120, 0),
        "principal_cut": (-5e3, 3e4),
        "current_ltv": (70, 140),
    }
    spans |= {"dti": (20, 60), "payment_cut_pct": (0, 40), "payment": (250, 1400)}
    table = pd.DataFrame({name: rng.uniform(*span, count) for name, span in spans.items()})
    return table.assign(redefault=rng.random(count) < published_redefault(2008)(table))


def test_a_two_by_two_table_gives_its_odds_ratio_and_woolfs_error():
    table = pd.DataFrame({"forgiven": [0, 0, 1, 1], "redefault": [1, 0, 1, 0], "count": [30, 70, 10, 90]})
    with pytest.warns(LoanHazardWarning, match="has only"):
        fit = RedefaultLogit("forgiven", weights="count", weight_kind="frequency").fit(table)
    estimate, variance = np.log((10 / 90) / (30 / 70)), 1 / 30 + 1 / 70 + 1 / 10 + 1 / 90
    assert fit.coefficients["estimate"].tolist() == pytest.approx([np.log(30 / 70), estimate])
    assert fit.wald.loc[("redefault", "forgiven"), "statistic"] == pytest.approx(estimate**2 / variance)
    assert fit(table).tolist() == pytest.approx([0.3, 0.3, 0.1, 0.1])
    assert fit.log_likelihood == pytest.approx(table["count"] @ np.log([0.3, 0.7, 0.1, 0.9]))


def test_the_true_model_of_a_synthetic_book_is_recovered_from_its_servicing_history():
    panel = synthetic_book(12_000, seed=1, vintages=(2005, 2007), mean_fico=640, servicing=True).panel
    table = RedefaultLogit("rate_cut + term_cut + ltv + dti").fit(panel).coefficients.loc["redefault"]
    errors = table["estimate"] - pd.Series(panel.provenance["servicing"]["redefault"])
    assert (errors.abs() < 3 * table["std_error"]).all()
    assert (table.loc[["rate_cut", "dti"], "z"].abs() > 4).all()


def test_payment_bands_recover_the_five_published_equations():
    fit = RedefaultLogit(payment_edges=EDGES).fit(modifications(30_000))
    truth = published_redefault(2008).coefficients.to_numpy().T.ravel()
    assert fit.coefficients.index.unique(0).tolist() == [
        f"payment {band}" for band in published_redefault().coefficients
    ]
    assert (np.abs(fit.coefficients["estimate"] - truth) < 3.5 * fit.coefficients["std_error"]).all()


def test_each_stratum_and_its_wald_tests_agree_with_statsmodels():
    from statsmodels.formula.api import logit as peer_logit

    table = modifications(3000).assign(kind=list("abc") * 1000, year=[2007, 2008] * 1500)
    fit = RedefaultLogit("kind + principal_cut", strata="year").fit(table)
    rows = table[table["year"] == 2008].astype({"redefault": int})
    peer = peer_logit("redefault ~ kind + principal_cut", rows).fit(disp=False, tol=1e-12)
    assert fit.coefficients.loc["year 2008", "std_error"].to_numpy() == pytest.approx(peer.bse.to_numpy())
    assert fit.predict(table)[1::2] == pytest.approx(peer.predict())
    by_term = peer.wald_test_terms(scalar=True).table
    assert fit.wald.loc["year 2008", "p_value"].tolist() == pytest.approx(
        by_term["pvalue"].astype(float).tolist()
    )
    overall = peer.wald_test(np.eye(4)[1:], scalar=True)
    assert fit.overall.loc["year 2008", "statistic"] == pytest.approx(overall.statistic)
    with pytest.raises(LoanHazardError, match="no equation for year 2009"):
        fit.predict(table.assign(year=2009))


def test_sampling_weights_bring_the_sandwich():
    from statsmodels.api import GLM, add_constant, families

    table = modifications(1000)
    table["weight"] = np.where(table["redefault"], 1.0, 5.0)
    fit = RedefaultLogit("principal_cut").fit(table)
    design = add_constant(table["principal_cut"])
    peer = GLM(table["redefault"] * 1, design, families.Binomial(), var_weights=table["weight"])
    errors = peer.fit(cov_type="HC0", tol=1e-12).bse.to_numpy()
    assert fit.coefficients["std_error"].to_numpy() == pytest.approx(errors)


def test_separation_is_named_and_a_penalty_cures_it():
    table = modifications(500)
    table["gift"] = ~table["redefault"] & (table["dti"] < 30)
    with pytest.raises(LoanHazardError, match='"gift" separates'):
        RedefaultLogit("rate_cut + gift").fit(table)
    assert -10 < RedefaultLogit("gift", penalty=1).fit(table).coefficients["estimate"].iloc[1] < 0


def test_the_default_formula_says_which_terms_the_data_lacks():
    fit = RedefaultLogit().fit(modifications(900).rename(columns={"current_ltv": "ltv"}).assign(term_cut=0))
    assert fit.columns == ("rate_cut", "principal_cut", "ltv", "dti", "payment_cut_pct")
    assert "term_cut" in fit.notes[0]
    assert "LTV at origination" in fit.notes[1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"redefault": False}, {}, "0 re-defaulted"),
        ({"redefault": np.nan}, {}, "true or false"),
        ({"redefault": "Y"}, {}, "true or false"),
        ({}, {"payment_edges": [255, 600]}, r"payment <255\) model has"),
        ({}, {"payment_edges": [600, 400]}, "rising"),
        ({}, {"payment_edges": EDGES, "strata": "dti"}, "one of them"),
        ({}, {"formula": "rate_cutt"}, 'Did you mean "rate_cut"'),
        ({}, {"formula": "redefault"}, "cannot be in the model"),
        ({"ltv": 80}, {"formula": "dti + ltv"}, '"ltv" is constant'),
    ],
)
def test_unusable_input_is_explained(change, options, message):
    with pytest.raises(LoanHazardError, match=message):
        RedefaultLogit(**options).fit(modifications(300).assign(**change))


def test_a_sample_with_another_definition_of_redefault_is_refused():
    sample = ModificationSample(modifications(300), QualityReport(), months_late=3, window=6)
    with pytest.raises(LoanHazardError, match="window=6, but the estimator has 3 and 12"):
        RedefaultLogit("dti", window=12).fit(sample)
    for scorer in (RedefaultLogit("dti").fit(sample), published_redefault()):
        with pytest.raises(LoanHazardError, match=r"not a ModificationSample.*\.table"):
            scorer(sample)


def test_a_saved_fit_scores_alike(tmp_path):
    table = modifications(2000)
    fit = RedefaultLogit("cr(current_ltv, df=3) + scale(principal_cut)", payment_edges=[800]).fit(table)
    fit.save(tmp_path / "redefault.json")
    loaded = load(tmp_path / "redefault.json")
    assert loaded(table.tail(1)) == pytest.approx(fit(table)[-1:], rel=1e-12)
    assert (loaded.summary(), loaded.estimator) == (fit.summary(), fit.estimator)


def test_a_published_equation_by_hand_and_at_the_edges_of_its_band():
    terms = {"rate_cut": 2, "term_cut": -60, "principal_cut": 1e4, "current_ltv": 100, "dti": 30}
    table = pd.DataFrame(terms | {"payment_cut_pct": 20, "payment": [449.99, 450, 619.99, 620]})
    by_hand = -3.2396 - 0.2857 * 2 + 0.00133 * 60 - 0.7 + 2.53 - 0.0106 * 30 - 0.0134 * 20
    scores = published_redefault(2007)(table)
    assert np.isclose(scores, expit(by_hand)).tolist() == [False, True, True, False]
    assert logit(scores[0]) == pytest.approx(-2.9109 - 0.2262 + 0.384 - 1.7 + 2.27 - 0.633 - 0.2)
    with pytest.raises(LoanHazardError, match='"dti" is missing'):
        published_redefault()(table.assign(dti=np.nan))
    with pytest.raises(LoanHazardError, match="Add dti"):
        published_redefault()(table.drop(columns="dti"))
    with pytest.raises(LoanHazardError, match="2007 and 2008"):
        published_redefault(2009)


@pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")
def test_real_modifications(real_data):
    panel = read_loans(real_data / "loans/fannie_legacy_2007q3")
    table = modification_sample(panel).table
    assert table["loan_id"].nunique() == 16
    # Before its first modification a loan still pays what its contract says.
    first = (
        table[table["earlier_modifications"] == 0]
        .drop(columns=["rate"])
        .merge(panel.loans[["loan_id", "rate"]])
    )
    monthly = first["rate"] / 1200
    contract = first["original_balance"] * monthly / (1 - (1 + monthly) ** -first["term"])
    old_payment = first["payment"] / (1 - first["payment_cut_pct"] / 100)
    assert old_payment.to_numpy() == pytest.approx(contract.to_numpy(), rel=0.03)

    fit = RedefaultLogit("payment_cut_pct").fit(panel)
    assert fit(table).sum() == pytest.approx(table["redefault"].sum())
    assert "has only" in fit.warnings[0]
    with pytest.raises(TooFewCasesError, match="published_redefault"):
        RedefaultLogit().fit(panel)
