"""Simulated prices against exact ones, and the approximation for networks."""

import json

import pytest
from support import REFERENCE, agrees, cli, reference, system

import blockcost as bc

QUICK = {"rng": 1, "workers": 1, "max_seconds": 0.15}


def lognormal(scenario, cv=2):
    holding = {"law": "lognormal", "cv": cv}
    return scenario.replace(classes=[each.replace(holding=holding) for each in scenario.classes])


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("day-premium", {"basic": 5, "premium": 2}),
        ("reservation", {"voice": 12}),
        *[(name, None) for name in ("retry", "wait", "overflow", "sources", "batch")],
        ("call-centre", {"call": 2}),
        ("licences", None),  # All the sources of a class can be waiting or served.
    ],
)
def test_simulated_prices_agree_with_exact_ones(name, state):
    scenario = bc.example(name) if name == "licences" else reference(name)
    exact = bc.prices(scenario)
    simulated = bc.prices(scenario, method="simulation", state=state, **QUICK)
    intervals = simulated.intervals
    assert simulated.approximate
    for key in ("cost_rate", "revenue_rate"):
        assert agrees(intervals[key], getattr(exact, key))
        assert intervals[key].high < 1.2 * getattr(simulated, key)
    for each, price in exact.prices_when_empty.items():
        assert agrees(intervals["prices_when_empty"][each], price)
        if state and (price := exact.price(each, state)) is not None:
            assert agrees(intervals["prices_in_state"][each], price)
    for slot, truth in zip(simulated.prices_by_time, exact.prices_by_time, strict=True):
        assert all(agrees(slot["prices"][k], price.value) for k, price in truth["prices"].items())


def test_other_holding_times_keep_the_rates_of_the_product_form():
    exact, simulated = (
        bc.prices(reference("link")),
        bc.prices(lognormal(reference("link")), **QUICK),
    )
    assert (simulated.method, simulated.warnings) == ("simulation", ())
    assert agrees(simulated.intervals["cost_rate"], exact.cost_rate)
    assert agrees(simulated.intervals["revenue_rate"], exact.revenue_rate)
    calls = {"voice": 10, "video": 3}
    with pytest.warns(bc.BlockcostWarning, match="only the mean"):
        assert agrees(simulated.bill(calls).mean(), exact.bill(calls).mean())


def test_the_workers_do_not_change_the_answer():
    scenario = lognormal(system(4, (3, 1), (1, 1, 2, 5)))
    for command in (bc.prices, bc.optimize):
        one, two = (command(scenario, **QUICK | {"workers": n}).to_dict() for n in (1, 2))
        assert one["intervals"]
        assert one == two


def test_an_interval_has_width_when_nothing_was_lost():
    rare = system(16, ({"every": 1, "rates": [1, 2]}, 1))
    simulated = bc.prices(rare, method="simulation", **QUICK)
    assert simulated.cost_rate == 0
    assert simulated.intervals["cost_rate"].high > bc.prices(rare).cost_rate > 0


def test_holding_times_that_outlast_the_runs_are_warned_of():
    scenario = lognormal(system(4, ({"every": 1, "rates": [1, 4]}, 1)), cv=15)
    assert any("outlast the runs" in each for each in bc.prices(scenario, **QUICK).warnings)


def test_implied_costs_are_never_under_the_keys_of_exact_figures(capsys):
    flags = ["--method", "reduced-load", "--json"]
    status, out, _ = cli(capsys, "prices", REFERENCE / "nsfnet.toml", *flags)
    prices = json.loads(out)
    assert (status, prices["approximate"]) == (0, True)
    assert {prices["cost_rate"], prices["revenue_rate"], *prices["prices_when_empty"].values()} == {
        None
    }
    offered = sum(each.arrival_rate for each in reference("nsfnet").classes)
    assert prices["approximation"]["cost_rate"] / offered == pytest.approx(0.015131, abs=1e-6)
    assert len(prices["approximation"]["implied_costs"]) == 182


def test_a_large_network_is_simulated_beside_its_implied_costs():
    """Twelve links apart are too many to list together, and each is an Erlang system."""
    links = [f"link {n}" for n in range(12)]
    routes = [
        bc.TrafficClass(name=link, arrival_rate=5, mean_holding=1, size={link: 1}) for link in links
    ]
    network = bc.LossSystem(capacity=dict.fromkeys(links, 7), horizon=1, classes=routes)
    prices, one = bc.prices(network, **QUICK), bc.prices(system(7, (5, 1)))
    assert prices.method == "simulation"
    assert agrees(prices.intervals["cost_rate"], 12 * one.cost_rate)
    assert agrees(prices.intervals["revenue_rate"], 12 * one.revenue_rate)
    assert prices.approximation.revenue_rate == pytest.approx(12 * one.revenue_rate)
    assert "Implied costs (approximate)" in repr(prices)
