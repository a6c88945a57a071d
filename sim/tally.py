"""Named counts over independent pieces of simulation, kept so that their ratios have intervals.

Requests within a run are correlated, so a piece is a run or a group of runs. Where runs are few
and very long, it is a long segment of one. The names are those that checkpoints store.

==================  ==============  ==================================================
Name                Rows            Counts
==================  ==============  ==================================================
``requests``        classes         new requests
``lost``            classes         requests that were finally lost
``all_lost``        one             those of all classes together, of ``all_requests``
``retries``         classes         attempts after the first
``served``          classes         attempts that started
``queued``          classes         attempts that joined the queue
``abandoned``       classes         attempts that gave up waiting
``overflowed``      classes         attempts that started in an overflow entry
``on_time``         classes         requests that started within the service level's time
``wait``            classes         time in the queue
``wait_served``     classes         time in the queue of the attempts that started
``longer_waits``    waiting × bins  starts after a wait in this bin or above, of ``all_waits``
``slot_lost``       slots × classes losses, of ``slot_requests``
``usage``           resources       steps in use, integrated over ``time``
``cost``            one             the shadow cost in steps
``capacity_*``      capacities      losses, costs and runs over budget, in one pass
``server_saving``   servers         the cost that each server saves, in one pass
``own <name>``      one             whatever a user's own model counts
==================  ==============  ==================================================
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ..common.arrays import Floats
from ..common.jit import bare_kernel
from ..stats.estimates import (
    UNDEFINED,
    Estimate,
    clipped,
    mean_estimate,
    positive_mean_estimate,
    proportion,
)

OWN = "own "
#: The counts that have a row for each class. A system that only loses requests needs the first two.
CLASS_COUNTS = (
    *("requests", "lost", "retries", "served", "abandoned", "overflowed", "queued"),
    *("wait", "wait_served", "on_time"),
)
#: What each count is divided by, where that is not ``requests``.
_BASES = {
    "all_lost": "all_requests",
    "wait_served": "served",
    "longer_waits": "all_waits",
    "slot_lost": "slot_requests",
    "usage": "time",
    "cost": "time",
    "capacity_lost": "capacity_requests",
    **dict.fromkeys(["capacity_cost", "capacity_over", "server_saving"], "time"),
}
_ONLY_BASES = {"requests", *_BASES.values()} - {"served"}


@dataclass(frozen=True, eq=False)
class Ratio:
    """A count and the base that it is divided by, row by row."""

    pieces: int
    sums: Floats  #: (2, rows) of the base and of the count
    products: Floats  #: (3, rows) the sums of base², base × count and count²

    @classmethod
    def of(cls, base: Floats, count: Floats) -> Self:
        """Summarise arrays of shape (rows, pieces). A base with one row serves for all."""
        sums, products = np.zeros((2, len(count))), np.zeros((3, len(count)))
        _add_up(np.ascontiguousarray(base), np.ascontiguousarray(count), sums, products)
        return cls(count.shape[1], sums, products)

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(
            self.pieces + other.pieces, self.sums + other.sums, self.products + other.products
        )

    def share(self, row: int) -> Estimate:
        """Return a ratio that lies from 0 to 1, with the interval of a ratio estimator."""
        base, count = self.sums[:, row].tolist()
        if not base:
            return UNDEFINED
        ratio = count / base
        if count in (0, base):
            # An unseen kind of piece is rare, but may hold more than its share of the base.
            weight = max(self.pieces * self.products[0, row] / base**2, 1.0)
            unseen = float(proportion(0, self.pieces).high * weight)
            return clipped(Estimate(ratio, ratio - unseen, ratio + unseen), 0, 1)
        if (error := self._standard_error(row)) is None:
            return clipped(Estimate(ratio, 0.0, 1.0), 0, 1)
        if ratio > 1:  # Requests of the warm-up can be lost or served within the horizon.
            return clipped(mean_estimate(ratio, error, self.pieces), 0, 1)
        rarer = positive_mean_estimate(min(ratio, 1 - ratio), error, self.pieces)
        ends = (rarer.low, rarer.high) if ratio <= 0.5 else (1 - rarer.high, 1 - rarer.low)
        return clipped(Estimate(ratio, *ends), 0, 1)

    def mean(self, row: int) -> Estimate:
        """Return a ratio of 0 or more. With no spread to go by, it has no upper bound."""
        base, count = self.sums[:, row].tolist()
        if not base:
            return UNDEFINED
        if count <= 0 or (error := self._standard_error(row)) is None:
            return Estimate(max(count, 0.0) / base, 0.0, math.inf)
        return positive_mean_estimate(count / base, error, self.pieces)

    def _standard_error(self, row: int) -> float | None:
        base, count = self.sums[:, row].tolist()
        squares, mixed, count_squares = self.products[:, row].tolist()
        residual = count_squares - 2 * count / base * mixed + (count / base) ** 2 * squares
        if self.pieces < 2 or residual <= 0:
            return None
        return float(math.sqrt(residual * self.pieces / (self.pieces - 1)) / base)


Tally: TypeAlias = Mapping[str, Ratio]


def tally_of(counts: Mapping[str, Floats]) -> Tally:
    """Summarise counts that have a column for each independent piece."""
    if len(counts["lost"]) > 1:
        totals = {f"all_{name}": counts[name].sum(axis=0)[None] for name in ("requests", "lost")}
        counts = {**counts, **totals}
    return {
        name: Ratio.of(counts["time" if name.startswith(OWN) else _BASES.get(name, "requests")], n)
        for name, n in counts.items()
        if name not in _ONLY_BASES
    }


def tally_of_halves(first: Mapping[str, Floats], second: Mapping[str, Floats]) -> Tally:
    """Summarise segments of long runs from their two halves.

    The halves' difference varies as much as their sum does, but leaves out whatever follows the
    clock slowly, which would otherwise pass for noise.
    """
    whole = tally_of({name: first[name] + second[name] for name in first})
    apart = tally_of({name: first[name] - second[name] for name in first})
    return {name: Ratio(x.pieces, x.sums, apart[name].products) for name, x in whole.items()}


def merged(first: Tally, second: Tally) -> Tally:
    """Return the tally of both sets of pieces."""
    total = {}
    for name in {**first, **second}:
        if name in first and name in second:
            total[name] = first[name] + second[name]
        elif name.startswith(OWN):
            # A user's count that one set never met is 0 there, over the same time as its cost.
            seen, other = (first, second) if name in first else (second, first)
            time = other["cost"]
            zeros = Ratio(time.pieces, time.sums * [[1], [0]], time.products * [[1], [0], [0]])
            total[name] = seen[name] + zeros
        elif not (first and second):
            total[name] = (first or second)[name]
        # Any other count is dropped: an older release's checkpoint lacks it for its runs.
    return total


@bare_kernel
def _add_up(base: Floats, count: Floats, sums: Floats, products: Floats) -> None:
    """Fill in the `sums` and `products` of a `Ratio`."""
    for row in range(len(count)):
        base_row = row if len(base) > 1 else 0
        total = counted = squares = mixed = count_squares = 0.0
        for piece in range(count.shape[1]):
            amount, value = base[base_row, piece], count[row, piece]
            total += amount
            counted += value
            squares += amount * amount
            mixed += amount * value
            count_squares += value * value
        sums[0, row], sums[1, row] = total, counted
        products[0, row], products[1, row], products[2, row] = squares, mixed, count_squares
