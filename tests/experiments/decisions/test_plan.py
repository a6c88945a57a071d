import json
import math

import numpy as np
import pytest
from blockcost.experiments.decisions.plan.question import Effort
from blockcost.experiments.decisions.plan.stages import Stages, needs_rare_events
from blockcost.model.compiled import compile_scenario
from erlang import erlang_servers
from support import REFERENCE, cli, reference, system

import blockcost as bc

CASES = {c["id"]: c for c in json.loads((REFERENCE / "published.json").read_text())["cases"]}
SAWTOOTH = system(5, (0.05, 1, 1), (2, 1, 5))


def blocking(scenario):
    return bc.solve(scenario, only="blocking").blocking


def least_by_trying_all(scenario, limits, capacities):
    for capacity in capacities:
        found = blocking(scenario.replace(capacity=capacity))
        if all(found[name] <= limit for name, limit in limits.items()):
            return capacity
    return None


@pytest.mark.parametrize(
    ("load", "limit"), [(10, 0.02), (1, 0.5), (0.001, 0.01), (10_000, 0.01), (300, 1e-25)]
)
def test_a_plain_pool_follows_erlang(load, limit):
    assert bc.plan(load=load, max_blocking=limit).capacity == erlang_servers(load, limit)


def test_sharing_against_separate_pools(capsys):
    _, out, _ = cli(capsys, "plan", "--load", 5, "--load", 5, "--max-blocking", 0.01, "--json")
    found = json.loads(out)
    assert (found["capacity"], found["separate_capacity"], found["method"]) == (18, 22, "exact")
    assert [row["meets"] for row in found["neighbours"]] == [False] * 3 + [True] * 4


def test_published_loads():
    for row in CASES["erlangb-2pct-table"]["values"]:
        found = bc.plan(capacity=row["inputs"]["servers"], max_blocking=0.02, solve_for="load")
        assert found.load_factor == pytest.approx(float(row["recomputed"]), rel=1e-9)
    mixed = bc.plan(system(40, (1, 180, 1), (0.2, 120, 5)), max_blocking=0.01, solve_for="load")
    published = CASES["kr-max-rate-c40"]["values"][0]["recomputed"]
    assert mixed.load_factor == pytest.approx(float(published), rel=1e-9)


@pytest.mark.parametrize("policy", ["complete-sharing", bc.TrunkReservation(reserve={"b": 0})])
def test_the_least_capacity_where_more_is_worse(policy):
    found = bc.plan(SAWTOOTH.replace(policy=policy), max_blocking={"a": 0.01})
    assert found.capacity == 2
    assert "'b' never fits" in found.warnings[0]
    assert "missed again at capacity 5 to 6, 10" in found.warnings[1]


def test_a_budget_that_more_capacity_breaks():
    found = bc.plan(system(5, (0.5, 1, 1, 1), (4, 1, 5, 0), horizon=2), budget=0, level=0.98)
    assert found.capacity == 3
    assert any("missed again at capacity 5" in warning for warning in found.warnings)


def test_the_greatest_load_where_less_is_worse():
    # The small class's blocking peaks at 9%, then dips as it shuts the large one out.
    found = bc.plan(system(20, (1, 1, 1), (1, 1, 10)), max_blocking={"a": 0.05}, solve_for="load")
    assert found.load_factor > 4
    assert blocking(found.scenario)["a"] == pytest.approx(0.05)
    greater = np.geomspace(1.01 * found.load_factor, 100, 30)
    assert all(blocking(system(20, (x, 1, 1), (x, 1, 10)))["a"] > 0.05 for x in greater)
    assert "Less load is not always better" in found.warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_trying_every_capacity(seed):
    rng = np.random.default_rng(seed)
    sizes = [0.5, rng.choice([1, 1.5, 2.5])]
    policy = [
        "complete-sharing",
        bc.TrunkReservation(reserve={"ab"[seed % 2]: 0.75}),
        bc.Thresholds(limits={"b": 5}),
    ][seed % 3]
    rates = rng.uniform([0.02, 0.5], [1, 2])
    scenario = system(1, (rates[0], 1, sizes[0]), (rates[1], 1, sizes[1]), policy=policy)
    limits = {"a": rng.choice([0.01, 0.1])} | ({"b": 0.45} if seed % 4 == 0 else {})
    expected = least_by_trying_all(scenario, limits, np.arange(100) / 4)
    assert bc.plan(scenario, max_blocking=limits).capacity == expected


def test_a_budget_on_link():
    found = bc.plan(reference("link"), budget=50, level=0.99)
    assert (found.capacity, found.method, found.confidence, found.seed) == (25, "exact", 1, None)
    assert found.to_frame().query("meets")["capacity"].min() == 25


def test_the_greatest_load_within_a_budget():
    found = bc.plan(system(4, (2, 1), horizon=3), budget=3, level=0.95, solve_for="load")
    assert bc.solve(found.scenario).shadow.sf(3) == pytest.approx(0.05, rel=1e-6)


def test_a_given_start_bounds_the_capacity():
    found = bc.plan(system(30, (1, 1, 1.5), start={"a": 9}), max_blocking=0.01)
    assert found.capacity == 13.5
    assert "given start" in found.warnings[0]


def test_one_of_several_resources():
    scenario = reference("two-resources")
    found = bc.plan(scenario, max_blocking={"cache": 0.15}, resource="Memory")
    capacities = [{"cpu": 16, "memory": units} for units in range(100)]
    assert found.scenario.capacity == least_by_trying_all(scenario, {"cache": 0.15}, capacities)


def test_a_profile_is_planned_for_its_peak():
    scenario = system(1, ({"every": 5, "rates": [1, 9]}, 1))
    expected = least_by_trying_all(scenario, {"a": 0.02}, range(30))
    assert expected > erlang_servers(5, 0.02)
    for method in ("exact", "simulate"):
        assert (
            bc.plan(scenario, max_blocking=0.02, method=method, runs=3000, rng=1).capacity
            == expected
        )


def test_random_demand_is_simulated():
    # Periods are long, so blocking is nearly Erlang's on each kind of day: 15 gives 1.5%, 14 2.5%.
    scenario = system(1, (5, 1), demand={"period": 100, "profiles": [[0.2], [1.75]]})
    assert bc.plan(scenario, max_blocking=0.02).capacity == 15
    lognormal = scenario.classes[0].replace(holding={"law": "lognormal", "cv": 1})
    scenario = scenario.replace(classes=[lognormal])
    plans = [bc.plan(scenario, max_blocking=0.02, runs=1000, rng=2, workers=n) for n in (1, 2)]
    assert (plans[0].capacity, plans[0].method, plans[0].seed) == (15, "simulate", 2)
    assert plans[0].confidence > 0.99
    assert plans[0].to_dict() == plans[1].to_dict()


def test_a_close_call_is_reported_as_one():
    limit = blocking(system(5, (3, 1)))["a"]
    found = bc.plan(load=3, max_blocking=limit, method="simulate", runs=3000, rng=1)
    assert (found.interval.low, found.interval.high) == (5, 6)
    assert found.confidence < 0.95
    assert "too close to call" in found.warnings[0]


def test_a_simulated_load_has_an_interval():
    ask = {"capacity": 5, "max_blocking": 0.05, "solve_for": "load"}
    found = bc.plan(**ask, method="simulate", runs=3000, rng=1)
    assert found.interval.covers(bc.plan(**ask).load_factor)
    assert found.interval.high < 1.1 * found.interval.low


def test_a_level_too_high_for_plain_runs():
    ask = {"scenario": system(1, (2, 1), horizon=2), "budget": 1, "level": 1 - 1e-9}
    found = bc.plan(**ask, method="simulate", runs=5000, rng=1)
    assert found.capacity == bc.plan(**ask).capacity


@pytest.mark.parametrize(
    ("horizon", "limit", "most_runs", "is_used"),
    [
        (10, 1e-7, None, True),
        (10, 1e-2, None, False),
        (10_000, 1e-2, None, False),  # Plain runs are slow, and a sampler is slower still.
        (10_000, 1e-7, None, False),  # One candidate would take all the time of the plan.
        (10_000, 1e-7, 10**6, True),
    ],
)
def test_a_sampler_is_used_only_where_it_is_quicker_and_fits(horizon, limit, most_runs, is_used):
    model = compile_scenario(system(9, ({"every": 5, "rates": [2, 8]}, 1), horizon=horizon))
    so_far = Stages(runs=10_000, count=1, seconds=10_000 * 2e-7 * horizon, simulated=object())
    effort = Effort.checked("auto", most_runs, 1, 1, None)
    assert needs_rare_events(effort, model, so_far, 0.0, limit) == is_used


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("thresholds", {"max_blocking": 0.01}, "'video' is 31.07%, because the policy's limits"),
        ("two-resources", {"max_blocking": 0.01, "resource": "cpu"}, "'memory' runs out"),
        ("two-resources", {"max_blocking": 0.01}, "name the one to size"),
        ("link", {"max_blocking": 0}, "can fill any capacity"),
        ("link", {"max_blocking": 2}, "from 0 to 1"),
        ("link", {"max_blocking": {"vioce": 0.1}}, "did you mean 'voice'"),
        ("link", {"budget": 5, "level": 1}, "level: 1 must lie"),
        ("link", {"budget": -1}, "negative"),
        ("link", {}, "give a target"),
        ("link", {"max_blocking": 0.1, "load": 3}, "stand in for a scenario"),
        (SAWTOOTH.replace(capacity=4), {"max_blocking": 0.1, "solve_for": "load"}, "never fits"),
        (system(3, (1, 1, 1, 0)), {"budget": 1, "solve_for": "load"}, "no greatest load"),
        (None, {"max_blocking": 0.1}, "--load in erlangs"),
        (None, {"max_blocking": 0.1, "load": math.nan}, "not a finite number"),
        (None, {"max_blocking": 0.1, "load": 1e12}, "past the limit"),
    ],
)
def test_refusals_say_why(scenario, arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.plan(reference(scenario) if isinstance(scenario, str) else scenario, **arguments)


def test_targets_by_class_on_the_command_line(capsys):
    flags = ["--example", "link", "--max-blocking", "0.05", "--max-blocking"]
    status, out, _ = cli(capsys, "plan", *flags, "voice=0.01", "--json")
    expected = least_by_trying_all(reference("link"), {"voice": 0.01, "video": 0.05}, range(50))
    assert (status, json.loads(out)["capacity"]) == (0, expected)
    status, _, err = cli(capsys, "plan", *flags, "voice=2")
    assert (status, "voice=2" in err) == (2, True)
