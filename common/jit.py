"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .feedback import status

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, free of the GIL, and cache on disk if any folder can be written."""
    return _compiled(function)


def bare_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing, without reference counting.

    Numba otherwise counts every slice and every array taken from a tuple, with atomic
    instructions that can cost more than the loop's real work.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """Compile a kernel's helper into its callers, which must live in the same file."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        status("Compiling for this machine; later runs reuse the result.")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileNotice())
