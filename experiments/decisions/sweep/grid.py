"""The points of a sweep: a scenario with some keys changed."""

import copy
import itertools
import json
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from types import UnionType
from typing import Any, TypeAlias, Union, get_args, get_origin

import numpy as np

from ....common import checks
from ....common.errors import InputError, shown
from ....model.capacity import Capacity
from ....model.policies import KINDS, policy_name
from ....model.scenario import LossSystem, resources
from ....model.spec import Amount, Spec, fields_of
from ....model.traffic import TrafficClass, with_load_factor
from .values import MOST_POINTS, check_size, parse_values

#: The one key that is not a scenario's: a factor on every arrival rate.
LOAD_FACTOR = "load_factor"
_EVERY_CLASS = "*"
_KIND_WITH = {key: kind for kind, policy in KINDS.items() for key in policy.model_fields}

#: The entries of a list, such as `overflow`, that a key can name by their numbers from 1.
_MOST_ENTRIES = 99

Path: TypeAlias = tuple[str, ...]
#: A tree of the words that may follow in a dotted key.
Keys: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    """Every combination of some keys' values. The last key changes fastest."""

    system: LossSystem
    values: dict[str, list[Any]]
    paths: dict[str, Path]

    def points(self) -> list[dict[str, Any]]:
        """Return the setting of each key at each point."""
        combinations = itertools.product(*self.values.values())
        return [dict(zip(self.values, values, strict=True)) for values in combinations]

    def scenario(self, point: Mapping[str, Any]) -> LossSystem:
        """Return the scenario at one point, checked as any other is."""
        table = fields_of(self.system)
        changes = {self.paths[key]: value for key, value in point.items()}
        factor = changes.pop((LOAD_FACTOR,), None)
        # Wholes before their parts, so that `policy` and `policy.reserve.voice` combine.
        for path in sorted(changes, key=lambda path: (len(path), _EVERY_CLASS not in path)):
            value = _as_data(changes[path])
            if path == ("policy",):
                table["policy"] = _policy(table["policy"], value)
            elif path[0] == "classes" and len(path) > 1:
                for traffic in table["classes"]:
                    if path[1] in (_EVERY_CLASS, traffic["name"]):
                        _put(traffic, path[2:], value)
            else:
                if path[0] == "policy" and ("policy",) not in changes:
                    table["policy"] = _policy(table["policy"], _KIND_WITH[path[1]])
                _put(table, path, value)
        system = LossSystem(**table)
        if factor is None:
            return system
        with checks.at(LOAD_FACTOR):
            factor = checks.non_negative(factor)
            return system.replace(classes=[with_load_factor(c, factor) for c in system.classes])


def read_settings(system: LossSystem, vary: Mapping[str, Any]) -> Settings:
    """Check the keys of a sweep and list their values."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            'vary: name a key and its values, as in capacity=20:31 or {"capacity": [20, 25]}'
        )
    values: dict[str, list[Any]] = {}
    paths: dict[str, Path] = {}
    for key, given in vary.items():
        with checks.at(f"vary {shown(key)}"):
            if (path := _path(system, str(key))) in paths.values():
                raise InputError("this key is given twice; list all its values in one")
            paths[key], values[key] = path, _listed(given)
    with checks.at("vary"):
        check_size(math.prod(map(len, values.values())))
    return Settings(system, values, paths)


def as_setting(value: Any) -> Any:
    """Return a key's value as JSON can hold it."""
    if isinstance(value, Spec):
        return fields_of(value)
    if isinstance(value, Mapping):
        return {str(key): as_setting(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_setting(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return getattr(value, "text", value)
    return policy_name(value) if callable(value) else str(value)


def setting_text(setting: Any) -> str:
    """Name a setting briefly, for a table or a legend."""
    if isinstance(setting, Mapping):
        parts = [
            setting_text(item)
            if key in ("kind", "law", *_KIND_WITH)
            else f"{key}={setting_text(item)}"
            for key, item in setting.items()
        ]
        return " ".join(parts)
    if isinstance(setting, float):
        return f"{setting:.12g}"
    return setting if isinstance(setting, str) else json.dumps(setting, ensure_ascii=False)


def _listed(given: object) -> list[Any]:
    if isinstance(given, str):
        return parse_values(given)
    if isinstance(given, Mapping | Spec) or not isinstance(given, Iterable):
        raise InputError(
            f'{shown(given)} is not a list of values; write one, or text such as "20:31"'
        )
    values = list(itertools.islice(given, MOST_POINTS + 1))
    if not values:
        raise InputError("the list is empty; give at least one value")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _keys_of(spec: type[Spec], system: LossSystem) -> Keys:
    """Return the keys below a part of a scenario, as the types of its fields give them."""
    return {
        name: _keys_below(field.annotation, system) for name, field in spec.model_fields.items()
    }


def _keys_below(annotation: Any, system: LossSystem) -> Keys:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return {k: x for each in arguments for k, x in _keys_below(each, system).items()}
    if origin is Mapping:
        is_by_resource = annotation in (*get_args(Amount), *get_args(Capacity))
        names = resources(system) if is_by_resource else [each.name for each in system.classes]
        return dict.fromkeys(filter(None, names), _keys_below(arguments[1], system))
    if origin is tuple and (entry := _keys_below(arguments[0], system)):
        return dict.fromkeys(map(str, range(1, _MOST_ENTRIES + 1)), entry)
    is_spec = isinstance(annotation, type) and origin is None and issubclass(annotation, Spec)
    return _keys_of(annotation, system) if is_spec else {}


def _path(system: LossSystem, key: str) -> Path:
    """Resolve a dotted key. Names may hold dots, and `classes.` or `*.` may be left out."""
    names = [traffic.name for traffic in system.classes]
    fields = _keys_of(TrafficClass, system)
    del fields["name"]
    classes = dict.fromkeys([*names, _EVERY_CLASS], fields)
    top = _keys_of(LossSystem, system) | {"classes": classes, LOAD_FACTOR: {}}
    top["policy"] = {"kind": {}}
    for policy in KINDS.values():
        top["policy"] |= _keys_of(policy, system)
    path: list[str] = []
    known, words = top | {name: x for name, x in classes.items() if name not in top}, key.split(".")
    if checks.folded(words[0]) in fields and not _begins_with(words, known):
        words = [_EVERY_CLASS, *words]
    while words:
        if not known:
            raise InputError(f"{'.'.join(path)} has no parts; end the key there")
        name, words = _next_name(words, known)
        path += ["classes", name] if not path and name not in top else [name]
        known = known[name]
    if path[0] == "classes" and len(path) == 2:
        raise InputError(f"add a key of the class, as in {path[1]}.arrival_rate")
    return ("policy",) if path == ["policy", "kind"] else tuple(path)


def _begins_with(words: list[str], names: Collection[str]) -> bool:
    beginnings = {checks.folded(".".join(words[:n])) for n in range(1, len(words) + 1)}
    return not beginnings.isdisjoint(map(checks.folded, names))


def _next_name(words: list[str], known: Collection[str]) -> tuple[str, list[str]]:
    folded = set(map(checks.folded, known))
    longest = min(len(words), 1 + max(name.count(".") for name in known))
    lengths = (n for n in range(longest, 1, -1) if checks.folded(".".join(words[:n])) in folded)
    length = next(lengths, 1)
    return checks.one_of(".".join(words[:length]), known, "key"), words[length:]


def _as_data(value: Any) -> Any:
    """Return a copy that later changes may write into."""
    if isinstance(value, Spec):
        return fields_of(value)
    if isinstance(value, list | tuple):
        return [_as_data(item) for item in value]
    return copy.deepcopy(dict(value)) if isinstance(value, Mapping) else value


def _policy(present: Any, value: Any) -> Any:
    """A bare kind keeps the scenario's own reserves or limits, if it is of that kind."""
    if not isinstance(value, str):
        return value
    with checks.at("policy"):
        kind = checks.one_of(value, KINDS, "kind")
    return present if isinstance(present, dict) and present["kind"] == kind else {"kind": kind}


def _put(table: Any, path: Path, value: Any) -> None:
    """Set the entry at the end of a path, making any tables on the way to it."""
    word, *rest = path
    key: str | int
    if isinstance(table, list):
        if (key := int(word) - 1) >= len(table):
            raise InputError(f"there is no entry {word}, since the list has {len(table)}")
        inner = table[key]
    else:
        inner = table.get(key := _spelt_in(table, word))
    if not rest:
        table[key] = _as_data(value)
        return
    if callable(inner):
        raise InputError("policy: a Python policy has no reserves or limits to vary")
    if not isinstance(inner, dict | list):
        table[key] = [] if key == "overflow" else {}
    _put(table[key], tuple(rest), value)


def _spelt_in(table: Mapping[str, Any], key: str) -> str:
    """A scenario may spell a name in another letter case where it refers to it."""
    alike = [name for name in table if checks.folded(str(name)) == checks.folded(key)]
    return alike[0] if len(alike) == 1 else key
