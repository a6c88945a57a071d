"""`optimize` against brute force and simulation."""

import itertools
import json

import numpy as np
import pytest
from blockcost.analytic.pricing import reservation
from support import EXPECTED, REFERENCE, agrees, cli, nudged, reference, system

import blockcost as bc

TINY = [
    system(3, (3, 1, 1, 1), (1, 2, 2, 9)),
    system(4, (2, 1, 1, 10), (2, 1, 4, 1)),
    system(2, (3, 5, 1, 1), (4, 0.5, 1, 2), (1, 1, 2, 30)),
    system({"x": 2, "y": 3}, (2, 1, {"x": 1, "y": 1}, 1), (2, 2, {"y": 2}, 8)),
]


@pytest.fixture(scope="module")
def premium():
    return bc.optimize(reference("premium"))


def least_cost_of_all_rules(scenario):
    """Solve the balance equations of every deterministic rule, with dense linear algebra."""
    capacity, classes = scenario.capacity, scenario.classes
    if isinstance(capacity, float):
        room, size = [capacity], [[traffic.size] for traffic in classes]
    else:
        room = list(capacity.values())
        size = [[traffic.size.get(name, 0) for name in capacity] for traffic in classes]
    grid = itertools.product(range(5), repeat=len(classes))
    states = [calls for calls in grid if (np.dot(calls, size) <= room).all()]
    moves = [
        (low, states.index(above), traffic, above[k] / traffic.mean_holding)
        for low, calls in enumerate(states)
        for k, traffic in enumerate(classes)
        if (above := (*calls[:k], calls[k] + 1, *calls[k + 1 :])) in states
    ]
    offered = sum(traffic.arrival_rate * traffic.blocking_cost for traffic in classes)
    least = np.inf
    for rule in itertools.product((0, 1), repeat=len(moves)):
        rates, cost = np.zeros((len(states),) * 2), np.full(len(states), offered)
        for admit, (low, high, traffic, departure_rate) in zip(rule, moves, strict=True):
            rates[low, high], rates[high, low] = admit * traffic.arrival_rate, departure_rate
            cost[low] -= admit * traffic.arrival_rate * traffic.blocking_cost
        generator = rates - np.diag(rates.sum(axis=1))
        least = min(least, np.linalg.solve(generator.T + 1, np.ones(len(states))) @ cost)
    return least


@pytest.mark.parametrize("scenario", TINY)
def test_no_deterministic_rule_is_better(scenario):
    found = bc.optimize(scenario)
    assert found.optimal_cost_rate == pytest.approx(least_cost_of_all_rules(scenario), rel=1e-10)
    assert found.saving > 0
    reserved = bc.solve(scenario.replace(policy=found.reservation), only="blocking")
    assert reserved.cost_rate == pytest.approx(found.reservation_cost_rate)


def test_premium(premium):
    for key, value in EXPECTED["premium"].items():
        assert getattr(premium, key) == pytest.approx(value, rel=1e-9)
    assert premium.cost_99 == {"baseline": 309, "reservation": 176, "optimal": 176}
    assert premium.rule["premium"] == "admit whenever it fits"
    assert premium.rule["basic"].startswith("admit below 16 and refuse above 16 units")
    assert premium.warnings == ()


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 50_000), ("simpy", 300)])
def test_simulating_the_rule_agrees(premium, engine, runs):
    optimal = premium.scenario.replace(policy="optimal")
    simulated = bc.simulate(optimal, runs=runs, engine=engine, rng=1, workers=1)
    assert agrees(simulated.shadow.mean(), premium.optimal_cost_rate * optimal.horizon)


def test_the_rule_admits_only_calls_worth_their_price(premium):
    table = bc.prices(premium.scenario.replace(policy="optimal")).table()
    assert 0.9 < table["shadow price: basic"].max() < 1
    assert (table["shadow price: basic"].notna() == premium.table()["admit: basic"]).all()


def test_best_reservation_beats_its_neighbours_and_the_search_finds_it(premium, monkeypatch):
    assert (premium.reservation.reserve, premium.reservation_is_best) == ({"basic": 4}, True)
    for reserve in ({"basic": 3}, {"basic": 5}, {"basic": 4, "premium": 1}):
        other = premium.scenario.replace(policy=bc.TrunkReservation(reserve=reserve))
        assert bc.solve(other, only="blocking").cost_rate > premium.reservation_cost_rate
    monkeypatch.setattr(reservation, "_EXHAUSTIVE_WORK", 1)
    monkeypatch.setattr(reservation, "_imitation", lambda space: 0 * space.model.size)
    searched = bc.optimize(premium.scenario)
    assert (searched.reservation.reserve, searched.reservation_is_best) == ({"basic": 4}, False)


def test_reserves_are_in_the_user_s_units():
    found = bc.optimize(system(1, (8, 1, 0.1, 1), (2, 1, 0.1, 10)))
    assert found.reservation_cost_rate == pytest.approx(found.optimal_cost_rate)
    assert found.reservation.reserve == {"a": 0.2}
    assert found.rule["a"] == "admit only with at most 0.7 units in use"


def test_the_baseline_is_the_scenario_s_own_policy(capsys):
    status, out, _ = cli(capsys, "optimize", REFERENCE / "reservation.toml", "--json")
    found = json.loads(out)
    assert status == 0
    assert found["baseline_cost_rate"] == pytest.approx(EXPECTED["reservation"]["cost_rate"])
    assert found["optimal_cost_rate"] == pytest.approx(EXPECTED["link"]["cost_rate"])
    assert bc.optimize(reference("link")).saving == 0


def test_a_system_too_large_to_list_still_gets_a_rule():
    merged = reference("many-classes")
    best = bc.optimize(nudged(merged), rng=1, workers=1, max_seconds=1)
    assert (best.method, best.approximate) == ("simulated-search", True)
    assert best.baseline_cost_rate == pytest.approx(2.76015, rel=1e-3)
    assert best.optimal_cost_rate <= best.baseline_cost_rate


def test_a_baseline_that_cannot_be_tabulated_is_left_out():
    clocked = bc.optimize(TINY[0].replace(policy=lambda state, _: state.time > 0.5))
    assert clocked.baseline_cost_rate is None
    assert clocked.optimal_cost_rate == pytest.approx(least_cost_of_all_rules(TINY[0]))


def test_the_rule_is_drawn_and_saved(premium, tmp_path):
    names = {path.name for path in premium.save(tmp_path)}
    assert {"optimize-rule.csv", "optimize-rule-1.png", "optimize-occupancy.png"} <= names
