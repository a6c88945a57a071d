"""The view of `solve`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...common.formatting import MISSING, number, percent, rounded
from ...experiments.solve import Approximation, SolutionData
from ...model.outcomes import slot_name
from ...stats.cost_figures import COSTS
from ..page import Page, Table, horizon_text, per_time
from ..view import View
from .cost_charts import cost_charts
from .cost_rows import rows_of
from .losses import cost_is_a_count, highest, omission_note, the_cost, turned_away
from .outcomes import outcome_rows, outcome_tables
from .slots import slot_keys, slot_tables

if TYPE_CHECKING:
    import pandas as pd


#: Two distributions are called close below this total variation.
_CLOSE = 0.05
_SIMPLIFIED = "The paper's simplified cost charges one state for the whole horizon."
_PLAIN_KEYS = (
    *("states", "overload", "blocking", "overall_blocking", "utilisation", "outcomes"),
    *("cost_rate", "variance_rate", "approximation", "requests", "moments", "total_variation"),
)


def keys(data: SolutionData) -> dict[str, Any]:
    """Return the JSON keys."""
    return (
        {name: getattr(data, name) for name in _PLAIN_KEYS}
        | {"blocking_by_slot": slot_keys(data.by_slot)}
        | {cost: data.figures.get(cost) for cost in COSTS}
    )


def frame(data: SolutionData) -> "pd.DataFrame":
    """Return a row for each figure, with the columns ``of``, ``figure`` and ``value``."""
    import pandas as pd

    rows = [
        (cost, row.key, row.value)
        for cost, figures in data.figures.items()
        for row in rows_of(figures)
    ]
    if data.moments and "shadow" not in data.laws:
        rows += [("shadow", key, value) for key, value in data.moments.items()]
    for figure in ("blocking", "utilisation"):
        rows += [(name, figure, value) for name, value in (getattr(data, figure) or {}).items()]
        approximate = getattr(data.approximation, figure, {})
        rows += [(name, f"approximate_{figure}", value) for name, value in approximate.items()]
    rows += outcome_rows(data.outcomes, data.scenario, data.within)
    rates = [("shadow", name, getattr(data, name)) for name in ("cost_rate", "variance_rate")]
    return pd.DataFrame(
        rows + [row for row in rates if row[2] is not None], columns=["of", "figure", "value"]
    )


def more_frames(data: SolutionData) -> dict[str, "pd.DataFrame"]:
    """Return each cost's distribution."""
    import pandas as pd

    columns = ("cost", "probability")
    return {
        cost: pd.DataFrame(dict(zip(columns, law.masses(), strict=True)))
        for cost, law in data.laws.items()
    }


def answer(data: SolutionData) -> str:
    """Say how many requests are lost, and then what they cost."""
    sentences = [_overload(data), _losses(data), _pending(data), _worst_slot(data), _cost(data)]
    return " ".join(filter(None, sentences)) or (
        "Nothing can be solved exactly for this scenario; `simulate` gives estimates."
    )


def _overload(data: SolutionData) -> str:
    return f"{data.overload[0].upper()}{data.overload[1:]}." if data.overload else ""


def _losses(data: SolutionData) -> str:
    if data.requests and data.requests["arriving"]:
        if not (lost := data.requests["lost"]):
            return f"Over {horizon_text(data.scenario)}, no request is turned away."
        return turned_away(data.scenario, lost, percent(lost / data.requests["arriving"], 3))
    if data.overall_blocking is not None and data.overall_blocking >= 0:
        return f"In the long run, {percent(data.overall_blocking, 3)} of requests are turned away."
    if data.approximation:
        return (
            f"Roughly {percent(data.approximation.overall_blocking, 3)} of requests are turned"
            " away. This is an approximation, since the network is too large to solve exactly."
        )
    return ""


def _pending(data: SolutionData) -> str:
    """Under overload few may be lost, so say how many have piled up instead."""
    if not (data.overload and data.requests):
        return ""
    return f"At its end, about {rounded(data.requests['pending'])} are waiting or about to retry."


def _worst_slot(data: SolutionData) -> str:
    shares = [
        (share, name, slot)
        for slot in data.by_slot or ()
        for name, share in slot.blocking.items()
        if share > 0
    ]
    if not (data.by_slot and shares):
        return ""
    share, name, slot = max(shares, key=lambda each: each[0])
    when = slot_name(slot, data.by_slot[-1].end, data.scenario)
    who = f"{name} loses" if len(slot.blocking) > 1 else "the share is"
    return f"In the worst slot, {when}, {who} {percent(share, 3)}."


def _cost(data: SolutionData) -> str:
    subject, is_a_count = the_cost(data.scenario), cost_is_a_count(data.scenario)
    if data.moments is None:
        if not data.cost_rate or is_a_count:
            return ""
        return f"{subject} is about {rounded(data.cost_rate)} {per_time(data.scenario)}."
    if not data.moments["mean"]:
        return ""
    mean = f"{subject} is about {rounded(data.moments['mean'])} on average"
    if (shadow := data.figures.get("shadow")) is None:
        return "" if is_a_count else f"{mean}, with sd {rounded(data.moments['sd'])}."
    high = number(shadow.quantiles["0.99"], 12)
    if is_a_count:
        return f"In 99% of such periods, {f'at most {high}' if high != '0' else 'none'} are lost."
    return f"{mean}, and at most {high} in 99% of periods."


def models_note(data: SolutionData) -> str:
    """Explain the paper's model, and say how far it is from the real cost."""
    if data.total_variation is None:
        return _SIMPLIFIED
    apart = (
        "close"
        if data.total_variation < _CLOSE
        else "too far apart for one to stand in for the other"
    )
    return (
        f"{_SIMPLIFIED} Here it and the real cost are {apart} (total variation"
        f" {data.total_variation:.2f}, of at most 1)."
    )


def method(data: SolutionData) -> list[str]:
    """Say how each part was found."""
    if not data.methods:
        return []
    notes = [f"Exact: {'; '.join(f'{what} by {how}' for what, how in data.methods.items())}."]
    if data.states and data.states < 1e300:
        notes.append(f"The system has {number(data.states)} states.")
    if data.clipped:
        notes.append(f"Cut-offs on unbounded counts affect {data.clipped:.0e} of the requests.")
    return [" ".join(notes)]


def _wait_note(data: SolutionData) -> list[str]:
    waiting = [each.name for each in data.scenario.classes if each.wait]
    if not data.outcomes or all(data.outcomes[name].wait_quantiles for name in waiting):
        return []
    return ["The distribution of the wait has no exact form here; `simulate` gives estimates."]


def _share_rows(label: str, shares: Mapping[str, float]) -> list[list[str]]:
    return [[f"{label} of {name}", percent(shares[name])] for name in highest(shares)]


def _long_run_table(data: SolutionData) -> list[Table]:
    figures: SolutionData | Approximation = data.approximation or data
    if not (figures.blocking and figures.utilisation):
        return []
    rows = _share_rows("Blocking", figures.blocking)
    if len(figures.blocking) > 1:
        rows.append(["Share of all requests lost", percent(figures.overall_blocking, 5)])
    rows += _share_rows("Utilisation", figures.utilisation)
    rows.append([f"Cost {per_time(data.scenario)}", number(figures.cost_rate)])
    if (variance := number(data.variance_rate)) != MISSING:
        rows.append([f"Variance of cost {per_time(data.scenario)}", variance])
    notes = [omission_note(figures.blocking, figures.utilisation)]
    if data.approximation:
        notes.append(
            "By the reduced-load approximation, which takes resources to refuse independently and"
            " has no error bound."
        )
    header = ["", "Approximate" if data.approximation else "Exact"]
    return [Table("In the long run", header, rows, " ".join(notes).strip())]


def _cost_tables(data: SolutionData) -> list[Table]:
    """Return the cost, or else its mean and sd, and then the paper's model of it."""
    rows = {
        cost: [
            [row.label, (percent if row.is_probability else number)(row.value)]
            for row in rows_of(figures)
        ]
        for cost, figures in data.figures.items()
    }
    if "shadow" not in rows and data.moments:
        labels = {"mean": "Expected cost", "sd": "Standard deviation"}
        rows["shadow"] = [[label, number(data.moments[key])] for key, label in labels.items()]
    captions = {
        "shadow": ("Cost over the horizon", ""),
        "simplified": ("The paper's simplified cost", models_note(data)),
    }
    return [
        Table(title, ["", "Exact"], rows[cost], note)
        for cost, (title, note) in captions.items()
        if cost in rows
    ]


def page(data: SolutionData) -> Page:
    """Lay out the blocking and what else becomes of requests, and then the costs."""
    tables = [
        *_long_run_table(data),
        *outcome_tables({"Exact": data.outcomes}, data.scenario, data.within),
        *slot_tables(data.by_slot, data.scenario),
        *_cost_tables(data),
    ]
    title = f"{'Approximate' if data.approximation else 'Exact'} blocking and cost"
    notes = [*method(data), *_wait_note(data)]
    return Page(title, answer(data), tables, cost_charts(data.laws, {}), notes, data.scenario)


VIEW = View("solve", keys, page, frame, more_frames)
