"""`validate`: its verdicts, that each can change, and a user's own scenarios and formulas."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from blockcost.analytic.chains import stationary
from blockcost.analytic.paper import recursions, relative_costs, shadow_limit, simpler_scheme
from blockcost.experiments.claims import case
from blockcost.experiments.claims.catalogue import CLAIMS
from blockcost.experiments.claims.claim import judge
from blockcost.experiments.claims.trial import Trial
from scipy import stats
from support import REFERENCE, cli, reference, system

import blockcost as bc

HOLDING = ["eq4", "eq9", "lemma3", "lemma1", "theorem2", "theorem3", "lemma2"]
FAILING = [
    *("eq10", "eq11", "eq14", "lemma4", "theorem1", "eq21"),
    *("eq31-approximates-eq16", "tariffs-alike", "prices-positive"),
]
SMALL = system(3, (1, 1, 1, 1), (2, 1, 1, 3), horizon=2)


@pytest.fixture(scope="module")
def paper():
    return bc.validate(runs=400, rng=1)


def checked(claim, scenario=SMALL, **more):
    (finding,) = bc.validate(scenario, claim=claim, **{"runs": 400, "rng": 1} | more).claims
    return finding


def test_verdicts(paper):
    verdicts = {finding.id: finding.verdict for finding in paper.claims}
    assert verdicts == dict.fromkeys(HOLDING, "holds") | dict.fromkeys(FAILING, "fails")
    assert not paper.not_checked
    assert all(len({trial.system for trial in each.trials}) >= 3 for each in paper.claims)


@pytest.mark.parametrize(
    ("claim", "label", "reading", "error"),
    [
        ("eq10", "C=10 λ=4,0.3", "as printed", 1.21),
        ("eq11", "C=20", "[x] is the floor", 0.90),
        ("eq11", "C=100", "[x] is the floor", 5.78),
        ("eq14", "C=10 λ=4,3 ω=1,5, from (48)", "1/K", 0.83),
        ("eq31-approximates-eq16", "C=20 λ=6,2 μ=1,0.5 b=1,3 ω=1,4, t=10", "as printed", 0.95),
        ("tariffs-alike", "C=20", "the rise in r(q)", 1.16),
    ],
)
def test_errors_match_an_independent_solver(paper, claim, label, reading, error):
    (finding,) = (each for each in paper.claims if each.id == claim)
    trials = [t for t in finding.trials if label in t.system and t.reading.startswith(reading)]
    assert trials[0].error == pytest.approx(error, abs=0.006)


def test_simulation_never_shows_more_error_than_the_solver(paper):
    trials = [trial for each in paper.claims for trial in each.trials if trial.simulated]
    assert len(trials) > 20
    for trial in trials:
        margin = trial.simulated.high - trial.simulated.value
        assert trial.simulated.value <= trial.error + 2 * margin


def slightly_more(formula):
    return lambda *arguments: 1.001 * formula(*arguments)


def with_argument_scaled(position):
    def spoil(formula):
        return lambda *given: formula(
            *given[:position], 1.001 * given[position], *given[position + 1 :]
        )

    return spoil


@pytest.mark.parametrize(
    ("claim", "module", "name", "spoil"),
    [
        ("eq4", stationary, "product_form", slightly_more),
        ("eq9", relative_costs, "equation_9", with_argument_scaled(1)),
        ("lemma3", relative_costs, "h", slightly_more),
        ("lemma1", recursions, "recursion_16", with_argument_scaled(2)),
        ("lemma1", recursions, "recursion_23", with_argument_scaled(2)),
        ("lemma1", recursions, "recursion_28", with_argument_scaled(2)),
        ("theorem2", simpler_scheme, "theorem_2", with_argument_scaled(3)),
        ("theorem3", simpler_scheme, "theorem_2", with_argument_scaled(3)),
        ("theorem3", simpler_scheme, "theorem_3", with_argument_scaled(2)),
        ("lemma2", simpler_scheme, "theorem_3", with_argument_scaled(2)),
    ],
)
def test_spoiling_a_formula_makes_it_fail(monkeypatch, claim, module, name, spoil):
    assert checked(claim).verdict == "holds"
    monkeypatch.setattr(module, name, spoil(getattr(module, name)))
    assert checked(claim).verdict == "fails"


def test_mending_a_formula_makes_it_hold(monkeypatch):
    alone = system(3, (3, 1), horizon=200)
    assert checked("theorem1", alone).verdict == "fails"
    truth = bc.solve(alone).shadow.pmf(np.arange(600))
    monkeypatch.setattr(shadow_limit, "theorem_1", lambda *_: truth)
    assert checked("theorem1", alone).verdict == "holds"


def test_simulation_overrules_a_solver_that_shares_the_mistake(monkeypatch):
    monkeypatch.setattr(case, "shadow_law", case.simplified_law)
    finding = checked("eq31-approximates-eq16", reference("link"), runs=4000)
    assert finding.trials[0].error == 0
    assert finding.verdict == "fails"


def test_tolerance_separates_approximate_from_fails():
    near = system(10, (4, 1, 1, 1), (2.4, 1.25, 1, 5))
    assert checked("eq10", near).verdict == "approximate"
    assert checked("eq10", near, tolerance=0.05).verdict == "fails"


def test_an_undefined_error_fails_and_a_partial_reading_cannot_win():
    trials = [Trial("one", 0.0, "A"), Trial("two", math.nan, "A"), Trial("one", 0.0, "B")]
    finding = judge(replace(CLAIMS["eq9"], id="any"), trials, 0.1)
    assert (finding.verdict, finding.reading) == ("fails", "A")


def test_a_scenario_gets_each_claim_or_the_reason_why_not(capsys):
    status, out, _ = cli(capsys, "validate", REFERENCE / "reservation.toml", "--json", "--runs", 99)
    result = json.loads(out)
    reasons = {each["id"]: each["reason"] for each in result["not_checked"]}
    assert status == 0
    assert reasons.keys() == {"eq4", "eq9", "eq10", "eq11", "theorem1", "eq21"}
    assert "condition (3)" in reasons["eq4"]
    assert {each["id"] for each in result["claims"]} == CLAIMS.keys() - reasons.keys()
    assert all({"verdict", "error", "tolerance"} <= each.keys() for each in result["claims"])


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (system(2000, (500, 1), (500, 2)), "more than 100,000 states"),
        (system(1e12, (1e11, 1), policy="optimal"), "more than 100,000 states"),
        (system(3, (1, 1), demand={"period": 1, "cv": 0.3}), "does not handle [demand]"),
        (system(3, (1, 1, 1, 0)), "almost never"),
        (system(300, (1, 1)), "almost never"),
    ],
)
def test_what_cannot_be_judged_gets_no_verdict(scenario, reason):
    result = bc.validate(scenario, claim=["eq9", "theorem2", "eq21"])
    assert not result.claims
    assert [reason in each.reason for each in result.not_checked] == [True] * 3
    assert "No claim could be checked" in result.warnings[-1]


def test_laws_that_are_nearly_all_zero_are_not_called_alike():
    result = bc.validate(SMALL.replace(horizon=1e-6), claim="eq31-approximates-eq16")
    assert "chance of any cost" in result.not_checked[0].reason


def erlang_relative_cost(scenario, calls, cost_rate):
    if any((each.size, each.mean_holding) != (1, 1) for each in scenario.classes):
        return None
    load = sum(each.arrival_rate for each in scenario.classes)
    inverse_blocking = (
        stats.poisson.cdf(n, load) / stats.poisson.pmf(n, load) for n in range(sum(calls))
    )
    return cost_rate / load * sum(inverse_blocking)


def test_own_relative_cost():
    result = bc.validate(relative_cost=erlang_relative_cost)
    assert [(each.id, each.verdict) for each in result.claims] == [("relative_cost", "holds")]
    assert {each.reason for each in result.not_checked} == {"the formula returned None"}
    halved = bc.validate(SMALL, relative_cost=lambda *given: erlang_relative_cost(*given) / 2)
    assert (halved.claims[0].verdict, halved.claims[0].error) == ("fails", pytest.approx(0.5))


def test_own_cost_law_in_decimal_costs():
    """With no capacity, the cost is a Poisson count times 0.1."""
    closed = [system(0.5, (3, 1, 1, 0.1), horizon=horizon) for horizon in (1, 5)]

    def verdict(rate):
        def poisson(scenario, costs):
            return stats.poisson.cdf(np.round(costs * 10), rate * scenario.horizon)

        return bc.validate(closed, cost_cdf=poisson, runs=400, rng=1).claims[0].verdict

    assert [verdict(3), verdict(3.1), verdict(4)] == ["holds", "approximate", "fails"]


def normal(scenario, costs):
    exact = bc.solve(scenario).shadow
    return stats.norm.cdf(costs + 0.5, exact.mean(), exact.std())


def test_a_normal_distribution_fits_the_body_of_link_and_fails_in_its_tail():
    result = bc.validate(reference("link"), cost_cdf=normal, runs=400, rng=1)
    (finding,) = result.claims
    assert finding.error < finding.tolerance
    assert finding.verdict == "fails"
    assert finding.tail_error == pytest.approx(math.log(7.8e-12) / math.log(8.9e-7) - 1, abs=0.005)
    assert finding.trials[0].found == "P(cost > 133) 7.8e-12, truly 8.9e-07"
    assert result.to_dict()["claims"][0]["tail_error"] == finding.tail_error

    _, tail, _ = result.plot().axes
    at_133 = {line.get_label(): np.interp(133, *line.get_data()) for line in tail.lines}
    assert at_133 == pytest.approx({"Exact": 8.9e-7, "Claimed": 7.8e-12}, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda sf: sf, "holds"),
        (lambda sf: np.where(sf < 1e-5, sf * 2, sf), "approximate"),
        (lambda sf: np.where(sf < 1e-5, 0, sf), "fails"),
        (lambda sf: np.where(sf < 1e-5, -1e-9, sf), "fails"),
        (lambda sf: np.maximum(sf, 1e-4), "fails"),
    ],
)
def test_an_error_only_in_the_tail_decides_the_verdict(spoil, verdict):
    def formula(scenario, costs):
        return 1 - spoil(1 - bc.solve(scenario).shadow.cdf(costs))

    (finding,) = bc.validate(SMALL, cost_cdf=formula, runs=400, rng=1).claims
    assert (finding.error < 2e-4, finding.verdict) == (True, verdict)


def test_a_formula_receives_the_scenario_and_plain_numbers():
    given = []
    bc.validate(SMALL, relative_cost=lambda *each: given.append(each))
    bc.validate(SMALL, cost_cdf=lambda *each: given.append(each))
    (first, calls, cost_rate), (second, costs) = given
    assert first is second is SMALL
    assert (calls, type(calls[0]), isinstance(cost_rate, float)) == ((0, 0), int, True)
    assert costs[:3].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"claim": "eq99"}, "claim: unknown id 'eq99'; did you mean 'eq9'"),
        ({"claim": []}, "claim: the list is empty"),
        ({"tolerance": math.nan}, "tolerance: nan"),
        ({"runs": -1}, "runs: -1"),
        ({"scenario": "link.toml"}, "not a scenario"),
        ({"scenario": []}, "list of scenarios is empty"),
        ({"relative_cost": 3}, "relative_cost: 3 is not a function"),
        ({"relative_cost": lambda *_: 1 / 0}, "ZeroDivisionError"),
        ({"relative_cost": lambda *_: "1"}, "one finite number"),
        ({"relative_cost": lambda *_: math.inf}, "one finite number"),
        ({"cost_cdf": lambda *_: 0.5}, "a finite number for each cost"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.validate(**{"scenario": SMALL} | arguments)


def test_a_seed_repeats_the_result():
    first, again, other = (checked("theorem3", rng=seed).trials for seed in (5, 5, 6))
    assert first == again != other


def test_saved_files(paper, tmp_path):
    names = {path.name for path in paper.save(tmp_path)}
    assert {"validate-errors.png", "validate-trials.csv", "validate-report.html"} <= names
    assert list(paper.to_frame()["id"]) == list(CLAIMS)
