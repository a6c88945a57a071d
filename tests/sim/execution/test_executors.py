"""Lost workers, orphans and failed saves: none may lose a run or change a result."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest
from blockcost.common import feedback, files
from blockcost.sim.execution import executors, fallback, runner
from meddler import Meddler
from support import reference

import blockcost as bc

LINK = reference("link")


def figures(result):
    return {key: value for key, value in result.to_dict().items() if key != "warnings"}


class Failing(Executor):
    """Does a few tasks, and then gives each further future to `fail`."""

    def __init__(self, fail, tasks=2):
        self.fail, self.tasks = fail, tasks

    def submit(self, fn, /, *args):
        future, self.tasks = Future(), self.tasks - 1
        if self.tasks >= 0:
            future.set_result(fn(*args))
        else:
            self.fail(future)
        return future


def closed(_):
    raise RuntimeError("cannot schedule new futures after shutdown")


def silent(_):
    pass


@pytest.mark.parametrize("fail", [Future.cancel, closed])
def test_a_lost_executor_keeps_the_finished_runs_and_the_result(fail):
    lost = bc.simulate(LINK, runs=10**6, rng=1, executor=Failing(fail), workers=1)
    assert ["workers were lost" in warning for warning in lost.warnings] == [True]
    assert figures(lost) == figures(bc.simulate(LINK, runs=10**6, rng=1, workers=1))


@pytest.mark.parametrize("tasks", [0, 2])
def test_silent_workers_do_not_hold_up_a_simulation_with_a_time_limit(monkeypatch, tasks):
    monkeypatch.setattr(fallback, "FIRST_SILENT_SECONDS", 0.1)
    timed = bc.simulate(LINK, max_seconds=0.2, rng=1, executor=Failing(silent, tasks), workers=1)
    assert figures(timed) == figures(bc.simulate(LINK, runs=timed.runs, rng=1, workers=1))


def test_a_tasks_own_error_is_not_taken_for_a_lost_worker():
    with (
        feedback.collected_warnings() as warnings,
        ThreadPoolExecutor(1) as threads,
        executors.opened(threads, 1) as pool,
        pytest.raises(ZeroDivisionError),
    ):
        pool.submit(divmod, 1, 0).result()
    assert not warnings


def test_more_tasks_are_sent_when_a_cluster_grows():
    class Growing(Failing):
        slots = 1

    remote = Growing(silent, 0)
    with executors.opened(remote, 1) as pool:
        remote.slots = 40
        assert executors.slots_of(pool, 1) == 40


def test_a_killed_process_leaves_its_tasks_to_this_one():
    with (
        feedback.collected_warnings() as warnings,
        executors.opened(None, 2, processes=True) as pool,
    ):
        worker = pool.submit(os.getpid).result()
        os.kill(worker, signal.SIGTERM)
        while pool.submit(os.getpid).result() != os.getpid():
            time.sleep(0.01)
    assert "workers were lost" in warnings[0]


@pytest.mark.skipif(sys.platform == "win32", reason="pipes are not inherited there")
def test_workers_end_when_their_parent_is_killed():
    script = (
        "import os, time; from blockcost.sim.execution.executors import opened\n"
        "with opened(None, 2, processes=True) as pool:\n"
        "    print(pool.submit(os.getpid).result(), flush=True); time.sleep(600)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        # The workers hold this pipe too, so it closes only when the last of them has ended.
        assert parent.communicate(timeout=120)[0] == b""


def test_a_daemon_process_simulates_without_children(monkeypatch):
    monkeypatch.setattr(runner, "_WORTH_PROCESSES", 0)
    arguments = {"runs": 300, "rng": 1, "engine": "simpy"}
    expected = bc.simulate(LINK, workers=1, **arguments).to_dict()
    # This is how a multiprocessing.Pool marks its workers.
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert bc.simulate(LINK, workers=2, **arguments).to_dict() == expected


def test_a_locked_checkpoint_does_not_stop_the_simulation(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(runner, "_SAVE_SECONDS", 0)
    arguments = {"runs": 10**6, "rng": 1, "workers": 1}
    with feedback.listening(Meddler(lambda: monkeypatch.setattr(files.Path, "replace", locked))):
        result = bc.simulate(LINK, checkpoint=tmp_path / "saved", **arguments)
    assert ["checkpoint was not saved" in warning for warning in result.warnings] == [True]
    assert figures(result) == figures(bc.simulate(LINK, **arguments))
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
