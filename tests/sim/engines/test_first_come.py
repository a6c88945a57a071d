"""The first-come kernel gives the very runs that the event kernel does from the same seed."""

from functools import partial

import numpy as np
import pytest
from blockcost.model.compiled import compile_scenario
from blockcost.sim.engines import first_come
from blockcost.sim.simulate import Simulator
from same_runs import HOLDING, same_runs_as_event_kernel
from support import agrees

import blockcost as bc

assert_same_runs = partial(same_runs_as_event_kernel, "first-come")
WAITS = [{"mean_patience": 0.7}, {"timeout": 0.5}, {}, None]


def queue(capacity, *classes, **more):
    """Build a system from each class's fields, which by default wait with a mean patience of 2."""
    usual = {"arrival_rate": 20, "mean_holding": 1, "wait": {"mean_patience": 2}}
    built = [bc.TrafficClass(name=f"c{j}", **usual | each) for j, each in enumerate(classes)]
    return bc.LossSystem(capacity=capacity, classes=built, **{"horizon": 11} | more)


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    scale, size = int(rng.choice([1, 1, 9])), int(rng.choice([1, 2]))
    start = ["empty", "stationary", {"c0": 2}][rng.integers(3)]
    classes = [
        {
            "arrival_rate": {"every": 2, "rates": [*(scale * rng.choice([0, 1, 6], 2)), 1]},
            "mean_holding": rng.choice([0.01, 1, 2]),
            "size": size,
            "blocking_cost": int(rng.integers(1, 9)),
            "holding": HOLDING[rng.integers(len(HOLDING))],
            "batch": {"counts": [1, 12], "shares": [0.8, 0.2]} if rng.random() < 0.2 else None,
            "wait": WAITS[rng.choice([0, 1] if start == "stationary" else 4 if j else 3)],
        }
        for j in range(rng.integers(1, 4))
    ]
    units = [5 * scale, *(scale * rng.choice([0, 1, 4, 7], 2)).tolist()]
    return queue(
        {"every": rng.choice([1, 3]), "units": units} if seed % 2 else units[0],
        *classes,
        start=start,
        queue={"places": [None, None, 1, 7, 8, 30][rng.integers(6)]},
        demand={"period": 4, "cv": 0.5, "profiles": [[1, 0], [1, 2]]} if seed % 3 == 0 else None,
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_queues(seed):
    assert assert_same_runs(random_scenario(seed), 10).requests > 0


@pytest.mark.parametrize("seed", range(10))
def test_runs_that_are_cut_into_segments(seed):
    assert_same_runs(random_scenario(seed), 2, segments=7)


def test_a_long_run_of_a_queue_with_known_shares():
    found = bc.simulate(queue(20, {}, queue={"places": 10}, horizon=200_000), runs=1, rng=1)
    assert "first-come" in repr(found)
    assert agrees(found.blocking["c0"], 0.022089 + 0.056436)
    assert agrees(found.outcomes["c0"].abandoned, 0.056436)


@pytest.mark.parametrize(
    "scenario",
    [
        queue(20, {}, {"size": 2}),
        queue(20, {}, {}, queue={"order": "priority"}),
        queue(20, {"wait": None}),
        queue(20, {}, policy=bc.TrunkReservation(reserve={"c0": 2})),
    ],
)
def test_it_takes_no_queue_in_which_a_request_can_be_overtaken(scenario):
    with pytest.raises(bc.OutOfReach):
        Simulator(compile_scenario(scenario)).use("first-come")


def test_a_backlog_with_no_room_says_so(monkeypatch):
    monkeypatch.setattr(first_come, "MOST_PENDING", 50)
    with pytest.raises(bc.OutOfReach, match="over 50 requests were waiting"):
        bc.simulate(queue(2, {"wait": {}}, start="empty"), runs=3, rng=1, workers=1)
