"""`solve`: everything about a scenario that can be computed exactly."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..analytic.bounds import never_costs
from ..analytic.chains.counting import count_states
from ..analytic.chains.decompose import independent_parts
from ..analytic.chains.howard import solve_howard, variance_rate
from ..analytic.chains.policy_table import NotAFunctionOfState, state_space
from ..analytic.cost.blocking import long_run
from ..analytic.cost.moments import shadow_moments
from ..analytic.cost.shadow import shadow_law
from ..analytic.cost.simplified import simplified_law
from ..common import checks, limits
from ..common.errors import OutOfReach
from ..common.feedback import warn
from ..model.compiled import Model, compile_scenario
from ..model.scenario import LossSystem
from ..stats.cost_figures import COSTS, Above, CostFigures, figures_of, thresholds
from ..stats.cost_law import ExactCost
from ..stats.goodness_of_fit import total_variation

#: The variance rate is a by-product, not worth a long wait.
_MOST_STATES_FOR_VARIANCE_RATE = 300_000


@dataclass(frozen=True, kw_only=True, eq=False)
class SolutionData:
    """Exact results; None where out of reach. `blockcost.Solution` describes the fields."""

    scenario: LossSystem
    states: int | None
    blocking: Mapping[str, float] | None
    utilisation: Mapping[str, float] | None
    cost_rate: float | None
    variance_rate: float | None
    moments: Mapping[str, float] | None
    laws: Mapping[str, ExactCost]  #: by cost model, of those within reach
    figures: Mapping[str, CostFigures[float]]
    total_variation: float | None  #: between the two laws
    methods: Mapping[str, str]  #: how each part was found


def resource_labels(model: Model) -> list[str]:
    """Name each resource for a result."""
    return [name or "capacity" for name in model.resource_names]


def solve(scenario: LossSystem, *, above: Above = (), only: str | None = None) -> SolutionData:
    """Compute blocking and both cost laws exactly, as far as that is within reach.

    Parameters
    ----------
    scenario
        The system and its horizon.
    above
        Costs x for which P(cost > x) is reported.
    only
        ``"blocking"`` to leave out the cost laws.
    """
    if only is not None:
        with checks.at("only"):
            checks.one_of(only, ["blocking"], "part")
    return solution(scenario, compile_scenario(scenario), thresholds(above), laws=only is None)


def solution(
    scenario: LossSystem, model: Model, above: Mapping[str, float], *, laws: bool = True
) -> SolutionData:
    """Solve each part of the answer that is within reach, and warn of those that are not."""
    found: dict[str, Any] = dict.fromkeys(
        ["blocking", "utilisation", "cost_rate", "variance_rate", "moments"]
    )
    exact, figures, methods = {}, {}, {}
    reasons: set[str] = set()
    with _or_warn("long-run blocking", reasons):
        steady = long_run(model)
        found["blocking"] = dict(zip(model.names, steady.blocking.tolist(), strict=True))
        found["utilisation"] = dict(
            zip(resource_labels(model), steady.utilisation.tolist(), strict=True)
        )
        found["cost_rate"], methods["blocking"] = steady.cost_rate, steady.method
    builders: dict[str, Callable[[Model], ExactCost]] = {
        "shadow": shadow_law,
        "simplified": simplified_law,
    }
    for cost, build in builders.items() if laws else ():
        with _or_warn(f"{cost} law", reasons):
            law = build(model)
            figures[cost] = figures_of(law, above, partial(_tail, law, cost))
            exact[cost], methods[f"the {cost} law"] = law, law.window().method
    if laws:
        with suppress(OutOfReach):
            mean, variance = exact["shadow"].moments if "shadow" in exact else shadow_moments(model)
            found["moments"] = {"mean": mean, "sd": math.sqrt(variance)}
        with suppress(OutOfReach):
            found["variance_rate"] = _variance_rate(model)
    masses = [law.masses() for law in exact.values()]
    return SolutionData(
        scenario=scenario,
        states=count_states(model),
        laws=exact,
        figures=figures,
        total_variation=total_variation(*masses) if len(masses) == len(COSTS) else None,
        methods=methods,
        **found,
    )


@contextmanager
def _or_warn(what: str, reasons: set[str]) -> Iterator[None]:
    try:
        yield
    except NotAFunctionOfState as error:
        warn(f"Nothing can be solved exactly: {error}. Use `simulate`.")
    except OutOfReach as error:
        why = (
            "for the same reason."
            if str(error) in reasons
            else f"because {error}. `simulate` estimates it."
        )
        warn(f"The exact {what} is out of reach {why}")
        reasons.add(str(error))


def _tail(law: ExactCost, cost: str, threshold: float) -> float:
    if (bounds := law.tail(threshold)).high == limits.TINY:
        warn(f"P({cost} cost > {threshold:g}) is below 1e-300, and is given as 0.")
    return bounds.value if bounds.high == limits.TINY else float(law.sf(threshold))


def _variance_rate(model: Model) -> float | None:
    if not model.is_markovian:
        return None
    spaces = [state_space(part) for _, part in independent_parts(model) if not never_costs(part)]
    if any(len(space) > _MOST_STATES_FOR_VARIANCE_RATE for space in spaces):
        return None
    return math.fsum(variance_rate(solve_howard(space)) for space in spaces)
