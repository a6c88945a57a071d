"""The wait of those served: the two exact methods against each other, and against simulation."""

import pytest
from blockcost.analytic.cost import waiting
from conformance.cases import with_classes, with_first
from erlang import erlang_c_service_level
from support import agrees, reference, system

import blockcost as bc

ONE_CLASS = with_classes(system(3, (2.5, 1)), wait={"mean_patience": 2})
TWO_SIZES = with_classes(system(3, (2, 1, 1), (0.7, 0.5, 2)), wait={"mean_patience": 1})
_BATCH = {"counts": [1, 3], "shares": [0.5, 0.5]}
_RETRY = {"probability": 0.8, "mean_delay": 0.3}


def outcomes(scenario, within=0.4):
    return bc.solve(scenario, only="blocking", within=within).outcomes


def waits(figures):
    level = [] if figures.service_level is None else [figures.service_level]
    return [figures.mean_wait_served, *figures.wait_quantiles.values(), *level]


def test_erlang_c():
    found = outcomes(with_classes(ONE_CLASS, wait={}))["a"].service_level
    assert found == pytest.approx(erlang_c_service_level(2.5, 3, 0.4), rel=1e-9)


@pytest.mark.parametrize(
    "changes", [{}, {"batch": _BATCH}, {"sources": 6}, {"retry": _RETRY}], ids=str
)
def test_a_tagged_attempt_waits_as_the_formula_says(monkeypatch, changes):
    scenario = with_classes(ONE_CLASS, **changes).replace(queue={"places": 6})
    by_formula = outcomes(scenario)["a"]
    monkeypatch.setattr(waiting, "_constant_start_rate", lambda *_: None)
    assert waits(outcomes(scenario)["a"]) == pytest.approx(waits(by_formula), rel=1e-8)


@pytest.mark.parametrize(
    "scenario",
    [
        reference("wait"),
        with_first(TWO_SIZES, batch=_BATCH).replace(queue={"places": 4}),
        with_classes(ONE_CLASS, holding={"law": "gamma", "cv": 0.5}),
    ],
    ids=["priority", "first-come", "Erlang holding"],
)
def test_lines_that_move_unevenly_agree_with_simulation(scenario):
    simulated = bc.simulate(scenario.replace(horizon=100), runs=3000, rng=1, workers=1, within=0.4)
    for name, exact in outcomes(scenario).items():
        for pair in zip(waits(simulated.outcomes[name]), waits(exact), strict=True):
            assert agrees(*pair)


def test_under_a_schedule_only_the_share_that_starts_at_once_is_exact():
    scenario = ONE_CLASS.replace(capacity={"every": 2, "units": [2, 4]}, horizon=100)
    simulated = bc.simulate(scenario, runs=1000, rng=1, workers=1, within=0).outcomes["a"]
    assert agrees(simulated.service_level, outcomes(scenario, 0)["a"].service_level)
    solved = bc.solve(scenario, only="blocking", within=0.4)
    assert solved.outcomes["a"].service_level is None
    assert "capacity may change during a wait" in solved.warnings[0]
