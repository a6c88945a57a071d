"""The cost of lost requests in a multiservice loss system.

The names in ``__all__`` are the public API and are permanent. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Each name loads on first use, so that `blockcost --help` does not wait for numba or pandas.
if TYPE_CHECKING:
    from .experiments.claims.validate import validate
    from .experiments.decisions.markup import markup
    from .experiments.decisions.plan import plan
    from .experiments.decisions.sweep import sweep
    from .experiments.examples import example, init
    from .experiments.logs.backtest import backtest
    from .experiments.logs.fit import fit
    from .experiments.logs.replay import replay
    from .experiments.pricing.optimize import optimize
    from .experiments.pricing.prices import prices
    from .experiments.run import run
    from .experiments.simulate import simulate
    from .experiments.solve import solve
    from .experiments.tail import tail
    from .model.errors import InputError
    from .model.estimates import Estimate
    from .model.feedback import BlockcostWarning
    from .model.policies import CompleteSharing, Optimal, State, Thresholds, TrunkReservation
    from .model.scenario_file import load, save
    from .model.system import LossSystem
    from .model.traffic import TrafficClass

_HOMES = {
    "experiments.claims.validate": "validate",
    "experiments.decisions.markup": "markup",
    "experiments.decisions.plan": "plan",
    "experiments.decisions.sweep": "sweep",
    "experiments.examples": "example init",
    "experiments.logs.backtest": "backtest",
    "experiments.logs.fit": "fit",
    "experiments.logs.replay": "replay",
    "experiments.pricing.optimize": "optimize",
    "experiments.pricing.prices": "prices",
    "experiments.run": "run",
    "experiments.simulate": "simulate",
    "experiments.solve": "solve",
    "experiments.tail": "tail",
    "model.errors": "InputError",
    "model.estimates": "Estimate",
    "model.feedback": "BlockcostWarning",
    "model.policies": "CompleteSharing Optimal State Thresholds TrunkReservation",
    "model.scenario_file": "load save",
    "model.system": "LossSystem",
    "model.traffic": "TrafficClass",
}

__all__ = [
    "BlockcostWarning",
    "CompleteSharing",
    "Estimate",
    "InputError",
    "LossSystem",
    "Optimal",
    "State",
    "Thresholds",
    "TrafficClass",
    "TrunkReservation",
    "backtest",
    "example",
    "fit",
    "init",
    "load",
    "markup",
    "optimize",
    "plan",
    "prices",
    "replay",
    "run",
    "save",
    "simulate",
    "solve",
    "sweep",
    "tail",
    "validate",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
