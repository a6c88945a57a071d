"""How the simulator's time and memory scale with the runs, the horizon, cores and a cluster."""

import multiprocessing
import pickle
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import loopback
from blockcost.model.compiled import compile_scenario
from blockcost.sim.execution import cluster
from blockcost.sim.execution.job import Task
from blockcost.sim.simulate import Simulator
from peers import Plain, c_loop
from timing import WORKLOADS, workload
from workloads import cpu_timed, header, reference, row

import blockcost as bc

#: For each kernel a workload, and runs that take about half a second.
SIZES = {
    "uniformized": ("backbone", 25_000),
    "look-ahead": ("farm-100", 25_000),
    "first-come": ("M/M/20", 800),
    "event-driven": ("call-centre", 40_000),
}


def wall(function, *args, **kwargs):
    """Return the least of three wall times."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        function(*args, **kwargs)
        times.append(time.perf_counter() - began)
    return min(times)


def seconds_and_memory(kernel, name, runs, horizons):
    """Return the CPU seconds of a simulation, and the peak MB of the process."""
    warnings.simplefilter("ignore", bc.BlockcostWarning)
    scenario = workload(name) if name in WORKLOADS else reference(name).replace(start="empty")
    simulator = Simulator(compile_scenario(scenario))
    simulator.use(kernel)
    simulator.run(1, 1, workers=1)
    simulator = Simulator(compile_scenario(scenario.replace(horizon=horizons * scenario.horizon)))
    simulator.use(kernel, runs)
    _, seconds = cpu_timed(simulator.run, runs, 1, workers=1)
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return seconds, int(kilobytes) / 1024


def growth():
    header(
        "Kernel", "Workload", "CPU seconds", "10 × runs", "10 × horizon", "As one run", "Peak MB"
    )
    fresh = {"max_tasks_per_child": 1, "mp_context": multiprocessing.get_context("spawn")}
    with ProcessPoolExecutor(1, **fresh) as pool:
        for kernel, (name, runs) in SIZES.items():
            together = 32 if kernel == "uniformized" else 1
            # The first fills the cache, since compiling takes more memory than any run.
            sizes = [
                (1, 1),
                (runs, 1),
                (10 * runs, 1),
                (runs, 10),
                (together, 10 * runs / together),
            ]
            _, *found = (pool.submit(seconds_and_memory, kernel, name, *s).result() for s in sizes)
            (usual, *larger), memory = zip(*found, strict=True)
            ratios = (f"× {seconds / usual:.1f}" for seconds in larger)
            row(kernel, f"`{name}`", f"{usual:.2f}", *ratios, ", ".join(f"{m:.0f}" for m in memory))


def cores():
    header("Two workers against one", "Speed-up")
    for name, runs in [("backbone", 100_000), ("farm-12", 700_000)]:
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


if __name__ == "__main__":
    for part in (growth, cores, task_overhead):
        part()
