"""One population of interacting particles, each a run of the real system.

A particle's events happen at their true rates times the ratio of the guide after and before
(Doob's h-transform), and its weight is the exact likelihood ratio. When weight × guide becomes
uneven, the population is resampled. Neither step changes the expectation of Σ weight × f(run)
(Del Moral, 2004, *Feynman–Kac Formulae*, section 7.4.2).
"""

import ctypes
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...analytic.chains.states import StateSpace
from ...common.arrays import Bools, Floats, Ints
from ...common.jit import bare_kernel, inlined
from ...model.compiled import Model
from ...model.user_policy import UserPolicy
from ..runs import contiguous, rule_tables
from ..start import Start
from .coarse import Coarse
from .guide import Guide, Slice

#: No event is made rarer than this, so a guide that is wrong cannot hide a way to the target.
_LEAST_RATIO = 0.03
_Callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Swarm(NamedTuple):
    """The particles, one row each."""

    calls: Ints
    state: Ints  #: in the rule's table, if there is one
    cell: Ints
    cost: Floats  #: in steps
    log_weight: Floats


class Dynamics(NamedTuple):
    """The real system, and the cells through which the guide sees it."""

    arrival_rate: Floats
    service_rate: Floats
    cost_steps: Floats
    size: Ints
    occupancy_limit: Ints
    call_limit: Ints
    admits: Bools  #: this and the next two are empty unless the rule is tabulated
    after: NDArray[np.int32]
    before: NDArray[np.int32]
    up: Ints
    down: Ints
    cell_admits: Floats


@dataclass(frozen=True)
class Population:
    """How to run one population."""

    model: Model
    space: StateSpace | None
    coarse: Coarse
    start: Start
    guide: Guide
    aim: float
    size: int

    def run(self, rng: np.random.Generator) -> tuple[Swarm, Bools]:
        """Return the particles at the horizon, and which classes each would refuse there."""
        calls = np.ascontiguousarray(self.start.draw(rng, self.size).T)
        state = self.space.index(calls) if self.space else np.zeros(self.size, dtype=np.int64)
        equal = np.full(self.size, -math.log(self.size))
        swarm = Swarm(calls, state, self.coarse.grid.cells_of(calls), np.zeros(self.size), equal)
        asker = _Asker(self.model.rule if self.space is None else None, calls)
        dynamics = self._dynamics()
        gain = np.exp(np.minimum(self.guide.tilt * self.model.cost_steps, 600))
        target = (self.aim, self.guide.tilt, self.guide.spacing, gain)
        scratch = (np.zeros(4 * calls.shape[1]).reshape(2, -1), np.zeros_like(self.model.capacity))
        for part in self.guide.slices:
            self._resample(swarm, part, rng)
            if part.duration:
                guidance = (part.values, part.reached, part.duration, part.is_counted)
                _advance(swarm, dynamics, target, guidance, asker.address, scratch, rng)
                asker.reraise()
        if self.space:
            return swarm, ~self.space.admits[swarm.state]
        return swarm, ~self.model.allows(swarm.calls)

    def _dynamics(self) -> Dynamics:
        model, coarse = self.model, self.coarse
        rates = (model.arrival_rate, model.service_rate, model.cost_steps)
        parts = (
            *rates,
            model.size,
            model.occupancy_limit,
            model.call_limit,
            *rule_tables(self.space),
            coarse.up,
            coarse.down,
            coarse.admits,
        )
        return Dynamics(*contiguous(*parts))

    def _resample(self, swarm: Swarm, part: Slice, rng: np.random.Generator) -> None:
        """Resample systematically, in place, if the effective size has fallen below a half."""
        log_guide = np.empty(self.size)
        _log_guide(
            swarm,
            self.aim,
            self.guide.tilt,
            self.guide.spacing,
            part.values,
            part.reached,
            log_guide,
        )
        promise = swarm.log_weight + log_guide
        share = np.exp(promise - promise.max())
        if share.sum() ** 2 < 0.5 * self.size * (share * share).sum():
            cumulative = np.cumsum(share)
            points = (np.arange(self.size) + rng.random()) * (cumulative[-1] / self.size)
            chosen = np.minimum(np.searchsorted(cumulative, points, "right"), self.size - 1)
            for column in swarm:
                column[:] = column[chosen]
            swarm.log_weight[:] = promise.max() + math.log(share.mean()) - log_guide[chosen]


class _Asker:
    """Lets the kernel ask a Python policy that has too many states to tabulate."""

    def __init__(self, rule: object, calls: Ints) -> None:
        self._errors: list[BaseException] = []
        self.address = 0
        if isinstance(rule, UserPolicy):

            def ask(particle: int, j: int) -> int:
                try:
                    return not self._errors and rule.admits(calls[particle].tolist(), j)
                except BaseException as error:  # It cannot pass through compiled code.
                    self._errors.append(error)
                    return False

            self._callback = _Callback(ask)
            self.address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def reraise(self) -> None:
        if self._errors:
            raise self._errors[0]


@intrinsic  # type: ignore[untyped-decorator]
def _ask(_: Any, address: Any, particle: Any, j: Any) -> Any:
    """Call an `_Asker`. A plain address, unlike a function, leaves the kernel cacheable."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        word = ir.IntType(64)
        return builder.call(
            builder.inttoptr(args[0], ir.FunctionType(word, [word, word]).as_pointer()), args[1:]
        )

    return types.int64(types.int64, types.int64, types.int64), build


@inlined
def _node(values: Floats, missing: float, spacing: float) -> tuple[int, int, float]:
    """Return the nodes on either side of the cost still `missing`, and the upper one's share."""
    last = values.shape[1] - 1
    position = min(max(missing / spacing, 0.0), last)
    return int(position), min(int(position) + 1, last), position - int(position)


@inlined
def _value(values: Floats, cell: int, node: tuple[int, int, float]) -> float:
    return float((1 - node[2]) * values[cell, node[0]] + node[2] * values[cell, node[1]])


@bare_kernel
def _log_guide(
    swarm: Swarm,
    aim: float,
    tilt: float,
    spacing: float,
    values: Floats,
    reached: float,
    found: Floats,
) -> None:
    for i in range(len(found)):
        missing = aim - swarm.cost[i]
        if missing < 0 and spacing < math.inf:
            found[i] = math.log(reached + 1e-300)
        else:
            found[i] = (
                math.log(_value(values, swarm.cell[i], _node(values, missing, spacing)))
                - tilt * missing
            )


@inlined
def _may_enter(system: Dynamics, state: int, used: Ints, calls: Ints, j: int) -> bool:
    if len(system.admits):
        return bool(system.admits[state, j])
    fits = calls[j] < system.call_limit[j]
    for r in range(len(used)):
        fits &= used[r] <= system.occupancy_limit[j, r]
    return bool(fits)


@bare_kernel
def _advance(
    swarm: Swarm,
    system: Dynamics,
    target: tuple[float, float, float, Floats],
    guidance: tuple[Floats, float, float, bool],
    asker: int,
    scratch: tuple[Floats, Ints],
    rng: np.random.Generator,
) -> None:
    """Take every particle through one slice by Gillespie's method, at the guided rates."""
    aim, tilt, spacing, gain = target
    values, reached, duration, is_counted = guidance
    (table, used), classes = scratch, len(gain)
    rates, ratios = table[0], table[1]  # the arrivals, then the departures
    for i in range(len(swarm.cost)):
        calls, state, cell, left = swarm.calls[i], swarm.state[i], swarm.cell[i], duration
        for r in range(len(used)):
            used[r] = 0
            for j in range(classes):
                used[r] += calls[j] * system.size[j, r]
        while True:
            missing = aim - swarm.cost[i]
            is_steered = missing >= 0 or spacing == math.inf
            node = _node(values, missing, spacing)
            inverse = 1 / _value(values, cell, node)
            total = true_total = 0.0
            for j in range(classes):
                arriving = leaving = 1.0
                if is_steered:
                    enters = 1.0 if _may_enter(system, state, used, calls, j) else 0.0
                    enters *= system.cell_admits[cell, j] if asker else 1.0
                    arriving = enters * _value(values, system.up[cell, j], node) * inverse
                    if enters < 1:
                        still = missing - system.cost_steps[j]
                        if not is_counted:
                            refused = 1.0
                        elif still < 0 and spacing < math.inf:
                            refused = reached * math.exp(tilt * missing) * inverse
                        else:
                            refused = (
                                gain[j]
                                * _value(values, cell, _node(values, still, spacing))
                                * inverse
                            )
                        arriving += (1 - enters) * refused
                    leaving = _value(values, system.down[cell, j], node) * inverse
                arrivals, departures = system.arrival_rate[j], system.service_rate[j] * calls[j]
                # An event that is all but certain to come next gains nothing from coming sooner.
                ratios[j] = max(
                    min(arriving, 1e3 + 1e3 / (arrivals * duration + 1e-100)), _LEAST_RATIO
                )
                ratios[classes + j] = max(min(leaving, 1e3), _LEAST_RATIO)
                rates[j], rates[classes + j] = (
                    arrivals * ratios[j],
                    departures * ratios[classes + j],
                )
                total += rates[j] + rates[classes + j]
                true_total += arrivals + departures
            wait = min(rng.standard_exponential() / total, left) if total else left
            swarm.log_weight[i] += (total - true_total) * wait
            left -= wait
            if left <= 0:
                break
            point, event = rng.random() * total, 0
            for candidate in range(2 * classes):
                if rates[candidate] > 0:
                    point, event = point - rates[candidate], candidate
                    if point < 0:
                        break
            swarm.log_weight[i] -= math.log(ratios[event])
            j, change = (event, 1) if event < classes else (event - classes, -1)
            if change > 0 and not (
                _may_enter(system, state, used, calls, j) and (asker == 0 or _ask(asker, i, j) != 0)
            ):
                swarm.cost[i] += is_counted * system.cost_steps[j]
                continue
            calls[j] += change
            for r in range(len(used)):
                used[r] += change * system.size[j, r]
            cell = system.up[cell, j] if change > 0 else system.down[cell, j]
            if len(system.admits):
                state = system.after[state, j] if change > 0 else system.before[state, j]
        swarm.state[i], swarm.cell[i] = state, cell
