"""`sweep` and its result."""

from dataclasses import dataclass
from typing import Any

from ..experiments.decisions.sweep import command as experiment
from ..model.scenario import LossSystem
from ..report.views.sweep import VIEW
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Result):
    """Results over a grid. `to_frame` is the way to work with them.

    Attributes
    ----------
    scenario
        What every point started from.
    seed
        What reproduces the simulated points; None if there are none.
    partial
        Whether Ctrl-C ended the sweep early.
    """

    _view = VIEW
    scenario: LossSystem
    seed: int | None
    partial: bool

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each point, as in the JSON."""
        return list(self.to_dict()["rows"])


sweep = command(experiment.sweep, Sweep)
