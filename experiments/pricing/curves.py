"""The numbers behind the charts of prices and rules, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...analytic.chains.howard import RelativeCosts
from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...analytic.pricing.bills import PriceDistribution
from ...common.arrays import Floats, Ints
from ...model.compiled import Model

#: More lines or maps than this cannot be read.
MOST_LINES, MOST_MAPS = 6, 4
#: The probabilities at which a distribution is drawn.
_LEVELS = np.linspace(1e-4, 1 - 1e-4, 2000)


@dataclass(frozen=True, eq=False)
class OccupancyCurves:
    """A figure of some classes against the share in use of the fullest resource."""

    share_in_use: Floats
    by_class: Mapping[str, Floats]  #: NaN where the class has no such figure
    resources: int


@dataclass(frozen=True, eq=False)
class StateMap:
    """A figure of one class in every state of a system with two groups of classes."""

    name: str  #: of the class
    groups: list[str]
    calls: Ints  #: (n, 2) requests in progress
    values: Floats  #: (n,)


@dataclass(frozen=True, eq=False)
class TailCurve:
    """The corners of the graph of P(paid > x)."""

    amounts: Floats
    chances: Floats


def share_in_use(model: Model, used: Ints) -> Floats:
    """Return the share in use of the fullest resource, for steps in use of shape (n, R)."""
    return np.asarray(np.nan_to_num(used * model.step_share).max(axis=1))


def group_names(model: Model, group_of: Ints) -> list[str]:
    """Name each group of merged classes, as in ``a + b``."""
    names = np.array(model.names, dtype=object)
    return [" + ".join(names[group_of == group]) for group in range(group_of.max() + 1)]


def classes_to_draw(model: Model) -> Ints:
    """Return one class of each sort that can be admitted; those alike have much the same prices."""
    holding = np.round(10 * np.log(model.mean_holding))  # Within 10%, two lines would be one.
    traits = np.column_stack([model.size, model.occupancy_limit, model.call_limit, holding])
    first = np.sort(np.unique(traits, axis=0, return_index=True)[1])
    classes = np.arange(len(traits)) if model.rule else first
    classes = classes[~model.never_admitted[classes]]
    # Every size gets a line before any gets a second.
    rank = np.unique(model.size[classes], axis=0, return_index=True)[1]
    return np.concatenate([classes[np.sort(rank)], np.delete(classes, rank)])[:MOST_LINES]


def mean_by_occupancy(
    model: Model, used: Ints, weights: Floats, values: Floats, classes: Ints
) -> OccupancyCurves:
    """Average `values` over the states of equal occupancy; both arrays are (n, len(classes))."""
    shares, which = np.unique(share_in_use(model, used), return_inverse=True)
    means = {}
    for k, weight, value in zip(classes, weights.T, np.nan_to_num(values).T, strict=True):
        total, summed = np.bincount(which, weight), np.bincount(which, weight * value)
        means[model.names[k]] = summed / np.where(total > 0, total, np.nan)
    return OccupancyCurves(shares, means, len(model.capacity))


def price_curves(solution: RelativeCosts, classes: Ints | None = None) -> OccupancyCurves | None:
    """Return the mean shadow price that an admitted request pays at each occupancy."""
    space = solution.space
    classes = classes_to_draw(space.model) if classes is None else classes
    if not len(classes):
        return None
    weights = stationary_law(space)[:, None] * space.admits[:, classes]
    return mean_by_occupancy(space.model, space.used, weights, solution.prices[:, classes], classes)


def state_maps(space: StateSpace, values: Floats, classes: Ints) -> list[StateMap]:
    """Return maps of some columns of the (n, K) `values`; none unless there are two groups."""
    if len(space.representatives) != 2:
        return []
    groups = group_names(space.model, space.group_of)
    return [
        StateMap(space.model.names[k], groups, space.calls, values[:, k])
        for k in classes[:MOST_MAPS]
    ]


def tail_curve(paid: PriceDistribution) -> TailCurve:
    """Return at most a few thousand corners of the graph of P(paid > x)."""
    kept = np.unique(np.searchsorted(paid.cumulative, _LEVELS))
    amounts = paid.amounts[kept]
    return TailCurve(np.append(amounts[0], amounts), np.append(1, 1 - paid.cumulative[kept]))
