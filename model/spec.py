"""The pydantic base of every part of a scenario, and the field types that they share."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from ..common import checks
from ..common.errors import InputError, shown
from ..common.read_only import ReadOnlyDict
from . import units

T = TypeVar("T")

_UNLIMITED = ("inf", "infinite", "infinity", "unlimited", "∞")


class Spec(BaseModel):
    """An immutable part of a scenario, whose fields are the keys of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    #: How a file writes this part, with a place for one of its keys.
    _written_as: ClassVar[str] = ""

    def __init__(self, /, *unnamed: Any, **fields: Any) -> None:
        if unnamed:
            names = ", ".join(f"{name}=" for name in type(self).model_fields)
            raise InputError(f"{type(self).__name__} takes its arguments by name: {names}")
        keys = [self._key(key) for key in fields]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"{repeated[0]} is given twice, in different spellings; keep one")
        try:
            super().__init__(**dict(zip(keys, fields.values(), strict=True)))
        except ValidationError as error:
            raise InputError(_first_problem(error)) from None

    @classmethod
    def _key(cls, key: str) -> str:
        """Return the field that a key means. If it is another part's key, say where it goes."""
        try:
            return checks.keyword(key, cls.model_fields, "key")
        except InputError:
            name = checks.folded(key)
            places = [place for part in Spec.__subclasses__() if (place := _place_of(name, part))]
            own = [field for field in cls.model_fields if field.endswith(f"_{name}")]
            if not own and not places:
                raise
            hint = f"did you mean {shown(own[0])}?" if own else f"it belongs {' or '.join(places)}"
            raise InputError(f"{shown(key)} is not a key here; {hint}") from None

    @classmethod
    def of(cls, value: object) -> Self:
        """Accept an instance, or build one from a table of its fields."""
        if isinstance(value, cls):
            return value
        needed = any(field.is_required() for field in cls.model_fields.values())
        keys = ", ".join(cls.model_fields)
        example = (
            f"with the keys {keys}" if needed else f"such as {{}}, with any of the keys {keys}"
        )
        return cls(**table(value, example))

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, checked as a new one would be."""
        return type(self)(
            **{name: getattr(self, name) for name in type(self).model_fields} | changes
        )


def _place_of(key: str, part: type[Spec]) -> str:
    """Say how a file writes a key of a part; nothing if the part has no such key."""
    fields = [field for field in (key, f"mean_{key}") if field in part.model_fields]
    written_as = vars(part).get("_written_as")
    return str(written_as % fields[0]) if fields and written_as else ""


def fields_of(spec: Spec) -> dict[str, Any]:
    """Return the fields as a scenario file holds them, after the `kind` of a policy."""
    values = {name: getattr(spec, name, None) for name in ("kind", *type(spec).model_fields)}
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: object) -> object:
    if isinstance(value, Spec):
        return fields_of(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return units.written(value) if isinstance(value, float) else value


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    field = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{field} is missing; add it"
    reason = str(problem.get("ctx", {}).get("error", problem["msg"]))
    return f"{field}: {reason}" if field else reason


def table(value: object, example: str) -> dict[str, Any]:
    """Return `value` as a dictionary with text keys."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{shown(value)} is not a table; write one {example}")
    return dict(value)


def table_of(read: Callable[[object], T], value: object, example: str) -> dict[str, T]:
    """Read each entry of a table, naming the key of one that is bad."""
    entries = {}
    for key, item in table(value, example).items():
        with checks.at(shown(key)):
            entries[key] = read(item)
    return ReadOnlyDict(entries)


def list_of(read: Callable[[object], T], value: object) -> tuple[T, ...]:
    """Read each entry of a non-empty list, naming the position and any name of one that is bad."""
    if isinstance(value, str | bytes | Mapping | Spec) or not isinstance(value, Iterable):
        raise InputError(f"{shown(value)} is not a list; write one in square brackets")
    entries = []
    for position, item in enumerate(value, start=1):
        name = item.get("name") if isinstance(item, Mapping) else None
        with checks.at(f"entry {position}" + (f" ({shown(name)})" if name else "")):
            entries.append(read(item))
    if not entries:
        raise InputError("the list is empty; give at least one entry")
    return tuple(entries)


#: Units of capacity: one number, or one for each named resource.
Amount: TypeAlias = float | Mapping[str, float]


def amount(value: object) -> Amount:
    """Read a number of units, or a table of them by resource."""
    if isinstance(value, Mapping):
        return table_of(checks.non_negative, value, "such as { cpu = 2 }")
    return checks.non_negative(value)


def or_none(read: Callable[[object], T]) -> PlainValidator:
    """Return the validator of a field that may be left out."""
    return PlainValidator(lambda value: None if value is None else read(value))


def or_unlimited(read: Callable[[object], T]) -> PlainValidator:
    """Return the validator of a limit, which is None if left out or said to be unlimited."""
    return or_none(lambda value: None if str(value).lower() in _UNLIMITED else read(value))


Duration: TypeAlias = Annotated[float, PlainValidator(units.duration)]
NonNegative: TypeAlias = Annotated[float, PlainValidator(checks.non_negative)]
