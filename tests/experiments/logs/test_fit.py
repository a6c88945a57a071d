import numpy as np
import pandas as pd
import pytest
from blockcost.model.traffic import mean_rate
from blockcost.request_logs import admission
from blockcost.request_logs.reading.reader import read_log
from blockcost.request_logs.synthetic import EXAMPLE, render_farm, synthetic_log
from support import cli

import blockcost as bc

OFFICE = np.array([0] * 8 + [0.5, 1, 1, 0.8, 0.6, 0.9, 1, 0.8, 0.5, 0.2] + [0] * 6)
WEEK = np.array([1.4, 1.1, 1, 1, 0.9, 0.3, 0])

pytestmark = pytest.mark.usefixtures("rough_calibration")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def steady(rng, rates, seconds=300):
    return synthetic_log(rng, rates, lambda n: rng.exponential(seconds, n))


def admitted(frame, capacity, **columns):
    frame = frame.sort_values("start", kind="stable")
    return frame[admission.shared(read_log(frame, columns), capacity).admitted]


def near(rates, truth, hours):
    """Whether each rate is within 4.5 standard errors of a Poisson count over so many hours."""
    return (np.abs(np.subtract(rates, truth)) <= 4.5 * np.sqrt(truth / hours)).all()


@pytest.mark.parametrize(("rate", "days"), [(0.2, 400), (20, 60), (2000, 3)])
def test_the_papers_model_is_chosen_when_it_is_true(rng, rate, days):
    result = bc.fit(steady(rng, np.full(24 * days, rate)), capacity=1000)
    (traffic,) = result.scenario.classes
    assert (result.scenario.demand, traffic.holding) == (None, None)
    assert near(traffic.arrival_rate, rate, 24 * days)
    assert traffic.mean_holding == pytest.approx(300 / 3600, rel=4 / (24 * days * rate) ** 0.5)


def test_a_daily_profile_and_its_demand_are_recovered(rng):
    factors = rng.gamma(1 / 0.09, 0.09, 300)
    scenario = bc.fit(steady(rng, np.outer(factors, 10 * OFFICE)), capacity=99).scenario
    assert scenario.demand.profiles is None
    # Left in, the Poisson noise would add 0.02.
    assert scenario.demand.cv == pytest.approx(factors.std() / factors.mean(), abs=0.015)
    assert near(scenario.classes[0].arrival_rate.rates, 10 * factors.mean() * OFFICE, 300)


@pytest.mark.parametrize(
    ("draw", "law", "cv"),
    [
        (lambda rng, n: np.full(n, 60), "deterministic", None),
        (lambda rng, n: rng.gamma(4, 15, n), "gamma", 0.5),
        (lambda rng, n: rng.lognormal(4, np.log(5) ** 0.5, n), "lognormal", 2),
        (lambda rng, n: rng.choice([10, 110], n), "empirical", None),
        (lambda rng, n: np.ceil(rng.exponential(20, n)), None, None),
    ],
)
def test_holding_laws_are_recovered(rng, draw, law, cv):
    frame = synthetic_log(rng, np.full(240, 100), lambda n: draw(rng, n))
    (traffic,) = bc.fit(frame, capacity=99).scenario.classes
    assert traffic.mean_holding * 3600 == pytest.approx(frame.duration.mean(), rel=1e-4)
    assert getattr(traffic.holding, "law", None) == law
    assert getattr(traffic.holding, "cv", None) == (cv and pytest.approx(cv, rel=0.04))


def test_a_few_wild_durations_do_not_become_a_wilder_law():
    frame = pd.DataFrame({"start": range(6), "duration": [9, 90, 900, 4e3, 1e6, 2e6]})
    holding = bc.fit(frame, capacity=9).scenario.classes[0].holding
    assert holding is None or holding.law != "lognormal"


def test_a_weekly_pattern_runs_from_monday_for_a_week_or_by_day(rng):
    rates = np.outer(np.tile(WEEK, 10), 60 * OFFICE)
    frame = steady(rng, rates).query("start >= '2024-01-03'")
    weekly = bc.fit(frame, capacity=99)
    assert weekly.scenario.horizon == 168
    assert "--by-day" in repr(weekly)
    assert near(weekly.scenario.classes[0].arrival_rate.rates, rates[:7].ravel(), 9)
    daily = bc.fit(frame, capacity=99, by_day=True).scenario
    assert daily.horizon == 24
    assert near(
        np.multiply(daily.demand.profiles, daily.classes[0].arrival_rate.rates), rates[:7], 9
    )


def test_bursts_are_kept_without_their_poisson_noise(rng):
    factors = rng.gamma(4, 0.25, (100, 24))
    demand = bc.fit(steady(rng, 6 * factors), capacity=99).scenario.demand
    # The raw counts would give 0.65.
    assert np.std(demand.profiles) == pytest.approx(0.5, abs=0.06)


def test_counts_that_vary_while_the_load_does_not_are_not_demand(rng):
    hours = np.arange(24 * 120)
    regular = pd.DataFrame({"start": 3600 * (hours + rng.random(len(hours))), "duration": 7200})
    failed = steady(rng, np.outer(rng.gamma(1, 1, 120), np.ones(24)), seconds=1)
    failed["start"] = (failed.start - pd.Timestamp("2024-01-01")).dt.total_seconds()
    result = bc.fit(pd.concat([regular, failed]), capacity=99)
    assert result.scenario.demand is None
    assert "the load does not" in result.to_dict()["reasons"]["between_days"]


def test_classes_keep_their_own_hours_and_split_by_size(rng):
    day = steady(rng, np.tile(20 * OFFICE, 30)).assign(kind="day", n=1)
    night = steady(rng, np.tile(20 * np.roll(OFFICE, 12), 30)).assign(kind="night")
    night["n"] = rng.choice([0, 2], len(night))
    classes = bc.fit(pd.concat([day, night]), capacity=99, class_="kind", size="n").scenario.classes
    assert {c.name: c.size for c in classes} == {"day": 1, "night (size 0)": 0, "night (size 2)": 2}
    assert near(classes[0].arrival_rate.rates, 20 * OFFICE, 29)


def test_partial_days_do_not_lower_the_rate(rng):
    frame = steady(rng, np.array([0] * 20 + [200] * 56))
    result = bc.fit(frame, capacity=99)
    assert near(result.scenario.classes[0].arrival_rate, 200, 56)
    assert result.to_dict()["diagnostics"]["partial_days"] == ["2024-01-01", "2024-01-04"]


def test_a_quiet_lead_and_cut_off_ends_are_noticed(rng):
    frame = steady(rng, np.repeat([0.01, 10], [24 * 100, 24 * 30]), seconds=7200)
    frame["end"] = (frame.start + pd.to_timedelta(frame.pop("duration"), "s")).clip(
        upper=frame.start.max()
    )
    result = bc.fit(frame, capacity=99)
    assert near(result.scenario.classes[0].arrival_rate, 10, 24 * 30)
    assert "Only 2024-04-10 to" in result.warnings[0]
    assert any("cut off" in warning for warning in result.warnings)


def test_one_instant_gives_no_rate():
    with pytest.raises(bc.InputError, match="no arrival rate can be fitted"):
        bc.fit(pd.DataFrame({"start": [5, 5, 5], "duration": [1, 2, 3]}), capacity=2)


def test_the_offered_load_is_recovered_from_the_carried(rng):
    carried = admitted(steady(rng, np.full(24 * 20, 104.7365), seconds=360), 10)
    assert "--carried" in bc.fit(carried, capacity=10).warnings[0]
    row = bc.fit(carried, capacity=10, carried=True).to_frame().iloc[0]
    assert row.offered_load == pytest.approx(10.47365, rel=0.03)
    assert row.blocking == pytest.approx(0.236178, abs=0.015)
    with pytest.raises(bc.InputError, match="did not apply"):
        bc.fit(carried, capacity=9, carried=True)


def test_the_offered_profile_of_each_size_is_recovered(rng):
    parts = [steady(rng, np.tile(r * OFFICE, 40), 900).assign(n=n) for r, n in [(30, 1), (10, 3)]]
    carried = admitted(pd.concat(parts), 10, size="n")
    assert len(carried) < 0.75 * sum(map(len, parts))
    scenario = bc.fit(carried, capacity=10, size="n", carried=True).scenario
    offered = [len(part) / 960 for part in parts]
    assert [mean_rate(c) for c in scenario.classes] == pytest.approx(offered, rel=0.05)
    assert scenario.demand is None


def test_a_log_that_is_always_full_does_not_tell_the_offered_load():
    frame = pd.DataFrame({"start": np.arange(100) * 100, "duration": 100})
    with pytest.raises(bc.InputError, match="cannot be estimated"):
        bc.fit(frame, capacity=1, carried=True)


def test_the_file_loads_and_nothing_is_overwritten_unasked(tmp_path, capsys):
    log, out = tmp_path / "log.csv", tmp_path / "farm.toml"
    log.write_bytes(EXAMPLE.read_bytes())
    command = ["fit", log, "--capacity", 12, "--class", "job", "--out"]
    assert cli(capsys, *command, out)[0] == 0
    assert bc.load(out) == bc.fit(log, capacity=12, class_="job").scenario
    assert "--force" in cli(capsys, *command, out)[2]
    assert cli(capsys, *command, out, "--force")[0] == 0
    assert "the log itself" in cli(capsys, *command, log, "--force")[2]
    assert log.read_bytes() == EXAMPLE.read_bytes()


@pytest.mark.parametrize("seed", range(12))
def test_any_tiny_log_gives_a_scenario(seed):
    rng = np.random.default_rng(seed)
    rows, span = rng.choice([2, 5, 40]), rng.choice([1, 4e3, 2e5, 1e7])
    frame = pd.DataFrame({"start": rng.random(rows) * span, "duration": rng.lognormal(0, 3, rows)})
    result = bc.fit(frame, capacity=50, carried=bool(seed % 2))
    assert mean_rate(result.scenario.classes[0]) > 0
    assert "Fitted" in repr(result)


def test_the_bundled_log_is_what_its_script_draws():
    assert render_farm().to_csv(index=False, lineterminator="\n") == EXAMPLE.read_text()


def test_none_of_several_files_is_overwritten(rng, tmp_path):
    frame, files = steady(rng, np.full(48, 20)), [tmp_path / "a.csv", tmp_path / "b.csv"]
    frame[:400].to_csv(files[0], index=False)
    frame[400:].to_csv(files[1], index=False)
    (out := tmp_path / "fitted.toml").touch()
    assert bc.fit(files, capacity=99, out=out, overwrite=True).scenario == bc.load(out)
    with pytest.raises(bc.InputError, match="the log itself"):
        bc.fit(files, capacity=99, out=files[1], overwrite=True)
