import math

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.rare.causes import TailTraffic, causes_of
from blockcost.sim.rare.weighted import WeightedRuns, WeightedTail
from support import agrees, system


def geometric_populations(count, log_scale=0.0):
    """Sample P(cost > x) = 2^-(x + 1) by drawing from a flatter geometric distribution."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        costs = rng.geometric(0.05, 500) - 1.0
        log_ratio = (costs + 1) * math.log(0.5) - math.log(0.05) - costs * math.log(0.95)
        yield WeightedRuns.merged(costs, log_ratio - math.log(500) + log_scale, None)


def test_the_upper_end_holds_for_skewed_populations():
    """Student's interval lies wholly below the mean of these in 9% of trials, and 2.5% is due."""
    rng, trials, sigma = np.random.default_rng(1), 2000, 0.9
    too_low = 0
    for logs in rng.normal(-(sigma**2) / 2, sigma, (trials, 40)):
        populations = [WeightedRuns(np.ones(1), np.array([each])) for each in logs]
        too_low += WeightedTail(populations, 0).sf(0).high < 1
    assert too_low / trials < 0.035 + 3 * math.sqrt(0.035 / trials)


def test_figures_match_the_distribution_that_was_sampled():
    tail = WeightedTail(list(geometric_populations(60)), 5)
    assert all(agrees(tail.sf(x), 0.5 ** (x + 1)) for x in (5, 19, 40))
    assert tail.isf(1.5 * 0.5**20).value == 19
    assert agrees(tail.shortfall(1.5 * 0.5**20), 19 + 2 / 1.5)
    assert tail.isf(0.5).low == 0  # It lies below the floor.


def test_tiny_weights_keep_their_relative_error():
    usual, tiny = (WeightedTail(list(geometric_populations(9, s)), 0) for s in (0, -600))
    assert tiny.relative_error(19) == pytest.approx(usual.relative_error(19))
    assert tiny.sf(19).high == pytest.approx(usual.sf(19).high * math.exp(-600), rel=1e-9, abs=0)


def test_an_estimate_that_one_population_carries_has_no_upper_end():
    populations = [WeightedRuns(np.ones(1), np.array([w])) for w in [0.0] + [-9.0] * 29]
    tail = WeightedTail(populations, 0)
    assert (tail.sf(0).high, tail.sf(1).high) == (math.inf, math.inf)
    assert tail.effective_populations(0) == pytest.approx(1, abs=0.01)


def test_causes_weigh_each_population_by_its_chance():
    model = compile_scenario(system(1, (1, 2), demand={"period": 1, "cv": 1}))
    populations = [
        TailTraffic(math.log(chance), np.array([x]), np.array([4.0 * x]), np.ones(1), x)
        for chance, x in [(3e-9, 1.0), (1e-9, 5.0)]
    ]
    causes = causes_of(model, [*populations, None])
    figures = (causes.demand, causes.requests["a"], causes.holding["a"])
    assert [figure.value for figure in figures] == pytest.approx([2, 2, 4])
    assert causes_of(model, populations[:1]) is None
