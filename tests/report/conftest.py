"""One small synthetic study, whose lenders and scenarios have names that try to be more than text."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import loanhazard as lh
from loanhazard.report.contents import StudyResults
from loanhazard.study.inputs import summarise
from tests.report.names import AWKWARD, SCRIPT


def with_lenders(partition):
    lenders = pd.Categorical.from_codes(np.arange(len(partition.loans)) % len(AWKWARD), AWKWARD)
    return replace(partition, loans=partition.loans.assign(lender=lenders))


@pytest.fixture(scope="session")
def book():
    made = lh.simulation.synthetic_book(3_000, seed=1, servicing=True)
    panel = lh.features.add_bands(
        made.panel.transform(with_lenders),
        fico={"edges": [680, 720], "closed": "left", "reference": 700},
        ltv={"edges": [70, 85], "closed": "right", "reference": 80},
    )
    return replace(made, panel=panel)


@pytest.fixture(scope="session")
def bare(book):
    """A study with a model and nothing else."""
    fit = lh.hazards.CompetingRisks(book.truth.formula).fit(book.panel)
    return StudyResults(title="A study", data=summarise(book.panel), fit=fit)


@pytest.fixture(scope="session")
def full(book, bare):
    """A study with nearly every part."""
    fit, panel, market, pricing = bare.fit, book.panel, book.market, lh.pricing
    active = panel.loans.query("outcome == 'active'").head(60)
    scenarios = [lh.simulation.shock_scenario(name=name, house_prices=-0.2) for name in (SCRIPT, "_calm $a$")]
    with warnings.catch_warnings(action="ignore", category=lh.LoanHazardWarning):
        economy = lh.simulation.calibrate_economy(market)
        multipliers = pricing.multiplier_tables(panel)
        premiums = pricing.premium_matrix(fit, panel, economy, paths=64, loans_per_cell=20)
        costs = multipliers.cost_table()["multiplier_cost"]
        results = replace(
            bare,
            title=SCRIPT,
            synthetic=True,
            assumptions=pd.DataFrame({"assumption": ["Seed"], "value": [SCRIPT], "source": ["default"]}),
            truth=book.truth.coefficients,
            comparison=lh.hazards.compare_fits({"model": fit, SCRIPT: fit}),
            redefault=lh.hazards.RedefaultLogit("rate_cut").fit(panel),
            severity=lh.hazards.Severity("current_ltv + lender").fit(panel),
            curves=pricing.predicted_curves(fit, panel, market, by="lender"),
            speeds=pricing.speeds(panel, fit=fit),
            profiles=pricing.risk_profiles(fit, panel, {SCRIPT: {"fico": 600}}),
            multipliers=multipliers,
            matrix_factors=("fico_band", "ltv_band"),
            pricing_matrix=premiums.table.assign(multiplier_cost=costs),
            economy=economy,
            fan_chart=economy.fan_chart(paths=32),
            premiums=premiums,
            book=pricing.price_loans(fit, active, economy, by="lender", paths=32),
            portfolio=pricing.portfolio_risk(fit, active, economy, by="lender", paths=100),
            stress=pricing.expected_credit_loss(fit, active, economy, scenarios, by="lender"),
            covariates=lh.validation.covariate_summary(panel),
            term_effects=lh.validation.term_effects(fit, panel),
            factor_multipliers=pricing.factor_multipliers(panel),
            redefault_by_payment=lh.hazards.redefault_table(
                panel, lh.hazards.RedefaultLogit("rate_cut"), payment_edges=[900], years_per_table=30
            ),
            model_checks=lh.validation.model_checks(fit, panel, economy=economy),
        )
        options = {"by": "lender", "years": [3], "origins": 1, "pricing": {"paths": 16}}
        found = lh.validation.validate(fit, panel, market, exhibits=results.exhibits, **options)
        return replace(results, validation=found)


@pytest.fixture(scope="session")
def page(full, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    lh.report.write_report(full, path)
    return path
