"""Exact prices of traffic beyond the paper's, against dense matrices and identities."""

import json

import numpy as np
import pytest
from dense_prices import DensePrices
from support import REFERENCE, cli, reference, system

import blockcost as bc

EXPECTED = json.loads((REFERENCE / "expected-traffic.json").read_text())
PROFILES = system(
    4,
    ({"every": 1.5, "rates": [1, 5, 2]}, 1),
    ({"every": 1.5, "rates": [1, 0.2, 0.7]}, 0.5, 2, 6),
    policy=bc.TrunkReservation(reserve={"a": 1}),
)
ERLANG = system(4, (2, 1), (1, 1, 2, 3))
ERLANG = ERLANG.replace(
    classes=[each.replace(holding={"law": "gamma", "cv": 0.5**0.5}) for each in ERLANG.classes]
)


def scaled(scenario, factor):
    classes = [each.replace(arrival_rate=factor * each.arrival_rate) for each in scenario.classes]
    return scenario.replace(classes=classes)


def test_day_premium(capsys):
    status, out, _ = cli(capsys, "prices", REFERENCE / "day-premium.toml", "--json")
    prices = json.loads(out)
    assert (status, prices["approximate"], prices["intervals"]) == (0, False, {})
    assert prices["cost_rate"] == pytest.approx(2.7218, abs=5e-5)
    assert prices["revenue_rate"] == pytest.approx(3.5587, abs=5e-5)
    slots = prices["prices_by_time"]
    assert [(slot["from"], slot["to"]) for slot in slots] == [(0, 4), (4, 8), (8, 12)]
    assert set(slots[0]["prices"]["basic"]) == {"value", "low", "high"}


@pytest.mark.parametrize("demand", [None, {"period": 4.5, "cv": 0.3}])
def test_prices_over_time_match_dense_matrices(demand):
    scenario = PROFILES.replace(demand=demand)
    prices, dense = bc.prices(scenario), DensePrices(scenario)
    assert prices.cost_rate == pytest.approx(dense.cost_rate, rel=1e-6)
    assert prices.revenue_rate == pytest.approx(dense.revenue_rate, rel=1e-5)
    by_slot = [[x.value for x in slot["prices"].values()] for slot in prices.prices_by_time]
    np.testing.assert_allclose(by_slot, dense.by_slot, rtol=1e-5)
    assert [prices.bill({name: 1}).mean() for name in "ab"] == pytest.approx(dense.mean, rel=1e-5)
    for calls in [(0, 0), (1, 1), (2, 0)]:
        state = dict(zip("ab", calls, strict=True))
        given = [prices.price(name, state) for name in "ab"]
        np.testing.assert_allclose(*np.array([given, dense.at_time_0(calls)], float), rtol=1e-6)


def test_a_constant_demand_profile_multiplies_the_load():
    tripled = system(5, (3, 1), demand={"period": 1, "profiles": [[3]]})
    prices, plain = bc.prices(tripled), bc.prices(system(5, (9, 1)))
    assert prices.cost_rate == pytest.approx(4.724, abs=5e-4)
    assert prices.prices_when_empty == pytest.approx(plain.prices_when_empty)
    assert (prices.approximate, prices.warnings) == (False, ())
    best = bc.optimize(tripled)
    assert (best.baseline_cost_rate, best.optimal_cost_rate) == pytest.approx([plain.cost_rate] * 2)


@pytest.mark.parametrize(
    "name", ["retry", "wait", "overflow", "sources", "batch", "shifts", "call-centre"]
)
def test_the_cost_rate_is_that_of_the_scenario_as_written(name):
    prices = bc.prices(reference(name))
    assert (prices.method, prices.approximate, prices.warnings) == ("exact", False, ())
    assert prices.cost_rate == pytest.approx(EXPECTED[name]["cost_rate"], rel=1e-5)


@pytest.mark.parametrize("scenario", [*map(reference, ["retry", "wait", "overflow"]), ERLANG])
def test_revenue_is_the_slope_of_the_cost_less_the_requests_own_losses(scenario):
    """With Poisson arrivals, all that the requests add to the cost comes to dg/d(ln load)."""
    low, middle, high = (
        bc.solve(scaled(scenario, np.exp(x)), only="blocking") for x in (-1e-4, 0, 1e-4)
    )
    own = sum(c.arrival_rate * c.blocking_cost * middle.blocking[c.name] for c in scenario.classes)
    slope = (high.cost_rate - low.cost_rate) / 2e-4
    assert bc.prices(scenario).revenue_rate == pytest.approx(slope - own, rel=1e-5)


@pytest.mark.parametrize("command", ["prices", "optimize"])
@pytest.mark.parametrize("start", ["stationary", "empty"])
@pytest.mark.parametrize("keeps", [{"wait": {}}, {"retry": {"probability": 1, "mean_delay": 1}}])
def test_overload_gets_no_long_run_figure(command, start, keeps):
    plain = system(5, (6, 1), start=start)
    with pytest.raises(bc.InputError, match=r"overloaded.*from 5 erlangs"):
        getattr(bc, command)(plain.replace(classes=[plain.classes[0].replace(**keeps)]))


def test_the_first_lines_are_in_plain_words():
    for result in (bc.prices(PROFILES), bc.optimize(ERLANG, max_seconds=1)):
        first = " ".join(repr(result).lower().splitlines()[:6])
        assert "cost" in first
        assert "shadow" not in first
        assert "law" not in first
