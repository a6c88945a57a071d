"""`sweep`: one scenario over a grid of settings.

Exact points are tasks of their own. A simulated point spreads its runs over all the workers, so
that a few long points keep a cluster as busy as many short ones do.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle

from ...analytic.cost.shadow import ShadowSource
from ...common import checks, limits
from ...common.errors import InputError, OutOfReach, shown
from ...common.feedback import collected_warnings, progress, warn
from ...model.compiled import Model, compile_scenario
from ...model.scenario import LossSystem
from ...sim.execution import executors
from ...sim.simulate import Simulator
from ...stats.cost_figures import Above, thresholds
from ..simulate import DEFAULT_RUNS, Request, Seed, SimulationData, simulation
from ..solve import SolutionData, solution
from .differences import difference
from .grid import Grid, as_setting, read_grid, setting_text
from .plan import METHODS
from .seeds import sub_seed
from .sweep_data import Point, SweepData

#: By default the runs of one point are cut to about this much predicted work.
_POINT_SECONDS = 4.0
_LEAST_RUNS = 30
#: Values kept of one point's runs. Past this, a difference takes no credit for shared numbers.
_MOST_KEPT = 20_000_000
_MOST_WARNINGS = 20


def sweep(
    scenario: LossSystem,
    *,
    vary: Mapping[str, Any],
    above: Above = (),
    only: str | None = None,
    method: str = "auto",
    runs: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> SweepData:
    """Solve or simulate a scenario at every combination of some keys' values.

    A point that fails keeps its error, and Ctrl-C returns the points that are done.

    Parameters
    ----------
    scenario
        What every point starts from.
    vary
        By key, such as ``"capacity"``, ``"policy"`` or ``"voice.arrival_rate"``: a list of values,
        or text such as ``"20:31"``. Each point is compared with the one that has the first value
        of the first key, and its own values of the others.
    above, only
        As for `solve`.
    method
        ``"exact"``, ``"simulate"``, or ``"auto"`` to simulate what `solve` cannot reach.
    runs
        For each simulated point; by default 100,000, or fewer if they are long.
    rng, workers, executor
        As for `simulate`.
    """
    if not isinstance(scenario, LossSystem):
        raise InputError(f"{shown(scenario)} is not a scenario; pass blockcost.load(path)")
    method = checks.named("method", checks.one_of, method, METHODS, "method")
    checks.optional("only", checks.one_of, only, ["blocking"], "part")
    request = Request(runs=runs, rng=executors.seed_from(rng), workers=workers, executor=executor)
    work = _Work(read_grid(scenario, vary), thresholds(above), only is None, method, request)
    try:
        work.build()
        if method != "simulate":
            work.solve()
        work.simulate()
    except KeyboardInterrupt:
        if not any(outcome.result for outcome in work.outcomes.values()):
            raise
    finally:
        progress("Sweeping", 1)
    return work.data()


@dataclass
class _Work:
    grid: Grid
    above: Mapping[str, float]
    laws: bool
    method: str
    request: Request
    systems: dict[int, LossSystem] = field(default_factory=dict)
    outcomes: dict[int, Point] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.points = self.grid.points()
        #: Points this far apart differ in the first key alone.
        self.block = len(self.points) // len(next(iter(self.grid.values.values())))

    @contextmanager
    def attempt(self, position: int) -> Iterator[None]:
        """Keep any failure of one point from the others."""
        try:
            yield
        except InputError as error:
            self.outcomes[position] = Point(error=str(error))
        except Exception as error:
            self.outcomes[position] = Point(error=f"{type(error).__name__}: {error}")
        progress("Sweeping", min(len(self.outcomes) / len(self.points), 0.999))

    def build(self) -> None:
        for position, point in enumerate(self.points):
            with self.attempt(position):
                self.systems[position] = self.grid.scenario(point)

    def solve(self) -> None:
        slots = executors.worker_count(self.request.workers)
        task = (self.above, self.laws, self.method == "exact")
        running: dict[Future[bytes], int] = {}

        def collect(leaving: int) -> None:
            while len(running) > leaving:
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    with self.attempt(position := running.pop(future)):
                        if outcome := cloudpickle.loads(future.result()):
                            self.outcomes[position] = outcome

        with executors.opened(self.request.executor, slots) as pool:
            try:
                for position, system in self.systems.items():
                    with self.attempt(position):
                        if packed := _packed(system):
                            running[pool.submit(_solve_packed, packed, *task)] = position
                        elif outcome := _solve(system, *task):
                            self.outcomes[position] = outcome
                    collect(leaving=0 if isinstance(pool, executors.InPlace) else 2 * slots)
                collect(leaving=0)
            finally:
                for future in running:
                    future.cancel()

    def simulate(self) -> None:
        """Simulate what is left, each point straight after those that it is compared with."""
        traffic = {i: _traffic(x) for i, x in self.systems.items() if i not in self.outcomes}
        sharers = Counter(traffic.values())
        streams = {key: stream for stream, key in enumerate(sharers)}
        runs: dict[int, int] = {}
        for group in range(self.block):
            baseline: tuple[SolutionData | SimulationData, int] | None = None
            for position in range(group, len(self.points), self.block):
                if key := traffic.get(position):
                    with self.attempt(position):
                        self.outcomes[position] = self._simulated(
                            self.systems[position], streams[key], sharers[key] > 1, runs
                        )
                if result := (point := self.outcomes[position]).result:
                    change = difference(result, *baseline) if baseline else None
                    baseline = baseline or (result, position)
                    if isinstance(result, SimulationData):
                        result = replace(result, samples=None)
                    self.outcomes[position] = replace(point, result=result, difference=change)

    def _simulated(
        self, system: LossSystem, stream: int, paired: bool, runs: dict[int, int]
    ) -> Point:
        with collected_warnings(quiet=True) as warnings:
            model = compile_scenario(system)
            job = Simulator(model, paired=paired)
            affordable = int(float(f"{_POINT_SECONDS / job.seconds_per_run:.1g}"))
            default = min(max(affordable, _LEAST_RUNS), DEFAULT_RUNS)
            count = runs.setdefault(stream, self.request.runs or default)
            if not self.request.runs and count * job.seconds_per_run > 10 * limits.EXACT_SECONDS:
                raise OutOfReach(
                    f"one run takes about {job.seconds_per_run:,.0f} s; give --runs to go ahead"
                )
            keep = paired and count * 2 * (len(model.names) + 1) <= _MOST_KEPT
            seed = sub_seed(executors.seed_from(self.request.rng), stream)
            request = replace(self.request, runs=count, rng=seed, samples=keep)
            job = Simulator(model, paired=paired, samples=keep)
            found = simulation(system, job, self.above, request)
        if found.partial:
            raise KeyboardInterrupt
        return Point(result=replace(found, laws={}), warnings=warnings)

    def data(self) -> SweepData:
        points = [
            replace(
                self.outcomes.get(position, Point(error="interrupted")),
                settings={key: as_setting(value) for key, value in settings.items()},
            )
            for position, settings in enumerate(self.points)
        ]
        if not any(point.result for point in points):
            raise InputError(f"no point has a result; at {_name(points[0])}: {points[0].error}")
        _warn_once_for_each_message(points)
        is_random = any(point.method == "simulate" for point in points)
        return SweepData(
            scenario=self.grid.system,
            varied=list(self.grid.values),
            points=points,
            seed=executors.seed_from(self.request.rng) if is_random else None,
            partial=len(self.outcomes) < len(self.points),
        )


def _name(point: Point) -> str:
    return ", ".join(f"{key}={setting_text(value)}" for key, value in point.settings.items())


def _warn_once_for_each_message(points: list[Point]) -> None:
    affected: dict[str, list[Point]] = {}
    for point in points:
        for message in [f"no result: {point.error}"] if point.error else point.warnings:
            affected.setdefault(message, []).append(point)
    for message, (first, *others) in list(affected.items())[:_MOST_WARNINGS]:
        noun = "point" if len(others) == 1 else "points"
        more = f" and {len(others)} more {noun}" if others else ""
        warn(f"At {_name(first)}{more}: {message}")
    if (left_out := len(affected) - _MOST_WARNINGS) > 0:
        warn(f"{left_out} more warnings are left out; each row keeps its own error.")


def _packed(system: LossSystem) -> bytes | None:
    """Return a scenario as any executor can carry it; None if its policy cannot be copied."""
    with suppress(Exception):
        return bytes(cloudpickle.dumps(system))
    return None


def _solve_packed(packed: bytes, above: Mapping[str, float], laws: bool, must: bool) -> bytes:
    return bytes(cloudpickle.dumps(_solve(cloudpickle.loads(packed), above, laws, must)))


def _solve(system: LossSystem, above: Mapping[str, float], laws: bool, must: bool) -> Point | None:
    """Solve one point; None if it is better simulated, unless it `must` be exact."""
    with collected_warnings(quiet=True) as warnings:
        model = compile_scenario(system)
        if laws and not must and not _law_in_reach(model):
            return None
        found = solution(system, model, above, laws=laws)
    if (found.laws.get("shadow") if laws and not must else found.blocking) is not None:
        return Point(result=replace(found, laws={}), warnings=warnings)
    return Point(error=" ".join(warnings)) if must else None


def _law_in_reach(model: Model) -> bool:
    with suppress(OutOfReach):
        return ShadowSource(model).seconds() <= limits.EXACT_SECONDS
    return False


def _traffic(system: LossSystem) -> str:
    """What decides the calls of a run. Scenarios alike in this can share random numbers."""
    calls = [(c.arrival_rate, c.mean_holding, c.holding) for c in system.classes]
    return repr((calls, system.horizon, system.demand))
