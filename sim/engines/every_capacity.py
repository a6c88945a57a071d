"""Every capacity in one pass, for requests of one size that share one pool completely.

Number the servers from 1, and give each request the lowest that is free. The first C servers then
behave just as a pool of C would, so a request is lost at capacity C exactly when its server's
number is above C.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import bare_kernel, step
from ...common.lattice import steps_within
from ...model.compiled import Model
from ...model.cycles import mean_rates
from ...model.features import HOLDING_SHAPES, VARYING_RATES, Feature
from ...model.methods import declare
from ...stats.estimates import Estimate, proportion, scaled
from ..runs import Runs
from ..simulated import Simulated
from .event.arrivals import Traffic, remaining_time, traffic_of
from .event.source import Source, fill_block, new_source, restore_demand, saved_demand

ONE_PASS = declare(
    "one pass for every capacity",
    HOLDING_SHAPES | VARYING_RATES | Feature.BATCHES | Feature.GIVEN_START,
)
#: Measured nanoseconds: to draw a request, for each level of the tree, for each count of a run,
#: and for each class at a change of rate.
_PER_REQUEST, _PER_LEVEL, _PER_COUNT, _PER_SLOT = 15, 4, 25, 20
#: Counts of one run: classes × capacities.
_MOST_COUNTS = 1_000_000


class _Row(NamedTuple):
    """The servers, and the requests that they took."""

    #: A binary tree from index 1. Its leaves are the times at which the servers are next free, and
    #: each other node is the lesser of its two children.
    free_at: Floats
    taken: Floats  #: (K, servers + 1, runs) by server; the last counts those that found none


@dataclass(frozen=True)
class EveryCapacityEngine:
    """Counts the losses at each capacity up to a model's own. `AllCapacities` reads them."""

    model: Model
    traffic: Traffic
    servers: int
    budget_steps: float

    name = "every capacity"
    side_by_side = 1
    is_compiled = True

    @classmethod
    def for_model(cls, model: Model, budget: float = 0.0) -> Self:
        """Return the engine, which also counts the runs that cost more than `budget`."""
        ONE_PASS.require(model)
        if (model.size != 1).any():
            raise OutOfReach(f"{ONE_PASS.name} needs requests of one size")
        if (servers := int(model.capacity[0])) * len(model.names) > _MOST_COUNTS:
            raise OutOfReach(f"{ONE_PASS.name} cannot count so many capacities")
        budget_steps = float(steps_within(budget, model.cost_step))
        return cls(model, traffic_of(model), servers, budget_steps)

    def seconds(self, duration: float) -> float:
        """Predict the time per run."""
        requests = float(mean_rates(self.model).sum()) * duration
        slots = duration / min(self.traffic.streams["every"].min(), self.traffic.demand_every)
        by_class = _PER_COUNT * self.servers + _PER_SLOT * slots
        per_request = _PER_REQUEST + _PER_LEVEL * self.servers.bit_length()
        return 1e-9 * float(per_request * requests + len(self.model.names) * by_class)

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        (classes, count), rng = runs.calls.shape, np.random.default_rng(seed)
        source = new_source(self.traffic, begin, end, rng)
        if is_resumed := bool(runs.memory):
            restore_demand(source, runs.memory["demand"])
        free_at = runs.memory.get("free_at", np.zeros(2 << self.servers.bit_length()))
        row = _Row(free_at, np.zeros((classes, self.servers + 1, count)))
        _run_all(self.traffic, source, row, runs.calls, is_resumed, begin, rng)
        if end < self.model.horizon:
            runs.memory = {"demand": saved_demand(source), "free_at": free_at}

        lost: Floats = np.cumsum(row.taken[:, ::-1], axis=1)[:, ::-1]
        runs.add("requests", lost[:, 0])
        runs.add("lost", lost[:, -1])
        runs.add("capacity_requests", np.repeat(lost[:, 0], self.servers + 1, axis=0))
        runs.add("capacity_lost", lost.reshape(-1, count))
        cost = np.einsum("k,kcn->cn", self.model.cost_steps, lost)
        runs.add("capacity_cost", cost)
        runs.add("server_saving", -np.diff(cost, axis=0))
        is_over = runs.counts["capacity_cost"] > self.budget_steps
        runs.add("capacity_over", (is_over & (end >= self.model.horizon)).astype(float))
        runs.cost += cost[-1]


@dataclass(frozen=True)
class AllCapacities:
    """The estimates that this engine's runs give, by the number of servers."""

    simulated: Simulated

    def blocking(self, servers: int) -> list[Estimate]:
        """Return lost ÷ requests for each class."""
        lost = self.simulated.summary.tally["capacity_lost"]
        rows = lost.sums.shape[1]
        return [
            lost.share(n) for n in range(servers, rows, rows // len(self.simulated.model.names))
        ]

    def over_budget(self, servers: int) -> Estimate:
        """Return the chance that the cost over the horizon exceeds the budget."""
        runs_over = self.simulated.summary.tally["capacity_over"].sums[1, servers]
        return proportion(int(runs_over), self.simulated.runs)

    def cost(self, servers: int) -> Estimate:
        """Return the expected cost over the horizon."""
        return scaled(self.simulated.summary.tally["capacity_cost"].mean(servers), self._scale)

    def mean_costs(self) -> Floats:
        """Return the values of `cost`, from no servers up."""
        time, cost = self.simulated.summary.tally["capacity_cost"].sums
        return np.asarray(cost / time * self._scale)

    def saving(self, server: int) -> Estimate:
        """Return by how much the server of this number, from 1, lowers the expected cost."""
        saving = scaled(self.simulated.summary.tally["server_saving"].mean(server - 1), self._scale)
        if math.isinf(saving.high):
            # A run that needs this server is rare, and it cannot save more than the first does.
            first = self.cost(0).value - self.cost(1).value
            unseen = proportion(0, self.simulated.runs).high * first
            return Estimate(saving.value, 0.0, saving.value + unseen)
        return saving

    @property
    def _scale(self) -> float:
        """From steps per unit time to cost over the horizon."""
        return self.simulated.model.horizon * float(self.simulated.cost_step)


@bare_kernel
def _run_all(
    traffic: Traffic,
    source: Source,
    row: _Row,
    calls: Ints,
    is_resumed: bool,
    begin: float,
    rng: np.random.Generator,
) -> None:
    block, servers = source.block, row.taken.shape[1] - 1
    for run in range(calls.shape[1]):
        if not is_resumed:
            for node in range(len(row.free_at)):
                row.free_at[node] = -math.inf
            for j in range(len(calls)):
                for _ in range(calls[j, run]):
                    leaves = begin + remaining_time(traffic, j, rng)
                    _take_lowest(row.free_at, servers, begin, leaves)
        is_first, is_last = True, False
        while not is_last:
            (filled, is_last), is_first = fill_block(traffic, source, is_first, rng), False
            for n in range(filled):
                time = block.time[n]
                server = _take_lowest(row.free_at, servers, time, time + block.duration[n])
                row.taken[block.class_of[n], server, run] += time >= 0


@step
def _take_lowest(free_at: Floats, servers: int, now: float, leaves: float) -> int:
    """Occupy the lowest free server and return its place from 0; `servers` if all are busy.

    The tree has a spare leaf, which is never occupied, so the way down always finds one.
    """
    node, leaves_from = 1, len(free_at) >> 1
    while node < leaves_from:
        node = 2 * node + (free_at[2 * node] > now)
    server = node - leaves_from
    if server < servers:
        earliest = free_at[node] = leaves
        while node > 1:
            earliest = min(earliest, free_at[node ^ 1])
            node >>= 1
            free_at[node] = earliest
    return server
