"""The estimates that finished runs give."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from ..analytic.bounds import poisson_sum_ceiling
from ..common.arrays import Floats
from ..model.compiled import Model
from ..model.features import Feature
from ..model.outcomes import WAIT_LEVELS, Outcomes, SlotBlocking
from ..stats.estimates import UNDEFINED, Estimate, clipped, proportion, scaled
from ..stats.simulated_law import SimulatedCost
from .runs import counted_slots
from .summary import Summary
from .tally import OWN
from .wait_histogram import WAIT_BINS, wait_bin_edges

Ending: TypeAlias = Literal["runs", "precision", "time", "interrupt"]

_ZERO, _ONE = Estimate(0.0, 0.0, 0.0), Estimate(1.0, 1.0, 1.0)
#: A demand factor is taken to stay below (1 + this many cv)², which covers a gamma one's skew.
_DEMAND_SPREADS = 6


@dataclass(frozen=True, eq=False)
class Simulated:
    """Finished runs of a model. Figures are those within the horizon."""

    model: Model
    summary: Summary
    cost_step: Fraction
    within: float | None  #: the time of the service level
    by_segment: bool  #: whether the tally's pieces are segments of runs
    seed: int = 0
    ending: Ending = "runs"

    def __add__(self, other: "Simulated") -> "Simulated":
        """Pool with further runs of the same simulator, from another seed."""
        return replace(self, summary=self.summary + other.summary, ending=other.ending)

    @property
    def runs(self) -> int:
        """How many finished."""
        return self.summary.runs

    @property
    def requests(self) -> int:
        """How many were offered in all."""
        return int(self.summary.tally["lost"].sums[0].sum())

    @cached_property
    def laws(self) -> dict[str, SimulatedCost]:
        """The distribution of ``"shadow"``, and of ``"simplified"`` where that has a meaning."""
        mean = None
        if self.by_segment and (cost := self.summary.tally.get("cost")) and cost.sums[1, 0]:
            mean = scaled(cost.mean(0), self.model.horizon * float(self.cost_step))
        ceiling, shadow, step = self._ceiling(), self.summary.shadow, self.cost_step
        if step != self.model.cost_step:
            shadow, factor = shadow.in_largest_step()
            step *= factor
        laws = {"shadow": SimulatedCost(shadow, step, ceiling, mean)}
        if self.summary.simplified:
            laws["simplified"] = SimulatedCost(self.summary.simplified, step, ceiling)
        return laws

    def blocking(self, j: int) -> Estimate:
        """Return lost ÷ requests for class `j`."""
        return self.summary.tally["lost"].share(j)

    def overall_blocking(self) -> Estimate | None:
        """Return lost ÷ requests for all classes together; None if a checkpoint lacked that."""
        lost = self.summary.tally.get("all_lost" if len(self.model.names) > 1 else "lost")
        return lost.share(0) if lost else None

    def blocking_by_slot(self) -> list[SlotBlocking[Estimate]] | None:
        """Return the blocking in each slot of the cycle; None if that was not counted."""
        if (lost := self.summary.tally.get("slot_lost")) is None:
            return None
        names, slots = self.model.names, []
        for n, (begin, end) in enumerate(pairwise(counted_slots(self.model).tolist())):
            shares = {name: lost.share(n * len(names) + j) for j, name in enumerate(names)}
            slots.append(SlotBlocking(begin, end, shares))
        return slots

    def utilisation(self, resource: int) -> Estimate:
        """Return the units of a resource in use ÷ its capacity, both averaged over the horizon."""
        model, closures = self.model, self.model.closures[resource]
        share = float(model.step_share[resource])
        if closures:
            open_steps = model.capacity[resource] - closures.steps
            whole, part = divmod(model.horizon / closures.every, 1)
            cycles, slots = divmod(int(whole), len(open_steps))
            total = cycles * open_steps.sum() + open_steps[:slots].sum() + part * open_steps[slots]
            share = float(model.horizon / closures.every / total) if total else math.nan
        if math.isnan(share):
            return UNDEFINED
        usage = self.summary.tally["usage"]
        found = scaled(usage.mean(resource), share)
        if math.isinf(found.high):
            # With no departure seen, the uniformized engine has measured nothing.
            unseen = proportion(0, usage.pieces).high
            high = found.value + unseen * max(1.0, model.mean_holding.max() / model.horizon)
            found = Estimate(found.value, found.value - unseen, high)
        # Calls outlast a fall in a schedule, so they can exceed it.
        return clipped(found, 0, math.inf if closures else 1)

    def outcomes(self, j: int) -> Outcomes[Estimate]:
        """Return what became of the requests of class `j`."""
        model, tally = self.model, self.summary.tally
        waits, retries = model.wait[j] is not None, model.retry[j] is not None

        def per_request(name: str) -> Estimate:
            return tally[name].mean(j) if retries else tally[name].share(j)

        attempts, service_level = _ONE, None
        if retries:
            more = tally["retries"].mean(j)
            attempts = Estimate(1 + more.value, 1 + more.low, 1 + more.high)
        if self.within is not None:
            lost = self.blocking(j)
            not_lost = Estimate(1 - lost.value, 1 - lost.high, 1 - lost.low)
            service_level = tally["on_time"].share(j) if waits or retries else not_lost
        return Outcomes(
            attempts=attempts,
            abandoned=per_request("abandoned") if waits else _ZERO,
            overflowed=tally["overflowed"].share(j) if model.overflow[j] else _ZERO,
            queued=per_request("queued") if waits else _ZERO,
            mean_wait=tally["wait"].mean(j) if waits else _ZERO,
            mean_wait_served=tally["wait_served"].mean(j) if waits else _ZERO,
            wait_quantiles={str(p): self._wait(j, p) for p in WAIT_LEVELS} if waits else None,
            service_level=service_level,
        )

    def own_counts(self) -> dict[str, Estimate]:
        """Return the mean over the horizon of each count that a user's model kept."""
        return {
            name.removeprefix(OWN): scaled(ratio.mean(0), self.model.horizon)
            for name, ratio in sorted(self.summary.tally.items())
            if name.startswith(OWN)
        }

    def samples(self, name: str) -> Floats:
        """Return a cost or a count by name, with the runs on the last axis."""
        parts = [
            batch.get(name, np.zeros((1, len(batch["shadow"])))) for batch in self.summary.samples
        ]
        values = np.concatenate(parts, axis=-1)
        if name in ("shadow", "simplified"):
            values = values * self.cost_step.numerator / self.cost_step.denominator
        return np.asarray(values)

    def _ceiling(self) -> float:
        """Bound in steps what an unseen kind of run costs: at most all that it is offered."""
        model, busiest = self.model, 1.0
        if Feature.CUSTOM_MODEL in model.features:
            return math.inf
        if demand := model.demand:
            spread = (1 + _DEMAND_SPREADS * (demand.cv or 0)) ** 2
            busiest = float(np.max(demand.profiles or 1.0)) * spread
        overflow_cost = [
            max((route.cost_steps for route in each), default=0) for each in model.overflow
        ]
        largest_batch = [max(batch.counts) if batch else 1 for batch in model.batch]
        return poisson_sum_ceiling(
            busiest * model.expected_arrivals,
            np.maximum(model.cost_steps, overflow_cost) * largest_batch,
            -3 - math.log(self.runs),
        )

    def _wait(self, j: int, level: float) -> Estimate:
        """Return a quantile of the wait of those served, where the band of its tail crosses."""
        longer, edges = self.summary.tally["longer_waits"], wait_bin_edges(self.model)
        first = WAIT_BINS * sum(map(bool, self.model.wait[:j]))
        served, counts = longer.sums[:, first : first + WAIT_BINS]
        if not served[0]:
            return UNDEFINED
        chance, tail = 1 - level, np.append(counts / served, 0.0)
        at = int(np.argmax(tail <= chance))
        value = float(edges[max(at - 1, 0)])
        if 0 < at < WAIT_BINS:
            value += (edges[at] - value) * (tail[at - 1] - chance) / (tail[at - 1] - tail[at])
        low, high = at, at
        while low > 0 and longer.share(first + low - 1).low <= chance:
            low -= 1
        while high < WAIT_BINS and longer.share(first + high).high > chance:
            high += 1
        return Estimate(float(value), float(edges[max(low - 1, 0)]), float(edges[high]))
