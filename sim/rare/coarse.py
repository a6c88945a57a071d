"""A small chain that resembles a large system.

Classes are clustered into a few groups, and a *cell* records only how much each group holds.
Admission and departures in a cell are averaged over the real states that it stands for. Where
every class has a group to itself, the cells are the states and the chain is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.cluster import hierarchy

from ...analytic.bounds import held_ceiling
from ...analytic.chains.states import StateSpace
from ...analytic.product_form.occupancy import kaufman_roberts
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import UNLIMITED, Model
from ...model.user_policy import UserPolicy
from ..start import walk_down

_MOST_GROUPS, _MOST_BOX, _MOST_CELLS = 6, 2_000_000, 100_000
#: Classes closer than this gain nothing from being told apart.
_ALIKE = 0.02
_SAMPLED_ENTRIES, _POLICY_CALLS = 4_000_000, 100_000


@dataclass(frozen=True)
class Grid:
    """The cells: group g holds Σ weight[j] × q_j over its classes."""

    group_of: Ints
    weight: Ints
    levels: Ints  #: (cells, G)
    lookup: Ints  #: the cell at each point of the box that holds `levels`; -1 if there is none

    def cells_of(self, calls: Ints) -> Ints:
        """Return the cell of each state in an array of shape (n, K)."""
        members = self.group_of[:, None] == np.arange(self.levels.shape[1])
        levels = np.minimum(
            calls @ (members * self.weight[:, None]), np.array(self.lookup.shape) - 1
        )
        return np.asarray(np.maximum(self.lookup[tuple(levels.T)], 0))

    def neighbours(self, sign: int) -> Ints:
        """Return the cell after one call more or fewer of each class; the same one if none."""
        here = np.arange(len(self.levels))
        found = np.empty((len(here), len(self.weight)), dtype=np.int64)
        for j, (group, weight) in enumerate(zip(self.group_of, self.weight, strict=True)):
            levels = self.levels.copy()
            levels[:, group] += sign * weight
            inside = (levels[:, group] >= 0) & (levels[:, group] < self.lookup.shape[group])
            cell = self.lookup[tuple((levels * inside[:, None]).T)]
            found[:, j] = np.where(inside & (cell >= 0), cell, here)
        return found


@dataclass(frozen=True)
class Coarse:
    """The chain over a grid's cells."""

    grid: Grid
    up: Ints  #: (cells, K)
    down: Ints
    admits: Floats  #: (cells, K) the share of the cell's states that admit the class
    moves: sparse.csr_array  #: rates from cell to cell
    start: Floats  #: roughly, the law of the cell at time 0


def coarse_chain(
    model: Model, space: StateSpace | None, affordable: Callable[[Grid], bool]
) -> Coarse:
    """Return the finest chain that is `affordable`, or else the coarsest there is.

    `space` holds the model's rule, if it has one that is tabulated.
    """
    grid = _choose_grid(model, affordable)
    cells, classes = len(grid.levels), len(model.names)
    is_exact = grid.levels.shape[1] == classes
    entries = _POLICY_CALLS if model.rule and space is None else _SAMPLED_ENTRIES
    samples = 1 if is_exact else min(max(entries // (cells * classes), 1), 32)
    # A fixed seed: the guide is a tuning of the sampler, not part of the estimate's randomness.
    rng = np.random.default_rng(0)
    calls = np.zeros((samples, cells, classes), dtype=np.int64)
    mean_calls, at_threshold = np.zeros((2, cells, classes))
    log_weight = np.zeros(cells)
    for group, level in enumerate(grid.levels.T):
        members = np.flatnonzero((grid.group_of == group) & (grid.weight > 0))
        weight, load = grid.weight[members], _loads(model)[members]
        log_g = _log_weights(load, weight, level.max())
        drawn = walk_down(np.tile(level, samples), weight, load, log_g, rng)
        calls[:, :, members] = drawn.T.reshape(samples, cells, -1)
        below = np.where(
            level[:, None] >= weight, log_g[np.maximum(level[:, None] - weight, 0)], -np.inf
        )
        mean_calls[:, members] = load * np.exp(below - log_g[level, None])
        # Samples would miss a threshold that is rarely reached, so it gets a binomial chance.
        trials, most = level[:, None] // weight, model.call_limit[members]
        share = load * weight / (load @ weight)
        at_threshold[:, members] = np.where(
            trials >= most,
            special.betainc(np.maximum(most, 1), np.maximum(trials - most + 1, 1), share),
            0,
        )
        log_weight += log_g[level]
    fits = (calls @ model.size <= model.capacity).all(axis=2, keepdims=True)
    admitted = (_admitted(model, space, calls) & fits).sum(axis=0) / np.maximum(fits.sum(axis=0), 1)
    admits = np.minimum(admitted, 1 - at_threshold)
    up, down = grid.neighbours(+1), grid.neighbours(-1)
    rates = np.hstack([admits * model.arrival_rate, mean_calls * model.service_rate])
    targets = np.hstack([up, down])
    rows, columns = np.nonzero((rates > 0) & (targets != np.arange(cells)[:, None]))
    moves = sparse.csr_array(
        (rates[rows, columns], (rows, targets[rows, columns])), shape=(cells, cells)
    )
    start = special.softmax(log_weight)
    if model.start is not None:
        start = np.bincount(grid.cells_of(model.start[None]), minlength=cells).astype(float)
    return Coarse(grid, up, down, admits, moves, start)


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
    """Offered loads, kept above 0 so that calls given at the start have a cell."""
    return np.maximum(model.admissible_load, 1e-12)


def _log_weights(load: Floats, weight: Ints, top: int) -> Floats:
    return kaufman_roberts(load, weight, top, whole_range=True).log_weight


def _choose_grid(model: Model, affordable: Callable[[Grid], bool]) -> Grid:
    share = model.size / np.maximum(model.capacity, 1)
    largest = share.max(axis=1, keepdims=True)
    direction = np.divide(share, largest, out=np.zeros_like(share), where=largest > 0)
    # A class with a limit of its own is best followed alone.
    has_limit = (model.call_limit < UNLIMITED) | (
        isinstance(model.rule, UserPolicy) and len(share) <= _MOST_GROUPS
    )
    traits = np.hstack(
        [
            np.log(model.mean_holding)[:, None],
            0.2 * np.log(largest + 1e-3 * (largest.max() or 1)),
            2 * direction,
            0.5 * np.eye(len(share))[:, has_limit],
        ]
    )
    tree = hierarchy.linkage(traits, "ward") if len(traits) > 1 else np.zeros((0, 4))
    coarsest = None
    for groups in range(min(1 + int((tree[:, 2] > _ALIKE).sum()), _MOST_GROUPS), 0, -1):
        labels = hierarchy.fcluster(tree, groups, "maxclust") if len(tree) else np.zeros(1)
        if grid := _grid(model, np.unique(labels, return_inverse=True)[1], largest[:, 0]):
            if affordable(grid):
                return grid
            coarsest = grid
    if coarsest is None:
        raise OutOfReach(
            f"the rare-event guide would need more than {_MOST_CELLS:,} occupancy levels"
        )
    return coarsest


def _whole_weights(share: Floats) -> Ints:
    """Small whole numbers nearly in proportion to the classes' shares of the capacity."""
    ratio = share / share[share > 0].min(initial=np.inf)
    scales = (n for n in (1, 2, 3, 4) if np.allclose(n * ratio, np.round(n * ratio), rtol=0.05))
    return np.asarray(np.round(next(scales, 1) * ratio), dtype=np.int64)


def _grid(model: Model, group_of: Ints, share: Floats) -> Grid | None:
    """Return the cells that the capacity leaves possible, or None if they are too many."""
    given = model.given_calls
    share = np.where(model.never_admitted & (given == 0), 0, share)
    weight = np.zeros_like(group_of)
    extents, least_use = [], []
    for members in group_of == np.arange(group_of.max() + 1)[:, None]:
        weight[members] = _whole_weights(share[members])
        members = members & (weight > 0)
        use = (model.size[members] / weight[members, None]).min(axis=0, initial=1e30)
        by_capacity = (model.capacity[use > 0] / use[use > 0]).min(initial=np.inf)
        by_thresholds = np.maximum(model.call_limit, given)[members] @ weight[members].astype(float)
        by_load = held_ceiling(model, 1.0 * weight * members, -750)
        extents.append(int(min(by_capacity + 1e-9, by_thresholds, by_load)) + 1)
        least_use.append(use)
    if math.prod(extents) > _MOST_BOX:
        return None
    levels = np.indices(extents).reshape(len(extents), -1).T
    possible = (levels @ np.array(least_use) <= model.capacity * (1 + 1e-9)).all(axis=1)
    for group, extent in enumerate(extents):
        members = group_of == group
        possible &= np.isfinite(_log_weights(_loads(model)[members], weight[members], extent - 1))[
            levels[:, group]
        ]
    if possible.sum() > _MOST_CELLS:
        return None
    lookup = np.where(possible, np.cumsum(possible) - 1, -1).reshape(extents)
    return Grid(group_of, weight, levels[possible], lookup)
