"""One population of interacting particles, each a run of the real system.

A particle's events happen at their true rates times the ratio of the guide after and before
(Doob's h-transform), and its weight is the exact likelihood ratio. When weight × guide becomes
uneven, the population is resampled. Neither step changes the expectation of Σ weight × f(run)
(Del Moral, 2004, *Feynman–Kac Formulae*, section 7.4.2).

With K classes there are 2K events: event j is an arrival of class j, and K + j a departure.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....analytic.chains.states import StateSpace
from ....common.arrays import Bools, Floats, Ints
from ....common.callback import Callback, call_at
from ....common.jit import bare_kernel, inlined
from ....model.compiled import Model
from ....model.user_policy import UserPolicy
from ...runs import contiguous, rule_tables
from .coarse import CoarseChain
from .guide import Guide, Slice

#: No event is slowed by more than this, so a guide that is wrong cannot hide a way to the tail.
_LEAST_RATIO = 0.03
#: Nor is one sped up by more, unless it is an arrival that would even then be unlikely.
_MOST_RATIO = 1e3
#: The population is resampled when its effective size falls below this share.
_RESAMPLE_BELOW = 0.5
#: The exponential of this, times any rate, still fits a double.
_MOST_EXPONENT = 600
#: A product of ratios stays between this and its inverse, so that one more cannot overflow.
_TINY = 1e-100


class Particles(NamedTuple):
    """The particles, one row each. The last three count within the horizon, by class."""

    calls: Ints
    state: Ints  #: in the rule's table, if there is one
    cell: Ints
    cost: Floats  #: in steps
    log_weight: Floats
    requests: Floats
    departures: Floats
    time_held: Floats


class _System(NamedTuple):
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
    cell_after: Ints
    cell_before: Ints
    cell_admits: Floats
    callback: int  #: the address of a policy that is too large to tabulate; else 0


class _Steering(NamedTuple):
    """One `Slice` of a `Guide`, and the threshold that it is used for."""

    threshold: float
    tilt: float
    spacing: float
    gain: Floats  #: (K,) exp(tilt × the cost of a refusal)
    values: Floats
    value_past_threshold: float
    duration: float
    is_counted: bool


class _Scratch(NamedTuple):
    """Working space for the particle being moved."""

    used: Ints  #: (R,)
    ratios: Floats  #: (2K,) each event's guided rate over its true rate
    rates: Floats  #: (2K,) the guided rates


class _Node(NamedTuple):
    """A place between two of the guide's nodes of missing cost."""

    lower: int
    upper: int
    upper_share: float


def run_particles(
    model: Model,
    space: StateSpace | None,
    coarse: CoarseChain,
    guide: Guide,
    threshold: float,
    calls: Ints,
    rng: np.random.Generator,
) -> Particles:
    """Take particles from the states `calls`, of shape (n, K), through the guide to the horizon.

    `space` holds the model's rule, if it has one that is tabulated.
    """
    count, classes = calls.shape
    particles = Particles(
        calls,
        space.index(calls) if space else np.zeros(count, dtype=np.int64),
        coarse.cells.of(calls),
        np.zeros(count),
        np.full(count, -math.log(count)),
        *np.zeros((3, count, classes)),
    )
    callback = None
    if space is None and isinstance(rule := model.rule, UserPolicy):
        callback = Callback(lambda i, j: rule.admits(calls[i].tolist(), j))
    system = _system(model, space, coarse, callback.address if callback else 0)
    scratch = _Scratch(np.zeros_like(model.capacity), *np.zeros((2, 2 * classes)))
    gain = np.exp(np.minimum(guide.tilt * model.cost_steps, _MOST_EXPONENT))
    for part in guide.slices:
        steering = _steering(guide, part, threshold, gain)
        _resample(particles, steering, rng)
        if part.duration:
            _advance(particles, system, steering, scratch, rng)
        if callback:
            callback.reraise()
    return particles


def _system(model: Model, space: StateSpace | None, coarse: CoarseChain, callback: int) -> _System:
    traffic = (model.arrival_rate, model.service_rate, model.cost_steps)
    admission = (model.size, model.occupancy_limit, model.call_limit, *rule_tables(space))
    arrays = contiguous(*traffic, *admission, coarse.after, coarse.before, coarse.admits)
    return _System._make([*arrays, callback])


def _steering(guide: Guide, part: Slice, threshold: float, gain: Floats) -> _Steering:
    return _Steering(
        float(threshold),
        guide.tilt,
        guide.spacing,
        gain,
        part.values,
        float(part.value_past_threshold),
        float(part.duration),
        part.is_counted,
    )


def _resample(particles: Particles, steering: _Steering, rng: np.random.Generator) -> None:
    """Resample systematically, in place, in proportion to weight × guide, if that is uneven."""
    count = len(particles.cost)
    log_guide = np.empty(count)
    _fill_log_guide(particles, steering, log_guide)
    log_importance = particles.log_weight + log_guide
    importance = np.exp(log_importance - log_importance.max())
    if importance.sum() ** 2 < _RESAMPLE_BELOW * count * (importance * importance).sum():
        cumulative = np.cumsum(importance)
        points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
        chosen = np.minimum(np.searchsorted(cumulative, points, "right"), count - 1)
        for column in particles:
            column[:] = column[chosen]
        log_mean = log_importance.max() + math.log(importance.mean())
        particles.log_weight[:] = log_mean - log_guide[chosen]


@inlined
def _node(steering: _Steering, missing: float) -> _Node:
    last = steering.values.shape[1] - 1
    position = min(max(missing / steering.spacing, 0.0), last)
    return _Node(int(position), min(int(position) + 1, last), position - int(position))


@inlined
def _value(steering: _Steering, cell: int, node: _Node) -> float:
    """Return H, the guide without its tilt, by linear interpolation."""
    lower, upper = steering.values[cell, node.lower], steering.values[cell, node.upper]
    return float((1 - node.upper_share) * lower + node.upper_share * upper)


@inlined
def _is_past_threshold(steering: _Steering, missing: float) -> bool:
    """A guide that does not follow the cost never knows this, and steers to the end."""
    return missing < 0 and steering.spacing < math.inf


@bare_kernel
def _fill_log_guide(particles: Particles, steering: _Steering, log_guide: Floats) -> None:
    for i in range(len(log_guide)):
        missing = steering.threshold - particles.cost[i]
        if _is_past_threshold(steering, missing):
            log_guide[i] = math.log(steering.value_past_threshold + 1e-300)
        else:
            value = _value(steering, particles.cell[i], _node(steering, missing))
            log_guide[i] = math.log(value) - steering.tilt * missing


@inlined
def _has_room(system: _System, state: int, used: Ints, calls: Ints, j: int) -> bool:
    if len(system.admits):
        return bool(system.admits[state, j])
    fits = calls[j] < system.call_limit[j]
    for r in range(len(used)):
        fits &= used[r] <= system.occupancy_limit[j, r]
    return bool(fits)


@inlined
def _value_after_refusal(
    system: _System, steering: _Steering, cell: int, missing: float, j: int
) -> float:
    """Return the guide after class j is refused, on the scale of H at the present cost."""
    if not steering.is_counted:
        return _value(steering, cell, _node(steering, missing))
    still_missing = missing - system.cost_steps[j]
    if _is_past_threshold(steering, still_missing):
        return steering.value_past_threshold * math.exp(steering.tilt * missing)
    return float(steering.gain[j] * _value(steering, cell, _node(steering, still_missing)))


@inlined
def _set_rates(
    system: _System,
    steering: _Steering,
    scratch: _Scratch,
    calls: Ints,
    state: int,
    cell: int,
    missing: float,
) -> tuple[float, float]:
    """Fill in every event's guided rate and ratio; return the guided and the true total."""
    classes, node = len(calls), _node(steering, missing)
    is_steered = not _is_past_threshold(steering, missing)
    inverse = 1 / _value(steering, cell, node)
    guided_total = true_total = 0.0
    for j in range(classes):
        arriving = leaving = 1.0
        if is_steered:
            admitted = 1.0 if _has_room(system, state, scratch.used, calls, j) else 0.0
            # Asking a Python policy is slow, so its answer is guessed until a request comes.
            admitted *= system.cell_admits[cell, j] if system.callback else 1.0
            arriving = admitted * _value(steering, system.cell_after[cell, j], node) * inverse
            if admitted < 1:
                refused = _value_after_refusal(system, steering, cell, missing, j)
                arriving += (1 - admitted) * refused * inverse
            leaving = _value(steering, system.cell_before[cell, j], node) * inverse
        arrivals, departures = system.arrival_rate[j], system.service_rate[j] * calls[j]
        # A rare class may be sped up until it is all but certain to arrive within the slice.
        most = _MOST_RATIO + _MOST_RATIO / (arrivals * steering.duration + _TINY)
        arriving = max(min(arriving, most), _LEAST_RATIO)
        leaving = max(min(leaving, _MOST_RATIO), _LEAST_RATIO)
        scratch.ratios[j], scratch.ratios[classes + j] = arriving, leaving
        scratch.rates[j], scratch.rates[classes + j] = arrivals * arriving, departures * leaving
        guided_total += arrivals * arriving + departures * leaving
        true_total += arrivals + departures
    return guided_total, true_total


@inlined
def _pick_event(rates: Floats, point: float) -> int:
    """Return the event in whose share of the total rate `point` lies; never one of rate 0."""
    event = 0
    for candidate in range(len(rates)):
        if rates[candidate] > 0:
            point, event = point - rates[candidate], candidate
            if point < 0:
                break
    return event


@inlined
def _occupy(system: _System, used: Ints, j: int, count: int) -> None:
    for r in range(len(used)):
        used[r] += count * system.size[j, r]


@inlined
def _change(particles: Particles, i: int, system: _System, used: Ints, j: int, by: int) -> None:
    """Start (`by` = 1) or end (−1) a request of class j in particle i."""
    particles.calls[i, j] += by
    _occupy(system, used, j, by)
    cell, state = particles.cell[i], particles.state[i]
    particles.cell[i] = system.cell_after[cell, j] if by > 0 else system.cell_before[cell, j]
    if len(system.admits):
        particles.state[i] = system.after[state, j] if by > 0 else system.before[state, j]


@bare_kernel
def _advance(
    particles: Particles,
    system: _System,
    steering: _Steering,
    scratch: _Scratch,
    rng: np.random.Generator,
) -> None:
    """Take every particle through one slice by Gillespie's method, at the guided rates."""
    classes, used, counted = len(steering.gain), scratch.used, steering.is_counted
    for i in range(len(particles.cost)):
        calls, time_left = particles.calls[i], steering.duration
        used[:], ratios = 0, 1.0
        for j in range(classes):
            _occupy(system, used, j, calls[j])
            particles.time_held[i, j] += counted * calls[j] * time_left
        while True:
            state, missing = particles.state[i], steering.threshold - particles.cost[i]
            total, true_total = _set_rates(
                system, steering, scratch, calls, state, particles.cell[i], missing
            )
            wait = min(rng.standard_exponential() / total, time_left) if total else time_left
            particles.log_weight[i] += (total - true_total) * wait
            time_left -= wait
            if time_left <= 0:
                particles.log_weight[i] -= math.log(ratios)
                break
            event = _pick_event(scratch.rates, rng.random() * total)
            # A logarithm is slow, so ratios are multiplied up for as long as that is safe.
            ratios *= scratch.ratios[event]
            if not _TINY < ratios < 1 / _TINY:
                particles.log_weight[i] -= math.log(ratios)
                ratios = 1.0
            if event >= classes:
                j, by = event - classes, -1
                particles.departures[i, j] += counted
            else:
                j, by = event, 1
                particles.requests[i, j] += counted
                if not _has_room(system, state, used, calls, j) or (
                    system.callback and not call_at(system.callback, i, j)
                ):
                    particles.cost[i] += counted * system.cost_steps[j]
                    continue
            _change(particles, i, system, used, j, by)
            particles.time_held[i, j] += counted * by * time_left
