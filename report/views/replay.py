"""The view of `replay`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import number, percent
from ...experiments.logs.replay import ReplayData
from ...model.capacity import Schedule, by_resource
from ...model.scenario import has_units
from ...request_logs.matching import main_resource, uses_times
from ...request_logs.reading.cells import SECOND, row_name
from .. import colours
from ..page import Chart, Page, Table
from ..view import View
from .log_reading import daily_bars, reading_keys, reading_notes, skipped_frame
from .outcomes import outcome_rows, outcome_tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def keys(data: ReplayData) -> dict[str, Any]:
    log = data.log
    return {
        "offered": data.offered,
        "lost": data.lost,
        "peak": _whole_if_exact(data.peak),
        "peak_demand": _whole_if_exact(data.peak_demand),
        "cost": data.cost,
        "classes": class_frame(data).set_index("class").to_dict("index"),
        "busy_hour": data.busy_hour,
        "days": frame(data).assign(day=list(map(log.day_name, log.days))).to_dict("records"),
        "outcomes": data.outcomes,
        "prices": data.prices,
        "seed": data.seed,
    } | reading_keys(log)


def _whole_if_exact(units: float) -> float:
    return int(units) if units.is_integer() else units


def frame(data: ReplayData) -> "pd.DataFrame":
    """Return the requests offered and lost, the cost and the peaks of each calendar day."""
    import pandas as pd

    days = np.array(data.log.days).astype("datetime64[D]" if data.log.dated else int)
    return pd.DataFrame({"day": days} | vars(data.by_day))


def class_frame(data: ReplayData) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({"class": data.log.class_names} | vars(data.by_class))


def more_frames(data: ReplayData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    frames = {"classes": class_frame(data), "skipped": skipped_frame(data.log)}
    if rows := list(outcome_rows(data.outcomes, data.system, data.within)):
        frames["outcomes"] = pd.DataFrame(rows, columns=["class", "figure", "value"])
    if data.request_prices is not None:
        frames["prices"] = price_frame(data)
    return frames


def price_frame(data: ReplayData) -> "pd.DataFrame":
    """Return each admitted request with its price, in order of arrival."""
    import pandas as pd

    log = data.log
    assert log.places is not None
    rows = [row_name(place, log.parts) for place in log.places] if log.parts else log.places
    columns = {
        "row": rows,
        "class": np.array(log.class_names, object)[log.class_of],
        "start": log.clock.astype("datetime64[us]") if log.dated else log.clock / SECOND,
        "seconds": log.duration / SECOND,
        "size": log.size,
        "price": data.request_prices,
    }
    return pd.DataFrame(columns).dropna(subset="price")


def class_table(data: ReplayData) -> Table:
    totals = data.by_class
    rows = [
        (
            name,
            f"{totals.offered[j]:,}",
            f"{totals.lost[j]:,}",
            percent(totals.lost[j] / totals.offered[j] if totals.offered[j] else None, 3),
            number(totals.cost[j], 12),
            number(totals.peak[j], 15),
        )
        for j, name in enumerate(data.log.class_names)
    ]
    return Table("By class", ("Class", "Offered", "Lost", "Share lost", "Cost", "Peak"), rows)


def price_tables(data: ReplayData) -> list[Table]:
    if data.prices is None:
        return []
    admitted = data.by_class.offered - data.by_class.lost
    rows = [
        (name, f"{count:,}", number(price["mean"], 4), number(price["total"], 12))
        for (name, price), count in zip(data.prices.items(), admitted, strict=True)
    ]
    note = (
        "A request's price is the log's cost with it, less the cost without it. Several requests "
        "can each be the cause of one loss, so prices need not add up to the cost. --out lists "
        "every request's price."
    )
    return [Table("Prices", ("Class", "Admitted", "Mean price", "Total"), rows, note)]


def log_table(data: ReplayData) -> Table:
    log, lost, busy = data.log, data.by_day.lost, data.busy_hour
    worst = f", on {log.day_name(log.days[lost.argmax()])}" if data.lost else ""
    rows = [
        ("Days", f"{len(lost):,}, {log.day_name(log.days[0])} to {log.day_name(log.days[-1])}"),
        ("Rows skipped", f"{data.skipped:,}"),
        ("Most units in use", number(data.peak, 15)),
        ("Most units, had none been refused", number(data.peak_demand, 15)),
        ("Lost per day, mean", number(lost.mean(), 3)),
        ("Lost on the worst day", f"{lost.max():,.0f}{worst}"),
        ("Busy hour", busy.start),
        ("Offered and lost in it", f"{busy.offered:,} and {busy.lost:,}"),
    ]
    return Table("The log", ("Figure", "Value"), rows)


def _capacity_text(data: ReplayData) -> str:
    pool = by_resource(data.system.capacity)[main_resource(data.system)]
    least = min(pool.units) if isinstance(pool, Schedule) else data.capacity
    scheduled = f"{least:g} to " if least < data.capacity else ""
    return f"capacity {scheduled}{data.capacity:g}"


def _scenario_notes(data: ReplayData) -> list[str]:
    log, notes = data.log, []
    if any(isinstance(each, Schedule) for each in by_resource(data.system.capacity).values()):
        notes.append(f"The schedule runs from the start of {log.day_name(log.days[0])}.")
    if uses_times(data.system) and not has_units(data.system):
        notes.append(f"The scenario's times have no units, and are in the log's own: {log.unit}.")
    if any(traffic.wait or traffic.retry for traffic in data.system.classes):
        notes.append(
            "A request keeps its recorded duration, is followed until it starts or is lost, and "
            "counts on the day that it arrived."
        )
    if data.seed is not None:
        notes.append(
            "Patience and retries are drawn at random, so another seed gives other counts."
        )
    return notes


def page(data: ReplayData) -> Page:
    def draw(axes: "Axes") -> None:
        daily_bars(axes, data.log, data.by_day.lost, "Lost", colours.RED)
        axes.set(title=f"Loss per day at {_capacity_text(data)}", ylabel="Requests lost")

    return Page(
        title="Replay of a log",
        answer=(
            f"At {_capacity_text(data)}, {data.lost:,} of {data.offered:,} requests are lost "
            f"({percent(data.lost / data.offered, 3)}), at a cost of {number(data.cost, 12)}."
        ),
        tables=[
            class_table(data),
            *price_tables(data),
            *outcome_tables(data.outcomes, data.system, data.within),
            log_table(data),
        ],
        charts=[Chart("days", "Requests lost on each calendar day.", draw)],
        method=[
            *reading_notes(data.log),
            f"Policy: {data.policy}. The system starts empty, releases come before admissions at "
            "the same instant, and equal starts go in file order.",
            *_scenario_notes(data),
        ],
        seed=data.seed,
    )


VIEW = View("replay", keys, page, frame, more_frames)
