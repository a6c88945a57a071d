"""The engine that runs the SimPy model, or a user's subclass of it."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from random import Random

import numpy as np

from ...common.arrays import Floats
from ...model.compiled import Model
from ...model.features import Feature
from ...model.methods import declare
from ..runs import GROUPS, Runs
from ..tally import CLASS_COUNTS, OWN
from ..wait_histogram import WAIT_BINS, wait_bin_edges
from ..workload import attempts_per_request
from .event.engine import EVENT_DRIVEN
from .simpy_model import SimPyModel
from .simpy_run import Layout, Run

SIMPY = declare("the SimPy engine", EVENT_DRIVEN.supports | Feature.CUSTOM_MODEL)
TRACE_COLUMNS = ("run", "time", "event", "class", "admitted", "state", "cost")
#: A user's model may charge any amount, so its costs are kept to this many more decimal places.
_OWN_COST_DIGITS = 9


def cost_step_of(model: Model) -> Fraction:
    """Return the step in which the runs of a model count their cost."""
    if not model.custom:
        return model.cost_step
    return Fraction(10) ** (math.floor(math.log10(model.cost_step)) - _OWN_COST_DIGITS)


@dataclass(frozen=True)
class SimPyEngine:
    """Takes every scenario, policies with a clock or a memory, and users' own models."""

    layout: Layout

    name = "SimPy"
    side_by_side = 1
    is_compiled = False

    def seconds(self, duration: float) -> float:
        """Predict the time per run."""
        model = self.layout.model
        slots = sum(duration / each.every for each in (*model.profiles, *model.closures) if each)
        if model.demand:
            per_period = len(model.demand.profiles[0]) if model.demand.profiles else 1
            slots += len(model.names) * per_period * duration / model.demand.period
        attempts = model.arrival_rate.sum() * duration * attempts_per_request(model)
        return 1e-5 * float(attempts + slots + 3 * len(model.names) + math.sqrt(model.load.sum()))

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Simulate each run whole; a SimPy process cannot be put aside and taken up later."""
        rng = Random(seed.generate_state(8).tobytes())
        finished = []
        for n, calls in enumerate(runs.calls.T.tolist()):
            run = _started(self.layout, calls, begin, rng)
            run.env.run(until=end)
            runs.refusing[:, n] = [
                not (run.fits(places[0]) and run.rule_admits(j))
                for j, places in enumerate(run.places)
            ]
            runs.trace += [(n, *event) for event in run.trace]
            del run.env  # It holds every request that is still present.
            finished.append(run)
        _add_counts(self.layout, finished, runs)

    def backlog(self, duration: float, points: int, most_attempts: float) -> Floats:
        """Return the requests pending at evenly spaced times of one run from empty.

        The run is cut short, and gives fewer points, after `most_attempts`.
        """
        layout = replace(self.layout, model=replace(self.layout.model, horizon=duration))
        run = _started(replace(layout, is_traced=False), [0] * len(layout.places), 0.0, Random(0))
        pending: list[int] = []
        for time in np.linspace(0, duration, points + 1)[1:].tolist():
            run.env.run(until=time)
            pending.append(sum(run.present) - run.in_progress)
            if sum(run.counts["requests"]) + sum(run.counts["retries"]) > most_attempts:
                break
        return np.array(pending, dtype=float)


def _started(layout: Layout, calls: list[int], begin: float, rng: Random) -> Run:
    run, custom = Run(layout, calls, begin, rng), layout.model.custom
    (custom.kind if custom else SimPyModel)(run)
    return run


def _add_counts(layout: Layout, finished: list[Run], runs: Runs) -> None:
    model, count = layout.model, len(finished)
    runs.cost += np.rint([run.cost / float(cost_step_of(model)) for run in finished])
    runs.calls[:] = np.transpose([run.calls for run in finished])
    runs.exposure += np.transpose([run.exposure for run in finished])
    runs.revenue += np.transpose([run.revenue for run in finished])
    runs.add("usage", np.transpose([run.usage for run in finished]))
    for name in CLASS_COUNTS:
        runs.add(name, np.transpose([run.counts[name] for run in finished]))
    for name in sorted({name for run in finished for name in run.own_counts}):
        runs.add(OWN + name, np.array([[run.own_counts[name] for run in finished]]))

    groups, waiting = min(count, GROUPS), [j for j, wait in enumerate(model.wait) if wait]
    by_slot = np.zeros((groups, 2, len(layout.slot_ends), len(model.names)))
    waits, edges = np.zeros((groups, len(waiting), WAIT_BINS)), wait_bin_edges(model)
    for n, run in enumerate(finished):
        for cell, seen in run.by_slot.items():
            by_slot[n * groups // count][cell] += seen
        for j, wait in run.waits:
            waits[n * groups // count, waiting.index(j), edges.searchsorted(wait, "right") - 1] += 1
    runs.add_slots(by_slot)
    runs.add_waits(waits, runs.counts["served"][waiting])
