"""The first candidate that meets a target, where a later one may miss it again.

Bisection finds some candidate that meets the target while the one before it misses. Unless
blocking is known to be monotone, the earlier candidates are then tried one by one. Verdicts that
rest on simulation get more runs, round by round, for as long as they could change the answer.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...analytic.product_form.sizing import capacities_that_meet
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ...common.limits import OCCUPANCY_LEVELS
from ...model.compiled import Model
from ...model.policies import CompleteSharing
from ...stats.estimates import SIDE
from .candidates import Capacities, Loads
from .targets import BlockingTarget
from .trials import GROWTH, PLAN_SECONDS, Judge

_SCAN_DOWN_SECONDS, _SCAN_UP_SECONDS = 6.0, 2.0
#: The scan above the answer ends after this many periods of blocking without a miss.
_TEETH = 3
_SHOWN_SECONDS = 0.5
#: Up to this many verdicts in doubt each get more runs; among more, bisection chooses.
_FEW = 4


@dataclass(frozen=True)
class Choice:
    """The outcome of a search, in candidate numbers."""

    index: float
    earliest: float  #: the 95% interval of the true answer
    latest: float
    confidence: float = 1.0  #: that `index` is the true answer
    later_misses: Sequence[int] = ()
    untried: int = 0  #: earlier candidates that might meet the target, and were not tried
    checked_to: float = math.inf  #: every later candidate up to this one is accounted for


def search(judge: Judge, model: Model) -> Choice | None:
    """Return the first candidate that meets the target; None if none does."""
    try:
        return _from_one_recursion(judge, model) or _Search(judge).run()
    finally:
        progress("Planning", 1)


def _from_one_recursion(judge: Judge, model: Model) -> Choice | None:
    candidates, limits = judge.candidates, judge.target.limits
    if (
        isinstance(candidates, Capacities)
        and isinstance(judge.target, BlockingTarget)
        and judge.method != "simulate"
        and isinstance(candidates.system.policy, CompleteSharing)
        and model.has_constant_rates
        and len(model.capacity) == 1
        and candidates.last < OCCUPANCY_LEVELS
    ):
        size = np.rint(candidates.size / float(candidates.step)).astype(np.int64)
        with suppress(OutOfReach):
            meets = capacities_that_meet(model.load, size, limits)
            least = candidates.least_for_start
            index = least + int(np.append(meets[least:], True).argmax())
            misses = index + np.flatnonzero(~meets[index:])
            for neighbour in candidates.around(index):
                judge.trial(neighbour)
            return Choice(index, index, index, later_misses=misses.tolist())
    return None


class _Search:
    def __init__(self, judge: Judge) -> None:
        self.judge, self.candidates, self.trials = judge, judge.candidates, judge.trials

    def run(self) -> Choice | None:
        judge, candidates = self.judge, self.candidates
        index = self._first_meeting()
        self._scan_down(candidates.last if index is None else index)
        if (index := self._settle()) is None:
            return None
        shown: float = self._polished(index)
        while True:
            for neighbour in candidates.around(shown):
                judge.trial(neighbour, least=_SHOWN_SECONDS)
            # The runs added for show can overturn a verdict that was in doubt.
            if (again := self._first_meeting()) == index:
                break
            if again is None:
                return None
            shown = index = again
        earliest, latest, confidence = self._certainty(index)
        if shown != index:
            earliest = latest = shown
        checked_to = self._scan_up(index)
        later = [i for i in self._tried() if i > index and self._surely_misses(i)]
        untried = sum(i not in self.trials for i in self._earlier(index)[:100_000])
        untried += max(len(self._earlier(index)) - 100_000, 0)
        return Choice(shown, earliest, latest, confidence, later, untried, checked_to)

    def _tried(self) -> list[int]:
        """The candidates tried so far, apart from those that were only for show."""
        first = self.candidates.first
        return sorted(i for i in self.trials if isinstance(i, int) and i >= first)

    def _meets(self, index: int) -> bool:
        progress("Planning", min(self.judge.spent / PLAN_SECONDS, 0.99))
        return self.judge.trial(index).meets

    def _surely_misses(self, index: int) -> bool:
        return self.trials[index].is_sure and not self.trials[index].meets

    def _bracket(self) -> tuple[int, int]:
        """The first candidate that surely meets, or else the last; and the sure miss before it."""
        candidates = self.candidates
        index, stride = candidates.guess, candidates.stride
        while not (
            sure := [i for i in self._tried() if self.trials[i].is_sure and self.trials[i].meets]
        ) and (index < candidates.last or stride):
            self._meets(index)
            stride *= index < candidates.last
            index, stride = min(index + stride, candidates.last), 2 * stride
        above = sure[0] if sure else candidates.last
        misses = [i for i in self._tried() if i < above and self._surely_misses(i)]
        return max(misses, default=candidates.first - 1), above

    def _in_doubt(self, below: int, above: int) -> list[int]:
        """The verdicts in doubt that bisection between two candidates cannot be left to settle."""
        if self.candidates.is_monotone:
            return []
        doubtful = [i for i in self._tried() if i < above and not self.trials[i].is_sure]
        return doubtful if len(doubtful) <= _FEW else [i for i in doubtful if i < below]

    def _first_meeting(self) -> int | None:
        below, above = self._bracket()
        above = next(filter(self._meets, self._in_doubt(below, above)), above)
        if not self._meets(above):
            return None
        misses = [i for i in self._tried() if i < above and self._surely_misses(i)]
        below = max(misses, default=self.candidates.first - 1)
        while above - below > 1:
            middle = (below + above) // 2
            below, above = (below, middle) if self._meets(middle) else (middle, above)
        return above

    def _earlier(self, index: int) -> range:
        first, spacing = self.candidates.first, self.candidates.spacing
        return range(0) if self.candidates.is_monotone else range(first, index, spacing)

    def _scan_down(self, index: int) -> None:
        """Try earlier candidates: the nearest first, then all the rest from coarse to fine."""
        judge, earlier = self.judge, self._earlier(index)
        # Where trials are dear, the scan may take twice what the bisection took.
        deadline = judge.spent + max(_SCAN_DOWN_SECONDS, min(2 * judge.spent, PLAN_SECONDS))
        nearest = earlier[::-1][: min(self.candidates.tooth // earlier.step, 100)]
        for candidate in chain(nearest, _coarse_to_fine(earlier)):
            if (left := deadline - judge.spent) <= 0:
                return
            if candidate < index:
                # A few runs dismiss a plain miss sooner than a slow exact method does.
                trial = judge.trial(candidate, quick=max(left / len(earlier), 0.02))
                index = candidate if trial.meets and trial.is_sure else index

    def _scan_up(self, index: int) -> float:
        """Look for later candidates that miss; return how far the search for them went."""
        judge, candidates = self.judge, self.candidates
        if candidates.is_monotone:
            return math.inf
        deadline, judge.patience = judge.spent + _SCAN_UP_SECONDS, 0.1
        latest_miss = index
        for candidate in range(index, candidates.last + 1, candidates.spacing):
            is_far = candidate > latest_miss + _TEETH * candidates.tooth
            if (is_far or judge.spent > deadline) and candidate not in self.trials:
                return candidate - candidates.spacing
            if not judge.trial(candidate, quick=0.1).meets:
                latest_miss = candidate
        return math.inf

    def _settle(self) -> int | None:
        """Add runs until the answer is sure, or the runs or the time are used up."""
        judge = self.judge
        deadline = math.inf if judge.request.runs else judge.spent + PLAN_SECONDS
        while True:
            before = judge.spent
            index = self._first_meeting()
            below, above = self._bracket()
            open_ones = self._in_doubt(below, above)
            if above - below > self.candidates.close_enough or not self.trials[above].is_sure:
                open_ones += [above] if index is None else [index - 1, index]
            growing = [
                trial
                for trial in map(self.trials.get, open_ones)
                if trial and not trial.is_sure and judge.can_grow(trial)
            ]
            next_round = max(GROWTH * (judge.spent - before), judge.patience)
            if not growing or judge.spent + next_round > deadline:
                return index
            judge.patience *= GROWTH

    def _polished(self, index: int) -> float:
        """Find the load between two candidates at which the target is just met."""
        judge = self.judge
        ends = [self.trials.get(i) for i in (index - 1, index)]
        if not isinstance(self.candidates, Loads) or not all(t and not t.runs for t in ends):
            return index
        from scipy.optimize import brentq

        def excess(at: float) -> float:
            values = [figure.value for figure in judge.trial(at, quick=math.inf).figures]
            return float(np.max(values / judge.target.limits)) - 1

        if excess(index) >= 0:
            return index
        brentq(excess, index - 1, index, xtol=1e-9)
        return min(i for i in list(self.trials) if index - 1 < i <= index and excess(i) <= 0)

    def _certainty(self, index: int) -> tuple[float, float, float]:
        chance = {i: self.trials[i].chance_of_meeting for i in self._tried()}
        clear_misses = [i for i in chance if i < index and chance[i] <= SIDE]
        earliest = max(clear_misses, default=self.candidates.first - 1) + 1
        rivals = {index - 1, *self._in_doubt(earliest, index)} & chance.keys()
        earliest = min([earliest, *(i for i in rivals if chance[i] > SIDE)])
        clear = [i for i in chance if i >= index and chance[i] >= 1 - SIDE]
        confidence = chance[index] * math.prod(1 - chance[i] for i in rivals)
        return earliest, min(clear, default=math.inf), confidence


def _coarse_to_fine(candidates: range) -> Iterator[int]:
    yield from candidates[:1]
    for power in reversed(range(len(candidates).bit_length())):
        yield from candidates[2**power :: 2 ** (power + 1)]
