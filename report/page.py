"""What a result shows, apart from where it is shown. All text here is plain, never markup."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from ..common.formatting import LEAST_PERCENT, MISSING, number, percent
from ..model.scenario import LossSystem, has_units
from ..stats.estimates import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WithInterval(str):
    """The text of an estimate, which keeps its parts for a layout that sets them apart."""

    figure: str
    interval: str

    def __new__(cls, figure: str, interval: str) -> Self:
        """Join a figure and its bracketed interval."""
        text = super().__new__(cls, f"{figure} {interval}")
        text.figure, text.interval = figure, interval
        return text

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.figure, self.interval


@dataclass(frozen=True)
class Table:
    """Rows of text. The first column names each row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""

    def is_text(self, column: int) -> bool:
        """Say whether a column holds words, which read best aligned left, rather than figures."""
        return column == 0 or (
            any(row[column][:1].isalpha() for row in self.rows)
            and not any(row[column][:1].isdigit() for row in self.rows)
        )


@dataclass(frozen=True)
class Chart:
    """One picture, drawn only on demand. `name` is a file stem and never a user's text."""

    name: str
    caption: str
    draw: Callable[["Axes"], None]
    #: The classes that a user may choose among, and how to draw the chart for those chosen.
    classes: Sequence[str] = ()
    draw_classes: Callable[[Sequence[str], "Axes"], None] | None = None
    #: The axes, of ``x`` and ``y``, that show amounts and so may be given a log scale.
    scalable: str = "xy"


@dataclass(frozen=True)
class Page:
    """A result as a reader meets it: the answer, then the evidence, then the method."""

    title: str
    answer: str
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    method: Sequence[str] = ()
    scenario: LossSystem | None = None
    seed: int | None = None


def interval(estimate: Estimate | None, style: Callable[[float, int], str] = number) -> str:
    """Format an estimate as ``value (low to high)``, with the digits that its width deserves."""
    if estimate is None or math.isnan(estimate.value):
        return MISSING
    width, digits = estimate.high - estimate.low, 4
    if 0 < width < math.inf and estimate.value:
        digits = min(max(math.ceil(math.log10(abs(estimate.value) / width)) + 2, 3), 10)
    if (
        style is percent
        and 0 < min(x for x in (estimate.value, estimate.low, 1) if x) < LEAST_PERCENT
    ):
        style = number
    value, low, high = (style(x, digits) for x in (estimate.value, estimate.low, estimate.high))
    return WithInterval(value, f"({low} to {high})")


def horizon_text(system: LossSystem) -> str:
    """Name the horizon as the user wrote it."""
    return str(getattr(system.horizon, "text", f"a horizon of {number(system.horizon)}"))


def per_time(system: LossSystem) -> str:
    """Name the unit of a reported rate."""
    return "per hour" if has_units(system) else "per unit time"
