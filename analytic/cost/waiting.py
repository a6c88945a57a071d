"""The distribution of the wait, where one class waits and its line moves at a constant rate.

That covers the Erlang C and Erlang A queues, with limited places, batches, finite sources, retries
and varying arrival rates too. Let the first in line start at the rate a, and each give up at the
rate θ. In the long run as many attempts join behind k others as leave a line of k + 1. Of them, a
for each unit of time at that length are served, after waits that are sums of exponential times with
the rates a + θ, ..., a + (k + 1) θ: gamma if θ = 0, and otherwise such that e^(−θ × wait) is beta.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...common.arrays import Floats
from ...model.compiled import Model
from ..chains.chain import Chain

#: The share of the moves out of the line that may be at another rate; cut-offs cause a few.
_TOLERANCE = 1e-9
#: With a / θ above this, giving up changes the wait of those served by less than rounding does.
_PATIENT = 1e15
_BISECTIONS = 50


@dataclass(frozen=True)
class ServedWait:
    """The wait of the attempts that start."""

    from_queue: Floats  #: the share of them that joined the queue behind 0, 1, ... others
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


def served_wait(
    model: Model, chain: Chain, time_in_state: Floats, served: Floats
) -> ServedWait | None:
    """Return the wait of the one class that waits; None if its line does not move steadily.

    In the long run, `served` requests of each class start for every `time_in_state`.
    """
    waits = [(j, wait) for j, wait in enumerate(model.wait) if wait]
    if len(waits) != 1 or len(chain.regimes) > 1 or chain.waiting is None:
        return None
    ((j, wait),) = waits
    length, theta = chain.waiting[:, j], 1 / wait.mean_patience if wait.mean_patience else 0.0
    time = np.where(length > 0, time_in_state, 0.0)
    if not served[j] > 0:
        return None
    if not time.any():
        return ServedWait(np.zeros(0), 1.0, 0.0)
    moves = chain.regimes[0].table.transitions(np.zeros(len(model.names))).tocoo()
    leaving = length[moves.row] - length[moves.col]
    starts = np.bincount(moves.row, moves.data * (leaving == 1), len(chain)) - theta * length
    start_rate = float(time @ starts / time.sum())
    uneven = time @ np.abs(starts - start_rate) + time[moves.row] @ (moves.data * (leaving > 1))
    if not uneven < _TOLERANCE * start_rate * time.sum():
        return None
    return ServedWait(np.bincount(length, time)[1:] * start_rate / served[j], start_rate, theta)
