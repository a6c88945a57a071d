"""The search for a rule where none can be proved optimal."""

import itertools
import json

import pytest
from blockcost.experiments.pricing import rule_costs
from support import REFERENCE, agrees, cli, reference, system

import blockcost as bc


def cost_rate(scenario, policy):
    return bc.solve(scenario.replace(policy=policy), only="blocking").cost_rate


@pytest.fixture
def simulated_search(monkeypatch):
    monkeypatch.setattr(rule_costs, "_FEWEST_EXACT_TRIALS", float("inf"))
    return lambda scenario: bc.optimize(scenario, rng=1, workers=1, max_seconds=0.6)


def test_day_premium(capsys):
    status, out, _ = cli(capsys, "optimize", REFERENCE / "day-premium.toml", "--json")
    best = json.loads(out)
    assert (status, best["reserve"], best["approximate"]) == (0, {"basic": 2}, True)
    assert best["baseline_cost_rate"] == pytest.approx(2.7218, abs=5e-5)
    assert best["reservation_cost_rate"] == pytest.approx(2.3055, abs=5e-5)
    assert best["optimal_cost_rate"] == best["reservation_cost_rate"]


def test_no_reservation_beats_the_one_called_best():
    scenario = system(4, ({"every": 2, "rates": [1, 5]}, 1), (0.7, 1, 2, 9))
    best = bc.optimize(scenario)
    reserves = ({"a": a, "b": b} for a, b in itertools.product(range(5), range(4)))
    least = min(cost_rate(scenario, bc.TrunkReservation(reserve=each)) for each in reserves)
    assert best.reservation_is_best
    assert best.reservation_cost_rate == pytest.approx(least)
    assert best.optimal_cost_rate == pytest.approx(cost_rate(scenario, best.policy))
    assert "The best rule found" in repr(best)


@pytest.mark.parametrize("name", ["wait", "premium-with-retries"])
def test_the_simulated_search_reports_the_true_cost_of_a_good_rule(name, request):
    if name == "wait":
        scenario = reference(name)
    else:
        retry = {"probability": 0.5, "mean_delay": 0.3}
        scenario = system(5, (4, 1), (1, 1, 1, 20))
        cheap, costly = scenario.classes
        scenario = scenario.replace(classes=[cheap.replace(retry=retry), costly])
    exact = bc.optimize(scenario)
    best = request.getfixturevalue("simulated_search")(scenario)
    assert (exact.method, best.method) == ("exact-search", "simulated-search")
    truth = cost_rate(scenario, best.policy)
    assert truth < 1.03 * exact.optimal_cost_rate < exact.baseline_cost_rate
    assert agrees(best.intervals["optimal_cost_rate"], truth)
    assert agrees(best.intervals["baseline_cost_rate"], exact.baseline_cost_rate)
    assert agrees(best.intervals["saving"], 1 - truth / exact.baseline_cost_rate)


def test_noise_is_not_taken_for_a_saving(simulated_search):
    best = simulated_search(reference("retry"))
    assert (best.saving, best.policy) == (0, bc.CompleteSharing())
    assert "No rule that was tried does better" in repr(best)


def test_a_class_that_never_gives_up_is_not_starved():
    plain = system(4, (0.3, 1), (2, 1, 1, 10))
    patient, other = plain.classes
    best = bc.optimize(plain.replace(classes=[patient.replace(wait={}), other]), max_seconds=0.5)
    assert best.rule["a"] == "admit whenever it fits"
    assert "No rule restricts a" in repr(best)
