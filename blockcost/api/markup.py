"""`markup` and its result."""

from dataclasses import dataclass

from ..experiments.decisions import markup as experiment
from ..experiments.decisions.markup import Cover
from ..model.scenario import LossSystem
from ..report.views.markup import VIEW
from ..stats.estimates import Estimate
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Markup(Result):
    """The price of risk. `to_frame` gives it at every horizon.

    Attributes
    ----------
    level
        The probability with which the cost is covered.
    shadow, simplified
        ``markup``, ``break_even`` and ``quantile`` at the scenario's horizon, as estimates.
        `simplified` is None where that cost has no meaning.
    admitted
        The mean number of requests admitted in that horizon.
    seed
        What reproduces the result.
    """

    _view = VIEW
    scenario: LossSystem
    level: float
    shadow: Cover
    simplified: Cover | None
    admitted: Estimate
    seed: int


markup = command(experiment.markup, Markup)
