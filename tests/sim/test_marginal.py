"""The cost that one request adds, against whole runs that are made again without it."""

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.engines.event.arrivals import traffic_of
from blockcost.sim.engines.event.records import Requests
from blockcost.sim.engines.event.source import draw_requests
from blockcost.sim.engines.event.state import drain
from blockcost.sim.engines.event.steps import serve
from blockcost.sim.long_runs import empty_state, laid_out
from blockcost.sim.marginal import marginal_costs
from support import system

import blockcost as bc

PLAIN = system(5, (3, 1), (1, 1.5, 2, 7))
WAIT, RETRY = {"mean_patience": 0.7}, {"probability": 0.7, "mean_delay": 0.4}


def having(first, second=None, **changes):
    a, b = PLAIN.classes
    return PLAIN.replace(classes=[a.replace(**first), b.replace(**second or {})], **changes)


def odd_rule(state, traffic):
    """Refuses more in some emptier states, so freed room can do harm."""
    return traffic.name == "b" or state.used != 1


SCENARIOS = {
    "plain": PLAIN,
    "light": PLAIN.replace(capacity=11),
    "reserve": PLAIN.replace(policy=bc.TrunkReservation(reserve={"a": 1})),
    "table": PLAIN.replace(policy=odd_rule),
    "wait": having({"wait": WAIT}, {"wait": {"timeout": 1}}, queue={"places": 2}),
    "for ever": having({"wait": {}}, capacity=7),
    "retry": having({"retry": RETRY | {"max_attempts": 3}, "wait": WAIT}, {"retry": RETRY}),
    "sources": having({"sources": 6, "arrival_rate": 0.7, "retry": RETRY}),
    "batch": having({"batch": {"counts": [1, 3], "shares": [0.5, 0.5]}}),
    "shifts": having({"wait": WAIT}, capacity={"every": 3, "units": [2, 7]}),
    "overflow": having(
        {"size": {"x": 1}, "overflow": [{"size": {"y": 1}, "cost": 0.5, "mean_holding": 2}]},
        {"size": {"y": 2}},
        capacity={"x": 2, "y": 4},
    ),
}


def whole_cost(model, kernel, requests):
    state = empty_state(model, kernel, 0.0, len(requests.time))
    serve(kernel, state, requests, 0, len(requests.time), requests.time[-1])
    assert drain(kernel, state, requests)
    return state.run["cost"][0]


@pytest.mark.parametrize("whole_times", [False, True])
@pytest.mark.parametrize("name", SCENARIOS)
def test_it_equals_removing_each_request_in_turn(name, whole_times):
    model = compile_scenario(SCENARIOS[name])
    kernel, _ = laid_out(model)
    requests = draw_requests(traffic_of(model), 0, 60, np.random.default_rng(1))
    if whole_times:  # As in a log, many events then share an instant.
        requests = requests._replace(time=requests.time.round(), duration=requests.duration.round())
    fewer = (
        Requests(*(np.delete(column, n) for column in requests[:4]), requests.scale)
        for n in range(len(requests.time))
    )
    total = whole_cost(model, kernel, requests)
    expected = [total - whole_cost(model, kernel, each) for each in fewer]
    assert len(set(expected)) > 1
    assert marginal_costs(kernel, len(model.capacity), requests).tolist() == expected
