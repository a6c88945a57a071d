"""The state of a system in which a refused request may do more than leave.

A state is a row of counts: requests in progress by group and Erlang phase, then the queue, then the
*orbit* of those about to retry. A count that has no bound, or a far one, is *cut off*.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import UNLIMITED, Model
from ...model.traffic import erlang_phases
from .policy_table import state_space
from .queues import CountedLine, Kind, Line, ListedLine
from .state_index import StateLister


class Cutoff(NamedTuple):
    """A count that may be cut off: a group's requests in progress, the queue, or an orbit."""

    of: Literal["calls", "queue", "orbit"]
    number: int = 0


QUEUE = Cutoff("queue")


@dataclass(frozen=True, eq=False)
class Group:
    """Requests in progress that behave alike, whatever their class and route."""

    size: Ints  #: (R,)
    mean_holding: float
    columns: range  #: one for each phase
    classes: list[int]


def merged_groups(model: Model) -> tuple[list[Group], list[list[int]]]:
    """Return the groups, and the group of each route of each class."""
    groups: list[Group] = []
    known: dict[object, int] = {}
    group_of: list[list[int]] = [[] for _ in model.names]
    for j, numbers in enumerate(group_of):
        phases = erlang_phases(model.holding[j]) or 1
        is_counted_apart = model.sources[j] or model.holding_limit[j] or model.rule
        for n, route in enumerate(model.routes(j)):
            key = (j, n) if is_counted_apart else (tuple(route.size), route.mean_holding, phases)
            if key not in known:
                known[key], first = len(groups), groups[-1].columns.stop if groups else 0
                groups.append(
                    Group(route.size, route.mean_holding, range(first, first + phases), [])
                )
            groups[known[key]].classes.append(j)
            numbers.append(known[key])
    return groups, group_of


def stages(model: Model, j: int) -> int:
    """Return how many kinds of attempt class `j` has: one, unless their number is capped."""
    retry = model.retry[j]
    if retry and retry.max_attempts is None and retry.backoff > 1:
        raise OutOfReach("backoff with no max_attempts makes endlessly many kinds of retry")
    return (retry and retry.max_attempts) or 1


class Layout:
    """The columns of a model's states, given the greatest value of each count that is cut off."""

    def __init__(self, model: Model, bounds: Mapping[Cutoff, int]) -> None:
        self.model, self.bounds = model, bounds
        self.groups, self.group_of = merged_groups(model)
        self.width = self.groups[-1].columns.stop
        self.places = UNLIMITED if model.queue.places is None else model.queue.places
        classes = range(len(model.names))
        kinds = [[Kind(j, stage) for stage in range(stages(model, j))] for j in classes]
        lines = [kinds[j] for j in classes if model.wait[j]]
        if lines and model.queue.order == "first-come":
            lines = [[kind for line in lines for kind in line]]
        self.lines = [self._add_line(line) for line in lines]
        self.line_of = {kind.request_class: line for line in self.lines for kind in line.kinds}
        # A first attempt never comes from the orbit, unless all attempts are of one kind.
        retrying = [kind for j in classes if model.retry[j] for kind in kinds[j][1:] or kinds[j]]
        #: The column of those whose next attempt is of each kind.
        self.orbit = dict(zip(retrying, self._add_columns(len(retrying)), strict=True))
        if self.width > limits.CLASSES:
            raise OutOfReach(f"a state would need {self.width:,} counts")

    def _add_line(self, kinds: list[Kind]) -> Line:
        if len(kinds) == 1:
            return CountedLine(kinds, self._add_columns(1))
        return ListedLine(kinds, self._add_columns(self.bounds[QUEUE] + 1))

    def _add_columns(self, count: int) -> range:
        self.width += count
        return range(self.width - count, self.width)

    @cached_property
    def size(self) -> Ints:
        """(G, R) the steps that a request of each group holds."""
        return np.array([group.size for group in self.groups])

    def calls(self, states: Ints) -> Ints:
        """Return (n, G) the requests in progress."""
        starts = [group.columns.start for group in self.groups]
        return np.add.reduceat(states[:, : self.groups[-1].columns.stop], starts, axis=1)

    def waiting(self, states: Ints, j: int) -> Ints:
        """Return how many of class `j` are in the queue."""
        members = self.line_of[j].members(states) if j in self.line_of else ()
        counts = (count for kind, _, count in members if kind.request_class == j)
        return sum(counts, np.zeros(len(states), dtype=np.int64))

    def pending(self, states: Ints) -> Ints:
        """Return how many wait or are about to retry."""
        return np.asarray(self.level(states, QUEUE) + states[:, list(self.orbit.values())].sum(1))

    def level(self, states: Ints, cutoff: Cutoff) -> Ints:
        """Return the count that a cut-off bounds."""
        if cutoff == QUEUE:
            return sum((line.length(states) for line in self.lines), np.zeros(len(states), int))
        if cutoff.of == "calls":
            columns = list(self.groups[cutoff.number].columns)
        else:
            columns = [at for kind, at in self.orbit.items() if kind.request_class == cutoff.number]
        return np.asarray(states[:, columns].sum(axis=1))

    def idle_sources(self, states: Ints, j: int) -> Ints:
        """Return how many sources of class `j` have no request; very many for Poisson traffic."""
        if (sources := self.model.sources[j]) is None:
            return np.full(len(states), UNLIMITED)
        busy = self.calls(states)[:, self.group_of[j]].sum(axis=1) + self.waiting(states, j)
        return np.asarray(np.maximum(sources - busy - self.level(states, Cutoff("orbit", j)), 0))

    def admits(self, states: Ints, j: int, route_number: int, closed: Ints) -> Bools:
        """Say in which states class `j` may start on a route, with so many steps closed."""
        model, calls = self.model, self.calls(states)
        route = model.routes(j)[route_number]
        needed = route.occupancy_limit < model.capacity
        used = calls @ self.size[:, needed] + closed[needed]
        admits: Bools = np.asarray((used <= route.occupancy_limit[needed]).all(axis=1))
        own = self.group_of[j]
        for r, limit in model.holding_limit[j].items():
            admits &= calls[:, own] @ self.size[own, r] + route.size[r] <= limit
        if model.rule and route_number == 0:
            table, in_own_size = state_space(model), calls[:, [each[0] for each in self.group_of]]
            row = table.index(in_own_size)
            is_listed = (table.calls[row] == table.by_group(in_own_size)).all(axis=1)
            admits &= is_listed & table.admits[row, j]
        return admits

    def as_given(self, states: Ints) -> Floats:
        """Return each state's chance at a given start, among those with its requests in progress.

        Nobody waits or retries then, and a request is in each of its phases with equal chance.
        """
        in_progress = self.groups[-1].columns.stop
        calls, phases = self.calls(states), [len(group.columns) for group in self.groups]
        log_chance = special.gammaln(calls + 1).sum(axis=1) - calls @ np.log(phases)
        log_chance -= special.gammaln(states[:, :in_progress] + 1).sum(axis=1)
        return np.where(states[:, in_progress:].any(axis=1), 0.0, np.exp(log_chance))

    @cached_property
    def given_calls(self) -> Ints:
        """(G,) the requests in progress at a given start."""
        own = [each[0] for each in self.group_of]
        return np.bincount(own, self.model.given_calls, len(self.groups)).astype(np.int64)

    def list_states(self, closed: Ints) -> Ints:
        """Return every state within the cut-offs that can occur, and perhaps some that cannot.

        Each row of `closed` is what a schedule may have taken out of service.
        """
        limit = min(limits.GENERAL_STATES, limits.STATE_CELLS // self.width)
        states = np.zeros((1, self.width), dtype=np.int64)

        def extend(column: int, greatest: Ints) -> Ints:
            parent, count = StateLister(limit).add_count(np.maximum(greatest, 0))
            extended = states[parent]
            extended[:, column] = count
            return extended

        for g, group in enumerate(self.groups):
            for column in group.columns:
                states = extend(column, self._most_in_group(states, g))
        for line in self.lines:
            if isinstance(line, CountedLine):
                most = self._most_in_queue(states, line.kinds[0].request_class, closed)
                states = extend(line.columns.start, most)
                continue
            for position, column in enumerate(line.columns[:-1]):
                may_wait = [self._most_in_queue(states, j, closed) > 0 for j, _ in line.kinds]
                may_follow = np.column_stack(may_wait) & (line.length(states) == position)[:, None]
                # The n-th choice in a state is the n-th kind that may come next there.
                kinds = np.argsort(~may_follow, axis=1, kind="stable") + 1
                choices = may_follow.sum(axis=1)
                states = extend(column, choices)
                states[states[:, column] > 0, column] = kinds[
                    np.arange(len(line.kinds)) < choices[:, None]
                ]
        for (j, _), column in self.orbit.items():
            most = self._below(states, Cutoff("orbit", j))
            states = extend(column, np.minimum(most, self.idle_sources(states, j)))
        return states

    def _below(self, states: Ints, cutoff: Cutoff) -> Ints:
        return self.bounds[cutoff] - self.level(states, cutoff)

    def _most_in_group(self, states: Ints, g: int) -> Ints:
        size = self.groups[g].size
        highest = np.maximum(self.model.capacity, self.given_calls @ self.size)
        free = (highest - self.calls(states) @ self.size)[:, size > 0]
        fit = np.min(free // size[size > 0], axis=1, initial=UNLIMITED)
        return np.asarray(np.minimum(fit, self._below(states, Cutoff("calls", g))))

    def _most_in_queue(self, states: Ints, j: int, closed: Ints) -> Ints:
        most = np.minimum(self._below(states, QUEUE), self.idle_sources(states, j))
        if self.model.rule:
            return most  # A rule may come to admit a class with no departure to start it.
        routes = range(len(self.group_of[j]))
        starts = [
            np.any([self.admits(states, j, n, row) for n in routes], axis=0) for row in closed
        ]
        return np.where(np.all(starts, axis=0), 0, most)
