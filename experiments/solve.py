"""`solve`: everything about a scenario that can be computed exactly."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from ..analytic.chains.build import MARKOV_FEATURES
from ..analytic.chains.counting import count_states
from ..analytic.chains.howard import relative_values, variance_rate
from ..analytic.chains.timetable import Timetable
from ..analytic.cost.blocking import LongRun, long_run
from ..analytic.cost.moments import costly_chains, expected_requests, shadow_moments
from ..analytic.cost.shadow import shadow_law
from ..analytic.cost.simplified import simplified_law
from ..analytic.product_form.reduced_load import REDUCED_LOAD, reduced_load
from ..common import checks, limits
from ..common.arrays import Floats
from ..common.errors import OutOfReach
from ..common.feedback import warn
from ..common.lattice import as_fraction
from ..model.compiled import Model, compile_scenario
from ..model.methods import Unsupported, in_words
from ..model.outcomes import Outcomes, SlotBlocking, read_within
from ..model.scenario import LossSystem
from ..model.stability import Overloaded
from ..stats.cost_figures import COSTS, Above, CostFigures, figures_of, thresholds
from ..stats.cost_law import ExactCost
from ..stats.goodness_of_fit import total_variation
from .plain_traffic import scenario_or_plain

#: The variance rate is a by-product, not worth a long wait.
_MOST_STATES_FOR_VARIANCE_RATE = 300_000


@dataclass(frozen=True)
class Approximation:
    """Long-run figures that are not exact, for a network whose states cannot be listed."""

    method: str
    blocking: Mapping[str, float]
    overall_blocking: float
    utilisation: Mapping[str, float]
    cost_rate: float


@dataclass(kw_only=True, eq=False)
class SolutionData:
    """Exact results; None where there is none. `blockcost.Solution` describes the fields."""

    scenario: LossSystem
    within: float | None = None
    states: int | None = None
    overload: str | None = None
    blocking: Mapping[str, float] | None = None
    overall_blocking: float | None = None
    utilisation: Mapping[str, float] | None = None
    outcomes: Mapping[str, Outcomes[float]] | None = None
    by_slot: Sequence[SlotBlocking[float]] | None = None
    cost_rate: float | None = None
    variance_rate: float | None = None
    approximation: Approximation | None = None
    requests: Mapping[str, float] | None = None
    moments: Mapping[str, float] | None = None
    laws: dict[str, ExactCost] = field(default_factory=dict)  #: by cost model, those solved
    figures: dict[str, CostFigures[float]] = field(default_factory=dict)
    total_variation: float | None = None  #: between the two distributions
    methods: dict[str, str] = field(default_factory=dict)  #: how each part was found
    clipped: float = 0.0  #: about the error that cutting off a queue makes in any long-run share
    horizon_is_typical: bool = False  #: whether its means are those of the long run
    unsolved: list[str] = field(default_factory=list)  #: sentences on what is missing, and why


def resource_labels(model: Model) -> list[str]:
    """Name each resource for a result."""
    return [name or "capacity" for name in model.resource_names]


def solve(
    scenario: LossSystem | None = None,
    *,
    above: Above = (),
    only: str | None = None,
    within: float | str | None = None,
    load: float | Sequence[float] | None = None,
    rate: float | str | None = None,
    holding: float | str | None = None,
    patience: float | str | None = None,
    capacity: float | None = None,
    horizon: float | str | None = None,
) -> SolutionData:
    """Compute blocking and the cost's distribution exactly, as far as that can be done.

    Parameters
    ----------
    scenario
        The system and its horizon.
    above
        Costs x for which P(cost > x) is reported.
    only
        ``"blocking"`` to leave out the cost's distribution.
    within
        A time such as ``"20 s"``, to report the share of requests that start within it.
    load, rate, holding, patience, capacity, horizon
        In place of a scenario: a plain pool of servers, as for `plan`. Its requests wait for ever
        if there is a time `within` and no `patience`.
    """
    scenario = scenario_or_plain(
        scenario,
        load=load,
        rate=rate,
        holding=holding,
        patience=patience,
        capacity=capacity,
        horizon=horizon,
        waits=within is not None,
    )
    if only is not None:
        with checks.at("only"):
            checks.one_of(only, ["blocking"], "part")
    model, costs = compile_scenario(scenario), thresholds(above)
    data = solution(scenario, model, costs, laws=only is None, within=read_within(scenario, within))
    for sentence in data.unsolved:
        warn(f"{sentence} `simulate` gives estimates.")
    return data


def solution(
    scenario: LossSystem,
    model: Model,
    above: Mapping[str, float],
    *,
    laws: bool = True,
    within: float | None = None,
) -> SolutionData:
    """Solve each part of the answer that can be solved, and note why the others cannot."""
    data, missed = SolutionData(scenario=scenario, within=within), _Missed(model)
    with missed.noting("long-run blocking"):
        try:
            _add_long_run(data, model, long_run(model, within))
        except Overloaded as error:
            data.overload = str(error)
    if data.overload and model.start is None:
        return data
    if data.blocking is None:
        with suppress(OutOfReach):
            data.approximation = _approximation(model)
    if laws:
        _add_costs(data, model, above, missed)
    data.states = count_states(model)
    data.unsolved += missed.sentences()
    return data


class _Missed:
    """The parts that could not be solved, by reason, so that each reason is given once."""

    def __init__(self, model: Model) -> None:
        self._not_markov = model.features & ~MARKOV_FEATURES
        self._parts: dict[str, list[str]] = {}

    @contextmanager
    def noting(self, part: str) -> Iterator[None]:
        try:
            yield
        except OutOfReach as error:
            reason = str(error)
            if isinstance(error, Unsupported) and self._not_markov:
                reason = f"the exact methods do not handle {in_words(self._not_markov)}"
            self._parts.setdefault(reason, []).append(part)

    def sentences(self) -> Iterator[str]:
        for reason, (*most, last) in self._parts.items():
            what = f"{', '.join(most)} or {last}" if most else last
            yield f"There is no exact {what}, because {reason}."


def _add_long_run(data: SolutionData, model: Model, steady: LongRun) -> None:
    data.blocking = _named(model.names, steady.blocking)
    data.overall_blocking = steady.overall_blocking
    data.utilisation = _named(resource_labels(model), steady.utilisation)
    data.outcomes = dict(zip(model.names, steady.outcomes, strict=True))
    data.cost_rate, data.clipped = steady.cost_rate, steady.clipped
    data.methods["blocking"] = steady.method
    if slots := steady.by_slot:
        edges = slots.edges.tolist()
        data.by_slot = [
            SlotBlocking(begin, end, _named(model.names, shares))
            for begin, end, shares in zip(edges, edges[1:], slots.blocking, strict=False)
        ]
    data.horizon_is_typical = _spans_whole_cycles(model)
    if data.horizon_is_typical:
        requests = float(steady.request_rate.sum()) * model.horizon
        data.requests = {"arriving": requests, "lost": steady.loss_rate * model.horizon}
    if data.within is not None and any(each.service_level is None for each in steady.outcomes):
        data.unsolved.append(f"There is no exact service level, because {_no_wait_reason(model)}.")


def _no_wait_reason(model: Model) -> str:
    if any(model.retry):
        return "the time to start runs over several attempts"
    if any(model.closures):
        return "capacity may change during a wait"
    if Timetable(model).cycle:
        return "rates vary, and the queue does not move at one rate"
    return "following a request through the queue would take too long"


def _spans_whole_cycles(model: Model) -> bool:
    """Say whether the horizon's means are those of the long run."""
    cycle = Timetable(model).cycle
    return model.start is None and (not cycle or as_fraction(model.horizon) % cycle == 0)


def _approximation(model: Model) -> Approximation:
    figures = reduced_load(model)
    return Approximation(
        REDUCED_LOAD.name,
        _named(model.names, figures.blocking),
        figures.overall_blocking,
        _named(resource_labels(model), figures.utilisation),
        figures.cost_rate,
    )


def _add_costs(
    data: SolutionData, model: Model, above: Mapping[str, float], missed: _Missed
) -> None:
    def add(cost: str, law: ExactCost) -> None:
        data.figures[cost] = figures_of(law, above, partial(_tail, law, cost))
        data.laws[cost], data.methods[f"the {cost} cost"] = law, law.window().method

    with missed.noting("cost distribution"):
        add("shadow", shadow_law(model))
    # Where the paper's model has no meaning, or no exact form, there is nothing to act on.
    with missed.noting("simplified cost"), suppress(Unsupported):
        add("simplified", simplified_law(model))
    if len(data.laws) == len(COSTS):
        data.total_variation = total_variation(*(law.masses() for law in data.laws.values()))
    with suppress(OutOfReach):
        shadow = data.laws.get("shadow")
        mean, variance = shadow.moments if shadow else shadow_moments(model)
        data.moments = {"mean": mean, "sd": math.sqrt(variance)}
        if data.requests is None:
            arriving, lost, pending = expected_requests(model)
            data.requests = {"arriving": arriving, "lost": lost}
            if data.overload:
                data.requests["pending"] = pending
    with suppress(OutOfReach):
        data.variance_rate = None if data.blocking is None else _variance_rate(model)


def _named(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _tail(law: ExactCost, cost: str, threshold: float) -> float:
    if (bounds := law.tail(threshold)).high == limits.TINY:
        warn(f"P({cost} cost > {threshold:g}) is below 1e-300, and is given as 0.")
    return bounds.value if bounds.high == limits.TINY else float(law.sf(threshold))


def _variance_rate(model: Model) -> float | None:
    if Timetable(model).cycle:
        return None
    chains = costly_chains(model)
    if any(len(chain) > _MOST_STATES_FOR_VARIANCE_RATE for chain in chains):
        return None
    return math.fsum(
        variance_rate(chain, relative_values(chain, chain.cost_rate())[1]) for chain in chains
    )
