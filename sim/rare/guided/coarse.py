"""A small chain that resembles a large system.

Classes are clustered into a few groups, and a *cell* records only how much each group holds.
Admission and departures in a cell are averaged over the real states that it stands for. Where
every class has a group to itself, the cells are the states and the chain is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ....analytic.bounds import held_ceiling
from ....analytic.chains.states import StateSpace
from ....analytic.product_form.occupancy import kaufman_roberts
from ....common.arrays import Bools, Floats, Ints
from ....common.errors import OutOfReach
from ....model.compiled import UNLIMITED, Model
from ....model.user_policy import UserPolicy
from ...start import walk_down

#: Limits of memory: the groups, the points of the box that holds the cells, and the cells.
_MOST_GROUPS, _MOST_BOX, _MOST_CELLS = 6, 2_000_000, 100_000
#: Real states drawn for each cell, and in all the most entries of them, or calls of a policy.
_MOST_SAMPLES, _SAMPLED_ENTRIES, _POLICY_CALLS = 32, 4_000_000, 100_000
#: Occupancies less likely than the exponential of this, which is below any double, get no cell.
_LOG_NEGLIGIBLE = -750

# Classes are clustered by ln(holding time) and by these traits, weighted relative to it. Sizes
# matter least, since a cell counts units. Different resources matter most.
_SIZE_WEIGHT, _RESOURCE_WEIGHT, _OWN_LIMIT_WEIGHT = 0.2, 2.0, 0.5
#: Classes closer than this gain nothing from being told apart.
_ALIKE = 0.02
#: Sizes below this share of the largest, and 0 among them, count as alike.
_NEGLIGIBLE_SIZE = 1e-3
#: Sizes in a group are rounded to halves, thirds or quarters of the least, if that is this close.
#: Finer steps would multiply the cells.
_SIZE_DIVISIONS, _SIZE_TOLERANCE = (1, 2, 3, 4), 0.05
#: Loads are kept above 0, so that requests given at the start have a cell.
_LEAST_LOAD = 1e-12


@dataclass(frozen=True)
class Cells:
    """The cells: with q_j requests of class j, a group's level is Σ weight[j] × q_j."""

    group_of: Ints  #: (K,)
    weight: Ints  #: (K,)
    levels: Ints  #: (cells, G)
    lookup: Ints  #: the cell at each point of the box that holds `levels`; -1 if there is none

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def groups(self) -> int:
        """G, the number of groups."""
        return int(self.levels.shape[1])

    def of(self, calls: Ints) -> Ints:
        """Return the cell of each state in an array of shape (n, K)."""
        members = self.group_of[:, None] == np.arange(self.groups)
        levels = np.minimum(
            calls @ (members * self.weight[:, None]), np.array(self.lookup.shape) - 1
        )
        return np.asarray(np.maximum(self.lookup[tuple(levels.T)], 0))

    def neighbours(self, sign: int) -> Ints:
        """Return the cell after one request more or fewer of each class; the same one if none."""
        here = np.arange(len(self))
        neighbours = np.empty((len(self), len(self.weight)), dtype=np.int64)
        for j, (group, weight) in enumerate(zip(self.group_of, self.weight, strict=True)):
            levels = self.levels.copy()
            levels[:, group] += sign * weight
            inside = (levels[:, group] >= 0) & (levels[:, group] < self.lookup.shape[group])
            cell = self.lookup[tuple((levels * inside[:, None]).T)]
            neighbours[:, j] = np.where(inside & (cell >= 0), cell, here)
        return neighbours


@dataclass(frozen=True)
class CoarseChain:
    """The Markov chain over the cells."""

    cells: Cells
    after: Ints  #: (cells, K) the cell after a class is admitted
    before: Ints  #: (cells, K) and after it departs
    admits: Floats  #: (cells, K) the share of the cell's states that admit the class
    moves: sparse.csr_array  #: rates from cell to cell
    start: Floats  #: roughly, the distribution of the cell at time 0


class _Contents(NamedTuple):
    """What each cell holds, if the states within it follow the product form."""

    samples: Ints  #: (samples, cells, K) states
    mean_calls: Floats  #: (cells, K)
    at_threshold: Floats  #: (cells, K) the chance that a class is at its own limit
    log_weight: Floats  #: (cells,) ln of the stationary probability, up to a constant


def coarse_chain(
    model: Model, space: StateSpace | None, affordable: Callable[[Cells], bool]
) -> CoarseChain:
    """Return the finest chain that is `affordable`, or else the coarsest there is.

    `space` holds the model's rule, if it has one that is tabulated.
    """
    cells = _choose_cells(model, affordable)
    count, classes = len(cells), len(model.names)
    entries = _POLICY_CALLS if model.rule and space is None else _SAMPLED_ENTRIES
    samples = 1 if cells.groups == classes else entries // (count * classes)
    contents = _contents(model, cells, min(max(samples, 1), _MOST_SAMPLES))

    fits = (contents.samples @ model.size <= model.capacity).all(axis=2, keepdims=True)
    admitting = (_admitted(model, space, contents.samples) & fits).sum(axis=0)
    admits = np.minimum(admitting / np.maximum(fits.sum(axis=0), 1), 1 - contents.at_threshold)
    after, before = cells.neighbours(+1), cells.neighbours(-1)
    rates = np.hstack([admits * model.arrival_rate, contents.mean_calls * model.service_rate])
    targets = np.hstack([after, before])
    rows, columns = np.nonzero((rates > 0) & (targets != np.arange(count)[:, None]))
    moves = sparse.csr_array(
        (rates[rows, columns], (rows, targets[rows, columns])), shape=(count, count)
    )
    start = special.softmax(contents.log_weight)
    if model.start is not None:
        start = np.bincount(cells.of(model.start[None]), minlength=count).astype(float)
    return CoarseChain(cells, after, before, admits, moves, start)


def _contents(model: Model, cells: Cells, samples: int) -> _Contents:
    # A fixed seed: the guide is a tuning of the sampler, not part of the estimate's randomness.
    rng = np.random.default_rng(0)
    shape = (len(cells), len(model.names))
    calls = np.zeros((samples, *shape), dtype=np.int64)
    mean_calls, at_threshold, log_weight = np.zeros(shape), np.zeros(shape), np.zeros(len(cells))
    for group, level in enumerate(cells.levels.T):
        members = np.flatnonzero((cells.group_of == group) & (cells.weight > 0))
        weight, load = cells.weight[members], _loads(model)[members]
        log_g = _log_weights(load, weight, level.max())
        drawn = walk_down(np.tile(level, samples), weight, load, log_g, rng)
        calls[:, :, members] = drawn.T.reshape(samples, len(cells), -1)
        # By the Kaufman–Roberts recursion, E[q_j | level] = ρ_j G(level − weight_j) / G(level).
        below = np.where(
            level[:, None] >= weight, log_g[np.maximum(level[:, None] - weight, 0)], -np.inf
        )
        mean_calls[:, members] = load * np.exp(below - log_g[level, None])
        # Samples would miss a threshold that is rarely reached, so it gets a binomial chance.
        trials, limit = level[:, None] // weight, model.call_limit[members]
        share = load * weight / (load @ weight)
        at_threshold[:, members] = np.where(
            trials >= limit,
            special.betainc(np.maximum(limit, 1), np.maximum(trials - limit + 1, 1), share),
            0,
        )
        log_weight += log_g[level]
    return _Contents(calls, mean_calls, at_threshold, log_weight)


def _admitted(model: Model, space: StateSpace | None, calls: Ints) -> Bools:
    allowed = model.allows(calls)
    if space is not None:
        index = space.index(calls)
        is_listed = (space.used[index] == calls @ model.size).all(axis=-1, keepdims=True)
        return np.asarray(allowed & space.admits[index] & is_listed)
    if isinstance(model.rule, UserPolicy):
        for sample, cell, j in np.argwhere(allowed).tolist():
            allowed[sample, cell, j] = model.rule.admits(calls[sample, cell].tolist(), j)
    return allowed


def _loads(model: Model) -> Floats:
    return np.maximum(model.admissible_load, _LEAST_LOAD)


def _log_weights(load: Floats, weight: Ints, highest: int) -> Floats:
    return kaufman_roberts(load, weight, highest, whole_range=True).log_weight


def _choose_cells(model: Model, affordable: Callable[[Cells], bool]) -> Cells:
    """Cluster the classes by Ward's method, into ever fewer groups until they are affordable."""
    from scipy.cluster import hierarchy  # An exact tail need not wait for this import.

    share = model.size / np.maximum(model.capacity, 1)
    traits = _traits(model, share)
    tree = hierarchy.linkage(traits, "ward") if len(traits) > 1 else np.zeros((0, 4))
    coarsest = None
    for groups in range(min(1 + int((tree[:, 2] > _ALIKE).sum()), _MOST_GROUPS), 0, -1):
        labels = np.zeros(len(share))
        if groups > 1:  # Asked for one cluster, SciPy 1.13 may give two.
            labels = hierarchy.fcluster(tree, groups, "maxclust")
        if cells := _cells(model, np.unique(labels, return_inverse=True)[1], share.max(axis=1)):
            if affordable(cells):
                return cells
            coarsest = cells
    if coarsest is None:
        raise OutOfReach(
            f"the rare-event guide would need more than {_MOST_CELLS:,} occupancy levels"
        )
    return coarsest


def _traits(model: Model, share: Floats) -> Floats:
    """Return a row for each class, such that classes with near rows can share a group."""
    largest = share.max(axis=1, keepdims=True)
    resources = np.divide(share, largest, out=np.zeros_like(share), where=largest > 0)
    size = np.log(largest + _NEGLIGIBLE_SIZE * (largest.max() or 1))
    # A class with a limit of its own is best followed alone.
    has_limit = (model.call_limit < UNLIMITED) | (
        isinstance(model.rule, UserPolicy) and len(share) <= _MOST_GROUPS
    )
    return np.hstack(
        [
            np.log(model.mean_holding)[:, None],
            _SIZE_WEIGHT * size,
            _RESOURCE_WEIGHT * resources,
            _OWN_LIMIT_WEIGHT * np.eye(len(share))[:, has_limit],
        ]
    )


def _whole_weights(share: Floats) -> Ints:
    """Return small whole numbers near the proportions of `share`, if there are any."""
    ratio = share / share[share > 0].min(initial=np.inf)
    scales = (
        n for n in _SIZE_DIVISIONS if np.allclose(n * ratio, np.round(n * ratio), _SIZE_TOLERANCE)
    )
    return np.asarray(np.round(next(scales, 1) * ratio), dtype=np.int64)


def _cells(model: Model, group_of: Ints, share: Floats) -> Cells | None:
    """Return the cells that the capacity leaves possible, or None if they are too many."""
    given, rounding = model.given_calls, 1e-9
    share = np.where(model.never_admitted & (given == 0), 0, share)
    weight = np.zeros_like(group_of)
    extents, least_use = [], []
    for members in group_of == np.arange(group_of.max() + 1)[:, None]:
        weight[members] = _whole_weights(share[members])
        members = members & (weight > 0)
        use = (model.size[members] / weight[members, None]).min(axis=0, initial=1e30)
        by_capacity = (model.capacity[use > 0] / use[use > 0]).min(initial=np.inf)
        by_thresholds = np.maximum(model.call_limit, given)[members] @ weight[members].astype(float)
        by_load = held_ceiling(model, 1.0 * weight * members, _LOG_NEGLIGIBLE)
        extents.append(int(min(by_capacity + rounding, by_thresholds, by_load)) + 1)
        least_use.append(use)
    if math.prod(extents) > _MOST_BOX:
        return None
    levels = np.indices(extents).reshape(len(extents), -1).T
    possible = (levels @ np.array(least_use) <= model.capacity * (1 + rounding)).all(axis=1)
    for group, extent in enumerate(extents):
        members = group_of == group
        log_weights = _log_weights(_loads(model)[members], weight[members], extent - 1)
        possible &= np.isfinite(log_weights)[levels[:, group]]
    if possible.sum() > _MOST_CELLS:
        return None
    lookup = np.where(possible, np.cumsum(possible) - 1, -1).reshape(extents)
    return Cells(group_of, weight, levels[possible], lookup)
