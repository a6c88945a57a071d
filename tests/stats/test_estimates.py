import math
from fractions import Fraction

import numpy as np
import pytest
from blockcost.stats.estimates import positive_mean_estimate, proportion
from blockcost.stats.histogram import Moments, Sample
from blockcost.stats.simulated_law import SimulatedCost
from scipy import stats


def law_of(costs, step=Fraction(1)):
    return SimulatedCost(Sample.of(np.array(costs, dtype=float)), step, ceiling=100)


@pytest.mark.parametrize(("events", "trials"), [(0, 50), (3, 50), (50, 50)])
def test_proportion_is_clopper_pearson(events, trials):
    found, known = proportion(events, trials), stats.binomtest(events, trials).proportion_ci()
    assert (found.low, found.high) == pytest.approx((known.low, known.high))


def test_a_mean_made_of_few_events_gets_the_exact_poisson_interval():
    found = positive_mean_estimate(5e-6, math.sqrt(5) * 1e-6, 10**6)
    assert (found.low, found.high) == pytest.approx((1.6235e-6, 11.668e-6), rel=1e-4)


def test_moments_merge_to_those_of_the_whole():
    values = np.random.default_rng(1).gamma(2, size=1000) + 1e6
    merged = Moments.of(values[:100]) + Moments.of(values[100:])
    central = [1000 * stats.moment(values, n) for n in (2, 3, 4)]
    assert [merged.m2, merged.m3, merged.m4] == pytest.approx(central, rel=1e-8)


def test_figures_follow_their_definitions():
    law = law_of(range(1, 1001), Fraction(1, 10))
    assert law.ppf(0.95).value == law.isf(0.05).value == 95.0
    assert law.ppf(0.9501).value == 95.1
    assert (law.sf(95).value, law.cdf(0.3).value, law.pmf(0.3).value) == pytest.approx(
        (0.05, 0.003, 0.001)
    )
    assert law.shortfall(0.95).value == pytest.approx(np.mean(range(951, 1001)) / 10)


def test_quantile_interval_uses_the_textbook_order_statistics():
    median = law_of(range(1, 101)).ppf(0.5)
    assert (median.low, median.high) == (40, 61)


def test_too_few_runs_leave_the_upper_end_open():
    law = law_of(range(1000))
    assert law.shortfall(0.999).high == law.ppf(0.999).high == math.inf
    assert law.shortfall(0.95).high < math.inf


def test_no_events_give_an_upper_bound():
    law = law_of([0] * 1000)
    for figure in (law.mean(), law.std(), law.sf(0), law.shortfall(0.95)):
        assert figure.value == figure.low == 0 < figure.high < math.inf


def test_huge_costs_share_bins_and_widen_the_interval():
    costs = 1e12 + np.arange(10_000) * 1e5
    law = law_of(costs)
    assert len(law.sample.values) < 300
    assert law.ppf(0.5).covers(costs[4999])
    assert law.sf(costs[4999]).covers(0.5)
    assert law.mean().value == pytest.approx(costs.mean(), rel=1e-15)


@pytest.mark.parametrize("trials", [2 * 10**8, 10**9, 3 * 10**10, 10**12, 10**15])
def test_a_rare_proportion_in_very_many_trials_has_the_poisson_interval(trials):
    for events in [*range(1, 40), *range(990, 1010), 1999, 2000, 5000, 10**4, 10**5]:
        low, high = stats.gamma.ppf([0.025, 0.975], [events, events + 1]) / trials
        found, mirrored = proportion(events, trials), proportion(trials - events, trials)
        assert (found.low, found.high) == pytest.approx((low, high), rel=1e-5, abs=0)
        assert (1 - mirrored.high, 1 - mirrored.low) == pytest.approx((low, high), 1e-5, 3e-16)
