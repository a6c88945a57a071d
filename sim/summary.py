"""What is kept of finished runs. Summaries merge, and their size does not grow with the runs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common.arrays import Bools, Floats
from ..model.compiled import Model
from ..model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES
from ..model.methods import declare
from ..stats.histogram import Moments, Sample
from .runs import Runs
from .tally import OWN, Tally, merged

#: It charges a state for the requests that it refuses, so it has a meaning only where those are
#: single Poisson arrivals that meet a fixed capacity and are lost at once.
SIMPLIFIED_COST = declare(
    "the simulated simplified cost", PAPER_MODEL | VARYING_RATES | HOLDING_SHAPES
)


@dataclass(frozen=True, eq=False)
class Summary:
    """Finished runs. Costs are in steps."""

    shadow: Sample
    simplified: Sample | None
    tally: Tally
    revenue: tuple[Moments, ...]  #: by tariff
    #: On request, each run's costs and counts by name, a batch of runs at a time.
    samples: tuple[dict[str, Floats], ...] = ()
    trace: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def of(
        cls, model: Model, runs: Runs, tally: Tally, rng: np.random.Generator, *, samples: bool
    ) -> Self:
        """Summarise runs that have reached the horizon."""
        costs = {"shadow": runs.cost}
        if SIMPLIFIED_COST.handles(model):
            costs["simplified"] = _simplified(model.cost_steps, runs.refusing, runs.exposure, rng)
        kept = {
            name: counts
            for name, counts in runs.counts.items()
            if name in ("requests", "lost", "served") or name.startswith(OWN)
        }
        return cls(
            Sample.of(runs.cost),
            Sample.of(costs["simplified"]) if "simplified" in costs else None,
            tally,
            tuple(Moments.of(row) for row in runs.revenue),
            (costs | kept,) if samples else (),
            tuple(runs.trace),
        )

    @property
    def runs(self) -> int:
        """How many there are."""
        return self.shadow.moments.count

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.shadow + other.shadow,
            self.simplified + other.simplified if self.simplified and other.simplified else None,
            merged(self.tally, other.tally),
            tuple(map(Moments.__add__, self.revenue, other.revenue)),
            self.samples + other.samples,
            self.trace + tuple((self.runs + run, *event) for run, *event in other.trace),
        )


def _simplified(
    cost_steps: Floats, refusing: Bools, exposure: Floats, rng: np.random.Generator
) -> Floats:
    """Return each run's simplified cost, Jormakka and Ghosh (31).

    It charges the last state for *fresh* arrival counts: the run's own are correlated with that
    state.
    """
    count = refusing.shape[1]
    charged = np.flatnonzero(refusing)
    costs = cost_steps[charged // count] * rng.poisson(exposure.take(charged))
    return np.bincount(charged % count, costs, count).astype(float, copy=False)
