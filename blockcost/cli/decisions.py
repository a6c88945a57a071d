"""Commands that support a decision: plan, sweep and markup."""

from contextlib import nullcontext
from typing import Annotated, Literal, TypeAlias

from cyclopts import Parameter

import blockcost

from ..common import checks
from ..common.errors import InputError, shown
from .app import File, Output, Parallel, Seed, Source, Whole, app
from .costs import Above

Method: TypeAlias = Annotated[
    Literal["auto", "exact", "simulate"],
    Parameter(help="By default, exact where that is within reach and simulated elsewhere."),
]
Texts: TypeAlias = Annotated[
    list[str] | None, Parameter(allow_leading_hyphen=True, json_list=False)
]


@app.command
def plan(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    max_blocking: Texts = None,
    budget: float | None = None,
    level: float | None = None,
    solve_for: Literal["capacity", "load"] = "capacity",
    resource: str | None = None,
    load: Texts = None,
    capacity: float | None = None,
    method: Method = "auto",
    runs: Whole = None,
    seed: Seed = None,
    parallel: Parallel = Parallel(),
    output: Output = Output(),
) -> None:
    """Find the least capacity, or the greatest load, that meets a target.

    Parameters
    ----------
    max_blocking
        The most blocking: P for every class, or CLASS=P; may be repeated.
    budget
        The most cost over the horizon, at --level.
    level
        The probability of staying within the budget; by default 0.99.
    solve_for
        What to find; a load is a factor on every arrival rate.
    resource
        The resource to size, if there are several.
    load
        Offered erlangs, in place of a file; repeat it for several classes.
    capacity
        Servers, in place of a file, with --solve-for load.
    runs
        The most runs to simulate for one candidate.
    """
    has_scenario = file is not None or source != Source()
    with (
        source.opened(file) if has_scenario else nullcontext() as system,
        parallel.opened() as where,
    ):
        output.deliver(
            lambda: blockcost.plan(
                system,
                max_blocking=_targets(max_blocking) if max_blocking else None,
                budget=budget,
                level=level,
                solve_for=solve_for,
                resource=resource,
                load=[_number("--load", text) for text in load] if load else None,
                capacity=capacity,
                method=method,
                runs=runs,
                rng=seed,
                **where,
            )
        )


@app.command
def sweep(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    vary: Texts = None,
    above: Above = None,
    only: Literal["blocking"] | None = None,
    method: Method = "auto",
    runs: Whole = None,
    seed: Seed = None,
    parallel: Parallel = Parallel(),
    output: Output = Output(),
) -> None:
    """Solve or simulate a scenario over a grid of settings.

    Parameters
    ----------
    vary
        KEY=VALUES, as in capacity=20:31 or voice.arrival_rate=4,6,8; may be repeated.
    only
        Leave out the exact cost laws.
    runs
        Runs for each simulated point; by default 100,000, or fewer if they are long.
    """
    with source.opened(file) as system, parallel.opened() as where:
        grid = _grid(vary or [], [traffic.name for traffic in system.classes])
        output.deliver(
            lambda: blockcost.sweep(
                system,
                vary=grid,
                above=above or (),
                only=only,
                method=method,
                runs=runs,
                rng=seed,
                **where,
            )
        )


@app.command
def markup(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    level: float = 0.99,
    horizons: str | None = None,
    runs: Whole = None,
    seed: Seed = None,
    parallel: Parallel = Parallel(),
    output: Output = Output(),
) -> None:
    """Find the price of risk: the charge per admitted request that covers the blocking cost.

    Parameters
    ----------
    level
        The probability with which a period's cost must be covered.
    horizons
        Other horizons to show, as in 1,10,100 or 1d,7d,30d.
    runs
        Runs for each horizon; by default 100,000, or fewer if they are long.
    """
    from ..experiments.decisions.values import parse_values

    with checks.at("--horizons"):
        others = None if horizons is None else parse_values(horizons)
    with source.opened(file) as system, parallel.opened() as where:
        output.deliver(
            lambda: blockcost.markup(
                system, level=level, horizons=others, runs=runs, rng=seed, **where
            )
        )


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        has_comma = checks.DECIMAL_COMMA.search(text)
        mend = checks.DECIMAL_COMMA_MEND if has_comma else "is not a number; write one"
        raise InputError(f"{flag}: {shown(text)} {mend}") from None


def _targets(texts: list[str]) -> dict[str, float]:
    targets = {}
    for text in texts:
        name, _, limit = text.rpartition("=")
        if (name := name or "*") in targets:
            raise InputError(f"--max-blocking: {shown(text)} repeats an earlier target; keep one")
        targets[name] = _number("--max-blocking", limit)
    return targets


def _grid(texts: list[str], names: list[str]) -> dict[str, str]:
    grid = {}
    for text in texts:
        # The key ends at the first = that is not part of a class's name.
        masked = text
        for name in names:
            masked = masked.replace(name, name.replace("=", "_"))
        if (end := masked.find("=")) < 1:
            raise InputError(f"--vary: write {shown(text)} as KEY=VALUES, as in capacity=20:31")
        if (key := text[:end].strip()) in grid:
            raise InputError(f"--vary: {shown(key)} is given twice; list all its values in one")
        grid[key] = text[end + 1 :]
    return grid
