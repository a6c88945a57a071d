"""The distribution of the wait of the attempts that start, by one of two methods.

*A line that moves at a constant rate* covers the Erlang C and Erlang A queues, with limited places,
batches, finite sources, retries and varying arrival rates too. Let the first in line start at the
rate a, and each give up at the rate θ. In the long run as many attempts join behind k others as
leave a line of k + 1. Of them, a for each unit of time at that length are served, after waits that
are sums of exponential times with the rates a + θ, ..., a + (k + 1) θ: gamma if θ = 0, and
otherwise such that e^(−θ × wait) is beta.

*Any other line, at constant rates*, takes a tagged attempt: the chain's state, with the attempt's
place among those of its class. Uniformization then gives the chance that it starts at the n-th
tick, so its wait is again a mixture of gamma distributions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ...common.arrays import Floats, Ints
from ...model.compiled import Model
from ..chains.chain import Chain, Count, Events
from ..chains.work import SECONDS_PER_ENTRY

#: The share of the moves out of the line that may be at another rate; cut-offs cause a few.
_TOLERANCE = 1e-9
#: With a / θ above this, giving up changes the wait of those served by less than rounding does.
_PATIENT = 1e15
_BISECTIONS = 50
#: Predicted seconds that a tagged attempt may take, and the interpreter's part in each tick.
_SECONDS_AS_BY_PRODUCT, _SECONDS_IF_WANTED, _SECONDS_PER_TICK = 0.3, 10.0, 1e-5
#: Setting up takes as long as the first number of ticks. With more than the second, quantiles of
#: the mixture would be slow.
_FEWEST_TICKS, _MOST_TICKS = 100, 50_000
#: It is followed until this share is still waiting, which takes at least so many mean waits.
_LEFT_WAITING, _MEAN_WAITS = 1e-12, 10


@dataclass(frozen=True)
class ServedWait:
    """The wait of the attempts that start: a sum of exponential stages of rates a + θ, ..."""

    from_queue: Floats  #: the share of them that waited through 1, 2, ... stages
    start_rate: float  #: a
    abandon_rate: float  #: θ

    def mean(self) -> float:
        """Return the mean, in which those that start at once count as 0."""
        return float(self.from_queue @ np.cumsum(1 / self._rates))

    def sf(self, time: float) -> float:
        """Return the share that waits longer than `time`."""
        stages, a, theta = np.arange(1, len(self._rates) + 1), self.start_rate, self.abandon_rate
        if theta * _PATIENT < a:
            return float(self.from_queue @ special.gammaincc(stages, a * time))
        longer = special.betaincc(stages, a / theta + 1, -np.expm1(-theta * time))
        return float(self.from_queue @ longer)

    def quantile(self, level: float) -> float:
        """Return the least time that this share does not exceed."""
        if self.from_queue.sum() <= 1 - level:
            return 0.0
        low, high = 0.0, self.mean() / (1 - level)  # Markov's inequality
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.sf(middle) > 1 - level else (low, middle)
        return high

    @property
    def _rates(self) -> Floats:
        return self.start_rate + self.abandon_rate * np.arange(1.0, len(self.from_queue) + 1)


_NO_WAIT = ServedWait(np.zeros(0), 1.0, 0.0)


def served_wait(
    model: Model, chain: Chain, j: int, time_in_state: Floats, served: float, *, is_wanted: bool
) -> ServedWait | None:
    """Return the wait of class `j`; None if neither method applies, or it would take long.

    In the long run, `served` of its requests start for every `time_in_state`. More work is spent
    if the wait `is_wanted` for a service level, and is no mere by-product.
    """
    if not (wait := model.wait[j]):
        return _NO_WAIT
    if len(chain.regimes) > 1 or chain.waiting is None or not served > 0:
        return None
    length, theta = chain.waiting[:, j], 1 / wait.mean_patience if wait.mean_patience else 0.0
    time = np.where(length > 0, time_in_state, 0.0)
    if not time.any():
        return _NO_WAIT
    if start_rate := _constant_start_rate(chain, length, time, theta):
        return ServedWait(np.bincount(length, time)[1:] * start_rate / served, start_rate, theta)
    if not chain.is_constant:
        return None
    seconds = _SECONDS_IF_WANTED if is_wanted else _SECONDS_AS_BY_PRODUCT
    return _by_tagging(chain, j, length, time_in_state / served, seconds)


def _constant_start_rate(chain: Chain, length: Ints, time: Floats, theta: float) -> float | None:
    """Return the rate at which the first in line starts, if it is the same in every state."""
    table = chain.regimes[0].table
    moves = table.transitions(np.zeros(table.streams)).tocoo()
    leaving = length[moves.row] - length[moves.col]
    starts = np.bincount(moves.row, moves.data * (leaving == 1), len(chain)) - theta * length
    start_rate = float(time @ starts / time.sum())
    uneven = time @ np.abs(starts - start_rate) + time[moves.row] @ (moves.data * (leaving > 1))
    return start_rate if uneven < _TOLERANCE * start_rate * time.sum() else None


def _by_tagging(
    chain: Chain, j: int, length: Ints, time_in_state: Floats, seconds: float
) -> ServedWait | None:
    """Follow the attempts that join the queue in so much time in each state, until they leave."""
    seconds_per_tick = _SECONDS_PER_TICK + 2 * SECONDS_PER_ENTRY * chain.entries * length.mean()
    most_ticks = min(int(seconds / seconds_per_tick), _MOST_TICKS)
    if most_ticks < _FEWEST_TICKS:
        return None
    tagged = _Tagged(chain, j, length)
    waiting, tick_rate = tagged.joining(time_in_state), float(tagged.outflow.max())
    # By Little's law, the mean wait of those who join is the time waited over their number.
    if _MEAN_WAITS * tick_rate * (time_in_state @ length) > most_ticks * waiting.sum():
        return None
    tick = tagged.inflow() / tick_rate + sparse.diags_array(1 - tagged.outflow / tick_rate)
    started: list[float] = []
    negligible = _LEFT_WAITING * waiting.sum()
    while len(started) < most_ticks:
        started.append(float(waiting @ tagged.start_rate) / tick_rate)
        if (waiting := tick @ waiting).sum() <= negligible:
            return ServedWait(np.array(started), tick_rate, 0.0)
    return None


class _Tagged:
    """The chain of one waiting attempt. A position is a state and how many are ahead of it."""

    def __init__(self, chain: Chain, j: int, length: Ints) -> None:
        self._j, self._length, self._first = j, length, np.cumsum(length) - length
        scale = np.append(chain.timetable.mean_rate, 1.0)
        self._events = [(x, x.rate * scale[x.stream]) for x in chain.regimes[0].table.events]
        self._moves: list[tuple[Floats, Ints, Ints]] = []
        self.outflow, self.start_rate = np.zeros((2, int(length.sum())))
        for events, rate in self._events:
            self._add(events, rate)

    def _add(self, events: Events, rates: Floats) -> None:
        row, ahead = _each_below(self._length[events.source] * (events.source != events.target))
        source, target, rate = events.source[row], events.target[row], rates[row]
        here, there = self._first[source] + ahead, self._first[target] + ahead
        np.add.at(self.outflow, here, rate)
        if (Count.ABANDONED, self._j) not in events.counts:
            starts = np.maximum(self._length[source] - self._length[target], 0)
            np.add.at(self.start_rate, here, rate * (starts > ahead))
            self._moves.append((rate * (starts <= ahead), there - starts, here))
            return
        if events.ahead is None:  # Each of those waiting is as likely to be the one who gives up.
            in_front, behind = (
                np.array([ahead, self._length[target] - ahead]) / self._length[source]
            )
        else:
            in_front, behind = events.ahead[row] < ahead, events.ahead[row] > ahead
        self._moves += [(rate * in_front, there - 1, here), (rate * behind, there, here)]

    def inflow(self) -> sparse.csr_array:
        """Return the rates between positions; the row is the target."""
        rate, target, source = map(np.concatenate, zip(*self._moves, strict=True))
        occurs, shape = rate > 0, (len(self.outflow),) * 2
        return sparse.csr_array((rate[occurs], (target[occurs], source[occurs])), shape=shape)

    def joining(self, time_in_state: Floats) -> Floats:
        """Return how many attempts join at each position in so much time in each state."""
        joined = np.zeros(len(self.outflow))
        for events, rate in self._events:
            if (count := events.counts.get((Count.QUEUED, self._j))) is not None:
                row, member = _each_below(np.asarray(count, dtype=np.int64))
                source, target = events.source[row], events.target[row]
                position = self._first[target] + self._length[source] + member
                np.add.at(joined, position, time_in_state[source] * rate[row])
        return joined


def _each_below(counts: Ints) -> tuple[Ints, Ints]:
    """Return every pair of a row and a whole number below that row's count."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
