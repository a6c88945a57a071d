"""The pilot, which places the levels and sizes the moves. Its runs are no part of any estimate."""

import math
import time

import numpy as np

from ....common import limits
from ....common.arrays import Floats
from ....common.feedback import progress
from .stage import Stage, Workspace

#: The share of a stage's runs that should survive. The work for a given error is least near here.
_SURVIVAL = 0.2
#: The first guess at the share of inputs to redraw.
_FIRST_SHARE = 0.4
TUNING_LABEL = "Finding the way to the tail"


class Pilot:
    """Builds a ladder of stages, one level at a time, until it has used its runs or its time.

    A ladder that is cut short still bounds the chance of all costs above it.
    """

    def __init__(
        self,
        workspace: Workspace,
        steps: int,
        rng: np.random.Generator,
        most_runs: float,
        deadline: float,
    ) -> None:
        self.workspace, self._steps, self._rng = workspace, steps, rng
        self._most_runs, self._deadline = most_runs, deadline
        #: The ladder so far. The last stage has no next level.
        self.stages = [Stage(-math.inf, math.inf, _FIRST_SHARE)]
        self.runs = 0
        self._chance = 1.0  #: of reaching the last stage
        self._starts = np.zeros(0, np.int64)
        self._scores = np.zeros(0)  #: seen in the last stage
        self._explore()

    def climb_to_cost(self, threshold: float) -> None:
        """Add levels until a fair share of the last stage's runs cost more than `threshold`."""
        while np.mean(self._scores > threshold) < _SURVIVAL / 2 and self._can_go_on():
            self._add_level(highest=threshold + 1)

    def climb_to_chance(self, chance: float) -> float:
        """Add levels until the last stage holds the cost that has this chance, and return that."""
        while chance < self._chance * _SURVIVAL / 2 and self._can_go_on():
            self._add_level(highest=math.inf)
        share_below = max(1 - chance / self._chance, 0)
        return max(float(np.quantile(self._scores, share_below, method="lower")), 0.0)

    def _can_go_on(self) -> bool:
        is_in_budget = self.runs < self._most_runs and time.monotonic() < self._deadline
        return is_in_budget and self._chance > limits.TINY

    def _explore(self) -> None:
        """See more scores of the last stage, while tuning its moves."""
        stage = self.stages[-1]
        result = self.workspace.run_stage(stage, self._starts, self._steps, self._rng, tunes=True)
        self.stages[-1] = stage._replace(share=result.share)
        self._record(result.scores)

    def _add_level(self, highest: float) -> None:
        """Close the last stage at a level and begin the next; or learn more, if none survives."""
        if (level := next_level(self._scores)) is None:
            self._explore()
            return
        stage = self.stages[-1]._replace(next_level=min(level, highest))
        result = self.workspace.run_stage(stage, self._starts, self._steps, self._rng)
        self._record(result.scores)
        if len(result.survivors):
            self._chance *= float(np.mean(self._scores >= stage.next_level))
            self.stages[-1:] = stage, Stage(stage.next_level, math.inf, stage.share)
            self._starts, self._scores = result.survivors, np.zeros(0)
            self._explore()

    def _record(self, scores: Floats) -> None:
        self._scores = np.append(self._scores, scores)
        self.runs += len(scores)
        progress(TUNING_LABEL, min(self.runs / self._most_runs, 0.99))


def next_level(scores: Floats) -> float | None:
    """Return the score that the right share of `scores` reach; None if they are all alike."""
    values, counts = np.unique(scores, return_counts=True)
    if len(values) < 2:
        return None
    reaching = 1 - np.cumsum(counts)[:-1] / len(scores)
    return float(values[1:][np.argmin(np.abs(np.log(reaching / _SURVIVAL)))])
