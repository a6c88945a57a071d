import json
import math
from fractions import Fraction

import brute_force
import numpy as np
import pytest
from blockcost.analytic.chains.counting import count_states
from blockcost.analytic.chains.states import list_states
from blockcost.analytic.product_form.occupancy import occupancy
from blockcost.model.compiled import compile_scenario
from support import REFERENCE, nudged, reference, system

import blockcost as bc

_FILE = json.loads((REFERENCE / "published.json").read_text())
PUBLISHED = {
    case["id"]: case for cases in _FILE.values() if isinstance(cases, list) for case in cases
}


def blocking(*args, **more):
    return list(bc.solve(system(*args, **more), only="blocking").blocking.values())


def recomputed(case, word):
    return [
        float(row["recomputed"]) for row in PUBLISHED[case]["values"] if word in row["quantity"]
    ]


@pytest.mark.parametrize(
    ("servers", "load", "expected"),
    [
        (200, 180, 0.0103249952),
        (900, 900, 0.0261304425),
        (5000, 10_000, 0.5000999201),
        (10, 20, 0.5379631686),
    ],
)
def test_erlang_b(servers, load, expected):
    assert blocking(servers, (load, 1)) == pytest.approx([expected], abs=1e-10)


@pytest.mark.parametrize(
    "row", PUBLISHED["erlangb-log-extremes"]["values"], ids=lambda row: row["published"]
)
def test_published_extremes(row):
    (found,) = blocking(row["inputs"]["servers"], (row["inputs"]["load"], 1))
    assert found == pytest.approx(math.exp(float(row["recomputed"])), rel=1e-12, abs=0)


def test_published_two_percent_table():
    for row in PUBLISHED["erlangb-2pct-table"]["values"]:
        assert blocking(row["inputs"]["servers"], (float(row["recomputed"]), 1)) == pytest.approx(
            [0.02], rel=1e-12
        )


def test_published_single_class_values():
    assert occupancy(compile_scenario(system(4, (1.5, 2)))).probability == pytest.approx(
        recomputed("durrett-4-29", "P(busy"), rel=1e-13
    )
    assert blocking(5, (5, 1)) + blocking(6, (5, 1)) == pytest.approx(
        recomputed("telektronikk-overflow", "B("), rel=1e-13
    )


@pytest.mark.parametrize(
    ("case", "capacity", "classes", "policy"),
    [
        ("kr-c5", 5, [(2, 1, 1), (1, 1, 2)], None),
        ("kr-max-rate-c40", 40, [(0.0596, 180, 1), (0.2 * 0.0596, 120, 5)], None),
        ("line-fractional-sizes", 7.5, [(2, 1, 1.5), (3, 1, 0.75), (1, 1, 2.25)], None),
        ("line-class-limits", 5, [(0.3, 1), (0.2, 1.25)], bc.Thresholds(limits={"a": 3, "b": 3})),
    ],
)
def test_published_multirate_values(case, capacity, classes, policy):
    found = blocking(capacity, *classes, policy=policy or bc.CompleteSharing())
    assert found == pytest.approx(recomputed(case, "blocking"), rel=1e-12)


def test_reservation_is_exact_rather_than_roberts_approximation():
    found = blocking(5, (2, 1, 1), (1, 1, 2), policy=bc.TrunkReservation(reserve={"a": 1}))
    assert found == pytest.approx([0.3352426891769671] * 2, rel=1e-12)


def test_published_network():
    found = blocking({"x": 4, "y": 5}, (1, 1, {"x": 1, "y": 1}), (1, 1, {"y": 2}))
    assert found == pytest.approx(
        PUBLISHED["dziong-roberts"]["not_published_exact_blocking"], rel=1e-12
    )


def test_tiny_blocking_under_reservation_keeps_its_digits():
    weights = [Fraction(1)]
    for busy in range(60):
        weights.append(weights[-1] * (2 if busy < 55 else 1) / (busy + 1))
    expected = [float(sum(weights[55:]) / sum(weights)), float(weights[60] / sum(weights))]
    found = blocking(60, (1, 1), (1, 1), policy=bc.TrunkReservation(reserve={"a": 5}))
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_class_that_never_fits():
    result = bc.solve(system(3, (1, 1, 1), (1, 1, 5)))
    assert result.blocking == {"a": pytest.approx(0.0625), "b": 1.0}
    assert "'b' never fits" in result.warnings[0]


def test_thresholds_that_cannot_collide_make_separate_pools():
    classes = [(3 + j / 10, 1 + j / 7) for j in range(20)]
    policy = bc.Thresholds(limits={chr(97 + j): 6 for j in range(20)})
    assert blocking(120, *classes, policy=policy) == pytest.approx(
        [blocking(6, row)[0] for row in classes]
    )


def test_thresholds_one_unit_too_many_still_compete():
    classes = [(3, 1, 1, 1), (2, 1, 2, 1)]
    _, generator, refuses = brute_force.chain(7, classes, lambda q, j: q[j] < (4, 2)[j])
    expected = brute_force.stationary(generator) @ refuses
    assert blocking(7, *classes, policy=bc.Thresholds(limits={"a": 4, "b": 4})) == pytest.approx(
        expected
    )


def test_states_are_counted_without_listing_them():
    assert count_states(compile_scenario(nudged(reference("many-classes")))) == sum(
        math.comb(big + 11, 11) * math.comb(60 - 3 * big + 12, 12) for big in range(21)
    )
    policy = bc.TrunkReservation(reserve={"a": 4, "c": 1})
    model = compile_scenario(system(17, (1, 1, 1), (1, 2, 3), (1, 3, 2), policy=policy))
    assert count_states(model) == len(list_states(model))


def test_a_size_of_zero_always_fits():
    assert blocking(2, (5, 1, 0), (1, 1, 1)) == pytest.approx([0, 0.2])
    assert np.isfinite(bc.solve(system(2, (5, 1, 0), (1, 1, 1))).shadow.mean())


def test_reservation_at_a_very_light_load():
    found = blocking(
        8, (2e-7, 0.1, 3), (1e-7, 0.1, 3), policy=bc.TrunkReservation(reserve={"a": 3})
    )
    assert found == pytest.approx([3e-8, 3e-8 * 1e-8 / 2], rel=1e-6, abs=0)
