"""Calling Python from a kernel. An address, unlike a function, leaves the kernel cacheable."""

import ctypes
from collections.abc import Callable

_Signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Callback:
    """A function of two whole numbers, which `call_at` can reach for as long as this is kept.

    An exception cannot pass through compiled code. After one, every call returns 0, and `reraise`
    raises it.
    """

    def __init__(self, function: Callable[[int, int], int]) -> None:
        errors: list[BaseException] = []

        def guarded(first: int, second: int) -> int:
            try:
                return 0 if errors else int(function(first, second))
            except BaseException as error:
                errors.append(error)
                return 0

        self._errors, self._pointer = errors, _Signature(guarded)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def reraise(self) -> None:
        """Raise what the function raised, if anything."""
        if self._errors:
            raise self._errors[0]


def call_at(address: int, first: int, second: int) -> int:
    """Call the `Callback` that has this address."""
    return int(_Signature(int(address))(int(first), int(second)))
