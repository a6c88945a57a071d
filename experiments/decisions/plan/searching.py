"""A plan by trying candidates, where no recursion gives them all."""

import math
from dataclasses import replace
from functools import partial

from ....common.errors import OutOfReach
from ....common.formatting import number
from ....stats.estimates import UNDEFINED
from . import search_messages, slots
from .candidates import Capacities, Loads
from .data import Findings, LeastCost, Neighbour, SearchResult
from .evaluator import Evaluator
from .least_cost import least_cost
from .measures import measures_for
from .one_pass import least_cost_in_one_pass
from .question import Question
from .search import first_that_meets

#: With a unit cost, the simulation that may go to showing that a capacity meets the targets.
_CHECK_SECONDS = 1.0


def by_search(question: Question) -> Findings:
    """Return the first candidate that meets the targets, or the cheapest of those that do."""
    candidates, targets = question.candidates, question.targets
    evaluator = Evaluator(measures_for(targets), candidates, question.effort)
    least = _first_to_meet(question, evaluator) if targets else None
    cheapest = _cheapest(question, evaluator, least) if question.unit_cost else None
    result = _overall(least, cheapest)
    shown = result.shown or candidates.around(result.index)
    neighbours = [_neighbour(evaluator, index) for index in shown if targets]
    by_slot, slot_runs = slots.blocking_by_slot(evaluator, targets, result.index)

    if least and result.earliest <= least.latest:
        search_messages.warn_about_search(evaluator, least)
    if cheapest:
        search_messages.warn_about_least_cost(cheapest)
    sides = (least.index, math.ceil(least.index) - 1) if least else ()
    deciding = [evaluator.evaluations.get(index) for index in sides]
    curve, curve_runs = (cheapest.curve, cheapest.runs) if cheapest else ((), 0)
    is_exact = not curve_runs and not any(each and each.runs for each in deciding)
    runs = evaluator.runs + curve_runs + slot_runs
    return Findings(result, neighbours, curve, by_slot, runs, is_exact)


def _first_to_meet(question: Question, evaluator: Evaluator) -> SearchResult:
    candidates = question.candidates
    if (result := first_that_meets(evaluator)) is None:
        raise OutOfReach(search_messages.why_none_meets(evaluator, question.targets))
    if isinstance(candidates, Loads) and result.index == candidates.first:
        raise OutOfReach(
            f"no greatest load was found: even a factor of {number(candidates.value(0))}, far "
            "more than the capacity can serve, meets the target; tighten it"
        )
    return result


def _cheapest(question: Question, evaluator: Evaluator, least: SearchResult | None) -> LeastCost:
    """Return the capacity of least total cost, from the `least` that meets any targets."""
    candidates, unit_cost, effort = question.candidates, question.unit_cost, question.effort
    assert isinstance(candidates, Capacities)
    assert unit_cost is not None
    first = int(least.index) if least else candidates.least_valid

    def is_allowed(index: int) -> bool:
        if least is None or index == first or candidates.is_monotone:
            return True
        return evaluator.evaluate(index, _CHECK_SECONDS).meets

    search = partial(least_cost, candidates, unit_cost, effort, first, is_allowed)
    if effort.method != "simulate":
        with effort.unless_exact_is_required():
            return search(solves=True)
    return least_cost_in_one_pass(candidates, unit_cost, effort, first) or search(solves=False)


def _overall(least: SearchResult | None, cheapest: LeastCost | None) -> SearchResult:
    """Combine the doubt about which capacities meet the targets with that about their costs."""
    if cheapest is None or least is None:
        result = cheapest.result if cheapest else least
        assert result is not None
        return result
    result = cheapest.result
    if result.earliest > least.latest:
        return result
    return replace(
        result,
        earliest=least.earliest if result.earliest == least.index else result.earliest,
        latest=max(result.latest, least.latest),
        confidence=result.confidence * least.confidence,
    )


def _neighbour(evaluator: Evaluator, index: float) -> Neighbour:
    known = evaluator.evaluations.get(index) or evaluator.evaluate(index, _CHECK_SECONDS)
    return Neighbour(
        evaluator.candidates.value(index),
        known.figures or [UNDEFINED] * len(evaluator.criteria),
        known.meets,
        known.is_overloaded,
        known.error_probability,
        known.runs,
    )
