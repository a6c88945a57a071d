"""Systems that settle slowly, or never."""

import pytest
from support import agrees, system

import blockcost as bc


def with_class(scenario, **changes):
    return scenario.replace(classes=[each.replace(**changes) for each in scenario.classes])


FOR_EVER = {"wait": {}}, {"retry": {"probability": 1, "mean_delay": 0.5}}


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("changes", FOR_EVER, ids=["queue", "retries"])
@pytest.mark.parametrize("load", [10, 12])
def test_overload_is_an_answer(changes, load, engine):
    scenario = with_class(system(10, (load, 1)), **changes)
    with pytest.raises(bc.OutOfReach, match=r'no steady state.*from 10 erlangs.*start = "empty"'):
        bc.simulate(scenario, engine=engine)


def test_an_overloaded_queue_can_be_followed_from_empty():
    scenario = with_class(system(1, (30, 1), horizon=20, start="empty"), wait={})
    found = bc.simulate(scenario, runs=2000, rng=1)
    assert found.blocking["a"].value == 0
    # After the first arrival the queue grows by 29 a unit of time, and 600 arrive in all.
    assert found.outcomes["a"].mean_wait.value == pytest.approx(29 * 20**2 / 2 / 600, rel=0.01)


def test_overload_that_only_a_trial_run_shows():
    scenario = with_class(system(10, (3, 1)), wait={}).replace(policy=lambda s, _: s.used < 2)
    with pytest.raises(bc.OutOfReach, match=r"no steady state.*trial run"):
        bc.simulate(scenario)


def test_a_nearly_full_queue_is_warmed_up_for_long_enough():
    """M/M/1 at 90% queues 90% of requests, even over a horizon too short to forget the start."""
    found = bc.simulate(with_class(system(1, (0.9, 1), horizon=5), wait={}), runs=3000, rng=1)
    assert agrees(found.outcomes["a"].queued, 0.9)
    assert agrees(found.outcomes["a"].mean_wait, 9)


def test_very_slow_retries_are_warmed_up_too():
    """They tend to Extended Erlang B, in which the load is raised by the retries."""
    load = 8.0
    for _ in range(40):
        refused = bc.solve(system(8, (load, 1)), only="blocking").blocking["a"]
        load = 8 / (1 - 0.5 * refused)
    scenario = with_class(
        system(8, (8, 1), horizon=50), retry={"probability": 0.5, "mean_delay": 200}
    )
    found = bc.simulate(scenario, runs=300, rng=1)
    assert agrees(found.outcomes["a"].attempts, load / 8)
    assert agrees(found.blocking["a"], 0.5 * refused * load / 8)
