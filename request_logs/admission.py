"""What a system does with each of a log's requests.

The event kernel decides, as it does in a simulation. Its times are whole microseconds since the
log's first midnight, and its sizes whole steps, so every tie is exact.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..analytic.chains.policy_table import state_space
from ..common import limits
from ..common.arrays import Bools, Floats, Ints
from ..common.errors import InputError, OutOfReach
from ..common.feedback import collected_warnings
from ..common.formatting import counted
from ..common.lattice import as_fraction
from ..model.compiled import Model, compile_scenario
from ..model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES, Feature
from ..model.methods import declare
from ..model.policies import CompleteSharing, Optimal
from ..model.scenario import LossSystem
from ..model.traffic import TrafficClass
from ..model.user_policy import UserPolicy
from ..sim.engines.event.records import NONE, Records, Requests, State, System, system_of
from ..sim.marginal import marginal_costs
from ..sim.replay import Rule, fates_of
from .matching import own_sizes, resized, system_for, time_unit
from .occupancy import Occupancy
from .occupancy import Steps as Steps
from .reading.cells import DAY, HOUR
from .requests import RequestLog

#: What a scenario says of these does not matter, since the log supplies the requests.
FROM_THE_LOG = HOLDING_SHAPES | VARYING_RATES | Feature.SOURCES | Feature.BATCHES
REPLAY = declare(
    "the replay of a log",
    PAPER_MODEL
    | FROM_THE_LOG
    | (Feature.WAITING | Feature.TIMEOUT | Feature.FIRST_COME)
    | (Feature.RETRIES | Feature.RETRY_STAGES | Feature.OVERFLOW | Feature.SCHEDULE),
)
#: Slots into which a schedule may be cut, so that it follows a clock that changes for the summer.
_MOST_SLOTS = 10_000_000
#: The kernel looks at every class to find the next in the queue, so more than this would be slow.
_MOST_QUEUES = 64


@dataclass(frozen=True, eq=False)
class Outcome:
    """What happened to each request of a log."""

    log: RequestLog
    admitted: Bools  #: whether it started at last, in its own size or in overflow

    @cached_property
    def in_use(self) -> Floats:
        """The units in use just after each arrival, where no request waits or overflows."""
        log, steps = self.log, Steps(self.log)
        held = Occupancy(log.start, log.start + log.duration, steps.size * self.admitted)
        return steps.units(held.after_starts())


@dataclass(frozen=True, eq=False)
class Replayed(Outcome):
    """An outcome in full. The times in `fates` are microseconds since `origin`."""

    overflowed: Bools
    cost: Floats  #: of its loss or its overflow
    fates: Records
    origin: int  #: on the clock of `RequestLog.start`

    @property
    def stuck(self) -> str:
        """A clause on any requests that count as lost because they would never leave."""
        if not len(stuck := np.flatnonzero(np.isinf(self.fates["decided"]))):
            return ""
        return (
            f"{counted(len(stuck), 'request')}, the first in {self.log.row_name(stuck[0])}, can "
            "never start and would wait or retry for ever"
        )


def shared(log: RequestLog, capacity: float | None) -> Outcome:
    """Admit every request that fits; with no capacity, every request."""
    if capacity is None:
        return Outcome(log, np.ones(len(log), bool))
    return under(*system_for(log, capacity=capacity))


def under(
    log: RequestLog, system: LossSystem, seed: int = 0, first_day: int | None = None
) -> Replayed:
    """Replay a log through a system whose classes are the log's, in the same order.

    Schedules and a policy's clock run from the midnight that begins `first_day`, which is the
    log's own first day by default.
    """
    return _Replay(log, system, seed, first_day).outcome()


def prices(log: RequestLog, system: LossSystem, seed: int = 0) -> Floats:
    """Return the log's cost with each request, less its cost without that one."""
    return _Replay(log, system, seed, None).prices()


def is_random(system: LossSystem) -> bool:
    """Say whether a replay depends on its seed."""
    return any(each.retry or (each.wait and each.wait.mean_patience) for each in system.classes)


def may_be_late(system: LossSystem) -> bool:
    """Say whether a request can start later than it arrives."""
    return any(each.wait or each.retry for each in system.classes)


class _Replay:
    """A log and a system, laid out for the kernel."""

    def __init__(self, log: RequestLog, system: LossSystem, seed: int, day: int | None) -> None:
        self.log = log
        keys = _keys(log, seed) if is_random(system) else np.zeros(len(log), np.int64)
        log, system = _queued_by_size(log, system)
        self.model, scale = _model_and_scales(log, system)
        REPLAY.require(self.model)
        midnight = (log.days.start if day is None else day) * DAY
        self.origin = int(midnight - (log.clock[0] - log.start[0]))
        times, durations = (log.start - self.origin).astype(float), log.duration.astype(float)
        classes = np.ascontiguousarray(log.class_of, np.int64)
        self.requests = Requests(times, classes, durations, keys, scale)
        space = state_space(self.model) if isinstance(self.model.rule, Optimal) else None
        self.system = system_of(self.model, space, time_unit=time_unit(log, system))
        self.system.classes["sources"] = 0
        if len(self.system.schedules) and np.ptp(lead := log.clock - log.start):
            self.system = _on_changing_clock(self.system, times, lead - lead[0])

    def outcome(self) -> Replayed:
        policy = self.model.rule if isinstance(self.model.rule, UserPolicy) else None
        fates, class_of = self._fates(self.requests, policy), self.requests.class_of
        admitted = fates["route"] != NONE
        overflowed = admitted & (fates["route"] != self.system.classes["first_route"][class_of])
        cost = self._in_money(self._cost_steps(fates, class_of))
        return Replayed(self.log, admitted, overflowed, cost, fates, self.origin)

    def prices(self) -> Floats:
        if isinstance(self.model.rule, UserPolicy):
            return self._in_money(self._prices_by_removal(self.model.rule))
        if not self.system.loses_at_once and (problem := self.outcome().stuck):
            raise OutOfReach(f"prices: {problem}; add capacity, or let requests give up")
        return self._in_money(marginal_costs(self.system, len(self.model.capacity), self.requests))

    def _in_money(self, steps: Floats) -> Floats:
        step = self.model.cost_step
        return steps * float(step.numerator) / float(step.denominator) + 0.0  # Never -0.

    def _cost_steps(self, fates: Records, class_of: Ints) -> Floats:
        lost = self.system.classes["blocking_cost"][class_of]
        return np.where(fates["route"] == NONE, lost, self.system.routes["cost"][fates["route"]])

    def _prices_by_removal(self, policy: UserPolicy) -> Floats:
        """A Python policy may have a memory, so no replay can be assumed to rejoin another."""
        count = len(self.log)
        if count > (most := math.isqrt(limits.POLICY_CALLS)):
            raise OutOfReach(
                f"prices under a Python policy replay the whole log once for each request, so they "
                f"take at most {most} requests; use --reserve or --limit, or --from and --to"
            )

        def cost(without: int) -> float:
            if not (keep := np.arange(count) != without).any():
                return 0.0
            requests = Requests._make(each[keep[: len(each)]] for each in self.requests)
            fates = self._fates(requests, policy.fresh())
            return float(self._cost_steps(fates, requests.class_of).sum())

        whole = cost(NONE)
        return np.array([whole - cost(position) for position in range(count)])

    def _fates(self, requests: Requests, policy: UserPolicy | None) -> Records:
        rule = _rule(policy, requests) if policy else None
        return fates_of(self.system, len(self.model.capacity), requests, rule)


def _rule(policy: UserPolicy, requests: Requests) -> Rule:
    """Show a Python policy each request at its own size, and the time in hours."""
    units = own_sizes(policy.system)

    @cache
    def traffic(j: int, scale: int) -> TrafficClass:
        return resized(policy.system.classes[j], units[j], as_fraction(units[j]) * scale)

    def admits(state: State, j: int, position: int) -> bool:
        hours = max(requests.time[position], state.run["tried_at"][0]) / HOUR
        closed = state.resources["closed"]
        used = state.resources["taken"] - closed
        scale = int(requests.scale[position]) if len(requests.scale) else 1
        calls = state.classes["calls"].tolist()
        return policy.admits(
            calls, j, float(hours), used.tolist(), closed.tolist(), traffic(j, scale)
        )

    return admits


def _queued_by_size(log: RequestLog, system: LossSystem) -> tuple[RequestLog, LossSystem]:
    """Give each size a class of its own, where that changes nothing but the speed.

    A request that does not fit then shows that none behind it in its class does. Otherwise every
    release would try the whole backlog.
    """
    by_priority = system.queue is not None and system.queue.order == "priority"
    waits = any(traffic.wait for traffic in system.classes)
    if not waits or by_priority or not isinstance(system.policy, CompleteSharing):
        return log, system
    split, _, former = log.by_size()
    if len(former) > _MOST_QUEUES or len(former) == len(set(former)):
        return log, system
    classes = [system.classes[j].replace(name=str(n)) for n, j in enumerate(former)]
    # Classes with no requests stay, since the system's resources and units may depend on them.
    classes += [
        c.replace(name=f"absent {j}") for j, c in enumerate(system.classes) if j not in former
    ]
    return split, system.replace(classes=classes)


def _model_and_scales(log: RequestLog, system: LossSystem) -> tuple[Model, Ints]:
    """Give each class the size of its requests. Where those vary, each is a multiple of it."""
    steps, stated = Steps(log), own_sizes(system)
    least, most = np.full(len(stated), limits.CAPACITY_STEPS), np.full(len(stated), -1)
    np.minimum.at(least, log.class_of, steps.size)
    np.maximum.at(most, log.class_of, steps.size)
    varies = least < most
    classes = [
        traffic if count < 0 else resized(traffic, units, count * steps.step)
        for traffic, units, count in zip(
            system.classes, stated, np.where(varies, 1, most).tolist(), strict=True
        )
    ]
    if isinstance(system.policy, Optimal) and (varies.any() or tuple(classes) != system.classes):
        raise InputError(
            "the optimal rule needs one size for each class, the same as in any scenario; "
            "write a scenario with `blockcost fit`, and pass it with --scenario"
        )
    # That a class never fits is plain from a replay's own counts.
    with collected_warnings(quiet=True):
        model = compile_scenario(system.replace(classes=classes))
    scale = np.where(varies[log.class_of], steps.size, 1) if varies.any() else steps.size[:0]
    return model, scale


def _keys(log: RequestLog, seed: int) -> Ints:
    """Key each request's draws by its own row, so that they stay the same without other rows."""
    *factors, offset = np.random.default_rng(seed).integers(2**62, size=5) * 2 + 1
    columns = (log.start, log.duration, log.class_of, log.size.astype(float).view(np.int64))
    keys = offset + sum(factor * column for factor, column in zip(factors, columns, strict=True))
    order = np.argsort(keys, kind="stable")
    keys[order] += np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])  # Equal rows.
    return np.asarray(keys)


def _on_changing_clock(system: System, times: Floats, lead: Ints) -> System:
    """Write out the schedules over the log, so that shifts keep their hours in summer time.

    `lead` is how far the log's clock has been put forward by each of the `times`.
    """
    schedules = system.schedules.copy()
    closed: list[Ints] = []
    for schedule in schedules:
        first, slots, every = schedule["first_slot"], schedule["slots"], int(schedule["every"])
        length = math.gcd(every, *np.unique(lead).tolist())
        # As long again as the log, for those who still wait at its end.
        if (count := int(2 * (times[-1] + slots * every)) // length) > _MOST_SLOTS:
            raise OutOfReach(
                "the schedule's slots are too short to follow the log's changes of clock; "
                "lengthen them, or pass --timezone UTC"
            )
        begins = np.arange(count) * length
        clock = begins + lead[np.minimum(np.searchsorted(times, begins), len(times) - 1)]
        written = system.closed[first + clock // every % slots]
        schedule["first_slot"] = sum(len(each) for each in closed)
        schedule["slots"], schedule["every"] = count, length
        closed.append(written)
    return system._replace(schedules=schedules, closed=np.concatenate(closed))
