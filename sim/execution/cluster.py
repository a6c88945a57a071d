"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from ...common.errors import InputError, shown

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 30


@contextmanager
def connected(address: str) -> Iterator[tuple[Executor, int]]:
    """Connect to a scheduler; give its executor and the number of threads that it has."""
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
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"--scheduler: {shown(address)} has no workers; start one") from None
        # Tasks that look alike must still each run, so Dask may not treat them as pure.
        yield client.get_executor(pure=False), sum(client.nthreads().values())
