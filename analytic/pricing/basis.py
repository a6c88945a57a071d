"""The functions of the state with which `projection` fits the relative cost at each occupancy.

They are monomials in a few *summaries* x = Σ_j q_j w_j of the mix of calls. The first summaries
are those that say most about the occupancy to come, and only they appear in higher powers.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...common.arrays import Floats, Ints

#: Up to this many kinds of call, the summaries tell every kind apart; beyond it there are fewer.
_MOST_KINDS, _MOST_SUMMARIES = 32, 12
#: The higher monomials are the first in order of their degree, weighted thus by summary.
_WEIGHTS, _MOST_POWER, _MOST_HIGHER = (2, 3, 4), 4, 14
#: A kind with less than this share of the calls is too faint to shape a summary.
_RARE = 1e-8
#: More functions than this are never used.
MOST_FUNCTIONS = _MOST_KINDS + _MOST_HIGHER


@dataclass(frozen=True, eq=False)
class Basis:
    """m monomials in d summaries of G kinds of call. The first monomial is the constant."""

    weights: Floats  #: (G, d) w
    powers: Ints  #: (m, d)

    def evaluate(self, summaries: Floats) -> Floats:
        """Return the (n, m) functions ψ at summaries of shape (n, d)."""
        functions = np.ones((len(self.powers), len(summaries)))
        for monomial, summary in zip(*np.nonzero(self.powers), strict=True):
            for _ in range(self.powers[monomial, summary]):
                functions[monomial] *= summaries[:, summary]
        return np.ascontiguousarray(functions.T)

    @cached_property
    def shifts(self) -> Floats:
        """The (G, m, m) matrices S_j with ψ(q + e_j) = S_j ψ(q): the binomial theorem."""
        shifts = np.ones((len(self.weights), len(self.powers), len(self.powers)))
        for weight, power in zip(self.weights.T, self.powers.T, strict=True):
            ways = special.comb(power[:, None], power)
            shifts *= ways * weight[:, None, None] ** np.maximum(power[:, None] - power, 0)
        return shifts


def choose_basis(size: Floats, service_rate: Floats, typical_calls: Floats, most: int) -> Basis:
    """Return at most `most` functions, for kinds with these sizes, rates and mean calls."""
    weights = _summaries(size, service_rate, typical_calls)
    rare = np.flatnonzero(typical_calls < _RARE * typical_calls.max(initial=0))[:_MOST_SUMMARIES]
    leading = min(weights.shape[1], len(_WEIGHTS))
    higher = sorted(
        (p for p in itertools.product(range(_MOST_POWER + 1), repeat=leading) if sum(p) > 1),
        key=lambda powers: np.dot(powers, _WEIGHTS[:leading]),
    )
    counts = np.arange(len(size))[:, None] == rare
    weights = np.hstack([weights, counts])[:, : most - 1 - min(most // 3, len(higher))]
    count = weights.shape[1]
    higher = [p for p in higher if not any(p[count:])][: min(most - 1 - count, _MOST_HIGHER)]
    rows = [[0] * count, *np.eye(count), *((*p, *[0] * count)[:count] for p in higher)]
    return Basis(weights, np.array(rows, dtype=np.int64))


def _summaries(size: Floats, service_rate: Floats, calls: Floats) -> Floats:
    """Return the principal components, given the occupancy, of what calls mean for its future.

    That is the units that a call still holds at later times, b·exp(−μt); with less weight, their
    variance; and with least, its kind.
    """
    if len(size) < 2:
        return np.zeros((len(size), 0))
    times = np.geomspace(0.1 / service_rate.max(), 2 / service_rate.min(), 24)
    stays = np.exp(-service_rate[:, None] * times)
    per_unit = [stays, 0.3 * (size / size.max())[:, None] * stays * (1 - stays)]
    few = len(size) <= _MOST_KINDS
    per_unit.append(0.01 * (np.eye(len(size)) if few else (size.min() / size)[:, None]))
    effects = size[:, None] * np.hstack(per_unit)
    scale = np.linalg.norm(np.sqrt(calls)[:, None] * effects)
    effects -= np.outer(size, (calls * size) @ effects / (calls @ size**2))
    _, strength, axes = np.linalg.svd(np.sqrt(calls)[:, None] * effects, full_matrices=False)
    kept = np.flatnonzero(strength > 1e-7 * scale)[: None if few else _MOST_SUMMARIES]
    weights = effects @ axes[kept].T / strength[kept]
    # A multiple of the occupancy changes no fit, and this one centres the summaries near 0.
    return np.asarray(weights - np.outer(size, calls @ weights / (calls @ size)))
