"""For each feature, a small scenario in which it changes the answer, and what SimPy finds there."""

from dataclasses import dataclass
from functools import cached_property

from blockcost.model.compiled import compile_scenario
from blockcost.model.features import Feature
from blockcost.sim.simulate import with_own_model
from support import system

import blockcost as bc

#: Every cycle below divides the horizon, so a stationary run measures the long-run figures.
PLAIN = system(4, (3, 1, 1, 1), (1, 1, 2, 4), horizon=8)
_RUNS = 500


class Watched(bc.SimPyModel):
    """The SimPy model, which as a subclass always warms up and so relies on no exact start."""

    def setup(self):
        self.env.timeout(-self.env.now).callbacks.append(self.count_in_progress)

    def count_in_progress(self, _):
        self.count("in progress", len(self.in_progress))


class Choosy(Watched):
    def admits(self, request):
        return request.name == "a"


@dataclass(eq=False)
class Elsewhere:
    """The worst blocking of another scenario, by the compiled engine."""

    scenario: bc.LossSystem

    def worst_blocking(self):
        steady = self.scenario.replace(start="stationary", horizon=PLAIN.horizon)
        return max(bc.simulate(steady, runs=_RUNS, rng=1, workers=1).blocking.values(), key=float)


@dataclass
class Case:
    """A scenario with a feature, and the same scenario without it."""

    scenario: bc.LossSystem
    without: bc.LossSystem = PLAIN
    kind: type | None = None  #: the user's own model

    @cached_property
    def model(self):
        return with_own_model(compile_scenario(self.scenario), self.kind)

    @cached_property
    def stationary(self):
        """The same case from a stationary start."""
        if self.scenario.start == "stationary":
            return self
        return Case(self.scenario.replace(start="stationary", horizon=PLAIN.horizon))

    @cached_property
    def one_size(self):
        """The same case for a method that needs all requests to be of one size."""
        return Case(with_classes(self.scenario, size=self.scenario.classes[0].size))

    @cached_property
    def simpy(self):
        runs = _RUNS if self is self.stationary else 6 * _RUNS
        return bc.simulate(self.scenario, runs=runs, rng=1, workers=1, model=self.kind or Watched)

    @cached_property
    def simplified(self):
        found = bc.simulate(self.scenario, runs=4 * _RUNS, rng=1, workers=1, engine="simpy")
        return found.simplified

    @cached_property
    def high_cost(self):
        """A cost that about a fifth of runs exceed."""
        return self.simpy.shadow.ppf(0.8).value

    def expected(self, figure):
        """Return the SimPy model's estimate of a figure. These are the names that probes use."""
        if isinstance(figure, Elsewhere):
            return figure.worst_blocking()
        match figure.split(" of "):
            case [name, "one size"]:
                return self.one_size.expected(name)
            case ["mean"]:
                return self.simpy.shadow.mean()
            case ["sd"]:
                return self.simpy.shadow.std()
            case ["chance above high_cost"]:
                return self.simpy.shadow.sf(self.high_cost)
            case ["simplified mean"]:
                return self.simplified.mean()
            case ["blocking", name]:  # in the long run, as are the rest
                return self.stationary.simpy.blocking[name]
            case ["cost rate"]:
                mean, horizon = self.stationary.simpy.shadow.mean(), PLAIN.horizon
                return bc.Estimate(mean.value / horizon, mean.low / horizon, mean.high / horizon)
            case ["in progress at time 0"]:
                return self.stationary.simpy.counts["in progress"]
        raise KeyError(figure)


def with_classes(scenario=PLAIN, **changes):
    """Change every class alike."""
    return scenario.replace(classes=[each.replace(**changes) for each in scenario.classes])


def with_first(scenario=PLAIN, **changes):
    """Change class a."""
    first, *rest = scenario.classes
    return scenario.replace(classes=[first.replace(**changes), *rest])


def _on_resources(capacity, first, second):
    a, b = PLAIN.classes
    return PLAIN.replace(capacity=capacity, classes=[a.replace(size=first), b.replace(size=second)])


# From a stationary start the mean does not depend on the shape of the holding time.
_FILLING = PLAIN.replace(start="empty", horizon=1.5)
_PATIENT = with_first(wait={"mean_patience": 0.5})
_ONE_SIZE = with_classes(size=1)
_BY_PRIORITY = with_classes(wait={"mean_patience": 2}).replace(
    queue={"places": 4, "order": "priority"}
)
_RETRY = {"probability": 0.9, "mean_delay": 0.1}
_TWO_POOLS = _on_resources({"own": 4, "spare": 2}, {"own": 1}, {"own": 2})

CASES = {
    Feature.NONE: Case(PLAIN, PLAIN.replace(capacity=5)),
    Feature.SEVERAL_RESOURCES: Case(_on_resources({"x": 4, "y": 1}, {"x": 1, "y": 1}, {"x": 2})),
    Feature.GIVEN_START: Case(_FILLING, _FILLING.replace(start="stationary")),
    Feature.RATE_PROFILE: Case(with_first(arrival_rate={"every": 4, "rates": [0, 9]})),
    Feature.DEMAND: Case(PLAIN.replace(demand={"period": 4, "cv": 0.5, "profiles": [[1, 2]]})),
    Feature.ERLANG_HOLDING: Case(
        with_classes(_FILLING, holding={"law": "gamma", "cv": 0.5}), _FILLING
    ),
    Feature.GENERAL_HOLDING: Case(with_classes(_FILLING, holding="deterministic"), _FILLING),
    Feature.THRESHOLDS: Case(PLAIN.replace(policy=bc.Thresholds(limits={"a": 1}))),
    Feature.RESERVATION: Case(PLAIN.replace(policy=bc.TrunkReservation(reserve={"b": 2}))),
    Feature.OPTIMAL_RULE: Case(
        with_first(blocking_cost=0.1).replace(policy="optimal"), with_first(blocking_cost=0.1)
    ),
    Feature.PYTHON_POLICY: Case(PLAIN.replace(policy=lambda state, _: state.calls["b"] == 0)),
    Feature.WAITING: Case(_PATIENT),
    Feature.TIMEOUT: Case(
        with_first(_ONE_SIZE, wait={"timeout": 0.5}), with_classes(_PATIENT, size=1)
    ),
    Feature.FIRST_COME: Case(
        _BY_PRIORITY.replace(queue={"places": 4, "order": "first-come"}), _BY_PRIORITY
    ),
    Feature.RETRIES: Case(with_first(retry=_RETRY)),
    Feature.RETRY_STAGES: Case(
        with_first(retry=_RETRY | {"max_attempts": 2, "backoff": 2}), with_first(retry=_RETRY)
    ),
    Feature.OVERFLOW: Case(
        with_first(_TWO_POOLS, overflow=[{"size": {"spare": 1}, "cost": 0.5}]), _TWO_POOLS
    ),
    Feature.SCHEDULE: Case(PLAIN.replace(capacity={"every": 2, "units": [4, 1]})),
    Feature.SOURCES: Case(with_first(sources=2, arrival_rate=1.5)),
    Feature.BATCHES: Case(with_first(batch={"counts": [1, 6], "shares": [0.5, 0.5]})),
    Feature.CUSTOM_MODEL: Case(PLAIN, kind=Choosy),
}
