"""The figures of a cost distribution as the rows of a table."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from ...common.formatting import level_name
from ...stats.cost_figures import CostFigures

T = TypeVar("T")

COST_MODELS = (
    "Shadow is the cost that refused requests really run up. Simplified is the paper's model, "
    "which charges one state for the whole horizon."
)


@dataclass(frozen=True)
class Row(Generic[T]):
    """One figure, named for a program and for a reader."""

    key: str
    label: str
    value: T
    is_probability: bool = False


def rows_of(figures: CostFigures[T], noun: str = "cost", zero: str = "no cost") -> list[Row[T]]:
    """Return the figures in the order of a table. `zero` names the event that the amount is 0."""
    names = {key: level_name(float(key)) for key in figures.quantiles}
    return [
        Row("mean", f"Expected {noun}", figures.mean),
        Row("sd", "Standard deviation", figures.sd),
        *(Row(f"quantile_{k}", f"{names[k]} {noun}", x) for k, x in figures.quantiles.items()),
        *(Row(f"shortfall_{k}", f"{names[k]} shortfall", x) for k, x in figures.shortfall.items()),
        Row("p_zero", f"P({zero})", figures.p_zero, True),
        *(Row(f"above_{k}", f"P({noun} > {k})", x, True) for k, x in figures.above.items()),
    ]
