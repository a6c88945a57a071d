"""Where tasks run: in this thread, in threads or processes, or on the user's executor."""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ...common import checks, limits
from ...common.errors import InputError, shown
from .fallback import WithFallback

S = TypeVar("S")
T = TypeVar("T")

_PARENT_POLL_SECONDS = 0.5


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
    """Like `Executor.map`, but with at most `window` tasks in flight, or more if `pool` grows."""
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) >= max(window, slots_of(pool, 1)) or pending[0].done():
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


def slots_of(pool: Executor, otherwise: int) -> int:
    """Return how many tasks `pool` can run at once just now, if it says; a cluster's changes."""
    return pool.slots if isinstance(pool, WithFallback) else otherwise


@contextmanager
def opened(
    executor: Executor | None,
    workers: int,
    *,
    processes: bool = False,
    deadline: float = math.inf,
) -> Iterator[Executor]:
    """Give the user's executor, or else threads for compiled work and processes for Python's.

    If processes or the user's executor fail, or are silent past `deadline` (a reading of
    `time.monotonic`), their tasks are done in this process, with a warning.
    """
    # Python code holds the GIL, so it gains nothing from a second thread.
    local_threads = 1 if processes else workers
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor: {shown(executor)} is not a concurrent.futures.Executor")
        local_threads = min(local_threads, worker_count(None))
        with WithFallback(executor, workers, local_threads, deadline) as pool:
            yield pool
    # A daemon, such as a worker of a multiprocessing.Pool, may not start processes.
    elif workers == 1 or (processes and multiprocessing.current_process().daemon):
        yield InPlace()
    elif processes:
        import loky

        # Unlike the standard pool's, these fresh processes do not run the user's script again.
        children = loky.ProcessPoolExecutor(
            workers, initializer=_prepare_worker, initargs=(os.getpid(),)
        )
        try:
            # loky fails if it is shut down with a cancelled task in its queue.
            with WithFallback(children, workers, local_threads, cancels=False) as pool:
                yield pool
        finally:
            children.shutdown(kill_workers=True)
    else:
        threads = ThreadPoolExecutor(workers)
        try:
            yield threads
        finally:
            threads.shutdown(cancel_futures=True)


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, which reports the runs done, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    if sys.platform == "win32":  # An orphan keeps its parent's id there.
        if process := multiprocessing.parent_process():
            process.join()
            os._exit(1)
    else:
        while os.getppid() == parent:
            time.sleep(_PARENT_POLL_SECONDS)
        os._exit(1)
