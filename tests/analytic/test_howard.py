"""Exact prices against routes that share no code with the solver."""

import numpy as np
import pytest
from blockcost.analytic.chains import linear
from blockcost.analytic.chains.howard import RelativeCosts, refine, solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.chains.stationary import product_form, solve_balance, stationary_law
from blockcost.analytic.pricing.tariffs import price_error
from blockcost.common.errors import OutOfReach
from blockcost.model.compiled import compile_scenario
from support import reference, system

import blockcost as bc

RESERVE = {"policy": {"kind": "trunk-reservation", "reserve": {"a": 3}}}
HARD = {
    "tiny blocking": system(70, (3, 1, 1), (1, 2, 2), (0.1, 1, 3)),
    "overload": system(60, (3000, 1, 1), (300, 2, 2, 5), (100, 1, 4)),
    "stiff": system(60, (2e4, 1e-3, 1), (10, 1, 2, 5), (5e-3, 1e3, 4)),
    "big pool": system(3_000, (2_950, 1)),
    "idle class": system(60, (30, 1, 1), (0, 2, 2, 5), (6, 1, 4)),
}


def solved(scenario):
    return solve_howard(state_space(compile_scenario(scenario)))


def enumerated(scenario, arrival_rates):
    """Return g and the blocking of each class by summing the product form; complex rates work."""
    model = compile_scenario(scenario)
    most = np.where(model.size > 0, model.capacity // np.maximum(model.size, 1), 10**9).min(axis=1)
    counts = [np.arange(n + 1) for n in np.minimum(most, model.call_limit)]
    calls = np.stack(np.meshgrid(*counts), axis=-1).reshape(-1, len(counts))
    calls = calls[(calls @ model.size <= model.capacity).all(axis=1)]
    weight = np.ones(len(calls), dtype=complex)
    for k, load in enumerate(arrival_rates * model.mean_holding):
        weight *= np.cumprod(np.append(1, load / counts[k][1:]))[calls[:, k]]
    blocking = weight @ ~model.allows(calls) / weight.sum()
    return blocking @ (arrival_rates * model.blocking_cost), blocking.real


@pytest.mark.parametrize(
    "scenario",
    [
        *map(reference, ["link", "thresholds", "overlap", "two-resources", "backbone"]),
        *(HARD[name] for name in ["tiny blocking", "stiff", "idle class"]),
    ],
)
def test_mean_price_is_the_derivative_of_the_cost_rate(scenario):
    solution = solved(scenario)
    model, law = solution.space.model, stationary_law(solution.space)
    for k, rate in enumerate(model.arrival_rate):
        # A complex step gives the derivative with no subtraction.
        step = 1e-30 * (rate or 1)
        nudged = model.arrival_rate + 1j * step * (np.arange(len(model.names)) == k)
        cost_rate, blocking = enumerated(scenario, nudged)
        expected = cost_rate.imag / step - model.blocking_cost[k] * blocking[k]
        assert np.nansum(law * solution.prices[:, k]) == pytest.approx(expected, rel=1e-6, abs=0)


def coupled_cost_gap(scenario, state, k, runs, rng):
    """Run from q + e_k and from q on the same events until they meet; return the cost gaps."""
    model = compile_scenario(scenario)
    classes = len(model.names)
    slots = model.capacity[0] // model.size[:, 0]
    rates = np.append(model.arrival_rate, slots * model.service_rate)
    calls = np.tile(np.array(state), (2, runs, 1))
    calls[0, :, k] += 1
    gaps, going = np.zeros(runs), np.arange(runs)
    while len(going):
        event = rng.choice(2 * classes, len(going), p=rates / rates.sum())
        j, arrives, rows = event % classes, event < classes, np.arange(len(going))
        slot = rng.integers(slots[j])
        for sign, twin in zip((1, -1), calls, strict=True):
            admitted = model.allows(twin)[rows, j]
            gaps[going] += sign * (arrives & ~admitted) * model.blocking_cost[j]
            twin[rows, j] += np.where(arrives, admitted, -1 * (slot < twin[rows, j]))
        apart = (calls[0] != calls[1]).any(axis=1)
        going, calls = going[apart], calls[:, apart]
    return gaps


@pytest.mark.parametrize(
    ("scenario", "state", "k"),
    [
        (reference("link"), (5, 4), 1),
        (reference("reservation"), (8, 3), 0),
        (system(5, (2, 1, 1, 10), (2, 1, 5, 1)), (0, 0), 0),
    ],
)
def test_price_is_the_simulated_cost_of_one_more_call(scenario, state, k):
    gaps = coupled_cost_gap(scenario, state, k, 20_000, np.random.default_rng(1))
    names = [traffic.name for traffic in scenario.classes]
    price = bc.prices(scenario).price(names[k], dict(zip(names, state, strict=True)))
    error = gaps.std() / np.sqrt(len(gaps))
    assert abs(gaps.mean() - price) < 4 * error < 0.15 * abs(price)


@pytest.mark.parametrize("reserved", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_the_empty_state_s_equation_holds_to_its_own_size(name, reserved):
    solution = solved(HARD[name].replace(**RESERVE) if reserved else HARD[name])
    paid = solution.prices[0] @ solution.space.model.arrival_rate
    assert paid == pytest.approx(solution.cost_rate, rel=1e-6, abs=0)
    assert solution.residual < 1e-6


@pytest.mark.parametrize("name", HARD)
def test_balance_equations_keep_the_digits_of_tiny_probabilities(name, monkeypatch):
    space = state_space(compile_scenario(HARD[name]))
    expected = product_form(space)
    # Without this the solver would start from the answer.
    monkeypatch.setattr(
        "blockcost.analytic.chains.stationary.product_form",
        lambda _: np.ones(len(space)) / len(space),
    )
    assert solve_balance(space) == pytest.approx(expected, rel=1e-6, abs=1e-240)


def test_refinement_stops_at_its_tolerance():
    exact = solved(reference("backbone"))
    start = RelativeCosts(exact.space, exact.cost_rate, 1.0 * exact.space.used[:, 0])
    rough, fine = refine(start, 1e-2), refine(start, 1e-9)
    assert fine.residual <= 1e-9 < rough.residual <= 1e-2
    assert price_error(fine.prices, exact) < 1e-7
    with pytest.raises(OutOfReach, match="raise the tolerance"):
        refine(start, 1e-20)


def test_a_solver_that_stalls_says_so(monkeypatch):
    monkeypatch.setattr(linear, "_methods", lambda *_: iter([lambda wanted, _: 0 * wanted]))
    with pytest.raises(OutOfReach, match="did not converge"):
        solved(reference("link"))
    with pytest.raises(OutOfReach, match="did not converge"):
        stationary_law(state_space(compile_scenario(HARD["stiff"].replace(**RESERVE))))
