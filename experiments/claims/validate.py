"""The `validate` command: measure each claim on each system, and judge it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...common import checks, limits
from ...common.errors import InputError, OutOfReach
from ...common.feedback import collected_warnings, progress, warn
from ...model.compiled import compile_scenario
from ...model.scenario import LossSystem
from ...sim.execution.executors import seed_from
from ...sim.options import Seed
from .case import Case
from .catalogue import CLAIMS
from .claim import Claim, Finding, Omission, judge, worst_error
from .own_formulas import CostCdf, RelativeCost, own_claims
from .systems import SYSTEMS, described
from .trial import NUMERICAL, Measurement, Overlay


@dataclass(frozen=True)
class ValidationData:
    """The verdicts on some claims."""

    claims: tuple[Finding, ...]
    not_checked: tuple[Omission, ...]
    #: For each claim about a distribution, its worst trial under the most favourable reading.
    overlays: Mapping[str, Overlay]
    seed: int
    scenario: LossSystem | None  #: if just one was given
    in_detail: bool  #: whether the user named the claims, and so wants every trial


def validate(
    scenario: LossSystem | Sequence[LossSystem] | None = None,
    *,
    claim: str | Sequence[str] | None = None,
    relative_cost: RelativeCost | None = None,
    cost_cdf: CostCdf | None = None,
    tolerance: float = 0.1,
    runs: int | None = None,
    rng: Seed = None,
) -> ValidationData:
    """Check the claims of Jormakka and Ghosh, or closed forms of your own.

    ``docs/how-to/validate.md`` is the guide, and ``docs/background/paper.md`` has the verdicts.

    Parameters
    ----------
    scenario
        The scenario, or several, to check on; by default, built-in systems chosen for each claim.
    claim
        The ids of the paper's claims to check. By default all, or none if a formula is given.
    relative_cost
        Your formula ``(system, calls, cost_rate) -> v``, where `calls` is a tuple in the order of
        the classes and `cost_rate` is the exact g. It returns None where it does not apply.
    cost_cdf
        Your formula ``(system, costs) -> P(shadow cost over the horizon ≤ each)``, for an array of
        costs. It returns None where it does not apply.
    tolerance
        The error allowed to an approximation, yours or the paper's; for a distribution, in its
        body and in its tail.
    runs
        Runs in each simulation; by default 20,000, or fewer if they are long.
    rng
        Seed of the simulations; drawn and reported if not given.
    """
    own = own_claims(relative_cost, cost_cdf)
    with checks.at("claim"):
        claims = own if own and claim is None else _named(claim) + own
    with checks.at("tolerance"):
        tolerance = max(checks.fraction(tolerance), NUMERICAL)
    with checks.at("runs"):
        runs = None if runs is None else checks.whole(runs, 2, limits.RUNS)
    seed = seed_from(rng)
    cases = {key: Case(each, label, seed, runs) for key, label, each in _labelled(scenario)}

    findings: list[Finding] = []
    omissions: list[Omission] = []
    overlays: dict[str, Overlay] = {}
    for done, each in enumerate(claims):
        progress("Checking claims", done / len(claims))
        measurements: list[Measurement] = []
        for key in each.systems if scenario is None else cases:
            try:
                # The formulas warn a user who would rely on them; here they are measured instead.
                with collected_warnings(quiet=True):
                    measurements += list(each.measure(cases[key]))
            except OutOfReach as reason:
                omissions.append(Omission(each.id, cases[key].label, str(reason)))
        if measurements:
            trials = [m.trial if isinstance(m, Overlay) else m for m in measurements]
            findings.append(judge(each, trials, tolerance))
            if overlay := _worst_overlay(measurements, findings[-1].reading):
                overlays[each.id] = overlay
    progress("Checking claims", 1)
    if not findings:
        warn(f"No claim could be checked; for {omissions[0].id}, {omissions[0].reason}.")
    return ValidationData(
        claims=tuple(findings),
        not_checked=tuple(omissions),
        overlays=overlays,
        seed=seed,
        scenario=scenario if isinstance(scenario, LossSystem) else None,
        in_detail=claim is not None or bool(own),
    )


def _worst_overlay(measurements: Sequence[Measurement], reading: str) -> Overlay | None:
    overlays = (m for m in measurements if isinstance(m, Overlay) and m.trial.reading == reading)
    return max(overlays, key=lambda overlay: worst_error(overlay.trial), default=None)


def _named(claim: str | Sequence[str] | None) -> list[Claim]:
    if claim is None:
        return list(CLAIMS.values())
    ids = claim if isinstance(claim, list | tuple) else [claim]
    if not ids:
        raise InputError("the list is empty; name a claim, or leave this out to check them all")
    return [CLAIMS[key] for key in dict.fromkeys(checks.one_of(key, CLAIMS, "id") for key in ids)]


def _labelled(
    system: LossSystem | Sequence[LossSystem] | None,
) -> list[tuple[str, str, LossSystem]]:
    """Give each system a key and a label."""
    if system is None:
        return [(key, described(each), each) for key, each in SYSTEMS.items()]
    several = isinstance(system, list | tuple)
    given: list[Any] = list(system) if isinstance(system, list | tuple) else [system]
    if not given:
        raise InputError("the list of scenarios is empty; pass one, or None for the built-in ones")
    for each in given:
        compile_scenario(each)  # refuses a non-scenario, and warns of classes that never fit
    labels = [f"scenario {n}" for n in range(1, len(given) + 1)] if several else ["this scenario"]
    return list(zip(labels, labels, given, strict=True))
