import json
import pickle
from concurrent.futures import Executor, Future
from contextlib import suppress

import numpy as np
import pytest
from blockcost.experiments.decisions.sweep.grid import read_settings
from blockcost.experiments.decisions.sweep.values import MOST_POINTS, parse_values
from erlang import erlang_c_service_level
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, cli, reference, system

import blockcost as bc

SMALL = system(4, (2, 1), (1, 1, 2, 3), horizon=3)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("20:23", [20, 21, 22, 23]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:1, 1e2", [3, 2, 1, 100]),
        ("1:6:2 h", ["1 h", "3 h", "5 h"]),
        ("2:3/min,optimal", ["2/min", "3/min", "optimal"]),
        ('{a = 1, b = [2, 3]},"x,y"', [{"a": 1, "b": [2, 3]}, "x,y"]),
    ],
)
def test_values(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize(
    "text", ["", "1,,2", "1:", "1:2:0", "2:1:1", "0.1:0.5", "1:1e9", "0:1e99:1e-99", "{a", "[" * 99]
)
def test_bad_values(text):
    with pytest.raises(bc.InputError):
        parse_values(text)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.text("0123456789::,,.-+e h/{}[]=\"'\n", max_size=14) | st.text(max_size=8))
def test_any_text_parses_or_is_refused(text):
    with suppress(bc.InputError):
        assert 1 <= len(parse_values(text)) <= MOST_POINTS


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(-999, 999), st.integers(1, 99), st.integers(0, 30))
def test_a_range_includes_both_ends(first, step, steps):
    values = parse_values(f"{first / 100}:{(first + steps * step) / 100}:{step / 100}")
    assert values == [(first + n * step) / 100 for n in range(steps + 1)]


def test_keys_reach_every_part_of_a_scenario():
    def changed(scenario, **point):
        return read_settings(scenario, {key: [x] for key, x in point.items()}).scenario(point)

    link, dotted = reference("link"), SMALL.replace(classes=[SMALL.classes[0].replace(name="v1.2")])
    assert changed(link, **{"Policy.reserve.voice": 2}) == reference("reservation")
    assert changed(reference("reservation"), policy="complete-sharing") == link
    assert changed(reference("thresholds"), policy="thresholds") == reference("thresholds")
    assert changed(link, load_factor=2).classes[1].arrival_rate == 4
    assert changed(dotted, **{"classes.v1.2.size": 2}).classes[0].size == 2
    both = changed(link, **{"video.size": 2, "*.size": 5})
    assert [traffic.size for traffic in both.classes] == [5, 2]
    several = changed(reference("two-resources"), **{"capacity.cpu": 9})
    assert several.capacity == {"cpu": 9, "memory": 48}


def test_a_key_of_a_class_is_set_in_every_class_unless_a_class_has_that_name():
    def sizes(scenario, key):
        return [
            each.size for each in read_settings(scenario, {key: [4]}).scenario({key: 4}).classes
        ]

    assert sizes(SMALL, "size") == [4, 4]
    first, second = SMALL.classes
    assert sizes(SMALL.replace(classes=[first.replace(name="retry"), second]), "retry.size") == [
        4,
        2,
    ]


def test_capacities_of_link(capsys):
    _, out, _ = cli(capsys, "sweep", "--example", "link", "--vary", "capacity=20:31", "--json")
    rows = json.loads(out)["rows"]
    assert [row["capacity"] for row in rows] == list(range(20, 32))
    expected = [70, 66, 61, 57, 52, 48, 44, 40, 37, 33, 30, 27]
    assert [row["shadow"]["quantiles"]["0.99"] for row in rows] == expected


def test_differences_are_within_groups_and_sharper_than_the_points():
    vary = {"capacity": "4:5", "a.arrival_rate": [2, 3]}
    exact = bc.sweep(SMALL, vary=vary).rows
    found = bc.sweep(SMALL, vary=vary, method="simulate", runs=5000, rng=1)
    assert [row["difference"] and row["difference"]["from"] for row in exact] == [None, None, 0, 1]
    for truth, row in zip(exact[2:], found.rows[2:], strict=True):
        change, point = bc.Estimate(**row["difference"]["mean"]), row["shadow"]["mean"]
        assert agrees(change, truth["difference"]["mean"]["value"])
        assert change.high - change.low < point["high"] - point["low"]
    frame = found.to_frame()
    assert (frame["shadow_mean_low"] < frame["shadow_mean_high"]).all()


@pytest.mark.parametrize("vary", [{"capacity": [4, 5]}, {"load_factor": [1, 1.2]}])
def test_intervals_of_differences_cover(vary):
    truth = bc.sweep(SMALL, vary=vary).rows[1]["difference"]
    hits = []
    for seed in range(100):
        rows = bc.sweep(SMALL, vary=vary, method="simulate", runs=300, rng=seed, workers=1).rows
        change = rows[1]["difference"]
        pairs = [(change["mean"], truth["mean"]), (change["blocking"]["b"], truth["blocking"]["b"])]
        hits.append([bc.Estimate(**found).covers(true["value"]) for found, true in pairs])
    assert np.mean(hits, axis=0).min() >= 0.95 - 3 * np.sqrt(0.05 * 0.95 / 100)


def test_a_failing_point_loses_no_other():
    policies = ["complete-sharing", lambda state, traffic: 1 / 0, "optimal"]
    found = bc.sweep(SMALL, vary={"capacity": [-1, 4], "policy": policies})
    assert [row["method"] for row in found.rows] == [None] * 3 + ["exact", None, "exact"]
    assert "negative" in found.rows[0]["error"]
    assert "ZeroDivisionError" in found.rows[4]["error"]
    assert len(found.warnings) == 2
    assert found.plot().axes


class Distant(Executor):
    """Carries tasks by pickle as a cluster does, and is interrupted after so many."""

    def __init__(self, tasks=10**9):
        self.tasks = tasks

    def submit(self, function, /, *arguments):
        if not self.tasks:
            raise KeyboardInterrupt
        self.tasks -= 1
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def test_exact_and_simulated_points_run_anywhere():
    scenario = SMALL.replace(policy=lambda state, traffic: state.free > 1)
    ask = {"vary": {"a.holding": "exponential,deterministic"}, "runs": 500, "rng": 3}
    here = bc.sweep(scenario, workers=1, **ask).rows
    assert [row["method"] for row in here] == ["exact", "simulate"]
    assert bc.sweep(scenario, executor=Distant(), **ask).rows == here


def test_an_interrupt_keeps_the_finished_points():
    found = bc.sweep(SMALL, vary={"capacity": "1:9"}, executor=Distant(tasks=5), workers=1)
    assert found.partial
    assert (found.rows[0]["method"], found.rows[-1]["error"]) == ("exact", "interrupted")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "name a key"),
        (["capacity"], "KEY=VALUES"),
        (["capcity=1:3"], "did you mean 'capacity'"),
        (["retry.probabilty=0,1"], "did you mean 'probability'"),
        (["voice.arival_rate=1:3"], "did you mean 'arrival_rate'"),
        (["capacity=-2:-1"], "no point has a result"),
        (["capacity=1:200", "horizon=1:200"], "past the limit of 10,000"),
        (["policy=optimal", "policy.kind=optimal"], "given twice"),
    ],
)
def test_bad_sweeps(capsys, flags, message):
    status, out, err = cli(capsys, "sweep", "--example", "link", *(f"--vary={x}" for x in flags))
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("name", "key", "values", "outcome"),
    [
        ("wait", "urgent.wait.mean_patience", [0.1, 2], "mean_wait"),
        ("wait", "queue.places", [1, 4], "abandoned"),
        ("call-centre", "call.retry.probability", [0.1, 0.7], "attempts"),
        ("call-centre", "call.overflow.1.mean_holding", [0.3, 2], "overflowed"),
        ("call-centre", "capacity.agents.units", [[3, 7], [5, 9]], "mean_wait"),
    ],
)
def test_keys_of_refused_requests_vary_their_outcomes(name, key, values, outcome):
    ask = {"scenario": reference(name), "vary": {key: values}, "only": "blocking"}
    column = f"{outcome}_{reference(name).classes[0].name}"
    exact = bc.sweep(**ask, workers=1).to_frame()[column]
    found = bc.sweep(**ask, method="simulate", runs=2000, rng=1)
    assert abs(exact[0] / exact[1] - 1) > 0.1
    rows = found.to_frame()[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    assert all(agrees(bc.Estimate(*row), truth) for row, truth in zip(rows, exact, strict=True))
    assert outcome in found.charts


def test_an_overloaded_point_says_so_and_the_others_have_a_service_level():
    queue = system(1, (2, 1))
    queue = queue.replace(classes=[queue.classes[0].replace(wait={})])
    for method in ("auto", "exact"):
        found = bc.sweep(queue, vary={"capacity": "2:3"}, within=0.5, method=method, workers=1)
        assert "overloaded" in found.rows[0]["error"]
        level = found.to_frame()["service_level_a"][1]
        assert level == pytest.approx(erlang_c_service_level(2, 3, 0.5))


def test_blocking_against_load_for_two_policies_on_a_log_scale():
    vary = {"load_factor": [0.5, 1], "policy": ["complete-sharing", "trunk-reservation"]}
    found = bc.sweep(reference("reservation"), vary=vary, only="blocking", workers=1)
    (axes,) = found.plot("blocking", classes=["voice", "video"], log=True).axes
    lines = {line.get_label(): line.get_ydata()[1] for line in axes.lines}
    assert (axes.get_yscale(), len(lines)) == ("log", 4)
    exact = bc.solve(reference("link"), only="blocking").blocking["video"]
    assert lines["video, policy complete-sharing"] == pytest.approx(exact)
