"""Results that are remembered for as long as the object that they came from is alive."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from ...common.errors import OutOfReach

Owner = TypeVar("Owner", bound=Hashable)
P = ParamSpec("P")
T = TypeVar("T")


def cached_with_owner(
    function: Callable[Concatenate[Owner, P], T],
) -> Callable[Concatenate[Owner, P], T]:
    """Cache a function's results, and its refusals, until its first argument is discarded.

    A result must not refer to that argument, or neither would ever be freed.
    """
    caches: WeakKeyDictionary[Owner, dict[Hashable, Any]] = WeakKeyDictionary()

    @functools.wraps(function)
    def cached(owner: Owner, /, *args: P.args, **kwargs: P.kwargs) -> T:
        cache, key = caches.setdefault(owner, {}), (args, tuple(kwargs.items()))
        if key not in cache:
            try:
                cache[key] = function(owner, *args, **kwargs)
            except OutOfReach as error:
                cache[key] = _without_traceback(error)
        if isinstance(cache[key], OutOfReach):
            raise _without_traceback(cache[key])
        result: T = cache[key]
        return result

    return cached


def _without_traceback(error: OutOfReach) -> OutOfReach:
    """Copy an error, since its traceback refers to every argument on the way to it."""
    fresh = type(error).__new__(type(error), *error.args)
    vars(fresh).update(vars(error))
    return fresh
