"""The cost of lost requests in a multiservice loss system.

The names in ``__all__`` are the public API and are permanent; ``__init__.pyi`` lists them.
Submodules are internal.
"""

import lazy_loader as _lazy_loader

from .common.collector import collector_paused as _collector_paused

# Each name loads on first use, so that `blockcost --help` does not wait for numba or pandas.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    with _collector_paused():
        return _load(name)
