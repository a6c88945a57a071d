"""The paper's formulas, against the sums of factorials as they are printed."""

import math
from itertools import islice, product

import numpy as np
import pytest
from blockcost.analytic.chains.howard import solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.chains.stationary import stationary_law
from blockcost.analytic.paper import recurrence, recursions, shadow_limit, simpler_scheme
from blockcost.analytic.paper.relative_costs import equation_9, equation_10, equation_11, series_14
from blockcost.analytic.pricing.tariffs import price_error
from blockcost.common.errors import OutOfReach
from blockcost.model.compiled import compile_scenario
from scipy import stats
from support import reference, system

from blockcost import BlockcostWarning, Thresholds

MIXED = system(5, (1.5, 1, 1, 2), (0.7, 2, 2, 3))


def states(scenario):
    return state_space(compile_scenario(scenario), merge=False)


def printed_h(f, calls, j, load):
    """h of (13), term by term."""
    return (1 / load) * sum(
        f((*calls[:j], calls[j] - i - m, *calls[j + 1 :])) * math.perm(calls[j] - i, m) / load**m
        for i in range(1, calls[j] + 1)
        for m in range(calls[j] - i + 1)
    )


def double_sum(count, load):
    return load * printed_h(lambda _: 1, (count,), 0, load)


def test_equation_9_is_exact_even_where_factorials_overflow():
    exact = solve_howard(states(system(400, (380, 1, 1, 2))))
    assert price_error(equation_9(exact.space, exact.cost_rate).prices, exact) < 1e-8


@pytest.mark.parametrize("strict", [False, True])
def test_equation_11_is_the_printed_sum(strict):
    space, sizes, holding = states(MIXED), np.array([1, 2]), [1, 2]
    share = (sizes / sizes.sum()) ** 2
    load = space.model.load @ share
    printed = [
        sum(
            sizes[j] * calls[j] / used * share[j] * 0.3 * holding[j] / load
            * double_sum((used - strict) // sizes[j], load / share[j])
            for j in range(2)
        )
        for calls, used in zip(space.calls[1:], space.calls[1:] @ sizes, strict=True)
    ]  # fmt: skip
    assert equation_11(space, 0.3, strict=strict).values[1:] == pytest.approx(printed)


def test_equation_11_is_equation_10_for_equal_sizes():
    space = states(system(12, (3, 1, 2), (1, 4, 2)))
    assert equation_11(space, 1).values == pytest.approx(equation_10(space, 1).values)


def test_series_14_is_the_printed_series():
    space = states(system(3, (1.5, 1, 1), (0.7, 2, 2)))
    rate, mu, load = space.model.arrival_rate, space.model.service_rate, space.model.load

    def delta(f, j, q):
        up, down = ((*q[:j], q[j] + change, *q[j + 1 :]) for change in (1, -1))
        return rate[j] * (f(up) - f(q)) - (mu[j] * q[j] * (f(q) - f(down)) if q[j] else 0)

    def u(q):
        return double_sum(sum(q), load.sum()) / load.sum() / mu.sum()

    def term(n, j):
        def f(q):
            return 1 - delta(u, j, q) if n == 1 else -delta(term(n - 1, j), 1 - j, q)

        return lambda q: printed_h(f, q, j, load[j]) / mu[j]

    printed = [
        u(q) + sum(term(n, j)(q) for n in range(1, 6) for j in range(2))
        for q in map(tuple, space.calls.tolist())
    ]
    with pytest.warns(BlockcostWarning, match="does not solve Howard's equation"):
        assert series_14(space, 1.0).values == pytest.approx(printed)


@pytest.mark.parametrize(("first", "multiple"), [("(12)", 3), ("1/K", 1), ("(50)", 1)])
def test_series_14_where_nothing_is_refused(first, multiple):
    space = states(system(4, (1, 1), (2, 0.5), (1, 3)))
    drift = space.generator() @ series_14(space, 0.7, first=first).values
    assert drift[space.admits.all(axis=1)] == pytest.approx(0.7 * multiple)


@pytest.mark.parametrize(
    ("formula", "scenario", "reason"),
    [
        (equation_9, MIXED, "same size"),
        (equation_9, system(3, (1, 1), (1, 2)), "same mean holding"),
        (equation_9, system(3, (1, 1), policy=Thresholds(limits={"a": 2})), "complete sharing"),
        (equation_9, system(400, (1, 1)), "underflows"),
        (equation_10, MIXED, "same size"),
        (equation_11, reference("two-resources"), "several resources"),
        (series_14, system(3, (1, 1), (0, 2)), "load"),
        (series_14, system(300, (290, 1)), "at most 200 requests"),
        (series_14, system(60, (30, 1), (12, 2, 1, 3)), "rounding error"),
    ],
)
def test_formulas_refuse_what_they_do_not_cover(formula, scenario, reason):
    space = states(scenario)
    with pytest.raises(OutOfReach, match=reason):
        formula(space, stationary_law(space) @ space.cost_rate)


def test_approximations_warn_under_another_policy():
    with pytest.warns(BlockcostWarning, match="complete sharing"):
        equation_11(states(reference("reservation")), 1.0)


def test_theorems_2_and_3_are_the_printed_sums():
    model, both = compile_scenario(MIXED), np.array([True, True])
    finite, limit = np.zeros(80), np.zeros(80)
    for a, b in product(range(16), repeat=2):
        if a + b <= 6:
            finite[2 * a + 3 * b] += stats.multinomial.pmf([a, b, 6 - a - b], 6, [0.15, 0.07, 0.78])
        limit[2 * a + 3 * b] += stats.poisson.pmf([a, b], [0.9, 0.42]).prod()
    assert simpler_scheme.theorem_2(model, both, 6, 0.1, 80) == pytest.approx(finite, abs=1e-12)
    assert simpler_scheme.theorem_3(model, both, 0.6, 80) == pytest.approx(limit, abs=1e-12)


def test_recursion_16_by_hand():
    """One unit, λ = μ = 1, T/N = 1/4, from empty: the first cost comes in the second step."""
    laws = recursions.recursion_16(states(system(1, (1, 1))), np.array([1.0, 0]), 0.25, 3)
    assert next(islice(laws, 2, None)) * 16 == pytest.approx(np.array([[10, 0, 0], [5, 1, 0]]))


def test_recursions_sum_to_the_state_law_and_28_mixes_the_others():
    space = states(MIXED)
    start, step = np.eye(len(space))[0], recursions.longest_step(space)
    law, shadow, simpler, mixed = (
        next(islice(laws, 20, None))
        for laws in (
            recursions.recursion_2(space, start, step),
            recursions.recursion_16(space, start, step, 64),
            recursions.recursion_23(space, start, step, 64),
            recursions.recursion_28(space, start, step, 64, a=0.3),
        )
    )
    for joint in shadow, simpler:
        assert joint.sum(axis=1) == pytest.approx(law)
        assert joint.min() >= -1e-15
    assert not simpler[space.admits.all(axis=1), 1:].any()
    assert mixed == pytest.approx(0.3 * simpler + 0.7 * shadow, abs=1e-12)


def test_theorem_1_is_the_construction_of_appendix_2():
    """(70), (69) and (20) with no ratios or logarithms, for one class on three units."""
    space, load, a, time = states(system(3, (2, 1))), 2, 0.25, 60

    def f(r):
        shift, values = load * (1 - a + a * r / (time * a * 2)), [0, 1]
        for q in range(4):
            values.append((q + shift) * values[-1] - load * q * values[-2])
        return np.array(values[1:])

    lowest = max(r for r in range(100) if f(r).min() <= 0)
    printed, g = np.zeros(100), 1
    for r in range(lowest, 100):
        if r > lowest:
            g *= load * r / (time * a * 2) * f(r - 1)[3] / f(r)[4]
        printed[r] = stats.poisson.pmf(r, time * a * 2) * g * f(r)[:4] @ [1, 1, 1 / 2, 1 / 6]
    law = shadow_limit.theorem_1(space, shadow_limit.fixed_thresholds(space), time, np.array([a]))
    assert law[:100] == pytest.approx(printed / printed.sum(), abs=1e-12)


def test_equation_21_is_the_most_calls_that_fit():
    space = states(MIXED)
    assert shadow_limit.equation_21(space)[space.index(np.array([2, 1]))].tolist() == [3, 1]
    with pytest.raises(OutOfReach, match="a threshold for each class"):
        shadow_limit.fixed_thresholds(space)


def test_lemma_4_by_hand():
    """a = 1.5, ρ = 1: α = 1.5, 3.75, 6.5625 and γ = 1, 1.5, 1.875."""
    first, second, constants = recurrence.lemma_4(1.5, 1, 3, math.gamma)
    root = math.sqrt(math.pi)
    assert first == pytest.approx([0, root, 2 * root])
    assert second == pytest.approx([-2 * root, -2 * root, -1.75 * root])
    assert constants == pytest.approx([0, 1 / 5, 2 / 7])
    assert recurrence.gamma_53(4.5) == pytest.approx(1.5 * 2.5 * 3.5)
