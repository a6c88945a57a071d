import json
import re
from itertools import combinations

import numpy as np
import pytest
from blockcost.analytic.product_form.reduced_load import reduced_load
from blockcost.model.compiled import compile_scenario
from support import REFERENCE, ROOT, reference, system

import blockcost as bc

PUBLISHED = {
    case["id"]: case
    for case in json.loads((REFERENCE / "published-traffic.json").read_text())
    if case["model"] == "network"
}


def network(capacities, erlangs, units, holding=None, costs=None):
    """Build a scenario from the units that each route (column) takes of each link (row)."""
    holding, costs = (np.ones(len(erlangs)) if x is None else x for x in (holding, costs))
    classes = [
        bc.TrafficClass(
            name=f"route_{j + 1}",
            arrival_rate=erlangs[j] / holding[j],
            mean_holding=holding[j],
            size={f"l{r}": int(row[j]) for r, row in enumerate(units) if row[j]} or {"l0": 0},
            blocking_cost=costs[j],
        )
        for j in range(len(erlangs))
    ]
    capacity = {f"l{r}": int(units) for r, units in enumerate(capacities)}
    return bc.LossSystem(capacity=capacity, horizon=1, classes=classes)


def approximate(scenario):
    return reduced_load(compile_scenario(scenario))


def random_network(seed, load):
    rng = np.random.default_rng(seed)
    units = rng.integers(1, 5, (6, 9)) * (rng.random((6, 9)) < 0.5)
    return network(
        rng.integers(8, 60, 6), load * rng.random(9), units, *rng.uniform(0.2, 5, (2, 9))
    )


@pytest.mark.parametrize("name", [name for name in PUBLISHED if name != "network-nsfnet"])
def test_published_networks(name):
    case = PUBLISHED[name]
    blocking = approximate(network(*case["inputs"].values())).blocking
    assert blocking == pytest.approx(list(case["recomputed"].values()), rel=1e-9)


def test_nsfnet():
    result, published = approximate(reference("nsfnet")), PUBLISHED["network-nsfnet"]["recomputed"]
    assert result.overall_blocking == pytest.approx(published["overall"], rel=1e-9)
    assert result.blocking.max() == pytest.approx(published["worst_route"], rel=1e-9)


@pytest.mark.parametrize(
    "scenario",
    [
        reference("link"),
        system(120, (10, 1), (2, 1, 3)),  # blocking near 1e-40
        system(5, (1e6, 1), (1, 1, 2)),
        system(3, (1, 1), (1, 1, 4), (1, 1, 0)),
        system(100, (4, 1), (2, 1, 2), policy=bc.Thresholds(limits={"a": 5, "b": 6})),
        system(0, (1, 1)),
    ],
)
def test_it_is_exact_where_each_class_meets_one_constraint(scenario):
    result, exact = approximate(scenario), bc.solve(scenario, only="blocking")
    assert result.blocking == pytest.approx(list(exact.blocking.values()), rel=1e-9, abs=0)
    assert result.cost_rate == pytest.approx(exact.cost_rate, rel=1e-9, abs=0)
    assert result.utilisation == pytest.approx(list(exact.utilisation.values()), nan_ok=True)


@pytest.mark.parametrize("seed", range(4))
def test_implied_costs_are_the_derivative_of_the_cost_rate(seed):
    """One more request is lost and costs ω, or is admitted and costs its implied cost."""
    scenario = random_network(seed, 8)
    result = approximate(scenario)
    for j, traffic in enumerate(scenario.classes):
        step, rates = 1e-5 * traffic.arrival_rate, []
        for sign in (1, -1):
            classes = list(scenario.classes)
            classes[j] = traffic.replace(arrival_rate=traffic.arrival_rate + sign * step)
            rates.append(approximate(scenario.replace(classes=classes)).cost_rate)
        lost = result.blocking[j]
        expected = lost * traffic.blocking_cost + (1 - lost) * result.implied_costs[j]
        assert (rates[0] - rates[1]) / (2 * step) == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("load", [0.01, 10, 100, 1e4])
@pytest.mark.parametrize("seed", range(5))
def test_it_converges_from_light_load_to_gross_overload(seed, load):
    result = approximate(random_network(seed, load))
    assert result.residual < 1e-10
    assert (result.utilisation <= 1 + 1e-9).all()


def test_it_refuses_what_it_does_not_model():
    with pytest.raises(bc.InputError, match="does not handle trunk reservation"):
        approximate(reference("reservation"))


def test_the_table_of_errors_in_the_docs():
    line, triangle = [[1, 0, 1], [0, 1, 1]], [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    star = [[int(link in pair) for pair in combinations(range(4), 2)] for link in range(4)]
    networks = [
        network([10] * 2, [4, 4, 1], line),
        network([10] * 2, [1, 1, 4], line),
        network([20] * 2, [6, 6, 1], [[1, 0, 4], [0, 1, 4]]),
        network([6] * 4, [0.8] * 6, star),
        network([10] * 3, [2.5] * 3, triangle),
        network([100] * 3, [42] * 3, triangle),
        network([10] * 3, [10] * 3, triangle),
        network([10] * 4, [5], [[1]] * 4),
    ]
    text = (ROOT / "docs" / "how-to" / "networks.md").read_text(encoding="utf-8")
    for scenario, row in zip(networks, re.findall(r"(\S+%) \| (\S+%) \|", text), strict=True):
        results = bc.solve(scenario, only="blocking"), approximate(scenario)
        assert row == tuple(f"{result.overall_blocking:.2%}" for result in results)
