"""A user's own subclass of the SimPy model, in a form that can travel to a worker."""

from contextlib import suppress
from types import CodeType
from typing import Any

import cloudpickle


class UserModel:
    """Holds the class. Plain pickle, which most executors use, cannot carry one from a script."""

    def __init__(self, kind: type[Any]) -> None:
        self.kind = kind
        self.can_be_copied = False
        with suppress(Exception):
            self.can_be_copied = bool(cloudpickle.dumps(kind))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (cloudpickle.dumps(self.kind),)

    def description(self) -> list[Any]:
        """Return its code and its plain settings, by which a checkpoint tells it from another."""
        own = [kind for kind in self.kind.__mro__ if not kind.__module__.startswith("blockcost")]
        members = [(name, item) for kind in own[:-1] for name, item in sorted(vars(kind).items())]
        return [(name, _described(item)) for name, item in members if not name.startswith("__")]


def _unpacked(packed: bytes) -> UserModel:
    return UserModel(cloudpickle.loads(packed))


def _described(item: object) -> object:
    code = getattr(item, "__code__", item)
    if isinstance(code, CodeType):
        return code.co_code, code.co_names, list(map(_described, code.co_consts))
    return item if isinstance(item, int | float | str) else None
