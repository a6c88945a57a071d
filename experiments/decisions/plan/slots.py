"""The blocking in each slot of a rate profile or schedule, at a plan's answer."""

from contextlib import suppress

from ....common.errors import OutOfReach
from ....model.features import Feature
from .data import Slots
from .evaluator import Evaluator
from .measures import LongRunShares
from .targets import Targets

#: The simulation that these figures may take, where the search had no need of them.
_SECONDS = 2.0


def blocking_by_slot(
    evaluator: Evaluator, targets: Targets, index: float
) -> tuple[Slots | None, int]:
    """Return the figures at a candidate, if it has slots, and any runs made for them alone."""
    if not evaluator.candidates.features & (Feature.RATE_PROFILE | Feature.SCHEDULE):
        return None, 0
    known = evaluator.evaluations.get(index)
    if known and known.measurements and (slots := known.measurements[0].reading.by_slot):
        return slots, 0
    own = Evaluator([LongRunShares(targets, by_slot=True)], evaluator.candidates, evaluator.effort)
    with suppress(OutOfReach):
        for measurement in own.evaluate(index, _SECONDS, even_if_sure=True).measurements:
            return measurement.reading.by_slot, own.runs
    return None, 0
