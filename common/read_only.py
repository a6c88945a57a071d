"""Tables that cannot be changed."""

import dataclasses
from typing import Any, NoReturn, TypeVar

import numpy as np

K = TypeVar("K")
V = TypeVar("V")


class ReadOnlyDict(dict[K, V]):
    """A dict that refuses changes. Unlike a mapping proxy, it suits json, pickle and pandas."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("this table is read-only; change a copy, made with dict()")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def read_only(value: Any) -> Any:
    """Return an equal value through which the original cannot be changed.

    Tables and arrays become read-only, inside records and tuples too. Lists and pandas frames
    have no such form, and are copied.
    """
    if isinstance(value, dict):
        return ReadOnlyDict({key: read_only(item) for key, item in value.items()})
    if type(value) in (tuple, list):
        return type(value)(map(read_only, value))
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return view
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        public = [f.name for f in dataclasses.fields(value) if f.init and f.name[0] != "_"]
        return dataclasses.replace(value, **{n: read_only(getattr(value, n)) for n in public})
    return value.copy() if type(value).__module__.startswith("pandas") else value
