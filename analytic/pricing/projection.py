"""Shadow prices under complete sharing of one resource, with no list of states.

At each occupancy c the relative cost is taken to be a combination of a few functions ψ of the mix
of calls, which `basis` chooses::

    v(q) = θ(c) · ψ(q).

θ makes the residual of Howard's equation orthogonal, under π, to every function of this form
(Galerkin's method). The chain is reversible, so these are also the prices of this form with the
least mean square error over admitted calls. The equations need only M(c) = E[ψ ψᵀ | c]. With
ψ(q + e_j) = S_j ψ(q) and the Kaufman–Roberts weights G, it obeys::

    c G(c) M(c) = Σ_j ρ_j b_j G(c − b_j) S_j M(c − b_j) S_jᵀ.

The equations link c to c ± b_j alone, so their matrix is banded.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import inlined, kernel
from ...model.compiled import Model
from ...model.cycles import at_mean_rates
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES
from ...model.methods import declare
from ..product_form.occupancy import kaufman_roberts, occupancy, shares_one_resource
from .basis import MOST_FUNCTIONS, Basis, choose_basis

#: It takes a policy only if that never binds, which `project` checks.
PROJECTION = declare(
    "the projection",
    PAPER_MODEL,
    approximates=VARYING_RATES | HOLDING_SHAPES,
    is_approximation=True,
)

#: Limits on the entries of the banded matrix, and on the operations that build and solve it.
_ENTRIES, _OPERATIONS = 1e8, 5e8 * limits.EXACT_SECONDS
#: With fewer functions than this the fit is too poor to offer; occupancy alone errs by 40%.
_FEWEST_FUNCTIONS = 3
#: The erlangs lent to a class that never arrives, so that the fit covers its calls too.
_TRACE_LOAD = 1e-60
#: At low occupancies the functions repeat one another. Raising the diagonal by these shares
#: picks one of the equal fits, and one that prefers the summaries to their higher powers.
_RIDGE, _HIGHER_RIDGE = 2e-14, 1e-10
#: A price is reliable if a rougher fit changes it by less than this share.
_SETTLED = 0.1


@dataclass(frozen=True, eq=False)
class Projection:
    """Approximate relative costs of K classes, by m functions at each of L occupancies."""

    model: Model
    cost_rate: float  #: g, which is exact
    probability: Floats  #: (L,) of each occupancy, also exact
    basis: Basis  #: with a row of weights for each class
    coefficients: Floats  #: (L, m) θ
    means: Floats  #: (L, m) E[ψ | c]

    def values(self, calls: Ints) -> Floats:
        """Return v, up to a constant, in states given as calls by class, shape (n, K)."""
        level = calls @ self.model.size[:, 0]
        functions = self.basis.evaluate(calls @ self.basis.weights)
        return np.asarray(np.einsum("ni,ni->n", self._theta(level), functions))

    def prices(self, calls: Ints, classes: Ints) -> Floats:
        """Return some classes' prices in states of shape (n, K); NaN where they are refused."""
        level = calls @ self.model.size[:, 0]
        return self._prices(level, self.basis.evaluate(calls @ self.basis.weights), classes)

    def mean_prices(self, levels: Ints, classes: Ints) -> Floats:
        """Return some classes' mean prices at these occupancies; NaN where they are refused."""
        return self._prices(levels, self.means[levels], classes)

    def cost_rate_rises(self, levels: Ints, classes: Ints) -> Floats:
        """Return r(q + e_k) − r(q) at these occupancies; NaN where class k is refused."""
        after = _cost_rates(self.model, levels[:, None] + self.model.size[classes, 0])
        rise = after - _cost_rates(self.model, levels)[:, None]
        return np.where(self._admits(levels, classes), rise, np.nan)

    @cached_property
    def rougher(self) -> "Projection":
        """The fit with a third fewer functions, which shows how reliable this one is."""
        return project(self.model, max(len(self.basis.powers) * 2 // 3, 1))

    def unreliable(self, calls: Ints) -> Bools:
        """Mark the classes to which the rougher fit gives quite another price in one state.

        The fit follows the likely states, and far from them a polynomial can be anything.
        """
        classes = np.arange(len(calls))
        fine, rough = (fit.prices(calls[None], classes)[0] for fit in (self, self.rougher))
        return np.asarray(np.abs(fine - rough) > _SETTLED * np.abs(fine))

    def covers(self, level: int) -> bool:
        """Say whether an occupancy was fitted: far above the load, the levels are cut off."""
        if len(self.means) > self.model.capacity[0]:
            return True
        return level < len(self.means) and bool(self.probability[level:].any())

    def _admits(self, levels: Ints, classes: Ints) -> Bools:
        fits = levels[:, None] <= self.model.occupancy_limit[classes, 0]
        return np.asarray(fits & ~self.model.never_admitted[classes])

    def _theta(self, levels: Ints) -> Floats:
        return self.coefficients[np.minimum(levels, len(self.means) - 1)]

    def _prices(self, level: Ints, functions: Floats, classes: Ints) -> Floats:
        levels, which = np.unique(level, return_inverse=True)
        prices = np.empty((len(classes), len(level)))
        for row, k in zip(prices, classes, strict=True):
            after = self._theta(levels + self.model.size[k, 0]) @ self.basis.shifts[k]
            row[:] = np.einsum("ni,ni->n", (after - self._theta(levels))[which], functions)
        return np.where(self._admits(level, classes), prices.T, np.nan)


def project(model: Model, most: int = MOST_FUNCTIONS) -> Projection:
    """Fit the prices at the mean arrival rates, with exponential holding times.

    Each occupancy gets at most `most` functions, and fewer if the limits require.

    Raises
    ------
    OutOfReach
        Unless one resource is shared completely, or if the banded matrix is too large.
    """
    PROJECTION.require(model)
    model = at_mean_rates(model)
    if not shares_one_resource(model):
        raise OutOfReach("the projection covers complete sharing of one resource only")
    active = ~model.never_admitted & (model.size[:, 0] > 0)
    traits = np.rec.fromarrays([model.size[active, 0], model.service_rate[active]])
    kinds, kind_of = np.unique(traits, return_inverse=True)
    size, service_rate = kinds["f0"].copy(), kinds["f1"].copy()
    load = np.maximum(np.bincount(kind_of, model.load[active]), _TRACE_LOAD)

    log_weight = kaufman_roberts(load, size, int(model.capacity[0])).log_weight
    levels, mode = np.arange(len(log_weight)), int(log_weight.argmax())
    probability = np.zeros(len(levels))
    exact = occupancy(model).probability[: len(levels)]
    probability[: len(exact)] = exact
    rate = _cost_rates(model, levels)
    mean_rate = probability @ rate

    # The calls to be expected: the load, thinned by the chance of finding room.
    admitted = np.cumsum(probability)[np.minimum(model.capacity[0] - size, levels[-1])]
    typical = np.maximum(load * admitted, _TRACE_LOAD)
    most = min(most, _most_functions(len(levels), size))
    basis = choose_basis(1.0 * size, service_rate, typical, most)
    band, means = _assemble(log_weight, size, load, service_rate, basis.shifts)
    diagonal = band[:, band.shape[1] // 2].reshape(means.shape)
    diagonal[:, 1:] *= 1 + np.where(basis.powers[1:].sum(axis=1) > 1, _HIGHER_RIDGE, _RIDGE)
    # v is fixed only up to a constant; this pins it where the system spends its time.
    diagonal[mode, 0] *= 2
    theta = _eliminate(band, (means * (rate - mean_rate)[:, None]).ravel())

    weights = np.zeros((len(active), basis.weights.shape[1]))
    weights[active] = basis.weights[kind_of]
    unavoidable = (model.arrival_rate * model.blocking_cost)[model.never_admitted].sum()
    return Projection(
        model=model,
        cost_rate=float(mean_rate + unavoidable),
        probability=probability,
        basis=Basis(weights, basis.powers),
        coefficients=theta.reshape(means.shape),
        means=means,
    )


def _cost_rates(model: Model, levels: Ints) -> Floats:
    """Return r at these occupancies, without the classes that every state refuses."""
    avoidable = ~model.never_admitted
    limit = model.occupancy_limit[avoidable, 0]
    order = np.argsort(limit)
    lost = np.cumsum((model.arrival_rate * model.blocking_cost)[avoidable][order])
    return np.asarray(np.append(0.0, lost)[np.searchsorted(limit[order], levels)])


def _most_functions(levels: int, size: Ints) -> int:
    """Return how many functions per level the limits allow."""
    m, span = np.arange(1.0, MOST_FUNCTIONS + 1), size.max(initial=0) + 1.0
    entries = levels * (2 * span + 1) * m**2
    operations = levels * (span**2 * m**3 + 20 * len(size) * m**2)
    most = int(np.sum((entries <= _ENTRIES) & (operations <= _OPERATIONS)))
    if most < (_FEWEST_FUNCTIONS if len(size) > 1 else 1):
        raise OutOfReach(
            f"{levels:,} occupancy levels are too many for the projection with these sizes; "
            "round the sizes to a coarser step"
        )
    return most


@kernel
def _assemble(
    log_weight: Floats, size: Ints, load: Floats, service_rate: Floats, shifts: Floats
) -> tuple[Floats, Floats]:
    """Return the map from θ to E[−ψ · Qv | c], each row centred on its diagonal, and E[ψ | c].

    Conditioning on c keeps every row of a moderate size, however unlikely its occupancy. By
    reversibility, the departures from c + b are the arrivals at c seen backward.
    """
    levels, m = len(log_weight), shifts.shape[1]
    reach = (size.max() + 1 if len(size) else 1) * m - 1
    band = np.zeros((levels * m, 2 * reach + 1))
    moments = np.zeros((levels, m, m))
    moments[0, 0, 0] = 1
    across, after = np.empty((m, m)), np.empty((m, m))
    for low in range(levels):
        for j, b in enumerate(size):
            high = low + b
            if high >= levels or log_weight[low] == -np.inf:
                continue
            _times_transpose(shifts[j], moments[low], across)
            _times_transpose(shifts[j], across, after)
            up = load[j] * service_rate[j]
            calls = load[j] * np.exp(log_weight[low] - log_weight[high])
            down = calls * service_rate[j]
            for i in range(m):
                for k in range(m):
                    moments[high, i, k] += calls * b / high * after[i, k]
                    band[low * m + i, reach + k - i] += up * moments[low, i, k]
                    band[low * m + i, reach + k - i + b * m] -= up * across[k, i]
                    band[high * m + i, reach + k - i] += down * after[i, k]
                    band[high * m + i, reach + k - i - b * m] -= down * across[i, k]
    return band, moments[:, 0].copy()


@inlined
def _times_transpose(sparse: Floats, matrix: Floats, product: Floats) -> None:
    """Set `product` to `sparse` · `matrix`ᵀ."""
    product[:] = 0
    for i in range(len(sparse)):
        for j in range(len(sparse)):
            if sparse[i, j] != 0:
                for k in range(len(sparse)):
                    product[i, k] += sparse[i, j] * matrix[k, j]


@kernel
def _eliminate(band: Floats, x: Floats) -> Floats:
    """Solve the banded system in place; `x` enters as the right-hand side.

    The matrix is a positive semidefinite one with its rows scaled, so it needs no pivoting.
    LAPACK's would mix rows whose scales differ by hundreds of orders of magnitude.
    """
    size, reach = len(x), band.shape[1] // 2
    for i in range(size):
        if not band[i, reach] > 0:  # No state has this occupancy, or the function is 0 there.
            band[i, reach] = np.inf
            continue
        right = band[i, reach + 1 :]
        for below in range(1, min(reach, size - 1 - i) + 1):
            factor = band[i + below, reach - below] / band[i, reach]
            if factor != 0:
                x[i + below] -= factor * x[i]
                row = band[i + below, reach - below + 1 :]
                for k in range(reach):
                    row[k] -= factor * right[k]
    for i in range(size - 1, -1, -1):
        for k in range(1, min(reach, size - 1 - i) + 1):
            x[i] -= band[i, reach + k] * x[i + k]
        x[i] /= band[i, reach]
    return x
