"""What the new requests of one class add to the cost, in each state of a chain.

Let W_m(q) be the cost of offering m requests in state q, plus the relative cost of the state that
they leave. Without any one member of a batch of m the cost is W_(m−1), so each member adds
W_m − W_(m−1). For a single request that is admitted, this is v(q + e_k) − v(q).
"""

import numpy as np
from scipy import sparse

from ...common.arrays import Floats
from ...model.traffic import Batch, mean_batch
from ..chains.chain import Chain, Count, Events, Regime


class Offer:
    """One class under one capacity. Rates are per unit of its arrival rate, and costs in steps."""

    def __init__(self, chain: Chain, regime: Regime, k: int, batch: Batch | None) -> None:
        n, events = len(chain), regime.offers[k]
        self._after, self._cost = sparse.csr_array((n, n)), np.zeros(n)
        self._starts, in_progress = np.zeros(n), chain.calls.sum(axis=1)
        for each in events:
            # With every finite source busy, one more request leads to no state, and none comes.
            rate = np.nan_to_num(each.rate)
            self._after += sparse.csr_array((rate, (each.source, each.target)), (n, n))
            self._cost += np.bincount(each.source, rate * each.cost, n)
            # A request that holds nothing leaves no trace in the state.
            unseen = (each.target == each.source) & (_count(each, Count.LOST, Count.CLIPPED) == 0)
            starts = unseen | (in_progress[each.target] > in_progress[each.source])
            self._starts += np.bincount(each.source, rate * starts, n)
        #: (n,) the rate of requests: 1, or the share of the finite sources that are idle.
        self.requests = np.zeros(n)
        for each in regime.table.events:
            if each.stream == k:
                rate = each.rate * _count(each, Count.REQUESTS)
                self.requests += np.bincount(each.source, rate, n)
        counts, shares = (batch.counts, batch.shares) if batch else ((1,), (1.0,))
        self._batches = np.bincount(counts, shares) / (sum(shares) * mean_batch(batch))
        #: By size of batch, (n,) how many of its members start at once.
        self._started, started = {}, np.zeros(n)
        for members in range(1, len(self._batches)):
            started = self._starts + self._after @ started
            if self._batches[members]:
                self._started[members] = started
        #: (n,) the rate of the requests that start at once.
        self.admitted = self.requests * sum(self._batches[m] * s for m, s in self._started.items())

    def single(self, values: Floats) -> Floats:
        """Return (n,) the price of one request, given v; NaN where it would not start at once."""
        starts = (self._starts > 0) & (self.requests > 0)
        return np.where(starts, self._cost + self._after @ values - values, np.nan)

    def added(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the rates at which requests add to the cost, given v at some times, (times, n).

        The first is for those that start at once, and the second for the rest.
        """
        at_once, others, before = np.zeros(values.shape), np.zeros(values.shape), values
        for members in range(1, len(self._batches)):
            after = self._cost + before @ self._after.T
            if members in self._started:
                each = self._batches[members] * self.requests * (after - before)
                at_once += self._started[members] * each
                others += (members - self._started[members]) * each
            before = after
        return at_once, others


def _count(events: Events, *names: Count) -> Floats:
    counts = (count for (name, _), count in events.counts.items() if name in names)
    return np.asarray(sum(counts, 0.0), dtype=float)
