"""What `simulate` returns, and how it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..model.estimates import Estimate
from ..model.simulated_law import SimulatedLaw
from ..model.system import LossSystem
from .cost_charts import cost_charts
from .cost_figures import COSTS, CostFigures
from .output.page import Page, Table, horizon_text, interval, number, percent
from .output.result import Result
from .solve import COST_MODELS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    """Simulated results. Every figure is an `Estimate`.

    Attributes
    ----------
    blocking
        Refused ÷ offered within the horizon, by class.
    utilisation
        The share in use over the horizon, by resource; a single unnamed one is ``"capacity"``.
    shadow, simplified
        The laws of the cost over the horizon.
    runs, arrivals
        The runs finished, and the requests offered in them.
    seed, engine
        What reproduces the result; the engine is ``"compiled"`` or ``"simpy"``.
    partial
        Whether Ctrl-C ended the simulation early.
    samples, trace
        Frames with a row per run and per event, if they were asked for.
    """

    _command = "simulate"
    scenario: LossSystem
    blocking: Mapping[str, Estimate]
    utilisation: Mapping[str, Estimate]
    shadow: SimulatedLaw
    simplified: SimulatedLaw
    runs: int
    arrivals: int
    seed: int
    engine: str
    partial: bool
    samples: "pd.DataFrame | None"
    trace: "pd.DataFrame | None"
    _figures: Mapping[str, CostFigures[Estimate]]
    _method: str

    @property
    def _laws(self) -> dict[str, SimulatedLaw]:
        return {"shadow": self.shadow, "simplified": self.simplified}

    def _keys(self) -> dict[str, Any]:
        names = ("blocking", "utilisation", "runs", "arrivals", "seed", "engine", "partial")
        return {name: getattr(self, name) for name in names} | dict(self._figures)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each figure: ``of``, ``figure``, ``value``, ``low`` and ``high``."""
        import pandas as pd

        rows = [(cost, row.key, row.value) for cost in COSTS for row in self._figures[cost].rows()]
        for figure in ("blocking", "utilisation"):
            rows += [(name, figure, value) for name, value in getattr(self, figure).items()]
        flat = [(of, figure, e.value, e.low, e.high) for of, figure, e in rows]
        return pd.DataFrame(flat, columns=["of", "figure", "value", "low", "high"])

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        frames = {
            f"{cost}-histogram": pd.DataFrame(
                {"cost": law._resolved()[0], "runs": law._sample.counts}
            )
            for cost, law in self._laws.items()
        }
        extras = {"samples": self.samples, "trace": self.trace}
        return frames | {name: frame for name, frame in extras.items() if frame is not None}

    def _answer(self) -> str:
        shadow = self._figures["shadow"]
        return (
            f"{'Partial result. ' * self.partial}Over {horizon_text(self.scenario)}, refused"
            f" requests cost {interval(shadow.mean)} on average, and at most"
            f" {interval(shadow.quantiles['0.99'])} in 99% of periods."
        )

    def _page(self) -> Page:
        costs = [
            [
                a.label,
                *(interval(row.value, percent if row.is_probability else number) for row in (a, b)),
            ]
            for a, b in zip(*(self._figures[cost].rows() for cost in COSTS), strict=True)
        ]
        shares = [
            [f"Blocking of {name}", interval(e, percent)] for name, e in self.blocking.items()
        ]
        shares += [
            [f"Utilisation of {name}", interval(e, percent)] for name, e in self.utilisation.items()
        ]
        tables = [
            Table("Cost over the horizon", ["", "Shadow", "Simplified"], costs, COST_MODELS),
            Table("Within the horizon", ["", "Simulated"], shares),
        ]
        charts = cost_charts({}, self._laws)
        title = "Simulated cost of refused requests"
        return Page(title, self._answer(), tables, charts, [self._method], self.scenario, self.seed)
