"""Why a search found no answer, and how sure it is of one that it found."""

import math
from collections.abc import Sequence

from scipy import special

from ....common.errors import shown
from ....common.feedback import warn
from ....common.formatting import number, percent
from ....model.policies import BuiltIn, Thresholds, policy_name
from ....model.scenario import resources
from ....stats.estimates import SIDE
from .candidates import Capacities, Loads
from .data import LeastCost, SearchResult
from .evaluation import Evaluation
from .evaluator import Evaluator
from .targets import Criterion, Targets

_MOST_RESOURCES_NAMED = 4
#: Four times the runs halve an interval. A figure right at its limit would take runs without end.
_LEAST_MORE_RUNS, _MOST_MORE_RUNS = 4, 100
#: A longer search gives its greatest number of runs to about this many candidates.
_CLOSE_CANDIDATES = 4


def why_none_meets(evaluator: Evaluator, targets: Targets) -> str:
    """Say what the most generous candidate achieves, and what may hold it back."""
    candidates, system = evaluator.candidates, evaluator.candidates.system
    causes = []
    if isinstance(system.policy, Thresholds):
        causes.append("the policy's limits refuse requests whatever is free; raise them")
    elif not isinstance(system.policy, BuiltIn):
        causes.append(f"policy {policy_name(system.policy)} refuses requests that fit; ease it")
    if isinstance(candidates, Capacities):
        others = [shown(name) for name in resources(system) if name != candidates.resource]
        if others:
            which = (
                " or ".join(others) if len(others) <= _MOST_RESOURCES_NAMED else "another resource"
            )
            causes.append(f"{which} runs out; raise that first")
    failure = _worst_failure(evaluator.evaluations[candidates.last], evaluator.criteria)
    return (
        f"no {candidates.noun} keeps {targets.description()}. Even at "
        f"{number(candidates.value(candidates.last))}, {failure}, "
        f"because {'; or '.join(causes) or 'the policy or the start refuses requests; ease it'}"
    )


def _worst_failure(evaluation: Evaluation, criteria: Sequence[Criterion]) -> str:
    if evaluation.is_overloaded:
        return "requests pile up without end"
    pairs = zip(evaluation.figures, criteria, strict=True)
    figure, criterion = max(pairs, key=lambda pair: pair[0].value / pair[1].limit)
    name, value = shown(criterion.of), percent(figure.value)
    return {
        "blocking": f"the blocking of {name} is {value}",
        "peak_blocking": f"the blocking of {name} is {value} in its worst slot",
        "late": f"the service level of {name} is {percent(1 - figure.value)}",
        "over_budget": f"the chance of exceeding the budget is {value}",
    }[criterion.kind]


def warn_about_search(evaluator: Evaluator, result: SearchResult) -> None:
    """Warn of all that qualifies the first candidate to meet the targets."""
    candidates = evaluator.candidates
    for_load = isinstance(candidates, Loads)
    for measurement in evaluator.evaluations[result.index].measurements:
        for warning in measurement.warnings:
            warn(warning)
    if unsettled := [i for i, each in evaluator.evaluations.items() if each.is_unsettled]:
        warn(
            f"At {candidates.noun} {number(candidates.value(max(unsettled)))} the requests pending "
            "reached no steady level in a trial run, so it counts as overloaded."
        )
    if result.untried:
        warn(
            f"Blocking need not be monotone here, and {result.untried:,} "
            f"{'greater loads' if for_load else 'smaller capacities'} were left untried for want "
            "of time. Those tried, spread over the whole range, all miss the target."
        )
    if math.isinf(result.latest):
        warn(
            f"The runs are too few to show that any {candidates.noun} clearly meets the target, so "
            f"this is only the best guess. {_more_runs(*_runs_to_settle(evaluator, result))}"
        )
    elif not for_load and result.confidence < 1 - 2 * SIDE:
        warn(
            f"The choice is too close to call: capacity {candidates.value(result.latest):,} is the "
            "least that clearly meets the target. "
            + _more_runs(*_runs_to_settle(evaluator, result))
        )


def warn_about_least_cost(cheapest: LeastCost) -> None:
    """Warn of all that qualifies the capacity of least total cost."""
    for warning in cheapest.warnings:
        warn(warning)
    if untried := cheapest.result.untried:
        warn(
            f"The total cost may have several dips here, and {untried:,} capacities were left "
            "untried for want of time. Those tried, spread over the whole range, all cost more."
        )
    if cheapest.more_runs and cheapest.result.confidence < 1 - 2 * SIDE:
        warn(
            "The capacities in the range cost too nearly the same to tell apart. "
            + _more_runs(*cheapest.more_runs)
        )


def _more_runs(runs: float, seconds: float) -> str:
    """Say what it would take to narrow a range."""
    unit = 10 ** max(int(math.log10(runs)) - 1, 0)  # Two digits, rounded up.
    time = f"{seconds / 60:,.0f} min" if seconds > 120 else f"{math.ceil(seconds)} s"
    return f"To narrow it, give --runs {math.ceil(runs / unit) * unit}: about {time} of one core."


def _runs_to_settle(evaluator: Evaluator, result: SearchResult) -> tuple[float, float]:
    """Return the runs for each candidate that would settle or halve the range, and their time."""
    deciding = [evaluator.evaluations.get(result.index + step) for step in (-1, 0)]
    runs = seconds = 0.0
    for measurement in (m for each in deciding if each for m in each.measurements):
        if stages := measurement.stages:
            factor, chance = float(_LEAST_MORE_RUNS), measurement.verdict.error_probability
            if result.latest - result.earliest <= 1 and chance > SIDE:
                # The standard errors to the limit grow as the square root of the runs.
                reached = max(-special.ndtri(chance), 1 / _MOST_MORE_RUNS)
                factor = min(max(factor, (special.ndtri(SIDE) / reached) ** 2), _MOST_MORE_RUNS)
            # With no miss among n runs, a chance is known to be below about 4 ÷ n.
            limits = [limit for x, limit in measurement.reading.comparisons if not x.value]
            if (needed := max(factor * stages.runs, 4 / min(limits, default=1))) > runs:
                runs, seconds = needed, _CLOSE_CANDIDATES * needed * stages.seconds_per_run
    return max(runs, 1), seconds
