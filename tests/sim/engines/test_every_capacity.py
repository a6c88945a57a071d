import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.engines.every_capacity import AllCapacities, EveryCapacityEngine
from blockcost.sim.execution import job
from blockcost.sim.simulate import Simulator
from support import agrees, reference, system

import blockcost as bc

PLAIN = system(8, (2, 1, 1, 2), (3, 0.3, 1, 3), horizon=4)
BUDGET = 10


def one_pass(scenario, runs):
    model = compile_scenario(scenario)
    simulator = Simulator(model, own_engine=EveryCapacityEngine.for_model(model, BUDGET))
    return AllCapacities(simulator.run(runs, 1, workers=1))


def check_costs(scenario, found, capacities):
    for servers in capacities:
        exact = bc.solve(scenario.replace(capacity=servers))
        one_more = bc.solve(scenario.replace(capacity=servers + 1))
        assert agrees(found.cost(servers), exact.shadow.mean())
        assert agrees(found.over_budget(servers), exact.shadow.sf(BUDGET))
        assert agrees(found.saving(servers + 1), exact.shadow.mean() - one_more.shadow.mean())
        if scenario.start == "stationary":
            assert all(map(agrees, found.blocking(servers), exact.blocking.values()))


@pytest.mark.parametrize(
    "scenario",
    [
        PLAIN,
        PLAIN.replace(start={"a": 2}),
        system(8, ({"every": 2, "rates": [1, 5]}, 1, 0.5, 2), horizon=4).replace(capacity=4),
        PLAIN.replace(classes=[PLAIN.classes[0].replace(batch={"counts": [3], "shares": [1]})]),
    ],
)
def test_each_capacity_agrees_with_its_exact_figures(scenario):
    found, size = one_pass(scenario, 20_000), scenario.classes[0].size
    scenario = scenario.replace(classes=[traffic.replace(size=1) for traffic in scenario.classes])
    assert len(found.mean_costs()) == scenario.capacity / size + 1
    check_costs(scenario, found, (2, 5, 7))


def test_a_run_cut_into_segments_keeps_its_servers_and_its_demand(monkeypatch):
    monkeypatch.setattr(job, "_SEGMENT_SECONDS", 1e-6)
    scenario = system(5, (3, 1), horizon=4, demand={"period": 4, "profiles": [[0.2], [1.8]]})
    check_costs(scenario, one_pass(scenario, 600), [2])


@pytest.mark.parametrize(("name", "reason"), [("link", "one size"), ("retry", "retries")])
def test_it_refuses_what_the_order_of_servers_would_change(name, reason):
    with pytest.raises(bc.InputError, match=reason):
        EveryCapacityEngine.for_model(compile_scenario(reference(name)))
