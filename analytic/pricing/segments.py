"""The state's distribution and its relative costs at many times within one segment of a chain.

Both come by uniformization. With ticks at a rate Λ that no state's events exceed, P = I + Q/Λ and
N(t) the Poisson count of ticks in a time t::

    p(t) = E[p(0) P^N(t)],    v(t) = E[u_N(T − t)],    u_0 = v(T),    u_(m+1) = r/Λ + P u_m.

One pass over the ticks serves every t. It ends early once the iterates have converged, so a segment
far longer than the chain's memory does not cost its length.
"""

import math

import numpy as np
from scipy import sparse, special

from ...common.arrays import Floats
from ...common.jit import kernel
from ..chains.chain import BETWEEN_TESTS, SETTLING, Chain, Indices
from ..chains.timetable import Segment

#: Iterates have converged when no entry changes by more than this share between two tests.
SETTLED = 1e-10
#: Ticks come a little faster than they must, so that the iterates cannot alternate for ever.
_SPARE_RATE = 1.02
#: The count of ticks is followed this many standard deviations each way, and this many ticks more.
_DEVIATIONS, _MORE_TICKS = 8, 30
#: Entries of the iterates that are held at once.
_BLOCK_CELLS = 2**18
#: Smaller probabilities bear on no figure.
_NEGLIGIBLE = 1e-200
#: Nothing changes faster than the count of ticks spreads, that is, as √ticks. Panels of this width
#: in √ticks, with so many Gauss–Legendre nodes each, integrate to about seven digits.
_PANEL, _NODES = 1.5, 5


class SegmentSolver:
    """Follows a chain through one segment, forward or backward. Costs are in steps."""

    def __init__(self, chain: Chain, segment: Segment) -> None:
        regime = chain.regimes[segment.regime]
        generator = regime.table.generator(segment.arrival_rate)
        self.duration, self.tick_rate = segment.duration, _SPARE_RATE * generator.tick_rate
        self.cost_rate = regime.table.cost_rate(segment.arrival_rate)
        self._step = (sparse.eye_array(len(chain)) + generator.matrix() / self.tick_rate).tocsr()
        self._between_tests = BETWEEN_TESTS * chain.memory * self.tick_rate

    def forward(self, start: Floats, times: Floats) -> Floats:
        """Return the distribution at each of some times since the segment began."""
        return self._mixed(self._step.T.tocsr(), start, None, times, _NEGLIGIBLE)

    def backward(self, end: Floats, times: Floats, scale: float) -> Floats:
        """Return the relative costs at those times, given those at the end; 0 in state 0.

        Differences far below `scale` need not be resolved.
        """
        per_tick = self.cost_rate / self.tick_rate
        return self._mixed(self._step, end, per_tick, self.duration - times, scale)

    def _mixed(
        self,
        step: sparse.csr_array,
        vector: Floats,
        cost: Floats | None,
        times: Floats,
        scale: float,
    ) -> Floats:
        """Return, for each time, the mean of the iterates over the count of ticks in that time."""
        means = np.maximum(times * self.tick_rate, _NEGLIGIBLE)
        reach = _DEVIATIONS * np.sqrt(means) + _MORE_TICKS
        mixed, weight = np.zeros((len(times), len(vector))), np.zeros(len(times))
        ticks, needed = 0, math.ceil((means + reach).max())
        rows = max(min(_BLOCK_CELLS // len(vector), needed, math.ceil(self._between_tests)), 1)
        block, vector = np.empty((rows, len(vector))), vector.copy()
        tested, tested_at = vector.copy(), 0
        added = np.zeros(0) if cost is None else cost
        while ticks < needed:
            _iterate(step.indptr, step.indices, step.data, added, vector, block)
            counts = np.arange(ticks, ticks + rows)
            ticks += rows
            (near,) = np.nonzero((means - reach < ticks) & (means + reach > counts[0]))
            mean = means[near, None]
            chances = np.exp(counts * np.log(mean) - mean - special.gammaln(counts + 1))
            mixed[near] += chances @ block
            weight[near] += chances.sum(axis=1)
            if ticks - tested_at >= self._between_tests:
                if has_converged(vector, tested, scale):
                    break
                tested, tested_at = vector.copy(), ticks
        later = special.pdtrc(ticks - 1, means)
        return np.asarray((mixed + np.outer(later, vector)) / (weight + later)[:, None])


def has_converged(values: Floats, earlier: Floats, scale: float) -> bool:
    """Say whether each entry has stopped changing, to its own size or to `scale`."""
    return bool((np.abs(values - earlier) <= SETTLED * (np.abs(values) + scale)).all())


def quadrature(duration: float, tick_rate: float, memory: float) -> tuple[Floats, Floats]:
    """Return times within a segment and their weights, crowded toward both of its ends."""
    half = duration * tick_rate / 2
    changing = min(half, SETTLING * memory * tick_rate)
    edges = np.linspace(0, math.sqrt(changing), math.ceil(math.sqrt(changing) / _PANEL) + 1) ** 2
    if half > changing:  # Only a slow queue can still be changing there, and smoothly.
        doublings = math.ceil(math.log2(half / changing))
        edges = np.append(edges, np.geomspace(changing, half, doublings + 1)[1:])
    nodes, weights = special.roots_legendre(_NODES)
    widths = np.diff(edges)[:, None] / tick_rate
    times = (edges[:-1, None] / tick_rate + widths * (nodes + 1) / 2).ravel()
    weights = (widths * weights / 2).ravel()
    return np.append(times, duration - times[::-1]), np.append(weights, weights[::-1])


@kernel
def _iterate(
    starts: Indices, columns: Indices, entries: Floats, cost: Floats, vector: Floats, block: Floats
) -> None:
    """Store `vector` in each row of `block` in turn, multiplying it by a sparse matrix each time.

    Any `cost` is then added, and the entry of state 0 is taken from all.
    """
    for row in range(len(block)):
        last = block[row]
        for i in range(len(vector)):
            last[i] = vector[i]
        for i in range(len(vector)):
            total = 0.0
            for entry in range(starts[i], starts[i + 1]):
                total += entries[entry] * last[columns[entry]]
            vector[i] = total if abs(total) > _NEGLIGIBLE else 0.0
        if len(cost):
            origin = vector[0] + cost[0]
            for i in range(len(vector)):
                vector[i] += cost[i] - origin
