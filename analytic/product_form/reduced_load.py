"""The reduced-load approximation for loss networks, and its implied costs.

Each link is taken to refuse requests independently of the others, and to be offered Poisson
traffic that the rest of each route has thinned. With a_lj the chance that link l admits class j::

    a_lj = KaufmanRoberts_l(ρ_k ∏_{m≠l} a_mk, for each class k on l),    B_j = 1 − ∏_l a_lj.

With sizes of 1 this is the Erlang fixed point, which has exactly one solution (Kelly, 1986). With
unequal sizes it is the knapsack approximation (Chung and Ross, 1993), which may have several; the
one given is reached from an empty network. A threshold acts as a link that one class has to itself.

Classes of one size on one link share a_lj, so there is an unknown x = ln a for each such *group*.
Newton's method solves x = F(x), where plain substitution oscillates or crawls under heavy load.
Its matrix is I + D S, where

    D[g, h] = B_h(C − b_g) − B_h(C)    for groups g and h of one link,
    S[h, f] = the erlangs offered to group h by the classes that also belong to group f.

The implied costs (Kelly, 1988) solve a linear system with that same matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gmres

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import UNLIMITED, Model
from ...model.features import PRODUCT_FORM
from ...model.methods import declare
from ..bounds import poisson_sum_ceiling
from .sizing import EveryCapacity

REDUCED_LOAD = declare("the reduced-load approximation", PRODUCT_FORM, is_approximation=True)

#: The fixed point is reached when no ln a would change by more than this.
_TOLERANCE = 1e-11
_MOST_ITERATIONS = 200
#: Chances below exp of this are not told apart, so that none underflows and 1 ÷ a is finite.
_LEAST_LOG = -600.0
#: The shares of a Newton step that are tried, in turn, until one lowers the residual.
_STEP_LENGTHS = 0.5 ** np.arange(12)


@dataclass(frozen=True, eq=False)
class ReducedLoad:
    """Long-run figures by the reduced-load approximation. None of them is exact."""

    blocking: Floats  #: (K,) the share of each class's requests that is refused
    overall_blocking: float  #: the share of all requests
    cost_rate: float
    utilisation: Floats  #: (R,) the share of each resource in use
    #: (K,) the cost that an admitted request causes to later ones; NaN if none is ever admitted
    implied_costs: Floats
    iterations: int
    residual: float  #: the most that a further substitution would change any ln a


def reduced_load(model: Model) -> ReducedLoad:
    """Return the approximate blocking and implied costs of a network.

    Raises
    ------
    OutOfReach
        If the scenario has a feature that the approximation does not model, or if the iteration
        does not converge.
    """
    REDUCED_LOAD.require(model)
    point, iterations = _fixed_point(_Network.of(model))
    # The links' own answers keep the relative digits of a blocking far below the tolerance.
    log_admitted = point.network.routes @ point.substituted
    blocking = np.where(model.never_admitted, 1.0, 0.0 - np.expm1(log_admitted))
    carried = model.admissible_load * np.exp(log_admitted)
    requests = model.arrival_rate.sum()
    return ReducedLoad(
        blocking=blocking,
        overall_blocking=float(blocking @ model.arrival_rate / requests) if requests else np.nan,
        cost_rate=float(blocking @ (model.arrival_rate * model.blocking_cost)),
        utilisation=carried @ model.size * model.step_share,
        implied_costs=np.where(model.never_admitted, np.nan, _implied_costs(model, point)),
        iterations=iterations,
        residual=point.residual,
    )


@dataclass(frozen=True, eq=False)
class _Link:
    capacity: int
    sizes: Ints  #: of its groups
    groups: slice  #: their positions among those of all links

    def blocking(self, offered: Floats) -> tuple[Floats, Floats]:
        """Return ln a of each group, and this link's block of D."""
        never_reached = poisson_sum_ceiling(offered, self.sizes, _LEAST_LOG) + 2 * self.sizes.max()
        if self.capacity > never_reached:
            return np.zeros(len(offered)), np.zeros((len(offered), len(offered)))
        pool = EveryCapacity(offered, self.sizes, self.capacity)
        refused = pool.blocking(np.append(self.capacity, self.capacity - self.sizes))
        # Each form of ln a keeps its digits where the other loses them.
        log_admitted = np.where(
            refused[0] < 0.5,
            np.log1p(-np.minimum(refused[0], 0.5)),
            pool.log_admitted(self.capacity),
        )
        return log_admitted, refused[1:] - refused[0]


@dataclass(frozen=True, eq=False)
class _Network:
    links: list[_Link]
    routes: sparse.csr_array  #: (K, groups) 1 where the class belongs to the group
    load: Floats  #: (K,) offered erlangs

    @classmethod
    def of(cls, model: Model) -> "_Network":
        links, members, groups, count = [], [np.zeros(0, int)], [np.zeros(0, int)], 0
        for capacity, classes, size in _constraints(model):
            sizes, group = np.unique(size, return_inverse=True)
            links.append(_Link(capacity, sizes, slice(count, count + len(sizes))))
            members.append(classes)
            groups.append(count + group)
            count += len(sizes)
        rows, columns = np.concatenate(members), np.concatenate(groups)
        routes = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(model.names), count))
        return cls(links, routes, model.admissible_load)


def _constraints(model: Model) -> Iterator[tuple[int, Ints, Ints]]:
    """Yield the capacity of each resource or threshold, with its classes and their sizes."""
    enters = ~model.never_admitted
    for capacity, size in zip(model.capacity.tolist(), model.size.T, strict=True):
        if len(classes := np.flatnonzero(enters & (size > 0))):
            yield capacity, classes, size[classes]
    for j in np.flatnonzero(enters & (model.call_limit < UNLIMITED)):
        yield int(model.call_limit[j]), np.array([j]), np.ones(1, np.int64)


class _Iterate:
    """The network at one value of the unknowns x = ln a."""

    def __init__(self, network: _Network, log_admitted: Floats) -> None:
        self.network, self.log_admitted = network, log_admitted
        self.carried = network.load * np.exp(network.routes @ log_admitted)
        offered = self.offered(self.carried)
        by_link = [link.blocking(offered[link.groups]) for link in network.links]
        self.substituted = np.concatenate([np.zeros(0), *(each for each, _ in by_link)])
        self._blocks = [block for _, block in by_link]
        self.change = self.substituted - log_admitted
        self.residual = float(np.abs(self.change).max(initial=0))

    def offered(self, carried: Floats) -> Floats:
        """Turn an amount carried by each class into the amount offered to each group."""
        return np.asarray(self.network.routes.T @ carried * np.exp(-self.log_admitted))

    @cached_property
    def displacement(self) -> sparse.csr_array:
        """D: how much likelier one group is to be refused while another holds its units."""
        return sparse.csr_array(sparse.block_diag(self._blocks))

    def solve(self, right_side: Floats) -> tuple[Floats, bool]:
        """Return y with (I + D S) y = `right_side`, and whether the solver converged."""
        routes = self.network.routes
        shared = routes.T @ sparse.diags_array(self.carried) @ routes
        shared -= sparse.diags_array(shared.diagonal())
        thinning = sparse.diags_array(np.exp(-self.log_admitted)) @ shared
        matrix = sparse.eye_array(len(right_side)) + self.displacement @ thinning
        scale = np.abs(right_side).max()
        solution, failed = gmres(
            matrix, right_side / scale, rtol=1e-10, atol=0, restart=100, maxiter=20
        )
        return solution * scale, not failed


def _fixed_point(network: _Network) -> tuple[_Iterate, int]:
    point = _Iterate(network, np.zeros(network.routes.shape[1]))
    for iteration in range(_MOST_ITERATIONS):
        if point.residual <= _TOLERANCE:
            return point, iteration
        point = _newton_step(point)
    raise OutOfReach(
        f"the reduced-load equations did not converge in {_MOST_ITERATIONS} iterations "
        f"(the residual is {point.residual:.1g})"
    )


def _newton_step(point: _Iterate) -> _Iterate:
    """Return a point with a lower residual; failing that, one halfway to the substitution."""
    step, _ = point.solve(point.change)  # The line search makes up for an inexact direction.
    for length in _STEP_LENGTHS:
        moved = _Iterate(point.network, np.clip(point.log_admitted + length * step, _LEAST_LOG, 0))
        if np.linalg.norm(moved.change) < np.linalg.norm(point.change):
            return moved
    return _Iterate(point.network, np.maximum(point.log_admitted + point.change / 2, _LEAST_LOG))


def _implied_costs(model: Model, point: _Iterate) -> Floats:
    """Sum, along each route, what its units cost for the time that a request holds them.

    Holding them displaces other requests. Each of those is worth its blocking cost, less the
    implied costs that it would have caused on the rest of its own route.
    """
    if not point.network.links:
        return np.zeros_like(model.load)
    at_stake = point.offered(point.carried * model.service_rate * model.blocking_cost)
    if not (displaced := point.displacement @ at_stake).any():
        return np.zeros_like(model.load)
    per_unit_time, converged = point.solve(displaced)
    if not converged:
        raise OutOfReach("the equations of the implied costs did not converge")
    return np.asarray(model.mean_holding * (point.network.routes @ per_unit_time))
