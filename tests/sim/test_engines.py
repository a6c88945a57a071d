import inspect
import math
from dataclasses import replace

import numpy as np
import pytest
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.chains.stationary import product_form
from blockcost.model.compiled import compile_scenario
from blockcost.model.traffic import with_load_factor
from blockcost.sim import start
from blockcost.sim.engines import uniformized
from blockcost.sim.execution.job import TaskPlan
from blockcost.sim.simulate import Simulator
from scipy import stats
from support import EXPECTED, SMALL, agrees, fit_between, nudged, reference, system

import blockcost as bc

RUNS = {"uniformized": 200_000, "look-ahead": 100_000, "event-driven": 30_000, "SimPy": 700}
PROFILE = {"every": 0.8, "rates": [1, 9, 0]}


def simulated(scenario, engine, runs=None):
    simulator = simulator_on(engine, scenario)
    return simulator.run(runs or RUNS[engine], 1, workers=1)


def simulator_on(engine, scenario):
    simulator = Simulator(compile_scenario(scenario), "simpy" if engine == "SimPy" else "auto")
    simulator.use(engine)
    return simulator


def assert_fits_exact_laws(scenario, engine):
    exact, done = bc.solve(scenario), simulated(scenario, engine)
    for cost, law in done.laws.items():
        assert agrees(law.mean(), getattr(exact, cost).mean())
        assert fit_between(law, getattr(exact, cost)).p_value > 1e-4
    return exact, done


@pytest.mark.parametrize("engine", RUNS)
@pytest.mark.parametrize("name", SMALL)
def test_engines_agree_with_the_exact_laws(name, engine):
    scenario = reference(name)
    exact, done = assert_fits_exact_laws(scenario, engine)
    if scenario.start == "stationary":
        for j, blocking in enumerate(exact.blocking.values()):
            assert agrees(done.blocking(j), blocking)
        for r, share in enumerate(exact.utilisation.values()):
            assert agrees(done.utilisation(r), share)


@pytest.mark.parametrize("engine", RUNS)
@pytest.mark.parametrize(
    "scenario",
    [
        reference("premium").replace(policy="optimal", horizon=3),
        reference("link").replace(
            policy=lambda state, c: state.calls["video"] != 3 or c.name == "video", horizon=3
        ),
        reference("thresholds").replace(start={"voice": 11, "video": 3}, horizon=1),
        system(
            6,
            (3, 1, 1, 1),
            (2, 1, 1, 5),
            (4, 1, 0, 2),
            policy=bc.TrunkReservation(reserve={"a": 2, "c": 1}),
        ),
    ],
    ids=["optimal", "python", "start-over-threshold", "merged-and-size-0"],
)
def test_engines_agree_under_other_rules_and_starts(scenario, engine):
    if engine == "look-ahead" and compile_scenario(scenario).rule:
        with pytest.raises(bc.OutOfReach, match="does not take"):
            simulator_on(engine, scenario)
        return
    assert_fits_exact_laws(scenario, engine)


@pytest.mark.parametrize("engine", ["look-ahead", "event-driven", "SimPy"])
@pytest.mark.parametrize("begin", ["stationary", "empty"])
def test_time_varying_rates_agree_with_the_exact_solver(engine, begin):
    assert_fits_exact_laws(
        system(5, (PROFILE, 1, 1, 1), (1, 2, 2, 3), horizon=3.5, start=begin), engine
    )


@pytest.mark.parametrize("engine", ["look-ahead", "event-driven", "SimPy"])
@pytest.mark.parametrize(
    "holding",
    [
        "deterministic",
        {"law": "lognormal", "cv": 2},
        {"law": "gamma", "cv": 0.5},
        {"law": "empirical", "values": [1, 1, 2, 20]},
    ],
    ids=["deterministic", "lognormal", "gamma", "empirical"],
)
def test_stationary_blocking_is_the_same_for_every_holding_law(engine, holding):
    # A short horizon, so that wrong remaining times at the start would show.
    link = reference("link").replace(horizon=1.5)
    scenario = link.replace(classes=[c.replace(holding=holding) for c in link.classes])
    done = simulated(scenario, engine, 5 * RUNS[engine])
    for j, blocking in enumerate(EXPECTED["link"]["blocking"].values()):
        assert agrees(done.blocking(j), blocking)
    assert agrees(done.utilisation(0), bc.solve(link).utilisation["capacity"])


@pytest.mark.parametrize("engine", ["look-ahead", "event-driven", "SimPy"])
def test_demand_moves_all_classes_together(engine):
    demand = {"period": 2, "cv": 0.5, "profiles": [[1, 0], [1, 2]]}
    laws = simulated(system(0, (3, 1), (2, 1), horizon=4, demand=demand), engine).laws
    # Each period offers Poisson(5 × gamma × (1 or 3)), and all of it is refused.
    mean, variance = 2 * 10, 2 * (10 + 25 * 1.25 * 5 - 100)
    for law in laws.values():
        assert agrees(law.mean(), mean)
        assert agrees(law.std(), math.sqrt(variance))


def test_many_classes_start_from_the_occupancy_law():
    result = bc.run(nudged(reference("many-classes")), rng=1)
    assert agrees(result.simulated.shadow.mean(), 55.203)
    assert agrees(result.simulated.shadow.std(), 40.628)
    assert result.comparison["shadow"] is None
    assert result.comparison["simplified"].verdict == "agrees"


@pytest.mark.parametrize(("name", "warms_up"), [("two-resources", False), ("reservation", True)])
def test_starts_that_need_no_list_of_states(monkeypatch, name, warms_up):
    def too_many(*_, **__):
        raise start.OutOfReach("too many")

    monkeypatch.setattr(start, "state_space", too_many)
    result = bc.simulate(reference(name), rng=1)
    assert (result.to_dict()["warm_up"] > 0) == warms_up
    assert agrees(result.shadow.mean(), EXPECTED[name]["shadow"]["mean"])
    assert agrees(result.shadow.std(), EXPECTED[name]["shadow"]["sd"])


def test_many_classes_and_few_start_in_the_same_product_form():
    model, count = (
        compile_scenario(system(9, (2, 1, 1), (1, 2, 1), (0.5, 2, 2), (0.4, 3, 4))),
        200_000,
    )
    space = state_space(model, merge=False)
    by_occupancy = dict(start.exact_starts(model, few_states=0))[start.BY_OCCUPANCY]
    calls = by_occupancy().draw(np.random.default_rng(1), count)
    seen = np.bincount(space.index(calls.T), minlength=len(space))
    assert stats.chisquare(seen, count * product_form(space)).pvalue > 1e-4


def test_one_holding_time_from_the_stationary_start():
    assert bc.simulate(system(100, (120, 1)), rng=1).blocking["a"].covers(0.19627)


def test_slices_finer_than_one_integer_keep_their_mean():
    slices, rng = np.array([[0.3, 4.29], [7.0, 1e9 + 0.5]]), np.random.default_rng(1)
    widths = np.empty((20_000, 2, 2), np.uint32)
    for drawn in widths:
        inspect.unwrap(uniformized._round_at_random)(slices, rng, drawn)
    assert widths.mean(axis=0) == pytest.approx(slices, abs=4 * 0.5 / math.sqrt(20_000), rel=0)


@pytest.mark.parametrize("engine", ["uniformized", "look-ahead", "event-driven"])
def test_cutting_runs_into_segments_changes_no_law(engine):
    simulator = simulator_on(engine, reference("reservation"))
    batch, runs = (50_000, 50_000) if engine == "uniformized" else (1, 400)
    simulator.job = replace(simulator.job, plan=TaskPlan(engine, 0.0, batch, segments=4))
    law = simulator.run(runs, 1, workers=1).laws["shadow"]
    assert agrees(law.mean(), EXPECTED["reservation"]["shadow"]["mean"])
    assert agrees(law.std(), EXPECTED["reservation"]["shadow"]["sd"])


def test_one_long_run_gives_blocking_with_an_interval():
    result = bc.simulate(reference("link").replace(horizon=2e5), runs=1, rng=1)
    for name, blocking in EXPECTED["link"]["blocking"].items():
        assert agrees(result.blocking[name], blocking)
        assert result.blocking[name].high - result.blocking[name].low < 0.05 * blocking
    assert result.to_dict()["shadow"]["sd"]["value"] is None


def test_intervals_cover_and_p_values_are_uniform():
    link, seeds = reference("link"), 150
    exact = bc.solve(link)
    covered, p_values = [], []
    for seed in range(seeds):
        found = bc.simulate(link, runs=20_000, rng=seed, workers=1)
        law = found.shadow
        pairs = [
            (law.mean(), exact.shadow.mean()),
            (law.std(), exact.shadow.std()),
            (law.shortfall(0.99), exact.shadow.shortfall(0.99)),
            (found.blocking["voice"], exact.blocking["voice"]),
            (found.simplified.mean(), exact.simplified.mean()),
        ]
        covered.append([estimate.covers(truth) for estimate, truth in pairs])
        p_values.append(fit_between(law, exact.shadow).p_value)
    assert np.min(np.mean(covered, axis=0)) > 0.95 - 3.5 * math.sqrt(0.95 * 0.05 / seeds)
    assert np.mean(covered) < 0.985
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_rates_two_percent_high_are_rejected():
    link = reference("link")
    wrong = bc.simulate(
        link.replace(classes=[with_load_factor(c, 1.02) for c in link.classes]), rng=1
    )
    exact = bc.solve(link)
    assert fit_between(wrong.shadow, exact.shadow).verdict == "disagrees"
    assert fit_between(wrong.simplified, exact.simplified).verdict == "disagrees"


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_degenerate_systems(engine):
    none = bc.run(system(0, (2, 1), (0, 1)), runs=500, rng=1, engine=engine).simulated
    assert none.blocking["a"].value == 1 > none.blocking["a"].low
    assert none.to_dict()["blocking"]["b"] == {"value": None, "low": None, "high": None}
    ample = bc.run(system(1e12, (2, 1)), runs=500, rng=1, engine=engine)
    assert ample.simulated.blocking["a"].value == 0 < ample.simulated.blocking["a"].high
    assert ample.exact.shadow.mean() == ample.exact.blocking["a"] == 0


def test_trace_follows_the_state_and_the_cost():
    result = bc.simulate(reference("link-empty"), trace=True, rng=3)
    trace = result.trace
    change = np.where(
        trace["event"] == "departure", -1, trace["admitted"].fillna(False).astype(int)
    )
    for j, name in enumerate(["voice", "video"]):
        assert np.cumsum(change * (trace["class"] == name)).tolist() == [
            state[j] for state in trace["state"]
        ]
    assert trace["time"].is_monotonic_increasing
    assert trace["cost"].iloc[-1] == result.shadow.mean().value > 0


def test_samples_are_the_runs():
    result = bc.simulate(reference("link"), runs=5000, rng=1, samples=True)
    samples = result.samples
    assert samples["shadow"].mean() == pytest.approx(result.shadow.mean().value)
    assert (samples["shadow"] == samples["refused_voice"] + 4 * samples["refused_video"]).all()
    assert abs(np.corrcoef(samples.index, samples["offered_voice"])[0, 1]) < 4 / math.sqrt(5000)
