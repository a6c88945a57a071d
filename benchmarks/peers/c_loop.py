"""Plain C: Gillespie's method where it suits, since it is the quicker, or else an event list."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np


@cache
def _built(name):
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name(f"{name}.c"), Path(folder) / f"{name}.so"
        subprocess.run(
            ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", built, "-lm"],
            check=True,
        )
        function = ctypes.CDLL(str(built)).simulate
    function.restype = ctypes.c_int64
    return function


def _for_c(value):
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value).ctypes
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


def simulate(system, runs):
    costs, (classes, resources) = np.zeros(runs), system.size.shape
    if system.is_papers_model_link:
        rate, holding, *rest = system.link_columns
        name = "gillespie"
        arguments = (system.places, 1 / system.patience, rate, 1 / holding, *rest, system.table)
    else:
        needs = np.nonzero(system.size)
        most_calls = (system.occupancy_limit + 1).max(axis=0).sum()
        name = "event_list"
        arguments = (
            *(resources, most_calls, system.rates.shape[1], system.every, system.values.shape[1]),
            *(system.rates, system.holding, system.sigma, system.values, system.cost),
            np.searchsorted(needs[0], np.arange(classes + 1)),
            *(needs[1], system.size[needs], system.occupancy_limit[needs]),
        )
    return costs, _built(name)(*map(_for_c, (runs, system.horizon, classes, *arguments, costs)))
