"""A forecast of requests that wait, retry or overflow, against exact answers."""

import json

import numpy as np
import pytest
from blockcost.request_logs.synthetic import synthetic_log
from support import cli

import blockcost as bc


def desk(capacity, **keys):
    traffic = {"name": "caller", "arrival_rate": "20/h", "mean_holding": "15 min"} | keys
    return bc.LossSystem(capacity=capacity, horizon="1 d", classes=[bc.TrafficClass(**traffic)])


@pytest.fixture(scope="module")
def log():
    """Four weeks of five erlangs."""
    rng = np.random.default_rng(1)
    return synthetic_log(rng, np.full(24 * 28, 20), lambda n: rng.exponential(900, n))


def test_outcomes_are_those_of_the_exact_solver(log):
    scenario = desk(
        {"own": 5, "partner": 1},
        size={"own": 1},
        overflow=[{"size": {"partner": 1}, "cost": 3}],
        wait={"mean_patience": "10 min"},
        retry={"probability": 0.5, "mean_delay": "5 min"},
    )
    result, exact = bc.forecast(log, scenario=scenario), bc.solve(scenario)
    figures, truth = result.outcomes["caller"], exact.outcomes["caller"]
    for name in ("attempts", "abandoned", "overflowed", "queued", "mean_wait"):
        assert getattr(figures, name).covers(getattr(truth, name))
        assert getattr(figures, name).value == pytest.approx(getattr(truth, name), rel=0.15)
    cost = 480 * (exact.blocking["caller"] + 3 * truth.overflowed)
    assert result.to_dict()["daily_cost"]["mean"] == pytest.approx(cost, rel=0.1)


def test_a_service_level_needs_what_erlang_c_says(log):
    # Seven agents start 74% within 90 s, and eight 88%. Then 16.7% wait, for 5 min on average.
    result = bc.forecast(log, min_service_level=0.8, within="90 s")  # So requests wait.
    figures = result.outcomes["requests"]
    assert (result.capacity, result.daily.mean, result.warnings) == (8, 0, ())
    assert figures.service_level.value == pytest.approx(0.876, abs=0.025)
    assert figures.wait_quantiles["0.5"].value == 0
    assert figures.wait_quantiles["0.99"].value == pytest.approx(np.log(16.7) / 12, rel=0.2)
    assert "80% of requests within 90 s" in repr(result)
    assert list(result.charts) == ["service", "demand"]


def test_the_stricter_of_two_targets_decides(log):
    def capacity(**targets):
        return bc.forecast(log, to="2024-01-10", **targets).capacity

    strict = capacity(max_blocking=0.001)
    assert capacity(max_blocking=0.001, min_service_level=0.5, within="1 min") == strict
    assert capacity(max_blocking=0.5, min_service_level=0.999, within="1 min") == strict


@pytest.mark.parametrize("keys", [{"wait": {}}, {"retry": {"probability": 1, "mean_delay": "1 h"}}])
def test_overload_is_an_answer(log, keys):
    result = bc.forecast(log, scenario=desk(4, **keys), to="2024-01-10")
    assert "capacity of 12 to start 99% of requests at once" in repr(result)
    assert result.outcomes is None
    assert "At 4, requests pile up without end" in repr(result)
    assert ["overloaded" in each for each in result.warnings].count(True) == 1


def test_a_target_for_loss_gets_the_least_capacity_that_is_not_overloaded(log):
    result = bc.forecast(log, scenario=desk(8, wait={}), unit_cost=1, growth=1.1, to="2024-01-10")
    assert result.capacity == 6
    assert "--min-service-level" in result.warnings[-1]


def test_a_weekly_schedule_keeps_its_days_when_old_ones_are_dropped():
    rng = np.random.default_rng(1)
    log = synthetic_log(rng, np.full(24 * 75, 1), lambda n: np.full(n, 60))
    result = bc.forecast(log, scenario=desk({"every": "1 d", "units": [9] * 6 + [0]}), days=7)
    assert result.to_dict()["days_used"] == 70
    lost = result.plot("hours").axes[0].collections[0].get_array().reshape(7, 24).sum(axis=1)
    assert lost.tolist() == pytest.approx([0] * 6 + [24], abs=3)


def test_the_command_takes_a_scenario_and_a_seed(log, tmp_path, capsys):
    log[:1500].to_csv(tmp_path / "log.csv", index=False)
    bc.save(desk(5, wait={"mean_patience": "1 min"}), tmp_path / "desk.toml")
    command = ["forecast", tmp_path / "log.csv", "--scenario", tmp_path / "desk.toml", "--json"]
    first, again, other = (cli(capsys, *command, "--seed", seed)[1] for seed in (1, 1, 2))
    assert first == again != other
    result = json.loads(first)
    abandoned = result["outcomes"]["caller"]["abandoned"]
    assert abandoned == pytest.approx(result["blocking"])
