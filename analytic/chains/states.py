"""The states of a loss system with the policy's decision in each, and the chain that they make.

Classes with the same size and holding time, and no threshold, leave the same trace once admitted.
They *merge* into one group, and a state counts requests by group. Each class keeps its own arrival
rate, cost and admission, so merging changes no result.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, special

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...model.compiled import UNLIMITED, Model
from ...model.cycles import mean_rates
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES, Feature
from ...model.methods import declare
from .chain import Chain, Count, Events, EventTable, Indices, Regime
from .state_index import StateIndex, StateLister
from .timetable import Timetable

LOSS_CHAIN = declare("the chain of a loss system", PAPER_MODEL | VARYING_RATES)
#: What a refused request does next depends on its class, but not on the classes of those served.
MERGING = declare(
    "merging like classes",
    PAPER_MODEL
    | VARYING_RATES
    | HOLDING_SHAPES
    | Feature.WAITING
    | Feature.TIMEOUT
    | Feature.FIRST_COME
    | Feature.RETRIES
    | Feature.RETRY_STAGES
    | Feature.OVERFLOW
    | Feature.SCHEDULE
    | Feature.BATCHES,
)


@dataclass(frozen=True, eq=False)
class StateSpace:
    """n states of G groups of K classes, each in its own size. State 0 is the empty system.

    As a policy's table this suits any model. Its rates are those of a loss system, so they
    describe only a model that `LOSS_CHAIN` handles.
    """

    model: Model
    group_of: Ints  #: (K,) each class's group
    states: StateIndex
    admits: Bools  #: (n, K) the policy
    #: Whether equation (4) gives the stationary distribution at the mean rates.
    has_product_form: bool = False

    def __len__(self) -> int:
        return len(self.states)

    @property
    def calls(self) -> Ints:
        """(n, G) requests in progress."""
        return self.states.rows

    @property
    def down(self) -> Indices:
        """(n, G) the state after a departure; the state itself where the group has no requests."""
        return self.states.down

    @property
    def up(self) -> Indices:
        """(n, G) the state with one more request; the state itself where none is listed."""
        return self.states.up

    @cached_property
    def representatives(self) -> Ints:
        """(G,) the first class of each group, whose size and holding time are the group's."""
        return np.unique(self.group_of, return_index=True)[1]

    @cached_property
    def used(self) -> Ints:
        """(n, R) steps of each resource in use."""
        return self.calls @ self.model.size[self.representatives]

    @cached_property
    def after(self) -> Indices:
        """(n, K) the state after an arrival of each class, admitted or not."""
        here = np.arange(len(self), dtype=np.int32)[:, None]
        return np.where(self.admits, self.up[:, self.group_of], here)

    @cached_property
    def cost_rate(self) -> Floats:
        """(n,) r(q), the rate at which each state runs up cost; equation (5)."""
        return ~self.admits @ (mean_rates(self.model) * self.model.blocking_cost)

    @cached_property
    def product_form(self) -> Floats:
        """(n,) π(q) ∝ Π_j ρ_j^q_j / q_j!, equation (4), whether or not the policy satisfies it."""
        load = np.bincount(self.group_of, mean_rates(self.model) * self.model.mean_holding)
        log_weight = np.zeros(len(self))
        for count, erlangs in zip(self.calls.T, load, strict=True):
            n = np.arange(count.max() + 1)
            log_weight += (special.xlogy(n, erlangs) - special.gammaln(n + 1))[count]
        return np.asarray(special.softmax(log_weight))

    @cached_property
    def chain(self) -> Chain:
        """The chain in which holding times are exponential and a refused request is lost."""
        model, start = self.model, None
        if model.start is not None:
            start = np.where(np.arange(len(self)) == self.index(model.start), 1.0, 0.0)
        return Chain(
            regimes=[self._regime],
            timetable=Timetable(model),
            start=start,
            cost_step=float(model.cost_step),
            calls=self.calls,
            group_of=self.group_of,
            size=model.size[self.representatives],
            service_rate=model.service_rate[self.representatives],
            memory=float(model.mean_holding.max()),
            entries=len(self) * (2 * len(self.representatives) + 1),
            guess=self.product_form,
            has_product_form=self.has_product_form,
        )

    @cached_property
    def _regime(self) -> Regime:
        model, here = self.model, np.arange(len(self), dtype=np.int32)
        events = [
            Events(here, self.down[:, g], self.calls[:, g] * rate)
            for g, rate in enumerate(model.service_rate[self.representatives])
        ]
        offers = []
        # A class that never arrives must not widen the range of costs that solvers allow for.
        for j, cost in enumerate((model.cost_steps * (mean_rates(model) > 0)).tolist()):
            admits, request = self.admits[:, j], {(Count.REQUESTS, j): 1.0}
            admission = Events(here, self.up[:, self.group_of[j]], admits, j, 0.0, request)
            refusal = Events(here, here, ~admits, j, cost, request | {(Count.LOST, j): 1.0})
            offers.append((admission, refusal))
            events += offers[-1]
        return Regime(EventTable(len(self), len(offers), events), offers)

    def index(self, class_calls: Ints) -> Ints:
        """Return the positions of listed states, given as requests by *class*, shape (..., K)."""
        return self.states.find(self.by_group(class_calls))

    def by_group(self, class_calls: Ints) -> Ints:
        """Add up requests by class into the (..., G) counts of a state."""
        counted = np.flatnonzero(self.calls.max(axis=0) > 0)
        by_group = np.zeros((*class_calls.shape[:-1], len(self.representatives)), dtype=np.int64)
        for group in counted:
            by_group[..., group] = class_calls[..., self.group_of == group].sum(axis=-1)
        return by_group

    def transitions(self, arrival_rate: Floats | None = None) -> sparse.csr_array:
        """Return the rates from state to state, with no diagonal; by default at the mean rates."""
        rates = mean_rates(self.model) if arrival_rate is None else arrival_rate
        return self._regime.table.transitions(rates)

    def generator(self, arrival_rate: Floats | None = None) -> sparse.csr_array:
        """Return Q, the matrix of equation (6)."""
        moves = self.transitions(arrival_rate)
        return (moves - sparse.diags_array(moves.sum(axis=1))).tocsr()

    def under(self, admits: Bools) -> Self:
        """Return the same states under a policy that admits no more than this one does."""
        return replace(self, admits=admits, has_product_form=False)

    def reachable(self) -> Self:
        """Return the states that the policy can reach from empty or from the start."""
        seen = np.zeros(len(self), dtype=bool)
        frontier = np.array([0] if self.model.start is None else [0, self.index(self.model.start)])
        neighbours = np.hstack([self.down, self.after])
        while len(frontier):
            seen[frontier] = True
            nearby = neighbours[frontier].ravel()
            frontier = np.unique(nearby[~seen[nearby]])
        if seen.all():
            return self
        return replace(self, states=StateIndex(self.calls[seen]), admits=self.admits[seen])


def groups(model: Model, *, merge: bool = True) -> Ints:
    """Number the group of each class, in order of first appearance."""
    seen: dict[object, int] = {}
    alone = (model.call_limit < UNLIMITED) | (not (merge and MERGING.handles(model)))
    traits = zip(model.size.tolist(), model.mean_holding, model.holding, strict=True)
    keys = [j if alone[j] else (*size, mean, law) for j, (size, mean, law) in enumerate(traits)]
    return np.array([seen.setdefault(key, len(seen)) for key in keys])


def distinct_rows(marks: Bools) -> tuple[Bools, Ints]:
    """Return the distinct rows of a table of truth values, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(marks, axis=1))
    keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return marks[first], which


def most_states(model: Model) -> int:
    """Return the limit on listed states, which is lower when there are many classes."""
    return min(limits.STATES, limits.STATE_CELLS // len(model.names))


def list_states(model: Model, *, merge: bool = True) -> StateSpace:
    """List the states that `Model.allows` can reach, leaving `Model.rule` aside.

    A class of size 0 is not counted: it changes nothing that these limits depend on.
    """
    group_of = groups(model, merge=merge)
    start = model.given_calls
    admitted = (model.occupancy_limit >= 0).all(axis=1) & (model.call_limit > 0)
    # No arrival takes the occupancy above the highest level that any class may fill it to.
    highest = np.max([*(model.occupancy_limit + model.size)[admitted], start @ model.size], axis=0)
    used = np.zeros((1, len(highest)), dtype=np.int64)
    lister = StateLister(most_states(model))
    for group in range(group_of.max() + 1):
        members = group_of == group
        size = model.size[members][0]
        most = max(model.call_limit[members & admitted].max(initial=0), start[members].sum())
        fit = np.min((highest - used)[:, size > 0] // size[size > 0], axis=1, initial=most)
        parent, count = lister.add_count(fit if size.any() else np.zeros_like(fit))
        used = used[parent] + count[:, None] * size
    calls = lister.rows()
    admits = calls[:, group_of] < model.call_limit
    for r in range(len(highest)):
        admits &= used[:, r, None] <= model.occupancy_limit[:, r]
    space = StateSpace(model, group_of, StateIndex(calls), admits)
    # Remark 1 of the paper: these limits admit a class wherever the state above can occur.
    is_shared = (model.occupancy_limit == model.capacity - model.size)[admitted].all()
    if (
        is_shared
        and _merged_alike(group_of, admitted)
        and (start <= model.call_limit * admitted).all()
    ):
        return replace(space, has_product_form=True)
    return space.reachable()


def _merged_alike(group_of: Ints, admitted: Bools) -> bool:
    """Say whether no class that is shut out was merged with one that is admitted."""
    return not np.isin(group_of[~admitted], group_of[admitted]).any()
