"""The one way in which kernels are compiled.

A kernel may call other kernels and steps, and read constants, from any file. Numba is
imported only when one is first called, and machine code is kept on disk by `compiler.cache`.
With ``NUMBA_DISABLE_JIT=1`` every kernel runs as plain Python, so that it can be debugged.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .compiler.lazy import Kernel

F = TypeVar("F", bound=Callable[..., Any])

IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
#: Python does about this many steps of a loop in the time that loading numba takes.
_INTERPRETED_STEPS = 200_000


def kernel(function: F) -> F:
    """Compile on first use, free of the GIL."""
    return cast(F, _interpreted(function) if IS_DISABLED else Kernel(function, nogil=True))


def bare_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing, without reference counting.

    Numba otherwise counts every slice and every array taken from a tuple, with atomic
    instructions that can cost more than the loop's real work.
    """
    if IS_DISABLED:
        return _interpreted(function)
    return cast(F, Kernel(function, nogil=True, _nrt=False))


def inlined(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return cast(F, _interpreted(function) if IS_DISABLED else Kernel(function, inline="always"))


def step(function: F) -> F:
    """Compile a step that only kernels call, and that allocates nothing.

    It is compiled once and then inlined by LLVM. For steps that call other steps that is far
    quicker than `inlined`, which compiles a step again at each call.

    Only a constant may count from the end of an array: a variable index must not be negative.
    ``NUMBA_BOUNDSCHECK=1`` finds one that is.
    """
    if IS_DISABLED:
        return function
    return cast(F, Kernel(function, forceinline=True, _nrt=False, no_cpython_wrapper=True))


def interpreted_if_small(function: F, steps: float) -> F:
    """Return a kernel as plain Python for a job of few `steps`, until such jobs add up.

    The kernel must call no other, and must use only arithmetic that rounds alike either way (no
    `exp` or `log`), so that a result does not depend on which form gave it.
    """
    if not isinstance(function, Kernel) or function.dispatcher is not None:
        return function
    function.interpreted_steps += steps
    if function.interpreted_steps > _INTERPRETED_STEPS:
        return cast(F, function)
    return cast(F, _interpreted(function.py_func))


def _interpreted(function: F) -> F:
    """As in compiled code, whole numbers wrap round and floats overflow without a warning."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return cast(F, run)
