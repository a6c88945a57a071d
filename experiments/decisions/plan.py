"""`plan`: the least capacity, or the greatest load, that meets a target."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import groupby

import numpy as np

from ...analytic.product_form.sizing import servers_alone
from ...common import checks
from ...common.errors import InputError, OutOfReach, shown
from ...common.feedback import collected_warnings, warn
from ...common.formatting import number, percent
from ...common.lattice import as_fraction
from ...model.compiled import Model, compile_scenario
from ...model.policies import BuiltIn, Thresholds, policy_name
from ...model.scenario import LossSystem, resources
from ...model.traffic import TrafficClass
from ...sim.execution.executors import seed_from
from ...stats.estimates import SIDE, Estimate
from ..simulate import Request, Seed
from .candidates import Candidates, Capacities, Loads, offered_load
from .plan_data import Neighbour, PlanData
from .search import Choice, search
from .targets import BlockingTarget, Target, read_target
from .trials import Judge

METHODS = ("auto", "exact", "simulate")
_MOST_NAMED = 6


def plan(
    scenario: LossSystem | None = None,
    *,
    max_blocking: float | Mapping[str, float] | None = None,
    budget: float | None = None,
    level: float | None = None,
    solve_for: str = "capacity",
    resource: str | None = None,
    load: float | Sequence[float] | None = None,
    capacity: float | None = None,
    method: str = "auto",
    runs: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> PlanData:
    """Find the least capacity, or the greatest load, that meets a target.

    Parameters
    ----------
    scenario
        The system. Leave it out to give `load` or `capacity` for a plain pool of servers.
    max_blocking
        The most long-run blocking: for every class, or by name with ``"*"`` for the others.
    budget, level
        Keep the shadow cost within `budget` with probability `level`, by default 0.99.
    solve_for
        ``"capacity"``, or ``"load"`` for the greatest factor on every arrival rate.
    resource
        The resource to size, if there are several.
    load, capacity
        In place of a scenario: the erlangs of each class; the servers, when solving for load.
    method
        ``"exact"``, ``"simulate"``, or ``"auto"`` for whichever suits each candidate.
    runs
        The most runs for one candidate. By default the whole plan has a limit on its work.
    rng, workers, executor
        As for `simulate`.

    Raises
    ------
    InputError
        If the target cannot be met; the message says why.
    """
    solve_for = checks.named(
        "solve_for", checks.one_of, solve_for, ("capacity", "load"), "quantity"
    )
    for_load = solve_for == "load"
    method = checks.named("method", checks.one_of, method, METHODS, "method")
    request = Request(runs=runs, rng=rng, workers=workers, executor=executor)
    if scenario is None:
        scenario = _plain_pool(load, capacity, for_load=for_load, has_budget=budget is not None)
    elif load is not None or capacity is not None:
        raise InputError("load and capacity stand in for a scenario; give them or a scenario")
    if for_load and resource is not None:
        raise InputError("resource: it names the capacity to size, not a load; remove it")
    with collected_warnings(quiet=True):
        model = compile_scenario(scenario)
    target = read_target(scenario, max_blocking, budget, level)
    candidates: Candidates
    if for_load:
        _check_all_admitted(model, target, "no load meets the target")
        candidates = Loads(scenario, model, target)
    else:
        candidates = Capacities(scenario, model, target, resource)
        with collected_warnings(quiet=True):
            ample = compile_scenario(candidates.scenario(candidates.last))
        _check_all_admitted(ample, target, "no capacity meets the target")
    judge = Judge(target, candidates, method, request, seed_from(request.rng))
    if (choice := search(judge, model)) is None:
        raise OutOfReach(_why_not(judge))
    _check_resolved(judge, choice)
    _warn_about(judge, choice)
    return _result(judge, choice, model)


def _plain_pool(
    load: float | Sequence[float] | None,
    capacity: float | None,
    *,
    for_load: bool,
    has_budget: bool,
) -> LossSystem:
    if has_budget:
        raise InputError("budget: it needs costs and a horizon; give a scenario file")
    if (capacity if for_load else load) is None:
        needed = "--capacity, as in 20" if for_load else "--load in erlangs, as in 10"
        raise InputError(f"give a scenario file, --example NAME, or {needed}")
    if capacity is not None and not for_load:
        raise InputError("capacity: it is what is being sought; remove it, or --solve-for load")
    with checks.at("load"):
        given = load if isinstance(load, Iterable) and not isinstance(load, str) else [load]
        erlangs = [checks.positive(1 if each is None else each) for each in given]
    names = [f"class {j + 1}" for j in range(len(erlangs))] if len(erlangs) > 1 else ["calls"]
    classes = [
        TrafficClass(name=name, arrival_rate=rate, mean_holding=1)
        for name, rate in zip(names, erlangs, strict=False)
    ]
    return LossSystem(capacity=capacity or 0, horizon=1, classes=tuple(classes))


def _check_all_admitted(model: Model, target: Target, verdict: str) -> None:
    if isinstance(target, BlockingTarget):
        for j in np.flatnonzero(model.never_admitted & np.isfinite(target.limits)):
            short = np.flatnonzero(model.size[j] > model.capacity)
            why = "the policy never admits it; ease its limit or reserve"
            if len(short):
                of = f" of {shown(model.resource_names[short[0]])}" * any(model.resource_names)
                why = f"it never fits in the capacity{of}; raise that"
            raise OutOfReach(f"{verdict} for class {shown(model.names[j])}: {why}")


def _why_not(judge: Judge) -> str:
    candidates, target, system = judge.candidates, judge.target, judge.candidates.system
    figures = judge.trials[candidates.last].figures
    worst = int(np.argmax([figure.value for figure in figures] / target.limits))
    label = target.labels[worst]
    what = f"the blocking of {shown(label)}" if isinstance(target, BlockingTarget) else label
    causes = []
    if isinstance(system.policy, Thresholds):
        causes.append("the policy's limits refuse requests whatever is free; raise them")
    elif not isinstance(system.policy, BuiltIn):
        causes.append(f"policy {policy_name(system.policy)} refuses requests that fit; ease it")
    if isinstance(candidates, Capacities):
        others = [shown(name) for name in resources(system) if name != candidates.resource]
        causes += [f"{' or '.join(others)} runs out; raise that first"] * bool(others)
    return (
        f"no {candidates.noun} keeps {target}. Even at "
        f"{number(candidates.value(candidates.last))}, {what} is {percent(figures[worst].value)}, "
        f"because {'; or '.join(causes) or 'the policy or the start refuses requests; ease it'}"
    )


def _check_resolved(judge: Judge, choice: Choice) -> None:
    candidates = judge.candidates
    if math.isinf(choice.latest):
        runs = max(trial.runs for trial in judge.trials.values())
        raise OutOfReach(
            f"{runs:,} runs are too few to show that any {candidates.noun} keeps {judge.target}; "
            "allow more with --runs, or ease the target"
        )
    if isinstance(candidates, Loads) and choice.index == candidates.first:
        raise OutOfReach(
            f"no greatest load was found: even a factor of {number(candidates.value(0))}, far "
            "more than the capacity can serve, meets the target; tighten it"
        )


def _warn_about(judge: Judge, choice: Choice) -> None:
    candidates = judge.candidates
    for_load, noun = isinstance(candidates, Loads), candidates.noun
    for warning in judge.trials[choice.index].warnings:
        warn(warning)
    if choice.later_misses:
        warn(
            f"{'Less load' if for_load else 'More capacity'} is not always better here: the "
            f"target is missed again at {noun} {_spans(candidates, choice.later_misses)}."
        )
    if choice.untried:
        warn(
            f"Blocking need not be monotone here, and {choice.untried:,} "
            f"{'greater loads' if for_load else 'smaller capacities'} were left untried for want "
            "of time. Those tried, spread over the whole range, all miss the target."
        )
    if isinstance(candidates, Capacities):
        if choice.index == candidates.least_for_start > 0:
            warn("This is the least capacity that holds the calls of the given start.")
        if choice.confidence < 1 - 2 * SIDE:
            warn(
                f"The choice is too close to call: capacity {candidates.value(choice.latest):,} "
                "is the least that clearly meets the target. More --runs would help."
            )


def _spans(candidates: Candidates, indices: Sequence[int]) -> str:
    """Name candidates as in ``5 to 6, 10``."""
    spans = []
    for _, run in groupby(enumerate(indices), lambda at: at[1] - at[0] * candidates.spacing):
        members = [index for _, index in run]
        ends = sorted({candidates.value(members[0]), candidates.value(members[-1])})
        spans.append(" to ".join(number(end, 3 if candidates.spacing > 1 else 12) for end in ends))
        if len(spans) > _MOST_NAMED:
            return ", ".join(spans[:-1]) + " and others"
    return ", ".join(spans)


def _separate_pools(judge: Judge, model: Model) -> float | None:
    """The capacity that the classes need in all if each has a pool of its own."""
    candidates, target, active = judge.candidates, judge.target, model.arrival_rate > 0
    if not (isinstance(candidates, Capacities) and isinstance(target, BlockingTarget)):
        return None
    is_erlang = model.has_constant_rates and len(model.capacity) == 1 and model.load.sum() < 1e7
    if not is_erlang or active.sum() < 2 or np.isinf(target.limits[active]).any():
        return None
    units = sum(
        as_fraction(candidates.size[j]) * servers_alone(model.load[j], target.limits[j])
        for j in np.flatnonzero(active)
    )
    return int(units) if units == int(units) else float(units)


def _result(judge: Judge, choice: Choice, model: Model) -> PlanData:
    candidates, trials = judge.candidates, judge.trials
    sized = candidates if isinstance(candidates, Capacities) else None
    value = candidates.value(choice.index)
    # A load is continuous, so the truth may lie anywhere up to the candidate that misses.
    is_open = not sized and choice.earliest != choice.latest
    ends = sorted(map(candidates.value, (choice.earliest - is_open, choice.latest)))
    deciding = [trials[i] for i in (choice.index, math.ceil(choice.index) - 1) if i in trials]
    is_exact = not any(trial.runs for trial in deciding)
    runs = sum(trial.runs for trial in trials.values())
    return PlanData(
        scenario=candidates.scenario(choice.index),
        capacity=value if sized else None,
        resource=(sized.resource or None) if sized else None,
        load_factor=None if sized else value,
        load=float(offered_load(model).sum()) * (1 if sized else value),
        method="exact" if is_exact else "simulate",
        interval=Estimate(value, *ends),
        confidence=choice.confidence if sized else None,
        separate_capacity=_separate_pools(judge, model),
        runs=runs,
        seed=judge.seed if runs else None,
        target=judge.target,
        neighbours=[
            Neighbour(
                candidates.value(i),
                trials[i].figures,
                trials[i].meets,
                trials[i].doubt,
                trials[i].runs,
            )
            for i in candidates.around(choice.index)
        ],
        checked_to=None if math.isinf(choice.checked_to) else candidates.value(choice.checked_to),
    )
