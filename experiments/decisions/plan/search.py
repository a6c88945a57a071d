"""The first candidate that meets the targets, where a later one may miss them again.

1. Bisection finds some candidate that meets them while the one before it misses.
2. Unless the figures are known to be monotone, the earlier candidates are tried one by one.
3. Verdicts that rest on simulation get more runs, round by round, for as long as they could change
   the answer and time remains. Bisection goes no finer than those runs can tell apart.
4. If that leaves a narrow range, the answer's neighbours are evaluated for the report, and later
   candidates for a warning. If it leaves a wide one, the last runs go to finding its end.

Times are predicted seconds of one core, as everywhere in a plan.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from ....stats.estimates import SIDE
from .candidates import Capacities, Loads
from .data import SearchResult
from .evaluator import Evaluator
from .stages import GROWTH, LEAST_GROWTH, PLAN_SECONDS

_SCAN_DOWN_SECONDS, _SCAN_UP_SECONDS = 6.0, 2.0
#: The simulation that an unsure candidate may have in the first round, or in the scan upward.
_FIRST_ROUND_SECONDS = 0.1
#: The simulation that each neighbour gets, so that its figures are worth showing.
_NEIGHBOUR_SECONDS = 0.5
#: In a scan, an exact method that takes longer than this may give way to a few runs.
_LEAST_EXACT_SECONDS = 0.02
#: The scan upward ends after this many periods of oscillation without a miss.
_PERIODS_WITHOUT_A_MISS = 3
#: The scan downward tries at most this many candidates in order before it spreads out.
_MOST_IN_ORDER = 100
#: Up to this many unsure verdicts each get more runs; among more, bisection chooses.
_FEW_UNSURE = 4
#: Bisection stops at this share of the gap between a sure miss and a sure success.
_FINEST_SHARE = 1 / 8
#: The time kept back from the rounds, as a share, for finding the end of a wide range.
_KEPT_BACK = 0.2
_MOST_TRIES_FOR_AN_END = 3
_MOST_SHOWN = 7


def first_that_meets(evaluator: Evaluator) -> SearchResult | None:
    """Return the first candidate that meets the targets; None if none does."""
    return _Search(evaluator).run()


def coarse_to_fine(candidates: range) -> Iterator[int]:
    """Yield a range in an order in which every beginning is spread over the whole."""
    yield from candidates[:1]
    for power in reversed(range(len(candidates).bit_length())):
        yield from candidates[2**power :: 2 ** (power + 1)]


def _roundest_between(below: int, above: int) -> int:
    """Return a number near the middle that is likely to be the middle of a later round too."""
    step = 1 << max((above - below).bit_length() - 2, 0)
    return round((below + above) / 2 / step) * step


class _Search:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.candidates = evaluator, evaluator.candidates
        self.known = evaluator.evaluations
        #: The simulation that an unsure candidate may have in the present round.
        self.seconds_each = _FIRST_ROUND_SECONDS

    def run(self) -> SearchResult | None:
        index = self._bisect()
        self._scan_down(self.candidates.last if index is None else index)
        if (index := self._add_runs()) is None:
            return None
        index = self._look_again_below(index)
        earliest, latest, _ = self._certainty(index)
        if isinstance(self.candidates, Capacities) and latest - earliest >= _MOST_SHOWN:
            self._find_an_end(index)
            return self._result(index, shown=self._best_known_around(index))
        answer = self._refined(index)
        while True:
            for neighbour in self.candidates.around(answer):
                self.evaluator.evaluate(neighbour, _NEIGHBOUR_SECONDS, even_if_sure=True)
            # Those further runs can overturn an unsure verdict.
            if (again := self._bisect()) is None:
                return None
            if again == index:
                break
            answer = index = again
        result = self._result(index, checked_to=self._scan_up(index))
        if answer == index:
            return result
        return replace(result, index=answer, earliest=answer, latest=answer)

    def _result(
        self, index: int, shown: Sequence[int] = (), checked_to: float = math.inf
    ) -> SearchResult:
        earliest, latest, confidence = self._certainty(index)
        earlier = self._earlier(earliest)
        return SearchResult(
            index,
            earliest,
            latest,
            confidence,
            shown,
            later_misses=[i for i in self._tried() if i > index and self.known[i].surely_misses],
            untried=len(earlier) - sum(i in earlier for i in self._tried()),
            checked_to=checked_to,
        )

    def _tried(self) -> list[int]:
        """The candidates tried so far, apart from those that were only for the report."""
        return sorted(i for i in self.known if isinstance(i, int) and i >= self.candidates.first)

    def _meets(self, index: int) -> bool:
        return self.evaluator.evaluate(index, self.seconds_each).meets

    def _last_sure_miss(self, before: int) -> int:
        misses = (i for i in self._tried() if i < before and self.known[i].surely_misses)
        return max(misses, default=self.candidates.first - 1)

    def _first_sure_success(self) -> int | None:
        return next((i for i in self._tried() if self.known[i].surely_meets), None)

    def _some_success(self) -> int:
        """Return the first sure success, or else step up from the guess to a likely one."""
        last, index, step = self.candidates.last, self.candidates.guess, self.candidates.first_step
        if (sure := self._first_sure_success()) is not None:
            return sure
        while not self._meets(index) and index < last:
            index, step = min(index + step, last), 2 * step
        return index

    def _previous(self, index: int) -> int:
        """Return the last candidate before one that has been tried."""
        return max((i for i in self._tried() if i < index), default=self.candidates.first - 1)

    def _unsure_outliers(self, below: int, above: int) -> list[int]:
        """Return the unsure candidates that may meet the targets and that bisection could skip."""
        if self.candidates.is_monotone:
            return []
        unsure = [i for i in self._tried() if i < above and not self.known[i].is_sure]
        return unsure if len(unsure) <= _FEW_UNSURE else [i for i in unsure if i < below]

    def _bisect(self) -> int | None:
        """Return the first candidate that meets the targets, going by the present verdicts."""
        above = self._some_success()
        outliers = self._unsure_outliers(self._last_sure_miss(above), above)
        above = next(filter(self._meets, outliers), above)
        if not self._meets(above):
            return None
        below, end = self._last_sure_miss(above), above
        while above - below > max(_FINEST_SHARE * (end - self._last_sure_miss(above)), 1):
            middle = _roundest_between(below, above)
            below, above = (below, middle) if self._meets(middle) else (middle, above)
            end = above if self.known[above].is_sure else end
        return above

    def _earlier(self, index: int) -> range:
        """The candidates before one that would each have to be tried to rule them out."""
        first, step = self.candidates.first, self.candidates.scan_step
        return range(0) if self.candidates.is_monotone else range(first, index, step)

    def _scan_down(self, index: int) -> None:
        """Try earlier candidates: the nearest first, then all the rest from coarse to fine."""
        evaluator, earlier = self.evaluator, self._earlier(index)
        spent = evaluator.seconds_spent
        # Where candidates are slow, the scan may take twice what the bisection took.
        deadline = spent + max(_SCAN_DOWN_SECONDS, min(2 * spent, PLAN_SECONDS / 4))
        nearest = earlier[::-1][: min(self.candidates.oscillation // earlier.step, _MOST_IN_ORDER)]
        for candidate in chain(nearest, coarse_to_fine(earlier)):
            if (left := deadline - evaluator.seconds_spent) <= 0:
                return
            if candidate < index:
                # A few runs dismiss a plain miss sooner than a slow exact method does.
                exact_seconds = max(left / len(earlier), _LEAST_EXACT_SECONDS)
                if evaluator.evaluate(candidate, self.seconds_each, exact_seconds).surely_meets:
                    index = candidate

    def _scan_up(self, index: int) -> float:
        """Look for later candidates that miss; return how far the search for them went."""
        evaluator, candidates = self.evaluator, self.candidates
        if candidates.is_monotone:
            return math.inf
        deadline, latest_miss = evaluator.seconds_spent + _SCAN_UP_SECONDS, index
        for candidate in range(index, candidates.last + 1, candidates.scan_step):
            is_far = candidate > latest_miss + _PERIODS_WITHOUT_A_MISS * candidates.oscillation
            if (is_far or evaluator.seconds_spent > deadline) and candidate not in self.known:
                return candidate - candidates.scan_step
            if not evaluator.evaluate(candidate, _FIRST_ROUND_SECONDS, _FIRST_ROUND_SECONDS).meets:
                latest_miss = candidate
        return math.inf

    def _add_runs(self) -> int | None:
        """Bisect with ever more runs, until the answer is sure or the runs or time are used up."""
        evaluator = self.evaluator
        deadline = max((1 - _KEPT_BACK) * PLAN_SECONDS, 2 * evaluator.seconds_spent)
        while True:
            before = evaluator.seconds_spent
            index = self._bisect()
            if not any(map(evaluator.can_learn_more, self._deciding(index))):
                return index
            growth = float(GROWTH)
            if not evaluator.effort.most_runs:
                this_round = max(evaluator.seconds_spent - before, self.seconds_each)
                growth = min(growth, (deadline - evaluator.seconds_spent) / this_round)
                if growth < LEAST_GROWTH:
                    return index
            self.seconds_each *= growth

    def _deciding(self, index: int | None) -> list[int]:
        """Return the candidates whose verdicts, if they were sure, would settle the answer."""
        if index is None:
            return [self.candidates.last]
        sure = self._first_sure_success()
        above = index if sure is None else sure
        below = self._last_sure_miss(above)
        deciding = self._unsure_outliers(below, above)
        if sure is None or above - below > self.candidates.resolution:
            deciding += [self._previous(index), index]
        return [i for i in deciding if i in self.known]

    def _look_again_below(self, index: int) -> int:
        """Add runs to earlier candidates that are unsure only for want of them; return the answer.

        Bisection passed them over, and each would otherwise stretch the range down to itself.
        """
        for earlier in self._tried():
            if earlier < index and self.known[earlier].chance_of_meeting > SIDE:
                seconds = min(self.seconds_each, _NEIGHBOUR_SECONDS)
                if self.evaluator.evaluate(earlier, seconds).surely_meets:
                    return earlier
        return index

    def _find_an_end(self, index: int) -> None:
        """Look above a wide range for a candidate that clearly meets the targets."""
        step = max((index - self._certainty(index)[0]) // 2, 1)
        for _ in range(_MOST_TRIES_FOR_AN_END):
            if self._certainty(index)[1] <= (candidate := min(index + step, self.candidates.last)):
                return
            self._meets(candidate)
            step *= 2

    def _best_known_around(self, index: int) -> list[int]:
        """Return the answer, the ends of its range, and those between that had the most runs."""
        earliest, latest, _ = self._certainty(index)
        inside = [i for i in self._tried() if earliest - 1 <= i <= latest]
        ends = (earliest - 1, index, latest)
        inside.sort(key=lambda i: (i not in ends, -self.known[i].runs))
        return sorted(inside[:_MOST_SHOWN])

    def _refined(self, index: int) -> float:
        """Find the load between two exact candidates at which the targets are just met."""
        ends = [self.known.get(i) for i in (index - 1, index)]
        are_solved = all(end and not end.runs and not end.is_overloaded for end in ends)
        if not (isinstance(self.candidates, Loads) and are_solved):
            return index
        from scipy.optimize import brentq

        def excess(at: float) -> float:
            return self.evaluator.evaluate(at, self.seconds_each, math.inf).excess

        if excess(index) >= 0:
            return index
        brentq(excess, index - 1, index, xtol=1e-9)
        return min(i for i in list(self.known) if index - 1 < i <= index and excess(i) <= 0)

    def _certainty(self, index: int) -> tuple[int, float, float]:
        """Return the 95% interval of the true answer, and the chance that it is `index`."""
        chance = {i: self.known[i].chance_of_meeting for i in self._tried()}
        clear_misses = [i for i in chance if i < index and chance[i] <= SIDE]
        earliest = max(clear_misses, default=self.candidates.first - 1) + 1
        previous = self._previous(index)
        rivals = {previous, *self._unsure_outliers(earliest, index)} & chance.keys()
        earliest = min([earliest, *(i for i in rivals if chance[i] > SIDE)])
        clear = [i for i in chance if i >= index and chance[i] >= 1 - SIDE]
        # Any untried candidate since the previous one is as likely to be the answer.
        confidence = chance[index] * math.prod(1 - chance[i] for i in rivals) / (index - previous)
        return earliest, min(clear, default=math.inf), confidence
