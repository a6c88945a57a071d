"""What a request that cannot start does next: go elsewhere, wait, or try again."""

from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..common import checks, limits
from ..common.errors import InputError
from . import units
from .features import Declared, Feature
from .spec import Amount, Duration, NonNegative, Spec, amount, or_none, or_unlimited

QUEUE_ORDERS = ("first-come", "priority")


def _order(value: object) -> str:
    is_first_come = str(value).lower() in ("fifo", "fcfs", "first-come-first-served")
    return checks.keyword("first-come" if is_first_come else value, QUEUE_ORDERS, "order")


def _backoff(value: object) -> float:
    if not 1 <= (factor := checks.factor(value)) <= limits.BACKOFF:
        raise InputError(
            f"{factor:g} must lie from 1 to {limits.BACKOFF:g}; it multiplies the mean delay after "
            "each retry, so write 2 to double it"
        )
    return factor


class Overflow(Spec):
    """Another place where a request may start.

    Attributes
    ----------
    size
        Units held there, by resource.
    cost
        Added to the shadow cost for each request that starts there.
    mean_holding
        The mean holding time there, if it is not the class's own.
    """

    _written_as = "in a class's overflow = [{ %s = ... }]"
    size: Annotated[Amount, PlainValidator(amount), Declared()]
    cost: Annotated[NonNegative, Declared()] = 0.0
    mean_holding: Annotated[float | None, or_none(units.duration), Declared(timed=True)] = None


class Wait(Spec):
    """How long a request waits in the queue; for ever if neither field is given.

    Attributes
    ----------
    mean_patience
        The mean of an exponential time after which it gives up.
    timeout
        A fixed time after which it gives up.
    """

    _written_as = "in a class's wait = { %s = ... }"
    mean_patience: Annotated[float | None, or_none(units.duration), Declared(timed=True)] = None
    timeout: Annotated[
        float | None, or_none(units.duration), Declared(Feature.TIMEOUT, timed=True)
    ] = None

    @model_validator(mode="after")
    def _gives_up_one_way(self) -> Self:
        if self.mean_patience and self.timeout:
            raise InputError("mean_patience and timeout both say when to give up; keep one")
        return self


class Retry(Spec):
    """How a request that was refused, or gave up waiting, tries again.

    Attributes
    ----------
    probability
        Of trying again after each failed attempt.
    mean_delay
        The mean of the exponential delay before the first retry.
    max_attempts
        The most attempts, counting the first; unlimited if not given.
    backoff
        Multiplies the mean delay after each retry.
    """

    _written_as = "in a class's retry = { %s = ... }"
    probability: Annotated[float, PlainValidator(checks.probability), Declared()]
    mean_delay: Annotated[Duration, Declared(timed=True)]
    max_attempts: Annotated[
        int | None,
        or_unlimited(lambda count: checks.whole(count, 1, limits.ATTEMPTS)),
        Declared(Feature.RETRY_STAGES),
    ] = None
    backoff: Annotated[float, PlainValidator(_backoff), Declared(Feature.RETRY_STAGES)] = 1.0


class Queue(Spec):
    """The one queue that the waiting classes share.

    Attributes
    ----------
    places
        The most requests that can wait at once; unlimited if not given.
    order
        ``"first-come"``, or ``"priority"`` for the order of the classes in the scenario.
    """

    _written_as = "under [queue], as %s = ..."
    places: Annotated[int | None, or_unlimited(checks.whole), Declared()] = None
    # Order matters only between classes, so `compile_scenario` decides on FIRST_COME.
    order: Annotated[str, PlainValidator(_order), Declared()] = "first-come"
