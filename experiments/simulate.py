"""`simulate`: the cost distribution by Monte Carlo."""

import hashlib
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..analytic.bounds import poisson_sum_ceiling
from ..analytic.chains.policy_table import state_space
from ..common import checks, files, limits
from ..common.errors import InputError, OutOfReach
from ..common.feedback import warn
from ..common.formatting import level_name
from ..model.compiled import Model, compile_scenario
from ..model.scenario import LossSystem
from ..model.scenario_file import as_table
from ..model.user_policy import UserPolicy
from ..sim.engines.simpy_model import TRACE_COLUMNS, SimPyEngine
from ..sim.execution.checkpoint import Checkpoint
from ..sim.execution.executors import seed_from
from ..sim.execution.job import Job, make_job
from ..sim.execution.runner import Ending, Gathered, gather
from ..sim.summary import Summary
from ..stats.cost_figures import COSTS, LEVELS, Above, CostFigures, figures_of, thresholds
from ..stats.estimates import Estimate
from ..stats.simulated_law import LEAST_TAIL_RUNS, SimulatedCost
from .solve import resource_labels

if TYPE_CHECKING:
    import pandas as pd

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

WARM_UP_WARNING = (
    "The stationary law is not known here, so runs warm up to it; the start is approximate."
)
DEFAULT_RUNS = 100_000
#: The default runs are cut to about this much predicted work.
_DEFAULT_SECONDS = 15.0
#: Without a limit of the user's, the search for a precision gives up after this much.
_PRECISION_SECONDS = 600.0
_LEAST_RUNS_FOR_PRECISION = 30
_MOST_TRACED_ARRIVALS = 5_000_000


@dataclass(frozen=True)
class Request:
    """The arguments of `simulate`, checked before any work is done."""

    runs: int | None = None
    rng: Seed = None
    engine: str = "auto"
    workers: int | None = None
    executor: Executor | None = None
    rel_error: float | None = None
    max_seconds: float | None = None
    checkpoint: files.PathLike | None = None
    samples: bool = False
    trace: bool = False

    def __post_init__(self) -> None:
        most = limits.SAMPLES if self.samples else limits.RUNS
        checked = {
            "runs": checks.optional("runs", checks.whole, self.runs, 1, most),
            "workers": checks.optional("workers", checks.whole, self.workers, 1, limits.WORKERS),
            "rel_error": checks.optional("rel_error", checks.fraction, self.rel_error),
            "max_seconds": checks.optional("max_seconds", checks.positive, self.max_seconds),
            "rng": None if self.rng is None else seed_from(self.rng),
        }
        self.__dict__.update(checked)
        if self.checkpoint is not None:
            if self.samples or self.trace:
                raise InputError(
                    "checkpoint: it cannot hold samples or a trace; drop one or the other"
                )
            files.check_new_file(self.checkpoint, overwrite=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulationData:
    """Simulated results. `blockcost.Simulation` describes the fields."""

    scenario: LossSystem
    blocking: Mapping[str, Estimate]
    utilisation: Mapping[str, Estimate]
    laws: Mapping[str, SimulatedCost]
    figures: Mapping[str, CostFigures[Estimate]]
    runs: int
    arrivals: int
    seed: int
    engine: str
    partial: bool
    samples: "pd.DataFrame | None"
    trace: "pd.DataFrame | None"
    kernel: str
    warm_up: float


def simulate(
    scenario: LossSystem,
    *,
    runs: int | None = None,
    rng: Seed = None,
    above: Above = (),
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    checkpoint: files.PathLike | None = None,
    samples: bool = False,
    trace: bool = False,
) -> SimulationData:
    """Simulate independent runs over the horizon. Ctrl-C returns what has been gathered.

    Parameters
    ----------
    scenario
        The system and its horizon.
    runs
        By default 100,000, or fewer if they are long. With `rel_error` or `max_seconds`, a limit.
    rng
        A seed, or a generator to draw one from. One seed gives one result on any workers.
    above
        Costs x for which P(cost > x) is reported.
    engine
        ``"compiled"``, ``"simpy"``, or ``"auto"`` for the compiled one wherever it applies.
    workers
        Cores to use, by default all; with an `executor`, the tasks that it can run at once.
    executor
        Where to run the tasks, in place of this machine's cores.
    rel_error
        Stop once the mean shadow cost's standard error is this share of it.
    max_seconds
        Stop after this long.
    checkpoint
        A file to save progress in, and to resume from if it exists.
    samples
        Keep each run's costs and counts.
    trace
        Keep each event. This uses SimPy, and makes the default a single run.
    """
    request = Request(
        runs, rng, engine, workers, executor, rel_error, max_seconds, checkpoint, samples, trace
    )
    model = compile_scenario(scenario)
    return simulation(scenario, model, job_for(model, request), thresholds(above), request)


def job_for(model: Model, request: Request) -> Job:
    """Plan the simulation, refusing it if it is past a limit."""
    runs = request.runs or (1 if request.trace else None)
    if request.trace and (runs or 1) * model.expected_arrivals.sum() > _MOST_TRACED_ARRIVALS:
        raise InputError(
            f"trace: the limit is {_MOST_TRACED_ARRIVALS:,} arrivals; use fewer or shorter runs"
        )
    build = partial(make_job, model, request.engine, samples=request.samples, trace=request.trace)
    job = build(runs=runs)
    if runs is None and (fewer := _runs_for(job, request)) < job.engine.side_by_side:
        return build(runs=fewer)
    return job


def _runs_for(job: Job, request: Request) -> int:
    if request.runs or request.trace:
        return request.runs or 1
    most = limits.SAMPLES if request.samples else limits.RUNS
    if request.max_seconds:
        return most
    seconds = _PRECISION_SECONDS if request.rel_error else _DEFAULT_SECONDS
    affordable = max(float(f"{seconds / job.seconds_per_run:.1g}"), 1)
    return int(min(affordable, most if request.rel_error else DEFAULT_RUNS))


def simulation(
    scenario: LossSystem, model: Model, job: Job, above: Mapping[str, float], request: Request
) -> SimulationData:
    """Run a job and describe what it found."""
    job, summary, ending, seed = _gather(scenario, model, job, request)
    laws = simulated_laws(model, summary)
    _warn_of_weaknesses(summary, ending, request, laws["shadow"])
    arrivals = int(summary.losses.counts[0].sum())
    if job.start.warm_up:
        warn(WARM_UP_WARNING)
    return SimulationData(
        scenario=scenario,
        blocking={name: summary.losses.blocking(j) for j, name in enumerate(model.names)},
        utilisation={
            name: summary.utilisation(model, r) for r, name in enumerate(resource_labels(model))
        },
        laws=laws,
        runs=summary.runs,
        arrivals=arrivals,
        seed=seed,
        engine=_engine_of(job),
        partial=ending == "interrupt",
        samples=_samples(model, summary, seed) if request.samples else None,
        trace=_trace(summary) if request.trace else None,
        figures={cost: figures_of(law, above) for cost, law in laws.items()},
        kernel=engine_words(job),
        warm_up=job.start.warm_up,
    )


def simulated_laws(model: Model, summary: Summary) -> dict[str, SimulatedCost]:
    """Return the law of each cost model."""
    busiest = 1.0
    if demand := model.demand:
        busiest = float(np.max(demand.profiles or 1.0)) * (1 + 6 * (demand.cv or 0)) ** 2
    # No run costs more than all that it is offered.
    ceiling = poisson_sum_ceiling(
        busiest * model.expected_arrivals, model.cost_steps, -3 - math.log(summary.runs)
    )
    return {cost: SimulatedCost(getattr(summary, cost), model.cost_step, ceiling) for cost in COSTS}


def engine_words(job: Job) -> str:
    """Name the engine for a reader."""
    return job.engine.name if _engine_of(job) == "simpy" else f"compiled ({job.engine.name})"


def _engine_of(job: Job) -> str:
    return "simpy" if isinstance(job.engine, SimPyEngine) else "compiled"


def _gather(
    scenario: LossSystem, model: Model, job: Job, request: Request
) -> tuple[Job, Summary, Ending, int]:
    seed, runs = seed_from(request.rng), _runs_for(job, request)
    resume = save = None
    if request.checkpoint is not None:
        path = files.as_path(request.checkpoint)
        identity = {
            "scenario": as_table(scenario),
            "policy": _policy_digest(model),
            "engine": _engine_of(job),
            "number of runs": request.runs,
            "relative error": request.rel_error,
        }
        if path.exists():
            found = Checkpoint.read(path, identity, None if request.rng is None else seed)
            seed, runs, resume = found.seed, found.runs, found.gathered
            job = make_job(model, request.engine, cuts=found.cuts)

        def save(gathered: Gathered) -> None:
            Checkpoint(identity, seed, runs, job.cuts, gathered).write(path)

    summary, ending = gather(
        job,
        runs,
        seed,
        workers=request.workers,
        executor=request.executor,
        precision=partial(_share_of_runs_needed, request.rel_error) if request.rel_error else None,
        max_seconds=request.max_seconds or math.inf,
        resume=resume,
        save=save,
    )
    return job, summary, ending, seed


def _policy_digest(model: Model) -> str | None:
    """Tell Python policies apart by their decisions, or failing that by their code."""
    if not isinstance(model.rule, UserPolicy):
        return None
    try:
        content = state_space(model).admits.tobytes()
    except OutOfReach:
        function = model.rule.function
        code = getattr(function, "__code__", None) or getattr(
            type(function).__call__, "__code__", None
        )
        constants = [c for c in code.co_consts if isinstance(c, int | float | str)] if code else []
        content = repr((code and code.co_names, constants)).encode()
    return hashlib.sha256(content).hexdigest()


def _share_of_runs_needed(rel_error: float, summary: Summary) -> float:
    moments = summary.shadow.moments
    if not moments.m2:
        return 0.0
    share = (rel_error * moments.mean / moments.standard_error) ** 2
    return min(share, moments.count / _LEAST_RUNS_FOR_PRECISION)


def _warn_of_weaknesses(
    summary: Summary, ending: Ending, request: Request, shadow: SimulatedCost
) -> None:
    runs, moments = summary.runs, summary.shadow.moments
    if ending == "interrupt":
        warn(f"Interrupted: this is a partial result, from {runs:,} runs.")
    elif request.rel_error and ending != "precision":
        reached = (
            f"it is {moments.standard_error / moments.mean:.2g}"
            if moments.m2
            else "no spread was seen"
        )
        warn(
            f"The relative error of {request.rel_error:g} was not reached: {reached} after {runs:,}"
            " runs."
        )
    elif ending == "time" and request.runs:
        warn(f"Time ran out after {runs:,} of {request.runs:,} runs.")
    if thin := [level for level in LEVELS if not shadow.has_enough_runs(level)]:
        warn(
            f"{runs:,} run{'s are' if runs > 1 else ' is'} too few to bound the shortfall at"
            f" {', '.join(map(level_name, thin))}; that takes"
            f" {LEAST_TAIL_RUNS / (1 - thin[-1]):,.0f}."
        )
    if (
        0
        < runs - summary.shadow.counts[summary.shadow.values == 0].sum()
        < LEAST_TAIL_RUNS
        < runs / 2
    ):
        warn(
            "Very few runs had any cost, so the intervals are rough; `tail` is made for rare"
            " events."
        )


def _samples(model: Model, summary: Summary, seed: int) -> "pd.DataFrame":
    import pandas as pd

    values = np.hstack(summary.samples)
    if not summary.trace:
        # The fast engine orders runs by length, which would mislead anyone who takes the first few.
        values = np.random.default_rng(seed).permutation(values, axis=1)
    names = [f"{count}_{name}" for count in ("offered", "refused") for name in model.names]
    counts = dict(zip(names, values[2:].astype(np.int64), strict=True))
    return pd.DataFrame({"shadow": values[0], "simplified": values[1]} | counts)


def _trace(summary: Summary) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(summary.trace), columns=TRACE_COLUMNS).astype({"admitted": "boolean"})
