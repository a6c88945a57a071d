"""`simulate`: the cost distribution by Monte Carlo."""

import hashlib
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..common import files, limits
from ..common.errors import InputError, OutOfReach
from ..common.feedback import status, warn
from ..common.formatting import level_name
from ..model.compiled import Model, compile_scenario
from ..model.outcomes import Outcomes, SlotBlocking, read_within
from ..model.scenario import LossSystem
from ..model.scenario_file import as_table
from ..model.user_policy import UserPolicy
from ..sim.engines.simpy_engine import TRACE_COLUMNS
from ..sim.engines.simpy_model import SimPyModel
from ..sim.execution.checkpoint import CheckpointFile
from ..sim.execution.executors import seed_from
from ..sim.execution.job import FEW_RUNS
from ..sim.options import Options, Seed
from ..sim.simulate import Simulator, rule_table, with_own_model
from ..sim.simulated import Simulated
from ..sim.tally import OWN
from ..stats.cost_figures import LEVELS, Above, CostFigures, figures_of, thresholds
from ..stats.estimates import Estimate
from ..stats.simulated_law import LEAST_TAIL_RUNS, SimulatedCost

if TYPE_CHECKING:
    import pandas as pd

#: The default runs are cut to about this much predicted work.
DEFAULT_SECONDS = 15.0
#: Without a limit of the user's, the search for a precision gives up after this much.
_PRECISION_SECONDS = 600.0
_LEAST_RUNS_FOR_PRECISION = 30
_MOST_TRACED_ARRIVALS = 5_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulationData:
    """Simulated results. `blockcost.Simulation` describes the fields that it shares."""

    scenario: LossSystem
    blocking: Mapping[str, Estimate]
    overall_blocking: Estimate | None
    by_slot: list[SlotBlocking[Estimate]] | None
    utilisation: Mapping[str, Estimate]
    outcomes: Mapping[str, Outcomes[Estimate]]
    within: float | None
    counts: Mapping[str, Estimate]
    laws: Mapping[str, SimulatedCost]  #: by cost model, of those that have a meaning
    figures: Mapping[str, CostFigures[Estimate]]
    runs: int
    arrivals: int
    seed: int
    engine: str
    kernel: str  #: the engine's name for a reader
    own_model: str | None  #: the name of the user's class
    warm_up: float
    partial: bool
    samples: "pd.DataFrame | None"
    trace: "pd.DataFrame | None"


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
    within: float | str | None = None,
    model: type[SimPyModel] | None = None,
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
    within
        A time, to report the share of requests that start within it of first arriving.
    model
        A subclass of `SimPyModel`, to run in place of the built-in model.
    """
    options = Options(
        runs, rng, engine, workers, executor, rel_error, max_seconds, checkpoint, samples, trace
    )
    compiled = with_own_model(compile_scenario(scenario), model)
    simulator = simulator_for(compiled, options, read_within(scenario, within))
    return simulation(scenario, simulator, thresholds(above), options)


def simulator_for(model: Model, options: Options, within: float | None) -> Simulator:
    """Plan the simulation, refusing it if it is past a limit."""
    runs = options.runs or (1 if options.trace else None)
    if options.trace and (runs or 1) * model.expected_arrivals.sum() > _MOST_TRACED_ARRIVALS:
        raise InputError(
            f"trace: the limit is {_MOST_TRACED_ARRIVALS:,} arrivals; use fewer or shorter runs"
        )
    simulator = Simulator(
        model,
        options.engine,
        runs=runs,
        samples=options.samples,
        trace=options.trace,
        within=within,
    )
    if runs is None and (fewer := _runs_for(simulator, options)) < FEW_RUNS:
        simulator.plan_for(fewer)
    return simulator


def overruns_default(simulator: Simulator, options: Options, runs: int = 1) -> bool:
    """Say whether the user set no budget, and so many runs take far more than the default one."""
    has_budget = options.runs or options.max_seconds or options.rel_error or options.checkpoint
    return not has_budget and runs * simulator.seconds_per_run > 2 * DEFAULT_SECONDS


def _runs_for(simulator: Simulator, options: Options) -> int:
    if options.runs or options.trace:
        return options.runs or 1
    most = limits.SAMPLES if options.samples else limits.RUNS
    if options.max_seconds:
        return most
    if options.rel_error:
        return simulator.affordable_runs(_PRECISION_SECONDS, most=most)
    return simulator.affordable_runs(DEFAULT_SECONDS)


def simulation(
    scenario: LossSystem, simulator: Simulator, above: Mapping[str, float], options: Options
) -> SimulationData:
    """Run a simulator and describe what it found."""
    if overruns_default(simulator, options):
        status(f"Even one run takes about {simulator.seconds_per_run:,.0f} s; Ctrl-C stops it.")
    done = simulator.run(
        _runs_for(simulator, options),
        seed_from(options.rng),
        workers=options.workers,
        executor=options.executor,
        precision=partial(_share_of_runs_needed, options.rel_error) if options.rel_error else None,
        max_seconds=options.max_seconds or math.inf,
        checkpoint=_checkpoint_file(scenario, simulator, options),
        keep_partial=True,
    )
    _warn_of_weaknesses(done, options)
    model = simulator.model
    resources = [name or "capacity" for name in model.resource_names]
    return SimulationData(
        scenario=scenario,
        blocking={name: done.blocking(j) for j, name in enumerate(model.names)},
        overall_blocking=done.overall_blocking(),
        by_slot=done.blocking_by_slot(),
        utilisation={name: done.utilisation(r) for r, name in enumerate(resources)},
        outcomes={name: done.outcomes(j) for j, name in enumerate(model.names)},
        within=done.within,
        counts=done.own_counts(),
        laws=done.laws,
        figures={cost: figures_of(law, above) for cost, law in done.laws.items()},
        runs=done.runs,
        arrivals=done.requests,
        seed=done.seed,
        engine=simulator.engine,
        kernel=simulator.kernel,
        own_model=model.custom.kind.__name__ if model.custom else None,
        warm_up=simulator.warm_up,
        partial=done.ending == "interrupt",
        samples=_samples(done) if options.samples else None,
        trace=_trace(done) if options.trace else None,
    )


def _checkpoint_file(
    scenario: LossSystem, simulator: Simulator, options: Options
) -> CheckpointFile | None:
    if options.checkpoint is None:
        return None
    custom = simulator.model.custom
    request = {
        "scenario": as_table(scenario.replace(log=None)),  # That record changes no result.
        "policy": _policy_digest(simulator.model),
        "model": custom and hashlib.sha256(repr(custom.description()).encode()).hexdigest(),
        "engine": simulator.engine,
        "number of runs": options.runs,
        "relative error": options.rel_error,
        "service level time": simulator.within,
    }
    seed = None if options.rng is None else seed_from(options.rng)
    return CheckpointFile(files.as_path(options.checkpoint), request, seed)


def _policy_digest(model: Model) -> str | None:
    """Tell Python policies apart by their decisions, or failing that by their code."""
    if not isinstance(model.rule, UserPolicy):
        return None
    try:
        table = rule_table(model)
        content = table.admits.tobytes() if table else b""
    except OutOfReach:
        function = model.rule.function
        code = getattr(function, "__code__", None) or getattr(
            type(function).__call__, "__code__", None
        )
        constants = [c for c in code.co_consts if isinstance(c, int | float | str)] if code else []
        content = repr((code and code.co_names, constants)).encode()
    return hashlib.sha256(content).hexdigest()


def _share_of_runs_needed(rel_error: float, done: Simulated) -> float:
    moments = done.summary.shadow.moments
    if not moments.m2:
        return 0.0
    share = (rel_error * moments.mean / moments.standard_error) ** 2
    return min(share, moments.count / _LEAST_RUNS_FOR_PRECISION)


def _warn_of_weaknesses(done: Simulated, options: Options) -> None:
    runs, shadow = done.runs, done.summary.shadow
    if done.ending == "interrupt":
        warn(f"Interrupted: this is a partial result, from {runs:,} runs.")
    elif options.rel_error and done.ending != "precision":
        reached = "no spread was seen"
        if shadow.moments.m2:
            error = shadow.moments.standard_error / shadow.moments.mean
            needed = runs * (error / options.rel_error) ** 2
            reached = f"it takes about {needed:,.0f} runs, and is {error:.2g}"
        warn(
            f"The relative error of {options.rel_error:g} was not reached: {reached} after {runs:,}"
            " runs."
        )
    elif done.ending == "time" and options.runs and options.max_seconds:
        needed = options.max_seconds * options.runs / runs
        warn(f"Time ran out after {runs:,} of {options.runs:,} runs; all take {needed:,.0f} s.")
    if thin := [level for level in LEVELS if not done.laws["shadow"].has_enough_runs(level)]:
        warn(
            f"{runs:,} run{'s are' if runs > 1 else ' is'} too few to bound the shortfall at"
            f" {', '.join(map(level_name, thin))}; that takes"
            f" {LEAST_TAIL_RUNS / (1 - thin[-1]):,.0f}."
        )
    with_cost = shadow.counts[shadow.values > 0].sum()
    if 0 < with_cost < LEAST_TAIL_RUNS < runs / 2:
        warn(
            "Very few runs had any cost, so the intervals are rough; `tail` is made for rare"
            " events."
        )


def _samples(done: Simulated) -> "pd.DataFrame":
    import pandas as pd

    columns = {cost: done.samples(cost) for cost in done.laws}
    for heading, count in (("offered", "requests"), ("refused", "lost")):
        rows = zip(done.model.names, done.samples(count).astype(np.int64), strict=True)
        columns |= {f"{heading}_{name}": row for name, row in rows}
    columns |= {f"count_{name}": done.samples(OWN + name)[0] for name in done.own_counts()}
    if done.summary.trace:
        return pd.DataFrame(columns)
    # The fast engine orders runs by length, which would mislead anyone who takes the first few.
    order = np.random.default_rng(done.seed).permutation(done.runs)
    return pd.DataFrame({name: values[order] for name, values in columns.items()})


def _trace(done: Simulated) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(list(done.summary.trace), columns=TRACE_COLUMNS)
    return frame.astype({"admitted": "boolean"})
