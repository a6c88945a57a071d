"""Users' own subclasses of the SimPy model."""

import numpy as np
import pytest
from support import agrees, system

import blockcost as bc

SCENARIO = system(3, (1.5, 1, 1, 10), (2, 1, 1, 1), horizon=10)


class Preemptive(bc.SimPyModel):
    """Class a ends the newest request of class b if it needs the room."""

    def on_attempt(self, request):
        victims = [each for each in self.in_progress if each.name == "b"]
        if request.name == "a" and victims and not self.fits(request):
            self.end(victims[-1])
            self.charge(0.7)
            self.count("pre-empted")


def test_a_class_that_pre_empts_is_blocked_as_if_alone():
    found = bc.simulate(SCENARIO, runs=600, rng=1, model=Preemptive, samples=True)
    assert agrees(found.blocking["a"], bc.solve(system(3, (1.5, 1))).blocking["a"])
    runs = found.samples
    own_tally = 10 * runs["refused_a"] + runs["refused_b"] + 0.7 * runs["count_pre-empted"]
    assert np.allclose(runs["shadow"], own_tally)
    assert found.shadow.mean().value == pytest.approx(own_tally.mean())
    assert found.counts["pre-empted"].value == pytest.approx(runs["count_pre-empted"].mean())


def test_no_exact_answer_is_set_beside_a_model_of_the_users():
    found = bc.run(SCENARIO, runs=20, rng=1, model=Preemptive)
    assert found.exact is None
    assert found.simulated.simplified is None
    with pytest.raises(bc.OutOfReach, match="your own SimPy model"):
        bc.simulate(SCENARIO, model=Preemptive, engine="compiled")


def test_a_count_that_few_runs_meet_is_averaged_over_all():
    class Rare(bc.SimPyModel):
        def setup(self):
            if self.rng.random() < 0.01:
                self.count("rare")

    scenario = system(1, (200, 1), start="empty")
    found = bc.simulate(scenario, runs=600, rng=1, model=Rare, samples=True)
    assert 0 < found.samples["count_rare"].sum() < 20
    assert found.counts["rare"].value == pytest.approx(found.samples["count_rare"].mean())


@pytest.mark.parametrize("wrong", [object, Preemptive.on_attempt, "Preemptive"])
def test_anything_but_a_subclass_is_refused(wrong):
    with pytest.raises(bc.InputError, match=r"model: .* is not a subclass"):
        bc.simulate(SCENARIO, model=wrong)


def test_a_negative_charge_is_refused():
    class Refunding(bc.SimPyModel):
        def on_end(self, request):
            self.charge(-1)

    with pytest.raises(bc.InputError, match="charge"):
        bc.simulate(SCENARIO, runs=1, model=Refunding)
