import json
import math

import pytest
from support import agrees, cli, reference, system

import blockcost as bc


@pytest.fixture(scope="module")
def priced():
    return bc.markup(reference("link"), level=0.95, horizons=[2.5, 40], runs=10_000, rng=1)


@pytest.mark.parametrize("cost", ["shadow", "simplified"])
def test_the_markup_covers_fresh_periods_as_often_as_promised(priced, cost):
    runs = bc.simulate(reference("link"), runs=10_000, rng=2, samples=True).samples
    admitted = runs.filter(like="offered").sum(axis=1) - runs.filter(like="refused").sum(axis=1)
    covered = (getattr(priced, cost).markup.value * admitted >= runs[cost]).mean()
    assert covered == pytest.approx(0.95, abs=4 * math.sqrt(2 * 0.05 * 0.95 / 10_000))


def test_its_parts_agree_with_the_exact_figures(priced):
    exact = bc.solve(reference("link"))
    admitted = 10 * (6 * (1 - exact.blocking["voice"]) + 2 * (1 - exact.blocking["video"]))
    assert agrees(priced.admitted, admitted)
    for cost in ("shadow", "simplified"):
        assert agrees(getattr(priced, cost).break_even, 10 * exact.cost_rate / admitted)
        assert getattr(priced, cost).quantile.covers(getattr(exact, cost).ppf(0.95))


def test_the_premium_falls_with_the_horizon_in_the_shadow_model_only(priced):
    values = priced.to_frame().pivot(index="horizon", columns=["of", "figure"], values="value")
    premium = {c: values[c, "markup"] - values[c, "break_even"] for c in ("shadow", "simplified")}
    assert premium["shadow"][40] / premium["shadow"][10] == pytest.approx(0.5, abs=0.08)
    assert premium["simplified"][40] / premium["simplified"][10] > 0.85


def test_no_markup_covers_a_cost_when_nobody_is_admitted():
    found = bc.markup(system(0, (3, 1)), horizons=[], runs=2000, rng=1)
    assert found.to_dict()["shadow"]["markup"]["value"] is None
    assert repr(found).startswith("No mark-up covers")


def test_horizons_with_units(capsys):
    flags = ["--example", "ward", "--horizons", "1:2 w", "--runs", 50, "--seed", 1, "--json"]
    _, out, err = cli(capsys, "markup", *flags)
    assert [row["horizon"] for row in json.loads(out)["horizons"]] == [168, 336, 13 * 168]
    assert "too few" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": 1}, "level: 1 must lie"),
        ({"level": 1 - 1e-9}, "give --runs"),
        ({"horizons": [-1]}, "horizons: -1 is not positive"),
        ({"horizons": ["1 d"]}, "units"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.markup(reference("link"), **arguments)


@pytest.mark.parametrize("name", ["call-centre", "sources", "batch"])
def test_break_even_for_other_traffic_agrees_with_the_exact_figures(name):
    found = bc.markup(reference(name), horizons=[], runs=4000, rng=1)
    exact = bc.solve(reference(name))
    admitted = exact.requests["arriving"] - exact.requests["lost"]
    assert agrees(found.admitted, admitted)
    assert agrees(found.shadow.break_even, exact.moments["mean"] / admitted)
    assert found.simplified is found.to_dict()["horizons"][0]["simplified"] is None
    assert found.plot().axes


def test_requests_still_waiting_are_not_admitted():
    stuck = system(0, (3, 1), start="empty")
    stuck = stuck.replace(classes=[stuck.classes[0].replace(wait={})])
    assert bc.markup(stuck, horizons=[], runs=2000, rng=1).admitted.value == 0
