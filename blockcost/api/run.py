"""`run` and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..experiments import run as experiment
from ..report.views.run import VIEW
from ..stats.goodness_of_fit import GoodnessOfFit
from .result import Result, command, published
from .simulate import Simulation
from .solve import Solution


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Result):
    """A simulation beside the exact answer.

    Attributes
    ----------
    simulated, exact
        The results of `simulate` and `solve`. `exact` is None beside a user's own model, and
        `simulated` is None, with a warning, if even one run would overrun the default time.
    comparison
        The fit of each cost model: its ``p_value``, ``distance`` and ``verdict``; None where the
        exact law is out of reach.
    """

    _view = VIEW
    simulated: Simulation | None
    exact: Solution | None
    comparison: Mapping[str, GoodnessOfFit | None]

    @property
    def partial(self) -> bool:
        """Whether Ctrl-C ended the simulation early."""
        return self.simulated is not None and self.simulated.partial

    @classmethod
    def _converted(cls, data: experiment.ComparisonData) -> dict[str, Any]:
        return {
            "simulated": data.simulated
            and published(Simulation, data.simulated, data.simulated_warnings),
            "exact": data.exact and published(Solution, data.exact, data.exact_warnings),
        }


run = command(experiment.run, Comparison)
