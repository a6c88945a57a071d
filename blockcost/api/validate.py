"""`validate` and its result."""

from dataclasses import dataclass

from ..experiments.claims import validate as experiment
from ..experiments.claims.claim import Finding, Omission
from ..report.views.validate import VIEW
from .result import Result, command


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Result):
    """The verdicts on some claims.

    Attributes
    ----------
    claims
        The verdict on each claim that was checked, with its errors and trials.
    not_checked
        Each claim and system that was left out, with the reason.
    seed
        The seed of the simulations.
    """

    _view = VIEW
    claims: tuple[Finding, ...]
    not_checked: tuple[Omission, ...]
    seed: int


validate = command(experiment.validate, Validation)
