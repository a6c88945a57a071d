import math

import brute_force
import numpy as np
import pytest
from blockcost.analytic.cost import shadow
from blockcost.analytic.cost.moments import shadow_moments
from blockcost.analytic.cost.shadow import shadow_law
from blockcost.model.compiled import compile_scenario
from scipy import linalg, stats
from support import EXPECTED, SMALL, reference, system

import blockcost as bc

CLASSES = [(2.0, 1.0, 1, 1), (1.0, 0.5, 2, 3)]


@pytest.mark.parametrize("name", [*SMALL, "many-classes"])
def test_solve_matches_the_independent_solver(name):
    expected = EXPECTED[name]
    above = {
        x for cost in ("shadow", "simplified") for x in expected.get(cost, {}).get("above", ())
    }
    found = bc.solve(reference(name), above=sorted(above)).to_dict()
    for key in expected.keys() & {"states", "blocking", "cost_rate", "variance_rate"}:
        assert found[key] == pytest.approx(expected[key], rel=1e-9)
    for cost in expected.keys() & {"shadow", "simplified"}:
        assert found[cost]["quantiles"] == expected[cost]["quantiles"]
        for key, value in expected[cost].items():
            assert found[cost][key] == pytest.approx(value, rel=1e-7, abs=0)


def test_backbone_tail_and_its_error_bound():
    found = bc.tail(reference("backbone-short"), above=184, method="exact").probability
    assert found.covers(0.00822431468206687)
    assert found.high - found.low < 2e-7 * found.value


@pytest.mark.parametrize("start", [(0, 0), (3, 1), None])
def test_shadow_law_matches_a_matrix_exponential(start):
    states, generator, refuses = brute_force.chain(
        5, CLASSES, lambda q, j: j == 1 or q[0] + 2 * q[1] <= 2
    )
    law = np.eye(len(states))[states.index(start)] if start else brute_force.stationary(generator)
    expected = brute_force.cost_law([(generator, refuses, CLASSES, 2)], law, 12)
    scenario = system(
        5,
        *CLASSES,
        horizon=2,
        policy=bc.TrunkReservation(reserve={"a": 2}),
        start=dict(zip("ab", start, strict=True)) if start else "stationary",
    )
    assert bc.solve(scenario).shadow.pmf(range(12)) == pytest.approx(expected, rel=1e-9)


def test_piecewise_rates_match_a_matrix_exponential():
    quiet, busy = CLASSES, [(7.0, *CLASSES[0][1:]), CLASSES[1]]
    (_, low, refuses), (_, high, _) = brute_force.chain(5, quiet), brute_force.chain(5, busy)
    period = linalg.expm(low * 0.7) @ linalg.expm(high * 0.7)
    start = brute_force.stationary(period - np.eye(len(low)))
    pieces = [(low, refuses, quiet, 0.7), (high, refuses, busy, 0.7), (low, refuses, quiet, 0.6)]
    expected = brute_force.cost_law(pieces, start, 60)
    profile = {"every": 0.7, "rates": [2, 7]}
    found = bc.solve(system(5, (profile, *CLASSES[0][1:]), CLASSES[1], horizon=2))
    assert found.shadow.pmf(range(12)) == pytest.approx(expected[:12], rel=1e-8)
    assert found.shadow.mean() == pytest.approx(expected @ np.arange(60), rel=1e-7)
    at_horizon = start @ period @ linalg.expm(low * 0.6)
    assert found.simplified.mean() == pytest.approx(
        at_horizon @ refuses @ [2 * 1.3 + 7 * 0.7, 3 * 2], rel=1e-8
    )
    one_period = bc.solve(found.scenario.replace(horizon=1.4))
    assert one_period.cost_rate * 1.4 == pytest.approx(one_period.shadow.mean(), rel=1e-9)


def test_a_long_horizon_matches_the_moment_equations():
    model = compile_scenario(reference("link-empty").replace(horizon=10_000))
    costs, mass = shadow_law(model).masses()
    mean, variance = shadow_moments(model)
    assert (costs @ mass, (costs - mean) ** 2 @ mass) == pytest.approx((mean, variance), rel=1e-6)
    assert variance / 10_000 == pytest.approx(EXPECTED["link"]["variance_rate"], rel=1e-3)


def test_with_no_capacity_the_cost_is_poisson_to_the_far_tail():
    result = bc.solve(system(0, (5, 1, 1, 2.5), horizon=4))
    assert result.blocking == {"a": 1.0}
    for law in (result.shadow, result.simplified):
        assert law.sf([50, 500]) == pytest.approx(stats.poisson.sf([20, 200], 20), rel=1e-9, abs=0)
        assert law.isf(1e-50) == 2.5 * next(
            k for k in range(200) if stats.poisson.sf(k, 20) <= 1e-50
        )
        assert (law.cdf(0), law.pmf(1), law.sf(-1)) == (
            pytest.approx(math.exp(-20), rel=1e-9),
            0,
            1,
        )
        assert law.rvs(4000, rng=1).mean() == pytest.approx(50, abs=4 * law.std() / math.sqrt(4000))


def test_rates_and_costs_of_zero():
    result = bc.solve(system(2, (0, 1, 1, 5), (1, 1, 1, 0)))
    assert result.blocking == pytest.approx({"a": 0.2, "b": 0.2})
    assert (result.states, result.shadow.ppf(0.999), result.simplified.mean()) == (3, 0, 0)


def test_a_law_out_of_reach_leaves_the_rest():
    result = bc.solve(reference("million-states").replace(capacity=400))
    assert result.shadow is None
    assert "no exact cost distribution" in result.warnings[0]
    assert result.simplified.mean() == pytest.approx(10 * result.cost_rate)


def test_other_holding_laws_keep_only_what_is_insensitive():
    link = reference("link")
    result = bc.solve(
        link.replace(classes=[c.replace(holding="deterministic") for c in link.classes])
    )
    assert result.blocking == pytest.approx(EXPECTED["link"]["blocking"])
    assert result.shadow is None
    assert "general holding times" in result.warnings[0]


@pytest.mark.parametrize("capacity", [14, 22, 40])
def test_a_rare_cost_keeps_its_shortfall_under_inversion(monkeypatch, capacity):
    monkeypatch.setattr(shadow, "inversion_seconds", lambda *_: 0)
    monkeypatch.setattr(shadow, "_QUICK_SECONDS", 0)
    law = bc.solve(system(capacity, (1, 1, 1, 1), (0.2, 1, 2, 3), horizon=20)).shadow
    assert law.ppf(0.95) == 0
    assert law.shortfall(0.95) == pytest.approx(law.mean() / 0.05, rel=1e-6, abs=0)


def test_far_states_are_reached_from_a_single_one():
    found = bc.solve(system(100, (80, 1), horizon=0.1, start="empty"))
    assert found.simplified.sf(0) == pytest.approx(8.1307e-74, rel=1e-4, abs=0)
    assert found.shadow.sf(0) < found.shadow.mean() < 2 * found.shadow.sf(0)
