"""`solve` against an independent solver, and what it says where it cannot answer."""

import json

import pytest
from support import REFERENCE, cli, reference, system

import blockcost as bc

EXPECTED_TRAFFIC = json.loads((REFERENCE / "expected-traffic.json").read_text())


@pytest.mark.parametrize("name", EXPECTED_TRAFFIC)
def test_real_traffic_matches_the_independent_solver(name):
    expected = EXPECTED_TRAFFIC[name]
    found = bc.solve(reference(name), above=list(expected["shadow"]["above"])).to_dict()
    assert found["warnings"] == []
    for key in ("blocking", "cost_rate"):
        assert found[key] == pytest.approx(expected[key], rel=1e-7)
    for traffic, outcomes in expected["outcomes"].items():
        assert {key: found["outcomes"][traffic][key] for key in outcomes} == pytest.approx(outcomes)
    for key, value in expected["shadow"].items():
        assert found["shadow"][key] == pytest.approx(value, rel=1e-6, abs=0)


def test_the_worst_slot_is_named(capsys):
    _, out, _ = cli(capsys, "solve", REFERENCE / "day-premium.toml", "--only", "blocking")
    slots = bc.solve(reference("day-premium"), only="blocking").blocking_by_slot
    worst = max(slots, key=lambda slot: slot.blocking["premium"])
    assert f"In the worst slot, {worst.begin:g} to {worst.end:g}, premium" in " ".join(out.split())


def test_a_network_too_large_to_list_gets_an_approximation_under_its_own_key():
    found = bc.solve(reference("nsfnet")).to_dict()
    assert found["blocking"] is found["overall_blocking"] is None
    assert found["approximation"]["overall_blocking"] == pytest.approx(0.015130843046)


def overloaded(**persistence):
    traffic = bc.TrafficClass(name="a", arrival_rate=6, mean_holding=1, **persistence)
    return system(5, (6, 1), horizon=20).replace(classes=[traffic])


PERSISTENT = [{"wait": {}}, {"retry": {"probability": 1, "mean_delay": 0.5}}]


@pytest.mark.parametrize("persistence", PERSISTENT, ids=["wait", "retry"])
def test_overload_is_an_answer(persistence):
    found = bc.solve(overloaded(**persistence))
    assert "from 5 erlangs" in found.overload
    assert 'start = "empty"' in found.overload
    assert found.blocking is found.cost_rate is found.shadow is None


@pytest.mark.parametrize("persistence", PERSISTENT, ids=["wait", "retry"])
def test_an_overloaded_system_is_followed_from_empty(persistence):
    scenario = overloaded(**persistence).replace(start="empty")
    found, simulated = bc.solve(scenario), bc.simulate(scenario, runs=2000, rng=1, workers=1)
    assert "start" not in found.overload
    assert (found.requests["arriving"], found.requests["lost"]) == pytest.approx((120, 0))
    # Those that arrive are pending, in service (at most 5), or were served at the rate 1.
    served = 5 * 20 * simulated.utilisation["capacity"].value
    assert found.requests["pending"] == pytest.approx(120 - served - 4.8, abs=0.5)


def test_what_cannot_be_solved_is_one_warning():
    scenario = reference("retry")
    lognormal = scenario.classes[0].replace(holding={"law": "lognormal", "cv": 2})
    assert bc.solve(scenario.replace(classes=[lognormal])).warnings == (
        "There is no exact long-run blocking or cost distribution, because the exact methods do "
        "not handle general holding times. `simulate` gives estimates.",
    )
