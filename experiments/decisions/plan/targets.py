"""What a plan must achieve. Every target is a limit on the chance of something bad."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ....common import checks
from ....common.arrays import Floats
from ....common.errors import InputError, shown
from ....common.formatting import level_name, number
from ....common.lattice import as_fraction
from ....model.outcomes import read_within
from ....model.scenario import LossSystem
from ....model.traffic import mean_rate

#: One number for every class, or numbers by class name.
ByClass: TypeAlias = float | Mapping[str, float]
#: ``"late"`` is the share of requests that do not start in time: 1 − the service level.
Kind: TypeAlias = Literal["blocking", "peak_blocking", "late", "over_budget"]
#: The name that stands for every class not named.
OTHERS = "*"
_DEFAULT_LEVEL = 0.99
#: With different targets for more classes than this, a sentence only counts them.
_MOST_NAMED = 3


@dataclass(frozen=True)
class Criterion:
    """One chance, and the most that it may be."""

    kind: Kind
    of: str  #: a class's name; empty for the budget
    limit: float  #: infinite for a figure that is only reported


@dataclass(frozen=True, kw_only=True, eq=False)
class Targets:
    """All that the user asked for. A class with no target has an infinite limit."""

    names: tuple[str, ...]
    max_blocking: Floats
    max_late: Floats
    peak: bool = False  #: whether `max_blocking` must hold in every slot
    within: float | None = None
    budget: float | None = None
    level: float = _DEFAULT_LEVEL

    @property
    def max_lost(self) -> Floats:
        """The greatest share of each class that can be lost with its targets met."""
        return np.minimum(self.max_blocking, self.max_late)

    @property
    def concern_the_long_run(self) -> bool:
        """Whether any class has a target for its blocking or service level."""
        return bool(np.isfinite(self.max_lost).any())

    @property
    def concern_only_blocking(self) -> bool:
        """Whether there is neither a budget nor a service level."""
        return self.budget is None and self.within is None

    @property
    def max_over_budget(self) -> float:
        """The chance of exceeding the budget that is allowed."""
        return math.inf if self.budget is None else complement(self.level)

    def __bool__(self) -> bool:
        return self.concern_the_long_run or self.budget is not None

    def long_run_criteria(self) -> list[Criterion]:
        """Return the blocking of each class, then any peak blocking, then any lateness."""
        limits: dict[Kind, Floats] = {"blocking": self.max_blocking}
        if self.peak:
            limits["blocking"] = np.full(len(self.names), math.inf)
            limits["peak_blocking"] = self.max_blocking
        if self.within is not None:
            limits["late"] = self.max_late
        return [
            Criterion(kind, name, limit)
            for kind, by_class in limits.items()
            for name, limit in zip(self.names, by_class.tolist(), strict=True)
        ]

    def criteria(self) -> list[Criterion]:
        """Return those of the long run if it has a target, then that of any budget."""
        budget = [] if self.budget is None else [Criterion("over_budget", "", self.max_over_budget)]
        return (self.long_run_criteria() if self.concern_the_long_run else []) + budget

    def description(self, horizon: str = "the horizon") -> str:
        """Word the targets to follow "keeps"."""
        clauses = []
        if self.within is not None:
            within = getattr(self.within, "text", number(self.within))
            clauses.append(
                self._clause(f"service level within {within}", self.max_late, _at_least_the_rest)
            )
        if np.isfinite(self.max_blocking).any():
            what = "blocking in every slot" if self.peak else "blocking"
            clauses.append(self._clause(what, self.max_blocking, _within))
        if self.budget is not None:
            clauses.append(
                f"the cost over {horizon} within {number(self.budget, 12)} "
                f"in {level_name(self.level)} of periods"
            )
        return ", and ".join(clauses)

    def _clause(self, what: str, limits: Floats, bound: Callable[[float], str]) -> str:
        pairs = zip(self.names, limits.tolist(), strict=True)
        named = {name: limit for name, limit in pairs if limit < math.inf}
        if len(named) == len(self.names) and len(set(named.values())) == 1:
            whose = "every class's " if len(named) > 1 else ""
            return f"{whose}{what} {bound(limits[0])}"
        if len(named) > _MOST_NAMED:
            return f"the {what} of {len(named)} classes within their targets"
        return f"{what} " + " and ".join(f"{bound(x)} for {name}" for name, x in named.items())


def _within(limit: float) -> str:
    return f"within {level_name(limit)}"


def _at_least_the_rest(late: float) -> str:
    return f"at {level_name(complement(late))} or more"


def complement(chance: float) -> float:
    """Return 1 − chance as it would be typed: 0.2 for 0.8."""
    return float(1 - as_fraction(chance))


def read_targets(
    system: LossSystem,
    *,
    max_blocking: ByClass | None = None,
    peak: bool = False,
    min_service_level: ByClass | None = None,
    within: float | str | None = None,
    budget: float | None = None,
    level: float | None = None,
) -> Targets:
    """Check the arguments that state targets."""
    if level is not None and budget is None:
        raise InputError("level: it goes with a budget; give --budget too, or remove it")
    if peak and max_blocking is None:
        raise InputError("peak: it goes with a blocking target; give --max-blocking, as in 0.02")
    if min_service_level is not None and within is None:
        raise InputError('min_service_level: say how soon to start, as in --within "20 s"')
    if within is not None and min_service_level is None:
        raise InputError("within: it goes with a target; give --min-service-level, as in 0.8")
    with checks.at("max_blocking"):
        blocking = _limits(system, max_blocking, _blocking_limit)
    with checks.at("min_service_level"):
        late = _limits(system, min_service_level, lambda x: complement(checks.fraction(x)))
    return Targets(
        names=tuple(traffic.name for traffic in system.classes),
        max_blocking=blocking,
        max_late=late,
        peak=bool(peak),
        within=read_within(system, within),
        budget=checks.optional("budget", checks.non_negative, budget),
        level=checks.optional("level", checks.fraction, level) or _DEFAULT_LEVEL,
    )


def _blocking_limit(value: object) -> float:
    if checks.probability(value) == 0:
        raise InputError(
            "0 cannot be met, since random arrivals can fill any capacity; "
            "use a small chance such as 1e-6"
        )
    return checks.positive(checks.fraction(value))


def _limits(system: LossSystem, given: ByClass | None, read: Callable[[object], float]) -> Floats:
    names = [traffic.name for traffic in system.classes]
    if given is None:
        return np.full(len(names), math.inf)
    by_name = {}
    for name, value in (given if isinstance(given, Mapping) else {OTHERS: given}).items():
        if (key := checks.one_of(name, [*names, OTHERS], "class")) in by_name:
            raise InputError(f"{shown(key)} is given twice; keep one")
        by_name[key] = read(value)
    limits = np.array([by_name.get(name, by_name.get(OTHERS, math.inf)) for name in names])
    limits[[not mean_rate(traffic) for traffic in system.classes]] = math.inf
    if np.isinf(limits).all():
        raise InputError("no class with a target has any arrivals; name one that has")
    return limits
