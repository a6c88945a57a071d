"""What `plan` returns, and how it is shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import number, percent
from ...model.scenario import LossSystem
from ...report.colours import BLACK, GREY, PALETTE, literal
from ...report.page import Chart, Page, Table, interval
from ...report.result import Result
from ...report.views.drawing import MARKERS, draw_estimates
from ...stats.estimates import SIDE, Estimate
from .targets import BlockingTarget, Target

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Neighbour:
    """A capacity or load factor near the answer."""

    value: float
    figures: Sequence[Estimate]
    meets: bool
    doubt: float
    runs: int

    def text(self, position: int) -> str:
        """One figure, with its interval unless that is too narrow to show."""
        figure = self.figures[position]
        is_sharp = not self.runs and figure.high - figure.low <= 1e-3 * figure.value
        return percent(figure.value) if is_sharp else interval(figure, percent)

    @property
    def verdict(self) -> str:
        """Whether it meets the target, in a word or two."""
        return "perhaps " * (self.doubt > SIDE) + ("met" if self.meets else "missed")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Result):
    """The capacity or load that meets a target.

    Attributes
    ----------
    scenario
        The scenario at that capacity or load.
    capacity, resource
        The least capacity and the resource sized; None when solving for load.
    load_factor
        The greatest factor on every arrival rate; None when solving for capacity.
    load
        The erlangs offered in `scenario`, not multiplied by size.
    method
        ``"exact"`` or ``"simulate"``: how the answer was told from the next candidate.
    interval
        The answer with its 95% interval, which has no width if it is sure.
    confidence
        The approximate chance that `capacity` is the right one.
    separate_capacity
        What the classes would need in all with a pool each, where Erlang's formula gives that.
    runs, seed
        The runs simulated in the whole search, and their seed; 0 and None if there were none.
    """

    _command = "plan"
    scenario: LossSystem
    capacity: float | None
    resource: str | None
    load_factor: float | None
    load: float
    method: str
    interval: Estimate
    confidence: float | None
    separate_capacity: float | None
    runs: int
    seed: int | None
    _target: Target
    _neighbours: Sequence[Neighbour]
    _checked_to: float | None

    @property
    def _key(self) -> str:
        return "load_factor" if self.capacity is None else "capacity"

    @property
    def _heading(self) -> str:
        return self._key.replace("_", " ").capitalize() + f" of {self.resource}" * bool(
            self.resource
        )

    def _keys(self) -> dict[str, Any]:
        names = ("capacity", "resource", "load_factor", "load", "method", "interval", "confidence")
        keys = {name: getattr(self, name) for name in (*names, "separate_capacity", "runs", "seed")}
        rows = []
        for near in self._neighbours:
            figures: dict[str, Any] = {"probability": near.figures[0]}
            if isinstance(self._target, BlockingTarget):
                figures = {"blocking": dict(zip(self._target.labels, near.figures, strict=True))}
            rows.append({self._key: near.value, "meets": near.meets, "runs": near.runs} | figures)
        return keys | {"neighbours": rows}

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each figure at each capacity or load near the answer."""
        import pandas as pd

        target = self._target
        limits = np.where(np.isinf(target.limits), math.nan, target.limits)
        rows = [
            (near.value, near.meets, label, figure.value, figure.low, figure.high, limit, near.runs)
            for near in self._neighbours
            for label, figure, limit in zip(target.labels, near.figures, limits, strict=True)
        ]
        columns = [self._key, "meets", "of", "value", "low", "high", "limit", "runs"]
        return pd.DataFrame(rows, columns=columns)

    def _shown(self) -> list[int]:
        """The few figures that come nearest to their limits, in the scenario's order."""
        worst = np.max([[x.value for x in near.figures] for near in self._neighbours], axis=0)
        # A column of intervals is twice as wide as one of exact figures.
        most = 2 if any(near.runs for near in self._neighbours) else 4
        return sorted(np.argsort(-worst / self._target.limits, kind="stable")[:most].tolist())

    def _answer(self) -> str:
        low, high = self.interval.low, self.interval.high
        if self.capacity is None:
            factor = interval(self.interval) if low < high else number(self.load_factor, 6)
            load = number(self.load, 6 if low == high else 3)
            return (
                f"The greatest load that keeps {self._target} is {load} "
                f"erlangs, a load factor of {factor}."
            )
        of = f" of {self.resource}" * bool(self.resource)
        answer = f"The least capacity{of} that keeps {self._target} is {number(self.capacity, 12)}."
        if self.method != "exact" and self.confidence is not None:
            sure = (
                "over 99.9%"
                if self.confidence > 0.999
                else percent(math.floor(1000 * self.confidence) / 1000)
            )
            span = f"; it lies from {number(low, 12)} to {number(high, 12)}" * (low < high)
            answer += f" The simulation is {sure} sure of that{span}."
        if self.separate_capacity is not None:
            answer += (
                f" A separate pool for each class would take {number(self.separate_capacity, 12)}."
            )
        return answer

    def _method(self) -> list[str]:
        if isinstance(self._target, BlockingTarget):
            how = ["Blocking is the long-run share of requests refused, whatever the start."]
        else:
            how = ["The cost is the shadow cost: what refused requests really run up."]
        if self.method == "exact":
            how.append(
                "The answer is exact"
                + (", though some other candidates were simulated." if self.runs else ".")
            )
        if self.runs:
            how.append(
                f"Simulated: {self.runs:,} runs in all, seed {self.seed}, most of them where the "
                "verdict was close. Brackets hold 95% intervals, which cover the simulation's "
                "error and not the scenario's."
            )
        if self._checked_to is not None:
            kind = (
                "Smaller loads were checked down"
                if self.capacity is None
                else "Larger capacities were checked up"
            )
            how.append(f"{kind} to {number(self._checked_to)}.")
        return [" ".join(how)]

    def _page(self) -> Page:
        shown, target = self._shown(), self._target
        digits = 6 if self.capacity is None else 12
        rows = [
            [
                number(near.value, digits),
                *(near.text(j) for j in shown),
                near.verdict,
            ]
            for near in self._neighbours
        ]
        prefix = "Blocking of " * isinstance(target, BlockingTarget)
        header = [self._heading, *(prefix + target.labels[j] for j in shown), "Target"]
        note = f"The {len(shown)} classes nearest to their targets; the JSON and CSV have all."
        table = Table("Near the answer", header, rows, note * (len(shown) < len(target.labels)))
        caption = "Each figure near the answer. Dashed lines are the targets."
        chart = Chart(
            "neighbours", caption + " Bars are 95% intervals." * bool(self.runs), self._draw
        )
        title = "The greatest load" if self.capacity is None else "The least capacity"
        return Page(
            title, self._answer(), [table], [chart], self._method(), self.scenario, self.seed
        )

    def _draw(self, axes: "Axes") -> None:
        from matplotlib.ticker import FuncFormatter, NullFormatter

        target, places = self._target, [near.value for near in self._neighbours]
        shown = self._shown()
        for j, colour, marker in zip(shown, PALETTE, MARKERS, strict=False):
            figures = [near.figures[j] for near in self._neighbours]
            draw_estimates(axes, places, figures, colour, marker, literal(target.labels[j]))
            if math.isfinite(limit := target.limits[j]):
                is_shared = (target.limits[shown] == limit).all()
                axes.axhline(limit, color=BLACK if is_shared else colour, ls="--", lw=1)
        axes.axvline(self.interval.value, color=GREY, linestyle=":", label="The answer")
        values = [near.figures[j].value for near in self._neighbours for j in shown]
        if min(values) > 0 and max(values) > 20 * min(values):
            axes.set_yscale("log")
            axes.yaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
        axes.set_xticks(places, [number(x, 4 if self.capacity is None else 12) for x in places])
        is_blocking = isinstance(target, BlockingTarget)
        ylabel = "Blocking" if is_blocking else "Chance of exceeding the budget"
        axes.set(title="Near the answer", xlabel=literal(self._heading), ylabel=ylabel)
        axes.legend()
