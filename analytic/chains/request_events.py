"""The life of a request, as the events of a chain.

An attempt starts on the first of its routes that admits it; or else waits, if its class does and a
place is free; or else fails. An attempt that fails, or gives up waiting, is tried again or lost.
Each step here is taken in all states at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...model.cycles import mean_rates
from ...model.traffic import mean_batch
from .chain import NO_STREAM, Count, Events, EventTable, Regime
from .layout import QUEUE, Layout
from .queues import NOBODY, Kind, Line
from .state_index import StateIndex


@dataclass(eq=False)
class _Moves:
    """m events under construction: where each began, and what it has done so far."""

    source: Ints
    states: Ints  #: (m, width)
    rate: Floats
    cost: Floats
    counts: dict[tuple[Count, int], Floats] = field(default_factory=dict)

    @property
    def everywhere(self) -> Ints:
        return np.arange(len(self.source))

    def count(self, name: Count, j: int, rows: Ints, amount: Ints | int = 1) -> None:
        if len(rows):
            self.counts.setdefault((name, j), np.zeros(len(self.source)))[rows] += amount

    def take(self, rows: Ints) -> Self:
        counts = {key: amounts[rows] for key, amounts in self.counts.items()}
        source, states = self.source[rows], self.states[rows]
        return type(self)(source, states, self.rate[rows], self.cost[rows], counts)


class RegimeBuilder:
    """Makes the events between listed states, with so many steps of each resource closed."""

    def __init__(self, layout: Layout, index: StateIndex, closed: Ints) -> None:
        self._layout, self._model, self._index, self._closed = layout, layout.model, index, closed
        # A class that never arrives must not widen the range of costs that solvers allow for.
        self._can_cost = (mean_rates(self._model) > 0) * 1.0
        self._events_made = 0

    def regime(self) -> Regime:
        """Return all the events."""
        model, certain = self._model, np.ones(len(self._index))
        classes = range(len(model.names))
        events = [*self._services(), *self._abandonments(), *self._retries()]
        offers = [list(self._arrivals(j, certain, {1: 1.0})) for j in classes]
        for j, batch in enumerate(model.batch):
            if batch:
                shares = np.bincount(batch.counts, batch.shares) / sum(batch.shares)
                sizes = {int(count): shares[count] for count in np.flatnonzero(shares)}
                events += self._arrivals(j, certain / mean_batch(batch), sizes)
            elif sources := model.sources[j]:
                idle = self._layout.idle_sources(self._index.rows, j)
                events += self._arrivals(j, idle / sources, {1: 1.0})
            else:
                events += offers[j]
        table, opening = EventTable(len(self._index), len(classes), events), None
        if any(model.closures):
            graph = table.transitions(np.ones(len(classes)))
            lasting = csgraph.breadth_first_order(graph, 0, return_predecessors=False)
            table = replace(table, lasting=np.sort(lasting).astype(np.int32))
        if self._layout.lines and any(model.closures):
            moves = self._from(certain)
            self._serve_queue(moves)
            opening = EventTable(len(self._index), len(classes), [self._finished(moves)])
        return Regime(table, offers, opening)

    def _arrivals(self, j: int, rate: Floats, shares: dict[int, float]) -> Iterator[Events]:
        """Yield the arrivals of batches of each size, whose members are offered one by one."""
        moves = self._from(rate)
        failures = np.zeros(len(moves.source), dtype=np.int64)
        for members in range(1, max(shares) + 1):
            moves.count(Count.REQUESTS, j, moves.everywhere)
            failures[self._attempt(moves, Kind(j, 0))] += 1
            if members in shares:
                ended = self._retry_or_lose(moves, Kind(j, 0), failures)
                ended.rate *= shares[members]
                yield self._finished(ended, stream=j)

    def _services(self) -> Iterator[Events]:
        """Yield the ends of phases; that of a request's last phase frees its units."""
        for group in self._layout.groups:
            for column in group.columns:
                phase_rate = len(group.columns) / group.mean_holding
                moves = self._from(self._index.rows[:, column].astype(float) * phase_rate)
                moves.states[:, column] -= 1
                if column + 1 in group.columns:
                    moves.states[:, column + 1] += 1
                else:
                    self._serve_queue(moves)
                yield self._finished(moves)

    def _abandonments(self) -> Iterator[Events]:
        for line in self._layout.lines:
            for kind, position, waiting in line.members(self._index.rows):
                wait = self._model.wait[kind.request_class]
                if wait and wait.mean_patience and waiting.any():
                    moves = self._from(waiting / wait.mean_patience)
                    line.leave(moves.states, moves.everywhere, position)
                    moves.count(Count.ABANDONED, kind.request_class, moves.everywhere)
                    events = self._finished(self._retry_or_lose(moves, kind, 1 + 0 * moves.source))
                    ahead = line.ahead(self._index.rows[events.source], position, kind)
                    yield replace(events, ahead=ahead)

    def _retries(self) -> Iterator[Events]:
        for kind, column in self._layout.orbit.items():
            if retry := self._model.retry[kind.request_class]:
                delay = retry.mean_delay * retry.backoff ** max(kind.stage - 1, 0)
                moves = self._from(self._index.rows[:, column] / delay)
                moves.states[:, column] -= 1
                moves.count(Count.RETRIES, kind.request_class, moves.everywhere)
                failures = np.bincount(self._attempt(moves, kind), minlength=len(moves.source))
                yield self._finished(self._retry_or_lose(moves, kind, failures))

    def _attempt(self, moves: _Moves, kind: Kind) -> Ints:
        """Start an attempt or put it in the queue. Return the rows in which it does neither."""
        layout, j = self._layout, kind.request_class
        refused = np.flatnonzero(~self._start(moves, moves.everywhere, j))
        if j not in layout.line_of:
            return refused
        has_place = layout.level(moves.states[refused], QUEUE) < layout.places
        layout.line_of[j].join(moves.states, refused[has_place], kind)
        moves.count(Count.QUEUED, j, refused[has_place])
        return refused[~has_place]

    def _start(self, moves: _Moves, rows: Ints, j: int) -> Bools:
        """Start class `j` on the first route that admits it. Say in which of `rows` one does."""
        layout, started = self._layout, np.zeros(len(rows), dtype=bool)
        for number, route in enumerate(self._model.routes(j)):
            admitted = ~started & layout.admits(moves.states[rows], j, number, self._closed)
            first_phase = layout.groups[layout.group_of[j][number]].columns.start
            moves.states[rows[admitted], first_phase] += 1
            if number:
                moves.count(Count.OVERFLOWED, j, rows[admitted])
                moves.cost[rows[admitted]] += route.cost_steps * self._can_cost[j]
            started |= admitted
        return started

    def _serve_queue(self, moves: _Moves) -> None:
        """Start the first of those waiting that can start, until none can.

        Each search begins at the head of the queue, since a rule may admit in a fuller state what
        it refused before.
        """
        rows = moves.everywhere
        while len(rows):
            started = np.zeros(len(rows), dtype=bool)
            for line in self._layout.lines:
                started[~started] = self._start_first(moves, rows[~started], line)
            rows = rows[started]

    def _start_first(self, moves: _Moves, rows: Ints, line: Line) -> Bools:
        """Start the first in a line that can start. Say in which of `rows` there is one."""
        class_of = np.array([kind.request_class for kind in line.kinds])
        started = np.zeros(len(rows), dtype=bool)
        for position in range(len(line.columns)):
            kind = np.where(started, NOBODY, line.kind_at(moves.states, rows, position))
            for j in np.unique(class_of[kind[kind != NOBODY]]).tolist():
                (tried,) = np.nonzero((kind != NOBODY) & (class_of[kind] == j))
                started[tried] = starts = self._start(moves, rows[tried], j)
                line.leave(moves.states, rows[tried[starts]], position)
        return started

    def _retry_or_lose(self, moves: _Moves, kind: Kind, failures: Ints) -> _Moves:
        """Return a copy of the moves, split by how many of their failed attempts are lost."""
        j, retry, lost = kind.request_class, self._model.retry[kind.request_class], failures
        following = Kind(j, kind.stage + 1 if retry and retry.max_attempts else 0)
        if retry and following in self._layout.orbit:
            rows = np.repeat(moves.everywhere, failures + 1)
            moves, failed = moves.take(rows), failures[rows]
            lost = np.arange(len(rows)) - np.searchsorted(rows, rows)
            moves.states[:, self._layout.orbit[following]] += failed - lost
            moves.rate *= _binomial(failed - lost, failed, retry.probability)
        else:
            moves = moves.take(moves.everywhere)
        moves.count(Count.LOST, j, moves.everywhere, lost)
        moves.cost += lost * (self._model.cost_steps[j] * self._can_cost[j])
        return moves

    def _from(self, rate: Floats) -> _Moves:
        """Begin an event in each state where its rate is not 0."""
        source = np.flatnonzero(rate)
        return _Moves(source, self._index.rows[source], rate[source], np.zeros(len(source)))

    def _finished(self, moves: _Moves, stream: int = NO_STREAM) -> Events:
        """Look up where the moves end. One that ends beyond a cut-off does nothing but count."""
        self._events_made += len(moves.source)
        if self._events_made > limits.GENERAL_EVENTS:
            raise OutOfReach(f"the system has more than {limits.GENERAL_EVENTS:,} events")
        target = self._index.find(moves.states)
        for number, (cutoff, bound) in enumerate(self._layout.bounds.items()):
            beyond = np.flatnonzero(self._layout.level(moves.states, cutoff) > bound)
            for amounts in (moves.cost, *moves.counts.values()):
                amounts[beyond] = 0
            moves.states[beyond] = self._index.rows[moves.source[beyond]]
            target[beyond] = moves.source[beyond]
            moves.count(Count.CLIPPED, number, beyond)
        # Only a state that cannot occur leads to one that is not listed.
        rate = np.where((self._index.rows[target] == moves.states).all(axis=1), moves.rate, np.nan)
        ends = (moves.source.astype(np.int32), target.astype(np.int32))
        return Events(*ends, rate, stream, moves.cost if moves.cost.any() else 0.0, moves.counts)


def _binomial(successes: Ints, trials: Ints, chance: float) -> Floats:
    failures = trials - successes
    ways = special.gammaln(trials + 1) - special.gammaln([successes + 1, failures + 1]).sum(axis=0)
    log_chance = special.xlogy(successes, chance) + special.xlog1py(failures, -chance)
    return np.asarray(np.exp(ways + log_chance))
