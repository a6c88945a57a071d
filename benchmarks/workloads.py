"""The scenarios that the benchmarks share, and how they time and print."""

import time
from pathlib import Path

import blockcost as bc

REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "data" / "reference"


def reference(name: str) -> bc.LossSystem:
    """Load one of the scenarios whose answers are known."""
    return bc.load(REFERENCE / f"{name}.toml")


def nudged(system: bc.LossSystem) -> bc.LossSystem:
    """Change each holding time by a few parts per million, so that no two classes merge."""
    classes = [
        c.replace(mean_holding=c.mean_holding * (1 + 1e-6 * n))
        for n, c in enumerate(system.classes, 1)
    ]
    return system.replace(classes=classes)


def one_link(capacity: int, horizon: float, *rows: tuple[float, float, int, int]) -> bc.LossSystem:
    """Build a system from rows of arrival rate, mean holding time, size and cost."""
    keys = ("arrival_rate", "mean_holding", "size", "blocking_cost")
    classes = [
        bc.TrafficClass(name=n, **dict(zip(keys, row, strict=True)))
        for n, row in zip("abcdef", rows, strict=False)
    ]
    return bc.LossSystem(capacity=capacity, horizon=horizon, classes=classes)


def cpu_timed(function, *args, **kwargs):
    """Return a call's result and the CPU seconds that this process spent on it."""
    began = time.process_time()
    result = function(*args, **kwargs)
    return result, time.process_time() - began


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    """Begin a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))
