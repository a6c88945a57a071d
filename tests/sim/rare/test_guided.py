"""The parts of the guided sampler, each against an exact answer."""

from dataclasses import replace

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.rare.guided import guide as guides
from blockcost.sim.rare.guided.coarse import coarse_chain
from blockcost.sim.rare.guided.particles import run_particles
from blockcost.sim.rare.weighted import WeightedRuns, WeightedTail
from scipy import stats
from support import agrees, system

import blockcost as bc

SMALL = system(6, (2, 1, 1, 1), (0.5, 3, 2, 3), horizon=2, start="empty")


def finest(scenario):
    model = compile_scenario(scenario)
    return model, coarse_chain(model, None, lambda _: True)


def test_with_a_group_for_each_class_the_coarse_chain_is_the_system():
    model, coarse = finest(SMALL.replace(start="stationary"))
    assert len(coarse.cells) == 16
    flow = coarse.start @ coarse.moves - coarse.start * coarse.moves.sum(axis=1)
    assert flow == pytest.approx(0, abs=1e-12)
    blocking = bc.solve(SMALL).blocking
    assert coarse.start @ (1 - coarse.admits) == pytest.approx([blocking[n] for n in model.names])


def test_one_group_keeps_the_blocking_of_a_shared_pool():
    model = compile_scenario(SMALL.replace(start="stationary"))
    coarse = coarse_chain(model, None, lambda cells: cells.groups == 1)
    assert coarse.cells.of(np.array([[1, 2], [5, 0], [0, 0]])).tolist() == [5, 5, 0]
    assert coarse.start @ (1 - coarse.admits[:, 1]) == pytest.approx(bc.solve(SMALL).blocking["b"])


def test_cumulants_of_a_system_that_refuses_everything_are_poisson():
    model, coarse = finest(system(0, (4, 1), horizon=3))
    tilts = np.array([0, 0.02, 0.05])
    assert guides.cumulants(model, coarse, tilts) == pytest.approx(12 * np.expm1(tilts), rel=0.01)


def test_the_guide_is_near_the_chance_of_passing_each_lower_threshold():
    model, coarse = finest(SMALL)
    guide = guides.cost_guide(model, coarse, 12.0, 0.4, 0.0, follows_cost=True)
    assert sum(part.duration for part in guide.slices) == pytest.approx(2)
    first, missing = guide.slices[0], np.arange(13)
    chances = first.values[0] * np.exp(-0.4 * missing) / first.value_past_threshold
    assert chances == pytest.approx(bc.solve(SMALL).shadow.sf(missing), rel=0.35)


@pytest.mark.parametrize("noise", [0, 1])
def test_weights_undo_any_guide(noise):
    model, coarse = finest(SMALL)
    guide = guides.cost_guide(model, coarse, 20.0, 0.5, 0.0, follows_cost=True)
    rng = np.random.default_rng(1)
    wrong = rng.lognormal(0, 0.3 * noise, guide.slices[0].values.shape)
    guide = replace(guide, slices=[replace(s, values=s.values * wrong) for s in guide.slices])
    populations = []
    for _ in range(40):
        end = run_particles(model, None, coarse, guide, 20.0, np.zeros((100, 2), int), rng)
        assert (end.calls @ model.size <= 6).all()
        refused = end.requests - end.departures - end.calls
        assert refused @ model.cost_steps == pytest.approx(end.cost)
        populations.append(WeightedRuns(end.cost, end.log_weight))
    tail = WeightedTail(populations, 20)
    assert tail.relative_error(20) < 0.1
    assert agrees(tail.sf(20), bc.solve(SMALL).shadow.sf(20))


def test_causes_are_the_traffic_given_the_tail():
    """With no capacity the cost is the number of requests."""
    data = bc.tail(system(0, (4, 1)), above=19, method="rare", rng=1, workers=1)._data
    given_tail = stats.poisson(4).expect(lb=20, conditional=True)
    assert agrees(data.causes.requests["a"], given_tail / 4)
