"""A model's traffic laid out for the kernels, and single draws of batches and holding times."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....common.arrays import Floats, Ints
from ....common.jit import bare_kernel, step
from ....common.simd import where
from ....model.compiled import Model
from ....model.traffic import HOLDING_LAWS, mean_batch
from ...runs import counted_slots
from .records import Records

EXPONENTIAL, EMPIRICAL, _LOGNORMAL, _GAMMA = map(
    HOLDING_LAWS.index, ("exponential", "empirical", "lognormal", "gamma")
)

#: A class repeats ``rates[first_rate:end_rate]``, each for `every`. An empirical holding time is
#: one of ``values[first_value:end_value]``, and a batch one of ``counts[first_count:end_count]``.
#: `parameter` is σ of a lognormal distribution, or the shape of a gamma one. `value_count` is the
#: number of values, as a float.
_SPANS = [f"{side}_{table}" for table in ("rate", "value", "count") for side in ("first", "end")]
STREAM = np.dtype(
    (
        np.record,
        [(name, np.int64) for name in ("law", *_SPANS)]
        + [
            (name, float)
            for name in ("every", "mean_holding", "parameter", "mean_batch", "value_count")
        ],
    )
)


class Traffic(NamedTuple):
    """How requests are drawn."""

    streams: Records  #: by class
    rates: Floats  #: of requests, with every finite source idle
    values: Floats  #: with mean 1 in each class
    length_share: Floats  #: the cumulative share of each value in its class's total
    counts: Ints
    count_share: Floats  #: cumulative, in each class
    largest_batch: int
    demand_every: float  #: the length of a slot of `demand_rows`; infinite without demand
    demand_cv: float
    demand_rows: Floats
    slot_ends: Floats  #: of the slots of a cycle by which blocking is counted; empty if it is not


def traffic_of(model: Model) -> Traffic:
    """Lay out a model's arrivals and holding times."""
    streams = np.zeros(len(model.names), STREAM)

    def packed(table: str, rows: list[Any]) -> Any:
        ends = np.cumsum([0, *map(len, rows)])
        streams[f"first_{table}"], streams[f"end_{table}"] = ends[:-1], ends[1:]
        return np.concatenate(rows)

    def cumulative_shares(rows: list[Any]) -> Floats:
        return np.concatenate([np.cumsum(row) / np.cumsum(row)[-1] for row in rows])

    pairs = zip(model.profiles, model.arrival_rate, strict=True)
    rates = [np.array(profile.rates if profile else [rate]) for profile, rate in pairs]
    values = [np.array(each.values if each and each.values else [1.0]) for each in model.holding]
    counts = [np.array(batch.counts if batch else [1]) for batch in model.batch]
    cv = np.array([each.cv if each and each.cv else 1.0 for each in model.holding])
    streams["law"] = [HOLDING_LAWS.index(h.law) if h else EXPONENTIAL for h in model.holding]
    streams["parameter"] = np.where(streams["law"] == _LOGNORMAL, np.sqrt(np.log1p(cv**2)), cv**-2)
    streams["every"] = [profile.every if profile else math.inf for profile in model.profiles]
    streams["value_count"] = [len(row) for row in values]
    streams["mean_holding"] = model.mean_holding
    streams["mean_batch"] = [mean_batch(batch) for batch in model.batch]
    demand = model.demand
    rows = np.array(demand.profiles if demand and demand.profiles else [[1.0]])
    return Traffic(
        streams=streams,
        rates=packed("rate", rates),
        values=packed("value", [row / row.mean() for row in values]),
        length_share=cumulative_shares(values),
        counts=packed("count", counts),
        count_share=cumulative_shares([batch.shares if batch else [1.0] for batch in model.batch]),
        largest_batch=int(max(row.max() for row in counts)),
        demand_every=demand.period / rows.shape[1] if demand else math.inf,
        demand_cv=float(demand.cv or 0.0) if demand else 0.0,
        demand_rows=rows,
        slot_ends=counted_slots(model)[1:].copy(),
    )


@step
def pick(cumulative: Floats, point: float) -> int:
    """Bisect for the first entry above `point`, in fixed steps that are never mispredicted."""
    found, width = 0, len(cumulative)
    while width > 1:
        half = width >> 1
        found = where(cumulative[found + half - 1] <= point, found + half, found)
        width -= half
    return found


@step
def counted_slot(traffic: Traffic, time: float) -> tuple[int, float]:
    """Return the slot of the cycle in which blocking at `time` is counted, and when it ends."""
    ends = traffic.slot_ends
    if len(ends) == 0:
        return 0, math.inf
    cycle, phase = divmod(time, ends[-1])
    slot = pick(ends, phase)
    return slot, cycle * ends[-1] + ends[slot]


@step
def batch_size(traffic: Traffic, j: int, rng: np.random.Generator) -> int:
    """Draw the number of requests of class `j` that arrive together."""
    first, end = traffic.streams[j].first_count, traffic.streams[j].end_count
    return int(traffic.counts[first + pick(traffic.count_share[first:end], rng.random())])


@step
def holding_time(traffic: Traffic, j: int, rng: np.random.Generator) -> float:
    """Draw a holding time of class `j`."""
    stream = traffic.streams[j]
    if stream.law == EXPONENTIAL:
        length = rng.standard_exponential()
    elif stream.law == EMPIRICAL:
        length = traffic.values[stream.first_value + int(rng.random() * stream.value_count)]
    elif stream.law == _LOGNORMAL:
        length = math.exp(stream.parameter * (rng.standard_normal() - stream.parameter / 2))
    elif stream.law == _GAMMA:
        length = rng.standard_gamma(stream.parameter) / stream.parameter
    else:
        length = 1.0
    return float(length * stream.mean_holding)


@bare_kernel
def remaining_time(traffic: Traffic, j: int, rng: np.random.Generator) -> float:
    """Draw the time left to a call of class `j` that is found in progress.

    A call is found in proportion to its length, and at a uniform point of it.
    """
    stream = traffic.streams[j]
    if stream.law == EXPONENTIAL:
        return float(rng.standard_exponential() * stream.mean_holding)
    if stream.law == EMPIRICAL:
        shares = traffic.length_share[stream.first_value : stream.end_value]
        length = traffic.values[stream.first_value + pick(shares, rng.random())]
    elif stream.law == _LOGNORMAL:
        length = math.exp(stream.parameter * (rng.standard_normal() + stream.parameter / 2))
    elif stream.law == _GAMMA:
        length = rng.standard_gamma(stream.parameter + 1) / stream.parameter
    else:
        length = 1.0
    return float(length * stream.mean_holding * rng.random())
