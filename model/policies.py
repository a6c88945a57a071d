"""Admission policies as users state them. Capacity applies on top of every one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, TypeAlias

from pydantic import PlainValidator

from ..common import checks
from ..common.errors import InputError, shown
from .features import Declared, Feature
from .spec import Amount, Spec, amount, table, table_of
from .traffic import TrafficClass

_ByClass: TypeAlias = Annotated[
    Mapping[str, Amount],
    PlainValidator(lambda value: table_of(amount, value, "by class, such as { voice = 2 }")),
    Declared(),
]


class BuiltIn(Spec):
    """A policy that a scenario file can name."""

    kind: ClassVar[str]


class CompleteSharing(BuiltIn):
    """Admit every request that fits (Jormakka and Ghosh, Example 1)."""

    kind = "complete-sharing"


class Thresholds(BuiltIn):
    """Let each class hold at most its `limits` of units (Jormakka and Ghosh, Example 2)."""

    kind = "thresholds"
    limits: _ByClass


class TrunkReservation(BuiltIn):
    """Admit a class only if its `reserve` of units stays free afterwards."""

    kind = "trunk-reservation"
    reserve: _ByClass


class Optimal(BuiltIn):
    """The rule with the least long-run blocking cost, found by policy iteration."""

    kind = "optimal"


class ClockNeeded(BaseException):
    """A policy read the time where there is none.

    Not an `Exception`, so that a policy's own error handling cannot swallow it.
    """


@dataclass(frozen=True, slots=True)
class State:
    """What a Python policy sees when a request arrives, before it is admitted.

    Attributes
    ----------
    calls
        Calls in progress, by class name.
    used, free
        Units of capacity: a number, or a table by name if there are named resources.
    """

    calls: Mapping[str, int]
    used: Any
    free: Any
    _time: float | None = field(default=None, repr=False)

    @property
    def time(self) -> float:
        """Time since the horizon began; negative during a warm-up. Reading it needs SimPy."""
        if self._time is None:
            raise ClockNeeded
        return self._time


#: A user's own rule: true to admit a request of this class, asked only when it fits.
PolicyFunction: TypeAlias = Callable[[State, TrafficClass], bool]
Policy: TypeAlias = BuiltIn | PolicyFunction

KINDS: dict[str, type[BuiltIn]] = {
    policy.kind: policy for policy in (CompleteSharing, Thresholds, TrunkReservation, Optimal)
}


def read_policy(value: object) -> Policy:
    """Accept a policy, the name of a kind, or a ``[policy]`` table."""
    if isinstance(value, type):
        raise InputError(f"{value.__name__} is a class; pass an instance, {value.__name__}(...)")
    if isinstance(value, BuiltIn) or callable(value):
        return value
    entries = {"kind": value} if isinstance(value, str) else table(value, "with the key kind")
    keys = {key: checks.one_of(key, ("kind", "limits", "reserve"), "key") for key in entries}
    entries = {keys[key]: item for key, item in entries.items()}
    if len(entries) < len(keys):
        raise InputError("a key is given twice, in different letter case; keep one")
    policy = KINDS[checks.keyword(entries.pop("kind", CompleteSharing.kind), KINDS, "kind")]
    for key in entries.keys() - policy.model_fields.keys():
        owner = Thresholds if key == "limits" else TrunkReservation
        raise InputError(f'{key} does not go with {shown(policy.kind)}; set kind = "{owner.kind}"')
    return policy(**entries)


#: What each policy turns on. One that is not listed here is refused by every method.
_FEATURES = {
    CompleteSharing: Feature.NONE,
    Thresholds: Feature.THRESHOLDS,
    TrunkReservation: Feature.RESERVATION,
    Optimal: Feature.OPTIMAL_RULE,
}


def policy_feature(policy: Policy) -> Feature:
    """Return the feature that a method must handle to apply a policy."""
    if isinstance(policy, BuiltIn):
        return _FEATURES.get(type(policy), Feature.UNDECLARED)
    return Feature.PYTHON_POLICY


def policy_name(policy: Policy) -> str:
    """Return a built-in policy's kind, or the name of a user's function or class."""
    if isinstance(policy, BuiltIn):
        return policy.kind
    return str(getattr(policy, "__name__", type(policy).__name__))
