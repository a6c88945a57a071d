"""How `validate` is shown."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from string import ascii_uppercase
from typing import TYPE_CHECKING

import numpy as np

from ...common.formatting import MISSING, number
from ...experiments.claims.claim import Finding, Omission, Verdict, worst_error
from ...experiments.claims.trial import NUMERICAL, Overlay, Trial
from ...experiments.claims.validate import ValidationData
from ...stats.estimates import Estimate
from .. import colours
from ..page import Chart, Page, Table
from ..view import View

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_VERBS: dict[Verdict, tuple[str, str]] = {
    "holds": ("holds", "hold"),
    "approximate": ("is approximate", "are approximate"),
    "fails": ("fails", "fail"),
}
_COLOURS = {"holds": colours.GREEN, "approximate": colours.ORANGE, "fails": colours.RED}
#: Errors are drawn within this range, and one below it is not worth printing.
_FLOOR, _CEILING = 1e-8, 1e2
#: The least P(cost > x) that is drawn, of the body of a distribution and of its tail.
_BODY_CHANCE, _TAIL_CHANCE = 1e-3, 1e-7
_TAIL_METRIC = (
    "The error in a tail is the largest relative error in log P(cost > x), as that probability "
    "falls from 1e-2 to 1e-6; 0.1 is a factor of 4 at one in a million."
)


def _frame(data: ValidationData) -> "pd.DataFrame":
    import pandas as pd

    columns = ["id", "verdict", "error", "tolerance", "reading", "statement", "metric"]
    columns.append("tail_error")
    rows = [[getattr(finding, name) for name in columns] for finding in data.claims]
    return pd.DataFrame(rows, columns=columns)


def _trials_frame(data: ValidationData) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (
            finding.id,
            each.system,
            each.reading,
            each.error,
            *_ends(each),
            each.found,
            each.tail_error,
        )
        for finding in data.claims
        for each in finding.trials
    ]
    simulated = ["simulated", "simulated_low", "simulated_high"]
    columns = ["id", "system", "reading", "error", *simulated, "found", "tail_error"]
    return pd.DataFrame(rows, columns=columns)


def _ends(trial: Trial) -> tuple[float | None, ...]:
    gap = trial.simulated
    return (None,) * 3 if gap is None else (gap.value, gap.low, gap.high)


def _page(data: ValidationData) -> Page:
    tables = [_verdicts(data.claims)] if data.claims else []
    if data.in_detail:
        tables += [_trials(finding, data.overlays.get(finding.id)) for finding in data.claims]
    if data.not_checked:
        tables.append(_omissions(data.not_checked))
    answer = _answer(data.claims)
    return Page(
        "Claims checked", answer, tables, _charts(data), _method(data), data.scenario, data.seed
    )


def _answer(findings: Sequence[Finding]) -> str:
    if not findings:
        return "No claim could be checked."
    if len(findings) == 1:
        (only,) = findings
        errors = _error(only.error)
        if only.tail_error is not None:
            errors += f" in the body and {_error(only.tail_error)} in the tail"
        return f"{only.id} {_VERBS[only.verdict][0]}: error {errors}, tolerance {only.tolerance:g}."
    count = Counter(finding.verdict for finding in findings)
    parts = [f"{n} {_VERBS[verdict][n > 1]}" for verdict in _VERBS if (n := count[verdict])]
    return f"Of {len(findings)} claims checked, {', '.join(parts)}."


def _method(data: ValidationData) -> list[str]:
    method = [
        "The error is the worst over the trials, under the most favourable reading. A claim "
        f"holds if that is at most {NUMERICAL:g}, is approximate if it is within the "
        "tolerance, and otherwise fails."
    ]
    if _have_tails(data.claims):
        method.append(f"A distribution must pass in its tail as well as its body. {_TAIL_METRIC}")
    if any(trial.simulated for finding in data.claims for trial in finding.trials):
        method.append(
            "Claims about a distribution were also simulated, and fail if the largest gap in "
            f"probability passes the tolerance beyond chance. Seed {data.seed}."
        )
    if data.claims and not data.in_detail:
        method.append("Add --claim ID to see a claim's systems, readings and figures.")
    return method


def _verdicts(findings: Sequence[Finding]) -> Table:
    columns = {
        "Claim": [each.id for each in findings],
        "Verdict": [each.verdict for each in findings],
        "Error": [_error(each.error) for each in findings],
        "In tail": [_error(each.tail_error) for each in findings],
        "Tolerance": [f"{each.tolerance:g}" for each in findings],
        "Within": [_within(each) for each in findings],
        "Most favourable reading": [each.reading for each in findings],
    }
    if not _have_tails(findings):
        del columns["In tail"]
    rows = list(zip(*columns.values(), strict=True))
    return Table("Verdicts", list(columns), rows, "Within counts the trials inside the tolerance.")


def _within(finding: Finding) -> str:
    errors = [worst_error(trial) for trial in _best_trials(finding)]
    return f"{sum(error <= finding.tolerance for error in errors)} of {len(errors)}"


def _omissions(omissions: Sequence[Omission]) -> Table:
    ids: dict[tuple[str, str], list[str]] = {}
    for omission in omissions:
        ids.setdefault((omission.system, omission.reason), []).append(omission.id)
    rows = [(", ".join(names), system, reason) for (system, reason), names in ids.items()]
    return Table("Not checked", ("Claim", "On", "Because"), rows)


def _trials(finding: Finding, worst: Overlay | None) -> Table:
    """Lay out a row for each system and a column for each reading."""
    readings = list(dict.fromkeys(trial.reading for trial in finding.trials))
    letters = dict(zip(readings, ascii_uppercase, strict=False))
    errors = {(trial.system, trial.reading): _error(trial.error) for trial in finding.trials}
    best = _best_trials(finding)
    columns = {"System": [trial.system for trial in best]}
    for reading in readings:
        heading = letters[reading] if len(readings) > 1 else "Error"
        columns[heading] = [errors.get((trial.system, reading), MISSING) for trial in best]
    if finding.tail_error is not None:
        columns["In tail"] = [_error(trial.tail_error) for trial in best]
    if any(trial.simulated for trial in best):
        columns["Simulated gap"] = [_gap(trial.simulated) for trial in best]
    if any(trial.found for trial in best):
        columns["Found"] = [trial.found for trial in best]
    notes = [f"Error: {finding.metric}."]
    if (
        worst
        and (worst.trial.tail_error or 0) > NUMERICAL
        and worst.tail_words != worst.trial.found
    ):
        notes.append(f"In the tail of {worst.trial.system}: {worst.tail_words}.")
    if len(readings) > 1:
        for reading, letter in letters.items():
            mark = " (most favourable)" if reading == finding.reading else ""
            notes.append(f"{letter}: {reading}{mark}.")
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"{finding.id}: {finding.statement}", list(columns), rows, "\n".join(notes))


def _best_trials(finding: Finding) -> list[Trial]:
    return [trial for trial in finding.trials if trial.reading == finding.reading]


def _have_tails(findings: Sequence[Finding]) -> bool:
    return any(finding.tail_error is not None for finding in findings)


def _error(error: float | None) -> str:
    """Format an error, without the digits of rounding error, which differ between machines."""
    return "<1e-8" if error is not None and error < _FLOOR else number(error, 3)


def _gap(gap: Estimate | None) -> str:
    return MISSING if gap is None else f"{gap.value:.3f} ± {gap.high - gap.value:.3f}"


def _charts(data: ValidationData) -> list[Chart]:
    charts = []
    for claim, overlay in data.overlays.items():
        where = f"in the worst trial of {claim}: {overlay.trial.system}."
        body, tail = (partial(draw, claim, overlay) for draw in (_draw_body, _draw_tail))
        charts += [
            Chart(f"{claim}-body", f"The claimed and exact distributions, {where}", body),
            Chart(f"{claim}-tail", f"The chance of exceeding each cost, {where}", tail),
        ]
    if data.claims:
        caption = (
            "The error of each trial, in body or tail, under the most favourable reading; a bar is "
            "a tolerance."
        )
        charts.append(Chart("errors", caption, partial(_draw_errors, data.claims), scalable="x"))
    return charts


def _draw_errors(findings: Sequence[Finding], axes: "Axes") -> None:
    for row, finding in enumerate(findings):
        errors = np.clip([worst_error(trial) for trial in _best_trials(finding)], _FLOOR, _CEILING)
        axes.plot(errors, [row] * len(errors), "o", color=_COLOURS[finding.verdict], alpha=0.7)
        axes.plot(finding.tolerance, row, "|", color=colours.BLACK, markersize=11, mew=1.5)
    names = [f"{finding.id}: {finding.verdict}" for finding in findings]
    axes.set_yticks(range(len(names)), names, fontsize=8.5)
    axes.set(xscale="log", xlim=(_FLOOR / 3, _CEILING * 3), ylim=(len(names) - 0.4, -0.6))
    axes.set(title="Errors (●) and tolerances (|)", xlabel="Error, clipped to the axis")


def _draw_body(claim: str, overlay: Overlay, axes: "Axes") -> None:
    end = np.count_nonzero(np.maximum(overlay.claimed, overlay.exact) > _BODY_CHANCE) + 1
    width = np.diff(overlay.costs[:2]).max(initial=0) or 1.0
    edges = np.append(overlay.costs[0] - width, overlay.costs[:end]) + width / 2
    exact, claimed = (-np.diff(sf[:end], prepend=1) for sf in (overlay.exact, overlay.claimed))
    axes.stairs(exact, edges, fill=True, color=colours.SKY, label="Exact")
    axes.stairs(claimed, edges, color=colours.RED, lw=1.5, label="Claimed", baseline=None)
    _label(axes, f"{claim}: the body", overlay, f"Probability, in bins of {number(width)}")


def _draw_tail(claim: str, overlay: Overlay, axes: "Axes") -> None:
    axes.plot(overlay.costs, overlay.exact, color=colours.SKY, lw=3, label="Exact")
    axes.plot(overlay.costs, overlay.claimed, "--", color=colours.RED, lw=1.5, label="Claimed")
    axes.set_ylim(_TAIL_CHANCE, 2)
    axes.set_yscale("log")
    _label(axes, f"{claim}: the tail", overlay, "Chance of a higher cost")


def _label(axes: "Axes", title: str, overlay: Overlay, quantity: str) -> None:
    axes.set(title=title, xlabel=f"{overlay.scheme.capitalize()} cost", ylabel=quantity)
    axes.legend()


VIEW = View[ValidationData](
    "validate",
    keys=lambda data: {"claims": data.claims, "not_checked": data.not_checked, "seed": data.seed},
    page=_page,
    frame=_frame,
    more_frames=lambda data: {"trials": _trials_frame(data)},
)
