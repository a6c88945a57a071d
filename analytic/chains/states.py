"""The list of a system's states, and the Markov chain over them.

Classes with the same size and holding time, and no threshold, leave the same trace once admitted.
They *merge* into one group, and a state counts calls by group. Each class keeps its own arrival
rate, cost and admission, so merging changes no result.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import UNLIMITED, Model


@dataclass(frozen=True, eq=False)
class StateSpace:
    """n states of G groups of K classes. State 0 is the empty system."""

    model: Model
    group_of: Ints  #: (K,) each class's group
    calls: Ints  #: (n, G) calls in progress
    admits: Bools  #: (n, K) the policy

    def __len__(self) -> int:
        return len(self.calls)

    @cached_property
    def representatives(self) -> Ints:
        """(G,) the first class of each group, whose size and holding time are the group's."""
        return np.unique(self.group_of, return_index=True)[1]

    @cached_property
    def used(self) -> Ints:
        """(n, R) steps of each resource in use."""
        return self.calls @ self.model.size[self.representatives]

    @cached_property
    def down(self) -> NDArray[np.int32]:
        """(n, G) the state after a departure; the state itself where the group has no calls."""
        keys, strides, _ = self._keys
        fewer = [
            self._find(keys - stride * (self.calls[:, g] > 0)) for g, stride in enumerate(strides)
        ]
        return np.stack(fewer, axis=1, dtype=np.int32)

    @cached_property
    def up(self) -> NDArray[np.int32]:
        """(n, G) the state with one more call; the state itself where none is listed."""
        up = np.repeat(
            np.arange(len(self), dtype=np.int32)[:, None], len(self.representatives), axis=1
        )
        above, group = np.nonzero(self.calls)
        up[self.down[above, group], group] = above
        return up

    @cached_property
    def after(self) -> NDArray[np.int32]:
        """(n, K) the state after an arrival of each class, admitted or not."""
        here = np.arange(len(self), dtype=np.int32)[:, None]
        return np.where(self.admits, self.up[:, self.group_of], here)

    @cached_property
    def cost_rate(self) -> Floats:
        """(n,) r(q), the rate at which each state runs up cost; equation (5)."""
        return ~self.admits @ (self.model.arrival_rate * self.model.blocking_cost)

    def index(self, class_calls: Ints) -> Ints:
        """Return the positions of listed states, given as calls by *class*, shape (..., K)."""
        _, strides, _ = self._keys
        counted = self.calls.max(axis=0)[self.group_of] > 0
        return self._find(class_calls.astype(np.uint64) @ (strides[self.group_of] * counted))

    def transitions(self, arrival_rate: Floats | None = None) -> sparse.csr_array:
        """Return the rates from state to state, with no diagonal; by default at the mean rates."""
        rate = self.model.arrival_rate if arrival_rate is None else arrival_rate
        by_group = np.zeros((len(rate), len(self.representatives)))
        by_group[np.arange(len(rate)), self.group_of] = rate
        rates = np.hstack(
            [self.calls * self.model.service_rate[self.representatives], self.admits @ by_group]
        )
        targets = np.hstack([self.down, self.up])
        moves = (rates > 0) & (targets != np.arange(len(self))[:, None])
        starts = np.concatenate([[0], np.cumsum(moves.sum(axis=1))]).astype(np.int32)
        return sparse.csr_array((rates[moves], targets[moves], starts), shape=(len(self),) * 2)

    def generator(self, arrival_rate: Floats | None = None) -> sparse.csr_array:
        """Return Q, the matrix of equation (6)."""
        moves = self.transitions(arrival_rate)
        return (moves - sparse.diags_array(moves.sum(axis=1))).tocsr()

    def under(self, admits: Bools) -> Self:
        """Return the same states under a policy that admits no more than this one does."""
        other = replace(self, admits=admits)
        other.__dict__.update(down=self.down, up=self.up, _keys=self._keys)
        return other

    def reachable(self) -> Self:
        """Return the states that the policy can reach from empty or from the start."""
        seen = np.zeros(len(self), dtype=bool)
        frontier = np.array([0] if self.model.start is None else [0, self.index(self.model.start)])
        neighbours = np.hstack([self.down, self.after])
        while len(frontier):
            seen[frontier] = True
            found = neighbours[frontier].ravel()
            frontier = np.unique(found[~seen[found]])
        return (
            self if seen.all() else replace(self, calls=self.calls[seen], admits=self.admits[seen])
        )

    @cached_property
    def _keys(self) -> tuple[NDArray[np.uint64], NDArray[np.uint64], Ints]:
        """Mixed-radix keys, their strides and their order. Past 64 bits they act as a hash."""
        radix = (self.calls.max(axis=0) + 1 | 1).astype(np.uint64)
        strides = np.append(np.cumprod(radix[:0:-1])[::-1], np.uint64(1))
        keys = self.calls.astype(np.uint64) @ strides
        order = np.argsort(keys, kind="stable")
        if not np.diff(keys[order]).all():
            raise OutOfReach("two states share a key; reorder the classes")
        return keys, strides, order

    def _find(self, wanted: NDArray[np.uint64]) -> Ints:
        keys, _, order = self._keys
        return np.asarray(order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip"))


def groups(model: Model, *, merge: bool = True) -> Ints:
    """Number the group of each class, in order of first appearance."""
    seen: dict[object, int] = {}
    alone = (model.call_limit < UNLIMITED) | (not merge)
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
    admitted = ~model.never_admitted
    # No arrival takes the occupancy above the highest level that any class may fill it to.
    top = np.max([*(model.occupancy_limit + model.size)[admitted], start @ model.size], axis=0)
    used = np.zeros((1, len(top)), dtype=np.int64)
    columns: list[tuple[Ints, Ints]] = []
    for group in range(group_of.max() + 1):
        members = group_of == group
        size = model.size[members][0]
        most = max(model.call_limit[members & admitted].max(initial=0), start[members].sum())
        fit = np.min((top - used)[:, size > 0] // size[size > 0], axis=1, initial=most)
        choices = (fit if size.any() else np.zeros_like(fit)) + 1
        if choices.sum(dtype=float) > most_states(model):
            raise OutOfReach(f"the system has more than {most_states(model):,} states")
        parent = np.repeat(np.arange(len(used)), choices)
        count = np.arange(len(parent)) - (np.cumsum(choices) - choices)[parent]
        used = used[parent] + count[:, None] * size
        columns.append((parent, count))
    calls = np.empty((len(used), len(columns)), dtype=np.int64)
    row = np.arange(len(used))
    for group, (parent, count) in reversed(list(enumerate(columns))):
        calls[:, group], row = count[row], parent[row]
    admits = calls[:, group_of] < model.call_limit
    for r in range(len(top)):
        admits &= used[:, r, None] <= model.occupancy_limit[:, r]
    space = StateSpace(model, group_of, calls, admits)
    return space if model.has_product_form and not start.any() else space.reachable()
