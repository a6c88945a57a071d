"""A simulation as tasks that can run anywhere, in any order, and again if one is lost.

Runs are grouped in *batches*. Where a run is too long for one task, its horizon is cut into
*legs*. Each (batch, leg) has its own random stream, and the cuts depend on the scenario alone,
so the result does not depend on who does the work.
"""

import copy
import math
import operator
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import TypeAlias

import numpy as np

from ...analytic.bounds import held_ceiling
from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import StateSpace
from ...common import checks, limits
from ...common.errors import InputError, OutOfReach
from ...common.feedback import warn
from ...model.compiled import Model
from ...model.policies import Optimal
from ...model.user_policy import UserPolicy
from ..engines.event_driven import EventDriven
from ..engines.simpy_model import SimPyEngine
from ..engines.uniformized import Uniformized
from ..runs import Engine, Runs, Tariffs, stream
from ..start import Start, choose_start, memory_of
from ..summary import Losses, Summary

ENGINES = ("auto", "compiled", "simpy")
_TASK_SECONDS, _LEG_SECONDS = 0.04, 0.3
#: Classes × runs simulated at once: enough to dwarf the Python around them, which holds the GIL.
_CHUNK_CELLS = 2**17
#: With fewer runs than this, blocking intervals come from legs if those can be long enough.
_FEW_RUNS, _MEMORIES_PER_LEG = 32, 100
_MOST_SECONDS_PER_RUN = 1e6


@dataclass(frozen=True)
class Cuts:
    """How the runs are cut into tasks. A checkpoint keeps this, so that it resumes alike."""

    kernel: str  #: the name of the engine that these cuts were made for
    batch_runs: int
    legs: int
    losses_by_leg: bool


@dataclass(frozen=True)
class Unfinished:
    """A batch that has done some of its legs."""

    legs_done: int
    runs: Runs
    losses: Losses


#: A batch's number, its count of runs, and how far it has got.
Piece: TypeAlias = tuple[int, int, Unfinished | None]


@cache
def _keep_heap_warm() -> None:
    """Freeing one large block tells glibc to reuse smaller ones rather than map them afresh.

    Otherwise every chunk's arrays cost page faults, which serialise the threads.
    """
    np.empty(3 * 2**20)


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    model: Model
    engine: Engine
    start: Start
    cuts: Cuts
    tariffs: int
    samples: bool

    @property
    def seconds_per_run(self) -> float:
        """The predicted time, on one core."""
        return self.engine.seconds(self.start.warm_up + self.model.horizon)

    def work(self, seed: int, pieces: list[Piece]) -> list[Summary | Unfinished]:
        """Do the next leg of each of some batches."""
        _keep_heap_warm()
        return [self._batch(seed, *piece) for piece in pieces]

    def _batch(
        self, seed: int, batch: int, count: int, so_far: Unfinished | None
    ) -> Summary | Unfinished:
        root = np.random.SeedSequence(seed, spawn_key=(batch,))
        chunk = (
            count
            if self.cuts.legs > 1
            else max(_CHUNK_CELLS // len(self.model.names) // 32, 1) * 32
        )
        outcomes = (
            self._leg(stream(root, first), min(chunk, count - first), so_far)
            for first in range(0, count, chunk)
        )
        return reduce(operator.add, outcomes)

    def _leg(
        self, seed: np.random.SeedSequence, count: int, so_far: Unfinished | None
    ) -> Summary | Unfinished:
        if so_far is None:
            calls = self.start.draw(np.random.default_rng(stream(seed, 0)), count)
            leg, runs = 0, Runs.starting_from(np.ascontiguousarray(calls), self.tariffs)
        else:
            leg, runs = so_far.legs_done, copy.deepcopy(so_far.runs)
        legs, duration = self.cuts.legs, self.start.warm_up + self.model.horizon
        begin, end = (self.model.horizon - duration * (1 - n / legs) for n in (leg, leg + 1))
        self.engine.advance(runs, begin if leg else -self.start.warm_up, end, stream(seed, 2 + leg))
        if so_far and self.cuts.losses_by_leg:
            new = (runs.offered - so_far.runs.offered, runs.refused - so_far.runs.refused)
            losses = so_far.losses + Losses.of(*new)
        else:
            losses = Losses.of(runs.offered, runs.refused)
        if leg + 1 < legs:
            return Unfinished(leg + 1, runs, losses)
        rng = np.random.default_rng(stream(seed, 1))
        return Summary.of(self.model, runs, losses, rng, samples=self.samples)


def make_job(
    model: Model,
    engine: str = "auto",
    *,
    runs: int | None = None,
    tariffs: Tariffs | None = None,
    paired: bool = False,
    samples: bool = False,
    trace: bool = False,
    cuts: Cuts | None = None,
) -> Job:
    """Choose the engine, the start and the cuts.

    Parameters
    ----------
    runs
        The number of runs, if known; a few are simulated differently from many.
    paired
        Give run n the same calls in every scenario that has the same traffic and seed.
    samples, trace
        Keep each run's figures; keep each event, which needs SimPy.
    cuts
        Those of a checkpoint, which outrank what would be chosen today.
    """
    with checks.at("engine"):
        engine = checks.one_of(engine, ENGINES, "engine")
    if trace and engine == "compiled":
        raise InputError('trace: only the SimPy engine records events; use engine="simpy"')
    _check_size(model)
    space = tariffs.space if tariffs else None
    prices = np.nan_to_num(tariffs.prices) if tariffs else np.zeros((0, 0, 0))
    uses_simpy = trace or engine == "simpy"
    if isinstance(model.rule, Optimal) or (model.rule and not uses_simpy):
        space = space or _tabulated(model, engine)
        uses_simpy |= space is None
    start = choose_start(model, labelled=trace)
    duration = start.warm_up + model.horizon

    def seconds_for_all(option: Engine) -> float:
        if cuts and option.name == cuts.kernel:
            return 0.0
        return option.seconds(duration) * (max(runs, option.side_by_side) if runs else 1)

    options: list[Engine | None]
    if uses_simpy:
        options = [SimPyEngine(model, space, prices, trace)]
        _check_policy_memory(model)
    else:
        # The table stands for the rule from here on, so workers need none of the user's code.
        model = replace(model, rule=None)
        space = space and replace(space, model=model)
        options = [EventDriven.for_model(model, space, prices)]
        options += [] if tariffs or paired else [Uniformized.for_model(model, space)]
    chosen = min(filter(None, options), key=seconds_for_all)
    if chosen.seconds(duration) > _MOST_SECONDS_PER_RUN:
        raise OutOfReach(
            f"one run would take about {chosen.seconds(duration) / 86400:.0g} days; shorten the "
            "horizon or the longest holding time, or use longer slots in any rate profile"
        )
    cuts = cuts or _cut(model, chosen, duration, runs, paired=paired)
    return Job(model, chosen, start, cuts, len(prices), samples)


def _check_size(model: Model) -> None:
    factor = np.mean(model.demand.profiles) if model.demand and model.demand.profiles else 1.0
    if (arrivals := model.expected_arrivals.sum() * factor) > limits.ARRIVALS_PER_RUN:
        raise OutOfReach(
            f"one run has {arrivals:.2g} arrivals, past the limit of {limits.ARRIVALS_PER_RUN:g}; "
            "shorten the horizon, or use `solve` for the blocking, mean and sd"
        )
    held = held_ceiling(model, np.ones(len(model.names)), -70)
    for size, capacity in zip(model.size.T, model.capacity, strict=True):
        held = min(held, capacity / size.min()) if size.all() else held
    if held > limits.CALLS_IN_PROGRESS:
        raise OutOfReach(
            f"about {held:.2g} calls would be in progress at once, past the limit of "
            f"{limits.CALLS_IN_PROGRESS:,}; scale the load and the capacity down together"
        )


def _tabulated(model: Model, engine: str) -> StateSpace | None:
    """Return the states under the model's rule, or None if SimPy must ask the rule itself."""
    try:
        return state_space(model)
    except OutOfReach as error:
        if isinstance(model.rule, Optimal):
            raise OutOfReach(
                f"the optimal rule cannot be found because {error}; try trunk reservation"
            ) from None
        if engine == "compiled":
            raise OutOfReach(f"{error}; use --engine simpy") from None
        warn(f"The SimPy engine is used, which is far slower: {error}.")
        return None


def _check_policy_memory(model: Model) -> None:
    if isinstance(model.rule, UserPolicy) and not model.rule.can_be_copied:
        warn(
            f"Policy {model.rule.name} cannot be copied, so all runs share it, in one process. "
            "If it has a memory, the runs are not independent."
        )


def _cut(model: Model, engine: Engine, duration: float, runs: int | None, *, paired: bool) -> Cuts:
    together = engine.side_by_side
    # Paired scenarios may differ in their warm-up, and must still batch alike.
    seconds = engine.seconds(model.horizon if paired else duration)
    if isinstance(engine, SimPyEngine):
        return Cuts(engine.name, max(int(5 * _TASK_SECONDS / seconds), 1), 1, False)
    legs = math.ceil(engine.seconds(duration) * together / _LEG_SECONDS)
    if runs and runs < _FEW_RUNS:
        cycles = [profile.period for profile in model.profiles if profile]
        memory = max(memory_of(model), *cycles, model.demand.period if model.demand else 0)
        if model.horizon >= max(legs, _FEW_RUNS) * _MEMORIES_PER_LEG * memory:
            return Cuts(engine.name, together, max(legs, _FEW_RUNS), True)
    if legs > 1:
        return Cuts(engine.name, together, legs, False)
    return Cuts(engine.name, max(int(_TASK_SECONDS / seconds / together), 1) * together, 1, False)
