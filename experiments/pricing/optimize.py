"""`optimize`: the admission rule with the least long-run blocking cost."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analytic.chains.counting import count_states
from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import StateSpace
from ...analytic.chains.work import limited_to
from ...analytic.cost.shadow import ShadowSource, shadow_law
from ...analytic.pricing.families import can_be_lost
from ...analytic.pricing.tariffs import SIMPLIFIED_TARIFF
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, warn
from ...model.compiled import Model, compile_scenario
from ...model.cycles import at_mean_rates
from ...model.policies import CompleteSharing, Optimal, Policy, TrunkReservation
from ...model.scenario import LossSystem
from ...sim.simulate import Simulator
from .best_rule import BestRules, best_rules, under
from .effort import Effort, checked_effort
from .figures import Figure
from .rules import Decisions, decisions_of, in_words, limits_in_words

RULES = ("baseline", "reservation", "optimal")
_LEVEL = 0.99
#: The share of the time for the 99% cost of each rule, where the rule itself came from a search.
_QUANTILE_SHARE = 0.07
#: Fewer runs than this give a 99% quantile no upper end.
_FEWEST_RUNS = 400
#: The decisions of a rule that came from a search are listed for at most so many states.
_MOST_STATES = 300_000


@dataclass(frozen=True, kw_only=True, eq=False)
class OptimumData:
    """Three rules and their costs. `blockcost.Optimum` describes the fields that it shares."""

    scenario: LossSystem
    method: str
    approximate: bool
    baseline: Policy
    policy: Policy
    cost_rates: Mapping[str, Figure]  #: by each of `RULES`
    blocking: Mapping[str, Mapping[str, Figure] | None]
    cost_99: Mapping[str, Figure]
    saving: Figure
    rule: Mapping[str, str]
    reservation: TrunkReservation
    reservation_is_best: bool
    decisions: Decisions | None  #: of the best rule
    never_lost: tuple[str, ...]  #: the classes that no rule restricts, since delay costs nothing
    tried: int | None  #: rules, by a search
    runs: int | None  #: the fresh ones on which a simulated search measured its winners
    seed: int | None

    @property
    def figures(self) -> dict[str, Any]:
        """The figures that have an interval when they are simulated."""
        rates = {f"{rule}_cost_rate": rate for rule, rate in self.cost_rates.items()}
        return rates | {"saving": self.saving, "blocking": self.blocking, "cost_99": self.cost_99}


def optimize(
    scenario: LossSystem,
    *,
    rng: int | np.random.Generator | None = None,
    workers: int | None = None,
    max_seconds: float | None = None,
) -> OptimumData:
    """Find the admission rule with the least long-run blocking cost.

    With constant rates, exponential holding times and states that can be listed, policy iteration
    gives the optimal rule. Otherwise reservations and thresholds are searched, by their exact costs
    or by paired simulation. Either way, every figure is that of the scenario's own traffic.

    Parameters
    ----------
    scenario
        The system. Its own policy is the baseline.
    rng
        A seed or a generator, for any simulation.
    workers
        Cores to simulate on; all by default. The result does not depend on it.
    max_seconds
        Plan a search to take about this long on one core; 45 s by default.
    """
    effort, given = checked_effort(rng, workers, max_seconds), scenario
    if isinstance(getattr(scenario, "policy", None), Optimal):
        scenario = scenario.replace(policy=CompleteSharing())
    baseline = compile_scenario(scenario)
    best = best_rules(scenario, baseline, effort)
    if best.caveat:
        warn(best.caveat)
    measured, policy = best.measured, best.policies["optimal"]
    reservation = best.policies["reservation"]
    assert isinstance(reservation, TrunkReservation)
    space = _decision_table(under(scenario, policy), best)
    cost_99 = _high_costs(scenario, best, effort)
    is_simulated = best.runs or not all(isinstance(x, float | None) for x in cost_99.values())
    return OptimumData(
        scenario=given,
        method=best.method,
        approximate=best.method != "policy-iteration",
        baseline=scenario.policy,
        policy=policy,
        cost_rates={r: measured[r].cost_rate if r in measured else None for r in RULES},
        blocking={r: measured[r].blocking if r in measured else None for r in RULES},
        cost_99=cost_99,
        saving=measured["optimal"].saving,
        rule=in_words(scenario, space)
        if space and isinstance(policy, Optimal)
        else limits_in_words(scenario, policy),
        reservation=reservation,
        reservation_is_best=best.reservation_is_best,
        decisions=None if space is None else decisions_of(space),
        never_lost=tuple(np.array(baseline.names)[~can_be_lost(baseline)].tolist()),
        tried=best.tried,
        runs=best.runs,
        seed=effort.seed if is_simulated else None,
    )


def _decision_table(model: Model, best: BestRules) -> StateSpace | None:
    """Return the states and decisions of a rule, if the requests in progress alone decide."""
    plain = at_mean_rates(model)
    if best.method == "policy-iteration" or model.rule is not None:
        return state_space(plain)
    is_small = (count_states(plain, merge=True) or math.inf) <= _MOST_STATES
    return state_space(plain) if is_small and SIMPLIFIED_TARIFF.handles(model) else None


def _high_costs(scenario: LossSystem, best: BestRules, effort: Effort) -> dict[str, Figure]:
    """Return each rule's 99% cost over the horizon."""
    costs: dict[str, Figure] = dict.fromkeys(RULES)
    # The distribution is costly, and the three rules often make the very same decisions.
    known: dict[object, Figure] = {}
    for rule in (rule for rule in RULES if rule in best.measured):
        model = under(scenario, best.policies[rule])
        key: object = id(best.measured[rule])
        try:
            with collected_warnings(quiet=True):
                if best.method == "policy-iteration":
                    space = state_space(model)
                    key = space.calls.tobytes() + space.admits.tobytes()
                if key not in known:
                    known[key] = _high_cost(model, best, effort)
            costs[rule] = known[key]
        except OutOfReach as error:
            warn(f"The 99% cost is left out, because {error}.")
    return costs


def _high_cost(model: Model, best: BestRules, effort: Effort) -> Figure:
    seconds = _QUANTILE_SHARE * effort.seconds
    with suppress(OutOfReach):
        with limited_to(seconds):
            is_exact = (
                best.method == "policy-iteration" or ShadowSource(model).seconds() <= 2 * seconds
            )
        if is_exact:
            return float(shadow_law(model).ppf(_LEVEL))
    simulator = Simulator(model)
    if (needed := _FEWEST_RUNS * simulator.seconds_per_run) > 3 * seconds:
        raise OutOfReach(
            f"simulating it would take {needed:.2g} s for each rule; raise --max-seconds, or use "
            "`tail` on one rule"
        )
    runs = simulator.affordable_runs(seconds, least=_FEWEST_RUNS)
    return simulator.run(runs, effort.seed, workers=effort.workers).laws["shadow"].ppf(_LEVEL)
