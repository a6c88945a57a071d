"""A kernel that has not yet cost an import of numba."""

import functools
from collections.abc import Callable
from typing import Any

from ..collector import collector_paused


class Kernel:
    """Stands in for numba's dispatcher of a function, and makes it when first needed.

    `py_func`, `targetoptions` and `_numba_type_` are the names by which numba recognises a
    function that compiled code may call or inline.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.targetoptions = {"error_model": "numpy", "no_cfunc_wrapper": True} | options
        self.dispatcher: Any = None
        self.interpreted_steps = 0.0

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run the compiled function."""
        if self.targetoptions.get("no_cpython_wrapper"):
            raise TypeError(f"only a kernel can call {self.py_func.__name__}")
        return self._loaded()(*args, **kwargs)

    def __reduce__(self) -> str:
        """Travel to a worker by name, as a plain function does."""
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return self._loaded().typingctx.resolve_value_type(self.dispatcher)

    def _loaded(self) -> Any:
        if self.dispatcher is None:
            with collector_paused():
                from . import backend

            with backend.lock:
                if self.dispatcher is None:
                    self.dispatcher = backend.dispatcher(self.py_func, self.targetoptions)
        return self.dispatcher
