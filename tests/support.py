"""Reference scenarios, their known answers, and small helpers shared by the tests."""

import importlib
import json
import pkgutil
from pathlib import Path

from blockcost.stats.goodness_of_fit import goodness_of_fit

import blockcost as bc
from blockcost.cli import main

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "data" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
SMALL = ["link", "link-empty", "thresholds", "overlap", "reservation", "two-resources"]


def reference(name):
    return bc.load(REFERENCE / f"{name}.toml")


def nudged(system):
    """Change each holding time by a few parts per million, so that no two classes merge."""
    classes = [
        traffic.replace(mean_holding=traffic.mean_holding * (1 + 1e-6 * (j + 1)))
        for j, traffic in enumerate(system.classes)
    ]
    return system.replace(classes=classes)


def system(capacity, *classes, horizon=1, **more):
    """Build a system from (arrival_rate, mean_holding[, size[, blocking_cost]]), named a, b, ..."""
    keys = ("arrival_rate", "mean_holding", "size", "blocking_cost")
    built = [
        bc.TrafficClass(name=chr(ord("a") + j), **dict(zip(keys, row, strict=False)))
        for j, row in enumerate(classes)
    ]
    return bc.LossSystem(capacity=capacity, horizon=horizon, classes=built, **more)


def agrees(estimate, truth, standard_errors=4):
    """Whether the truth is within so many standard errors, read off the 95% interval."""
    stretch = standard_errors / 1.96
    low = estimate.value - stretch * (estimate.value - estimate.low)
    high = estimate.value + stretch * (estimate.high - estimate.value)
    return low <= truth <= high


def cli(capsys, *arguments):
    """Run a command in this process; return its status, standard output and standard error."""
    status = main([str(argument) for argument in arguments])
    printed = capsys.readouterr()
    return status, printed.out, printed.err


def fit_between(simulated, exact):
    """Test a simulated cost distribution against an exact one; either may be a public one."""
    return goodness_of_fit(*(getattr(law, "_law", law) for law in (simulated, exact)))


def module_values():
    """Yield every global of every module that computes."""
    for layer in ("stats", "model", "analytic", "sim", "request_logs", "experiments"):
        package = importlib.import_module(f"blockcost.{layer}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                yield from vars(importlib.import_module(module.name)).values()
