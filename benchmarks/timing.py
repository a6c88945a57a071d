"""The simulation workloads, and how a simulator is timed on one.

This needs only the public API, so the baseline release runs it too: ``timing.py WORKLOAD`` prints
its `Timing` as JSON, or null if it refuses the workload.
"""

import json
import math
import sys
import warnings
from functools import partial
from typing import NamedTuple

from workloads import cpu_timed, nudged, one_link, reference

import blockcost as bc

#: A timing is the best of `_TRIES`, each of about so many CPU seconds.
_SECONDS, _TRIES = 1.0, 2


def _queue():
    calls = bc.TrafficClass(name="a", arrival_rate=20, mean_holding=1, wait={"mean_patience": 2})
    return bc.LossSystem(capacity=20, horizon=1000, queue={"places": 10}, classes=[calls])


WORKLOADS = {
    **{
        n: partial(reference, n)
        for n in ("farm-12", "farm-100", "gpu-cluster", "gateway", "nsfnet")
    },
    "many-classes": lambda: nudged(reference("many-classes")),
    "500-fold": lambda: one_link(20, 20, (500, 0.002, 1, 1), (6, 1, 3, 4)),
    "500-fold-idle": lambda: one_link(20, 100, (6, 0.002, 1, 1), (6, 1, 3, 4)),
    "backbone": partial(reference, "backbone"),
    "M/M/20": _queue,
    "link": partial(reference, "link"),
    "reservation": partial(reference, "reservation"),
    "optimal-table": lambda: reference("premium").replace(policy="optimal"),
    "10000-units": lambda: one_link(10_000, 10, (6000, 1, 1, 1), (4000, 1, 1, 3)),
}


class Timing(NamedTuple):
    """How fast a simulator went, and what it found."""

    rate: float  #: requests per CPU second
    runs: int
    mean_cost: float


def workload(name):
    """Return a scenario from an empty start, since the peers have no other."""
    return WORKLOADS[name]().replace(start="empty")


def timed(simulate, first_runs=1):
    """Time a function from runs to their mean cost and requests. A first call compiles it."""
    runs, seconds = first_runs, 0.0
    simulate(runs)
    while seconds < _SECONDS / 2:
        runs = math.ceil(runs * min(_SECONDS / seconds, 30)) if seconds else runs
        (mean, requests), seconds = cpu_timed(simulate, runs)
    for _ in range(_TRIES - 1 if seconds < 3 * _SECONDS else 0):
        seconds = min(seconds, cpu_timed(simulate, runs)[1])
    return Timing(float(requests / seconds), runs, float(mean))


def time_blockcost(scenario, engine="compiled"):
    """Time ``bc.simulate`` on one core, with all its statistics."""

    def simulate(runs):
        found = bc.simulate(scenario, runs=runs, rng=1, workers=1, engine=engine)
        return found.shadow.mean().value, found.arrivals

    warnings.simplefilter("ignore", bc.BlockcostWarning)
    # A few runs may take another kernel than many do, and the first call must compile the latter.
    is_short = engine == "compiled" and simulate(1)[1] < 10**6
    return timed(simulate, 64 if is_short else 1)


if __name__ == "__main__":
    try:
        given = workload(sys.argv[1])
    except bc.InputError:
        given = None
    print(json.dumps(given and time_blockcost(given)))
