"""The inputs of a run, and a random change to them that leaves their distribution as it is.

Given the demand, batches of requests are a Poisson process. Deleting each with some chance and
adding fresh ones to make up the rate gives the same process again, and so does thinning or
topping up to follow a change of demand. A gamma demand factor is a sum of independent gamma parts,
of which a share is redrawn likewise. Every one of these moves is reversible.
"""

import math
from typing import NamedTuple

import numpy as np

from ....common.arrays import Floats, Ints
from ....common.errors import OutOfReach
from ....common.jit import kernel, step
from ....model.compiled import Model
from ....model.cycles import mean_rates
from ....model.traffic import mean_batch
from ...engines.event.arrivals import Traffic, batch_size, holding_time, pick, remaining_time
from ...engines.event.records import Requests, empty_requests

#: The `period` of the segment that stands for the requests in progress when the warm-up begins.
_IN_PROGRESS = -1
#: They arrive in random order within this share of the warm-up, each with its remaining time.
_IN_PROGRESS_SHARE = 1e-4
#: Segments × classes in a timetable.
_MOST_ENTRIES = 20_000_000
#: A class is redrawn in at least this share of moves, however little it seems to matter.
_LEAST_CLASS_CHANCE = 0.02
BYTES_PER_REQUEST = 32


class Timetable(NamedTuple):
    """The span of a run, cut into S segments of constant arrival rates."""

    edges: Floats  #: (S + 1,)
    batches: Floats  #: (S, K) the expected number at a demand factor of 1
    period: Ints  #: (S,) the period of demand, counted from the run's first
    slot: Ints  #: (S,) the place within that period's row of factors
    periods: int
    first_counted_period: int
    #: The class of each request in progress at a given start. They come first in every run.
    given: Ints
    class_chance: Floats  #: (K,) the chance that a move redraws some of a class


class Runs(NamedTuple):
    """Room for the inputs of several runs. Run i has the requests from ``i × width`` on."""

    requests: Requests
    width: int
    length: Ints
    factor: Floats  #: (runs, periods) of the demand
    row: Ints  #: (runs, periods) of the demand's profiles
    score: Floats


def timetable_of(model: Model, warm_up: float, *, with_charged: bool) -> Timetable:
    """Return the timetable of a run that begins `warm_up` before time 0.

    The simplified cost charges for arrivals that are independent of the run's own, given the
    demand. `with_charged` adds those, as a second copy of the horizon after the first.
    """
    demand, horizon = model.demand, model.horizon
    slots = len(demand.profiles[0]) if demand and demand.profiles else 1
    demand_every = demand.period / slots if demand else math.inf
    lengths = {profile.every for profile in model.profiles if profile} | {demand_every}
    lengths.discard(math.inf)
    if sum((warm_up + horizon) / every for every in lengths) * len(model.names) > _MOST_ENTRIES:
        raise OutOfReach("the rates change too often within a run for rare-event simulation")
    changes = [every * np.arange(-(warm_up // every), horizon / every) for every in lengths]
    edges = np.unique(
        np.clip(np.concatenate([[-warm_up, 0, horizon], *changes]), -warm_up, horizon)
    )
    middles = (edges[1:] + edges[:-1]) / 2

    rates = np.tile(model.arrival_rate, (len(middles), 1))
    for j, profile in enumerate(model.profiles):
        if profile:
            rates[:, j] = np.array(profile.rates)[
                _slots(middles, profile.every) % len(profile.rates)
            ]
    batches = rates * np.diff(edges)[:, None] / [mean_batch(batch) for batch in model.batch]
    period, slot = np.divmod(
        _slots(middles, demand_every) if demand else 0 * _slots(middles, 1), slots
    )
    first_counted, period = -int(period[0]), period - period[0]
    periods = int(period[-1]) + 1

    if with_charged:
        counted = middles > 0
        edges = np.append(edges, horizon + edges[1:][counted])
        batches, period, slot = (np.concatenate([x, x[counted]]) for x in (batches, period, slot))
    if warm_up:
        edges = np.append(-warm_up * (1 + _IN_PROGRESS_SHARE), edges)
        batches = np.vstack(
            [mean_rates(model) * model.mean_holding * ~model.never_admitted, batches]
        )
        period, slot = np.append(_IN_PROGRESS, period), np.append(0, slot)
    given = np.repeat(np.arange(len(model.names)), model.given_calls)
    return Timetable(
        edges, batches, period, slot, periods, first_counted, given, _class_chances(model)
    )


def _slots(times: Floats, every: float) -> Ints:
    return np.floor(times / every).astype(np.int64)


def _class_chances(model: Model) -> Floats:
    """Weigh each class by the spread that it adds to the cost, or to the work of some resource.

    Redrawing many small requests seldom changes the cost by much directly. But it changes which
    large ones find room, and so gets moves rejected that would have been useful.
    """
    spread = np.sqrt(model.arrival_rate * [mean_batch(batch) for batch in model.batch])
    work = model.size * np.minimum(model.mean_holding, model.horizon)[:, None]
    effects = np.column_stack([work, model.cost_steps]) * spread[:, None]
    largest = effects.max(axis=0)
    relative = effects[:, largest > 0] / largest[largest > 0]
    return np.asarray(relative.max(axis=1, initial=_LEAST_CLASS_CHANCE))


def expected_requests(timetable: Timetable, traffic: Traffic) -> float:
    """Return the mean number of requests in a run, its warm-up included."""
    per_segment = timetable.batches @ traffic.streams["mean_batch"]
    return float(
        per_segment @ traffic.demand_rows.mean(axis=0)[timetable.slot] + len(timetable.given)
    )


def empty_runs(timetable: Timetable, count: int, width: int) -> Runs:
    """Return room for `count` runs of up to `width` requests."""
    shape = (count, timetable.periods)
    length, row = np.zeros(count, np.int64), np.zeros(shape, np.int64)
    return Runs(empty_requests(count * width), width, length, np.ones(shape), row, np.zeros(count))


def widened(runs: Runs, width: int) -> Runs:
    """Return the same runs with room for more requests in each."""
    wider = runs._replace(requests=empty_requests(len(runs.length) * width), width=width)
    for old, new in zip(runs.requests[:4], wider.requests[:4], strict=True):
        new.reshape(-1, width)[:, : runs.width] = old.reshape(-1, runs.width)
    return wider


@step
def _copy_request(requests: Requests, source: int, target: int) -> None:
    requests.time[target] = requests.time[source]
    requests.class_of[target] = requests.class_of[source]
    requests.duration[target] = requests.duration[source]
    requests.key[target] = requests.key[source]


@step
def copy_run(runs: Runs, source: int, target: int) -> None:
    """Make run `target` the same as run `source`."""
    for n in range(runs.length[source]):
        _copy_request(runs.requests, source * runs.width + n, target * runs.width + n)
    for period in range(runs.factor.shape[1]):
        runs.factor[target, period] = runs.factor[source, period]
        runs.row[target, period] = runs.row[source, period]
    runs.length[target], runs.score[target] = runs.length[source], runs.score[source]


@step
def _redraw_demand(
    traffic: Traffic, runs: Runs, old: int, new: int, share: float, rng: np.random.Generator
) -> None:
    """Move each factor f, of shape k, to f × Beta(k (1 − share), k share) + Gamma(k share) / k."""
    rows = len(traffic.demand_rows)
    for period in range(runs.factor.shape[1]):
        if traffic.demand_cv:
            shape = 1 / traffic.demand_cv**2
            kept = rng.beta(shape * (1 - share), shape * share) if share < 1 else 0.0
            fresh = rng.standard_gamma(shape * share) / shape
            runs.factor[new, period] = kept * runs.factor[old, period] + fresh
        is_redrawn = rows > 1 and rng.random() < share
        runs.row[new, period] = int(rng.random() * rows) if is_redrawn else runs.row[old, period]


@step
def _demand(timetable: Timetable, traffic: Traffic, runs: Runs, run: int, segment: int) -> float:
    period = timetable.period[segment]
    if period == _IN_PROGRESS:
        return 1.0
    row_factor = traffic.demand_rows[runs.row[run, period], timetable.slot[segment]]
    return float(runs.factor[run, period] * row_factor)


@step
def _add_request(
    requests: Requests, place: int, time: float, j: int, duration: float, rng: np.random.Generator
) -> None:
    requests.time[place], requests.class_of[place], requests.duration[place] = time, j, duration
    requests.key[place] = int(rng.random() * 2**53)


@kernel
def redraw(
    timetable: Timetable,
    traffic: Traffic,
    runs: Runs,
    old: int,
    new: int,
    share: float,
    rng: np.random.Generator,
) -> bool:
    """Make run `new` from run `old` by redrawing a `share` of its inputs; say if there was room.

    With a share of 1 the new run is independent of the old.
    """
    requests, classes = runs.requests, len(timetable.class_chance)
    read, write = old * runs.width, new * runs.width
    read_end, write_end = read + runs.length[old], write + runs.width - traffic.largest_batch
    untouched, keep, cumulative = np.empty((3, classes))
    luck = rng.random() if share < 1 else 0.0
    for j in range(classes):
        untouched[j] = 1 - share if luck < timetable.class_chance[j] else 1.0
    _redraw_demand(traffic, runs, old, new, share, rng)

    for j in timetable.given:
        if rng.random() < untouched[j]:
            _copy_request(requests, read, write)
        else:
            _add_request(requests, write, 0.0, j, remaining_time(traffic, j, rng), rng)
        read, write = read + 1, write + 1

    for segment in range(len(timetable.period)):
        begin, end = timetable.edges[segment], timetable.edges[segment + 1]
        before = _demand(timetable, traffic, runs, old, segment)
        after = _demand(timetable, traffic, runs, new, segment)
        thinning, fresh = after / before if after < before else 1.0, 0.0
        for j in range(classes):
            keep[j] = untouched[j] * thinning
            fresh += timetable.batches[segment, j] * max(after - before * keep[j], 0.0)
            cumulative[j] = fresh
        gap = (end - begin) / fresh if fresh else math.inf
        coming = begin
        while coming < end:
            coming = min(coming + gap * rng.standard_exponential(), end) if fresh else end
            # Copy the old batches that arrive before the next fresh one, each whole or not at all.
            last, is_kept = -math.inf, True
            while read < read_end and requests.time[read] < coming and write < write_end:
                if requests.time[read] != last:
                    last, chance = requests.time[read], keep[requests.class_of[read]]
                    is_kept = chance == 1 or rng.random() < chance
                _copy_request(requests, read, write)
                read, write = read + 1, write + is_kept
            if write >= write_end:
                return False
            if coming < end:
                j = pick(cumulative, rng.random() * fresh) if classes > 1 else 0
                if timetable.period[segment] == _IN_PROGRESS:
                    _add_request(requests, write, coming, j, remaining_time(traffic, j, rng), rng)
                    write += 1
                    continue
                for _ in range(batch_size(traffic, j, rng) if traffic.largest_batch > 1 else 1):
                    _add_request(requests, write, coming, j, holding_time(traffic, j, rng), rng)
                    write += 1
    runs.length[new] = write - new * runs.width
    return True
