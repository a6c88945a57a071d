"""Finishing tasks in this process when the workers that had them are lost.

Every task has its own seed and may be repeated, so where it runs cannot change a result.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    InvalidStateError,
    ThreadPoolExecutor,
)
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from ...common.feedback import warn

T = TypeVar("T")

#: Past a deadline, workers that return nothing for this long are taken for lost. A task takes a
#: few seconds at most, but a worker's first may have to compile.
SILENT_SECONDS, FIRST_SILENT_SECONDS = 5.0, 30.0
_WATCH_SECONDS = 0.1


@dataclass
class _Task:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    attempt: Future[Any] | None = None  #: on the remote executor


class WithFallback(Executor):
    """Passes tasks to `remote` until it fails, and from then on to threads of this process.

    Parameters
    ----------
    workers
        Tasks that `remote` can run at once, unless it has a `slots` attribute that says.
    deadline
        The reading of `time.monotonic` after which silence counts as failure.
    cancels
        Whether a task that is no longer wanted is cancelled on `remote` too.
    """

    def __init__(
        self,
        remote: Executor,
        workers: int,
        local_threads: int,
        deadline: float = math.inf,
        *,
        cancels: bool = True,
    ) -> None:
        self._remote, self._workers, self._cancels = remote, workers, cancels
        self._local, self._local_threads = ThreadPoolExecutor(local_threads), local_threads
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._away: dict[Future[Any], _Task] = {}
        self._failure: str | None = None
        self._has_warned = False
        self._last_news, self._silence_allowed = time.monotonic(), FIRST_SILENT_SECONDS
        if deadline < math.inf:
            threading.Thread(target=self._watch, args=(deadline,), daemon=True).start()

    @property
    def slots(self) -> int:
        """The number of tasks that can run at once just now."""
        if self._failure:
            return self._local_threads
        return getattr(self._remote, "slots", self._workers)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        """Start a task, and return a future that outlives the loss of its worker."""
        self._warn_once()
        future: Future[T] = Future()
        task = _Task(fn, args, kwargs)
        with self._lock:
            if self._failure:
                return self._local.submit(fn, *args, **kwargs)
            if not self._away:
                self._last_news = time.monotonic()
            self._away[future] = task
        try:
            task.attempt = self._remote.submit(fn, *args, **kwargs)
        except Exception as error:  # Each library has its own class for "closed".
            self._fall_back(f"they take no more tasks: {type(error).__name__}")
        else:
            task.attempt.add_done_callback(partial(self._returned, future))
            future.add_done_callback(self._withdraw)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End the local threads. `remote` belongs to whoever made it."""
        with self._lock:
            self._closed.set()
        self._local.shutdown(wait, cancel_futures=cancel_futures)
        self._warn_once()

    def _returned(self, future: Future[Any], attempt: Future[Any]) -> None:
        if future not in self._away:
            return
        if attempt.cancelled():
            self._fall_back("their tasks were cancelled, as when a scheduler is lost")
        elif _is_loss(error := attempt.exception()):
            self._fall_back(f"a process or a connection ended: {type(error).__name__}")
        else:
            with self._lock:
                self._away.pop(future, None)
                self._last_news, self._silence_allowed = time.monotonic(), SILENT_SECONDS
            _copy_outcome(future, attempt)

    def _withdraw(self, future: Future[Any]) -> None:
        with self._lock:
            task = self._away.pop(future, None)
        if task:
            self._cancel(task)

    def _cancel(self, task: _Task) -> None:
        if task.attempt and self._cancels:
            task.attempt.cancel()

    def _fall_back(self, reason: str) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            self._failure = self._failure or reason
            away, self._away = self._away, {}
            repeats = [self._local.submit(t.function, *t.args, **t.kwargs) for t in away.values()]
        for (future, task), repeat in zip(away.items(), repeats, strict=True):
            repeat.add_done_callback(partial(_copy_outcome, future))
            self._cancel(task)

    def _watch(self, deadline: float) -> None:
        while not self._closed.wait(_WATCH_SECONDS):
            now = time.monotonic()
            if self._away and now > max(deadline, self._last_news + self._silence_allowed):
                self._fall_back(f"none has answered for {now - self._last_news:.0f} s")

    def _warn_once(self) -> None:
        """Warnings belong to the calling thread, so a failure noticed elsewhere waits for it."""
        if self._failure and not self._has_warned:
            self._has_warned = True
            warn(
                f"The workers were lost ({self._failure}), so their work goes on in this "
                "process. That takes longer, but the result is the same."
            )


def _is_loss(error: BaseException | None) -> bool:
    """Whether an error comes from the executor, not from the task. Dask's share no base class."""
    is_dasks = type(error).__module__.startswith("distributed.")
    return is_dasks or isinstance(error, BrokenExecutor | CancelledError)


def _copy_outcome(future: Future[Any], source: Future[Any]) -> None:
    with suppress(InvalidStateError, CancelledError):  # The task is no longer wanted.
        if error := source.exception():
            future.set_exception(error)
        else:
            future.set_result(source.result())
