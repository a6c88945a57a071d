"""`markup`: the price of risk.

A mark-up m on each of the N requests admitted in a period covers its blocking cost X when
m·N ≥ X. The least m that does so with a given probability is that quantile of X ÷ N. Both vary,
and not independently, so it is not the quantile of X ÷ the mean of N. The exact solvers do not give
their joint distribution, so it is simulated.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ...common import checks, limits
from ...common.arrays import Floats
from ...common.errors import InputError, OutOfReach
from ...common.feedback import collected_warnings, warn
from ...common.formatting import level_name
from ...common.lattice import as_fraction
from ...model import units
from ...model.compiled import Model, compile_scenario
from ...model.cycles import cycle_length
from ...model.features import Feature
from ...model.scenario import LossSystem
from ...sim.execution.executors import seed_from
from ...sim.options import Options, Seed
from ...sim.simulate import Simulator
from ...sim.simulated import Simulated
from ...stats.estimates import UNDEFINED, Estimate, positive_mean_estimate, scaled
from ...stats.histogram import Moments
from ...stats.simulated_law import LEAST_TAIL_RUNS, SimulatedCost
from .seeds import sub_seed

#: The default runs are cut to this much predicted work at each horizon.
_SECONDS = 2.0
_MOST_HORIZONS = 100
#: Values that the engine hands back at once, which bounds memory when classes are many.
_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Cover:
    """What each admitted request must pay, under one cost model over one horizon.

    Attributes
    ----------
    markup
        The least charge that covers the period's cost with the chosen probability; infinite if
        too many periods have a cost and admit nobody.
    break_even
        The charge that covers it on average: mean cost ÷ mean requests admitted.
    quantile
        The period's cost at the chosen probability.
    """

    markup: Estimate
    break_even: Estimate
    quantile: Estimate


@dataclass(frozen=True)
class Period:
    """The figures over one horizon."""

    horizon: float
    runs: int
    admitted: Estimate
    covers: Mapping[str, Cover]  #: by cost model, of those that have a meaning


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkupData:
    """The price of risk. `blockcost.Markup` describes the fields."""

    scenario: LossSystem
    level: float
    shadow: Cover
    simplified: Cover | None
    admitted: Estimate
    seed: int
    periods: Sequence[Period]  #: from the shortest horizon to the longest


def markup(
    scenario: LossSystem,
    *,
    level: float = 0.99,
    horizons: Iterable[float | str] | None = None,
    runs: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> MarkupData:
    """Find the charge per admitted request that covers a period's blocking cost.

    Parameters
    ----------
    scenario
        The system and its horizon.
    level
        The probability with which the cost must be covered.
    horizons
        Horizons to show beside the scenario's own; by default four multiples of it.
    runs
        For each horizon; by default 100,000, or fewer if they are long, or more for a high level.
    rng, workers, executor
        As for `simulate`.
    """
    level = checks.named("level", checks.fraction, level)
    seed = seed_from(rng)
    options = Options(runs=runs, workers=workers, executor=executor, samples=True)
    model = compile_scenario(scenario)
    plans = {scenario.horizon: _planned(model, level, options)}
    for horizon in _horizons(scenario, model, horizons):
        with checks.at("horizons"), collected_warnings(quiet=True):
            other = compile_scenario(scenario.replace(horizon=horizon))
        try:
            plans.setdefault(horizon, _planned(other, level, options))
        except OutOfReach as error:
            warn(f"The horizon {units.written(horizon)} is left out, because {error}.")
    periods = [
        _period(horizon, *plan, level, replace(options, rng=sub_seed(seed, part)))
        for part, (horizon, plan) in enumerate(plans.items())
    ]
    if (done := periods[0].runs) < (needed := _least_runs(level)):
        warn(f"{done:,} runs are too few for a level of {level_name(level)}; use {needed:,}.")
    return MarkupData(
        scenario=scenario,
        level=level,
        shadow=periods[0].covers["shadow"],
        simplified=periods[0].covers.get("simplified"),
        admitted=periods[0].admitted,
        seed=seed,
        periods=sorted(periods, key=lambda period: period.horizon),
    )


def _horizons(
    scenario: LossSystem, model: Model, given: Iterable[float | str] | None
) -> list[float]:
    if given is None:
        # Part of a daily pattern is not a shorter sample of the same traffic.
        factors = (1 / 16, 1 / 4, 4, 16) if not cycle_length(model) else (2, 4, 8, 16)
        return [_tidied(units.scaled(scenario.horizon, factor)) for factor in factors]
    with checks.at("horizons"):
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        horizons = [units.duration(each) for each in (given if is_list else [given])]
        if len(horizons) > _MOST_HORIZONS:
            raise InputError(
                f"{len(horizons):,} are past the limit of {_MOST_HORIZONS}; give fewer"
            )
    return horizons


def _tidied(horizon: float) -> float:
    """Write 4.0 d as 4 d."""
    text = getattr(horizon, "text", None)
    return units.duration(text.replace(".0 ", " ")) if text else horizon


def _least_runs(level: float) -> int:
    return math.ceil(LEAST_TAIL_RUNS / (1 - as_fraction(level)))


def _planned(model: Model, level: float, options: Options) -> tuple[Simulator, int]:
    """Return the simulator and its runs, or refuse before any work is done."""
    simulator = Simulator(model, runs=options.runs, samples=True)
    if options.runs:
        return simulator, options.runs
    runs = simulator.affordable_runs(_SECONDS, least=_least_runs(level))
    if runs > limits.SAMPLES or runs * simulator.seconds_per_run > limits.EXACT_SECONDS:
        raise OutOfReach(
            f"a level of {level_name(level)} takes {runs:,} runs, or about "
            f"{runs * simulator.seconds_per_run:,.0f} s; lower it, or give --runs "
            f"(at most {limits.SAMPLES:,})"
        )
    return simulator, runs


def _period(
    horizon: float, simulator: Simulator, runs: int, level: float, options: Options
) -> Period:
    at_once = _MOST_CELLS // (2 + 3 * len(simulator.model.names))
    total: Simulated | None = None
    pieces = []
    for part, done in enumerate(range(0, runs, at_once)):
        piece = simulator.run(
            min(at_once, runs - done),
            sub_seed(seed_from(options.rng), part),
            workers=options.workers,
            executor=options.executor,
        )
        pieces.append(np.vstack([*map(piece.samples, piece.laws), _admitted(piece)]))
        piece = replace(piece, summary=replace(piece.summary, samples=()))
        total = total + piece if total else piece
    assert total is not None
    *costs, admitted = np.hstack(pieces)
    covers = {
        cost: Cover(
            _markup(values, admitted, level), _break_even(values, admitted, law), law.ppf(level)
        )
        for (cost, law), values in zip(total.laws.items(), costs, strict=True)
    }
    return Period(horizon, runs, Moments.of(admitted).mean_estimate(), covers)


def _admitted(simulated: Simulated) -> Floats:
    """Return the requests that start within the horizon in each run."""
    if simulated.model.features & (Feature.WAITING | Feature.RETRIES):
        return np.asarray(simulated.samples("served").sum(axis=0))
    return np.asarray((simulated.samples("requests") - simulated.samples("lost")).sum(axis=0))


def _markup(cost: Floats, admitted: Floats, level: float) -> Estimate:
    """The quantile of cost ÷ admitted, between two order statistics."""
    from scipy.stats import quantile_test

    needed = np.divide(cost, admitted, out=np.where(cost > 0, math.inf, 0.0), where=admitted > 0)
    needed.sort()
    low, high = quantile_test(needed, p=level).confidence_interval()
    value = needed[math.ceil(as_fraction(level) * len(needed)) - 1]
    return Estimate(
        float(value),
        0.0 if math.isnan(low) else float(low),
        math.inf if math.isnan(high) else float(high),
    )


def _break_even(cost: Floats, admitted: Floats, law: SimulatedCost) -> Estimate:
    """A ratio of means, whose error is that of the mean residual."""
    if not (requests := float(admitted.mean())):
        return UNDEFINED
    ratio = float(cost.mean()) / requests
    residuals = Moments.of(cost - ratio * admitted)
    if not residuals.m2:
        return scaled(law.mean(), 1 / requests)
    return positive_mean_estimate(ratio, residuals.standard_error / requests, len(cost))
