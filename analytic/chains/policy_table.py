"""The state space under a model's whole policy, whichever kind that is."""

import random
from dataclasses import replace

import numpy as np

from ...common import limits
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...model.compiled import Model
from ...model.cycles import at_mean_rates
from ...model.methods import in_words
from ...model.policies import ClockNeeded, Optimal
from ...model.user_policy import UserPolicy
from .caching import cached_with_owner
from .optimal import optimal_rule
from .state_index import StateIndex
from .states import StateSpace, groups, list_states

_PROBED_STATES = 300


class NotAFunctionOfState(OutOfReach):
    """A Python policy depends on the clock or on its own memory."""

    def __init__(self, policy: UserPolicy, needs: str) -> None:
        super().__init__(f"policy {policy.name} {needs}, so it runs on the SimPy engine only")


def state_space(model: Model, *, merge: bool = True) -> StateSpace:
    """Return the reachable states and the policy's decision in each.

    Raises
    ------
    OutOfReach
        If there are too many states, or the policy is not a function of the state.
    """
    return _cached_space(model, merge or isinstance(model.rule, UserPolicy))


@cached_with_owner
def _cached_space(model: Model, merge: bool) -> StateSpace:
    """Several parts of one answer ask for the same model's states."""
    model = replace(model)  # The cache needs the result to hold a copy.
    if isinstance(model.rule, UserPolicy):
        return _tabulate(model, model.rule)
    if not isinstance(model.rule, Optimal):
        return list_states(model, merge=merge)
    plain = traffic_of_optimal_rule(model)
    # Classes that differ only in the scenario's own traffic must still be told apart.
    merge = merge and (groups(plain) == groups(model)).all()
    return replace(optimal_rule(list_states(plain, merge=merge)).space.reachable(), model=model)


def traffic_of_optimal_rule(model: Model) -> Model:
    """Return the model for which the policy ``"optimal"`` is so, and warn of what it leaves out."""
    plain = at_mean_rates(model)
    if beyond := model.features & ~plain.features:
        warn(
            'The policy "optimal" is the best rule for plain traffic at the mean rates. It leaves '
            f"out {in_words(beyond, 'and')}, so `optimize` may find a better one."
        )
    return plain


def _tabulate(model: Model, policy: UserPolicy) -> StateSpace:
    """Explore from the empty state, asking the policy only about states that it lets occur."""
    if policy.declared_stateful:
        raise NotAFunctionOfState(policy, "is marked stateful")
    probe = policy.fresh()
    memory = probe.snapshot()
    classes = len(model.names)
    seeds = [(0,) * classes] + ([] if model.start is None else [tuple(model.start.tolist())])
    states = list(dict.fromkeys(seeds))
    seen = set(states)
    table: list[list[bool]] = []
    while len(table) < len(states) <= limits.POLICY_CALLS // classes:
        layer = states[len(table) :]
        for calls, fits in zip(layer, model.allows(np.array(layer)).tolist(), strict=True):
            table.append(_decisions(probe, calls, fits))
            for j, admitted in enumerate(table[-1]):
                for change in [1] * admitted + [-1] * (calls[j] > 0):
                    if (neighbour := (*calls[:j], calls[j] + change, *calls[j + 1 :])) not in seen:
                        seen.add(neighbour)
                        states.append(neighbour)
            if len(states) > limits.POLICY_CALLS // classes:
                break
    if policy.declared_stateful is None:
        _check_no_memory(model, probe, memory, dict(zip(states, table, strict=False)))
    if len(table) < len(states):
        raise OutOfReach(
            f"policy {policy.name} reaches more than {limits.POLICY_CALLS // classes:,} states, "
            "too many to tabulate"
        )
    return StateSpace(model, np.arange(classes), StateIndex(np.array(states)), np.array(table))


def _decisions(policy: UserPolicy, calls: tuple[int, ...], fits: list[bool]) -> list[bool]:
    try:
        return [fit and policy.admits(calls, j) for j, fit in enumerate(fits)]
    except ClockNeeded:
        raise NotAFunctionOfState(policy, "reads the clock") from None


def _check_no_memory(
    model: Model, policy: UserPolicy, memory: bytes | None, table: dict[tuple[int, ...], list[bool]]
) -> None:
    """Refuse a policy that has changed by being asked, or answers differently a second time."""
    if policy.snapshot() != memory:
        raise NotAFunctionOfState(policy, "keeps a memory (if only a cache, set stateful = False)")
    # A fixed shuffle: it breaks the order of the first pass, and decides no figure.
    for calls in random.Random(0).choices(list(table), k=_PROBED_STATES):
        if _decisions(policy, calls, model.allows(np.array(calls)).tolist()) != table[calls]:
            raise NotAFunctionOfState(policy, "gives different answers in the same state")
