"""What the three log commands show alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.feedback import warn
from ...request_logs.requests import RequestLog

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as ``1 day`` or ``1,200 days``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def skipped_count(log: RequestLog) -> int:
    """Return the number of rows set aside."""
    return sum(map(len, log.skipped.values()))


def reading_note(log: RequestLog) -> list[str]:
    """Say which columns were read and how, and which rows were skipped."""
    notes = [f"Read {log.how}."]
    for reason, rows in log.skipped.items():
        listed = ", ".join(map(str, rows[:10].tolist()))
        listed += " and others, which `replay --json` lists" if len(rows) > 10 else ""
        notes.append(f"Skipped {counted(len(rows), 'row')} with {reason}: row {listed}.")
    return notes


def warn_of_skipped(log: RequestLog) -> None:
    """Warn if so many rows were set aside that the rest may mislead."""
    if (skipped := skipped_count(log)) > 0.05 * (skipped + len(log)):
        warn(
            f"{skipped:,} of {skipped + len(log):,} rows have no start or no positive duration "
            "and are skipped; check that the right columns were read."
        )


def warn_of_full_log(peak: float, capacity: float, mend: str) -> None:
    """Warn if a log looks as though this capacity had already turned requests away from it."""
    if peak == capacity:
        warn(
            f"The log's peak is exactly the capacity, {capacity:g}, so it may hold only the "
            f"requests that were admitted. If so, {mend}."
        )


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


def legend_above(axes: "Axes") -> None:
    """Start the vertical axis at 0, and put the legend in a clear band above the data."""
    axes.set_ylim(0, 1.25 * max(axes.dataLim.y1, 1e-9) if axes.dataLim.y1 > 0 else 1)
    axes.legend(loc="upper left", ncols=3, columnspacing=1, handlelength=1.4)
