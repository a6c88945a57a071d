"""`tail`: the chance of a very high cost, or the cost at a very high level."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass

from ...analytic.chains.work import limited_to
from ...common import checks, limits
from ...common.errors import InputError, OutOfReach
from ...common.feedback import warn
from ...model import units
from ...model.compiled import Model, compile_scenario
from ...model.methods import choose, in_words
from ...model.scenario import LossSystem
from ...model.stability import Overloaded, check_stable
from ...sim.engines.simpy_engine import SIMPY
from ...sim.execution.executors import seed_from, worker_count
from ...sim.options import Seed
from ...sim.rare.causes import Causes
from ...sim.rare.methods import typical_seconds
from ...sim.rare.subset.sampler import SUBSET
from ...sim.summary import SIMPLIFIED_COST
from ...stats.cost_figures import COSTS
from ...stats.estimates import Estimate
from .exact import exact, exact_seconds
from .plain import plain
from .question import CHANCE_ERROR, QUANTILE_ERROR, Answer, Curve, Question
from .rare import rare

METHODS: dict[str, Callable[[Question], Answer]] = {"exact": exact, "rare": rare, "simulate": plain}
#: An exact answer that takes no longer than this beats any estimate.
_WORTH_WAITING_SECONDS = 10.0
#: A distribution takes dozens of steady states' work, so one may take this share of the time.
_PREDICTION_SHARE = 0.1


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
    approximate: bool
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
        or (QUANTILE_ERROR if level else CHANCE_ERROR),
        max_seconds=checks.optional("max_seconds", units.in_unit, max_seconds, "s")
        or limits.EXACT_SECONDS,
        seed=seed_from(rng),
        workers=worker_count(workers),
        executor=executor,
        model=compile_scenario(scenario),
    )
    _check_meaning(question.model, question.cost)
    method, answer = _best(question) if method == "auto" else (method, _only(method, question))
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
        approximate=answer.is_approximate,
        curve=answer.curve,
        how=answer.how,
    )


def _check_meaning(model: Model, cost: str) -> None:
    """Refuse a question that has no answer by any method."""
    if cost == "simplified" and not SIMPLIFIED_COST.handles(model):
        features = in_words(model.features & ~SIMPLIFIED_COST.supports)
        raise InputError(f"cost: the simplified cost has no meaning with {features}; use shadow")
    if model.start is None:
        check_stable(model)


def _only(method: str, question: Question) -> Answer:
    try:
        return METHODS[method](question)
    except Overloaded:
        raise
    except OutOfReach as error:
        advice = "" if method == "simulate" else "; try auto"
        raise OutOfReach(f"method: {method} cannot be used, because {error}{advice}") from None


def _best(question: Question) -> tuple[str, Answer]:
    """Take the exact method if it is quick enough, or else rare-event or plain simulation."""
    with suppress(OutOfReach):
        return "exact", _exact_if_quick(question)
    chosen = choose(
        question.model,
        (SUBSET, lambda: ("rare", rare(question))),
        (SIMPY, lambda: ("simulate", plain(question))),
    )
    if chosen.method is SIMPY:
        warn(
            "Plain simulation is used, which cannot see far into the tail, because"
            f" {chosen.reason}."
        )
    return chosen.value


def _exact_if_quick(question: Question) -> Answer:
    patience = max(_WORTH_WAITING_SECONDS, typical_seconds(question.model, question.chance_error))
    patience = min(patience, question.max_seconds)
    with limited_to(_PREDICTION_SHARE * patience):
        seconds = exact_seconds(question)
    if seconds > patience:
        raise OutOfReach("the exact method would take too long")
    answer = exact(question)
    if answer.probability and math.isnan(answer.probability.value):
        raise OutOfReach("rounding hides the exact value")
    return answer
