from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

from loanhazard import LoanHazardError
from loanhazard.hazards import CompetingRisks, Cox, MultinomialLogit
from tests.hazards.small_books import simulate

FRAME = simulate(2000)


@pytest.mark.parametrize("kind", [Cox, CompetingRisks, MultinomialLogit])
def test_a_start_saves_steps_and_changes_no_estimate(kind):
    earlier, past = kind("z + m + x").fit(FRAME), FRAME[FRAME["age"] <= 18]
    cold, warm = (kind("x + z + m + band").fit(past, start=start) for start in (None, earlier))
    assert cold.estimator.fit(past, start=cold).convergence.iterations < cold.convergence.iterations
    absurd = replace(earlier, hazards=replace(earlier.hazards, parameters=earlier.hazards.parameters * 300))
    for fit in (warm, kind("x + z + m + band").fit(past, start=absurd)):
        assert_allclose(fit.hazards.parameters, cold.hazards.parameters, atol=1e-9)
        assert_allclose(fit.covariance, cold.covariance, atol=1e-8)


def test_a_start_must_be_a_fit():
    with pytest.raises(LoanHazardError, match="earlier fit"):
        Cox("x").fit(FRAME, start=[0.5])
