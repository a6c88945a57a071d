"""A Dask cluster as an executor."""

import hashlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from ...common.errors import InputError, shown
from ...common.feedback import warn
from ...common.versions import versions

T = TypeVar("T")

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 30
_RECOUNT_SECONDS = 1.0
#: The parts of blockcost whose code a task can run.
_TASK_LAYERS = ("common", "stats", "model", "analytic", "sim", "request_logs", "experiments")
_SAME_RELEASE = "install the same release of blockcost on every machine"


class Cluster(Executor):
    """Runs tasks on a Dask client's workers, provided that they have this very blockcost."""

    def __init__(self, client: Any, workers: int | None) -> None:
        self._client, self._workers = client, workers
        # Tasks that look alike must still each run, so Dask may not treat them as pure.
        self._executor: Executor = client.get_executor(pure=False)
        self._threads, self._next_count = 1, 0.0

    @property
    def slots(self) -> int:
        """The number of workers asked for, or else the threads that the cluster has just now."""
        if self._workers is None and time.monotonic() >= self._next_count:
            with suppress(Exception):  # A lost scheduler shows in the tasks, which is enough.
                self._threads = max(sum(self._client.nthreads().values()), 1)
            self._next_count = time.monotonic() + _RECOUNT_SECONDS
        return self._workers or self._threads

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        """Start a task. Each checks its own worker, since workers may join at any time."""
        return self._executor.submit(_if_same_source, _source_digest(), fn, args, kwargs)


@contextmanager
def connected(address: str, workers: int | None = None) -> Iterator[Cluster]:
    """Connect to a scheduler that has at least one worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install blockcost with its [cluster] extra"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {shown(address)}; "
            "check the address, as in tcp://127.0.0.1:8786"
        ) from None
    try:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"--scheduler: {shown(address)} has no workers; start one") from None
        _check_workers(client)
        yield Cluster(client, workers)
    finally:
        with suppress(OSError):  # The scheduler may be gone, and the result is still wanted.
            client.close()


def _check_workers(client: Any) -> None:
    """Compare what Dask's own check of versions leaves out."""

    # A nested function travels by value, so it runs even where blockcost is missing.
    def installed() -> dict[str, str | None]:
        from importlib import metadata

        def version(name: str) -> str | None:
            try:
                return metadata.version(name)
            except metadata.PackageNotFoundError:
                return None

        return {name: version(name) for name in ("blockcost", "numba")}

    ours = versions()
    for worker, theirs in client.run(installed, on_error="ignore").items():
        if theirs["blockcost"] != ours["blockcost"]:
            has = f"blockcost {theirs['blockcost']}" if theirs["blockcost"] else "no blockcost"
            raise InputError(
                f"--scheduler: worker {worker} has {has}, and this is {ours['blockcost']}; "
                f"{_SAME_RELEASE}"
            )
        if theirs["numba"] != ours["numba"]:
            warn(
                f"Some workers have numba {theirs['numba']}, and this machine has {ours['numba']}, "
                "so the seed may not reproduce the result's last digits."
            )


@cache
def _source_digest() -> str:
    """Tell apart any two builds of blockcost, even if they have one version number."""
    root = Path(__file__).parents[2]
    sources = [
        path.read_bytes().replace(b"\r\n", b"\n")
        for layer in _TASK_LAYERS
        for path in (root / layer).rglob("*.py")
    ]
    return hashlib.sha256(b"\0".join(sorted(sources))).hexdigest()


def _if_same_source(
    digest: str, task: Callable[..., T], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> T:
    if digest != _source_digest():
        raise InputError(f"--scheduler: a worker has another build of blockcost; {_SAME_RELEASE}")
    return task(*args, **kwargs)
