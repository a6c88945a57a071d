"""A fit in words, for the terminal and for the comments of the scenario file."""

import math
from pathlib import PurePath
from typing import NamedTuple

from ...common.arrays import Floats
from ...common.formatting import MISSING, counted, number
from ...model.scenario import LossSystem
from ...model.scenario_file import dumps
from ...request_logs.fitting.calibration import Calibration, Comparison
from ...request_logs.fitting.holding import time_text
from ...request_logs.fitting.pattern import Evidence
from ...request_logs.fitting.scenario import Fitted


def kinds(fitted: Fitted) -> dict[str, str]:
    """Name the kind of pattern and of variation between days."""
    pattern, variation = fitted.pattern, fitted.variation
    daily = "daily" if pattern.rates.size > 1 else "constant"
    random = "gamma" if variation.cv else "none"
    return {
        "pattern": "weekly" if pattern.is_weekly else daily,
        "variation": random if variation.factors is None else "recorded-days",
    }


def summary(fitted: Fitted) -> str:
    """Describe the model in a phrase."""
    kind = kinds(fitted)
    rate = "a constant rate" if kind["pattern"] == "constant" else f"a {kind['pattern']} pattern"
    variation = {
        "none": "",
        "gamma": f", with demand that varies by {fitted.variation.daily.effect:.0%} between days,",
        "recorded-days": ", with days drawn from those recorded,",
    }[kind["variation"]]
    log = fitted.log
    return f"{rate}{variation} to {len(log):,} requests over {counted(len(log.days), 'day')}"


def horizon(fitted: Fitted) -> str:
    """Say what period the scenario's figures are for."""
    if fitted.is_weekly:
        first = "Monday 00:00" if fitted.log.dated else "day 0"
        return (
            f"The horizon is one week from {first}, so costs are per week. A shorter horizon would "
            "cover only the first days of the week; for costs per day, fit with --by-day."
        )
    drawn = ", drawn at random from the whole week" if fitted.pattern.is_weekly else ""
    return f"The horizon is one day from midnight{drawn}."


class Choice(NamedTuple):
    """What was chosen for one feature of the traffic, and the evidence."""

    key: str  #: in JSON, and so permanent
    feature: str
    chosen: str
    reason: str


def choices(fitted: Fitted) -> list[Choice]:
    """Give each feature of the arrivals, what was chosen for it, and the evidence."""
    pattern, variation = fitted.pattern, fitted.variation
    by_slot = {1: "no pattern", 24: "a rate per hour", 96: "a rate per 15 min"}
    by_weekday = "a profile for each" if pattern.own_shapes else "a level for each"
    between = {"none": "no variation", "gamma": "a gamma factor", "recorded-days": "recorded days"}
    not_gamma = (
        ", not as a gamma distribution"
        if variation.factors is not None and not variation.within
        else ""
    )
    but = ", but the load does not" if variation.overruled else ""
    bursts = "recorded days" if variation.within and not but else "no bursts"
    return [
        Choice("time_of_day", "Time of day", by_slot[pattern.rates.shape[1]], str(pattern.hourly)),
        Choice(
            "day_of_the_week",
            "Day of the week",
            by_weekday if pattern.is_weekly else "no pattern",
            str(pattern.weekly),
        ),
        Choice(
            "between_days",
            "Between days",
            between[kinds(fitted)["variation"]],
            f"{variation.daily}{but if variation.daily else ''}{not_gamma}",
        ),
        Choice(
            "within_a_day",
            "Within a day",
            bursts,
            f"{variation.within}{but if variation.within else ''}",
        ),
        _stays("stays_by_hour", "Stays by hour", fitted.stays.hourly, fitted.stays.by_hour),
        _stays("stays_by_day", "Stays by day", fitted.stays.daily, fitted.stays.by_day),
    ]


def _stays(key: str, feature: str, evidence: Evidence, factors: Floats | None) -> Choice:
    but = ", but the load does not" if evidence and factors is None else ""
    chosen = "alike" if factors is None else "folded into the rates"
    return Choice(key, feature, chosen, evidence.describe("durations") + but)


def scaled(calibration: Calibration) -> str:
    """Name what the calibration factor multiplies."""
    return "arrival rates" if calibration.on_rates else "holding times"


def comparison(compared: Comparison) -> str:
    """Set the scenario's loss beside the log's."""
    return (
        f"At capacity {compared.capacity:g} the scenario loses "
        f"{number(compared.simulated.value, 3)} requests a day, and the log "
        f"{number(compared.replayed, 3)}."
    )


def calibration_note(calibration: Calibration | None, at_target: Comparison | None) -> str:
    """Say how the scenario compares with the log, and what was done about it."""
    if calibration is None:
        return "Not calibrated, since the log lacks the requests that were refused."
    before, after = calibration.before, calibration.after
    if before is None or after is None:
        note = "Not calibrated: at this capacity there is no loss to compare."
    elif calibration.factor != 1:
        note = (
            f"Calibrated: the {scaled(calibration)} are {calibration.factor:g} times the log's. "
            f"{comparison(after)} Without that it lost {number(before.simulated.value, 3)}."
        )
    else:
        why = "" if after.enough_lost else ", since the log loses too few requests to go by"
        note = f"Not calibrated{why}. {comparison(after)}"
    if at_target and not (after and after.capacity == at_target.capacity):
        note += f" {comparison(at_target)}"
    return note


def partial_days(fitted: Fitted) -> list[str]:
    """Name the days that the log covers only in part."""
    log = fitted.log
    return [
        log.day_name(day) for day, whole in zip(log.days, fitted.whole, strict=True) if not whole
    ]


def diagnostics(fitted: Fitted) -> list[tuple[str, str]]:
    """Give each diagnostic figure with its name."""
    log, drift = fitted.log, fitted.drift
    known = not math.isnan(drift.trend)
    return [
        ("Days fitted", f"{log.day_name(log.days[0])} to {log.day_name(log.days[-1])}"),
        ("Partial days, counted for their hours only", ", ".join(partial_days(fitted)) or "none"),
        ("Dispersion of daily counts (Poisson is 1)", number(fitted.dispersion, 3)),
        (
            "Trend, first day to last",
            f"{drift.trend:+z.0%} of the mean, p = {drift.p_value:.2g}" if known else MISSING,
        ),
        (
            "Correlation of successive days (model has 0)",
            f"{drift.persistence:.2f}" if known else MISSING,
        ),
    ]


def load_note(fitted: Fitted) -> str:
    """Say whether the rates include requests that never reached the log."""
    if fitted.blocking is None:
        return "The log is taken to hold every request that was offered."
    return (
        "The log is taken to hold only admitted requests. The rates include an estimate of those "
        "refused, assuming that whatever fitted was admitted and that nobody tried again."
    )


def scenario_text(
    system: LossSystem,
    fitted: Fitted,
    calibration: Calibration | None,
    at_target: Comparison | None,
) -> str:
    """Return the scenario file, with the reason for each part beside it."""
    log = fitted.log
    head = [
        f"From {PurePath(log.source).name}: {summary(fitted)}.",
        f"Read {log.how}.",
        load_note(fitted),
        calibration_note(calibration, at_target),
        "",
        *(f"{c.feature}: {c.chosen} ({c.reason})." for c in choices(fitted)),
        *(f"{check}: {result}." for check, result in diagnostics(fitted)),
    ]
    comments = {
        "": "\n".join(head),
        "horizon": horizon(fitted),
        "demand": "Each day draws its own demand, which multiplies the rates of every class.",
        "demand.cv": "The sd of the day's factor, whose mean is 1.",
        "demand.profiles": "Each row is a day, cut into equal slots. One is drawn at random."
        + (" Poisson noise is taken out." if fitted.variation.factors is not None else ""),
        "log": "What the log itself lost at each capacity. It changes no result, but `plan` warns "
        "if its answer is far from this. Once the traffic above is edited, it is ignored.",
        "classes.0.blocking_cost": "A log holds no costs. At 1, cost counts the lost requests.",
    }
    for j, held in enumerate(fitted.holding):
        refused = (
            ""
            if fitted.blocking is None
            else f", and {fitted.blocking[j]:.1%} of those offered refused"
        )
        comments[f"classes.{j}"] = (
            counted(int((log.class_of == j).sum()), "request") + f" in the log{refused}."
        )
        comments[f"classes.{j}.mean_holding"] = (
            f"In the log: mean {time_text(held.mean, 3)}, median {time_text(held.median, 3)}, "
            f"sd/mean {held.cv:.2f}. The distribution is {held.name}: {held.reason}."
        )
        if held.name == "empirical":
            comments[f"classes.{j}.holding"] = "Equally likely times, rescaled to the mean."
    return dumps(system, comments)
