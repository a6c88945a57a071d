"""Time and memory of `blockcost replay` as a log grows. Both should be linear in its rows.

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
    """Write about so many requests, 10,000 an hour, in two classes and sizes."""
    import numpy as np
    import pyarrow as pa
    from blockcost.request_logs.synthetic import synthetic_log
    from pyarrow import csv

    rng = np.random.default_rng(1)
    hours = max(rows // 10_000, 1)
    log = synthetic_log(
        rng, np.full(hours, rows / hours), lambda n: rng.exponential(30, n).round(2)
    )
    large = rng.random(len(log)) < 0.2
    log = log.assign(kind=np.where(large, "video", "voice"), units=1 + large)
    csv.write_csv(pa.table(log), path, csv.WriteOptions(quoting_style="none"))


def measure(rows: int) -> tuple[int, float, float, float]:
    """Return the rows, megabytes of file, seconds and peak megabytes of one whole command."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        # In another process, because a child's peak memory starts from its parent's.
        writer = multiprocessing.get_context("spawn").Process(target=write_log, args=(path, rows))
        writer.start()
        writer.join()
        command = [sys.executable, "-m", "blockcost", "replay", str(path), "--json"]
        command += ["--capacity", "110", "--class", "kind", "--size", "units"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            result = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - began
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return result["offered"] + result["skipped"], path.stat().st_size / 1e6, seconds, peak / 1e6


def main() -> None:
    """Print a Markdown table."""
    measure(1000)  # Compiles the kernel.
    print("| Rows | File (MB) | Seconds | Peak memory (MB) |\n|---:|---:|---:|---:|")
    for size in sys.argv[1:] or ["1e6", "2.5e6", "5e6", "1e7"]:
        print(
            "| {:,} | {:,.0f} | {:.1f} | {:,.0f} |".format(*measure(int(float(size)))), flush=True
        )


if __name__ == "__main__":
    main()
