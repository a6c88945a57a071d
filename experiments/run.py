"""`run`: simulate a scenario, solve it, and compare the two."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..model import files
from ..model.feedback import collected_warnings
from ..model.numeric import numeric
from ..model.system import LossSystem
from .compare import Fit, goodness_of_fit
from .cost_charts import cost_charts
from .cost_figures import COSTS, Above, thresholds
from .output.page import MISSING, Chart, Page, Table, interval, number, percent
from .output.result import Result, command
from .simulate import Request, Seed, job_for, simulation
from .simulation_result import Simulation
from .solve import Solution, solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_PRICED_STATES = 50_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Result):
    """A simulation beside the exact answer.

    Attributes
    ----------
    simulated, exact
        The results of `simulate` and `solve`.
    comparison
        The fit of each cost model: its ``p_value``, ``distance`` and ``verdict``; None where the
        exact law is out of reach.
    """

    _command = "run"
    simulated: Simulation
    exact: Solution
    comparison: Mapping[str, Fit | None]

    @property
    def partial(self) -> bool:
        """Whether Ctrl-C ended the simulation early."""
        return self.simulated.partial

    def _keys(self) -> dict[str, Any]:
        parts = {"simulated": self.simulated.to_dict(), "exact": self.exact.to_dict()}
        return parts | {"comparison": self.comparison, "seed": self.simulated.seed}

    def to_frame(self) -> "pd.DataFrame":
        """Return the simulation's frame with a column ``exact`` added."""
        exact = self.exact.to_frame().rename(columns={"value": "exact"})
        return self.simulated.to_frame().merge(exact, how="left", on=["of", "figure"])

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        return self.exact._more_frames() | self.simulated._more_frames()

    def _cost_rows(self, cost: str) -> list[list[str]]:
        figures = self.exact._figures.get(cost)
        exact = {row.key: row.value for row in figures.rows()} if figures else {}
        exact |= (self.exact.moments or {}) if cost == "shadow" else {}
        rows = []
        for row in self.simulated._figures[cost].rows():
            style = percent if row.is_probability else number
            rows.append([row.label, style(exact.get(row.key)), interval(row.value, style)])
        return rows

    def _verdict(self, cost: str) -> str:
        if (fit := self.comparison[cost]) is None:
            return "There is no exact law to compare with."
        gap = f"their distribution functions differ by at most {fit.distance:.2g}"
        return {
            "agrees": f"The simulation agrees with the exact law (p = {fit.p_value:.2g}; {gap}).",
            "disagrees": (
                f"The simulation DISAGREES with the exact law (p = {fit.p_value:.2g}; {gap}). "
                "Chance does that once in 1,000 seeds; if another seed does too, trust neither."
            ),
            "untested": f"The runs are too few to test against the exact law ({gap}).",
        }[fit.verdict]

    def _price_charts(self) -> list[Chart]:
        """Price against occupancy, where exact prices apply and are quick to find when drawn."""
        exact = self.exact
        # The variance rate comes from the same equation, so it exists just where prices do.
        if not exact.variance_rate or (exact.states or math.inf) > _MOST_PRICED_STATES:
            return []
        if exact.blocking is None or min(exact.blocking.values()) == 1:
            return []

        def draw(axes: "Axes") -> None:
            from .pricing.prices import prices

            with collected_warnings(quiet=True):
                prices(exact.scenario, method="exact")._page().charts[0].draw(axes)

        return [
            Chart("prices", "The shadow price of an admitted request; `prices` has more.", draw)
        ]

    def _page(self) -> Page:
        exact, simulated = self.exact, self.simulated
        shares = [
            [
                f"{figure.capitalize()} of {name}",
                percent((getattr(exact, figure) or {}).get(name)),
                interval(value, percent),
            ]
            for figure in ("blocking", "utilisation")
            for name, value in getattr(simulated, figure).items()
        ]
        is_steady = simulated.scenario.start == "stationary" and not any(
            hasattr(traffic.arrival_rate, "rates") for traffic in simulated.scenario.classes
        )
        caveat = (
            "The exact figures are for the long run and the simulated ones for this horizon, so"
            " they may differ."
        )
        header = ["", "Exact", "Simulated"]
        tables = [
            Table(
                "Shadow cost: your real exposure",
                header,
                self._cost_rows("shadow"),
                self._verdict("shadow"),
            ),
            Table(
                "Blocking and utilisation",
                header,
                shares,
                "" if is_steady or shares[0][1] == MISSING else caveat,
            ),
            Table(
                "Simplified cost: the paper's model",
                header,
                self._cost_rows("simplified"),
                self._verdict("simplified"),
            ),
        ]
        return Page(
            "Cost of refused requests, simulated and exact",
            exact._answer() if exact.shadow and not self.partial else simulated._answer(),
            tables,
            cost_charts(exact._laws, simulated._laws) + self._price_charts(),
            [exact._models_note(), *exact._method(), simulated._method],
            simulated.scenario,
            simulated.seed,
        )


@command
def run(
    scenario: LossSystem,
    *,
    runs: int | None = None,
    rng: Seed = None,
    above: Above = (),
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    checkpoint: files.PathLike | None = None,
    samples: bool = False,
    trace: bool = False,
) -> Comparison:
    """Simulate a scenario, solve it exactly as far as possible, and test one against the other.

    The arguments are those of `simulate`.
    """
    request = Request(
        runs, rng, engine, workers, executor, rel_error, max_seconds, checkpoint, samples, trace
    )
    limits = thresholds(above)
    with collected_warnings() as about_both:
        model = numeric(scenario)
    with collected_warnings() as about_simulation:
        job = job_for(model, request)
    with collected_warnings() as about_solution:
        exact = solution(scenario, model, limits)
    with collected_warnings() as later:
        simulated = simulation(scenario, model, job, limits, request)
    fits = {cost: goodness_of_fit(simulated._laws[cost], law) for cost, law in exact._laws.items()}
    return Comparison(
        simulated=replace(simulated, warnings=(*about_both, *about_simulation, *later)),
        exact=replace(exact, warnings=(*about_both, *about_solution)),
        comparison={cost: fits.get(cost) for cost in COSTS},
    )
