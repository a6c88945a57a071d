"""Following a chain through slots, however long."""

import numpy as np
import pytest
from blockcost.analytic.chains import propagation, uniformization, work
from blockcost.analytic.cost import tilted_generator
from blockcost.analytic.cost.moments import shadow_moments
from blockcost.analytic.cost.shadow import shadow_law
from blockcost.model.compiled import compile_scenario
from conformance.cases import with_classes
from support import system


def two_slots(length):
    return compile_scenario(
        system(30, ({"every": length, "rates": [18, 27]}, 1), horizon=2 * length)
    )


def test_a_slot_does_not_cost_its_length(monkeypatch):
    def work_for(length):
        spent = []
        monkeypatch.setattr(work.Budget, "spend", lambda _, seconds: spent.append(seconds))
        law = shadow_law(two_slots(length))
        assert law.mean() > law.cdf(0)
        return sum(spent)

    assert work_for(1e6) < 3 * work_for(1e3)


def test_implicit_steps_end_where_uniformization_does(monkeypatch):
    def moments(implicit_seconds):
        monkeypatch.setattr(propagation, "implicit_seconds", lambda _: implicit_seconds)
        return shadow_moments(two_slots(500))

    assert moments(0.0) == pytest.approx(moments(np.inf), rel=1e-9)


def test_states_that_a_schedule_leaves_behind_change_no_figure(monkeypatch):
    scenario = system(6, (4, 1), horizon=120)
    scenario = with_classes(scenario, wait={"mean_patience": 1})
    scenario = scenario.replace(capacity={"every": 60, "units": [6, 3]}, queue={"places": 3})

    def figures():
        law = shadow_law(compile_scenario(scenario))
        return [*law.moments, law.cdf(0), *law.sf([100, 200, 400])]

    quick = figures()
    for module in (uniformization, tilted_generator):
        monkeypatch.setattr(
            module, "states_to_follow", lambda _, vectors: np.arange(len(vectors), dtype=np.int32)
        )
    assert quick == pytest.approx(figures(), rel=1e-7, abs=0)
