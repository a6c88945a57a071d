"""`markup`: the price of risk.

A mark-up m on each of the N requests admitted in a period covers its blocking cost X when
m·N ≥ X. The least m that does so with a given probability is that quantile of X ÷ N. Both vary,
and not independently, so it is not the quantile of X ÷ the mean of N. The exact solvers do not give
their joint law, so it is simulated.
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
from ...model.scenario import LossSystem
from ...sim.execution.executors import seed_from
from ...sim.execution.job import Job, make_job
from ...sim.execution.runner import gather
from ...sim.summary import Summary
from ...stats.cost_figures import COSTS
from ...stats.estimates import UNDEFINED, Estimate, positive_mean_estimate, scaled
from ...stats.histogram import Moments
from ...stats.simulated_law import LEAST_TAIL_RUNS, SimulatedCost
from ..simulate import DEFAULT_RUNS, WARM_UP_WARNING, Request, Seed, simulated_laws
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
    covers: Mapping[str, Cover]


@dataclass(frozen=True, kw_only=True, eq=False)
class MarkupData:
    """The price of risk. `blockcost.Markup` describes the fields."""

    scenario: LossSystem
    level: float
    shadow: Cover
    simplified: Cover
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
    request = Request(runs=runs, workers=workers, executor=executor, samples=True)
    model = compile_scenario(scenario)
    own = _planned(model, level, request)
    plans = {scenario.horizon: (model, *own)}
    for horizon in _horizons(scenario, model, horizons):
        with checks.at("horizons"), collected_warnings(quiet=True):
            other = compile_scenario(scenario.replace(horizon=horizon))
        try:
            plans.setdefault(horizon, (other, *_planned(other, level, request)))
        except OutOfReach as error:
            warn(f"The horizon {units.written(horizon)} is left out, because {error}.")
    periods = [
        _period(horizon, *plan, level, replace(request, rng=sub_seed(seed, part)))
        for part, (horizon, plan) in enumerate(plans.items())
    ]
    if own[0].start.warm_up:
        warn(WARM_UP_WARNING)
    if own[1] < (needed := _least_runs(level)):
        warn(f"{own[1]:,} runs are too few for a level of {level_name(level)}; use {needed:,}.")
    return MarkupData(
        scenario=scenario,
        level=level,
        shadow=periods[0].covers["shadow"],
        simplified=periods[0].covers["simplified"],
        admitted=periods[0].admitted,
        seed=seed,
        periods=sorted(periods, key=lambda period: period.horizon),
    )


def _horizons(
    scenario: LossSystem, model: Model, given: Iterable[float | str] | None
) -> list[float]:
    if given is None:
        # Part of a daily pattern is not a shorter sample of the same traffic.
        factors = (1 / 16, 1 / 4, 4, 16) if model.has_constant_rates else (2, 4, 8, 16)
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


def _planned(model: Model, level: float, request: Request) -> tuple[Job, int]:
    """Return the job and its runs, or refuse before any work is done."""
    job = make_job(model, samples=True)
    if request.runs:
        return job, request.runs
    affordable = min(int(float(f"{_SECONDS / job.seconds_per_run:.1g}")), DEFAULT_RUNS)
    runs = max(affordable, _least_runs(level))
    if runs > limits.SAMPLES or runs * job.seconds_per_run > limits.EXACT_SECONDS:
        raise OutOfReach(
            f"a level of {level_name(level)} takes {runs:,} runs, or about "
            f"{runs * job.seconds_per_run:,.0f} s; lower it, or give --runs "
            f"(at most {limits.SAMPLES:,})"
        )
    return job, runs


def _period(
    horizon: float, model: Model, job: Job, runs: int, level: float, request: Request
) -> Period:
    at_once = _MOST_CELLS // (2 + 2 * len(model.names))
    total: Summary | None = None
    pieces = []
    for part, done in enumerate(range(0, runs, at_once)):
        seed = sub_seed(seed_from(request.rng), part)
        summary, ending = gather(
            job, min(at_once, runs - done), seed, workers=request.workers, executor=request.executor
        )
        if ending == "interrupt":
            raise KeyboardInterrupt
        for rows in summary.samples:
            admitted = (rows["requests"] - rows["lost"]).sum(axis=0)
            pieces.append(np.vstack([rows["shadow"], rows["simplified"], admitted]))
        summary = replace(summary, samples=())
        total = total + summary if total else summary
    assert total is not None
    *costs, admitted = np.hstack(pieces)
    laws = simulated_laws(model, total)
    covers = {
        cost: Cover(
            _markup(values, admitted, level),
            _break_even(values, admitted, laws[cost]),
            laws[cost].ppf(level),
        )
        for cost, values in zip(COSTS, costs, strict=True)
    }
    return Period(horizon, runs, Moments.of(admitted).mean_estimate(), covers)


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
    if not (calls := float(admitted.mean())):
        return UNDEFINED
    ratio = float(cost.mean()) / calls
    residuals = Moments.of(cost - ratio * admitted)
    if not residuals.m2:
        return scaled(law.mean(), 1 / calls)
    return positive_mean_estimate(ratio, residuals.standard_error / calls, len(cost))
