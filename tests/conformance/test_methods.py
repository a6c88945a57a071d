"""Every method against every feature: it refuses, is an approximation, or agrees with SimPy."""

import pytest
from blockcost.common.errors import OutOfReach
from blockcost.model.features import Feature
from conformance.cases import CASES
from conformance.probing import PROBES, every_method, gap

import blockcost as bc

#: Some thousand comparisons are made, so that one in 100,000 may be this far out by chance.
MOST_ERRORS = 4.5
FEATURES = [Feature.NONE, *~Feature.UNDECLARED]


@pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.name)
def test_each_method_refuses_approximates_or_agrees(feature):
    case = CASES[feature]
    assert feature in case.model.features
    assert_feature_matters(case)
    wrong, answers = [], {}
    for name, method in every_method().items():
        if name in PROBES and method.is_exact_for(case.model):
            probe = PROBES[name]
            answers[probe] = answers.get(probe) or answer(probe, case)
            wrong += [
                f"{name}: {figure} is {value}, and SimPy finds {case.expected(figure)}"
                for figure, value in answers[probe].items()
                if gap(value, case.expected(figure)) > MOST_ERRORS
            ]
    assert wrong == []


def assert_feature_matters(case):
    """A method that overlooked the feature would be caught."""
    other = bc.simulate(case.without, runs=20_000, rng=3, workers=1)
    pairs = [(other.shadow.mean(), case.expected("mean"))]
    pairs += [(other.blocking[name], case.simpy.blocking[name]) for name in "ab"]
    assert max(gap(*pair) for pair in pairs) > MOST_ERRORS + 1


def answer(probe, case):
    try:
        figures = probe(case)
    except OutOfReach:
        return {}
    assert figures, probe
    return figures


@pytest.mark.parametrize(
    "name", sorted(name for name, each in every_method().items() if not each.is_approximation)
)
def test_each_exact_method_has_a_probe_that_answers(name):
    method = every_method()[name]
    cases = [case for case in CASES.values() if method.handles(case.model)]
    assert any(answer(PROBES[name], case) for case in cases)
