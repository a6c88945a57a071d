import math

import pytest
from blockcost.common import limits
from blockcost.model.compiled import compile_scenario
from blockcost.sim.execution.executors import InPlace
from blockcost.sim.rare.blocks import BlockRuns
from blockcost.sim.rare.guided import sampler
from support import EXPECTED, agrees, nudged, reference, system

import blockcost as bc

BURST = system(30, (6, 1, 1, 1), (1, 2, 3, 4), horizon=1)


@pytest.fixture(autouse=True)
def small_populations(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_PARTICLES", 100)


def rare(scenario, **arguments):
    return bc.tail(scenario, method="rare", **{"rng": 1} | arguments)


@pytest.mark.parametrize(
    ("scenario", "above", "cost"),
    [
        (BURST, 33, "shadow"),
        (BURST.replace(capacity=45, horizon=0.1), 0, "shadow"),
        (system(20, (2, 1, 1, 1), (0.2, 1, 3, 4), horizon=50), 25, "shadow"),
        (reference("reservation"), 183, "shadow"),
        (reference("overlap"), 51, "shadow"),
        (reference("two-resources").replace(start={"cache": 4}), 84, "shadow"),
        (reference("premium").replace(policy="optimal", horizon=3), 400, "shadow"),
        (system(10, (30, 0.1, 1, 0.5), (0.1, 10, 3, 2), horizon=5), 80, "shadow"),
        (reference("link"), 10, "shadow"),
        (reference("reservation"), 280, "simplified"),
        (BURST.replace(capacity=45, horizon=3, start="empty"), 40, "simplified"),
    ],
)
def test_rare_agrees_with_exact(scenario, above, cost):
    truth = bc.tail(scenario, above=above, cost=cost, method="exact").probability.value
    found = rare(scenario, above=above, cost=cost)
    assert found.rel_error <= 0.05
    assert agrees(found.probability, truth)


def test_many_classes_that_do_not_merge():
    found = bc.tail(nudged(reference("many-classes")), above=493, rng=1)
    assert found.method == "rare"
    assert agrees(found.probability, EXPECTED["many-classes"]["shadow"]["above"]["493"])
    assert found.plain_runs > 1e11


def test_a_plain_tilt_serves_when_the_guide_cannot_follow_the_cost(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_GUIDE_SECONDS", 0)
    scenario = reference("link").replace(horizon=60)
    assert agrees(rare(scenario, above=400).probability, bc.solve(scenario).shadow.sf(400))


def test_a_python_policy_with_too_many_states_is_asked_as_the_runs_go(monkeypatch):
    monkeypatch.setattr(limits, "POLICY_CALLS", 20)
    scenario = reference("link").replace(horizon=1, policy=lambda s, c: c.size == 3 or s.free >= 3)
    truth = bc.solve(reference("reservation").replace(horizon=1)).shadow.sf(60)
    assert agrees(rare(scenario, above=60, workers=1).probability, truth)


def test_intervals_cover():
    truth, seeds = bc.solve(BURST).shadow.sf(33), 25
    covered = sum(
        rare(BURST, above=33, rng=seed, workers=1).probability.covers(truth)
        for seed in range(seeds)
    )
    assert covered >= seeds * 0.95 - 3 * math.sqrt(seeds * 0.95 * 0.05)


def test_one_in_a_million_by_both_methods():
    law = bc.solve(reference("link")).shadow
    exact, estimate = (
        bc.tail(reference("link"), level=0.999999, method=m, rng=1) for m in ("auto", "rare")
    )
    assert law.sf(exact.quantile.value) <= 1e-6 < law.sf(exact.quantile.value - 1)
    assert estimate.quantile.covers(exact.quantile.value)
    assert agrees(estimate.shortfall, exact.shortfall.value)
    curve = estimate._data.curve
    assert curve[0][0] == 0
    assert all(agrees(chance, law.sf(cost), 6) for cost, chance in curve[::10])


@pytest.mark.parametrize("method", ["exact", "rare"])
def test_edges_get_an_answer_or_a_bound(method):
    link = reference("link")
    assert bc.tail(link, above=-1, method=method).probability.value == 1
    at_zero = bc.tail(link, above=0, method=method, rng=1).probability
    assert agrees(at_zero, 1 - EXPECTED["link"]["shadow"]["p_zero"])
    for scenario, above in [(link, 2500), (link, 1e18), (link.replace(capacity=10_000), 0)]:
        found = bc.tail(scenario, above=above, method=method, rng=1)
        assert (found.probability.value, found.probability.high) == (0, 1e-300)
        assert "below 1e-300" in found.warnings[-1]
    assert (
        bc.tail(BURST.replace(capacity=60), level=0.999999, method=method, rng=1).quantile.value
        == 0
    )


def test_an_error_out_of_reach_is_admitted():
    found = rare(reference("link"), above=168, rel_error=1e-6, max_seconds=0.2)
    assert any("not reached" in warning for warning in found.warnings)
    assert agrees(found.probability, bc.solve(reference("link")).shadow.sf(168), 6)


def test_other_traffic_goes_to_subset_simulation_and_says_what_makes_the_tail():
    scenario = system(0, (5, 1), demand={"period": 1, "cv": 1})
    found = rare(scenario, above=60, rel_error=0.2)
    # A Poisson count with an exponential mean is geometric, and given n its mean is Gamma(n + 1).
    assert agrees(found.probability, (5 / 6) ** 61)
    assert agrees(found.causes["demand"], (61 + 5 + 1) / 6)
    assert agrees(found.causes["requests"]["a"], (61 + 5) / 5)
    assert f"{found.causes['demand'].value:.0f} times the usual demand" in " ".join(
        repr(found).split()
    )
    assert "only as good" in " ".join(repr(found).split())


def test_a_policy_with_a_clock_falls_to_plain_simulation_and_says_why():
    scenario = system(0, (5, 1), policy=lambda state, _: state.time >= 0).replace(capacity=1)
    found = bc.tail(scenario, level=1 - 1e-12, max_seconds=0.1, rng=1, workers=1)
    assert found.method == "simulate"
    assert any("cannot see far into the tail, because" in warning for warning in found.warnings)
    assert (found.to_dict()["quantile"]["value"], "at least" in repr(found)) == (None, True)
    with pytest.raises(bc.InputError, match="clock"):
        rare(scenario, above=20)


@pytest.mark.parametrize("method", ["auto", "exact", "rare", "simulate"])
def test_overload_is_an_answer(method):
    patient = bc.TrafficClass(name="a", arrival_rate=12, mean_holding=1, wait={})
    scenario = bc.LossSystem(capacity=10, horizon=5, classes=[patient])
    with pytest.raises(bc.InputError, match=r"^the system is overloaded.*from 10 erlangs.*empty"):
        bc.tail(scenario, level=0.999, method=method)


def test_an_overloaded_system_has_a_tail_from_empty():
    crowd = bc.TrafficClass(name="a", arrival_rate=12, mean_holding=1, wait={})
    other = bc.TrafficClass(name="b", arrival_rate=2, mean_holding=1)
    scenario = bc.LossSystem(capacity=10, horizon=5, start="empty", classes=[crowd, other])
    plain = bc.simulate(scenario, runs=30_000, rng=1).shadow.sf(13)
    assert agrees(rare(scenario, above=13, rel_error=0.15).probability, plain.value)
    assert rare(scenario.replace(classes=[crowd]), above=0).probability.high == 0


def test_the_simplified_cost_is_refused_where_it_has_no_meaning():
    with pytest.raises(bc.InputError, match="simplified cost has no meaning with retries"):
        bc.tail(reference("retry"), above=30, cost="simplified")


@pytest.mark.parametrize("name", ["link", "call-centre"])
def test_the_number_of_workers_changes_nothing(name):
    scenario = reference(name).replace(horizon=2)
    asked = {"above": 12, "rel_error": 0.2}
    one, three = (rare(scenario, **asked, workers=n).to_dict() for n in (1, 3))
    assert (one["probability"], one["causes"]) == (three["probability"], three["causes"])


def test_a_long_horizon_is_summed_over_blocks_of_time():
    rates = {"every": 1000, "rates": [2, 9, 2]}
    scenario = system(10, (rates, 1), horizon=6000)
    truth = bc.tail(scenario, level=0.999, method="exact")
    one, two = (rare(scenario, level=0.999, rel_error=0.01, workers=n) for n in (1, 2))
    assert (one.approximate, truth.approximate) == (True, False)
    assert "approximation" in repr(one)
    assert one.quantile == two.quantile
    assert agrees(one.quantile, truth.quantile.value)
    assert agrees(one.shortfall, truth.shortfall.value)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (system(14, (5, 1), horizon=6000), "too rare"),
        (system(12, (5, 1, 1, 1), (1e-5, 1, 12, 1000), horizon=6000), "too rare"),
        (system(5, (5, 1), horizon=6000, demand={"period": 3000, "cv": 0.1}), "too few"),
    ],
)
def test_a_cost_that_is_not_a_sum_of_many_small_parts_is_not_approximated(scenario, reason):
    with pytest.raises(bc.InputError, match=reason):
        BlockRuns(compile_scenario(scenario), 1, 60).until_precise(lambda _: 0, InPlace(), 1, 0)


def test_the_first_line_counts_requests_where_no_costs_are_given():
    first_line = repr(bc.tail(system(5, (3, 1)), level=0.999)).splitlines()[0]
    assert first_line.startswith("In 99.9% of periods the number of requests lost over")
