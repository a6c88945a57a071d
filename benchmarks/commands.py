"""How long a user waits for whole commands, as ratios to the baseline release and to plain SciPy.

Each command runs in a new process, and its time counts only if its answer is right. Words given
as arguments choose the rows: ``commands.py plan link``.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import baseline
from workloads import REFERENCE, header, row

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
SHORT = REFERENCE / "backbone-short.toml"
SCIPY_TAIL = Path(__file__).resolve().with_name("peers") / "scipy_tail.py"
LARGE_POOL = """
capacity = 2000
horizon = "30 d"

[[classes]]
name = "requests"
arrival_rate = "480/s"
mean_holding = "4 s"
"""
#: A command is repeated until it has taken this many seconds in all, and its least time is kept.
ENOUGH_SECONDS, MOST_REPEATS = 15, 7


def kaufman_roberts(capacity, classes):
    """Return the blocking of classes given as (erlangs, size)."""
    weights = [1.0]
    for used in range(1, capacity + 1):
        weights.append(sum(a * b * weights[used - b] for a, b in classes if b <= used) / used)
        if weights[-1] > 1e100:
            weights = [weight / 1e100 for weight in weights]
    return [sum(weights[-size:]) / sum(weights) for _, size in classes]


def run_figures(answer):
    assert answer["simulated"]["runs"] == 100_000
    assert answer["comparison"]["shadow"]["verdict"] == "agrees"
    return cost_figures(answer["exact"])


def cost_figures(answer):
    shadow = answer["shadow"]
    return [shadow["mean"], shadow["sd"], shadow["quantiles"]["0.999"]]


def gpu_pool_mean():
    blocking = kaufman_roberts(48, [(4 * 1.5, 1), (0.75 * 4, 4), (3 / 24 * 10, 8)])
    return 720 * (4 * 10 * blocking[0] + 0.75 * 50 * blocking[1] + 3 / 24 * 150 * blocking[2])


class Job(NamedTuple):
    name: str
    arguments: Sequence[str]
    figures: Callable[[dict], list[float]]
    #: The first of those figures, from another source. The rest must equal the baseline's.
    known: Sequence[float]
    goal: float | None  #: how many times as fast as the baseline
    is_first_time: bool = False


LINK = (["run", "--example", "link", "--seed", "1"], run_figures, cost_figures(EXPECTED["link"]))
PLAN = (["plan", "--load", "10", "--max-blocking", "0.02"], lambda a: [a["capacity"]], [17])
TAIL = Job(
    "`tail`, exact, on 8,375 states",
    ["tail", str(SHORT), "--above", "184", "--method", "exact"],
    lambda answer: [answer["probability"]["value"]],
    [EXPECTED["backbone-short"]["shadow"]["above"]["184"]],
    goal=None,
)
TAIL_GOAL = 4  #: times as fast as plain SciPy
JOBS = [
    Job("`run --example link`, first time", *LINK, goal=22 / 8, is_first_time=True),
    Job("`run --example link`", *LINK, goal=None),
    Job(
        "`run --example gpu-pool`",
        ["run", "--example", "gpu-pool", "--seed", "1"],
        run_figures,
        [gpu_pool_mean()],
        goal=12 / 4,
    ),
    Job("`plan --load 10`, first time", *PLAN, goal=2.4 / 0.7, is_first_time=True),
    Job("`plan --load 10`", *PLAN, goal=2.4 / 0.7),
    Job(
        "`solve`, 2,000 servers for 30 days",
        ["solve", "large-pool.toml"],
        cost_figures,
        [480 * 86400 * 30 * kaufman_roberts(2000, [(1920, 1)])[0]],
        goal=37 / 3,
    ),
    TAIL,
]


class Timing(NamedTuple):
    wall: float
    cpu: float
    output: str


def timed(command, folder, *, is_first_time=False):
    """Time a command with the kernels that `folder` has cached, or else with none."""

    def once(cache):
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "BLOCKCOST_CACHE_DIR": cache}
        # An installed package has its bytecode, which a first run of the source leaves here.
        environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        before, began = os.times(), time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        wall, after = time.perf_counter() - began, os.times()
        if done.returncode:
            raise SystemExit(f"{command} failed:\n{done.stderr}")
        cpu = sum(
            getattr(after, k) - getattr(before, k) for k in ("children_user", "children_system")
        )
        return Timing(wall, cpu, done.stdout)

    once(warm := f"{folder}/kernels")
    timings = []
    while len(timings) < MOST_REPEATS and sum(each.wall for each in timings) < ENOUGH_SECONDS:
        timings.append(once(tempfile.mkdtemp(dir=folder) if is_first_time else warm))
    return Timing(*map(min, zip(*timings, strict=True)))


def check(name, figures, expected):
    if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(figures, expected, strict=False)):
        raise SystemExit(f"{name} gave {figures}, and not {expected}")


def report(name, theirs, ours, goal):
    row(
        name,
        f"{theirs.wall:.2f}",
        f"{ours.wall:.2f}",
        f"{theirs.wall / ours.wall:.1f}",
        f"{theirs.cpu / ours.cpu:.1f}",
        f"{goal:.1f}" if goal else "",
    )


def main(words):
    header("Command", "Baseline, s", "blockcost, s", "Times as fast", "By CPU time", "Goal")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large-pool.toml").write_text(LARGE_POOL)
        for job in JOBS:
            if words and not any(word in job.name for word in words):
                continue
            command = ["-m", "blockcost", *job.arguments, "--json"]
            old, new = (
                timed([python, *command], folder, is_first_time=job.is_first_time)
                for python in (baseline.python(), sys.executable)
            )
            figures = job.figures(json.loads(new.output))
            check(job.name, figures, job.known)
            check(job.name, figures, job.figures(json.loads(old.output)))
            report(job.name, old, new, job.goal)
            if job is TAIL:
                plain = timed([sys.executable, "-P", SCIPY_TAIL, SHORT, "184"], folder)
                check("plain SciPy", [float(plain.output)], job.known)
                report("The same, with plain SciPy as the baseline", plain, new, TAIL_GOAL)


if __name__ == "__main__":
    main(sys.argv[1:])
