"""Blocking by slot of a rate profile or schedule."""

import math
from collections.abc import Sequence
from typing import Any

from ...common.formatting import percent
from ...model.outcomes import SlotBlocking, slot_name
from ...model.scenario import LossSystem
from ...stats.estimates import Estimate
from ..page import Table, interval

_MOST_SLOTS, _MOST_CLASSES = 12, 3
_Slots = Sequence[SlotBlocking[Any]] | None


def slot_keys(slots: _Slots) -> list[dict[str, Any]] | None:
    """Return the slots as the JSON key ``blocking_by_slot`` holds them."""
    return (
        [{"from": x.begin, "to": x.end, "blocking": x.blocking} for x in slots] if slots else None
    )


def slot_tables(slots: _Slots, scenario: LossSystem) -> list[Table]:
    """Return a table of the slots, or of the worst if there are many, and name the very worst."""
    if not slots:
        return []
    worst_by_class = {
        name: max(_size(x.blocking[name]) for x in slots) for name in slots[0].blocking
    }
    names = sorted(worst_by_class, key=lambda name: -worst_by_class[name])[:_MOST_CLASSES]
    ranked = sorted(slots, key=lambda slot: -max(map(_size, slot.blocking.values())))
    rows = [
        [slot_name(slot, slots[-1].end, scenario), *(_cell(slot.blocking[name]) for name in names)]
        for slot in sorted(ranked[:_MOST_SLOTS], key=lambda slot: slot.begin)
    ]
    notes = []
    if worst_by_class[names[0]] > 0:
        when, share = slot_name(ranked[0], slots[-1].end, scenario), ranked[0].blocking[names[0]]
        notes.append(f"The worst slot is {when}, when {names[0]} loses {_cell(share)}.")
    if len(slots) > _MOST_SLOTS or len(worst_by_class) > _MOST_CLASSES:
        notes.append(f"These are the worst; --json has every class in all {len(slots):,} slots.")
    return [Table("Blocking by slot", ["Time in the cycle", *names], rows, " ".join(notes))]


def _size(figure: Any) -> float:
    """Rank a slot with no requests below every other."""
    return -1.0 if figure is None or math.isnan(float(figure)) else float(figure)


def _cell(figure: Any) -> str:
    is_uncertain = isinstance(figure, Estimate) and figure.low < figure.high
    return interval(figure, percent) if is_uncertain else percent(figure and float(figure))
