"""The look-ahead kernel gives the very runs that the event kernel does from the same seed."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.simulate import Simulator
from same_runs import HOLDING, same_runs_as_event_kernel
from support import agrees, reference, system

import blockcost as bc

assert_same_runs = partial(same_runs_as_event_kernel, "look-ahead")


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    resources = "xyz"[: rng.choice([1, 1, 3])]
    scale = int(rng.choice([1, 1, 60]))

    def traffic(name):
        rates = (scale * rng.choice([0, 0.5, 4], 3)).tolist()
        return bc.TrafficClass(
            name=name,
            arrival_rate={"every": rng.choice([0.7, 2]), "rates": [*rates, 1]},
            mean_holding=rng.choice([0.01, 1, 3]),
            size={r: int(rng.integers(4)) for r in resources},
            blocking_cost=int(rng.integers(1, 9)),
            holding=HOLDING[rng.integers(len(HOLDING))],
            batch={"counts": [1, 12], "shares": [0.8, 0.2]} if rng.random() < 0.2 else None,
        )

    policies = [
        bc.CompleteSharing(),
        bc.Thresholds(limits={"a": {"x": 3 * scale}}),
        bc.TrunkReservation(reserve={"a": {"x": 2}}),
    ]
    return bc.LossSystem(
        capacity={r: scale * int(rng.integers(4, 12)) for r in resources},
        horizon=11,
        start=rng.choice(["empty", "stationary"]).item(),
        classes=[traffic(name) for name in "abcde"[: rng.integers(1, 6)]],
        policy=policies[rng.integers(3)],
        demand={"period": 4, "cv": 0.5, "profiles": [[1, 0], [1, 2]]} if seed % 3 == 0 else None,
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_loss_systems(seed):
    assert assert_same_runs(random_scenario(seed), 10).requests > 0


@pytest.mark.parametrize("seed", range(6))
def test_runs_that_are_cut_into_segments(seed):
    assert_same_runs(random_scenario(seed), 2, segments=7)


@pytest.mark.parametrize(("name", "runs"), [("farm-12", 200), ("gpu-cluster", 2), ("nsfnet", 2)])
def test_workloads_of_realistic_size(name, runs):
    assert assert_same_runs(reference(name), runs).samples("lost").any()


def test_bursts_that_crowd_into_one_bucket():
    bursts = {"every": 0.01, "rates": [20_000] + [0] * 999}
    assert assert_same_runs(system(30, (bursts, 0.002), horizon=100), 3).samples("lost").all()


def test_a_holding_time_lost_in_rounding_frees_its_unit():
    done = assert_same_runs(system(1, (1e-6, 1e-12), horizon=1e9, start="empty"), 3)
    assert done.requests > 2000
    assert not done.samples("lost").any()


def test_a_call_far_longer_than_the_horizon_counts_only_within_it():
    done = assert_same_runs(system(1, (1, 1e20), start="empty"), 2000)
    assert agrees(done.utilisation(0), np.exp(-1))


def test_a_run_with_no_room_for_its_calls_says_so():
    simulator = Simulator(compile_scenario(system(5000, (5000, 1), horizon=30, start="empty")))
    simulator.use("look-ahead")
    cramped = replace(simulator.job.engine, buffer_size=100)
    simulator.job = replace(simulator.job, engine=cramped)
    with pytest.raises(bc.OutOfReach, match="over 100 requests in progress"):
        simulator.run(1, 1, workers=1)
