"""A real Dask cluster of separate processes, none of which can connect beyond this machine."""

import ipaddress
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path


def refuse_outside(event, arguments):
    if event == "socket.connect" and arguments[0].family in (socket.AF_INET, socket.AF_INET6):
        host = arguments[1][0]
        if host != "localhost" and not ipaddress.ip_address(host).is_loopback:
            raise PermissionError(f"only loopback connections are allowed, not {host}")


def _start(*arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, Path(__file__), *arguments], **quiet)


@contextmanager
def cluster(workers, folder):
    """Give a scheduler's address, its process, and its workers' processes."""
    from distributed import Client

    sys.addaudithook(refuse_outside)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [
        "worker",
        address,
        *local,
        "--no-nanny",
        "--nthreads",
        "1",
        "--local-directory",
        str(folder),
    ]
    processes = [_start("scheduler", *local, "--port", str(port))]
    processes += [_start(*worker) for _ in range(workers)]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=60)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


if __name__ == "__main__":
    sys.addaudithook(refuse_outside)
    from importlib import import_module

    import_module(f"distributed.cli.dask_{sys.argv.pop(1)}").main()
