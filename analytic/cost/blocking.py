"""Long-run blocking, outcomes, cost rate and utilisation, by the cheapest exact method."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import Model
from ...model.cycles import mean_rates
from ...model.features import HOLDING_SHAPES, PRODUCT_FORM, Feature
from ...model.methods import Unsupported, choose, declare
from ...model.outcomes import WAIT_LEVELS, Outcomes
from ...model.stability import check_stable
from ..bounds import CHERNOFF, never_refuses
from ..chains.build import MARKOV_CHAIN, chain_of
from ..chains.chain import Chain, Count
from ..chains.counting import count_states
from ..chains.decompose import independent_parts
from ..chains.states import LOSS_CHAIN
from ..chains.timetable import Timetable
from ..chains.transient import Totals, averaged, coarse_chains, steady_seconds, steady_state
from ..product_form.occupancy import KAUFMAN_ROBERTS, occupancy, shares_one_resource
from .waiting import served_wait

#: The long run then depends on the holding times only through their means, for finite sources too.
INSENSITIVITY = declare("the product form (4)", PRODUCT_FORM | Feature.SOURCES)

#: Measured seconds for each count of each state, to list the states and to balance them.
_SECONDS_TO_LIST, _SECONDS_TO_BALANCE = 2e-7, 3e-6


@dataclass(frozen=True)
class BlockingBySlot:
    """The long run within each of the n slots of a cycle."""

    edges: Floats  #: (n + 1,) times from the cycle's beginning
    blocking: Floats  #: (n, K) requests lost in the slot ÷ those that arrive in it; NaN if none do


@dataclass(frozen=True)
class LongRun:
    """What a system does over a long time, whatever its start."""

    blocking: Floats  #: (K,) the share of each class's requests that is lost
    request_rate: Floats  #: (K,) which finite sources make less than the arrival rate
    cost_rate: float  #: g of equation (5), per unit time
    utilisation: Floats  #: (R,) the share of each resource in use; NaN for a capacity of 0
    outcomes: list[Outcomes[float]]  #: by class
    by_slot: BlockingBySlot | None  #: None if nothing follows the clock
    method: str
    #: The share of requests that a cut-off clipped, and so about the absolute error of any share.
    clipped: float = 0.0

    @property
    def loss_rate(self) -> float:
        """The requests lost per unit time."""
        return float(np.nansum(self.blocking * self.request_rate))

    @property
    def overall_blocking(self) -> float:
        """The share of all requests that is lost; NaN if there are none."""
        return self.loss_rate / (float(self.request_rate.sum()) or math.nan)


def long_run(model: Model, within: float | None = None) -> LongRun:
    """Return the long-run figures, with the service level for a time `within` where it is known.

    Raises
    ------
    Overloaded
        If there is no long run.
    OutOfReach
        If no exact method applies or fits.
    """
    check_stable(model)
    model = _without_start(model)
    members, models = zip(*independent_parts(model), strict=True)
    parts = [_part(part, within) for part in models]
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate(members))
    outcomes = [each for part in parts for each in part.outcomes]
    return LongRun(
        blocking=np.concatenate([part.blocking for part in parts])[order],
        request_rate=np.concatenate([part.request_rate for part in parts])[order],
        cost_rate=math.fsum(part.cost_rate for part in parts),
        utilisation=np.sum([part.utilisation for part in parts], axis=0),
        outcomes=[outcomes[n] for n in order],
        by_slot=_joined_slots(model, parts, order),
        method=" and ".join(dict.fromkeys(part.method for part in parts)),
        clipped=max(part.clipped for part in parts),
    )


def long_run_seconds(model: Model) -> float:
    """Predict the time of `long_run`, or raise as it would.

    Cut-offs are found by solving, so for a chain that has them this does the work itself, which
    `long_run` then reuses.
    """
    check_stable(model)
    seconds = 0.0
    for _, part in independent_parts(_without_start(model)):
        if shares_one_resource(part) or never_refuses(part, np.ones(len(part.names), dtype=bool)):
            continue
        if INSENSITIVITY.handles(part):
            part = _with_exponential_holding(part)
        MARKOV_CHAIN.require(part)
        if (
            part.is_papers_model
            and part.rule is None
            and (states := count_states(part, merge=True))
        ):
            per_count = _SECONDS_TO_LIST if part.has_product_form else _SECONDS_TO_BALANCE
            seconds += min(states, 1e100) * len(part.names) * per_count
        else:
            chain = chain_of(part)
            seconds += chain.entries * _SECONDS_TO_LIST + steady_seconds(next(coarse_chains(chain)))
    return seconds


def _without_start(model: Model) -> Model:
    """A rule's table is costly to make again, and the start does not change its long run."""
    if model.start is None or (model.rule and LOSS_CHAIN.handles(model)):
        return model
    return replace(model, start=None)


def _with_exponential_holding(model: Model) -> Model:
    if not model.features & HOLDING_SHAPES:
        return model
    features = tuple(each & ~HOLDING_SHAPES for each in model.class_features)
    return replace(model, holding=(None,) * len(model.names), class_features=features)


def _part(model: Model, within: float | None) -> LongRun:
    def by_product_form() -> LongRun:
        return replace(
            _by_chain(_with_exponential_holding(model), within), method=INSENSITIVITY.name
        )

    return choose(
        model,
        (KAUFMAN_ROBERTS, lambda: _by_occupancy(model, within)),
        (CHERNOFF, lambda: _by_bound(model, within)),
        (INSENSITIVITY, by_product_form),
        (MARKOV_CHAIN, lambda: _by_chain(model, within)),
    ).value


def _by_occupancy(model: Model, within: float | None) -> LongRun:
    chances = occupancy(model).probability
    first_refusing = np.minimum(model.occupancy_limit[:, 0] + 1, len(chances))
    first_refusing[model.never_admitted] = 0
    # Each of the two is summed on its own, so as to keep its digits.
    refused = np.append(np.cumsum(chances[::-1])[::-1], 0)[first_refusing]
    admitted = np.append(0, np.cumsum(chances))[first_refusing]
    refused = np.where(model.never_admitted, 1.0, np.minimum(refused, 1.0))
    return _of_loss_system(model, refused, admitted, within, KAUFMAN_ROBERTS.name)


def _by_bound(model: Model, within: float | None) -> LongRun:
    everyone = np.ones(len(model.names), dtype=bool)
    if not never_refuses(model, everyone):
        raise Unsupported("no bound shows that nothing is refused")
    return _of_loss_system(
        model, 0.0 * everyone, 1.0 * everyone, within, "a bound (it is below 1e-300)"
    )


def _of_loss_system(
    model: Model, refused: Floats, admitted: Floats, within: float | None, method: str
) -> LongRun:
    """Return the figures of a system whose blocking is the same at all times."""
    by_slot = None
    if any(model.profiles):
        with suppress(OutOfReach):
            edges = Timetable(model).slot_edges
            by_slot = BlockingBySlot(edges, np.tile(refused, (len(edges) - 1, 1)))
    return LongRun(
        blocking=refused,
        request_rate=model.arrival_rate,
        cost_rate=float(refused @ (model.arrival_rate * model.blocking_cost)),
        utilisation=(admitted * model.load) @ model.size * model.step_share,
        outcomes=[
            Outcomes(1.0, 0.0, 0.0, 0.0, 0.0, 0.0, None, None if within is None else share)
            for share in admitted.tolist()
        ],
        by_slot=by_slot,
        method=method,
    )


def _by_chain(model: Model, within: float | None) -> LongRun:
    chain, classes = chain_of(model), len(model.names)
    totals = averaged(chain, lambda each: steady_state(each).totals, _counts_that_matter)
    counts, arrives = totals.counts[:, :, :classes].sum(axis=0), mean_rates(model) > 0
    # A class that never arrives is given what one request of it would meet at once.
    counts = np.where(arrives, counts, totals.at_unit_rates[:, :classes])
    with np.errstate(invalid="ignore"):
        per_request = counts / counts[Count.REQUESTS]
    goes_on = np.array([bool(w or r) for w, r in zip(model.wait, model.retry, strict=True)])
    per_request[:, goes_on & ~arrives] = np.nan
    requests = float(counts[Count.REQUESTS] @ arrives)
    return LongRun(
        blocking=np.minimum(per_request[Count.LOST], 1.0),
        request_rate=counts[Count.REQUESTS] * arrives / totals.duration,
        cost_rate=totals.cost * chain.cost_step / totals.duration,
        utilisation=totals.time_in_state
        @ chain.calls
        @ chain.size
        / totals.duration
        * model.step_share,
        outcomes=_outcomes(model, chain, totals, counts[Count.REQUESTS], per_request, within),
        by_slot=_by_slot(chain, totals),
        method="the balance equations" if chain.is_constant else "the periodic steady state",
        clipped=float(totals.counts[:, Count.CLIPPED].sum()) / (requests or 1.0),
    )


def _counts_that_matter(totals: Totals) -> Floats:
    return np.append(totals.counts[:, : Count.CLIPPED], totals.cost)


def _by_slot(chain: Chain, totals: Totals) -> BlockingBySlot | None:
    if len(totals.counts) == 1:
        return None
    lost, requests = (
        totals.counts[:, n, : len(chain.group_of)] for n in (Count.LOST, Count.REQUESTS)
    )
    blocking = np.divide(lost, requests, out=np.full_like(lost, np.nan), where=requests > 0)
    return BlockingBySlot(chain.timetable.slot_edges, blocking)


def _joined_slots(model: Model, parts: list[LongRun], order: Ints) -> BlockingBySlot | None:
    """Put independent parts side by side; if their slots differ, solve the whole as one chain."""
    if not any(model.profiles):
        return None
    with suppress(OutOfReach):
        edges = Timetable(model).slot_edges
        columns = []
        for part in parts:
            own = part.by_slot or BlockingBySlot(edges, np.tile(part.blocking, (len(edges) - 1, 1)))
            if len(own.edges) != len(edges) or not np.allclose(own.edges, edges, 1e-9, 0):
                return _by_chain(model, None).by_slot
            columns.append(own.blocking)
        return BlockingBySlot(edges, np.hstack(columns)[:, order])
    return None


def _outcomes(
    model: Model,
    chain: Chain,
    totals: Totals,
    requests: Floats,
    per_request: Floats,
    within: float | None,
) -> list[Outcomes[float]]:
    served = np.maximum(1 - per_request[Count.LOST], 0)
    waited = 0 * served if chain.waiting is None else totals.time_in_state @ chain.waiting
    outcomes = []
    for j, shares in enumerate(per_request.T.tolist()):
        mean_wait = float(waited[j] / requests[j]) if requests[j] else math.nan
        figures = Outcomes(
            attempts=1 + shares[Count.RETRIES],
            abandoned=shares[Count.ABANDONED],
            overflowed=shares[Count.OVERFLOWED],
            queued=shares[Count.QUEUED],
            mean_wait=mean_wait,
            mean_wait_served=None,
        )
        # With retries the time to start runs over several attempts, and has no exact form here.
        has_level, starts = within is not None and not model.retry[j], served[j] * requests[j]
        waits = served_wait(model, chain, j, totals.time_in_state, starts, is_wanted=has_level)
        if waits:
            figures = replace(figures, mean_wait_served=waits.mean())
        elif not figures.abandoned and served[j]:
            figures = replace(figures, mean_wait_served=mean_wait / float(served[j]))
        if waits and model.wait[j]:
            quantiles = {str(level): waits.quantile(level) for level in WAIT_LEVELS}
            figures = replace(figures, wait_quantiles=quantiles)
        if has_level and (within == 0 or not served[j]):
            after_waiting = figures.queued - figures.abandoned
            figures = replace(figures, service_level=max(float(served[j]) - after_waiting, 0.0))
        elif has_level and within and waits:
            figures = replace(figures, service_level=float(served[j]) * (1 - waits.sf(within)))
        outcomes.append(figures)
    return outcomes
