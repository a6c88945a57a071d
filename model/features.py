"""The features that a scenario can have, and how its fields declare them.

The *plain* scenario has none: classes of Poisson requests at constant rates, with exponential
holding times, share one resource completely from a stationary start, and a refused request is
lost. Anything beyond that is a feature, which a method must declare before it may be used.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from pydantic.fields import FieldInfo

from .spec import Spec


class Feature(Flag):
    """A set of ways in which a scenario differs from the plain one."""

    NONE = 0
    SEVERAL_RESOURCES = auto()
    GIVEN_START = auto()
    RATE_PROFILE = auto()
    DEMAND = auto()
    ERLANG_HOLDING = auto()
    GENERAL_HOLDING = auto()
    THRESHOLDS = auto()
    RESERVATION = auto()
    OPTIMAL_RULE = auto()
    PYTHON_POLICY = auto()
    WAITING = auto()
    TIMEOUT = auto()
    FIRST_COME = auto()
    RETRIES = auto()
    RETRY_STAGES = auto()
    OVERFLOW = auto()
    SCHEDULE = auto()
    SOURCES = auto()
    BATCHES = auto()
    CUSTOM_MODEL = auto()
    UNDECLARED = auto()


#: Each feature as a message names it, after "does not handle".
DESCRIPTIONS = {
    Feature.SEVERAL_RESOURCES: "several resources",
    Feature.GIVEN_START: "a given or empty start",
    Feature.RATE_PROFILE: "rate profiles",
    Feature.DEMAND: "[demand]",
    Feature.ERLANG_HOLDING: "Erlang holding times",
    Feature.GENERAL_HOLDING: "general holding times",
    Feature.THRESHOLDS: "thresholds",
    Feature.RESERVATION: "trunk reservation",
    Feature.OPTIMAL_RULE: "the optimal rule",
    Feature.PYTHON_POLICY: "a Python policy",
    Feature.WAITING: "waiting",
    Feature.TIMEOUT: "a fixed timeout",
    Feature.FIRST_COME: "several classes in one first-come queue",
    Feature.RETRIES: "retries",
    Feature.RETRY_STAGES: "a cap or backoff on retries",
    Feature.OVERFLOW: "overflow",
    Feature.SCHEDULE: "scheduled capacity",
    Feature.SOURCES: "finite sources",
    Feature.BATCHES: "batches",
    Feature.CUSTOM_MODEL: "your own SimPy model",
    Feature.UNDECLARED: "a field or policy that blockcost does not know",
}

# Sets that methods often declare together. A new feature joins one only if every method that
# names the set handles it.
HOLDING_SHAPES = Feature.ERLANG_HOLDING | Feature.GENERAL_HOLDING
VARYING_RATES = Feature.RATE_PROFILE | Feature.DEMAND
POLICIES = Feature.THRESHOLDS | Feature.RESERVATION | Feature.OPTIMAL_RULE | Feature.PYTHON_POLICY
#: The model of Jormakka and Ghosh: all of the plain scenario's traffic, under any policy.
PAPER_MODEL = Feature.SEVERAL_RESOURCES | Feature.GIVEN_START | POLICIES
#: Under these the stationary distribution is the product form, their equation (4).
PRODUCT_FORM = Feature.SEVERAL_RESOURCES | Feature.GIVEN_START | Feature.THRESHOLDS | HOLDING_SHAPES


@dataclass(frozen=True)
class Declared:
    """What one field of a scenario means to the rest of the program. Every field has one.

    Attributes
    ----------
    feature
        What a value other than the default turns on, or a function from the value to that.
    timed
        Whether its numbers are times or rates, which must all have units or all lack them.
    shapes_requests
        Whether it changes which requests arrive. Scenarios alike in all such fields can be
        simulated on the same requests.
    """

    feature: Feature | Callable[[Any], Feature] = Feature.NONE
    timed: bool = False
    shapes_requests: bool = False


def declaration(field: FieldInfo) -> Declared | None:
    """Return a field's declaration; None if it has none."""
    return next((note for note in field.metadata if isinstance(note, Declared)), None)


def features_of(part: Spec, *, without: str = "") -> Feature:
    """Return what a part of a scenario turns on, with the parts within it but for one field."""
    features = Feature.NONE
    for name, field in type(part).model_fields.items():
        value = getattr(part, name)
        if name == without or (not field.is_required() and value == field.default):
            continue
        if (declared := declaration(field)) is None:
            features |= Feature.UNDECLARED
        elif isinstance(declared.feature, Feature):
            features |= declared.feature
        else:
            features |= declared.feature(value)
        for _, inner in _entries(value):
            if isinstance(inner, Spec):
                features |= features_of(inner)
    return features


def timed_numbers(part: Spec, place: str = "") -> Iterator[tuple[str, float]]:
    """Yield each time and rate in a part of a scenario, with its place for a message."""
    for name, field in type(part).model_fields.items():
        declared = declaration(field)
        for key, value in _entries(getattr(part, name)):
            if isinstance(value, Spec):
                label = f"class {value.name!r}" if hasattr(value, "name") else f"{name}{key}"
                yield from timed_numbers(value, f"{place}{label}: ")
            elif declared and declared.timed and value:  # 0 is the same in every unit.
                yield f"{place}{name}", value


def request_fields(part: Spec) -> list[Any]:
    """Return the values that decide which requests arrive, for comparing two scenarios."""
    values = []
    for name, field in type(part).model_fields.items():
        if (declared := declaration(field)) is None or declared.shapes_requests:
            value = getattr(part, name)
            values.append(list(map(request_fields, value)) if name == "classes" else value)
    return values


def _entries(value: Any) -> list[tuple[str, Any]]:
    """Return the members of a table or list, or else the value itself."""
    if isinstance(value, Mapping):
        return [(f": {key!r}", item) for key, item in value.items()]
    return [("", item) for item in (value if isinstance(value, tuple) else [value])]
