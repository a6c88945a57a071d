"""What `sweep` returns, and how it is shown."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, TypeAlias

from ...common.formatting import MISSING, number, percent
from ...model.scenario import LossSystem
from ...report import data
from ...report.colours import GREY, PALETTE, literal
from ...report.page import Chart, Page, Table, interval
from ...report.result import Result
from ...report.views.cost_rows import rows_of
from ...report.views.drawing import MARKERS, draw_estimates
from ...stats.cost_figures import COSTS
from ...stats.estimates import Estimate
from .differences import as_estimate
from .grid import setting_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Row: TypeAlias = Mapping[str, Any]
Figure: TypeAlias = Estimate | float | None
#: A column of a table, or the height of a point on a chart.
Reading: TypeAlias = Callable[[Row], Figure]

_MOST_ROWS_SHOWN = 200
_MOST_CLASSES_SHOWN = 3


def _mean(row: Row) -> Figure:
    return row["shadow"].mean if row["shadow"] else None


def _quantile(row: Row) -> Figure:
    return row["shadow"].quantiles["0.99"] if row["shadow"] else None


def _blocking(name: str, row: Row) -> Figure:
    return (row["blocking"] or {}).get(name)


def _worst_blocking(row: Row) -> Figure:
    known = [x for x in (row["blocking"] or {}).values() if not math.isnan(float(x))]
    return max(known, key=float, default=None)


def _mean_difference(row: Row) -> Figure:
    return row["difference"]["mean"] if row["difference"] else None


def _quantile_difference(row: Row) -> Figure:
    return ((row["difference"] or {}).get("quantiles") or {}).get("0.99")


def _cell(figure: Figure, style: Callable[..., str]) -> str:
    if isinstance(figure, Estimate):
        return interval(figure, style) if figure.low < figure.high else style(figure.value)
    return style(figure)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Result):
    """Results over a grid. `to_frame` is the way to work with them.

    Attributes
    ----------
    scenario
        What every point started from.
    seed
        What reproduces the simulated points; None if there are none.
    partial
        Whether Ctrl-C ended the sweep early.
    """

    _command = "sweep"
    scenario: LossSystem
    seed: int | None
    partial: bool
    _varied: Sequence[str]
    _rows: Sequence[Row]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each point, as in the JSON."""
        return list(data.strict(self._rows))

    def _keys(self) -> dict[str, Any]:
        return {
            "varied": self._varied,
            "rows": self._rows,
            "seed": self.seed,
            "partial": self.partial,
        }

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each point and a column for each varied key and figure.

        If any point is simulated, each figure has two more columns, ending ``_low`` and ``_high``.
        """
        import pandas as pd

        records = []
        for row in self._rows:
            record = {
                key: row[key] if isinstance(row[key], int | float) else setting_text(row[key])
                for key in self._varied
            }
            record |= {"method": row["method"], "error": row["error"]}
            for name, figure in _columns(row):
                record[name] = (estimate := as_estimate(figure)).value
                if self.seed is not None:
                    record |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
            records.append(record)
        return pd.DataFrame(records)

    @property
    def _has_costs(self) -> bool:
        return any(row["shadow"] for row in self._rows)

    def _name(self, row: Row, keys: Sequence[str] | None = None) -> str:
        return ", ".join(
            f"{key} {setting_text(row[key])}" for key in self._varied if keys is None or key in keys
        )

    def _blockings(self) -> dict[str, Reading]:
        names = dict.fromkeys(name for row in self._rows for name in row["blocking"] or ())
        if len(names) > _MOST_CLASSES_SHOWN:
            return {"the worst class": _worst_blocking}
        return {name: partial(_blocking, name) for name in names}

    def _answer(self) -> str:
        what, read, style = "the highest blocking of a class", _worst_blocking, percent
        if self._has_costs:
            what, read, style = "the expected cost", _mean, number
        ranked = sorted(
            (row for row in self._rows if read(row) is not None),
            key=lambda row: as_estimate(read(row)).value,
        )
        ends = [
            f"{self._name(row)}, where it is {_cell(read(row), style)}"
            for row in ranked[:1] + ranked[-1:]
        ]
        if len(ranked) < 2:
            return f"{what.capitalize()} is known {f'only at {ends[0]}' if ends else 'nowhere'}."
        return (
            f"{'Partial result. ' * self.partial}Over {len(ranked):,} points, {what} is least at "
            f"{ends[0]}, and greatest at {ends[1]}."
        )

    def _table(
        self, title: str, columns: Mapping[str, Reading], style: Callable[..., str], note: str = ""
    ) -> Table:
        rows = [
            [
                *(setting_text(row[key]) for key in self._varied),
                *(
                    "failed" if row["error"] else _cell(read(row), style)
                    for read in columns.values()
                ),
            ]
            for row in self._rows[:_MOST_ROWS_SHOWN]
        ]
        if len(self._rows) > len(rows):
            note += f" These are the first {len(rows)} points; the JSON and CSV have all."
        return Table(title, [*self._varied, *columns], rows, note.strip())

    def _method(self) -> list[str]:
        counts = {m: sum(row["method"] == m for row in self._rows) for m in ("exact", "simulate")}
        parts = []
        if counts["exact"]:
            parts.append(
                f"Exact points: {counts['exact']:,}, whose blocking is that of the long run."
            )
        if counts["simulate"]:
            runs = sorted({row["runs"] for row in self._rows if row["method"] == "simulate"})
            each = " to ".join(f"{n:,}" for n in sorted({runs[0], runs[-1]}))
            parts.append(
                f"Simulated points: {counts['simulate']:,}, with {each} runs each and seed "
                f"{self.seed}, whose blocking is that within the horizon. Points with the same "
                "traffic see the same calls. Brackets hold 95% intervals, each for its own figure."
            )
        parts += ["Costs are shadow costs; the JSON and CSV have both models."] * self._has_costs
        return [" ".join(parts)]

    def _page(self) -> Page:
        costs: dict[str, Reading] = {"Expected cost": _mean, "99% cost": _quantile}
        tables, charts = [], []
        bars = " Bars are 95% intervals." * (self.seed is not None)
        if self._has_costs:
            tables.append(self._table("Cost over the horizon", costs, number))
            for name, (title, read) in zip(("mean", "quantile"), costs.items(), strict=True):
                draw = partial(self._draw, title, "Cost over the horizon", {"": read})
                charts.append(Chart(name, f"{title} at each point.{bars}", draw))
        tables.append(self._table("Blocking", blockings := self._blockings(), percent))
        if len(self._varied) > 1 and len(blockings) > 1:
            blockings = {"the worst class": _worst_blocking}
        title = "Blocking" + f" of {literal(next(iter(blockings)))}" * (len(blockings) == 1)
        draw = partial(self._draw, title, "Share of requests refused", blockings)
        charts.append(Chart("blocking", f"Blocking at each point.{bars}", draw))
        if self.seed is not None and any(map(_mean_difference, self._rows)):
            changes: dict[str, Reading] = {
                "Expected cost": _mean_difference,
                "99% cost": _quantile_difference,
            }
            against = (
                f"Each point less the one with the first {self._varied[0]}, shown as {MISSING}."
            )
            tables.append(self._table("Differences", changes, number, against))
            draw = partial(
                self._draw,
                "Difference in expected cost",
                "Cost over the horizon",
                {"": _mean_difference},
            )
            charts.append(Chart("difference", f"Against the first {self._varied[0]}.{bars}", draw))
        title = f"A sweep over {' and '.join(self._varied)}"
        return Page(title, self._answer(), tables, charts, self._method(), self.scenario, self.seed)

    def _draw(self, title: str, ylabel: str, readings: Mapping[str, Reading], axes: "Axes") -> None:
        """Put the numeric key with the most values along the axis, and a series for the rest."""
        texts = {
            k: list(dict.fromkeys(setting_text(row[k]) for row in self._rows)) for k in self._varied
        }
        numeric = {k: all(isinstance(row[k], int | float) for row in self._rows) for k in texts}
        along = max(texts, key=lambda key: (numeric[key] and len(texts[key]) > 1, len(texts[key])))
        place = {text: n for n, text in enumerate(texts[along])}
        others = [key for key in self._varied if key != along]
        series: dict[str, list[tuple[float, Estimate]]] = {}
        for name, read in readings.items():
            for row in self._rows:
                label = self._name(row, others) if others else name * (len(readings) > 1)
                x = row[along] if numeric[along] else place[setting_text(row[along])]
                series.setdefault(label, []).append((x, as_estimate(read(row))))
        for (label, points), colour, marker in zip(series.items(), cycle(PALETTE), cycle(MARKERS)):
            if all(math.isnan(estimate.value) for _, estimate in points):
                continue
            places, estimates = zip(*sorted(points, key=lambda point: point[0]), strict=True)
            draw_estimates(
                axes, places, estimates, colour, marker, literal(label), joined=numeric[along]
            )
        if not numeric[along]:
            _label_places(axes, texts[along])
        elif all(isinstance(row[along], int) for row in self._rows):
            axes.locator_params(axis="x", integer=True)
        if _mean_difference in readings.values():
            axes.axhline(0, color=GREY, linewidth=1)
        else:
            axes.set_ylim(bottom=0)
        axes.set(title=title, xlabel=literal(along), ylabel=ylabel)
        if 1 < len(series) <= len(PALETTE) and axes.get_legend_handles_labels()[0]:
            axes.legend()
        elif len(series) > len(PALETTE):
            axes.set_xlabel(literal(f"{along} (a line for each {' and '.join(others)})"))


def _label_places(axes: "Axes", texts: Sequence[str]) -> None:
    import textwrap

    every = -(-len(texts) // 8)
    width = max(52 * every // len(texts), 7)
    labels = [literal(textwrap.fill(text, width, max_lines=4, placeholder="…")) for text in texts]
    axes.set_xticks(range(0, len(texts), every), labels[::every], fontsize=9)
    axes.set_xlim(-0.5, len(texts) - 0.5)


def _columns(row: Row) -> Iterator[tuple[str, Figure]]:
    """Name each figure of a row for the frame."""
    for cost in COSTS:
        for figure in rows_of(row[cost]) if row[cost] else ():
            yield f"{cost}_{figure.key}", figure.value
    for kind in ("blocking", "utilisation"):
        for name, share in (row.get(kind) or {}).items():
            yield f"{kind}_{name}", share
    if row.get("cost_rate") is not None:
        yield "cost_rate", row["cost_rate"]
    change = row["difference"] or {}
    if change.get("mean"):
        yield "difference_mean", change["mean"]
    for kind, prefix in (("quantiles", "quantile"), ("blocking", "blocking")):
        for name, estimate in (change.get(kind) or {}).items():
            yield f"difference_{prefix}_{name}", estimate
