"""`tail`: the chance of a very high cost, or the cost at a very high level."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import checks, limits
from ..common.errors import InputError, OutOfReach
from ..common.feedback import warn
from ..common.formatting import level_name, number
from ..model.compiled import compile_scenario
from ..model.scenario import LossSystem
from ..report.colours import BLACK
from ..report.page import Chart, Page, Table, horizon_text, interval
from ..report.result import Result, command
from ..report.views.cost_charts import COLOUR
from ..sim.execution.executors import seed_from, worker_count
from ..sim.rare.sampler import require_applicable, seconds_per_run
from ..stats.cost_figures import COSTS
from ..stats.estimates import Estimate
from . import tail_methods
from .simulate import Seed
from .tail_methods import Answer, Curve, Question

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

METHODS: dict[str, Callable[[Question], Answer]] = {
    "exact": tail_methods.exact,
    "rare": tail_methods.rare,
    "simulate": tail_methods.plain,
}
#: An exact answer that takes no longer than this beats any estimate.
_WORTH_WAITING_SECONDS = 10.0


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tail(Result):
    """Tail risk. Figures are `Estimate`s; those that were not asked for are None.

    Attributes
    ----------
    method
        ``"exact"``, ``"rare"`` or ``"simulate"``.
    probability
        P(cost > above).
    quantile, shortfall
        The cost at the level, and the mean cost of the periods beyond it.
    rel_error
        The standard error ÷ the estimate that a simulation reached.
    plain_runs
        How many plain runs the same accuracy would have needed.
    seed
        None for an exact answer.
    """

    _command = "tail"
    scenario: LossSystem
    method: str
    probability: Estimate | None
    quantile: Estimate | None
    shortfall: Estimate | None
    rel_error: float | None
    plain_runs: float | None
    seed: int | None
    _question: Question
    _answer: Answer

    @cached_property
    def _curve(self) -> Curve:
        return self._answer.curve()

    @property
    def _figures(self) -> dict[str, Estimate]:
        names = ("probability", "quantile", "shortfall")
        return {name: figure for name in names if (figure := getattr(self, name))}

    def _keys(self) -> dict[str, Any]:
        asked = {key: getattr(self._question, key) for key in ("cost", "above", "level")}
        about = {key: getattr(self, key) for key in ("rel_error", "plain_runs", "seed")}
        return {"method": self.method} | self._figures | asked | about

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each figure: ``figure``, ``value``, ``low`` and ``high``."""
        import pandas as pd

        rows = [(name, e.value, e.low, e.high) for name, e in self._figures.items()]
        return pd.DataFrame(rows, columns=["figure", "value", "low", "high"])

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        rows = [(cost, e.value, e.low, e.high) for cost, e in self._curve]
        return {"curve": pd.DataFrame(rows, columns=["cost", "probability", "low", "high"])}

    def _shown(self, figure: Estimate) -> str:
        return (
            number(figure.value, 7 if figure is self.probability else 6)
            if self.method == "exact"
            else interval(figure)
        )

    def _sentence(self) -> str:
        question = self._question
        subject = f"the {question.cost} cost over {horizon_text(self.scenario)}"
        if self.quantile and self.shortfall and question.level:
            if self.quantile.high == math.inf:
                return (
                    f"At the {level_name(question.level)} level {subject} is at least "
                    f"{number(self.quantile.low, 12)}. The runs were too few to say more."
                )
            return (
                f"In {level_name(question.level)} of periods {subject} is at most"
                f" {self._shown(self.quantile)}. In the rest it averages"
                f" {self._shown(self.shortfall)}."
            )
        assert self.probability
        chance = self.probability.value
        odds = f", or 1 period in {_roughly(1 / chance)}" if 0 < chance < 0.5 else ""
        shown = (
            f"at most {number(self.probability.high, 2)}"
            if self.probability.high and not chance > 0
            else self._shown(self.probability)
        )
        return f"The chance that {subject} exceeds {number(question.above, 12)} is {shown}{odds}."

    def _draw(self, axes: "Axes") -> None:
        question, colour = self._question, COLOUR[self._question.cost]
        points = [(cost, e.value, e.low, e.high) for cost, e in self._curve if e.value > 0]
        if points:
            costs, value, low, high = np.array(points).T
            band = "Error bounds" if self.method == "exact" else "95% band"
            axes.fill_between(
                costs, low, np.minimum(high, 1), color=colour, alpha=0.3, linewidth=0, label=band
            )
            axes.plot(costs, value, color=colour, label=f"P({question.cost} cost > x)")
        cost = self.quantile.value if self.quantile else question.above
        chance = self.probability.value if self.probability else question.chance
        if cost is not None and chance > 0:
            axes.plot([cost], [chance], "o", color=BLACK, label="The answer")
        if points:
            axes.set_yscale("log")
            axes.legend()
        else:
            axes.text(
                0.5, 0.5, "No cost has a chance above 1e-300", ha="center", transform=axes.transAxes
            )
        axes.set(title="The tail", xlabel="Cost x", ylabel="Chance of exceeding x")

    def _page(self) -> Page:
        digits = 10 if self.method == "exact" else 5
        rows = [
            [name.capitalize(), *(number(x, digits) for x in (e.value, e.low, e.high))]
            for name, e in self._figures.items()
        ]
        ends = "numerical error bounds" if self.method == "exact" else "a 95% interval"
        table = Table(
            "The figures",
            ["", "Value", "Low", "High"],
            rows,
            f"Low and high are {ends}.",
        )
        method = [self._answer.how]
        if self.plain_runs and self.method != "simulate":
            accuracy = (
                "the same accuracy" if self.method == "rare" else "an error of 5% on this chance"
            )
            method.append(
                f"Plain simulation would need about {_roughly(self.plain_runs)} runs for"
                f" {accuracy}."
            )
        chart = Chart(
            "exceedance", "The chance of exceeding each cost, on a log scale.", self._draw
        )
        return Page(
            "Tail risk", self._sentence(), [table], [chart], method, self.scenario, self.seed
        )


def _roughly(count: float) -> str:
    return number(float(f"{count:.3g}"), 3)


@command
def tail(
    scenario: LossSystem,
    *,
    above: float | None = None,
    level: float | None = None,
    cost: str = "shadow",
    method: str = "auto",
    rel_error: float | None = None,
    max_seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Tail:
    """Find P(cost > `above`), or the quantile and shortfall at `level`, however far out.

    Parameters
    ----------
    scenario
        The system and its horizon.
    above, level
        Give one: a cost, or a level such as 0.999999.
    cost
        ``"shadow"`` or ``"simplified"``.
    method
        ``"exact"``, ``"rare"``, ``"simulate"``, or ``"auto"`` to choose by predicted time.
    rel_error
        Standard error ÷ estimate at which a simulation stops; by default 0.05 for a probability
        and 0.005 for a quantile.
    max_seconds
        Time after which a simulation stops; by default 60.
    rng, workers, executor
        As for `simulate`.
    """
    if (above is None) == (level is None):
        raise InputError("give either --above with a cost, or --level with one such as 0.999999")
    method = checks.named("method", checks.one_of, method, ["auto", *METHODS], "method")
    question = Question(
        cost=checks.named("cost", checks.one_of, cost, COSTS, "cost model"),
        above=checks.optional("above", checks.finite, above),
        level=checks.optional("level", checks.fraction, level),
        rel_error=checks.optional("rel_error", checks.fraction, rel_error)
        or (0.005 if level else 0.05),
        max_seconds=checks.optional("max_seconds", checks.positive, max_seconds)
        or limits.EXACT_SECONDS,
        seed=seed_from(rng),
        workers=worker_count(workers),
        executor=executor,
        model=compile_scenario(scenario),
    )
    method, answer = (
        _first_that_works(question) if method == "auto" else (method, _only(method, question))
    )
    if answer.probability and answer.probability.high == limits.TINY:
        warn("The chance is below 1e-300, so it is given as 0 with that bound.")
    return Tail(
        scenario=scenario,
        method=method,
        probability=answer.probability,
        quantile=answer.quantile,
        shortfall=answer.shortfall,
        rel_error=answer.rel_error,
        plain_runs=answer.plain_runs,
        seed=None if method == "exact" else question.seed,
        _question=question,
        _answer=answer,
    )


def _only(method: str, question: Question) -> Answer:
    try:
        return METHODS[method](question)
    except OutOfReach as error:
        raise OutOfReach(
            f"the {method} method is out of reach because {error}; try --method auto"
        ) from None


def _first_that_works(question: Question) -> tuple[str, Answer]:
    """Try the exact method if it is predicted to be quick enough, then rare, then plain."""
    try:
        require_applicable(question.model)
        runs = 20 / (0.05 if question.level else question.rel_error) ** 2
        patience = max(_WORTH_WAITING_SECONDS, runs * seconds_per_run(question.model))
    except OutOfReach:
        patience = math.inf
    try:
        if tail_methods.exact_seconds(question) <= min(patience, question.max_seconds):
            answer = tail_methods.exact(question)
            if not (answer.probability and math.isnan(answer.probability.value)):
                return "exact", answer
    except OutOfReach:
        pass  # The result names the method that took its place.
    try:
        return "rare", tail_methods.rare(question)
    except OutOfReach as error:
        warn(f"Plain simulation is used, which cannot see far into the tail, because {error}.")
    return "simulate", tail_methods.plain(question)
