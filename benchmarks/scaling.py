"""Start-up time, memory, and how the simulator scales with runs, horizon, cores and a cluster."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import loopback
from blockcost.model.compiled import compile_scenario
from blockcost.sim.execution import cluster
from blockcost.sim.execution.job import Task
from blockcost.sim.simulate import Simulator
from peers import Plain, c_loop
from workloads import header, reference, row

import blockcost as bc


def in_new_process(*arguments, **environment):
    """Return the wall seconds, peak MB and output of a Python process."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024, output


def wall(function, *args, **kwargs):
    """Return the least of three wall times."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        function(*args, **kwargs)
        times.append(time.perf_counter() - began)
    return min(times)


def growth():
    header("`link`: runs", "Horizon", "Seconds", "Peak MB")
    program = (
        "import time, blockcost as bc; s = bc.example('link').replace(horizon={1});"
        "bc.simulate(s.replace(horizon=10)); t = time.perf_counter();"
        "bc.simulate(s, runs={0}, workers=1); t = time.perf_counter() - t;"
        "print(t, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    for runs, horizon in [
        (500_000, 100),
        (5_000_000, 100),
        (500_000, 1000),
        (1, 10**6),
        (1, 10**7),
    ]:
        seconds, kilobytes = map(
            float, in_new_process("-c", program.format(runs, horizon))[2].split()
        )
        row(f"{runs:,}", f"{horizon:,}", f"{seconds:.2f}", f"{kilobytes / 1024:.0f}")


def cores():
    header("Two workers against one", "Speed-up")
    for name, runs in [("backbone", 200_000), ("link", 10**7)]:
        one, two = (wall(bc.simulate, reference(name), runs=runs, workers=n) for n in (1, 2))
        row(f"blockcost, `{name}`", f"{one / two:.2f}")
    plain = Plain.of(reference("backbone"))
    with ThreadPoolExecutor(2) as pool:
        both = wall(lambda: list(pool.map(c_loop.simulate, [plain] * 2, [3000] * 2)))
    row("C loop, `backbone`", f"{2 * wall(c_loop.simulate, plain, 3000) / both:.2f}")


def task_overhead():
    """Tasks with no work show what the client and the scheduler can get through."""
    header("Dask on loopback", "Milliseconds")
    usual = Simulator(compile_scenario(reference("backbone"))).job
    piece = [Task(0, usual.plan.batch_runs, None)]
    (summary,) = usual.work(1, piece)
    with (
        tempfile.TemporaryDirectory() as folder,
        loopback.cluster(1, folder) as (address, _, _),
        cluster.connected(address) as executor,
    ):
        per_task = (
            wall(
                lambda: [
                    task.result()
                    for task in [executor.submit(usual.work, 1, []) for _ in range(200)]
                ]
            )
            / 200
        )
    per_summary = (
        wall(lambda: [summary + pickle.loads(pickle.dumps(summary)) for _ in range(200)]) / 200
    )
    row("Overhead per task", f"{1e3 * per_task:.1f}")
    row("Receiving and merging one batch", f"{1e3 * per_summary:.2f}")
    row("Simulating one batch", f"{1e3 * wall(usual.work, 1, piece):.0f}")


def agreement():
    found = bc.run(reference("link"), runs=10**8, rng=1)
    header("1e8 runs of `link`", "p-value", "Greatest gap in the cdf")
    for cost, fit in found.comparison.items():
        row(cost, f"{fit.p_value:.2f}", f"{fit.distance:.1e}")


if __name__ == "__main__":
    for part in (growth, cores, task_overhead, agreement):
        part()
