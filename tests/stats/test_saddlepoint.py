"""The tail of a sum from samples of its terms, against sums whose distribution is known."""

import math

import numpy as np
import pytest
from blockcost.stats.saddlepoint import SumTail
from scipy import stats
from support import agrees

MEANS = np.linspace(0, 20, 100)
TOTAL = stats.poisson(MEANS.sum())


def poisson_tail(samples, seed=0):
    return SumTail(np.random.default_rng(seed).poisson(MEANS, (samples, len(MEANS))))


@pytest.mark.parametrize("chance", [0.9, 0.5, 1e-3, 1e-9])
def test_a_sum_of_unlike_poisson_terms(chance):
    tail, quantile = poisson_tail(1000), TOTAL.isf(chance)
    assert tail.isf(chance).high - tail.isf(chance).low < 0.01 * quantile
    assert agrees(tail.isf(chance), quantile)
    assert agrees(tail.sf(quantile), TOTAL.sf(quantile))
    excess = TOTAL.sf(np.arange(quantile, 2000)).sum()
    assert agrees(tail.shortfall(chance), quantile + excess / chance)


def test_intervals_from_ten_samples_cover():
    covered = sum(poisson_tail(10, seed).isf(1e-4).covers(TOTAL.isf(1e-4)) for seed in range(100))
    assert 88 <= covered < 100


def test_dependence_between_neighbours_is_allowed_for():
    shared = np.random.default_rng(0).normal(1000, 100, (500, 101))
    tail = SumTail(shared[:, 1:] + 0.2 * shared[:, :-1])
    sd = 100 * math.sqrt(99 * 1.2**2 + 1 + 0.2**2)
    assert agrees(tail.isf(1e-6), stats.norm(120_000, sd).isf(1e-6))


def test_past_what_the_samples_support_there_is_only_a_bound():
    tail = poisson_tail(10)
    quantile, chance = tail.isf(1e-200), tail.sf(5000)
    assert (math.isnan(quantile.value), quantile.high) == (True, math.inf)
    assert TOTAL.isf(1e-3) < quantile.low
    assert chance.low == 0 < chance.high < 1e-3
    assert not SumTail(np.ones((10, 50))).has_tail
