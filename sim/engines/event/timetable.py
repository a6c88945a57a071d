"""The stretches of time in which no arrival rate changes, worked out once for all runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Floats
from ....common.jit import step
from .arrivals import Traffic, counted_slot
from .records import Records, record
from .state import just_before
from .steps import slot_at

#: A timetable holds this many stretches times classes. A longer run refills it as it goes.
TIMETABLE_CELLS = 2**15

#: Before any demand factor, batches come at a `rate`, `gap` apart on average. `last` is the instant
#: before the `end`. A stretch lies in a `period` and a `demand_slot` of the demand, and in a `slot`
#: by which blocking is counted.
STRETCH = record(
    **dict.fromkeys(["begin", "last", "end", "rate", "gap", "period"], float),
    **dict.fromkeys(["demand_slot", "slot"], np.uint32),
)


class Timetable(NamedTuple):
    """Successive stretches, and for each a row by class."""

    stretches: Records
    rates: Floats  #: of requests
    #: Walker's alias table. A point drawn from 0 to the number of classes falls in some cell j. It
    #: stands for class j if it is below the cell's cut, and otherwise for the cell's alias.
    cuts: Floats
    aliases: NDArray[np.uint32]


def new_timetable(classes: int) -> Timetable:
    """Return room for a timetable."""
    shape = (max(TIMETABLE_CELLS // classes, 1), classes)
    stretches = np.empty(shape[0], STRETCH)
    return Timetable(stretches, np.empty(shape), np.empty(shape), np.empty(shape, np.uint32))


@step
def fill_timetable(traffic: Traffic, timetable: Timetable, now: float, end: float) -> int:
    """List the stretches from `now` to `end`, as far as there is room; return their number."""
    row = 0
    while now < end and row < len(timetable.stretches):
        stretch = timetable.stretches[row]
        slot, until = slot_at(now, traffic.demand_every)
        stretch.period, stretch.demand_slot = divmod(slot, traffic.demand_rows.shape[1])
        stretch.rate = 0.0
        for j in range(len(traffic.streams)):
            stream = traffic.streams[j]
            slot, ends = slot_at(now, stream.every)
            rate = traffic.rates[stream.first_rate + slot % (stream.end_rate - stream.first_rate)]
            timetable.rates[row, j], timetable.cuts[row, j] = rate, rate / stream.mean_batch
            stretch.rate += rate / stream.mean_batch
            until = min(until, ends)
        until = min(until, end)
        stretch.begin, stretch.last, stretch.end = now, just_before(until), until
        stretch.slot, _ = counted_slot(traffic, (now + until) / 2)
        stretch.gap = 1 / stretch.rate if stretch.rate else 0.0
        _make_alias_table(timetable, row, len(traffic.streams) * stretch.gap)
        now, row = until, row + 1
    return row


@step
def _make_alias_table(timetable: Timetable, row: int, scale: float) -> None:
    """Turn a row of `cuts` from weights, which `scale` gives a mean of 1, into an alias table.

    Each cell that is less than full is topped up from one that is more than full, which may then
    need topping up in turn (Vose, 1991).
    """
    cuts, aliases = timetable.cuts[row], timetable.aliases[row]
    for j in range(len(cuts)):
        cuts[j], aliases[j] = cuts[j] * scale, j
    donor = 0
    for j in range(len(cuts)):
        short = j
        while short <= j and cuts[short] < 1:
            while donor < len(cuts) and cuts[donor] < 1:
                donor += 1
            if donor == len(cuts):  # Only rounding is left over.
                break
            aliases[short] = donor
            cuts[donor] -= 1 - cuts[short]
            short = donor
    for j in range(len(cuts)):
        cuts[j] += j
