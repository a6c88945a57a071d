"""Probes of the replay of a log, on a long log drawn from the case's own traffic."""

import numpy as np
from blockcost.common.errors import OutOfReach
from blockcost.request_logs import admission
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
    rates = np.bincount(log.start // (_LENGTH * SECOND), outcome.cost)[:_STRETCHES] / _LENGTH
    error = rates.std(ddof=1) / np.sqrt(_STRETCHES)
    return {"cost rate": mean_estimate(rates.mean(), error, _STRETCHES)}
