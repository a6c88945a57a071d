"""What must hold for every small system."""

import numpy as np
import pytest
from blockcost.model.scenario_file import dumps, loads
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, fit_between

import blockcost as bc

few = settings(max_examples=20)
NAMES = ["a", "b", "c"]


@st.composite
def systems(draw, names=NAMES, starts=("stationary", "empty")):
    classes = [
        bc.TrafficClass(
            name=name,
            arrival_rate=draw(st.sampled_from([0, 0.5, 2, 3.5])),
            mean_holding=draw(st.sampled_from([0.25, 1, 2])),
            size=draw(st.integers(1, 3)),
            blocking_cost=draw(st.sampled_from([0, 0.5, 1, 4])),
        )
        for name in names[: draw(st.integers(1, len(names)))]
    ]
    amounts = draw(st.dictionaries(st.sampled_from([c.name for c in classes]), st.integers(0, 5)))
    policies = [
        bc.CompleteSharing(),
        bc.Thresholds(limits=amounts),
        bc.TrunkReservation(reserve=amounts),
    ]
    return bc.LossSystem(
        capacity=draw(st.integers(0, 8)),
        horizon=draw(st.sampled_from([0.3, 2])),
        start=draw(st.sampled_from(starts)),
        policy=draw(st.sampled_from(policies)),
        classes=classes,
    )


def tails(scenario, unit=1):
    found = bc.solve(scenario)
    costs = unit * np.arange(0, 12, 0.5)
    return pytest.approx(
        np.append(found.shadow.sf(costs), found.simplified.sf(costs)), rel=1e-6, abs=1e-12
    )


def each(scenario, **changes):
    return [
        c.replace(**{key: change(getattr(c, key)) for key, change in changes.items()})
        for c in scenario.classes
    ]


@given(systems(starts=["stationary"]))
def test_laws_sum_to_one_and_have_mean_g_t(scenario):
    found = bc.solve(scenario)
    for law in (found.shadow, found.simplified):
        costs, mass = law._law.masses()
        assert mass.sum() == pytest.approx(1, abs=1e-10)
        assert costs @ mass == pytest.approx(law.mean(), abs=1e-9)
        assert law.mean() == pytest.approx(found.cost_rate * scenario.horizon, abs=1e-9)
        assert (costs - law.mean()) ** 2 @ mass == pytest.approx(law.var(), abs=1e-7)


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 20_000), ("simpy", 500)])
@few
@given(systems())
def test_engines_agree_with_the_exact_law(engine, runs, scenario):
    exact, found = bc.solve(scenario), bc.simulate(scenario, runs=runs, rng=1, engine=engine)
    for cost in ("shadow", "simplified"):
        assert agrees(getattr(found, cost).mean(), getattr(exact, cost).mean(), 4.5)
        fit = fit_between(getattr(found, cost), getattr(exact, cost))
        if fit.verdict == "untested":  # Nearly all runs have one cost, which leaves nothing to bin.
            assert fit.distance < 20 / runs
        else:
            assert fit.p_value > 1e-5


@few
@given(systems())
def test_reordering_classes_changes_nothing(scenario):
    assert tails(scenario.replace(classes=scenario.classes[::-1])).expected == tails(scenario)


@few
@given(systems())
def test_splitting_a_class_changes_nothing(scenario):
    scenario = scenario.replace(policy="complete-sharing")
    first, *rest = scenario.classes
    halves = [first.replace(name=name, arrival_rate=first.arrival_rate / 2) for name in "xy"]
    # A Python policy stops the halves from being merged again.
    split = scenario.replace(classes=halves + rest, policy=lambda *_: True)
    assert tails(split).expected == tails(scenario)


@few
@given(systems())
def test_rescaling_time_changes_only_rates(scenario):
    classes = each(scenario, arrival_rate=lambda x: x / 60, mean_holding=lambda x: x * 60)
    slow = scenario.replace(classes=classes, horizon=scenario.horizon * 60)
    assert tails(slow).expected == tails(scenario)
    assert bc.solve(slow).cost_rate * 60 == pytest.approx(bc.solve(scenario).cost_rate)


@few
@given(systems())
def test_rescaling_sizes_or_costs_changes_only_their_unit(scenario):
    policy = scenario.policy
    tenths = {
        key: {name: x / 10 for name, x in getattr(policy, key).items()}
        for key in type(policy).model_fields
    }
    small = scenario.replace(
        capacity=scenario.capacity / 10,
        policy=policy.replace(**tenths),
        classes=each(scenario, size=lambda x: x / 10),
    )
    assert tails(small).expected == tails(scenario)
    dear = scenario.replace(classes=each(scenario, blocking_cost=lambda x: x * 2.5))
    assert tails(dear, 2.5).expected == tails(scenario)


@given(systems(names=['a"b\\', "病棟", "x.y = 1 # z"]))
def test_a_scenario_survives_saving_and_loading(scenario):
    assert loads(dumps(scenario)) == scenario
