"""The Markov chain of a scenario."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import UNLIMITED, Model
from ...model.features import PAPER_MODEL, VARYING_RATES, Feature
from ...model.methods import declare, in_words
from ...model.stability import Overloaded, check_stable
from ...model.traffic import mean_batch
from ..bounds import peak_rates, poisson_sum_ceiling
from .caching import cached_with_owner
from .chain import SETTLING, Chain, Count, Regime
from .layout import QUEUE, Cutoff, Layout, merged_groups, stages
from .policy_table import state_space
from .request_events import RegimeBuilder
from .state_index import StateIndex
from .states import LOSS_CHAIN
from .timetable import NEGLECTED, Timetable
from .transient import coarse_chains, over_horizon, steady_state
from .work import check_work

MARKOV_FEATURES = (
    PAPER_MODEL
    | VARYING_RATES
    | Feature.ERLANG_HOLDING
    | Feature.WAITING
    | Feature.FIRST_COME
    | Feature.RETRIES
    | Feature.RETRY_STAGES
    | Feature.OVERFLOW
    | Feature.SCHEDULE
    | Feature.SOURCES
    | Feature.BATCHES
)
MARKOV_CHAIN = declare("a Markov chain", MARKOV_FEATURES)

#: Where queues and orbits are first cut off: lower if there are several kinds to tell apart.
_FIRST_BOUND, _FIRST_BOUND_OF_KINDS = 24, 6
#: The chance of clipping that is allowed unless a far tail asks for less. It is above `NEGLECTED`,
#: because a higher cut-off adds both states and faster events.
_USUAL_CLIPPING = 1e-13
#: If the states run out before the chance of clipping is as small as was asked, this much will do.
#: It is still added to every error bound.
_TOLERABLE = 1e-9
#: Measured seconds for each entry of a generator, to build it and solve its balance equations.
_SECONDS_TO_TRY = 1e-5


def chain_of(model: Model, neglected: float = NEGLECTED) -> Chain:
    """Return a scenario's chain, leaving out paths with a chance of about `neglected` at most.

    By default cut-offs may leave out a little more; `Chain.omitted` says how much.

    Raises
    ------
    OutOfReach
        If the scenario is not a Markov chain, has too many states, or starts from a steady state
        that it does not have.
    """
    return _cached_chain(model, neglected)


@cached_with_owner
def _cached_chain(model: Model, neglected: float) -> Chain:
    MARKOV_CHAIN.require(model)
    hiding = model.features & (Feature.OVERFLOW | Feature.SCHEDULE)
    if hiding and Feature.PYTHON_POLICY in model.features:
        # Its table is over the requests in progress, which then do not say what it sees as free.
        raise OutOfReach(f"a Python policy cannot be tabulated under {in_words(hiding)}")
    if not LOSS_CHAIN.handles(model):
        return _with_cutoffs(replace(model), neglected)  # The cache needs it to hold a copy.
    chain = state_space(model).chain
    if neglected == chain.timetable.neglected:
        return chain
    return replace(chain, timetable=replace(chain.timetable, neglected=neglected))


def _with_cutoffs(model: Model, neglected: float) -> Chain:
    """Raise the cut-offs until the events that they clip are negligible."""
    memory = _memory(model)
    try:
        check_stable(model)
    except Overloaded:
        if model.start is None:
            raise
        memory = max(memory, model.horizon / SETTLING)  # It never settles.
    timetable, greatest = Timetable(model, neglected), _greatest_counts(model)
    most_clipped = _USUAL_CLIPPING if neglected == NEGLECTED else neglected
    bounds = _first_bounds(model, neglected)
    # A bound of 0 would clip about every request, which gives a first guess at the tail's decay.
    previous = dict.fromkeys(bounds, (0, 1 + float(model.expected_arrivals.sum())))
    chain: Chain | None = None
    seconds = 0.0
    while True:
        # Close to a count's own limit, a cut-off saves too little to be worth testing.
        bounds = {c: greatest[c] if greatest[c] < 1.5 * n else n for c, n in bounds.items()}
        try:
            trial = _build(Layout(model, bounds), timetable, memory)
            if bounds == greatest:
                return trial
            seconds += trial.entries * _SECONDS_TO_TRY
            check_work(seconds, f"solving {len(trial):,} states")
            clipped = _clipped(trial)
        except OutOfReach as error:
            if chain is None:
                raise
            if chain.clipped <= _TOLERABLE:
                return chain
            raise OutOfReach(f"very many may be waiting or about to retry, and {error}") from None
        chain = trial
        chain.clipped = float(clipped.sum())
        if chain.clipped <= most_clipped:
            return chain
        now = dict(zip(bounds, zip(bounds.values(), clipped.tolist(), strict=True), strict=True))
        allowed = most_clipped / len(bounds)
        bounds = {c: _raised(now[c], previous[c], allowed) for c in bounds}
        previous = now


def _raised(now: tuple[int, float], before: tuple[int, float], allowed: float) -> int:
    """Return the next bound, from (bound, clipped) at the last two. Tails fall geometrically."""
    bound, clipped = now
    if clipped <= allowed:
        return bound
    if before[0] == bound:
        return 2 * bound
    if clipped > before[1] / 2:
        return 4 * bound  # The bulk of the distribution is still beyond the cut-off.
    decay = math.log(before[1] / clipped) / (bound - before[0])
    return min(bound + math.ceil(1.05 * math.log(clipped / allowed) / decay) + 1, 3 * bound)


def _clipped(chain: Chain) -> Floats:
    """Return the expected number of clipped events that bear on the horizon, by cut-off.

    Until the first one, the chain and the real system take the same path. A steady start is also
    the work of the time before it, back to where the chain has forgotten.
    """
    rough, timetable = next(coarse_chains(chain)), chain.timetable
    if chain.start is not None:
        return np.asarray(over_horizon(rough)[1].counts[0, Count.CLIPPED, : chain.cutoffs])
    totals = steady_state(rough).totals
    exposure = timetable.horizon + SETTLING * chain.memory + 2 * float(timetable.cycle)
    clipped = totals.counts[:, Count.CLIPPED, : chain.cutoffs].sum(axis=0)
    return np.asarray(clipped * exposure / totals.duration)


def _greatest_counts(model: Model) -> dict[Cutoff, int]:
    """Return the limit that the scenario itself puts on each count."""
    sources = [each or UNLIMITED for each in model.sources]
    greatest = {}
    groups, group_of = merged_groups(model)
    for g, group in enumerate(groups):
        held, j = np.flatnonzero(group.size), group.classes[0]
        fits = (model.capacity[held] // group.size[held]).tolist()
        within = [n // int(group.size[r]) for r, n in model.holding_limit[j].items() if r in held]
        given = sum(int(model.given_calls[k]) for k in set(group.classes) if group_of[k][0] == g)
        greatest[Cutoff("calls", g)] = max(min(*fits, *within, sources[j], UNLIMITED), given)
    if waiting := [sources[j] for j, wait in enumerate(model.wait) if wait]:
        greatest[QUEUE] = min(sum(waiting), model.queue.places or UNLIMITED)
    return greatest | {Cutoff("orbit", j): sources[j] for j, each in enumerate(model.retry) if each}


def _first_bounds(model: Model, neglected: float) -> dict[Cutoff, int]:
    largest_batch = np.array([max(batch.counts) if batch else 1 for batch in model.batch])
    batch_rate = peak_rates(model) / [mean_batch(batch) for batch in model.batch]
    bounds = {}
    for g, group in enumerate(merged_groups(model)[0]):
        load, members = batch_rate[group.classes] * group.mean_holding, largest_batch[group.classes]
        # The extra factor allows for the many arrivals that could each be clipped.
        log_chance = math.log(neglected) - math.log1p(2 * model.expected_arrivals.sum())
        ceiling = poisson_sum_ceiling(load, members, log_chance)
        bounds[Cutoff("calls", g)] = int(ceiling + model.given_calls[group.classes].sum()) + 2

    def first(kinds: int, batch: int) -> int:
        return (_FIRST_BOUND if kinds == 1 else _FIRST_BOUND_OF_KINDS) + batch - 1

    if waiting := [j for j, wait in enumerate(model.wait) if wait]:
        kinds = sum(stages(model, j) for j in waiting)
        bounds[QUEUE] = first(kinds, int(largest_batch[waiting].max()))
    for j in (j for j, retry in enumerate(model.retry) if retry):
        bounds[Cutoff("orbit", j)] = first(stages(model, j), int(largest_batch[j]))
    return bounds


def _memory(model: Model) -> float:
    times = [route.mean_holding for j in range(len(model.names)) for route in model.routes(j)]
    for j, retry in enumerate(model.retry):
        if retry:
            with np.errstate(over="ignore"):
                times.append(
                    retry.mean_delay * np.float64(retry.backoff) ** max(stages(model, j) - 2, 0)
                )
    return float(max(times))


def _build(layout: Layout, timetable: Timetable, memory: float) -> Chain:
    model, states = layout.model, layout.list_states(timetable.closed)

    def regimes_of(states: Ints) -> list[Regime]:
        index = StateIndex(states)
        return [RegimeBuilder(layout, index, closed).regime() for closed in timetable.closed]

    def start_of(states: Ints) -> Floats:
        is_given = (layout.calls(states) == layout.given_calls).all(axis=1)
        return np.where(is_given, layout.as_given(states), 0.0)

    regimes = regimes_of(states)
    if len(reachable := _reachable(regimes, np.flatnonzero(start_of(states)))) < len(states):
        states = states[reachable]
        regimes = regimes_of(states)
    waiting = [layout.waiting(states, j) for j in range(len(model.names))] if layout.lines else None
    return Chain(
        regimes=regimes,
        timetable=timetable,
        start=None if model.start is None else start_of(states),
        as_given=layout.as_given(states),
        cost_step=float(model.cost_step),
        calls=layout.calls(states),
        group_of=np.array([routes[0] for routes in layout.group_of]),
        size=layout.size,
        service_rate=1 / np.array([group.mean_holding for group in layout.groups]),
        memory=memory,
        entries=len(states) + sum(len(each.source) for each in regimes[0].table.events),
        waiting=np.column_stack(waiting) if waiting else None,
        pending=layout.pending(states),
        cutoffs=len(layout.bounds),
    )


def _reachable(regimes: list[Regime], starts: Ints) -> Ints:
    """Return the states that can be reached from empty or from the start, in order."""
    tables = [table for each in regimes for table in (each.table, each.opening) if table]
    events = [each for table in tables for each in table.events]
    sources = np.concatenate([0 * starts, *(each.source[each.rate > 0] for each in events)])
    targets = np.concatenate([starts, *(each.target[each.rate > 0] for each in events)])
    graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), (tables[0].states,) * 2)
    reached = np.sort(csgraph.breadth_first_order(graph, 0, return_predecessors=False))
    if any(np.isin(each.source[np.isnan(each.rate)], reached).any() for each in events):
        raise AssertionError("a state that can occur was not listed")
    return np.asarray(reached)
