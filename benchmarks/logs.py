"""Time and memory of `replay`, and of `forecast` with its report, as a log grows.

Usage: python benchmarks/logs.py [ROWS ...]
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def write_log(path: Path, rows: int) -> None:
    """Write about so many requests over four weeks, at 83 erlangs, in two classes and sizes."""
    import numpy as np
    import pyarrow as pa
    from blockcost.request_logs.synthetic import synthetic_log
    from pyarrow import csv

    rng = np.random.default_rng(1)
    hours = 28 * 24
    log = synthetic_log(
        rng, np.full(hours, rows / hours), lambda n: rng.exponential(3e5 * hours / rows, n).round(2)
    )
    large = rng.random(len(log)) < 0.2
    log = log.assign(kind=np.where(large, "video", "voice"), units=1 + large)
    csv.write_csv(pa.table(log), path, csv.WriteOptions(quoting_style="none"))


def measure(name: str, rows: int) -> tuple[int, float, float, float]:
    """Return the rows, megabytes of file, seconds and peak megabytes of one whole command."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        # In another process, because a child's peak memory starts from its parent's.
        writer = multiprocessing.get_context("spawn").Process(target=write_log, args=(path, rows))
        writer.start()
        writer.join()
        command = [sys.executable, "-m", "blockcost", name, str(path), "--json"]
        command += ["--capacity", "110", "--class", "kind", "--size", "units"]
        command += ["--out", folder] if name == "forecast" else []
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            result = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - began
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return result["offered"] + result["skipped"], path.stat().st_size / 1e6, seconds, peak / 1e6


def main() -> None:
    """Print a Markdown table."""
    print("| Command | Rows | File (MB) | Seconds | Peak memory (MB) |\n|---|---:|---:|---:|---:|")
    for name in ("replay", "forecast"):
        measure(name, 1000)  # Compiles the kernels.
        for size in sys.argv[1:] or ["3e4", "1e6", "5e6"]:
            figures = measure(name, int(float(size)))
            print("| `{}` | {:,} | {:,.0f} | {:.1f} | {:,.0f} |".format(name, *figures), flush=True)


if __name__ == "__main__":
    main()
