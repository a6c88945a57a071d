"""Probes of the shortcuts and bounds behind `plan`.

A bound speaks of other capacities and loads than a case's own, so its figures are `Elsewhere`.
"""

from blockcost.common.errors import OutOfReach
from blockcost.experiments.decisions.plan import recursion, search_range
from blockcost.experiments.decisions.plan.candidates import Capacities, Loads
from blockcost.experiments.decisions.plan.targets import read_targets
from blockcost.model.compiled import compile_scenario
from blockcost.model.scenario import resources
from conformance.cases import Elsewhere
from conformance.probing import at_least, at_most, probe

import blockcost as bc

_TARGET = 0.2


def capacities(scenario):
    targets = read_targets(scenario, max_blocking=_TARGET)
    resource = next(iter(resources(scenario))) or None
    return Capacities(scenario, compile_scenario(scenario), targets, resource)


@probe(recursion.BLOCKING_BY_RECURSION)
def blocking_by_recursion(case):
    near = bc.plan(case.scenario, max_blocking=0.5).to_dict()["neighbours"]
    (own,) = [each for each in near if each["capacity"] == case.scenario.capacity]
    return {f"blocking of {name}": share["value"] for name, share in own["blocking"].items()}


@probe(recursion.COST_BY_RECURSION)
def cost_by_recursion(case):
    curve = bc.plan(case.scenario, unit_cost=5).to_dict()["curve"]
    (own,) = [each for each in curve if each["capacity"] == case.scenario.capacity]
    return {"mean": own["expected_cost"]["value"]}


@probe(recursion.SEPARATE_POOLS)
def separate_pools(case):
    """Two classes alike need twice what one of them needs alone."""
    first = case.scenario.classes[0]
    twins = case.scenario.replace(classes=[first, first.replace(name="b")])
    sized = capacities(twins)
    targets = read_targets(twins, max_blocking=_TARGET)
    each = recursion.separate_capacity(sized, compile_scenario(twins), targets) / 2
    alone = bc.LossSystem(capacity=each, horizon=twins.horizon, classes=[first])
    return {
        Elsewhere(alone): at_most(_TARGET),
        Elsewhere(alone.replace(capacity=each - 1)): at_least(_TARGET),
    }


def one_more_unit_is_no_worse(scenario):
    if not (sized := capacities(scenario)).is_monotone:
        raise OutOfReach("bisection alone is not used")
    fewer, more = (Elsewhere(sized.scenario(sized.guess + extra)) for extra in (0, 1))
    return {more: at_most(fewer.worst_blocking().high)}


@probe(search_range.BISECTION)
def bisection(case):
    first, second = case.scenario.classes
    return one_more_unit_is_no_worse(
        case.scenario.replace(classes=[first, second.replace(size=first.size)])
    )


@probe(search_range.BISECTION_FOR_A_QUEUE)
def bisection_for_a_queue(case):
    return one_more_unit_is_no_worse(case.scenario.replace(classes=case.scenario.classes[:1]))


@probe(search_range.CARRIED_LOAD_BOUND)
def too_little_capacity(case):
    sized = capacities(case.scenario)
    if sized.first == sized.least_valid:
        raise OutOfReach("the bound rules nothing out")
    return {Elsewhere(sized.scenario(sized.first - 1)): at_least(_TARGET)}


@probe(search_range.UNLIMITED_POOL_BOUND)
def ample_capacity(case):
    """What is still lost at the last capacity is lost at any greater one too."""
    sized = capacities(case.scenario)
    last, beyond = (Elsewhere(sized.scenario(times * sized.last)) for times in (1, 2))
    return {last: at_most(beyond.worst_blocking().high)}


@probe(search_range.THROUGHPUT_BOUND)
def excessive_load(case):
    loads = Loads(case.scenario, case.model, read_targets(case.scenario, max_blocking=_TARGET))
    return {Elsewhere(loads.scenario(loads.first)): at_least(_TARGET)}
