import json

import numpy as np
import pandas as pd
import pytest
from blockcost.request_logs import admission
from support import cli, system

import blockcost as bc

DAY = 86_400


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
    scenario = bc.fit(frame, capacity=1000, **columns).scenario
    alone = bc.replay(frame, capacity=10, **columns)
    assert bc.replay(frame, capacity=10, scenario=scenario, **columns).lost == alone.lost > 0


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


def centre(capacity=1, queue=None, policy="complete-sharing", **classes):
    """A scenario in seconds, whose own rates and holding times a replay ignores."""
    common = {"arrival_rate": "1/s", "mean_holding": "1 s"}
    classes = [common | {"name": name} | keys for name, keys in classes.items()]
    return bc.LossSystem(
        capacity=capacity, horizon="1 d", queue=queue, policy=policy, classes=classes
    )


def test_peaks_by_day_and_class():
    frame = log((0, 2.5 * DAY, 2, "a"), (9, 5, 3, "b"), (9, 5, 4, "a"), (3 * DAY, 1, 1, "b"))
    result = bc.replay(frame, capacity=5, class_="kind", size="units").to_dict()
    assert [(day["peak"], day["peak_demand"]) for day in result["days"]] == [
        (5, 9),
        (2, 2),
        (2, 2),
        (1, 1),
    ]
    assert [(row["peak"], row["peak_demand"]) for row in result["classes"].values()] == [
        (2, 6),
        (3, 3),
    ]


def test_waits_timeouts_and_the_service_level_by_hand():
    # Waits of 0 and 9 s; the third gives up after 10 s; the last starts just as it would give up.
    frame = log((0, 10), (1, 10), (2, 10), (10, 10))
    result = bc.replay(frame, scenario=centre(a={"wait": {"timeout": "10 s"}}), within="9 s")
    figures = result.outcomes["a"]
    assert (result.lost, result.seed, result.peak) == (1, None, 1)
    assert (figures.queued, figures.abandoned, figures.service_level) == (0.75, 0.25, 0.5)
    assert 3600 * figures.mean_wait == pytest.approx(29 / 4)
    assert 3600 * figures.mean_wait_served == pytest.approx(19 / 3)
    assert 3600 * figures.wait_quantiles["0.5"] == pytest.approx(9)


def test_an_endless_queue_follows_lindleys_recursion_past_the_end_of_the_log():
    frame = random_log().sort_values("start", kind="stable")
    waits, free = [], 0
    for request in frame.itertuples():
        waits.append(max(free - request.start, 0))
        free = request.start + waits[-1] + request.duration
    result = bc.replay(frame[["start", "duration"]], scenario=centre(a={"wait": {}}))
    assert result.lost == 0
    assert 3600 * result.outcomes["a"].mean_wait == pytest.approx(np.mean(waits))


def test_a_queue_for_each_size_changes_no_request_s_fate(monkeypatch):
    keys = {"arrival_rate": 1, "mean_holding": 1, "size": {"own": 1}}
    keys |= {"wait": {"mean_patience": 9}, "overflow": [{"size": {"partner": 1}, "cost": 0.5}]}
    frame = random_log()
    classes = [bc.TrafficClass(name=name, **keys) for name in ["unused", *set(frame.kind)]]
    scenario = bc.LossSystem(capacity={"own": 6, "partner": 2}, horizon=1, classes=classes)

    def replayed():
        result = bc.replay(
            frame, scenario=scenario, class_="kind", size="units", prices=True, rng=1
        )
        return result.to_dict()

    by_size = replayed()
    monkeypatch.setattr(admission, "_MOST_QUEUES", 0)
    assert by_size == replayed()
    assert all(figures["queued"] > 0.1 for figures in by_size["outcomes"].values())


def test_overflow_takes_each_requests_own_size_and_costs_its_price():
    spill = {"size": {"own": 2}, "overflow": [{"size": {"cloud": 1}, "cost": 0.25}]}
    scenario = centre({"cloud": 3, "own": 9}, a=spill)
    frame = log((0, 9, 4), (1, 9, 4), (2, 9, 4), (3, 9, 2))
    result = bc.replay(frame, scenario=scenario, capacity=4, size="units")
    assert (result.lost, result.cost, result.peak) == (1, 1.5, 4)
    assert result.outcomes["a"].overflowed == 0.5


def test_a_schedule_runs_from_midnight_and_capacity_moves_every_slot():
    frame = log(*[(f"2024-03-04 {hour}:00", 60) for hour in ("09", "09", "09", "13", "13", "13")])
    scenario = centre({"every": "12 h", "units": [1, 3]}, a={})
    assert bc.replay(frame, scenario=scenario).lost == 2
    assert bc.replay(frame, scenario=scenario, capacity=2).lost == 4


def test_shifts_keep_their_hours_in_summer_time():
    frame = log(*[(f"2024-03-{day} {hour}:30", 60) for day in (30, 31) for hour in ("07", "08")])
    scenario = centre({"every": "8 h", "units": [0, 1, 0]}, a={})
    result = bc.replay(frame, scenario=scenario, timezone="Europe/Paris")
    assert result.to_frame().lost.tolist() == [1, 1]


def test_retries_repeat_under_a_seed_and_follow_their_probability():
    frame = log((0, 1e6), *[(1 + i, 1) for i in range(4000)])
    scenario = centre(a={"retry": {"probability": 0.5, "mean_delay": "1 s"}})
    first, again, other = (
        bc.replay(frame, scenario=scenario, rng=seed, max_duration="30d") for seed in (1, 1, 2)
    )
    assert first.outcomes == again.outcomes != other.outcomes
    assert (first.lost, first.seed) == (4000, 1)
    assert first.outcomes["a"].attempts == pytest.approx(2, abs=4 * (2 / 4000) ** 0.5)


def test_a_request_that_can_never_start_is_lost_with_a_warning():
    with pytest.warns(bc.BlockcostWarning, match="row 2, can never start"):
        result = bc.replay(log((0, 5, 1), (1, 5, 3)), scenario=centre(a={"wait": {}}), size="units")
    assert result.lost == 1


def test_bare_times_are_in_the_unit_of_a_log_of_numbers():
    scenario = centre(a={}).replace(
        horizon=1, classes=[{"name": "a", "arrival_rate": 1, "mean_holding": 1, "wait": {}}]
    )
    result = bc.replay(log((0, 5), (1, 5)), scenario=scenario, duration_unit="min", within="4 min")
    assert (result.outcomes["a"].mean_wait, result.outcomes["a"].service_level) == (2, 1)
    with pytest.raises(bc.InputError, match="no units"):
        bc.replay(log(("2024-03-04 09:00", 5)), scenario=scenario)


def test_a_policy_sees_the_time_at_which_a_waiting_request_is_tried():
    seen = []
    scenario = centre(a={"wait": {}}, policy=lambda state, _: not seen.append(state.time))
    bc.replay(log((0, 7200), (1800, 60)), scenario=scenario)
    assert seen == [0, 2]


PATIENT = {"wait": {"mean_patience": "3 s"}, "retry": {"probability": 0.5, "mean_delay": "2 s"}}
SPILLS = {"size": {"own": 1}, "overflow": [{"size": {"cloud": 1}, "cost": 0.5}]}


@pytest.mark.parametrize(
    "scenario",
    [
        centre(3, a={}, b={"blocking_cost": 2.5}),
        centre(3, a={}, b={}, policy=lambda state, traffic: state.free > traffic.size),
        centre(3, a=PATIENT, b={"wait": {"timeout": "2 s"}}, queue={"places": 2}),
        centre({"own": {"every": "7 s", "units": [2, 4]}, "cloud": 2}, a=SPILLS, b=SPILLS),
    ],
    ids=["loss", "policy", "waiting", "overflow"],
)
def test_prices_equal_removing_each_row_in_turn(scenario):
    frame = random_log((1, 2)).query("start < 10").drop_duplicates()
    options = {"scenario": scenario, "class_": "kind", "size": "units", "rng": 3}
    result = bc.replay(frame, prices=True, **options)
    priced = result._view.more_frames(result._data)["prices"]
    removed = [bc.replay(frame.drop(frame.index[row - 1]), **options).cost for row in priced.row]
    assert priced.price.tolist() == [result.cost - cost for cost in removed]
    assert len(priced) == result.offered - result.lost
    assert priced.price.any()
    by_class = priced.groupby("class").price.agg(mean="mean", total="sum")
    assert {name: result.prices[name] for name in by_class.index} == by_class.to_dict("index")
