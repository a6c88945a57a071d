import json

import numpy as np
import pandas as pd
import pytest
from support import cli, system

import blockcost as bc


def log(*rows):
    return pd.DataFrame(rows, columns=["start", "duration", "units", "kind"][: len(rows[0])])


def random_log(sizes=(0, 1, 2, 3)):
    """Whole times in no order, so that ties of every kind are common."""
    rng = np.random.default_rng(1)
    columns = (rng.integers(0, 150, 400), rng.integers(1, 8, 400), rng.choice(sizes, 400))
    return log(*zip(*columns, rng.choice(["a", "b"], 400), strict=True))


def brute_force(frame, capacity, allowed):
    admitted, lost = [], {"a": 0, "b": 0}
    for request in frame.sort_values("start", kind="stable").itertuples():
        present = [r for r in admitted if r.start + r.duration > request.start] + [request]
        used = sum(r.units for r in present)
        own = sum(r.units for r in present if r.kind == request.kind)
        if used <= capacity and (request.kind == "b" or allowed(used, own)):
            admitted.append(request)
        else:
            lost[request.kind] += 1
    return lost


def lost_by_class(result):
    return {name: row["lost"] for name, row in result.to_dict()["classes"].items()}


def test_two_overlapping_requests_on_one_server():
    result = bc.replay(log((0, 10), (1, 10)), capacity=1)
    assert (result.offered, result.lost, result.peak, result.peak_demand) == (2, 1, 1, 2)


def test_decimal_times_and_sizes_tie_exactly():
    assert bc.replay(log((0.1, 0.2), (0.3, 1)), capacity=1).lost == 0
    assert bc.replay(log(*[(0, 1, 0.1)] * 4), capacity=0.3, size="units").lost == 1


def test_size_zero_always_fits():
    assert bc.replay(log((0, 9, 1), (1, 9, 0)), capacity=0, size="units").lost == 1


@pytest.mark.parametrize(
    ("policy", "allowed"),
    [
        (None, lambda used, own: True),
        (bc.TrunkReservation(reserve={"a": 3}), lambda used, own: used <= 7),
        (bc.Thresholds(limits={"a": 4}), lambda used, own: own <= 4),
        (lambda state, c: c.name == "b" or state.free - c.size >= 3, lambda used, own: used <= 7),
    ],
)
def test_policies_agree_with_brute_force(policy, allowed):
    frame = random_log()
    result = bc.replay(
        frame, capacity=10, policy=policy, blocking_cost={"b": 2.5}, class_="kind", size="units"
    )
    expected = brute_force(frame, 10, allowed)
    assert lost_by_class(result) == expected
    assert result.cost == expected["a"] + 2.5 * expected["b"] == result.to_frame().cost.sum()


def test_a_policy_sees_calls_by_class_and_hours_since_midnight():
    seen = []
    frame = log((1800, 9000, 1, "a"), (3600, 9000, 2, "a"), (7200, 1, 1, "b"))

    def watching(state, _):
        seen.append((state.time, state.calls["a"], state.used))
        return True

    bc.replay(frame, capacity=9, policy=watching, class_="kind", size="units")
    assert seen == [(0.5, 0, 0), (1, 1, 1), (2, 2, 3)]


def test_a_scenario_supplies_capacity_sizes_costs_and_the_optimal_rule():
    frame = random_log().assign(units=2)
    # Losing b is so dear that the optimal rule never admits a.
    scenario = system(6, (1, 4, 2, 1), (1, 4, 2, 1000), policy="optimal")
    result = bc.replay(frame, scenario=scenario, class_="kind")
    expected = brute_force(frame, 6, lambda used, own: False)
    assert lost_by_class(result) == expected
    assert result.cost == expected["a"] + 1000 * expected["b"]


def test_a_fitted_scenario_replays_its_own_log():
    frame, columns = random_log(), {"class_": "kind", "size": "units"}
    scenario = bc.fit(frame, capacity=10, **columns).scenario
    alone = bc.replay(frame, capacity=10, **columns)
    assert bc.replay(frame, scenario=scenario, **columns).lost == alone.lost


def test_days_include_empty_ones_and_the_busy_hour_is_found():
    result = bc.replay(log((0, 5), (180_000, 1800), (180_001, 1800)), capacity=1)
    assert result.to_frame().lost.tolist() == [0, 0, 1]
    busy = {"start": "day 2 02:00", "offered": 2, "lost": 1, "erlangs": 1}
    assert result.to_dict()["busy_hour"] == busy


def test_the_command(tmp_path, capsys):
    path = tmp_path / "log.csv"
    log((0, 9, 1, "=1+1"), (1, 9, 1, "=1+1"), (2, 0, 1, "b")).to_csv(path, index=False)
    flags = ["--capacity", 2, "--class", "kind", "--reserve", "=1+1=1", "--blocking-cost", "=1+1=3"]
    status, out, _ = cli(capsys, "replay", path, *flags, "--json", "--out", tmp_path)
    result = json.loads(out)
    assert status == 0
    assert [result[key] for key in ("offered", "lost", "skipped", "peak", "cost")] == [
        2,
        1,
        1,
        1,
        3,
    ]
    assert result["skipped_rows"] == {"zero duration": [4]}
    assert "'=1+1" in (tmp_path / "replay-classes.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--capacity 2", "log file or --example"),
        ("missing.csv --capacity 2", "missing.csv"),
        ("--example", "--capacity"),
        ("--example --capacity nan", "capacity"),
        ("--example --capacity 2 --class job --blocking-cost fnal=2", "did you mean 'final'"),
        ("--example --capacity 2 --blocking-cost 2", "CLASS=NUMBER"),
        ("--example --capacity 2 --limit a=1 --reserve a=1", "keep one"),
    ],
)
def test_bad_flags(capsys, flags, message):
    status, _, err = cli(capsys, "replay", *flags.split())
    assert status == 2
    assert message in err
