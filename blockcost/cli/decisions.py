"""Commands that support a decision: plan, sweep and markup."""

from contextlib import nullcontext
from typing import Annotated, Any, Literal, TypeAlias

from cyclopts import Parameter

import blockcost

from ..common import checks
from ..common.errors import InputError, shown
from .app import File, Number, Output, Parallel, Seed, Source, Whole, app
from .by_class import by_class
from .costs import Above
from .traffic import Texts, Traffic

Method: TypeAlias = Annotated[
    Literal["auto", "exact", "simulate"],
    Parameter(help="By default, exact where that is within reach and simulated elsewhere."),
]


@app.command
def plan(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    max_blocking: Texts = None,
    peak: bool = False,
    min_service_level: Texts = None,
    within: str | None = None,
    budget: Number = None,
    level: str | None = None,
    unit_cost: Number = None,
    solve_for: Literal["capacity", "load"] = "capacity",
    resource: str | None = None,
    traffic: Traffic = Traffic(),
    method: Method = "auto",
    runs: Whole = None,
    seed: Seed = None,
    parallel: Parallel = Parallel(),
    output: Output = Output(),
) -> None:
    """Find the least or cheapest capacity, or the greatest load, that meets every target given.

    Parameters
    ----------
    max_blocking
        The most blocking: P for every class, or CLASS=P; may be repeated.
    peak
        Keep to --max-blocking in every slot of a rate profile, not only on average.
    min_service_level
        The least share of requests that start in time: P, or CLASS=P; may be repeated. With no
        file, requests wait for ever unless --patience is given.
    within
        The time of the service level, as in "20 s".
    budget
        The most cost over the horizon, at --level.
    level
        The probability of staying within the budget; by default 0.99.
    unit_cost
        The price of one unit over the horizon; finds the capacity with the least total cost.
    solve_for
        What to find; a load is a factor on every arrival rate.
    resource
        The resource to size, if there are several.
    runs
        The most runs to simulate for one candidate, in place of the plan's limit on time.
    """
    targets: dict[str, Any] = {
        "max_blocking": _shares("--max-blocking", max_blocking),
        "min_service_level": _shares("--min-service-level", min_service_level),
        "level": level,
    }
    has_scenario = file is not None or source != Source()
    with (
        source.opened(file) if has_scenario else nullcontext() as system,
        parallel.opened() as where,
    ):
        output.deliver(
            lambda: blockcost.plan(
                system,
                peak=peak,
                within=within,
                budget=budget,
                unit_cost=unit_cost,
                solve_for=solve_for,
                resource=resource,
                method=method,
                runs=runs,
                rng=seed,
                **(targets | traffic.arguments() | where),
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
    within: str | None = None,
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
        Leave out the exact cost distributions.
    within
        Report the share of requests that start within this time, as in 20s.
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
                within=within,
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
    level: Number = 0.99,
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
    from ..experiments.decisions.sweep.values import parse_values

    with checks.at("--horizons"):
        others = None if horizons is None else parse_values(horizons)
    with source.opened(file) as system, parallel.opened() as where:
        output.deliver(
            lambda: blockcost.markup(
                system, level=level, horizons=others, runs=runs, rng=seed, **where
            )
        )


def _shares(flag: str, entries: list[str] | None) -> dict[str, float] | None:
    return by_class(flag, entries, checks.probability, unnamed="*") or None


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
