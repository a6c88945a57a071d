"""`sweep`: one scenario over a grid of settings.

Exact points are tasks of their own. A simulated point spreads its runs over all the workers, so
that a few long points keep a cluster as busy as many short ones do.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cloudpickle

from ....analytic.cost.shadow import ShadowSource
from ....common import checks, limits
from ....common.errors import InputError, OutOfReach, shown
from ....common.feedback import collected_warnings, progress, warn
from ....model.compiled import Model, compile_scenario
from ....model.features import request_fields
from ....model.outcomes import read_within
from ....model.scenario import LossSystem
from ....sim.engines.simpy_model import SimPyModel
from ....sim.execution import executors
from ....sim.options import Options, Seed
from ....sim.simulate import Simulator, with_own_model
from ....stats.cost_figures import Above, thresholds
from ...simulate import SimulationData, simulation
from ...solve import SolutionData, solution
from ..comparison import METHODS
from ..seeds import sub_seed
from .data import Point, SweepData
from .differences import difference
from .grid import Settings, as_setting, read_settings, setting_text

#: By default the runs of one point are cut to about this much predicted work.
_POINT_SECONDS = 4.0
_LEAST_RUNS = 32
#: A point whose least runs take longer than this is refused, unless the user gives the runs.
_MOST_POINT_SECONDS = 600.0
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
    within: float | str | None = None,
    model: type[SimPyModel] | None = None,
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
    rng, workers, executor, within, model
        As for `simulate`. With a `model`, every point is simulated.
    """
    if not isinstance(scenario, LossSystem):
        raise InputError(f"{shown(scenario)} is not a scenario; pass blockcost.load(path)")
    method = checks.named("method", checks.one_of, method, METHODS, "method")
    checks.optional("only", checks.one_of, only, ["blocking"], "part")
    options = Options(runs=runs, rng=executors.seed_from(rng), workers=workers, executor=executor)
    with collected_warnings(quiet=True):
        if model is not None and with_own_model(compile_scenario(scenario), model).custom:
            if method == "exact":
                raise InputError("method: no exact method describes your own model; leave it out")
            method = "simulate"
    wanted = _Wanted(thresholds(above), only is None, read_within(scenario, within), method)
    work = _Work(read_settings(scenario, vary), wanted, options, model)
    try:
        work.build()
        if method != "simulate":
            work.solve()
        work.simulate()
    except KeyboardInterrupt:
        if not any(point.result for point in work.done.values()):
            raise
    finally:
        progress("Sweeping", 1)
    return work.data()


@dataclass(frozen=True)
class _Wanted:
    """The figures to find at each point, and how."""

    above: Mapping[str, float]
    laws: bool
    within: float | None
    method: str


@dataclass
class _Work:
    grid: Settings
    wanted: _Wanted
    options: Options
    own_model: type[SimPyModel] | None
    systems: dict[int, LossSystem] = field(default_factory=dict)
    done: dict[int, Point] = field(default_factory=dict)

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
            self.done[position] = Point(error=str(error))
        except Exception as error:
            self.done[position] = Point(error=f"{type(error).__name__}: {error}")
        progress("Sweeping", min(len(self.done) / len(self.points), 0.999))

    def build(self) -> None:
        for position, point in enumerate(self.points):
            with self.attempt(position):
                self.systems[position] = self.grid.scenario(point)

    def solve(self) -> None:
        slots = executors.worker_count(self.options.workers)
        running: dict[Future[bytes], int] = {}

        def collect(leaving: int) -> None:
            while len(running) > leaving:
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    with self.attempt(position := running.pop(future)):
                        if solved := cloudpickle.loads(future.result()):
                            self.done[position] = solved

        with executors.opened(self.options.executor, slots) as pool:
            try:
                for position, system in self.systems.items():
                    with self.attempt(position):
                        if packed := _packed(system):
                            running[pool.submit(_solve_packed, packed, self.wanted)] = position
                        elif solved := _solve(system, self.wanted):
                            self.done[position] = solved
                    collect(leaving=0 if isinstance(pool, executors.InPlace) else 2 * slots)
                collect(leaving=0)
            finally:
                for future in running:
                    future.cancel()

    def simulate(self) -> None:
        """Simulate what is left, each point straight after those that it is compared with."""
        left = {i: system for i, system in self.systems.items() if i not in self.done}
        traffic = {i: repr(request_fields(system)) for i, system in left.items()}
        sharers = Counter(traffic.values())
        streams = {key: stream for stream, key in enumerate(sharers)}
        runs: dict[int, int] = {}
        for group in range(self.block):
            baseline: tuple[SolutionData | SimulationData, int] | None = None
            for position in range(group, len(self.points), self.block):
                if key := traffic.get(position):
                    with self.attempt(position):
                        self.done[position] = self._simulated(
                            self.systems[position], streams[key], sharers[key] > 1, runs
                        )
                if result := (point := self.done[position]).result:
                    change = difference(result, *baseline) if baseline else None
                    baseline = baseline or (result, position)
                    if isinstance(result, SimulationData):
                        result = replace(result, samples=None)
                    self.done[position] = replace(point, result=result, difference=change)

    def _simulated(
        self, system: LossSystem, stream: int, paired: bool, runs: dict[int, int]
    ) -> Point:
        with collected_warnings(quiet=True) as warnings:
            model = with_own_model(compile_scenario(system), self.own_model)
            build = partial(Simulator, model, paired=paired, within=self.wanted.within)
            simulator = build(samples=paired)
            default = simulator.affordable_runs(_POINT_SECONDS, least=_LEAST_RUNS)
            count = runs.setdefault(stream, self.options.runs or default)
            if not self.options.runs and count * simulator.seconds_per_run > _MOST_POINT_SECONDS:
                raise OutOfReach(
                    f"{count:,} runs take about {count * simulator.seconds_per_run:,.0f} s; give "
                    "--runs to go ahead"
                )
            keep = paired and count * 2 * (len(model.names) + 1) <= _MOST_KEPT
            simulator = simulator if keep == paired else build()
            simulator.plan_for(count)
            seed = sub_seed(executors.seed_from(self.options.rng), stream)
            options = replace(self.options, runs=count, rng=seed, samples=keep)
            result = simulation(system, simulator, self.wanted.above, options)
        if result.partial:
            raise KeyboardInterrupt
        return Point(result=replace(result, laws={}), warnings=warnings)

    def data(self) -> SweepData:
        points = [
            replace(
                self.done.get(position, Point(error="interrupted")),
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
            seed=executors.seed_from(self.options.rng) if is_random else None,
            within=self.wanted.within,
            partial=len(self.done) < len(self.points),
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


def _solve_packed(packed: bytes, wanted: _Wanted) -> bytes:
    return bytes(cloudpickle.dumps(_solve(cloudpickle.loads(packed), wanted)))


def _solve(system: LossSystem, wanted: _Wanted) -> Point | None:
    """Solve one point; None if it is better simulated, and may be."""
    must_be_exact = wanted.method == "exact"
    with collected_warnings(quiet=True) as warnings:
        model = compile_scenario(system)
        if wanted.laws and not must_be_exact and not _law_in_reach(model):
            return None
        solved = solution(system, model, wanted.above, laws=wanted.laws, within=wanted.within)
    warnings += solved.unsolved
    point = Point(result=replace(solved, laws={}), warnings=warnings)
    if must_be_exact:
        has_figures = solved.blocking is not None or solved.figures
        return point if has_figures else Point(error=solved.overload or " ".join(warnings))
    levels = [each.service_level for each in (solved.outcomes or {}).values()]
    lacks_a_figure = (
        solved.blocking is None
        or (wanted.laws and "shadow" not in solved.figures)
        or (wanted.within is not None and None in levels)
    )
    return None if lacks_a_figure else point


def _law_in_reach(model: Model) -> bool:
    with suppress(OutOfReach):
        return ShadowSource(model).seconds() <= limits.EXACT_SECONDS
    return False
