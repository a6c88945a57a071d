"""The command: check the question, choose the search, and collect the answer."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ....common import checks
from ....common.errors import InputError, OutOfReach
from ....common.feedback import collected_warnings, progress
from ....model.compiled import Model, compile_scenario
from ....model.cycles import at_mean_rates
from ....model.scenario import LossSystem
from ....sim.options import Seed
from ....stats.estimates import Estimate
from ...plain_traffic import scenario_or_plain
from . import messages, recursion
from .candidates import Candidates, Capacities, Loads
from .data import Findings, PlanData, SearchResult
from .question import Effort, Question
from .targets import ByClass, Targets, read_targets

if TYPE_CHECKING:
    from ....sim.engines.simpy_model import SimPyModel


def plan(
    scenario: LossSystem | None = None,
    *,
    max_blocking: ByClass | None = None,
    peak: bool = False,
    min_service_level: ByClass | None = None,
    within: float | str | None = None,
    budget: float | None = None,
    level: float | None = None,
    unit_cost: float | None = None,
    solve_for: str = "capacity",
    resource: str | None = None,
    load: float | Sequence[float] | None = None,
    rate: float | str | None = None,
    holding: float | str | None = None,
    patience: float | str | None = None,
    horizon: float | str | None = None,
    capacity: float | None = None,
    method: str = "auto",
    runs: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    model: "type[SimPyModel] | None" = None,
) -> PlanData:
    """Find the least or cheapest capacity, or the greatest load, that meets every target given.

    Parameters
    ----------
    scenario
        The system. Leave it out to describe a plain pool of servers by `load` and the like.
    max_blocking
        The most long-run blocking: for every class, or by name with ``"*"`` for the others.
    peak
        Keep to `max_blocking` in every slot of a rate profile or schedule, not only on average.
    min_service_level, within
        The least share of requests that start within that time of arriving; it may be by class.
    budget, level
        Keep the shadow cost within `budget` with probability `level`, by default 0.99.
    unit_cost
        The price of one unit over the horizon. The answer then has the least price plus expected
        shadow cost, among the capacities that meet any targets.
    solve_for
        ``"capacity"``, or ``"load"`` for the greatest factor on every arrival rate.
    resource
        The resource to size, if there are several.
    load, rate, holding
        In place of a scenario: the erlangs of each class, or an arrival rate; and the mean holding
        time.
    patience
        In place of a scenario: the mean time for which a request waits. Without it requests wait
        for ever if there is a service level, and otherwise not at all.
    horizon, capacity
        In place of a scenario: by default one day, or ten holding times; the servers, which with
        no traffic ask for the greatest load.
    method
        ``"exact"``, ``"simulate"``, or ``"auto"`` for whichever suits each candidate.
    runs
        The most runs for one candidate. By default the whole plan has a limit on its work, and
        gives its best answer and a range when that is reached.
    rng, workers, executor, model
        As for `simulate`.

    Raises
    ------
    InputError
        If the targets cannot be met; the message says why.
    """
    sought = checks.named("solve_for", checks.one_of, solve_for, ("capacity", "load"), "quantity")
    effort = Effort.checked(method, runs, rng, workers, executor)
    unit_cost = checks.optional("unit_cost", checks.positive, unit_cost)
    traffic: dict[str, Any] = {
        "load": load,
        "rate": rate,
        "holding": holding,
        "patience": patience,
        "capacity": capacity,
        "horizon": horizon,
    }
    if scenario is None:
        sought, traffic = _with_the_unknown(sought, traffic)
    scenario = scenario_or_plain(scenario, waits=min_service_level is not None, **traffic)
    with collected_warnings(quiet=True):
        compiled = compile_scenario(scenario)
    if model is not None:
        from ....sim.simulate import with_own_model

        compiled = with_own_model(compiled, model)
    targets = read_targets(
        scenario,
        max_blocking=max_blocking,
        peak=peak,
        min_service_level=min_service_level,
        within=within,
        budget=budget,
        level=level,
    )
    candidates = _candidates(scenario, compiled, targets, sought, resource, unit_cost)
    question = Question(compiled, candidates, targets, unit_cost, effort)
    return _data(question, _findings(question))


def _with_the_unknown(sought: str, traffic: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return what a plain pool lacks, and its arguments with a first value for that."""
    has_load = traffic["load"] is not None or traffic["rate"] is not None
    if traffic["capacity"] is None:
        if sought == "load":
            raise InputError("give a scenario file, --example NAME, or --capacity, as in 20")
        if not has_load:
            raise InputError("give a scenario file, --example NAME, or --load in erlangs, as in 10")
        return sought, traffic | {"capacity": 0}
    if not has_load:
        return "load", traffic | {"load": 1}
    if sought == "capacity":
        raise InputError(
            "capacity: it is what is being sought; remove it, give --solve-for load, or use "
            "`solve` for the blocking"
        )
    return sought, traffic


def _candidates(
    scenario: LossSystem,
    model: Model,
    targets: Targets,
    sought: str,
    resource: str | None,
    unit_cost: float | None,
) -> Candidates:
    if not (targets or unit_cost):
        raise InputError(
            "give a target: --max-blocking, as in 0.02; --min-service-level with --within; "
            "--budget with --level; or --unit-cost"
        )
    if sought == "load":
        for name, value in (("resource", resource), ("unit_cost", unit_cost)):
            if value is not None:
                raise InputError(f"{name}: it is for sizing a capacity, not a load; remove it")
        messages.check_all_admitted(model, targets, "load")
        return Loads(scenario, model, targets)
    capacities = Capacities(scenario, model, targets, resource, unit_cost)
    with collected_warnings(quiet=True):
        ample = compile_scenario(capacities.scenario(capacities.last))
    messages.check_all_admitted(ample, targets, "capacity")
    return capacities


def _findings(question: Question) -> Findings:
    if question.effort.method != "simulate":
        with suppress(OutOfReach):
            return recursion.by_recursion(question)
    # The solvers and engines take several times as long to import as the recursion does to answer.
    from .searching import by_search

    try:
        return by_search(question)
    finally:
        progress("Planning", 1)


def _data(question: Question, findings: Findings) -> PlanData:
    candidates, targets, result = question.candidates, question.targets, findings.result
    sized = candidates if isinstance(candidates, Capacities) else None
    value, scenario = candidates.value(result.index), candidates.scenario(result.index)
    planned = compile_scenario(scenario)  # It warns of any class that is left no room.
    messages.warn_about_later_misses(candidates, result)
    messages.warn_about_worst_slot(targets, findings.by_slot or (), scenario)
    messages.warn_if_overloaded(planned)
    separate = None
    if sized:
        messages.warn_about_floor(sized, result.index)
        if not question.model.custom:
            messages.compare_with_log(sized.system, value, targets, question.unit_cost)
        if not question.unit_cost:
            separate = recursion.separate_capacity(sized, question.model, targets)
    return PlanData(
        scenario=scenario,
        capacity=value if sized else None,
        resource=(sized.resource or None) if sized else None,
        load_factor=None if sized else value,
        load=float(at_mean_rates(planned).load.sum()),
        method="exact" if findings.is_exact else "simulate",
        interval=_interval(candidates, result),
        confidence=result.confidence if sized else None,
        separate_capacity=separate,
        total_cost=next((x.total_cost for x in findings.curve if x.capacity == value), None),
        runs=findings.runs,
        seed=question.effort.seed if findings.runs else None,
        targets=targets,
        criteria=targets.criteria(),
        neighbours=findings.neighbours,
        checked_to=None if math.isinf(result.checked_to) else candidates.value(result.checked_to),
        unit_cost=question.unit_cost,
        curve=findings.curve,
        blocking_by_slot=findings.by_slot,
    )


def _interval(candidates: Candidates, result: SearchResult) -> Estimate:
    value = candidates.value(result.index)
    if isinstance(candidates, Capacities):
        high = math.inf if math.isinf(result.latest) else candidates.value(result.latest)
        return Estimate(value, candidates.value(result.earliest), high)
    if result.earliest == result.latest:
        return Estimate(value, value, value)
    # A load is continuous, so the truth may lie anywhere up to the candidate that misses.
    return Estimate(value, candidates.value(result.latest), candidates.value(result.earliest - 1))
