"""What each solver, engine, bound, shortcut and start can handle, and the choice among them.

A method lists the features that it handles, so one that it has never heard of is refused.
``tests/conformance`` sets every declared method against every feature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from ..common.errors import OutOfReach
from .features import DESCRIPTIONS, Feature

T = TypeVar("T")


class HasFeatures(Protocol):
    """A compiled scenario, or anything else that a method may be asked about."""

    @property
    def features(self) -> Feature: ...


class Unsupported(OutOfReach):
    """A scenario has a feature that a method does not handle."""


@dataclass(frozen=True)
class Method:
    """A way of computing something, and the scenarios to which it applies.

    Attributes
    ----------
    name
        As the subject of a sentence, such as ``"the Kaufman–Roberts recursion"``.
    supports
        The features that it takes fully into account.
    approximates
        Those that it accepts too, at the price of an approximate answer.
    is_approximation
        Whether its answer is approximate even for the plain scenario.
    """

    name: str
    supports: Feature
    approximates: Feature = Feature.NONE
    is_approximation: bool = False

    def handles(self, model: HasFeatures) -> bool:
        """Say whether the method may be used."""
        return not self._lacks(model)

    def is_exact_for(self, model: HasFeatures) -> bool:
        """Say whether its answer has no error but that of rounding or sampling."""
        return not self.is_approximation and model.features in self.supports

    def require(self, model: HasFeatures) -> None:
        """Raise `Unsupported` unless the method may be used."""
        if lacking := self._lacks(model):
            raise Unsupported(f"{self.name} does not handle {in_words(lacking)}")

    def _lacks(self, model: HasFeatures) -> Feature:
        return model.features & ~(self.supports | self.approximates)


#: Every method of the modules imported so far, by name.
DECLARED: dict[str, Method] = {}


def declare(
    name: str,
    supports: Feature,
    *,
    approximates: Feature = Feature.NONE,
    is_approximation: bool = False,
) -> Method:
    """Declare a method, once, at the top of its module."""
    DECLARED[name] = Method(name, supports, approximates, is_approximation)
    return DECLARED[name]


def in_words(features: Feature, conjunction: str = "or") -> str:
    """Name some features, as in ``"waiting, retries or overflow"``."""
    *most, last = (DESCRIPTIONS[feature] for feature in features)
    return f"{', '.join(most)} {conjunction} {last}" if most else last


@dataclass(frozen=True)
class Chosen(Generic[T]):
    """An answer, the method that gave it, and why those before it were passed over."""

    value: T
    method: Method
    is_exact: bool
    passed_over: Sequence[OutOfReach]

    @property
    def reason(self) -> str:
        """Why no earlier method was used, as a clause that can follow "because"."""
        return str(_refusal(self.passed_over)) if self.passed_over else ""


def choose(model: HasFeatures, *options: tuple[Method, Callable[[], T]]) -> Chosen[T]:
    """Return the answer of the first method that handles the model and does not give up.

    Each option is a method and a call of it, which gives up by raising `OutOfReach`.

    Raises
    ------
    OutOfReach
        With the reason, if no method answers.
    """
    refusals: list[OutOfReach] = []
    for method, compute in options:
        try:
            method.require(model)
            return Chosen(compute(), method, method.is_exact_for(model), refusals)
        except OutOfReach as error:
            refusals.append(error.with_traceback(None))
    raise _refusal(refusals)


def _refusal(refusals: Sequence[OutOfReach]) -> OutOfReach:
    """Prefer the reasons of methods that applied and gave up, which a user can act on.

    If none applied, the last one speaks for all, since options run from narrow to general.
    """
    gave_up = {str(error): error for error in refusals if not isinstance(error, Unsupported)}
    if len(gave_up) > 1:
        return OutOfReach(", and ".join(gave_up))
    return next(iter(gave_up.values()), refusals[-1])
