"""The requests that the kernels are given follow their distributions."""

import numpy as np
import pytest
from blockcost.common.jit import kernel
from blockcost.model.compiled import compile_scenario
from blockcost.sim.engines import random_lanes
from blockcost.sim.engines.event.arrivals import traffic_of
from blockcost.sim.engines.event.source import draw_requests
from blockcost.sim.engines.event.timetable import fill_timetable, new_timetable
from blockcost.sim.engines.random_lanes import fill_exponential, fill_uniform
from scipy import stats
from support import system

import blockcost as bc


@kernel
def _fill_both(first, second, table):
    fill_uniform(first, table, 0, table.shape[1])
    fill_exponential(second, table, 1, table.shape[1])


@kernel
def _fill_timetable(traffic, timetable):
    fill_timetable(traffic, timetable, 0.0, 1.0)


def traffic(scenario):
    return traffic_of(compile_scenario(scenario))


def test_each_lane_is_numpys_sfc64_and_the_logarithm_is_accurate():
    generators = random_lanes.new_generators(np.random.default_rng(1))
    table, lanes = np.zeros((2, 2**16)), generators.shape[1]
    _fill_both(generators.copy(), generators.copy(), table)
    for lane, words in enumerate(generators.T):
        theirs = np.random.SFC64()
        theirs.state |= {"state": {"state": words.copy()}}
        expected = ((theirs.random_raw(2**16 // lanes) >> 12) + 0.5) / 2**52
        assert (table[0, lane::lanes] == expected).all()
    assert np.abs(table[1] / -np.log(table[0]) - 1).max() < 1e-13


@pytest.mark.parametrize("seed", range(20))
def test_an_alias_table_keeps_even_shares_of_a_billionth(seed):
    rng = np.random.default_rng(seed)
    rates = np.append(rng.choice([0, 1e-9, 0.3, 1, 1, 7], rng.integers(1, 25)), 1)
    laid_out = traffic(system(1, *((rate, 1) for rate in rates)))
    table = new_timetable(len(rates))
    _fill_timetable(laid_out, table)
    own = np.minimum(table.cuts[0] - np.arange(len(rates)), 1)
    shares = (own + np.bincount(table.aliases[0], 1 - own, len(rates))) / len(rates)
    assert shares == pytest.approx(rates / rates.sum(), rel=1e-4, abs=0)


def test_arrivals_follow_profiles_that_never_repeat_together():
    slow, quick = {"every": np.pi, "rates": [3, 0, 1]}, {"every": 0.1, "rates": [0, 4]}
    scenario, end = system(1, (slow, 2), (quick, 0.5)), 6000  # It takes four timetables.
    requests = draw_requests(traffic(scenario), 0, end, np.random.default_rng(1))
    assert (np.diff(requests.time) >= 0).all()
    for j, each in enumerate(scenario.classes):
        profile, mine = each.arrival_rate, requests.class_of == j
        expected = np.array([profile.expected_arrivals(time) for time in requests.time[mine]])
        assert stats.kstest(np.diff(expected), "expon").pvalue > 1e-3
        assert stats.kstest(requests.duration[mine] / each.mean_holding, "expon").pvalue > 1e-3
        slots = (requests.time[mine] / profile.every).astype(int) % len(profile.rates)
        assert np.array(profile.rates)[slots].all()


def test_gaps_keep_their_distribution_late_in_a_long_run():
    requests = draw_requests(traffic(system(1, (1, 1))), 1e12, 1e12 + 1e5, np.random.default_rng(1))
    assert stats.kstest(np.diff(requests.time), "expon").pvalue > 1e-3


def test_members_of_a_batch_arrive_together_and_hold_independently():
    batch = {"counts": [1, 1000], "shares": [0.5, 0.5]}
    classes = [bc.TrafficClass(name="a", arrival_rate=500.5, mean_holding=1, batch=batch)]
    scenario = bc.LossSystem(capacity=1, horizon=1, classes=classes)
    requests = draw_requests(traffic(scenario), 0, 400, np.random.default_rng(1))
    sizes = np.unique(requests.time, return_counts=True)[1]
    assert set(sizes) == {1, 1000}
    assert stats.poisson(400).sf(len(sizes)) == pytest.approx(0.5, abs=0.499)
    assert len(set(requests.duration)) == len(set(requests.key)) == len(requests.time)
