"""Plans for traffic that waits, retries, overflows or follows the clock, and for a unit cost."""

import json
import math
import subprocess
import sys

import pytest
from blockcost.experiments.decisions.plan import one_pass, search
from erlang import erlang_b, erlang_c_service_level
from support import REFERENCE, agrees, cli, reference, system

import blockcost as bc

SEASONAL = system(1, ({"every": 5, "rates": [1, 6]}, 1, 1, 2), (1, 0.5, 1, 3), horizon=10)


def with_keys(scenario, **keys):
    return scenario.replace(classes=[traffic.replace(**keys) for traffic in scenario.classes])


def at_capacity(scenario, capacity):
    if "agents" in str(scenario.capacity):
        units = [capacity - 4, capacity]
        capacity = {"agents": {"every": 4, "units": units}, "partner": 1}
    return scenario.replace(capacity=capacity)


def test_winter_is_met_on_average_and_named_as_the_worst_slot():
    usual = bc.plan(reference("winter"), max_blocking=0.02)
    assert usual.capacity == 33
    assert "from 0 to 13 w of the cycle the blocking is about 4%" in usual.warnings[0]
    peak = bc.plan(reference("winter"), max_blocking=0.02, peak=True)
    assert (peak.capacity, peak.warnings) == (36, ())
    slots = peak.to_dict()["blocking_by_slot"]
    assert slots[2]["blocking"]["patient"]["value"] == pytest.approx(erlang_b(22.5, 36), rel=1e-4)


def test_a_simulated_peak():
    ask = {"scenario": SEASONAL, "max_blocking": 0.0365, "peak": True}
    found = bc.plan(**ask, method="simulate", runs=5000, rng=1)
    assert (
        found.capacity == bc.plan(**ask).capacity > bc.plan(SEASONAL, max_blocking=0.0365).capacity
    )


def test_fourteen_agents(capsys):
    traffic = ["--rate", "200/h", "--holding", "3 min"]
    target = ["--min-service-level", "80%", "--within", "20 s"]
    found = json.loads(cli(capsys, "plan", *traffic, *target, "--json")[1])
    assert (found["capacity"], found["method"]) == (14, "exact")
    level = found["neighbours"][3]["service_level"]["calls"]["value"]
    assert level == pytest.approx(erlang_c_service_level(10, 14, 1 / 9), rel=1e-7)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_overloaded_capacities_miss(method):
    found = bc.plan(load=2, min_service_level=0.5, within=0.5, method=method, runs=500, rng=1)
    assert erlang_c_service_level(2, 3, 0.5) > 0.5
    assert found.capacity == 3
    assert [row["overloaded"] for row in found.to_dict()["neighbours"]][2:4] == [True, False]


@pytest.mark.parametrize(("max_blocking", "binding"), [(0.5, "service"), (0.005, "blocking")])
def test_the_stricter_of_two_targets_decides(max_blocking, binding):
    traffic = {"load": 4, "patience": 0.5, "within": 0.1}
    solved = {n: bc.solve(**traffic, capacity=n, only="blocking") for n in range(4, 12)}
    least = {
        "service": min(n for n, x in solved.items() if x.outcomes["calls"].service_level >= 0.8),
        "blocking": min(n for n, x in solved.items() if x.blocking["calls"] <= max_blocking),
    }
    found = bc.plan(**traffic, min_service_level=0.8, max_blocking=max_blocking)
    assert found.capacity == max(least.values()) == least[binding] > min(least.values())


@pytest.mark.parametrize("name", ["retry", "wait", "sources", "batch", "call-centre"])
def test_every_kind_of_traffic_agrees_with_solving_each_capacity(name):
    scenario = reference(name)
    ask = {"resource": "agents"} if name == "call-centre" else {}
    found = bc.plan(scenario, max_blocking=0.03, **ask)
    below, at = (
        max(bc.solve(at_capacity(scenario, n), only="blocking").blocking.values())
        for n in (found.capacity - 1, found.capacity)
    )
    assert below > 0.03 >= at
    simulated = bc.plan(scenario, max_blocking=0.03, method="simulate", runs=1000, rng=1, **ask)
    assert simulated.interval.covers(found.capacity)


def test_the_greatest_load_for_a_service_level():
    found = bc.plan(capacity=5, min_service_level=0.8, within=0.2)
    assert erlang_c_service_level(found.load, 5, 0.2) == pytest.approx(0.8, abs=1e-6)


def test_a_backlog_that_outlasts_the_horizon_is_warned_of():
    scenario = with_keys(system(1, (3, 1), start="empty"), wait={})
    assert "pile up without end" in bc.plan(scenario, budget=0).warnings[-1]


def total_costs(scenario, unit_cost, capacities):
    means = {n: bc.solve(scenario.replace(capacity=n)).moments["mean"] for n in capacities}
    return {n: unit_cost * n + mean for n, mean in means.items()}


def test_the_cheapest_capacity_of_link(capsys):
    found = json.loads(cli(capsys, "plan", "--example", "link", "--unit-cost", 2, "--json")[1])
    curve = {point["capacity"]: point["total_cost"]["value"] for point in found["curve"]}
    assert found["capacity"] == min(curve, key=curve.get) == 25
    assert curve[25] == pytest.approx(total_costs(reference("link"), 2, [25])[25])


@pytest.mark.parametrize(
    "scenario",
    [
        SEASONAL,
        system(1, (3, 1), (1, 1, 3, 6), horizon=2, start="empty"),
        with_keys(system(1, (3, 1, 1, 2), horizon=5), wait={"mean_patience": 0.3}),
    ],
)
def test_the_cheapest_capacity_agrees_with_trying_each(scenario):
    totals = total_costs(scenario, 1, range(18))
    exact = bc.plan(scenario, unit_cost=1)
    assert (exact.capacity, exact.method) == (min(totals, key=totals.get), "exact")
    simulated = bc.plan(scenario, unit_cost=1, method="simulate", runs=5000, rng=1)
    assert simulated.interval.covers(exact.capacity)
    assert simulated.interval.high - simulated.interval.low <= 3
    assert agrees(simulated.total_cost, totals[simulated.capacity])


@pytest.mark.parametrize("target", [{"max_blocking": 0.01}, {"budget": 40}])
def test_the_cheapest_capacity_keeps_to_a_target(target):
    least = bc.plan(reference("link"), **target).capacity
    assert bc.plan(reference("link"), unit_cost=2, **target).capacity == least > 25


@pytest.mark.parametrize(
    "target", [{"max_blocking": 0.03}, {"budget": 6, "level": 0.9}, {"unit_cost": 1}]
)
def test_one_pass_serves_every_capacity(target, monkeypatch):
    monkeypatch.setattr(one_pass, "_CLOSE_CAPACITIES", math.inf)
    monkeypatch.setattr(one_pass, "_CAPACITIES_ON_A_GRID", math.inf)
    found = bc.plan(SEASONAL, **target, method="simulate", runs=4000, rng=1)
    assert found.capacity == bc.plan(SEASONAL, **target).capacity
    assert found.runs <= 2 * 4000  # One pass, and one simulation for the blocking by slot.


def test_a_plan_whose_time_is_up_gives_a_range_and_says_what_would_narrow_it(monkeypatch):
    for name in ("PLAN_SECONDS", "_FIRST_ROUND_SECONDS", "_NEIGHBOUR_SECONDS"):
        monkeypatch.setattr(search, name, 0.001)
    ask = {"load": 2000, "max_blocking": 0.001}
    found = bc.plan(**ask, method="simulate", rng=1)
    assert found.interval.low < found.interval.high
    assert found.interval.covers(bc.plan(**ask).capacity)
    assert "To narrow it, give --runs" in found.warnings[-1]


class RefusesOneInTen(bc.SimPyModel):
    def admits(self, request):
        return super().admits(request) and self.rng.random() < 0.9


def test_a_plan_and_a_sweep_with_the_users_own_model():
    scenario = system(1, (1, 1))
    ask = {"model": RefusesOneInTen, "runs": 150, "rng": 1, "workers": 1}
    truth = {n: 0.1 + 0.9 * erlang_b(0.9, n) for n in (2, 3)}
    assert truth[2] > 0.2 > truth[3]
    assert bc.plan(scenario, max_blocking=0.2, **ask).capacity == 3
    (row,) = bc.sweep(scenario.replace(horizon=50), vary={"capacity": [3]}, **ask).rows
    assert agrees(bc.Estimate(**row["blocking"]["a"]), truth[3])


def test_a_plain_plan_loads_no_heavy_library():
    script = (
        "import sys; from blockcost.cli import main;"
        "main(['plan', '--load', '10', '--max-blocking', '0.02']);"
        "print([m for m in ('numba', 'pandas', 'scipy', 'matplotlib') if m in sys.modules])"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert ("is 17." in printed, printed.splitlines()[-1]) == (True, "[]")


@pytest.mark.parametrize(
    ("flags", "answer"),
    [
        ("solve --load 10 --capacity 15", "3.65%"),
        ("solve --load 10 --capacity 14 --within 0.1", "88.33%"),
        ("run --rate 5/d --holding 2d --capacity 15 --horizon 1w --runs 100", "3.65%"),
        ("plan --rate 5/d --holding 4.5d --max-blocking 2%", "is 31."),
        ("plan --capacity 15 --max-blocking 2%", "is 9.00962 erlangs."),
    ],
)
def test_traffic_on_the_command_line(capsys, flags, answer):
    status, out, _ = cli(capsys, *flags.split())
    assert (status, answer in out) == (0, True)


def test_traffic_as_arguments():
    assert bc.solve(load=10, capacity=15).blocking["calls"] == pytest.approx(erlang_b(10, 15))
    compared = bc.run(rate="5/d", holding="2 d", capacity=15, runs=100, rng=1)
    assert compared.exact.scenario.horizon == 24


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("solve", "--load 10 --capacity 15"),
        ("solve --load 10", "`plan` finds it"),
        ("solve --capacity 10", "give the traffic"),
        ("solve --rate 5/d --capacity 3", "mean holding time"),
        ("solve --rate 5/d --holding 3 --capacity 3", "--holding: it has no unit"),
        ("solve --rate 5 --load 3 --holding 1 --capacity 3", "keep one"),
        (f"run {REFERENCE / 'link.toml'} --capacity 3", "stand in for a scenario"),
        ("plan --load 10 --capacity 15 --max-blocking 0.1", "`solve` for the blocking"),
        ("plan --load 10 --min-service-level 0.8", "--within"),
        ("plan --load 10 --peak --unit-cost 1", "--max-blocking"),
        ("plan --load 10 --unit-cost 0", "--unit-cost: 0 is not positive"),
    ],
)
def test_refusals(capsys, flags, message):
    status, out, err = cli(capsys, *flags.split())
    assert (status, out) == (2, "")
    assert message in err


def test_requests_that_outlast_a_shift_count_toward_its_capacity():
    """Eight servers for half the time carry 5.7 erlangs, since none stops in mid-request."""
    shifts = with_keys(system({"every": 2, "units": [8, 0]}, (4.2, 1), horizon=4), wait={})
    assert bc.plan(shifts, max_blocking=0.05).capacity <= 8
    with pytest.raises(bc.InputError, match=r"from 6 erlangs, or 96.8% of this load$"):
        bc.prices(with_keys(shifts, arrival_rate=6.2))
