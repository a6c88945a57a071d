"""`tail`: the chance of a very high cost, or the cost at a very high level."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from ..common import checks, limits
from ..common.errors import InputError, OutOfReach
from ..common.feedback import warn
from ..model.compiled import compile_scenario
from ..model.scenario import LossSystem
from ..sim.execution.executors import seed_from, worker_count
from ..sim.rare.causes import Causes
from ..sim.rare.guided.sampler import GUIDED, seconds_per_run
from ..stats.cost_figures import COSTS
from ..stats.estimates import Estimate
from . import tail_methods
from .simulate import Seed
from .tail_methods import Answer, Curve, Question

METHODS: dict[str, Callable[[Question], Answer]] = {
    "exact": tail_methods.exact,
    "rare": tail_methods.rare,
    "simulate": tail_methods.plain,
}
#: An exact answer that takes no longer than this beats any estimate.
_WORTH_WAITING_SECONDS = 10.0


@dataclass(frozen=True, kw_only=True, eq=False)
class TailData:
    """Tail risk. `blockcost.Tail` describes the fields that it shares."""

    scenario: LossSystem
    cost: str
    above: float | None
    level: float | None
    method: str
    probability: Estimate | None
    quantile: Estimate | None
    shortfall: Estimate | None
    rel_error: float | None
    plain_runs: float | None
    seed: int | None
    causes: Causes | None
    curve: Curve
    how: str  #: a sentence on the method and the work done


def tail(
    scenario: LossSystem,
    *,
    above: float | None = None,
    level: float | None = None,
    cost: str = "shadow",
    method: str = "auto",
    rel_error: float | None = None,
    max_seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> TailData:
    """Find P(cost > `above`), or the quantile and shortfall at `level`, however far out.

    Parameters
    ----------
    scenario
        The system and its horizon.
    above, level
        Give one: a cost, or a level such as 0.999999.
    cost
        ``"shadow"`` or ``"simplified"``.
    method
        ``"exact"``, ``"rare"``, ``"simulate"``, or ``"auto"`` to choose by predicted time.
    rel_error
        Standard error ÷ estimate at which a simulation stops; by default 0.05 for a probability
        and 0.005 for a quantile.
    max_seconds
        Time after which a simulation stops; by default 60.
    rng, workers, executor
        As for `simulate`.
    """
    if (above is None) == (level is None):
        raise InputError("give either above, with a cost, or level, with one such as 0.999999")
    method = checks.named("method", checks.one_of, method, ["auto", *METHODS], "method")
    question = Question(
        cost=checks.named("cost", checks.one_of, cost, COSTS, "cost model"),
        above=checks.optional("above", checks.finite, above),
        level=checks.optional("level", checks.fraction, level),
        rel_error=checks.optional("rel_error", checks.fraction, rel_error)
        or (0.005 if level else 0.05),
        max_seconds=checks.optional("max_seconds", checks.positive, max_seconds)
        or limits.EXACT_SECONDS,
        seed=seed_from(rng),
        workers=worker_count(workers),
        executor=executor,
        model=compile_scenario(scenario),
    )
    method, answer = (
        _first_that_works(question) if method == "auto" else (method, _only(method, question))
    )
    if answer.probability and answer.probability.high == limits.TINY:
        warn("The chance is below 1e-300, so it is given as 0 with that bound.")
    return TailData(
        scenario=scenario,
        cost=question.cost,
        above=question.above,
        level=question.level,
        method=method,
        probability=answer.probability,
        quantile=answer.quantile,
        shortfall=answer.shortfall,
        rel_error=answer.rel_error,
        plain_runs=answer.plain_runs,
        seed=None if method == "exact" else question.seed,
        causes=answer.causes,
        curve=answer.curve,
        how=answer.how,
    )


def _only(method: str, question: Question) -> Answer:
    try:
        return METHODS[method](question)
    except OutOfReach as error:
        raise OutOfReach(f"method: {method} is out of reach because {error}; try auto") from None


def _first_that_works(question: Question) -> tuple[str, Answer]:
    """Try the exact method if it is predicted to be quick enough, then rare, then plain."""
    try:
        GUIDED.require(question.model)
        runs = 20 / (0.05 if question.level else question.rel_error) ** 2
        patience = max(_WORTH_WAITING_SECONDS, runs * seconds_per_run(question.model))
    except OutOfReach:
        patience = math.inf
    try:
        if tail_methods.exact_seconds(question) <= min(patience, question.max_seconds):
            answer = tail_methods.exact(question)
            if not (answer.probability and math.isnan(answer.probability.value)):
                return "exact", answer
    except OutOfReach:
        pass  # The result names the method that took its place.
    try:
        return "rare", tail_methods.rare(question)
    except OutOfReach as error:
        warn(f"Plain simulation is used, which cannot see far into the tail, because {error}.")
    return "simulate", tail_methods.plain(question)
