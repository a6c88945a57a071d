"""An admission rule in words, as a table, and as the numbers behind its charts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...common.arrays import Bools, Floats
from ...common.formatting import number
from ...model.policies import BuiltIn, Policy, Thresholds, TrunkReservation, policy_name
from ...model.scenario import LossSystem, unit_steps
from .curves import (
    MOST_LINES,
    OccupancyCurves,
    StateMap,
    group_names,
    mean_by_occupancy,
    state_maps,
)

#: The values of a map of decisions.
DECISIONS = ("does not fit", "refuse", "admit")


@dataclass(frozen=True, eq=False)
class Decisions:
    """What a rule decides in each state that it can reach."""

    states: int
    table: Mapping[str, Any]  #: columns
    #: Of the requests that fit, the share admitted; None if the rule refuses none of those.
    admitted: OccupancyCurves | None
    maps: Sequence[StateMap]  #: of positions in `DECISIONS`


def decisions_of(space: StateSpace) -> Decisions:
    """Tabulate the policy of a list of states."""
    model, fitting = space.model, fits(space)
    headings = [f"calls: {name}" for name in group_names(model, space.group_of)]
    headings += [f"admit: {name}" for name in model.names]
    table = dict(zip(headings, [*space.calls.T, *space.admits.T], strict=True))
    restricted = np.flatnonzero((fitting & ~space.admits).any(axis=0))[:MOST_LINES]
    if not len(restricted):
        return Decisions(len(space), table, None, [])
    weights = stationary_law(space)[:, None] * fitting[:, restricted]
    admitted = space.admits[:, restricted].astype(float)
    return Decisions(
        len(space),
        table,
        mean_by_occupancy(model, space.used, weights, admitted, restricted),
        state_maps(space, 1.0 * fitting + space.admits, restricted),
    )


def fits(space: StateSpace) -> Bools:
    """Return the (n, K) marks of where each class fits, whatever the policy."""
    model = space.model
    return np.asarray((space.used[:, None] <= model.capacity - model.size).all(axis=2))


def in_words(system: LossSystem, space: StateSpace) -> dict[str, str]:
    """Describe the rule for each class, over the states that it can reach."""
    used = space.used * np.array(unit_steps(system), dtype=float)
    resources = [name or "units" for name in space.model.resource_names]
    rules = zip(space.model.names, space.admits.T, fits(space).T, strict=True)
    return {name: _words(used, resources, admit, fit & ~admit) for name, admit, fit in rules}


def limits_in_words(system: LossSystem, policy: Policy) -> dict[str, str]:
    """Describe a policy that needs no table of states, for each class."""

    def words(name: str) -> str:
        if isinstance(policy, TrunkReservation) and policy.reserve.get(name):
            return f"admit only if that leaves {amount_in_words(policy.reserve[name])} free"
        if isinstance(policy, Thresholds) and name in policy.limits:
            return f"admit until it holds {amount_in_words(policy.limits[name])}"
        if isinstance(policy, BuiltIn):
            return "admit whenever it fits"
        return f"as policy {policy_name(policy)} decides"

    return {traffic.name: words(traffic.name) for traffic in system.classes}


def amount_in_words(amount: float | Mapping[str, float]) -> str:
    """Name so many units, or so many of each resource."""
    if isinstance(amount, Mapping):
        return " and ".join(f"{number(units)} {resource}" for resource, units in amount.items())
    return f"{number(amount)} unit" if amount == 1 else f"{number(amount)} units"


def _words(used: Floats, resources: list[str], admitted: Bools, refused: Bools) -> str:
    if not admitted.any():
        return "never admit"
    if not refused.any():
        return "admit whenever it fits"
    # The resource whose occupancy leaves the fewest states undecided tells the rule best.
    first, last = used[refused].min(axis=0), used[admitted].max(axis=0)
    r = int(((used >= first) & (used <= last))[admitted | refused].sum(axis=0).argmin())
    what, low, high = resources[r], number(first[r]), number(last[r])
    if first[r] > last[r]:
        return f"admit only with at most {high} {what} in use"
    parts = [f"admit below {low}"] if first[r] > 0 else []
    parts += [f"refuse above {high}"] if (used[refused, r] > last[r]).any() else []
    if not parts:
        return "it depends on the mix of requests"
    return f"{' and '.join(parts)} {what} in use; otherwise it depends on the mix"
