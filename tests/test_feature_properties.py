"""What must hold for every combination of features."""

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.model.features import Feature
from blockcost.model.scenario_file import dumps, loads
from blockcost.sim.simulate import Simulator
from conformance.probing import gap
from hypothesis import assume, given, settings
from scenarios import scenarios
from support import agrees

import blockcost as bc


def with_classes(scenario, **changes):
    return scenario.replace(classes=[each.replace(**changes) for each in scenario.classes])


def simulated(scenario, **options):
    figures = bc.simulate(scenario, **{"runs": 50, "rng": 1, "workers": 1} | options).to_dict()
    return {key: figures[key] for key in ("shadow", "blocking", "outcomes", "utilisation")}


def test_the_generated_scenarios_have_every_feature():
    seen = []

    @settings(max_examples=150)
    @given(scenarios())
    def note(scenario):
        seen.extend(compile_scenario(scenario).features)

    note()
    assert set(Feature) - set(seen) == {Feature.CUSTOM_MODEL, Feature.UNDECLARED}


@settings(max_examples=20)
@given(scenarios())
def test_the_engines_agree(scenario):
    compiled, simpy = (
        bc.simulate(scenario.replace(horizon=20), runs=runs, rng=1, engine=engine, workers=1)
        for engine, runs in (("auto", 400), ("simpy", 50))
    )
    assert gap(compiled.shadow.mean(), simpy.shadow.mean()) < 4.5
    for name, outcomes in compiled.outcomes.items():
        assert gap(compiled.blocking[name], simpy.blocking[name]) < 4.5
        for key in ("attempts", "abandoned", "overflowed", "mean_wait"):
            assert gap(getattr(outcomes, key), getattr(simpy.outcomes[name], key)) < 4.5


@pytest.mark.parametrize("engine", ["auto", "simpy"])
@settings(max_examples=30)
@given(scenarios())
def test_every_request_is_served_lost_or_still_pending(engine, scenario):
    def pending(horizon):
        # Requests arrive only until time 4, so by time 400 none is pending.
        bursts = with_classes(scenario, arrival_rate={"every": 4, "rates": [2] + [0] * 99})
        model = compile_scenario(bursts.replace(start="empty", horizon=horizon))
        tally = Simulator(model, engine).run(10, 1, workers=1).summary.tally
        assume("served" in tally)
        requests, lost = tally["lost"].sums
        return requests - lost - tally["served"].sums[1]

    assert (pending(4) >= 0).all()
    assert (pending(400) == 0).all()


@settings(max_examples=15)
@given(scenarios())
def test_keys_that_can_do_nothing_change_nothing(scenario):
    plain = with_classes(scenario.replace(queue=None), wait=None, retry=None, batch=None)
    no_places = with_classes(plain, wait={}).replace(queue={"places": 0})
    no_retries = with_classes(plain, retry={"probability": 0, "mean_delay": 1})
    assert simulated(no_places) == simulated(no_retries) == simulated(plain)
    plain = with_classes(plain, sources=None)
    assert simulated(with_classes(plain, batch={"counts": [1], "shares": [1]})) == simulated(plain)


@settings(max_examples=10)
@given(scenarios())
def test_very_many_sources_are_poisson_traffic(scenario):
    poisson = with_classes(scenario, batch=None, sources=None, arrival_rate=2)
    sources = with_classes(poisson, sources=10**6, arrival_rate=2e-6)
    means = [
        bc.simulate(each, runs=300, rng=seed, workers=1).shadow.mean()
        for seed, each in enumerate((poisson, sources))
    ]
    assert gap(*means) < 4.5


@settings(max_examples=25)
@given(scenarios())
def test_whatever_is_solved_agrees_with_simulation(scenario):
    scenario = scenario.replace(start="stationary")
    try:
        exact = bc.solve(scenario, only="blocking").blocking
    except bc.OutOfReach:
        exact = None
    assume(exact)
    found = bc.simulate(scenario.replace(horizon=40), runs=500, rng=1, workers=1)
    for name, blocking in exact.items():
        assert agrees(found.blocking[name], np.clip(blocking, 0, 1), 4.5)


@given(scenarios())
def test_a_scenario_survives_saving_and_loading(scenario):
    assume(not callable(scenario.policy))
    assert loads(dumps(scenario)) == scenario
