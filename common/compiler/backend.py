"""Numba, with our cache in place of its own.

This file, `intrinsics` and `pipelines` use numba's internals, which is why pyproject.toml caps
its version.
"""

import itertools
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import bytecode, caching, config, serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.types.misc import Omitted

from .. import callback, simd
from ..collector import collector_paused
from ..feedback import status
from . import cache, intrinsics, pipelines
from .fingerprint import Unidentifiable, fingerprint

#: Numba holds this while it compiles, so a second lock of ours could deadlock with it.
lock = global_compiler_lock
#: Numba's settings that change the code that it makes.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
#: Our own modules that change it.
_GENERATORS = (callback, intrinsics, pipelines, simd)


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return numba's compiled form of a function, which loads or compiles at each new signature."""
    is_step = options.get("forceinline")
    pipeline = pipelines.StepCompiler if is_step else pipelines.KernelCompiler
    compiled = numba.njit(pipeline_class=pipeline, **options)(function)
    if compiled is not function:
        _take_constants_as_variables(compiled)
        if _TOOLCHAIN and not is_step:
            compiled._cache = _Cache(function, options)
            compiled.compile = collector_paused()(compiled.compile)
    return compiled


def _take_constants_as_variables(compiled: Any) -> None:
    """Keep numba from compiling a function again for each constant that a caller passes."""
    template_for = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: template_for(
        tuple(map(numba.types.unliteral, args)), keywords
    )


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        arguments, _ = sigutils.normalize_signature(signature)
        with suppress(Exception):  # Whatever goes wrong, compiling afresh is right.
            if stored := cache.load(self._key(arguments, context.codegen())):
                # Of all that numba sets up to compile, running needs only its memory allocator.
                rtsys.initialize(context)
                result = CompileResult._rebuild(context, *pickle.loads(stored))
                if result.signature.args == tuple(arguments):
                    return result
        status("Compiling for this machine; later runs reuse the result.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        arguments, _ = sigutils.normalize_signature(signature)
        # Dynamic globals are addresses in this process.
        if not result.library.has_dynamic_globals:
            with suppress(Unidentifiable, pickle.PicklingError):
                cache.save(self._key(arguments, result.codegen), serialize.dumps(result._reduce()))

    def _key(self, arguments: Any, codegen: Any) -> str:
        settings = [repr(getattr(config, name)) for name in _SETTINGS]
        machine = (_TOOLCHAIN, settings, config.USING_SVML, codegen.magic_tuple(), simd.BYTES)
        digest = fingerprint((self._function, self._options, _type_keys(arguments), machine))
        return f"{self._function.__name__.strip('_<>')}-{digest[:40]}"


def _type_keys(value: Any) -> Any:
    """Spell out numba's types, whose names leave out such things as a record's field names."""
    if isinstance(value, Omitted):
        return "omitted", value.value
    if isinstance(value, numba.types.Type):
        return type(value).__name__, str(value), _type_keys(value.key)
    return [_type_keys(item) for item in value] if isinstance(value, tuple | list) else value


def _toolchain() -> str | None:
    """Return a digest of the libraries and of our own code generators, if those can be read."""
    try:
        sources = [Path(str(m.__file__)).read_bytes() for m in _GENERATORS]
    except OSError:
        return None
    libraries = (sys.version, llvmlite.__version__, numba.__version__, np.__version__)
    return fingerprint((sources, libraries))


def _number_functions_apart() -> None:
    """Keep this process's symbols distinct from those in code that another one cached.

    Numba tells functions of one name apart by a count that starts at 1 in every process, so the
    linker could otherwise take one for another.
    """
    bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(56))


_TOOLCHAIN = _toolchain()
_number_functions_apart()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_number_functions_apart)
