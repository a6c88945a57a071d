"""A probe runs one declared method on a case, and returns figures that SimPy can confirm.

Its keys are those of `Case.expected`. A value is a number or an `Estimate`; a bound is an
`Estimate` whose other end is as far as the figure can go. Like any caller of a method, a probe
raises `OutOfReach` where the method gives up. The modules ``probes_*`` beside this one hold them.
"""

import importlib
import math
from pathlib import Path

from method_table import declared_methods

import blockcost as bc

PROBES = {}


def probe(*methods):
    """Register a function of a case as the probe of some methods."""

    def register(function):
        PROBES.update({method.name: function for method in methods})
        return function

    return register


def every_method():
    """Import all of the package and all the probes; return the methods by name."""
    for module in Path(__file__).parent.glob("probes_*.py"):
        importlib.import_module(f"conformance.{module.stem}")
    return declared_methods()


def at_most(share):
    """Return an upper bound on a chance or a share, as a figure."""
    return bc.Estimate(share, 0.0, share)


def at_least(share):
    """Return a lower bound on a chance or a share, as a figure."""
    return bc.Estimate(share, share, 1.0)


def gap(first, second):
    """Return how many standard errors apart two figures are, read off their 95% intervals."""
    low, high = sorted(map(_as_estimate, (first, second)), key=lambda figure: figure.value)
    assert math.isfinite(high.value - low.value), (first, second)
    error = math.hypot(low.high - low.value, high.value - high.low) / 1.96
    return (high.value - low.value) / (error + 1e-12)


def _as_estimate(figure):
    return figure if isinstance(figure, bc.Estimate) else bc.Estimate(figure, figure, figure)
