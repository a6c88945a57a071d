import json

import numpy as np
import pandas as pd
import pytest
from blockcost.request_logs.synthetic import EXAMPLE, synthetic_log
from support import cli

import blockcost as bc

FARM = {"capacity": 12, "class_": "job", "size": "gpus"}


def calls(rates, rng):
    return synthetic_log(rng, rates, lambda n: rng.lognormal(6, 0.8, n))


def differ_by_chance(mean, estimate, sd, runs):
    return abs(mean - estimate) <= 4 * sd * (2 / runs) ** 0.5


def test_it_sets_the_fitted_scenario_against_the_replay():
    result = bc.backtest(EXAMPLE, runs=4000, rng=1, **FARM)
    lost = bc.replay(EXAMPLE, **FARM).to_frame().lost
    assert (result.observed.mean, result.observed.sd) == pytest.approx((lost.mean(), lost.std()))
    simulated = bc.simulate(bc.fit(EXAMPLE, **FARM).scenario, runs=4000, rng=2).shadow
    assert differ_by_chance(result.predicted.mean, simulated.mean().value, lost.std(), 4000)
    assert result.doubts == ()
    keys = result.to_dict()
    assert keys["constant_rate"]["mean"] < 0.1 * lost.mean()
    assert keys["later"]["exceeded"] == (lost[56:] > keys["later"]["level_95"]["value"]).sum()


def test_a_call_centre_is_predicted_over_its_whole_week():
    rng = np.random.default_rng(1)
    hours = [0] * 8 + [0.5, 1, 1, 0.8, 0.6, 0.9, 1, 0.8, 0.5, 0.2] + [0] * 6
    rates = np.outer(np.tile([1.5, 1.1, 1, 1, 0.9, 0.3, 0], 16), hours) * 40
    rates[5::7, 13:] = 0
    frame = calls(rates * rng.gamma(50, 0.02, (112, 1)), rng)
    result = bc.backtest(frame, capacity=8, runs=2800, rng=1)
    assert result.predicted.mean == pytest.approx(result.observed.mean, rel=0.12)
    assert result.predicted.sd == pytest.approx(result.observed.sd, rel=0.2)
    for by_day, days in [(False, 7), (True, 1)]:
        scenario = bc.fit(frame, capacity=8, by_day=by_day).scenario
        mean = bc.simulate(scenario, runs=2800 // days, rng=2).shadow.mean().value / days
        assert differ_by_chance(result.predicted.mean, mean, result.predicted.sd, 2800)


@pytest.mark.usefixtures("rough_calibration")
def test_growth_that_the_earlier_days_did_not_show_is_caught():
    frame = calls(np.repeat([15, 30], [24 * 20, 24 * 10]), np.random.default_rng(1))
    result = bc.backtest(frame, capacity=4, runs=500, rng=1)
    assert any("10 of 10 later days" in doubt for doubt in result.doubts)
    assert any("trend" in doubt for doubt in result.doubts)
    assert "Checks that fail" in repr(result)


@pytest.mark.usefixtures("rough_calibration")
def test_batches_that_the_model_lacks_are_caught():
    frame = calls(np.full(24 * 30, 0.5), np.random.default_rng(1))
    result = bc.backtest(pd.concat([frame] * 5), capacity=4, runs=500, rng=1)
    assert any("below the log's" in doubt for doubt in result.doubts)


def test_quiet_days_count_in_both_figures():
    frame = calls(np.repeat([0.01, 20], [24 * 60, 24 * 30]), np.random.default_rng(1))
    result = bc.backtest(frame, capacity=3, runs=500, rng=1)
    assert result.predicted.mean == pytest.approx(result.observed.mean, rel=0.1)
    assert result.forecast.mean().value > 2.5 * result.predicted.mean


@pytest.mark.usefixtures("rough_calibration")
def test_the_command_on_a_single_day(tmp_path, capsys):
    path = tmp_path / "log.csv"
    calls(np.full(24, 20), np.random.default_rng(1)).to_csv(path, index=False)
    command = ["backtest", path, "--capacity", 3, "--runs", 100, "--seed", 1, "--json"]
    status, out, _ = cli(capsys, *command, "--out", tmp_path)
    result = json.loads(out)
    assert (status, result["observed"]["sd"], result["later"]) == (0, None, None)
    assert result["trusted"] is False
    assert cli(capsys, *command, "--workers", 1)[1] == out
