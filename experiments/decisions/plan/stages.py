"""The simulation of one candidate, in stages that each multiply its runs."""

import math
from dataclasses import dataclass

from ....common import limits
from ....common.errors import OutOfReach
from ....common.feedback import warn
from ....model.compiled import Model
from ....sim.execution import executors
from ....sim.rare.methods import chance_above, typical_seconds
from ....sim.simulate import Simulator
from ....sim.simulated import Simulated
from ....stats.estimates import Estimate
from ..seeds import sub_seed
from .question import Effort

#: Each stage multiplies a candidate's runs by this; or by as little as this, if time is short.
GROWTH, LEAST_GROWTH = 3, 1.5
#: The simulation that a whole plan may take, unless the user gives the runs.
PLAN_SECONDS = 60.0
#: What it takes to build a candidate and to set up a stage.
OVERHEAD_SECONDS = 0.004
#: A first stage has as many runs as take `OVERHEAD_SECONDS`, within these limits.
_USUAL_FIRST_RUNS, _MOST_FIRST_RUNS = 32, 1000
#: Where runs are so long that those would take over this time, it has fewer.
_FIRST_STAGE_SECONDS, _LEAST_RUNS = 1.0, 4
#: Every search gives a first stage to about this many candidates.
_CANDIDATES_IN_A_SEARCH = 20
#: Even the shortest search is refused, unless the user gives the runs, if it takes longer.
_MOST_SECONDS = 600.0
#: Plain runs must exceed a budget this often to say much of the chance; and this often to tell
#: neighbouring capacities apart.
_FEW_EXCEEDANCES, _AMPLE_EXCEEDANCES = 10, 1000
#: The smallest rare-event stage has about this relative error, and may take this share of a plan.
_ROUGHEST_RARE_STAGE, _RARE_STAGE_SHARE = 0.2, 0.1


@dataclass(frozen=True, eq=False)
class Stages:
    """The runs of one candidate so far."""

    runs: int = 0
    count: int = 0
    seconds: float = 0.0  #: as predicted
    simulated: Simulated | None = None  #: None for rare-event runs, to which no more can be added
    #: Kept for the next stage only if it has a warm-up, whose length may have taken pilot runs.
    simulator: Simulator | None = None

    @property
    def seconds_per_run(self) -> float:
        """As predicted."""
        return self.seconds / self.runs

    @property
    def is_rare_event(self) -> bool:
        """Whether the runs were steered toward the budget."""
        return self.runs > 0 and self.simulated is None


def allows_another_stage(effort: Effort, so_far: Stages, seconds: float) -> bool:
    """Say whether a candidate may have more runs, with at most `seconds` for them all."""
    growth = GROWTH if so_far.is_rare_event else LEAST_GROWTH
    return so_far.runs < (effort.most_runs or limits.RUNS) and growth * so_far.seconds <= seconds


def next_stage(
    effort: Effort,
    simulator: Simulator,
    so_far: Stages,
    *,
    seconds: float = math.inf,
    runs: int | None = None,
) -> Stages:
    """Add a stage of plain runs: these `runs`, or the usual number within `seconds` in all."""
    if so_far.is_rare_event:
        so_far = Stages(count=so_far.count)
    if runs is None:
        wanted = _first_runs(effort, simulator.seconds_per_run)
        if so_far.runs:
            growth = min(max(seconds / so_far.seconds, LEAST_GROWTH), GROWTH)
            wanted = math.ceil(growth * so_far.runs)
        runs = min(wanted, effort.most_runs or limits.RUNS) - so_far.runs
    simulator.plan_for(runs)
    seed = sub_seed(effort.seed, so_far.count)
    simulated = simulator.run(runs, seed, workers=effort.workers, executor=effort.executor)
    return Stages(
        so_far.runs + runs,
        so_far.count + 1,
        so_far.seconds + runs * simulator.seconds_per_run,
        so_far.simulated + simulated if so_far.simulated else simulated,
        simulator if simulator.warm_up else None,
    )


def _first_runs(effort: Effort, seconds_per_run: float) -> int:
    shortest = _CANDIDATES_IN_A_SEARCH * _LEAST_RUNS * seconds_per_run
    if shortest > _MOST_SECONDS and not effort.most_runs:
        raise OutOfReach(
            f"one run takes about {seconds_per_run:,.0f} s, so the shortest search would take "
            f"{shortest / 60:,.0f} min of one core; give --runs {_LEAST_RUNS} to go ahead, or "
            "shorten the horizon"
        )
    quick = min(max(OVERHEAD_SECONDS / seconds_per_run, _USUAL_FIRST_RUNS), _MOST_FIRST_RUNS)
    return int(max(min(quick, _FIRST_STAGE_SECONDS / seconds_per_run), _LEAST_RUNS))


def needs_rare_events(
    effort: Effort, model: Model, so_far: Stages, chance: float, limit: float
) -> bool:
    """Say whether rare-event runs would best compare a `chance` with its `limit`."""
    if so_far.is_rare_event:
        return True
    rare_seconds = typical_seconds(model, _ROUGHEST_RARE_STAGE)
    plain_seconds = so_far.seconds_per_run / limit / _ROUGHEST_RARE_STAGE**2
    allowed = max(
        _RARE_STAGE_SHARE * PLAN_SECONDS, (effort.most_runs or 0) * so_far.seconds_per_run
    )
    if rare_seconds > min(plain_seconds, allowed):
        return False
    is_far = _AMPLE_EXCEEDANCES / limit * so_far.seconds_per_run > PLAN_SECONDS
    is_unseen = chance * so_far.runs < _FEW_EXCEEDANCES
    # A plain miss shows in a few runs, however high the level, so those come first.
    is_last = GROWTH * so_far.runs >= (effort.most_runs or math.inf)
    return is_far and is_unseen and (so_far.seconds > GROWTH * OVERHEAD_SECONDS or is_last)


def rare_event_stage(
    effort: Effort, model: Model, budget: float, so_far: Stages
) -> tuple[Estimate, Stages]:
    """Estimate the chance of exceeding a budget afresh, by rare-event simulation."""
    seed, slots = sub_seed(effort.seed, so_far.count), executors.worker_count(effort.workers)
    with executors.opened(effort.executor, slots) as pool:
        rare = chance_above(model, budget, seed, GROWTH * so_far.seconds, pool, 2 * slots)
    if rare.caveat:
        warn(rare.caveat)
    return rare.chance, Stages(rare.runs, so_far.count + 1, rare.seconds)
