"""The result of `validate`, and how it is shown."""

from collections import Counter
from dataclasses import dataclass
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any, ClassVar

from ...common.formatting import MISSING, number
from ...model.scenario import LossSystem
from ...report import colours
from ...report.page import Chart, Page, Table
from ...report.result import Result
from ...stats.estimates import Estimate
from .claim import NUMERICAL, Finding, Omission, Trial, Verdict, proven_error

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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Result):
    """The verdicts on some claims.

    Attributes
    ----------
    claims
        For each claim that was checked: `id`, `verdict`, `error`, `tolerance`, `reading`,
        `statement`, `metric` and `trials`.
    not_checked
        For each claim and system left out: `id`, `system` and `reason`.
    seed
        The seed of the simulations.
    """

    _command: ClassVar[str] = "validate"
    claims: tuple[Finding, ...]
    not_checked: tuple[Omission, ...]
    seed: int
    _scenario: LossSystem | None
    _in_detail: bool

    def _keys(self) -> dict[str, Any]:
        return {"claims": self.claims, "not_checked": self.not_checked, "seed": self.seed}

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each claim that was checked."""
        import pandas as pd

        columns = ["id", "verdict", "error", "tolerance", "reading", "statement", "metric"]
        rows = [[getattr(finding, name) for name in columns] for finding in self.claims]
        return pd.DataFrame(rows, columns=columns)

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        rows = [
            (finding.id, trial.system, trial.reading, trial.error, *_ends(trial), trial.found)
            for finding in self.claims
            for trial in finding.trials
        ]
        simulated = ["simulated", "simulated_low", "simulated_high"]
        columns = ["id", "system", "reading", "error", *simulated, "found"]
        return {"trials": pd.DataFrame(rows, columns=columns)}

    def _page(self) -> Page:
        tables = [self._verdicts()] if self.claims else []
        if self._in_detail:
            tables += [_trials(finding) for finding in self.claims]
        if self.not_checked:
            tables.append(self._omissions())
        method = [
            "The error is the worst over the trials, under the most favourable reading. A claim "
            f"holds if that is at most {NUMERICAL:g}, is approximate if it is within the "
            "tolerance, and otherwise fails."
        ]
        if any(trial.simulated for finding in self.claims for trial in finding.trials):
            method.append(
                "Claims about a distribution were also simulated, and fail if the largest gap in "
                f"probability passes the tolerance beyond chance. Seed {self.seed}."
            )
        if self.claims and not self._in_detail:
            method.append("Add --claim ID to see a claim's systems, readings and figures.")
        caption = "The error of each trial under the most favourable reading; a bar is a tolerance."
        charts = [Chart("errors", caption, self._draw)] if self.claims else []
        title = "Claims checked"
        return Page(title, self._answer(), tables, charts, method, self._scenario, self.seed)

    def _answer(self) -> str:
        if not self.claims:
            return "No claim could be checked."
        if len(self.claims) == 1:
            (only,) = self.claims
            verb = _VERBS[only.verdict][0]
            return f"{only.id} {verb}: error {_error(only.error)}, tolerance {only.tolerance:g}."
        count = Counter(finding.verdict for finding in self.claims)
        parts = [f"{n} {_VERBS[verdict][n > 1]}" for verdict in _VERBS if (n := count[verdict])]
        return f"Of {len(self.claims)} claims checked, {', '.join(parts)}."

    def _verdicts(self) -> Table:
        rows = []
        for finding in self.claims:
            errors = _errors(finding)
            within = f"{sum(error <= finding.tolerance for error in errors)} of {len(errors)}"
            figures = _error(finding.error), f"{finding.tolerance:g}", within
            rows.append((finding.id, finding.verdict, *figures, finding.reading))
        header = ("Claim", "Verdict", "Error", "Tolerance", "Within", "Most favourable reading")
        return Table("Verdicts", header, rows, "Within counts the trials inside the tolerance.")

    def _omissions(self) -> Table:
        ids: dict[tuple[str, str], list[str]] = {}
        for omission in self.not_checked:
            ids.setdefault((omission.system, omission.reason), []).append(omission.id)
        rows = [(", ".join(names), system, reason) for (system, reason), names in ids.items()]
        return Table("Not checked", ("Claim", "On", "Because"), rows)

    def _draw(self, axes: "Axes") -> None:
        for row, finding in enumerate(self.claims):
            errors = [min(max(error, _FLOOR), _CEILING) for error in _errors(finding)]
            axes.plot(errors, [row] * len(errors), "o", color=_COLOURS[finding.verdict], alpha=0.7)
            axes.plot(finding.tolerance, row, "|", color=colours.BLACK, markersize=11, mew=1.5)
        names = [f"{finding.id}: {finding.verdict}" for finding in self.claims]
        axes.set_yticks(range(len(names)), names, fontsize=8.5)
        axes.set(xscale="log", xlim=(_FLOOR / 3, _CEILING * 3), ylim=(len(names) - 0.4, -0.6))
        axes.set(title="Errors (●) and tolerances (|)", xlabel="Error, clipped to the axis")


def _errors(finding: Finding) -> list[float]:
    return [proven_error(trial) for trial in finding.trials if trial.reading == finding.reading]


def _error(error: float) -> str:
    """Format an error, without the digits of rounding error, which differ between machines."""
    return "<1e-8" if error < _FLOOR else number(error, 3)


def _ends(trial: Trial) -> tuple[float | None, ...]:
    gap = trial.simulated
    return (None,) * 3 if gap is None else (gap.value, gap.low, gap.high)


def _gap(gap: Estimate | None) -> str:
    return MISSING if gap is None else f"{gap.value:.3f} ± {gap.high - gap.value:.3f}"


def _trials(finding: Finding) -> Table:
    """Lay out a row for each system and a column for each reading."""
    readings = list(dict.fromkeys(trial.reading for trial in finding.trials))
    letters = dict(zip(readings, ascii_uppercase, strict=False))
    errors = {(trial.system, trial.reading): _error(trial.error) for trial in finding.trials}
    best = [trial for trial in finding.trials if trial.reading == finding.reading]
    columns = {"System": [trial.system for trial in best]}
    for reading in readings:
        heading = letters[reading] if len(readings) > 1 else "Error"
        columns[heading] = [errors.get((trial.system, reading), MISSING) for trial in best]
    if any(trial.simulated for trial in best):
        columns["Simulated gap"] = [_gap(trial.simulated) for trial in best]
    if any(trial.found for trial in best):
        columns["Found"] = [trial.found for trial in best]
    notes = [f"Error: {finding.metric}."]
    if len(readings) > 1:
        notes += [
            f"{letter}: {reading}{' (most favourable)' * (reading == finding.reading)}."
            for reading, letter in letters.items()
        ]
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"{finding.id}: {finding.statement}", list(columns), rows, "\n".join(notes))
