import numpy as np
import pandas as pd
import pytest
from blockcost.request_logs import admission
from blockcost.request_logs.forecasting.days import Days, rescaled
from blockcost.request_logs.forecasting.history import history_of
from blockcost.request_logs.forecasting.level import recent_days, trend_of
from blockcost.request_logs.forecasting.replays import Replayer, pool_for
from blockcost.request_logs.forecasting.rescaling import scalable
from blockcost.request_logs.forecasting.scoring import LEVELS, crps
from blockcost.request_logs.forecasting.targets import quantiles
from blockcost.request_logs.matching import system_for
from blockcost.request_logs.reading.cells import DAY, HOUR
from blockcost.request_logs.reading.reader import read_log
from blockcost.request_logs.synthetic import synthetic_log
from scipy import stats

OFFICE = np.array([0] * 8 + [1] * 10 + [0] * 6)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def poisson(rng, rates, seconds=600):
    return read_log(synthetic_log(rng, rates, lambda n: rng.exponential(seconds, n)), {})


def pool_of(log):
    return pool_for(*system_for(log, capacity=0))


def left_out(log):
    return {why: days.tolist() for why, days in history_of(log).left_out.items()}


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_replay_loses_the_same_requests_as_the_full_one(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"start": rng.integers(0, 99, 400), "duration": rng.integers(1, 20, 400)})
    frame["n"] = rng.choice([[1], [0, 2], [0.5, 1, 7]][seed % 3], 400)
    log, present = read_log(frame, {"size": "n"}), rng.random(400) < 0.8
    replay = Replayer(log, pool_of(log)).of(present)
    for capacity in (0, 1, 7.4, 20, 45, 1e9):
        admitted = admission.shared(log.at(present), capacity).admitted
        assert replay(capacity).lost.tolist() == np.flatnonzero(present)[~admitted].tolist()


@pytest.mark.parametrize("growth", [0.6, 1.3, 3, 8])
def test_rescaled_poisson_traffic_follows_erlangs_formula(rng, growth):
    log = poisson(rng, np.full(24 * 56, 10), 1800)
    history, load = history_of(log), growth * log.duration.sum() / (56 * DAY)
    pool, days, capacity = pool_of(log), history.usable, round(load + load**0.5)
    variants = list(rescaled(history, pool, days, np.full((1, 56), growth), 1, rng))
    replayed = Days(history, pool, days, variants, np.full(len(days), 1 / len(days)))
    lost, offered = replayed.at(capacity).lost, replayed.offered
    erlang = stats.poisson.pmf(capacity, load) / stats.poisson.cdf(capacity, load)
    assert offered.mean() == pytest.approx(growth * len(log) / 56, rel=0.03)
    assert abs(lost.mean() - erlang * offered.mean()) < 4 * stats.sem(lost)


def test_growth_keeps_busy_days_busy_and_closed_hours_closed(rng):
    log = poisson(rng, np.outer(rng.gamma(4, 1 / 4, 56), 30 * OFFICE))
    grown = scalable(history_of(log), range(56), np.full(56, 2.0), rng).log
    assert stats.variation(grown.per_day()) == pytest.approx(stats.variation(log.per_day()), 0.05)
    assert OFFICE[grown.clock % DAY // HOUR].all()


def test_growth_keeps_dates_as_dates(rng):
    frame = synthetic_log(rng, np.full(24 * 10, 1), lambda n: 86400 * rng.integers(1, 4, n))
    log = read_log(frame.assign(start=frame.start.dt.floor("D")), {})
    grown = scalable(history_of(log), range(10), np.full(10, 5.0), rng).log
    assert len(grown) == pytest.approx(5 * len(log), rel=0.1)
    assert not (grown.clock % DAY).any()


def test_partial_days_and_gaps_are_left_out_but_holidays_and_weekends_are_not(rng):
    rates = np.outer(np.tile([1, 1, 1, 1, 1, 0, 0], 6)[:40], 20 * OFFICE)
    rates[0, :12] = rates[39, 12:] = rates[9] = rates[22:25] = 0
    assert left_out(poisson(rng, rates, 60)) == {"partial": [0, 39], "gap": [22, 23, 24]}


def test_a_day_that_is_short_every_week_is_not_partial(rng):
    rates = np.outer(np.ones(19), 20 * OFFICE)
    rates[4::7, 13:] = 0
    assert left_out(poisson(rng, rates, 60)) == {}


def test_days_on_which_long_stays_are_still_building_up_are_left_out(rng):
    # With exponential stays the missing share is exp(-t / mean): 2% after 3.9 means.
    filling = left_out(poisson(rng, np.full(24 * 100, 4), 3 * 86400))["filling"]
    assert len(filling) == pytest.approx(3.9 * 3, abs=1.5)


@pytest.mark.parametrize("erlangs", [2, 10, 60])
def test_a_ceiling_is_found_only_where_there_is_one(rng, erlangs):
    log, capacity = (
        poisson(rng, np.full(24 * 30, erlangs), 3600),
        round(erlangs + 1.5 * erlangs**0.5),
    )
    assert history_of(log).ceiling is None
    assert history_of(log.at(admission.shared(log, capacity).admitted)).ceiling == capacity


def test_weekdays_weigh_equally_and_recent_days_most(rng):
    history = history_of(poisson(rng, np.full(24 * 31, 10)))
    recent = recent_days(history, 28)
    assert np.bincount(history.weekday_of(recent.days), recent.weight) == pytest.approx(1 / 7)
    assert recent.weight[-1] == pytest.approx(2 * recent.weight[-15])


def test_noise_is_not_taken_for_drift_or_a_change_of_level(rng):
    days = 26 * 7
    steady = recent_days(
        history_of(poisson(rng, np.outer(rng.gamma(25, 0.04, days), OFFICE * 9))), 7
    )
    walk = np.exp(np.repeat(np.cumsum(rng.normal(0, 0.2, 26)), 7))
    moving = recent_days(history_of(poisson(rng, np.outer(walk, OFFICE * 9))), 7)
    assert steady.drift[0] ** 0.5 < 0.1 < moving.drift[0] ** 0.5 < 0.3
    assert steady.to_today == pytest.approx(1, abs=0.15)


def test_smoothing_leaves_the_spread_of_the_days_as_it_was(rng):
    history = history_of(poisson(rng, np.outer(rng.gamma(25, 0.04, 70), OFFICE * 900)))
    recent = recent_days(history, 28)
    peaks = history.peak[recent.days]
    smoothed = np.var(np.log(peaks * recent.toward_usual)) + recent.bandwidth**2
    assert recent.bandwidth**2 > 0.1 * smoothed
    assert smoothed == pytest.approx(np.var(np.log(peaks)), rel=0.05)


def test_old_days_are_brought_to_todays_level(rng):
    recent = recent_days(history_of(poisson(rng, np.repeat([20, 40], 24 * 21))), 28)
    assert recent.to_today[[5, -5]] == pytest.approx([2, 1], rel=0.1)


def test_a_trend_is_measured_against_todays_level(rng):
    rising = history_of(poisson(rng, np.linspace(10, 30, 24 * 70)))
    assert trend_of(rising).per_week == pytest.approx(2 / 30, rel=0.1)
    assert trend_of(history_of(poisson(rng, np.full(24 * 70, 20)))) is None


def test_weighted_quantiles_are_those_of_repeated_values(rng):
    values, counts = rng.integers(0, 9, 12), rng.multinomial(40, np.full(12, 1 / 12))
    expected = np.sort(np.repeat(values, counts))[2 * np.arange(1, 20) - 1]
    assert quantiles(values, counts / 40, LEVELS).tolist() == expected.tolist()


def test_the_score_is_the_crps():
    # Of a standard normal forecast that meets 0, it is (√2 − 1) / √π.
    assert crps(stats.norm.ppf(LEVELS), np.zeros(1)) == pytest.approx(0.2337, rel=0.05)
    assert crps(np.full(19, 3.0), np.array([1.0, 7.0])) == pytest.approx(3)
