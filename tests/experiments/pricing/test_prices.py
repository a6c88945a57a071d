"""`prices` as a user meets it."""

import json

import pandas as pd
import pytest
from support import EXPECTED, REFERENCE, agrees, cli, nudged, reference, system

import blockcost as bc

LINK = REFERENCE / "link.toml"
PROFILE = {"every": 2, "rates": [1, 6]}


@pytest.fixture(scope="module")
def state_free():
    return bc.prices(nudged(reference("many-classes")), rng=1)


@pytest.mark.parametrize("name", [n for n in EXPECTED if "prices_when_empty" in EXPECTED[n]])
def test_reference_answers(name):
    found = bc.prices(reference(name)).to_dict()
    assert (found["method"], found["approximate"], found["warnings"]) == ("exact", False, [])
    for key in ("cost_rate", "revenue_rate", "prices_when_empty"):
        assert found[key] == pytest.approx(EXPECTED[name][key], rel=1e-9)


@pytest.mark.parametrize(
    ("method", "least", "most"),
    [("eq11", 0.89, 0.91), ("projection", 0, 1e-4), ("refined", 0, 1e-5)],
)
def test_approximations_report_their_error(method, least, most):
    found = bc.prices(reference("link"), method=method)
    assert found.method == method
    assert least <= found.price_error <= most
    assert found.approximate == (found.residual > 1e-10)
    assert bool(found.warnings) == (method == "eq11")


def test_equation_9_is_exact_where_it_applies_and_refuses_elsewhere():
    assert not bc.prices(system(10, (4, 1), (3, 1, 1, 5)), method="eq9").approximate
    with pytest.raises(bc.InputError, match="size"):
        bc.prices(reference("link"), method="eq9")


def test_merged_classes_are_named_in_the_table():
    found = bc.prices(system(4, (1, 1), (2, 1, 1, 5), (1, 2, 2)))
    table = found.table().set_index(["calls: a + b", "calls: c"])
    assert table["probability"].sum() == pytest.approx(1)
    assert table.loc[(1, 1), "shadow price: a"] == found.price("a", {"b": 1, "c": 1})
    assert found.price("c", {"a": 2, "b": 1}) is None


def test_state_free_prices_match_those_of_the_merged_system(state_free):
    exact = bc.prices(reference("many-classes"))
    assert (state_free.method, state_free.approximate) == ("projection", True)
    assert ["approximate" in warning for warning in state_free.warnings] == [True]
    for name in ("cost_rate", "revenue_rate", "tau", "prices_when_empty"):
        assert getattr(state_free, name) == pytest.approx(getattr(exact, name), rel=1e-3)
    state = {"a3": 10, "a7": 12, "b2": 4, "b9": 7}
    for tariff in ("shadow", "simplified"):
        assert state_free.price("b1", state, tariff=tariff) == pytest.approx(
            exact.price("b1", state, tariff=tariff), rel=1e-3
        )
    by_occupancy = state_free.table()
    paid = (by_occupancy["probability"] * by_occupancy["shadow price: a1"]).sum()
    table = exact.table()
    assert paid == pytest.approx((table["probability"] * table["shadow price: a1"]).sum(), rel=1e-3)


@pytest.mark.parametrize("calls", [{"b1": 1}, {"a1": 30, "b2": 5}])
def test_state_free_bills_match_those_of_the_merged_system(state_free, calls):
    exact = bc.prices(reference("many-classes"))
    sampled, truth = state_free.bill(calls), exact.bill(calls)
    assert agrees(sampled.mean(), truth.mean())
    assert agrees(sampled.std(), truth.std())
    assert agrees(sampled.shortfall(0.95), truth.shortfall(0.95))
    assert agrees(sampled.sf(truth.mean()), truth.sf(truth.mean()))
    simplified = [each.bill(calls, tariff="simplified").std() for each in (state_free, exact)]
    assert simplified[0] == pytest.approx(simplified[1], rel=1e-3)


def test_a_projected_price_that_is_unreliable_is_left_out():
    overloaded = system(400, *[(8000 / (j + 1) ** 2, 1 + j, 1 + j, 1 + j) for j in range(6)])
    found = bc.prices(overloaded, rng=1)
    unreliable = [name for name, price in found.prices_when_empty.items() if price is None]
    assert "left out" in found.warnings[-1]
    with pytest.warns(bc.BlockcostWarning, match="may be far off"):
        found.price(unreliable[0], {})


def test_rare_refusals_are_not_missed_by_the_sample():
    merged = reference("many-classes").replace(capacity=100)
    sampled, truth = (bc.prices(s, rng=1).bill({"a1": 1}) for s in (nudged(merged), merged))
    assert truth.std() > 10 * truth.mean()
    assert agrees(sampled.std(), truth.std())
    assert sampled.std().high < 1.2 * truth.std()


def test_large_systems_under_other_policies_are_simulated():
    merged = reference("many-classes")
    policy = bc.TrunkReservation(reserve={"a1": 2})
    simulated = bc.prices(nudged(merged).replace(policy=policy), rng=1, workers=1, max_seconds=0.2)
    assert simulated.method == "simulation"
    assert agrees(
        simulated.intervals["cost_rate"], bc.prices(merged.replace(policy=policy)).cost_rate
    )


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 20_000), ("simpy", 300)])
@pytest.mark.parametrize(
    "scenario",
    [
        reference("reservation").replace(horizon=2),
        reference("overlap"),
        system(5, (PROFILE, 1), (1, 1, 2, 3), horizon=3, start={"b": 2}),
    ],
)
def test_both_engines_earn_the_exact_mean_revenue(scenario, engine, runs):
    found = bc.prices(scenario, runs=runs, engine=engine, rng=1)
    assert found.engine == engine
    for revenue in found.revenue.values():
        assert agrees(revenue.mean, revenue.exact_mean)


@pytest.mark.parametrize("method", ["eq11", "projection"])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"arrival_rate": PROFILE}, "rate profiles"),
        ({"holding": "deterministic"}, "holding"),
        ({}, "[demand]"),
    ],
)
def test_other_traffic_is_never_dropped_silently(change, named, method):
    plain = system(5, (3, 1))
    demand = None if change else {"period": 1, "cv": 0.3}
    scenario = plain.replace(classes=[plain.classes[0].replace(**change)], demand=demand)
    found = bc.prices(scenario, method=method)
    assert found.approximate
    assert any(named in warning for warning in found.warnings)


@pytest.mark.parametrize(
    "scenario",
    [
        system(0, (1, 1)),
        system(3, (0, 1)),
        system(3, (1, 1, 0), (1, 1, 4), (1, 1, 1, 0)),
        system(1e12, (1, 1), (1, 2, 3)),
    ],
)
def test_systems_with_nothing_to_price(scenario):
    found = bc.prices(scenario, rng=1)
    assert found.revenue_rate == 0
    assert not any(found.to_dict()["prices_when_empty"].values())
    assert "Price of one request" in repr(found)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--calls", "voise=3"], "did you mean 'voice'"),
        (["--calls", "voice"], "write CLASS=NUMBER"),
        (["--calls", "voice=0"], "from 1 to 1,000,000 requests"),
        (["--state", "video=7"], "more than the capacity"),
        (["--above", "3"], "give its calls too"),
        (["--tau", "-1"], "tau"),
        (["--tau", "3 min"], "the scenario has none"),
        (["--tolerance", "1e-3"], "refined"),
        (["--runs", "1"], "runs"),
    ],
)
def test_bad_flags(capsys, flags, message):
    status, out, err = cli(capsys, "prices", LINK, *flags)
    assert (status, out) == (2, "")
    assert message in err


def test_impossible_questions():
    with pytest.raises(bc.InputError, match="never lets this state occur"):
        bc.prices(reference("thresholds"), state={"voice": 9})
    with pytest.raises(bc.InputError, match="'b' is never admitted"):
        bc.prices(system(3, (1, 1), (1, 1, 4)), calls={"a": 1, "b": 1})


def test_command_line_writes_the_whole_table(capsys, tmp_path):
    flags = ["--calls", "voice=10", "--above", "4", "--tau", "0.5", "--json", "--out", tmp_path]
    status, out, _ = cli(capsys, "prices", LINK, *flags)
    found = json.loads(out)
    assert (status, found["tau"]) == (0, 0.5)
    one_call = found["price_per_call"]["shadow"]["voice"]
    assert found["bill"]["shadow"]["mean"] == pytest.approx(10 * one_call["mean"])
    assert 0 < found["bill"]["shadow"]["above"]["4"] < 0.5
    assert len(pd.read_csv(tmp_path / "prices-table.csv")) == 84
    assert (tmp_path / "prices-map-2.png").exists()
