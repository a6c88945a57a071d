"""Warnings and progress: how deep code reaches the user without knowing who listens."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class BlockcostWarning(UserWarning):
    """Part of an answer is missing, approximate or surprising."""


class Listener(Protocol):
    """Whoever shows progress. The command line installs one; the API is silent."""

    def progress(self, label: str, fraction: float) -> None:
        """Note that the work called `label` is `fraction` done."""

    def status(self, message: str) -> None:
        """Show a passing remark, such as that a kernel is compiling."""


_listeners: list[Listener] = []


def _emit(message: str) -> None:
    warnings.warn(message, BlockcostWarning, stacklevel=2)


_sink: ContextVar[Callable[[str], None]] = ContextVar("sink", default=_emit)


def warn(message: str) -> None:
    """Warn the user at once; the result under construction keeps the message too."""
    _sink.get()(message)


@contextmanager
def collected_warnings(*, quiet: bool = False) -> Iterator[list[str]]:
    """Gather the distinct warnings of a block, and pass them on unless `quiet`."""
    messages: list[str] = []
    outer = _sink.get()

    def gather(message: str) -> None:
        if message not in messages:
            messages.append(message)
            if not quiet:
                outer(message)

    token = _sink.set(gather)
    try:
        yield messages
    finally:
        _sink.reset(token)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send progress from every thread to `listener` during a block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def progress(label: str, fraction: float) -> None:
    """Report that the work called `label` is `fraction` done; 1 ends it."""
    for listener in _listeners:
        listener.progress(label, fraction)


def status(message: str) -> None:
    """Report a passing remark."""
    for listener in _listeners:
        listener.status(message)
