"""Where tasks run when the user names no executor."""

import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ...common import checks, limits
from ...common.errors import InputError, shown

S = TypeVar("S")
T = TypeVar("T")


class InPlace(Executor):
    """Does each task at once, in the calling thread."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        """Call `fn` and return its finished future."""
        future: Future[T] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def in_order(
    pool: Executor, task: Callable[[S], T], items: Iterable[S], window: int
) -> Iterator[T]:
    """Like `Executor.map`, but with at most `window` tasks in flight."""
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) >= window or pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def seed_from(rng: object) -> int:
    """Return a seed that can be reported: the one given, or one drawn from `rng` or the system."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    if rng is None or isinstance(
        rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator
    ):
        # Below 2**53, so that any reader of JSON keeps it whole.
        return int(np.random.default_rng(rng).integers(2**53))
    raise InputError(
        f"seed: {shown(rng)} must be a whole number of 0 or more, or a numpy Generator"
    )


def worker_count(workers: int | None) -> int:
    """Return `workers`, checked, or the number of cores that this process may use."""
    if workers is not None:
        with checks.at("workers"):
            return checks.whole(workers, 1, limits.WORKERS)
    import loky

    return int(loky.cpu_count())


@contextmanager
def opened(
    executor: Executor | None, workers: int, *, processes: bool = False
) -> Iterator[Executor]:
    """Give the user's executor, or else threads for compiled work and processes for Python's."""
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor: {shown(executor)} is not a concurrent.futures.Executor")
        yield executor
    elif workers == 1:
        yield InPlace()
    elif processes:
        import loky

        # Unlike the standard pool's, these fresh processes do not run the user's script again.
        # They leave Ctrl-C to this one, which reports what has been gathered.
        pool = loky.ProcessPoolExecutor(
            workers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
        )
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
    else:
        threads = ThreadPoolExecutor(workers)
        try:
            yield threads
        finally:
            threads.shutdown(cancel_futures=True)
