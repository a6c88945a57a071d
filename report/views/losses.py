"""Sentences and rows about lost requests, alike for exact and for simulated figures."""

from collections.abc import Mapping
from typing import SupportsFloat

from ...common.formatting import rounded
from ...model.scenario import LossSystem
from ..page import horizon_text

#: A table shows at most so many classes or resources: those with the highest figures.
_MOST_ROWS = 20


def turned_away(scenario: LossSystem, lost: float, share: str) -> str:
    """Say how many requests are lost over the horizon, and what share of all that is."""
    over = f"Over {horizon_text(scenario)}"
    if lost < 1:
        return f"{over}, {share} of requests are turned away, fewer than one on average."
    many = "1 request is" if rounded(lost) == "1" else f"{rounded(lost)} requests are"
    return f"{over}, about {many} turned away, {share} of all."


def cost_is_a_count(scenario: LossSystem) -> bool:
    """Say whether the cost is just the number of requests lost, as when no costs are given."""
    return all(each.blocking_cost == 1 for each in scenario.classes) and not _pays_overflow(
        scenario
    )


def the_cost(scenario: LossSystem) -> str:
    """Name the cost as the subject of a sentence that follows one on lost requests."""
    return "With overflow, the cost" if _pays_overflow(scenario) else "The cost"


def highest(shares: Mapping[str, SupportsFloat]) -> list[str]:
    """Return the names that a table has room for, in their own order."""
    shown = set(sorted(shares, key=lambda name: -float(shares[name]))[:_MOST_ROWS])
    return [name for name in shares if name in shown]


def omission_note(*tables: Mapping[str, SupportsFloat]) -> str:
    """Say so if `highest` leaves any out."""
    if max(map(len, tables)) <= _MOST_ROWS:
        return ""
    return f"These are the {_MOST_ROWS} highest; --json and --out have them all."


def _pays_overflow(scenario: LossSystem) -> bool:
    return any(entry.cost for each in scenario.classes for entry in each.overflow or ())
