"""Checks of what a user asks of a price list: a class, a tariff, a state or a bill."""

import math
from collections.abc import Mapping

import numpy as np

from ...analytic.pricing.bills import MOST_REQUESTS
from ...analytic.pricing.tariffs import TARIFFS
from ...common import checks
from ...common.arrays import Ints
from ...common.errors import InputError, OutOfReach, shown
from ...common.feedback import warn
from ...model.compiled import Model
from .price_list import SHADOW, Distribution, PriceList

#: Far beyond any capacity in use, and still safe in 64-bit integers.
_MOST_IN_PROGRESS = 10**15


def price_of(price_list: PriceList, name: object, state: object, tariff: object) -> float | None:
    """Answer `Prices.price`."""
    names = price_list.model.names
    with checks.at("name"):
        k = names.index(checks.one_of(name, names, "class"))
    calls, which = checked_state(price_list.model, state), _checked_tariff(price_list, tariff)
    with checks.at("state"):
        price = float(price_list.in_state(calls, which)[k])
    if which == SHADOW and price_list.unreliable(calls)[k]:
        warn("The projection is unreliable in this unlikely state; the price may be far off.")
    return None if math.isnan(price) else price


def bill_for(price_list: PriceList, calls: object, tariff: object) -> Distribution:
    """Answer `Prices.bill`."""
    model = price_list.model
    requests, which = checked_requests(model, calls), _checked_tariff(price_list, tariff)
    if reason := price_list.unavailable.get("spread"):
        warn(f"Of a bill, only the mean is known, because {reason}.")
    if bill := price_list.bill(which, requests):
        return bill
    name = next(model.names[k] for k in requests if not price_list.bill(which, {k: 1}))
    raise InputError(f"calls: class {shown(name)} is never admitted; leave it out of the bill")


def checked_state(model: Model, state: object) -> Ints:
    """Return the requests in progress of each class, given a table by class name."""
    calls = np.zeros_like(model.call_limit)
    with checks.at("state"):
        for k, count in _by_position(model, state, _MOST_IN_PROGRESS).items():
            calls[k] = count
        if (calls.astype(object) @ model.size > model.capacity).any():
            raise InputError("these requests need more than the capacity; give fewer")
        for name, count, sources in zip(model.names, calls, model.sources, strict=True):
            if sources and count > sources:
                raise InputError(f"class {shown(name)} has only {sources:,} sources; give fewer")
    return calls


def checked_requests(model: Model, calls: object) -> dict[int, int]:
    """Return the requests on a bill by class position, given a table by class name."""
    with checks.at("calls"):
        counts = {k: n for k, n in _by_position(model, calls, MOST_REQUESTS).items() if n}
        if not 1 <= sum(counts.values()) <= MOST_REQUESTS:
            raise InputError(f"a bill must have from 1 to {MOST_REQUESTS:,} requests in all")
    return counts


def _checked_tariff(price_list: PriceList, name: object) -> int:
    with checks.at("tariff"):
        tariff = checks.one_of(name, TARIFFS, "tariff")
    if reason := price_list.unavailable.get(tariff):
        raise OutOfReach(f"there are no {tariff} prices here, because {reason}")
    return TARIFFS.index(tariff)


def _by_position(model: Model, counts: object, most: int) -> dict[int, int]:
    if not isinstance(counts, Mapping):
        example = {model.names[0]: 3}
        raise InputError(f"{shown(counts)} is not a table by class; write one such as {example}")
    by_position = {}
    for key, count in counts.items():
        position = model.names.index(checks.one_of(key, model.names, "class"))
        with checks.at(shown(key)):
            if position in by_position:
                raise InputError("this class is given twice; keep one")
            by_position[position] = checks.whole(count, 0, most)
    return by_position
