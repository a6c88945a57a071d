"""The view of `replay`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.formatting import number, percent
from ...experiments.logs.replay import ReplayData
from .. import colours
from ..page import Chart, Page, Table
from ..view import View
from .log_reading import daily_bars, reading_keys, reading_notes, skipped_frame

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
    } | reading_keys(log)


def _whole_if_exact(units: float) -> float:
    return int(units) if units.is_integer() else units


def frame(data: ReplayData) -> "pd.DataFrame":
    """Return the requests offered and lost, and the cost, on each calendar day."""
    import pandas as pd

    days = np.array(data.log.days).astype("datetime64[D]" if data.log.dated else int)
    return pd.DataFrame({"day": days} | vars(data.by_day))


def class_frame(data: ReplayData) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({"class": data.log.class_names} | vars(data.by_class))


def more_frames(data: ReplayData) -> dict[str, "pd.DataFrame"]:
    return {"classes": class_frame(data), "skipped": skipped_frame(data.log)}


def class_table(data: ReplayData) -> Table:
    totals = data.by_class
    rows = [
        (
            name,
            f"{totals.offered[j]:,}",
            f"{totals.lost[j]:,}",
            percent(totals.lost[j] / totals.offered[j] if totals.offered[j] else None, 3),
            number(totals.cost[j], 12),
        )
        for j, name in enumerate(data.log.class_names)
    ]
    return Table("By class", ("Class", "Offered", "Lost", "Share lost", "Cost"), rows)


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


def page(data: ReplayData) -> Page:
    def draw(axes: "Axes") -> None:
        daily_bars(axes, data.log, data.by_day.lost, "Lost", colours.RED)
        axes.set(title=f"Loss per day at capacity {data.capacity:g}", ylabel="Requests lost")

    return Page(
        title="Replay of a log",
        answer=(
            f"At capacity {data.capacity:g}, {data.lost:,} of {data.offered:,} requests are lost "
            f"({percent(data.lost / data.offered, 3)}), at a cost of {number(data.cost, 12)}."
        ),
        tables=[class_table(data), log_table(data)],
        charts=[Chart("days", "Requests lost on each calendar day.", draw)],
        method=[
            *reading_notes(data.log),
            f"Policy: {data.policy}. The system starts empty, releases come before admissions at "
            "the same instant, and equal starts go in file order.",
        ],
    )


VIEW = View("replay", keys, page, frame, more_frames)
