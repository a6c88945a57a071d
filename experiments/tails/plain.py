"""The tail by plain simulation, which takes any traffic and any policy."""

import math
import time

from ...common import limits
from ...sim.simulate import Simulator
from ...sim.simulated import Simulated
from ...stats.estimates import Estimate
from ...stats.simulated_law import LEAST_TAIL_RUNS
from .question import Answer, Question, relative_error, steps_between, warn_if_short

#: A quantile's interval is trusted to stop the runs once this many lie beyond its level.
_TAIL_RUNS = 5 * LEAST_TAIL_RUNS


def plain(question: Question) -> Answer:
    """Simulate until the error or the time is reached."""
    level, began = question.level, time.monotonic()

    def figure(runs: Simulated) -> Estimate:
        law = runs.laws[question.cost]
        return law.ppf(level) if level else law.sf(question.above or 0.0)

    def share_done(runs: Simulated) -> float:
        error = relative_error(figure(runs))
        enough = runs.runs * question.chance / _TAIL_RUNS if level else math.inf
        return min(enough, (question.rel_error / error) ** 2 if error else 1.0)

    simulator = Simulator(question.model)
    done = simulator.run(
        limits.RUNS,
        question.seed,
        workers=question.workers,
        executor=question.executor,
        precision=share_done,
        max_seconds=question.max_seconds,
    )
    law, found = done.laws[question.cost], figure(done)
    error = relative_error(found)
    # Where the runs do not reach the level, the time needed follows from their number.
    shortage = _TAIL_RUNS / (done.runs * question.chance) if level else None
    warn_if_short(question, error, began, shortage)

    seen = law.sample.values
    costs = [float(steps * law.step) for steps in steps_between(seen[0], seen[-1])]
    curve = [(cost, law.sf(cost)) for cost in costs]
    how = (
        f"Plain simulation: {done.runs:,} runs on the {simulator.kernel} engine, seed"
        f" {question.seed}."
    )
    if not level:
        return Answer(how, curve, found, None, None, error, done.runs)
    shortfall = law.shortfall(level)
    if done.runs * question.chance < 1:
        # The highest run is no estimate of a level that lies beyond them all.
        found = shortfall = Estimate(math.nan, found.low, math.inf)
    return Answer(how, curve, None, found, shortfall, error, done.runs)
