import numpy as np
import pandas as pd
import pytest

from loanhazard import LoanHazardError, LoanHazardWarning, load
from loanhazard.datasets import read_loans
from loanhazard.hazards import Severity, TooFewCasesError
from loanhazard.simulation import synthetic_book, write_agency_files


@pytest.fixture
def losses():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "current_ltv": rng.uniform(60, 160, 300),
            "state": rng.choice(["CA", "FL", "TX"], 300),
            "copies": rng.integers(1, 4, 300),
        }
    )
    return table.assign(severity=-0.6 + table["current_ltv"] * rng.normal(0.01, 0.002, 300))


def test_the_true_model_of_a_synthetic_book_is_recovered():
    panel = synthetic_book(6000, seed=3, vintages=(2005, 2007), servicing=True).panel
    fit = Severity("current_ltv + mi_pct + log(original_balance)").fit(panel)
    table = fit.coefficients.loc["severity"]
    errors = table["estimate"] - pd.Series(panel.provenance["servicing"]["severity"])
    assert (errors.abs() < 3 * table["std_error"]).all()
    assert (table["z"].abs() > 4).all()
    defaults = panel.loans.query("outcome == 'default'")
    assert (fit.n_resolved, fit.n_unresolved) == (defaults["loss"].count(), defaults["loss"].isna().sum())


@pytest.mark.parametrize("kind", [None, "sampling", "frequency"])
def test_it_agrees_with_least_squares_in_statsmodels(losses, kind):
    from statsmodels.formula.api import wls

    options = {"weights": "copies", "weight_kind": kind} if kind else {}
    fit = Severity("state + current_ltv", **options).fit(losses)
    table = losses.loc[losses.index.repeat(losses["copies"])] if kind == "frequency" else losses
    weights = table["copies"] if kind == "sampling" else 1.0
    peer = wls("severity ~ state + current_ltv", table, weights=weights).fit(cov_type="HC1")
    assert fit.coefficients["estimate"].to_numpy() == pytest.approx(peer.params.to_numpy(), rel=1e-9)
    assert fit.coefficients["std_error"].to_numpy() == pytest.approx(peer.bse.to_numpy(), rel=1e-9)
    assert fit.r_squared == pytest.approx(peer.rsquared)
    if kind != "sampling":
        assert fit.log_likelihood == pytest.approx(peer.llf)


def test_a_penalty_equal_to_the_number_of_cases_halves_a_single_slope(losses):
    plain, ridge = (Severity(penalty=penalty).fit(losses) for penalty in (0, len(losses)))
    slopes = [fit.coefficients.loc[("severity", "current_ltv"), "estimate"] for fit in (plain, ridge)]
    assert slopes[1] == pytest.approx(slopes[0] / 2)
    assert ridge.predict(losses).mean() == pytest.approx(losses["severity"].mean())


def test_predictions_pass_one_but_not_zero(losses):
    low, high = Severity().fit(losses).predict(pd.DataFrame({"current_ltv": [20, 200]}))
    assert (low, high) == (0, pytest.approx(1.4, abs=0.1))


def test_unresolved_defaults_and_other_loans_are_kept_apart(losses):
    others = [losses.assign(severity=np.nan), losses.assign(outcome="prepay", severity=0.0)]
    table = pd.concat([losses, *others]).fillna({"outcome": "default"})
    table = table.assign(loss=table.pop("severity") * 2e5, balance_at_default=2e5)
    with pytest.warns(LoanHazardWarning, match="300 of 600 defaults have no final loss"):
        fit = Severity().fit(table)
    assert fit.mean_severity == pytest.approx(losses["severity"].mean())
    assert fit.dropped.count("unresolved") == 300


def test_the_linear_form_is_the_prediction_where_there_is_one(losses):
    fit = Severity("state * current_ltv").fit(losses)
    fixed, loadings = fit.linear_form(losses[["state"]], ["current_ltv"])
    along_path = fixed + loadings["current_ltv"] * 130
    assert along_path == pytest.approx(fit.predict(losses.assign(current_ltv=130)))
    assert Severity("log(current_ltv)").fit(losses).linear_form(losses, ["current_ltv"]) is None


def test_a_saved_fit_remembers_its_formula(losses, tmp_path):
    fit = Severity("bs(current_ltv, df=4) + state").fit(losses)
    fit.save(tmp_path / "severity.json")
    loaded = load(tmp_path / "severity.json")
    assert loaded.predict(losses.tail(1)) == pytest.approx(fit.predict(losses)[-1:], rel=1e-12)
    assert (loaded.summary(), loaded.estimator) == (fit.summary(), fit.estimator)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda table: table.head(5), TooFewCasesError, "at least 6 defaults"),
        (lambda table: table.head(0), TooFewCasesError, "has 0"),
        (lambda table: table.drop(columns="severity"), TooFewCasesError, "no losses"),
        (lambda table: table.assign(severity=None), TooFewCasesError, "has 0"),
        (lambda table: table.assign(severity=table["severity"] * 100), LoanHazardError, "percentage"),
        (lambda table: table.assign(severity=0.25), LoanHazardError, "one assumed value"),
        (lambda table: table.assign(severity=0.0), LoanHazardError, "one assumed value"),
        (lambda table: table.assign(severity="high"), LoanHazardError, "holds text"),
        (lambda table: table.assign(severity=np.inf), LoanHazardError, "infinite"),
        (lambda table: table.assign(current_ltv=80.0), LoanHazardError, '"current_ltv" is constant'),
        (lambda table: table.drop(columns="current_ltv"), LoanHazardError, "add_market_features"),
        (lambda table: table.assign(weight=-1.0), LoanHazardError, "weight"),
    ],
)
def test_unusable_data_is_explained(losses, change, error, message):
    with pytest.raises(error, match=message):
        Severity().fit(change(losses))


def test_many_defaults_without_a_covariate_are_pointed_out(losses):
    losses.loc[:99, "current_ltv"] = np.nan
    with pytest.warns(LoanHazardWarning, match='100 defaults were dropped, and 200 kept. "current_ltv"'):
        Severity().fit(losses)


def test_the_loss_cannot_explain_itself():
    with pytest.raises(LoanHazardError, match='"loss" cannot be in the model'):
        Severity("current_ltv + loss")


def test_a_wild_severity_is_kept_and_pointed_out(losses):
    losses.loc[0, "severity"] = 40
    with pytest.warns(LoanHazardWarning, match="as far as 40"):
        assert Severity().fit(losses).n_resolved == 300


@pytest.mark.filterwarnings("ignore::loanhazard.LoanHazardWarning")
def test_real_losses(real_data):
    path = real_data / "loans/dcr/dcr.csv"
    roles = {"loan_id": "id", "period": "time", "origination": "orig_time", "outcome": "status_time"}
    roles |= {"current_ltv": "LTV_time", "severity": "lgd_time"}
    outcomes = {"active": [0], "default": [1], "prepay": [2]}
    fit = Severity().fit(read_loans(path, columns=roles, outcomes=outcomes, periods_per_year=4))
    raw = pd.read_csv(path).drop_duplicates().query("status_time == 1 and time > orig_time")
    raw = raw.dropna(subset=["res_time", "LTV_time"])
    slope, intercept = np.polyfit(raw["LTV_time"], raw["lgd_time"], 1)
    assert fit.coefficients["estimate"].tolist() == pytest.approx([intercept, slope])

    fannie = Severity("ltv").fit(read_loans(real_data / "loans/fannie_legacy_2007q3"))
    assert fannie.n_resolved == 12
    assert "only 12 losses" in fannie.warnings[0]


def test_columns_in_other_units_are_named(losses):
    with pytest.warns(LoanHazardWarning, match='"current_ltv" .* looks like a fraction'):
        fractions = Severity().fit(losses.assign(current_ltv=losses["current_ltv"] / 100))
    with pytest.raises(LoanHazardError, match='"current_ltv" is about 90'):
        fractions.check_units(pd.DataFrame({"current_ltv": [90.0]}))
    sized = Severity("log(original_balance)").fit(losses.assign(original_balance=1e5 * losses["copies"]))
    sized.check_units(pd.DataFrame({"original_balance": [30_000.0]}))
    with pytest.raises(LoanHazardError, match='"original_balance" is about 300'):
        sized.check_units(pd.DataFrame({"original_balance": [300.0]}))


def test_losses_on_insured_loans_are_net_unless_stated(losses):
    insured = losses.assign(mi_pct=25.0)
    assert not Severity().fit(losses).net_of_insurance
    assert Severity().fit(insured).net_of_insurance
    assert not Severity(net_of_insurance=False).fit(insured).net_of_insurance


def test_by_days_late_a_cure_is_no_loss_and_the_total_loss_is_the_same(tmp_path):
    book = synthetic_book(600, seed=1, vintages=(2007, 2015), servicing=True).panel
    files = write_agency_files(book, tmp_path, layout="freddie_2023")
    events, late = (read_loans(files, default_definition=rule) for rule in ("credit_event", "d90"))
    strict, wide = Severity("1").fit(events), Severity("1").fit(late)
    last = late.history.groupby("loan_id").tail(1).set_index("loan_id")
    last = last.loc[late.loans.query("outcome == 'default' and loss.isna()")["loan_id"]]
    cured = (last["delinquency"] == 0).sum()
    assert cured > 5
    assert wide.n_unresolved == len(last) - cured
    assert wide.mean_severity * wide.n_resolved == pytest.approx(
        strict.mean_severity * strict.n_resolved, rel=0.03
    )
    assert wide.credit_event_share == pytest.approx(strict.n_resolved / wide.n_resolved)
    assert (strict.credit_event_share, strict.net_of_insurance) == (1, True)
