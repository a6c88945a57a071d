"""One stage of a population: Markov chains over the runs whose score reaches a level."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....common.arrays import Floats, Ints
from ....common.errors import OutOfReach
from ....common.jit import kernel, step
from ...engines.event.arrivals import Traffic
from ...engines.event.records import MOST_PENDING, State, new_state
from .inputs import BYTES_PER_REQUEST, Runs, Timetable, copy_run, empty_runs, redraw, widened
from .score import Scoring, score_run

#: The memory that the populations under way may take together.
MOST_BYTES = 1.5e9
#: A chain mixes best when it accepts about this share of its moves.
_ACCEPTANCE = 0.35
#: While tuning, a move changes the logarithm of the share by about this ÷ √(moves so far).
_TUNING_GAIN = 1.5
_LEAST_SHARE, _MOST_SHARE = 1e-6, 0.9
#: Each move's share varies by up to this factor either way, so that no one size need suit all runs.
_SHARE_SPREAD = 2.0


class Problem(NamedTuple):
    """How runs are drawn and scored."""

    timetable: Timetable
    traffic: Traffic
    scoring: Scoring
    resources: int


class Stage(NamedTuple):
    """The settings of one stage. The first has no level, and draws every run afresh."""

    level: float  #: the least score of its runs
    next_level: float  #: the score at which a run survives to the next stage
    share: float  #: of the inputs that a move redraws


class TrafficSums(NamedTuple):
    """Sums, within the horizon, over the runs that pass the threshold and do not survive."""

    requests: Floats  #: (K,)
    holding: Floats  #: (K,)
    peak_demand: Floats  #: (1,)


@dataclass(frozen=True)
class StageResult:
    """What the chains of one stage visited."""

    scores: Floats
    survivors: Ints  #: the places of a uniform sample of the runs that reached the next level
    share: float  #: as tuned, if it was
    sums: TrafficSums


class _Chains(NamedTuple):
    """Places in `Runs`: where each chain starts, where survivors go, and two to work in."""

    starts: Ints
    survivors: Ints
    spare: Ints


class Workspace:
    """The runs of one population: the starts of its chains, the survivors, and two spare."""

    def __init__(self, problem: Problem, chains: int, width: int) -> None:
        self._problem, self._chains = problem, chains
        self._make_room(empty_runs(problem.timetable, 2 * chains + 2, width))

    @property
    def longest_run(self) -> int:
        """The most requests in any run that it holds."""
        return int(self._runs.length.max())

    def run_stage(
        self,
        stage: Stage,
        survivors: Ints,
        steps: int,
        rng: np.random.Generator,
        *,
        threshold: float = math.inf,
        tunes: bool = False,
    ) -> StageResult:
        """Visit `steps` runs in each chain, starting evenly from the last stage's `survivors`.

        Those are left as they are. The first stage has none.
        """
        chains, classes = self._chains, len(self._problem.timetable.class_chance)
        starts = np.resize(rng.permutation(survivors) if len(survivors) else 0, chains)
        other_half = np.arange(chains) + (chains if starts[0] < chains else 0)
        places = _Chains(starts, other_half, 2 * chains + np.arange(2))
        scores, before = np.empty((chains, steps)), rng.bit_generator.state
        while True:
            sums = TrafficSums(np.zeros(classes), np.zeros(classes), np.zeros(1))
            survived, share = _run_chains(
                self._problem,
                self._state,
                self._runs,
                places,
                stage,
                threshold,
                tunes,
                scores,
                sums,
                rng,
            )
            if self._state.run["is_out_of_memory"][0]:
                raise OutOfReach("a run had too many requests in progress or pending")
            if survived >= 0:
                return StageResult(scores.ravel(), other_half[:survived], share, sums)
            # Repeat with the same random numbers, so that the room has no effect on the result.
            rng.bit_generator.state, width = before, 2 * self._runs.width
            if bytes_for(chains, width) > 2 * MOST_BYTES:
                raise OutOfReach(f"runs in the tail have over {width // 2:,} requests each")
            self._make_room(widened(self._runs, width))

    def _make_room(self, runs: Runs) -> None:
        system, resources = self._problem.scoring.system, self._problem.resources
        pending = min(runs.width, MOST_PENDING)
        self._runs = runs
        self._state = new_state(system, resources, calls=runs.width, pending=pending)


def bytes_for(chains: int, width: int) -> float:
    """Return the size of a `Workspace`."""
    return float(BYTES_PER_REQUEST * (2 * chains + 2) * width)


@kernel
def _run_chains(
    problem: Problem,
    state: State,
    runs: Runs,
    chains: _Chains,
    stage: Stage,
    threshold: float,
    tunes: bool,
    scores: Floats,
    sums: TrafficSums,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Fill in `scores`. Return how many runs survived, or −1 if one had no room; and the share."""
    timetable, share, is_first = problem.timetable, stage.share, stage.level == -math.inf
    survived = moves = 0
    for chain, current in enumerate(chains.starts):
        for visit in range(scores.shape[1]):
            if visit or is_first:
                proposed = chains.spare[1] if current == chains.spare[0] else chains.spare[0]
                size = 1.0 if is_first else _varied(share, rng)
                if not redraw(timetable, problem.traffic, runs, current, proposed, size, rng):
                    return -1, share
                score = score_run(
                    problem.scoring, timetable, state, runs, proposed, stage.level < 0
                )
                if state.run[0].is_out_of_memory:
                    return -1, share
                if score >= stage.level:
                    current, runs.score[proposed] = proposed, score
                if tunes and not is_first:
                    moves += 1
                    share = _tuned(share, score >= stage.level, moves)
            scores[chain, visit] = runs.score[current]
            if runs.score[current] >= stage.next_level:
                survived += 1
                _sample_survivor(runs, current, chains.survivors, survived, rng)
            elif runs.score[current] > threshold:
                _add_traffic(problem, runs, current, sums)
    return survived, share


@step
def _varied(share: float, rng: np.random.Generator) -> float:
    return float(min(share * _SHARE_SPREAD ** (2 * rng.random() - 1), _MOST_SHARE))


@step
def _tuned(share: float, is_accepted: bool, moves: int) -> float:
    """Take a Robbins–Monro step toward the share that gives the best acceptance."""
    change = _TUNING_GAIN * (is_accepted - _ACCEPTANCE) / math.sqrt(moves + 1)
    return min(max(share * math.exp(change), _LEAST_SHARE), _MOST_SHARE)


@step
def _sample_survivor(
    runs: Runs, run: int, places: Ints, survived: int, rng: np.random.Generator
) -> None:
    """Keep a uniform sample of those that have `survived` so far, by reservoir sampling."""
    place = survived - 1 if survived <= len(places) else int(rng.random() * survived)
    if place < len(places):
        copy_run(runs, run, places[place])


@step
def _add_traffic(problem: Problem, runs: Runs, run: int, sums: TrafficSums) -> None:
    timetable, requests, first = problem.timetable, runs.requests, run * runs.width
    for n in range(first + len(timetable.given), first + runs.length[run]):
        if 0 <= requests.time[n] < problem.scoring.horizon:
            sums.requests[requests.class_of[n]] += 1
            sums.holding[requests.class_of[n]] += requests.duration[n]
    peak = 0.0
    for period in range(timetable.first_counted_period, timetable.periods):
        row = problem.traffic.demand_rows[runs.row[run, period]]
        peak = max(peak, runs.factor[run, period] * row.mean())
    sums.peak_demand[0] += peak
