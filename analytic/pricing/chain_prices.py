"""Exact shadow prices of any scenario that is a Markov chain.

An operator sees the time, the requests in progress and those waiting. The demand factor, the phases
of holding times and those about to retry are hidden. So a price is the mean over what is hidden,
given what is seen and that a request arrives. With b a branch of the demand, of chance w_b::

    price_k(t, x) = Σ w_b λ_bk p_b(t, q) Δ_k v_b(t, q)  ÷  Σ w_b λ_bk p_b(t, q),

where both sums are over the branches, and over the states q that look like x.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...common.arrays import Floats, Ints
from ...common.feedback import progress
from ...model.compiled import Model
from ...model.methods import declare
from ..chains.build import MARKOV_FEATURES, chain_of
from ..chains.chain import Chain, Count
from ..chains.howard import relative_values
from ..chains.transient import averaged, steady_state
from ..chains.work import check_work
from .bills import PriceDistribution, condensed, price_distribution
from .cyclic import Course, Cycle, Slot, cycle_seconds
from .offers import Offer
from .tariffs import TARIFFS

CHAIN_PRICES = declare("Howard's equation in time", MARKOV_FEATURES)

#: Prices that are met less often than this share of the time are left out of a distribution.
_UNLIKELY = 1e-250


@dataclass(frozen=True, eq=False)
class ChainPrices:
    """What the requests that start at once pay, in m visible states, for K classes.

    Arrays by tariff hold the shadow price, and then the simplified one with τ = 1.
    """

    chain: Chain
    cost_rate: float
    #: By tariff. The shadow one includes what is caused by requests that wait or retry.
    revenue_rates: Floats
    rows: Ints  #: (m,) a state of the chain that looks like each visible one
    probability: Floats  #: (m,) over all time
    values: Floats  #: (m,) the relative cost at time 0
    admitted: Floats  #: (m, K) the long-run rate of starts
    at_time_0: Floats  #: (tariffs, m, K) NaN where the class does not start
    mean: Floats  #: (tariffs, m, K) over the starts at all times; NaN if there are none
    edges: Floats  #: (slots + 1,) of one cycle; of the horizon if nothing changes
    by_slot: Floats  #: (slots, K) the mean shadow price; NaN where none starts
    distributions: list[list[PriceDistribution | None]]  #: by tariff and class


def chain_prices(model: Model) -> ChainPrices:
    """Return the long-run prices of a scenario's own traffic.

    Raises
    ------
    OutOfReach
        If the scenario is no Markov chain, or solving it would take too long.
    """
    CHAIN_PRICES.require(model)
    # A queue or a crowd of retries is cut off to suit the start, and these are long-run figures.
    chain = chain_of(replace(model, start=None) if _lingers(model) else model)
    if chain.is_constant:
        rates = chain.timetable.mean_rate
        cost_rate = chain.regimes[0].table.cost_rate(rates)
        values = relative_values(chain, cost_rate)[1]
        course = Course(1.0, rates, chain.stationary[None], values[None], cost_rate)
        slots = iter([Slot(model.horizon, 0, np.array([model.horizon]), iter([course]))])
        edges = np.array([0.0, model.horizon])
    else:
        chain = averaged(chain, _within_reach, _cost_rate_in_steps)
        cycle = Cycle(chain)
        values, slots, edges = cycle.values, cycle.slots(), chain.timetable.slot_edges
    totals = _Totals(model, chain)
    for done, slot in enumerate(slots, start=1):
        totals.add(slot)
        progress("Pricing each time", done / (len(edges) - 1))

    steady = steady_state(chain).totals
    revenue_rates = totals.paid.sum(axis=(1, 2)) / edges[-1]
    if _lingers(model):
        # What those requests add to the cost includes their own losses, which are no price.
        lost = steady.counts[:, Count.LOST, : len(model.names)].sum(axis=0) / steady.duration
        revenue_rates[0] += totals.added_by_others / edges[-1] - lost @ model.blocking_cost
    return ChainPrices(
        chain=chain,
        cost_rate=float(_cost_rate_in_steps(chain)[0] * chain.cost_step),
        revenue_rates=revenue_rates,
        rows=totals.rows,
        probability=totals.time_in_state / edges[-1],
        values=chain.cost_step * totals.as_given(values),
        admitted=totals.admitted.T / edges[-1],
        at_time_0=chain.cost_step * totals.at_time_0(values),
        mean=_ratio(totals.paid, totals.admitted).transpose(0, 2, 1),
        edges=edges,
        by_slot=np.array(totals.by_slot),
        distributions=[[_distribution(parts) for parts in by_class] for by_class in totals.prices],
    )


def _lingers(model: Model) -> bool:
    return any(model.wait) or any(model.retry)


def _within_reach(chain: Chain) -> Chain:
    check_work(cycle_seconds(chain), f"pricing {len(chain):,} states over time")
    return chain


def _cost_rate_in_steps(chain: Chain) -> Floats:
    totals = steady_state(chain).totals
    return np.array([totals.cost / totals.duration])


class _Totals:
    """Sums over the slots of a cycle, by class and visible state."""

    def __init__(self, model: Model, chain: Chain) -> None:
        self._chain, classes = chain, range(len(model.names))
        self._offers = [
            [Offer(chain, regime, k, model.batch[k]) for k in classes] for regime in chain.regimes
        ]
        seen = chain.calls if chain.waiting is None else np.hstack([chain.calls, chain.waiting])
        _, self.rows, visible = np.unique(seen, axis=0, return_index=True, return_inverse=True)
        entries = np.ones(len(chain)), (np.arange(len(chain)), visible.ravel())
        self._by_sight = sparse.csr_array(entries)  #: (n, m) adds up the states that look alike
        self.time_in_state = np.zeros(len(self.rows))
        self.admitted = np.zeros((len(classes), len(self.rows)))
        self.paid = np.zeros((len(TARIFFS), *self.admitted.shape))
        self.added_by_others = 0.0  #: what the requests that do not start at once add to the cost
        self.by_slot: list[Floats] = []
        #: By tariff and class, each slot's prices and how many requests pay them.
        self.prices: list[list[list[tuple[Floats, Floats]]]] = [
            [[] for _ in classes] for _ in TARIFFS
        ]
        self._first_regime, self._first_cost_rate = 0, np.zeros(len(chain))

    def add(self, slot: Slot) -> None:
        """Take in the next slot."""
        step, shape = self._chain.cost_step, (len(slot.weights), len(self._chain))
        admitted = np.zeros((len(self.admitted), *shape))
        paid = np.zeros((len(TARIFFS), *admitted.shape))
        for course in slot.courses:
            time = course.weight * slot.weights[:, None] * course.probability
            self.time_in_state += time.sum(axis=0) @ self._by_sight
            if not self.by_slot:
                self._first_regime = slot.regime
                self._first_cost_rate += course.weight * course.cost_rate
            for k, offer in enumerate(self._offers[slot.regime]):
                arrivals = course.arrival_rate[k] * time
                at_once, others = offer.added(course.values)
                starts = arrivals * offer.admitted
                admitted[k] += starts
                paid[0, k] += arrivals * at_once
                paid[1, k] += starts * np.nan_to_num(offer.single(course.cost_rate))
                self.added_by_others += step * float(np.vdot(arrivals, others))
        admitted, paid = self._seen(admitted), step * self._seen(paid)
        self.admitted += admitted.sum(axis=1)
        self.paid += paid.sum(axis=2)
        self.by_slot.append(_ratio(paid[0].sum(axis=(1, 2)), admitted.sum(axis=(1, 2))))
        for tariff, k in np.ndindex(*paid.shape[:2]):
            met = admitted[k] > _UNLIKELY * admitted[k].sum()
            prices = paid[tariff, k][met] / admitted[k][met], admitted[k][met]
            self.prices[tariff][k].append(prices if len(slot.weights) == 1 else condensed(*prices))

    def at_time_0(self, values: Floats) -> Floats:
        """Return the (tariffs, m, K) prices at time 0 in steps, given the relative costs then."""
        offers, tariffs = self._offers[self._first_regime], (values, self._first_cost_rate)
        prices = np.array([[offer.single(each) for offer in offers] for each in tariffs])
        return self.as_given(prices).transpose(0, 2, 1)

    def as_given(self, by_state: Floats) -> Floats:
        """Average over what is hidden as a given start would have it, leaving out NaN."""
        chances = 1.0 if self._chain.as_given is None else self._chain.as_given
        weights = chances * ~np.isnan(by_state)
        return _ratio(self._seen(weights * np.nan_to_num(by_state)), self._seen(weights))

    def _seen(self, by_state: Floats) -> Floats:
        summed = by_state.reshape(-1, len(self._chain)) @ self._by_sight
        return np.asarray(summed).reshape(*by_state.shape[:-1], -1)


def _ratio(totals: Floats, counts: Floats) -> Floats:
    return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def _distribution(parts: list[tuple[Floats, Floats]]) -> PriceDistribution | None:
    prices, weights = map(np.concatenate, zip(*parts, strict=True))
    return price_distribution(
        *(condensed(prices, weights) if len(parts) > 1 else (prices, weights))
    )
