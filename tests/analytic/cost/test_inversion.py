"""Fourier inversion and its shortcuts, against the method that never subtracts."""

import math

import numpy as np
import pytest
from blockcost.analytic.chains.build import chain_of
from blockcost.analytic.cost import inversion
from blockcost.analytic.cost.cumulants import Cumulants
from blockcost.analytic.cost.direct import direct_window
from blockcost.analytic.cost.inversion import inverted_window, tail_window
from blockcost.analytic.cost.moments import shadow_moments
from blockcost.model.compiled import compile_scenario
from support import reference, system

_WAITING = reference("shifts").classes[0].replace(wait={"mean_patience": 0.3})
SCENARIOS = {
    "long": reference("link-empty").replace(horizon=60),
    "reservation": reference("reservation").replace(horizon=25),
    "stiff": system(8, (30, 0.1, 1, 1), (0.2, 10, 2, 5), horizon=5, start="empty"),
    "light": system(30, (4, 1, 1, 1), (0.5, 1, 3, 2), horizon=5, start="empty"),
    "profile": system(6, ({"every": 2, "rates": [1, 9]}, 1), horizon=15),
    "long slots": system(3, ({"every": 120, "rates": [0.5, 1.5]}, 1), horizon=300),
    "queue and shifts": reference("shifts").replace(classes=[_WAITING], queue={"places": 3}),
    "batches": reference("batch").replace(horizon=40),
}


def chains_of(scenario):
    return [chain_of(compile_scenario(scenario))]


def assert_within_bounds(window, truth):
    for k in range(0, len(truth.above), 7):
        value, error = window.tail(k)
        assert abs(value - truth.above[k]) <= error + truth.above_error[k]


@pytest.mark.parametrize("name", SCENARIOS)
def test_inversion_stays_within_its_error_bound(name):
    chains = chains_of(SCENARIOS[name])
    cumulants, truth = Cumulants(chains), direct_window(chains, 500, -750)
    for aim in (0, 150, 400):
        assert_within_bounds(inverted_window(cumulants, cumulants.tilt_towards(aim)[0]), truth)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "light"])
def test_one_tail_probability_from_fewer_frequencies(name):
    chains = chains_of(SCENARIOS[name])
    cumulants, truth = Cumulants(chains), direct_window(chains, 500, -750)
    for chance in (0.3, 1e-3):
        focus = int(np.argmax(truth.above < chance))
        window = tail_window(cumulants, focus)
        assert_within_bounds(window, truth)
        assert window.tail(focus)[1] < 1e-6 * chance


@pytest.mark.parametrize("aim", [0, 700])
def test_frequencies_share_a_basis_over_a_long_horizon(monkeypatch, aim):
    chains = chains_of(system(12, (4, 1, 1, 1), (1, 0.7, 3, 7), horizon=100))
    shared, by_reduced_basis = [], inversion.by_reduced_basis

    def watched(*arguments):
        shared.append(by_reduced_basis(*arguments))
        return shared[-1]

    monkeypatch.setattr(inversion, "by_reduced_basis", watched)
    cumulants, truth = Cumulants(chains), direct_window(chains, 1000, -200)
    window = inverted_window(cumulants, cumulants.tilt_towards(aim)[0], prune=False)
    assert shared[0] is not None
    assert_within_bounds(window, truth)
    assert window.tail(aim)[1] < 1e-7 * truth.above[aim]


def test_dropped_frequencies_lie_under_their_bounds(monkeypatch):
    chains = chains_of(reference("link").replace(horizon=30))
    modulus = np.abs(np.fft.rfft(direct_window(chains, 600, -80).mass))
    # Pretend that frequencies are slow and that far larger ones may go, so that many are dropped.
    monkeypatch.setattr(inversion, "inversion_seconds", lambda _, count: count / 10)
    monkeypatch.setattr(inversion, "_LOG_DROPPED", math.log(1e-3))
    needed, bound = inversion.needed_frequencies(Cumulants(chains).parts, 0.0, 0.0, 600)
    dropped = np.setdiff1d(np.arange(301), needed)
    assert len(dropped) > 100
    assert (modulus[dropped] <= bound[dropped]).all()
    assert (bound[dropped] < 1e-3).all()


@pytest.mark.parametrize("horizon", [8, 200])
def test_a_large_pool_that_fills_slowly_is_not_taken_for_settled(horizon):
    # For the first holding times nothing is refused, and the growth rate stands still at 0.
    model = compile_scenario(system(400, (400, 1), horizon=horizon, start="empty"))
    window = inverted_window(Cumulants([chain_of(model)]), 0.0)
    assert window.first + window.above.sum() == pytest.approx(shadow_moments(model)[0], rel=1e-7)
