"""The specialised kernels give the very runs that the event kernel does from the same seed."""

from dataclasses import replace

import numpy as np
from blockcost.model.compiled import compile_scenario
from blockcost.sim.execution.job import TaskPlan
from blockcost.sim.simulate import Simulator

HOLDING = [
    None,
    "deterministic",
    {"law": "lognormal", "cv": 3},
    {"law": "gamma", "cv": 0.6},
    {"law": "empirical", "values": [1, 1, 2, 20]},
]


def same_runs_as_event_kernel(kernel, scenario, runs, segments=1):
    """Assert that each run and each count agree, and return the kernel's result."""
    found = []
    for name in (kernel, "event-driven"):
        simulator = Simulator(compile_scenario(scenario), paired=True, samples=True, within=0.3)
        simulator.use(name)
        if segments > 1:
            plan = TaskPlan(name, simulator.warm_up, 1, segments)
            simulator.job = replace(simulator.job, plan=plan)
        found.append(simulator.run(runs, 1, workers=1))
    ours, theirs = found
    for name in ("requests", "lost", *ours.laws):
        assert (ours.samples(name) == theirs.samples(name)).all()
    assert ours.summary.tally.keys() == theirs.summary.tally.keys()
    for name, ratio in ours.summary.tally.items():
        expected = theirs.summary.tally[name].sums
        np.testing.assert_allclose(ratio.sums, expected, rtol=1e-9, atol=1e-6, err_msg=name)
    return ours
