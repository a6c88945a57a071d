"""Builds and calls gillespie.c."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np


@cache
def _library():
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / "gillespie.so"
        source = Path(__file__).with_name("gillespie.c")
        subprocess.run(
            ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", built, "-lm"],
            check=True,
        )
        library = ctypes.CDLL(str(built))
    library.simulate.restype = ctypes.c_int64
    return library


def simulate(system, runs):
    costs = np.zeros(runs)
    arrays = (
        system.rate,
        1 / system.holding,
        system.cost,
        system.size,
        system.occupancy_limit,
        system.stride,
        system.table,
        costs,
    )
    sizes = (
        ctypes.c_int64(runs),
        ctypes.c_double(system.horizon),
        ctypes.c_int64(len(system.rate)),
    )
    return costs, _library().simulate(*sizes, *(array.ctypes for array in arrays))
