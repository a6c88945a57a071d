"""A digest of everything that can be compiled into a function.

It is taken from the objects in memory, not from files: the function's bytecode and, in turn, each
kernel, constant and record type that the bytecode names. So it describes what the compiler will
really see, even if a file has been edited since, and no unrelated edit changes it.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

#: What comes from these is known by its name, since their versions are in the cache's key.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
#: Likewise, since their files are in that key.
_INTRINSICS = {f"{__name__.rsplit('.', 2)[0]}.{name}" for name in ("simd", "callback")}
_PLAIN = (bool, int, float, complex, str, bytes, type(None), type(...), slice, np.dtype)
_CODE_FIELDS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_cellvars"),
    *("co_argcount", "co_kwonlyargcount", "co_flags", "co_exceptiontable"),
)
_first_seen: WeakKeyDictionary[Callable[..., Any], str] = WeakKeyDictionary()


class Unidentifiable(Exception):
    """Something that would be compiled in has no reliable digest, so the cache cannot be used."""


def fingerprint(value: object) -> str:
    """Return a digest that is equal for two values only if they compile alike."""
    return _digest(_Walk().describe(value))


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


class _Walk:
    def __init__(self) -> None:
        self._functions: dict[FunctionType, str] = {}

    def describe(self, value: Any) -> object:
        """Return nested plain values that determine `value`."""
        if isinstance(value, enum.Enum):
            return self.describe(type(value)), value.name
        if isinstance(value, np.ndarray | np.generic):
            contents = hashlib.sha256(value.tobytes()).hexdigest()
            return type(value).__name__, value.dtype, value.shape, value.strides, contents
        if isinstance(value, _PLAIN):
            return value
        if isinstance(value, tuple | list):
            return self.describe(type(value)), [self.describe(item) for item in value]
        if isinstance(value, frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, dict):
            return self.describe(list(value.items()))
        if isinstance(value, CodeType):
            return [self.describe(getattr(value, field)) for field in _CODE_FIELDS]
        if hasattr(value, "py_func"):
            return self.describe((value.py_func, value.targetoptions))
        return self._named(value)

    def _named(self, value: Any) -> object:
        module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        if module and name and (module.split(".")[0] in _LIBRARIES or module in _INTRINSICS):
            return module, name
        if isinstance(value, FunctionType):
            return module, name, self._function(value)
        if isinstance(value, type) and issubclass(value, enum.Enum):
            return module, name, self.describe({k: v.value for k, v in value.__members__.items()})
        if isinstance(value, type) and issubclass(value, BaseException):
            return module, name
        if isinstance(value, type) and hasattr(value, "_fields"):
            return module, name, value._fields, self.describe(value.__new__.__defaults__)
        raise Unidentifiable(f"{value!r} has no digest")

    def _function(self, function: FunctionType) -> str:
        if function not in self._functions:
            self._functions[function] = "itself"
            codes = list(_nested(function.__code__))
            attributes = sorted({name for code in codes for name in code.co_names})
            read = [function.__globals__.get(name, name) for name in _global_names(codes)]
            read += [cell.cell_contents for cell in function.__closure__ or ()]
            own = (function.__code__, function.__defaults__, function.__kwdefaults__)
            digest = _digest([self.describe(own), *(self._read(v, attributes) for v in read)])
            # Code compiled earlier may be linked in, and it holds the constants of that time.
            if _first_seen.setdefault(function, digest) != digest:
                raise Unidentifiable(f"what {function.__name__} reads has changed since first use")
            self._functions[function] = digest
        return self._functions[function]

    def _read(self, value: object, attributes: list[str], outer: tuple[object, ...] = ()) -> object:
        """Of a module, only the attributes that the code names can be compiled in."""
        if not isinstance(value, ModuleType):
            return self.describe(value)
        if value.__name__.split(".")[0] in _LIBRARIES or value in outer:
            return value.__name__
        return [
            (name, self._read(getattr(value, name), attributes, (*outer, value)))
            for name in attributes
            if hasattr(value, name)
        ]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _global_names(codes: list[CodeType]) -> list[str]:
    steps = (step for code in codes for step in dis.get_instructions(code))
    return sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"})
