"""Published queues, retries, sources, overflow and batches, each under its source's definitions.

The networks are in ``product_form/test_reduced_load.py``. The model cannot express the schedules
(callers who leave at once with some chance; servers replaced at a shift's end), nor batches that
are admitted whole or not at all.
"""

import json

import numpy as np
import pytest
from blockcost.analytic.chains.build import chain_of
from blockcost.model.compiled import compile_scenario
from scipy import optimize
from support import REFERENCE

import blockcost as bc

CASES = {
    case["id"]: case for case in json.loads((REFERENCE / "published-traffic.json").read_text())
}


class Pool:
    """One class on one pool, solved for the long run."""

    def __init__(self, servers, rate, service_rate, *, places=None, within=None, **keys):
        traffic = bc.TrafficClass(
            name="a", arrival_rate=rate, mean_holding=1 / service_rate, **keys
        )
        queue = {} if places is None else {"queue": {"places": places}}
        self.scenario = bc.LossSystem(capacity=servers, horizon=1, classes=[traffic], **queue)
        self.solved = bc.solve(self.scenario, only="blocking", within=within)
        self.lost, self.outcomes = self.solved.blocking["a"], self.solved.outcomes["a"]

    @property
    def chain(self):
        return chain_of(compile_scenario(self.scenario))

    @property
    def in_system(self):
        """The distribution of the number in service or waiting."""
        chain = self.chain
        waiting = 0 if chain.waiting is None else chain.waiting[:, 0]
        return np.bincount(chain.calls.sum(axis=1) + waiting, chain.stationary)

    @property
    def mean_in_system(self):
        return self.in_system @ np.arange(len(self.in_system))


def queue(inputs):
    patience = {"mean_patience": 1 / inputs["abandon_rate"]} if inputs["abandon_rate"] else {}
    rates = inputs["arrival_rate"], inputs["service_rate"]
    places, within = inputs["waiting_places"], inputs.get("target_wait")
    return Pool(inputs["servers"], *rates, places=places, within=within, wait=patience)


def check(found, expected):
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("wait-")])
def test_queues(name):
    case = CASES[name]
    pool = queue(case["inputs"])
    outcomes, has_places = pool.outcomes, case["inputs"]["waiting_places"] is not None
    found = {
        "p_empty": pool.in_system[0],
        "p_full": pool.lost,
        "mean_in_system": pool.mean_in_system,
        "mean_wait": outcomes.mean_wait_served if has_places else outcomes.mean_wait,
        "mean_wait_of_served": outcomes.mean_wait_served,
        "p_wait": outcomes.queued,
        "service_level": outcomes.service_level,
        "abandon": outcomes.abandoned,
        "occupancy": pool.solved.utilisation["capacity"],
        "asa_s": 60 * outcomes.mean_wait_served,
        "mean_queue": case["inputs"]["arrival_rate"] * outcomes.mean_wait,
    }
    # That quantile is over all arrivals, and ours are over those served.
    expected = {
        k: x for k, x in (case["recomputed"] | case.get("also", {})).items() if k != "p90_s"
    }
    check({key: found[key] for key in expected}, expected)


def retrying(servers, rate, mean_delay, probability=1):
    return Pool(servers, rate, 1, retry={"probability": probability, "mean_delay": mean_delay})


@pytest.mark.parametrize(
    ("name", "figure", "retry_rate"),
    [
        ("retry-line-mm1", "orbit_rate_0_5", 0.5),
        ("retry-line-mm1", "orbit_rate_2", 2),
        ("retry-line-mm5", "mean_orbit", 0.5),
    ],
)
def test_the_number_about_to_retry(name, figure, retry_rate):
    inputs = CASES[name]["inputs"]
    attempts = retrying(inputs["servers"], inputs["arrival_rate"], 1 / retry_rate).outcomes.attempts
    # Little's law: each retry follows a delay.
    check(inputs["arrival_rate"] * (attempts - 1) / retry_rate, CASES[name]["recomputed"][figure])


@pytest.mark.parametrize("delay", [100, 1, 0.1, 0.01])
def test_the_exact_figures_behind_extended_erlang_b(delay):
    case = CASES["retry-westbay-extended-erlang-b"]
    pool = retrying(11, 5.5, delay, probability=0.5)
    found = {
        "first_attempt_blocked": pool.in_system[11],
        "attempt_blocked": 1 - (1 - pool.lost) / pool.outcomes.attempts,
        "finally_lost": pool.lost,
    }
    check(found, case["exact"][f"11 lines, mean retry delay {delay} holding times"])


@pytest.mark.parametrize("lines", [10, 11])
def test_very_slow_retries_tend_to_extended_erlang_b(lines):
    pool = retrying(lines, 5.5, 3000, probability=0.5)
    fixed_point = CASES["retry-westbay-extended-erlang-b"]["fixed_point_blocking"][f"{lines} lines"]
    assert 1 - (1 - pool.lost) / pool.outcomes.attempts == pytest.approx(fixed_point, rel=1e-4)


@pytest.mark.parametrize("service", [60, 80, 100, 120])
def test_callers_who_hang_up_and_redial(service):
    case, key = CASES["retry-queuesim-redial"], f"service_{service}"
    retry = {"probability": 0.2, "mean_delay": 600}
    pool = Pool(1, 0.01, 1 / service, wait={"mean_patience": 300}, retry=retry)
    check(pool.outcomes.abandoned / pool.outcomes.attempts, case["recomputed"][key])
    check(pool.lost, case["also"]["finally_lost"][key])


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("engset-")])
def test_finite_sources(name):
    inputs, expected = (
        CASES[name]["inputs"],
        CASES[name]["recomputed"] | CASES[name].get("also", {}),
    )
    rate, service_rate, sources = (
        inputs[key] for key in ("rate_per_idle_source", "service_rate", "sources")
    )
    pool = Pool(inputs["servers"], rate, service_rate, sources=sources)
    found = {
        "call_congestion": pool.lost,
        "time_congestion": pool.in_system[-1],
        "traffic_congestion": 1 - pool.mean_in_system / (sources * rate / (rate + service_rate)),
        "mean_busy": pool.solved.utilisation["capacity"] * inputs["servers"],
        "p_empty": pool.in_system[0],
    }
    check({key: found[key] for key in expected}, expected)


def in_order(erlangs, *pools):
    first, *rest = ({"size": {f"pool {n}": 1}} for n in range(len(pools)))
    capacity = {f"pool {n}": servers for n, servers in enumerate(pools)}
    return Pool(capacity, erlangs, 1, overflow=rest, **first)


def test_overflow_is_not_poisson():
    case, pool = CASES["overflow-iversen-8-8"], in_order(10, 8, 8)
    refused_at_first = pool.lost + pool.outcomes.overflowed
    check(10 * refused_at_first, case["recomputed"]["overflow_erlangs"])
    check(pool.lost, case["recomputed"]["finally_lost"])
    check(pool.lost / refused_at_first, case["also"]["second_pool_call_congestion"])


def test_five_trunks_searched_in_order():
    case, pool = CASES["overflow-five-trunks"], in_order(2, 1, 1, 1, 1, 1)
    check(pool.lost, case["recomputed"]["finally_lost"])
    check(list(pool.solved.utilisation.values()), case["also"]["carried_by_trunk"])


@pytest.mark.parametrize("circuits", [1, 2, 5, 10])
def test_the_greatest_peakedness_of_overflow(circuits):
    def peakedness(erlangs):
        chain = in_order(erlangs, circuits, 1000).chain
        mean, square = (chain.stationary @ chain.calls[:, 1] ** power for power in (1, 2))
        return square / mean - mean

    best = optimize.minimize_scalar(
        lambda erlangs: -peakedness(erlangs), bounds=(1, 20), options={"xatol": 1e-3}
    )
    check(-best.fun, CASES["overflow-itu-e521-peakedness"]["recomputed"][f"n{circuits}"])


ONE_TO_THREE = {"counts": [1, 2, 3], "shares": [1 / 3] * 3}


def test_batches_in_a_limited_queue():
    case = CASES["batch-foreest-partial-10"]
    pool = Pool(1, 2, 3, places=9, wait={}, batch=ONE_TO_THREE)
    check(pool.mean_in_system, case["recomputed"]["mean_in_system"])
    check([pool.lost, pool.in_system[-1]], [case["also"][k] for k in ("request_loss", "time_full")])


@pytest.mark.parametrize(
    ("figure", "batch"),
    [("fixed_size", {"counts": [2], "shares": [1]}), ("uniform_size", ONE_TO_THREE)],
)
def test_batches_in_an_unlimited_queue(figure, batch):
    pool = Pool(1, 2, 2.4, wait={}, batch=batch)
    check(pool.mean_in_system, CASES["batch-foreest-unlimited"]["recomputed"][figure])


def test_batches_admitted_as_far_as_they_fit():
    expected = CASES["batch-line-whole-5"]["with_partial_admission"]
    pool = Pool(5, 3, 1, batch=ONE_TO_THREE)
    check([pool.lost, pool.in_system[-1]], [expected["request_loss"], expected["time_full"]])
