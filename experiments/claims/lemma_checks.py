"""The claims that a formula solves an equation, measured by putting it into that equation."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
from scipy import optimize

from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...analytic.paper import recurrence, recursions, relative_costs, simpler_scheme
from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...common.formatting import number
from .case import Case, refusal_patterns
from .trial import NUMERICAL, Trial

#: Time steps of one recursion, and steps times the entries of its joint distribution.
_MOST_STEPS, _MOST_WORK = 5_000, 3e7
#: Theorem 2 is tried at some N, then at this multiple of it.
_REFINEMENT = 10
#: Lemma 3 visits each number of requests in turn.
_MOST_CALLS = 10_000
#: Lemma 4 is tried for this many q, at these values of a − ρ.
_TERMS, _GAPS = 12, (0.5, 1.5, 3.3)


def lemma1(case: Case) -> Iterator[Trial]:
    """Compare the cost that each recursion adds in one late step with R of (5)."""
    case.require_costs()
    space = case.space()
    step, stationary = recursions.longest_step(space), stationary_law(space)
    cost_rate = float(stationary @ space.cost_rate)
    start, origin = _empty(space), "empty"
    steps = _steps_to_stationary(space, step)
    if steps is None:
        start, origin, steps = stationary, "π", _affordable_steps(space, step, 20)
    levels = recursions.cost_levels(space.model, (steps + 1) * step)
    costs = np.arange(levels) * float(space.model.cost_step)
    rates = []
    for recursion in recursions.recursion_16, recursions.recursion_23, recursions.recursion_28:
        before, after = next(islice(pairwise(recursion(space, start, step, levels)), steps, None))
        rates.append((after - before).sum(axis=0) @ costs / step)
    yield Trial(
        f"{case.label}, n={steps} from {origin}",
        float(np.abs(np.array(rates) / cost_rate - 1).max()),
        "in (28), a = 1/2 and v solves (16)",
        found=f"g = {number(cost_rate)}",
    )


def theorem2(case: Case) -> Iterator[Trial]:
    """Iterate (23) and compare with (30), at two values of N and from two starts."""
    case.require_costs()
    space, model = case.space(), case.model
    step = recursions.longest_step(space) / 2
    coarse = _affordable_steps(space, step, math.ceil(min(model.horizon / step, 100)), _REFINEMENT)
    time = min(coarse * step, model.horizon)
    levels = recursions.cost_levels(model, time)
    patterns, pattern_of = refusal_patterns(space, levels)
    starts = {"a stationary start": stationary_law(space), "an empty start": _empty(space)}
    for steps in coarse, coarse * _REFINEMENT:
        step = time / steps
        masses = [simpler_scheme.theorem_2(model, each, steps, step, levels) for each in patterns]
        for reading, start in starts.items():
            joint = next(islice(recursions.recursion_23(space, start, step, levels), steps, None))
            mass = next(islice(recursions.recursion_2(space, start, step), steps, None))
            # Only refusing states have a cost, so a gap is measured against their probability.
            refusing = mass[space.cost_rate > 0].sum()
            if refusing > NUMERICAL or start is not starts["an empty start"]:
                gap = np.abs(joint - np.array(masses)[pattern_of] * mass[:, None]).sum() / 2
                system = f"{case.label}, t={time:.3g} N={steps}"
                yield Trial(system, gap / max(refusing, NUMERICAL), reading)


def lemma2(case: Case) -> Iterator[Trial]:
    """Sum cost times (31) in each state and compare with (34)."""
    case.require_costs()
    case = case.shortened()
    space, model = case.space(), case.model
    levels = recursions.cost_levels(model, model.horizon)
    patterns, pattern_of = refusal_patterns(space, levels)
    masses = [simpler_scheme.theorem_3(model, each, model.horizon, levels) for each in patterns]
    means = np.array(masses) @ np.arange(levels) * float(model.cost_step)
    claimed = model.horizon * space.cost_rate
    yield Trial(case.timed_label, np.abs(means[pattern_of] - claimed).max() / claimed.max())


def lemma3(case: Case) -> Iterator[Trial]:
    """Apply Δ_j to h(f) / μ_j for each class and three functions f, wherever j is admitted."""
    space, model = case.space(merge=False), case.model
    classes = np.flatnonzero((model.load > 0) & model.size.any(axis=1) & space.admits.any(axis=0))
    if not len(classes):
        raise OutOfReach("no class that holds capacity is ever admitted")
    if space.calls.max(axis=0).sum() > _MOST_CALLS:
        raise OutOfReach(f"h is summed for at most {_MOST_CALLS:,} requests")
    functions = np.ones(len(space)), space.calls.sum(axis=1) ** 2.0, np.cos(np.arange(len(space)))
    errors = []
    for j in classes.tolist():
        for f in functions:
            with np.errstate(over="ignore", invalid="ignore"):
                inverse = relative_costs.h(space, f, j) * model.mean_holding[j]
            if not np.abs(inverse).max() < 1e250:
                raise OutOfReach("h overflows on this system")
            # Where h is huge Δ_j is a difference of huge terms, and those set the rounding error.
            rate = model.arrival_rate[j] + model.service_rate[j] * space.calls[:, j]
            scale = np.abs(f).max() + rate * np.abs(inverse)
            gap = np.abs(relative_costs.difference(space, inverse, j) - f) / scale
            errors.append(gap[space.admits[:, j]].max())
    yield Trial(case.label, float(np.max(errors)))


def lemma4(case: Case) -> Iterator[Trial]:
    """Put (52) into (51), with the system's total load as ρ and several values of a."""
    load = float(case.model.load.sum())
    if not 0.01 <= load <= 1e6:
        raise OutOfReach("(52) is evaluated for a total load from 0.01 to 1,000,000")
    for a in (load + gap for gap in _GAPS):
        system = f"ρ={load:.7g} a={a:.8g}"
        for name, gamma in ("Euler's Γ", math.gamma), ("Γ of (53)", recurrence.gamma_53):
            first, second, constants = recurrence.lemma_4(a, load, _TERMS, gamma)
            by_proof = recurrence.terms_of_51(first + constants * second, a, load)
            yield Trial(system, _residual(by_proof), f"{name}, C as the proof gives it")
            parts = (recurrence.terms_of_51(f, a, load) for f in (first, second))
            yield Trial(system, _least_residual(*parts), f"{name}, the best one C")


def _least_residual(first: Floats, second: Floats) -> float:
    """Search for the constant of (52), as the tangent of an angle so that it may be any size."""

    def residual(angle: float) -> float:
        return _residual(math.cos(angle) * first + math.sin(angle) * second)

    # If one constant served every q, it would be among those that serve some q.
    angles = np.unique(np.arctan2(-first.sum(axis=0), second.sum(axis=0)) % math.pi)
    between = [
        optimize.minimize_scalar(residual, bounds=ends, options={"xatol": 1e-9}).fun
        for ends in pairwise([*angles, angles[0] + math.pi])
    ]
    return float(min(*map(residual, angles), *between))


def _residual(terms: Floats) -> float:
    """Return the worst sum of the terms of (51), relative to the largest of them."""
    size = np.abs(terms).max(axis=0)
    return float((np.abs(terms.sum(axis=0)) / np.where(size > 0, size, 1)).max())


def _empty(space: StateSpace) -> Floats:
    return np.append(1.0, np.zeros(len(space) - 1))


def _entries(space: StateSpace, time: float) -> float:
    return float(len(space) * recursions.cost_levels(space.model, time))


def _affordable_steps(space: StateSpace, step: float, wanted: int, passes: int = 1) -> int:
    """Halve a number of time steps until the recursions over them are quick."""
    while wanted * passes * _entries(space, wanted * step) > _MOST_WORK:
        wanted //= 2
        if wanted < 2:
            raise OutOfReach("the states and cost levels are too many to iterate the recursions")
    return wanted


def _steps_to_stationary(space: StateSpace, step: float) -> int | None:
    """Count the steps in which an empty start is forgotten; None if they are too many."""
    stationary = stationary_law(space)
    enough = 1e-3 * NUMERICAL * (stationary @ space.cost_rate) / space.cost_rate.max()
    masses = recursions.recursion_2(space, _empty(space), step)
    for steps, mass in enumerate(islice(masses, min(_MOST_STEPS, int(_MOST_WORK / len(space))))):
        if np.abs(mass - stationary).sum() <= enough:
            return steps if (steps + 1) * _entries(space, steps * step) <= _MOST_WORK else None
    return None
