"""The life of a request in a chain."""

import pytest
from conformance.cases import with_classes
from erlang import erlang_b
from support import agrees, system

import blockcost as bc


def only_beside_b(state, request):
    return request.name != "a" or state.calls["b"] > 0


@pytest.mark.parametrize("order", ["priority", "first-come"])
def test_the_queue_is_tried_again_from_its_head_after_each_start(order):
    # When a large request ends, a is passed over until a b behind it has started.
    scenario = system(3, (2, 0.3), (1, 0.5), (2, 1, 3), horizon=40, policy=only_beside_b)
    a, b, large = scenario.classes
    scenario = scenario.replace(
        classes=[*(each.replace(wait={"mean_patience": 2}) for each in (a, b)), large],
        queue={"places": 3, "order": order},
    )
    exact = bc.solve(scenario, only="blocking").outcomes
    simulated = bc.simulate(scenario, runs=2000, rng=1, workers=1).outcomes
    for name in "ab":
        assert agrees(simulated[name].mean_wait, exact[name].mean_wait)


def test_a_python_policy_is_not_solved_where_its_table_would_misread_the_free_units():
    scenario = system({"every": 2, "units": [4, 2]}, (3, 1), policy=lambda now, _: now.free > 1)
    solved = bc.solve(scenario)
    assert solved.blocking is solved.shadow is None
    assert "cannot be tabulated under scheduled capacity" in solved.warnings[0]


def test_erlang_phases_leave_a_loss_system_insensitive():
    # A retry that never happens forces the chain of phases, where the product form would do.
    scenario = with_classes(
        system(5, (4, 1)),
        holding={"law": "gamma", "cv": 3**-0.5},
        retry={"probability": 1e-13, "mean_delay": 1},
    )
    assert bc.solve(scenario, only="blocking").blocking["a"] == pytest.approx(erlang_b(4, 5))


def test_erlang_holding_times_give_the_wait_of_pollaczek_and_khinchine():
    scenario = with_classes(system(1, (0.7, 1)), holding={"law": "gamma", "cv": 0.5}, wait={})
    mean_wait = bc.solve(scenario, only="blocking").outcomes["a"].mean_wait
    assert mean_wait == pytest.approx(0.7 * (1 + 0.5**2) / (2 * (1 - 0.7)), rel=1e-9)
