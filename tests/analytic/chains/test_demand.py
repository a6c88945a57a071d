"""The rule over the gamma factor of demand."""

import numpy as np
import pytest
from blockcost.analytic.chains.demand import RULE_ERROR, gamma_rule
from scipy import stats
from support import system

import blockcost as bc


@pytest.mark.parametrize("shape", [0.05, 1, 11, 400])
@pytest.mark.parametrize("arrivals", [0.1, 60, 500])
def test_a_poisson_count_becomes_negative_binomial(shape, arrivals):
    factors, weights = gamma_rule(shape, arrivals, 1e-40)
    counts = stats.nbinom(shape, shape / (shape + arrivals))
    n = np.unique(counts.ppf([1e-9, 0.01, 0.5, 0.99, 1 - 1e-9]))
    mixed = stats.poisson.pmf(n[:, None], arrivals * factors) @ weights
    # SciPy's probabilities lose digits of their own at a large count or shape.
    assert (np.abs(mixed / counts.pmf(n) - 1) < RULE_ERROR + 4e-15 * n + 1e-14 * shape).all()


def test_with_no_capacity_each_period_loses_a_negative_binomial_count():
    scenario = system(0, (5, 1), horizon=6, demand={"period": 2, "cv": 0.5})
    lost = stats.nbinom(3 * 4, 4 / (4 + 10))
    found = bc.solve(scenario).shadow.sf([30, 100, 200])
    assert found == pytest.approx(lost.sf([30, 100, 200]), rel=1e-7, abs=0)
