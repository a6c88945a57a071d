"""The state-free prices against the exact ones."""

import numpy as np
import pytest
from blockcost.analytic.chains.howard import solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.pricing.projection import project
from blockcost.analytic.pricing.tariffs import price_error, revenue_rate
from blockcost.common.errors import OutOfReach
from blockcost.model.compiled import compile_scenario
from support import nudged, reference, system


def both(scenario, fitted=None):
    """Return the exact solution, the projection, and its prices in the listed states."""
    exact = solve_howard(state_space(compile_scenario(scenario)))
    space, projection = exact.space, project(compile_scenario(fitted or scenario))
    calls = np.zeros((len(space), len(space.group_of)), dtype=np.int64)
    rng = np.random.default_rng(0)
    for group, count in enumerate(space.calls.T):
        load = space.model.load[space.group_of == group] + 1e-300
        calls[:, space.group_of == group] = rng.multinomial(count, load / load.sum())
    return exact, projection, projection.prices(calls, np.arange(calls.shape[1]))


@pytest.mark.parametrize(
    ("scenario", "bound"),
    [
        (reference("link"), 1e-4),
        (reference("backbone"), 1e-4),
        (system(5, (2, 1, 1, 10), (2, 1, 5, 1)), 1e-9),
        (system(200, (50, 1)), 1e-9),
        (system(70, (3, 1, 1), (1, 2, 2), (0.1, 1, 3)), 0.05),
        (system(60, (3000, 1, 1), (300, 2, 2, 5), (100, 1, 4)), 1e-6),
        (system(31, (1, 1, 5), (1, 2, 7, 5), (1, 1, 40), (1, 1, 0)), 1e-6),
    ],
)
def test_prices_are_close_and_their_mean_is_exact(scenario, bound):
    exact, projection, prices = both(scenario)
    assert (np.isnan(prices) == np.isnan(exact.prices)).all()
    assert price_error(prices, exact) < bound
    assert projection.cost_rate == pytest.approx(exact.cost_rate, rel=1e-10, abs=0)
    earned = revenue_rate(exact.space, exact.prices)
    assert revenue_rate(exact.space, prices) == pytest.approx(earned, rel=1e-7, abs=0)


def test_classes_that_do_not_merge():
    merged = reference("many-classes")
    exact, _, prices = both(merged, nudged(merged))
    assert price_error(prices, exact) < 1e-3


def test_more_kinds_than_summaries():
    two = system(30, (0.5, 1, 1, 1), (0.08, 2, 3, 5))
    merged = two.replace(classes=[two.classes[j % 2].replace(name=str(j)) for j in range(50)])
    exact, projection, prices = both(merged, nudged(merged))
    assert projection.basis.weights.shape[1] < 25
    assert price_error(prices, exact) < 1e-3


def test_a_class_that_never_arrives_has_a_price():
    exact, _, prices = both(system(30, (15, 1, 1), (0, 2, 2, 5), (3, 1, 4)))
    state = exact.space.index(np.array([15, 0, 2]))
    assert prices[state] == pytest.approx(exact.prices[state], rel=0.02)


@pytest.mark.parametrize("name", ["reservation", "overlap", "two-resources"])
def test_other_policies_are_refused(name):
    with pytest.raises(OutOfReach, match="complete sharing of one resource"):
        project(compile_scenario(reference(name)))


def test_too_fine_a_lattice_is_refused():
    with pytest.raises(OutOfReach, match="coarser step"):
        project(compile_scenario(system(100_000, (5e4, 1, 1), (5, 1, 9_999))))
