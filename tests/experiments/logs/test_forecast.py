import json

import numpy as np
import pandas as pd
import pytest
from blockcost.request_logs import admission
from blockcost.request_logs.reading.reader import read_log
from blockcost.request_logs.synthetic import EXAMPLE, synthetic_log
from scipy import stats
from support import cli

import blockcost as bc

OFFICE = np.array([0.2] * 8 + [1] * 10 + [0.2] * 6)
FARM = {"class_": "job", "size": "gpus"}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def poisson(rng, rates, seconds=1800):
    return synthetic_log(rng, rates, lambda n: rng.exponential(seconds, n))


def erlang(load, capacity):
    return stats.poisson.pmf(capacity, load) / stats.poisson.cdf(capacity, load)


def warning_with(result, words):
    return next((warning for warning in result.warnings if words in warning), None)


@pytest.fixture(scope="module")
def steady():
    """Ten erlangs, for which Erlang's formula gives 18 units for 1% and 13 erlangs 22."""
    return poisson(np.random.default_rng(2), np.full(24 * 84, 20))


def test_steady_traffic_gets_erlangs_answers(steady):
    result = bc.forecast(steady, capacity=14)
    assert (result.capacity, result.at_capacity, result.warnings) == (18, 14, ())
    assert result.daily.mean == pytest.approx(480 * erlang(10, 14), rel=0.12)
    assert result.blocking.covers(erlang(10, 14))
    assert bc.forecast(steady, growth=1.3).capacity == 22
    assert bc.forecast(steady, max_blocking=0.1).capacity == 13


def test_the_least_total_cost_and_a_budget(steady):
    best = min(range(40), key=lambda units: 10 * units + 5 * 480 * erlang(10, units))
    result = bc.forecast(steady, unit_cost=10, blocking_cost={"requests": 5})
    assert result.capacity == pytest.approx(best, abs=1)
    curve = bc.forecast(steady, budget=10, level=0.95).to_frame().set_index("capacity").lost_95
    capacity = bc.forecast(steady, budget=50, level=0.95, blocking_cost={"requests": 5}).capacity
    assert curve[capacity] <= 10 < curve[capacity - 1]


@pytest.mark.usefixtures("one_draw")
def test_unseen_days_exceed_the_high_figures_as_often_as_they_should(rng):
    above, covered = [], []
    for _ in range(12):
        frame = poisson(rng, np.outer(rng.gamma(25, 0.04, 21 + 56), 40 * OFFICE), 600)
        result = bc.forecast(frame, capacity=10, days=56, to="2024-01-22")
        later = bc.replay(frame, capacity=10).to_frame()[21:]
        above.append([(later.lost > result.daily.quantiles[p]).mean() for p in ("0.95", "0.99")])
        covered.append(result.blocking.covers(later.lost.sum() / later.offered.sum()))
    above_95, above_99 = np.mean(above, axis=0)
    assert 0.015 < above_95 < 0.08
    assert above_99 < 0.02
    assert sum(covered) >= 11


def test_a_short_log_has_the_wider_range_and_days_worse_than_its_own(rng):
    frame = poisson(rng, np.outer(rng.gamma(25, 0.04, 280), 30 * OFFICE))
    short, long = bc.forecast(frame, capacity=18, to="2024-01-11"), bc.forecast(frame, capacity=18)
    assert short.blocking.high - short.blocking.low > 1.5 * (long.blocking.high - long.blocking.low)
    worst = bc.replay(frame, capacity=18, to="2024-01-11").to_frame().lost.max()
    assert short.daily.quantiles["0.99"] > worst
    assert warning_with(short, "10 usable days")


@pytest.mark.usefixtures("one_draw")
def test_recent_days_count_most(rng):
    assert bc.forecast(poisson(rng, np.repeat([40, 20], [24 * 60, 24 * 50]))).capacity <= 24
    assert bc.forecast(poisson(rng, np.repeat([10, 20], [24 * 60, 24 * 30]))).capacity >= 17


def test_a_late_dip_is_no_ground_for_less_than_the_recent_days_needed(rng):
    frame = poisson(rng, np.repeat([40, 20], [24 * 40, 24 * 14]))
    days = bc.replay(frame, capacity=bc.forecast(frame).capacity).to_frame()
    weight = 0.5 ** (np.arange(54)[::-1] / 14)
    assert 0.005 < (weight @ days.lost) / (weight @ days.offered) < 0.0105


def test_growth_is_warned_of_with_what_it_will_need(rng):
    result = bc.forecast(poisson(rng, np.linspace(10, 30, 24 * 91)))
    in_a_month, in_a_quarter = result.to_dict()["trend"]["needs"]
    # By then the load is 25 erlangs, which need 36 units.
    assert (in_a_quarter["days"], in_a_quarter["capacity"]) == (91, pytest.approx(36, abs=2))
    assert result.capacity < in_a_month["capacity"] < in_a_quarter["capacity"]
    assert f"{in_a_quarter['capacity']:g} in 91 days" in warning_with(result, "growing")


@pytest.mark.usefixtures("one_draw")
def test_a_season_that_the_recent_days_do_not_show_is_warned_of(rng):
    rates = np.full((400, 24), 2.0)
    rates[30:70] = 4
    result = bc.forecast(poisson(rng, rates, 4 * 3600))
    assert result.to_dict()["year_before"] == pytest.approx(25, abs=2)
    assert warning_with(result, "a year earlier")


def test_a_bounded_log_is_warned_of(steady):
    carried = steady[admission.shared(read_log(steady, {}), 13).admitted]
    assert warning_with(bc.forecast(carried), "bounded by a real capacity of about 13")


def test_growth_under_a_bound_is_warned_of_without_a_figure(rng):
    frame = poisson(rng, np.linspace(10, 30, 24 * 56))
    result = bc.forecast(frame[admission.shared(read_log(frame, {}), 13).admitted])
    assert "--growth" in warning_with(result, "growing")
    assert result.to_dict()["trend"]["needs"] == []


def test_it_tests_itself_on_days_that_it_has_not_seen(rng):
    frame = poisson(rng, np.repeat([20, 40], [24 * 40, 24 * 20]))
    result = bc.forecast(frame, capacity=14)
    test, lost = result.to_dict()["self_test"], bc.replay(frame, capacity=14).to_frame().lost
    assert (test["days"], test["first_day"], test["mean"]) == (20, "2024-02-10", lost[40:].mean())
    assert test["replay"]["mean"] == pytest.approx(lost[:40].mean())
    assert (test["forecast"]["capacity"], test["forecast"]["above_99"]) == (18, 20)
    assert warning_with(result, "fell short")


def test_a_log_of_a_few_hours_stands_for_whole_days(rng):
    frame = poisson(rng, np.full(3, 2000), 18)
    frame["start"] = (frame.start - frame.start.min()).dt.total_seconds()
    result = bc.forecast(frame, capacity=12)
    assert result.daily.mean == pytest.approx(24 * 2000 * erlang(10, 12), rel=0.25)
    assert warning_with(result, "no whole day")


@pytest.mark.usefixtures("one_draw")
def test_a_forecast_of_a_weekend_is_made_of_weekends(rng):
    frame = poisson(rng, np.outer(np.tile([4, 4, 4, 4, 4, 1, 1], 8)[:54], 10 * OFFICE))
    assert bc.forecast(frame, days=2).capacity < 0.5 * bc.forecast(frame).capacity


@pytest.mark.usefixtures("one_draw")
def test_a_policy_is_replayed_whether_built_in_or_written_in_python():
    def keep_two(state, traffic):
        return traffic.name == "final" or state.free - traffic.size >= 2

    log = FARM | {"capacity": 10, "to": "2024-01-08", "max_blocking": 0.2}
    policies = None, bc.TrunkReservation(reserve={"preview": 2}), keep_two
    shared, *reserved = (
        bc.forecast(EXAMPLE, policy=p, **log).to_dict()["classes"] for p in policies
    )
    for classes in reserved:
        assert classes["final"]["lost"] < 0.8 * shared["final"]["lost"]
        assert classes["preview"]["lost"] > 1.5 * shared["preview"]["lost"]


@pytest.mark.usefixtures("one_draw")
def test_a_target_that_the_policy_rules_out_is_refused():
    with pytest.raises(bc.InputError, match="the policy itself"):
        bc.forecast(EXAMPLE, policy=bc.Thresholds(limits={"final": 2}), to="2024-01-08", **FARM)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-blocking", 0.01, "--budget", 5], "different targets"),
        (["--level", 0.9], "add --budget"),
        (["--min-service-level", 0.9], "--within"),
        (["--days", 0], "--days"),
        (["--growth", 0], "--growth"),
        (["--growth", 1e6], "--growth 1.3"),
    ],
)
def test_bad_flags_get_one_message(capsys, flags, message):
    status, out, err = cli(capsys, "forecast", "--example", *flags)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.usefixtures("one_draw")
def test_the_command_writes_its_report_and_repeats_itself(tmp_path, capsys):
    command = ["forecast", "--example", "--class", "job", "--size", "gpus", "--json"]
    status, out, _ = cli(capsys, *command, "--out", tmp_path)
    result = json.loads(out)
    assert (status, cli(capsys, *command)[1]) == (0, out)
    assert list(result["daily"]["quantiles"]) == [f"{k / 20:g}" for k in range(1, 20)] + ["0.99"]
    assert result["capacity_range"]["low"] < result["capacity"] < result["capacity_range"]["high"]
    assert sum(c["lost"] for c in result["classes"].values()) == pytest.approx(
        result["daily"]["mean"]
    )
    hours = pd.read_csv(tmp_path / "forecast-hours.csv", index_col=0)
    assert hours.sum(axis=1).mean() == pytest.approx(result["daily"]["mean"])
    assert 10 <= int(hours.sum().idxmax()) <= 16
    assert (tmp_path / "forecast-report.html").read_text().count("<img") == 4


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.usefixtures("one_draw")
def test_any_small_log_gives_a_forecast(seed):
    rng = np.random.default_rng(seed)
    rows, span = rng.choice([3, 8, 100]), rng.choice([2e3, 3e5, 2e6, 4e7])
    start = 1.7e9 + np.append(rng.random(rows - 2), [0, 1]) * span
    frame = pd.DataFrame({"start": start, "duration": rng.lognormal(9, 3, rows)})
    frame["n"] = rng.choice([[1], [0, 2], [0.5, 3]][seed % 3], rows)
    more = [{}, {"growth": 4, "days": 400}, {"budget": 1, "days": 1}, {"unit_cost": 0.1}][seed % 4]
    result = bc.forecast(frame, size="n", **more)
    assert result.capacity_range["low"] <= result.capacity <= result.capacity_range["high"]
    assert np.all(np.diff(list(result.daily.quantiles.values())) >= 0)
    assert "plan a capacity" in repr(result)
