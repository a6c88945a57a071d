"""Subset simulation: its moves, its scores, and its estimates against exact answers."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.engines.event.arrivals import traffic_of
from blockcost.sim.execution.executors import InPlace
from blockcost.sim.rare.populations import Populations
from blockcost.sim.rare.subset import inputs
from blockcost.sim.rare.subset.pilot import next_level
from blockcost.sim.rare.subset.sampler import SubsetSampler
from scipy import stats
from support import REFERENCE, agrees, reference, system

import blockcost as bc

TRAFFIC = json.loads((REFERENCE / "expected-traffic.json").read_text())
TRAFFIC = {name: figures for name, figures in TRAFFIC.items() if "shadow" in figures}


def subset_tail(scenario, steps, cost="shadow", populations=16, seconds=0.3):
    sampler = SubsetSampler(compile_scenario(scenario), cost, 1, seconds)
    design = sampler.design_for_cost(float(steps), math.inf)
    return Populations(design, 1, InPlace(), 1).exactly(populations)


def test_a_move_leaves_the_distribution_of_the_inputs_as_it_is():
    traffic = bc.TrafficClass(
        name="a",
        arrival_rate={"every": 1, "rates": [2, 6]},
        mean_holding=3,
        holding={"law": "gamma", "cv": 0.5},
        batch={"counts": [1, 3], "shares": [0.5, 0.5]},
    )
    demand = {"period": 2, "cv": 0.5, "profiles": [[1, 1], [3, 0]]}
    model = compile_scenario(bc.LossSystem(capacity=1, horizon=2, classes=[traffic], demand=demand))
    timetable = inputs.timetable_of(model, 0.0, with_charged=False)
    runs, rng = inputs.empty_runs(timetable, 2, 500), np.random.default_rng(0)
    drawing, factors, counts, durations = traffic_of(model), [], [], []
    for _ in range(1500):
        for move, share in enumerate([1.0, 0.3, 0.3, 0.3]):
            assert inputs.redraw(timetable, drawing, runs, move % 2, 1 - move % 2, share, rng)
        times = runs.requests.time[: runs.length[0]]
        assert (np.diff(times) >= 0).all()
        assert set(np.unique(times, return_counts=True)[1]) <= {1, 3}
        factors.append(runs.factor[0, 0])
        counts.append(np.histogram(times, [0, 1, 2])[0])
        durations += runs.requests.duration[: runs.length[0]].tolist()
    assert stats.kstest(factors, stats.gamma(4, scale=1 / 4).cdf).pvalue > 1e-3
    assert stats.kstest(durations, stats.gamma(4, scale=3 / 4).cdf).pvalue > 1e-3
    assert (np.abs(np.mean(counts, axis=0) - [4, 3]) < 4 * stats.sem(counts)).all()


def test_a_level_always_leaves_some_runs_behind_and_keeps_some():
    assert next_level(np.arange(100.0)) == 80
    assert next_level(np.array([0.0] * 99 + [7.0])) == 7
    assert next_level(np.array([0.0] + [7.0] * 99)) == 7
    assert next_level(np.ones(9)) is None


@pytest.mark.parametrize("name", TRAFFIC)
def test_every_feature_agrees_with_its_exact_tail(name):
    (body, chance), (far, one_in_a_million), _ = TRAFFIC[name]["shadow"]["above"].items()
    tail = subset_tail(reference(name), far)
    assert tail.relative_error(float(far)) < 0.4
    assert agrees(tail.sf(float(far)), one_in_a_million)
    assert agrees(tail.sf(float(body)), chance)


@pytest.mark.parametrize(
    ("scenario", "above", "cost"),
    [
        (system(40, (15, 1), horizon=0.2), 0, "shadow"),  # a rare state at time 0
        (system(5, (1, 1), start={"a": 5}), 5, "shadow"),
        (reference("premium").replace(policy="optimal", horizon=1), 80, "shadow"),
        (reference("thresholds").replace(horizon=1), 30, "shadow"),
        (system(12, ({"every": 1, "rates": [1, 5]}, 1), horizon=2), 9, "simplified"),
    ],
)
def test_starts_policies_and_cost_models(scenario, above, cost):
    truth = bc.tail(scenario, above=above, cost=cost, method="exact").probability.value
    tail = subset_tail(scenario, above / compile_scenario(scenario).cost_step, cost)
    assert truth < 0.01
    assert agrees(tail.sf(above / compile_scenario(scenario).cost_step), truth)


def test_the_room_for_requests_has_no_effect():
    sampler = SubsetSampler(compile_scenario(reference("busy-days")), "shadow", 1, 0.1)
    design = sampler.design_for_cost(30.0, math.inf)
    ample, cramped = (replace(design, width=n).run(np.random.default_rng(0)) for n in (999, 20))
    assert (ample.costs.tolist(), ample.log_weights.tolist()) == (
        cramped.costs.tolist(),
        cramped.log_weights.tolist(),
    )


def test_a_ladder_that_falls_short_still_bounds_the_chance():
    chance = subset_tail(system(0, (5, 1), demand={"period": 1, "cv": 1}), 1000).sf(1000)
    assert chance.value == 0
    assert (5 / 6) ** 1001 < chance.high < 1e-7
