"""A field or a policy that nobody has declared is refused by every command, and fails a test."""

import pytest
from blockcost.model import features, policies
from blockcost.model.spec import Spec
from conformance.cases import PLAIN

import blockcost as bc

COMMANDS = {
    "simulate": lambda scenario: bc.simulate(scenario, runs=10),
    "simulate --engine simpy": lambda scenario: bc.simulate(scenario, runs=10, engine="simpy"),
    "run": lambda scenario: bc.run(scenario, runs=10),
    "tail": lambda scenario: bc.tail(scenario, above=50),
    "tail --method rare": lambda scenario: bc.tail(scenario, above=50, method="rare"),
    "prices": bc.prices,
    "optimize": bc.optimize,
    "plan": lambda scenario: bc.plan(scenario, max_blocking=0.01),
    "plan --budget": lambda scenario: bc.plan(scenario, budget=5),
    "markup": bc.markup,
    "sweep": lambda scenario: bc.sweep(scenario, vary={"capacity": [5]}),
}


def with_a_new_field():
    class Doubled(bc.TrafficClass):
        copies: int = 1

    return PLAIN.replace(classes=[Doubled(name="a", arrival_rate=3, mean_holding=1, copies=2)])


def with_a_new_policy():
    class Closed(policies.BuiltIn):
        kind = "closed"

    return PLAIN.replace(policy=Closed())


def parts_of_a_scenario(base=Spec):
    for part in base.__subclasses__():
        if part.__module__.startswith("blockcost."):
            yield part
            yield from parts_of_a_scenario(part)


def test_every_field_is_declared():
    fields = [
        (part.__name__, name, field)
        for part in parts_of_a_scenario()
        for name, field in part.model_fields.items()
    ]
    assert ("Retry", "backoff") in [each[:2] for each in fields]
    assert [each[:2] for each in fields if features.declaration(each[2]) is None] == []


def test_every_policy_is_declared():
    kinds = list(parts_of_a_scenario(policies.BuiltIn))
    assert set(kinds) == set(policies.KINDS.values())
    for kind in kinds:
        assert policies.policy_feature(kind.model_construct()) != features.Feature.UNDECLARED


def test_every_feature_has_words_for_a_refusal():
    assert set(features.DESCRIPTIONS) == set(features.Feature)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("scenario", [with_a_new_field, with_a_new_policy])
def test_no_command_answers_for_what_is_undeclared(scenario, command):
    with pytest.raises((bc.OutOfReach, bc.InputError), match=r"does not know|unknown"):
        COMMANDS[command](scenario())


@pytest.mark.parametrize("scenario", [with_a_new_field, with_a_new_policy])
def test_solve_gives_no_figure_for_what_is_undeclared(scenario):
    found = bc.solve(scenario())
    assert (found.blocking, found.cost_rate, found.shadow, found.simplified) == (None,) * 4
    assert "does not know" in found.warnings[0]
