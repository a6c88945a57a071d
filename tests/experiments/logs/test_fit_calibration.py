"""A fitted scenario loses what its log loses, and says where it does not."""

import numpy as np
import pandas as pd
import pytest
from blockcost.common.feedback import collected_warnings
from blockcost.experiments.logs.log_check import warn_if_far_from_log
from blockcost.model.traffic import mean_rate
from blockcost.request_logs.synthetic import synthetic_log

import blockcost as bc


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def regular():
    """Six erlangs from twelve users who each come once in two hours: smoother than Poisson."""
    rng = np.random.default_rng(1)
    start = 7200 * (np.repeat(np.arange(12 * 40), 12) + rng.random(12 * 40 * 12))
    return pd.DataFrame({"start": start, "duration": 3600})


def before_calibration(result):
    return result.to_dict()["calibration"]["before"]["ratio"]


def warnings_of(scenario, capacity, **target):
    with collected_warnings(quiet=True) as messages:
        warn_if_far_from_log(scenario, capacity, **target)
    return messages


def test_stays_that_depend_on_the_hour_are_modelled(rng):
    frame = synthetic_log(rng, np.full(24 * 60, 20), lambda n: rng.exponential(900, n))
    frame.loc[frame.start.dt.hour.between(8, 15), "duration"] *= 3
    result = bc.fit(frame, capacity=18)
    # It would be 0.03 without. The long hours get the log's load from 1.8 times its requests, so
    # they lose the same share of more.
    assert 1 < before_calibration(result) < 1.8
    assert result.to_dict()["calibration"]["after"]["ratio"] == pytest.approx(1, abs=0.05)
    assert mean_rate(result.scenario.classes[0]) == pytest.approx(len(frame) / 1440, rel=0.005)


def test_stays_that_depend_on_the_day_are_modelled(rng):
    frame = synthetic_log(rng, np.full(24 * 60, 30), lambda n: rng.exponential(1200, n))
    frame["duration"] *= rng.gamma(11, 1 / 11, 60)[frame.start.dt.day_of_year - 1]
    result = bc.fit(frame, capacity=17)
    assert 1 < before_calibration(result) < 1.5  # The days that lose have stays 1.5 times as long.
    assert result.to_dict()["model"]["variation"] == "recorded-days"


def test_guests_do_not_meet_those_who_leave_on_their_day(rng):
    frame = synthetic_log(rng, np.full(24 * 700, 0.8), lambda n: 86400 * rng.integers(1, 4, n))
    result = bc.fit(frame.assign(start=frame.start.dt.floor("D")), capacity=44)
    assert before_calibration(result) == pytest.approx(1, abs=0.2)


def test_what_is_left_is_calibrated_and_stated(regular, tmp_path):
    result = bc.fit(regular, capacity=8, out=tmp_path / "fitted.toml")
    scenario, replayed = bc.load(tmp_path / "fitted.toml"), bc.replay(regular, capacity=8)
    assert before_calibration(result) > 1.3
    assert scenario == result.scenario
    simulated = bc.simulate(scenario, runs=2000, rng=1, workers=1).shadow.mean().value
    assert simulated == pytest.approx(replayed.lost / 40, rel=0.08)
    assert "Calibrated: the holding times" in (tmp_path / "fitted.toml").read_text()
    assert result.to_frame().mean_holding[0] == 1


def test_partial_days_are_not_calibrated_away(rng):
    frame = synthetic_log(rng, np.repeat([0, 600], [20, 32]), lambda n: rng.exponential(60, n))
    assert bc.fit(frame, capacity=12).to_dict()["calibration"]["factor"] == pytest.approx(1, 0.03)


@pytest.mark.usefixtures("rough_calibration")
def test_a_plan_far_from_the_logs_own_need_is_warned_of(regular):
    scenario = bc.fit(regular, capacity=8).scenario
    days = {c: bc.replay(regular, capacity=c).to_frame() for c in range(6, 14)}
    for target, needed in [
        ({"max_blocking": 0.01}, min(c for c in days if days[c].lost.sum() <= len(regular) / 100)),
        ({"budget": 3, "level": 0.9}, min(c for c in days if (days[c].lost <= 3).mean() >= 0.9)),
        ({"unit_cost": 4}, min(days, key=lambda c: 4 * c + days[c].lost.mean())),
    ]:
        assert warnings_of(scenario, needed + 1, **target) == []
        for capacity in (needed - 2, needed + 2):
            assert f"needed {needed}" in warnings_of(scenario, capacity, **target)[0]


@pytest.mark.usefixtures("rough_calibration")
def test_an_edited_scenario_is_no_longer_held_to_its_log(regular):
    scenario = bc.fit(regular, capacity=8).scenario
    busier = scenario.replace(classes=[scenario.classes[0].replace(mean_holding="2 h")])
    assert warnings_of(scenario, 30, max_blocking=0.01)
    assert not warnings_of(busier, 30, max_blocking=0.01)
    with pytest.raises(bc.InputError, match="one figure for each capacity"):
        scenario.replace(log=scenario.log.replace(blocking=[0.5]))
