"""The one kind of Markov chain that the exact solvers read: events with costs, over time.

An event takes the chain from one state to another, or to the same, at some rate. It may cost
something and add to named counts. Events that new requests cause belong to the *stream* of their
class, and their rates are multiplied by its arrival rate at the time. So one table of events
serves every rate that a profile or a demand factor gives; only a change of capacity needs another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...common.arrays import Bools, Floats, Ints
from .balance import solve_balance
from .timetable import Period, Segment, Timeline, Timetable, segments_of

Indices: TypeAlias = NDArray[np.int32]

#: The stream of events whose rates do not depend on any arrival rate.
NO_STREAM = -1
#: A chain forgets its start to the last digit in about this many times its `Chain.memory`.
SETTLING = 35
#: Solvers test whether a chain has settled after about this many times its memory.
BETWEEN_TESTS = 5


class Count(IntEnum):
    """What events are counted as. Each count is kept by class, and the last by cut-off."""

    REQUESTS = 0
    RETRIES = 1
    LOST = 2
    ABANDONED = 3
    OVERFLOWED = 4
    QUEUED = 5
    CLIPPED = 6  #: would have gone beyond a cut-off, and was ignored


@dataclass(frozen=True, eq=False)
class Events:
    """m events of one stream. A rate, cost or count may be one number for them all."""

    source: Indices  #: (m,)
    target: Indices  #: (m,)
    rate: NDArray[Any]  #: (m,) 0 where the event cannot occur
    stream: int = NO_STREAM
    cost: Floats | float = 0.0  #: in cost steps
    counts: Mapping[tuple[Count, int], NDArray[Any] | float] = field(default_factory=dict)
    #: (m,) where one gives up waiting, how many of its class were ahead; None if any number may be.
    ahead: Ints | None = None


class Inflow(NamedTuple):
    """Rates into each state, as the three arrays of a compressed sparse row matrix."""

    starts: Indices
    sources: Indices
    rates: Floats

    def matrix(self) -> sparse.csr_array:
        """Return the matrix, whose row is the target and whose column is the source."""
        shape = (len(self.starts) - 1,) * 2
        return sparse.csr_array((self.rates, self.sources, self.starts), shape=shape, copy=True)


@dataclass(frozen=True, eq=False)
class Generator:
    """The rates of a table's events at given arrival rates, laid out for kernels."""

    free: Inflow  #: events that change the state and cost nothing
    costed: Inflow  #: events with a cost, whether or not they change the state
    charge: Indices  #: of each entry of `costed`, its position in `steps`
    steps: Floats  #: (C,) the cost of each of the table's charges
    outflow: Floats  #: (n,) the total rate of both kinds of event
    costly: Indices  #: (m,) the states in which a cost can occur
    charge_rates: Floats  #: (m, C) the rate of each charge in those states
    lasting: Indices | None  #: that of the table

    @cached_property
    def tick_rate(self) -> float:
        """A positive rate that no state's events exceed."""
        return max(float(self.outflow.max()), 1e-100)

    @property
    def inflows(self) -> tuple[Inflow, Inflow]:
        """Both kinds of event."""
        return self.free, self.costed

    def matrix(self) -> sparse.csr_array:
        """Return Q, whose row is the source."""
        moves = self.free.matrix() + self.costed.matrix()
        return (moves - sparse.diags_array(self.outflow)).T.tocsr()


@dataclass(frozen=True, eq=False)
class EventTable:
    """All that can happen in a chain of `states` states under one capacity."""

    states: int
    streams: int
    events: Sequence[Events]
    #: The states that can be reached from empty, where a schedule leaves many others that cannot.
    lasting: Indices | None = None

    def transitions(self, arrival_rate: ArrayLike) -> sparse.csr_array:
        """Return the rates from state to state, with no diagonal. Nothing is kept in memory."""
        scale = np.append(arrival_rate, 1.0)
        blocks = [
            (each, (each.rate > 0) & (each.source != each.target))
            for each in self.events
            if scale[each.stream] > 0
        ]
        rates = _joined([each.rate[moves] * scale[each.stream] for each, moves in blocks], float)
        sources = _joined([each.source[moves] for each, moves in blocks], np.int32)
        targets = _joined([each.target[moves] for each, moves in blocks], np.int32)
        return sparse.csr_array((rates, (sources, targets)), shape=(self.states,) * 2)

    def generator(self, arrival_rate: ArrayLike) -> Generator:
        """Return the rates in a form that is quick to make again for other arrival rates."""
        return self._layout.generator(np.append(arrival_rate, 1.0))

    def cost_rate(self, arrival_rate: ArrayLike, power: int = 1) -> Floats:
        """Return (n,) the rate at which each state runs up cost in steps, or a power of it."""
        scale, total = np.append(arrival_rate, 1.0), np.zeros(self.states)
        for each in self.events:
            if np.any(each.cost):
                rate = each.rate * (scale[each.stream] * each.cost**power)
                total += np.bincount(each.source, rate, self.states)
        return total

    def counted(self, time_in_state: Floats, arrival_rate: ArrayLike, width: int) -> Floats:
        """Return (counts, width) what is expected to be counted in so much time in each state."""
        rows, names, positions, streams = self._count_rows
        totals = np.zeros((len(Count), width))
        amounts = rows @ time_in_state * np.append(arrival_rate, 1.0)[streams]
        np.add.at(totals, (names, positions), amounts)
        return totals

    @cached_property
    def charges(self) -> tuple[Floats, Bools]:
        """The distinct *charges*: each one's cost in steps, and whether it changes the state."""
        signed = [np.unique(_signed_cost(each)[each.rate > 0]) for each in self.events]
        distinct = np.unique(_joined(signed, float))
        return np.abs(distinct[distinct != 0]), distinct[distinct != 0] > 0

    @cached_property
    def fastest(self) -> Floats:
        """(streams + 1,) the greatest total rate of each stream's events in any one state."""
        by_stream: dict[int, list[Events]] = {}
        for each in self.events:
            by_stream.setdefault(each.stream, []).append(each)
        fastest = np.zeros(self.streams + 1)
        for stream, events in by_stream.items():
            totals = sum(np.bincount(each.source, each.rate, self.states) for each in events)
            fastest[stream] = np.max(totals)
        return fastest

    @cached_property
    def band(self) -> int:
        """The greatest distance, in the list of states, that an event covers."""
        distances = (np.abs(each.target - each.source)[each.rate > 0] for each in self.events)
        return max((int(each.max(initial=0)) for each in distances), default=0)

    @cached_property
    def _layout(self) -> "_Layout":
        return _Layout(self)

    @cached_property
    def _count_rows(self) -> tuple[sparse.csr_array, Ints, Ints, Ints]:
        """A row over the states for each count of each block of events, and what the row is."""
        amounts, sources, keys = [], [], []
        for each in self.events:
            for (name, position), count in each.counts.items():
                (counted,) = np.nonzero(amount := each.rate * count)
                amounts.append(amount[counted])
                sources.append(each.source[counted])
                keys.append((name, position, each.stream))
        starts = np.cumsum([0, *map(len, sources)])
        parts = (_joined(amounts, float), _joined(sources, np.int32), starts)
        names, positions, streams = np.array(keys, dtype=np.int64).reshape(-1, 3).T
        return sparse.csr_array(parts, shape=(len(keys), self.states)), names, positions, streams


class _Layout:
    """Where a table's events fall in a `Generator`, and each stream's part in each rate."""

    def __init__(self, table: EventTable) -> None:
        self._steps, moves = table.charges
        self._lasting = table.lasting
        self._states, self._columns = table.states, table.streams + 1
        kept = [
            (each, (each.rate > 0) & ((each.source != each.target) | (each.cost > 0)))
            for each in table.events
        ]
        source = _joined([each.source[rows] for each, rows in kept], np.int64)
        target = _joined([each.target[rows] for each, rows in kept], np.int64)
        rate = _joined([each.rate[rows] for each, rows in kept], float)
        signed = _joined([_signed_cost(each)[rows] for each, rows in kept], float)
        stream = _joined([np.full(rows.sum(), each.stream) for each, rows in kept], np.int64)
        stream %= self._columns
        self._outflow = self._weights(source, table.states, stream, rate)

        free, paid, charges = signed == 0, signed != 0, max(len(self._steps), 1)
        pair = target * table.states + source
        pairs, entry = np.unique(pair[free], return_inverse=True)
        self._free = (
            self._sparsity(pairs),
            self._weights(entry, len(pairs), stream[free], rate[free]),
        )
        charge = np.searchsorted(np.where(moves, self._steps, -self._steps), signed[paid])
        keys, entry = np.unique(pair[paid] * charges + charge, return_inverse=True)
        weights = self._weights(entry, len(keys), stream[paid], rate[paid])
        self._costed = self._sparsity(keys // charges), weights
        self._charge = (keys % charges).astype(np.int32)
        self._costly, row = np.unique(self._costed[0][1], return_inverse=True)
        self._cell = row * charges + self._charge

    def generator(self, scale: Floats) -> Generator:
        free, costed = (Inflow(*at, weights @ scale) for at, weights in (self._free, self._costed))
        shape = len(self._costly), len(self._steps)
        by_charge = np.bincount(self._cell, costed.rates, shape[0] * shape[1]).astype(float)
        costs = self._costly, by_charge.reshape(shape)
        outflow = self._outflow @ scale
        return Generator(free, costed, self._charge, self._steps, outflow, *costs, self._lasting)

    def _weights(self, row: Ints, rows: int, stream: Ints, rate: Floats) -> sparse.csr_array:
        return sparse.csr_array((rate, (row, stream)), shape=(rows, self._columns))

    def _sparsity(self, pairs: Ints) -> tuple[Indices, Indices]:
        targets, sources = np.divmod(pairs, self._states)
        starts = np.searchsorted(targets, np.arange(self._states + 1))
        return starts.astype(np.int32), sources.astype(np.int32)


def _signed_cost(events: Events) -> Floats:
    """Tell charges apart by one number: the cost, negated if the state does not change."""
    return np.where(events.source != events.target, events.cost, -events.cost)


def _joined(arrays: list[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *arrays], dtype=dtype)


@dataclass(frozen=True, eq=False)
class Regime:
    """A chain's events under one capacity."""

    table: EventTable
    #: By class, what one new request does in each state; the rates are probabilities.
    offers: Sequence[Sequence[Events]]
    #: The jump as capacity rises to this and those waiting start; the rates are probabilities.
    opening: EventTable | None = None


@dataclass(kw_only=True, eq=False)
class Chain:
    """A Markov chain of n states, for K classes on R resources. State 0 is the empty system."""

    regimes: Sequence[Regime]  #: one for each row of `Timetable.closed`
    timetable: Timetable
    start: Floats | None  #: (n,) the distribution at time 0; None for the steady state
    cost_step: float
    calls: Ints  #: (n, G) requests in progress, by groups of classes that behave alike
    group_of: Ints  #: (K,) the group of each class in its own size
    size: Ints  #: (G, R) the steps that a request of each group holds
    service_rate: Floats  #: (G,)
    memory: float  #: the longest mean time that a request spends at one stage
    entries: int  #: about how many non-zero rates a generator has, for predicting work
    waiting: Ints | None = None  #: (n, K) requests in the queue, if there is one
    pending: Ints | None = None  #: (n,) all that wait or are about to retry, if any can
    #: (n,) each state's chance at a given start, among those with its `calls`; None if all are 1.
    as_given: Floats | None = None
    #: (n,) a distribution near the stationary one, if the builder knows of one.
    guess: Floats | None = None
    has_product_form: bool = False  #: whether `guess` is the stationary distribution itself
    cutoffs: int = 0  #: how many unbounded counts were cut off
    #: The chance that a cut-off bears on the horizon. The builder sets it, by solving the chain.
    clipped: float = 0.0

    def __len__(self) -> int:
        return len(self.calls)

    @property
    def used(self) -> Ints:
        """(n, R) the steps of each resource in use."""
        return self.calls @ self.size

    @property
    def is_constant(self) -> bool:
        """Whether no rate or capacity ever changes."""
        return not self.timetable.cycle

    @property
    def has_costs(self) -> bool:
        """Whether any event costs anything."""
        tables = [table for each in self.regimes for table in (each.table, each.opening) if table]
        return any(np.any(each.cost * each.rate) for table in tables for each in table.events)

    @property
    def omitted(self) -> float:
        """A bound on the absolute error in any probability, from cut-offs and extreme demand."""
        return self.clipped + (self.timetable.neglected if self.timetable.gamma_period else 0.0)

    @cached_property
    def timeline(self) -> Timeline:
        """The horizon."""
        return self.timetable.timeline(self.timetable.horizon, BETWEEN_TESTS * self.memory)

    @cached_property
    def stationary(self) -> Floats:
        """(n,) π at the mean arrival rates, in the first regime.

        Raises
        ------
        OutOfReach
            If the balance equations have no single solution, or their solver does not converge.
        """
        if self.has_product_form and self.guess is not None:
            return self.guess
        return solve_balance(self.transitions(), self.calls, self.service_rate, self.guess)

    def transitions(self) -> sparse.csr_array:
        """Return the rates from state to state at the mean arrival rates, in the first regime."""
        return self.regimes[0].table.transitions(self.timetable.mean_rate)

    def cost_rate(self, power: int = 1) -> Floats:
        """Return (n,) r(q), at those rates and in that regime; or the like for a power of cost."""
        rates = self.timetable.mean_rate
        return self.regimes[0].table.cost_rate(rates, power) * self.cost_step**power

    def opening(self, segment: Segment) -> EventTable | None:
        """Return the jump with which a segment begins, if any."""
        return self.regimes[segment.regime].opening if segment.opens else None

    def workload(self, course: Sequence[Period]) -> tuple[Floats, Floats]:
        """Return the duration of each segment of some periods, and a bound on its tick rate."""
        segments = segments_of(course)
        fastest = np.array([regime.table.fastest for regime in self.regimes])
        rates = np.array([(*each.arrival_rate, 1.0) for each in segments])
        bounds = rates.reshape(-1, fastest.shape[1]) * fastest[[each.regime for each in segments]]
        return np.array([each.duration for each in segments]), bounds.sum(axis=1)
