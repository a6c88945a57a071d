"""Waiting, retries, overflow, schedules, sources and batches, on both general engines."""

import json
from fractions import Fraction

import ciw
import numpy as np
import pytest
from blockcost.stats.estimates import mean_estimate
from conformance.probing import gap
from support import REFERENCE, agrees, reference, system

import blockcost as bc

EXPECTED = json.loads((REFERENCE / "expected-traffic.json").read_text())
OUTCOMES = ("attempts", "abandoned", "overflowed", "queued", "mean_wait", "mean_wait_served")


def with_classes(scenario, *changes):
    classes = [each.replace(**c) for each, c in zip(scenario.classes, changes, strict=True)]
    return scenario.replace(classes=classes)


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 20_000), ("simpy", 200)])
@pytest.mark.parametrize("name", EXPECTED)
def test_engines_agree_with_an_independent_solver(name, engine, runs):
    expected = EXPECTED[name]
    found = bc.simulate(reference(name), runs=runs, rng=1, engine=engine, workers=1)
    assert agrees(found.shadow.mean(), expected["shadow"]["mean"])
    assert agrees(found.shadow.std(), expected["shadow"]["sd"])
    for traffic, blocking in expected["blocking"].items():
        assert agrees(found.blocking[traffic], blocking)
    for traffic, outcomes in expected.get("outcomes", {}).items():
        for key, value in outcomes.items():
            estimate = getattr(found.outcomes[traffic], key)
            assert agrees(estimate, value) or estimate.value == pytest.approx(value), key


TWO = system(4, (2.5, 1, 1, 1), (0.7, 1, 2, 3), horizon=400)
BEYOND_THE_SOLVER = {
    "timeouts": with_classes(TWO, {"wait": {"timeout": 0.4}}, {"wait": {"timeout": 1}}),
    "backoff": with_classes(
        TWO,
        {"retry": {"probability": 0.9, "mean_delay": 0.1, "backoff": 3, "max_attempts": 4}},
        {"retry": {"probability": 1, "mean_delay": 0.5, "max_attempts": 2}},
    ),
    "first-come": with_classes(
        TWO,
        {"wait": {}},
        {"wait": {"mean_patience": 2}, "holding": {"law": "lognormal", "cv": 1.5}},
    ).replace(queue={"places": 5}),
    "all-at-once": bc.LossSystem(
        capacity={"own": {"every": 2, "units": [2, 5]}, "spare": 2},
        horizon=400,
        queue={"places": 4, "order": "priority"},
        demand={"period": 4, "cv": 0.3},
        policy=bc.TrunkReservation(reserve={"a": {"spare": 1}}),
        classes=[
            {
                "name": "a",
                "arrival_rate": {"every": 1, "rates": [1, 4]},
                "mean_holding": 1,
                "holding": "deterministic",
                "size": {"own": 1},
                "batch": {"counts": [1, 3], "shares": [0.6, 0.4]},
                "overflow": [{"size": {"spare": 1}, "cost": 0.25, "mean_holding": 2}],
                "wait": {"timeout": 1},
                "retry": {"probability": 0.5, "mean_delay": 0.3, "backoff": 2},
            },
            {
                "name": "b",
                "arrival_rate": 0.4,
                "sources": 3,
                "mean_holding": 1,
                "size": {"own": 2},
                "overflow": [{"size": {"spare": 2}, "cost": 1}],
                "wait": {"mean_patience": 0.5},
            },
        ],
    ),
}


@pytest.mark.parametrize("name", BEYOND_THE_SOLVER)
def test_engines_agree_with_each_other(name):
    compiled, simpy = (
        bc.simulate(BEYOND_THE_SOLVER[name], runs=runs, rng=1, engine=engine, within=0.2, workers=1)
        for engine, runs in (("compiled", 500), ("simpy", 40))
    )
    assert gap(compiled.shadow.mean(), simpy.shadow.mean()) < 4
    for resource, estimate in compiled.utilisation.items():
        assert gap(estimate, simpy.utilisation[resource]) < 4
    for traffic, first in compiled.outcomes.items():
        second = simpy.outcomes[traffic]
        assert gap(compiled.blocking[traffic], simpy.blocking[traffic]) < 4
        for key in (*OUTCOMES, "service_level"):
            assert gap(getattr(first, key), getattr(second, key)) < 4, (traffic, key)
        for level, wait in (first.wait_quantiles or {}).items():
            assert gap(wait, second.wait_quantiles[level]) < 4, (traffic, level)


def test_a_queue_with_abandonment_agrees_with_ciw():
    """Three servers, four places, lognormal holding times and a fixed timeout."""
    warm_up, horizon, runs, sigma = 20, 300, 12, np.sqrt(np.log(2))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(3.5)],
        service_distributions=[ciw.dists.Lognormal(-(sigma**2) / 2, sigma)],
        reneging_time_distributions=[ciw.dists.Deterministic(1.2)],
        number_of_servers=[3],
        queue_capacities=[4],
    )
    figures = []
    for seed in range(runs):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(horizon + 50)
        records = [r for r in simulation.get_all_records() if warm_up < r.arrival_date < horizon]
        kinds = np.array([record.record_type for record in records])
        waits = np.nan_to_num([record.waiting_time for record in records])
        figures.append([np.mean(kinds != "service"), np.mean(kinds == "renege"), waits.mean()])
    changes = {"wait": {"timeout": 1.2}, "holding": {"law": "lognormal", "cv": 1}}
    scenario = with_classes(system(3, (3.5, 1), horizon=horizon), changes)
    found = bc.simulate(scenario.replace(queue={"places": 4}), runs=500, rng=1)
    ours = found.blocking["a"], found.outcomes["a"].abandoned, found.outcomes["a"].mean_wait
    for estimate, theirs in zip(ours, np.transpose(figures), strict=True):
        error = theirs.std(ddof=1) / np.sqrt(runs)
        assert gap(estimate, mean_estimate(theirs.mean(), error, runs)) < 3.5


def test_waits_follow_erlang_c():
    """In M/M/c, P(wait > t) = C exp(−(c − load) t); here c = 4 and the load is 3."""
    queued = float(Fraction(27, 53))
    scenario = with_classes(system(4, (3, 1), horizon=500), {"wait": {}})
    found = bc.simulate(scenario, runs=2000, rng=1, within=0.5)
    outcomes = found.outcomes["a"]
    assert found.blocking["a"].value == 0
    assert agrees(outcomes.queued, queued)
    assert agrees(outcomes.mean_wait, queued)
    assert agrees(outcomes.service_level, 1 - queued * np.exp(-0.5))
    for level, wait in outcomes.wait_quantiles.items():
        assert agrees(wait, np.log(queued / (1 - float(level))))


def test_the_simplified_cost_is_null_where_it_has_no_meaning():
    found = bc.simulate(reference("retry"), runs=100, rng=1)
    assert found.simplified is None
    assert found.to_dict()["simplified"] is None


def test_a_large_network_loses_what_was_published():
    found = bc.simulate(reference("nsfnet"), runs=50, rng=1).overall_blocking
    assert gap(found, bc.Estimate(0.0141, 0.01405, 0.01415)) < 4
