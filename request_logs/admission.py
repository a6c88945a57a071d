"""Which of a log's requests a capacity and a policy admit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..analytic.chains.optimal import optimal_rule
from ..analytic.chains.states import list_states
from ..common import limits
from ..common.arrays import Bools, Floats, Ints
from ..common.errors import InputError
from ..common.lattice import as_fraction, common_step, steps_within
from ..model.compiled import UNLIMITED, compile_scenario
from ..model.policies import BuiltIn, Optimal, PolicyFunction, State, Thresholds, policy_name
from ..model.scenario import LossSystem, policy_amounts, resources
from ..model.traffic import TrafficClass
from ..model.user_policy import UserPolicy
from ..sim.replay import replay_limits, replay_rule
from .reading.cells import DAY, HOUR
from .requests import RequestLog

_Rule = Callable[[list[int], int, int], bool]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What happened to each request of a log."""

    admitted: Bools
    in_use: Floats  #: units, just after the request arrived


class Steps:
    """A log's sizes as whole multiples of their common step, so that sums of them are exact."""

    def __init__(self, log: RequestLog) -> None:
        sizes = np.unique(log.size)
        self.step = common_step(sizes.tolist())
        counts = [steps_within(size, self.step) for size in sizes.tolist()]
        if counts[-1] * len(log) > limits.CAPACITY_STEPS:
            raise InputError(
                f"{log.source}: the sizes have a common step of {float(self.step):g}, too fine to "
                "add up exactly; round them to fewer digits"
            )
        self.size: Ints = np.array(counts)[np.searchsorted(sizes, log.size)]

    def within(self, units: float, less: float = 0) -> int:
        """Return the whole steps in `units` − `less`; -1 if that is negative."""
        steps = (as_fraction(units) - as_fraction(less)) // self.step
        return max(min(steps, limits.CAPACITY_STEPS), -1)

    def outcome(self, admitted: Bools, in_use: Ints) -> Outcome:
        """Convert a kernel's answer back to units."""
        return Outcome(admitted, in_use * float(self.step.numerator) / self.step.denominator)


def shared(log: RequestLog, capacity: float | None) -> Outcome:
    """Admit every request that fits; with no capacity, every request."""
    steps = Steps(log)
    ceiling = np.full(
        len(log.class_names), UNLIMITED if capacity is None else steps.within(capacity)
    )
    return _limited(log, steps, ceiling, np.full(len(ceiling), UNLIMITED))


def _limited(log: RequestLog, steps: Steps, ceiling: Ints, quota: Ints) -> Outcome:
    end = log.start + log.duration
    return steps.outcome(*replay_limits(log.start, end, steps.size, log.class_of, ceiling, quota))


def under(log: RequestLog, system: LossSystem) -> Outcome:
    """Apply the capacity and policy of a system whose classes are the log's, in the same order."""
    (capacity,) = resources(system).values()
    steps, policy = Steps(log), system.policy
    if isinstance(policy, BuiltIn) and not isinstance(policy, Optimal):
        ceiling = np.full(len(system.classes), steps.within(capacity))
        quota = np.full(len(system.classes), UNLIMITED)
        for j, (units,) in policy_amounts(system).items():
            if units is not None and isinstance(policy, Thresholds):
                quota[j] = steps.within(units)
            elif units is not None:
                ceiling[j] = steps.within(capacity, less=units)
        return _limited(log, steps, ceiling, quota)
    split, sizes, former = log.by_size()
    if len(sizes) > limits.CLASSES:
        raise InputError(
            f"{log.source}: {len(sizes):,} pairs of class and size are past the limit of "
            f"{limits.CLASSES:,} for this policy; round the sizes, or use a built-in policy"
        )
    classes = [system.classes[j].replace(size=size) for j, size in zip(former, sizes, strict=True)]
    class_size = [steps_within(size, steps.step) for size in sizes]
    if isinstance(policy, Optimal):
        rule = _optimal(system, classes)
    else:
        named = [c.replace(name=name) for c, name in zip(classes, split.class_names, strict=True)]
        user = UserPolicy(
            _by_former_class(policy, dict(zip(split.class_names, classes, strict=True))),
            system.replace(classes=named),
            np.array(class_size)[:, None],
            [steps.step],
        )
        origin = int(log.start[0] - log.clock[0] % DAY)

        def rule(calls: list[int], j: int, request: int, /) -> bool:
            return user.admits(calls, j, (int(log.start[request]) - origin) / HOUR)

    end = log.start + log.duration
    most = steps.within(capacity)
    return steps.outcome(*replay_rule(log.start, end, split.class_of, class_size, most, rule))


def _by_former_class(policy: PolicyFunction, classes: dict[str, TrafficClass]) -> PolicyFunction:
    """Show a policy the log's own class names, though each size is counted as a class apart."""

    def merged(state: State, traffic: TrafficClass) -> bool:
        calls = {former.name: 0 for former in classes.values()}
        for name, count in state.calls.items():
            calls[classes[name].name] += count
        return policy(State(calls, state.used, state.free, state.time), classes[traffic.name])

    merged.__name__ = policy_name(policy)
    return merged


def _optimal(system: LossSystem, classes: list[TrafficClass]) -> _Rule:
    if tuple(classes) != system.classes:
        raise InputError(
            "the optimal rule needs one size for each class, the same as in any scenario; "
            "write a scenario with `blockcost fit`, and pass it with --scenario"
        )
    space = optimal_rule(list_states(compile_scenario(system))).space

    @cache
    def decisions(calls: tuple[int, ...]) -> list[bool]:
        return list(space.admits[space.index(np.array(calls))].tolist())

    return lambda calls, j, _: decisions(tuple(calls))[j]
