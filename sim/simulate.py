"""The one way in to a simulation. It owns the run budget, the warm-up, Ctrl-C and checkpoints."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..analytic.chains.policy_table import state_space, traffic_of_optimal_rule
from ..analytic.chains.states import StateSpace
from ..common import checks, limits
from ..common.errors import InputError, OutOfReach, shown
from ..common.feedback import warn
from ..model.compiled import Model
from ..model.cycles import at_mean_rates, mean_rates
from ..model.features import Feature
from ..model.methods import choose, declare
from ..model.policies import Optimal
from ..model.user_model import UserModel
from ..model.user_policy import UserPolicy
from .engines.event.engine import EVENT_DRIVEN, EventDriven
from .engines.first_come import FirstCome
from .engines.lookahead.engine import LOOK_AHEAD, LookAhead
from .engines.simpy_engine import SIMPY, SimPyEngine, cost_step_of
from .engines.simpy_model import SimPyModel
from .engines.simpy_run import Layout
from .engines.uniformized import UNIFORMIZED, Uniformized
from .execution.checkpoint import CheckpointFile
from .execution.job import Job, TaskPlan, plan_tasks
from .execution.runner import Progress, gather
from .runs import Engine, Tariffs
from .simulated import Simulated
from .start import Start, choose_start
from .summary import Summary
from .warm_up import MEMORIES, PILOT_ATTEMPTS, memory_of, warm_up_time
from .workload import most_calls

ENGINES = ("auto", "compiled", "simpy")
DEFAULT_RUNS = 100_000
#: A Python policy is a table over the calls in progress only if those say what is free.
POLICY_TABLE = declare(
    "the table of a Python policy", EVENT_DRIVEN.supports & ~(Feature.OVERFLOW | Feature.SCHEDULE)
)
_MOST_SECONDS_PER_RUN = 1e6
#: The SimPy engine makes about this many times fewer attempts a second than the compiled one.
_SIMPY_SLOWDOWN = 100


def with_own_model(model: Model, kind: object) -> Model:
    """Return a model that runs as a user's subclass of `SimPyModel`; unchanged for None."""
    if kind is None or kind is SimPyModel:
        return model
    if not (isinstance(kind, type) and issubclass(kind, SimPyModel)):
        raise InputError(
            f"model: {shown(kind)} is not a subclass of blockcost.SimPyModel; pass the class itself"
        )
    return replace(model, custom=UserModel(kind))


class Simulator:
    """A simulation that is ready to run: its engine, its start and its tasks are chosen.

    Parameters
    ----------
    runs
        The number of runs, if known; a few are simulated differently from many.
    tariffs
        Price lists under which to add up revenue.
    paired
        Give run n the same requests in every scenario that has the same traffic and seed.
    samples, trace
        Keep each run's figures; keep each event, which needs SimPy.
    within
        The time of the service level.
    own_engine
        An engine with counts of its own, in place of the usual ones. Its state is more than the
        calls in progress, so it always warms up to a stationary start.

    Raises
    ------
    OutOfReach
        If no engine applies, a run is past a limit, or a stationary start does not exist.
    """

    def __init__(
        self,
        model: Model,
        engine: str = "auto",
        *,
        runs: int | None = None,
        tariffs: Tariffs | None = None,
        paired: bool = False,
        samples: bool = False,
        trace: bool = False,
        within: float | None = None,
        own_engine: Engine | None = None,
    ) -> None:
        engine = checks.named("engine", checks.one_of, engine, ENGINES, "engine")
        if trace and engine == "compiled":
            raise InputError('trace: only the SimPy engine records events; use engine="simpy"')
        SIMPY.require(model)
        _check_size(model)
        self.model, self.within = model, within
        self._paired, self._samples = paired, samples
        self._tariffs = len(tariffs.prices) if tariffs else 0
        general = _general_engine(model, "simpy" if trace else engine, tariffs, within, trace)
        self._general = general
        self._engines: list[Engine] = [general]
        self._run_model = model
        if isinstance(general, EventDriven):
            self._run_model = general.model
            if not tariffs:
                self._engines += _faster_engines(model, general, paired=paired)
        self._start = choose_start(model, partial(_warm_up, model, general), labelled=trace)
        if own_engine:
            self._engines = [own_engine]
            if model.start is None:
                self._start = replace(self._start, warm_up=_warm_up(model, general))
        self.plan_for(runs)

    def use(self, kernel: str, runs: int | None = None) -> None:
        """Keep to the engine of this name, as tests and benchmarks do."""
        self._engines = [engine for engine in self._engines if engine.name == kernel]
        if not self._engines:
            raise OutOfReach(f"the {kernel} engine does not take this simulation")
        self.plan_for(runs)

    def plan_for(self, runs: int | None) -> None:
        """Choose the engine and the tasks that suit so many runs; None stands for very many."""
        start, model = self._start, self.model

        def seconds_for_all(engine: Engine) -> float:
            count = max(runs, engine.side_by_side) if runs else 1
            return engine.seconds(start.warm_up + model.horizon) * count

        engine = min(self._engines, key=seconds_for_all)
        if (seconds := engine.seconds(start.warm_up + model.horizon)) > _MOST_SECONDS_PER_RUN:
            raise OutOfReach(
                f"one run would take about {seconds / 86400:.0g} days; shorten the horizon or the "
                "longest holding time, or use longer slots in any rate profile"
            )
        memory = max(memory_of(model), start.warm_up / MEMORIES)
        # Paired scenarios must batch alike, and only the general engine takes them all.
        timed = self._general if self._paired else engine
        plan = plan_tasks(model, timed, start.warm_up, memory, runs, paired=self._paired)
        plan = replace(plan, kernel=engine.name)
        self.job = Job(self._run_model, engine, start.draw, plan, self._tariffs, self._samples)

    @property
    def seconds_per_run(self) -> float:
        """The predicted time, on one core."""
        return self.job.seconds_per_run

    @property
    def warm_up(self) -> float:
        """How long before time 0 runs begin; 0 if their start is exact."""
        return self.job.plan.warm_up

    @property
    def caveat(self) -> str:
        """A warning about the start; empty if none is due."""
        return self._start.caveat

    @property
    def engine(self) -> str:
        """``"compiled"`` or ``"simpy"``."""
        return "compiled" if self.job.engine.is_compiled else "simpy"

    @property
    def kernel(self) -> str:
        """The engine's name for a reader."""
        name = self.job.engine.name
        return f"compiled ({name})" if self.job.engine.is_compiled else name

    def affordable_runs(self, seconds: float, *, least: int = 1, most: int = DEFAULT_RUNS) -> int:
        """Return a round number of runs that take about so much predicted work."""
        runs = seconds / self.seconds_per_run
        rounded = round(runs, -math.floor(math.log10(runs)))
        return int(max(min(rounded, most), least))

    def run(
        self,
        runs: int,
        seed: int,
        *,
        workers: int | None = None,
        executor: Executor | None = None,
        precision: Callable[[Simulated], float] | None = None,
        max_seconds: float = math.inf,
        checkpoint: CheckpointFile | None = None,
        keep_partial: bool = False,
    ) -> Simulated:
        """Simulate up to `runs` runs.

        Parameters
        ----------
        precision
            Gives the share of the needed runs that it is shown; at 1 the simulation stops.
        checkpoint
            Where to save progress. If it holds some, its seed and runs replace those given.
        keep_partial
            On Ctrl-C, return the runs that are done rather than raise `KeyboardInterrupt`.
        """
        progress, save = Progress(), None
        if checkpoint:
            if stored := checkpoint.read(self.model, self._start):
                seed, runs, progress = stored.seed, stored.runs, stored.progress
                self._follow(stored.plan)
            save = partial(checkpoint.write, seed, runs, self.job.plan)

        def simulated(summary: Summary) -> Simulated:
            step, by_segment = cost_step_of(self.model), self.job.plan.by_segment
            return Simulated(self.model, summary, step, self.within, by_segment, seed)

        summary, ending = gather(
            self.job,
            runs,
            seed,
            workers=workers,
            executor=executor,
            precision=(lambda summary: precision(simulated(summary))) if precision else None,
            max_seconds=max_seconds,
            resume=progress,
            save=save,
        )
        if ending == "interrupt" and not keep_partial:
            raise KeyboardInterrupt
        if self._start.caveat:
            warn(self._start.caveat)
        return replace(simulated(summary), ending=ending)

    def _follow(self, plan: TaskPlan) -> None:
        """Go on by a checkpoint's plan, since its unfinished runs are in that engine's form."""
        engine = next((engine for engine in self._engines if engine.name == plan.kernel), None)
        if engine is None:
            raise InputError(
                f"checkpoint: it was made by the {plan.kernel} engine, which does not take this "
                "simulation; name another file, or delete it to start afresh"
            )
        self.job = replace(self.job, engine=engine, plan=plan)


def start_of(model: Model) -> Start:
    """Return how the runs of a model begin, for a sampler that drives the kernel itself."""
    return choose_start(model, partial(warm_up_of, model))


def warm_up_of(model: Model) -> float:
    """Return the warm-up that a model needs, even if its start could be drawn exactly."""
    return _warm_up(model, _general_engine(model, "auto", None, None, False))


def rule_table(model: Model) -> StateSpace | None:
    """Return a model's rule as a table over the calls in progress; None if it has no rule.

    Raises
    ------
    OutOfReach
        If there are too many states, or the policy is not a function of them.
    """
    if model.rule is None:
        return None
    if isinstance(model.rule, UserPolicy):
        POLICY_TABLE.require(model)
        return state_space(at_mean_rates(model))
    return state_space(traffic_of_optimal_rule(model))


def _general_engine(
    model: Model, engine: str, tariffs: Tariffs | None, within: float | None, trace: bool
) -> EventDriven | SimPyEngine:
    """Return the event-driven engine, or the SimPy one if that is asked for or needed."""
    space = tariffs.space if tariffs else None
    prices = np.nan_to_num(tariffs.prices) if tariffs else np.zeros((0, 0, 0))
    if isinstance(model.rule, Optimal) and not space:
        try:
            space = rule_table(model)
        except OutOfReach as error:
            raise OutOfReach(
                f"the optimal rule cannot be found because {error}; try trunk reservation"
            ) from None

    def compiled() -> EventDriven | SimPyEngine:
        table = space or rule_table(model)
        # The table stands for the rule from here on, so workers need none of the user's code.
        plain = replace(model, rule=None)
        table = table and replace(table, model=replace(table.model, rule=None))
        return EventDriven.for_model(plain, table, prices, within)

    def in_python() -> EventDriven | SimPyEngine:
        return SimPyEngine(Layout.of(model, space, prices, within or 0.0, trace))

    options = {"compiled": (EVENT_DRIVEN, compiled), "simpy": (SIMPY, in_python)}
    try:
        chosen = choose(model, *(options.values() if engine == "auto" else [options[engine]]))
    except OutOfReach as error:
        raise OutOfReach(f"{error}; use --engine simpy") from None
    if chosen.passed_over and not model.custom:
        warn(f"The SimPy engine is used, which is far slower: {chosen.reason}.")
    if (
        chosen.method is SIMPY
        and isinstance(model.rule, UserPolicy)
        and not model.rule.can_be_copied
    ):
        warn(
            f"Policy {model.rule.name} cannot be copied, so all runs share it, in one process. "
            "If it has a memory, the runs are not independent."
        )
    general: EventDriven | SimPyEngine = chosen.value
    return general


def _faster_engines(model: Model, general: EventDriven, *, paired: bool) -> list[Engine]:
    """Return the specialised engines that apply. Leaving one out costs only time."""
    engines: list[Engine] = []
    if LOOK_AHEAD.handles(model):
        engines.append(LookAhead.for_model(general.model, general.traffic, general.buffer_size))
    with suppress(OutOfReach):
        engines.append(FirstCome.for_model(model, general.system, general.traffic))
    # The uniformized engine draws no requests that another scenario could share.
    if UNIFORMIZED.handles(model) and not paired:
        with suppress(OutOfReach):
            engines.append(Uniformized.for_model(general.model, general.space))
    return engines


def _warm_up(model: Model, engine: EventDriven | SimPyEngine) -> float:
    if model.custom and model.custom.kind.warm_up is not None:
        return checks.named("model: warm_up", checks.non_negative, model.custom.kind.warm_up)
    most_attempts = PILOT_ATTEMPTS / (1 if engine.is_compiled else _SIMPY_SLOWDOWN)
    return warm_up_time(model, engine.backlog, most_attempts)


def _check_size(model: Model) -> None:
    factor = mean_rates(model).sum() / (model.arrival_rate.sum() or 1)
    if (arrivals := model.expected_arrivals.sum() * factor) > limits.ARRIVALS_PER_RUN:
        raise OutOfReach(
            f"one run has {arrivals:.2g} arrivals, past the limit of {limits.ARRIVALS_PER_RUN:g}; "
            "shorten the horizon, or use `solve` for the blocking, mean and sd"
        )
    if (held := most_calls(model)) > limits.CALLS_IN_PROGRESS:
        raise OutOfReach(
            f"about {held:.2g} requests would be in progress at once, past the limit of "
            f"{limits.CALLS_IN_PROGRESS:,}; scale the load and the capacity down together"
        )
