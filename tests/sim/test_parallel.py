import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from blockcost.common import feedback
from blockcost.model.compiled import compile_scenario
from blockcost.sim.execution import job, runner
from blockcost.sim.simulate import Simulator
from meddler import Meddler, interrupt
from support import agrees, cli, reference

import blockcost as bc

LINK = reference("link")


def figures(result):
    return {key: value for key, value in result.to_dict().items() if key != "warnings"}


def test_any_workers_and_any_executor_give_the_same_bits():
    one = bc.simulate(LINK, runs=10**6, rng=5, workers=1).to_dict()
    assert bc.simulate(LINK, runs=10**6, rng=5, workers=2).to_dict() == one
    with ThreadPoolExecutor(5) as pool:
        assert bc.simulate(LINK, runs=10**6, rng=5, executor=pool).to_dict() == one
    assert bc.simulate(LINK, runs=10**6, rng=6).to_dict()["shadow"] != one["shadow"]


def test_simpy_in_processes_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(runner, "_WORTH_PROCESSES", 0)
    scenario = LINK.replace(start="empty", policy=lambda state, _: state.time < 9)
    one, two = (bc.simulate(scenario, runs=500, rng=5, workers=n).to_dict() for n in (1, 2))
    assert one == two


def test_precision_stops_at_the_same_run_for_any_workers():
    one, two = (bc.simulate(LINK, rel_error=1e-3, rng=1, workers=n) for n in (1, 2))
    mean = one.shadow.mean()
    assert one.runs == two.runs
    assert 0.5e-3 < (mean.high - mean.low) / 3.92 / mean.value <= 1.001e-3


def test_time_stops_a_simulation_that_its_run_count_reproduces():
    timed = bc.simulate(LINK, max_seconds=0.1, rel_error=1e-9, rng=1)
    assert "not reached" in timed.warnings[0]
    assert figures(bc.simulate(LINK, runs=timed.runs, rng=1)) == figures(timed)


def test_ctrl_c_reports_what_was_gathered(capsys):
    with feedback.listening(Meddler(interrupt, at=1e-3)):
        status, out, err = cli(
            capsys, "simulate", "--example", "link", "--runs", 10**9, "--workers", 1, "--json"
        )
    found = json.loads(out)
    assert (status, found["partial"], "partial result" in err) == (130, True, True)
    assert 0 < found["runs"] < 10**9
    assert agrees(bc.Estimate(**found["shadow"]["mean"]), 25.590889, 6)


def test_a_killed_process_resumes_to_the_result_of_an_unbroken_run(tmp_path, capsys):
    path = tmp_path / "saved.json"
    command = ["simulate", "--example", "link", "--runs", str(10**7), "--json"]
    eager = (
        "from blockcost.sim.execution import runner; runner._SAVE_SECONDS = 0;"
        "import blockcost.cli as c; c.main()"
    )
    with subprocess.Popen([sys.executable, "-c", eager, *command, "--checkpoint", path]) as process:
        while not (path.exists() and json.loads(path.read_text())["body"]["batches"]):
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    saved = json.loads(path.read_text())["body"]
    assert saved["summary"]["shadow"]["moments"]["count"] < 10**7
    assert (
        cli(capsys, *command, "--checkpoint", path)[1]
        == cli(capsys, *command, "--seed", saved["seed"])[1]
    )


@pytest.mark.parametrize("runs", [1, 64])
def test_a_long_run_resumes_from_its_middle(tmp_path, monkeypatch, runs):
    monkeypatch.setattr(job, "_SEGMENT_SECONDS", 1e-4)
    scenario = LINK.replace(horizon=2000, demand={"period": 700, "cv": 0.2} if runs == 1 else None)
    arguments = {"runs": runs, "rng": 1, "workers": 1}
    with feedback.listening(Meddler(interrupt, at=0.2)), pytest.raises(KeyboardInterrupt):
        bc.simulate(scenario, checkpoint=tmp_path / "c", **arguments)
    assert json.loads((tmp_path / "c").read_text())["body"]["ahead"]["0"]["segments_done"] > 0
    resumed = bc.simulate(scenario, checkpoint=tmp_path / "c", **arguments)
    assert resumed.to_dict() == bc.simulate(scenario, **arguments).to_dict()


def test_a_run_resumes_with_requests_waiting_and_about_to_retry(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_SEGMENT_SECONDS", 1e-4)
    (call,) = (centre := reference("call-centre")).classes
    scenario = centre.replace(horizon=800, classes=[call.replace(arrival_rate=40)])
    arguments = {"runs": 2, "rng": 1, "within": 0.1}
    with feedback.listening(Meddler(interrupt, at=0.2)), pytest.raises(KeyboardInterrupt):
        bc.simulate(scenario, checkpoint=tmp_path / "c", workers=1, **arguments)
    saved = json.loads((tmp_path / "c").read_text())["body"]["ahead"]["0"]["memory"]
    assert set(saved["pending_is_waiting"]["data"]) == {True, False}
    resumed = bc.simulate(scenario, checkpoint=tmp_path / "c", workers=2, **arguments)
    assert resumed.to_dict() == bc.simulate(scenario, workers=1, **arguments).to_dict()


@pytest.mark.parametrize(
    ("spoil", "changes", "words"),
    [
        (lambda text: text[: len(text) // 2], {}, "cut off"),
        (lambda text: text.replace('"batches": 1', '"batches": 0'), {}, "damaged"),
        (lambda text: "capacity = 20", {}, "not a checkpoint"),
        (lambda text: text.replace('"version": 2', '"version": 3'), {}, "newer release"),
        (str, {"scenario": LINK.replace(capacity=21)}, "different scenario"),
        (str, {"rng": 2}, "different seed"),
        (str, {"runs": 2000}, "different number of runs"),
    ],
)
def test_a_wrong_checkpoint_is_refused_by_name_and_left_alone(tmp_path, spoil, changes, words):
    path = tmp_path / "saved.json"
    arguments = {"scenario": LINK, "runs": 1000, "rng": 1, "checkpoint": path}
    bc.simulate(**arguments)
    path.write_text(before := spoil(path.read_text()))
    with pytest.raises(bc.InputError, match=f"saved.json.*{words}"):
        bc.simulate(**arguments | changes)
    assert path.read_text() == before


def test_tasks_in_flight_are_bounded():
    futures, waiting = [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, *args):
            futures.append(super().submit(*args))
            waiting.append(sum(not future.done() for future in futures))
            return futures[-1]

    small = replace(Simulator(compile_scenario(LINK)).job, plan=job.TaskPlan("uniformized", 0, 500))
    with Counting(1) as pool:
        summary, _ = runner.gather(small, 50_000, 1, workers=2, executor=pool)
    assert summary.runs == 50_000
    assert 20 < len(futures) < 100
    assert max(waiting) <= 6
