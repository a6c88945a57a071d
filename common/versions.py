"""The versions on which a result's digits depend."""

import platform
from functools import cache
from importlib.metadata import version


@cache
def versions() -> dict[str, str]:
    """Return the versions of blockcost, Python and the numerical libraries."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"blockcost": version("blockcost"), "python": platform.python_version()} | libraries
