"""What every command on a log shows of it: what was read, what was left out, and its days."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...request_logs.requests import RequestLog

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ROWS_LISTED = 10


def reading_keys(log: RequestLog) -> dict[str, Any]:
    """Return the JSON keys that say how a log was read."""
    return {"skipped": log.skipped_count, "skipped_rows": log.skipped, "columns": log.columns}


def reading_notes(log: RequestLog) -> list[str]:
    """Say which columns were read and how, and which rows were left out."""
    notes = [f"Read {log.how}.", *log.notes]
    for reason, rows in log.skipped.items():
        listed = ", ".join(map(str, rows[:_ROWS_LISTED].tolist()))
        if len(rows) > _ROWS_LISTED:
            listed += " and others, which `replay --json` lists"
        count = "1 row" if len(rows) == 1 else f"{len(rows):,} rows"
        notes.append(f"Skipped {count} with {reason}: row {listed}.")
    return notes


def skipped_frame(log: RequestLog) -> "pd.DataFrame":
    """Return the number of each skipped row, with the reason."""
    import pandas as pd

    skipped = [(row, reason) for reason, rows in log.skipped.items() for row in rows.tolist()]
    return pd.DataFrame(sorted(skipped), columns=["row", "reason"])


def day_axis(axes: "Axes", log: RequestLog, days: Sequence[int]) -> Any:
    """Label the horizontal axis with a log's days, and return where `days` lie along it."""
    from matplotlib import dates, ticker

    if not log.dated:
        axes.set_xlabel("Day")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        return np.array(days)
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return np.array(days).astype("datetime64[D]")


def daily_bars(axes: "Axes", log: RequestLog, values: Any, label: str, colour: str) -> None:
    """Draw a value for each of a log's days."""
    edges = day_axis(axes, log, range(log.days.start, log.days.stop + 1))
    axes.fill_between(edges, np.append(values, 0), step="post", color=colour, lw=0, label=label)
    axes.set_ylim(0, max(1.05 * np.max(values), 1))
