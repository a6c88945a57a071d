"""The reference engine: the loss system as a plain SimPy model, to read and to extend.

Each class has a source process, and each admitted call is a process that holds its units for a
while. Capacity is not a `simpy.Container`, because that would make refused requests wait.
"""

import math
import random
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import simpy

from ...analytic.chains.states import StateSpace
from ...common.arrays import Floats
from ...model.compiled import Model
from ...model.user_policy import UserPolicy
from ..runs import Runs
from .variates import RatePath, holding_law

Process = Generator[simpy.Event, None, None]
TRACE_COLUMNS = ("run", "time", "event", "class", "admitted", "state", "cost")


class Run:
    """One run of the system. Only what happens from time 0 on is counted."""

    def __init__(
        self, engine: "SimPyEngine", calls: list[int], begin: float, rng: random.Random
    ) -> None:
        self.engine, self.model, self.rng = engine, engine.model, rng
        self.env = simpy.Environment(initial_time=begin)
        rule = self.model.rule
        self.policy = rule.fresh() if isinstance(rule, UserPolicy) else None
        self.rates = RatePath(self.model, begin, rng)
        self.holding = [holding_law(self.model, j) for j in range(len(calls))]
        self.size, self.occupancy_limit = (
            self.model.size.tolist(),
            self.model.occupancy_limit.tolist(),
        )

        self.calls, self.used = [0] * len(calls), [0] * len(self.model.capacity)
        self.offered, self.refused = [0] * len(calls), [0] * len(calls)
        self.busy, self.exposure = [0.0] * len(calls), [0.0] * len(calls)
        self.cost, self.revenue = 0.0, np.zeros(len(engine.prices))
        self.trace: list[tuple[object, ...]] = []

        for j, in_progress in enumerate(calls):
            for _ in range(in_progress):
                self.seize(j, self.holding[j].remaining(rng))
            self.env.process(self.source(j))

    def source(self, j: int) -> Process:
        """Offer the calls of class `j` as a Poisson stream, one stretch of its rate at a time."""
        env = self.env
        for rate, until in self.rates.stretches(j):
            self.exposure[j] += rate * max(until - max(env.now, 0), 0)
            while rate and (gap := self.rng.expovariate(rate)) < until - env.now:
                yield env.timeout(gap)
                self.offer(j)
            yield env.timeout(max(until - env.now, 0))

    def offer(self, j: int) -> None:
        """Admit an arriving call or lose it."""
        admitted = self.admits(j)
        if self.env.now >= 0:
            self.offered[j] += 1
            if not admitted:
                self.refused[j] += 1
                self.cost += self.model.blocking_cost[j]
            elif len(self.revenue):
                self.revenue += self.engine.prices[:, self.state(), j]
        if admitted:
            self.seize(j, self.holding[j].whole(self.rng))
        self.record("arrival", j, admitted)

    def admits(self, j: int) -> bool:
        """Apply the capacity and any built-in limits, and only then a rule."""
        if self.calls[j] >= self.model.call_limit[j] or any(
            map(int.__gt__, self.used, self.occupancy_limit[j])
        ):
            return False
        if self.policy:
            return self.policy.admits(self.calls, j, float(self.env.now))
        space = self.engine.space
        return space is None or bool(space.admits[self.state(), j])

    def seize(self, j: int, holding_time: float) -> None:
        """Take a call's units at once, so that the next arrival sees them gone."""
        now = self.env.now
        self.busy[j] += max(min(now + holding_time, self.model.horizon) - max(now, 0), 0)
        self.change(j, +1)
        self.env.process(self.call(j, holding_time))

    def call(self, j: int, holding_time: float) -> Process:
        """Hold the units, then give them back."""
        yield self.env.timeout(holding_time)
        self.change(j, -1)
        self.record("departure", j, None)

    def change(self, j: int, by: int) -> None:
        """Add or remove a call of class `j`."""
        self.calls[j] += by
        for resource, units in enumerate(self.size[j]):
            self.used[resource] += by * units

    def state(self) -> int:
        """Return the present state's position in the engine's tables."""
        assert self.engine.space is not None
        return int(self.engine.space.index(np.array(self.calls)))

    def record(self, event: str, j: int, admitted: bool | None) -> None:
        """Note an event with the state and the total cost after it."""
        if self.engine.traced and self.env.now >= 0:
            name, state = self.model.names[j], tuple(self.calls)
            self.trace.append((self.env.now, event, name, admitted, state, float(self.cost)))


@dataclass(frozen=True)
class SimPyEngine:
    """Runs the SimPy model. It takes every scenario, and policies with a clock or a memory."""

    model: Model
    space: StateSpace | None  #: holds the optimal rule, and the states that `prices` refers to
    prices: Floats
    traced: bool

    name = "SimPy"
    side_by_side = 1

    def seconds(self, duration: float) -> float:
        """Predict the time per run."""
        model = self.model
        slots = sum(duration / profile.every for profile in model.profiles if profile)
        if model.demand:
            per_period = len(model.demand.profiles[0]) if model.demand.profiles else 1
            slots += len(model.names) * per_period * duration / model.demand.period
        events = model.arrival_rate.sum() * duration + slots + 3 * len(model.names)
        return 1e-5 * float(events + math.sqrt(model.load.sum()))

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Simulate each run whole; a SimPy process cannot be put aside and taken up later."""
        rng = random.Random(seed.generate_state(8).tobytes())
        classes = range(len(self.model.names))
        for n, calls in enumerate(runs.calls.T.tolist()):
            run = Run(self, calls, begin, rng)
            run.env.run(until=end)
            runs.calls[:, n], runs.refusing[:, n] = run.calls, [not run.admits(j) for j in classes]
            runs.offered[:, n], runs.refused[:, n] = run.offered, run.refused
            runs.busy[:, n], runs.exposure[:, n] = run.busy, run.exposure
            runs.revenue[:, n] = run.revenue
            runs.trace += [(n, *event) for event in run.trace]
