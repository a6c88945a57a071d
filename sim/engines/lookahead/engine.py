"""The compiled engine for any traffic whose refused requests are lost at once."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ....common.arrays import Bools, Floats, Ints
from ....common.jit import bare_kernel, step
from ....model.compiled import Model
from ....model.features import PRODUCT_FORM, VARYING_RATES, Feature
from ....model.methods import declare
from ...runs import GROUPS, Runs, weighted_sums
from ...workload import most_calls, too_many_calls
from ..event.arrivals import Traffic, remaining_time
from ..event.records import Records
from ..event.source import (
    COUNTED,
    WARM_UP,
    Rngs,
    Source,
    Sources,
    draw_seconds,
    fill_block,
    parts_of,
    saved_demand,
)
from .blocks import (
    Calls,
    Scratch,
    Tally,
    change_taken,
    keep_calls,
    needs_of,
    new_calls,
    new_scratch,
    serve_block,
    would_fit,
)

LOOK_AHEAD = declare(
    "the look-ahead engine", PRODUCT_FORM | VARYING_RATES | Feature.RESERVATION | Feature.BATCHES
)
#: Each block looks again at the calls in progress, so it has several requests for each of them.
_REQUESTS_PER_CALL, _LEAST_BLOCK, _LARGEST_BLOCK = 4, 512, 2**21


class _Results(NamedTuple):
    """Where the runs begin, and what they add to."""

    calls: Ints  #: (class, run) in progress at the beginning, and then at the end
    resumed_calls: int  #: the calls that a single run has saved; negative if it has not
    #: The parts of a `Tally`, by run or by group of runs. A last row takes those of the warm-ups.
    counts: Ints  #: the requests, and the lost
    by_slot: Ints
    busy: Floats
    exposure: Floats
    refusing: Bools


@dataclass(frozen=True)
class LookAhead:
    """Gives the same runs as the event-driven engine does from the same seed, but sooner."""

    model: Model
    traffic: Traffic
    needs: Records
    buffer_size: int
    usual_calls: float  #: in progress

    name = "look-ahead"
    side_by_side = 1
    is_compiled = True

    @classmethod
    def for_model(cls, model: Model, traffic: Traffic, buffer_size: int) -> Self:
        """Return the engine."""
        usual = min(most_calls(model), model.admissible_load.sum())
        return cls(model, traffic, needs_of(model), buffer_size, float(usual))

    def seconds(self, duration: float) -> float:
        """Predict the time per run."""
        classes, width = self.needs.shape
        per_request = 5 if self.needs["counter"].max() == 0 else 12 + 2 * width
        requests = self.model.arrival_rate.sum() * duration * self.traffic.demand_rows.mean()
        at_start = self.usual_calls if self.model.start is None else self.model.start.sum()
        nanoseconds = per_request * requests + 20 * at_start + 15 * classes + 150
        return 1e-9 * float(nanoseconds) + draw_seconds(self.model, self.traffic, duration)

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        model, (classes, count) = self.model, runs.calls.shape
        size = int(np.clip(_REQUESTS_PER_CALL * self.usual_calls, _LEAST_BLOCK, _LARGEST_BLOCK))
        sources, rngs = parts_of(self.traffic, begin, end, seed, runs.memory.get("demand"), size)
        block = sources[COUNTED].block
        calls, resumed = new_calls(self.buffer_size + len(block.time)), -1
        if runs.memory:
            resumed = len(runs.memory["call_ends"])
            calls.ends[:resumed] = runs.memory["call_ends"]
            calls.class_of[:resumed] = runs.memory["call_routes"]
        groups, slots = min(count, GROUPS), len(self.traffic.slot_ends)
        results = _Results(
            calls=runs.calls,
            resumed_calls=resumed,
            counts=np.zeros((2, count + 1, classes), np.int64),
            by_slot=np.zeros((groups + 1, 2, max(slots, 1), classes), np.int64),
            busy=np.zeros((count + 1, classes)),
            exposure=runs.exposure,
            refusing=runs.refusing,
        )
        scratch = new_scratch(self.needs, block)
        held = _run_all(self.traffic, self.needs, sources, rngs, calls, scratch, results)
        if held < 0:
            raise too_many_calls(self.buffer_size)

        requests, lost = (counts[:count].T.astype(float, order="C") for counts in results.counts)
        runs.cost += weighted_sums(model.cost_steps[:, None], lost)[0]
        runs.add("requests", requests)
        runs.add("lost", lost)
        runs.add("usage", weighted_sums(model.size, results.busy[:count].T))
        runs.add_slots(results.by_slot[:groups, :, :slots].astype(float))
        if end < model.horizon:
            runs.memory = {
                "call_ends": calls.ends[:held].copy(),
                "call_routes": calls.class_of[:held].astype(np.int64),
                "demand": saved_demand(sources[end > 0]),
            }


@bare_kernel
def _run_all(
    traffic: Traffic,
    needs: Records,
    sources: Sources,
    rngs: Rngs,
    calls: Calls,
    scratch: Scratch,
    results: _Results,
) -> int:
    """Return the calls that the last run leaves in progress, or −1 if there is no room for them."""
    count, groups, held = len(results.busy) - 1, len(results.by_slot) - 1, 0
    for run in range(count):
        held = _begin(traffic, sources[WARM_UP], rngs[WARM_UP], calls, results, run)
        for part, source in enumerate(sources):
            begin, end = source.cursor[0].begin, source.cursor[0].end
            if begin == end:
                continue
            row, group = (run, run * groups // count) if part == COUNTED else (count, groups)
            tally = _tally(results, row, group)
            for call in range(held):
                tally.busy[calls.class_of[call]] += min(calls.ends[call], end) - begin
            is_first, is_last = True, False
            while not is_last:
                if held + len(source.block.time) > len(calls.ends):
                    return -1
                filled, is_last = fill_block(traffic, source, is_first, rngs[part])
                if filled:
                    serve_block(needs, calls, scratch, held, source, filled, tally)
                reached = end if is_last else source.block.time[filled - 1]
                held, is_first = keep_calls(calls, held + filled, reached), False
        _finish(needs, sources[COUNTED], calls, scratch.taken, held, results, run)
    return held


@step
def _begin(
    traffic: Traffic,
    source: Source,
    rng: np.random.Generator,
    calls: Calls,
    results: _Results,
    run: int,
) -> int:
    """Put the calls of the start in progress, and return how many there are."""
    held, now = results.resumed_calls, source.cursor[0].begin
    if held < 0:
        held = 0
        for j in range(len(results.calls)):
            for _ in range(results.calls[j, run]):
                calls.ends[held] = now + remaining_time(traffic, j, rng)
                calls.class_of[held] = j
                held += 1
    return held


@step
def _tally(results: _Results, row: int, group: int) -> Tally:
    counts, by_slot = results.counts, results.by_slot[group]
    return Tally(counts[0, row], counts[1, row], results.busy[row], by_slot[0], by_slot[1])


@step
def _finish(
    needs: Records,
    source: Source,
    calls: Calls,
    taken: Ints,
    held: int,
    results: _Results,
    run: int,
) -> None:
    classes = len(results.calls)
    for counter in range(len(taken)):
        taken[counter] = 0
    for j in range(classes):
        results.calls[j, run] = 0
        results.exposure[j, run] += source.exposure[j]
    for call in range(held):
        results.calls[calls.class_of[call], run] += 1
    for j in range(classes):
        change_taken(needs, taken, j, results.calls[j, run])
    for j in range(classes):
        results.refusing[j, run] = not would_fit(needs, taken, j)
