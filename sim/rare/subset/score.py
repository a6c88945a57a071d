"""A run's score, on which the levels are set: its cost in steps, if it has any.

Where refusals are rare nearly every run costs nothing, and levels of cost would find no way up.
Such a run scores between −1 and 0, by how near it came to refusing a request.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....common.arrays import Bools
from ....common.jit import bare_kernel, step
from ....model.compiled import Model
from ....model.stability import persistent
from ...engines.event.records import NONE, Attempt, Requests, State, System
from ...engines.event.state import add_call, count_from, just_before, reset
from ...engines.event.steps import first_open_route, serve
from .inputs import Runs, Timetable


class Scoring(NamedTuple):
    """What a run is scored on."""

    system: System
    horizon: float
    is_simplified: bool
    can_cost: Bools  #: (K,) by being lost or by overflowing
    first_rule_state: int  #: the row of a tabulated rule at the start


def can_cost(model: Model) -> Bools:
    """Say which classes can be charged, for being lost or for overflowing."""
    never_lost = persistent(replace(model, sources=(None,) * len(model.names)))
    overflow_costs = [any(route.cost for route in routes) for routes in model.overflow]
    return np.asarray(
        (model.arrival_rate > 0) & ((model.cost_steps > 0) & ~never_lost | overflow_costs)
    )


@bare_kernel
def score_run(
    scoring: Scoring, timetable: Timetable, state: State, runs: Runs, run: int, grades_zero: bool
) -> float:
    """Simulate a run and return its score. Unless `grades_zero`, no cost simply scores −1."""
    system, requests, horizon = scoring.system, runs.requests, scoring.horizon
    first = run * runs.width
    end = first + runs.length[run]
    reset(system, state, timetable.edges[0])
    for j in timetable.given:
        add_call(system, state, system.classes[j].first_route, 0.0, requests.duration[first])
        first += 1
    state.run[0].rule_state = scoring.first_rule_state

    counted = _first_from(requests, first, end, 0.0)
    charged = _first_from(requests, counted, end, horizon) if scoring.is_simplified else end
    if timetable.edges[0] < 0:
        serve(system, state, requests, first, counted, just_before(0.0))
        count_from(state, 0.0)
    pressure = 0.0
    while grades_zero and not scoring.is_simplified and counted < end and state.run[0].cost == 0:
        serve(system, state, requests, counted, counted + 1, requests.time[counted])
        pressure = max(pressure, _pressure(scoring, state, requests.class_of[counted]))
        counted += 1
    serve(system, state, requests, counted, charged, just_before(horizon))

    cost = state.run[0].cost
    if scoring.is_simplified:
        cost = _simplified_cost(scoring, state, requests, charged, end)
        for j in range(len(system.classes)):
            pressure = max(pressure, _pressure(scoring, state, j))
    return cost if cost > 0 else -1 / (1 + pressure)


@step
def _first_from(requests: Requests, first: int, end: int, time: float) -> int:
    """Bisect for the first request that arrives at `time` or later."""
    while first < end:
        middle = (first + end) >> 1
        first, end = (middle + 1, end) if requests.time[middle] < time else (first, middle)
    return first


@step
def _pressure(scoring: Scoring, state: State, j: int) -> float:
    """Return how full the routes of class `j` are, each up to 1, plus those waiting or to retry."""
    if not scoring.can_cost[j]:
        return 0.0
    system, pressure = scoring.system, float(state.run[0].pending)
    for route in range(system.classes[j].first_route, system.classes[j].end_route):
        fullest = 0.0
        for n in range(system.routes[route].first_need, system.routes[route].end_need):
            need = system.needs[n]
            taken = state.resources[need.resource].taken / max(need.ceiling, 1)
            fullest = max(fullest, taken, state.accounts[need.account] / max(need.threshold, 1))
        pressure += fullest
    return pressure


@step
def _simplified_cost(
    scoring: Scoring, state: State, requests: Requests, first: int, end: int
) -> float:
    """Charge for those of ``requests[first:end]`` that the state at the horizon would refuse."""
    cost = 0.0
    for position in range(first, end):
        j = requests.class_of[position]
        attempt = Attempt(j, scoring.horizon, 0.0, 0, 1, position, 1)
        if first_open_route(scoring.system, state, attempt) == NONE:
            cost += scoring.system.classes[j].blocking_cost
    return cost
