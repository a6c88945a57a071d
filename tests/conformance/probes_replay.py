"""Probes of the replay of a log, on a long log drawn from the case's own traffic."""

import numpy as np
from blockcost.common.errors import OutOfReach
from blockcost.model.scenario import resources
from blockcost.request_logs import admission
from blockcost.request_logs.forecasting.replays import FROM_DEMAND, Replayer, pool_for
from blockcost.request_logs.matching import own_sizes
from blockcost.request_logs.reading.cells import SECOND
from blockcost.request_logs.requests import RequestLog
from blockcost.sim.engines.event.arrivals import traffic_of
from blockcost.sim.engines.event.source import draw_requests
from blockcost.stats.estimates import mean_estimate
from conformance.probing import probe

_STRETCHES, _LENGTH = 25, 96


def drawn_log(case):
    """Return a log whose seconds are the case's units of time."""
    if any(case.model.sources):
        raise OutOfReach("what finite sources ask for depends on what they were given")
    rng = np.random.default_rng(2)
    drawn = draw_requests(traffic_of(case.model), 0, _STRETCHES * _LENGTH, rng)
    start, duration = (np.ceil(each * SECOND).astype(int) for each in (drawn.time, drawn.duration))
    size = np.array(own_sizes(case.scenario))[drawn.class_of]
    arrays = (start, start, duration, size, drawn.class_of)
    return RequestLog("drawn", *arrays, case.model.names, False, {}, {}, "", unit="s")


@probe(admission.REPLAY)
def replay(case):
    log = drawn_log(case.stationary)
    outcome = admission.under(log, case.stationary.scenario)
    return cost_rate(log.start, outcome.cost)


@probe(FROM_DEMAND)
def from_demand(case):
    log = drawn_log(case.stationary)
    pool = pool_for(log, case.stationary.scenario)
    if not pool.is_quick or len(capacities := resources(pool.system)) > 1:
        raise OutOfReach("a forecast sizes one resource")
    fates = Replayer(log, pool).of(np.ones(len(log), bool))(*capacities.values())
    return cost_rate(log.start[fates.charged], fates.cost)


def cost_rate(times, costs):
    rates = np.bincount(times // (_LENGTH * SECOND), costs, _STRETCHES)[:_STRETCHES] / _LENGTH
    error = rates.std(ddof=1) / np.sqrt(_STRETCHES)
    return {"cost rate": mean_estimate(rates.mean(), error, _STRETCHES)}
