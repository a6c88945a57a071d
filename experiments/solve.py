"""`solve`: everything about a scenario that can be computed exactly."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from ..analytic.blocking import long_run
from ..analytic.bounds import never_costs
from ..analytic.chain import NotAFunctionOfState, state_space
from ..analytic.counting import count_states
from ..analytic.howard import solve_howard, variance_rate
from ..analytic.moments import shadow_moments
from ..analytic.reduce import independent_parts
from ..analytic.shadow import shadow_law
from ..analytic.simplified import simplified_law
from ..model import checks, limits
from ..model.distributions import CostLaw
from ..model.errors import OutOfReach
from ..model.feedback import warn
from ..model.numeric import Model, numeric
from ..model.system import LossSystem
from .compare import total_variation
from .cost_charts import cost_charts
from .cost_figures import COSTS, Above, CostFigures, figures_of, thresholds
from .output.page import MISSING, Page, Table, horizon_text, number, per_time, percent
from .output.result import Result, command

if TYPE_CHECKING:
    import pandas as pd

COST_MODELS = (
    "Shadow is the cost that refused requests really run up. Simplified is the paper's model, "
    "which charges one state for the whole horizon."
)
#: The variance rate is a by-product, not worth a long wait.
_MOST_STATES_FOR_VARIANCE_RATE = 300_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    """Exact results. Any that is out of reach is None, and a warning says why.

    Attributes
    ----------
    states
        The number of reachable states.
    blocking
        The long-run share of requests refused, by class.
    utilisation
        The long-run share in use, by resource; a single unnamed one is ``"capacity"``.
    cost_rate, variance_rate
        The long-run growth per unit time of the shadow cost's mean and variance.
    moments
        The ``"mean"`` and ``"sd"`` of the shadow cost, which are in reach more often than its law.
    shadow, simplified
        The laws of the cost over the horizon.
    """

    _command = "solve"
    scenario: LossSystem
    states: int | None
    blocking: Mapping[str, float] | None
    utilisation: Mapping[str, float] | None
    cost_rate: float | None
    variance_rate: float | None
    moments: Mapping[str, float] | None
    shadow: CostLaw | None
    simplified: CostLaw | None
    _figures: Mapping[str, CostFigures[float]]
    _methods: Mapping[str, str]

    @property
    def _laws(self) -> dict[str, CostLaw]:
        return {cost: getattr(self, cost) for cost in self._figures}

    @property
    def _distance(self) -> float | None:
        """Total variation between the two laws."""
        if not (self.shadow and self.simplified):
            return None
        return total_variation(self.shadow._resolved(), self.simplified._resolved())

    def _keys(self) -> dict[str, Any]:
        names = ("states", "blocking", "utilisation", "cost_rate", "variance_rate", "moments")
        laws = {cost: self._figures.get(cost) for cost in COSTS}
        return (
            {name: getattr(self, name) for name in names}
            | laws
            | {"total_variation": self._distance}
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each figure, with the columns ``of``, ``figure`` and ``value``."""
        import pandas as pd

        rows = [
            (cost, row.key, row.value)
            for cost, figures in self._figures.items()
            for row in figures.rows()
        ]
        if self.moments and not self.shadow:
            rows += [("shadow", key, value) for key, value in self.moments.items()]
        for figure in ("blocking", "utilisation"):
            rows += [(name, figure, value) for name, value in (getattr(self, figure) or {}).items()]
        rates = [("shadow", name, getattr(self, name)) for name in ("cost_rate", "variance_rate")]
        return pd.DataFrame(
            rows + [row for row in rates if row[2] is not None], columns=["of", "figure", "value"]
        )

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        columns = ("cost", "probability")
        return {
            cost: pd.DataFrame(dict(zip(columns, law._resolved(), strict=True)))
            for cost, law in self._laws.items()
        }

    def _answer(self) -> str:
        over = f"Over {horizon_text(self.scenario)}, refused requests cost"
        if shadow := self._figures.get("shadow"):
            high = number(shadow.quantiles["0.99"])
            return f"{over} {number(shadow.mean)} on average, and at most {high} in 99% of periods."
        if self.moments:
            return (
                f"{over} {number(self.moments['mean'])} on average, with sd"
                f" {number(self.moments['sd'])}."
            )
        if self.cost_rate is not None:
            return (
                f"In the long run, refused requests cost {number(self.cost_rate)}"
                f" {per_time(self.scenario)}."
            )
        return "No exact figure is within reach for this scenario; `simulate` gives estimates."

    def _models_note(self) -> str:
        if self._distance is None:
            return COST_MODELS
        apart = (
            "close" if self._distance < 0.05 else "too far apart for one to stand in for the other"
        )
        return (
            f"{COST_MODELS} Here their laws are {apart} (total variation {self._distance:.2f}, of"
            " at most 1)."
        )

    def _method(self) -> list[str]:
        parts = [f"{what} by {how}" for what, how in self._methods.items()]
        states = (
            f" The system has {number(self.states)} states."
            if self.states and self.states < 1e300
            else ""
        )
        return [f"Exact: {'; '.join(parts)}.{states}"] if parts else []

    def _page(self) -> Page:
        tables = []
        if self._figures:
            rows = [
                [
                    same[0].label,
                    *((percent if row.is_probability else number)(row.value) for row in same),
                ]
                for same in zip(
                    *(figures.rows() for figures in self._figures.values()), strict=True
                )
            ]
            header = ["", *(cost.capitalize() for cost in self._figures)]
            tables.append(Table("Cost over the horizon", header, rows, self._models_note()))
        if self.blocking and self.utilisation:
            rows = [
                [f"Blocking of {name}", percent(value)] for name, value in self.blocking.items()
            ]
            rows += [
                [f"Utilisation of {name}", percent(value)]
                for name, value in self.utilisation.items()
            ]
            rows.append([f"Cost {per_time(self.scenario)}", number(self.cost_rate)])
            if (variance := number(self.variance_rate)) != MISSING:
                rows.append([f"Variance of cost {per_time(self.scenario)}", variance])
            tables.append(Table("In the long run", ["", "Exact"], rows))
        charts = cost_charts(self._laws, {})
        return Page(
            "Exact cost of refused requests",
            self._answer(),
            tables,
            charts,
            self._method(),
            self.scenario,
        )


def resource_labels(model: Model) -> list[str]:
    """Name each resource for a result."""
    return [name or "capacity" for name in model.resource_names]


@command
def solve(scenario: LossSystem, *, above: Above = (), only: str | None = None) -> Solution:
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
    return solution(scenario, numeric(scenario), thresholds(above), laws=only is None)


def solution(
    scenario: LossSystem, model: Model, above: Mapping[str, float], *, laws: bool = True
) -> Solution:
    """Solve each part of the answer that is within reach, and warn of those that are not."""
    found: dict[str, Any] = dict.fromkeys(
        ["blocking", "utilisation", "cost_rate", "variance_rate", "moments", *COSTS]
    )
    figures, methods = {}, {}
    reasons: set[str] = set()
    with _or_warn("long-run blocking", reasons):
        steady = long_run(model)
        found["blocking"] = dict(zip(model.names, steady.blocking.tolist(), strict=True))
        found["utilisation"] = dict(
            zip(resource_labels(model), steady.utilisation.tolist(), strict=True)
        )
        found["cost_rate"], methods["blocking"] = steady.cost_rate, steady.method
    builders: dict[str, Callable[[Model], CostLaw]] = {
        "shadow": shadow_law,
        "simplified": simplified_law,
    }
    for cost, build in builders.items() if laws else ():
        with _or_warn(f"{cost} law", reasons):
            law = build(model)
            figures[cost] = figures_of(law, above, partial(_tail, law, cost))
            found[cost], methods[f"the {cost} law"] = law, law._window().method
    if laws:
        with suppress(OutOfReach):
            mean, variance = found["shadow"]._moments if found["shadow"] else shadow_moments(model)
            found["moments"] = {"mean": mean, "sd": math.sqrt(variance)}
        with suppress(OutOfReach):
            found["variance_rate"] = _variance_rate(model)
    return Solution(
        scenario=scenario, states=count_states(model), _figures=figures, _methods=methods, **found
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


def _tail(law: CostLaw, cost: str, threshold: float) -> float:
    if (bounds := law._tail(threshold)).high == limits.TINY:
        warn(f"P({cost} cost > {threshold:g}) is below 1e-300, and is given as 0.")
    return bounds.value if bounds.high == limits.TINY else float(law.sf(threshold))


def _variance_rate(model: Model) -> float | None:
    if not model.is_markovian:
        return None
    spaces = [state_space(part) for _, part in independent_parts(model) if not never_costs(part)]
    if any(len(space) > _MOST_STATES_FOR_VARIANCE_RATE for space in spaces):
        return None
    return math.fsum(variance_rate(solve_howard(space)) for space in spaces)
