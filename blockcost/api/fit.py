"""`fit` and its result."""

from dataclasses import dataclass

from ..experiments.logs import fit as experiment
from ..model.scenario import LossSystem
from ..report.views.fit import VIEW
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """A scenario fitted to a log.

    Attributes
    ----------
    scenario
        Its horizon is one day, or one week from Monday 00:00 if the rates repeat weekly.
    """

    _view = VIEW
    scenario: LossSystem


fit = command(experiment.fit, Fit)
